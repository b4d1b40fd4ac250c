"""What a solver answers, and what it may spend."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from time import monotonic
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ecopt.arrays import Floats, Ints
from ecopt.audit.check import Check
from ecopt.case import TimeAxis
from ecopt.options import Settings
from ecopt.program.program import Program

PROVEN_GAP = 1e-7  # relative, and absolute for objectives under 1; the solvers' own tolerances are no finer
FEASIBLE = 1e-7
AT_LOWER, BASIC, AT_UPPER = 0, 1, 2

_OVERTIME_SECONDS = 2
_WORST_FIRST = ("infeasible", "unbounded", "failed", "time_limit", "unproven", "within_gap", "optimal")

Basis = tuple[NDArray[np.int8], NDArray[np.int8]]  # of the columns and of the rows


@dataclass(frozen=True, eq=False)
class Findings:
    """What a method reports about a whole solve, for the result."""

    objectives: Mapping[str, float] = field(default_factory=dict)  # other values of the minimised objective
    kpis: Mapping[str, float] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    checks: Mapping[str, Check] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Response:
    """The followers of one level, each solved alone at the leader's decision. Arrays are by follower."""

    regret: Floats
    least: Floats  # the optimal objective, less the terms that the follower cannot change
    size: float  # of the objective's terms, for a relative tolerance
    # In each column of the level's `span`, unless it was solved in windows:
    slope: Floats | None = None  # of the objective
    follower: Ints | None = None  # whose it is


@dataclass(frozen=True, eq=False)
class Solution:
    """A method's answer.

    `status` is "optimal", "within_gap", "time_limit", "infeasible", "unbounded" or "failed".
    """

    status: str
    values: Floats | None = None
    objective: float = math.nan
    bound: float = -math.inf
    duals: Floats | None = None  # the objective's slope in each row's bound, for an LP
    basis: Basis | None = None
    reductions: frozenset[str] = frozenset()
    windows: pd.DataFrame | None = None  # of a rolled run: each one's status, objective and gap
    rolled: Program | None = None  # the program that a rolled run solves, if nothing in it is cyclic
    explanation: tuple[str, ...] = ()  # why there is no solution, where the method knows
    notes: tuple[str, ...] = ()  # for the result's warnings
    shared: tuple[str, ...] = ()  # of one scenario: the variables that the others hold to the same values
    played: bool = False  # whether the values are what happened under plans, which may break shared limits
    responses: Mapping[Hashable, Response] = field(default_factory=dict)  # by the key of each level
    prices: tuple[xr.Dataset, ...] = ()  # by scenario: what structures make of the duals
    findings: Findings = Findings()

    @property
    def gap(self) -> float:
        if self.values is None:
            return math.nan
        return max(self.objective - self.bound, 0) / max(abs(self.objective), 1)

    def trimmed(self, program: Program) -> "Solution":
        """The solution without the entries of the columns and rows that were added to `program`."""
        values = None if self.values is None else self.values[: len(program.cost)]
        duals = None if self.duals is None else self.duals[: len(program.row_lower)]
        return replace(self, values=values, duals=duals, basis=None)

    def graded(self, settings: Settings, otherwise: str = "time_limit") -> "Solution":
        """The solution with the status that its gap earns."""
        status = "within_gap" if self.gap <= (settings.gap or 0) + PROVEN_GAP else otherwise
        return replace(self, status="optimal" if self.gap <= PROVEN_GAP else status)


@dataclass(frozen=True)
class Job:
    """The settings of one solve, and the clock that all its rounds share."""

    settings: Settings
    time: TimeAxis | None = None
    started: float = field(default_factory=monotonic)
    declined: dict[str, str] = field(default_factory=dict)  # each method's latest reason
    handed_on: dict[type, Any] = field(default_factory=dict)  # what a method has found out for later ones
    parts: int = 1  # the programs of its kind that are being solved, which share a method's cost of starting
    breaks_ties: bool = False  # a row then holds an earlier objective at its optimum, with next to no room

    def changed(self, **settings: Any) -> "Job":
        """The job with other settings, on the same clock."""
        return replace(self, settings=self.settings.changed(**settings))

    def quiet(self) -> "Job":
        return self.changed(progress=Settings.progress)

    def restarted(self) -> "Job":
        return replace(self, started=monotonic())

    def note(self, method: str, reason: str) -> None:
        """Say why a method gives no answer."""
        self.declined[method] = reason

    def uses(self, method: str) -> bool:
        if off := self.settings.plain or method in self.settings.without:
            self.note(method, "it is turned off")
        return not off

    @property
    def lacks_highs(self) -> str | None:
        """The reason to decline, for a method that needs HiGHS's duals, bases or starts."""
        return None if self.settings.solver == "highs" else "it needs HiGHS"

    @property
    def unproven(self) -> str:
        """The status of a schedule whose gap is still open."""
        return "time_limit" if self.seconds_left <= 0 else "failed"

    @property
    def seconds_left(self) -> float:
        if self.settings.stop():
            return 0.0
        return (self.settings.time_limit or math.inf) - (monotonic() - self.started)

    def overtime(self) -> "Job":
        """A little time past the limit, to make a schedule of what has been found."""
        seconds = max(_OVERTIME_SECONDS, (monotonic() - self.started) / 10)
        return self.changed(time_limit=None).changed(time_limit=seconds).restarted()

    def finishing(self) -> "Job":
        """The job for an LP that completes a schedule: the time that is left, or else overtime."""
        return self if self.seconds_left > _OVERTIME_SECONDS else self.overtime()

    @property
    def mip_gap(self) -> float:
        return max(self.settings.gap or 0, PROVEN_GAP / 2)


def worst_status(statuses: Iterable[str]) -> str:
    return min(statuses, key=_WORST_FIRST.index)
