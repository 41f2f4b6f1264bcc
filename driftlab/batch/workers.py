"""A pool of worker processes, each with one maths thread."""

import contextlib
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import wait
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType

from driftcore.errors import DeviceError, log
from driftlab.running.cores import cores

# The environment variables by which OpenBLAS, OpenMP and OpenCV take their thread counts.
_THREAD_COUNTS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "OPENCV_FOR_THREADS_NUM")
# ProcessPoolExecutor refuses more on Windows, which can wait on only so many processes at once.
_MOST_WORKERS_ON_WINDOWS = 61


class WorkerDiedError(DeviceError):
    pass


class _Worker(SpawnProcess):
    def start(self) -> None:
        """It would run the user's script again, and that would need a guard on `__name__`."""
        main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            super().start()
        finally:
            sys.modules["__main__"] = main


class _Context(SpawnContext):
    Process = _Worker


@contextlib.contextmanager
def pool_of(jobs: int | None) -> Iterator[ProcessPoolExecutor]:
    """Its workers end with the block, whatever they are at. The death of one is a DeviceError."""
    count = jobs or cores()
    if sys.platform == "win32":
        count = min(count, _MOST_WORKERS_ON_WINDOWS)
    pool = ProcessPoolExecutor(count, _Context(), _start_worker)
    try:
        yield pool
        pool.shutdown()
    except BrokenProcessPool:
        raise WorkerDiedError(
            "a worker died, perhaps from a lack of memory; try fewer --jobs"
        ) from None
    finally:
        workers = list((pool._processes or {}).values())  # Python 3.14 has kill_workers().
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.kill()


def _start_worker() -> None:
    from threadpoolctl import threadpool_limits

    os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))  # Libraries read these as they load.
    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent handles Ctrl-C.
    log.setLevel(logging.CRITICAL)  # The parent has warned, and errors come back as results.
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(1)
