"""Digests of the code that a sweep runs. Its saved runs count only while these stay the same."""

import dis
import functools
import hashlib
import importlib
import io
import pickle
import secrets
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

from pydantic import BaseModel

from driftlab.own_packages import TOP_LEVEL

# What Python and pydantic keep in a class, beside what its author wrote.
_BOOKKEEPING = "__dict__", "__weakref__", "_abc_impl", "__slotnames__", "__firstlineno__"
_INSTALLED = (
    *map(sysconfig.get_path, ("stdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
)


def is_users(module: ModuleType | None) -> bool:
    """Whether it is a file of the user's: neither Driftlab's nor an installed one."""
    members = getattr(module, "__dict__", {})
    file, top = str(members.get("__file__")), str(members.get("__name__")).partition(".")[0]
    return file.endswith(".py") and not file.startswith(_INSTALLED) and top not in TOP_LEVEL


@functools.cache
def of_driftlab() -> str:
    return _of_files(file for top in TOP_LEVEL for file in _files(importlib.import_module(top)))


def of_sources(classes: Iterable[type]) -> str:
    """Of their modules' files, with their whole packages and the user's modules that they import.

    A script does not count, since most of it is no part of its classes.
    """
    names = [one.__module__ for one in classes]
    names = [name for name in names if name.partition(".")[0] not in ("__main__", *TOP_LEVEL)]
    modules = [sys.modules[name] for name in names if name in sys.modules]
    for module in modules:  # The list grows on the way.
        for member in list(vars(module).values()):
            home = _home(member)
            if home and home not in modules and is_users(home) and home.__name__ != "__main__":
                modules.append(home)
    tops = {module.__name__.partition(".")[0]: module for module in modules}
    return _of_files(
        file for top, module in tops.items() for file in _files(sys.modules.get(top, module))
    )


def of_classes(classes: Mapping[str, type]) -> str:
    """Of their code as it is in memory, and the values that it uses.

    A pickle has those too, but it differs from one process to the next, so no sweep would resume.
    """
    describer = _Describer(file := io.BytesIO())
    try:
        describer.dump(classes)
        for own in describer.found:  # The list grows on the way.
            describer.dump(_content(own))
    except Exception:  # What cannot be described counts as changed.
        return secrets.token_hex()
    return hashlib.sha256(file.getvalue()).hexdigest()


def _home(thing: Any) -> ModuleType | None:
    if isinstance(thing, ModuleType):
        return thing
    owner = thing if callable(thing) else type(thing)
    return sys.modules.get(str(getattr(owner, "__module__", None)))


def _files(module: ModuleType) -> list[Path]:
    if folders := vars(module).get("__path__"):
        return [file for folder in folders for file in sorted(Path(folder).rglob("*.py"))]
    return [Path(str(vars(module).get("__file__")))]


def _of_files(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for file in filter(Path.is_file, files):
        digest.update(file.read_bytes())
    return digest.hexdigest()


class _Describer(pickle.Pickler):
    """It writes a number for each of the user's classes and functions, and lists them."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast, self.found = True, list[Any]()  # With no memo, equal values give equal bytes.

    def persistent_id(self, thing: Any) -> Any:
        if isinstance(thing, type | FunctionType):
            is_importable = thing.__module__ != "__main__" and "<" not in thing.__qualname__
            if is_importable and thing.__module__ in sys.modules and not is_users(_home(thing)):
                return str(thing.__module__), thing.__qualname__
            if thing not in self.found:
                self.found.append(thing)
            return self.found.index(thing)
        match thing:
            case ModuleType():
                return thing.__name__, _of_files(_files(thing) if is_users(thing) else [])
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
            case functools.cached_property():
                return [thing.func]
        # A function that numba or functools.cache wraps would be pickled by its name alone.
        if callable(thing) and type(thing).__module__.startswith(("numba", "functools")):
            return [thing.__wrapped__] if hasattr(thing, "__wrapped__") else None
        return None


def _content(own: Any) -> Any:
    if isinstance(own, FunctionType):
        steps = list(_instructions(own.__code__))
        names = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
        used = [own.__globals__.get(name) for name in dict.fromkeys(names)]
        used += [cell.cell_contents for cell in own.__closure__ or ()]
        attributes = dict.fromkeys(step.argval for step in steps if step.opcode in dis.hasname)
        modules = [one for one in used if isinstance(one, ModuleType)]
        for module in filter(is_users, modules):  # as in `settings.GAIN`; the list grows
            taken = [vars(module).get(name) for name in attributes]
            modules += [m for m in taken if isinstance(m, ModuleType) and m not in modules]
            used += taken
        return own.__code__, own.__defaults__, own.__kwdefaults__, used
    members = {key: value for key, value in vars(own).items() if key not in _BOOKKEEPING}
    if issubclass(own, BaseModel):
        members = {key: value for key, value in members.items() if not key.startswith("__")}
        members |= {
            key: (one.default, one.default_factory) for key, one in own.model_fields.items()
        }
    return own.__qualname__, own.__bases__, members


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)
