"""The reference of commands, from the help texts of the command line."""

import re
from typing import Any, get_args, get_type_hints

import typer

from driftlab import cli
from tools.manual.markdown import joined, link, listed, meaning, span, table, unset, unwrapped

_INTRODUCTION = """\
# Commands

`driftlab COMMAND --help` prints the same descriptions as this page, and `driftlab --version` prints
the version. In a checkout, `python run_scenario.py` is the same program as `driftlab`.
[Keys](keys.md) lists what `--set` can change, and [Metrics](metrics.md) describes the results."""

# The page that shows how to use each command.
_GUIDES = {
    "run": "scenarios.md",
    "replay": "fusion.md",
    "view": "viewer.md",
    "inspect": "logs.md",
    "stand-in": "field-trials.md",
    "locate": "mirror-camera.md",
    "optimize": "mapping.md",
    "score": "scoring.md",
    "calibrate": "calibration.md",
    "sweep": "statistics.md",
    "regress": "statistics.md",
    "reproduce": "papers.md",
}
# These two go by the word that stands for an argument's value.
_UNITS = {"S": "s", "M": "m"}
_PATHS = "FILE", "DIR", "FOLDER", "LOG", "LOG...", "LOG_OR_RIG", "IMAGE", "GRAPH.g2o"
# A flag, a dotted key with its value, a plug-in, a topic or an address, or a word in quotes.
_CODE = re.compile(r"(?<![\w-])(--[\w-]+|\w+\.[\w.]+=[\w.]*\w|[\w.]+:[\w/:]+)|(?<!\w)'([\w-]+)'")


def page() -> str:
    # Typer's classes belong to click or to its own copy of click, by its version.
    commands: dict[str, Any] = vars(typer.main.get_command(cli.app))["commands"]
    summaries = (
        (link(name), meaning(unwrapped(command.help).partition("\n")[0], name))
        for name, command in commands.items()
    )
    return joined(
        _INTRODUCTION,
        table(("command", "purpose"), summaries),
        *(_section(name, command) for name, command in commands.items()),
        "## Exit status",
        listed(cli.invoke.__doc__, "status", "meaning"),
    )


def _section(name: str, command: Any) -> str:
    arguments = sorted(command.params, key=_is_option)
    words = [_written(one) for one in arguments if one.required or not _is_option(one)]
    usage = " ".join(["driftlab", name, *words, *["[OPTIONS]"] * (len(words) < len(arguments))])
    rows = [
        (f"`{_written(one)}`", _type(command, one), _default(one), _text(name, one))
        for one in arguments
    ]
    guide = f"Its use is shown in [{_GUIDES[name]}](../{_GUIDES[name]})." if name in _GUIDES else ""
    return joined(
        f"## {name}",
        f"```text\n{usage}\n```",
        _with_code(unwrapped(command.help)),
        guide,
        table(("argument", "type (unit)", "default", "meaning"), rows) if rows else "",
    )


def _is_option(argument: Any) -> bool:
    return argument.opts[0].startswith("-")


def _written(argument: Any) -> str:
    flag = argument.opts[0] if _is_option(argument) else None
    return " ".join(filter(None, [flag, argument.metavar]))


def _type(command: Any, argument: Any) -> str:
    hint, stated = get_args(get_type_hints(command.callback, include_extras=True)[argument.name])
    kind = next(iter(get_args(hint)), hint)
    if kind not in (int, float):
        return "flag" if kind is bool else "path" if argument.metavar in _PATHS else "text"
    unit = f" ({_UNITS[argument.metavar]})" if argument.metavar in _UNITS else ""
    return (
        ("integer" if kind is int else "number")
        + span([(stated.min, "ge"), (stated.max, "le")])
        + unit
    )


def _default(argument: Any) -> str:
    if argument.required:
        return "required"
    if argument.default is False:
        return "off"
    value = argument.default
    if value is None:
        return unset(argument.help or "")
    return f"`{value:g}`" if type(value) is float else f"`{value}`"


def _text(command: str, argument: Any) -> str:
    return _with_code(meaning(argument.help, f"{command} {_written(argument)}"))


def _with_code(text: str) -> str:
    return _CODE.sub(lambda found: f"`{found[1] or found[2]}`", text)
