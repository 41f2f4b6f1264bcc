"""A live device that reads a robot's ROS 2 topics and publishes its commands and its pose."""

import contextlib
import threading
import time
from collections import Counter
from typing import Any

from driftcore.errors import DeviceError, log
from driftcore.geometry.planar import Pose, Twist
from driftcore.interfaces.maps import OccupancyMap
from driftcore.interfaces.source import Channel, why_unused
from driftcore.sensors import Odometer
from driftcore.sensors.rig import Rig, SensorTables
from hardware.clock import DeviceClock
from hardware.live.device import Deliver, Device, host_time
from hardware.live.pose_output import PoseReport
from hardware.live.ros_output import Attachment, RosOutput
from hardware.rigs.device_configs import Ros2Config
from hardware.ros import messages
from hardware.ros.decoding import Decoder
from hardware.ros.encoding import BODY_FRAME, twist_message
from hardware.ros.estimates import initial_pose
from hardware.ros.node import Node, is_installed
from hardware.ros.rig_inference import body_frame, infer_sensors
from hardware.ros.suitability import is_command
from hardware.ros.survey import Survey
from hardware.ros.topics import TopicMap

_SETTLED_S = 1.0
"""Discovery is taken to be over once no topic has appeared for this long. It is chosen."""
_WITH_FRAMES = messages.ODOMETRY, messages.TF, messages.TRANSFORM
"""The types of odometry that give one frame's pose in another."""


class RosLink(Device):
    """Opening it waits for the topics and their first messages, which complete the rig."""

    latency_s = 0.3  # A spinning laser stamps a scan a whole turn before it sends it.
    takes_maps = True

    def __init__(
        self, name: str, config: Ros2Config, declared: SensorTables, clock: DeviceClock
    ) -> None:
        self._config, self._node = config, Node("driftlab")
        self._survey, self._key = Survey(ros1=False), f"source.{name}.topics"
        self._unreadable: dict[str, str] = {}  # These topics have a type that is not installed.
        self._subscriptions: dict[str, Any] = {}
        self._counts: Counter[str] = Counter()
        self._commands: tuple[str, Any] | None = None
        self._odometry_topic: str | None = None
        self._clock = clock
        self._output: RosOutput | None = None
        self._initial_pose_topic = self._odometer = self._body_frame = self._odometry_frame = ""
        self._mount = Pose()
        try:
            self._topic_map = self._discover(name, declared)
            self._warn(name)
            tables, feeds = infer_sensors(self._topic_map, name)
            super().__init__(name, tables, config.patience_s)
            self._decoder = Decoder(name, self.tables, feeds, self._survey, clock, self._key)
            for topic in self._subscriptions.keys() - self._decoder.topics:
                self._node.unsubscribe(self._subscriptions.pop(topic))
        except BaseException:
            self._node.close()
            raise

    def listen(self, deliver: Deliver, stopping: threading.Event) -> None:
        self._node.receive(0)  # What came while the run was set up is stale.
        while not stopping.is_set():
            received, arrival = self._node.receive(0.05), host_time()
            for _, content in (pair for pair in received if pair[0] == self._initial_pose_topic):
                self._obey(content, deliver)
            received = [pair for pair in received if pair[0] != self._initial_pose_topic]
            # The topics are read in turn, so after a delay a slow one overtakes a fast one.
            types = self._survey.types
            received.sort(key=lambda pair: messages.peek_stamp(pair[1], types[pair[0]]))
            for topic, content in received:
                self._counts[topic] += 1
                for reading in self._decoder.decode(topic, content, arrival):
                    deliver(reading)

    def prepare_to_drive(self) -> None:
        """Newer robots take stamped twists; the subscriber says which."""
        topic, awaited = self._config.cmd_vel, self._node.awaited(self._config.cmd_vel)
        if not awaited:
            log.warning(f"{self.name}: nobody listens to {topic}; check {self.name}.cmd_vel")
        is_stamped = messages.TWIST_STAMPED in awaited and messages.TWIST not in awaited
        kind = messages.TWIST_STAMPED if is_stamped else messages.TWIST
        odometers = (s for s, table in self.tables.items() if table["kind"] == "odometry")
        if stream := self._topic_map.streams.get(next(odometers, "")):
            self._odometry_topic = stream.topic
        self._commands = kind, self._node.publisher(topic, kind)

    def send(self, twist: Twist, timeout_s: float) -> bool:
        assert self._commands
        (kind, publisher), message = self._commands, twist_message(twist)
        if kind == messages.TWIST_STAMPED:
            # A base drops what is stale by its own clock, which its odometry shows.
            now = self._node.now(self._odometry_topic)
            message = messages.build(kind, messages.header(now, BODY_FRAME), message)
        publisher.publish(messages.serialize(message))
        return bool(publisher.get_subscription_count())

    @property
    def takes_poses(self) -> bool:
        return True

    def prepare_to_publish(self, estimator: str, rig: Rig) -> None:
        config, self._body_frame = self._config.publish, body_frame(self._topic_map)[0]
        if odometers := rig.of_type(Odometer):
            self._odometer, odometer = next(iter(odometers.items()))
            self._mount = odometer.mount.pose
        for key, topic in ("map", config.map), ("odometry", config.odometry):
            if topic in self._survey.types:
                log.warning(
                    f"{self.name}: another node publishes {topic} too; stop it, or change "
                    f"{self.name}.publish.{key}"
                )
        stream, tree = self._topic_map.streams.get(self._odometer), self._topic_map.tree
        self._odometry_frame = stream.parent if stream and stream.type in _WITH_FRAMES else ""
        below_map = self._odometry_frame or self._body_frame
        if config.tf and (below_map == config.map_frame or tree.ancestors(below_map)[1:]):
            log.warning(
                f"{self.name}: {config.tf} is not published, since another node places the frame "
                f"{below_map!r}; stop that localizer, or choose the odometry that tf carries"
            )
            config = config.model_copy(update={"tf": ""})
        self._output = RosOutput(self.name, self._node, config, estimator, self._body_frame)
        if config.initial_pose:
            self._node.subscribe(config.initial_pose, messages.POSE_WITH_COVARIANCE)
            self._initial_pose_topic = config.initial_pose

    def send_pose(self, report: PoseReport) -> None:
        assert self._output
        self._output.send_pose(report, report.time - self._clock.lead, self._attachment(report))

    def send_map(self, grid: OccupancyMap) -> None:
        assert self._output
        self._output.send_map(grid)

    def _attachment(self, report: PoseReport) -> Attachment | None:
        """By REP 105 the map leads to the odometry's frame; if there is none, to the body."""
        if not self._odometry_frame:
            return Attachment(self._body_frame, Pose())
        stated = self._decoder.odometer_pose(self._odometer)
        if stated is None or report.velocity is None:  # The odometry's pose now is not known.
            return None
        return Attachment(self._odometry_frame, stated.compose(self._mount.inverse()))

    def _obey(self, content: bytes, deliver: Deliver) -> None:
        try:
            given = initial_pose(content, self._config.publish.map_frame)
        except ValueError as error:
            log.warning(f"{self.name}: a pose on {self._initial_pose_topic} {error}; it is skipped")
        else:
            deliver(given)

    def why_silent(self) -> str:
        return (
            f"nothing comes on {', '.join(self._decoder.topics)}; check the robot and its network"
        )

    def close(self) -> None:
        if self._commands:
            from rclpy.duration import Duration

            # The last command is the stop, so wait until it has arrived.
            with contextlib.suppress(Exception):
                self._commands[1].wait_for_all_acked(Duration(seconds=0.5))
        self._node.close()

    def channels(self) -> list[Channel]:
        counts = {topic: self._counts[topic] for topic in self._decoder.topics}
        return self._channels(self._topic_map, counts)

    def notes(self) -> list[str]:
        return self._decoder.notes()

    def _channels(self, topic_map: TopicMap, counts: dict[str, int]) -> list[Channel]:
        unreadable = [
            Channel(topic, kind, None, None, f"needs the package {kind.partition('/')[0]}")
            for topic, kind in self._unreadable.items()
        ]
        return sorted(topic_map.channels(counts) + unreadable, key=lambda channel: channel.name)

    def _discover(self, name: str, declared: SensorTables) -> TopicMap:
        """Which stream suits a sensor depends on its messages, so the choice is made over again."""
        choices, patience = self._config.topics, self._config.patience_s
        is_chosen = bool(declared) and declared.keys() <= choices.keys()
        began = changed = subscribed = time.monotonic()
        while True:
            self._look(0.1)
            now = time.monotonic()
            if self._has_new_topics():
                changed = now
            topic_map = TopicMap(self._survey, declared, choices, name, self._key)
            needed = [stream for stream, _ in topic_map.in_use()] + [*topic_map.lenses.values()]
            # Listening to a command would make it seem that a base does.
            topics = {topic for topic in self._survey.small_topics() if not is_command(topic)}
            for topic in (topics | topic_map.topics_to_survey()) - self._subscriptions.keys():
                self._subscriptions[topic] = self._node.subscribe(topic, self._survey.types[topic])
                subscribed = min(now, began + patience)
            is_late, waited = now - began > patience, now - subscribed
            if topic_map.tables and not topic_map.lacking:
                is_settled = is_late or now - changed > _SETTLED_S / (4 if is_chosen else 1)
                fewest = min(len(stream.samples) for stream in needed)
                has_samples = waited > _SETTLED_S / 2 and fewest >= (
                    1 if waited > _SETTLED_S else 3
                )
                if is_settled and (has_samples or waited > patience):
                    return topic_map
            elif is_late:
                problem = next(iter(topic_map.lacking), "no sensor's topic is published")
                raise DeviceError(
                    f"{name}: {problem}; start the robot, and check ROS_DOMAIN_ID"
                    + why_unused(self._channels(topic_map, {}))
                )

    def _look(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            for topic, content in self._node.receive(seconds / 2):
                self._survey.add(topic, content, time.time())

    def _has_new_topics(self) -> bool:
        types, unreadable = self._survey.types, self._unreadable
        new = {t: k for t, k in self._node.offered().items() if t not in (*types, *unreadable)}
        for topic, kind in new.items():
            is_missing = kind in messages.READ and not is_installed(kind)
            (unreadable if is_missing else types)[topic] = kind
        return bool(new)

    def _warn(self, name: str) -> None:
        streams = [stream for stream, _ in self._topic_map.in_use()]
        silent = [stream.topic for stream in streams if not stream.samples]
        if len(silent) == len(streams):
            raise DeviceError(f"{name}: nothing comes on {', '.join(silent)}; start its driver")
        if silent:
            log.warning(f"{name}: nothing has come on {', '.join(silent)} yet")
        if messages.TF in self._unreadable.values():
            log.warning(f"{name}: tf is not read, for lack of tf2_msgs; give the mounts in the rig")
        self._topic_map.warn_of_guesses()
