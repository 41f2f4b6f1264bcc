"""ROS 1 and ROS 2 bags."""

import contextlib
import itertools
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import Field

from driftcore.errors import InputError
from driftcore.geometry.trajectory import Trajectory, Truth
from driftcore.interfaces.source import Channel, Source
from driftcore.sensors import Picture, Reading
from driftcore.sensors.rig import SensorTables, build_rig
from driftcore.settings import Settings
from hardware.clock import DeviceClock
from hardware.ros import messages
from hardware.ros.bag_files import BagFiles
from hardware.ros.decoding import Decoder
from hardware.ros.rig_inference import SAMPLES, infer_sensors
from hardware.ros.sweeps import lag_of
from hardware.ros.tf_tree import TfTree
from hardware.ros.topics import TopicMap
from hardware.true_poses import TRUTH, TruePath, TruePose

_TF_MESSAGES = 2000
"""The messages of each tf topic that are read. It is chosen: a mount is sent early, if at all."""


class BagOptions(Settings):
    topics: dict[str, str] = Field(default_factory=dict)
    """The topic of each sensor that is not to be found by its type."""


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
        self._types: dict[str, str] = {}
        self._lags: dict[str, list[float]] = {}
        for connection in self._files.connections():
            self._counts[connection.topic] += connection.msgcount
            self._types[connection.topic] = _type_of(connection)
        offered = {topic: kind for topic, kind in self._types.items() if self._counts[topic]}
        topic_map = TopicMap(
            offered,
            declared or {},
            options.topics,
            str(path),
            f"{key}.topics",
            finds_joints=declared is None,
        )
        if topic_map.lacking:
            raise InputError(f"{path}: {topic_map.lacking[0]}")
        topic_map.add_further_sensors(self._frame_of)
        topic_map.warn_of_ambiguities()
        lenses = topic_map.lens_topics()
        mounts = [topic for topic, kind in offered.items() if kind == messages.TF]
        frames = TfTree()
        for topic in sorted(mounts, key=lambda topic: "static" not in topic):
            for message in self._firsts(topic, _TF_MESSAGES):
                frames.add(message)
        described = [*topic_map.topics.values(), *lenses]
        samples = {topic: self._firsts(topic, SAMPLES) for topic in described}
        lags = {topic: self._lags.get(topic, []) for topic in topic_map.topics.values()}
        tables = infer_sensors(topic_map, samples, frames, lags, str(path))
        # A bag is in the order of arrival, and waiting costs only the memory for what waits.
        wait_s = 2.0 if any(issubclass(topic_map.kinds[s], Picture) for s in tables) else 10.0
        super().__init__(build_rig(tables, str(path), latency_s=wait_s))
        self.on_close.callback(self._files.close)
        self._topics = {s: topic for s, topic in topic_map.topics.items() if s in (*tables, TRUTH)}
        self._uses = dict.fromkeys(mounts, "mounts") | dict.fromkeys(lenses, "lens")
        self.spare = tables.keys() - topic_map.asked_for
        self._decoder: Decoder | None = None

    def raw_readings(self) -> Iterator[Reading]:
        name, self._truth = str(self._path), TruePath()
        tables = {s: sensor.model_dump() for s, sensor in self.rig.sensors.items()}
        self._decoder = Decoder(name, tables, DeviceClock(name), ros1=self._files.is_ros1)
        topics = self._topics_in_use()
        for topic, arrival, content in self._files.messages(list(topics.values())):
            for sensor in (sensor for sensor, used in topics.items() if used == topic):
                reading = self._decoder.decode(sensor, self._types[topic], content, arrival)
                if isinstance(reading, TruePose):
                    self._truth.add(reading)
                elif reading:
                    yield reading

    def truth(self) -> Truth:
        return Truth(self._truth.trajectory())

    def truth_around(self, time: float) -> Trajectory | None:
        return self._truth.around(time)

    def channels(self) -> list[Channel]:
        uses = self._uses | {topic: sensor for sensor, topic in self._topics_in_use().items()}
        return [
            Channel(topic, kind, self._counts[topic], uses.get(topic))
            for topic, kind in sorted(self._types.items())
        ]

    def notes(self) -> list[str]:
        return super().notes() + (self._decoder.notes() if self._decoder else [])

    def _topics_in_use(self) -> dict[str, str]:
        return {s: topic for s, topic in self._topics.items() if s in (*self.rig.sensors, TRUTH)}

    def _frame_of(self, topic: str) -> str:
        """The frame that its first message measures, if it names one."""
        frames = (getattr(m, "child_frame_id", m.header.frame_id) for m in self._firsts(topic, 1))
        return next(frames, "").lstrip("/")

    def _firsts(self, topic: str, count: int) -> list[Any]:
        firsts, kind = [], self._types[topic]
        preview = self._files.messages([topic], is_preview=True)
        lags = self._lags[topic] = []
        for _, arrival, content in itertools.islice(preview, count):
            with contextlib.suppress(ValueError):
                firsts.append(messages.deserialize(content, kind, ros1=self._files.is_ros1))
                lags.append(lag_of(firsts[-1], arrival))
        return firsts


def _type_of(connection: Any) -> str:
    return messages.TF if connection.msgtype == "tf/msg/tfMessage" else connection.msgtype
