"""Assigns the streams of ROS topics to the sensors of a rig.

The messages of one topic are told apart by their frames. Each such stream is named like
`/scan@front` or `/scan@rear`. Frames are looked for in the first 30 s, or in the first 10 images or
clouds. A stream that begins later is skipped with a warning, unless you choose it.

If several streams fit one sensor, the reader takes the shortest name that does not suggest a truth,
a depth camera, a filter or the rear. It says which it took. `source.topics` overrides the choice:

| setting | effect |
|---|---|
| `source.topics.laser=/scan_front` | The laser is read from this topic. |
| `source.topics.laser=""` | The laser is left out. |
| `source.topics.laser_rear=/scan_rear` | A further laser is added. |
| `source.topics.truth=/mocap/pose` | This topic gives the true poses. |

The truth may be a `PoseStamped`, `PoseWithCovarianceStamped`, `TransformStamped` or `Odometry`, or
a link of tf such as `/tf@world:marker`.

A further laser, IMU, GNSS receiver or magnetometer is added automatically if it has a frame of its
own, and if its name suggests no filter, base station or other robot. A further laser must also be
level in tf, and must not be merged from other lasers. A further odometer is added only if its name
says that it is visual. The topic or the frame gives the new sensor's name: `/mast/imu` becomes
`imu_mast_imu`, and `/scan@rear` becomes `laser_rear`.
"""

import re
from collections.abc import Mapping
from typing import Any

from driftcore.errors import InputError, log, unknown
from driftcore.interfaces.source import Channel
from driftcore.sensors import Image, Imu, Odometry, Reading
from driftcore.sensors.registry import reading_type_of
from driftcore.sensors.rig import SensorTables
from hardware.ros import messages, suitability
from hardware.ros.imu_halves import has_force, has_rate
from hardware.ros.lens_pairing import lens_of
from hardware.ros.messages import carriers
from hardware.ros.survey import Stream, Survey
from hardware.true_poses import TRUTH, TruePose

FOUND_BY_TYPE = ("odometry", "laser", "imu", "camera", "gnss", "magnetometer")
"""The kinds that are found with no rig file. Each is also its sensor's name."""
_MAY_BE_SEVERAL = "odometry", "laser", "imu", "gnss", "magnetometer"
_WHEEL_KEYS = {"wheel_radius_m", "metres_per_tick", "ticks_per_turn", "left_joints", "wheel_joints"}
"""An odometer with any of these rig keys is meant to read joint states."""


class TopicMap:
    """Sensors that a rig declares each get a stream. With none declared, they are found by type.

    `choices` has the streams that the user chose, by sensor, under the key `key`. A choice of ""
    leaves its sensor out. Raw wheels need the robot's dimensions, so they are not found by type
    unless `finds_wheels`.
    """

    def __init__(
        self,
        survey: Survey,
        declared: SensorTables,
        choices: Mapping[str, str],
        name: str,
        key: str,
        *,
        finds_wheels: bool = False,
    ) -> None:
        self._survey, self._name, self._key = survey, name, key
        self._offered, self._is_declared = list(survey.streams()), bool(declared)
        self._finds_wheels = finds_wheels or bool(declared)
        self.streams: dict[str, Stream] = {}
        self.tables: SensorTables = {}
        self.kinds: dict[str, type[Reading]] = {}
        self.accelerometers: dict[str, Stream] = {}
        """By sensor, where its own stream has only the gyro."""
        self.asked_for = {*declared, *choices}
        self.lacking: list[str] = []
        """Why a sensor that was asked for has no stream."""
        self._rivals: dict[str, list[Stream]] = {}  # By sensor, these streams fitted it too.
        self._reasons: dict[Stream, str] = {}  # These say why a stream is passed over.
        self._choices = choices
        wanted = declared or {kind: {"kind": kind} for kind in FOUND_BY_TYPE}
        # A choice of one frame goes before that of its whole topic.
        for sensor, choice in sorted(choices.items(), key=lambda pair: "@" not in pair[1]):
            # A further sensor has a name such as laser_rear.
            is_further = not declared and sensor.startswith(FOUND_BY_TYPE)
            if sensor not in (*wanted, TRUTH) and not is_further:
                raise InputError(f"{name}: {key}: {unknown('sensor', sensor, [*wanted, TRUTH])}")
            if choice:
                self._assign(sensor, choice, wanted.get(sensor))
        # Odometry on tf is known by the sensors that it carries, so it is found last.
        for sensor in sorted(wanted, key=lambda sensor: wanted[sensor]["kind"] == "odometry"):
            if sensor not in choices:
                self._find(sensor, wanted[sensor])
        self.tables = {s: self.tables[s] for s in (*wanted, *choices) if s in self.tables}
        self.tree = survey.tree(next((self.streams[s].topic for s in self.tables), ""))
        for sensor in list(self.tables):
            self._find_accelerometer(sensor)
        if not declared:
            self._add_further_sensors()
        cameras = (sensor for sensor, kind in self.kinds.items() if kind is Image)
        lenses = {sensor: lens_of(self.streams[sensor], self._offered) for sensor in cameras}
        self.lenses = {sensor: lens for sensor, lens in lenses.items() if lens}

    def in_use(self) -> list[tuple[Stream, str]]:
        """The streams that give readings, each with its sensor."""
        return [
            (s, sensor)
            for each in (self.streams, self.accelerometers)
            for sensor, s in each.items()
        ]

    def topics_to_survey(self) -> set[str]:
        """Those in use, and the clouds that may be further lasers beside one that is."""
        streams = [stream for stream, _ in self.in_use()]
        if "laser" in self._rivals and self.streams["laser"].type in messages.BULKY:
            streams += self._rivals["laser"]
        return {stream.topic for stream in (*streams, *self.lenses.values())}

    def leave_out(self, sensor: str, reason: str) -> None:
        for stream, user in self.in_use():
            if user == sensor:
                self._reasons[stream] = reason
        for table in self.streams, self.tables, self.accelerometers, self.lenses, self._rivals:
            table.pop(sensor, None)

    def warn_of_guesses(self) -> None:
        for sensor, rivals in self._rivals.items():
            taken = self.streams[sensor]
            # A robot's odometry is on tf and in its joints too, which is no cause for doubt.
            others = [s.name for s in rivals if self._is_free(s) and s.type == taken.type]
            is_named = "odom" in f"{taken.name} {taken.parent}".lower()
            is_usual = taken.type in (messages.ODOMETRY, messages.JOINT_STATE) or is_named
            took = f"{self._name}: took {taken.name} for {sensor!r}"
            if others and not (taken.type == messages.TF and is_named):
                log.warning(
                    f"{took}, and not {', '.join(others[:5])}; to choose, "
                    f"--set {self._key}.{sensor}={others[0]}"
                )
            elif self.kinds[sensor] is Odometry and not is_usual and sensor not in self._choices:
                log.warning(
                    f"{took}; if the robot's wheels did not measure it, "
                    f"leave it out with --set '{self._key}.{sensor}=\"\"'"
                )

    def channels(self, counts: Mapping[str, int | None]) -> list[Channel]:
        """One for each topic, and one for each frame that is passed over on a topic in use."""
        uses = [*self.in_use(), *((lens, "lens") for lens in self.lenses.values())]
        has_odometry = any(self.tables[sensor]["kind"] == "odometry" for sensor in self.tables)
        channels = []
        for topic, kind in sorted(self._survey.types.items()):
            users = [user for stream, user in uses if stream.topic == topic]
            unused = [s for s in self._offered if s.topic == topic and s not in dict(uses)]
            if kind == messages.TF:
                users, unused = [*users, "mounts"], [] if has_odometry else unused
            if users:
                channels.append(
                    Channel(topic, kind, counts.get(topic), ", ".join(dict.fromkeys(users)))
                )
                channels += [Channel(s.name, kind, None, None, self._why_unused(s)) for s in unused]
            else:
                reason = self._why_unused(unused[0])
                channels.append(Channel(topic, kind, counts.get(topic), None, reason))
        return channels

    def _why_unused(self, stream: Stream) -> str | None:
        if stream in self._reasons:
            return self._reasons[stream]
        for sensor, rivals in self._rivals.items():
            if stream in rivals:
                return f"also fits {sensor!r}, but {self.streams[sensor].name} was preferred"
        if stream.type == messages.CAMERA_INFO:
            return "has neither the frame nor the namespace of a camera in use"
        if stream.type == messages.TF:
            return self._unless_chosen("does not lead from odom to a base", "odometry", stream)
        return "feeds no sensor that is asked for" if stream.type in messages.READ else None

    def _unless_chosen(self, objection: str, sensor: str, stream: Stream) -> str:
        return f"{objection} (to use it, --set {self._key}.{sensor}={stream.name})"

    def _is_free(self, stream: Stream) -> bool:
        return all(stream is not used for used, _ in self.in_use())

    def _assign(self, sensor: str, choice: str, table: dict[str, Any] | None) -> None:
        called = [stream for stream in self._offered if stream.is_called(choice)]
        if not called:
            names = [stream.name for stream in self._offered]
            self.lacking.append(f"{self._key}.{sensor}: {unknown('topic', choice, names)}")
            return
        named = sorted(FOUND_BY_TYPE, key=lambda kind: not sensor.startswith(kind))
        for option in [table] if table else [{"kind": kind} for kind in named]:
            kind = TruePose if sensor == TRUTH else reading_type_of(option)
            if called[0].type in (types := _carriers(kind, option)):
                break
        else:
            raise InputError(
                f"{self._name}: {self._key}.{sensor}: {called[0].topic} is a {called[0].type}, "
                f"which cannot feed {sensor!r}; choose another topic, or declare the sensor in a "
                "rig file"
            )
        if called[0].type == messages.TF and len(called) > 1:
            if kind is not Odometry or not (links := self._odometry_links(called)):
                self.lacking.append(
                    f"{self._key}.{sensor}: {choice} has several links; "
                    f"name one, as {called[0].name}"
                )
                return
            called = links
        self._take_best(sensor, option, kind, [*filter(self._is_free, called)] or called, types)

    def _find(self, sensor: str, table: dict[str, Any]) -> None:
        kind = reading_type_of(table)
        types, free = _carriers(kind, table), list(filter(self._is_free, self._offered))
        fitting = self._odometry_links(free) if messages.TF in types else []
        for stream in (s for s in free if s.type in types and s.type != messages.TF):
            objection = suitability.objection(stream, kind, is_declared=self._is_declared)
            if stream.type in (messages.JOINT_STATE, messages.ACKERMANN) and not self._finds_wheels:
                objection = objection or "needs the robot's dimensions"
            if objection:
                self._reasons[stream] = self._unless_chosen(objection, sensor, stream)
            else:
                fitting.append(stream)
        if fitting:
            self._take_best(sensor, table, kind, fitting, types)
        elif self._is_declared:
            place = 0 if kind is Odometry else len(self.lacking)
            self.lacking.insert(place, f"no topic of {carriers(kind)[0]} is left for {sensor!r}")

    def _odometry_links(self, streams: list[Stream]) -> list[Stream]:
        sensors = [stream for sensor, stream in self.streams.items() if sensor != TRUTH]
        tree = self._survey.tree(sensors[0].topic if sensors else "")
        return suitability.odometry_links(streams, [stream.frame for stream in sensors], tree)

    def _take_best(
        self,
        sensor: str,
        table: dict[str, Any],
        kind: type[Reading],
        fitting: list[Stream],
        types: tuple[str, ...],
    ) -> None:
        def rank(stream: Stream) -> tuple[bool | int, ...]:
            # A sensor called laser_rear, or rear, goes with a topic or a frame of that word.
            parts = re.split("[/@:]", stream.name)
            own = _words(sensor) - {table["kind"]}
            is_named = self._is_declared and sensor in parts
            is_hinted = own and own <= _words(f"{stream.topic} {stream.frame}")
            lacks_lens = kind is Image and not (self._is_declared or lens_of(stream, self._offered))
            usual = suitability.preference(stream, types, lacks_lens=lacks_lens)
            return not is_named, not is_hinted, *usual

        best, *others = sorted(fitting, key=rank)
        self._connect(sensor, best, table, kind)
        self._rivals[sensor] = others

    def _connect(
        self, sensor: str, stream: Stream, table: dict[str, Any], kind: type[Reading]
    ) -> None:
        self.streams[sensor], self.kinds[sensor] = stream, kind
        if sensor != TRUTH:
            self.tables[sensor] = table

    def _find_accelerometer(self, sensor: str) -> None:
        """For a gyro alone, the stream of forces alone whose name is most like its own."""
        gyro = self.streams[sensor]
        if self.kinds[sensor] is not Imu or not gyro.samples or has_force(gyro.samples):
            return
        free = (s for s in self._offered if s.type == messages.IMU and self._is_free(s))
        if halves := [s for s in free if has_force(s.samples) and not has_rate(s.samples)]:
            self.accelerometers[sensor] = max(
                halves, key=lambda s: len(_words(s.name) & _words(gyro.name))
            )

    def _add_further_sensors(self) -> None:
        for kind in (kind for kind in _MAY_BE_SEVERAL if kind in self._rivals):
            taken = [self.streams[s] for s, table in self.tables.items() if table["kind"] == kind]
            for stream in filter(self._is_free, self._rivals[kind]):
                words = stream.name if stream.is_alone else stream.frame
                name = re.sub(r"\W+", "_", words.lower()).strip("_")
                name = name if name.startswith(f"{kind}") and name != kind else f"{kind}_{name}"
                is_further = suitability.is_further_device(kind, stream, taken, self.tree)
                if is_further and name not in (*self.streams, *self._choices):
                    self._connect(name, stream, {"kind": kind}, self.kinds[kind])
                    self._find_accelerometer(name)
                    taken.append(stream)


def _carriers(kind: type[Reading], table: Mapping[str, Any]) -> tuple[str, ...]:
    """An odometer whose `output` is not stated may turn out to give its raw wheels."""
    if kind is not Odometry or "output" in table:
        return carriers(kind)
    usual, *others = carriers(kind)
    if table.keys() & _WHEEL_KEYS:
        return usual, messages.JOINT_STATE, *others, messages.ACKERMANN
    return usual, *others, messages.JOINT_STATE, messages.ACKERMANN


def _words(text: str) -> set[str]:
    return set(re.findall(r"[a-z]+|\d+", text.lower()))
