"""One file for each simulated sensor. None shares a noise or measurement model with a filter."""

from typing import Annotated

from pydantic import Field

from sim.sensors.compass import CompassPlan
from sim.sensors.fixed_camera import FixedCameraPlan
from sim.sensors.imu import ImuPlan
from sim.sensors.landmarks import LandmarkPlan
from sim.sensors.mirror import MirrorPlan
from sim.sensors.odometry import OdometryPlan
from sim.sensors.pinhole import PinholePlan
from sim.sensors.scanners import LaserPlan, LinePlan
from sim.sensors.stereo import StereoPlan

AnySensorPlan = Annotated[
    OdometryPlan
    | LandmarkPlan
    | CompassPlan
    | LinePlan
    | MirrorPlan
    | LaserPlan
    | StereoPlan
    | FixedCameraPlan
    | ImuPlan
    | PinholePlan,
    Field(discriminator="kind"),
]
