"""Ranges to beacons as an aid. A beacon that the map lacks joins the state once it can be
trilaterated, as in Djugash et al., "Range-Only SLAM for Robots Operating Cooperatively with Sensor
Networks"."""

import math

import numpy as np

from driftcore.arrays import frozen
from driftcore.geometry.planar import Pose
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Landmarks
from driftcore.sensors import BeaconRanges, BeaconSensor
from estimators.core import manifolds
from estimators.core.losses import cauchy
from estimators.core.noise import Residuals
from estimators.core.state import POSE, State
from estimators.core.voting import Role
from estimators.frontends.absolute.alignment import Clue, at_range
from estimators.frontends.absolute.trilateration import Trilateration
from estimators.frontends.direct import DirectAid, FusionContext
from estimators.models import beacons, landmarks

_PATIENCE_S = 2.0  # for which ranges that mostly contradict the pose are passed over; chosen
_BLOCKED_KNEE = 2.0**2  # the NIS at which a long range has half its weight; chosen


class BeaconMap(dict[int, tuple[str, int]]):
    """By id, the block of each beacon that is in the state. All tags share it."""

    def __init__(self, state: State) -> None:
        self._state = state

    def placed(self) -> Landmarks | None:
        if not self:
            return None
        ids, starts = frozen(list(self), int), self._state.starts(list(self.values()))
        return landmarks.as_map(self._state, ids, starts)


class BeaconAid(DirectAid):
    def __init__(
        self, context: FusionContext, name: str, tag: BeaconSensor, places: BeaconMap
    ) -> None:
        super().__init__(context, name)
        self._tag, self._errors, self._places = tag, ("errors", name), places
        sigmas = tag.range_scale_sigma, tag.range_offset_sigma_m
        self.state.add([self._errors], manifolds.vector(2), np.zeros(2), np.diag(sigmas) ** 2)
        self._survey = survey = context.prior.landmarks
        self._rows = {id_: row for row, id_ in enumerate(survey.ids.tolist())} if survey else {}
        self._unplaced: dict[int, Trilateration] = {}
        self._unsurveyed: set[int] = set()
        context.monitor.enrol(name, Role.ABSOLUTE if survey else Role.MAPPING, _PATIENCE_S)

    def observe(self, reading: BeaconRanges) -> None:
        for beacon, measured in zip(reading.ids.tolist(), reading.ranges.tolist(), strict=True):
            if self._tag.min_range_m < measured < self._tag.max_range_m:
                self._observe(reading, beacon, measured)

    def robust_weight(self, nis: float, residuals: Residuals) -> float:
        """A blocked line of sight makes a range longer, and never shorter."""
        if residuals.whitened.item() > 0:
            return float(cauchy(nis, _BLOCKED_KNEE))
        return super().robust_weight(nis, residuals)

    def learned(self) -> dict[str, Parameter]:
        tag, errors = self._tag, self._errors
        return super().learned() | {
            f"{self.name}.range_scale": self.parameter(errors, 0, tag.range_scale, tag.range_scale),
            f"{self.name}.range_offset_m": self.parameter(errors, 1, tag.range_offset_m),
        }

    def notes(self) -> list[str]:
        notes = []
        if self._survey and self._unsurveyed:
            notes.append(
                f"the map lacks the beacons {_listed(self._unsurveyed)} of {self.name!r}, so their "
                "places had to be found on the way; add them to the map"
            )
        if self._unplaced:
            notes.append(
                f"the ranges of {self.name!r} never fixed the beacons {_listed(self._unplaced)}, and "
                "were not used; give a map, or drive a curve near them"
            )
        return notes

    def move(self, change: Pose) -> None:
        for beacon in self._unplaced:
            self._unplaced[beacon].move(change)

    def _observe(self, reading: BeaconRanges, beacon: int, measured: float) -> None:
        state, locator, tag = self.state, self.context.locator, self._tag
        if beacon in self._rows and not locator.is_located:
            assert self._survey
            place = self._survey.positions[self._rows[beacon]].tolist()
            return locator.offer(reading, self._clue(place, measured))
        if beacon not in self._places and not self._add(reading, beacon, measured):
            return None
        if (bias := (self.name, "bias", beacon)) not in state.spans:
            state.add([bias], manifolds.vector(1), 0.0, tag.beacon_bias_sigma_m**2)
        factor = beacons.distance(state, (self._errors, self._places[beacon], bias), tag, measured)
        self.fuse(reading, factor, measured, beacon)
        if self.context.monitor.is_faulty(self.name) and locator.is_located:
            locator.doubt(reading, self._clue(state[self._places[beacon]].tolist(), measured))
        else:
            locator.trust(self.name)
        return None

    def _clue(self, place: list[float], measured: float) -> Clue:
        (scale, offset), tag = self.state[self._errors].tolist(), self._tag
        of_scale, of_offset = self.state.covariance_of(self._errors).diagonal().tolist()
        circle = *place, self._on_floor((measured - offset) / (1 + scale))
        bias = math.sqrt(of_scale * measured**2 + of_offset)
        sigma = math.hypot(math.sqrt(self.level.factor) * tag.range_sigma_m, bias / 2)
        return Clue(at_range, circle, tag.mount.pose, sigma, circle, bias)

    def _on_floor(self, length: float) -> float:
        return math.sqrt(max(length**2 - self._tag.beacon_height_m**2, 1e-4))

    def _add(self, reading: BeaconRanges, beacon: int, measured: float) -> bool:
        """Try to put a beacon into the state, and say whether this range is still to be fused."""
        state, block, tag = self.state, ("beacon", beacon), self._tag
        if self._survey and (row := self._rows.get(beacon)) is not None:
            surveyed = self._survey.positions[[row]], self._survey.covariances[[row]]
            landmarks.add_landmarks(state, [block], *surveyed)
            self._places[beacon] = block
            return True
        self._unsurveyed.add(beacon)
        if not self.context.wheels.are_in_use and self.context.monitor.is_unaided:
            self._unplaced[beacon] = Trilateration()  # Nothing says where these ranges were taken.
            return False
        (scale, offset), robot = state[self._errors].tolist(), state.pose
        radius = self._on_floor((measured - offset) / (1 + scale))
        search = self._unplaced.setdefault(beacon, Trilateration())
        search.add(robot.compose(tag.mount.pose), radius)
        if found := search.solve(math.sqrt(self.level.factor) * tag.range_sigma_m):
            (x, y), covariance, by_errors = found
            by_robot = [[1, 0, robot.y - y], [0, 1, x - robot.x]]
            landmarks.add_landmarks(state, [block], np.array([x, y]))
            source = state.columns(POSE, self._errors), np.hstack([by_robot, by_errors])
            state.assign(block, (x, y), covariance, source)
            self._places[beacon] = block
            del self._unplaced[beacon]
        return False


def _listed(ids: set[int] | dict[int, Trilateration]) -> str:
    return ", ".join(map(str, sorted(ids)[:8])) + ", ..." * (len(ids) > 8)
