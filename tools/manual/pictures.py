"""Draws the manual's plots from real runs: `python -m tools.manual.pictures [NAME]...`."""

import os
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy.linalg import orthogonal_procrustes

import driftlab

_FOLDER = Path(__file__).parents[2] / "docs" / "pictures"
_DATA = Path(os.environ.get("DRIFTLAB_DATA", Path(__file__).parents[3] / "shared" / "data"))


def closed_map() -> Figure:
    """The MIT CSAIL log: the map that `fusion` makes, and the path by odometry alone."""
    result = driftlab.replay(_DATA / "carmen-mit-csail" / "mit-csail.clf")
    figure = driftlab.figure(result, "map", width_in=4.5)
    (axes,), wheels = figure.axes, result.tracks["dead-reckoning"].poses
    assert wheels is not None
    (raw,) = axes.plot(*wheels[:, :2].T, color="#e69f00", linewidth=0.7, linestyle="dashed")
    figure.legends.clear()
    names = "odometry alone", "fusion, loops closed"
    style = {"ncols": 2, "frameon": False, "prop": {"family": "STIXGeneral", "size": 11}}
    figure.legend([raw, axes.lines[-2]], names, loc="outside upper center", **style)
    return figure


def error_band() -> Figure:
    overrides = {"duration_s": 500, "limits": []}
    return driftlab.figure(driftlab.run("slam-loop", overrides=overrides), "error", width_in=4.5)


def average_nees() -> Figure:
    estimators, overrides = ["ekf-slam", "ekf-slam-paper"], {"duration_s": 500, "limits": []}
    sweep = driftlab.sweep("slam-loop", estimators=estimators, overrides=overrides, jobs=1)
    return driftlab.figure(sweep, "anees", estimators=estimators, width_in=4.5)


def smoothing() -> Figure:
    """The errors of the filter and of the smoother, each after aligning its path with the truth."""
    overrides = {"duration_s": 500, "limits": []}
    result = driftlab.run("slam-loop", estimators=["ekf-slam"], overrides=overrides)
    track, truth = result.tracks["ekf-slam"], result.truth.trajectory
    assert track.poses is not None
    assert track.smoothed is not None
    assert truth is not None
    figure = Figure((4.5, 2.4), layout="constrained")
    axes, true = figure.subplots(), truth.at(track.times).positions[:, :2]
    for name, poses, colour in (
        ("filter", track.poses, "#e69f00"),
        ("smoother", track.smoothed.poses, "#0072b2"),
    ):
        found, wanted = (xy - xy.mean(axis=0) for xy in (poses[:, :2], true))
        errors = found @ orthogonal_procrustes(found, wanted)[0] - wanted
        axes.plot(track.times, np.hypot(*errors.T), color=colour, label=name)
    axes.set(xlabel="time (s)", ylabel="aligned error (m)", ylim=(0, None))
    axes.legend(frameon=False)
    return figure


PICTURES: dict[str, Callable[[], Figure]] = {
    "closed-map": closed_map,
    "error-band": error_band,
    "average-nees": average_nees,
    "smoothing": smoothing,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PICTURES:
        PICTURES[name]().savefig(path := _FOLDER / f"{name}.png", dpi=150)
        Image.open(path).convert("RGB").quantize(64).save(path, optimize=True)  # a third the size
