"""Writes docs/reference from the code: `python -m tools.manual.reference`."""

import importlib
from pathlib import Path

FOLDER = Path(__file__).parents[2] / "docs" / "reference"
PAGES: tuple[str, ...] = (
    "commands",
    "keys",
    "metrics",
    "python",
    "logs",
    "sizes",
)
"""Each is a module here, whose `page()` gives the Markdown of the page of that name."""
_NOTICE = "<!-- Generated from the code by `make docs`. Edit the docstrings, not this page. -->\n\n"


def text_of(name: str) -> str:
    return _NOTICE + importlib.import_module(f"tools.manual.{name}").page().rstrip() + "\n"


if __name__ == "__main__":
    for name in PAGES:
        (FOLDER / f"{name}.md").write_text(text_of(name), "utf-8", newline="\n")
