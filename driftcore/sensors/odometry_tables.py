"""The columns in which tables give odometry: a pose by its yaw or its quaternion, or a twist."""

import math
from collections.abc import Callable

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, Twist
from driftcore.sensors.base import Reading
from driftcore.sensors.kind import Column, Decoder
from driftcore.sensors.quantities import ANGLE, ANGULAR_RATE, LENGTH, NUMBER, SPEED

# `rostopic echo -p` and PlotJuggler head a column with the whole path of its field.
_NO_TRUTH = "(?!.*(truth|mocap|vicon|optitrack)|gt|true|ref)"
_FIELD = f"{_NO_TRUTH}(?!.*(goal|target|setpoint)).*"

POSE = (
    *(
        Column(
            a,
            LENGTH,
            f"(odom(etry)?)?(pos(e|ition)?)?{a}|{a}odom|{_FIELD}(pose(position)?|translation){a}",
        )
        for a in "xy"
    ),
    Column(
        "yaw",
        ANGLE,
        f"(odom(etry)?)?(pose)?(yaw|theta|th|psi|heading)|{_FIELD}pose(orientation)?(yaw|theta)",
    ),
)
_QUATERNION = tuple(
    Column(
        f"q{a}",
        NUMBER,
        f"(odom(etry)?)?(pose)?(q|quat(ernion)?|o|ori(ent(ation)?)?|rot(ation)?)q?{a}"
        f"|{_FIELD}(poseorientation|transformrotation){a}",
        default=None if a in "zw" else 0.0,
    )
    for a in "zwxy"
)
# A plain vx may be along the world's axes, so only a message's own twist goes with a pose.
_TWIST = tuple(
    Column(name, quantity, f"{_NO_TRUTH}(?!.*(cmd|command)).*{field}", math.nan)
    for name, quantity, field in (
        ("forward", SPEED, "linearx"),
        ("left", SPEED, "lineary"),
        ("turn", ANGULAR_RATE, "angularz"),
    )
)
BY_YAW, BY_QUATERNION = (*POSE, *_TWIST), (*POSE[:2], *_QUATERNION, *_TWIST)
VELOCITY = (
    Column(
        "forward",
        SPEED,
        "v|vx|speed|vel(ocity)?|(forward|lin(ear)?)(speed|vel(ocity)?)?"
        f"|{_NO_TRUTH}.*(linear(vel(ocity)?)?|linvel)x",
    ),
    Column(
        "left",
        SPEED,
        f"vy|(sideways|lateral)(speed|vel(ocity)?)?|{_NO_TRUTH}.*(linear(vel(ocity)?)?|linvel)y",
        default=0.0,
    ),
    Column(
        "turn",
        ANGULAR_RATE,
        "w|wz|omega|v(th(eta)?|yaw)|turn(rate)?|yawrate|ang(ular)?(speed|vel(ocity)?)?z?"
        f"|{_NO_TRUTH}.*angularz",
    ),
)


def pose_decoder(steps: Callable[[float, Pose, Twist | None], Reading | None]) -> Decoder:
    """For rows of `BY_YAW` or of `BY_QUATERNION`."""

    def decode(time: float, numbers: Floats) -> Reading | None:
        x, y, *turn, forward, left, rate = numbers.tolist()
        if len(turn) > 1:
            qz, qw, qx, qy = turn  # This form of the yaw needs no unit length.
            turn = [math.atan2(2 * (qw * qz + qx * qy), qw * qw + qx * qx - qy * qy - qz * qz)]
        twist = Twist(forward, 0.0 if math.isnan(left) else left, rate)
        return steps(time, Pose(x, y, turn[0]), None if math.isnan(forward + rate) else twist)

    return decode
