"""Section 3 of Kobori et al.: attitude, the gyro error's spectrum, translation, and times."""

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor

import numpy as np

from driftcore.arrays import Floats
from driftcore.sensors import GRAVITY
from driftlab.batch.reproduce import kobori_trials as trials
from driftlab.batch.reproduce.findings import (
    Control,
    Experiment,
    Finding,
    Plot,
    claim,
    figure,
    incomparable,
    ordering,
)
from driftlab.batch.reproduce.kobori_trials import (
    BEST,
    FUSED,
    GYRO,
    IMAGES,
    PEAK_HZ,
    QUICK,
    SIX_STATES,
    Directions,
    Spectra,
    Straight,
)

# The citation that heads the results.
PAPER = (
    'Kobori, Deguchi, Takahashi, Ide and Murase, "High Accuracy Pose Estimation for a Mobile Robot '
    'fusing a Camera and Gyro Sensors"'
)

# The order of the angles.
_AXES = ("yaw", "roll", "pitch")

# The paper's figures: the errors of Tables 3 and 4 by `_AXES`, the second peak of its estimate's
# spectrum, the optical axis's part of the unit translation, the camera's tilt, the accelerometer's
# greatest bias, and the times of Table 5.
_PAPER_STRAIGHT_DEG = {GYRO: (8.90, 7.98, 15.01), FUSED: (4.13, 5.56, 3.59)}
_PAPER_CURVE_DEG = {GYRO: (12.88, 3.79, 6.21), FUSED: (3.53, 1.75, 2.57)}
_PAPER_LOW_PEAK_HZ = 1.0
_PAPER_AXIAL_PART = 0.99
_PAPER_TILT_DEG = 50
_PAPER_ACCEL_BIAS_G = 0.1
_PAPER_STAGE_MS = {"SIFT": 645.9, "Kdtree": 9.0, "BBF": 96.7, "LSM": 36.7, "KF": 1.8}

# Each of the paper's errors comes of one draw of a bias, and three in four such draws lie within
# this factor of their mean.
_ONE_DRAW_FACTOR = 3
# A filter has found an error if it has this share of it; chosen.
_FOUND = 0.5
# The width of the bands that are compared around the low peak; chosen.
_BAND_HZ = 0.5
# The seeds of each experiment, chosen for its running time.
_STRAIGHT_SEEDS, _CURVE_SEEDS, _SPECTRUM_SEEDS = range(8), range(4), range(3)


def experiments(pool: Executor) -> Iterator[Experiment]:
    # The longest tasks go first, so that the short ones even out the workers' loads.
    curves = pool.map(trials.curve, _CURVE_SEEDS)
    tilts = 0, _PAPER_TILT_DEG
    directions = pool.map(trials.directions, tilts)
    straight_runs = pool.map(trials.straight, _STRAIGHT_SEEDS)
    spectra = pool.map(trials.pitch_spectra, _SPECTRUM_SEEDS)
    straights = list(straight_runs)
    yield _attitude_table(
        "Attitude on a straight run (Table 3, Figs. 4 to 6)",
        "imu-straight, 100 s at 1.5 m/s, with tracked features in place of frames and SIFT",
        _PAPER_STRAIGHT_DEG,
        [run.angle_errors for run in straights],
        "likely their gyro's own biases, which are not published, while ours follow its data sheet",
    )
    yield _attitude_table(
        "Attitude in a curve (Table 4)",
        f"imu-curve, {trials.CURVE_S} s at 0.8 rad/s, with rendered frames and SIFT",
        _PAPER_CURVE_DEG,
        list(curves),
        "likely our gyro feels no vibration, and our full circles average two biases away",
    )
    yield _spectrum(Spectra(*np.mean(list(spectra), axis=0)))
    by_tilt = dict(zip(tilts, directions, strict=True))
    yield _translation(by_tilt, straights)
    yield _stages(by_tilt[0].stage_ms)


def _attitude_table(
    title: str,
    conditions: str,
    theirs: Mapping[str, Sequence[float]],
    runs: Sequence[Mapping[str, Floats]],
    gyro_cause: str,
) -> Experiment:
    by_seed = {
        name: np.array([np.abs(run[name][:, 1:]).mean(axis=0) for run in runs]) for name in runs[0]
    }
    ours = {name: errors.mean(axis=0) for name, errors in by_seed.items()}
    fused_cause = "likely our images and gyro are cleaner than a real robot's, with no vibration"
    noise_cause = "likely the images' noise outweighs the little that the gyro drifts"
    findings = [
        figure(f"{label}, {axis}, deg", their_error, our_error, _ONE_DRAW_FACTOR, cause)
        for name, label, cause in ((GYRO, "gyro only", gyro_cause), (FUSED, "fused", fused_cause))
        for axis, their_error, our_error in zip(_AXES, theirs[name], ours[name], strict=True)
    ]
    findings.append(
        ordering(
            "fused over gyro only",
            _listed(np.divide(theirs[FUSED], theirs[GYRO])),
            _listed(ours[FUSED] / ours[GYRO]),
            np.log(by_seed[GYRO] / by_seed[FUSED]),
            "fusion lowers the error of yaw, roll and pitch",
            noise_cause,
        )
    )
    if theirs is _PAPER_STRAIGHT_DEG:  # The paper draws the images' attitude for this run alone.
        findings.append(
            ordering(
                f"{IMAGES}, deg",
                "yaw follows the truth",
                _listed(ours[IMAGES]),
                np.log(by_seed[GYRO] / by_seed[IMAGES])[:, 0],
                "the images' yaw is better than the gyro's",
                noise_cause,
            )
        )
    findings += [
        incomparable(f"{name}, deg", "no figure", _listed(ours[name]), why)
        for name, why in (
            (SIX_STATES, "the paper gave it up"),
            (BEST, "this estimator is not in the paper"),
        )
        if name in ours
    ]
    return Experiment(
        title,
        f"Simulated: {conditions}. Mean absolute errors over {len(runs)} seeds, each with its own "
        "biases; the paper has one run. Triples are yaw, roll and pitch. With images only, the "
        "gyro bridges the frames that give no turn.",
        findings,
        [
            Plot(
                f"Error of {axis} on the first seed, deg",
                "time, s",
                {name: runs[0][name][:, [0, column]] for name in (FUSED, GYRO, IMAGES, BEST)},
            )
            for column, axis in enumerate(_AXES, 1)
        ],
    )


def _listed(values: Floats) -> str:
    return ", ".join(f"{value:.2f}" for value in values)


def _spectrum(spectra: Spectra) -> Experiment:
    hertz, peak = spectra.hertz, np.abs(spectra.hertz - PEAK_HZ).argmin()
    estimated, left, quickly_estimated, quickly_left = np.sqrt(
        np.array(spectra[2:])[:, peak] / spectra.true[peak]
    )
    below, at_low_peak, above = (
        math.sqrt(spectra.estimated[np.abs(hertz - middle) < _BAND_HZ / 2].mean())
        for middle in _PAPER_LOW_PEAK_HZ + _BAND_HZ * np.array([-1, 0, 1])
    )
    lines = {
        "true error": spectra.true,
        "estimate": spectra.estimated,
        f"estimate, {QUICK}": spectra.quickly_estimated,
    }
    return Experiment(
        "Spectrum of the gyro's pitch error (Figs. 7 and 8)",
        f"Simulated: the first {trials.SPECTRUM_S} s of imu-straight with tracked features; mean "
        f"power over {len(_SPECTRUM_SEEDS)} seeds. The paper's gyro had an error near "
        f"{PEAK_HZ:g} Hz and ours has none, so one of {trials.SHAKE_DEG_S:g} deg/s is injected "
        "into its pitch rate. Any linear filter would show a trace of it, so the test is of how "
        "much the estimate holds.",
        [
            claim(
                f"share of the {PEAK_HZ:g} Hz error in the estimate",
                "strong in both",
                f"{estimated:.1%}",
                estimated >= _FOUND,
                f"the estimate has {_FOUND:.0%} of its amplitude",
                f"our filter averages many frames, and the paper gives no tuning; {QUICK}, it has "
                f"{quickly_estimated:.0%}",
            ),
            incomparable(
                "share left in the corrected rate",
                "no figure",
                f"{left:.0%}",
                f"{QUICK}, it leaves {quickly_left:.0%}: a correction comes one frame, or "
                f"{360 * PEAK_HZ * trials.FRAME_S:.0f} deg of phase, too late",
            ),
            claim(
                f"estimate near {_PAPER_LOW_PEAK_HZ:g} Hz, over the bands beside",
                "a second peak",
                f"{at_low_peak / below:.2f}, {at_low_peak / above:.2f}",
                at_low_peak > max(below, above),
                f"it is stronger than {_BAND_HZ:g} Hz below and above",
                "the paper puts its peak down to frames that gave no turn, and likely had more",
            ),
        ],
        [
            Plot(
                "Amplitude of the pitch rate's error, deg/s RMS",
                "frequency, Hz",
                {name: np.column_stack([hertz, np.sqrt(power)]) for name, power in lines.items()},
                is_log=True,
            )
        ],
    )


def _translation(by_tilt: Mapping[int, Directions], straights: Sequence[Straight]) -> Experiment:
    runs = {f"{tilt} deg down" if tilt else "level": run for tilt, run in by_tilt.items()}
    tilted = by_tilt[_PAPER_TILT_DEG]
    of_gyro, of_accelerometer = np.median([run.uncorrected for run in straights], axis=0)
    return Experiment(
        "Translation from the images, and six states (section 3.2, Fig. 9)",
        f"Simulated: the first {trials.TRANSLATION_S} s of imu-straight with rendered frames and "
        "SIFT, one seed for each tilt; medians over the frames that gave a direction ("
        + " and ".join(str(len(run.times)) for run in runs.values())
        + "). A level camera truly moves along its axis, so only the tilted one tests the axial "
        f"part. Six states are judged in the last quarter of the {len(straights)} straight runs.",
        [
            *(_direction_finding(label, run) for label, run in runs.items()),
            figure(
                f"part along the optical axis, {_PAPER_TILT_DEG} deg down",
                _PAPER_AXIAL_PART,
                float(np.median(tilted.found[:, 2])),
                1.05,
                f"it is truly {np.median(tilted.true[:, 2]):.2f}; likely their fit stayed near "
                "the axis",
            ),
            claim(
                "accelerometer's error left by six states",
                "not corrected",
                f"{of_accelerometer:.0%}",
                of_accelerometer > _FOUND,
                f"over {_FOUND:.0%} of it is left",
                "likely our directions are better than theirs",
                Control(f"the gyro's, of which {of_gyro:.0%} is left,", of_gyro > _FOUND),
            ),
        ],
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


def _direction_finding(label: str, run: Directions) -> Finding:
    cosines = np.sum(run.found * run.true, axis=1).clip(-1, 1)
    error_deg = math.degrees(np.median(np.arccos(cosines)))
    bend_deg = math.degrees(_PAPER_ACCEL_BIAS_G * GRAVITY * trials.FRAME_S**2 / 2 / run.step_m)
    return claim(
        f"direction, {label}",
        "too poor to use",
        f"off by {error_deg:.2f} deg",
        error_deg > bend_deg,
        f"the error exceeds the {bend_deg:.1f} deg by which a bias of "
        f"{_PAPER_ACCEL_BIAS_G:g} g bends a step",
        "likely our sharp frames and exactly known lens give better matches",
    )


def _stages(ours: Mapping[str, float]) -> Experiment:
    their_longest, our_longest = (
        sorted(times, key=lambda stage: -times[stage])[:2] for times in (_PAPER_STAGE_MS, ours)
    )
    findings = [
        incomparable(
            f"{stage}, ms", f"{ms:g}", f"{ours[stage]:.3g}", "the paper timed a 1.2 GHz Pentium M"
        )
        for stage, ms in _PAPER_STAGE_MS.items()
    ]
    findings.append(
        claim(
            "the two longest stages",
            ", ".join(their_longest),
            ", ".join(our_longest),
            their_longest == our_longest,
            "they are the same, in the same order",
            "likely our limit on the number of features makes matching cheaper",
        )
    )
    return Experiment(
        "Time of each stage (Table 5)",
        "Simulated: medians over the frames of the level camera's run, on one seed. The stages are "
        "finding features (SIFT), building k-d trees (Kdtree), searching them best bin first "
        "(BBF), the least-squares fit of the motion (LSM), and the Kalman update (KF).",
        findings,
    )
