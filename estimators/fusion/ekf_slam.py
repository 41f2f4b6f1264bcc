"""EKF-SLAM: the filter on wheels, with landmarks as its only aid."""

from driftcore.interfaces.estimate import Estimate
from driftcore.sensors import LandmarkSensor, Odometry, Sightings
from estimators.frontends.landmarks.landmark_aid import LandmarkAid, LandmarkOptions
from estimators.fusion.smoothing import SmoothingFilter


class EkfSlam(SmoothingFilter):
    """Landmark SLAM: a right-invariant EKF that gates outliers and needs no landmark ids."""

    consumes = (Odometry, Sightings)
    Options = LandmarkOptions

    def start(self) -> None:
        super().start()
        sensors = self.rig.of_type(LandmarkSensor)
        self.aid = LandmarkAid(self.context, sensors, self.options)
        self.add_aid(self.aid, sensors)

    def estimate(self) -> Estimate:
        return self.estimate_with(self.aid.unmodelled(), landmarks=self.aid.landmarks)
