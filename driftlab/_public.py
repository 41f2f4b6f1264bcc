"""The whole public interface. `driftlab` hands these names out, and loads them on first use."""

from driftcore.errors import DeviceError, DriftlabError, InputError
from driftcore.estimate import Attitude, Estimate, Health, Landmarks
from driftcore.estimator import Estimator, Options
from driftcore.geometry import Pose, Twist, wrap
from driftcore.prior import Prior
from driftcore.readings import UNNAMED, Odometry, Reading, Sightings
from driftcore.rig import Rig
from driftcore.sensors import LandmarkSensor, Odometer
from driftcore.source import Robot, Source
from driftcore.trajectory import Trajectory, Truth
from driftlab.api import make_estimator, replay, run, simulate
from driftlab.results import Result, Track

__all__ = [
    "UNNAMED",
    "Attitude",
    "DeviceError",
    "DriftlabError",
    "Estimate",
    "Estimator",
    "Health",
    "InputError",
    "LandmarkSensor",
    "Landmarks",
    "Odometer",
    "Odometry",
    "Options",
    "Pose",
    "Prior",
    "Reading",
    "Result",
    "Rig",
    "Robot",
    "Sightings",
    "Source",
    "Track",
    "Trajectory",
    "Truth",
    "Twist",
    "make_estimator",
    "replay",
    "run",
    "simulate",
    "wrap",
]
