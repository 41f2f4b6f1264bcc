"""The past of a run that goes on. The run's thread writes it, and the window's thread reads it."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftcore.geometry.trajectory import Trajectory
from driftcore.interfaces.diagnostics import MOST_COMPONENTS, Innovation
from driftcore.interfaces.estimate import Estimate
from driftcore.sensors import Reading
from driftlab.display.viewer.past.alignment import Alignment
from driftlab.display.viewer.past.archive import Archive
from driftlab.display.viewer.past.keeping import Keeper
from driftlab.display.viewer.past.moment import Belief, Moment
from driftlab.display.viewer.past.record import LOSSES, Mark, MarkKind, Past, Setting
from driftlab.display.viewer.past.tables import HEALTHS, Pieces, error_columns
from driftlab.evaluation import residuals
from driftlab.evaluation.framing import Footing, Tie
from driftlab.evaluation.surroundings import MapShapes
from driftlab.running.loop import Loop, Runner
from scenarios.assembly import Assembly
from scenarios.sensor_use import sensors_used

# Seconds between moments in real time, which is a monitor's period. Every frame also makes one.
SAMPLE_S = 1 / 60
# The last true pose is shown for so many seconds into a hole of the truth; chosen.
_TRUTH_LASTS_S = 1.0


class _Follower:
    """Follows one estimator from reading to reading."""

    def __init__(self, belief: Belief, footing: Footing) -> None:
        self.belief, self.alignment = belief, Alignment(footing)
        self.keeper, self.pieces = Keeper(), Pieces()
        self.estimate: Estimate | None = None
        self.stamp, self.has_failed, self.is_new = -math.inf, False, False
        self.seen_from: dict[str, Pose] = {}
        self._innovations: Sequence[Innovation] = ()

    def follow(self, runner: Runner, frame_of: str | None) -> list[Innovation]:
        """It gives the innovations that are new."""
        estimate = runner.latest
        self.is_new |= estimate is not self.estimate or runner.time != self.stamp
        self.estimate, self.stamp, self.has_failed = estimate, runner.time, bool(runner.error)
        if estimate is None:
            return []
        if frame_of and estimate.pose is not None:
            self.seen_from = self.seen_from | {frame_of: Pose(*estimate.pose)}
        if not (estimate.diagnostics and len(estimate.diagnostics.innovations)):
            return []
        before, self._innovations = self._innovations, tuple(estimate.diagnostics.innovations)
        known = set(map(id, before))
        return [innovation for innovation in self._innovations if id(innovation) not in known]

    def errors(self, estimate: Estimate, truth: Trajectory | None) -> Floats:
        errors, covariance = np.full((1, 3), math.nan), estimate.covariance
        if truth is not None:
            self.alignment.add(estimate, truth)
        frame, tie = self.alignment.frame
        if estimate.pose is None:
            assert estimate.attitude
            covariance, own = estimate.attitude.covariance, np.array([estimate.attitude.quaternion])
            if truth is not None and truth.has_orientation:
                turn = np.array(self.alignment.turn)
                errors = residuals.attitude_errors(own, truth.quaternions, turn)
        elif truth is not None:
            errors = residuals.pose_errors(np.array([estimate.pose]), truth, frame)
            errors, covariance = residuals.in_map_axes(errors, covariance, frame)
        covariances = None if covariance is None else np.array([covariance], dtype=float)
        (columns,) = error_columns(errors, covariances, of_pose=estimate.pose is not None)
        if tie is Tie.FIT:  # The fit has taken out the errors that the covariance describes.
            columns[-1] = math.nan
        return np.asarray(columns)


class History(Past):
    """A watcher of the run loop. A moment is made once all the readings of its stamp have come."""

    def __init__(self, assembly: Assembly, *, keeps_moments: bool = True) -> None:
        super().__init__(_setting_of(assembly))
        self.latest = self.blank
        self.sample_s = SAMPLE_S
        self._assembly, self._pieces = assembly, Pieces()
        self._archive = Archive[Moment]() if keeps_moments else None
        prior, rig = assembly.source.prior, assembly.source.rig
        self._followers = [
            _Follower(belief, Footing(prior, sensors_used(estimator, rig), None))
            for belief, estimator in zip(
                self.blank.estimators, assembly.estimators.values(), strict=True
            )
        ]
        self._stamp: float | None = None
        """That of the readings which are in no moment yet."""
        self._is_due = False
        self._movers = self.blank.movers

    def at(self, time: float) -> Moment:
        if time >= (latest := self.latest).time or self._archive is None:
            return latest
        return self._archive.at(time) or self.blank

    def after(self, time: float) -> float | None:
        return self._archive.after(time) if self._archive else None

    def __call__(self, reading: Reading, loop: Loop) -> None:
        if self._is_due and reading.time != self._stamp:
            self.flush()
        self._stamp, self.began = reading.time, self._assembly.interventions.began or 0.0
        time, is_frame = self._time_of(reading.time), reading.is_frame and bool(loop.made)
        if loop.made:
            self.sensor_log.add([made for made, _ in loop.made])
        for follower, table in zip(self._followers, self.innovations, strict=True):
            runner = loop.runners[follower.belief.name]
            for innovation in follower.follow(runner, reading.sensor if is_frame else None):
                table.append([time, *self._innovation_columns(innovation)])
        self._movers = getattr(self._assembly.source, "movers", self._movers)
        self._is_due |= is_frame or time - self.end > 0.99 * self.sample_s
        if (
            self._is_due and self._assembly.source.is_live
        ):  # The next reading may be long in coming.
            self.flush()

    def flush(self) -> None:
        """Make a moment of the readings so far."""
        if (stamp := self._stamp) is None:
            return
        time, truth_at = self._time_of(stamp), functools.cache(self._truth_at)
        self._stamp, self._is_due = None, False
        if (truth := truth_at(stamp)) is not None:
            place = truth.positions[0, :2].tolist()
            self.true_path.append([time, *place, self._pieces.of(place)])
        elif (last := self.latest.truth) and stamp - last.times[0] <= _TRUTH_LASTS_S:
            truth = last
        moment = Moment(
            time,
            tuple(self._belief(index, time, truth_at) for index in range(len(self._followers))),
            self.sensor_log.snapshot(time),
            truth,
            np.array(self._movers),
            dict(getattr(self._assembly.source, "cameras", {})),
            self._sensor_notes(stamp - self.began),
        )
        if self._archive:
            self._archive.append(moment)
        self.latest, self.end = moment, time

    def _time_of(self, stamp: float) -> float:
        return max(round(stamp - self.began, 6), 0.0)

    def _belief(
        self, index: int, time: float, truth_at: Callable[[float], Trajectory | None]
    ) -> Belief:
        """Each estimate is judged at its own stamp."""
        follower = self._followers[index]
        before, kept = follower.belief, follower.belief.estimate
        if follower.is_new and (estimate := follower.estimate):
            errors, kept = (
                follower.errors(estimate, truth_at(follower.stamp)),
                follower.keeper.copy(estimate),
            )
            place = kept.pose[:2] if kept.pose else (math.nan, math.nan)
            path = time, *place, follower.pieces.of(place)
            self.tracks[index].append([*path, *errors, HEALTHS.index(estimate.health)])
        follower.is_new = False
        follower.belief = before._replace(
            estimate=kept,
            has_failed=follower.has_failed,
            frame=follower.alignment.frame.pose,
            turn=follower.alignment.turn,
            seen_from=follower.seen_from,
        )
        self._mark_changes(time, before, follower.belief)
        return follower.belief

    def _mark_changes(self, time: float, before: Belief, now: Belief) -> None:
        if now.has_failed and not before.has_failed:
            self._marks.append(Mark(time, MarkKind.LOSS, f"{now.name} failed"))
        if before.estimate and now.estimate:
            if (health := now.estimate.health) in LOSSES and health != before.estimate.health:
                self._marks.append(Mark(time, MarkKind.LOSS, f"{now.name} is {health}"))
            had, has = (len(b.graph.closures.pairs) if b.graph else 0 for b in (before, now))
            if has > had:
                self._marks.append(Mark(time, MarkKind.CLOSURE, f"{now.name} closes a loop"))

    def _innovation_columns(self, innovation: Innovation) -> list[float]:
        stamp, sensor, nis, dof, is_accepted, whitened, range_m, target = innovation[:8]
        parts = [*whitened, *[math.nan] * MOST_COMPONENTS][:MOST_COMPONENTS]
        fate = nis / dof if dof else math.nan, is_accepted
        return [stamp - self.began, self.sensor_number(sensor), *fate, range_m, target, *parts]

    def _sensor_notes(self, time: float) -> dict[str, str]:
        notes, hand = {}, self._assembly.interventions
        for name in self.setting.rig.sensors if hand.events else ():
            is_muted, factor = hand.state_of(name, time)
            if is_muted or factor != 1:
                notes[name] = "off" if is_muted else f"noise x{factor:g}"
        return notes

    def _truth_at(self, stamp: float) -> Trajectory | None:
        near = self._assembly.truth_around(stamp)
        if near is None or not len(near) or np.abs(near.times - stamp).min() > 0.1:
            return None
        return near.at(np.clip([stamp], near.times[0], near.times[-1]))


def _setting_of(assembly: Assembly) -> Setting:
    scenario, source = assembly.scenario, assembly.source
    duration = source.duration_s if scenario.source else scenario.duration_s
    if duration == math.inf and not source.is_live:
        path = assembly.corrected_truth().trajectory
        duration = float(path.times[-1] - path.times[0]) if path else 0.0
    return Setting(
        scenario.name,
        scenario.seed,
        list(assembly.estimators),
        source.rig,
        MapShapes.of(assembly),
        not scenario.source,
        scenario.robot.radius_m,
        duration if duration < math.inf else 0.0,
        assembly.interventions.events,
    )
