"""A world as people write it, checked with shapely."""

import math
from collections import Counter
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import shapely
from pydantic import Field, model_validator

from driftcore.arrays import Floats
from driftcore.bounds import MAX_WORLD_LANDMARKS
from driftcore.errors import InputError, unknown
from driftcore.io.text import check_format, locate, read_toml
from driftcore.settings import Natural, NonNegative, Point, Positive, Real, Settings, validate
from worlds.soccer_field import SoccerField

FORMAT = 1
"""The newest version of the world file's format."""
BUNDLED = Path(__file__).parent / "bundled"


class Polyline(Settings):
    points_m: Annotated[tuple[Point, ...], Field(min_length=2)]
    """The corners, in order."""
    closed: bool = False
    """Whether the last point joins the first."""

    @model_validator(mode="after")
    def _check_length(self) -> "Polyline":
        if self.shape.length == 0:
            raise ValueError("has no length; give two different points")
        return self

    @property
    def shape(self) -> shapely.LineString:
        return shapely.LineString(self.points_m + self.points_m[: self.closed])


class Upright(Settings):
    """Between these heights it hides things. It stops the robot whatever they are."""

    bottom_m: NonNegative = 0.0
    """The height of the lower edge above the floor."""
    top_m: Positive = 2.5
    """The height of the upper edge. Lasers, stereo and cameras with a lens see only what lies
    between the two heights. For the robot, the movers and the other sensors, the obstacle stands on
    the floor."""

    @model_validator(mode="after")
    def _check_heights(self) -> "Upright":
        if self.bottom_m >= self.top_m:
            raise ValueError("bottom_m should be below top_m")
        return self


class Wall(Upright, Polyline):
    """A thin wall. It stops the robot, and hides what is behind it."""


class PaintedLine(Polyline):
    """A line that is painted on the floor, given by its middle. It stops nothing and hides
    nothing."""

    width_m: Positive = 0.05
    """The width of the paint."""


class Polygon(Upright):
    """A solid obstacle."""

    points_m: Annotated[tuple[Point, ...], Field(min_length=3)]
    """The corners of the outline, which must not cross itself."""

    @model_validator(mode="after")
    def _check_outline(self) -> "Polygon":
        if not self.shape.is_valid:
            raise ValueError(
                f"is not a simple outline ({shapely.is_valid_reason(self.shape)}); "
                "list its corners in order round the edge"
            )
        return self

    @property
    def shape(self) -> shapely.Polygon:
        return shapely.Polygon(self.points_m)


class Landmark(Settings):
    """A landmark or a beacon. It may hang on a wall or an outline, but not lie inside a polygon."""

    id: Natural
    """The number that identifies it. No two landmarks or beacons may share one."""
    x_m: Real
    """The position along the world's x axis."""
    y_m: Real
    """The position along the world's y axis."""


def check_landmarks(landmarks: tuple[Landmark, ...], called: str = "landmarks") -> None:
    if len(landmarks) > MAX_WORLD_LANDMARKS:
        raise ValueError(f"has more than the limit of {MAX_WORLD_LANDMARKS:,} {called}; drop some")
    for name, count in Counter(landmark.id for landmark in landmarks).items():
        if count > 1:
            raise ValueError(f"{count} {called} have the id {name}; give each its own")


class Unevenness(Settings):
    """An uneven floor, which is drawn anew for each seed, and which rolls and pitches the robot.

    Only an IMU, a magnetometer and a camera on the robot are affected.
    """

    slope_deg: Annotated[NonNegative, Field(le=15)] = 0.0
    """The root mean square of the robot's roll, and of its pitch."""
    wavelength_m: Annotated[Positive, Field(ge=0.01)] = 4.0
    """The typical distance from one bump to the next."""


class MagneticDisturbance(Settings):
    """Iron or a cable, whose field adds to the Earth's and fades as a Gaussian of the distance."""

    x_m: Real
    """The position of its centre along the world's x axis."""
    y_m: Real
    """The position of its centre along the world's y axis."""
    radius_m: Annotated[Positive, Field(ge=1e-3)] = 1.0
    """The standard deviation of the Gaussian."""
    field_ut: tuple[Real, Real, Real]
    """The field at the centre, along the world's x, y and z."""

    def field_at(self, x: float, y: float) -> Floats:
        radii = math.hypot(x - self.x_m, y - self.y_m) / self.radius_m
        return math.exp(-(radii**2) / 2) * np.array(self.field_ut)


class WorldConfig(Settings):
    """A world holds everything that stands still. Its keys go in a file of its own, or under
    `world`.

    A floor plan is a map_server map, such as the one that a run with a laser writes.

    - Cells that are occupied by 65 % or more become walls 2.5 m high, through the centres of the
      outermost cells. Steps of one cell are straightened, and cells that touch at a corner leave no
      gap. A lone cell is a post.
    - Unknown cells are open to the robot and to rays.
    - Only in free cells does a random kidnapping land, or a mover wander.
    - Everything in the plan stops the robot, even a person who stood still during mapping. Paint
      such cells white, or lower `robot.radius_m`.
    - `prior.map = "world"` gives the plan's own grid, whatever `map_resolution_m` is, with the
      world's other walls drawn in.
    """

    format: Literal[1] = 1
    """The version of the file's format."""
    description: str = ""
    """A line of text about the world."""
    floor_plan: str | None = None
    """A map_server YAML file, whose occupied cells are walls too."""
    walls: tuple[Wall, ...] = ()
    """Thin walls."""
    polygons: tuple[Polygon, ...] = ()
    """Solid obstacles."""
    lines: tuple[PaintedLine, ...] = ()
    """Lines that are painted on the floor."""
    field: SoccerField | None = None
    """A RoboCup Middle Size League field, whose lines are added to `lines`."""
    landmarks: tuple[Landmark, ...] = ()
    """The points that a `landmarks` sensor sees."""
    beacons: tuple[Landmark, ...] = ()
    """The radios that a `beacons` sensor measures its ranges to."""
    magnetic_disturbances: tuple[MagneticDisturbance, ...] = ()
    """Places where the magnetic field differs from the Earth's."""
    floor: Unevenness = Unevenness()
    """How uneven the floor is. By default it is flat."""

    def painted_lines(self) -> tuple[PaintedLine, ...]:
        if self.field is None:
            return self.lines
        return self.lines + tuple(
            PaintedLine(points_m=points, width_m=width) for points, width in self.field.markings()
        )

    @model_validator(mode="after")
    def _check_landmarks(self) -> "WorldConfig":
        check_landmarks(self.landmarks)
        if shared := {m.id for m in self.landmarks} & {m.id for m in self.beacons}:
            raise ValueError(
                f"a landmark and a beacon have the id {min(shared)}; give each its own"
            )
        check_landmarks(self.beacons, "beacons")
        xs, ys = [m.x_m for m in self.landmarks], [m.y_m for m in self.landmarks]
        for index, polygon in enumerate(self.polygons if self.landmarks else ()):
            interior = polygon.shape.buffer(-1e-6)  # A landmark may hang on the outline.
            if (is_inside := shapely.contains_xy(interior, xs, ys)).any():
                raise ValueError(
                    f"landmark {self.landmarks[is_inside.argmax()].id} is inside polygons.{index}, "
                    "where nothing can see it; move it onto or outside the outline"
                )
        return self


def bundled_worlds() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def load_world(name: str, folder: Path, origin: str) -> WorldConfig:
    """A bundled world by name, or a TOML file or a floor plan whose path starts from `folder`."""
    if is_floor_plan(name):
        return WorldConfig(floor_plan=str(locate(name, folder).resolve()))
    path = BUNDLED / f"{name}.toml" if name in bundled_worlds() else locate(name, folder)
    if not path.suffix and not path.is_file():
        problem = unknown("world", name, bundled_worlds())
        raise InputError(f"{origin}: {problem}, or a .toml file or a map's .yaml")
    table = read_toml(path)
    check_format(table, FORMAT, path)
    anchor_floor_plan(table, path.parent)
    return validate(WorldConfig, table, str(path))


def is_floor_plan(name: str) -> bool:
    return name.lower().endswith((".yaml", ".yml"))


def anchor_floor_plan(world: object, folder: Path) -> None:
    """If `world` is a table that names a floor plan, make that path absolute."""
    if isinstance(world, dict) and isinstance(world.get("floor_plan"), str):
        world["floor_plan"] = str(locate(world["floor_plan"], folder).resolve())
