"""The tf tree, with the first transform that was sent for each frame."""

from typing import Any

import numpy as np

from driftcore.arrays import Floats
from hardware.ros.messages import xyz, xyzw


class TfTree:
    """A leading slash, which ROS 1 allowed, is no part of a frame's name."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Any]] = {}

    def __contains__(self, frame: str) -> bool:
        return frame in self._parents or any(frame == up for up, _ in self._parents.values())

    def add(self, message: Any) -> None:
        for link in message.transforms:
            numbers = np.array([*xyz(link.transform.translation), *xyzw(link.transform.rotation)])
            if np.all(np.abs(numbers) < 1e9) and np.linalg.norm(numbers[3:]) > 0.5:
                parent = link.header.frame_id.lstrip("/")
                self._parents.setdefault(link.child_frame_id.lstrip("/"), (parent, numbers))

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

        frame = frame.lstrip("/")
        poses = {frame: np.eye(4)}
        while frame in self._parents and self._parents[frame][0] not in poses:
            parent, numbers = self._parents[frame]
            link = np.eye(4)
            link[:3, :3], link[:3, 3] = Rotation.from_quat(numbers[3:]).as_matrix(), numbers[:3]
            poses[parent], frame = link @ poses[frame], parent
        return poses
