"""The prior: what is known of the start and the map before the run."""

from dataclasses import dataclass, field

import numpy as np

from driftcore.arrays import Floats, frozen
from driftcore.geometry.planar import Pose
from driftcore.interfaces.estimate import Attitude, Landmarks
from driftcore.interfaces.maps import LineMap, OccupancyMap
from driftcore.sensors import Cameras


@dataclass(frozen=True, eq=False)
class Prior:
    """What an estimator is told before the run: the initial belief, and any known map."""

    start: Pose | None = None
    """Where the robot starts. Without it, a method that builds its own map starts at the origin."""
    start_covariance: Floats = field(default_factory=lambda: frozen(np.eye(3) * 1e-8))
    """(3, 3) The covariance of the start's x, y and yaw. By default it is almost zero."""
    landmarks: Landmarks | None = None
    """The landmarks and beacons whose positions are roughly or exactly known."""
    lines: LineMap | None = None
    """A map of painted lines."""
    occupancy: OccupancyMap | None = None
    """A map of walls and obstacles."""
    start_time: float | None = None
    """The time at which the robot is at `start`. By default it is that of the first reading."""
    cameras: Cameras | None = None
    """Guesses of where fixed cameras hang, or an earlier calibration."""
    attitude: Attitude | None = None
    """The attitude in space at the start."""

    @property
    def fixes_frame(self) -> bool:
        """Whether estimates come out in the world's frame, and not just relative to the start."""
        parts = self.start, self.landmarks, self.lines, self.occupancy
        has_cameras = self.cameras is not None and bool(self.cameras.calibrated)
        return has_cameras or any(part is not None for part in parts)
