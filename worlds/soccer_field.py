"""The markings of a RoboCup Middle Size League field, from its dimensions."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field, model_validator

from driftcore.settings import NonNegative, Positive, Settings

Points = tuple[tuple[float, float], ...]
Extent = Annotated[Positive, Field(le=200)]


class SoccerField(Settings):
    """A RoboCup field. The origin is its centre, and x runs along its length.

    Sizes run to the outer edges of the lines, and a marking whose size is 0 is left out. The
    defaults are the world `msl-18x12`. The world `msl-22x14` is 22 x 14 m, with a penalty area 6.9
    m wide, a goal area 3.9 m wide, and the penalty mark at 3.6 m. Both follow the configuration
    files of the league and its teams (RoboCup-MSL/MRA-components), not a rulebook.
    """

    length_m: Extent = 18.0
    """The distance between the goal lines."""
    width_m: Extent = 12.0
    """The distance between the side lines."""
    line_width_m: Positive = 0.125
    """The width of every line."""
    penalty_area_width_m: NonNegative = 6.5
    """The size of a penalty area along the goal line."""
    penalty_area_depth_m: NonNegative = 2.25
    """How far a penalty area reaches into the field."""
    goal_area_width_m: NonNegative = 3.5
    """The size of a goal area along the goal line."""
    goal_area_depth_m: NonNegative = 0.75
    """How far a goal area reaches into the field."""
    penalty_mark_m: NonNegative = 3.0
    """The distance of a penalty mark from the goal line."""
    mark_diameter_m: NonNegative = 0.15
    """The diameter of a painted mark."""
    circle_diameter_m: NonNegative = 4.0
    """The diameter of the centre circle."""
    corner_radius_m: NonNegative = 0.75
    """The radius of the arc in each corner."""

    @model_validator(mode="after")
    def _check_sizes(self) -> "SoccerField":
        shorter = min(self.length_m, self.width_m)
        room = {
            "line_width_m": shorter / 4,
            "penalty_area_width_m": self.width_m,
            "goal_area_width_m": self.width_m,
            "penalty_area_depth_m": self.length_m / 2,
            "goal_area_depth_m": self.length_m / 2,
            "penalty_mark_m": self.length_m / 2,
            "circle_diameter_m": shorter,
            "corner_radius_m": shorter / 2,
        }
        for key, most in room.items():
            size = getattr(self, key)
            if size >= most:
                raise ValueError(f"{key} does not fit on the field; make it less than {most:g}")
            if key != "line_width_m" and 0 < size <= self.line_width_m:
                raise ValueError(f"{key} is no more than a line's width; raise it, or give 0")
        return self

    def markings(self) -> Iterator[tuple[Points, float]]:
        """The middle of each line, and its width."""
        width = self.line_width_m
        end, side = (self.length_m - width) / 2, (self.width_m - width) / 2
        yield ((0, -side), (0, side)), width
        if self.circle_diameter_m:
            yield _arc(0, 0, (self.circle_diameter_m - width) / 2, 0, 360), width
        yield from self._mark(0)
        for points, line_width in self._half(end, side):
            yield points, line_width
            yield tuple((-x, -y) for x, y in points), line_width

    def _half(self, end: float, side: float) -> Iterator[tuple[Points, float]]:
        width = self.line_width_m
        yield ((0, side), (end, side), (end, -side), (0, -side)), width
        for across, depth in (
            (self.penalty_area_width_m, self.penalty_area_depth_m),
            (self.goal_area_width_m, self.goal_area_depth_m),
        ):
            if across and depth:
                x, y = end - depth + width, (across - width) / 2
                yield ((end, y), (x, y), (x, -y), (end, -y)), width
        if self.corner_radius_m:
            radius = self.corner_radius_m - width
            yield _arc(end, side, radius, 180, 270), width
            yield _arc(end, -side, radius, 90, 180), width
        if self.penalty_mark_m:
            yield from self._mark(self.length_m / 2 - self.penalty_mark_m)

    def _mark(self, x: float) -> Iterator[tuple[Points, float]]:
        """A spot, as a ring whose paint just fills it."""
        if self.mark_diameter_m:
            yield _arc(x, 0, self.mark_diameter_m / 4, 0, 360, 45), self.mark_diameter_m / 2


def _arc(
    x: float, y: float, radius: float, start_deg: int, end_deg: int, step_deg: int = 5
) -> Points:
    angles = np.radians(np.arange(start_deg, end_deg + 1, step_deg))
    xs, ys = x + radius * np.cos(angles), y + radius * np.sin(angles)
    return tuple(zip(xs.tolist(), ys.tolist(), strict=True))
