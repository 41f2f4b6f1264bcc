"""Maps of landmarks and beacons as CSV tables: id, x, y, and optionally how well each is known.

`--map`, `prior.map` and `load_map` take a table whose name ends in `.csv`, `.tsv`, `.txt` or
`.dat`. Landmarks and beacons share one set of ids. The table has these columns:

- `id` is a whole number from 0, and each may appear once. Any number of rows may have -1, for
  landmarks with no id. The header may also be `beacon`, `anchor`, `landmark` or `tag`.
- `x` and `y` are in metres, unless the header says `cm` or `mm`.
- `sigma`, or `sigma_x` and `sigma_y`, are optional standard deviations. A missing or empty one is
  `prior.landmark_sigma_m`, or else 1 cm. The smallest is 0.1 mm.
- `correlation` is the optional correlation between the errors of x and y.

The columns may come in any order. Others, such as `z` or a remark, are ignored. With no header, the
columns are `id, x, y`, which two sigmas may follow. A row with no id or no position is refused. An
entry of `prior.landmarks` replaces the map's entry with the same id.
"""

import re
from pathlib import Path

import numpy as np

from driftcore.arrays import Floats, frozen
from driftcore.bounds import MAX_WORLD_LANDMARKS
from driftcore.errors import InputError
from driftcore.interfaces.estimate import Landmarks
from driftcore.io.tables import Table, read_table
from driftcore.sensors import UNNAMED

SUFFIXES = ".csv", ".tsv", ".txt", ".dat"
"""A map with one of these, gzipped or not, is a table."""

_HEADERS = {
    "id": r"(landmark|beacon|anchor|tag|marker)?(id|no|number)?|subject",
    "x": r"(pos|position)?x|east(ing)?",
    "y": r"(pos|position)?y|north(ing)?",
    "sigma": r"sigma|std|stddev",
    "sigma_x": r"(sigma|std|stddev|s)x|x(sigma|std|stddev)",
    "sigma_y": r"(sigma|std|stddev|s)y|y(sigma|std|stddev)",
    "correlation": r"correlation",
}
"""A pattern for each column's header, in lower case, with no unit and only letters."""
_WITHOUT_HEADER = {3: ("id", "x", "y"), 5: ("id", "x", "y", "sigma_x", "sigma_y")}
"""By their number, the columns of a table with no header. A fourth could be z or a sigma."""
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_UNIT = re.compile(r"[\s_\[(/]+(mm|cm|m)[\])]?$")
_LEAST_SIGMA_M = 1e-4
"""A smaller sigma, such as 0 for an exact place, is raised to this, so that it has an inverse."""
_MOST_CORRELATION = 0.999999
"""For the same reason."""
_FARTHEST_M = 1e8
"""No coordinate or sigma is larger. It is chosen above those of any map grid on Earth."""


def is_landmark_file(name: str) -> bool:
    return name.lower().removesuffix(".gz").endswith(SUFFIXES)


def load_landmarks(path: Path, sigma_m: float) -> Landmarks:
    """`sigma_m` is for each axis of the landmarks that state none."""
    table = read_table(path, with_text=True)
    if not len(table):
        raise InputError(f"{path}: has no landmarks; give each a row of id,x,y, with a whole id")
    if len(table) > MAX_WORLD_LANDMARKS:
        raise InputError(
            f"{path}: has more than the limit of {MAX_WORLD_LANDMARKS:,} landmarks; drop some"
        )
    columns = _columns(table)
    ids, places = _ids(table, columns["id"]), np.column_stack([columns["x"], columns["y"]])
    for row in np.flatnonzero(~(np.abs(places) < _FARTHEST_M).all(axis=1)):
        raise table.error(row, "x and y should be numbers, in metres; mend or remove the line")
    return Landmarks(
        frozen(ids, int), frozen(places), frozen(_covariances(table, columns, sigma_m))
    )


def save_landmarks(path: Path, landmarks: Landmarks) -> None:
    """Landmarks with no name have the id `UNNAMED`, and are read back as such."""
    covariances = np.reshape(landmarks.covariances, (-1, 2, 2))
    sigmas = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2).clip(0))
    correlations = (covariances[:, 0, 1] / sigmas.prod(axis=1).clip(1e-300)).clip(-1, 1)
    rows = np.column_stack([np.reshape(landmarks.positions, (-1, 2)), sigmas, correlations])
    lines = ["id,x,y,sigma_x,sigma_y,correlation"] + [
        ",".join([str(int(name)), *(f"{value:.6f}" for value in row)])
        for name, row in zip(landmarks.ids, rows.tolist(), strict=True)
    ]
    path.write_text("\n".join(lines) + "\n", "ascii", newline="\n")


def _columns(table: Table) -> dict[str, Floats]:
    """By role, with lengths in metres. Other columns, such as a height, are left out."""
    names = table.layout.names_with(lambda name: name in ("id", "x"))
    if not any(names):
        if (roles := _WITHOUT_HEADER.get(len(names))) is None:
            raise InputError(f"{table.path}: has {len(names)} columns and no header; add id,x,y")
        return {role: table.numbers(place) for place, role in enumerate(roles)}
    columns: dict[str, Floats] = {}
    for place, name in enumerate(names):
        word, unit = re.sub("[^a-z]", "", _UNIT.sub("", name)), _UNIT.search(name)
        for role, pattern in _HEADERS.items():
            if word and re.fullmatch(pattern, word):
                if role in columns:
                    raise InputError(f"{table.path}: has two columns for {role}; drop one")
                columns[role] = table.numbers(place) * _METRES[unit[1] if unit else "m"]
    if lacking := [role for role in ("id", "x", "y") if role not in columns]:
        raise InputError(
            f"{table.path}: has no column {' or '.join(lacking)}; "
            "a map's header is id,x,y, with x and y in metres"
        )
    return columns


def _ids(table: Table, ids: Floats) -> Floats:
    is_sound = (ids == np.round(ids)) & (ids < 2**53) & ((ids >= 0) | (ids == UNNAMED))
    for row in np.flatnonzero(~is_sound):
        raise table.error(
            row, f"the id should be a whole number from 0, or {UNNAMED} for a landmark with none"
        )
    is_repeated = ids != UNNAMED
    is_repeated[np.unique(ids, return_index=True)[1]] = False
    for row in np.flatnonzero(is_repeated):
        raise table.error(row, f"the id {ids[row]:.0f} is there twice; give each its own")
    return ids


def _covariances(table: Table, columns: dict[str, Floats], sigma_m: float) -> Floats:
    missing = np.full(len(table), np.nan)
    both = columns.get("sigma", missing)
    sigmas = np.column_stack([columns.get("sigma_x", both), columns.get("sigma_y", both)])
    for row in np.flatnonzero(((sigmas < 0) | (sigmas > _FARTHEST_M)).any(axis=1)):
        raise table.error(row, "a sigma should be finite and not negative; mend it")
    correlations = np.nan_to_num(columns.get("correlation", missing))
    for row in np.flatnonzero(np.abs(correlations) > 1):
        raise table.error(row, "the correlation should be from -1 to 1; mend it")
    sigmas = np.nan_to_num(sigmas, nan=sigma_m).clip(_LEAST_SIGMA_M)
    covariances = sigmas[:, :, None] * sigmas[:, None, :]
    covariances[:, [0, 1], [1, 0]] *= correlations.clip(-_MOST_CORRELATION, _MOST_CORRELATION)[
        :, None
    ]
    return covariances
