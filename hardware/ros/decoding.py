"""Decodes standard ROS messages into raw readings."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import log
from driftcore.geometry.planar import Pose
from driftcore.sensors import (
    Compass,
    DisparityImage,
    Fix,
    Image,
    ImagePair,
    Imu,
    MagneticField,
    Measurement,
    RangeScan,
    Reading,
    Scan,
)
from driftcore.sensors.registry import layout_of, reading_type_of
from driftcore.sensors.rig import SensorTables
from hardware.clock import DeviceClock
from hardware.live.nmea_stream import NmeaStream
from hardware.ros import messages
from hardware.ros.clouds import cloud_rays, cloud_rows
from hardware.ros.fixes import fix_of
from hardware.ros.imu_halves import ImuHalves, force_of, rate_of
from hardware.ros.messages import Frames, xyz, xyzw
from hardware.ros.motion import MotionSteps
from hardware.ros.pictures import colour_pixels, stored_pixels
from hardware.ros.suitability import is_command
from hardware.ros.survey import Stream, Survey
from hardware.true_poses import TRUTH, TruePose


class Feed(NamedTuple):
    """A stream, and the sensor whose readings it gives."""

    stream: Stream
    sensor: str
    rotation: Floats
    """(3, 3) from the stream's frame to the sensor's: a level one for a cloud, or the gyro's."""
    height_m: float = math.inf
    """Of a cloud's frame above the body's, if that is known."""
    is_accelerometer: bool = False


class Decoder:
    """For one bag or node. A message that makes no sense is counted, and the first one is told.

    `key` is where the user chooses topics.
    """

    def __init__(
        self,
        name: str,
        tables: SensorTables,
        feeds: Iterable[Feed],
        survey: Survey,
        clock: DeviceClock,
        key: str,
    ) -> None:
        self._name, self._tables, self._clock = name, tables, clock
        self._key, self._ros1 = key, survey.ros1
        self._kinds = {sensor: reading_type_of(table) for sensor, table in tables.items()}
        self._kinds[TRUTH] = TruePose
        self._feeds: dict[str, list[Feed]] = defaultdict(list)
        self._halves: dict[str, ImuHalves] = {}
        self._receivers: dict[str, NmeaStream] = {}
        for feed in (feed for feed in feeds if feed.sensor in self._kinds):
            self._feeds[feed.stream.topic].append(feed)
            if feed.is_accelerometer:
                self._halves[feed.sensor] = ImuHalves(feed.sensor)
            if feed.stream.type == messages.SENTENCE:
                self._receivers[feed.sensor] = NmeaStream(name, feed.sensor)
        self._known = {(stream.topic, stream.frames) for stream in survey.streams()}
        clock.sharing_stamps |= {s for s, t in self._kinds.items() if issubclass(t, Measurement)}
        clock.sharing_stamps |= self._receivers.keys()
        self._start_afresh()
        self._unusable: Counter[str] = Counter()
        self._strangers: Counter[str] = Counter()  # By topic, the messages of a frame not foreseen.

    @property
    def topics(self) -> list[str]:
        return list(self._feeds)

    def decode(self, topic: str, content: bytes, arrival: float) -> list[Reading]:
        readings: list[Reading] = []
        for feed in self._feeds.get(topic, ()):
            try:
                for message in self._messages_of(feed, content):
                    # An accelerometer's stamps run beside its gyro's.
                    stamper = (
                        f"{feed.sensor} accelerometer" if feed.is_accelerometer else feed.sensor
                    )
                    time = self._clock.time(stamper, messages.stamp_of(message), arrival)
                    readings += () if time is None else self._readings(feed, time, message)
            except ValueError as error:
                if not self._unusable[feed.sensor]:
                    log.warning(
                        f"{self._name}: a message of {feed.sensor!r} {error}; such are skipped"
                    )
                self._unusable[feed.sensor] += 1
        return readings

    def odometer_pose(self, sensor: str) -> Pose | None:
        """As its latest message stated it, in the robot's own odometry frame."""
        return self._motions[sensor].pose if sensor in self._motions else None

    def rest(self) -> list[Reading]:
        """At the end, the readings that still wait for a message."""
        return [sample for halves in self._halves.values() for sample in halves.until(math.inf)]

    def notes(self) -> list[str]:
        notes = [f"{n} messages of {name!r} were not usable" for name, n in self._unusable.items()]
        for topic, count in self._strangers.items():
            notes.append(f"{count} messages on {topic} were of a frame that began too late")
        for sensor, receiver in self._receivers.items():
            if receiver.epochs.damaged:
                notes.append(f"{receiver.epochs.damaged} sentences of {sensor!r} were damaged")
        return notes

    def _messages_of(self, feed: Feed, content: bytes) -> Iterator[Any]:
        """Those in `content` that are of the feed's frames."""
        stream = feed.stream
        if stream.type == messages.TF:
            if stream.frame.encode() in content:  # Most are of joints, and need not be parsed.
                links = messages.deserialize(content, stream.type, ros1=self._ros1).transforms
                yield from (
                    link for link in links if messages.frames_of_link(link) == stream.frames
                )
            return
        frames = messages.peek_frames(content, stream.type, ros1=self._ros1)
        if stream.frames is None or frames == stream.frames:
            message = messages.deserialize(content, stream.type, ros1=self._ros1)
            stream.frames = frames
            yield message
        elif (stream.topic, frames) not in self._known and feed is self._feeds[stream.topic][0]:
            messages.deserialize(content, stream.type, ros1=self._ros1)  # It may just be damaged.
            self._tell_of_stranger(feed, frames)

    def _tell_of_stranger(self, feed: Feed, frames: Frames) -> None:
        topic = feed.stream.topic
        if not self._strangers[topic]:
            sensor = feed.sensor if feed.sensor == TRUTH else f"{feed.sensor}_2"
            log.warning(
                f"{self._name}: {topic} has the frame {str(frames)!r} too, which began late and "
                f"is skipped; to use it, --set {self._key}.{sensor}={frames.on(topic)}"
            )
        self._strangers[topic] += 1

    def _start_afresh(self) -> None:
        """After a restart, poses and joints count from a new origin."""
        self._restarts = self._clock.restarts
        self._motions = {
            feed.sensor: MotionSteps(feed.sensor, keys, is_command=is_command(topic))
            for topic, feeds in self._feeds.items()
            for feed in feeds
            if (keys := self._tables.get(feed.sensor)) and keys["kind"] == "odometry"
        }

    def _readings(self, feed: Feed, time: float, message: Any) -> Iterable[Reading]:
        sensor = feed.sensor
        if self._restarts != self._clock.restarts:
            self._start_afresh()
        if sensor in self._motions:
            return filter(None, [self._motions[sensor](time, message)])
        if feed.is_accelerometer:
            return self._halves[sensor].add_force(time, message, feed.rotation)
        if sensor in self._halves:
            return self._halves[sensor].add_rate(time, message)
        if sensor in self._receivers:
            return self._receivers[sensor].feed(f"{message.sentence}\n".encode(), time)
        return [_reading(self._kinds[sensor], feed, time, message)]


def _reading(kind: type[Reading], feed: Feed, time: float, message: Any) -> Reading:
    sensor = feed.sensor
    if kind is Imu:
        return Imu(time, sensor, rate_of(message), force_of(message))
    if kind is Fix:
        return fix_of(time, sensor, message)
    if kind is MagneticField:
        return MagneticField(time, sensor, _magnetic_field(message))
    if kind is Compass:
        return Compass(time, sensor, _heading(message))
    if kind is Image:
        return Image(time, sensor, colour_pixels(message))
    if kind is ImagePair:
        return ImagePair(time, sensor, *np.vsplit(colour_pixels(message), 2))
    if kind is DisparityImage:
        return DisparityImage(time, sensor, stored_pixels(message, "f4", 1).astype(float))
    if kind is TruePose:
        return TruePose(time, sensor, messages.pose_numbers(message))
    if issubclass(kind, Scan) and message.__msgtype__ in (*messages.SCANS, messages.RANGE):
        return kind(time, sensor, *_rays(message))
    if kind is RangeScan:
        return RangeScan(time, sensor, *cloud_rays(message, feed.rotation, feed.height_m))
    layout = layout_of(kind)
    return layout.restore(sensor, time, cloud_rows(message, layout))


def _rays(message: Any) -> tuple[Any, Any]:
    """Ranges and bearings. Of a ray's several echoes, the nearest within the range counts."""
    if message.__msgtype__ == messages.RANGE:
        return [message.range], [0.0]
    ranges = message.ranges
    if message.__msgtype__ == messages.MULTI_ECHO_SCAN:
        valid = ([r for r in ray.echoes.tolist() if r > message.range_min] for ray in ranges)
        ranges = [min(echoes, default=math.inf) for echoes in valid]
    with np.errstate(invalid="ignore"):  # Drivers send signalling NaNs too.
        bearings = message.angle_min + message.angle_increment * np.arange(len(ranges))
        return np.asarray(ranges, float), bearings


def _magnetic_field(message: Any) -> tuple[float, float, float]:
    """A ValueError for zeros or NaN, which drivers send where there is no magnetometer."""
    is_bare = message.__msgtype__ == messages.VECTOR
    field = xyz(message.vector if is_bare else message.magnetic_field)
    is_marked = not is_bare and message.magnetic_field_covariance[0] == -1
    if is_marked or not 0 < math.hypot(*field) < math.inf:
        raise ValueError("has no field")
    return field


def _heading(message: Any) -> float:
    if message.__msgtype__ != messages.IMU:
        return messages.yaw_of(*xyzw(message.quaternion))
    if message.orientation_covariance[0] == -1:
        raise ValueError("marks its orientation as not measured")
    return messages.yaw_of(*xyzw(message.orientation))
