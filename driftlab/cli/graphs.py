"""The command optimize."""

from pathlib import Path
from typing import Annotated

import typer

from driftlab.cli.options import Json, Out


def optimize(
    graph: Annotated[
        Path, typer.Argument(metavar="GRAPH.g2o", help="A 2D pose graph in the g2o format.")
    ],
    out: Out = None,
    robust: Annotated[
        bool, typer.Option("--robust", help="Find false loop closures, and leave them out.")
    ] = False,
    json: Json = False,
) -> None:
    """Optimize a pose graph in a g2o file.

    The file needs no vertices, since the solver finds its own initial guess.
    """
    from driftlab.display.report.graph_page import summary
    from driftlab.display.terminal import say
    from driftlab.running.optimize import as_json, optimize_file
    from driftlab.running.run_folder import fresh_folder

    folder = out or fresh_folder(graph.stem)
    metrics = optimize_file(graph, folder, is_robust=robust)
    if json:
        print(as_json(metrics))
        return
    for sentence in *summary(metrics), f"Results are in {folder}":
        say(sentence)
