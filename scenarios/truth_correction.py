"""The delay and the marker's mount of a log's truth, which are taken out before it is used."""

from typing import Any

from driftcore.geometry.trajectory import Trajectory
from driftcore.settings import Placement, Real, Settings
from hardware.rigs.rig_file import TruthConfig


class TruthCorrection(Settings):
    """Keys under `source`. They mean what those of a rig file's `[truth]` table do."""

    truth_time_offset_s: Real = 0.0
    truth_mount: Placement = Placement()

    @classmethod
    def keys_in(cls, source: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in source.items() if key in cls.model_fields}

    def of_body(self, marker: Trajectory) -> Trajectory:
        return marker.of_body(self.truth_time_offset_s, self.truth_mount.pose)

    def notes(self, truth: Trajectory) -> list[str]:
        note = "the truth has no heading, so its marker's mount (source.truth_mount) is not applied"
        return [note] if any(self.truth_mount.pose) and not truth.has_orientation else []


def as_source_keys(truth: TruthConfig) -> dict[str, Any]:
    """Only those that the table gives."""
    given = truth.model_dump(include={"time_offset_s", "mount"}, exclude_unset=True)
    return {f"truth_{key}": value for key, value in given.items()}
