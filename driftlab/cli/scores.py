"""The command score."""

from pathlib import Path
from typing import Annotated

import typer

from driftlab.cli.options import Figures, Json, Out, parse_forms, parse_keys, write_figures


def score(
    estimates: Annotated[
        list[str],
        typer.Argument(
            metavar="ESTIMATE...", help="A path in any format of a truth file, or BAG:/TOPIC."
        ),
    ],
    truth: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="The true path: a file, a log with one, or BAG:/TOPIC."),
    ] = None,
    relations: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="True motions, as Kuemmerle et al. list them."),
    ] = None,
    align: Annotated[
        str | None,
        typer.Option(metavar="HOW", help="none, first, rigid or scale. ATE is rigid by default."),
    ] = None,
    time_offset: Annotated[
        str, typer.Option(metavar="S", help="Added to the estimates' stamps; auto finds it.")
    ] = "0",
    axes: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The estimates' axes: enu, optical, ned, y-up and so on."
        ),
    ] = None,
    planar: Annotated[bool, typer.Option("--planar", help="Leave the heights out.")] = False,
    rpe_distance: Annotated[
        float | None, typer.Option(metavar="M", help="The distance of relative pose errors.")
    ] = None,
    rpe_interval: Annotated[
        float | None, typer.Option(metavar="S", help="The time of relative pose errors.")
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A key of the truth, under source."),
    ] = None,
    out: Out = None,
    figures: Figures = None,
    json: Json = False,
) -> None:
    """Score any tool's trajectories against a truth."""
    from driftlab.display import terminal
    from driftlab.running.run_folder import fresh_folder, metrics_json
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
