"""Logs an estimator that failed, with the lines of its own code, and returns the reason."""

import inspect
import traceback

from driftcore.bounds import TooLargeError
from driftcore.errors import DriftlabError, log
from driftcore.interfaces.estimator import Estimator


def report_raised(name: str, time: float, error: BaseException) -> str:
    """`error` was caught by the caller of the estimator, whose frame is left out."""
    reason = _reason(time, error)
    own_frames = error.__traceback__.tb_next if error.__traceback__ else None
    details = None if isinstance(error, DriftlabError) else (type(error), error, own_frames)
    log.error(f"{name} stopped: {reason}", exc_info=details)
    return reason


def report_refused(name: str, time: float, error: Exception, estimator: Estimator) -> str:
    """Its code ran to the end, so there is no traceback but the place of its answer."""
    reason = _reason(time, error)
    code = getattr(inspect.unwrap(estimator.estimate), "__code__", None)
    place = f"; see estimate() in {code.co_filename}, line {code.co_firstlineno}" if code else ""
    log.error(f"{name} stopped: {reason}{place}")
    return reason


def smoother_failure(error: BaseException, estimator: Estimator) -> str:
    """A note, with the last line that ran in the smoother's own file."""
    if isinstance(error, TooLargeError):
        return f"no smoothed path, as {error}"
    code = getattr(inspect.unwrap(estimator.smoothed_at), "__code__", None)
    place = ""
    if code:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == code.co_filename]
        place = f"; see {code.co_filename}, line {lines[-1] if lines else code.co_firstlineno}"
    return f"no smoothed path, as smoothed_at() failed ({type(error).__name__}: {error}){place}"


def _reason(time: float, error: BaseException) -> str:
    return f"{type(error).__name__} at {time} s: {error}"
