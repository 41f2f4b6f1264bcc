"""What holds for every kind in the registry, and that a new kind needs only its declaration."""

import dataclasses
import json
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
import pytest

import driftlab
from driftcore.sensors import (
    BeaconRanges,
    Fix,
    MagneticField,
    Picture,
    Reading,
    Sensor,
    SteeredTravel,
    WheelTravel,
)
from driftcore.sensors.columns import RANGE
from driftcore.sensors.kind import Column, Layout, ReadingFormat, SensorKind, TableForm, required
from driftcore.sensors.quantities import Quantity
from driftcore.sensors.registry import BUILT_IN, KINDS, READING_FORMATS, register
from driftcore.settings import NonNegative, Real
from hardware.clock import DeviceClock
from hardware.live import protocol
from hardware.logs.formats import open_log
from hardware.logs.tables.columns import TableOptions
from hardware.logs.tables.log import TableLog
from hardware.recording.writer import Recorder, check_recordable
from hardware.ros.bags import Bag, BagOptions
from sim.sensors.base import SIMULATORS, SensorConfig, SimulatedSensor, register_simulator
from tests.support import simulate

CORNERS = [[-3, -3], [3, -3], [3, 3], [-3, 3]]
ROOM = {
    "walls": [{"points_m": CORNERS, "closed": True}],
    "lines": [{"points_m": (np.array(CORNERS) / 2).tolist(), "closed": True}],
    "landmarks": [{"id": 4, "x_m": 2, "y_m": 1}, {"id": 9, "x_m": -1, "y_m": 2}],
    "beacons": [{"id": 20, "x_m": 2, "y_m": -2}, {"id": 21, "x_m": -2, "y_m": 0}],
}
ROBOT = {"commands": [{"duration_s": 10, "forward_m_s": 0.5, "turn_deg_s": 20}]}
# A kind is listed here only if its simulator has a key with no default.
REQUIRED_KEYS = {"fixed-camera": {"pose": {"z_m": 2.5, "tilt_deg": 90}}}
STANDARD_MESSAGES = Fix, MagneticField, BeaconRanges, WheelTravel, SteeredTravel

VARIANTS = {
    f"{name}-{output}" if output else name: {"kind": name} | ({"output": output} if output else {})
    for name, kind in KINDS.items()
    for output in kind.outputs or [None]
}


def over_variants(suits=lambda reading_format: True):
    """Parametrize `keys` over each output of each kind whose format suits."""
    chosen = {
        label: keys
        for label, keys in VARIANTS.items()
        if suits(READING_FORMATS[KINDS[keys["kind"]].sends(keys)])
    }
    return pytest.mark.parametrize("keys", chosen.values(), ids=chosen)


def robot_with(keys, seed=0):
    """A simulator with one sensor, which is called "it"."""
    sensor = {"rate_hz": 10} | REQUIRED_KEYS.get(keys["kind"], {}) | keys
    return simulate(seed, duration_s=0.4, world=ROOM, robot=ROBOT, sensors={"it": sensor})


def record(robot):
    """Its readings, as they go into it.mcap."""
    check_recordable(robot)
    recorder = Recorder(Path("it.mcap"), robot, {})
    readings = list(robot.readings())
    recorder.close()
    return readings


def numbers_of(reading):
    """Every number of a reading, taken from its fields and not through its layout."""
    fields = [field.name for field in dataclasses.fields(reading) if field.name != "sensor"]
    return np.concatenate([np.ravel(getattr(reading, name)) for name in fields], dtype=float)


def assert_same(readings, expected, tolerance=0.0):
    assert [(type(r), r.sensor) for r in readings] == [(type(r), r.sensor) for r in expected]
    assert len(expected) >= 3
    for ours, theirs in zip(readings, expected, strict=True):
        np.testing.assert_allclose(numbers_of(ours), numbers_of(theirs), rtol=0, atol=tolerance)


def through_serial_lines(readings):
    writer = protocol.LineWriter()
    reader = protocol.LineReader({"it": type(readings[0])}, DeviceClock("board"))
    lines = protocol.LineSplitter().feed(b"".join(map(writer.write, readings)))
    return [reader.read(name, fields, arrival=0.0) for name, fields in lines]


def test_each_built_in_module_gives_one_kind_and_its_simulator():
    assert len(KINDS) == len(BUILT_IN)
    assert SIMULATORS.keys() == KINDS.keys()
    assert all(issubclass(SIMULATORS[name], kind.sensor) for name, kind in KINDS.items())


@over_variants()
def test_a_kind_simulates_records_and_replays_to_the_last_bit(keys, cli):
    robot, kind = robot_with(keys), KINDS[keys["kind"]]
    readings = record(robot)
    assert type(robot.rig.sensors["it"]) is kind.sensor
    assert {type(reading) for reading in readings} == {robot.rig.sensors["it"].gives}
    assert np.isfinite(numbers_of(readings[-1])).sum() > 1, "it saw nothing"

    with open_log(Path("it.mcap"), {}, "test") as recording:
        assert recording.rig == robot.rig
        assert_same(list(recording.readings()), readings)
    summary = json.loads(cli("inspect", "it.mcap", "--json").out)["streams"]["it"]
    assert (summary["gives"], summary["count"]) == (readings[0].label, len(readings))
    assert summary["ranges"] or isinstance(readings[0], Picture)


@over_variants(lambda reading_format: reading_format.reading in STANDARD_MESSAGES)
def test_a_kind_is_read_back_from_its_standard_messages_as_from_a_bag(keys):
    readings = record(robot := robot_with(keys))
    declared = {"it": robot.rig.sensors["it"].model_dump(exclude_none=True)}
    with Bag(Path("it.mcap"), BagOptions(), declared) as bag:
        # A first stamp of zero counts as not set, so the step from it is lost.
        assert_same(list(bag.readings())[-3:], readings[-3:], tolerance=1e-9)


@over_variants(lambda reading_format: reading_format.layout)
def test_the_seed_fixes_the_readings_of_a_kind(keys):
    assert_same(list(robot_with(keys, 1).readings()), list(robot_with(keys, 1).readings()))


@over_variants(lambda reading_format: reading_format.serial_form())
def test_a_kind_goes_over_a_serial_link(keys):
    # A stamp of zero would mean that the board has no clock.
    sent = [dataclasses.replace(r, time=r.time + 100) for r in robot_with(keys).raw_readings()]
    assert_same(through_serial_lines(sent), sent, tolerance=1e-4)


@over_variants(lambda reading_format: reading_format.tables)
def test_a_kind_is_read_from_a_table_that_is_headed_by_its_roles(keys, write):
    robot = robot_with(keys)
    readings = list(robot.raw_readings())
    reading_format = READING_FORMATS[type(readings[0])]
    layout, serial = reading_format.layout, reading_format.serial
    names, encode = layout.names, layout.flatten
    if names[-1] == "duration":  # A table of steps holds their sums, as serial lines do.
        form = reading_format.tables[-1 if keys["output"] != "motion" else 0]
        names, encode = [column.name for column in required(form.columns)], serial.encoder()
    lines, expected = [",".join(["time", *names])], []
    for reading in readings:
        rows = np.reshape(encode(reading), (-1, len(names)))
        if layout.is_list:  # Rows that are not finite are left out.
            rows = rows[np.isfinite(rows).all(axis=1)]
            reading = layout.from_rows(reading.time, "it", rows)
        lines += [",".join(map(repr, [reading.time, *row])) for row in rows.tolist()]
        expected.append(reading)
    declared = {"it": robot.rig.sensors["it"].model_dump()}
    table = TableLog(write("it.csv", "\n".join(lines) + "\n"), TableOptions(), declared)
    assert_same(list(table.raw_readings()), expected, tolerance=1e-9)


# All that follows is about a toy kind, which the product does not know.


@dataclass(frozen=True, slots=True, eq=False)
class Pressure(Reading):
    pascals: float
    quality: float

    label: ClassVar[str] = "air pressures"


class Barometer(Sensor):
    emits: ClassVar[type[Reading]] = Pressure
    kind: Literal["barometer"] = "barometer"

    sigma_pa: NonNegative = 2.0
    offset_pa: Real = 0.0

    def calibrate(self, raw):
        return super().calibrate(dataclasses.replace(raw, pascals=raw.pascals - self.offset_pa))


PRESSURE = Quantity({"pa": 1, "hpa": 100, "kpa": 1000}, shown_in="hpa")
LAYOUT = Layout(
    (Column("pressure", PRESSURE, "(air)?pressure|baro"), Column("quality", default=1.0)),
    lambda reading: (reading.pascals, reading.quality),
    lambda time, sensor, rows: Pressure(time, sensor, *rows[0].tolist()),
)
TABLE = TableForm.of(LAYOUT, lambda sample: {"kind": "barometer", "sigma_pa": 10.0})
BAROMETER = SensorKind(Barometer, (ReadingFormat(Pressure, LAYOUT, (TABLE,)),))


class BarometerConfig(SensorConfig, Barometer):
    gradient_pa_per_m: Real = 100.0

    def build(self, name, static, rng):
        return SimulatedBarometer(self, name, rng)


class SimulatedBarometer(SimulatedSensor):
    """The pressure rises along the world's x."""

    def __init__(self, config, name, rng):
        self._config, self._name, self._rng = config, name, rng

    def measure(self, stamp, state):
        config = self._config
        noise = self._rng.normal(0, config.noise_scale * config.sigma_pa)
        pascals = 1e5 + config.gradient_pa_per_m * state.pose.x + config.offset_pa + noise
        return Pressure(stamp, self._name, pascals, 0.5)


class PressureOdometer(driftlab.Estimator):
    """Reads x off the pressure."""

    consumes = (Pressure,)

    def start(self):
        self.x = 0.0

    def update(self, reading):
        self.x = (reading.pascals - 1e5) / 100

    def estimate(self):
        return driftlab.Estimate(driftlab.Pose(self.x))


@pytest.fixture
def barometer():
    """Registers the toy kind for one test, and forgets whatever the test has registered."""
    before = [(registry, set(registry)) for registry in (KINDS, READING_FORMATS, SIMULATORS)]
    register(BAROMETER)
    register_simulator(BarometerConfig)
    yield
    for registry, known in before:
        for key in registry.keys() - known:
            del registry[key]


def test_a_kind_is_unknown_until_it_is_registered(write):
    with pytest.raises(driftlab.InputError, match=r"sensors\.barometer: unknown kind 'barometer'"):
        driftlab.load_rig(write("rig.toml", "[sensors.barometer]"))


def test_a_new_kind_goes_into_a_rig_and_its_keys_are_checked(barometer, write):
    rig = driftlab.load_rig(write("rig.toml", "[sensors.barometer]\nsigma_pa = 5"))
    assert rig.sensors == {"barometer": Barometer(sigma_pa=5)}
    with pytest.raises(driftlab.InputError, match="did you mean 'sigma_pa'"):
        driftlab.load_rig(write("rig.toml", "[sensors.barometer]\nsigma_p = 5"))
    with pytest.raises(driftlab.InputError, match="did you mean 'barometer'"):
        driftlab.load_rig(write("rig.toml", "[sensors.barometre]"))


def test_a_new_kind_runs_in_a_scenario_and_replays_from_its_recording(barometer, write, cli):
    scenario = write(
        "windy.toml",
        "duration_s = 2\nrobot.commands = [{ duration_s = 2, forward_m_s = 1 }]\n"
        "[sensors.barometer]\nsigma_pa = 0.5\noffset_pa = 300\n",
    )
    run = driftlab.run(scenario, estimators=[PressureOdometer], out="out", record=True)
    (track,) = run.tracks.values()
    assert len(track.times) == 20
    assert track.poses[:, 0] == pytest.approx(track.times, abs=0.025)
    assert "gradient_pa_per_m = 100.0" in Path("out/scenario.toml").read_text()

    (again,) = driftlab.replay("out", [PressureOdometer]).tracks.values()
    assert again.poses.tobytes() == track.poses.tobytes()
    assert "pressure hpa 1000" in cli("inspect", "out").out


def test_a_new_kind_is_recorded_as_a_standard_message_too(barometer):
    readings = record(robot_with({"kind": "barometer"}))
    with Bag(Path("it.mcap"), BagOptions(), {"it": {"kind": "barometer"}}) as bag:
        assert_same(list(bag.readings()), readings, tolerance=1e-9)


def test_a_new_kind_is_found_in_a_table_beside_another_and_inspected(barometer, write, cli):
    write("log.csv", "t,Air pressure [kPa],heading\n1,100.5,0.1\n2,,0.2\n3,101,0.3\n")
    with open_log(Path("log.csv"), {}, "test") as table:
        assert table.rig.sensors["barometer"] == Barometer(sigma_pa=10)
        pressures = [numbers_of(r).tolist() for r in table.readings() if r.sensor == "barometer"]
    assert pressures == [[1, 100_500, 1], [3, 101_000, 1]]

    streams = json.loads(cli("inspect", "log.csv", "--json").out)["streams"]
    assert streams["compass"]["count"] == 3
    assert streams["barometer"]["gives"] == "air pressures"
    assert streams["barometer"]["ranges"] == {"pressure hpa": [1005, 1010], "quality": [1, 1]}


def test_the_roles_and_units_of_a_new_kind_can_be_set(barometer, write, cli):
    write("log.csv", "t,sensor_7\n1,990\n2,995\n")
    words = "inspect", "log.csv", "--json", "--set", "source.columns.pressure=sensor_7", "--set"
    streams = json.loads(cli(*words, "source.units.pressure=hPa").out)["streams"]
    assert streams["barometer"]["ranges"]["pressure hpa"] == [990, 995]
    assert cli(*words, "source.units.pressure=psi").is_refusal("'psi'", "pa, hpa, kpa")


def test_a_new_kind_goes_over_a_serial_link(barometer):
    sent = list(robot_with({"kind": "barometer"}).raw_readings())
    assert_same(through_serial_lines(sent), sent)
    reader = protocol.LineReader({"air": Pressure}, DeviceClock("board"))
    assert numbers_of(reader.read("air", [b"5", b"99000"], 0.0)).tolist() == [5, 99_000, 1]
    with pytest.raises(ValueError, match="has 3 values, not pressure, quality"):
        reader.read("air", [b"6", b"1", b"2", b"3"], 0.0)


def test_a_new_kind_does_not_read_the_columns_that_an_earlier_one_has(barometer, write):
    @dataclass(frozen=True, eq=False)
    class Echo(Reading):
        row: tuple

    class Sonar(Sensor):
        emits: ClassVar[type[Reading]] = Echo
        kind: Literal["sonar"] = "sonar"

    layout = Layout(
        (RANGE, Column("gain")), lambda echo: echo.row, lambda t, s, rows: Echo(t, s, (*rows[0],))
    )
    form = TableForm.of(layout, lambda sample: {"kind": "sonar"})
    register(SensorKind(Sonar, (ReadingFormat(Echo, layout, (form,)),)))
    for header, kind in ("t,range,gain,bearing", "landmarks"), ("t,range,gain,other", "sonar"):
        table = TableLog(write("log.csv", f"{header}\n1,2,3,0.5\n2,2,3,0.5\n"), TableOptions())
        assert list(table.rig.sensors) == [kind]


def test_a_faulty_declaration_is_refused_and_registers_nothing(barometer):
    class Altimeter(Barometer):
        kind: Literal["altimeter"] = "altimeter"

    faults = {
        "already a sensor kind 'barometer'": lambda: register(SensorKind(BarometerConfig, ())),
        "gives Pressure; add its format": lambda: register(SensorKind(Altimeter, ())),
        "Pressure already has a format": lambda: register(
            SensorKind(Altimeter, (ReadingFormat(Pressure, LAYOUT),))
        ),
        "Sensor needs a field such as kind": lambda: register(SensorKind(Sensor, ())),
        "Pressure needs a layout": lambda: ReadingFormat(Pressure),
        "required columns first": lambda: dataclasses.replace(LAYOUT, columns=LAYOUT.columns[::-1]),
    }
    for message, declare in faults.items():
        with pytest.raises(ValueError, match=message):
            declare()
    assert "altimeter" not in KINDS
    assert (KINDS["barometer"], READING_FORMATS[Pressure]) == (BAROMETER, BAROMETER.formats[0])
