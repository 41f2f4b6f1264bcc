"""The simulated runs behind Kobori et al.'s experiments."""

import dataclasses
import itertools
import math
import operator
from collections.abc import Mapping, Sequence
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import periodogram
from scipy.spatial.transform import Rotation

from driftcore.arrays import Floats
from driftcore.geometry.planar import wrap
from driftcore.geometry.trajectory import Trajectory
from driftcore.interfaces.estimate import Estimate
from driftcore.sensors import GRAVITY, Imu, Matches, PinholeCamera
from driftlab.running.api import make_estimator, simulate
from driftlab.running.loop import Loop
from estimators.frontends.registry import front_ends_for
from estimators.frontends.vision.matches import SiftMatcher
from estimators.papers.kobori_motion import ImageMotion

# The labels of what is compared.
FUSED, GYRO, IMAGES, BEST = "gyro-vision-paper", "gyro-only", "images only", "gyro-vision"
SIX_STATES, QUICK = "six states", "tuned to be quick"
# The frequency of the paper's gyro error, and the time between its frames.
PEAK_HZ, FRAME_S = 3.0, 0.1
# The amplitude of the added rate error, which is the most that the paper's gyro is specified to be
# off by.
SHAKE_DEG_S = 1.0
# Seconds simulated. The curve's and the spectrum's are the paper's; the translation's is chosen for
# the running time.
CURVE_S, SPECTRUM_S, TRANSLATION_S = 20, 40, 4

# By label, an estimator and its options. The quick one weighs each frame as much as all before it.
_METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    FUSED: (FUSED, {}),
    GYRO: (GYRO, {}),
    BEST: (BEST, {}),
    SIX_STATES: (FUSED, {"states": 6}),
    QUICK: (FUSED, {"inflation": 2, "rotation_sigma": 1e-4}),
}
# The first frames are left out, since the robot is still speeding up.
_STARTING_FRAMES = 5
# The scenario key that gives tracked features in place of rendered frames.
_FEATURES = {"sensors.camera.output": "features"}


class Straight(NamedTuple):
    angle_errors: dict[str, Floats]
    """By label, rows of the time and the errors of yaw, roll and pitch in degrees."""
    uncorrected: Floats
    """The share of the gyro's error, and of the accelerometer's, that six states leave."""


class Spectra(NamedTuple):
    """Powers of the pitch rate's error, in (deg/s)^2."""

    hertz: Floats
    true: Floats
    estimated: Floats
    left: Floats
    """What remains in the corrected rate."""
    quickly_estimated: Floats
    quickly_left: Floats


class Directions(NamedTuple):
    """(n, 3) unit steps of the camera (right, down, forward), for the frames that gave one."""

    times: Floats
    found: Floats
    true: Floats
    step_m: float
    stage_ms: dict[str, float]
    """By the paper's name for it, the median time of a stage."""


class _Call(NamedTuple):
    arguments: tuple[Any, ...]
    answer: Any
    milliseconds: float


class _Drive(NamedTuple):
    truth: Trajectory
    """At the stamps of the frames, as the estimates are."""
    estimates: dict[str, list[Estimate]]
    motions: dict[float, ImageMotion | None]
    """By stamp, what the paper's filter made of the images."""
    samples: list[Imu]
    true_samples: Trajectory
    """At the stamps of the samples."""
    stages: dict[str, list[_Call]]
    camera: PinholeCamera

    def attitudes(self, label: str) -> Any:
        parts = [estimate.attitude for estimate in self.estimates[label]]
        return Rotation.from_quat([part.quaternion for part in parts if part])

    def biases(self, label: str) -> Floats:
        """By frame, the gyro's and the accelerometer's."""
        parts = [estimate.bias for estimate in self.estimates[label]]
        return np.array([(part.gyro, part.accel) for part in parts if part])


def straight(seed: int) -> Straight:
    drive = _drive("imu-straight", [BEST, SIX_STATES], seed, _FEATURES)
    return Straight(_angle_errors(drive), _uncorrected(drive))


def curve(seed: int) -> dict[str, Floats]:
    return _angle_errors(_drive("imu-curve", [BEST], seed, {"duration_s": CURVE_S}))


def pitch_spectra(seed: int) -> Floats:
    """The rows of `Spectra`."""
    overrides = {**_FEATURES, "duration_s": SPECTRUM_S}
    drive = _drive("imu-straight", [QUICK], seed, overrides, SHAKE_DEG_S)
    true_turns = _turns(Rotation.from_quat(drive.truth.quaternions))

    def left_by(label: str) -> Floats:
        return (true_turns.inv() * _turns(drive.attitudes(label))).as_rotvec()[:, 1] / FRAME_S

    rates = [left_by(GYRO)]
    for label in FUSED, QUICK:
        rates += [drive.biases(label)[1:, 0, 1], left_by(label)]
    hertz, powers = periodogram(np.degrees(rates), 1 / FRAME_S, "hann", scaling="spectrum")
    return np.vstack([hertz, powers])[:, 1:]


def directions(tilt_deg: float) -> Directions:
    overrides = {"duration_s": TRANSLATION_S, "sensors.camera.mount.pitch_deg": tilt_deg}
    drive = _drive("imu-straight", [], 0, overrides)
    attitudes, camera = Rotation.from_quat(drive.truth.quaternions), drive.camera
    places = drive.truth.positions + attitudes.apply(camera.mount.position)
    steps = attitudes[:-1].inv().apply(np.diff(places, axis=0))
    rows = [
        [time, *motion.epipole, *step / np.linalg.norm(step)]
        for time, step in list(zip(drive.truth.times[1:], steps, strict=True))[_STARTING_FRAMES:]
        if (motion := drive.motions.get(time))
    ]
    times, found, true = np.hsplit(np.array(rows), [1, 4])
    stage_ms = {
        stage: float(np.median([call.milliseconds for call in calls]))
        for stage, calls in drive.stages.items()
    }
    step_m = float(np.median(np.linalg.norm(steps, axis=1)))
    return Directions(times[:, 0], found @ camera.to_body, true @ camera.to_body, step_m, stage_ms)


def _drive(
    scenario: str,
    others: Sequence[str],
    seed: int,
    overrides: Mapping[str, Any],
    shake_deg_s: float = 0.0,
) -> _Drive:
    """Runs the paper's filter, the gyro alone and `others` on the same readings.

    `shake_deg_s` is the amplitude of a false pitch rate at the paper's peak frequency.
    """
    with simulate(scenario, seed=seed, overrides=overrides) as robot:
        estimators = {
            label: make_estimator(name, robot.rig, robot.prior, seed=seed, **options)
            for label, (name, options) in _METHODS.items()
            if label in (FUSED, GYRO, *others)
        }
        front_ends = front_ends_for(robot.rig, [one.consumes for one in estimators.values()])
        stages = {
            stage: _watch(front_end.make, method)
            for front_end in itertools.chain(*front_ends.values())
            if isinstance(front_end.make, SiftMatcher)
            for stage, method in (
                ("SIFT", "describe"),
                ("Kdtree", "build_trees"),
                ("BBF", "search"),
            )
        }
        stages["LSM"] = _watch(estimators[FUSED], "fit_motion")
        stages["KF"] = _watch(estimators[FUSED], "correct")
        loop, times, samples = Loop(front_ends, {}), [], []
        estimates: dict[str, list[Estimate]] = {label: [] for label in estimators}
        for reading in robot.readings():
            if isinstance(reading, Imu):
                samples.append(reading := _shaken(reading, shake_deg_s))
            loop.step(reading)
            for (made, _), estimator in itertools.product(loop.made, estimators.values()):
                if isinstance(made, estimator.consumes):
                    estimator.update(made)
            if samples and any(isinstance(made, Matches) for made, _ in loop.made):
                times.append(reading.time)
                for label, estimator in estimators.items():
                    estimates[label].append(estimator.estimate())
        truth = robot.truth().trajectory
    assert truth is not None
    (camera,) = robot.rig.of_type(PinholeCamera).values()
    motions = {call.arguments[0].time: call.answer for call in stages["LSM"]}
    true_samples = truth.at(np.array([sample.time for sample in samples]))
    return _Drive(
        truth.at(np.array(times)), estimates, motions, samples, true_samples, stages, camera
    )


def _watch(owner: object, method: str) -> list[_Call]:
    """A list to which each later call of the method is added."""
    inner, calls = getattr(owner, method), []

    def watched(*arguments: Any) -> Any:
        began = perf_counter()
        answer = inner(*arguments)
        milliseconds = 1e3 * (perf_counter() - began)
        # Images and descriptors are not kept: they would fill the memory.
        is_small = isinstance(arguments[0], Matches)
        calls.append(_Call(arguments * is_small, answer if is_small else None, milliseconds))
        return answer

    setattr(owner, method, watched)
    return calls


def _shaken(sample: Imu, shake_deg_s: float) -> Imu:
    shake = math.radians(shake_deg_s) * math.sin(math.tau * PEAK_HZ * sample.time)
    return dataclasses.replace(sample, rate=sample.rate + np.array([0, shake, 0]))


def _turns(attitudes: Any) -> Any:
    """Each attitude in the frame of the one before, as SciPy's rotations."""
    return attitudes[:-1].inv() * attitudes[1:]


def _image_attitudes(drive: _Drive) -> Any:
    """The chain of the images' turns. As in the paper, the raw gyro bridges frames with none."""
    gyro = drive.attitudes(GYRO)
    turns = [
        motion.rotation if (motion := drive.motions.get(time)) else of_gyro
        for time, of_gyro in zip(drive.truth.times[1:], _turns(gyro).as_matrix(), strict=True)
    ]
    chain = itertools.accumulate(turns, operator.matmul, initial=gyro[0].as_matrix())
    return Rotation.from_matrix(list(chain))


def _angle_errors(drive: _Drive) -> dict[str, Floats]:
    def angles(attitudes: Any) -> Floats:
        return attitudes.as_euler("ZYX")[:, [0, 2, 1]]

    found = {label: drive.attitudes(label) for label in drive.estimates}
    found[IMAGES] = _image_attitudes(drive)
    true = angles(Rotation.from_quat(drive.truth.quaternions))
    return {
        label: np.column_stack([drive.truth.times, np.degrees(wrap(angles(attitudes) - true))])
        for label, attitudes in found.items()
    }


def _uncorrected(drive: _Drive) -> Floats:
    """Over the last quarter, in which the robot's acceleration averages to nothing."""
    first = -len(drive.samples) // 4
    attitudes = Rotation.from_quat(drive.true_samples.quaternions[first:])
    true_rates = _turns(attitudes).as_rotvec() / np.diff(drive.true_samples.times[first:])[:, None]
    true = true_rates.mean(axis=0), attitudes.inv().apply([0, 0, GRAVITY]).mean(axis=0)
    errors = np.mean([(one.rate, one.force) for one in drive.samples[first:]], axis=0) - true
    biases = drive.biases(SIX_STATES)
    misses = biases[-len(biases) // 4 :].mean(axis=0) - errors
    return np.linalg.norm(misses, axis=1) / np.linalg.norm(errors, axis=1)
