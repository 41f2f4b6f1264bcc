"""The lines of a CARMEN log. Each ends with a stamp, a host's name and the logger's stamp."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import InputError, log
from driftcore.geometry.planar import Pose
from driftcore.io.text import CUT_OFF, check_count, read_lines, warn_skipped

_TICK_S = 1e-6
"""The step by which a stamp that does not rise is put after the last: the resolution of times."""
_KIND = re.compile(r"[A-Z][A-Z\d_-]{2,19}")


class Message(NamedTuple):
    line: int
    stamp: float
    robot: Pose
    """The robot's pose by odometry."""
    laser: Pose = Pose()
    """The laser's pose. A corrected log has the corrected one here."""
    ranges: Floats | None = None
    geometry: tuple[float, float, float] | None = None
    """The first bearing, the step and the greatest range, where the line gives them."""


class Contents(NamedTuple):
    scans: list[Message]
    wheels: list[Message]
    """The ODOM lines."""
    parameters: dict[str, str]
    counts: Counter[str]
    """The lines of each kind of message."""


def read_messages(path: Path) -> Contents:
    messages: dict[str, list[Message]] = {"ROBOTLASER1": [], "FLASER": [], "ODOM": []}
    parameters, widths, counts = dict[str, str](), dict[str, int](), Counter[str]()
    for number, line in enumerate(read_lines(path), start=1):
        kind, *words = _words(line) or [""]
        check_count(path, len(parameters) + sum(map(len, messages.values())), "messages")
        is_last = not line.endswith("\n")
        if _KIND.fullmatch(kind):
            counts[kind] += 1
        if kind == "PARAM" and len(words) >= 2:
            parameters[words[0]] = words[1]
        elif kind not in messages:
            continue
        elif is_last and len(words) < widths.get(kind, 0):
            warn_skipped(path, [number], CUT_OFF)
        else:
            widths[kind] = len(words)
            try:
                messages[kind].append(_message(kind, words, number))
            except (ValueError, IndexError) as error:
                if is_last:
                    warn_skipped(path, [number], CUT_OFF)
                    break
                problem = str(error)[:80] if isinstance(error, ValueError) else "it is too short"
                raise InputError(
                    f"{path}, line {number}: is not a whole {kind} message ({problem}); "
                    "mend or remove it"
                ) from None
    if not any(messages.values()):
        raise InputError(f"{path}: has no FLASER, ROBOTLASER1 or ODOM line; name a CARMEN log")

    # A log may hold each scan in both forms.
    is_newer = len(messages["ROBOTLASER1"]) >= 0.9 * len(messages["FLASER"])
    scans = messages["ROBOTLASER1" if is_newer else "FLASER"]
    unread = [kind for kind in counts if re.fullmatch(r"[A-Z]{1,5}LASER\d?", kind)]
    if not scans and (unread := [kind for kind in unread if kind not in messages]):
        log.warning(
            f"{path}: {', '.join(sorted(unread))} lines are not read; "
            "only FLASER and ROBOTLASER1 are"
        )
    return Contents(scans, messages["ODOM"], parameters, counts)


def _words(line: str) -> list[str]:
    """A comma is a decimal mark, unless one follows the message's name."""
    comma = " " if re.match(r'\s*+"?\w++"?,', line) else "."
    return line.replace(",", comma).replace(";", " ").replace('"', " ").split()


def _message(kind: str, words: list[str], line: int) -> Message:
    if kind == "ODOM":
        return Message(line, _stamp(words[6:]), _pose(words[:3]))
    geometry = None
    if kind == "ROBOTLASER1":
        first, _, step, reach = _finite(words[1:5])
        # This is the remission mode; early logs have the count here.
        has_mode = float(words[6]) < 3
        geometry, words = (first, step, reach), words[6 + has_mode :]
    count = _count(words[0])
    ranges, rest = np.array(words[1 : count + 1], dtype=float), words[count + 1 :]
    if kind == "ROBOTLASER1":
        if len(rest) != 13:  # Early logs have neither remissions nor a turn axis.
            rest = rest[1 + _count(rest[0]) :]
        rest = rest[:6] + rest[10 if len(rest) == 13 else 11 :]
    if not 6 <= len(rest) <= 9:
        raise ValueError(f"it should have {count} ranges and then two poses")
    return Message(line, _stamp(rest[6:]), _pose(rest[3:6]), _pose(rest[:3]), ranges, geometry)


def _count(word: str) -> int:
    if not (count := float(word)).is_integer() or count < 0:
        raise ValueError(f"{word} is not a count")
    return int(count)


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
