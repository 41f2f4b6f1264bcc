"""Short names for the values of a varied key, as tables and figures show them."""

import functools
import re
from collections.abc import Sequence
from typing import Any

from driftlab.display.report.table import as_text

_LEAST_DIGITS = 4  # chosen
# The file or module in front of a plug-in's class.
_PLACE = re.compile(r"^(.*\.py|__main__):(?=\w+$)")


def names_of(values: Sequence[Any]) -> list[str]:
    """With as many digits as tell the values apart."""
    for digits in range(_LEAST_DIGITS, 17):
        names = [_name(value, digits) for value in values]
        if len(set(names)) == len(set(map(as_text, values))):
            return names
    return list(map(as_text, values))


def _name(value: Any, digits: int, is_inner: bool = False) -> str:
    inner = functools.partial(_name, digits=digits, is_inner=True)
    match value:
        case float():
            return f"{value:.{digits}g}" if abs(value) < 10**digits else f"{value:.12g}"
        case str():
            return _PLACE.sub("", value)
        case list():
            return f"[{', '.join(map(inner, value))}]"
        case dict() if value:
            pairs = ", ".join(f"{key} = {inner(item)}" for key, item in value.items())
            return f"{{{pairs}}}" if is_inner else pairs
    return as_text(value)
