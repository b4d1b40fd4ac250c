"""Loops that numba compiles on their first call, and keeps in its cache. Until then numba is not imported.

The cache of a kernel is renewed only when its own file changes, so what it calls must stand in that file.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SUBROUTINES: list[Callable[..., Any]] = []
_REGISTERING = Lock()  # or a thread could compile while another still registers its subroutines
# Sums may be reordered, so that they run on vector units. Infinities keep their meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz", "arcp"}}


def kernel(function: _Function) -> _Function:
    @wraps(function)
    def call(*arguments: Any) -> Any:
        with _REGISTERING:
            compiled = _compile(function)
        return compiled(*arguments)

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
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder that the cache could be written to
        compiled._cache = _tolerant_cache(function)
    return compiled


def _tolerant_cache(function: Callable[..., Any]) -> Any:
    """numba's cache, in which a damaged file or a full disk costs one compilation and raises nothing."""
    from numba.core.caching import FunctionCache

    class Cache(FunctionCache):  # type: ignore[misc]
        @contextmanager
        def _guard_against_spurious_io_errors(self) -> Iterator[None]:
            try:
                yield
            except Exception:  # a damaged pickle can raise any
                # An index that was saved without its code would point to an older version's.
                for file in Path(self.cache_path).glob(f"*.{function.__qualname__}-*.nb[ic]"):
                    with suppress(OSError):
                        file.unlink()

    return Cache(function)
