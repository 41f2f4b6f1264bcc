"""The lines of a CARMEN log. Each ends with a stamp, a host's name and the logger's stamp."""

import math
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import InputError, log
from driftcore.geometry import Pose
from driftcore.text import read_text

_TICK_S = 1e-6


class Message(NamedTuple):
    line: int
    stamp: float
    robot: Pose
    """By odometry."""
    laser: Pose = Pose()
    """In a corrected log, by the correction."""
    ranges: Floats | None = None
    geometry: tuple[float, float, float] | None = None
    """The first bearing, the step and the greatest range, where the line gives them."""


class Contents(NamedTuple):
    scans: list[Message]
    wheels: list[Message]
    """The ODOM lines."""
    parameters: dict[str, str]


def read_messages(path: Path) -> Contents:
    messages: dict[str, list[Message]] = {"ROBOTLASER1": [], "FLASER": [], "ODOM": []}
    parameters, widths, others = {}, dict[str, int](), Counter[str]()
    lines = read_text(path).split("\n")
    for number, line in enumerate(lines, start=1):
        kind, *words = line.split() or [""]
        if kind == "PARAM" and len(words) >= 2:
            parameters[words[0]] = words[1]
        elif kind not in messages:
            others[kind] += 1
        elif number == len(lines) and len(words) < widths.get(kind, 0):
            log.warning(f"{path}, line {number}: skipped 1 row cut off at the end of the file")
        else:
            widths[kind] = len(words)
            try:
                messages[kind].append(_message(kind, words, number))
            except (ValueError, IndexError, OverflowError) as error:
                problem = error if isinstance(error, ValueError) else "it is too short"
                raise InputError(
                    f"{path}, line {number}: is not a whole {kind} message ({problem}); "
                    "mend or remove it"
                ) from None
    if not any(messages.values()):
        raise InputError(f"{path}: has no FLASER, ROBOTLASER1 or ODOM line; name a CARMEN log")

    # A log may hold each scan in both forms.
    is_newer = len(messages["ROBOTLASER1"]) >= 0.9 * len(messages["FLASER"])
    scans = messages["ROBOTLASER1" if is_newer else "FLASER"]
    if not scans and (unread := [kind for kind in others if "LASER" in kind]):
        log.warning(
            f"{path}: {', '.join(unread)} lines are not read; only FLASER and ROBOTLASER1 are"
        )
    return Contents(scans, messages["ODOM"], parameters)


def _message(kind: str, words: list[str], line: int) -> Message:
    if kind == "ODOM":
        return Message(line, _stamp(words[6:]), _pose(words[:3]))
    geometry = None
    if kind == "ROBOTLASER1":
        first, _, step, reach = _finite(words[1:5])
        geometry, words = (first, step, reach), words[7:]
    count = int(words[0])
    ranges, rest = np.array(words[1 : count + 1], dtype=float), words[count + 1 :]
    if kind == "ROBOTLASER1":
        if len(rest) != 13:  # early logs have neither remissions nor a turn axis
            rest = rest[1 + int(rest[0]) :]
        rest = rest[:6] + rest[10 if len(rest) == 13 else 11 :]
    if count < 0 or not 6 <= len(rest) <= 9:
        raise ValueError(f"it should have {count} ranges and then two poses")
    return Message(line, _stamp(rest[6:]), _pose(rest[3:6]), _pose(rest[:3]), ranges, geometry)


def _stamp(words: list[str]) -> float:
    """The message's own, or else the logger's. Some copies have neither."""
    own = _finite(words[:1] or ["0"])[0]
    return own if own or len(words) < 3 else _finite(words[2:3])[0]


def _pose(words: list[str]) -> Pose:
    x, y, yaw = _finite(words)
    return Pose(x, y, yaw)


def _finite(words: list[str]) -> list[float]:
    values = [float(word) for word in words]
    if not all(math.fabs(value) < 1e12 for value in values):
        raise ValueError("a pose, an angle or a stamp is not a finite number")
    return values


def in_file_order(path: Path, messages: list[Message]) -> list[Message]:
    """Each stamp that does not rise, or that alone leaps ahead, is put just after the last."""
    ordered, mended = messages[:1], []
    for index, message in enumerate(messages[1:], start=1):
        last, coming = ordered[-1].stamp, [m.stamp for m in messages[index + 1 : index + 3]]
        has_leapt = len(coming) == 2 and all(last < stamp < message.stamp for stamp in coming)
        if message.stamp <= last or has_leapt:
            message = message._replace(stamp=round(last + _TICK_S, 6))
            mended.append(message.line)
        ordered.append(message)
    if mended:
        log.warning(
            f"{path}, line {mended[0]}: {len(mended)} stamps repeat or are out of order; "
            "the file's order holds, and each was put just after the one before"
        )
    return ordered
