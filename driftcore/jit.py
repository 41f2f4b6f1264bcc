"""The decorator for compiled inner loops."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, and keep the machine code on disk.

    The cache follows the kernel's own file alone, so a kernel calls only kernels of that file.
    """
    try:
        compiled = numba.njit(function, cache=True, error_model="numpy")
    except RuntimeError:  # neither the package nor the user's cache folder can be written
        compiled = numba.njit(function, error_model="numpy")
    return cast(Function, compiled)
