"""One run, from an assembled scenario to its scored result."""

import dataclasses
from collections.abc import Callable
from pathlib import Path

import numpy as np

from driftcore.readings import Reading
from driftlab.loop import play
from driftlab.results import Result
from driftlab.run_folder import check_folder, save_run
from driftlab.scoring import score
from scenarios.assembly import Assembly


def execute(
    assembly: Assembly, out: Path | None = None, on_reading: Callable[[Reading], None] | None = None
) -> Result:
    scenario, source = assembly.scenario, assembly.source
    if out:
        check_folder(out)
    tracks = play(source, assembly.front_ends, assembly.estimators, on_reading)

    truth = source.truth()
    if assembly.truth is not None:
        truth = dataclasses.replace(truth, trajectory=assembly.truth)
    metrics, notes = {}, []
    for name, track in tracks.items():
        metrics[name], remarks = score(track, truth, source.prior)
        notes += remarks if len(track.times) or track.error else [f"{name} gave no estimate"]
    notes += [
        f"{blank} of the {source.rays[name]} rays of {name!r} had no usable range"
        for name, blank in source.blank_rays.items()
        if blank
    ]
    if truth.trajectory is None:
        notes.append("there is no true path, so no errors of the pose; --truth names a file of one")
    else:
        stamps = np.unique(np.concatenate([track.times for track in tracks.values()]))
        at_stamps = truth.trajectory.at(stamps[truth.trajectory.covers(stamps)])
        truth = dataclasses.replace(truth, trajectory=at_stamps)

    verdicts = [limit.judge([metrics]) for limit in scenario.limits]
    notes = list(dict.fromkeys(notes))
    result = Result(scenario.name, scenario.seed, tracks, truth, metrics, verdicts, notes, out)
    if out:
        save_run(out, result, assembly.resolved())
    return result
