"""The simulator as a robot: it moves the world, asks each sensor in turn, and keeps the truth."""

import heapq
import math
from array import array
from collections.abc import Iterator, Mapping

import numpy as np

from driftcore.errors import InputError
from driftcore.geometry import Twist
from driftcore.prior import Prior
from driftcore.readings import Reading
from driftcore.rig import Rig
from driftcore.source import Robot
from driftcore.streams import random_stream
from driftcore.trajectory import Trajectory, Truth
from sim.body import Body
from sim.events import Event, Kidnap, Outage
from sim.movers import Crowd, MoverPlan
from sim.pilots import Manual
from sim.robot import RobotPlan
from sim.sensors.base import Scene, SensorPlan, Stage
from worlds.world import World


class Simulator(Robot):
    def __init__(
        self,
        *,
        world: World,
        robot: RobotPlan,
        sensors: Mapping[str, SensorPlan],
        duration: float,
        seed: int,
        movers: tuple[MoverPlan, ...] = (),
        events: tuple[Event, ...] = (),
        prior: Prior | None = None,
    ) -> None:
        super().__init__(Rig(sensors={name: s.nominal() for name, s in sensors.items()}), prior)
        self._world, self._robot, self._plans, self._duration = world, robot, sensors, duration
        self._body = Body(robot, world, events, random_stream(seed, "robot"))
        self._crowd = Crowd(movers, world, seed)
        self._outages = [event for event in events if isinstance(event, Outage)]
        self._kidnaps = tuple(sorted(event.at_s for event in events if isinstance(event, Kidnap)))
        self._sensors = {
            name: plan.build(name, Stage(world, robot), random_stream(seed, f"sensors.{name}"))
            for name, plan in sensors.items()
        }
        self._dropouts = {name: random_stream(seed, f"dropouts.{name}") for name in sensors}
        self._path = array("d", [0.0, *self._body.pose])  # rows of time, x, y, yaw
        self._arrivals = self._simulate()

    @property
    def time(self) -> float:
        """The simulated clock, which a late reading's own time lags."""
        return self._body.time

    def drive(self, twist: Twist) -> None:
        if not all(map(math.isfinite, twist)):
            raise InputError(f"cannot drive at {twist}; every speed should be a finite number")
        self._body.hand_over(Manual(Twist(*twist)))

    def raw_readings(self) -> Iterator[Reading]:
        return self._arrivals

    def truth(self) -> Truth:
        path = np.array(self._path).reshape(-1, 4)
        landmarks = {m.id: (m.x_m, m.y_m) for m in self._world.plan.landmarks}
        return Truth(Trajectory.planar(path[:, 0], path[:, 1:]), landmarks, self._kidnaps)

    def _simulate(self) -> Iterator[Reading]:
        looks = heapq.merge(*(self._looks(order, name) for order, name in enumerate(self._plans)))
        in_transit: list[tuple[float, int, Reading]] = []
        for serial, (time, _, name) in enumerate(looks):
            yield from self._deliver(in_transit, time)
            reading = self._look(name, time)
            if reading:
                arrival = max(time, reading.time + self._plans[name].latency_s)
                heapq.heappush(in_transit, (arrival, serial, reading))
            yield from self._deliver(in_transit, time)
        yield from self._deliver(in_transit, math.inf)

    def _deliver(
        self, in_transit: list[tuple[float, int, Reading]], now: float
    ) -> Iterator[Reading]:
        while in_transit and in_transit[0][0] <= now:
            arrival, _, reading = heapq.heappop(in_transit)
            if arrival > self._body.time:
                self._body.advance_to(arrival)
            yield reading

    def _looks(self, order: int, name: str) -> Iterator[tuple[float, int, str]]:
        """Times are whole microseconds, so that sensors whose periods agree look together."""
        rate = self._plans[name].rate_hz
        for sample in range(
            self._sensors[name].first_sample, int(self._duration * rate + 1e-6) + 1
        ):
            yield round(sample / rate, 6), order, name

    def _look(self, name: str, time: float) -> Reading | None:
        body, plan = self._body, self._plans[name]
        body.advance_to(time)
        if time > self._path[-4]:
            self._path.extend((time, *body.pose))
        discs = self._crowd.discs(time, body.pose, self._robot.radius_m)
        stamp = round(time - plan.time_offset_s, 6)
        reading = self._sensors[name].measure(
            stamp, Scene(body.pose, body.wheel_pose, body.turned, discs)
        )
        chance = plan.dropout_probability
        is_dropped = chance and self._dropouts[name].random() < chance
        if is_dropped or any(o.sensor == name and o.is_active(time) for o in self._outages):
            self._sensors[name].lose(reading)
            return None
        return reading
