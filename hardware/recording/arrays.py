"""The prior and the truth as NumPy archives, which hold numbers exactly and no code."""

import io
import math
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from driftcore.arrays import frozen
from driftcore.bounds import MAX_ARRAY_BYTES, check_bytes
from driftcore.geometry.planar import Pose
from driftcore.geometry.trajectory import Trajectory, Truth
from driftcore.interfaces.estimate import Attitude, Landmarks
from driftcore.interfaces.maps import LineMap, OccupancyMap
from driftcore.interfaces.prior import Prior
from driftcore.sensors import CameraPose, Cameras, CameraState

Arrays = Mapping[str, Any]


def pack_prior(prior: Prior) -> bytes:
    arrays: dict[str, Any] = {
        "start": prior.start,
        "start_covariance": prior.start_covariance,
        "start_time": prior.start_time,
        "lines": prior.lines.segments if prior.lines else None,
    }
    if marks := prior.landmarks:
        arrays |= _fields("landmarks", marks, "ids", "positions", "covariances")
    if prior.occupancy:
        arrays |= _fields("occupancy", prior.occupancy, "cells", "resolution", "origin")
    if prior.attitude:
        arrays |= _fields("attitude", prior.attitude, "quaternion", "covariance")
    if cameras := prior.cameras:
        arrays |= _camera_arrays(cameras.poses)
        arrays["cameras.states"] = [(name, str(state)) for name, state in cameras.states.items()]
        arrays["cameras.covariance"] = cameras.joint_covariance
    return _pack(arrays)


def unpack_prior(content: bytes) -> Prior:
    arrays = _unpack(content)
    parts: dict[str, Any] = {"start_covariance": arrays["start_covariance"].reshape(3, 3)}
    if "start" in arrays:
        parts["start"] = Pose(*arrays["start"].tolist())
    if "start_time" in arrays:
        parts["start_time"] = float(arrays["start_time"])
    if "lines" in arrays:
        parts["lines"] = LineMap(arrays["lines"].reshape(-1, 4))
    if marks := _below("landmarks", arrays):
        parts["landmarks"] = Landmarks(**marks)
    if grid := _below("occupancy", arrays):
        origin = Pose(*grid["origin"].tolist())
        parts["occupancy"] = OccupancyMap(grid["cells"], float(grid["resolution"]), origin)
    if attitude := _below("attitude", arrays):
        parts["attitude"] = Attitude(**attitude)
    if cameras := _below("cameras", arrays):
        states = {name: CameraState(state) for name, state in cameras["states"].tolist()}
        parts["cameras"] = Cameras(states, _camera_poses(cameras), cameras["covariance"])
    return Prior(**parts)


def pack_truth(truth: Truth) -> bytes:
    arrays = _camera_arrays(truth.cameras) | {
        "kidnaps": truth.kidnaps,
        "landmarks.ids": list(truth.landmarks),
        "landmarks.positions": list(truth.landmarks.values()),
    }
    if truth.trajectory is not None:
        arrays |= _fields("path", truth.trajectory, "times", "positions", "quaternions")
        if not truth.trajectory.has_orientation:
            del arrays["path.quaternions"]
    return _pack(arrays)


def unpack_truth(content: bytes) -> Truth:
    arrays = _unpack(content)
    path, marks = _below("path", arrays), _below("landmarks", arrays)
    make = Trajectory if "quaternions" in path else Trajectory.of_positions
    return Truth(
        make(**path) if path else None,
        dict(zip(marks["ids"].tolist(), map(tuple, marks["positions"].tolist()), strict=True)),
        tuple(arrays["kidnaps"].tolist()),
        _camera_poses(_below("cameras", arrays)),
    )


def _camera_arrays(poses: Mapping[str, CameraPose]) -> dict[str, Any]:
    return {
        "cameras.names": list(poses),
        "cameras.positions": [pose.position for pose in poses.values()],
        "cameras.rotations": [pose.rotation for pose in poses.values()],
    }


def _camera_poses(arrays: Arrays) -> dict[str, CameraPose]:
    columns = arrays["names"].tolist(), arrays["positions"], arrays["rotations"]
    return {name: CameraPose(at, axes) for name, at, axes in zip(*columns, strict=True)}


def _fields(prefix: str, record: object, *names: str) -> dict[str, Any]:
    return {f"{prefix}.{name}": getattr(record, name) for name in names}


def _below(prefix: str, arrays: Arrays) -> dict[str, Any]:
    return {k.partition(".")[2]: v for k, v in arrays.items() if k.startswith(f"{prefix}.")}


def _pack(arrays: Arrays) -> bytes:
    file = io.BytesIO()
    np.savez_compressed(file, **{key: value for key, value in arrays.items() if value is not None})
    return file.getvalue()


def _unpack(content: bytes) -> Arrays:
    check_bytes("arrays", _stated_bytes(content), MAX_ARRAY_BYTES)
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        return {key: frozen(array, array.dtype) for key, array in archive.items()}


def _stated_bytes(content: bytes) -> int:
    """What NumPy would set aside, by the arrays' headers. An empty row counts as one number."""
    total = 0
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for entry in archive.infolist():
            if entry.compress_type != zipfile.ZIP_DEFLATED:
                # The zipfile module unpacks other methods with no bound.
                raise ValueError("is not packed as a recording's arrays are")
            with archive.open(entry) as file:
                if np.lib.format.read_magic(file) != (1, 0):
                    raise ValueError("is not stored as a recording's arrays are")
                shape, _, number_type = np.lib.format.read_array_header_1_0(file)
            total += math.prod(max(abs(n), 1) for n in (*shape, number_type.itemsize))
    return total
