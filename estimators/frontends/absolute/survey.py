"""Landmarks whose map is given while the start is not: clues at first, and then the usual aid."""

from collections.abc import Mapping

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, polar_to_points
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Landmarks
from driftcore.sensors import UNNAMED, LandmarkSensor, Sightings
from estimators.core.voting import Role
from estimators.frontends.absolute.alignment import Clue, at_point
from estimators.frontends.aid import Aid
from estimators.frontends.direct import FusionContext
from estimators.frontends.landmarks.constellation import identify
from estimators.frontends.landmarks.landmark_aid import LandmarkAid, LandmarkOptions
from estimators.frontends.smoothing.batch import Batch
from estimators.models.landmarks import RangeBearing

_TOLERANCE_SIGMAS = 3.0  # within which an unnamed sighting lies on its landmark; the usual choice


class SurveyAid(Aid):
    def __init__(
        self, context: FusionContext, sensors: Mapping[str, LandmarkSensor], is_alone: bool
    ) -> None:
        self._context, self._sensors, self._is_alone = context, sensors, is_alone
        self._survey = context.prior.landmarks
        self._aid: LandmarkAid | None = None
        self._early: list[Sightings] = []
        for name in sensors:
            context.monitor.enrol(name, Role.ABSOLUTE if self._survey else Role.MAPPING)

    @property
    def landmarks(self) -> Landmarks | None:
        return self._aid.landmarks if self._aid else None

    def observe(self, reading: Sightings) -> None:
        if self._survey and not self._context.locator.is_located:
            self._early.append(reading.usable())
            self._offer(self._early[-1], self._survey)
            return
        if not self._aid:
            self._aid = LandmarkAid(self._context, self._sensors, LandmarkOptions(), self._is_alone)
            self._aid.record_early(self._early)
            self._early = []
        self._aid.observe(reading)

    def unmodelled(self) -> Floats | None:
        return self._aid.unmodelled() if self._aid else None

    def learned(self) -> dict[str, Parameter]:
        return self._aid.learned() if self._aid else {}

    def notes(self) -> list[str]:
        return self._aid.notes() if self._aid else []

    def recall(self, batch: Batch) -> None:
        if self._aid:
            self._aid.recall(batch)

    def move(self, change: Pose) -> None:
        if self._aid:
            self._aid.move(change)

    def _offer(self, seen: Sightings, survey: Landmarks) -> None:
        sensor = self._sensors[seen.sensor]
        points, model = polar_to_points(seen.ranges, seen.bearings), RangeBearing(sensor)
        surveyed = np.sqrt(np.trace(survey.covariances, axis1=1, axis2=2) / 2)
        sigmas = [max(model.sigmas_m(distance)) for distance in seen.ranges.tolist()]
        row_of = {name: row for row, name in enumerate(survey.ids.tolist()) if name != UNNAMED}
        rows = [row_of.get(name, -1) for name in seen.ids.tolist()]
        if sigmas and max(rows) < 0 and UNNAMED in (*seen.ids, *survey.ids):
            tolerance = _TOLERANCE_SIGMAS * np.hypot(np.median(sigmas), np.median(surveyed))
            found = identify(points, survey.positions, float(tolerance))
            rows = rows if found is None else found.tolist()
        clues = []
        for row, (x, y), sigma in zip(rows, points.tolist(), sigmas, strict=True):
            if row >= 0:
                place, mount = survey.positions[row].tolist(), sensor.mount.pose.compose(Pose(x, y))
                around = place[0], place[1], float(np.hypot(x, y))
                clues.append(Clue(at_point, place, mount, np.hypot(sigma, surveyed[row]), around))
        self._context.locator.offer(seen, *clues)
