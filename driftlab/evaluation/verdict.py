"""The verdict on a run, made without the truth: do the readings bear out the estimate?"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import wrap
from driftcore.interfaces.estimate import Health
from driftlab.evaluation.innovations import InnovationSeries, autocorrelation, strongest_trend
from driftlab.evaluation.residuals import steps_of
from driftlab.evaluation.track import Track

# These bounds are chosen, as the sizes from which a flaw makes a covariance misleading.
_MOST_LOST_SHARE = 0.25  # of the run's time
_LOST_AT_END_S = 1.0  # a run that is lost for so long at its end has not found the robot again
_MOST_REJECTED_SHARE = 0.25
# A sigma that allows for persistent errors leaves innovations far smaller, and rightly so.
_NIS_BOUNDS = 0.01, 2.0
_MOST_TREND = 0.7  # sigmas of an innovation that a bias or a trend may account for
_MOST_LONG_RUN_NIS = 4.0  # of sums of many innovations, which correlation raises
_NOISE_NOTED = 1.5  # a learned sigma that differs from the rig's by this factor is mentioned
_NOTED_SHARE = 1 / 3  # and so is a state that is off by this much of its tolerance
_MOST_CLAUSES = 3  # that a sentence lists
_MOTION_WINDOW_S = 0.2  # over which speeds are taken from the path

# What innovations do if they follow a cause, and the fault that most often makes them.
_TRENDS = {
    "bias": "are biased, which suggests a wrong mount or offset",
    "speed": "follow the speed, which suggests a wrong wheel scale, mount or delay",
    "turn rate": "follow the turn rate, which suggests a wrong mount, turn scale or delay",
    "acceleration": "follow changes of speed, which suggests a delay",
    "turn acceleration": "follow changes of the turn rate, which suggests a delay",
    "range": "grow with the range, which suggests a wrong range scale",
}
# A word in a learned state's name, and the kind of fault that it stands for.
_FAULTS = {
    "mount": "a wrong mount",
    "time_offset": "a delay",
    "scale": "a wrong scale",
    "jump": "a sudden fault",
    "sign": "a mirrored axis",
    "misplaced": "a wrong map",
}
_EXCLUDED = ".excluded_s"  # ends the name of the time for which a sensor was left out
_OTHER_FAULT = "a wrong rig"
_FAULTS_OF_RIG = _FAULTS["mount"], _FAULTS["time_offset"], _FAULTS["scale"], _OTHER_FAULT


class _Flaw(NamedTuple):
    clause: str
    suspect: str | None = None
    """The sensor whose entry in the rig may be the cause."""


def consistency_metrics(track: Track) -> dict[str, Any]:
    """The verdict, its reason, the likelihood, and the NIS and the share rejected by sensor."""
    verdict, reason, _ = _judge(track)
    metrics: dict[str, Any] = {"verdict": verdict, "verdict_reason": reason}
    named = {f"_{sensor}": series for sensor, series in track.innovations.items()}
    if named:
        joined = map(np.concatenate, zip(*named.values(), strict=True))
        named = {"": InnovationSeries._make(joined)} | named
    for suffix, series in named.items():
        if math.isfinite(series.mean_nis):
            metrics[f"nis{suffix}"] = series.mean_nis
        metrics[f"rejected_share{suffix}"] = series.rejected_share
    each = [series.robust_log_likelihoods() for series in track.innovations.values()]
    if len(likelihoods := np.concatenate([[], *each])):
        metrics["log_likelihood"] = float(likelihoods.mean())
    return metrics


def suspect_of(track: Track) -> str | None:
    """The sensor whose mount, delay, scale, bias or noise level the verdict's reason suspects."""
    return _judge(track)[2]


def adaptations(track: Track) -> list[str]:
    """A clause for each thing that was learned to be far from what the rig says."""
    return [clause for size, _, clause, _ in _departures(track) if size > _NOTED_SHARE] + [
        f"{name} is {state.value:.2g} times the rig's"
        for name, state in track.learned.items()
        if name.endswith("noise") and not 1 / _NOISE_NOTED < state.value < _NOISE_NOTED
    ]


def _judge(track: Track) -> tuple[str, str, str | None]:
    """The verdict, its reason and its suspect."""
    if not track.innovations:
        return "unchecked", "It reports no innovations, so only a truth can check it.", None
    if loss := _loss(track):
        return "lost", _sentence(loss.clause), loss.suspect
    adapted = _listed(adaptations(track))
    flaws = [_Flaw(clause) for clause in _exclusions(track)] + [
        _Flaw(f"the readings show {fault}", sensor if fault in _FAULTS_OF_RIG else None)
        for size, fault, _, sensor in _departures(track)
        if size > 1
    ]
    # A sensor that is better than stated does no harm while another one sets the covariance.
    is_cautious = not any(one.mean_nis >= _NIS_BOUNDS[0] for one in track.innovations.values())
    for sensor, series in track.innovations.items():
        rows = np.searchsorted(track.times, series.times).clip(max=len(track.times) - 1)
        if (is_found := track.health[rows] != Health.LOST).any():
            clauses = _flaws(sensor, series.pick(is_found), track, is_cautious)
            flaws += [_Flaw(clause, sensor) for clause in clauses]
    if flaws:
        reason = flaws[0].clause + f"; it learned that {adapted}" * bool(adapted)
        return "inconsistent", _sentence(reason), flaws[0].suspect
    sensors = ", ".join(track.innovations)
    ending = f", once it had learned that {adapted}" if adapted else ""
    reason = f"the readings of {sensors} agree with the estimate{ending}"
    return "consistent", _sentence(reason), None


def _listed(clauses: list[str]) -> str:
    rest = len(clauses) - _MOST_CLAUSES
    return ", ".join(clauses[:_MOST_CLAUSES]) + f", and {rest} more" * (rest > 0)


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def _loss(track: Track) -> _Flaw | None:
    times, is_lost = track.times - track.times[0], track.health == Health.LOST
    share = np.diff(times) @ is_lost[:-1] / times[-1] if times[-1] else float(is_lost[-1])
    since = times[np.flatnonzero(~is_lost).max(initial=0)]
    sensor = max(track.innovations, key=lambda name: track.innovations[name].rejected_share)
    if times[-1] - since >= _LOST_AT_END_S and is_lost[times <= since].mean() < _MOST_LOST_SHARE:
        return _Flaw(
            f"the readings of {sensor} have contradicted the pose since {since:.1f} s into the "
            "run, which suggests that the robot was moved or has left the map"
        )
    if share > _MOST_LOST_SHARE or times[-1] - since >= _LOST_AT_END_S:
        return _Flaw(
            f"the readings of {sensor} fitted no pose for {share:.0%} of the run, which suggests "
            "a wrong map, or a mount or a scale that is far off",
            sensor,
        )
    return None


def _exclusions(track: Track) -> list[str]:
    """One clause for the sensors that were left out for long, the longest first."""
    spans = [
        (state.value, name.removesuffix(_EXCLUDED))
        for name, state in track.learned.items()
        if name.endswith(_EXCLUDED) and state.value > state.tolerance
    ]
    named = ", and ".join(f"{sensor} for {time:.0f} s" for time, sensor in sorted(spans)[::-1])
    return [f"a sensor contradicted the others, and was left out: {named}"] if spans else []


def _departures(track: Track) -> list[tuple[float, str, str, str]]:
    """For each learned state that surely differs from the rig, furthest first: the difference over
    its tolerance, the kind of fault, a clause with the figures, and the sensor."""
    found = []
    for name, (value, sigma, stated, tolerance) in track.learned.items():
        gap = abs(value - stated)
        if gap > 0 and not gap <= 3 * sigma and not name.endswith(_EXCLUDED):
            sensor, _, key = name.partition(".")
            faults = (fault for word, fault in _FAULTS.items() if word in (key or name))
            fault = next(faults, _OTHER_FAULT)
            size = gap / tolerance if tolerance else math.inf
            found.append((size, fault, f"{name} is {value:.3g} and not {stated:.3g}", sensor))
    return sorted(found, reverse=True)


def _flaws(sensor: str, series: InnovationSeries, track: Track, is_cautious: bool) -> list[str]:
    """The most telling one comes first. A trend too weak to be a flaw may still explain one."""
    used, flaws = series.pick(series.is_accepted), [*_flaws_of_size(sensor, series, is_cautious)]
    cause, size = strongest_trend(used, _causes(used, track))
    is_telling = size > _MOST_TREND / (2 if flaws else 1)
    return [f"the innovations of {sensor} {_TRENDS[cause]}", *flaws] if is_telling else flaws


def _flaws_of_size(sensor: str, series: InnovationSeries, is_cautious: bool) -> Iterator[str]:
    count, share = len(series.times), series.rejected_share
    used, mean = series.pick(series.is_accepted), series.mean_nis
    if share - 3 * math.sqrt(_MOST_REJECTED_SHARE / count) > _MOST_REJECTED_SHARE:
        yield (
            f"it rejected {share:.0%} of the readings of {sensor}, which suggests outliers, more "
            "noise than the rig states, or a wrong mount or delay"
        )
    if not math.isfinite(mean):
        return
    (least, most), correlation = used.nis_interval(), autocorrelation(used)
    if correlation and least * (1 + correlation) > _MOST_LONG_RUN_NIS * (1 - correlation):
        yield (
            f"the innovations of {sensor} are correlated in time, by {correlation:.2f}, which "
            "suggests errors that persist, or more odometry noise than is in use"
        )
    if least > _NIS_BOUNDS[1] or (is_cautious and most < _NIS_BOUNDS[0]):
        more = "more" if mean > 1 else "less"
        yield f"the NIS of {sensor} is {mean:.3g}, which suggests {more} noise than is in use"


def _causes(series: InnovationSeries, track: Track) -> Mapping[str, Floats]:
    """For each innovation, the value of everything that a rig's errors scale with."""
    causes = {"bias": np.ones(len(series.times))}
    if (has_range := np.isfinite(series.range_m)).any():
        causes["range"] = series.range_m - series.range_m[has_range].mean()
    if track.poses is not None and len(track.times) > 1:
        # A row's step holds that row's correction, which follows the innovation whatever its
        # cause. A median over the steps around it leaves the robot's own motion.
        from scipy.ndimage import median_filter

        periods, steps = np.diff(track.times), steps_of(track.poses)
        steps[:, 2] = wrap(steps[:, 2])
        half = int(np.clip(_MOTION_WINDOW_S / np.median(periods), 3, 25))
        rows = np.searchsorted(track.times[1:], series.times)
        for axis, name, change in (
            (0, "speed", "acceleration"),
            (2, "turn rate", "turn acceleration"),
        ):
            rates = median_filter(steps[:, axis] / periods, 2 * half + 1, mode="nearest")
            before, now, after = (rates.take(rows + k, mode="clip") for k in (-half, 0, half))
            causes |= {name: now, change: after - before}
    return causes
