"""The whole command calibrate on logs of a quarter of an hour, against its budget."""

import tempfile
from collections.abc import Iterator

import driftlab
from benchmarks.measure import DATA, Row, command

_BUDGET_S = 60
_LONG = {"duration_s": 900, "limits": []}


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as log:
        driftlab.run(
            "wrong-mount", estimators="dead-reckoning", overrides=_LONG, out=log, record=True
        )
        seconds = command("calibrate", log, "--no-truth").seconds
    yield Row(
        "calibrate, 15 minutes of a laser on a map, against its budget", seconds, _BUDGET_S, "s"
    )

    if (robots := (DATA / "mrclam6").resolve()).exists():
        seconds = command("calibrate", robots, "--set", "source.robot=3").seconds
        yield Row("calibrate, 15 minutes of MRCLAM, against its budget", seconds, _BUDGET_S, "s")
