"""`fusion` on a car's wheels and satellite fixes, against FilterPy's EKF with the same states."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import driftlab
from benchmarks import peers
from benchmarks.measure import Row, agreement
from driftcore.arrays import Floats

# FilterPy has no gate and cannot find a start, so no fix jumps and the start is given.
_CAR = {
    "events": [],
    "prior.start_known": True,
    "sensors.odometry.rate_hz": 50,
    "sensors.gnss.rate_hz": 5,
    "sensors.gnss.jump_interval_s": 1e9,
}
_DELAY_SIGMA_S = 0.05  # of the receiver, as `fusion` has it


def rows() -> Iterator[Row]:
    robot = driftlab.simulate("car-gnss", overrides=_CAR)
    readings = [r for r in robot.readings() if isinstance(r, driftlab.Odometry | driftlab.Fix)]
    path = robot.truth().trajectory
    assert path is not None
    truth = path.at(np.array([reading.time for reading in readings])).poses
    theirs = _ask_filterpy(robot.rig, robot.prior, readings)

    fusion, poses = driftlab.make_estimator("fusion", robot.rig, robot.prior, without=["imu"]), []
    began = time.thread_time()
    for reading in readings:
        fusion.update(reading)
        poses.append(fusion.estimate().pose)
    seconds = time.thread_time() - began

    ours_check = agreement("RMSE", _rmse(np.array(poses), truth), 3, "m")
    yield Row(
        "`fusion`, mean of a reading of wheels (50 Hz) or GNSS (5 Hz), against FilterPy's EKF",
        1e3 * seconds / len(readings),
        1e3 * float(theirs["seconds"]) / len(readings),
        "ms",
        at_most=1 / 5,
        check=f"{ours_check}, {agreement('theirs', _rmse(theirs['poses'], truth), 3, 'm')}",
    )


def _ask_filterpy(rig: driftlab.Rig, prior: driftlab.Prior, readings: list[Any]) -> dict[str, Any]:
    """It is given fixes in metres and the wheels' variances, and is not charged for making them."""
    wheels, gnss = rig.of_type(driftlab.Odometer)["odometry"], rig.of_type(driftlab.Gnss)["gnss"]
    assert gnss.datum is not None

    def numbers(reading: Any) -> tuple[float, ...]:
        if isinstance(reading, driftlab.Fix) and gnss.datum:
            return *gnss.datum.to_local(reading.latitude_deg, reading.longitude_deg), 0, 0, 0
        travel = reading.motion.travel()
        forward, _, turn = wheels.variances(travel, reading.duration)
        return reading.duration, travel.forward, travel.turn, forward, turn

    intrinsics = wheels.distance_scale_sigma, wheels.turn_scale_sigma, wheels.veer_sigma_rad_per_m
    sigmas = *intrinsics, 1.0, 1.0, _DELAY_SIGMA_S
    return peers.ask(
        "filterpy_car.py",
        start=prior.start,
        start_variances=np.r_[prior.start_covariance.diagonal(), np.square(sigmas)],
        receiver=(gnss.sigma_m, gnss.drift_sigma_m, gnss.drift_s, gnss.mount.x_m, gnss.mount.y_m),
        is_fix=[isinstance(reading, driftlab.Fix) for reading in readings],
        readings=[numbers(reading) for reading in readings],
    )


def _rmse(poses: Floats, truth: Floats) -> float:
    return float(np.sqrt(np.mean(np.sum((poses[:, :2] - truth[:, :2]) ** 2, axis=1))))
