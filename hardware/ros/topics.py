"""Assigns ROS topics to the sensors of a rig."""

import re
from collections.abc import Mapping
from typing import Any

from driftcore.errors import InputError, log, unknown
from driftcore.sensors import Image, Reading
from driftcore.sensors.registry import reading_type_of
from driftcore.sensors.rig import SensorTables
from hardware.ros.messages import CAMERA_INFO, carriers
from hardware.true_poses import TRUTH, TruePose

_FOUND_BY_TYPE = ("odometry", "laser", "imu", "camera")
"""The kinds that are found with no rig file. Each is also its sensor's name."""
_SECOND_BEST = re.compile(r"truth|filtered|accel|depth|mocap|vicon|disparity|debug|/ir\b|infra")


class TopicMap:
    """Sensors that a rig declares each get a topic. With none declared, they are found by type.

    `offered` has the topics' types, and `choices` the topics that the user chose, by sensor, under
    the key `key`. A choice of "" leaves its sensor out.
    """

    def __init__(
        self,
        offered: Mapping[str, str],
        declared: SensorTables,
        choices: Mapping[str, str],
        name: str,
        key: str,
    ) -> None:
        self._offered, self._name, self._key = offered, name, key
        self.topics: dict[str, str] = {}
        self.tables: SensorTables = {}
        self.kinds: dict[str, type[Reading]] = {}
        self.ambiguities: list[str] = []
        """A warning for each sensor that several topics fitted."""
        self.lacking: list[str] = []
        """Why a sensor that was asked for has no topic."""
        wanted = declared or {kind: {"kind": kind} for kind in _FOUND_BY_TYPE}
        for sensor, choice in choices.items():
            # A further sensor has a name such as laser_rear.
            is_further = not declared and sensor.startswith(_FOUND_BY_TYPE)
            if sensor not in (*wanted, TRUTH) and not is_further:
                raise InputError(f"{name}: {key}: {unknown('sensor', sensor, [*wanted, TRUTH])}")
            if choice:
                self._assign(sensor, choice, wanted.get(sensor))
        for sensor, table in wanted.items():
            if sensor not in choices:
                self._find(sensor, table, is_needed=bool(declared))
        self.tables = {s: self.tables[s] for s in (*wanted, *choices) if s in self.tables}

    def lens_topic(self, sensor: str) -> str | None:
        """The CameraInfo whose namespace holds the sensor's topic; or else the only one."""
        infos = [topic for topic, kind in self._offered.items() if kind == CAMERA_INFO]
        beside = [info for info in infos if self.topics[sensor].startswith(_namespace(info))]
        return max(beside or infos * (len(infos) == 1), key=len, default=None)

    def lens_topics(self) -> list[str]:
        cameras = [sensor for sensor, kind in self.kinds.items() if kind is Image]
        return sorted(set(filter(None, map(self.lens_topic, cameras))))

    def warn_of_ambiguities(self) -> None:
        for ambiguity in self.ambiguities:
            log.warning(f"{self._name}: {ambiguity}")

    def _assign(self, sensor: str, choice: str, table: dict[str, Any] | None) -> None:
        topic = next((t for t in self._offered if t.lstrip("/") == choice.lstrip("/")), None)
        if topic is None:
            self.lacking.append(f"{self._key}.{sensor}: {unknown('topic', choice, self._offered)}")
            return
        options = [table] if table else [{"kind": kind} for kind in _FOUND_BY_TYPE]
        for option in options:
            kind = TruePose if sensor == TRUTH else reading_type_of(option)
            if self._offered[topic] in carriers(kind):
                self._connect(sensor, topic, option, kind)
                return
        raise InputError(
            f"{self._name}: {self._key}.{sensor}: {topic} is a {self._offered[topic]}, which "
            f"cannot feed {sensor!r}; choose another topic, or declare the sensor in a rig file"
        )

    def _find(self, sensor: str, table: dict[str, Any], *, is_needed: bool) -> None:
        kind = reading_type_of(table)
        free = [topic for topic in self._offered if topic not in self.topics.values()]
        fitting = [topic for topic in free if self._offered[topic] in carriers(kind)]
        if not fitting:
            if is_needed:
                self.lacking.append(f"no topic of {carriers(kind)[0]} is left for {sensor!r}")
            return
        best, *others = sorted(
            fitting,
            key=lambda topic: (
                sensor not in topic.split("/") if is_needed else False,
                bool(_SECOND_BEST.search(topic.lower())),
                carriers(kind).index(self._offered[topic]),
                len(topic),
                topic,
            ),
        )
        self._connect(sensor, best, table, kind)
        if others:
            self.ambiguities.append(
                f"took {best} for {sensor!r}, and not {', '.join(others)}; "
                f"to choose, --set {self._key}.{sensor}={others[0]}"
            )

    def _connect(self, sensor: str, topic: str, table: dict[str, Any], kind: type[Reading]) -> None:
        self.topics[sensor], self.kinds[sensor] = topic, kind
        if sensor != TRUTH:
            self.tables[sensor] = table


def _namespace(topic: str) -> str:
    return topic.rpartition("/")[0] + "/"
