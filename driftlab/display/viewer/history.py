"""The viewer's record of a run. The run's thread writes it, and the window's thread reads it.

Each write is one assignment or append, so the reader needs no lock. Its size is bounded.
"""

import itertools
import math
from collections import deque
from dataclasses import replace

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.geodesy import Datum
from driftcore.geometry.planar import Pose
from driftcore.geometry.trajectory import Trajectory
from driftcore.interfaces.estimate import Estimate
from driftcore.interfaces.pose_graph import PoseGraph
from driftcore.sensors import BeaconRanges, Features, Gnss, Imu, Odometry, Reading
from driftlab.display.labels import Colour, colour_of
from driftlab.display.map_shapes import SIGMAS
from driftlab.display.reading_sample import ReadingSample
from driftlab.display.reading_series import has_series
from driftlab.evaluation import residuals
from driftlab.evaluation.framing import Footing, Frame
from driftlab.evaluation.surroundings import MapShapes
from driftlab.running.loop import Loop
from scenarios.assembly import Assembly
from scenarios.sensor_use import sensors_used

# These are chosen for a smooth picture in bounded memory.
SAMPLE_S = 1 / 30  # Seconds between samples of the errors, at real-time speed.
_MOST_CORNERS = 20_000  # A trail with more points is thinned by half.
_LEAST_STEP_M = 0.01  # A shorter step adds no point to a trail.
_LEAST_JUMP_M = 1.0  # A shorter step is never drawn as a jump.
_MOST_SAMPLES = 600  # The strip chart keeps this many samples.
_MOST_PAIRS = 1000  # A frame is fitted to no more poses than this.
_REFIT_GROWTH = 1.1  # It is fitted again when the run has grown by this factor.
# How many of the latest readings of each type the panels keep.
_RECENT = {Imu: 300, Odometry: 150, Features: 6}
_RECENT_OF_SERIES = 200  # And how many of any other sensor that has series to draw.


class Trail:
    def __init__(self) -> None:
        self.corners: list[tuple[float, float]] = []
        """Only appended to, until it is replaced by another list. NaN marks a jump."""
        self._step = 0.0

    def extend(self, x: float, y: float) -> None:
        if not self.corners:
            self.corners.append((x, y))
        elif (step := math.dist(self.corners[-1], (x, y))) > _LEAST_STEP_M:
            is_jump = step > max(_LEAST_JUMP_M, 10 * self._step)
            self.corners += [(math.nan, math.nan), (x, y)] if is_jump else [(x, y)]
            self._step = step
            if len(self.corners) > _MOST_CORNERS:
                rows = enumerate(self.corners, start=1 - len(self.corners))
                self.corners = [c for row, c in rows if row % 2 == 0 or math.isnan(c[0])]

    def move(self, motion: Pose) -> None:
        corners = motion.to_world(np.reshape(self.corners, (-1, 2)))
        self.corners = [(x, y) for x, y in corners.tolist()]


class EstimatorView:
    """One estimator, as the viewer sees it."""

    def __init__(self, name: str, colour: Colour, footing: Footing) -> None:
        self.name, self.colour = name, colour
        self.estimate: Estimate | None = None
        self.has_failed = False
        self.frame = Pose()
        """Its frame in the map's, which is the truth's."""
        self.turn = np.array([0.0, 0.0, 0.0, 1.0])
        """The quaternion that takes true attitudes into its frame."""
        self.trail = Trail()
        self.samples: deque[tuple[float, ...]] = deque(maxlen=_MOST_SAMPLES)
        """Time, three errors and their three bounds, in metres and degrees; NaN if not known."""
        self._footing = footing
        self._first_attitudes: tuple[Floats, Floats] | None = None
        self._tied: Frame | None = None
        self._pairs: list[tuple[float, ...]] = []
        """Its pose beside the true one, at every `_stride`th of the `_count` samples with truth."""
        self._count, self._stride, self._next_fit = 0, 1, 0.0

    @property
    def pose(self) -> Pose | None:
        estimate = self.estimate
        return None if estimate is None or estimate.pose is None else self.placed(estimate.pose)

    @property
    def datum(self) -> Datum | None:
        return estimate.datum if (estimate := self.estimate) else None

    @property
    def graph(self) -> PoseGraph | None:
        return estimate.graph if (estimate := self.estimate) else None

    def placed(self, pose: Pose) -> Pose:
        return self.frame.compose(Pose(*pose))

    def sample(self, time: float, truth: Trajectory | None) -> None:
        estimate, errors = self.estimate, np.full(3, math.nan)
        if estimate is None:
            return
        if truth is not None:
            self._align(estimate, truth)
        if estimate.pose is not None:
            covariance, units = estimate.covariance, (1, 1, 0)
            if truth is not None:
                errors = residuals.pose_errors(np.array([estimate.pose]), truth, self.frame)[0]
                errors, covariance = residuals.in_map_axes(errors, covariance, self.frame)
            self.trail.extend(*self.placed(estimate.pose)[:2])
        else:
            assert estimate.attitude
            covariance, units = estimate.attitude.covariance, (0, 0, 0)
            if truth is not None and truth.has_orientation:
                pair = np.array([estimate.attitude.quaternion]), truth.quaternions
                errors = residuals.attitude_errors(*pair, self.turn)[0]
        variances = np.full(3, math.nan) if covariance is None else np.diagonal(covariance)
        scales = np.where(units, 1, math.degrees(1))
        self.samples.append((time, *scales * errors, *scales * SIGMAS * np.sqrt(variances.clip(0))))

    def _align(self, estimate: Estimate, truth: Trajectory) -> None:
        """As scoring does, but by the run so far: a frame that rests on a fit is fitted again."""
        self._count += 1
        if estimate.pose is not None and (not self._pairs or self._count % self._stride == 0):
            self._pairs.append((*estimate.pose, *truth.poses[0]))
            if len(self._pairs) > _MOST_PAIRS:
                self._pairs, self._stride = self._pairs[::2], 2 * self._stride
        if estimate.attitude and self._first_attitudes is None:
            self._first_attitudes = np.array([estimate.attitude.quaternion]), truth.quaternions
        if self._count < self._next_fit:
            return
        self._next_fit = _REFIT_GROWTH * self._count
        footing = self._footing._replace(datum=estimate.datum)
        if pairs := self._pairs:
            poses, true_poses = np.hsplit(np.array(pairs), 2)
            path = Trajectory.planar(np.arange(len(pairs), dtype=float), true_poses)
            self._tied = footing.frame(poses, replace(path, has_orientation=truth.has_orientation))
            if (frame := self._tied.pose) != self.frame:
                self.trail.move(frame.compose(self.frame.inverse()))
                self.frame = frame
        if self._first_attitudes and truth.has_orientation:
            self.turn = footing.turn(*self._first_attitudes, self._tied)


class History:
    """A watcher of the run loop."""

    def __init__(self, assembly: Assembly) -> None:
        self.assembly, self.map_shapes = assembly, MapShapes.of(assembly)
        self.rig = assembly.source.rig
        prior = assembly.source.prior
        self.estimators = [
            EstimatorView(name, colour_of(i), Footing(prior, sensors_used(one, self.rig), None))
            for i, (name, one) in enumerate(assembly.estimators.items())
        ]
        self.time = 0.0
        """Seconds since the first reading."""
        self.now = 0.0
        """The latest reading's stamp."""
        self.truth: Trajectory | None = None
        """The latest true pose."""
        self.true_trail = Trail()
        self.readings: dict[str, dict[type[Reading], Reading]] = {n: {} for n in self.rig.sensors}
        """By sensor, its latest reading and what front ends made of it."""
        self.recent: dict[str, deque[Reading]] = {}
        self.fixes = ReadingSample(self.rig.of_type(Gnss))
        self._with_series = {name for name, s in self.rig.sensors.items() if has_series(s)}
        self.seen_from: dict[str, list[Pose | None]] = {}
        """By sensor, each estimator's pose at its latest frame."""
        self.movers: Floats = np.empty((0, 4))
        self.sample_s = SAMPLE_S
        self._began: float | None = None
        self._sampled = -math.inf

    @property
    def has_map(self) -> bool:
        """False for a log of which only attitudes are estimated."""
        estimates = [estimate for estimator in self.estimators if (estimate := estimator.estimate)]
        is_simulated = not self.assembly.scenario.source
        return is_simulated or not estimates or any(e.pose is not None for e in estimates)

    def latest_ranges(self, sensor: str) -> dict[int, tuple[float, float]]:
        """By beacon, the stamp and the length of its latest range."""
        return {
            beacon: (heard.time, length)
            for heard in list(self.recent.get(sensor, ()))
            if isinstance(heard, BeaconRanges)
            for beacon, length in zip(heard.ids.tolist(), heard.ranges.tolist(), strict=True)
        }

    def __call__(self, reading: Reading, loop: Loop) -> None:
        self._began = reading.time if self._began is None else self._began
        self.time, self.now = reading.time - self._began, reading.time
        for estimator in self.estimators:
            runner = loop.runners[estimator.name]
            estimator.estimate, estimator.has_failed = runner.latest, runner.error is not None
        if loop.made:
            self.readings[reading.sensor] = {type(made): made for made, _ in loop.made}
        for made, _ in loop.made:
            self.fixes(made)
            usual = _RECENT_OF_SERIES * (made.sensor in self._with_series)
            if length := _RECENT.get(type(made), usual):
                self.recent.setdefault(made.sensor, deque(maxlen=length)).append(made)
        if reading.is_frame or self.time - self._sampled > 0.99 * self.sample_s:
            self._sample(reading.time, [loop.runners[b.name].time for b in self.estimators])
        if reading.is_frame and loop.made:
            self.seen_from[reading.sensor] = [estimator.pose for estimator in self.estimators]

    def _sample(self, time: float, estimated_at: list[float]) -> None:
        """Each estimate is judged at its own time. One soon after another replaces it."""
        self._sampled, source = self.time, self.assembly.source
        truths = {at: self._truth_at(at) for at in {time, *estimated_at}}
        if (truth := truths[time]) is not None:
            self.truth = truth
            self.true_trail.extend(*truth.positions[0, :2].tolist())
        elif self.truth is not None and time - self.truth.times[0] > 1:
            self.truth = None
        self.movers = getattr(source, "movers", self.movers)
        for estimator, at in zip(self.estimators, estimated_at, strict=True):
            since = at - (self._began or 0.0)
            times = [sample[0] for sample in itertools.islice(reversed(estimator.samples), 2)]
            if since in times or (len(times) == 2 and since - times[1] < 1.5 * self.sample_s):
                estimator.samples.pop()
            estimator.sample(since, truths[at])

    def _truth_at(self, time: float) -> Trajectory | None:
        near = self.assembly.truth_around(time)
        if near is None or not len(near) or np.abs(near.times - time).min() > 0.1:
            return None
        return near.at(np.clip([time], near.times[0], near.times[-1]))
