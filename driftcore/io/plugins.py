"""Loads a user's own classes, which are named as `file.py:Class` or `module:Class`."""

import hashlib
import importlib
import importlib.util
import sys
import traceback
from pathlib import Path
from types import ModuleType

from driftcore.errors import InputError, unknown
from driftcore.io.text import locate


def anchored(reference: str, folder: Path) -> str:
    """`reference` with the path of its file, if it has one, made absolute from `folder`."""
    place, _, class_name = reference.rpartition(":")
    if not place.endswith(".py"):
        return reference
    return f"{locate(place, folder).resolve()}:{class_name}"


def reference_to(plugin: type) -> str:
    """The reference by which a later run can find this class again."""
    module = sys.modules.get(plugin.__module__)
    file = getattr(module, "__file__", None)
    is_lone_file = file and not getattr(module, "__package__", None)
    place = Path(file).resolve() if file and is_lone_file else plugin.__module__
    return f"{place}:{plugin.__name__}"


def load_module(place: str) -> ModuleType:
    if place.endswith(".py") and not Path(place).is_file():
        raise InputError(f"{place}: no such file; check the plug-in's path")
    try:
        return _load_file(Path(place)) if place.endswith(".py") else importlib.import_module(place)
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.name == "<module>"]
        where = f"{frames[-1].filename}, line {frames[-1].lineno}" if frames else place
        raise InputError(
            f"{where}: the plug-in cannot be loaded ({_summary(error)}); mend or install it"
        ) from error


def load_class(reference: str, base: type) -> object:
    """What `place:Class` names. A refusal lists the module's subclasses of `base`."""
    place, _, class_name = reference.rpartition(":")
    module = load_module(place)
    if (found := getattr(module, class_name, None)) is None:
        classes = [
            name
            for name, value in vars(module).items()
            if isinstance(value, type) and issubclass(value, base) and value is not base
        ]
        kind = f"{base.__name__.lower()} class"
        raise InputError(f"{place}: {unknown(kind, class_name, classes)}")
    return found


def describe_failure(error: BaseException, reference: str) -> str:
    """How, and at which line of its file, the code of the plug-in `reference` raised `error`."""
    frames, place = traceback.extract_tb(error.__traceback__), reference.rpartition(":")[0]
    file = getattr(sys.modules.get(place), "__file__", place)
    lines = [f" at line {frame.lineno}" for frame in frames if frame.filename == file]
    return f"failed{''.join(lines[-1:])} ({_summary(error)}); mend it"


def _summary(error: BaseException) -> str:
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line}"


def _load_file(path: Path) -> ModuleType:
    """Import a file under a name of its own, so that it may be called anything."""
    name = f"driftlab_plugin_{hashlib.sha256(bytes(path) + path.read_bytes()).hexdigest()[:16]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))  # for its neighbours; last, so that it hides nothing
        try:
            exec(compile(path.read_bytes(), path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
