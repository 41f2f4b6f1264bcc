"""Monte Carlo localization as published in Ishihara, Suzuki and Takahashi, "Monte Carlo
Localization for Autonomous Mobile Robots Considering Processing Time and Estimation Accuracy".
Equation numbers are theirs."""

import functools
import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.errors import InputError
from driftcore.geometry.planar import Pose, wrap
from driftcore.interfaces.estimate import Estimate, Particles
from driftcore.interfaces.estimator import Estimator
from driftcore.interfaces.maps import LineMap
from driftcore.sensors import Compass, LineScan, LineSensor, MirrorCamera, Odometry, Reading
from driftcore.settings import NonNegative, Positive
from estimators.core.timeline import Timeline
from estimators.mcl import particle_kernels
from estimators.mcl.resampling import ParticleCount, Resampler, ResamplingOptions
from estimators.mcl.sensor_model import line_map_places
from estimators.models.wheels import Arc, Wheels
from worlds.kernels import cast_rays
from worlds.segment_grid import segment_grid

_MOST_ENTRIES = 50_000_000  # of the range table, which then takes 200 MB


class PaperOptions(ResamplingOptions):
    kld_epsilon: Positive = 0.7
    min_particles: ParticleCount = 20
    cell_m: Annotated[Positive, Field(ge=0.01, le=1)] = 0.1
    """The side of a cell of the table that holds the expected ranges."""
    noise_m: NonNegative = 0.1
    """Half the width of the uniform noise that each frame adds to a particle's x and y."""
    noise_deg: NonNegative = 2.5
    """Half the width of the uniform noise that each frame adds to a particle's heading."""
    compass_limit_deg: Positive = 45.0
    """The largest angle by which a particle's heading may differ from the compass."""


class MclPaper(Estimator):
    """White-line localization as published: a range table, 1 / (1 + e^4), KLD resampling."""

    consumes = (Odometry, LineScan)
    also_consumes = (Compass,)
    Options = PaperOptions

    def start(self) -> None:
        lines, options = self.prior.lines, self.options
        if lines is None:
            raise InputError(
                "needs a map of painted lines; name one with --map or the key prior.map"
            )
        self._sensors = self.rig.of_type(LineSensor) | self.rig.of_type(MirrorCamera)
        self._tables = {
            name: range_table(lines, options.cell_m, round(360 / s.step_deg), s.max_range_m)
            for name, s in self._sensors.items()
        }
        self._timeline = Timeline(Wheels(self.rig), self.prior.start_time)
        self._resample = Resampler(options, self.rng)
        self._compass: float | None = None
        self._step = Pose()  # since the last frame
        self._particles = self._first_particles(lines)
        self._summarize(self._particles, np.full(options.particles, 1 / options.particles))

    def update(self, reading: Reading) -> None:
        for event in self._timeline.feed(reading):
            if isinstance(event, Arc):
                self._step = self._step.compose(event.travel.arc())
            elif isinstance(event, Compass):
                self._compass = event.heading if math.isfinite(event.heading) else None
            elif isinstance(event, LineScan):
                moved = self._move()
                weights = self._weigh(moved, event)
                self._summarize(moved, weights)
                self._particles = self._resample.independently(moved, weights)

    def estimate(self) -> Estimate:
        ahead = self._timeline.extrapolate()
        step = self._step.compose(ahead.travel.arc()) if ahead else self._step
        return Estimate(self._mean.compose(step), self._covariance, particles=self._weighted)

    def _first_particles(self, lines: LineMap) -> Floats:
        count, prior = self.options.particles, self.prior
        if prior.start is not None:
            return self.rng.multivariate_normal(prior.start, prior.start_covariance, count)
        places = self.rng.choice(line_map_places(lines, self.options.cell_m), count)
        return np.column_stack([places, self.rng.uniform(-math.pi, math.pi, count)])

    def _move(self) -> Floats:
        """Eq. 2, and the compass's limit on the heading."""
        options, moved = self.options, _composed(self._particles, self._step)
        reach = options.noise_m, options.noise_m, math.radians(options.noise_deg)
        moved += self.rng.uniform(-1, 1, moved.shape) * reach
        if self._compass is not None:
            limit = math.radians(options.compass_limit_deg)
            moved[:, 2] = self._compass + np.clip(wrap(moved[:, 2] - self._compass), -limit, limit)
        moved[:, 2] = wrap(moved[:, 2])
        self._step = Pose()
        return moved

    def _weigh(self, poses: Floats, scan: LineScan) -> Floats:
        """Eqs. 3 to 5, over the rays that saw a line."""
        sensor = self._sensors[scan.sensor]
        ranges, bearings = scan.returns(sensor.min_range_m, sensor.max_range_m)
        by_range = np.argsort(ranges)
        bearings, nearest = np.unique(bearings[by_range], return_index=True)
        rays, table = (ranges[by_range][nearest], bearings), self._tables[scan.sensor]
        poses = _composed(poses, sensor.mount.pose)
        errors = particle_kernels.range_errors(poses, *rays, *table, self.options.cell_m)
        likelihoods = 1 / (1 + errors**4) + 1e-300  # equal weights if all are off the table
        return likelihoods / likelihoods.sum()

    def _summarize(self, poses: Floats, weights: Floats) -> None:
        mean, covariance = particle_kernels.moments(poses, weights)
        self._mean, self._covariance = Pose(*mean.tolist()), covariance + 1e-12 * np.eye(3)
        self._weighted = Particles(poses, weights)


def _composed(poses: Floats, motion: Pose) -> Floats:
    return particle_kernels.displace(poses, motion[:], np.zeros_like(poses), (0.0, 0.0, 0.0))


@functools.lru_cache(maxsize=2)
def range_table(
    lines: LineMap, cell: float, directions: int, reach: float
) -> tuple[NDArray[np.float32], Floats]:
    """By row, column and direction, the range to the nearest line, or `reach`; and the corner."""
    places = line_map_places(lines, cell)
    if len(places) * directions > _MOST_ENTRIES:
        raise InputError(f"would need a table of over {_MOST_ENTRIES:,} ranges; raise cell_m")
    angles, no_discs = np.arange(directions) * math.tau / directions, np.empty((0, 3))
    grid = segment_grid(lines.segments)
    table = np.empty((len(places), directions), dtype=np.float32)
    for entry, (x, y) in zip(table, places.tolist(), strict=True):
        entry[:] = np.minimum(cast_rays(grid, no_discs, x, y, angles), reach)
    columns = len(np.unique(places[:, 0]))
    return table.reshape(-1, columns, directions), places[0] - cell / 2
