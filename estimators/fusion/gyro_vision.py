"""The attitude filter with a gyro, gravity and cameras alone. After Kobori, Deguchi, Takahashi, Ide
and Murase, "High Accuracy Pose Estimation for a Mobile Robot fusing a Camera and Gyro Sensors"."""

from typing import Literal

from driftcore.sensors import Features, Imu
from driftcore.settings import Positive
from estimators.fusion.attitude import AttitudeFusion, AttitudeOptions


class GyroVisionOptions(AttitudeOptions):
    velocity_walk_m_s: Positive = 0.5
    """How much the velocity changes in a second when no manoeuvre shows."""
    frame: Literal["start", "level"] = "start"
    """With no prior attitude: keep the frame of the first sample, or go on levelling it."""


class GyroVision(AttitudeFusion):
    """Attitude and IMU biases from a gyro, gravity, and features tracked between keyframes."""

    consumes = (Imu, Features)
    also_consumes = ()
    allows_for_flaws = False
    Options = GyroVisionOptions

    def start(self) -> None:
        super().start()
        self.keeps_first_frame = self.options.frame == "start"
