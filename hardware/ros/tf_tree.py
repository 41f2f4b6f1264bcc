"""The tf tree, with one transform for each frame."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from driftcore.arrays import Floats
from hardware.ros.messages import frames_of_link, pose_numbers


class TfTree:
    """Of several links to one frame, the last holds."""

    def __init__(self, links: Iterable[Any]) -> None:
        self._parents: dict[str, tuple[str, Floats]] = {}
        for link in links:
            frames = frames_of_link(link)
            self._parents[frames.own] = frames.parent, np.array(pose_numbers(link))

    def __contains__(self, frame: str) -> bool:
        return frame in self._parents or any(frame == up for up, _ in self._parents.values())

    @staticmethod
    def is_sound(link: Any) -> bool:
        numbers = pose_numbers(link)
        return all(abs(number) < 1e9 for number in numbers) and math.hypot(*numbers[3:]) > 0.5

    def ancestors(self, frame: str) -> list[str]:
        """The frame itself, and those above it in their order."""
        chain = [frame]
        while chain[-1] in self._parents and self._parents[chain[-1]][0] not in chain:
            chain.append(self._parents[chain[-1]][0])
        return chain

    def pose_of(self, frame: str, within: str) -> Floats | None:
        """(4, 4) from `frame` to `within`; None if nothing joins them."""
        ours, theirs = self._ancestry(frame), self._ancestry(within)
        for ancestor, pose in ours.items():
            if ancestor in theirs:
                return np.asarray(np.linalg.solve(theirs[ancestor], pose), dtype=float)
        return None

    def _ancestry(self, frame: str) -> dict[str, Floats]:
        """The frame's pose in itself and in each frame above it."""
        from scipy.spatial.transform import Rotation

        poses = {frame: np.eye(4)}
        for child in self.ancestors(frame)[:-1]:
            parent, numbers = self._parents[child]
            link = np.eye(4)
            link[:3, :3], link[:3, 3] = Rotation.from_quat(numbers[3:]).as_matrix(), numbers[:3]
            poses[parent] = link @ poses[child]
        return poses
