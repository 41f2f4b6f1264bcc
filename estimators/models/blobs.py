"""A fixed camera's view of the robot, as the centroid of an upright cylinder's silhouette.

A camera's block is its position and its rotation vector. An *observation* is a blob as a row: the
target's x and y in the frame of a planar pose, the ray that it was seen along, the 2 x 2 matrix
that whitens a difference of rays, the target's middle height, radius and half height, and 1 if the
lens is a fisheye.
"""

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.kernels import rotation_matrix, rotation_vector
from driftcore.sensors import CameraPose
from estimators.core.factors import Factors
from estimators.models import blob_kernels

WIDTH = 12  # of an observation


def factors(mean: Floats, poses: Ints, cameras: Ints, observations: Floats) -> Factors:
    """That each observation is of the robot. `poses` and `cameras` are first columns of `mean`."""
    return Factors._make(blob_kernels.reproject(mean, poses, cameras, observations))


def as_block(camera: CameraPose) -> Floats:
    return np.array([*camera.position.tolist(), *rotation_vector(camera.rotation)])


def as_camera(block: Floats) -> CameraPose:
    return CameraPose(block[:3].copy(), rotation_matrix(block[3:]))
