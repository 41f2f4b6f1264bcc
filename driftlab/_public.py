"""The whole public interface. `driftlab` hands these names out, and loads them on first use."""

from driftcore.cameras import CameraPose, Cameras, CameraState, FixedCamera
from driftcore.errors import DeviceError, DriftlabError, InputError
from driftcore.estimate import Attitude, Estimate, Health, ImuBias, Landmarks, Particles, PlacedScan
from driftcore.estimator import Estimator, Options
from driftcore.geometry import Pose, Twist, wrap
from driftcore.inertial import ImuSensor, PinholeCamera
from driftcore.maps import LineMap, OccupancyMap
from driftcore.mirror import MirrorCamera
from driftcore.prior import Prior
from driftcore.readings import (
    UNNAMED,
    Blobs,
    Compass,
    DisparityImage,
    Features,
    Image,
    ImagePair,
    Imu,
    LineScan,
    Matches,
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
from driftlab.api import connect, load_cameras, load_map, make_estimator, replay, run, simulate
from driftlab.results import Result, Track
from estimators.front_ends import find_lines

__all__ = [
    "UNNAMED",
    "Attitude",
    "Blobs",
    "CameraPose",
    "CameraState",
    "Cameras",
    "Compass",
    "CompassSensor",
    "DeviceError",
    "DisparityImage",
    "DriftlabError",
    "Estimate",
    "Estimator",
    "Features",
    "FixedCamera",
    "Health",
    "Image",
    "ImagePair",
    "Imu",
    "ImuBias",
    "ImuSensor",
    "InputError",
    "LandmarkSensor",
    "Landmarks",
    "Laser",
    "LineMap",
    "LineScan",
    "LineSensor",
    "Matches",
    "MirrorCamera",
    "OccupancyMap",
    "Odometer",
    "Odometry",
    "OmniStereo",
    "Options",
    "Particles",
    "PinholeCamera",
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
    "connect",
    "find_lines",
    "load_cameras",
    "load_map",
    "load_rig",
    "make_estimator",
    "replay",
    "run",
    "simulate",
    "wrap",
]
