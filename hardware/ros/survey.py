"""What a bag or a robot offers: its streams, their first messages, and its tf tree."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from hardware.ros import messages
from hardware.ros.messages import Frames
from hardware.ros.sweeps import lag_of
from hardware.ros.tf_tree import TfTree

SAMPLES = 10
"""The first messages of each stream that are looked at. The number is chosen."""
_MOST_STREAMS = 200
"""Of one topic. It is chosen to be above the links of a robot, for drivers that number frames."""


@dataclass(eq=False)
class Stream:
    """The messages of one topic that name the same frames. Each link of tf is a stream."""

    topic: str
    type: str
    frames: Frames | None = None
    """None until a message has come."""
    is_alone: bool = True
    """Whether it is all that its topic has."""
    samples: list[Any] = field(default_factory=list)
    lags: list[float] = field(default_factory=list)
    """For each sample, the time of arrival less the stamp."""
    travels: bool = False
    """For a link of tf, whether its translation changes, as that of a turning joint does not."""

    @property
    def frame(self) -> str:
        return self.frames.own if self.frames else ""

    @property
    def parent(self) -> str:
        return self.frames.parent if self.frames else ""

    @property
    def name(self) -> str:
        """As a user chooses it."""
        return self.topic if self.is_alone or not self.frames else self.frames.on(self.topic)

    def is_called(self, choice: str) -> bool:
        topic, has_frame, frame = choice.partition("@")
        is_ours = not has_frame or (self.frames and frame in (self.frame, str(self.frames)))
        return topic.lstrip("/") == self.topic.lstrip("/") and bool(is_ours)


class Survey:
    def __init__(self, *, ros1: bool) -> None:
        self.ros1 = ros1
        self.types: dict[str, str] = {}
        """Of the topics that are offered."""
        self._streams: dict[str, dict[Frames, Stream]] = defaultdict(dict)
        self._links: dict[str, dict[str, Any]] = defaultdict(dict)  # By tf topic and child frame.

    def streams(self) -> Iterator[Stream]:
        """A topic of which nothing was seen counts as one."""
        for topic, kind in sorted(self.types.items()):
            if not messages.is_static_tf(topic, kind):
                seen = self._streams[topic]
                yield from [seen[key] for key in sorted(seen)] or [Stream(topic, kind)]

    def small_topics(self) -> set[str]:
        """Those of a type that is read, and that costs little to look at."""
        cheap = messages.READ - {*messages.BULKY, messages.TWIST}
        return {topic for topic, kind in self.types.items() if kind in cheap}

    def count(self, topic: str) -> int:
        """Of its samples."""
        return sum(len(stream.samples) for stream in self._streams[topic].values())

    def forget(self, topic: str) -> None:
        self._streams[topic].clear()

    def add(self, topic: str, content: bytes, arrival: float) -> None:
        """A message that makes no sense is passed over here, and told of when it is played."""
        kind = self.types[topic]
        with contextlib.suppress(ValueError):
            if kind == messages.TF:
                for link in messages.deserialize(content, kind, ros1=self.ros1).transforms:
                    self._add_link(topic, link, arrival)
                return
            frames = messages.peek_frames(content, kind, ros1=self.ros1)
            known = self._streams[topic].get(frames)
            if known is None or len(known.samples) < SAMPLES:
                message = messages.deserialize(content, kind, ros1=self.ros1)
                self._sample(topic, frames, message, arrival)

    def tree(self, near: str = "") -> TfTree:
        """Static links hold over the others, and those in the namespace of `near` over all.

        Robots that share a bag may each have their own tf topics, with the same frames.
        """

        def precedence(topic: str) -> tuple[bool, bool, int, str]:
            is_static = messages.is_static_tf(topic, messages.TF)
            return near.startswith(namespace(topic)), is_static, len(topic), topic

        topics = sorted(self._links, key=precedence)
        return TfTree(link for topic in topics for link in self._links[topic].values())

    def _add_link(self, topic: str, link: Any, arrival: float) -> None:
        """As in tf2 the last static transform holds. One that moves is taken as it first stands."""
        if not TfTree.is_sound(link):
            return
        frames = messages.frames_of_link(link)
        if messages.is_static_tf(topic, messages.TF):
            self._links[topic][frames.own] = link
            return
        self._links[topic].setdefault(frames.own, link)
        if stream := self._sample(topic, frames, link, arrival):
            first, now = (messages.xyz(m.transform.translation) for m in (stream.samples[0], link))
            stream.travels |= first[:2] != now[:2]

    def _sample(self, topic: str, frames: Frames, message: Any, arrival: float) -> Stream | None:
        streams, kind = self._streams[topic], self.types[topic]
        if frames not in streams and len(streams) < _MOST_STREAMS:
            streams[frames] = Stream(topic, kind, frames)
            for each in streams.values():
                each.is_alone = len(streams) == 1 and kind != messages.TF
        if (stream := streams.get(frames)) and len(stream.samples) < SAMPLES:
            stream.samples.append(message)
            stream.lags.append(lag_of(message, arrival))
        return stream


def namespace(topic: str) -> str:
    return topic.rpartition("/")[0] + "/"
