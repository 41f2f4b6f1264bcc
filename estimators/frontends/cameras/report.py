"""What the network tells of its cameras."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import block_diag

from driftcore.arrays import Floats
from driftcore.sensors import Cameras, CameraState
from estimators.frontends.cameras.inquiry import SURE_ODDS
from estimators.frontends.cameras.resection import tilt_sigma
from estimators.frontends.cameras.smoother import Smoother, camera_columns
from estimators.frontends.cameras.watch import Watch


def report_cameras(
    watches: Iterable[Watch],
    smoother: Smoother,
    covariance: Floats,
    given: Cameras,
    calibrated_sigma: float | None,
) -> Cameras:
    """A camera that the smoother has not surely placed is reported as it was `given`. With no
    `calibrated_sigma`, all are."""
    states, own = {}, {}
    for watch in watches:
        state = given.states.get(watch.name, CameraState.UNCALIBRATED)
        if watch.odds <= SURE_ODDS:
            state = CameraState.UNCALIBRATED
        elif calibrated_sigma and smoother.is_placed[watch.index]:
            own[watch.name], columns = watch.index, camera_columns(watch.index)
            is_sure = tilt_sigma(covariance[columns[:, None], columns]) < calibrated_sigma
            state = CameraState.CALIBRATED if is_sure else CameraState.UNCALIBRATED
        states[watch.name] = CameraState.MOVED if watch.has_moved else state
    kept = given.only([name for name in given.poses if name in states and name not in own])
    columns = camera_columns(np.array(list(own.values()), int)).ravel()
    return Cameras(
        states,
        {name: smoother.camera(index) for name, index in own.items()} | kept.poses,
        block_diag(covariance[np.ix_(columns, columns)], kept.joint_covariance),
    )
