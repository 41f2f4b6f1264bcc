"""What one estimator said during a run."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats
from driftcore.geometry.geodesy import Datum
from driftcore.geometry.trajectory import Trajectory, yaw_to_quaternion
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Estimate, Smoothed
from driftcore.sensors import CameraState, Sensor
from driftlab.evaluation.framing import Placement
from driftlab.evaluation.innovations import InnovationSeries


@dataclass(frozen=True, eq=False)
class Track:
    """The estimates of one estimator, with a row for each distinct stamp that it consumed."""

    times: Floats
    """(n,) The stamps, in seconds on the source's clock."""
    poses: Floats | None
    """(n, 3) The x, y and yaw, or `None` if only attitude is estimated. An unknown yaw is NaN."""
    covariances: Floats | None
    """(n, 3, 3) The poses' covariances, with NaN where there was none; `None` if there never
    was."""
    quaternions: Floats | None
    """(n, 4) The x, y, z and w of the attitude, if that is estimated in space."""
    attitude_covariances: Floats | None
    """(n, 3, 3) The covariances of the attitude, about the world's axes."""
    health: NDArray[np.str_]
    """(n,) The `Health` at each stamp, as text."""
    step_ms: Floats
    """The computing time in milliseconds from each scan, frame or set of sightings to the next."""
    final: Estimate | None
    """The last estimate, with all its parts."""
    error: str | None = None
    """Why the estimator stopped early, if it did."""
    camera_changes: tuple[tuple[float, str, CameraState], ...] = ()
    """The time, the camera's name and the new state, for each change of a fixed camera's state."""
    innovations: dict[str, InnovationSeries] = field(default_factory=dict)
    """By sensor."""
    sensors: dict[str, Sensor] = field(default_factory=dict)
    """The sensors of the rig that the estimator used, by name."""
    notes: tuple[str, ...] = ()
    """What it had to tell its user."""
    smoothed: Smoothed | None = None
    """The path at `times` and the map, given all the readings, if the estimator has a smoother."""
    heights: Floats | None = None
    """(n,) z, of another tool's path in space. Without it, a path is scored from above."""
    placement: Placement | None = None
    """How it was laid on the truth, once it is scored."""
    smoothed_placement: Placement | None = None

    def __repr__(self) -> str:
        span = f", {self.times[-1] - self.times[0]:.1f} s" if len(self.times) else ""
        return f"<Track of {len(self.times)} stamps{span}{', failed' * bool(self.error)}>"

    @property
    def datum(self) -> Datum | None:
        """Where on Earth the estimator's frame is, by its last estimate."""
        return self.final.datum if self.final else None

    @property
    def learned(self) -> dict[str, Parameter]:
        """The final values of the learned biases, scales, mounts and noise levels, by name."""
        return dict(self.final.diagnostics.states) if self.final and self.final.diagnostics else {}

    @property
    def trajectory(self) -> Trajectory:
        """The poses as a trajectory in space, which can be interpolated."""
        poses = np.zeros((len(self.times), 3)) if self.poses is None else self.poses
        planar = Trajectory.planar(self.times, poses)
        places = planar.positions if self.heights is None else np.c_[poses[:, :2], self.heights]
        if np.isnan(poses[:, 2]).any():
            return Trajectory.of_positions(self.times, places)
        turns = planar.quaternions if self.quaternions is None else self.quaternions
        return Trajectory(self.times, places, turns)


def in_hindsight(track: Track) -> Track:
    """The track with each part that its smoother gave in place of the causal one."""
    smoothed = track.smoothed
    if smoothed is None or track.final is None or track.poses is None:
        return track
    final = replace(
        track.final,
        landmarks=smoothed.landmarks or track.final.landmarks,
        scans=smoothed.scans or track.final.scans,
        cameras=smoothed.cameras or track.final.cameras,
        graph=smoothed.graph or track.final.graph,
    )
    quaternions = track.quaternions
    if quaternions is not None:  # The smoother is planar, so the tilt stays the filter's.
        from scipy.spatial.transform import Rotation

        turns = Rotation.from_quat(yaw_to_quaternion(smoothed.poses[:, 2] - track.poses[:, 2]))
        quaternions = (turns * Rotation.from_quat(quaternions)).as_quat()
    poses, covariances = smoothed.poses, smoothed.covariances
    track = replace(track, placement=track.smoothed_placement)
    return replace(
        track, poses=poses, covariances=covariances, quaternions=quaternions, final=final
    )
