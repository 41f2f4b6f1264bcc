"""The commands that make many runs: sweep, regress and reproduce."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from driftcore.bounds import MAX_SEEDS
from driftcore.errors import InputError, unknown
from driftlab.cli.options import (
    MAP,
    Estimators,
    Figures,
    Out,
    Overrides,
    RigFile,
    parse_forms,
    parse_keys,
    write_figures,
)

Jobs = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        min=1,
        max=1024,
        help="The number of processes. By default there is one for each core.",
    ),
]
FirstSeed = Annotated[
    int,
    typer.Option(
        metavar="N",
        min=0,
        max=2**62,
        help="The seed of the first run. The other seeds count up from it.",
    ),
]


def sweep(
    out: Annotated[
        Path,
        typer.Option(
            metavar="DIR",
            help="The folder for the results. The same command resumes an unfinished sweep in it.",
        ),
    ],
    scenario: Annotated[
        str | None,
        typer.Argument(
            metavar="[SCENARIO]",
            help="A bundled scenario's name or a TOML file. It may be left out with --source.",
        ),
    ] = None,
    source: Annotated[
        str | None, typer.Option(metavar="LOG", help="A log to use in place of the simulator.")
    ] = None,
    seeds: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            max=MAX_SEEDS,
            help="The number of seeds for each combination. By default it is 20, or 1 on a log.",
        ),
    ] = None,
    first_seed: FirstSeed = 0,
    estimators: Estimators = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,C",
            help="Run with each of these values of a scenario key. It may be repeated, and then "
            "every combination runs.",
        ),
    ] = None,
    overrides: Overrides = None,
    map_name: Annotated[str | None, MAP] = None,
    rig: RigFile = None,
    rank_by: Annotated[
        str | None,
        typer.Option(
            metavar="METRIC",
            help="The metric that ranks the results. By default it is the error, or with no "
            "truth the log likelihood.",
        ),
    ] = None,
    figures: Figures = None,
    jobs: Jobs = None,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="The address of a Dask scheduler, such as tcp://HOST:8786, whose workers do the"
            " runs.",
        ),
    ] = None,
) -> None:
    """Run a scenario over many seeds and values, with statistics."""
    from driftlab.batch.sweeps.campaign import run_studies
    from driftlab.batch.sweeps.study import plan_study
    from driftlab.cli.batch_output import show_sweep
    from driftlab.display import terminal
    from scenarios.limits import METRICS, numeric_metrics
    from scenarios.overrides import parse_variation

    varied, forms = dict(map(parse_variation, vary or [])), parse_forms(figures)
    if len(varied) < len(vary or []):
        raise InputError("--vary: names a key twice; give all its values at once")
    if rank_by is not None and not numeric_metrics([rank_by]):
        raise InputError(f"--rank-by: {unknown('metric', rank_by, METRICS)}")
    keys, span = parse_keys(overrides, map_name, rig), range(seeds) if seeds else None
    study = plan_study(scenario, span, estimators or [], keys, varied, source)
    study = replace(study, seeds=range(first_seed, first_seed + len(study.seeds)), rank_by=rank_by)
    with terminal.progress("Sweeping", len(study)) as report:
        (summary,) = run_studies([(study, out)], jobs, scheduler, report)
    show_sweep(summary)
    write_figures(summary, forms)
    raise typer.Exit(0 if summary.passed else 1)


def regress(
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SCENARIO]...",
            help="Bundled names, TOML files, or folders of such files. By default all bundled "
            "scenarios are checked.",
        ),
    ] = None,
    quick: Annotated[
        bool,
        typer.Option(
            "--quick",
            help="Run three seeds, and of the bundled scenarios only one for each method.",
        ),
    ] = False,
    full: Annotated[
        bool,
        typer.Option(
            "--full",
            help="Run all the seeds that the limits need, even where a scenario's table "
            "'regress' asks for fewer.",
        ),
    ] = False,
    junit: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write the results as JUnit XML, for a CI server."),
    ] = None,
    baseline: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The --out folder of an earlier check. Metrics that have become worse are named.",
        ),
    ] = None,
    first_seed: FirstSeed = 0,
    jobs: Jobs = None,
    out: Out = None,
) -> None:
    """Check scenarios against their own limits."""
    from driftlab.batch.regress.baseline import compare, read_baseline
    from driftlab.batch.regress.junit import check_junit, write_junit
    from driftlab.batch.regress.selection import select
    from driftlab.batch.sweeps.campaign import run_studies
    from driftlab.cli.batch_output import show_regress
    from driftlab.display import terminal
    from driftlab.running.run_folder import check_folder_of_folders, fresh_folder

    before, out = read_baseline(baseline) if baseline else None, out or fresh_folder("regress")
    if junit:
        check_junit(junit)
    studies = select(scenarios or [], is_quick=quick, is_full=full, first_seed=first_seed)
    check_folder_of_folders(out, list(studies))
    # Those with few seeds have long runs, which should not be the last to start.
    plan = sorted(((s, out / name) for name, s in studies.items()), key=lambda pair: len(pair[0]))
    with terminal.progress("Checking", sum(map(len, studies.values()))) as report:
        summaries = run_studies(plan, jobs, None, report, may_resume=False)
    summaries.sort(key=lambda summary: list(studies).index(summary.folder.name))
    changes = [compare(s.groups[0], before.get(s.folder.name)) for s in summaries] if before else []
    show_regress(summaries, changes, out)
    if junit:
        write_junit(junit, summaries)
    raise typer.Exit(0 if all(summary.passed for summary in summaries) else 1)


def reproduce(
    method: Annotated[
        str | None,
        typer.Argument(
            metavar="[METHOD]",
            help="One of ekf-slam, mcl, scan-fusion, camera-network and gyro-vision. By default "
            "the experiments of all five run.",
        ),
    ] = None,
    jobs: Jobs = None,
    out: Out = None,
) -> None:
    """Repeat the papers' experiments, and compare the results."""
    import importlib

    from driftlab.batch.reproduce import METHODS, SIMULATED
    from driftlab.batch.reproduce.page import reproduce_page
    from driftlab.batch.workers import pool_of
    from driftlab.cli.batch_output import show_experiment
    from driftlab.display import terminal
    from driftlab.running.run_folder import fresh_folder, writing

    modules = list(METHODS.values())
    if method is not None:
        name = method.lower().removesuffix("-paper")
        if name not in (*METHODS, *modules):
            raise InputError(unknown("method", method, METHODS))
        modules = [METHODS.get(name, name)]
    page = (out or fresh_folder("reproduce")) / "report.html"
    if page.exists():
        raise InputError(f"{page}: is there already; give another --out")
    with writing(page.parent):
        terminal.say(SIMULATED)
    papers = {}
    with pool_of(jobs) as pool:
        for module in (
            importlib.import_module(f"driftlab.batch.reproduce.{name}") for name in modules
        ):
            terminal.say("")
            terminal.say(module.PAPER, "bold underline")
            papers[module.PAPER] = [show_experiment(found) for found in module.experiments(pool)]
            with writing(page.parent):
                page.write_text(reproduce_page(papers), "utf-8", newline="\n")
    terminal.say(f"The plots are in {page}")
