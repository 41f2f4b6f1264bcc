"""Compiles every kernel once, on all cores: `python -m tests.support.compiling`.

Test processes that start on a cold cache would each compile the same kernels.
"""

import importlib
import re
import shutil

from driftcore.jit import compile_kernels
from driftlab.batch.workers import pool_of
from driftlab.own_packages import TOP_LEVEL
from tests.support import ROOT


def files_of_the_source(pattern):
    return [path for package in TOP_LEVEL for path in (ROOT / package).rglob(pattern)]


def kernel_modules():
    """The longest first, so that the workers end together."""
    sources = {path: path.read_text("utf-8") for path in files_of_the_source("*.py")}
    return [
        ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for path in sorted(sources, key=lambda path: -len(sources[path]))
        if re.search(r"^@(fast_)?kernel\b", sources[path], re.MULTILINE)
    ]


def compile_module(name):
    importlib.import_module(name)
    compile_kernels(name)


def copy_compiled_kernels(clone):
    """numba passes over those whose source differs in the clone."""
    for path in files_of_the_source("*.nb[ic]"):
        copy = clone / path.relative_to(ROOT)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, copy)


if __name__ == "__main__":
    from tests.support import compiling  # Workers know nothing of __main__.

    with pool_of(None) as pool:
        list(pool.map(compiling.compile_module, kernel_modules()))
