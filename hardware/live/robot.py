"""A live robot: several devices as one source, with a watchdog on its drive."""

import atexit
import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from driftcore.errors import DeviceError, InputError, log
from driftcore.geometry.planar import Twist
from driftcore.geometry.trajectory import Trajectory, Truth
from driftcore.interfaces.initial_pose import InitialPose
from driftcore.interfaces.maps import OccupancyMap
from driftcore.interfaces.source import Channel, Robot, check_twist
from driftcore.sensors import Reading
from driftcore.sensors.registry import READING_FORMATS
from driftcore.sensors.rig import Rig
from hardware.clock import steady_time
from hardware.live.device import Deliver, Device
from hardware.live.inbox import Inbox
from hardware.live.pose_output import PoseOutput, PoseReport
from hardware.live.velocity_limiter import DriveConfig, VelocityLimiter
from hardware.rigs.rig_file import TruthConfig
from hardware.true_poses import TruePath, TruePose

_COMMAND_PERIOD_S = 0.05
"""The period at which the drive command is repeated: the 20 Hz of docs/serial.md."""
_LEAST_PERIOD_S = 0.01
"""The least time between two commands. It is chosen."""
_GRACE_S = 3.0
"""The time that every sensor has for its first reading before a warning. It is chosen."""


class LiveRobot(Robot):
    """Each device is read by a thread. One more watches over them, and alone commands the drive."""

    is_live = True

    def __init__(
        self,
        name: str,
        rig: Rig,
        devices: Sequence[Device],
        drive: tuple[Device, DriveConfig] | None,
        surveyed: TruthConfig,
    ) -> None:
        super().__init__(rig)
        self.inbox = Inbox()
        self.surveyed = surveyed
        self._name, self._devices, self._drive = name, devices, drive
        self._limiter: VelocityLimiter | None = None
        self._output: PoseOutput | None = None
        self._listeners: list[Device] = []
        self._closing = threading.Lock()
        self._path, self._began = TruePath(), math.inf
        self._last_alive: dict[str, float] = {}
        self._newest: dict[str, float] = {}
        self._stuck: dict[str, bool] = {}
        self._stopping, self._has_request = threading.Event(), threading.Event()
        self._threads: list[threading.Thread] = []
        self._last_request = Twist()
        self._is_closed = False
        atexit.register(self.close)

    @property
    def limits(self) -> DriveConfig | None:
        """None unless it may be driven."""
        return self._limiter.config if self._limiter else None

    def time_obeyed(self, seconds: float) -> float:
        """Of the `seconds` that led up to the newest reading, how many it could be moving for."""
        assert self._limiter
        is_held = self._limiter.stop_reason(steady_time(), self.inbox.last_arrival)
        return 0.0 if is_held else min(seconds, 4 * self._limiter.config.timeout_s)

    def allow_driving(self) -> None:
        """Until this is called, no command is sent to the robot."""
        if self._drive is None:
            raise InputError(
                f"{self._name}: has no [drive] table; add one with max_speed_m_s and max_turn_deg_s"
            )
        steady = [
            name
            for name, sensor in self.rig.sensors.items()
            if not READING_FORMATS[sensor.gives].is_intermittent
        ]
        self._drive[0].prepare_to_drive()
        self._limiter = VelocityLimiter(
            self._drive[1], [*map(repr, steady), *(device.name for device in self._devices)]
        )

    def allow_publishing(self, estimator: str) -> PoseOutput:
        """Poses go to one device of each kind that takes them: the driven one, or the first."""
        driven = [self._drive[0]] if self._drive else []
        by_kind = {type(d): d for d in reversed([*driven, *self._devices]) if d.takes_poses}
        if not by_kind:
            raise InputError(
                f"{self._name}: has no serial or ROS 2 device to take a pose; drop --publish"
            )
        self._listeners = list(by_kind.values())
        for device in self._listeners:
            device.prepare_to_publish(estimator, self.rig)
        self._output = PoseOutput(self.rig, self._publish_pose)
        return self._output

    @property
    def takes_maps(self) -> bool:
        return any(device.takes_maps for device in self._listeners)

    def publish_map(self, grid: OccupancyMap) -> None:
        """Any thread may call it, even after the robot is closed."""
        with self._closing:
            for device in () if self._is_closed else self._listeners:
                if device.takes_maps:
                    device.send_map(grid)

    def _publish_pose(self, report: PoseReport) -> None:
        for device in self._listeners:
            device.send_pose(report)

    def drive(self, twist: Twist) -> None:
        """It holds for the rig's `timeout_s`, so repeat it."""
        if self._limiter is None:
            raise InputError(f"{self._name}: may not be driven; pass --drive, or drive=True")
        twist = check_twist(twist)
        self._limiter.request(twist, steady_time(), self.inbox.last_arrival)
        if twist != self._last_request:
            self._last_request = twist
            self._has_request.set()

    def raw_readings(self) -> Iterator[Reading]:
        if not self._threads and not self._stopping.is_set():
            self._last_alive = {device.name: steady_time() for device in self._devices}
            for device in self._devices:
                self._spawn(partial(device.listen, partial(self._deliver, device), self._stopping))
            self._spawn(self._watch)
        yield from self.inbox
        if self.inbox.failure:
            raise self.inbox.failure

    def record(self, tap: Deliver) -> None:
        # Readings are recorded as they arrive, however far the estimators lag.
        self.inbox.tap = tap

    def stop(self) -> None:
        self.was_stopped |= not self._stopping.is_set()
        self._end()

    def _end(self, failure: BaseException | None = None) -> None:
        self._stopping.set()
        self._has_request.set()
        self.inbox.close(failure)

    def close(self) -> None:
        self._end()
        if not self._is_closed:
            with self._closing:
                self._is_closed = True
            for thread in reversed(self._threads):
                thread.join(2)
            for device in self._devices:
                device.close()
            atexit.unregister(self.close)
        super().close()

    def truth(self) -> Truth:
        return replace(self.surveyed.build(), trajectory=self._path.trajectory())

    def truth_around(self, time: float) -> Trajectory | None:
        return self._path.around(time)

    def channels(self) -> list[Channel]:
        return [channel for device in self._devices for channel in device.channels()]

    def notes(self) -> list[str]:
        notes = super().notes() + [note for device in self._devices for note in device.notes()]
        notes += [
            f"{count} frames of {camera!r} were passed over for newer ones"
            for camera, count in self.inbox.skipped.items()
            if count
        ]
        notes += [
            f"{name!r} gave no reading" for name in self.rig.sensors if name not in self._newest
        ]
        if (wait := self.inbox.longest_wait_s) > 1:
            notes.append(f"the estimators were up to {wait:.1f} s behind the robot")
        return notes

    def _spawn(self, work: Callable[[], None]) -> None:
        def guarded() -> None:
            try:
                work()
            except BaseException as error:
                self._end(error)

        self._threads.append(threading.Thread(target=guarded, daemon=True))
        self._threads[-1].start()

    def _deliver(self, device: Device, reading: Reading) -> None:
        if isinstance(reading, TruePose):
            self._path.add(reading)
            self.inbox.note(reading)
            return
        if isinstance(reading, InitialPose):
            # It holds for the present, and its own stamp may be by another computer's clock.
            if self._newest:
                self.inbox.put(replace(reading, time=max(self._newest.copy().values())))
            return
        self._began = min(self._began, reading.time)
        if reading.time > self._began + self.duration_s:
            # The run ends here, so that the recording ends too.
            self._end()
            return
        self._stuck[device.name] = reading.time <= self._newest.get(reading.sensor, -math.inf)
        if not self._stuck[device.name]:
            # A reading with an old stamp does not show that the sensor is alive.
            self._newest[reading.sensor] = reading.time
            now = self._last_alive[device.name] = steady_time()
            if self._limiter:
                self._limiter.mark_alive(device.name, now)
                self._limiter.mark_alive(repr(reading.sensor), now)
        if self._output:
            self._output.hear(reading)
        self.inbox.put(reading)

    def _watch(self) -> None:
        told: set[str | None] = {None}
        has_moved, grace_ends = False, steady_time() + _GRACE_S
        try:
            while not self._stopping.wait(_LEAST_PERIOD_S):
                self._has_request.clear()
                now = steady_time()
                for device in self._devices:
                    if now - self._last_alive[device.name] > device.patience_s:
                        is_stuck = self._stuck.get(device.name)
                        cause = "its stamps stand still; check its clock" if is_stuck else None
                        raise DeviceError(
                            f"{self._name}: {device.name} gave no new reading for "
                            f"{device.patience_s:g} s: {cause or device.why_silent()}"
                        )
                if self._limiter:
                    twist, stop_reason = self._limiter.output(now)
                    self._send(twist)
                    has_moved |= any(twist)
                    if stop_reason not in told and (has_moved or now > grace_ends):
                        told.add(stop_reason)
                        log.warning(f"{self._name}: the robot is told to stop while {stop_reason}")
                self._has_request.wait(_COMMAND_PERIOD_S - _LEAST_PERIOD_S)
        finally:
            if self._limiter:
                self._send_stop()

    def _send_stop(self) -> None:
        is_sent = False
        for _ in range(3):  # The stop is repeated, since one message may be lost.
            with contextlib.suppress(Exception):
                is_sent |= self._send(Twist())
            time.sleep(_LEAST_PERIOD_S)
        if not is_sent:
            log.warning(f"{self._name}: the stop could not be sent; the robot must stop by itself")

    def _send(self, twist: Twist) -> bool:
        assert self._drive
        return self._drive[0].send(twist, self._drive[1].timeout_s)
