"""Typed tables of keys that people write, and errors that name the key."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails, PydanticKnownError

from driftcore.bounds import MAX_MOTION_SIGMA, MAX_RATE_HZ
from driftcore.errors import InputError, unknown
from driftcore.geometry.planar import Pose

# This bound is chosen so that no quantity of a robot comes near it, and no product overflows.
_LARGEST = 1e12
_WHOLE = BeforeValidator(lambda v: int(v) if isinstance(v, float) and v.is_integer() else v)

Real = Annotated[float, Field(strict=True, ge=-_LARGEST, le=_LARGEST)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=_LARGEST)]
Positive = Annotated[float, Field(strict=True, gt=0, le=_LARGEST)]
Probability = Annotated[float, Field(strict=True, ge=0, le=1)]
Natural = Annotated[int, Field(strict=True, ge=0, lt=2**63), _WHOLE]
Count = Annotated[int, Field(strict=True, ge=1, lt=2**63), _WHOLE]
Rate = Annotated[Positive, Field(le=MAX_RATE_HZ)]
MotionSigma = Annotated[NonNegative, Field(le=MAX_MOTION_SIGMA)]
Point = tuple[Real, Real]

_ANGLE_UNIT = re.compile(r"_(deg|rad)(?=_s$|_per_m$|$)")


def other_angle_unit(key: str) -> str:
    """`yaw_rad` for `yaw_deg` and the reverse; a key with no angle unit comes back as it is."""
    return _ANGLE_UNIT.sub(lambda unit: "_rad" if unit[1] == "deg" else "_deg", key)


class Settings(BaseModel):
    """A frozen table that refuses unknown keys, NaN and infinity.

    An angle may be given in either unit: `fov_rad` sets a field `fov_deg`, and the reverse.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        checked = {}
        for key, value in table.items():
            if key not in cls.model_fields:
                twin = other_angle_unit(str(key))
                if twin not in cls.model_fields:
                    raise _UnknownKeyError(key, unknown("key", key, cls.model_fields))
                if twin in table:
                    raise ValueError(f"{key} and {twin} are the same setting; keep one")
                if isinstance(value, Mapping | Settings):
                    raise _UnknownKeyError(key, f"a table in {key} is not converted; use {twin}")
                if type(value) in (int, float):
                    in_degrees = re.search(r"_deg(_s|_per_m)?$", key)
                    value = math.radians(value) if in_degrees else math.degrees(value)
                key = twin
            checked[key] = value
        return checked


class _UnknownKeyError(ValueError):
    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Placement(Settings):
    """A pose in the plane."""

    x_m: Real = 0.0
    """The position along x, which on a robot is forward."""
    y_m: Real = 0.0
    """The position along y, which on a robot is to the left."""
    yaw_deg: Real = 0.0
    """The heading, counter-clockwise from the x axis."""

    @property
    def pose(self) -> Pose:
        return Pose(self.x_m, self.y_m, math.radians(self.yaw_deg))


Model = TypeVar("Model", bound=BaseModel)
Origin = str | Callable[[str], str]
"""Where a table came from: a name, or a function from a dotted key to the name."""


def by_kind(base: type[Model], choices: Callable[[], Mapping[str, type[Model]]]) -> PlainValidator:
    """For a field that holds a `base`, or a table whose key `kind` picks one of `choices`.

    Unlike a union it is open: `choices` is asked each time, so it may be a registry that grows.
    """

    def build(table: object) -> Model:
        if isinstance(table, base):
            return table
        if not isinstance(table, Mapping):
            raise PydanticKnownError("dict_type")
        if "kind" not in table:
            raise ValueError("needs a key 'kind'")
        kind, models = str(table["kind"]), choices()
        if kind not in models:
            raise ValueError(unknown("kind", kind, models))
        return models[kind].model_validate(table)

    return PlainValidator(build)


def validate(model: type[Model], table: object, origin: Origin, under: str = "") -> Model:
    """`table` as a `model`, or an InputError that names the first bad key, below `under`."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        problem = error.errors()[0]
        key = (under + _dotted(problem, table)).lstrip(".")
        cause = problem.get("ctx", {}).get("error")
        at_fault = f"{key}.{cause.key}".lstrip(".") if isinstance(cause, _UnknownKeyError) else key
        name = origin if isinstance(origin, str) else origin(at_fault)
        reason = _explain(problem) + _conversion(key, problem)
        raise InputError(": ".join(filter(None, [name, key, reason]))) from None


def _conversion(key: str, problem: ErrorDetails) -> str:
    """An angle given in the other unit is judged, and so quoted, in the field's own."""
    written = key.rpartition(".")[2]
    twin = other_angle_unit(written)
    is_converted = twin != written and problem["loc"][-1:] == (twin,)
    return f" when written as {twin}" if is_converted and type(problem["input"]) is float else ""


def _dotted(problem: ErrorDetails, table: Any) -> str:
    """The key as the user wrote it, without the tags that pydantic adds for unions."""
    key, location = "", problem["loc"]
    for depth, part in enumerate(location, start=1):
        if isinstance(table, Mapping) and part not in table:
            part = other_angle_unit(str(part)) if other_angle_unit(str(part)) in table else part
        is_last = depth == len(location)
        if isinstance(table, Mapping):
            is_tag = part == table.get("kind") and not is_last
            is_there = part in table and not is_tag
        else:
            is_there = isinstance(table, list | tuple) and part in range(len(table))
        if is_there:
            key, table = f"{key}.{part}", table[part]
        elif is_last and problem["type"] == "missing":
            key = f"{key}.{part}"
    return key


def _explain(problem: ErrorDetails) -> str:
    context = problem.get("ctx", {})
    match problem["type"]:
        case "value_error":
            return str(context["error"])
        case "missing":
            return "is missing; add it"
        case "union_tag_not_found":
            return "needs a key 'kind'"
        case "union_tag_invalid":
            return unknown("kind", context["tag"], re.findall("'(.*?)'", context["expected_tags"]))
        case "model_type" | "dict_type" | "model_attributes_type":
            demand = "should be a table of keys"
        case "less_than_equal" if context["le"] >= 100:
            demand = f"should be within the limit of {context['le']:,.0f}"
        case "tuple_type" | "list_type":
            demand = "should be a list in square brackets"
        case _:
            demand = re.sub(r"^(Input|Tuple|List|String) ", "", problem["msg"])
    given = problem["input"]
    if isinstance(given, float) and not math.isfinite(given):
        demand = "should be a finite number"
    is_quoted = problem["type"] in ("float_type", "int_type") and re.fullmatch(
        r"'-?[\d.]+'", repr(given)
    )
    return f"{demand}, but is {repr(given)[:60]}{'; drop the quotes' if is_quoted else ''}"


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, table by table."""
    replaced = {other_angle_unit(key) for key in changes} - set(changes)
    result = {key: value for key, value in base.items() if key not in replaced}
    for key, value in changes.items():
        both_tables = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both_tables else value
    return result
