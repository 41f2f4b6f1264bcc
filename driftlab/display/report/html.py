"""The parts that all report pages share. What takes text escapes it."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

from driftcore.errors import printable
from driftlab.display.labels import colour_of, judged_value
from scenarios.limits import Verdict

# The colour of the world and of other things that belong to no estimator.
NEUTRAL = "#8b95a5"
# The pages' style sheet.
_STYLE = """
body { background: #12151b; color: #dde2ea; font: 15px/1.5 system-ui, sans-serif;
  max-width: 1100px; margin: 0 auto; padding: 16px 24px 48px; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin: 32px 0 8px; border-bottom: 1px solid #2d3440 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 12px 0;
  display: block; overflow-x: auto; overflow-wrap: normal }
th, td { padding: 3px 16px 3px 0; text-align: right; vertical-align: bottom }
th { color: #9aa4b4; font-weight: normal; white-space: pre-line }
table:not(.prose) td { white-space: nowrap }
tr > :first-child, .prose td, .prose th { text-align: left }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(320px, 1fr)); gap: 8px }
.key { display: inline-block; width: 12px; height: 12px; border-radius: 3px; margin-right: 7px }
.entry { display: inline-block; margin-right: 1.2em }
.quiet, summary { color: #9aa4b4 } .bad { color: #ff9d5c; font-weight: bold }
svg text { fill: #9aa4b4; font-size: 11px } svg .title text { fill: #dde2ea; font-size: 13px }
svg path { stroke-linecap: round; stroke-linejoin: round }
.ground { fill: #1b1f27 } .grid { stroke: #2a303b }
"""
# The HTML for each value of `Verdict.passed`.
_VERDICTS = {True: "met", False: '<span class="bad">MISSED</span>', None: "not judged"}


def page(title: str, parts: Iterable[str]) -> str:
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">\n"
        f'<link rel="icon" href="data:,"><title>{text(title)} - Driftlab</title>\n'
        f"<style>{_STYLE}</style>\n<body>\n" + "\n".join(filter(None, parts)) + "\n</body></html>\n"
    )


def text(words: str) -> str:
    return escape(printable(words))


def colours(names: Iterable[str]) -> dict[str, str]:
    return {name: f"#{bytes(colour_of(i)).hex()}" for i, name in enumerate(dict.fromkeys(names))}


def faded(colour: str) -> str:
    """The same colour, half transparent."""
    return f"{colour}88"


def keyed(name: str, colour: str) -> str:
    return f'<span class="key" style="background: {colour}"></span>{text(name)}'


def legend(colours: Mapping[str, str]) -> str:
    entries = (f'<span class="entry">{keyed(*pair)}</span>' for pair in colours.items())
    return f"<p>{' '.join(entries)}</p>"


def outcome(passed: bool) -> str:
    return ": passed" if passed else ': <b class="bad">failed</b>'


def grid(figures: Iterable[str]) -> str:
    return f'<div class="charts">{"".join(figures)}</div>'


def limits(verdicts: Sequence[Verdict]) -> str:
    rows = [
        (text(str(v.limit)), "" if v.passed is None else judged_value(v), _VERDICTS[v.passed])
        for v in verdicts
    ]
    return table(("limit", "", ""), rows, is_prose=True) if rows else ""


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], *, is_prose: bool = False) -> str:
    """The cells are HTML already."""
    lines = ["".join(f"<th>{heading}</th>" for heading in headings)]
    lines += ["".join(f"<td>{cell}</td>" for cell in row) for row in rows]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<table class="{"prose" * is_prose}">{body}</table>'
