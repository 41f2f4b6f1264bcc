"""The build step that moves the lower layers inside `driftlab`, on copies of the source."""

import runpy
import shutil
from pathlib import Path

import pytest

from driftlab.own_packages import TOP_LEVEL
from tests.support import ROOT


@pytest.fixture(scope="module")
def nest_packages():
    return runpy.run_path(str(ROOT / "setup.py"))["nest_packages"]


@pytest.fixture
def built(write, nest_packages):
    """What the build makes of one module, beside two small packages."""

    def build(source):
        for name in "driftlab/__init__", "sim/body", "estimators/mcl/__init__":
            write(f"lib/{name}.py", "")
        write("lib/sim/sample.py", source)
        nest_packages(Path("lib"))
        return Path("lib/driftlab/sim/sample.py").read_text("utf-8")

    return build


def test_the_source_has_no_import_that_the_build_refuses(nest_packages):
    for name in TOP_LEVEL:
        shutil.copytree(ROOT / name, f"lib/{name}", ignore=shutil.ignore_patterns("__pycache__"))
    nest_packages(Path("lib"))
    assert [path.name for path in Path("lib").iterdir()] == ["driftlab"]


def test_imports_are_prefixed_and_users_keys_are_not(built):
    source = """
from @sim.body import (
    Body,
)
from simple import thing
from .sim import other

def later(name):
    '''
    from sim.body import Body
    '''
    unit = "°"; from @sim import body; from @estimators.mcl import Mcl
    return f"estimators.{name}", "estimators.mcl", "estimators.mcl.particles", "sim"
"""
    assert built(source.replace("@", "")) == source.replace("@", "driftlab.")


@pytest.mark.parametrize(
    "source",
    [
        "import sim",
        "import os, sim.body as body",
        "from \\\n    sim import body",
        "importlib.import_module('sim')",
        "import_module(f'sim.{name}')",
        "PLACES = ['sim.body']",
        "PLACES = ['estimators.mcl:Mcl']",
    ],
)
def test_an_import_that_cannot_be_rewritten_fails_the_build(built, source):
    with pytest.raises(SystemExit, match=r"sim.sample\.py, line 2: "):
        built(f"\n{source}")


def test_a_module_with_the_name_of_a_layer_fails_the_build(built, write):
    write("lib/driftlab/sim.py", "")
    with pytest.raises(SystemExit, match="driftlab/sim: has the name of a top-level package"):
        built("")
