"""The pages of keys, commands and metrics leave nothing out, and refuse what is not explained."""

import json
import re

import pytest
import typer

import driftlab
from driftcore.settings import Placement, Positive, Settings
from driftlab import cli
from driftlab.running.run_files import metrics_json
from scenarios import metrics as names
from scenarios.loading import bundled_scenarios, load_scenario
from tools.manual import commands, fields, keys, metrics
from tools.manual.markdown import UndescribedError


class Wheel(Settings):
    radius_m: Positive = 0.25
    """The distance from the
    axle to the floor."""
    width_m: Positive = 0.1


class SmallWheel(Wheel):
    radius_m: Positive = 0.05


def described(page):
    return set(re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (.*?) \|", page, re.MULTILINE))))


def keys_in(value):
    if isinstance(value, Settings):
        yield from type(value).model_fields
        value = tuple(dict(value).values())
    for part in (
        value.values() if isinstance(value, dict) else value if type(value) is tuple else ()
    ):
        yield from keys_in(part)


def test_a_key_has_its_type_unit_default_and_inherited_meaning():
    field = SmallWheel.model_fields["radius_m"]
    assert fields.type_of("radius_m", field, {}) == "number > 0 (m)"
    assert fields.default_of(SmallWheel, "radius_m") == "`0.05`"
    assert fields.meaning_of(SmallWheel, "radius_m") == "The distance from the axle to the floor."


def test_every_key_of_the_bundled_scenarios_is_described():
    used = {key for name in bundled_scenarios() for key in keys_in(load_scenario(name)[0])}
    assert {*Placement.model_fields, "beams", "loss", "top_m"} < used <= described(keys.page())


def test_all_that_a_run_reports_is_described():
    result = driftlab.run("slam-loop", overrides={"duration_s": 5, "limits": []})
    summary = json.loads(metrics_json(result))
    reported = {key for row in summary["estimators"].values() for key in row} | set(summary)
    fixed = {key for key in reported if not key.startswith(("nis_", "rejected_share_", "learned_"))}
    assert {"verdict", "nees", "frames"} < fixed <= described(metrics.page())


def test_a_key_with_no_meaning_is_refused():
    with pytest.raises(UndescribedError, match=r"Wheel\.width_m has no description"):
        fields.meaning_of(Wheel, "width_m")


def test_a_flag_with_no_help_is_refused(monkeypatch):
    command = typer.main.get_command(cli.app)
    next(one for one in command.commands["optimize"].params if one.name == "robust").help = None
    monkeypatch.setattr(typer.main, "get_command", lambda _: command)
    with pytest.raises(UndescribedError, match="optimize --robust has no description"):
        commands.page()


def test_a_metric_with_no_meaning_is_refused(monkeypatch):
    monkeypatch.setitem(names.ROUTE, "detours", "")
    with pytest.raises(UndescribedError, match="detours has no description"):
        metrics.page()
