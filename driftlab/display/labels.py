"""Headings, colours and number formats that the terminal, the report and the viewer share."""

import math

from scenarios.limits import Verdict

Colour = tuple[int, int, int]

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
_PALETTE = ("56B4E9", "E69F00", "009E73", "CC79A7", "F0E442", "D55E00", "0072B2")

# The metrics that tables show, in order, each with its column heading.
HEADINGS = {
    "position_rmse_m": "position\nRMSE m",
    "heading_rmse_deg": "heading\nRMSE deg",
    "attitude_rmse_deg": "attitude\nRMSE deg",
    "ate_m": "ATE\nm",
    "nees": "NEES",
    "nis": "NIS",
    "recovery_s": "recovery\ns",
    "map_rmse_m": "map\nRMSE m",
    "landmarks": "land-\nmarks",
    "cameras_calibrated": "cali-\nbrated",
    "camera_position_error_m": "camera\nm",
    "camera_angle_error_deg": "camera\ndeg",
    "step_ms_median": "step\nms",
    "verdict": "verdict",
}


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


def judged_value(verdict: Verdict) -> str:
    if verdict.limit.share is not None:
        return f"{verdict.value:.0%}"
    return number(verdict.found) if math.isfinite(verdict.value) else "absent"
