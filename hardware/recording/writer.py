"""Writes a source's raw readings to a file as they come."""

import contextlib
import json
import math
import os
import queue
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from driftcore.errors import DeviceError, InputError
from driftcore.interfaces.estimate import Estimate
from driftcore.interfaces.source import Source
from driftcore.io.text import read_bytes
from driftcore.sensors import DisparityImage, MirrorCamera, Picture, Reading
from driftcore.sensors.custom_kinds import UnloadedSensor
from driftcore.sensors.registry import KINDS, layout_of
from driftcore.sensors.rig import rig_to_record
from hardware.recording import layout
from hardware.recording.arrays import pack_prior, pack_truth
from hardware.recording.transforms import Locator, MovingFrames, Placement
from hardware.ros import messages
from hardware.ros.encoding import Encoder

_FLUSH_S = 0.25
"""The period at which the file is flushed, which bounds what a crash loses. It is chosen."""
_SYNC_S = 1.0
"""The period at which it is synced to disk, which bounds what a power cut loses. It is chosen."""
_MOST_WAITING, _MOST_PICTURES = 20_000, 64
"""The most readings, and pictures among them, that wait for the disk. Both are chosen."""
_CAMERAS_S = 5.0
"""The period at which the poses of cameras that are being calibrated are renewed. It is chosen."""
_LATCHED = (
    "- {history: 1, depth: 1, reliability: 1, durability: 1, deadline: {sec: 0, nsec: 0}, "
    "lifespan: {sec: 0, nsec: 0}, liveliness: 1, liveliness_lease_duration: {sec: 0, nsec: 0}, "
    "avoid_ros_namespace_conventions: false}"
)


def check_recordable(source: Source) -> None:
    registered = {kind.sensor for kind in KINDS.values()}
    for name, sensor in source.rig.sensors.items():
        if isinstance(sensor, UnloadedSensor):
            raise InputError(f"{name!r} is a plug-in sensor; to record it, set rig.{name}.kind")
        if type(sensor) not in registered:
            raise InputError(f"{name!r} is a sensor of your own kind, which cannot be recorded")


class Recorder:
    """A thread does the writing, so that a slow disk delays no reading.

    Once the disk has failed, the next reading raises a DeviceError, which ends the run. The source
    must have passed `check_recordable`.
    """

    def __init__(self, path: Path, source: Source, scenario: Mapping[str, Any]) -> None:
        from mcap.writer import Writer

        self._path, self._source, self._encoder = path, source, Encoder(source.rig)
        self._channels: dict[str, int] = {}
        self._schemas: dict[str, int] = {}
        self._failure: BaseException | None = None
        self._waiting: queue.Queue[Reading | Placement | None] = queue.Queue(_MOST_WAITING)
        self._room_for_pictures = threading.Semaphore(_MOST_PICTURES)
        layout.typestore()
        self._locator, self._frames = Locator(source), MovingFrames(source)
        self._latched = self._encoder.latched(0.0)
        self._cameras_at = -math.inf
        try:
            self._file = path.open("xb")
            self._writer: Any = Writer(self._file)
            self._begin(scenario)
        except OSError as error:
            raise self._disk_error(error) from None
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()
        source.record(self.write)

    def write(self, reading: Reading) -> None:
        if self._failure:
            raise self._failure
        if isinstance(reading, Picture):
            self._room_for_pictures.acquire()
        if placement := self._locator.by_truth(reading.time):
            self._waiting.put(placement)
        self._waiting.put(reading)

    def locate(self, time: float, estimate: Estimate) -> None:
        """For /tf, where the source has no truth."""
        if placement := self._locator.by_estimate(time, estimate):
            self._waiting.put(placement)

    def close(self) -> None:
        if self._thread.is_alive():
            self._waiting.put(None)
            self._thread.join()
        if self._file.closed:
            return
        try:
            with self._file:
                if not self._failure:
                    self._attach(layout.TRUTH_PARTS, pack_truth(self._source.truth()))
                    self._writer.finish()
        except OSError as error:
            self._failure = self._failure or self._disk_error(error)
        if self._failure:
            raise self._failure

    def _begin(self, scenario: Mapping[str, Any]) -> None:
        rig = self._source.rig
        self._writer.start(profile="ros2", library=layout.LIBRARY)
        self._attach(layout.PRIOR, pack_prior(self._source.prior))
        for name, camera in rig.of_type(MirrorCamera).items():
            if camera.mask:
                self._attach(layout.MASK + name, read_bytes(Path(camera.mask)))
        notes = {
            "format": layout.FORMAT,
            "scenario": scenario,
            "rig": rig_to_record(rig),
        }
        self._writer.add_metadata(layout.LIBRARY, {k: json.dumps(v) for k, v in notes.items()})
        self._writer.flush()

    def _work(self) -> None:
        flushed = synced = time.monotonic()
        while True:
            try:
                with contextlib.suppress(queue.Empty):
                    if (reading := self._waiting.get(timeout=_FLUSH_S)) is None:
                        return
                    if isinstance(reading, Picture):
                        self._room_for_pictures.release()
                    if self._failure:
                        continue
                    if isinstance(reading, Placement):
                        self._place(reading)
                    else:
                        self._add(reading)
                if not self._failure and (now := time.monotonic()) - flushed > _FLUSH_S:
                    flushed = now
                    self._writer.flush()
                    if now - synced > _SYNC_S:
                        synced = now
                        os.fsync(self._file.fileno())
            except Exception as error:
                # The thread goes on emptying the queue, so that nobody waits on it.
                self._failure = self._disk_error(error) if isinstance(error, OSError) else error

    def _place(self, placement: Placement) -> None:
        self._frames.place(placement)
        if placement.cameras and placement.time >= self._cameras_at + _CAMERAS_S:
            self._cameras_at = placement.time
            static = self._encoder.static_frames(placement.time, placement.cameras)
            self._put("/tf_static", static, placement.time, offered_qos_profiles=_LATCHED)

    def _add(self, reading: Reading) -> None:
        if self._latched:
            for topic, message in self._encoder.latched(
                reading.time, self._locator.cameras
            ).items():
                self._put(topic, message, reading.time, offered_qos_profiles=_LATCHED)
            self._latched = {}
        if links := self._frames.message(reading):
            self._put("/tf", links, reading.time)
        topic, sensor = self._encoder.topic(reading.sensor), reading.sensor
        self._put(topic, self._encoder.message(reading), reading.time, sensor=sensor)
        if isinstance(reading, DisparityImage):
            values = np.ascontiguousarray(reading.disparities, dtype=float).ravel()
        elif isinstance(reading, Picture):  # An image's own message is exact.
            values = np.empty(0)
        else:
            values = layout_of(type(reading)).flatten(reading)
        exact = messages.build(layout.EXACT, reading.time, values)
        self._put(layout.EXACT_TOPICS + topic, exact, reading.time, sensor=sensor)

    def _put(self, topic: str, message: Any, seconds: float, **notes: str) -> None:
        kind = message.__msgtype__
        if kind not in self._schemas:
            definition = layout.typestore().generate_msgdef(kind, ros_version=2)[0]
            self._schemas[kind] = self._writer.register_schema(kind, "ros2msg", definition.encode())
        if topic not in self._channels:
            notes = {"offered_qos_profiles": ""} | notes
            self._channels[topic] = self._writer.register_channel(
                topic, "cdr", self._schemas[kind], notes
            )
        stamp = round(min(seconds, 9e9) * 1e9) if seconds > 0 else 0
        self._writer.add_message(self._channels[topic], stamp, messages.serialize(message), stamp)

    def _attach(self, name: str, content: bytes) -> None:
        self._writer.add_attachment(0, 0, name, "application/octet-stream", content)

    def _disk_error(self, error: OSError) -> DeviceError:
        return DeviceError(
            f"{self._path}: cannot be written ({error.strerror}); what it holds is kept; "
            "free some space or give another --out"
        )
