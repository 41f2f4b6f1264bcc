"""Section 3 of Kobori et al.: attitude errors, the gyro error's spectrum, and the translation."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import periodogram
from scipy.spatial.transform import Rotation

from driftcore.arrays import Floats
from driftcore.errors import DriftlabError
from driftcore.geometry.planar import wrap
from driftcore.geometry.trajectory import Trajectory
from driftcore.sensors import GRAVITY, Imu, Matches, PinholeCamera
from driftlab.batch.reproduce.findings import Experiment, Finding, Plot, claim, figure, incomparable
from driftlab.running.api import prepare
from driftlab.running.loop import Loop
from estimators.papers.kobori_motion import MotionOptions, image_motion

# The citation that heads the results.
PAPER = (
    'Kobori, Deguchi, Takahashi, Ide and Murase, "High Accuracy Pose Estimation for a Mobile Robot '
    'fusing a Camera and Gyro Sensors"'
)

# The estimators that are compared, and the order of the angles.
_FUSED, _GYRO, _BEST = "gyro-vision-paper", "gyro-only", "gyro-vision"
_AXES = ("yaw", "roll", "pitch")

# The paper's figures: the errors of Tables 3 and 4 by `_AXES`, the spectrum's peak, the optical
# axis's part of the unit translation, the camera's tilt, and the accelerometer's greatest bias.
_PAPER_STRAIGHT_DEG = {_GYRO: (8.90, 7.98, 15.01), _FUSED: (4.13, 5.56, 3.59)}
_PAPER_CURVE_DEG = {_GYRO: (12.88, 3.79, 6.21), _FUSED: (3.53, 1.75, 2.57)}
_PAPER_PEAK_HZ = 3.0
_PAPER_AXIAL_PART = 0.99
_PAPER_TILT_DEG = 50
_PAPER_ACCEL_BIAS_G = 0.1

# Each of the paper's errors comes of one draw of a bias, and three in four such draws lie within
# this factor of their mean.
_ONE_DRAW_FACTOR = 3
# The time between frames, which is the paper's.
_FRAME_S = 0.1
# The amplitude of the added rate error, which is the most that the paper's gyro is specified to be
# off by.
_SHAKE_DEG_S = 1.0
# The frequency midway between the paper's two peaks.
_HIGH_BAND_HZ = 2.0
# Seconds simulated for the spectrum and for the translation, chosen for the running time.
_SPECTRUM_S, _TRANSLATION_S = 40, 6
# The first frames are left out, since the robot is still speeding up.
_STARTING_FRAMES = 5
# The scenario key that gives tracked features in place of rendered frames.
_FEATURES = {"sensors.camera.output": "features"}
# The seeds of each experiment, chosen for its running time.
_STRAIGHT_SEEDS, _CURVE_SEEDS, _SPECTRUM_SEEDS = range(6), range(3), range(3)


class _Drive(NamedTuple):
    """Everything is at the stamps of the frames."""

    truth: Trajectory
    tracks: dict[str, Trajectory]
    gyro_errors: Floats
    """(n, 3) rad/s, as the paper's filter has them."""
    matches: list[Matches]
    camera: PinholeCamera


class _Directions(NamedTuple):
    """(n, 3) unit steps of the camera (right, down, forward), for the frames that gave one."""

    times: Floats
    found: Floats
    true: Floats
    step_m: float


def experiments(pool: Executor) -> Iterator[Experiment]:
    # The longest tasks go first, so that the short ones even out the workers' loads.
    curves = pool.map(_curve, _CURVE_SEEDS)
    tilts = 0, _PAPER_TILT_DEG
    directions = pool.map(_directions, tilts)
    straights = pool.map(_straight, _STRAIGHT_SEEDS)
    spectra = pool.map(_pitch_spectra, _SPECTRUM_SEEDS)
    yield _attitude_table(
        "Attitude on a straight run (Table 3, Figs. 4 to 6)",
        "imu-straight, 100 s at 1.5 m/s, with tracked features in place of frames and SIFT",
        _PAPER_STRAIGHT_DEG,
        list(straights),
        "likely their gyro's own biases, which are not published, while ours follow its data sheet",
    )
    yield _attitude_table(
        "Attitude in a curve (Table 4)",
        "imu-curve, 20 s at 0.8 rad/s, with rendered frames and SIFT",
        _PAPER_CURVE_DEG,
        list(curves),
        "likely our gyro feels no vibration, and our full circles average two biases away",
    )
    yield _spectrum(np.mean(list(spectra), axis=0))
    yield _translation(dict(zip(tilts, directions, strict=True)))


def _drive(
    scenario: str,
    estimators: Sequence[str],
    seed: int,
    overrides: Mapping[str, Any],
    shake_deg_s: float = 0.0,
) -> _Drive:
    """`shake_deg_s` is the amplitude of a false pitch rate at the paper's peak frequency."""
    assembly = prepare(scenario, None, estimators, seed, overrides)
    loop = Loop(assembly.front_ends, assembly.estimators)
    matches, gyro_errors = [], []
    with assembly.source as source:
        for reading in source.readings():
            if shake_deg_s and isinstance(reading, Imu):
                shake = math.radians(shake_deg_s) * math.sin(
                    math.tau * _PAPER_PEAK_HZ * reading.time
                )
                reading = dataclasses.replace(reading, rate=reading.rate + np.array([0, shake, 0]))
            loop.step(reading)
            for made, _ in loop.made:
                estimate = loop.runners[_FUSED].latest
                if isinstance(made, Matches) and estimate and estimate.bias:
                    matches.append(made)
                    gyro_errors.append(estimate.bias.gyro)
        truth = source.truth().trajectory
    times, tracks = np.array([frame.time for frame in matches]), {}
    for name, track in loop.tracks().items():
        if track.error:
            raise DriftlabError(f"{name} stopped on seed {seed} of {scenario}: {track.error}")
        tracks[name] = track.trajectory.at(times)
    assert truth is not None
    (camera,) = source.rig.of_type(PinholeCamera).values()
    return _Drive(truth.at(times), tracks, np.array(gyro_errors), matches, camera)


def _turns(trajectory: Trajectory) -> Any:
    """Each attitude in the frame of the one before, as SciPy's rotations."""
    attitudes = Rotation.from_quat(trajectory.quaternions)
    return attitudes[:-1].inv() * attitudes[1:]


def _straight(seed: int) -> dict[str, Floats]:
    return _angle_errors(_drive("imu-straight", [_FUSED, _BEST], seed, _FEATURES))


def _curve(seed: int) -> dict[str, Floats]:
    return _angle_errors(_drive("imu-curve", [_FUSED, _BEST], seed, {}))


def _angle_errors(drive: _Drive) -> dict[str, Floats]:
    """By estimator, rows of the time and the errors of yaw, roll and pitch in degrees."""

    def angles(trajectory: Trajectory) -> Floats:
        return Rotation.from_quat(trajectory.quaternions).as_euler("ZYX")[:, [0, 2, 1]]

    return {
        name: np.column_stack([track.times, np.degrees(wrap(angles(track) - angles(drive.truth)))])
        for name, track in drive.tracks.items()
    }


def _attitude_table(
    title: str,
    conditions: str,
    theirs: Mapping[str, Sequence[float]],
    runs: Sequence[Mapping[str, Floats]],
    gyro_cause: str,
) -> Experiment:
    ours = {
        name: np.mean([np.abs(run[name][:, 1:]).mean(axis=0) for run in runs], axis=0)
        for name in runs[0]
    }
    fused_cause = "likely our images and gyro are cleaner than a real robot's, with no vibration"
    findings = [
        figure(f"{label}, {axis}, deg", their_error, our_error, _ONE_DRAW_FACTOR, cause)
        for name, label, cause in ((_GYRO, "gyro only", gyro_cause), (_FUSED, "fused", fused_cause))
        for axis, their_error, our_error in zip(_AXES, theirs[name], ours[name], strict=True)
    ]
    ratios = ours[_FUSED] / ours[_GYRO]
    findings += [
        claim(
            "fused over gyro only",
            _listed(np.divide(theirs[_FUSED], theirs[_GYRO])),
            _listed(ratios),
            bool((ratios < 1).all()),
            "fusion lowers the error of yaw, roll and pitch",
            "likely the images' noise outweighs the little that the gyro drifts",
        ),
        incomparable(
            f"{_BEST}, deg", "no figure", _listed(ours[_BEST]), "this estimator is not in the paper"
        ),
    ]
    return Experiment(
        title,
        f"Simulated: {conditions}. Mean absolute errors over {len(runs)} seeds, each with its own "
        "biases; the paper has one run. Triples are yaw, roll and pitch.",
        findings,
        [
            Plot(
                f"Error of {axis} on the first seed, deg",
                "time, s",
                {name: errors[:, [0, column]] for name, errors in runs[0].items()},
            )
            for column, axis in enumerate(_AXES, 1)
        ],
    )


def _listed(values: Floats) -> str:
    return ", ".join(f"{value:.2f}" for value in values)


def _pitch_spectra(seed: int) -> Floats:
    """Rows of frequencies, and the power in (deg/s)^2 of the true and the estimated pitch error."""
    overrides = {**_FEATURES, "duration_s": _SPECTRUM_S}
    drive = _drive("imu-straight", [_FUSED], seed, overrides, _SHAKE_DEG_S)
    true_errors = (_turns(drive.truth).inv() * _turns(drive.tracks[_GYRO])).as_rotvec() / _FRAME_S
    pitch_errors = np.degrees([true_errors[:, 1], drive.gyro_errors[1:, 1]])
    hertz, powers = periodogram(pitch_errors, 1 / _FRAME_S, "hann", scaling="spectrum")
    return np.vstack([hertz, powers])[:, 1:]


def _spectrum(spectra: Floats) -> Experiment:
    hertz, true, estimated = spectra
    is_high = hertz >= _HIGH_BAND_HZ
    peak_hz = hertz[is_high][estimated[is_high].argmax()]
    at_shake = np.abs(hertz - _PAPER_PEAK_HZ).argmin()
    true_low, estimated_low = (power[~is_high].sum() / power.sum() for power in (true, estimated))
    return Experiment(
        "Spectrum of the gyro's pitch error (Figs. 7 and 8)",
        f"Simulated: the first {_SPECTRUM_S} s of imu-straight with tracked features; mean power "
        f"over {len(_SPECTRUM_SEEDS)} seeds. The paper's gyro had an error near "
        f"{_PAPER_PEAK_HZ:g} Hz and ours has none, so one of {_SHAKE_DEG_S:g} deg/s is added to "
        "its pitch rate. The test is whether the filter's estimate shows it.",
        [
            figure(
                f"estimate's peak above {_HIGH_BAND_HZ:g} Hz",
                _PAPER_PEAK_HZ,
                peak_hz,
                1.1,
                "likely the filter is too slow to lift it above the images' noise",
            ),
            incomparable(
                "share of that error recovered",
                "no figure",
                f"{math.sqrt(estimated[at_shake] / true[at_shake]):.1%} of its amplitude",
                "the paper compares only where the peaks lie, and gives no tuning for its filter",
            ),
            claim(
                f"power below {_HIGH_BAND_HZ:g} Hz",
                "more in the estimate",
                f"{estimated_low:.0%}; true error {true_low:.0%}",
                estimated_low > true_low,
                "the estimate has more of its power there than the true error has",
                "likely our filter follows each frame more closely",
            ),
        ],
        [
            Plot(
                "Amplitude of the pitch rate's error, deg/s RMS",
                "frequency, Hz",
                {
                    "true error": np.column_stack([hertz, np.sqrt(true)]),
                    "estimate": np.column_stack([hertz, np.sqrt(estimated)]),
                },
                is_log=True,
            )
        ],
    )


def _directions(tilt_deg: float) -> _Directions:
    """As in the filter, each fit starts from the inertial motion and from the last direction."""
    overrides = {"duration_s": _TRANSLATION_S, "sensors.camera.mount.pitch_deg": tilt_deg}
    drive = _drive("imu-straight", [_FUSED], 0, overrides)
    camera, inertial = drive.camera, drive.tracks[_FUSED]
    true_steps = _steps(drive.truth, camera.mount.position)
    frames = zip(
        drive.matches[1:],
        _turns(inertial).as_matrix(),
        _steps(inertial, camera.mount.position),
        true_steps,
        strict=True,
    )
    way, rng, rows = np.array([1.0, 0, 0]), np.random.default_rng(0), []
    for matches, turn, step, true_step in list(frames)[_STARTING_FRAMES:]:
        if motion := image_motion(
            matches, camera, turn, [step, way], _FRAME_S, MotionOptions(), rng
        ):
            way = motion.epipole
            rows.append([matches.time, *way, *true_step / np.linalg.norm(true_step)])
    times, found, true = np.hsplit(np.array(rows), [1, 4])
    step_m = float(np.median(np.linalg.norm(true_steps, axis=1)))
    return _Directions(times[:, 0], found @ camera.to_body, true @ camera.to_body, step_m)


def _steps(trajectory: Trajectory, point: Floats) -> Floats:
    """How a `point` of the body moves between rows, in the body frame of the earlier one."""
    attitudes = Rotation.from_quat(trajectory.quaternions)
    return (
        attitudes[:-1].inv().apply(np.diff(trajectory.positions + attitudes.apply(point), axis=0))
    )


def _translation(by_tilt: Mapping[int, _Directions]) -> Experiment:
    runs = {f"{tilt} deg down" if tilt else "level": run for tilt, run in by_tilt.items()}
    return Experiment(
        "Translation from the images (section 3.2, Fig. 9)",
        f"Simulated: the first {_TRANSLATION_S} s of imu-straight with rendered frames and SIFT, "
        "one seed for each tilt; medians over the frames that gave a direction ("
        + " and ".join(str(len(run.times)) for run in runs.values())
        + "). The paper gives one axial part, which we take to hold for both tilts.",
        [finding for label, run in runs.items() for finding in _direction_findings(label, run)],
        [
            Plot(
                f"Unit translation in the camera's axes, {label}",
                "time, s",
                {
                    f"{axis}, {origin}": np.column_stack([run.times, steps[:, column]])
                    for column, axis in enumerate(("right", "down", "forward"))
                    for origin, steps in (("images", run.found), ("true", run.true))
                },
            )
            for label, run in runs.items()
        ],
    )


def _direction_findings(label: str, run: _Directions) -> list[Finding]:
    cosines = np.sum(run.found * run.true, axis=1).clip(-1, 1)
    error_deg = math.degrees(np.median(np.arccos(cosines)))
    bend_deg = math.degrees(_PAPER_ACCEL_BIAS_G * GRAVITY * _FRAME_S**2 / 2 / run.step_m)
    return [
        claim(
            f"direction, {label}",
            "too poor to use",
            f"off by {error_deg:.2f} deg",
            error_deg > bend_deg,
            f"the error exceeds the {bend_deg:.1f} deg by which a bias of "
            f"{_PAPER_ACCEL_BIAS_G:g} g bends a step",
            "likely our sharp frames and exactly known lens give better matches",
        ),
        figure(
            f"part along the optical axis, {label}",
            _PAPER_AXIAL_PART,
            float(np.median(run.found[:, 2])),
            1.05,
            f"it is truly {np.median(run.true[:, 2]):.2f}; likely their fit stayed near the axis",
        ),
    ]
