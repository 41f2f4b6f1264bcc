"""The yardstick for `camera-network`: one sparse solve of a whole run, started at the truth and
told which blobs are the robot. It shares nothing with the estimator but the blob's model."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial.transform import Rotation
from threadpoolctl import threadpool_limits

import driftlab
from estimators.models import blobs as blob_model


def residuals(poses, rows, cameras, positions, rotations, targets):
    """Predicted less seen, for each row with its own pose, and the Jacobians."""
    blocks = np.c_[positions, Rotation.from_matrix(rotations).as_rotvec()]
    starts = 3 * np.arange(len(poses)), poses.size + 6 * cameras
    factors = blob_model.factors(np.append(poses, blocks), *starts, np.c_[rows, targets[cameras]])
    return -factors.residuals, factors.jacobians


def batch_solve(readings, rig, truth):
    """Camera poses by name. Odometry and cameras must share their stamps."""
    sensors = rig.of_type(driftlab.FixedCamera)
    names = list(sensors)
    targets = np.array(
        [(s.target_height_m, *np.divide(s.target_size_m, 2)) for s in sensors.values()]
    )
    positions = np.array([truth.cameras[name].position for name in names])
    rotations = np.array([truth.cameras[name].rotation for name in names])
    poses = truth.trajectory.poses
    steps = [r for r in readings if isinstance(r, driftlab.Odometry)][1:]
    motions = np.array([step.motion for step in steps])
    odometer = rig.sensors["odometry"]
    sigmas = np.sqrt([odometer.variances(s.motion.travel(), s.duration) for s in steps]) + 1e-6

    rows, nodes, cameras = [], [], []
    for blobs in readings:
        if isinstance(blobs, driftlab.Blobs) and len(blobs.pixels):
            sensor, count = sensors[blobs.sensor], len(blobs.pixels)
            rays, to_pixels = sensor.rays(blobs.pixels)
            whiteners = to_pixels.reshape(-1, 4) / sensor.blob_sigma_px
            rows.append(np.column_stack([np.zeros((count, 2)), rays, whiteners]))
            nodes += [np.searchsorted(truth.trajectory.times, blobs.time)] * count
            cameras += [names.index(blobs.sensor)] * count
    rows, nodes, cameras = np.vstack(rows), np.array(nodes), np.array(cameras)
    errors, _ = residuals(poses[nodes], rows, cameras, positions, rotations, targets)
    # A passer-by may cross the place where a hidden robot would be seen, but does not stay there.
    near = np.flatnonzero(np.hypot(*errors.T) < 4.5)
    keys = cameras[near] * 1e7 + nodes[near]
    ranked = np.sort(keys)
    robot = near[np.searchsorted(ranked, keys + 6) - np.searchsorted(ranked, keys - 5) >= 5]
    rows, nodes, cameras = rows[robot], nodes[robot], cameras[robot]

    def odometry_errors(pairs):
        (dx, dy, turn), yaw = (pairs[:, 3:] - pairs[:, :3]).T, pairs[:, 2]
        ahead, aside = np.cos(yaw) * dx + np.sin(yaw) * dy, np.cos(yaw) * dy - np.sin(yaw) * dx
        return (np.column_stack([ahead, aside, driftlab.wrap(turn)]) - motions) / sigmas

    def block(jacobians, columns):
        count, height, width = jacobians.shape
        where = np.arange(count * height).repeat(width), columns.repeat(height, axis=0).ravel()
        shape = count * height, poses.size + 6 * len(names)
        return sparse.coo_array((jacobians.ravel(), where), shape=shape)

    for _ in range(4):
        pairs = np.hstack([poses[:-1], poses[1:]])
        misfits = odometry_errors(pairs)
        jac_pairs = [(odometry_errors(pairs + 1e-7 * axis) - misfits) / 1e-7 for axis in np.eye(6)]
        errors, jac_blobs = residuals(poses[nodes], rows, cameras, positions, rotations, targets)
        columns = 3 * nodes[:, None] + range(3), poses.size + 6 * cameras[:, None] + range(6)
        blocks = [
            block(np.stack(jac_pairs, axis=2), 3 * np.arange(len(pairs))[:, None] + range(6)),
            block(jac_blobs, np.hstack(columns)),
        ]
        jacobian = sparse.vstack(blocks).tocsc()[:, 3:]  # the start is held
        gradient = jacobian.T @ np.concatenate([misfits.ravel(), errors.ravel()])
        step = -spsolve((jacobian.T @ jacobian).tocsc(), gradient)
        poses[1:] += step[: poses.size - 3].reshape(-1, 3)
        increments = step[poses.size - 3 :].reshape(-1, 6)
        positions = positions + increments[:, :3]
        rotations = Rotation.from_rotvec(increments[:, 3:]).as_matrix() @ rotations
    return dict(zip(names, map(driftlab.CameraPose, positions, rotations), strict=True))


def camera_errors(poses, truth):
    """Rows of metres and degrees."""
    offsets = np.array([pose.offset_to(truth[name]) for name, pose in poses.items()])
    return np.linalg.norm(offsets.reshape(-1, 2, 3), axis=2) * (1, 180 / np.pi)


def batch_metrics(scenario, seed):
    """The batch solve's mean errors, on the readings that a run with this seed gets."""
    with driftlab.simulate(scenario, seed=seed) as robot, threadpool_limits(1):
        readings, truth = list(robot.readings()), robot.truth()
        errors = camera_errors(batch_solve(readings, robot.rig, truth), truth.cameras)
    keys = "camera_position_error_m", "camera_angle_error_deg"
    return dict(zip(keys, errors.mean(axis=0), strict=True))
