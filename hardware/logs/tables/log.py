"""A table, or a folder of them, as a source."""

import heapq
import re
from collections.abc import Iterator
from operator import attrgetter
from pathlib import Path

import numpy as np

from driftcore.arrays import Floats, Mask
from driftcore.errors import InputError, log
from driftcore.geometry.trajectory import Trajectory, Truth, yaw_to_quaternion
from driftcore.interfaces.source import Channel, Source
from driftcore.io.tables import read_table
from driftcore.sensors import Blobs, Imu, LineScan, RangeScan, Reading, Sightings
from driftcore.sensors.rig import SensorTables, build_rig, stream_of
from hardware.logs.merged import MergedLogs
from hardware.logs.tables.columns import Columns, TableOptions
from hardware.logs.tables.streams import FORMS, Form, Stream
from hardware.true_poses import TRUTH, TruePath, TruePose

_SUFFIXES = (".csv", ".tsv", ".csv.gz", ".tsv.gz")
_RAYS_BY_NAME = {"line": LineScan, "laser|lidar|scan": RangeScan}


class _NoReadingsError(InputError):
    pass


def recognizes(path: Path) -> bool:
    return bool(_files(path)) if path.is_dir() else path.name.lower().endswith((*_SUFFIXES, ".txt"))


def _files(folder: Path) -> list[Path]:
    files = sorted(folder.iterdir())
    return [f for f in files if f.name.lower().endswith(_SUFFIXES) and f.name[0] not in ".~"]


def open_tables(path: Path, options: TableOptions) -> Source:
    if not path.is_dir():
        return TableLog(path, options)
    tables, refusals = [], []
    for file in _files(path):
        try:
            tables.append(TableLog(file, options))
        except _NoReadingsError as error:
            refusals.append(error)
    if not tables:
        raise refusals[0]
    for refusal in refusals:
        log.warning(f"passed over {refusal}")
    return MergedLogs(str(path), tables)


class TableLog(Source):
    """With no sensors declared, there is one for each kind of reading that the headers show."""

    def __init__(
        self,
        path: Path,
        options: TableOptions,
        declared: SensorTables | None = None,
        key: str = "source",
    ) -> None:
        self._path, self._key = path, key
        self._columns, times = _in_time_order(path, options, key)
        self._truth = self._read_truth(times)
        if declared:
            self._streams = [self._declared(s, stream_of(t), times) for s, t in declared.items()]
            tables = {
                name: table | self._overruled_units(name, table) for name, table in declared.items()
            }
        else:
            self._streams = self._recognized(times)
            tables = {stream.sensor: stream.sensor_keys() for stream in self._streams}
        super().__init__(build_rig(tables, str(path)))
        self._check(times)

    def raw_readings(self) -> Iterator[Reading]:
        is_shared = len({stream.form for stream in self._streams}) > 1
        streams = (stream.readings(keeps_blanks=not is_shared) for stream in self._streams)
        return heapq.merge(*streams, key=attrgetter("time"))

    def truth(self) -> Truth:
        return Truth(self._truth)

    def channels(self) -> list[Channel]:
        columns = self._columns
        return [
            Channel(header or f"column {place + 1}", "column", None, columns.uses.get(place))
            for place, header in enumerate(columns.headers)
        ]

    def _declared(self, sensor: str, kind: type[Reading], times: Floats) -> Stream:
        forms = [form for form in FORMS if form.kind is kind]
        if not forms:
            raise InputError(f"{self._path}: a table cannot hold the {kind.label} of {sensor!r}")
        for form in forms:
            if self._columns.has(*form.needs):
                return Stream(sensor, form, self._columns, times, self._rows_of(sensor))
        raise InputError(
            f"{self._path}: {sensor!r} needs the columns "
            f"{' or '.join(', '.join(form.needs) for form in forms)}; {self._how_to_name(forms[0])}"
        )

    def _rows_of(self, sensor: str) -> Mask:
        """A column of names shares the rows out among the sensors."""
        columns = self._columns
        if not columns.has("sensor"):
            return np.ones(len(columns.table), dtype=bool)
        names = columns.table.words(columns.place("sensor"))
        if not (names == sensor).any():
            raise InputError(
                f"{self._path}: no row is of {sensor!r}; call the rig's sensors as the table "
                f"does: {', '.join(np.unique(names)[:10])}"
            )
        return names == sensor

    def _recognized(self, times: Floats) -> list[Stream]:
        columns, streams = self._columns, dict[type[Reading], Stream]()
        named = (
            kind for word, kind in _RAYS_BY_NAME.items() if re.search(word, self._path.stem, re.I)
        )
        rays = Sightings if columns.has("id") else next(named, Sightings)
        for form in FORMS:
            is_other = "range" in form.needs and form.kind is not rays
            if form.kind in (*streams, Blobs) or is_other or not columns.has(*form.needs):
                continue
            stream = Stream("", form, columns, times, np.ones(len(times), dtype=bool))
            stream.sensor, streams[form.kind] = stream.sensor_keys()["kind"], stream
            if columns.has("sensor"):
                names = np.unique(columns.table.words(columns.place("sensor"))[stream.is_filled])
                if len(names) > 1:
                    raise InputError(
                        f"{self._path}: has the {form.kind.label} of several sensors "
                        f"({', '.join(names[:5])}); declare them in a rig file"
                    )
            if form.kind is Sightings and not stream.has_ids:
                log.warning(
                    f"{self._path}: is read as landmarks with no ids; for line scans, put 'line' "
                    "in its name or declare the sensor in a rig file"
                )
        if not streams and columns.has("u", "v"):
            raise _NoReadingsError(
                f"{self._path}: if it holds blobs, declare their camera and its lens in a rig "
                "file; if odometry, add a column yaw"
            )
        if not streams and self._truth is None:
            raise _NoReadingsError(
                f"{self._path}: has no columns that Driftlab knows as readings; "
                + self._how_to_name(max(FORMS, key=lambda form: sum(map(columns.has, form.needs))))
            )
        return list(streams.values())

    def _how_to_name(self, form: Form) -> str:
        headers = ", ".join(filter(None, self._columns.headers))[:200] or "no header"
        role = next((role for role in form.needs if not self._columns.has(role)), form.needs[0])
        return f"it has {headers}; name them, as --set {self._key}.columns.{role}=2"

    def _overruled_units(self, sensor: str, table: dict[str, object]) -> dict[str, str]:
        """The values are in SI once a header's unit is applied, and must not be scaled twice."""
        units = {"gyro_unit": ("gyro_x", "rad/s"), "accel_unit": ("accel_x", "m/s2")}
        return {
            key: si
            for key, (role, si) in units.items()
            if key in table and self._columns.states_unit(role)
        }

    def _read_truth(self, times: Floats) -> Trajectory | None:
        columns, parts = self._columns, [f"true_q{axis}" for axis in "xyzw"]
        if columns.has(*parts):
            turns = np.column_stack([columns.take(role) for role in parts])
        elif columns.has("true_x", "true_y", "true_yaw"):
            with np.errstate(invalid="ignore"):
                turns = yaw_to_quaternion(columns.take("true_yaw"))
        else:
            return None
        path, places = TruePath(), [columns.take(f"true_{axis}", 0.0) for axis in "xyz"]
        for time, *numbers in np.column_stack([times, *places, turns]).tolist():
            path.add(TruePose(time, TRUTH, tuple(numbers)))
        return path.trajectory()

    def _check(self, times: Floats) -> None:
        is_used = np.zeros(len(times), dtype=bool)
        for stream in self._streams:
            is_used |= stream.is_filled | (stream.is_blank & stream.is_list)
            steps = np.diff(np.unique(times[stream.is_filled]))
            period = float(np.median(steps)) if len(steps) else 0.0
            is_slow = period >= (1 if stream.form.kind is Imu else 30 if stream.is_list else 10)
            if is_slow and not self._columns.states_unit("time"):
                raise InputError(
                    f"{self._path}: the rows are {period:g} apart, so the time seems not "
                    f"to be in seconds; say what it is, as --set {self._key}.units.time=ms"
                )
        if self._streams:
            self._columns.table.without(~is_used, "with an empty cell or no sensor of the rig")


def _in_time_order(path: Path, options: TableOptions, key: str) -> tuple[Columns, Floats]:
    table = read_table(path, with_text=True)
    columns = Columns(table, options, key)
    if not len(table) or not columns.has("time"):
        problem = "has no column that is headed as the time" if len(table) else "has no rows"
        raise _NoReadingsError(
            f"{path}: {problem}; give it a header such as time,gyro_x,gyro_y,gyro_z, or name "
            f"the columns, as --set {key}.columns.time=1"
        )
    times = columns.take("time") + columns.take("nanoseconds", 0.0) / 1e9
    rows = table.order_by(times)
    columns.table = table.rows(rows)
    return columns, times[rows]
