"""Pose errors and NEES of fixed cameras, and notes on their calibration states."""

import math
from collections.abc import Mapping

import numpy as np

from driftcore.geometry.planar import Pose
from driftcore.sensors import CameraPose, Cameras, CameraState
from driftlab.evaluation.track import Track


def camera_metrics(
    cameras: Cameras, truth: Mapping[str, CameraPose], frame: Pose
) -> dict[str, float]:
    """Means over the calibrated cameras. `frame` is the estimator's in the truth's."""
    metrics: dict[str, float] = {"cameras_calibrated": len(cameras.calibrated)}
    if names := [name for name in cameras.calibrated if name in truth]:
        errors = np.array(
            [cameras.poses[n].offset_to(truth[n].moved_by(frame.inverse())) for n in names]
        )
        metres, radians = np.linalg.norm(errors.reshape(-1, 2, 3), axis=2).mean(axis=0)
        metrics["camera_position_error_m"] = metres
        metrics["camera_angle_error_deg"] = math.degrees(radians)
        covariances = np.array([cameras.covariance(name) for name in names])
        if np.isfinite(covariances).all() and np.linalg.eigvalsh(covariances).min() > 1e-16:
            weighed = np.linalg.solve(covariances, errors[:, :, None])[:, :, 0]
            metrics["camera_nees"] = float(np.mean(errors * weighed))
    return metrics


def camera_notes(track: Track) -> list[str]:
    if track.final is None or track.final.cameras is None:
        return []
    notes = [
        f"{name!r} was found to have moved, at {time:.1f} s"
        for time, name, state in track.camera_changes
        if state == CameraState.MOVED
    ]
    cameras = track.final.cameras
    if waiting := [repr(name) for name in cameras.states if name not in cameras.calibrated]:
        notes.append(f"not calibrated: {', '.join(waiting)}; drive curves in view of each")
    return notes
