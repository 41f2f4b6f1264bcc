"""The cameras' poses, covariances and states, as an estimate gives them."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import block_diag

from driftcore.sensors import Cameras, CameraState
from estimators.frontends.cameras.camera_tracker import CameraTracker
from estimators.frontends.cameras.diagnosis import SURE_ODDS
from estimators.frontends.cameras.resection import tilt_sigma
from estimators.frontends.cameras.smoother import Smoother


def report_cameras(
    trackers: Iterable[CameraTracker],
    smoother: Smoother,
    given: Cameras,
    calibrated_sigma: float | None,
) -> Cameras:
    """A camera that the smoother has not surely placed is reported as it was `given`. With no
    `calibrated_sigma`, all are."""
    states, own, covariance = {}, {}, smoother.covariance
    for tracker in trackers:
        state = given.states.get(tracker.name, CameraState.UNCALIBRATED)
        if tracker.odds <= SURE_ODDS:
            state = CameraState.UNCALIBRATED
        elif calibrated_sigma and smoother.is_placed[tracker.index]:
            own[tracker.name], span = tracker.index, smoother.state.spans[tracker.index]
            is_sure = tilt_sigma(covariance[span, span]) < calibrated_sigma
            state = CameraState.CALIBRATED if is_sure else CameraState.UNCALIBRATED
        states[tracker.name] = CameraState.MOVED if tracker.has_moved else state
    kept = given.only([name for name in given.poses if name in states and name not in own])
    columns = smoother.state.columns(*own.values())
    return Cameras(
        states,
        {name: smoother.camera(index) for name, index in own.items()} | kept.poses,
        block_diag(covariance[np.ix_(columns, columns)], kept.joint_covariance),
    )
