"""The reference of the public Python names, from their signatures and docstrings.

`SECTIONS` is the promise: a name or a member that stands there keeps working in later releases.
"""

import ast
import enum
import functools
import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

from driftlab import _public
from tools.manual.markdown import UndescribedError, joined, with_links
from tools.manual.syntax import parsed


class Section(NamedTuple):
    title: str
    members: dict[str, str]
    """By public name, its public members. Those of a public base class are not repeated."""
    introduction: str = ""


_SENSOR_KINDS = (
    "Odometer ImuSensor Gnss Magnetometer CompassSensor BeaconSensor LandmarkSensor Laser "
    "LineSensor MirrorCamera OmniStereo PinholeCamera FixedCamera"
)
SECTIONS = (
    Section(
        "Running",
        dict.fromkeys(["run", "replay", "sweep", "score", "calibrate", "figure"], ""),
    ),
    Section(
        "Results",
        {
            "Result": "metrics tracks truth errors nees columns passed notes unused advice datum "
            "scenario seed folder summary",
            "Track": "times poses covariances quaternions attitude_covariances health trajectory "
            "smoothed final learned sensors datum step_ms camera_changes error",
            "Sweep": "table differences columns over_time rerun passed failures folder",
            "Table": "save to_markdown to_latex to_csv columns caption",
            "Calibration": "parameters rig predictions notes folder summary",
        },
    ),
    Section(
        "Estimators and controllers",
        {
            "Estimator": "consumes also_consumes Options baseline rig prior options rng "
            "start update estimate sensors_in_use smoothed_at notes",
            "Controller": "Options rig prior options rng start steer update",
            "Options": "",
            "Leg": "start goal speed",
            "make_estimator": "",
        },
    ),
    Section(
        "Estimates",
        {
            "Estimate": "pose covariance health attitude landmarks particles scans cameras bias "
            "diagnostics datum",
            "Smoothed": "poses covariances landmarks scans scans_before cameras loop_closures",
            "Health": "TRACKING AMBIGUOUS DEGENERATE LOST",
            "Diagnostics": "innovations states",
            "Innovation": "time sensor nis dof is_accepted whitened range_m target log_likelihood",
            "Parameter": "value sigma stated tolerance",
            "Attitude": "quaternion covariance",
            "ImuBias": "gyro accel",
            "Landmarks": "ids positions covariances",
            "Particles": "poses weights cameras",
            "PlacedScan": "pose points",
            "Cameras": "states poses joint_covariance calibrated covariance",
            "CameraState": "UNCALIBRATED CALIBRATED MOVED",
            "CameraPose": "position rotation offset_to",
        },
    ),
    Section(
        "Sources",
        {
            "simulate": "",
            "connect": "",
            "Source": "rig prior readings raw_readings truth notes dropped stop close",
            "Robot": "drive",
            "Truth": "trajectory landmarks kidnaps cameras",
        },
    ),
    Section(
        "Readings",
        {
            "Reading": "time sensor",
            "Odometry": "motion duration",
            "Imu": "rate force",
            "Fix": "latitude_deg longitude_deg altitude accuracy status is_usable",
            "MagneticField": "field",
            "Compass": "heading",
            "BeaconRanges": "ids ranges",
            "Sightings": "ranges bearings ids usable",
            "UNNAMED": "",
            "RangeScan": "ranges bearings returns",
            "LineScan": "ranges bearings returns",
            "Image": "pixels",
            "ImagePair": "lower upper",
            "DisparityImage": "disparities",
            "Blobs": "pixels areas",
            "Features": "ids pixels",
            "Matches": "before after",
            "Measurement": "",
            "find_lines": "",
        },
    ),
    Section(
        "Rigs and sensors",
        {
            "load_rig": "",
            "Rig": "sensors of_type",
            "Sensor": "emits",
            "CustomSensor": "measures given predict noise simulate",
        }
        | dict.fromkeys(_SENSOR_KINDS.split(), "")
        | {"Odometer": "variances"},
        "The fields of a sensor are its [rig keys](keys.md#sensors), which its constructor takes "
        "as keyword arguments. A bad value raises pydantic's `ValidationError`. "
        "`sensor.mount.pose` is the `Pose` of the sensor in the body frame.",
    ),
    Section(
        "Priors and maps",
        {
            "Prior": "start start_covariance start_time attitude landmarks lines occupancy cameras",
            "load_map": "",
            "load_cameras": "",
            "LineMap": "segments",
            "OccupancyMap": "cells resolution origin",
        },
    ),
    Section(
        "Geometry",
        {
            "Pose": "x y yaw compose inverse motion_to travel to_world to_local",
            "Twist": "forward left turn times arc",
            "wrap": "",
            "Trajectory": "times positions quaternions has_orientation poses planar of_positions "
            "covers at",
            "Datum": "latitude_deg longitude_deg yaw_deg to_local to_geodetic",
        },
    ),
    Section("Errors", dict.fromkeys(["DriftlabError", "InputError", "DeviceError"], "")),
)
MEMBERS = {name: some.split() for part in SECTIONS for name, some in part.members.items()}

_INTRODUCTION = """# Python reference

These names, with the members that are listed here, keep working in later releases. Everything else
is internal and may change. Import them from `driftlab` alone. [Python](../python.md) shows how to
use them.

Units are SI and radians, unless a name ends in another unit. The body's x axis points forward, y to
the left and z up, and angles run counter-clockwise. A description that opens with a shape, such as
(n, 3), is that of a NumPy array."""
_CONSTANTS = {"UNNAMED": "driftcore.sensors.columns"}
"""The module of each name that is neither a class nor a function."""
_MADE_BY_DRIFTLAB = {"Result", "Track", "Sweep", "Table", "Calibration", "Robot", "Measurement"}
_ONLY_DERIVED_FROM = {"Estimator", "Controller", "Options", "Sensor"}
"""The constructors of these two sets of classes are not public."""
_PLAIN_TYPES = {"bool", "int", "float", "str", "None", "list", "tuple", "dict", "Path", "Figure"}
_PLAIN_TYPES |= {"Sequence", "Mapping", "Iterator"}


def page() -> str:
    if strays := set(MEMBERS) ^ set(_public.__all__):
        raise UndescribedError(f"{sorted(strays)}: should be in both SECTIONS and _public.py")
    contents = (f"- **{s.title}:** {', '.join(map(_link, s.members))}" for s in SECTIONS)
    parts = [_INTRODUCTION, "\n".join(contents)]
    for section in SECTIONS:
        parts += [f"## {section.title}", section.introduction]
        for name in section.members:
            is_class = inspect.isclass(getattr(_public, name))
            entry = _class if is_class else _constant if name in _CONSTANTS else _function
            parts += [f"### {'class ' * is_class}{name}", *entry(name)]
    return joined(*parts)


def _constant(name: str) -> Iterator[str]:
    yield _prose(name, _definitions(parsed(_CONSTANTS[name]).body)[name].docstring)


def _function(name: str) -> Iterator[str]:
    function = getattr(_public, name)
    node, docstring = _definitions(parsed(function.__module__).body)[name]
    text = _prose(name, docstring)
    for parameter in inspect.signature(function).parameters:
        if f"`{parameter}`" not in docstring:
            raise UndescribedError(f"{name}: its docstring should explain `{parameter}`")
    yield _code(name, _parameters(function))
    yield text
    if returned := _type_of(node):
        yield f"Returns: {returned}"


def _class(name: str) -> Iterator[str]:
    cls = getattr(_public, name)
    text = _prose(name, _definitions(parsed(cls.__module__).body)[name].docstring)
    base = next((b for b in cls.__mro__[1:] if vars(_public).get(b.__name__) is b), None)
    if name in _SENSOR_KINDS.split():
        text = text.partition("\n\n")[0]  # The rest is about its keys.
    elif not (
        name in _MADE_BY_DRIFTLAB | _ONLY_DERIVED_FROM
        or issubclass(cls, enum.Enum | Exception | _public.Sensor)
    ):
        yield _code(name, _parameters(cls, {*MEMBERS[name], *MEMBERS[(base or cls).__name__]}))
    yield text
    if base:
        yield f"Base class: {_link(base.__name__)}"
    yield "\n".join(_member(cls, member) for member in MEMBERS[name])


def _member(cls: type, name: str) -> str:
    owners = (c for c in cls.__mro__ if c.__module__.startswith(("driftcore", "driftlab")))
    found = (_members_of(owner).get(name) for owner in owners)
    if (definition := next(filter(None, found), None)) is None:
        raise UndescribedError(f"{cls.__name__}.{name}: is promised, but does not exist")
    text = " ".join(_prose(f"{cls.__name__}.{name}", definition.docstring, cls.__name__).split())
    kind, member = _type_of(definition.node), inspect.getattr_static(cls, name, None)
    if isinstance(member, classmethod):
        label = f"{cls.__name__}.{name}({', '.join(_parameters(getattr(cls, name)))})"
        return f"- `{label}`: {text}"
    if inspect.isfunction(member):
        returns = f" → {kind}" if kind not in ("", "`None`") else ""
        return f"- `{name}({', '.join(_parameters(member)[1:])})`{returns}: {text}"
    return f"- `{name}`{f' ({kind})' * bool(kind)}: {text}"


class _Definition(NamedTuple):
    node: ast.stmt
    docstring: str


def _definitions(body: list[ast.stmt]) -> dict[str, _Definition]:
    """What those statements define. The docstring of a variable is the string that follows it."""
    found = {}
    for node, following in zip(body, [*body[1:], None], strict=True):
        if isinstance(node, ast.ClassDef | ast.FunctionDef):
            found[node.name] = _Definition(node, ast.get_docstring(node) or "")
        elif isinstance(node, ast.AnnAssign | ast.Assign):
            target = node.target if isinstance(node, ast.AnnAssign) else node.targets[0]
            text = ast.get_docstring(ast.Module([following], [])) if following else None
            found[ast.unparse(target).removeprefix("self.")] = _Definition(node, text or "")
    return found


@functools.cache
def _members_of(cls: type) -> dict[str, _Definition]:
    node = _definitions(parsed(cls.__module__).body)[cls.__name__].node
    assert isinstance(node, ast.ClassDef)
    members = _definitions(node.body)
    if "__init__" in members and isinstance(init := members["__init__"].node, ast.FunctionDef):
        return _definitions(init.body) | members
    return members


def _parameters(function: Any, public: set[str] | None = None) -> list[str]:
    """With no annotations. Those after a parameter that is not `public` must be given by name."""
    texts: list[str] = []
    has_skipped = has_star = False
    for name, parameter in inspect.signature(function).parameters.items():
        if public is not None and name not in public:
            has_skipped = True
            continue
        if (has_skipped or parameter.kind is parameter.KEYWORD_ONLY) and not has_star:
            texts.append("*")
        text = str(parameter.replace(annotation=parameter.empty, default=parameter.empty))
        if parameter.default is not parameter.empty:
            text += f"={_literal(parameter.default)}"
        texts.append(text)
        has_star = any(text.startswith("*") for text in texts)
    return texts


def _literal(value: Any) -> str:
    if isinstance(value, enum.Enum):
        return f"{type(value).__name__}.{value.name}"
    return repr(value) if isinstance(value, int | float | str | tuple | None) else "..."


def _code(name: str, parameters: list[str]) -> str:
    line = f"driftlab.{name}({', '.join(parameters)})"
    if len(line) > 80:
        rows = textwrap.wrap(", ".join(parameters), 76, break_long_words=False)
        line = "\n    ".join([f"driftlab.{name}(", *rows]) + "\n)"
    return f"```text\n{line}\n```"


def _type_of(node: ast.stmt) -> str:
    """Of a field, or of what a function returns. It is empty unless a user knows all its names."""
    annotation = getattr(node, "annotation", None) or getattr(node, "returns", None)
    text = ast.unparse(annotation).replace("'", "") if annotation else ""
    names = set(re.findall(r"\w+", text))
    if not names or not names <= _PLAIN_TYPES | set(MEMBERS):
        return ""
    if public := sorted(names & set(MEMBERS)):
        return _link(public[0], text)
    return f"`{text}`"


def _link(name: str, text: str = "") -> str:
    prefix = "class-" * inspect.isclass(getattr(_public, name))
    return f"[`{text or name}`](#{prefix}{name.lower()})"


def _prose(name: str, docstring: str, owner: str = "") -> str:
    """A docstring with links to the other classes that it names."""
    if not docstring:
        raise UndescribedError(f"{name}: is public, so it needs a docstring")

    def linked(found: re.Match[str]) -> str:
        is_other = found[1] in MEMBERS and found[1] not in (name, owner)
        return _link(found[1]) if is_other else found[0]

    return with_links(re.sub(r"(?<!\[)`([A-Z]\w+)`", linked, docstring))
