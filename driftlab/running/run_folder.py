"""Puts results in a folder: whole or not at all, and never over anything."""

import contextlib
import errno
import itertools
import json
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from driftcore.errors import DeviceError, InputError, log
from driftcore.io.scratch import abandoned, scratch_folder
from driftlab.evaluation.results import smoothed_file
from driftlab.running import diagnostics_file
from hardware.recording.layout import FILE_NAME as RECORDING

# The first line of a saved scenario. Its start marks a folder as ours.
_SCENARIO_HEADER = (
    "# Written by Driftlab, with every default spelt out: running it repeats the run.\n"
)
# The name of a sweep's file of finished runs.
JOURNAL = "runs.jsonl"
# The stem of a sweep's ranked table, and what the names of figures start with and may end in.
RANKING, FIGURE, FIGURE_FORMS = "ranking", "figure-", ("pdf", "svg", "png")
# The graph that `optimize` writes. It marks such a folder, which has no scenario, as ours.
OPTIMIZED = "optimized.g2o"
# What `score` was given. It marks such a folder in the same way.
SCORED = "scored.json"
# The files that `calibrate` writes. The first two mark such a folder as ours.
CALIBRATION, RIG, TWIN = "calibration.json", "rig.toml", "twin.toml"
TWIN_PATH, TWIN_MAP = "twin-path.tum", "twin-map.yaml"
# What follows an estimator's name in the names of its files.
_ENDINGS = ".tum", ".geojson", ".g2o", "-landmarks.csv", "-map.yaml", "-map.pgm", "-cameras.yaml"
# Empty files in a scratch folder. They say that its results are whole, and then that the earlier
# ones have made room for them.
_WHOLE, _HAS_ROOM = ".whole", ".has-room"


def file_stem(name: str) -> str:
    return re.sub(r"[^\w.-]+", "-", name).strip(".-")[:80] or "run"


def fresh_folder(name: str) -> Path:
    """A folder under runs/ that is not there yet."""
    stem = file_stem(name)
    names = itertools.chain([stem], (f"{stem}-{copy}" for copy in itertools.count(2)))
    return next(path for name in names if not (path := Path("runs", name)).exists())


def check_folder(folder: Path, log_path: str | None = None) -> None:
    """Refuse, before the work is done, a folder that cannot take the results."""
    if log_path and Path(log_path) in (folder.resolve(), folder.resolve() / RECORDING):
        raise InputError(f"{folder}: holds the log that is to be played; give another --out")
    try:
        _recover(folder)
        if folder.exists() and not (holds_results(folder) or _holds_other_results(folder)):
            if not folder.is_dir():
                raise InputError(f"{folder}: is a file; give --out a folder")
            if (folder / RECORDING).is_file() and not (folder / "metrics.json").exists():
                raise InputError(
                    f"{folder}: holds a recording with no results, as a killed run leaves it; "
                    f"replay {folder / RECORDING}, or give another --out"
                )
            if any(not path.name.startswith(".") for path in folder.iterdir()):
                raise InputError(
                    f"{folder}: holds files that are not Driftlab results; "
                    "give --out a new or empty folder"
                )
        nearest = next(path for path in [folder, *folder.resolve().parents] if path.exists())
        with scratch_folder(nearest):
            pass
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise _unwritten(folder, error) from None
        raise InputError(
            f"{folder}: cannot be written ({error.strerror}); give another --out"
        ) from None


def check_folder_of_folders(folder: Path, names: Sequence[str]) -> None:
    """The same for one that has a sweep's folder for each of `names`."""
    if not any(folder.glob("*/results.csv")):
        check_folder(folder)
    for name in names:
        check_folder(folder / name)


def place_for_recording(folder: Path) -> Path:
    """Earlier results move aside now, since a recording is written as the run goes."""
    with writing(folder):
        _set_aside(folder, {RECORDING, "scenario.toml"})
    return folder / RECORDING


@contextlib.contextmanager
def staged(folder: Path, scenario: Mapping[str, Any] | None) -> Iterator[Path]:
    """A scratch folder with the scenario in it, whose files move into `folder` once all is well.

    Results that were there before move to a subfolder, earlier-1 or the next free number.
    """
    with writing(folder), scratch_folder(folder) as stage:
        if scenario is not None:
            text = _SCENARIO_HEADER + tomli_w.dumps(scenario)
            (stage / "scenario.toml").write_text(text, "utf-8", "replace", newline="\n")
        yield stage
        (stage / _WHOLE).touch()
        _move_in(stage, folder)


def _move_in(stage: Path, folder: Path) -> None:
    """If this is broken off at any point, doing it again completes it."""
    files = [file for file in stage.iterdir() if not file.name.startswith(".")]
    if not (stage / _HAS_ROOM).exists():
        _set_aside(folder, {file.name for file in files})
        (stage / _HAS_ROOM).touch()
    for file in sorted(files, key=lambda file: file.name in ("metrics.json", CALIBRATION)):
        file.rename(folder / file.name)


def _recover(folder: Path) -> None:
    """After a killed process: results that were whole take their place, and others are deleted."""
    for stage in abandoned(folder):
        if (stage / _WHOLE).exists():
            _move_in(stage, folder)
        shutil.rmtree(stage, ignore_errors=True)


@contextlib.contextmanager
def writing(folder: Path) -> Iterator[None]:
    """It makes the folder, and tells a failure in it as the disk's."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise _unwritten(folder, error) from None


def _unwritten(folder: Path, error: OSError) -> DeviceError:
    return DeviceError(
        f"{folder}: the results could not be written ({error.strerror}); "
        "free some space or give another --out"
    )


def holds_results(folder: Path) -> bool:
    scenario = folder / "scenario.toml"
    is_ours = scenario.is_file() and scenario.read_bytes().startswith(
        _SCENARIO_HEADER[:21].encode()
    )
    return is_ours and any((folder / name).is_file() for name in ("metrics.json", "results.csv"))


def _holds_other_results(folder: Path) -> bool:
    marks = (OPTIMIZED, "metrics.json"), (SCORED, "metrics.json"), (CALIBRATION, RIG)
    return any(all((folder / name).is_file() for name in (*some, "report.html")) for some in marks)


def set_figures_aside(folder: Path) -> None:
    """For a sweep that gets more runs, after which they no longer show its results."""
    with writing(folder):
        _move_to_earlier(folder, _figures_in(folder), "figures")


def _figures_in(folder: Path) -> list[Path]:
    return [file for form in FIGURE_FORMS for file in folder.glob(f"{FIGURE}*.{form}")]


def _set_aside(folder: Path, incoming: set[str]) -> None:
    """Move the last run's files, and any in the way. What the user added stays."""
    names = incoming | {
        "metrics.json",
        "results.csv",
        "report.html",
        "scenario.toml",
        JOURNAL,
        OPTIMIZED,
        SCORED,
    }
    names |= {file.name for file in _figures_in(folder)}
    if JOURNAL in incoming:
        names |= {RANKING + ending for ending in (".md", ".tex", ".csv")}
    if CALIBRATION in incoming:
        names |= {TWIN, TWIN_PATH, TWIN_MAP, TWIN_MAP.replace(".yaml", ".pgm")}
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        estimators = json.loads((folder / "metrics.json").read_bytes())["estimators"]
        if not (folder / SCORED).exists():  # `score` writes no paths, so any here are the user's.
            names |= {name + end for name in [*estimators, "truth"] for end in _ENDINGS}
            names |= {RECORDING, diagnostics_file.FILE_NAME} | {
                smoothed_file(name, estimators) for name in estimators
            }
    old = [file for file in folder.iterdir() if file.name in names]
    # Two of them go last, since they tell which of the others are ours.
    old.sort(key=lambda file: (file.name == SCORED, file.name == "metrics.json"))
    _move_to_earlier(folder, old, "results")


def _move_to_earlier(folder: Path, files: Sequence[Path], what: str) -> None:
    if files:
        subfolders = (folder / f"earlier-{number}" for number in itertools.count(1))
        earlier = next(path for path in subfolders if not path.exists())
        earlier.mkdir()
        for file in files:
            file.rename(earlier / file.name)
        log.warning(f"the {what} that were in {folder} are now in {earlier}")
