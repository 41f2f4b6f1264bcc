"""The simulated runs behind Ji et al.'s experiments."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import DriftlabError
from driftcore.geometry.planar import fit_rigid
from driftcore.interfaces.estimate import Particles
from driftcore.sensors import Blobs, CameraPose, Cameras
from driftlab.running.api import prepare
from driftlab.running.loop import Loop

# The estimators that are compared.
PUBLISHED, BEST, LASER, ODOMETRY = "camera-network-paper", "camera-network", "mcl", "dead-reckoning"
# The paper's updates until the cameras converge.
PAPER_UPDATES = 40
# The seconds of a short run, chosen for the running time. It has just over the paper's updates.
SHORT_RUN_S = 10

# The scenario keys that add a laser and a map for `mcl`; the laser is our choice.
_WITH_LASER = {
    "prior.map": "world",
    "sensors.laser": {"rate_hz": 5, "beams": 181, "fov_deg": 180},
}
# The particles that a picture shows; chosen to keep the page small.
_SHOWN_PARTICLES = 400


class Trial(NamedTuple):
    camera_errors: Floats
    """(updates + 1, cameras, 3) in x, y (m) and yaw (rad). The first row is of the guesses."""
    times: Floats
    true_path: Floats
    paths: dict[str, Floats]
    """By estimator, (n, 2) positions at `times`."""
    path_among_cameras: Floats
    """The paper's filter's, each position moved so that its cameras fit the true ones."""
    true_cameras: Floats
    """(cameras, 2)"""
    clouds: dict[int, dict[str, Floats]]
    """For three updates, the (n, 2) places of some particles, of the robot and of each camera."""


def whole_run(seed: int) -> Trial:
    return _run([PUBLISHED, BEST, LASER], seed, _WITH_LASER)


def short_run(particles: int, seed: int) -> Trial:
    options = {"particles": particles, "min_particles": particles, "adaptive": False}
    overrides = {f"estimators.{PUBLISHED}.{key}": value for key, value in options.items()}
    return _run([PUBLISHED], seed, {"duration_s": SHORT_RUN_S, **overrides})


def _run(estimators: Sequence[str], seed: int, overrides: Mapping[str, Any]) -> Trial:
    """An update is the frames of all cameras at one stamp, as in eq. 15."""
    assembly = prepare("room-cameras", None, estimators, seed, overrides)
    loop, published = Loop(assembly.front_ends, assembly.estimators), assembly.estimators[PUBLISHED]
    cameras_by_stamp = {-math.inf: assembly.source.prior.cameras}
    particles = {0: published.estimate().particles}
    with assembly.source as source:
        for reading in source.readings():
            loop.step(reading)
            if isinstance(reading, Blobs) and (estimate := loop.runners[PUBLISHED].latest):
                cameras_by_stamp[reading.time] = estimate.cameras
                if len(cameras_by_stamp) - 1 == PAPER_UPDATES:
                    particles[PAPER_UPDATES] = estimate.particles
        truth = source.truth()
    times = np.array(list(cameras_by_stamp)[1:])
    particles[len(times)] = published.estimate().particles
    paths = {}
    for name, track in loop.tracks().items():
        if track.error:
            raise DriftlabError(f"{name} stopped on seed {seed}: {track.error}")
        paths[name] = track.trajectory.at(times).positions[:, :2]
    assert truth.trajectory is not None
    errors = np.array([_camera_errors(found, truth.cameras) for found in cameras_by_stamp.values()])
    true_cameras = np.array([pose.position[:2] for pose in truth.cameras.values()])
    moved = [
        fit_rigid(true_cameras + error[:, :2], true_cameras).to_world(place[None])
        for error, place in zip(errors[1:], paths[PUBLISHED], strict=True)
    ]
    return Trial(
        errors,
        times,
        truth.trajectory.at(times).positions[:, :2],
        paths,
        np.vstack(moved),
        true_cameras,
        {update: _clouds(some) for update, some in particles.items()},
    )


def _clouds(particles: Particles | None) -> dict[str, Floats]:
    """Drawn evenly by weight."""
    assert particles is not None
    shares = (np.arange(_SHOWN_PARTICLES) + 0.5) / _SHOWN_PARTICLES
    chosen = np.searchsorted(np.cumsum(particles.weights), shares)
    parts = {"robot": particles.poses, **particles.cameras}
    return {name: poses[chosen, :2] for name, poses in parts.items()}


def _camera_errors(cameras: Cameras | None, truth: Mapping[str, CameraPose]) -> Floats:
    assert cameras is not None
    offsets = np.array([pose.offset_to(cameras.poses[name]) for name, pose in truth.items()])
    return offsets[:, [0, 1, 5]]
