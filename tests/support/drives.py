"""A drive with known motion, and its sensors and truth as tables, made without Driftlab."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

EPOCH, STEP_S = 1_700_000_000.0, 0.1
START = 5.0, 2.0, 0.4


class Drive(NamedTuple):
    times: np.ndarray
    speeds: np.ndarray
    turn_rates: np.ndarray
    """Each holds from its stamp until the next."""

    @classmethod
    def winding(cls, seed, count=200, epoch=EPOCH):
        rng, times = np.random.default_rng(seed), np.arange(count) / round(1 / STEP_S)
        first, second = rng.uniform(0, 6, 2)
        turn_rates = 0.15 + 0.6 * np.sin(0.7 * times + second)
        return cls(epoch + times, 0.6 + 0.3 * np.sin(0.4 * times + first), turn_rates)

    @property
    def poses(self):
        """Along exact arcs from `START`."""
        turns = self.turn_rates[:-1] * STEP_S
        yaws = START[2] + np.append(0, np.cumsum(turns))
        chords = self.speeds[:-1] * STEP_S * np.sinc(turns / 2 / np.pi)
        places = np.append(0, np.cumsum(chords * np.exp(1j * (yaws[:-1] + turns / 2))))
        return np.c_[START[0] + places.real, START[1] + places.imag, yaws]

    @property
    def matrices(self):
        """(n, 4, 4) of the body in the world."""
        return rigid(Rotation.from_euler("z", self.poses[:, 2:]), self.poses * (1, 1, 0))

    def with_errors(self, seed):
        """As an ordinary odometer reports it."""
        rng = np.random.default_rng(seed)
        speeds = self.speeds * rng.normal(1.03, 0.03, len(self.times))
        return Drive(self.times, speeds, self.turn_rates * 0.97 + rng.normal(0, 0.02, len(speeds)))


def rigid(rotation, position=(0, 0, 0)):
    matrices = np.tile(np.eye(4), (*rotation.as_quat().shape[:-1], 1, 1))
    matrices[..., :3, :3], matrices[..., :3, 3] = rotation.as_matrix(), position
    return matrices


def tum_rows(times, matrices):
    return np.c_[times, matrices[:, :3, 3], Rotation.from_matrix(matrices[:, :3, :3]).as_quat()]


def save(name, rows, header="", separator=","):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(name, rows, "%.17g", separator, header=header.replace(",", separator), comments="")
    return Path(name)
