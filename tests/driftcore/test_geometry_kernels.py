"""Compiled geometry, against SciPy."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import driftlab
from driftcore.geometry import kernels

HALF_TURNS = Rotation.from_rotvec(math.pi * 0.9999 * np.eye(3))
ROTATIONS = Rotation.concatenate([Rotation.random(30, 0), HALF_TURNS, Rotation.identity()])


def test_kernels_and_python_wrap_an_angle_alike(rng):
    angles = [*rng.normal(0, 20, 100), -math.pi, math.pi, 0.0]
    assert [kernels.wrap(a) for a in angles] == pytest.approx(driftlab.wrap(np.array(angles)))


def test_rotated(rng):
    for start in ROTATIONS:
        for turn in rng.normal(size=3), 1e-7 * rng.normal(size=3):
            expected = (Rotation.from_rotvec(turn) * start).as_matrix()
            assert kernels.rotated(start.as_matrix(), *turn) == pytest.approx(expected, abs=1e-12)


def test_quaternion_of():
    for rotation in ROTATIONS:
        assert kernels.quaternion_of(rotation.as_matrix()) == pytest.approx(rotation.as_quat(True))


def test_rotation_matrix():
    for rotation in ROTATIONS:
        assert kernels.rotation_matrix(rotation.as_rotvec()) == pytest.approx(rotation.as_matrix())


def test_rotation_vector():
    for rotation in ROTATIONS:
        assert kernels.rotation_vector(rotation.as_matrix()) == pytest.approx(rotation.as_rotvec())
