"""One file for each simulated sensor. None shares a noise or measurement model with a filter."""

from typing import Annotated

from pydantic import Field

from sim.sensors.landmarks import LandmarkPlan
from sim.sensors.odometry import OdometryPlan

AnySensorPlan = Annotated[OdometryPlan | LandmarkPlan, Field(discriminator="kind")]
