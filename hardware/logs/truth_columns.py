"""Finds the time, the position and the orientation of a true path among a table's headers."""

import re
from collections import defaultdict

from hardware.logs.tables.columns import NANOSECONDS, TIME, split_header

Roles = dict[str, int]
"""The column of each of: time, nanoseconds, x, y, z, down, qx, qy, qz, qw, roll, pitch, yaw,
latitude and longitude."""

_OWNER = re.compile("vicon|mocap|optitrack|groundtruth|truth|true|reference|^gt|gt$|^ref")
_NO_POSITION = re.compile("vel|twist|linear|angular|acc|gyr|mag|cov|std|sig|err|^b?[vwa](rs.)?$")
_TURN = re.compile("q|ori|rot|att")
_WORDS = {
    "x": "east(ing)?|e",
    "y": "north(ing)?|n",
    "z": "up|u|height|alt(itude)?",
    "down": "down|d",
    "latitude": "lat(itude)?",
    "longitude": "lon(g(itude)?)?|lng",
    "roll": "roll",
    "pitch": "pitch",
    "yaw": "yaw|theta|th|psi|heading",
}
_PREFIX = "(pos(e|ition)?|p|euler|orientation|att(itude)?)?"


def find_roles(headers: list[str]) -> Roles:
    """Only those that the headers name."""
    names = [_OWNER.sub("", split_header(header)[0]) for header in headers]
    roles: Roles = {}
    times = [column for column, name in enumerate(names) if re.fullmatch(TIME.headers, name)]
    if times:  # A message's own stamp comes before the logger's, and a time before a date.
        roles["time"] = min(times, key=lambda c: ("header" not in names[c], names[c] == "date"))
    words = _WORDS | {"nanoseconds": NANOSECONDS.headers}
    for column, name in enumerate(names):
        for role, pattern in words.items():
            if re.fullmatch(f"{_PREFIX}({pattern})(angle)?", name):
                roles.setdefault(role, column)
    vectors = _vectors(names)
    for _, axes in vectors:
        if "qw" not in roles and (order := _quaternion_order(axes)):
            roles |= {f"q{a}": axes.pop(key) for a, key in zip("xyzw", order, strict=True)}
    for stem, axes in vectors:
        if {"x", "y"} <= axes.keys() and not (_NO_POSITION.search(stem) or _TURN.search(stem)):
            return roles | {axis: axes[axis] for axis in "xyz" if axis in axes}
    return roles


def of_one_path(headers: list[str], *, is_true: bool) -> list[str]:
    """Where a table has `x` beside `true_x`, the headers of the other path are blanked."""
    names = [split_header(header)[0] for header in headers]
    bare = [_OWNER.sub("", name) for name in names]
    owned = [name != rest for name, rest in zip(names, bare, strict=True)]
    is_time = [any(re.fullmatch(c.headers, rest) for c in (TIME, NANOSECONDS)) for rest in bare]
    rows = list(zip(headers, bare, owned, is_time, strict=True))
    if not any(is_owned and rest in names and not timed for _, rest, is_owned, timed in rows):
        return headers
    return [header * (timed or is_owned == is_true) for header, _, is_owned, timed in rows]


def _vectors(names: list[str]) -> list[tuple[str, dict[str, int]]]:
    """Columns that differ only in an axis at either end of their names, with what they share."""
    groups: dict[str, list[dict[str, int]]] = defaultdict(lambda: [{}])
    for column, name in enumerate(names):
        if found := re.fullmatch("(?P<stem>.*)(?P<axis>[wxyz0-4])", name) or re.fullmatch(
            "(?P<axis>[wxyz])(?P<stem>.*)", name
        ):
            same = groups[found["stem"]]
            # In x, y, z, w, x, y, z the quaternion begins at the w.
            is_twice = names.count(found["stem"] + "x") > 1 and len(same) == 1
            if found["axis"] in same[-1] or (found["axis"] == "w" and is_twice and same[0]):
                same.append({})
            same[-1][found["axis"]] = column
    return [(stem, axes) for stem, same in groups.items() for axes in same]


def _quaternion_order(axes: dict[str, int]) -> str | None:
    """The keys of x, y, z and w. The scalar of q0 to q3 is q0; that of q1 to q4 may be either."""
    return next((order for order in ("xyzw", "1230") if axes.keys() == set(order)), None)
