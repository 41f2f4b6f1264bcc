"""The past of a finished run, from its folder. No estimator runs, and no plug-in is loaded."""

import math
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import DriftlabError, log
from driftcore.geometry.planar import Pose
from driftcore.geometry.trajectory import Trajectory
from driftcore.interfaces.estimate import Attitude, Estimate, Health
from driftcore.interfaces.prior import Prior
from driftcore.interfaces.source import Source
from driftcore.sensors.rig import Rig
from driftlab.display.viewer.past.archive import Archive
from driftlab.display.viewer.past.history import SAMPLE_S
from driftlab.display.viewer.past.moment import Belief, Moment
from driftlab.display.viewer.past.record import LOSSES, Mark, MarkKind, Past, Setting
from driftlab.display.viewer.past.sensed import Sensed
from driftlab.display.viewer.past.tables import HEALTHS, Pieces, Table, error_columns
from driftlab.evaluation.residuals import Scored
from driftlab.evaluation.track import Track
from driftlab.running.saved_results import load_results
from hardware.recording.layout import FILE_NAME as RECORDING
from hardware.recording.reader import Recording, RecordingOptions


class SavedRun(Past):
    """Its maps are the final ones throughout, and a recording loads in the background."""

    def __init__(self, folder: Path) -> None:
        saved, has_recording = load_results(folder), (folder / RECORDING).is_file()
        source = Recording(folder / RECORDING, RecordingOptions()) if has_recording else None
        tracks, self._truth = list(saved.tracks.values()), saved.truth
        stamps = np.unique(np.concatenate([track.times for track in tracks]))
        began = 0.0 if saved.is_simulated or not len(stamps) else float(stamps[0])
        self._stamps, self._times = stamps, np.round(stamps - began, 6)
        end = float(self._times[-1]) if len(stamps) else 0.0
        rig = source.rig if source else Rig(sensors={})
        super().__init__(
            Setting(
                *(saved.name, saved.seed, list(saved.tracks), rig, saved.map_shapes),
                *(saved.is_simulated, saved.robot_radius_m, end, saved.events, saved.has_health),
            )
        )
        self.began, self.end = began, end
        self._scored = [Scored.of(track, self._truth, Prior()) for track in tracks]
        self.tracks = [Table(self._track_rows(scored)) for scored in self._scored]
        self.innovations = [Table(self._innovation_rows(track)) for track in tracks]
        self._is_covered = np.zeros(len(stamps), bool)
        if self._truth:
            self.true_path = Table(self._path_rows(self._truth.times, self._truth.positions[:, :2]))
            self._is_covered = np.isin(stamps, self._truth.times)
        for name, track in saved.tracks.items():
            self._mark(name, track, saved.closure_stamps.get(name, np.empty(0)))
        self._sensed, self._shown = Archive[Sensed](), self.blank
        self._is_closed, self._loaded_s = False, -math.inf
        if source:
            threading.Thread(target=self._load_readings, args=(source,), daemon=True).start()

    def at(self, time: float) -> Moment:
        if (row := int(np.searchsorted(self._times, time, "right")) - 1) < 0:
            return self.blank
        time, stamp = self._times.item(row), self._stamps.item(row)
        sensed = (self._sensed.at(time) if time <= self._loaded_s else None) or self.blank.sensed
        if self._shown is self.blank or (time, sensed.time) != (
            self._shown.time,
            self._shown.sensed.time,
        ):
            pairs = zip(self.blank.estimators, self._scored, strict=True)
            beliefs = tuple(_belief(*pair, stamp, sensed) for pair in pairs)
            self._shown = Moment(time, beliefs, sensed, self._truth_at(row))
        return self._shown

    def after(self, time: float) -> float | None:
        row = int(np.searchsorted(self._times, time, "right"))
        return self._times.item(row) if row < len(self._times) else None

    def close(self) -> None:
        self._is_closed = True

    def _truth_at(self, row: int) -> Trajectory | None:
        if not (self._truth and self._is_covered[row]):
            return None
        return self._truth.rows(np.searchsorted(self._truth.times, self._stamps[row : row + 1]))

    def _path_rows(self, stamps: Floats, places: Floats) -> Floats:
        pieces = list(map(Pieces().of, places.tolist()))
        return np.column_stack([np.round(stamps - self.began, 6), places, pieces])

    def _track_rows(self, scored: Scored) -> Floats:
        track = scored.track
        places = np.full((len(track.times), 2), math.nan) if track.poses is None else track.poses
        errors = error_columns(scored.errors, scored.covariances, of_pose=track.poses is not None)
        health = sum(code * (track.health == word) for code, word in enumerate(HEALTHS))
        return np.column_stack([self._path_rows(track.times, places[:, :2]), errors, health])

    def _innovation_rows(self, track: Track) -> Floats:
        blocks = [self.innovations[0].between()]
        for sensor, found in track.innovations.items():
            times = np.round(found.times - self.began, 6)
            number = np.full(len(times), self.sensor_number(sensor))
            nis = found.nis / np.where(found.dof > 0, found.dof, math.nan)
            about = found.is_accepted, found.range_m, found.target, found.whitened
            blocks.append(np.column_stack([times, times, number, nis, *about]))
        rows = np.vstack(blocks)
        return rows[np.argsort(rows[:, 0], kind="stable")]

    def _mark(self, name: str, track: Track, closure_stamps: Floats) -> None:
        has_turned = np.r_[False, track.health[1:] != track.health[:-1]][: len(track.times)]
        for stamps, kind, words in (
            *(
                (track.times[has_turned & (track.health == h)], MarkKind.LOSS, f"is {h}")
                for h in LOSSES
            ),
            (track.times[-1:] if track.error else (), MarkKind.LOSS, "failed"),
            (np.unique(closure_stamps), MarkKind.CLOSURE, "closes a loop"),
        ):
            times = (round(float(stamp) - self.began, 6) for stamp in stamps)
            self._marks.extend(Mark(time, kind, f"{name} {words}") for time in times)

    def _load_readings(self, source: Source) -> None:
        kept_at = -math.inf
        try:
            with source:
                for reading in source.readings():
                    if self._is_closed:
                        break
                    self.sensor_log.add([reading])
                    time = round(reading.time - self.began, 6)
                    self._loaded_s = kept_at
                    if reading.is_frame or time - kept_at > 0.99 * SAMPLE_S:
                        self._sensed.append(self.sensor_log.snapshot(kept_at := time))
        except DriftlabError as error:
            log.warning(f"the panels lack readings: {error}")
        self._loaded_s = math.inf


def _belief(blank: Belief, scored: Scored, stamp: float, sensed: Sensed) -> Belief:
    track = scored.track
    if (row := int(np.searchsorted(track.times, stamp, "right")) - 1) < 0:
        return blank
    estimate = replace(track.final or Estimate(), health=Health(track.health[row]))
    if row < len(track.times) - 1:  # It would show where the robot is yet to go.
        estimate = replace(estimate, graph=None)
    seen_from = {}
    if (poses := track.poses) is not None:
        covariance = None if track.covariances is None else track.covariances[row]
        estimate = replace(estimate, pose=Pose(*poses[row].tolist()), covariance=covariance)
        for sensor, latest in sensed.latest.items():
            if (reading := next(iter(latest.values()))).is_frame:
                then = min(int(np.searchsorted(track.times, reading.time)), row)
                seen_from[sensor] = Pose(*poses[then].tolist())
    if track.quaternions is not None:
        estimate = replace(estimate, attitude=Attitude(track.quaternions[row]))
    return blank._replace(
        estimate=estimate,
        has_failed=bool(track.error) and row == len(track.times) - 1,
        frame=scored.frame,
        turn=track.placement.turn if track.placement else blank.turn,
        seen_from=seen_from,
    )
