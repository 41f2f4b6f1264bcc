"""The syntax tree of a module, from which docstrings are read without importing it."""

import ast
import functools
from pathlib import Path

_ROOT = Path(__file__).parents[2]


@functools.cache
def parsed(module: str) -> ast.Module:
    path = _ROOT.joinpath(*module.split("."))
    file = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    return ast.parse(file.read_text("utf-8"))
