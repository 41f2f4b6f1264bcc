"""Takes the classes of a notebook or a script to workers, which cannot import them."""

import contextlib
import functools
import hashlib
import io
import pickle
import secrets
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import cloudpickle
from pydantic import BaseModel

from driftcore.errors import InputError

# What Python and pydantic keep in a class, beside what its author wrote.
_BOOKKEEPING = "__dict__", "__weakref__", "_abc_impl", "__slotnames__", "__firstlineno__"


class OwnClasses:
    """By their references. In this process they are the user's very classes, never copies."""

    def __init__(self, classes: Mapping[str, type], pickled: bytes = b"") -> None:
        self._classes, self._pickled = dict(classes), pickled

    def __reduce__(self) -> tuple[Any, ...]:
        return OwnClasses, ({}, self.pickled())

    def __contains__(self, reference: str) -> bool:
        return reference in self._classes

    def get(self) -> Mapping[str, type]:
        return self._classes or (_unpickled(self._pickled) if self._pickled else {})

    def pickled(self) -> bytes:
        if self._classes and not self._pickled:
            try:
                with _by_value():
                    self._pickled = cloudpickle.dumps(self._classes)
            except Exception as error:  # What pickling raises is up to each object.
                names = ", ".join(own.__name__ for own in self._classes.values())
                raise InputError(
                    f"{names}: cannot be sent to other processes ({error}); "
                    "make that object in start(), or give jobs=1"
                ) from error
        return self._pickled

    @functools.cached_property
    def digest(self) -> str:
        """It changes with their code and with the values that it uses, as a pickle does.

        But a pickle also differs from one process to the next, and no sweep would resume.
        """
        describer = _Describer(file := io.BytesIO())
        try:
            describer.dump(self._classes)
            for own in describer.found:  # The list grows on the way.
                describer.dump(_content(own))
        except Exception:  # What cannot be described counts as changed.
            return secrets.token_hex()
        return hashlib.sha256(file.getvalue()).hexdigest()


@functools.lru_cache(1)
def _unpickled(pickled: bytes) -> dict[str, type]:
    classes: dict[str, type] = pickle.loads(pickled)
    for reference, own in classes.items():
        place, _, name = reference.rpartition(":")
        if place == "__main__":  # A sensor's class is looked up there.
            setattr(sys.modules[place], name, own)
    return classes


def _is_lone(module: ModuleType | None) -> bool:
    """Whether it is a user's file outside any package, which a cluster would not have."""
    file = getattr(module, "__dict__", {}).get("__file__")
    if not (isinstance(file, str) and file.endswith(".py")) or vars(module).get("__package__"):
        return False
    return not file.startswith(tuple(map(sysconfig.get_path, ("stdlib", "purelib", "platlib"))))


@contextlib.contextmanager
def _by_value() -> Iterator[None]:
    known = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as undo:
        for name, module in list(sys.modules.items()):
            if name not in known and _is_lone(module) and module.__name__ == name:
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


class _Describer(pickle.Pickler):
    """It writes a number for each of the user's classes and functions, and lists them."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast, self.found = True, list[Any]()  # With no memo, equal values give equal bytes.

    def persistent_id(self, thing: Any) -> Any:
        if isinstance(thing, type | FunctionType) and (
            thing.__module__ == "__main__"
            or "<" in thing.__qualname__
            or _is_lone(sys.modules.get(thing.__module__))
        ):
            self.found += [thing] * (thing not in self.found)
            return self.found.index(thing)
        match thing:
            case ModuleType():
                code = Path(str(thing.__file__)).read_bytes() if _is_lone(thing) else b""
                return thing.__name__, code
            case CodeType():
                return thing.co_code, thing.co_consts, thing.co_names
            case set() | frozenset():
                return sorted(thing, key=repr)
            case MappingProxyType():
                return dict(thing)
            case staticmethod() | classmethod():
                return [thing.__func__]
            case property():
                return thing.fget, thing.fset
        return [thing.py_func] if type(thing).__module__.startswith("numba") else None


def _content(own: Any) -> Any:
    if isinstance(own, FunctionType):
        used = {name: own.__globals__.get(name) for name in _names(own.__code__)}
        cells = [cell.cell_contents for cell in own.__closure__ or ()]
        return own.__code__, own.__defaults__, own.__kwdefaults__, cells, used
    members = {key: value for key, value in vars(own).items() if key not in _BOOKKEEPING}
    if issubclass(own, BaseModel):  # The values of its fields are in the scenario.
        members = {key: value for key, value in members.items() if not key.startswith("__")}
    return own.__qualname__, own.__bases__, members


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names(inner) if isinstance(inner, CodeType) else ()
