"""The whole public interface. `driftlab` hands these names out, and loads them on first use."""

from driftcore.errors import DeviceError, DriftlabError, InputError
from driftcore.estimate import Attitude, Estimate, Health, Landmarks, Particles, PlacedScan
from driftcore.estimator import Estimator, Options
from driftcore.geometry import Pose, Twist, wrap
from driftcore.maps import LineMap, OccupancyMap
from driftcore.mirror import MirrorCamera
from driftcore.prior import Prior
from driftcore.readings import (
    UNNAMED,
    Compass,
    DisparityImage,
    Image,
    ImagePair,
    LineScan,
    Odometry,
    RangeScan,
    Reading,
    Sightings,
)
from driftcore.rig import Rig, load_rig
from driftcore.sensors import CompassSensor, LandmarkSensor, Laser, LineSensor, Odometer, Sensor
from driftcore.source import Robot, Source
from driftcore.stereo import OmniStereo
from driftcore.trajectory import Trajectory, Truth
from driftlab.api import load_map, make_estimator, replay, run, simulate
from driftlab.results import Result, Track
from estimators.front_ends import find_lines

__all__ = [
    "UNNAMED",
    "Attitude",
    "Compass",
    "CompassSensor",
    "DeviceError",
    "DisparityImage",
    "DriftlabError",
    "Estimate",
    "Estimator",
    "Health",
    "Image",
    "ImagePair",
    "InputError",
    "LandmarkSensor",
    "Landmarks",
    "Laser",
    "LineMap",
    "LineScan",
    "LineSensor",
    "MirrorCamera",
    "OccupancyMap",
    "Odometer",
    "Odometry",
    "OmniStereo",
    "Options",
    "Particles",
    "PlacedScan",
    "Pose",
    "Prior",
    "RangeScan",
    "Reading",
    "Result",
    "Rig",
    "Robot",
    "Sensor",
    "Sightings",
    "Source",
    "Track",
    "Trajectory",
    "Truth",
    "Twist",
    "find_lines",
    "load_map",
    "load_rig",
    "make_estimator",
    "replay",
    "run",
    "simulate",
    "wrap",
]
