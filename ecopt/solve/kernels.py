"""Loops that numba compiles on their first call, and keeps in its cache. Until then numba is not imported.

The cache of a kernel is renewed only when its own file changes, so what it calls must stand in that file.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SUBROUTINES: list[Callable[..., Any]] = []
# Sums may be reordered, so that they run on vector units. Infinities keep their meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz", "arcp"}}


def kernel(function: _Function) -> _Function:
    @wraps(function)
    def call(*arguments: Any) -> Any:
        return _compile(function)(*arguments)

    return cast(_Function, call)


def subroutine(function: _Function) -> _Function:
    """Let kernels call this function. It must not make or return an array."""
    _SUBROUTINES.append(function)
    return function


@cache
def _compile(function: Callable[..., Any]) -> Any:
    import numba
    from numba.extending import register_jitable

    while _SUBROUTINES:
        # Counting references to their arrays would take longer than most subroutines do.
        register_jitable(_nrt=False, **_OPTIONS)(_SUBROUTINES.pop())
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder that the cache could be written to
        return numba.njit(**_OPTIONS)(function)
