"""Opens the devices of a rig file as one source.

A rig file whose devices are all files is a log. Each `[devices.NAME]` names a bag, a table, an NMEA
log or a video, and the `sensors` that it feeds. The files are merged by their stamps, and are
played at full speed. Use a rig file to combine different formats, or to declare a sensor that a
file's headers cannot describe. Its keys are in docs/reference/keys.md.
"""

import contextlib
from pathlib import Path

from driftcore.errors import DriftlabError, InputError
from driftcore.interfaces.source import Source
from driftcore.sensors.registry import reading_type_of
from driftcore.sensors.rig import SensorTables, build_rig, check_sensors
from hardware.clock import DeviceClock
from hardware.live.cameras import LiveCamera, PlayedVideo
from hardware.live.device import Device
from hardware.live.robot import LiveRobot
from hardware.live.ros_link import RosLink
from hardware.live.serial_link import SerialLink
from hardware.logs.merged import MergedLogs
from hardware.logs.nmea import NmeaLog
from hardware.logs.tables.log import TableLog
from hardware.rigs.device_configs import (
    BagConfig,
    CameraConfig,
    NmeaConfig,
    Ros2Config,
    SerialConfig,
    TableConfig,
    VideoConfig,
)
from hardware.rigs.rig_file import RigChanges, RigFile, TruthConfig, load_rig_file
from hardware.ros.bags import Bag
from hardware.video import VideoLog


def open_rig(path: Path, changes: RigChanges) -> Source:
    rig = load_rig_file(path, changes)
    for name, config in rig.devices.items():  # A mistake is reported before any device is touched.
        check_sensors(
            rig.sensors_of(name),
            str(path),
            are_whole=not isinstance(config, Ros2Config | BagConfig),
        )
    surveyed = rig.truth or TruthConfig()
    if not rig.is_live:
        return MergedLogs(
            str(path), [_open_file(path, rig, name) for name in rig.devices], surveyed.build()
        )
    with contextlib.ExitStack() as on_failure:
        devices: dict[str, Device] = {}
        for name in rig.devices:
            devices[name] = _open_device(path, rig, name)
            on_failure.callback(devices[name].close)
        drive = (devices[rig.driven], rig.drive) if rig.driven and rig.drive else None
        sensors = build_rig(_with_latencies(path, list(devices.values())), str(path))
        on_failure.pop_all()
    return LiveRobot(str(path), sensors, list(devices.values()), drive, surveyed)


def _open_file(path: Path, rig: RigFile, name: str) -> Source:
    config, tables = rig.devices[name], rig.sensors_of(name)
    if isinstance(config, BagConfig):
        return Bag(Path(config.path), config, tables, f"source.devices.{name}")
    if isinstance(config, TableConfig):
        return TableLog(Path(config.path), config, tables, f"source.devices.{name}")
    if isinstance(config, NmeaConfig):
        return NmeaLog(Path(config.path), config, tables)
    assert isinstance(config, VideoConfig)
    return VideoLog(f"{path}: devices.{name}", config, tables, str(path))


def _open_device(path: Path, rig: RigFile, name: str) -> Device:
    config, tables, key = rig.devices[name], rig.sensors_of(name), f"devices.{name}"
    clock = DeviceClock(key, on_host=len(rig.devices) > 1)
    try:
        if isinstance(config, SerialConfig):
            return SerialLink(key, config, tables, clock)
        if isinstance(config, Ros2Config):
            return RosLink(key, config, tables, clock)
        if isinstance(config, CameraConfig):
            return LiveCamera(key, config, tables)
        assert isinstance(config, VideoConfig)
        return PlayedVideo(key, config, tables, str(path))
    except DriftlabError as error:
        raise type(error)(f"{path}: {error}") from None


def _with_latencies(path: Path, devices: list[Device]) -> SensorTables:
    """A lone camera need not be waited for; nor need a lone serial link, but for its frames."""
    tables: SensorTables = {}
    for device in devices:
        is_alone = len(devices) == 1 and not isinstance(device, RosLink)
        for sensor, table in device.tables.items():
            is_ordered = is_alone and (
                len(device.tables) == 1 or not reading_type_of(table).is_frame
            )
            if sensor in tables:
                raise InputError(f"{path}: two devices give {sensor!r}; declare their sensors")
            tables[sensor] = {"latency_s": 0.0 if is_ordered else device.latency_s} | table
    return tables
