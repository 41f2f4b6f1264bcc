"""What a user states of a log's truth: its columns, its axes, its delay and its marker's mount.

Three keys correct a truth for the scores, the plots and `truth.tum`. They apply to the log's own
truth, and to that of `--truth`. In the table `[truth]` of a rig file, they have no prefix `truth_`.
A recording keeps the truth as it came, and these keys beside it.

- `source.truth_time_offset_s` is added to the truth's stamps to give the time on the robot's clock.
- `source.truth_axes` names the truth's axes: `enu`, which is the default, `ned`, `nwu`, `y-up`,
  `optical` or `mirrored`. It may also be three letters that say where x, y and z point, both in the
  world and on the body. The letters are `f`, `b`, `l`, `r`, `u` and `d`, for forward, back, left,
  right, up and down. Unity's axes are `ruf`.
- `source.truth_mount` is the pose of the tracked marker in the body frame, after the axes have been
  converted: `{ x_m, y_m, z_m, yaw_deg, pitch_deg, roll_deg }`. It cannot be applied to a truth of
  positions, which has no heading, and a note says so.

If the axes or the mount are stated, the detection changes neither of them. If a mount is stated but
the axes seem to be different, there are no scores.
"""

from typing import Any

from driftcore.geometry.axes import axes_matrices, from_axes, without_mount
from driftcore.geometry.planar import spatial_rotation
from driftcore.geometry.trajectory import Trajectory
from driftcore.sensors.base import SpatialMount
from driftcore.settings import Real, Settings
from hardware.rigs.rig_file import AxesName, TruthConfig


class TruthCorrection(Settings):
    """Keys under `source`. They mean what those of a rig file's `[truth]` table do."""

    truth_time_offset_s: Real = 0.0
    """This is added to the truth's stamps to give the time on the robot's clock."""
    truth_axes: AxesName = "enu"
    """The axes of the truth: `"enu"`, `"ned"`, `"nwu"`, `"y-up"`, `"optical"` or `"mirrored"`. Or
    give three of the letters f, b, l, r, u and d (forward, back, left, right, up, down), which say
    where x, y and z point, in the world and on the body. Unity's axes are `"ruf"`. Giving this key
    turns off the detection of other axes."""
    truth_mount: SpatialMount = SpatialMount()
    """The pose of the tracked marker in the body frame, in Driftlab's axes. It cannot be applied to
    a truth that has no headings, and a note then says so."""
    truth_columns: str = ""
    """A header for the truth's file, in place of its own: `"t[ms] x y z qw qx qy qz"`."""

    @classmethod
    def keys_in(cls, source: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in source.items() if key in cls.model_fields}

    def states(self, key: str) -> bool:
        return f"truth_{key}" in self.model_fields_set

    def levelled(self, marker: Trajectory) -> Trajectory:
        """In our axes, and without the height, pitch and roll of the mount."""
        mount = self.truth_mount
        if self.truth_axes != "enu":
            marker = from_axes(marker, *axes_matrices(self.truth_axes))
        if mount.z_m or mount.pitch_deg or mount.roll_deg:
            tilt = spatial_rotation(0, *mount.angles[1:])
            marker = without_mount(marker, mount.position * (0, 0, 1), tilt)
        return marker

    def of_body(self, marker: Trajectory) -> Trajectory:
        return self.levelled(marker).of_body(self.truth_time_offset_s, self.truth_mount.pose)

    def notes(self, truth: Trajectory) -> list[str]:
        note = "the truth has no heading, so its marker's mount (source.truth_mount) is not applied"
        is_mounted = any(self.truth_mount.model_dump().values())
        return [note] if is_mounted and not truth.has_orientation else []


def as_source_keys(truth: TruthConfig) -> dict[str, Any]:
    """Only those that the table gives."""
    given = truth.model_dump(include={"time_offset_s", "axes", "mount"}, exclude_unset=True)
    return {f"truth_{key}": value for key, value in given.items()}
