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
    start: Pose | None = None
    """Where the robot starts. Without it, a method that builds its own map starts at the origin."""
    start_covariance: Floats = field(default_factory=lambda: frozen(np.eye(3) * 1e-8))
    """(3, 3) over x, y and yaw."""
    landmarks: Landmarks | None = None
    """Landmarks whose places are roughly or exactly known."""
    lines: LineMap | None = None
    occupancy: OccupancyMap | None = None
    start_time: float | None = None
    """When the robot is at the start; by default at the first reading."""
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
