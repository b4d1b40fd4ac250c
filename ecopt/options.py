"""How models are built and solved, apart from what they state."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from ecopt.errors import InputError, is_number, suggest

VOLTAGE_MODELS = ("squared", "linear", "ac-safe")
# The keys that the setting `parameters` can name, and the table of each.
CASE_PARAMETERS = {"buy": "tariff", "sell": "tariff", "load_kw": "members", "initial_soc": "batteries"}
# Those that [options] may hold.
SCENARIO_SETTINGS = (
    "voltage_model",
    "solver",
    "gap",
    "time_limit",
    "window_hours",
    "look_ahead_hours",
    "shadow_prices",
    "ties",
    "solver_options",
    "without",
)
# Those that belong to this process, and so are not sent to a worker.
LOCAL_SETTINGS = ("write", "progress", "workers", "scheduler", "stop", "solver_log")
# Those that bear on no answer, and so are not stored.
UNSTORED_SETTINGS = (*LOCAL_SETTINGS, "methods", "without", "parameters")


def _silent(message: str) -> None:
    """Drop a progress message."""


def _never() -> bool:
    return False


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
            given = getattr(self, name)
            object.__setattr__(
                self, name, tuple(given) if isinstance(given, list | tuple | set) else (given,)
            )
        for key in self.parameters:
            if key not in CASE_PARAMETERS:
                hint = suggest(key, CASE_PARAMETERS)
                raise InputError(f"parameters: '{key}' cannot be a parameter; {hint}")
        if self.voltage_model is not None and self.voltage_model not in VOLTAGE_MODELS:
            hint = suggest(self.voltage_model, VOLTAGE_MODELS)
            raise InputError(f"voltage_model: '{self.voltage_model}' is unknown; {hint}")
        if not isinstance(self.solver, str):
            raise InputError(f"solver: {self.solver!r} is not a solver's name")
        for name in ("plain", "shadow_prices", "ties"):
            if not isinstance(flag := getattr(self, name), bool):
                raise InputError(f"{name}: {flag!r} is neither true nor false")
        self._require("window_hours", lambda hours: hours > 0, "a positive number of hours")
        self._require("look_ahead_hours", lambda hours: hours >= 0, "a number of hours from 0 up")
        self._require("gap", lambda gap: 0 <= gap < 1, "a fraction from 0 to below 1")
        self._require("time_limit", lambda seconds: seconds > 0, "a positive number of seconds")
        self._require(
            "workers", lambda count: isinstance(count, int) and count > 0, "a whole number from 1 up"
        )
        options = {} if self.solver_options is None else self.solver_options
        if not (
            isinstance(options, Mapping)
            and all(isinstance(each, str | int | float) for each in options.values())
        ):
            raise InputError(
                f"solver_options: {options!r} is not a table of numbers, texts and flags by name"
            )
        if not all(isinstance(name, str) for name in (*options, *self.without)):
            raise InputError("solver_options and without go by names, which are texts")
        if not (self.solver_log is None or callable(self.solver_log)):
            raise InputError(f"solver_log: {self.solver_log!r} is not a function, such as print")
        if not callable(self.stop):
            raise InputError(f"stop: {self.stop!r} is not a function")
        if self.scheduler is not None and not (isinstance(self.scheduler, str) and self.scheduler):
            raise InputError(f"scheduler: {self.scheduler!r} is not an address such as tcp://host:8786")
        if self.workers is not None and self.scheduler is not None:
            raise InputError("give workers or scheduler, not both")

    @property
    def on_cluster(self) -> bool:
        return self.scheduler is not None or (self.workers or 1) > 1

    def _require(self, name: str, holds: Callable[[float], bool], wanted: str) -> None:
        value = getattr(self, name)
        if value is not None and not (is_number(value) and math.isfinite(value) and holds(value)):
            raise InputError(f"{name}: {value!r} is not {wanted}")

    def changed(self, **changes: Any) -> "Settings":
        known = [field.name for field in fields(self)]
        for name in changes:
            if name not in known:
                raise InputError(f"'{name}' is not a setting; {suggest(name, known)}")
        if changes.get("time_limit", 0) is None:  # work that must finish, such as proving what was found
            changes.setdefault("stop", _never)
        return replace(self, **changes)


@dataclass(frozen=True)
class WarmStarts:
    """Where the LPs of a sweep's earlier points ended, and the case of a study that is being solved."""

    kept: dict[Any, Any]
    case: str = ""
    active: bool = True


warm_starts: ContextVar[WarmStarts | None] = ContextVar("warm_starts", default=None)


@contextmanager
def holding(variable: ContextVar[Any], value: Any) -> Iterator[None]:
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
