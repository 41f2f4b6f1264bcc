"""Wheel odometry: the motion between two readings, and its noise.

An odometer that states no noise gets the noise in the section "CARMEN", with the errors of turning
fitted to the vehicle's size. There are two such errors: a random one, and a constant veer.

| vehicle | random error in rad/√m | standard deviation of the veer in rad/m |
|---|---|---|
| two wheels | 0.02 m / track, at most 0.05 | 0.008 / track |
| steered | 0.05 m / wheelbase, at most 0.05 | 0.02 / wheelbase |

The next table compares these assumptions with the heading error of dead reckoning against each data
set's reference, over 1 m for OptiOdom and over 50 m for the two cars. The rule for steered vehicles
was chosen with the last two rows in view.

| data set | random: assumed | measured | veer: assumed | measured |
|---|---|---|---|---|
| OptiOdom, track 0.2 m, 10 runs | 0.05 | 0.009 to 0.042; one run 0.15 | 0.04 | up to 0.014 |
| comma2k19, track 1.6 m, a highway | 0.0125 | 0.0008 | 0.005 | 0.0003 |
| OptiOdom, wheelbase 0.15 m, 3 runs | 0.05 | 0.06 to 0.13 | 0.13 | 0.08 to 0.17 |
| Victoria Park, wheelbase 2.83 m | 0.018 | 0.015 | 0.007 | 0.003 |

OptiOdom is by Sousa et al., comma2k19 by Schafer et al., and Victoria Park by Guivant and Nebot.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from numpy.typing import ArrayLike
from pydantic import model_validator

from driftcore.arrays import Floats
from driftcore.errors import log
from driftcore.geometry.planar import Pose, Twist
from driftcore.sensors.base import Reading
from driftcore.sensors.encoders import (
    LONGEST_HOLD_S,
    SteeredTravel,
    Travel,
    WheelTravel,
    travel_formats,
)
from driftcore.sensors.jumps import JumpFilter, Step, is_beyond_any_robot, mean_twist
from driftcore.sensors.kind import (
    Column,
    Decoder,
    Layout,
    ReadingFormat,
    SensorKind,
    SerialForm,
    TableForm,
    TableSample,
)
from driftcore.sensors.odometry_tables import BY_QUATERNION, BY_YAW, POSE, VELOCITY, pose_decoder
from driftcore.sensors.quantities import DURATION
from driftcore.sensors.wheel_geometry import WheelGeometry
from driftcore.settings import MotionSigma, Positive, Real, Settings

_LEAST_SPEED_M_S, _LEAST_TURN_RAD_S = 0.02, 0.05
"""A twist below these may be the noise of a robot that stands. They are chosen."""
_CREEPING_M_S = 0.002
"""From this speed on, a position that has never changed is taken as not filled in. It is chosen."""
_FROZEN_S = 2.0
"""A pose that stays while the twist moves is warned of after this long. It is chosen."""
_USUAL_PERIODS = 2.0**16, 2.0**32
"""The periods, in ticks, of the counters that microcontrollers have."""
_TYPICAL_PER_METRE = {"forward_m": 0.05, "left_m": 0.03, "turn_rad": 0.05}
_TYPICAL_VEER = 0.02
"""In rad/m. These are figures of `TYPICAL_ODOMETER`."""
_TYPICAL_TRACK_M, _TYPICAL_WHEELBASE_M = 0.4, 1.0
"""The sizes for which they hold. An error of the wheels, or of the steering, turns a vehicle in
inverse proportion to its track or wheelbase. Small robots slip little, so their random error is
not raised. The wheelbase is empirical, from OptiOdom's tricycle and the car of Victoria Park."""
PIVOT_CURVATURE_PER_M = 10
"""Scrub fades out in tighter turns, and is zero on the spot. The filters' model has the same."""
_CALIBRATION_KEYS = {"distance_scale", "turn_scale", "veer_rad_per_m", "scrub_m"}


def scrubbed(travel: Twist) -> float:
    """The angle turned on the move, with the sign of the forward travel."""
    most = PIVOT_CURVATURE_PER_M * abs(travel.forward)
    return math.copysign(min(abs(travel.turn), most), travel.forward)


@dataclass(frozen=True, slots=True, eq=False)
class Odometry(Reading):
    """The robot's motion since the previous reading. Exactly zero means that it stood still."""

    motion: Pose
    """The current pose of the body, in the body frame of `duration` seconds ago."""
    duration: float
    """The time since the previous reading, in seconds."""

    label: ClassVar[str] = "odometry"
    is_frame: ClassVar[bool] = False


class MotionNoise(Settings):
    """The random error of odometry that builds up in one second, one metre or one radian."""

    forward_m: MotionSigma = 0.0
    """The standard deviation of the error along the robot's heading."""
    left_m: MotionSigma = 0.0
    """The standard deviation of the sideways error."""
    turn_rad: MotionSigma = 0.0
    """The standard deviation of the error of the heading."""


class Odometer(WheelGeometry):
    """Wheel odometry.

    The variances of its noise add up over time, distance and angle, so the rate of the readings
    does not change the tuning. If all three `noise_per_` keys are zero, the built-in estimators
    take them as not given, and assume the noise of a CARMEN log.

    The keys `distance_scale`, `turn_scale`, `veer_rad_per_m` and `scrub_m` correct known systematic
    errors in each step, before the mount is applied. Each has a `sigma` key for the constant error
    that remains. The simulator draws those errors once in each run.

    Raw wheel readings (see `output`) are turned into motion, so estimators always see the same
    odometry. Such readings cannot show sideways motion, nor a steered vehicle's turn on the spot.
    Their `mount` is the middle of the axle, which on a steered vehicle is the rear one.
    """

    emits: ClassVar[type[Reading]] = Odometry
    kind: Literal["odometry"] = "odometry"

    distance_scale: Positive = 1.0
    """The true distance divided by the reported one."""
    turn_scale: Positive = 1.0
    """The true turn divided by the reported one."""
    veer_rad_per_m: Real = 0.0
    """The turn that is added for each metre forward, as unequal wheels make necessary."""
    scrub_m: Real = 0.0
    """The distance that is added for each radian turned while driving, to correct wheel slip in
    curves. It fades out below a turning radius of 0.1 m."""

    noise_per_second: MotionNoise = MotionNoise()
    """The noise that builds up in one second of motion."""
    noise_per_metre: MotionNoise = MotionNoise()
    """The noise that builds up in one metre of driving."""
    noise_per_radian: MotionNoise = MotionNoise()
    """The noise that builds up in one radian of turning."""
    distance_scale_sigma: MotionSigma = 0.0
    """The standard deviation of the remaining relative error of distances."""
    turn_scale_sigma: MotionSigma = 0.0
    """The standard deviation of the remaining relative error of turns."""
    veer_sigma_rad_per_m: MotionSigma = 0.0
    """The standard deviation of the remaining drift of the heading for each metre driven."""
    scrub_sigma_m: MotionSigma = 0.0
    """The standard deviation of the remaining error of distance for each radian turned."""

    @model_validator(mode="before")
    @classmethod
    def _fit_typical_noise(cls, keys: Any) -> Any:
        """The figures of `TYPICAL_ODOMETER` follow the vehicle's size, once that is given."""
        if not isinstance(keys, dict) or keys.get("noise_per_metre") != _TYPICAL_PER_METRE:
            return keys
        sizes = (keys.get(key) for key in ("track_m", "wheelbase_m"))
        track, wheelbase = (s if isinstance(s, int | float) and s > 0 else None for s in sizes)
        is_steered = wheelbase and (keys.get("output") == "steering" or not track)
        size = wheelbase if is_steered else track
        if not size:
            return keys
        factor = (_TYPICAL_WHEELBASE_M if is_steered else _TYPICAL_TRACK_M) / size
        turn = _TYPICAL_PER_METRE["turn_rad"] * min(factor, 1.0)
        fitted = keys | {"noise_per_metre": _TYPICAL_PER_METRE | {"turn_rad": turn}}
        if keys.get("veer_sigma_rad_per_m") == _TYPICAL_VEER:
            fitted["veer_sigma_rad_per_m"] = min(_TYPICAL_VEER * factor, 1.0)
        return fitted

    def with_typical_noise(self) -> "Odometer":
        """With the noise of `TYPICAL_ODOMETER`, as it is for a vehicle of this size."""
        kept = self.model_dump(include={"output", "track_m", "wheelbase_m", *_CALIBRATION_KEYS})
        return Odometer.model_validate(TYPICAL_ODOMETER.model_dump() | kept)

    @property
    def corrects_travel(self) -> bool:
        is_scaled = self.distance_scale != 1 or self.turn_scale != 1
        return is_scaled or self.veer_rad_per_m != 0 or self.scrub_m != 0

    def corrected(self, reported: Twist) -> Twist:
        """The true travel of the mount."""
        return Twist(
            self.distance_scale * reported.forward + self.scrub_m * scrubbed(reported),
            self.distance_scale * reported.left,
            self.turn_scale * reported.turn + self.veer_rad_per_m * reported.forward,
        )

    def variances(self, travel: Twist, duration: float) -> tuple[float, float, float]:
        """Return the variances of one step: forward, left and in turn.

        For an `Odometry` reading, pass `reading.motion.travel()` and `reading.duration`. Wheels
        that stand still add no variance.
        """
        return TravelNoise(self).variances(travel, duration)

    def calibrator(self, name: str) -> Callable[[Any], Reading | None]:
        return self.calibrate if self.output == "motion" else _EncoderSteps(name, self)

    def calibrate(self, raw: Odometry) -> Reading:
        mount, motion = self.mount, raw.motion
        if self.corrects_travel and any(motion) and math.isfinite(sum(motion)):
            motion = self.corrected(motion.travel()).arc()
        if (mount.x_m or mount.y_m or mount.yaw_deg) and any(motion):
            motion = mount.pose.compose(motion).compose(mount.pose.inverse())
        if motion is raw.motion and not self.time_offset_s:
            return raw
        return Odometry(self._measured_at(raw.time), raw.sensor, motion, raw.duration)


class TravelNoise:
    """An odometer's noise as plain numbers, which are quicker to read than settings."""

    def __init__(self, odometer: Odometer) -> None:
        causes = odometer.noise_per_second, odometer.noise_per_metre, odometer.noise_per_radian
        self._rates = [(n.forward_m**2, n.left_m**2, n.turn_rad**2) for n in causes]

    def variances(self, travel: Twist, duration: float) -> tuple[float, float, float]:
        distance, angle = math.hypot(travel.forward, travel.left), abs(travel.turn)
        if not (distance or angle):
            return 0.0, 0.0, 0.0
        per_second, per_metre, per_radian = self._rates
        return (
            per_second[0] * duration + per_metre[0] * distance + per_radian[0] * angle,
            per_second[1] * duration + per_metre[1] * distance + per_radian[1] * angle,
            per_second[2] * duration + per_metre[2] * distance + per_radian[2] * angle,
        )


TYPICAL_ODOMETER = Odometer(
    noise_per_metre=MotionNoise(**_TYPICAL_PER_METRE),
    noise_per_radian=MotionNoise(forward_m=0.03, left_m=0.03, turn_rad=0.15),
    distance_scale_sigma=0.03,
    turn_scale_sigma=0.03,
    veer_sigma_rad_per_m=_TYPICAL_VEER,
)
"""Figures that are chosen to be generous for an indoor robot of which nothing is known."""


class _EncoderSteps:
    """Turns one sensor's wheel travel into calibrated odometry, across its counters' wrapping."""

    def __init__(self, sensor: str, odometer: Odometer) -> None:
        self._sensor, self._odometer, self._has_warned = sensor, odometer, False
        self._speeds = [0.0, 0.0]  # These are the wheels' latest, in their own unit.
        self._jumps = JumpFilter(sensor, f"a counter is reset, or wraps (rig.{sensor}.wraps_at)")

    def __call__(self, raw: Travel) -> Reading | None:
        """None for a step that no vehicle can make, or that is still in doubt."""
        odometer, duration = self._odometer, raw.duration
        if odometer.wraps_at or odometer.unit == "ticks":
            raw = self._unwrapped(raw)
        travel = odometer.travel(raw)
        metres = max(map(abs, raw.rolled)) * (odometer.metres_per_unit or 1) * odometer.wheel_scale
        if math.isfinite(sum(travel)) and not is_beyond_any_robot(metres, duration):
            if duration > 0:
                self._speeds = [rolled / duration for rolled in raw.rolled]
            step = self._jumps(Step(raw.time, travel.arc(), duration))
            return step and odometer.calibrate(Odometry(step.time, raw.sensor, *step[1:]))
        if not self._has_warned:
            self._has_warned, key = True, f"rig.{self._sensor}"
            fault = (
                f"leaps {metres:.3g} m at {raw.time:.2f} s, as when a counter is reset, wraps "
                f"({key}.wraps_at) or is in ticks ({key}.metres_per_tick)"
            )
            if isinstance(raw, SteeredTravel) and math.isnan(travel.turn):
                fault = (
                    f"steers by {odometer.steering_angle(raw):.3g} rad at {raw.time:.2f} s, as "
                    f"when the angle is in degrees, or the front wheel is measured ({key}.driven)"
                )
            log.warning(f"{self._sensor!r} {fault}; such steps are left out")
        return None

    def _unwrapped(self, raw: Travel) -> Travel:
        """Of the steps that the counters may have made, the nearest to what their speeds give."""
        stated = self._odometer.wraps_at
        periods = (stated,) if stated else _USUAL_PERIODS

        def nearest(step: float, speed: float) -> float:
            others = (step - math.copysign(p, step) for p in periods if p / 2 < abs(step) < p)
            return min((step, *others), key=lambda other: abs(other - speed * raw.duration))

        first, *rest = map(nearest, raw.rolled, self._speeds)
        if isinstance(raw, WheelTravel):
            return WheelTravel(raw.time, raw.sensor, first, rest[0], raw.duration)
        return SteeredTravel(raw.time, raw.sensor, first, raw.steering, raw.duration)


class PoseSteps:
    """Turns one sensor's accumulated poses into the motion between them.

    Devices send accumulated poses so that a lost message loses no motion. Resets and jumps are
    taken out. Until the position first changes, a twist that says otherwise is integrated, since
    some drivers fill in nothing else.
    """

    def __init__(self, sensor: str) -> None:
        self._sensor = sensor
        self._last: tuple[float, Pose, Twist | None] | None = None
        self._jumps = JumpFilter(sensor, "odometry is reset or is not in metres")
        self._has_moved = self._has_turned = False
        self._by_twist: Pose | None = None  # This is the motion that the twist alone has given.
        self._frozen_s = 0.0

    def to(self, time: float, pose: Pose, twist: Twist | None = None) -> Odometry | None:
        """None for a pose that is not finite, is older than the last, or is still in doubt."""
        if twist and not all(abs(value) < 1e6 for value in twist):
            twist = None
        then, last, before = self._last or (time, pose, twist)
        if not all(abs(value) < 1e12 for value in pose) or time < then:
            return None
        self._last = time, pose, twist
        motion, duration = last.motion_to(pose) if pose != last else Pose(), time - then
        self._has_moved = self._has_moved or pose[:2] != last[:2]
        self._has_turned = self._has_turned or pose.yaw != last.yaw
        if before and twist and not (motion.x or motion.y):
            motion = self._while_frozen(motion, mean_twist(before, twist), duration)
        elif self._has_moved:
            self._frozen_s = min(self._frozen_s, 0.0)
            if self._by_twist:  # The pose was only late, and may now make up for that.
                rest, self._by_twist = self._by_twist.motion_to(motion), None
                motion = min(motion, rest, key=lambda option: math.hypot(option.x, option.y))
        step = self._jumps(Step(time, motion, duration), twist, pose if self._has_moved else None)
        return step and Odometry(step.time, self._sensor, step.motion, step.duration)

    def _while_frozen(self, motion: Pose, twist: Twist, duration: float) -> Pose:
        turns = abs(twist.turn) > _LEAST_TURN_RAD_S and not self._has_turned
        least = _LEAST_SPEED_M_S if self._has_moved else _CREEPING_M_S
        moves = turns or math.hypot(twist.forward, twist.left) > least
        # A robot that turns on the spot has a position that stays, and a twist that is noisy.
        self._frozen_s += duration * (moves and not (self._has_moved and motion.yaw))
        if self._frozen_s > _FROZEN_S:
            self._frozen_s = -math.inf  # It is told once.
            result = "the pose is believed" if self._has_moved else "the twist is integrated"
            log.warning(f"{self._sensor!r} has a pose that stays while its twist moves; {result}")
        if self._has_moved or not (moves or self._by_twist):
            return motion
        travel = twist.times(min(duration, LONGEST_HOLD_S))
        motion = (travel._replace(turn=motion.yaw) if self._has_turned else travel).arc()
        self._by_twist = (self._by_twist or Pose()).compose(motion)
        return motion

    def __call__(self, time: float, numbers: Floats) -> Odometry | None:
        if len(numbers) != 3:
            hint = ' (for two, set its output to "wheels" or "steering")' * (len(numbers) == 2)
            raise ValueError(f"has {len(numbers)} values, not x, y, yaw{hint}")
        return self.to(time, Pose(*numbers.tolist()))


class PoseSum:
    """Accumulates one sensor's motions into a pose: the inverse of `PoseSteps`."""

    def __init__(self) -> None:
        self._pose = Pose()

    def __call__(self, odometry: Odometry) -> Pose:
        if any(odometry.motion) and math.isfinite(sum(odometry.motion)):
            self._pose = self._pose.compose(odometry.motion)
        return self._pose


class VelocitySteps:
    """Integrates one sensor's velocities. Each holds until the next (a zero-order hold).

    If they `are_samples` of a smooth velocity, the trapezoidal rule is used instead.
    """

    def __init__(self, sensor: str, *, are_samples: bool = False) -> None:
        self._sensor, self._are_samples = sensor, are_samples
        self._last: tuple[float, Twist] | None = None

    def to(self, time: float, twist: Twist) -> Odometry | None:
        """None for a velocity that is not finite, or is older than the last."""
        then, before = self._last or (time, twist)
        if not all(abs(value) < 1e12 for value in twist) or time < then:
            return None
        self._last = time, twist
        velocity = mean_twist(before, twist) if self._are_samples else before
        travel = velocity.times(min(time - then, LONGEST_HOLD_S))
        return Odometry(time, self._sensor, travel.arc(), time - then)

    def __call__(self, time: float, numbers: Floats) -> Odometry | None:
        return self.to(time, Twist(*numbers.tolist()))


def _quantities(step: Odometry, sensor: Odometer) -> dict[str, ArrayLike]:
    if not step.duration > 0:
        return {}
    velocity = step.motion.travel().times(1 / step.duration)
    return {"forward m/s": velocity.forward, "turn deg/s": math.degrees(velocity.turn)}


def _undeclared(sample: TableSample) -> dict[str, Any]:
    return TYPICAL_ODOMETER.model_dump()


def _pose_rows(sensor: str) -> Decoder:
    return pose_decoder(PoseSteps(sensor).to)


_FORMAT = ReadingFormat(
    Odometry,
    Layout(
        (*POSE, Column("duration", DURATION)),
        lambda step: (*step.motion, step.duration),
        lambda time, name, rows: Odometry(time, name, Pose(*rows[0, :3].tolist()), rows.item(3)),
    ),
    tables=(
        TableForm(BY_YAW, _pose_rows, _undeclared),
        TableForm(BY_QUATERNION, _pose_rows, _undeclared),
        TableForm(VELOCITY, VelocitySteps, _undeclared),
    ),
    serial=SerialForm(PoseSum, PoseSteps),
    quantities=_quantities,
)
KIND = SensorKind(Odometer, (_FORMAT, *travel_formats(_undeclared)))
