"""Describes the fields of a pydantic model as a TOML file has them: type, default and meaning."""

import ast
import functools
import inspect
import itertools
import json
from collections.abc import Iterable, Iterator, Mapping
from enum import Enum
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from tools.manual.markdown import SIGNS, meaning, span, unit_of, unset
from tools.manual.syntax import parsed

Model = type[BaseModel]

_PLAIN = {bool: "true or false", str: "string", int: "integer", float: "number", Any: "any value"}


def meaning_of(model: Model, key: str) -> str:
    """The docstring under the field, in the nearest class that has one."""
    owners = (base for base in model.__mro__ if key in getattr(base, "model_fields", ()))
    texts = (_docstrings(base).get(key) for base in owners)
    return meaning(next(filter(None, texts), None), f"{model.__module__}.{model.__name__}.{key}")


def default_of(model: Model, key: str) -> str:
    field = model.model_fields[key]
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if isinstance(value, BaseModel) and not value.model_fields_set:
        return "all 0" if all(part == 0 for _, part in value) else "see its keys"
    return unset(meaning_of(model, key)) if value in (None, "", (), {}) else f"`{_toml(value)}`"


def type_of(key: str, field: FieldInfo, links: Mapping[Model, str]) -> str:
    """In words. `links` leads to the description of each table that the field may hold."""
    words, unit = _words(field.annotation, field.metadata, links), unit_of(key)
    return f"{words} ({unit})" if unit else words


def models_in(hint: Any) -> Iterator[Model]:
    if inspect.isclass(hint) and not get_origin(hint) and issubclass(hint, BaseModel):
        yield hint
    for part in get_args(hint):
        yield from models_in(part)


@functools.cache
def _docstrings(model: type) -> dict[str, str]:
    classes = (node for node in parsed(model.__module__).body if isinstance(node, ast.ClassDef))
    body = next(node.body for node in classes if node.name == model.__name__)
    return {
        ast.unparse(field.target): str(after.value.value)
        for field, after in itertools.pairwise(body)
        if isinstance(field, ast.AnnAssign)
        and isinstance(after, ast.Expr)
        and isinstance(after.value, ast.Constant)
    }


def _toml(value: Any) -> str:
    if isinstance(value, BaseModel):
        given = value.model_dump(exclude_unset=True)
        return f"{{ {', '.join(f'{key} = {_toml(part)}' for key, part in given.items())} }}"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return f"{value:.7g}" if isinstance(value, float) else json.dumps(value)


def _words(hint: Any, constraints: list[Any], links: Mapping[Model, str]) -> str:
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return _words(parts[0], [*parts[1:], *constraints], links)
    if origin in (Union, UnionType):
        return _either(_words(part, [], links) for part in parts if part is not NoneType)
    if origin is Literal or (inspect.isclass(hint) and not origin and issubclass(hint, Enum)):
        return _either(f"`{_toml(value)}`" for value in parts or hint)
    if origin is dict:
        return f"table of {links[held]}" if (held := next(models_in(hint), None)) else "table"
    if origin is list or parts[-1:] == (...,):
        return f"list of {_several(parts[0], links)}"
    if origin is tuple:
        return f"list of {len(parts)} {_several(parts[0], links)}"
    return links[hint] if hint in links else _PLAIN[hint] + _bounds(constraints)


def _either(choices: Iterable[str]) -> str:
    *others, last = dict.fromkeys(choices)
    return f"{', '.join(others)} or {last}" if others else last


def _several(hint: Any, links: Mapping[Model, str]) -> str:
    words = _words(hint, [], links)
    if words.startswith("list of 2 numbers"):
        return "[x, y]"
    first = words.split()[0].rstrip(",")
    is_plain = first in ("integer", "number", "string") and " or " not in words
    return f"{first}s" if is_plain else words if words.startswith("[") else "such values"


def _bounds(constraints: list[Any]) -> str:
    flat = [one for some in constraints for one in getattr(some, "metadata", [some])]
    return span([(getattr(one, sign, None), sign) for one in flat for sign in SIGNS])
