"""`python -m benchmarks [PART ...]`: prints ratios, and puts each whole table into the docs."""

import importlib
import sys
from collections.abc import Iterator

import cv2
from threadpoolctl import threadpool_limits

from benchmarks import page, peers
from benchmarks.measure import DATA, Row

# The modules that fill each table of docs/reference/benchmarks.md.
_TABLES = {
    "races": (
        "races.ray_casting",
        "races.landmark_slam",
        "races.localization",
        "races.scan_matching",
        "races.laser_slam",
        "races.pose_graphs",
        "races.fusion",
        "races.attitude",
        "races.gyro_vision",
        "races.run_loop",
        "races.rendering",
    ),
    "growth": ("growth",),
    "budgets": (
        "start_up",
        "landmark_slam",
        "localization",
        "map_memory",
        "scan_fusion",
        "camera_network",
        "gyro_vision",
        "fusion",
        "calibration",
        "field_trials",
        "viewer",
        "sweeps",
    ),
}
# How often each race is run; chosen for the running time.
_ROUNDS = 3


def measure(part: str) -> Iterator[Row]:
    """Of a race, each side's best round: what else the machine does can only slow one down."""
    rows = importlib.import_module(f"benchmarks.{part}").rows
    if part not in _TABLES["races"]:
        yield from rows()
        return
    for rounds in zip(*(list(rows()) for _ in range(_ROUNDS)), strict=True):
        ours, theirs = min(row.measured for row in rounds), min(row.against for row in rounds)
        yield rounds[0]._replace(measured=ours, against=theirs)


def main(wanted: list[str]) -> None:
    known = [*_TABLES, *(part for parts in _TABLES.values() for part in parts)]
    if strays := set(wanted) - set(known):
        raise SystemExit(f"no benchmark {min(strays)!r}; there are {', '.join(known)}")
    if not peers.PYTHON.exists():
        raise SystemExit(f"{peers.PYTHON}: is not there; `make bench` installs the peers")
    print(setting := page.setting())
    cv2.setNumThreads(1)
    for name, parts in _TABLES.items():
        is_whole, rows = not wanted or name in wanted, []
        for part in (part for part in parts if is_whole or part in wanted):
            for row in measure(part):
                print("{:76}{:>12}{:>12}{:>9}  {}".format(*page.cells(row)), flush=True)
                rows.append(row)
        if is_whole and DATA.exists():  # Otherwise the rows on recordings would be lost.
            page.fill(setting=setting, **{name: page.table(rows)})


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:])
