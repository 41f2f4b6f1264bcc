"""A log's truth in Driftlab's conventions, with a note on each that had to be changed."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from driftcore.arrays import Floats
from driftcore.errors import InputError, log
from driftcore.geometry.axes import from_axes
from driftcore.geometry.planar import Pose, spatial_rotation, wrap
from driftcore.geometry.trajectory import Trajectory
from driftcore.interfaces.prior import Prior
from driftcore.sensors import Fix, Imu, MagneticField, Odometry, Reading
from driftcore.sensors.base import SpatialMount
from driftlab.evaluation.conventions import evidence, search
from driftlab.evaluation.conventions.search import Convention, SensedPath
from driftlab.evaluation.conventions.witness import Witness
from driftlab.evaluation.framing import OTHER_AXES_RAD
from scenarios.truth_correction import TruthCorrection

_TIME_UNITS = {"ns": 1e9, "us": 1e6, "ms": 1e3}
_LENGTH_UNITS = {"mm": 1e3, "cm": 1e2}
# These are chosen.
_UNIT_SLACK = 1.3
"""The factor within which the truth's distances must match the odometer's, in another unit."""
_WHEEL_STRETCHES_S, _FIX_STRETCH_S = (10.0, 40.0), 120.0
"""Paths of positions alone are compared in stretches of this length."""
_AT_START_M, _AT_START_S = 0.5, 0.1
"""A truth that begins this near to the given start shares its frame."""
_QUATERNION_WORDS = {
    "w first": "its quaternion's w first",
    "w last": "its quaternion's w last",
    "inverted": "orientations that turn the other way, as a compass's or the world's in the body",
}
_SWAPPED = "or else the wheels are swapped or their sign is wrong"
_AS_IT_STANDS = "--set source.truth_axes=enu scores the truth as it stands"


def conformed(
    truth: Trajectory, witness: Witness, prior: Prior, stamps: Floats, keys: TruthCorrection
) -> tuple[Trajectory | None, list[str]]:
    """For a truth that `keys` have corrected, and a run with those `stamps`.

    What the keys state is left alone. None for a truth that would give wrong scores either way.
    """
    if len(truth) < 2 or len(stamps) < 2:
        return truth, []
    truth, notes = _in_our_units(truth, witness, stamps)
    is_stated = keys.states("axes") or keys.states("mount")
    # A start says where the robot is only at the run's beginning.
    start = prior.start if truth.covers(stamps[:1] + _AT_START_S)[0] else None
    if (outcome := _search(truth, witness, start)) is None:
        notes += _off_the_start(truth, prior, stamps[0]) if start else []
        return (
            truth if keys.states("axes") else _facing_north(truth, witness, prior, notes)
        ), notes
    found, kind = outcome
    found, is_placed = _placed(found, truth, witness, start, stamps[0])
    name = witness.names[kind]
    finding = f"to agree with {name!r}, the truth needs {_described(found)}"
    if is_stated and (keys.states("axes") or found.is_planar):
        return truth, [*notes, f"{finding}, beyond its keys; it is scored as they state it"]
    if is_stated or _may_be_the_wheels(found, kind, truth, witness):
        doubt = "beside its stated mount" if is_stated else _SWAPPED
        return None, [*notes, f"{finding}, {doubt}, so no error is scored; {_AS_IT_STANDS}"]
    notes.append(f"{finding}, and is scored so; if {name!r} is at fault, {_AS_IT_STANDS}")
    body = replace(found.body(truth), shares_frame=is_placed)
    return _facing_north(body, witness, prior, notes), notes


def for_calibration(
    truth: Trajectory, witness: Witness, stamps: Floats, keys: TruthCorrection, log_name: str
) -> Trajectory:
    """The marker's path, level and in our axes and units. Its delay and mount are left to the fit.

    A calibration would take other axes for faults of the rig, so they must be stated.
    """
    truth = keys.levelled(truth)
    if len(truth) < 2 or len(stamps) < 2:
        return truth
    truth, notes = _in_our_units(truth, witness, stamps)
    outcome = None if keys.states("axes") else _search(truth, witness, None)
    if outcome and not outcome[0].is_planar:
        raise InputError(
            f"{log_name}: to agree with {witness.names[outcome[1]]!r}, its truth needs "
            f"{_described(outcome[0].turned()[0])}; state that with --set, or "
            "source.truth_axes=enu if the truth is right"
        )
    for note in notes:
        log.warning(f"{log_name}: {note}")
    return truth


def _in_our_units(
    truth: Trajectory, witness: Witness, stamps: Floats
) -> tuple[Trajectory, list[str]]:
    notes: list[str] = []
    truth = _in_metres(_in_seconds(truth, stamps, notes), witness, notes)
    return _without_padding(truth, witness, notes), notes


def _in_seconds(truth: Trajectory, stamps: Floats, notes: list[str]) -> Trajectory:
    """Stamps that count from zero do not show their unit by their size, but by the run's length."""
    if np.median(np.diff(truth.times)) < 1:
        return truth
    for unit, per_second in _TIME_UNITS.items():
        times = truth.times / per_second
        if min(times[-1], stamps[-1]) - max(times[0], stamps[0]) > (stamps[-1] - stamps[0]) / 4:
            notes.append(f"the truth's stamps match the run's only in {unit}, and are read so")
            return replace(truth, times=times)
    return truth


def _in_metres(truth: Trajectory, witness: Witness, notes: list[str]) -> Trajectory:
    wheels = evidence.wheels_of(truth, witness.reckoned())
    for unit, per_metre in _LENGTH_UNITS.items():
        if (
            wheels
            and wheels.moves
            and 1 / _UNIT_SLACK < wheels.distance_ratio / per_metre < _UNIT_SLACK
        ):
            notes.append(f"the truth's distances match odometry's only in {unit}, and are read so")
            return replace(truth, positions=truth.positions / per_metre)
    return truth


def _without_padding(truth: Trajectory, witness: Witness, notes: list[str]) -> Trajectory:
    if not truth.has_orientation or np.ptp(truth.quaternions, axis=0).max() > 1e-9:
        return truth
    wheels = evidence.wheels_of(truth, witness.reckoned())
    gyro = evidence.inertial_of(truth, witness.rows(Imu))
    sensors = [sensor for sensor in (wheels, gyro) if sensor]
    if not sensors or not all(sensor.turns for sensor in sensors):
        return truth
    notes.append("the truth's orientation never changes while the robot turns, so it is left out")
    return Trajectory.of_positions(truth.times, truth.positions)


def _search(
    truth: Trajectory, witness: Witness, start: Pose | None
) -> tuple[Convention, type[Reading]] | None:
    """Also gives the kind of reading that shows it. Odometry defines the body, or else the IMU."""
    reckoned, fixes = witness.reckoned(), witness.fixes()
    wheels = evidence.wheels_of(truth, reckoned)
    gyro = evidence.inertial_of(truth, witness.rows(Imu)) if truth.has_orientation else None
    sensor = (wheels or gyro) if truth.has_orientation else None
    if sensor and (found := search.of_poses(truth, sensor, start)):
        is_opposed = wheels and gyro and search.is_contradicted(found, truth, gyro)
        if fixes and evidence.turn_from_fixes(truth, fixes):
            is_opposed = is_opposed or not evidence.turn_from_fixes(found.body(truth), fixes)
        return None if is_opposed else (found, Odometry if wheels else Imu)
    if truth.has_orientation and any(s and search.suits(truth, s) for s in (wheels, gyro)):
        return None
    paths = [SensedPath(Odometry, reckoned[:, 0], reckoned[:, 1:3], s) for s in _WHEEL_STRETCHES_S]
    paths += [SensedPath(Fix, fixes.times, fixes.positions[:, :2], _FIX_STRETCH_S)] if fixes else []
    by_shape = search.of_positions(truth, paths)
    return by_shape and (by_shape[0], by_shape[1].kind)


def _placed(
    found: Convention, truth: Trajectory, witness: Witness, start: Pose | None, time: float
) -> tuple[Convention, bool]:
    """Motion does not show which way other axes head. The start, fixes or north may."""
    if found.axes == "enu":
        return found, not np.any(found.lean - np.eye(3))
    options, fixes = found.turned(), witness.fixes()
    for option in options:
        body = option.body(truth)
        if start is not None:
            x, y, yaw = start.motion_to(_first_pose(body, time))
            # Positions alone show no heading, so a start at the origin suits every option.
            is_headed = (
                abs(yaw) < OTHER_AXES_RAD
                if body.has_orientation
                else math.hypot(*start[:2]) > _AT_START_M
            )
            is_placed = math.hypot(x, y) < _AT_START_M and is_headed
        elif fixes and (fit := evidence.turn_from_fixes(body, fixes)):
            is_placed = abs(fit.yaw) < OTHER_AXES_RAD
        else:
            turn = _turn_to_north(body, witness)
            is_placed = turn is not None and abs(turn) < OTHER_AXES_RAD
        if is_placed:
            return option, True
    return options[0], False


def _off_the_start(truth: Trajectory, prior: Prior, time: float) -> list[str]:
    """A truth with an origin of its own cannot be told from a start that is wrong."""
    assert prior.start is not None
    x, y, yaw = prior.start.motion_to(_first_pose(truth, time))
    gap, turn = math.hypot(x, y), abs(yaw) * truth.has_orientation
    x_sigma, y_sigma, yaw_sigma = np.sqrt(np.diag(prior.start_covariance))
    if gap < _AT_START_M + 3 * max(x_sigma, y_sigma) and turn < OTHER_AXES_RAD + 3 * yaw_sigma:
        return []
    return [
        f"the truth begins {gap:.1f} m and {math.degrees(turn):.0f} deg from the start that was "
        "given; if it has a frame of its own, go by ate_m"
    ]


def _first_pose(truth: Trajectory, time: float) -> Pose:
    return Pose(*truth.at(np.array([max(time, truth.times[0])])).poses[0])


def _may_be_the_wheels(
    found: Convention, kind: type[Reading], truth: Trajectory, witness: Witness
) -> bool:
    """Raw wheels that are swapped or count backwards give a mirrored or a reversed path."""
    sensor = witness.rig.sensors[witness.names[kind]]
    is_reversed = found.axes == "enu" and found.mount.turn[0, 0] < -0.9
    if sensor.sends is sensor.gives or not (is_reversed or found.axes in search.LEVELS[1]):
        return False
    gyro = evidence.inertial_of(truth, witness.rows(Imu)) if truth.has_orientation else None
    return is_reversed or not (witness.fixes() or (gyro and gyro.turns))


def _turn_to_north(truth: Trajectory, witness: Witness) -> float | None:
    if not truth.has_orientation or MagneticField not in witness.names:
        return None
    turn = evidence.turn_from_field(truth, witness.rows(MagneticField))
    declination = getattr(witness.rig.sensors[witness.names[MagneticField]], "declination_deg", 0)
    return None if turn is None else float(wrap(turn - math.radians(declination)))


def _facing_north(
    truth: Trajectory, witness: Witness, prior: Prior, notes: list[str]
) -> Trajectory:
    """For attitude alone. The frame of a path is tied by its positions."""
    if prior.fixes_frame or prior.attitude or witness.names.keys() & {Odometry, Fix}:
        return truth
    turn = _turn_to_north(truth, witness)
    if turn is None or abs(turn) < OTHER_AXES_RAD:
        return truth
    notes.append(
        f"by {witness.names[MagneticField]!r}, the truth's x axis heads {math.degrees(turn):.0f} "
        "deg from east; it is turned by that, so an error that all headings share is not "
        f"counted; {_AS_IT_STANDS}"
    )
    return from_axes(truth, spatial_rotation(turn, 0, 0), np.eye(3))


def _described(found: Convention) -> str:
    """In the keys that would state it, where there are such."""
    parts = [_QUATERNION_WORDS[found.quaternion]] if found.quaternion in _QUATERNION_WORDS else []
    if found.axes != "enu":
        parts.append(f"other axes (source.truth_axes={found.axes})")
    if lean := round(math.degrees(Rotation.from_matrix(found.lean).magnitude())):
        parts.append(f"its world levelled by {lean} deg")
    keys = SpatialMount.of(found.mount.turn, found.mount.place).model_dump()
    keys = {key: round(value, 3 if key.endswith("_m") else 1) for key, value in keys.items()}
    if mount := ",".join(f"{key}={value:g}" for key, value in keys.items() if value):
        parts.append(f"a marker's mount (source.truth_mount={{{mount}}})")
    return " and ".join(parts)
