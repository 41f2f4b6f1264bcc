"""A simulated planar laser: rays cast to the walls and movers at its height."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.bounds import MAX_BEAMS
from driftcore.geometry.planar import Pose, compose_all
from driftcore.sensors import Laser, RangeScan, Scan
from driftcore.settings import Count, Positive
from sim.robot import RobotConfig
from sim.sensors.base import StaticWorld, TrueState, register_simulator
from sim.sensors.scans import ScannerConfig, SimulatedScanner

_ORIGINS = 60  # of the rays of one sweep; chosen, to err by under 1 mm in 0.1 m of travel


@register_simulator
class LaserConfig(Laser, ScannerConfig):
    beams: Annotated[Count, Field(le=MAX_BEAMS)] = 360
    """The number of rays in a scan."""
    fov_deg: Annotated[Positive, Field(le=360)] = 360.0
    """The whole width of the field of view, which is centred on the sensor's x axis."""

    def fitted_to(self, robot: RobotConfig) -> Self:
        """A scan cannot arrive before its sweep has ended."""
        latency = max(self.latency_s, self.sweep_s + min(self.time_offset_s, 0.0))
        return self.model_copy(update={"latency_s": latency})

    def build(self, name: str, static: StaticWorld, rng: np.random.Generator) -> "SimulatedScanner":
        world = static.world.at_height(self.height_m)

        def cast(pose: Pose, bearings: Floats, discs: Floats) -> Floats:
            directions = pose.yaw - bearings if self.upside_down else pose.yaw + bearings
            return world.cast(pose.x, pose.y, directions, discs[discs[:, 3] >= self.height_m])

        half = math.radians(self.fov_deg) / 2
        bearings = np.linspace(-half, half, self.beams, endpoint=self.fov_deg < 360)
        laser = (SweepingLaser if self.sweep_s else SimulatedScanner)(
            self, name, RangeScan, bearings, cast, rng
        )
        # Scan matching needs a scan at the start pose, or as soon after as one is complete.
        laser.first_sample = math.ceil(self.sweep_s * self.rate_hz - 1e-9)
        return laser


class SweepingLaser(SimulatedScanner):
    """It samples at the end of a sweep, and stamps its start. Movers are where they are by then."""

    def measure(self, stamp: float, state: TrueState) -> Scan:
        return super().measure(round(stamp - self._config.sweep_s, 6), state)

    def _true_ranges(self, state: TrueState) -> Floats:
        config, count = self._config, len(self._bearings)
        assert state.past is not None
        ages = np.linspace(config.sweep_s, 0, count)[
            :: -1 if config.sweep_order == "reverse" else 1
        ]
        poses = compose_all(state.past(ages), np.array(config.mount.pose))
        bearings = self._bearings + poses[:, 2] * (-1 if config.upside_down else 1)
        ranges = []
        for rays in np.array_split(np.arange(count), min(count, _ORIGINS)):
            x, y, _ = poses[rays].mean(axis=0).tolist()
            ranges.append(self._cast(Pose(x, y, 0.0), bearings[rays], state.discs))
        return np.concatenate(ranges)
