"""The kinds of sensor: their readings and their entries in a rig."""

from driftcore.sensors.base import Picture, Reading, ReadingCheck, Sensor, SpatialMount
from driftcore.sensors.beacons import BeaconRanges, BeaconSensor
from driftcore.sensors.camera import Features, Matches, PinholeCamera
from driftcore.sensors.columns import UNNAMED
from driftcore.sensors.compass import Compass, CompassSensor
from driftcore.sensors.custom import CustomSensor, Measurement
from driftcore.sensors.encoders import SteeredTravel, WheelTravel
from driftcore.sensors.fixed_camera import (
    LEVEL_CAMERA,
    Blobs,
    CameraPlacement,
    CameraPose,
    Cameras,
    CameraState,
    FixedCamera,
    optical_rotation,
)
from driftcore.sensors.gnss import Fix, Gnss
from driftcore.sensors.images import Image
from driftcore.sensors.imu import Imu, ImuSensor
from driftcore.sensors.landmarks import LandmarkSensor, Sightings
from driftcore.sensors.laser import TYPICAL_LASER, Laser, RangeScan
from driftcore.sensors.lines import LineScan, LineSensor
from driftcore.sensors.magnetometer import MagneticField, Magnetometer
from driftcore.sensors.mirror import MirrorCamera, MirrorCurve, MirrorTable
from driftcore.sensors.odometry import TYPICAL_ODOMETER, MotionNoise, Odometer, Odometry
from driftcore.sensors.quantities import GRAVITY
from driftcore.sensors.scans import Scan, Scanner
from driftcore.sensors.stereo import DisparityImage, ImagePair, OmniStereo

__all__ = [
    "GRAVITY",
    "LEVEL_CAMERA",
    "TYPICAL_LASER",
    "TYPICAL_ODOMETER",
    "UNNAMED",
    "BeaconRanges",
    "BeaconSensor",
    "Blobs",
    "CameraPlacement",
    "CameraPose",
    "CameraState",
    "Cameras",
    "Compass",
    "CompassSensor",
    "CustomSensor",
    "DisparityImage",
    "Features",
    "Fix",
    "FixedCamera",
    "Gnss",
    "Image",
    "ImagePair",
    "Imu",
    "ImuSensor",
    "LandmarkSensor",
    "Laser",
    "LineScan",
    "LineSensor",
    "MagneticField",
    "Magnetometer",
    "Matches",
    "Measurement",
    "MirrorCamera",
    "MirrorCurve",
    "MirrorTable",
    "MotionNoise",
    "Odometer",
    "Odometry",
    "OmniStereo",
    "Picture",
    "PinholeCamera",
    "RangeScan",
    "Reading",
    "ReadingCheck",
    "Scan",
    "Scanner",
    "Sensor",
    "Sightings",
    "SpatialMount",
    "SteeredTravel",
    "WheelTravel",
    "optical_rotation",
]
