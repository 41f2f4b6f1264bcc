"""A ROS 2 node that passes messages as bytes, so that bags and topics share one codec."""

import contextlib
import importlib
import os
import sys
from collections.abc import Iterator
from typing import Any

from driftcore.errors import DeviceError, InputError
from hardware.clock import RemoteClock
from hardware.ros import messages

_DEPTH, _MOST_AT_ONCE = 200, 2000
"""A topic's queue depth, and the most messages that are taken in one call. Both are chosen."""
_FROM_BASES = messages.ODOMETRY, messages.JOINT_STATE, messages.TWIST_STAMPED, messages.TF
"""The types in which a base reports its motion, stamped by the clock that judges our commands."""
_HOW_TO_INSTALL = (
    f"source a ROS setup that is built for Python {sys.version_info[0]}.{sys.version_info[1]}, "
    "or pip install '.[ros2]' for the wheels of Kilted"
)


class Node:
    """It has a context of its own and no signal handlers, so it can still publish after Ctrl-C."""

    def __init__(self, name: str) -> None:
        try:
            import rclpy
            from rclpy.executors import SingleThreadedExecutor
        except ImportError as error:
            cause = str(error).partition("\n")[0][:160]
            raise DeviceError(f"ROS 2 needs rclpy ({cause}); {_HOW_TO_INSTALL}") from None
        try:
            self._context = rclpy.Context()
            self._context.init(args=[])
            self._node = rclpy.create_node(
                f"{name}_{os.getpid()}",
                context=self._context,
                enable_rosout=False,
                start_parameter_services=False,
            )
        except Exception as error:  # The errors of rclpy have no public base class.
            cause = str(error).partition("\n")[0][:160]
            raise DeviceError(f"ROS 2 cannot start ({cause}); check the ROS_* variables") from None
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self._node)
        self._received: list[tuple[str, bytes]] = []
        self._clocks: dict[str, RemoteClock] = {}

    def now(self, topic: str | None = None) -> float:
        """The node's time; or that of a subscribed topic's stamps, if they are on another clock."""
        own = self._node.get_clock().now().nanoseconds / 1e9
        return self._clocks[topic].present(own) if topic in self._clocks else own

    def offered(self) -> dict[str, str]:
        """The types of the topics that somebody publishes."""
        return {
            topic: publishers[0].topic_type
            for topic, _ in self._node.get_topic_names_and_types()
            if (publishers := self._node.get_publishers_info_by_topic(topic))
        }

    def awaited(self, topic: str) -> list[str]:
        """The types that the subscribers of `topic` expect."""
        with _named(topic):
            return [info.topic_type for info in self._node.get_subscriptions_info_by_topic(topic)]

    def subscribe(self, topic: str, message_type: str) -> Any:
        """With the strongest service that every publisher offers: a stronger one gets nothing."""
        from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

        with _named(topic):
            offers = [info.qos_profile for info in self._node.get_publishers_info_by_topic(topic)]
        service = _service(
            is_reliable=all(o.reliability == ReliabilityPolicy.RELIABLE for o in offers),
            is_latched=message_type in (messages.TF, messages.CAMERA_INFO)
            and all(o.durability == DurabilityPolicy.TRANSIENT_LOCAL for o in offers),
            depth=5 if "Image" in message_type else _DEPTH,
        )

        clock = self._clocks[topic] = RemoteClock()

        def take(content: bytes) -> None:
            if message_type in _FROM_BASES:
                seconds, nanoseconds = messages.peek_stamp(content, message_type)
                clock.hear(seconds + nanoseconds / 1e9, self.now())
            self._received.append((topic, content))

        return self._node.create_subscription(_class(message_type), topic, take, service, raw=True)

    def unsubscribe(self, subscription: Any) -> None:
        self._node.destroy_subscription(subscription)

    def publisher(self, topic: str, message_type: str, *, is_latched: bool = False) -> Any:
        """Its `publish` takes bytes."""
        depth = 1 if is_latched or "Twist" in message_type else _DEPTH
        service = _service(is_reliable=True, is_latched=is_latched, depth=depth)
        with _named(topic):
            return self._node.create_publisher(_class(message_type), topic, service)

    def receive(self, seconds: float) -> list[tuple[str, bytes]]:
        """The topic and bytes of every message that is waiting, or that comes within so long."""
        self._executor.spin_once(seconds)
        idle_turns = 0
        # One turn of the executor may deliver no message, though more are waiting.
        while idle_turns < 2 and len(self._received) < _MOST_AT_ONCE:
            count = len(self._received)
            self._executor.spin_once(0)
            idle_turns = 0 if len(self._received) > count else idle_turns + 1
        received, self._received = self._received, []
        return received

    def close(self) -> None:
        if self._context.ok():
            self._executor.shutdown(0)
            self._node.destroy_node()
            self._context.try_shutdown()


def is_installed(message_type: str) -> bool:
    try:
        return bool(_class(message_type))
    except DeviceError:
        return False


def _class(message_type: str) -> Any:
    package, _, name = message_type.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), name)
    except ImportError:
        raise DeviceError(f"ROS 2 lacks {package}; {_HOW_TO_INSTALL}") from None


def _service(*, is_reliable: bool, is_latched: bool, depth: int) -> Any:
    from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

    return QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if is_reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if is_latched else DurabilityPolicy.VOLATILE,
    )


@contextlib.contextmanager
def _named(topic: str) -> Iterator[None]:
    from rclpy.exceptions import NameValidationException

    try:
        yield
    except NameValidationException:
        raise InputError(f"{topic!r} is not a name for a ROS topic; correct it") from None
