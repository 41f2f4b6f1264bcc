"""Helpers that several test files share."""

from pathlib import Path

import numpy as np

import driftlab

ROOT = Path(__file__).parents[2]
WAREHOUSE = ROOT / "examples" / "warehouse.toml"


def numeric_jacobian(function, at, step=1e-6):
    at = np.asarray(at, dtype=float)
    columns = [
        (np.asarray(function(at + offset)) - np.asarray(function(at - offset))) / (2 * step)
        for offset in step * np.eye(len(at))
    ]
    return np.stack(columns, axis=-1)


def sight(pose, landmark, mount=(0, 0, 0)):
    """Range and bearing."""
    x, y = driftlab.Pose(*pose).compose(driftlab.Pose(*mount)).to_local(np.array([landmark]))[0]
    return np.array([np.hypot(x, y), np.arctan2(y, x)])


def simulate(seed=0, **keys):
    """A simulator from top-level scenario keys."""
    Path("blank.toml").touch()
    return driftlab.simulate("blank.toml", seed=seed, overrides=keys)


def readings_of(robot, sensor):
    return [reading for reading in robot.readings() if reading.sensor == sensor]


def tum_files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.tum")}
