"""Dispatches trials to this process, a process pool or a Dask cluster, a few at a time."""

import contextlib
import itertools
import logging
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any, NamedTuple

from driftcore.errors import DeviceError, DriftlabError, InputError, log
from driftlab.batch.sweeps.trial import Outcome, Trial, run_trial
from driftlab.batch.workers import WorkerDiedError, pool_of

# Seconds to wait for a Dask scheduler; a chosen value, which the manual states.
_CONNECT_S = 8
# How often a run is retried alone after its worker died, before it counts as failed; chosen.
_MOST_DEATHS = 2
# The error in that run's rows.
_DIED = "its worker died again and again, perhaps from a crash or a lack of memory"


class Task(NamedTuple):
    trial: Trial
    seed: int
    on_done: Callable[[Outcome], None]


def run_here(tasks: Iterable[Task]) -> None:
    with _quiet(log):
        for task in tasks:
            task.on_done(run_trial(task.trial, task.seed))


def run_on_pool(tasks: Iterable[Task], jobs: int) -> None:
    """When a worker dies, the runs under way are done again, one at a time to find the culprit."""
    fresh = iter(tasks)
    while suspects := _until_a_death(fresh, jobs):
        log.warning("a worker died; the runs that were under way are done again")
        for task in suspects:
            if all(_until_a_death(iter([task]), 1) for _ in range(_MOST_DEATHS)):
                task.on_done(task.trial.failed(_DIED))


def _until_a_death(tasks: Iterator[Task], jobs: int) -> list[Task]:
    """Run tasks until a worker dies, and return those that were under way; none if all ended."""
    running: dict[Future[Outcome], Task] = {}
    with contextlib.suppress(WorkerDiedError), pool_of(jobs) as pool:
        while True:
            for task in itertools.islice(tasks, 2 * jobs - len(running)):
                running[_submit(pool, task)] = task
            if not running:
                break
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                running[future].on_done(future.result())
                del running[future]
    return list(running.values())


def _submit(pool: Any, task: Task) -> Future[Outcome]:
    try:
        return pool.submit(run_trial, task.trial, task.seed)
    except BrokenProcessPool as error:
        refused: Future[Outcome] = Future()
        refused.set_exception(error)
        return refused


@contextlib.contextmanager
def cluster(address: str) -> Iterator[Callable[[Iterable[Task]], None]]:
    """Dask itself gives the runs of a dead worker to another."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install it with pip install '.[cluster]'"
        ) from None
    dask: Any = distributed

    def run(tasks: Iterable[Task]) -> None:
        fresh, running, done = iter(tasks), dict[str, Task](), dask.as_completed(loop=client.loop)
        room = 0
        for count in itertools.count():
            if count % max(room, 8) == 0:  # Workers come and go.
                room = 2 * max(sum(client.nthreads().values()), 1)
            for task in itertools.islice(fresh, max(room - len(running), 0)):
                future = client.submit(run_trial, task.trial, task.seed, True, pure=False)
                running[future.key] = task
                done.add(future)
            if not running:
                return
            future = next(done)
            task = running.pop(future.key)
            try:
                task.on_done(future.result())
            except dask.KilledWorker:
                task.on_done(task.trial.failed(_DIED))

    with _quiet(logging.getLogger("distributed"), logging.getLogger("distributed.client")):
        try:
            client = dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            cause = str(error).partition("\n")[0][:100]
            raise DeviceError(
                f"--scheduler {address}: cannot be reached ({cause}); start `dask scheduler` there"
            ) from None
        try:
            if not client.nthreads():
                log.warning(
                    f"{address} has no workers yet; start some with `dask worker {address}`"
                )
            yield run
        except DriftlabError:
            raise
        except (Exception, CancelledError) as error:  # Dask's errors have no common base.
            if client.status != "running" or isinstance(error, CancelledError | OSError):
                raise DeviceError(
                    f"--scheduler {address}: the connection to it was lost; the finished runs are "
                    "saved, and once it is up again the same command resumes"
                ) from None
            raise DeviceError(
                f"--scheduler {address}: failed ({type(error).__name__}: {str(error)[:100]}); it "
                "and its workers need this Driftlab; the same command resumes"
            ) from None
        finally:
            with contextlib.suppress(Exception):
                client.close(timeout=2)


@contextlib.contextmanager
def _quiet(*loggers: logging.Logger) -> Iterator[None]:
    """Warnings were given when the study was set up, and errors come back as rows."""
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
