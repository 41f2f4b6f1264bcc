"""A scenario's table `[prior]`: the start, the map and the cameras that estimators are given."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, model_validator

from driftcore.arrays import frozen
from driftcore.geometry.planar import Pose
from driftcore.interfaces.estimate import Attitude, Landmarks
from driftcore.interfaces.maps import LineMap, OccupancyMap
from driftcore.interfaces.prior import Prior
from driftcore.io.text import locate
from driftcore.random_streams import random_stream
from driftcore.sensors import CameraPlacement, Cameras
from driftcore.settings import NonNegative, Placement, Positive, Real, Settings
from worlds.camera_file import load_cameras
from worlds.config import Landmark, WorldConfig, check_landmarks, is_floor_plan, load_world
from worlds.landmark_file import is_landmark_file, load_landmarks
from worlds.map_server import load_occupancy_map
from worlds.prior_maps import line_map, occupancy_map
from worlds.world import World

OWN_WORLD = "world"

# The sigmas in metres of landmarks that state none, as chosen: guesses that a scenario lists, the
# survey in a file, and a world's own.
_GUESS_SIGMA_M, _SURVEY_SIGMA_M, _WORLD_SIGMA_M = 1.0, 0.01, 0.001


class Angles(Settings):
    """An attitude. The body is turned by the yaw, then by the pitch, then by the roll
    (z-y'-x'')."""

    yaw_deg: Real = 0.0
    """The heading, counter-clockwise from the x axis."""
    pitch_deg: Real = 0.0
    """The rotation about y. A positive pitch lowers the nose."""
    roll_deg: Real = 0.0
    """The rotation about x. A positive roll lowers the right side."""

    def attitude(self, sigma: float) -> Attitude:
        from scipy.spatial.transform import Rotation

        angles = self.yaw_deg, self.pitch_deg, self.roll_deg
        quaternion = Rotation.from_euler("ZYX", angles, degrees=True).as_quat()
        return Attitude(frozen(quaternion), frozen(sigma**2 * np.eye(3)))


class PriorConfig(Settings):
    """What the estimators are told before the run. They never see the world itself."""

    start: Placement | None = None
    """The robot's pose at the start. By default a simulation gives the true one, and a log none."""
    attitude: Angles | None = None
    """The robot's attitude at the start. By default a simulation gives the true one if the start is
    known, and a log none."""
    start_known: bool = True
    """Whether the estimators are told the start. False makes them find it."""
    start_sigma_m: Positive = 1e-4
    """The standard deviation of the start's position."""
    start_sigma_rad: Positive = 1e-4
    """The standard deviation of the start's heading."""
    landmarks: tuple[Landmark, ...] = ()
    """Landmarks whose positions were guessed or surveyed."""
    landmark_sigma_m: Positive | None = None
    """The standard deviation of the positions in `landmarks`, by default 1. It also holds for a CSV
    map that states none, and there the default is 0.01."""
    map: Annotated[WorldConfig | str, Field(union_mode="left_to_right")] | None = None
    """The map: a world's name or file, `"world"` for the scenario's own world, a map_server YAML
    file, or a CSV file of landmarks and beacons. A world gives its lines, an occupancy map of its
    walls, and its landmarks and beacons to a millimetre."""
    map_resolution_m: Annotated[Positive, Field(ge=1e-3)] = 0.05
    """The side of a cell of an occupancy map that is drawn from a world."""
    map_height_m: NonNegative = 0.2
    """The height at which a world is cut to draw its occupancy map."""
    cameras: dict[str, CameraPlacement] = Field(default_factory=dict)
    """A guess of each fixed camera's pose, by the sensor's name."""
    guess_cameras: bool = False
    """Whether the simulator draws the guesses that `cameras` lacks. They are wrong in x, y and yaw,
    and right in the rest."""
    guess_error_m: Positive = 0.5
    """The largest error of a guessed camera's position."""
    guess_error_deg: Annotated[Positive, Field(le=180)] = 15.0
    """The largest error of a guessed camera's angle."""
    calibration: str | None = None
    """A camera calibration file, such as a run's `NAME-cameras.yaml`, in place of guesses."""
    calibration_sigma_m: Annotated[Positive, Field(ge=1e-4, le=10)] = 0.02
    """The standard deviation of the positions in a calibration file with no covariance."""
    calibration_sigma_deg: Annotated[Positive, Field(ge=1e-3, le=30)] = 0.3
    """The standard deviation of the angles in a calibration file with no covariance."""

    @model_validator(mode="after")
    def _check(self) -> "PriorConfig":
        check_landmarks(self.landmarks)
        return self

    def build(self, default_start: Pose | None, own_world: WorldConfig) -> Prior:
        start = self.start.pose if self.start else default_start
        sigmas = self.start_sigma_m, self.start_sigma_m, self.start_sigma_rad
        chart = own_world if self.map == OWN_WORLD else self.map
        lines, occupancy = self._maps(chart)
        return Prior(
            start=start if self.start_known else None,
            start_covariance=frozen(np.diag(np.square(sigmas))),
            landmarks=self._landmarks(chart),
            lines=lines,
            occupancy=occupancy,
            cameras=self._cameras(),
            attitude=self.attitude.attitude(self.start_sigma_rad) if self.attitude else None,
        )

    def over(self, known: Prior, own_world: WorldConfig) -> Prior:
        """What a source already knows, with the parts that this table gives in their place."""
        built = self.build(known.start, own_world)
        given = {key: part for key, part in vars(built).items() if part is not None}
        if self.map is not None and not _is_table(self.map):
            given |= {"lines": built.lines, "occupancy": built.occupancy}
        sigmas, usual = (
            (plan.start_sigma_m, plan.start_sigma_rad) for plan in (self, PriorConfig())
        )
        if self.start is None and sigmas == usual:
            del given["start_covariance"]
        given["start"] = built.start
        return replace(known, **given)

    def with_guesses(self, true: Mapping[str, CameraPlacement], seed: int) -> "PriorConfig":
        """With each camera guessed as by eye: off in x, y and yaw, and right in the rest."""
        guesses = {}
        for name, place in true.items() if self.guess_cameras else ():
            reach, bearing, turn = random_stream(seed, f"guesses.{name}").random(3).tolist()
            reach, bearing = self.guess_error_m * math.sqrt(reach), math.tau * bearing
            changes = {
                "x_m": place.x_m + reach * math.cos(bearing),
                "y_m": place.y_m + reach * math.sin(bearing),
                "yaw_deg": place.yaw_deg + self.guess_error_deg * (2 * turn - 1),
            }
            guesses[name] = place.model_copy(update=changes)
        return self.model_copy(update={"cameras": guesses | self.cameras})

    def _cameras(self) -> Cameras | None:
        if self.calibration is not None:
            sigma_rad = math.radians(self.calibration_sigma_deg)
            return load_cameras(Path(self.calibration), self.calibration_sigma_m, sigma_rad)
        if not self.cameras:
            return None
        # These are the sigmas of errors that are uniform over a disc, and over an interval.
        sigmas = self.guess_error_m / 2, math.radians(self.guess_error_deg) / math.sqrt(3)
        return Cameras.guessed({name: place.pose for name, place in self.cameras.items()}, *sigmas)

    def _landmarks(self, chart: WorldConfig | str | None) -> Landmarks | None:
        """Those of the map, with the listed ones in the place of any that have their ids."""
        listed = _survey(self.landmarks, self.landmark_sigma_m or _GUESS_SIGMA_M)
        if isinstance(chart, WorldConfig):
            mapped = _survey((*chart.landmarks, *chart.beacons), _WORLD_SIGMA_M)
        elif chart is not None and _is_table(chart):
            mapped = load_landmarks(Path(chart), self.landmark_sigma_m or _SURVEY_SIGMA_M)
        else:
            mapped = listed
        rest = ~np.isin(mapped.ids, listed.ids)
        joined = Landmarks(
            frozen(np.concatenate([listed.ids, mapped.ids[rest]]), int),
            frozen(np.concatenate([listed.positions, mapped.positions[rest]])),
            frozen(np.concatenate([listed.covariances, mapped.covariances[rest]])),
        )
        return joined if len(joined.ids) else None

    def _maps(self, chart: WorldConfig | str | None) -> tuple[LineMap | None, OccupancyMap | None]:
        if isinstance(chart, WorldConfig):
            world = World(chart)
            return line_map(world), occupancy_map(
                world.at_height(self.map_height_m), self.map_resolution_m
            )
        return None, None if chart is None or _is_table(chart) else load_occupancy_map(Path(chart))


def _is_table(chart: WorldConfig | str) -> bool:
    return isinstance(chart, str) and is_landmark_file(chart)


def _survey(marks: Sequence[Landmark], sigma_m: float) -> Landmarks:
    return Landmarks(
        np.array([mark.id for mark in marks], dtype=np.int64),
        np.reshape([(mark.x_m, mark.y_m) for mark in marks], (-1, 2)),
        np.tile(sigma_m**2 * np.eye(2), (len(marks), 1, 1)),
    )


def resolve_map(name: str, folder: Path, origin: str) -> Any:
    """The value of `prior.map` that stands on its own: a world's keys, or an absolute path."""
    if is_floor_plan(name) or is_landmark_file(name):
        return str(locate(name, folder).resolve())
    return name if name == OWN_WORLD else world_table(name, folder, origin)


def world_table(name: str, folder: Path, origin: str) -> dict[str, Any]:
    return load_world(name, folder, origin).model_dump(mode="json", exclude_none=True)
