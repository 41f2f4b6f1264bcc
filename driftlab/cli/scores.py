"""The command score."""

from pathlib import Path
from typing import Annotated

import typer

from driftlab.cli.options import Figures, Json, Out, parse_forms, parse_keys, write_figures


def score(
    estimates: Annotated[
        list[str],
        typer.Argument(
            metavar="ESTIMATE...",
            help="One or more estimated trajectories: a file in any format that --truth reads, "
            "or BAG:/TOPIC.",
        ),
    ],
    truth: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="The true path: a file, a log or a run folder that holds one, or BAG:/TOPIC.",
        ),
    ] = None,
    relations: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="A file of true relative motions, in the format of Kuemmerle et al. (2009). It "
            "may take the place of --truth.",
        ),
    ] = None,
    align: Annotated[
        str | None,
        typer.Option(
            metavar="HOW",
            help="How each estimate is laid on the truth: 'none' leaves it, 'first' joins the "
            "first poses, 'rigid' fits a rotation and a shift, and 'scale' fits a scale "
            "too. By default the ATE uses 'rigid'.",
        ),
    ] = None,
    time_offset: Annotated[
        str,
        typer.Option(
            metavar="S",
            help="The seconds to add to the estimates' stamps, or 'auto' to find them from the "
            "motion.",
        ),
    ] = "0",
    axes: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The axes of the estimates: enu, ned, nwu, y-up, optical, or any other value of"
            " the key source.truth_axes.",
        ),
    ] = None,
    planar: Annotated[
        bool, typer.Option("--planar", help="Score in the plane, and ignore the heights.")
    ] = False,
    rpe_distance: Annotated[
        float | None,
        typer.Option(
            metavar="M",
            help="The distance over which the relative pose error is taken. By default it is 1 "
            "m, or 10 or 100 m where the poses lie far apart.",
        ),
    ] = None,
    rpe_interval: Annotated[
        float | None,
        typer.Option(
            metavar="S",
            help="The time over which the relative pose error is taken. By default it is 1 s, or"
            " 10 or 100 s where the poses lie far apart.",
        ),
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Set a key of the truth or of its log, as in source.truth_time_offset_s=0.03. "
            "It may be repeated.",
        ),
    ] = None,
    out: Out = None,
    figures: Figures = None,
    json: Json = False,
) -> None:
    """Score any tool's trajectories against a truth."""
    from driftlab.display import terminal
    from driftlab.running.run_files import metrics_json
    from driftlab.running.run_folder import fresh_folder
    from driftlab.running.score import api

    forms = parse_forms(figures)
    result = api.score(
        estimates,
        truth,
        relations=relations,
        align=align,
        time_offset_s=time_offset,
        axes=axes,
        planar=planar,
        rpe_distance_m=rpe_distance,
        rpe_interval_s=rpe_interval,
        overrides=parse_keys(overrides),
        out=out or fresh_folder(f"score-{Path(estimates[0]).stem}"),
    )
    if json:
        print(metrics_json(result))
    else:
        terminal.show_scores(result)
    write_figures(result, forms)
