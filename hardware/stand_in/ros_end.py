"""The stand-in robot's end of a ROS 2 link, on standard topics."""

import contextlib
import math
from typing import Any

from driftcore.geometry.planar import Twist
from driftcore.sensors import Reading
from driftcore.sensors.rig import Rig
from hardware.rigs.device_configs import PublishConfig
from hardware.ros import messages
from hardware.ros.encoding import Encoder
from hardware.ros.node import Node, is_installed
from hardware.stand_in.ends import DriveCommand
from hardware.true_poses import TRUTH, TruePose

# Topics of its own, so that a real robot on the same network never takes its commands or poses.
_NAMESPACE = "/stand_in"


class RosEnd:
    def __init__(self, rig: Rig, timeout_s: float) -> None:
        self._rig, self._timeout_s = rig, timeout_s
        self._node, self._encoder = Node("driftlab_stand_in"), Encoder(rig)
        kinds = {name: sensor.sends for name, sensor in rig.sensors.items()} | {TRUTH: TruePose}
        self._topics = {name: _NAMESPACE + self._encoder.topic(name) for name in kinds}
        self._publishers = {
            name: self._node.publisher(self._topics[name], messages.carriers(kind)[0])
            for name, kind in kinds.items()
        }
        for topic, message in self._encoder.latched(0.0).items():
            if is_installed(kind := message.__msgtype__):
                publisher = self._node.publisher(_NAMESPACE + topic, kind, is_latched=True)
                publisher.publish(messages.serialize(message))
        self._node.subscribe(f"{_NAMESPACE}/cmd_vel", messages.TWIST)

    def device_table(self) -> dict[str, Any]:
        usual = PublishConfig().model_dump(exclude={"map_frame"})
        return {
            "kind": "ros2",
            "topics": self._topics,
            "cmd_vel": f"{_NAMESPACE}/cmd_vel",
            "publish": {key: _NAMESPACE + topic for key, topic in usual.items()},
        }

    def has_client(self) -> bool:
        return any(publisher.get_subscription_count() for publisher in self._publishers.values())

    def begin(self) -> None:
        self._encoder = Encoder(self._rig)

    def send(self, reading: Reading) -> None:
        self._publishers[reading.sensor].publish(messages.serialize(self._encoder.message(reading)))

    def receive(self, seconds: float) -> DriveCommand | None:
        command = None
        for _, content in self._node.receive(seconds):
            with contextlib.suppress(ValueError):
                message = messages.deserialize(content, messages.TWIST)
                twist = Twist(message.linear.x, message.linear.y, message.angular.z)
                command = (
                    DriveCommand(twist, self._timeout_s) if math.isfinite(sum(twist)) else command
                )
        return command

    def close(self) -> None:
        self._node.close()
