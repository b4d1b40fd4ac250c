"""A formulation solved on one case, with as little work as a law needs.

A law says of a trial that it is tested (True), that it has no bearing (False), or it raises `Broken`.
"""

import json
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ecopt.api import Model
from ecopt.arrays import Floats
from ecopt.audit.check import Check
from ecopt.audit.registry import audit, is_audited
from ecopt.audit.schedule import Schedule
from ecopt.case import Case
from ecopt.errors import ModelError
from ecopt.model.assemble import program_of
from ecopt.options import current_settings, settings
from ecopt.problem.labelling import Labelling
from ecopt.problem.reading import Reader
from ecopt.program.program import Program
from ecopt.results.result import Result
from ecopt.solve.chain import solve
from ecopt.solve.solution import Job, Solution
from ecopt.testing.mutants import Fault, LedgerMutant
from ecopt.testing.strategies import Tables

Formulation = Callable[[Case], Model | Result]
TOLERANCE = 1e-5  # between two optima: relative, and absolute below 1


class Bench:
    """Builds each case once, whatever is done to its program afterwards.

    A feeder is built with the linear model, as the exact one changes its rows while it is solved.
    """

    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        self.linearises = False
        self._built: dict[tuple[str, bool, Any], tuple[Case, Model | Result, Program | None]] = {}

    def built(
        self, tables: Tables, plain: bool = False, fault: LedgerMutant | None = None
    ) -> tuple[Case, Model | Result, Program | None]:
        if (key := (json.dumps(tables, default=str), plain, fault)) not in self._built:
            changes = ({"plain": True} if plain else {}) | (
                {"voltage_model": "squared"} if self.linearises else {}
            )
            with settings(**changes), nullcontext() if fault is None else fault.planted():
                made = self.formulation(case := Case(**tables))
            if not isinstance(made, Model | Result):
                raise ModelError(f"the formulation returned {type(made).__name__}, not a Model or a Result")
            is_exact = isinstance(made, Model) and made.settings.voltage_model == "ac-safe"
            if is_exact and not self.linearises and current_settings().voltage_model is None:
                self.linearises = True
                return self.built(tables, plain, fault)
            self._built[key] = case, made, program_of(made) if isinstance(made, Model) else None
        return self._built[key]


class Trial:
    """A formulation on one case. A `fault` is in this case, and in every variant of it."""

    def __init__(self, bench: Bench, tables: Tables, fault: Fault | None = None, plain: bool = False) -> None:
        self.tables, self.bench, self.fault = tables, bench, fault
        self.case, self._made, program = bench.built(
            tables, plain, fault if isinstance(fault, LedgerMutant) else None
        )
        if not (fault is None or program is None or isinstance(fault, LedgerMutant)):
            program = fault(program)
        self.model, self.program = self._made if isinstance(self._made, Model) else None, program

    def variant(self, tables: Tables, plain: bool = False) -> "Trial":
        return Trial(self.bench, tables, self.fault, plain)

    @property
    def built(self) -> tuple[Model, Program]:
        """Of a formulation that is known to return a model."""
        assert self.model is not None
        assert self.program is not None
        return self.model, self.program

    @property
    def has_levels(self) -> bool:
        if self.model is None:
            return self.solved and "levels" in self.schedule.inputs
        return bool(self.model.levels) or self.built[1].hessian is not None

    @property
    def is_one_program(self) -> bool:
        """Whether the answer is that of its program, solved once."""
        if self.model is None or self.has_levels:
            return False
        return self.model.settings.window_hours is None and self.model.settings.voltage_model != "ac-safe"

    @property
    def audited_blocks(self) -> set[str]:
        """Those that record a name with an audit, and those that they call."""
        stated = self.built[0].stated
        recording = {
            block
            for name, block in stated.recorded_by.items()
            if is_audited(name.removeprefix(f"{stated.declared.get(name, ('',))[0]}_"))
        }
        return {block for block, callers in stated.callers.items() if callers & recording}

    def block_of(self, name: str) -> str:
        """The block that has made an entry of a ledger."""
        return self.built[0].stated.declared.get(name, ("", ""))[1]

    @property
    def sense(self) -> int:
        return 1 if self.model is None else self.model.stated.sense

    @property
    def status(self) -> str:
        return self._answer.status

    @property
    def solved(self) -> bool:
        return self.status == "optimal"

    @property
    def cost(self) -> float:
        """The objective as one to minimise, and infinite where there is no schedule."""
        if not self.solved:
            return np.inf
        return self._answer.objective * (self.sense if isinstance(self._answer, Result) else 1)

    @property
    def outcome(self) -> str:
        return f"{self.sense * self.cost + 0.0:.7g}" if self.solved else self.status

    @property
    def reasons(self) -> tuple[str, ...]:
        return self._answer.explanation

    @property
    def values(self) -> Floats:
        assert isinstance(self._answer, Solution)
        assert self._answer.values is not None
        return self._answer.values

    @cached_property
    def schedule(self) -> Schedule:
        if isinstance(answer := self._answer, Result):
            return answer.required_schedule
        return Reader(self.built[0]).schedule(self.built[1], answer)

    @cached_property
    def checks(self) -> dict[str, Check]:
        if isinstance(self._answer, Result):
            return self._answer.checks
        return audit(self.schedule) if self.solved else {}

    def schedule_at(self, values: Floats) -> Schedule:
        return Labelling(self.built[0]).schedule(self.built[1], values)

    def solution_of(self, program: Program) -> Solution:
        """Of another program over the same columns, for its first goal alone."""
        return solve(replace(program, tie_breaks=()), self.job)

    @property
    def job(self) -> Job:
        return Job(self.built[0].settings, self.case.time)

    @cached_property
    def _answer(self) -> Solution | Result:
        if isinstance(self._made, Result):
            return self._made
        assert self.program is not None
        if self.is_one_program:
            return solve(self.program, self.job)
        if self.has_levels:
            read = partial(Reader(self._made).result, self.program)
            return replace(self._made.compile(), program=self.program, read=read, read_data=None).solve()
        return self._made.solve()


class Broken(Exception):
    """The message says what was found."""


def below(cost: float, other: float) -> bool:
    """Whether a cost is clearly the lower one."""
    return bool(np.isfinite(cost) and other - cost > TOLERANCE * max(abs(cost), 1))


def differ(cost: float, other: float) -> bool:
    return below(cost, other) or below(other, cost)


def failures(checks: Mapping[str, Check]) -> str:
    return "; ".join(
        f"the check '{name}' is off by {check.worst:.4g}" + f" in {check.where}" * bool(check.where)
        for name, check in checks.items()
        if not check.ok
    )
