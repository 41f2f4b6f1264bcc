"""The fusion of any sensors, against its budgets."""

import time
from collections.abc import Iterator

import driftlab
from benchmarks.measure import DATA, Row, command

_CAR = {
    "duration_s": 60,
    "events": [],
    "sensors.imu.rate_hz": 100,
    "sensors.odometry.rate_hz": 50,
    "sensors.gnss.rate_hz": 5,
}
_VICTORIA_PARK = {
    "odometry.wheelbase_m": 2.83,
    "odometry.mount.y_m": 0.76,
    "landmarks.mount.x_m": 3.78,
    "landmarks.mount.y_m": 0.5,
}
_VICTORIA_PARK_S = 1549.0  # the length of that recording


def rows() -> Iterator[Row]:
    robot = driftlab.simulate("car-gnss", overrides=_CAR)
    readings, costs = list(robot.readings()), []
    for _ in range(5):
        fusion, began = driftlab.make_estimator("fusion", robot.rig), time.thread_time()
        for reading in readings:
            fusion.update(reading)
            fusion.estimate()
        costs.append(1e6 * (time.thread_time() - began) / len(readings))
    what = "fusion, a reading of odometry (50 Hz), IMU (100 Hz) or GNSS (5 Hz), against its budget"
    yield Row(what, min(costs), 50, "us")

    if (log := (DATA / "victoria-park").resolve()).exists():
        keys = [
            word for pair in _VICTORIA_PARK.items() for word in ("--set", "rig.{}={}".format(*pair))
        ]
        seconds = command("replay", log, *keys).seconds
        what = "Victoria Park, the whole command, against a hundredth of its length"
        yield Row(what, seconds, _VICTORIA_PARK_S / 100, "s")
