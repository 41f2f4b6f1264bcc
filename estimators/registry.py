"""Finds an estimator class: by built-in name, entry point, `file.py:Class` or `module:Class`."""

import importlib.metadata
import inspect
from typing import Any, get_args

from driftcore.errors import InputError, unknown
from driftcore.interfaces.estimator import Estimator
from driftcore.io.plugins import load_class
from driftcore.sensors import Reading
from driftcore.settings import Settings

ENTRY_POINT_GROUP = "driftlab.estimators"

_BUILT_IN = {
    "fusion": f"{__package__}.fusion.estimator:Fusion",
    "dead-reckoning": f"{__package__}.fusion.dead_reckoning:DeadReckoning",
    "ekf-slam": f"{__package__}.fusion.ekf_slam:EkfSlam",
    "ekf-slam-paper": f"{__package__}.papers.morimoto:EkfSlamPaper",
    "mcl": f"{__package__}.mcl.localizer:Mcl",
    "mcl-paper": f"{__package__}.papers.ishihara:MclPaper",
    "scan-fusion": f"{__package__}.fusion.scan_fusion:ScanFusion",
    "scan-fusion-paper": f"{__package__}.papers.koyasu:ScanFusionPaper",
    "camera-network": f"{__package__}.fusion.camera_network:CameraNetwork",
    "camera-network-paper": f"{__package__}.papers.ji:CameraNetworkPaper",
    "gyro-only": f"{__package__}.fusion.gyro_only:GyroOnly",
    "gyro-vision": f"{__package__}.fusion.gyro_vision:GyroVision",
    "gyro-vision-paper": f"{__package__}.papers.kobori:GyroVisionPaper",
}


def registered() -> dict[str, str]:
    """Every estimator that has a name, with its `module:Class`."""
    points = importlib.metadata.entry_points(group=ENTRY_POINT_GROUP)
    return _BUILT_IN | {p.name: p.value for p in points if p.name not in _BUILT_IN}


def short_name(reference: str) -> str:
    """What results are filed under: the registered name, or the class's."""
    return reference.rpartition(":")[2]


def find_estimator(reference: str) -> type[Estimator]:
    target = reference if ":" in reference else _BUILT_IN.get(reference)
    target = target or registered().get(reference)
    if target is None:
        problem = unknown("estimator", reference, registered())
        raise InputError(f"{problem}, or a plug-in as file.py:Class or package.module:Class")
    return checked(load_class(target, Estimator), target)


def checked(candidate: object, reference: str) -> type[Estimator]:
    if not (isinstance(candidate, type) and issubclass(candidate, Estimator)):
        raise InputError(f"{reference}: is not an estimator; derive it from driftlab.Estimator")
    if inspect.isabstract(candidate):
        lacking = " and ".join(sorted(candidate.__abstractmethods__))
        raise InputError(f"{reference}: lacks {lacking}; add it")
    for name in "consumes", "also_consumes":
        streams = getattr(candidate, name)
        is_sound = isinstance(streams, tuple | list) and all(map(_is_stream, streams))
        if not is_sound or not candidate.consumes:
            raise InputError(
                f"{reference}: should name its streams in a tuple: {name} = (driftlab.Odometry,)"
            )
    if not (isinstance(candidate.Options, type) and issubclass(candidate.Options, Settings)):
        raise InputError(f"{reference}: its Options should derive from driftlab.Options")
    return candidate


def alternatives(stream: Any) -> tuple[type[Reading], ...]:
    """The reading types of `A | B`, or of `A`."""
    return get_args(stream) or (stream,)


def _is_stream(stream: object) -> bool:
    return all(isinstance(one, type) and issubclass(one, Reading) for one in alternatives(stream))
