"""Compiles kernels in child processes, so that this one stays responsive and can leave at once.

numba holds the GIL while it compiles, and cannot be interrupted. The children write its cache, from
which this process then loads. Run as a program, this file is such a child.
"""

import contextlib
import importlib
import os
import subprocess
import sys
import threading
from collections import Counter
from collections.abc import Callable, Sequence, Set
from typing import Any, Self

from numba.core import event

from driftcore import jit
from driftlab.own_packages import TOP_LEVEL
from driftlab.running.cores import cores
from driftlab.running.first_kernels import FIRST_KERNELS

# Each child takes about 300 MB, and more of them hardly shorten the wait; chosen.
_MOST_CHILDREN = 6


class CompilingCancelled(KeyboardInterrupt):
    """The user has left, and a kernel is still missing."""


class _NotCachedError(Exception):
    pass


class _RefuseToCompile(event.Listener):  # type: ignore[misc]
    """numba announces a compilation only once it has looked in its cache."""

    def on_start(self, _: event.Event) -> None:
        raise _NotCachedError

    def on_end(self, _: event.Event) -> None:
        pass


class Compilers:
    """In force within a `with` block. The children start at the first kernel that is not cached.

    They take the one that is waited for first, and meanwhile the others that have been imported.
    """

    def __init__(self, on_start: Callable[[], None] = lambda: None) -> None:
        self._on_start = on_start
        self.awaited: str | None = None
        """The kernel that a thread is waiting for."""
        self._wanted: set[str] = set()
        self._taken: set[str] = set()
        self._done: set[str] = set()
        self._children: list[subprocess.Popen[str]] = []
        self._working = 0
        self._changed = threading.Condition()
        self._is_cancelled = False

    def __enter__(self) -> Self:
        jit.delegates.append(self._provide)
        return self

    def __exit__(self, *_: object) -> None:
        self.cancel()
        jit.delegates.remove(self._provide)

    @property
    def progress(self) -> tuple[int, int] | None:
        """While the children work: how many kernels are ready, and of how many."""
        done, count = len(self._done), len(jit.kernel_names(*TOP_LEVEL))
        return (done, count) if self._working and done < count else None

    def cancel(self) -> None:
        """Whoever waits for a kernel gets `CompilingCancelled`.

        If the children were at work, so does an estimator from now on. What is compiled by now
        stays in the cache.
        """
        with self._changed:
            self._is_cancelled = True
            self._changed.notify_all()
            for child in self._children:
                child.kill()

    def _provide(self, name: str, build: Callable[[], Any]) -> Any:
        if name not in jit.kernel_names(*TOP_LEVEL):  # A child could not import a plug-in's.
            return build()
        self._wanted.add(name)
        with (
            contextlib.suppress(_NotCachedError),
            event.install_listener("numba:compile", _RefuseToCompile()),
        ):
            loaded = build()
            self._taken.add(name)
            self._done.add(name)
            return loaded
        if not self._is_cancelled:
            self._wait_for(name)
        elif self._children and "estimators" in name.split("."):  # Saving needs the others.
            raise CompilingCancelled
        return build()  # If no child could write the cache, this compiles it after all.

    def _wait_for(self, name: str) -> None:
        with self._changed:
            if not (self._children or self._is_cancelled):
                self._on_start()
                self._start_children()
            self.awaited = name
            self._changed.notify_all()
            try:
                while name not in self._done and self._working and not self._is_cancelled:
                    self._changed.wait(0.1)
            finally:
                self.awaited = None
            if self._is_cancelled:
                raise CompilingCancelled

    def _start_children(self) -> None:
        settings = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
        for _ in range(min(cores(), _MOST_CHILDREN)):
            with contextlib.suppress(OSError):
                child = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,  # A fault shows when this process compiles it.
                    text=True,
                    env=os.environ | settings,
                )
                self._children.append(child)
                self._working += 1
                threading.Thread(target=self._keep_busy, args=(child,), daemon=True).start()

    def _keep_busy(self, child: subprocess.Popen[str]) -> None:
        assert child.stdin
        assert child.stdout
        with contextlib.suppress(OSError), child:
            while name := self._take_next():
                try:
                    print(name, file=child.stdin, flush=True)
                    if not child.stdout.readline():
                        break
                finally:
                    with self._changed:
                        self._done.add(name)
                        self._changed.notify_all()
        with self._changed:
            self._working -= 1

    def _take_next(self) -> str | None:
        """The one that is waited for, or else the likeliest to be needed."""
        with self._changed:
            while not self._is_cancelled:
                odds = _likelihoods(jit.kernel_names(*TOP_LEVEL), self._wanted)
                if rest := [name for name in odds if name not in self._taken]:
                    name = max(rest, key=lambda n: (n == self.awaited, _is_first(n), odds[n]))
                    self._taken.add(name)
                    return name
                self._changed.wait()
        return None


def _is_first(name: str) -> bool:
    return name.rpartition(".")[2] in FIRST_KERNELS


def _likelihoods(names: Sequence[str], wanted: Set[str]) -> dict[str, float]:
    """That each kernel will be needed: by the shares of its file and its folder that have been."""
    files = {name: name.partition(":")[0] for name in names}
    found = dict.fromkeys(names, 0.0)
    for groups in files, {name: file.rpartition(".")[0] for name, file in files.items()}:
        sizes, hits = Counter(groups.values()), Counter(groups[n] for n in names if n in wanted)
        for name, group in groups.items():
            found[name] += hits[group] / sizes[group]
    return found


def _serve() -> None:
    for line in sys.stdin:
        importlib.import_module(line.partition(":")[0])
        jit.compile_kernel(line.strip())
        print(flush=True)


if __name__ == "__main__":
    _serve()
