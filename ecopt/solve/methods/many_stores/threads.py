"""Threads for the kernels, which release the interpreter's lock while they run."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from threadpoolctl import threadpool_limits

_Part = TypeVar("_Part")
_Found = TypeVar("_Found")

_MOST = 8  # each keeps its own sum over the shared rows


@dataclass(frozen=True)
class Threads:
    count: int
    pool: ThreadPoolExecutor

    def each(self, function: Callable[[_Part], _Found], parts: Iterable[_Part]) -> list[_Found]:
        """The calling thread takes the first part."""
        first, *others = parts
        started = [self.pool.submit(function, part) for part in others]
        return [function(first), *(each.result() for each in started)]

    def slices(self, length: int) -> list[slice]:
        return [slice(length * k // self.count, length * (k + 1) // self.count) for k in range(self.count)]


@contextmanager
def borrowed_threads() -> Iterator[Threads]:
    """As many threads as BLAS may use. It keeps one, as its idle threads spin and would slow the kernels."""
    with threadpool_limits(1, "blas") as limits:
        count = min(limits.get_original_num_threads()["blas"] or os.cpu_count() or 1, _MOST)
        with ThreadPoolExecutor(count) as pool:
            yield Threads(count, pool)
