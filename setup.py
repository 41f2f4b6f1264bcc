"""The build step that gives an installed Driftlab one top-level name.

In a checkout, `sim`, `hardware`, `estimators` and the other layers are top-level packages, which a
user's own sim.py would hide. A wheel has them inside `driftlab`, with their imports changed to
match. An editable install is left as the checkout is. All other settings are in pyproject.toml.
"""

import ast
import re
import shutil
from collections.abc import Collection, Iterator
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py
from setuptools.command.egg_info import egg_info

PARENT = "driftlab"
# The functions whose first argument is the name of a module.
_IMPORTERS = ("import_module", "__import__", "find_spec")


def nest_packages(folder: Path) -> None:
    """Move every other package of `folder` into `PARENT`, and prefix the imports of them."""
    packages = [path.name for path in folder.iterdir() if path.name != PARENT]
    files = {file: file.relative_to(folder) for file in sorted(folder.rglob("*.py"))}
    modules = {".".join(name.with_suffix("").parts) for name in files.values()}
    problems = [
        f"{PARENT}/{package}: has the name of a top-level package; rename it"
        for package in packages
        if any((folder / PARENT / name).exists() for name in (package, f"{package}.py"))
    ]
    for file, name in files.items():
        source = _with_prefixed_imports(file.read_bytes(), packages)
        file.write_bytes(source)
        problems += [f"{name}, {problem}" for problem in _unprefixed(source, packages, modules)]
    if problems:
        raise SystemExit("\n".join(["error: these would not work once installed:", *problems]))
    for package in packages:
        (folder / package).rename(folder / PARENT / package)


def _with_prefixed_imports(source: bytes, packages: Collection[str]) -> bytes:
    """Every line keeps its number, so a user's traceback can be looked up in the checkout."""
    lines = source.splitlines(keepends=True)
    imports = [
        (node.lineno - 1, node.col_offset)
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.ImportFrom) and not node.level and _is_in(node.module, packages)
    ]
    for row, column in sorted(imports, reverse=True):
        statement = re.sub(rb"^from +(?=\w)", f"from {PARENT}.".encode(), lines[row][column:])
        lines[row] = lines[row][:column] + statement
    return b"".join(lines)


def _unprefixed(
    source: bytes, packages: Collection[str], modules: Collection[str]
) -> Iterator[str]:
    """Each place that still names a moved module, with the mend.

    Other strings stay as they are: `estimators.NAME.KEY` is a user's key, and seeds a generator.
    """
    write_from = "write `from PACKAGE import NAME` with its module on the first line"
    derive = "derive the module's name from __package__"
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import(names) if any(_is_in(alias.name, packages) for alias in names):
                yield f"line {node.lineno}: {write_from}"
            case ast.ImportFrom(module, level=0) if _is_in(module, packages):
                yield f"line {node.lineno}: {write_from}"
            case ast.Call(
                ast.Name(function) | ast.Attribute(attr=function),
                [ast.Constant(str(text)) | ast.JoinedStr([ast.Constant(str(text)), *_]), *_],
            ) if function in _IMPORTERS and _is_in(text, packages):
                yield f"line {node.lineno}: {derive}"
            case ast.Constant(str(text)) if _is_in(text, packages):
                if text in modules or re.fullmatch(r"[\w.]+:\w+", text):
                    yield f"line {node.lineno}: {derive}"


def _is_in(module: str | None, packages: Collection[str]) -> bool:
    return module is not None and module.partition(".")[0] in packages


class BuildNested(build_py):  # type: ignore[misc]
    def run(self) -> None:
        if self.editable_mode:
            super().run()
            return
        # Setuptools would pack whatever an earlier build has left in this folder.
        shutil.rmtree(self.build_lib, ignore_errors=True)
        super().run()
        nest_packages(Path(self.build_lib))


class NameOnePackage(egg_info):  # type: ignore[misc]
    """Tools such as `importlib.metadata.packages_distributions` go by top_level.txt."""

    def write_file(self, what: str, filename: str, data: str) -> None:
        is_top_level = Path(filename).name == "top_level.txt"
        super().write_file(what, filename, f"{PARENT}\n" if is_top_level else data)


if __name__ == "__main__":
    setup(cmdclass={"build_py": BuildNested, "egg_info": NameOnePackage})
