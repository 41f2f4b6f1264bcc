"""The whole public interface. `driftlab` hands these names out, and loads them on first use."""

from driftcore.errors import DeviceError, DriftlabError, InputError
from driftcore.geometry.planar import Pose, Twist, wrap
from driftcore.geometry.trajectory import Trajectory, Truth
from driftcore.interfaces.estimate import (
    Attitude,
    Estimate,
    Health,
    ImuBias,
    Landmarks,
    Particles,
    PlacedScan,
)
from driftcore.interfaces.estimator import Estimator, Options
from driftcore.interfaces.maps import LineMap, OccupancyMap
from driftcore.interfaces.prior import Prior
from driftcore.interfaces.source import Robot, Source
from driftcore.sensors.base import (
    CompassSensor,
    LandmarkSensor,
    Laser,
    LineSensor,
    Odometer,
    Sensor,
)
from driftcore.sensors.fixed_camera import CameraPose, Cameras, CameraState, FixedCamera
from driftcore.sensors.inertial import ImuSensor, PinholeCamera
from driftcore.sensors.mirror import MirrorCamera
from driftcore.sensors.readings import (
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
from driftcore.sensors.rig import Rig, load_rig
from driftcore.sensors.stereo import OmniStereo
from driftlab.running.api import (
    connect,
    load_cameras,
    load_map,
    make_estimator,
    replay,
    run,
    simulate,
)
from driftlab.running.results import Result, Track
from estimators.frontends.registry import find_lines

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
