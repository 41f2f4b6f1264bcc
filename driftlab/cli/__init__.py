"""The command line. Each command imports what it needs, so that help comes at once."""

import difflib
import gc
import io
import logging
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import typer

import driftlab
from driftcore.errors import DriftlabError, InputError, log, printable, unknown
from driftlab.cli import batches, calibration, graphs, runs, scores
from driftlab.own_packages import find_clash

app = typer.Typer(
    help="A sandbox for mobile-robot state estimation. Start with: driftlab tour --view",
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("list")(runs.list_all)
for _command in (
    runs.run,
    runs.replay,
    runs.view,
    runs.inspect,
    runs.stand_in,
    runs.locate,
    graphs.optimize,
    scores.score,
    calibration.calibrate,
    batches.sweep,
    batches.regress,
    batches.reproduce,
):
    app.command()(_command)


class _Formatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return f"{record.levelname.lower()}: {printable(record.getMessage())}"


def invoke(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit status.

    - `0`: All went well.
    - `1`: A limit was missed, or an estimator or a controller failed. A failed estimator is named
      with the time of its failure. The other estimators finish, and all results are saved.
    - `2`: The input was bad. One line on standard error names the file, the line or the key, and
      the remedy.
    - `3`: A device failed: a port, a camera, ROS 2, a scheduler or the disk. The results so far
      are saved.
    - `130`: The run was ended by Ctrl-C. The results so far are smoothed and saved, and limits are
      not judged. A second Ctrl-C waits neither for the present step nor for the smoother, and
      saves the results without smoothing.
    """
    command = typer.main.get_command(app)
    words = list(arguments) or ["--help"]
    commands = list(getattr(command, "commands", ()))
    if words == ["--version"]:
        print(f"driftlab {driftlab.__version__}")
        return 0
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    log.addHandler(handler)
    try:
        if clash := find_clash():
            raise InputError(clash)
        if words[0] not in (*commands, "-h", "--help"):
            if (
                difflib.get_close_matches(words[0], commands, cutoff=0.75)
                and not Path(words[0]).exists()
            ):
                raise InputError(unknown("command", words[0], commands))
            words.insert(0, "run")
        return command.main(words, "driftlab", standalone_mode=False) or 0
    except DriftlabError as error:
        log.error(error)
        return error.exit_status
    except Exception as error:
        # Typer's usage errors belong to click or to its own copy of click, by its version.
        if not hasattr(error, "format_message"):
            raise
        log.error(f"{error.format_message().rstrip('.')}; see driftlab {words[0]} --help")
        return 2
    finally:
        log.removeHandler(handler)


def main() -> NoReturn:
    # For small matrices, more threads only spin on the core that devices and the viewer need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A name that the terminal cannot show is escaped, and raises no error.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Imports make millions of lasting objects; sifting them again and again costs half a second.
    gc.set_threshold(50_000)
    status = invoke(sys.argv[1:])
    gc.freeze()
    sys.exit(status)
