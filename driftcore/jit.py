"""Compiled inner loops.

A *kernel* is called from Python. Its annotations give its one signature, so it can be compiled
before any data has come, and no later call compiles it again. A *subroutine* is called by kernels
alone. The cache follows a kernel's own file and the `*kernels` files that it imports from, so a
kernel may use constants and subroutines of those only.
"""

import functools
import inspect
import re
import sys
import threading
import typing
import zlib
from collections.abc import Callable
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
Flags: TypeAlias = Annotated[Mask, 1]
Written: TypeAlias = Annotated[_Array, "written"]
"""An array that the kernel changes. It must be contiguous, and of exactly the stated type."""

_OPTIONS = {"nogil": True, "error_model": "numpy"}  # the threads of devices run on meanwhile
_SCALARS = {float: numba.float64, int: numba.int64, bool: numba.boolean}
_KERNEL_IMPORT = re.compile(r"^from ([\w.]*kernels) import", re.MULTILINE)
_compilers: dict[str, list[Callable[[], None]]] = {}
_compiling = threading.RLock()


def subroutine(function: Function) -> Function:
    return cast(Function, numba.njit(function, **_OPTIONS))


def kernel(function: Function) -> Function:
    """Compiled at its first call or by `compile_kernels`, and kept on disk."""
    return _kernel(function, _OPTIONS)


def fast_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they vectorize. NaN and infinity still work."""
    return _kernel(function, _OPTIONS | {"fastmath": {"reassoc", "contract", "arcp", "nsz"}})


def compile_kernels(*packages: str) -> None:
    """Every kernel that has been imported from those packages or modules."""
    for module, compilers in list(_compilers.items()):
        if any(f"{module}.".startswith(f"{package}.") for package in packages):
            for compile_one in compilers:
                compile_one()


def _kernel(function: Function, options: dict[str, Any]) -> Function:
    hints = [parameter.annotation for parameter in inspect.signature(function).parameters.values()]
    compiled: Any = None

    def compile_once() -> None:
        nonlocal compiled
        with _compiling:
            if compiled is None:
                signatures = [tuple(map(_numba_type, hints))]
                try:
                    # numba watches the kernel's own file alone, but files it under this name.
                    if borrowed := _borrowed_source(function.__module__):
                        function.__qualname__ += f"_{zlib.crc32(borrowed.encode()):08x}"
                    compiled = numba.njit(signatures, cache=True, **options)(function)
                except (RuntimeError, OSError):  # no folder for the cache can be written
                    compiled = numba.njit(signatures, **options)(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if compiled is None:
            compile_once()
        try:
            return compiled(*arguments)
        except TypeError:
            return compiled(*(_conform(*pair) for pair in zip(hints, arguments, strict=True)))

    # Other kernels of its file may call it too.
    numba.extending.overload(call, options, strict=False)(lambda *types: function)
    _compilers.setdefault(function.__module__, []).append(compile_once)
    return cast(Function, call)


@functools.cache
def _borrowed_source(module: str) -> str:
    """Of the kernel files that a module imports from, at any depth."""
    source = inspect.getsource(sys.modules[module])
    names = [name for name in _KERNEL_IMPORT.findall(source) if name in sys.modules]
    return "".join(inspect.getsource(sys.modules[name]) + _borrowed_source(name) for name in names)


def _numba_type(hint: Any, *, is_field: bool = False) -> Any:
    if hint in _SCALARS:
        return _SCALARS[hint]
    if typing.get_origin(hint) is Annotated:
        axes, *written = hint.__metadata__
        element = numba.from_dtype(_dtype(hint))
        # numba passes a writable array as a read-only one, but not from within a named tuple.
        return numba.types.Array(element, axes, "C", readonly=not (written or is_field))
    if hasattr(hint, "_fields"):
        fields = [_numba_type(field, is_field=True) for field in hint.__annotations__.values()]
        return numba.types.BaseTuple.from_types(fields, hint)
    raise TypeError(f"a kernel takes numbers, arrays with their axes, and named tuples; not {hint}")


def _conform(hint: Any, value: Any) -> Any:
    """A copy of `value` as the signature has it."""
    if hint in _SCALARS:
        return hint(value)
    if hasattr(hint, "_fields"):
        return hint(*map(_conform, hint.__annotations__.values(), value))
    return value if "written" in hint.__metadata__ else np.array(value, _dtype(hint), order="C")


def _dtype(hint: Any) -> np.dtype[Any]:
    """Of Annotated[ndarray[shape, dtype[element]], ...]."""
    return np.dtype(typing.get_args(typing.get_args(hint.__origin__)[-1])[0])
