"""Reads docstrings from the source, and makes Markdown of them for a page in docs/reference."""

import ast
import functools
import posixpath
import re
from pathlib import Path

_ROOT = Path(__file__).parents[2]


class UndocumentedError(Exception):
    """The code lacks something that a page needs."""


@functools.cache
def parsed(module: str) -> ast.Module:
    path = _ROOT.joinpath(*module.split("."))
    file = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    return ast.parse(file.read_text("utf-8"))


def with_links(docstring: str) -> str:
    """A docstring names a page as docs/NAME.md, which becomes a link."""

    def link(found: re.Match[str]) -> str:
        return f"[{found[1]}]({posixpath.relpath(found[1], 'reference')})"

    return re.sub(r"\bdocs/([\w/-]+\.md)", link, docstring)
