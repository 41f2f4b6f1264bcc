"""The failures that Driftlab expects, each reported in one line."""

import difflib
import logging
import re
from collections.abc import Iterable

log = logging.getLogger("driftlab")
"""Where a run says what it chose or skipped on the user's behalf."""


class DriftlabError(Exception):
    """The base of the failures that Driftlab expects. Its message is one line.

    The message names the file, the place and the remedy. A problem that does not stop the work is
    sent as a warning to the logger `driftlab` instead.
    """

    exit_status = 2

    def __init__(self, message: object = "") -> None:
        """A user's word that runs on for a page loses its middle."""
        super().__init__(re.sub(r"(?<!\S)(\S{200})\S{100,}(\S{100})", r"\1...\2", str(message)))


class InputError(DriftlabError):
    """A file, key or argument cannot be used as it is."""


class DeviceError(DriftlabError):
    """A device, a connection or a disk failed."""

    exit_status = 3


class ControllerError(DriftlabError):
    """A user's controller failed during a run."""

    exit_status = 1


def unknown(kind: str, given: object, choices: Iterable[object]) -> str:
    """The sentence for a name that is not among `choices`, with the nearest one that is."""
    names = [str(choice) for choice in choices]
    by_lower_case = {name.lower(): name for name in names}
    nearest = difflib.get_close_matches(str(given).lower(), by_lower_case, n=1)
    hint = f"did you mean {by_lower_case[nearest[0]]!r}? Choose" if nearest else "choose"
    advice = f"{hint} from: {', '.join(names)}" if names else "there is none to choose here"
    return f"unknown {kind} {given!r}; {advice}"


def printable(text: str) -> str:
    """`text` on one line, with control characters spelt out so that a terminal obeys none."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
