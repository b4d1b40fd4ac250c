"""A quick refusal of what cannot fit, in place of a long wait for the system to end the process."""

import math
import os
from contextlib import suppress
from pathlib import Path

from ecopt.errors import InputError

SMALLER = "use fewer or longer steps, or fewer members and devices"
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_THERE = 500e6  # bytes, below which the system is not asked


def require_room_to_solve(steps: int, members: int, devices: int) -> None:
    what = f"{steps:,} steps of {members:,} members and {devices:,} devices"
    require_memory(steps * (900 + 16 * members + 200 * devices), what)


def require_memory(least_bytes: float, what: str) -> None:
    """Refuse what cannot fit. `least_bytes` must be a low estimate, so that all that would run does."""
    if least_bytes > _ALWAYS_THERE and least_bytes > (most := memory_limit()):
        needed = f"at least {least_bytes / 1e9:.1f} GB of memory"
        raise InputError(f"{what} need {needed}, and there are {most / 1e9:.1f}; {SMALLER}")


def memory_limit() -> float:
    """The least of the bytes that the machine, the container and the process allow, as far as known."""
    limits = [math.inf]
    with suppress(AttributeError, ImportError, OSError, ValueError):  # Windows has neither
        import resource

        limits += [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
        limits += [resource.getrlimit(resource.RLIMIT_AS)[0]]
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits += [int(Path(name).read_text("ascii"))]
    return min(each for each in limits if each > 0)
