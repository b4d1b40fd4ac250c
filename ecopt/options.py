"""How models are built and solved, apart from what they state."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from ecopt.errors import InputError, is_number, require_known, suggest

VOLTAGE_MODELS = ("squared", "linear", "ac-safe")
# The keys that the setting `parameters` can name, and the table of each.
CASE_PARAMETERS = {"buy": "tariff", "sell": "tariff", "load_kw": "members", "initial_soc": "batteries"}
# The settings that belong to this process, and so are not sent to a worker.
LOCAL_SETTINGS = ("write", "progress", "workers", "scheduler", "stop", "solver_log")
# Those that bear on no answer, and so are not stored.
UNSTORED_SETTINGS = (*LOCAL_SETTINGS, "methods", "without", "parameters")


def _silent(message: str) -> None:
    """Drop a progress message."""


def _never() -> bool:
    return False


def _number(holds: Callable[[float], bool]) -> Callable[[Any], bool]:
    return lambda value: value is None or (is_number(value) and math.isfinite(value) and holds(value))


def _is_flat(table: Any) -> bool:
    return isinstance(table, Mapping) and all(isinstance(each, str | int | float) for each in table.values())


_FLAG = (lambda flag: isinstance(flag, bool), "neither true nor false")
# The check of each setting that is not at its default, and the end of its refusal.
_CHECKS: dict[str, tuple[Callable[[Any], Any], str]] = {
    **dict.fromkeys(("plain", "shadow_prices", "ties"), _FLAG),
    "solver": (lambda name: isinstance(name, str), "not a solver's name"),
    "window_hours": (_number(lambda hours: hours > 0), "not a positive number of hours"),
    "look_ahead_hours": (_number(lambda hours: hours >= 0), "not a number of hours from 0 up"),
    "gap": (_number(lambda gap: 0 <= gap < 1), "not a fraction from 0 to below 1"),
    "time_limit": (_number(lambda seconds: seconds > 0), "not a positive number of seconds"),
    "workers": (_number(lambda count: isinstance(count, int) and count > 0), "not a whole number from 1 up"),
    "solver_options": (_is_flat, "not a table of numbers, texts and flags by name"),
    "solver_log": (callable, "not a function, such as print"),
    "stop": (callable, "not a function"),
    "scheduler": (lambda url: isinstance(url, str) and url, "not an address such as tcp://host:8786"),
}


@dataclass(frozen=True)
class Settings:
    """How models are built and solved. "Settings" in docs/solving.md describes each."""

    plain: bool = False
    voltage_model: str | None = None
    solver: str = "highs"
    gap: float | None = None
    time_limit: float | None = None
    window_hours: float | None = None
    look_ahead_hours: float = 0
    shadow_prices: bool = False
    ties: bool = False
    write: str | Path | None = None
    progress: Callable[[str], None] = _silent
    workers: int | None = None
    scheduler: str | None = None
    stop: Callable[[], bool] = _never  # once true, the time limit has come
    methods: tuple[Any, ...] = ()  # a user's own, which the solve chain tries first
    without: tuple[str, ...] = ()  # the names of methods that are turned off
    solver_options: Mapping[str, Any] | None = None
    solver_log: Callable[[str], None] | None = None
    parameters: tuple[str, ...] = ()  # keys of the case that blocks take as parameters

    def __post_init__(self) -> None:
        for name in ("methods", "without", "parameters"):
            several = isinstance(given := getattr(self, name), list | tuple | set)
            object.__setattr__(self, name, tuple(given) if several else (given,))
        for key in self.parameters:
            if key not in CASE_PARAMETERS:
                hint = suggest(key, CASE_PARAMETERS)
                raise InputError(f"parameters: '{key}' cannot be a parameter; {hint}")
        if self.voltage_model is not None:
            require_known([self.voltage_model], VOLTAGE_MODELS, "voltage_model:")
        for name, (holds, fault) in _CHECKS.items():
            if (value := getattr(self, name)) is not getattr(Settings, name) and not holds(value):
                raise InputError(f"{name}: {value!r} is {fault}")
        if not all(isinstance(name, str) for name in (*(self.solver_options or ()), *self.without)):
            raise InputError("solver_options and without go by names, which are texts")
        if self.workers is not None and self.scheduler is not None:
            raise InputError("give workers or scheduler, not both")

    @property
    def on_cluster(self) -> bool:
        return self.scheduler is not None or (self.workers or 1) > 1

    def changed(self, **changes: Any) -> "Settings":
        known = [field.name for field in fields(self)]
        for name in changes:
            if name not in known:
                raise InputError(f"'{name}' is not a setting; {suggest(name, known)}")
        if changes.get("time_limit", 0) is None:  # work that must finish, such as proving what was found
            changes.setdefault("stop", _never)
        return replace(self, **changes)


# The settings that a scenario's [options] may hold.
SCENARIO_SETTINGS = tuple(
    each.name
    for each in fields(Settings)
    if each.name not in (*LOCAL_SETTINGS, "plain", "methods", "parameters")
)


@dataclass(frozen=True)
class WarmStarts:
    """Where the LPs of a sweep's earlier points ended, and the case of a study that is being solved."""

    kept: dict[Any, Any]
    case: str = ""
    active: bool = True


warm_starts: ContextVar[WarmStarts | None] = ContextVar("warm_starts", default=None)


@contextmanager
def holding(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    """Give a context variable this value inside the block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


_current: ContextVar[Settings | None] = ContextVar("settings", default=None)


def current_settings() -> Settings:
    return _current.get() or Settings()


@contextmanager
def settings(**changes: Any) -> Iterator[None]:
    """Settings for every model made inside, so that a formulation need not pass them on."""
    with holding(_current, current_settings().changed(**changes)):
        yield
