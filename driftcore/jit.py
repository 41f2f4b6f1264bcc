"""Compiled inner loops, with numba.

A *kernel* is called from Python. Its annotations give its one signature, so it can be compiled
before any data has come, and no later call compiles it again. A *subroutine* is compiled into the
kernels that call it, with each caller's arithmetic. A kernel may use the constants, subroutines
and kernels of any file, and is compiled anew when one of them changes.
"""

import functools
import inspect
import os
import sys
import threading
import time
import typing
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Annotated, Any, TypeAlias, TypeVar, cast

import numba
import numba.extending
import numpy as np

from driftcore.arrays import Floats, Ints, Mask

Function = TypeVar("Function", bound=Callable[..., object])
_Array = TypeVar("_Array")

# A kernel's arrays state their number of axes. For another type: Annotated[NDArray[np.uint8], 2].
Vector: TypeAlias = Annotated[Floats, 1]
Matrix: TypeAlias = Annotated[Floats, 2]
Stack: TypeAlias = Annotated[Floats, 3]
Indices: TypeAlias = Annotated[Ints, 1]
IndexRows: TypeAlias = Annotated[Ints, 2]
Flags: TypeAlias = Annotated[Mask, 1]
Triple: TypeAlias = tuple[float, float, float]
"""Pass a plain tuple: numba is slow to find the type of a named one."""
Written: TypeAlias = Annotated[_Array, "written"]
"""An array that the kernel changes. It must be contiguous, and of exactly the stated type."""

# Without the GIL, the threads of devices run on meanwhile. Nothing calls a kernel from C.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_SCALARS = {float: numba.float64, int: numba.int64, bool: numba.boolean}
_compilable: dict[Callable[..., object], Any] = {}  # what kernels may call, and its plain function
_compilers: dict[str, Callable[[], None]] = {}  # by each kernel's "module:name"
_compiling = threading.RLock()
_compiling_s = 0.0

delegates: list[Callable[[str, Callable[[], Any]], Any]] = []
"""The last of them gets a kernel's name, and what loads or compiles it, and gives the result."""


def subroutine(function: Function) -> Function:
    """Let kernels call `function`. Called from Python, it runs as plain Python."""
    _compilable[function] = function
    # An overload is compiled once for each set of options that its callers have.
    numba.extending.overload(function, _OPTIONS, strict=False)(lambda *types: function)
    return function


def kernel(function: Function) -> Function:
    """Compiled at its first call or by `compile_kernels`, and kept on disk."""
    return _kernel(function, _OPTIONS)


def fast_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they vectorize. NaN and infinity still work."""
    return _kernel(function, _OPTIONS | {"fastmath": {"reassoc", "contract", "arcp", "nsz"}})


def compile_kernels(*packages: str) -> None:
    """Every kernel that has been imported from those packages or modules."""
    for name in kernel_names(*packages):
        compile_kernel(name)


def kernel_names(*packages: str) -> list[str]:
    """As "module:name", the kernels that have been imported from those packages or modules."""
    starts = tuple(package + end for package in packages for end in ".:")
    return [name for name in list(_compilers) if name.startswith(starts)]


def compile_kernel(name: str) -> None:
    _compilers[name]()


def work_clock() -> float:
    """Seconds, on a clock that stands while kernels are compiled or loaded."""
    return time.perf_counter() - _compiling_s


def _avoid_protected_cache(package: Path) -> None:
    """numba tries a folder with `tempfile`, which on Windows never gives up on a protected one."""
    if not numba.config.CACHE_DIR:
        trial = package / "__pycache__" / f"trial-{os.getpid()}"
        try:
            trial.mkdir(parents=True, exist_ok=True)
            trial.rmdir()
        except OSError:
            numba.config.CACHE_DIR = str(Path.home() / ".cache" / "driftlab" / "kernels")


def _kernel(function: Function, options: dict[str, Any]) -> Function:
    hints = [parameter.annotation for parameter in inspect.signature(function).parameters.values()]
    name = f"{function.__module__}:{function.__qualname__}"
    compiled: Any = None

    def build() -> Any:
        signatures = [tuple(map(_numba_type, hints))]
        try:
            # numba watches only the kernel's own file, but keys its cache by this name.
            used = "".join(_dependencies(cast(FunctionType, function), set()))
            function.__qualname__ = f"{name.partition(':')[2]}_{zlib.crc32(used.encode()):08x}"
            if sys.platform == "win32":
                _avoid_protected_cache(Path(function.__code__.co_filename).parent)
            return numba.njit(signatures, cache=True, **options)(function)
        except (RuntimeError, OSError):  # no folder for the cache can be written
            return numba.njit(signatures, **options)(function)

    def compile_once() -> None:
        global _compiling_s
        nonlocal compiled
        with _compiling:
            if compiled is None:
                began = work_clock()
                compiled = delegates[-1](name, build) if delegates else build()
                _compiling_s = time.perf_counter() - began

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if compiled is None:
            compile_once()
        try:
            return compiled(*arguments)
        except TypeError:
            return compiled(*(_conform(*pair) for pair in zip(hints, arguments, strict=True)))

    def call_from_kernel(*types: Any) -> Any:
        if "fastmath" in options:
            # The linker takes whichever copy of a symbol came first, and reordered sums differ
            # between copies. A private copy keeps results independent of the order of loading.
            return function
        compile_once()
        target = compiled
        return lambda *types: target(*types)

    numba.extending.overload(call, options, strict=False)(call_from_kernel)
    _compilable[call] = function
    _compilers[name] = compile_once
    return cast(Function, call)


def _dependencies(function: FunctionType, seen: set[FunctionType]) -> Iterator[str]:
    """The code and the constants that compiling `function` takes in, at any depth, as text."""
    seen.add(function)
    codes = [function.__code__]
    names: list[str] = []
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
        names += code.co_names
        yield f"{code.co_code!r}{[c for c in code.co_consts if not isinstance(c, CodeType)]}"
    scopes = [function.__globals__]
    scopes += [vars(m) for name in names if isinstance(m := scopes[0].get(name), ModuleType)]
    for name in names:
        yield name
        for value in (scope[name] for scope in scopes if name in scope):
            if isinstance(value, int | float | tuple | np.ndarray):
                yield repr(value.tolist() if isinstance(value, np.ndarray) else value)
            elif isinstance(value, FunctionType) and _compilable.get(value, function) not in seen:
                yield from _dependencies(_compilable[value], seen)


def _numba_type(hint: Any, *, is_field: bool = False) -> Any:
    if hint in _SCALARS:
        return _SCALARS[hint]
    if typing.get_origin(hint) is tuple:
        return numba.types.BaseTuple.from_types(list(map(_numba_type, typing.get_args(hint))))
    if typing.get_origin(hint) is Annotated:
        axes, *written = hint.__metadata__
        element = numba.from_dtype(_dtype(hint))
        # numba passes a writable array as a read-only one, but not from within a named tuple.
        return numba.types.Array(element, axes, "C", readonly=not (written or is_field))
    if hasattr(hint, "_fields"):
        fields = [_numba_type(field, is_field=True) for field in hint.__annotations__.values()]
        return numba.types.BaseTuple.from_types(fields, hint)
    raise TypeError(f"a kernel takes numbers, arrays with their axes, and tuples; not {hint}")


def _conform(hint: Any, value: Any) -> Any:
    """A copy of `value` as the signature has it."""
    if hint in _SCALARS:
        return hint(value)
    if typing.get_origin(hint) is tuple:
        return tuple(map(_conform, typing.get_args(hint), value))
    if hasattr(hint, "_fields"):
        return hint(*map(_conform, hint.__annotations__.values(), value))
    return value if "written" in hint.__metadata__ else np.array(value, _dtype(hint), order="C")


def _dtype(hint: Any) -> np.dtype[Any]:
    """Of Annotated[ndarray[shape, dtype[element]], ...]."""
    return np.dtype(typing.get_args(typing.get_args(hint.__origin__)[-1])[0])
