"""Headings, colours and number formats that the terminal, the report and the viewer share."""

import math
import re
from collections.abc import Sequence

from driftlab.evaluation.results import Result, smoothed_file
from scenarios.limits import Verdict

Colour = tuple[int, int, int]

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
# A brown stands in for their black.
_PALETTE = ("56B4E9", "E69F00", "009E73", "CC79A7", "F0E442", "D55E00", "0072B2", "A6761D")

# The colour of GNSS fixes on a map, chosen to differ from the first estimators' and the truth's.
FIX_COLOUR = (150, 120, 205)
# The colour of loop closures, chosen in the same way.
CLOSURE_COLOUR = (255, 64, 112)

# The most unused streams that a sentence names; chosen to keep it short.
_MOST_UNUSED = 12

# Units, by the ending of a key. A longer ending comes before one that it ends in.
_UNITS = {
    ending: ending.replace("_per_", "/").replace("_", "/")
    for ending in ("deg_per_m", "rad_s", "deg_s", "m_s")
} | {"per_m": "per m", "m_s2": "m/s2", "hz": "Hz", "percent": "%"}
_UNITS |= {ending: ending for ending in ("m", "deg", "rad", "s", "ms", "px")}
_ACRONYMS = "rmse", "ate", "rpe", "nees", "nis", "gnss", "imu", "fov"

# The metrics that tables show, in order, each with its column heading.
HEADINGS = {
    "position_rmse_m": "position\nRMSE m",
    "heading_rmse_deg": "heading\nRMSE deg",
    "attitude_rmse_deg": "attitude\nRMSE deg",
    "inclination_rmse_deg": "tilt\nRMSE deg",
    "ate_m": "ATE\nm",
    "smoothed_ate_m": "smoothed\nATE m",
    "rpe_percent": "RPE\n%",
    "rpe_deg_per_m": "RPE\ndeg/m",
    "relation_error_m": "relations\nm",
    "relation_error_deg": "relations\ndeg",
    "nees": "NEES",
    "nis": "NIS",
    "recovery_s": "recovery\ns",
    "map_rmse_m": "map\nRMSE m",
    "smoothed_map_rmse_m": "smoothed\nmap m",
    "landmarks": "land-\nmarks",
    "cameras_calibrated": "cali-\nbrated",
    "camera_position_error_m": "camera\nm",
    "camera_angle_error_deg": "camera\ndeg",
    "route_rmse_m": "route\nRMSE m",
    "goals_reached": "goals",
    "collisions": "colli-\nsions",
    "step_ms_median": "step\nms",
    "verdict": "verdict",
}


def title_of(key: str) -> str:
    """A metric or a scenario's key in words, with its unit: "position RMSE (m)"."""
    key = re.sub(r"^step_ms_(.*)", r"\1_step_ms", key)
    ending = next((ending for ending in _UNITS if key.endswith(f"_{ending}")), "")
    words = re.split("[_.]", key.removesuffix(f"_{ending}"))
    name = " ".join(word.upper() if word in _ACRONYMS else word for word in words)
    return f"{name} ({_UNITS[ending]})" if ending else name


def titles_of_keys(keys: Sequence[str]) -> dict[str, str]:
    """Of each dotted key, as many of its last parts as tell it from the others."""
    titles = {}
    for key in keys:
        parts, others = key.split("."), [f".{other}" for other in keys if other != key]
        tails = (".".join(parts[first:]) for first in reversed(range(len(parts))))
        own = (
            t for t in tails if not t[:1].isdigit() and not any(o.endswith(f".{t}") for o in others)
        )
        titles[key] = title_of(next(own, key))
    return titles


def colour_of(index: int) -> Colour:
    """Red, green and blue of a run's estimator, by its place in the list. For a dark ground."""
    red, green, blue = bytes.fromhex(_PALETTE[index % len(_PALETTE)])
    return red, green, blue


def number(value: float | str) -> str:
    """A word, such as a verdict, stays as it is."""
    if isinstance(value, str):
        return value
    return (
        f"{value:.0f}"
        if abs(value) < 1e6 and (abs(value) >= 100 or value == round(value))
        else f"{value:#.3g}"
    )


def use_of_sensors(result: Result) -> list[str]:
    """Sentences on which sensors were used, and which streams were not."""
    uses = (f"{name} used {', '.join(t.sensors) or 'none'}" for name, t in result.tracks.items())
    rest = len(result.unused) - _MOST_UNUSED
    unused = ", ".join(result.unused[:_MOST_UNUSED]) + f", and {rest} more" * (rest > 0)
    return [
        f"Sensors: {'; '.join(uses)}.",
        f"Not used: {unused}." if unused else "Every stream was used.",
    ]


def datums(result: Result) -> list[str]:
    """A sentence for each estimator that knows where on Earth it is."""
    sentences = []
    for name, track in result.tracks.items():
        if datum := track.datum:
            axis = (
                f"{datum.yaw_deg:.2f} deg counter-clockwise from east" if datum.yaw_deg else "east"
            )
            sentences.append(
                f"Datum: {name} has its origin at latitude {datum.latitude_deg:.7f}, longitude "
                f"{datum.longitude_deg:.7f}, and x pointing {axis}."
            )
    return sentences


def smoothings(result: Result) -> list[str]:
    """A sentence for each estimator that has a smoothed path."""
    sentences = []
    for name, track in result.tracks.items():
        if track.smoothed:
            sentence = f"Smoothed: {name} has its path in {smoothed_file(name, result.tracks)}"
            if (count := track.smoothed.loop_closures) is not None:
                sentence += f", with {count or 'no'} loop closure{'s' * (count != 1)}"
            graph, false = track.smoothed.graph, result.metrics[name].get("false_closures")
            if graph and false:
                edges = len(graph.closures.pairs)
                sentence += f"; the truth contradicts {false} of the {edges} closure edges"
            sentences.append(sentence + ".")
    return sentences


def judged_value(verdict: Verdict) -> str:
    if verdict.limit.share is not None:
        return f"{verdict.value:.0%}"
    return number(verdict.found) if math.isfinite(verdict.value) else "absent"
