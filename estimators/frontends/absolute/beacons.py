"""Ranges to beacons as an aid. A beacon that the map lacks joins the state once it can be
trilaterated, as in Djugash et al., "Range-Only SLAM for Robots Operating Cooperatively with Sensor
Networks"."""

import math
from functools import partial

import numpy as np

from driftcore.arrays import Floats, Ints, frozen
from driftcore.geometry.planar import Pose
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Landmarks
from driftcore.sensors import BeaconRanges, BeaconSensor
from estimators.core import manifolds
from estimators.core.kalman_kernels import innovation_covariance
from estimators.core.state import State
from estimators.core.voting import Role
from estimators.frontends.absolute.alignment import Clue, Fit, at_range
from estimators.frontends.absolute.line_of_sight import LineOfSight
from estimators.frontends.absolute.range_scatter import RangeScatter
from estimators.frontends.absolute.survey_audit import SurveyAudit
from estimators.frontends.absolute.trilateration import Trilateration
from estimators.frontends.direct import DirectAid, FusionContext
from estimators.frontends.smoothing.batch import Batch, Evidence
from estimators.frontends.smoothing.series import HEAD, Series
from estimators.models import beacons, landmarks
from estimators.models.wheels import INTRINSICS

_MOST_UNPLACED = 16  # beacons whose ranges are kept; chosen, to bound the state
_SILENCE_S = 10.0  # after which one of them gives way to another; chosen
_PATIENCE_S = 2.0  # for which ranges that mostly contradict the pose are passed over; chosen
_WIDENING = 2.0**2  # of the variance of a scale that a search has found; chosen
_SURELY_BLOCKED = 0.2  # a range that is less likely than this to be in plain sight is not used
_MOST_BLOCKED = 12  # of them in a row, after which it is rather the pose that is wrong; chosen


class BeaconMap(dict[int, tuple[str, int]]):
    """By id, the block of each beacon that is in the state. All tags share it."""

    def __init__(self, state: State) -> None:
        self._state = state

    def placed(self) -> Landmarks | None:
        if not self:
            return None
        ids, starts = frozen(list(self), int), self._state.starts(list(self.values()))
        return landmarks.as_map(self._state, ids, starts)

    def recall(self, batch: Batch, survey: Landmarks | None) -> Ints:
        """Their columns in the `batch`, in its own order."""
        if "beacons" not in batch.values.spans:
            places = [self._state[block] for block in self.values()]
            columns, ids = batch.add("beacons", manifolds.POINT, places), np.array(list(self))
            batch.evidence.append(_Places(ids, columns))
            if survey:
                _, own, rows = np.intersect1d(ids, survey.ids, return_indices=True)
                batch.hold(columns[own], survey.positions[rows], survey.covariances[rows])
        return batch.values.columns("beacons").reshape(-1, 2)


class _Places(Evidence):
    def __init__(self, ids: Ints, columns: Ints) -> None:
        self._mapped = ids, columns

    def mapped(self) -> tuple[Ints, Ints]:
        return self._mapped


class BeaconAid(DirectAid):
    def __init__(
        self,
        context: FusionContext,
        name: str,
        tag: BeaconSensor,
        places: BeaconMap,
        is_alone: bool,
    ) -> None:
        """If it `is_alone`, no other sensor but the wheels measures lengths."""
        super().__init__(context, name, 2)
        self._tag, self._errors, self._places = tag, ("errors", name), places
        sigmas = tag.range_scale_sigma, tag.range_offset_sigma_m
        self.state.add([self._errors], manifolds.vector(2), np.zeros(2), np.diag(sigmas) ** 2)
        self._survey = survey = context.prior.landmarks
        self._scale_sigma = self._hold_one_scale() if is_alone and survey is None else 0.0
        self._rows = {id_: row for row, id_ in enumerate(survey.ids.tolist())} if survey else {}
        self._unplaced: dict[int, Trilateration] = {}
        self._unsurveyed, self._audit = set[int](), SurveyAudit()
        self._sight, self._blocked_in_a_row, self._scatter = LineOfSight(), 0, RangeScatter()
        context.monitor.enrol(name, Role.ABSOLUTE if survey else Role.MAPPING, _PATIENCE_S)

    def observe(self, reading: BeaconRanges) -> None:
        for beacon, measured in zip(reading.ids.tolist(), reading.ranges.tolist(), strict=True):
            if self._tag.min_range_m < measured < self._tag.max_range_m:
                self._observe(reading, beacon, measured)

    def unmodelled(self) -> Floats | None:
        (x, y, _), start = self.state.pose, self.context.prior.start or Pose()
        stretch = self._scale_sigma * np.array([x - start.x, y - start.y, 0.0])
        return stretch[:, None] * stretch if self._scale_sigma else None

    def recall(self, batch: Batch) -> None:
        if not self._places:
            return
        tag, rows, ids = self._tag, self.log.rows(), np.array(list(self._places))
        rows, order = rows[np.isin(rows[:, HEAD + 1], ids)], ids.argsort()
        which = order[np.searchsorted(ids[order], rows[:, HEAD + 1])]
        variances = tag.range_scale_sigma**2, tag.range_offset_sigma_m**2
        errors = batch.constants(self._errors, variances)
        places = self._places.recall(batch, self._survey)
        if self._scale_sigma:
            held = min(INTRINSICS, self._errors, key=lambda x: self.state.covariance_of(x).item(0))
            batch.fix(batch.values.spans[held].start)
            batch.scale_sigma = self._scale_sigma
        biases = batch.add((self.name, "biases"), manifolds.vector(1), np.zeros(len(ids)))
        batch.hold(biases, 0.0, np.array([[tag.beacon_bias_sigma_m**2]]))
        others = errors, places[which], biases[which]
        batch.evidence.append(Series(batch, rows, partial(beacons.residuals, tag), others))

    def learned(self) -> dict[str, Parameter]:
        tag, errors = self._tag, self._errors
        misplaced = {
            f"{self.name}.misplaced_beacons": Parameter(len(found), stated=0.0, tolerance=0.5)
            for found in [self._audit.misplaced()]
            if found
        }
        return (
            super().learned()
            | misplaced
            | {
                f"{self.name}.blocked_share": Parameter(self._sight.blocked_share),
                f"{self.name}.range_scale": self.parameter(
                    errors, 0, tag.range_scale, tag.range_scale
                ),
                f"{self.name}.range_offset_m": self.parameter(errors, 1, tag.range_offset_m),
            }
        )

    def notes(self) -> list[str]:
        notes = []
        if self._survey and self._unsurveyed:
            notes.append(
                f"the map lacks the beacons {_listed(self._unsurveyed)} of {self.name!r}, so their "
                "places had to be found on the way; add them to the map"
            )
        if unfit := self._audit.misplaced() | self._audit.unused():
            notes.append(
                f"the ranges of {self.name!r} to the beacons {_listed(unfit)} often did not fit, "
                "while others did; check their places and ids on the map"
            )
        if unplaced := self._unsurveyed - self._places.keys():
            notes.append(
                f"the ranges of {self.name!r} never fixed the beacons {_listed(unplaced)}, and "
                "were not used; give a map, or drive a curve near them"
            )
        return notes

    def _hold_one_scale(self) -> float:
        """With no survey, only the ratio of the wheels' scale to the ranges' can be observed, and
        a filter would drift along the rest. So the better known one is held, and its sigma is
        returned."""
        covariance, columns = self.state.covariance, self.state.starts([INTRINSICS, self._errors])
        held, free = sorted(columns.tolist(), key=lambda column: covariance[column, column])
        variance = covariance.item(held, held)
        covariance[held, held], covariance[free, free] = 0.0, covariance[free, free] + variance
        self.context.intrinsics.keep_prior(0)
        return math.sqrt(variance)

    def _observe(self, reading: BeaconRanges, beacon: int, measured: float) -> None:
        state, locator, tag = self.state, self.context.locator, self._tag
        if not self._places and (scatter := self._scatter.add(reading.time, beacon, measured)):
            self.level.add(scatter / (self.level.factor * tag.range_sigma_m**2), 1.0)
        if beacon in self._rows and not locator.is_located:
            assert self._survey
            self.record(reading, (measured, beacon))
            place = self._survey.positions[self._rows[beacon]].tolist()
            if fit := locator.offer(reading, self._clue(place, measured)):
                self._start_from(fit)
            return
        if (bias := (self.name, "bias", beacon)) not in state.spans:
            state.add([bias], manifolds.vector(1), 0.0, tag.beacon_bias_sigma_m**2)
        if beacon not in self._places and not self._add(reading.time, beacon, measured):
            self.record(reading, (measured, beacon))
            return
        if beacon in self._unplaced:  # Another tag has placed it.
            self._unplaced.pop(beacon).abandon()
        factor = beacons.distance(state, (self._errors, self._places[beacon], bias), tag, measured)
        noise = self.level.factor * tag.range_sigma_m**2
        own = innovation_covariance(state.covariance, *factor[:2]).item() - 1
        sigmas = math.sqrt(own * tag.range_sigma_m**2 + noise), math.sqrt(noise)
        innovation = factor.residuals.item() * tag.range_sigma_m
        in_sight = self._sight.probability(reading.time, beacon, innovation, *sigmas)
        self._blocked_in_a_row = 0 if in_sight > _SURELY_BLOCKED else self._blocked_in_a_row + 1
        is_blocked = 0 < self._blocked_in_a_row < _MOST_BLOCKED
        raw = measured, beacon
        is_used = not is_blocked and self.fuse(
            reading, factor, measured, beacon, in_sight, noise_det=tag.range_sigma_m**2, raw=raw
        )
        if is_blocked:
            self.record(reading, raw, False, in_sight)
        if beacon in self._rows:
            self._audit.add(beacon, is_used, innovation)
        if locator.is_located:
            locator.check(
                reading, lambda: self._clue(state[self._places[beacon]].tolist(), measured)
            )
        return

    def _clue(self, place: list[float], measured: float) -> Clue:
        (scale, offset), tag = self.state[self._errors].tolist(), self._tag
        of_scale, of_offset = self.state.covariance_of(self._errors).diagonal().tolist()
        circle = place[0], place[1], self._on_floor((measured - offset) / (1 + scale))
        sigma, bias = math.sqrt(self.level.factor) * tag.range_sigma_m, math.sqrt(of_offset)
        return Clue(at_range, (*circle, math.sqrt(of_scale)), tag.mount.pose, sigma, circle, bias)

    def _start_from(self, fit: Fit) -> None:
        """Keep what the search for the start has found out about the ranges."""
        (stretch, variance), tag = fit.stretch, self._tag
        variances = (
            min(_WIDENING * variance, 1.0) * tag.range_scale_sigma**2,
            tag.range_offset_sigma_m**2,
        )
        self.state.assign(self._errors, (stretch * tag.range_scale_sigma, 0.0), np.diag(variances))

    def _on_floor(self, length: float) -> float:
        return math.sqrt(max(length**2 - self._tag.beacon_height_m**2, 1e-4))

    def _add(self, time: float, beacon: int, measured: float) -> bool:
        """Try to put a beacon into the state, and say whether this range is still to be fused."""
        state, block = self.state, ("beacon", beacon)
        if self._survey and (row := self._rows.get(beacon)) is not None:
            surveyed = self._survey.positions[[row]], self._survey.covariances[[row]]
            landmarks.add_landmarks(state, [block], *surveyed)
            self._places[beacon] = block
            return True
        self._unsurveyed.add(beacon)
        if beacon not in self._unplaced:
            if len(self._unplaced) >= _MOST_UNPLACED:
                quietest = min(self._unplaced, key=lambda one: self._unplaced[one].heard_at)
                if time - self._unplaced[quietest].heard_at < _SILENCE_S:
                    return False
                self._unplaced.pop(quietest).abandon()
            bias = self.name, "bias", beacon
            self._unplaced[beacon] = Trilateration(state, self._tag, self._errors, bias)
        search = self._unplaced[beacon]
        search.heard_at = time
        is_new = search.add(measured, math.sqrt(self.level.factor) * self._tag.range_sigma_m)
        if is_new and search.place(block, self.level.factor):
            self._places[beacon] = block
            del self._unplaced[beacon]
        return False


def _listed(ids: set[int]) -> str:
    return ", ".join(map(str, sorted(ids)[:8])) + ", ..." * (len(ids) > 8)
