"""The relations files of Kuemmerle et al., "On Measuring the Accuracy of SLAM Algorithms"."""

from pathlib import Path
from typing import NamedTuple

from driftcore.arrays import Floats
from driftcore.errors import InputError
from driftcore.io.tables import read_table

_COLUMNS = "first stamp", "second stamp", "x", "y", "z", "roll", "pitch", "yaw"


class Relations(NamedTuple):
    """Each is the pose at a second stamp, in the frame of that at a first."""

    stamps: Floats
    shifts: Floats
    quaternions: Floats


def read_relations(path: Path) -> Relations:
    from scipy.spatial.transform import Rotation

    rows = read_table(path, _COLUMNS).finite().values
    if not len(rows):
        raise InputError(f"{path}: has no relation; each line should be {', '.join(_COLUMNS)}")
    return Relations(rows[:, :2], rows[:, 2:5], Rotation.from_euler("xyz", rows[:, 5:8]).as_quat())
