"""The attitude filter with a gyro, gravity and cameras alone. After Kobori, Deguchi, Takahashi, Ide
and Murase, "High Accuracy Pose Estimation for a Mobile Robot fusing a Camera and Gyro Sensors"."""

from typing import Literal

from driftcore.sensors import Features, Imu
from driftcore.settings import Positive
from estimators.fusion.attitude import AttitudeFusion, AttitudeOptions


class GyroVisionOptions(AttitudeOptions):
    velocity_walk_m_s: Positive = 0.5
    """How much the velocity is taken to change in a second, when no manoeuvre is detected."""
    frame: Literal["start", "level"] = "start"
    """The frame of the output when there is no `prior.attitude`. `"start"` keeps the frame of the
    first sample, and `"level"` goes on levelling it by gravity. Scoring aligns only the first
    attitude, so it counts that levelling as error."""


class GyroVision(AttitudeFusion):
    """Attitude and IMU biases from a gyro, gravity, and features tracked between keyframes."""

    consumes = (Imu, Features)
    also_consumes = ()
    allows_for_flaws = False
    Options = GyroVisionOptions

    def start(self) -> None:
        super().start()
        self.keeps_first_frame = self.options.frame == "start"
