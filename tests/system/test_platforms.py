"""What Windows does otherwise, imitated here. None of this has been run there."""

import contextlib
import errno
import fcntl
import os
import signal
import sys
import time
from concurrent.futures import process
from pathlib import Path
from types import SimpleNamespace

import numba
import numpy as np
import pytest

import driftlab
from driftcore import jit
from driftcore.io import scratch
from driftlab.batch import workers
from driftlab.batch.sweeps import journal
from driftlab.batch.sweeps.study import plan_study
from hardware.live.device import host_time
from tests.support.live import ONWARD, RIG, Board

WINDOWS = SimpleNamespace(platform="win32")


def test_a_pool_has_no_more_workers_than_windows_allows(monkeypatch):
    for module in workers, process:
        monkeypatch.setattr(module, "sys", WINDOWS)
    with pytest.raises(ValueError, match="61"):
        process.ProcessPoolExecutor(64)
    with workers.pool_of(64) as pool:
        assert pool._max_workers == 61


def test_stamps_do_not_come_from_the_coarse_clock(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: 64 * 0.0156)
    assert np.all(np.diff([host_time() for _ in range(3) if not time.sleep(1e-4)]) > 0)


class Breaking(driftlab.Estimator):
    """It presses Ctrl-Break once the robot moves."""

    consumes, board, has_pressed = (driftlab.Odometry,), None, False

    def update(self, reading):
        if any(self.board.speeds) and not self.has_pressed:
            self.has_pressed = True
            assert callable(signal.getsignal(signal.SIGBREAK)), "it would end the process"
            signal.raise_signal(signal.SIGBREAK)

    def estimate(self):
        return driftlab.Estimate(driftlab.Pose())


def test_ctrl_break_stops_the_robot(monkeypatch, write):
    monkeypatch.setattr(signal, "SIGBREAK", signal.SIGUSR1, raising=False)
    write("rig.toml", RIG)
    with contextlib.ExitStack() as stack:
        stack.callback((board := Board()).unplug)
        monkeypatch.setattr(Breaking, "board", board)
        with pytest.raises(KeyboardInterrupt):
            driftlab.run(
                write("s.toml", ONWARD),
                estimators=Breaking,
                drive=True,
                overrides={"duration_s": 5},
            )
        assert board.was_stopped()


@pytest.fixture
def protected(monkeypatch):
    """A folder in which nothing can be made, though os.access says so, as under an ACL.

    `tempfile` takes that for a name in use on Windows, and tries 2**31 others.
    """
    folder = Path("protected").resolve()
    folder.mkdir()

    def refusing(make):
        def made(path, *words, **keys):
            caller = sys._getframe(1).f_globals["__name__"]
            if Path(path).resolve().is_relative_to(folder):
                assert caller != "tempfile", "this would hang"
                if not Path(path).exists():
                    raise PermissionError(errno.EACCES, "Access is denied")
            return make(path, *words, **keys)

        return made

    monkeypatch.setattr(os, "open", refusing(os.open))
    monkeypatch.setattr(os, "mkdir", refusing(os.mkdir))
    return folder


def test_a_protected_folder_is_refused_at_once(cli, protected):
    for out in protected, protected / "run":
        assert cli("slam-loop", "--out", out).is_refusal("cannot be written", "Access is denied")


def test_kernels_in_a_protected_folder_are_cached_in_the_users(monkeypatch, protected, tmp_path):
    monkeypatch.setattr(jit, "sys", SimpleNamespace(platform="win32", modules=sys.modules))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("HOME", str(tmp_path))
    Path("__pycache__").mkdir()
    Path("__pycache__").rename(protected / "__pycache__")
    (file := protected / "twice.py").write_text("def twice(x: float) -> float:\n    return 2 * x\n")
    names = {"__name__": __name__}
    exec(compile(file.read_text(), str(file), "exec"), names)
    assert jit.kernel(names["twice"])(2.0) == 4
    assert list(tmp_path.glob(".cache/driftlab/**/*.nbi"))


def test_a_sweeps_folder_is_locked(monkeypatch):
    def locking(descriptor, mode, count):
        """Windows locks bytes from the file's position on, and then nobody else can read them."""
        assert (mode, os.lseek(descriptor, 0, os.SEEK_CUR) > 2**30) == (2, True)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise PermissionError(errno.EACCES, "Permission denied") from None

    study = plan_study("slam-loop", range(1))
    monkeypatch.setattr(scratch, "sys", WINDOWS)
    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    with journal.Journal(study, Path("out")), pytest.raises(driftlab.InputError, match="another"):
        journal.Journal(study, Path("out"))
    with journal.Journal(study, Path("out")):
        assert Path("out/runs.jsonl").stat().st_size < 100
