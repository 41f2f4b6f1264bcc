"""A live device that reads a robot's ROS 2 topics and publishes its drive commands."""

import contextlib
import threading
import time
from collections import Counter, defaultdict
from typing import Any

from driftcore.errors import DeviceError, log
from driftcore.geometry.planar import Twist
from driftcore.interfaces.source import Channel
from driftcore.sensors.rig import SensorTables
from hardware.clock import DeviceClock
from hardware.live.device import Deliver, Device, host_time
from hardware.rigs.device_configs import Ros2Config
from hardware.ros import messages
from hardware.ros.decoding import Decoder
from hardware.ros.encoding import BODY_FRAME, twist_message
from hardware.ros.node import Node, is_installed
from hardware.ros.rig_inference import SAMPLES, infer_sensors
from hardware.ros.sweeps import lag_of
from hardware.ros.tf_tree import TfTree
from hardware.ros.topics import TopicMap
from hardware.true_poses import TRUTH

_SETTLED_S = 1.0
"""Discovery is taken to be over once no topic has appeared for this long. It is chosen."""


class RosLink(Device):
    """Opening it waits for the topics and their first messages, which complete the rig."""

    latency_s = 0.3  # A spinning laser stamps a scan a whole turn before it sends it.

    def __init__(
        self, name: str, config: Ros2Config, declared: SensorTables, clock: DeviceClock
    ) -> None:
        self._config, self._node = config, Node("driftlab")
        self._offered: dict[str, str] = {}
        self._samples: dict[str, list[Any]] = defaultdict(list)
        self._lags: dict[str, list[float]] = defaultdict(list)
        self._frames = TfTree()
        self._counts: Counter[str] = Counter()
        self._commands: tuple[str, Any] | None = None
        try:
            topic_map = self._discover(name, declared)
            super().__init__(name, self._infer_sensors(name, topic_map), config.patience_s)
        except BaseException:
            self._node.close()
            raise
        self._topics = {s: t for s, t in topic_map.topics.items() if s in (*self.tables, TRUTH)}
        self._decoder = Decoder(name, self.tables, clock, ros1=False)

    def listen(self, deliver: Deliver, stopping: threading.Event) -> None:
        self._node.receive(0)  # What came while the run was set up is stale.
        while not stopping.is_set():
            received, arrival = self._node.receive(0.05), host_time()
            # The topics are read in turn, so after a delay a slow one overtakes a fast one.
            for topic, content in sorted(received, key=lambda pair: messages.peek_stamp(pair[1])):
                self._counts[topic] += 1
                for sensor in (sensor for sensor, used in self._topics.items() if used == topic):
                    kind = self._offered[topic]
                    if reading := self._decoder.decode(sensor, kind, content, arrival):
                        deliver(reading)

    def prepare_to_drive(self) -> None:
        """Newer robots take stamped twists; the subscriber says which."""
        topic, awaited = self._config.cmd_vel, self._node.awaited(self._config.cmd_vel)
        if not awaited:
            log.warning(f"{self.name}: nobody listens to {topic}; check {self.name}.cmd_vel")
        is_stamped = messages.TWIST_STAMPED in awaited and messages.TWIST not in awaited
        kind = messages.TWIST_STAMPED if is_stamped else messages.TWIST
        self._commands = kind, self._node.publisher(topic, kind)

    def send(self, twist: Twist, timeout_s: float) -> bool:
        assert self._commands
        (kind, publisher), message = self._commands, twist_message(twist)
        if kind == messages.TWIST_STAMPED:
            # A base drops what is stale by its own clock, and takes a zero stamp as the present.
            message = messages.build(kind, messages.header(0.0, BODY_FRAME), message)
        publisher.publish(messages.serialize(message))
        return bool(publisher.get_subscription_count())

    def why_silent(self) -> str:
        return (
            f"nothing comes on {', '.join(self._topics.values())}; check the robot and its network"
        )

    def close(self) -> None:
        if self._commands:
            from rclpy.duration import Duration

            # The last command is the stop, so wait until it has arrived.
            with contextlib.suppress(Exception):
                self._commands[1].wait_for_all_acked(Duration(seconds=0.5))
        self._node.close()

    def channels(self) -> list[Channel]:
        uses = {topic: sensor for sensor, topic in self._topics.items()}
        return [
            Channel(topic, kind, self._counts[topic] if topic in uses else None, uses.get(topic))
            for topic, kind in sorted(self._offered.items())
        ]

    def notes(self) -> list[str]:
        return self._decoder.notes()

    def _discover(self, name: str, declared: SensorTables) -> TopicMap:
        began = changed = time.monotonic()
        while True:
            self._node.receive(0.05)
            now, offered = time.monotonic(), self._node.offered()
            if offered != self._offered:
                self._offered, changed = offered, now
            topic_map = TopicMap(
                offered, declared, self._config.topics, name, f"source.{name}.topics"
            )
            is_whole = bool(topic_map.tables) and not topic_map.lacking
            is_chosen = bool(declared) and declared.keys() <= self._config.topics.keys()
            is_late = now - began > self._config.patience_s
            if is_whole and (is_late or now - changed > _SETTLED_S / (4 if is_chosen else 1)):
                topic_map.warn_of_ambiguities()
                return topic_map
            if is_late:
                problem = next(iter(topic_map.lacking), "no sensor's topic is published")
                raise DeviceError(f"{name}: {problem}; start the robot, and check ROS_DOMAIN_ID")

    def _infer_sensors(self, name: str, topic_map: TopicMap) -> SensorTables:
        for topic in set(topic_map.topics.values()):
            self._node.subscribe(topic, self._offered[topic])
        mounts = [topic for topic, kind in self._offered.items() if kind == messages.TF]
        if mounts and not is_installed(messages.TF):
            log.warning(f"{name}: tf is not read, for lack of tf2_msgs; give the mounts in the rig")
            mounts = []
        helpers = [
            self._node.subscribe(topic, self._offered[topic])
            for topic in (*mounts, *topic_map.lens_topics())
        ]
        needed, began = [*topic_map.topics.values(), *topic_map.lens_topics()], time.monotonic()
        while (waited := time.monotonic() - began) < self._config.patience_s:
            for topic, content in self._node.receive(0.05):
                self._sample(topic, content)
            fewest = min(len(self._samples[topic]) for topic in needed)
            if waited > _SETTLED_S / 2 and fewest >= (1 if waited > _SETTLED_S else 3):
                break
        for helper in helpers:
            self._node.unsubscribe(helper)
        silent = [topic for topic in topic_map.topics.values() if not self._samples[topic]]
        if len(silent) == len(topic_map.topics):
            raise DeviceError(f"{name}: nothing comes on {', '.join(silent)}; start its driver")
        if silent:
            log.warning(f"{name}: nothing has come on {', '.join(silent)} yet")
        return infer_sensors(topic_map, self._samples, self._frames, self._lags, name)

    def _sample(self, topic: str, content: bytes) -> None:
        with contextlib.suppress(ValueError):
            if self._offered[topic] == messages.TF:
                self._frames.add(messages.deserialize(content, messages.TF))
            elif len(self._samples[topic]) < SAMPLES:
                self._samples[topic].append(messages.deserialize(content, self._offered[topic]))
                self._lags[topic].append(lag_of(self._samples[topic][-1], time.time()))
