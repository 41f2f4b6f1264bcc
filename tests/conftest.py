import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from driftlab.cli import invoke
from tests.support import ROOT

# The files with the longest tests. They start first, so that the workers end together.
LONGEST = "test_install.py", "test_manual.py", "test_papers.py", "test_monte_carlo.py"


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in LONGEST)


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def data():
    """Finds a real recording by name. It is optional unless DRIFTLAB_DATA says where it is."""
    declared = os.environ.get("DRIFTLAB_DATA")
    folder = ROOT / (declared or "../shared/data")

    def find(name):
        path = (folder / name).resolve()
        if not path.exists():
            (pytest.fail if declared else pytest.skip)(f"{path} is missing; see DRIFTLAB_DATA")
        return path

    return find


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def is_refusal(self, *words):
        """Exit 2, and one line that holds all of `words`."""
        assert (self.status, self.out, len(self.err.splitlines())) == (2, "", 1), self
        assert [word for word in words if word not in self.err] == [], self.err
        return True


@pytest.fixture
def cli(capsys):
    def run(*words):
        status = invoke([str(word) for word in words])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def write():
    def write_file(name, content):
        path = Path(name).resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file


@pytest.fixture
def rng():
    return np.random.default_rng(0)
