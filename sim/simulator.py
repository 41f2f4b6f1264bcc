"""The simulator as a robot: it moves the world, asks each sensor in turn, and keeps the truth."""

import bisect
import heapq
import itertools
import math
from array import array
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import InputError
from driftcore.geometry.planar import Pose, Twist, arcs_of, compose_all, motions_between, travels_of
from driftcore.geometry.trajectory import Trajectory, Truth, rows_around
from driftcore.interfaces.estimate import Attitude
from driftcore.interfaces.prior import Prior
from driftcore.interfaces.source import Robot, check_twist
from driftcore.random_streams import random_stream
from driftcore.sensors import CameraPose, Gnss, ImuSensor, Reading
from driftcore.sensors.rig import Rig
from sim.body import Body
from sim.contacts import Contacts
from sim.controllers import ManualControl, Pilot
from sim.events import Drive, Event, Fault, Kidnap, Noise, Outage, Resume
from sim.faults import FaultySensor
from sim.floor import Floor
from sim.movers import Crowd, MoverConfig
from sim.robot import RobotConfig
from sim.sensors.base import SensorConfig, StaticWorld, TrueState
from sim.sensors.fixed_camera import SimulatedFixedCamera
from sim.trajectory_follower import TrajectoryFollower
from worlds.world import World


class Simulator(Robot):
    def __init__(
        self,
        *,
        world: World,
        robot: RobotConfig,
        sensors: Mapping[str, SensorConfig],
        duration: float,
        seed: int,
        movers: tuple[MoverConfig, ...] = (),
        events: tuple[Event, ...] = (),
        prior: Prior | None = None,
        route: Trajectory | None = None,
    ) -> None:
        """`route` is what the file holds, if the robot's route is one."""
        sensors = {name: config.fitted_to(robot) for name, config in sensors.items()}
        super().__init__(Rig(sensors={name: s.nominal() for name, s in sensors.items()}), prior)
        self._world, self._robot, self._configs = world, robot, sensors
        self.end_s = duration
        """When the clock stops. It may be moved to any time yet to come."""
        self.has_ended = False
        self._noises = sorted((e for e in events if isinstance(e, Noise)), key=lambda e: e.at_s)
        self._body = Body(robot, world, events, random_stream(seed, "robot"), route)
        self.pilot: Pilot = self._body.pilot
        """The scenario's, which `drive` takes over from."""
        self._crowd = Crowd(movers, world, seed)
        self._outages = [event for event in events if isinstance(event, Outage)]
        self._kidnaps = tuple(sorted(event.at_s for event in events if isinstance(event, Kidnap)))
        self._floor = Floor(world.plan.floor, random_stream(seed, "floor"))
        datums = [gnss.datum for gnss in self.rig.of_type(Gnss).values() if gnss.datum]
        x_from_east = math.radians(datums[0].yaw_deg) if datums else 0.0
        static = StaticWorld(world, robot, events, self._floor, x_from_east)
        self._sensors = {
            name: config.build(name, static, random_stream(seed, f"sensors.{name}"))
            for name, config in sensors.items()
        }
        self._senders = dict(self._sensors)
        for name, config in sensors.items():
            if faults := [e for e in events if isinstance(e, Fault) and e.sensor == name]:
                self._senders[name] = FaultySensor(self._sensors[name], config, faults)
        self._dropouts = {name: random_stream(seed, f"dropouts.{name}") for name in sensors}
        self._path = array("d", [0.0, *self._body.pose])  # The path has rows of time, x, y and yaw.
        self._discs = self._crowd.discs(0.0, self._body.pose, robot.radius_m)
        has_imu = bool(self.rig.of_type(ImuSensor))
        if has_imu and self.prior.start is not None and self.prior.attitude is None:
            # A known start pose implies a known attitude there.
            (quaternion,) = self._quaternions(np.array([self.prior.start]))
            attitude = Attitude(quaternion, self.prior.start_covariance[2, 2] * np.eye(3))
            self.prior = replace(self.prior, attitude=attitude)
        self.pace: Callable[[float], None] = lambda time: None
        """Called with each time before the clock moves on to it."""
        self._arrivals = self._simulate()

    @property
    def time(self) -> float:
        """The simulated clock, which a late reading's own time lags."""
        return self._body.time

    def drive(self, twist: Twist) -> None:
        self._body.hand_over(ManualControl(check_twist(twist)))

    def steer(self, twist: Twist) -> None:
        """As `drive`, but for the scenario itself: a person who has taken over keeps the robot."""
        is_in_charge, self.pilot = self._body.pilot is self.pilot, ManualControl(twist)
        if is_in_charge:
            self.resume_scenario()

    @property
    def pose(self) -> Pose:
        return self._body.pose

    @property
    def contacts(self) -> Contacts:
        return self._body.contacts

    def advance_to(self, time: float) -> None:
        """For `pace`: move the robot on, so that a command takes effect at its own time."""
        self._body.advance_to(max(time, self.time))

    def true_pose(self) -> tuple[float, ...]:
        """x, y, z, qx, qy, qz, qw, now."""
        now = self._in_space(np.array([[self.time, *self._body.pose]]))
        return (*now.positions[0].tolist(), *now.quaternions[0].tolist())

    def resume_scenario(self) -> None:
        """Undo `drive`."""
        self._body.hand_over(self.pilot)

    def schedule(self, event: Kidnap | Drive | Resume | Noise) -> None:
        """For a time yet to come. The run is as if the scenario had had the event."""
        if isinstance(event, Noise):
            bisect.insort(self._noises, event, key=lambda change: change.at_s)
            return
        if isinstance(event, Kidnap):
            if event.to and not self._world.has_room(*event.to.pose[:2], self._robot.radius_m):
                raise InputError("the robot does not fit there")
            self._kidnaps = tuple(sorted([*self._kidnaps, event.at_s]))
        self._body.schedule(event)

    def scale_noise(self, sensor: str, factor: float) -> None:
        """The rig goes on stating the old noise."""
        self._sensors[sensor].scale_noise(factor)

    @property
    def movers(self) -> Floats:
        """Rows x, y, radius, height."""
        return self._discs

    @property
    def cameras(self) -> dict[str, CameraPose]:
        return {
            name: s.pose for name, s in self._sensors.items() if isinstance(s, SimulatedFixedCamera)
        }

    @property
    def world(self) -> World:
        return self._world

    def raw_readings(self) -> Iterator[Reading]:
        return self._arrivals

    def notes(self) -> list[str]:
        own = self.pilot
        return super().notes() + (own.notes() if isinstance(own, TrajectoryFollower) else [])

    def truth(self) -> Truth:
        plan = self._world.plan
        landmarks = {m.id: (m.x_m, m.y_m) for m in plan.landmarks + plan.beacons}
        path = self._in_space(np.array(self._path).reshape(-1, 4))
        return Truth(path, landmarks, self._kidnaps, self.cameras)

    def truth_around(self, time: float) -> Trajectory:
        return self._in_space(rows_around(time, self._path, 4))

    def _in_space(self, path: Floats) -> Trajectory:
        flat = Trajectory.planar(path[:, 0], path[:, 1:])
        if self._floor.is_flat:
            return flat
        return replace(flat, quaternions=self._quaternions(path[:, 1:]))

    def _quaternions(self, poses: Floats) -> Floats:
        from scipy.spatial.transform import Rotation

        attitudes = [self._floor.attitude(Pose(*pose)) for pose in poses.tolist()]
        return Rotation.from_matrix(attitudes).as_quat()

    def _simulate(self) -> Iterator[Reading]:
        schedule = heapq.merge(
            *(self._schedule(order, name) for order, name in enumerate(self._configs))
        )
        in_transit: list[tuple[float, int, Reading]] = []
        serials = itertools.count()
        for time, _, name in schedule:
            yield from self._deliver(in_transit, time)
            if time > round(self.end_s, 6):
                break
            for reading in self._sample(name, time):
                arrival = max(time, reading.time + self._configs[name].latency_s)
                heapq.heappush(in_transit, (arrival, next(serials), reading))
            yield from self._deliver(in_transit, time)
        self.has_ended = True
        yield from self._deliver(in_transit, math.inf)

    def _deliver(
        self, in_transit: list[tuple[float, int, Reading]], now: float
    ) -> Iterator[Reading]:
        """The clock stops at the duration; what is still on its way then comes at once."""
        while in_transit and in_transit[0][0] <= now:
            arrival, _, reading = heapq.heappop(in_transit)
            if self._body.time < arrival <= self.end_s:
                self.pace(arrival)
                self._body.advance_to(arrival)
            yield reading

    def _schedule(self, order: int, name: str) -> Iterator[tuple[float, int, str]]:
        """Times are whole microseconds, so that sensors whose periods agree sample together."""
        rate = self._configs[name].rate_hz
        for sample in itertools.count(self._sensors[name].first_sample):
            yield round(sample / rate, 6), order, name

    def _past(self, ages: Floats) -> Floats:
        """Between two samples the robot is taken to have followed an arc."""
        times, start = self.time - ages, len(self._path) - 8
        while start > 0 and self._path[start] > times.min():
            start -= 4
        rows = np.array(self._path[max(start, 0) :]).reshape(-1, 4)
        places = np.interp(times, rows[:, 0], np.arange(len(rows)))
        before = places.astype(np.int64).clip(max=len(rows) - 2)
        travels = travels_of(motions_between(rows[before, 1:], rows[before + 1, 1:]))
        return compose_all(rows[before, 1:], arcs_of((places - before)[:, None] * travels))

    def _sample(self, name: str, time: float) -> list[Reading]:
        body, config = self._body, self._configs[name]
        self.pace(time)
        body.advance_to(time)
        if time > self._path[-4]:
            self._path.extend((time, *body.pose))
            self._discs = self._crowd.discs(time, body.pose, self._robot.radius_m)
        while self._noises and self._noises[0].at_s <= time:
            change = self._noises.pop(0)
            self.scale_noise(change.sensor, change.factor)
        stamp = round(time - config.time_offset_s, 6)
        state = body.pose, body.wheel_pose, body.turned, self._discs, body.velocity, self._past
        readings = self._senders[name].sample(stamp, TrueState(*state))
        chance = config.dropout_probability
        is_dropped = chance and self._dropouts[name].random() < chance
        if is_dropped or any(o.sensor == name and o.is_active(time) for o in self._outages):
            return list(filter(None, map(self._senders[name].lose, readings)))
        return readings
