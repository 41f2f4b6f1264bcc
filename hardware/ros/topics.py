"""Assigns ROS topics to the sensors of a rig."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from driftcore.errors import InputError, log, unknown
from driftcore.sensors import Image, Odometry, Reading
from driftcore.sensors.registry import reading_type_of
from driftcore.sensors.rig import SensorTables
from hardware.ros.messages import CAMERA_INFO, JOINT_STATE, carriers
from hardware.true_poses import TRUTH, TruePose

_FOUND_BY_TYPE = ("odometry", "laser", "imu", "camera", "gnss", "magnetometer")
"""The kinds that are found with no rig file. Each is also its sensor's name."""
_SECOND_BEST = re.compile(r"truth|filtered|accel|depth|mocap|vicon|disparity|debug|/ir\b|infra")
_MAY_BE_SEVERAL = "odometry", "imu", "gnss", "magnetometer"
_ELSEWHERE = re.compile(r"base_?station|/base/|(robot|tb3|uav|ugv|agent|vehicle|car)_?\d")
"""The topics of what is not on this robot."""
_NOT_BY_WHEELS = re.compile(r"visual|optical|(?<![a-z])vi?o(?![a-z])")


class TopicMap:
    """Sensors that a rig declares each get a topic. With none declared, they are found by type.

    `offered` has the topics' types, and `choices` the topics that the user chose, by sensor, under
    the key `key`. A choice of "" leaves its sensor out. An odometer takes joint states
    only if it finds nothing else, and is then not found by type unless `finds_joints`.
    """

    def __init__(
        self,
        offered: Mapping[str, str],
        declared: SensorTables,
        choices: Mapping[str, str],
        name: str,
        key: str,
        *,
        finds_joints: bool = False,
    ) -> None:
        self._finds_joints = finds_joints or bool(declared)
        self._offered, self._name, self._key = offered, name, key
        self.topics: dict[str, str] = {}
        self.tables: SensorTables = {}
        self.kinds: dict[str, type[Reading]] = {}
        self.asked_for = {*declared, *choices}
        self._rivals: dict[str, list[str]] = {}  # By sensor, these topics fitted it too.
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
        for sensor, rivals in self._rivals.items():
            if others := [topic for topic in rivals if topic not in self.topics.values()]:
                log.warning(
                    f"{self._name}: took {self.topics[sensor]} for {sensor!r}, and not "
                    f"{', '.join(others)}; to choose, --set {self._key}.{sensor}={others[0]}"
                )

    def add_further_sensors(self, frame_of: Callable[[str], str]) -> None:
        """Make a sensor of each topic left over that is plainly another device on this robot.

        A device's raw and filtered topics share its frame. Odometers all share the body's frame,
        so a further one must be named as visual.
        """
        for sensor, rivals in self._rivals.items():
            if sensor in self.asked_for or sensor not in _MAY_BE_SEVERAL or not rivals:
                continue
            frames = {frame_of(self.topics[sensor])}
            for topic in rivals:
                frame, words = frame_of(topic), topic.lower()
                is_own = bool(frame) and frame not in frames
                if sensor == "odometry":
                    is_own = frame in frames and bool(_NOT_BY_WHEELS.search(words))
                if is_own and not _SECOND_BEST.search(words) and not _ELSEWHERE.search(words):
                    name = re.sub(r"\W+", "_", words).strip("_")
                    name = name if name.startswith(sensor) else f"{sensor}_{name}"
                    if name not in self.topics:
                        self._connect(name, topic, {"kind": sensor}, self.kinds[sensor])
                        frames.add(frame)

    def _assign(self, sensor: str, choice: str, table: dict[str, Any] | None) -> None:
        topic = next((t for t in self._offered if t.lstrip("/") == choice.lstrip("/")), None)
        if topic is None:
            self.lacking.append(f"{self._key}.{sensor}: {unknown('topic', choice, self._offered)}")
            return
        options = [table] if table else [{"kind": kind} for kind in _FOUND_BY_TYPE]
        for option in options:
            kind = TruePose if sensor == TRUTH else reading_type_of(option)
            is_joints = self._offered[topic] == JOINT_STATE and _takes_joints(kind, option)
            if is_joints or self._offered[topic] in carriers(kind):
                self._connect(sensor, topic, option, kind)
                return
        raise InputError(
            f"{self._name}: {self._key}.{sensor}: {topic} is a {self._offered[topic]}, which "
            f"cannot feed {sensor!r}; choose another topic, or declare the sensor in a rig file"
        )

    def _find(self, sensor: str, table: dict[str, Any], *, is_needed: bool) -> None:
        kind = reading_type_of(table)
        free = [topic for topic in self._offered if topic not in self.topics.values()]
        types = carriers(kind)
        fitting = [topic for topic in free if self._offered[topic] in types]
        if not fitting and self._finds_joints and _takes_joints(kind, table):
            types = (JOINT_STATE,)
            fitting = [topic for topic in free if self._offered[topic] in types]
        if not fitting:
            if is_needed:
                self.lacking.append(f"no topic of {carriers(kind)[0]} is left for {sensor!r}")
            return
        best, *others = sorted(
            fitting,
            key=lambda topic: (
                sensor not in topic.split("/") if is_needed else False,
                bool(_SECOND_BEST.search(topic.lower())),
                types.index(self._offered[topic]),
                len(topic),
                topic,
            ),
        )
        self._connect(sensor, best, table, kind)
        self._rivals[sensor] = others

    def _connect(self, sensor: str, topic: str, table: dict[str, Any], kind: type[Reading]) -> None:
        self.topics[sensor], self.kinds[sensor] = topic, kind
        if sensor != TRUTH:
            self.tables[sensor] = table


def _takes_joints(kind: type[Reading], table: Mapping[str, Any]) -> bool:
    return kind is Odometry and "output" not in table


def _namespace(topic: str) -> str:
    return topic.rpartition("/")[0] + "/"
