"""Whether a stream is what a sensor measured, by its names and its first messages.

ROS has no mark for a command, an estimate or a truth, so the customary names decide. None of this
binds a user who chooses a topic.
"""

import math
import re
from collections.abc import Collection, Sequence

from driftcore.sensors import MagneticField, Odometry, RangeScan, Reading
from hardware.ros import messages
from hardware.ros.imu_halves import has_force, has_rate
from hardware.ros.joints import joint_keys, joint_names
from hardware.ros.survey import Stream
from hardware.ros.tf_tree import TfTree

_TRUTH = re.compile(r"truth|mocap|vicon|optitrack|vrpn|(?<![a-z])gt(?![a-z])")
_SECOND_BEST = re.compile(r"filtered|driftlab|accel|depth|disparity|debug|/ir\b|infra")
_COMMAND = re.compile(
    r"cmd|command|teleop|joy|key_?(board|vel)|nav(igation)?_?vel|setpoint|target|desired|"
    r"reference|request|goal|smooth|mux|input|/drive$"
)
_MEASURED = re.compile(r"odom|measur|state|status|feedback|report|actual|encoder")
_NOT_OF_WHEELS = re.compile(r"gps|gnss|fix|ublox|navsat|rtk|imu|wind|servo|(?<![a-z])arm(?![a-z])")
_NO_LIDAR = re.compile(r"depth|camera|stereo|rgb|map|radar|sonar|landmark|feature|voxel|marker")
_MERGED = re.compile(r"merge|multi|combined|fused|virtual")
_REAR = re.compile(r"rear|back")
_ELSEWHERE = re.compile(r"base_?station|/base/|(robot|tb3|uav|ugv|agent|vehicle|car)_?\d")
"""The topics of what is not on this robot."""
_NOT_BY_WHEELS = re.compile(r"visual|optical|(?<![a-z])vi?o(?![a-z])")
_FIXED = re.compile(r"(^|[/_])(map|world|earth|utm|enu|ned|ecef)(_frame)?$|odom")
_BASE = re.compile(r"(^|[/_])(base(_?link|_?footprint)?|footprint|chassis|body)(_frame|_link)?$")
_MOST_TILT_RAD = math.radians(10)
"""A laser that is tilted further is not level. It is chosen."""


def is_command(topic: str) -> bool:
    return bool(_COMMAND.search(topic.lower()))


def is_fixed(frame: str) -> bool:
    """Whether the frame is named as one that stays while the robot moves."""
    return bool(_FIXED.search(frame.lower())) and not is_base(frame)


def is_base(frame: str) -> bool:
    return bool(_BASE.search(frame.lower()))


def is_level(up: float) -> bool:
    """`up` is the upward part of a frame's z axis."""
    return abs(up) >= math.cos(_MOST_TILT_RAD)


def objection(stream: Stream, kind: type[Reading], *, is_declared: bool) -> str | None:
    """Why it is not taken for such readings unless it is chosen. Links of tf are judged apart."""
    words, samples = stream.name.lower(), stream.samples
    if kind is Odometry and stream.type not in (messages.ODOMETRY, messages.TF):
        return _objection_to_motion(stream, is_declared=is_declared)
    if kind is RangeScan and stream.type == messages.RANGE:
        return "is one wide beam, which cannot be matched as a scan"
    if kind is RangeScan and stream.type in (messages.CLOUD, messages.OLD_CLOUD):
        names = {field.name for cloud in samples for field in getattr(cloud, "fields", ())}
        if names & {"bearing", "u", "id", "beacon"} or (names and not names >= {"x", "y"}):
            return "has other fields than a lidar's"
        if is_fixed(stream.frame):
            return f"is in the fixed frame {stream.frame!r}, and not in a sensor's"
        if _NO_LIDAR.search(f"{words} {stream.frame.lower()}"):
            return "is not named as a lidar's cloud"
    if kind is MagneticField and stream.type == messages.VECTOR and "mag" not in words:
        return "is not named as a magnetic field"
    if kind is MagneticField and samples and not is_declared:
        fields = (getattr(m, "magnetic_field", None) or m.vector for m in samples)
        if not any(math.hypot(*messages.xyz(field)) > 0 for field in fields):
            return "has zeros, as drivers send where there is no magnetometer"
    return None


def _objection_to_motion(stream: Stream, *, is_declared: bool) -> str | None:
    words = stream.name.lower()
    if stream.type == messages.JOINT_STATE:
        has_wheels = is_declared or joint_keys(joint_names(stream.samples))
        return None if has_wheels else "has no joints that are named as wheels"
    if stream.type in messages.POSES:
        is_odometry = "odom" in f"{words} {stream.parent or stream.frame}".lower()
        if not is_odometry or is_command(words) or _TRUTH.search(words):
            return "is not named as odometry, and may be an estimate or the truth"
        return None
    is_plain = stream.type in (messages.TWIST, messages.ACKERMANN)
    if is_command(words) or (is_plain and not _MEASURED.search(words)):
        return "seems to be a command, and not a measurement"
    if _TRUTH.search(words) or _NOT_OF_WHEELS.search(f"{words} {stream.frame.lower()}"):
        return "is not named as the velocity of the wheels"
    if is_fixed(stream.frame) and "odom" not in stream.frame.lower():
        return f"is in the axes of {stream.frame!r}, and not in the robot's"
    return None


def odometry_links(
    streams: Sequence[Stream], carried: Collection[str], tree: TfTree
) -> list[Stream]:
    """The links of tf that may be odometry, the likeliest first. `carried` has sensors' frames.

    By REP 105 it leads from `odom` to the base. Under other names it is the lowest link that
    carries the sensors along. One from `map` is a localizer's.
    """
    above = {ancestor for frame in carried for ancestor in tree.ancestors(frame)}

    def may_be(link: Stream) -> bool:
        parent = link.parent.lower()
        if is_fixed(link.frame) or _TRUTH.search(link.name.lower()):
            return False
        if "odom" in parent and not is_base(parent):
            return True
        if is_base(parent) or (is_fixed(parent) and "world" not in parent):
            return False
        return is_base(link.frame) or (link.travels and link.frame in above)

    def rank(link: Stream) -> tuple[bool | int, ...]:
        is_ours, is_named = link.frame in above, "odom" in link.parent.lower()
        depth = len(tree.ancestors(link.frame))
        return not is_ours, not is_named, not is_base(link.frame), not link.travels, -depth

    return sorted(
        (s for s in streams if s.type == messages.TF and s.frames and may_be(s)), key=rank
    )


def preference(stream: Stream, types: Sequence[str], *, lacks_lens: bool) -> tuple[bool | int, ...]:
    """The least is taken. `types` are in the order of preference."""
    words = stream.name.lower()
    is_motion = types[0] == messages.ODOMETRY
    lacks_rate = stream.type == messages.IMU and not has_rate(stream.samples)
    return (
        bool(_TRUTH.search(words)),
        types.index(stream.type) * is_motion,
        bool(_SECOND_BEST.search(words)),
        lacks_lens,
        types.index(stream.type),
        lacks_rate and has_force(stream.samples),
        bool(_REAR.search(words)),
        0 if stream.type == messages.TF else len(stream.topic),
        not stream.is_alone and is_fixed(stream.parent) and "odom" not in stream.parent.lower(),
    )


def is_further_device(kind: str, stream: Stream, taken: Sequence[Stream], tree: TfTree) -> bool:
    """Whether it is plainly another device on this robot than those `taken` for this kind.

    A device's raw and filtered topics share its frame. Odometers all share the body's frame, so a
    further one must be named as visual. A further laser is of no use unless tf places it.
    """
    words, first = stream.name.lower(), taken[0]
    if (
        _TRUTH.search(words)
        or _SECOND_BEST.search(words)
        or _ELSEWHERE.search(stream.topic.lower())
    ):
        return False
    is_new = stream.frame not in {other.frame for other in taken}
    if kind == "odometry":
        return (
            stream.type == messages.ODOMETRY and not is_new and bool(_NOT_BY_WHEELS.search(words))
        )
    if kind == "laser":
        # A scan that is made of the others, or of a cloud, would count their rays twice.
        names = " ".join(f"{s.name} {s.frame}".lower() for s in (stream, first))
        is_made = _MERGED.search(names) or is_base(first.frame) or is_base(stream.frame)
        is_alike = (stream.type in messages.SCANS) == (first.type in messages.SCANS)
        pose = tree.pose_of(stream.frame, first.frame)
        if is_made or _NO_LIDAR.search(names) or not is_alike or pose is None:
            return False
        return is_new and is_level(pose[2, 2])
    return is_new and bool(stream.frame)
