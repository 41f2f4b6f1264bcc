"""ROS 1 and ROS 2 bags.

Driftlab reads ROS 1 `.bag` files, and ROS 2 `.db3` and `.mcap` files or their folder, compressed or
not. It needs neither ROS nor the bag's type definitions. Sensors are found by the types of their
messages. Other topics are skipped, and `driftlab inspect` lists them.

| sensor | message types |
|---|---|
| `odometry` | `Odometry`, or one of those in the section "Odometry in a bag" |
| `laser` | `LaserScan`, `MultiEchoLaserScan`; if there is none, a point cloud |
| `imu` | `Imu` |
| `gnss` | `NavSatFix`, `GPSFix`, or NMEA as `Sentence` |
| `magnetometer` | `MagneticField`, or a `Vector3Stamped` with `mag` in its name |
| `camera` | `Image`, `CompressedImage` |

The time of a reading is the stamp in its header. A rig file can declare other kinds of sensor,
whose messages have the types in the section "Recordings".
"""

import itertools
import math
from collections import Counter, deque
from collections.abc import Collection, Iterator
from pathlib import Path

from pydantic import Field

from driftcore.errors import InputError
from driftcore.geometry.trajectory import Trajectory, Truth
from driftcore.interfaces.source import Channel, Source, why_unused
from driftcore.sensors import Picture, Reading
from driftcore.sensors.rig import SensorTables, build_rig
from driftcore.settings import Settings
from hardware.clock import DeviceClock
from hardware.ros import messages
from hardware.ros.bag_files import BagFiles
from hardware.ros.decoding import Decoder
from hardware.ros.rig_inference import infer_sensors
from hardware.ros.survey import SAMPLES, Survey
from hardware.ros.topics import FOUND_BY_TYPE, TopicMap
from hardware.true_poses import TRUTH, TruePath, TruePose

_SURVEYED_S = 30.0
"""The start of a bag in which the frames of its topics are looked for. It is chosen."""


class BagOptions(Settings):
    topics: dict[str, str] = Field(default_factory=dict)
    """The topic for each sensor's name, where the automatic choice is wrong: `{ laser =
    "/scan_front" }`. An empty topic leaves the sensor out, and a new name such as `laser_rear` adds
    one. The name `truth` chooses a topic of true poses, or a link of tf such as
    `"/tf@world:marker"`."""


class Bag(Source):
    """Messages are read as they are needed, and only those of the topics in use."""

    def __init__(
        self,
        path: Path,
        options: BagOptions,
        declared: SensorTables | None = None,
        key: str = "source",
    ) -> None:
        self._path, self._truth = path, TruePath()
        self._files = BagFiles(path)
        self._counts: Counter[str] = Counter()
        self._key, self._survey = f"{key}.topics", Survey(ros1=self._files.is_ros1)
        self._types: dict[str, str] = {}
        for connection in self._files.connections():
            self._counts[connection.topic] += connection.msgcount
            self._types[connection.topic] = connection.msgtype
        self._survey.types = {t: kind for t, kind in self._types.items() if self._counts[t]}
        self._topic_map = topic_map = self._find_streams(declared, options.topics)
        if topic_map.lacking:
            unused = why_unused(topic_map.channels(self._counts))
            raise InputError(f"{path}: {topic_map.lacking[0]}{unused}")
        topic_map.warn_of_guesses()
        tables, self._feeds = infer_sensors(topic_map, str(path))
        # A bag is in the order of arrival, and waiting costs only the memory for what waits.
        wait_s = 2.0 if any(issubclass(topic_map.kinds[s], Picture) for s in tables) else 10.0
        super().__init__(build_rig(tables, str(path), latency_s=wait_s))
        self.on_close.callback(self._files.close)
        self.spare = tables.keys() - topic_map.asked_for
        self._decoder: Decoder | None = None

    def settle_rig(self) -> None:
        before = self.rig.sensors
        super().settle_rig()
        for name in before.keys() - self.rig.sensors.keys():
            self._topic_map.leave_out(name, f"lacks a key: {before[name].lacking(name)}")

    def raw_readings(self) -> Iterator[Reading]:
        name, self._truth = str(self._path), TruePath()
        tables = {s: sensor.model_dump() for s, sensor in self.rig.sensors.items()}
        self._decoder = decoder = Decoder(
            name, tables, self._feeds, self._survey, DeviceClock(name), self._key
        )
        for topic, arrival, content in self._files.messages(decoder.topics):
            for reading in decoder.decode(topic, content, arrival):
                if isinstance(reading, TruePose):
                    self._truth.add(reading)
                else:
                    yield reading
        yield from decoder.rest()

    def truth(self) -> Truth:
        return Truth(self._truth.trajectory())

    def truth_around(self, time: float) -> Trajectory | None:
        return self._truth.around(time)

    def channels(self) -> list[Channel]:
        empty = self._types.keys() - self._survey.types.keys()
        channels = [Channel(topic, self._types[topic], 0, None, "is empty") for topic in empty]
        return sorted(channels + self._topic_map.channels(self._counts), key=lambda c: c.name)

    def notes(self) -> list[str]:
        return super().notes() + (self._decoder.notes() if self._decoder else [])

    def _find_streams(self, declared: SensorTables | None, choices: dict[str, str]) -> TopicMap:
        survey = self._survey
        static = {t for t, kind in survey.types.items() if messages.is_static_tf(t, kind)}
        self._look_at(static)
        self._look_at(seen := survey.small_topics() - static, seconds=_SURVEYED_S)
        for topic in sorted(seen):
            if survey.count(topic) < min(SAMPLES, self._counts[topic]):
                self._look_at({topic}, count=2 * SAMPLES, is_afresh=True)
        for choice in (choice for choice in choices.values() if "@" in choice):
            if not any(stream.is_called(choice) for stream in survey.streams()):
                name = choice.partition("@")[0].lstrip("/")
                topics = {topic for topic in survey.types if topic.lstrip("/") == name}
                self._look_at(topics, until=choice, is_afresh=True)
                seen |= topics
        while True:
            topic_map = TopicMap(
                survey, declared or {}, choices, str(self._path), self._key, finds_wheels=True
            )
            if not (unseen := topic_map.topics_to_survey() - seen):
                return topic_map
            for topic in sorted(unseen):
                self._look_at({topic}, count=SAMPLES)
            seen |= unseen

    def _look_at(
        self,
        topics: Collection[str],
        *,
        seconds: float = math.inf,
        count: int | None = None,
        until: str = "",
        is_afresh: bool = False,
    ) -> None:
        """Survey them for so many seconds or messages, or until a chosen stream has its samples."""
        survey, end = self._survey, math.inf
        for topic in topics if is_afresh else ():
            survey.forget(topic)
        preview = self._files.messages(topics, is_preview=True)
        for topic, arrival, content in itertools.islice(preview, count):
            if arrival > (end := min(end, arrival + seconds)):
                return
            survey.add(topic, content, arrival)
            if until and any(
                s.is_called(until) and len(s.samples) == SAMPLES for s in survey.streams()
            ):
                return


def read_poses(path: Path, topic: str) -> Trajectory:
    """The path on one topic, or on a link of tf. Nothing else is decoded."""
    choices = dict.fromkeys(FOUND_BY_TYPE, "") | {TRUTH: topic}
    with Bag(path, BagOptions(topics=choices)) as bag:
        if not topic:
            posed = [
                channel.name
                for channel in bag.channels()
                if channel.type in messages.carriers(TruePose)
                and (channel.type != messages.TF or "@" in channel.name)
            ]
            hint = f"name one as {path}:{posed[0]}; it has {', '.join(posed)}" if posed else ""
            raise InputError(f"{path}: needs a topic of poses; {hint or 'it has none'}")
        deque(bag.raw_readings(), maxlen=0)
        if (poses := bag.truth().trajectory) is None:
            raise InputError(f"{path}: {topic} holds no usable pose; choose another topic")
        return poses
