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
Built = tuple[Case, Model | Result, Program | None]
TOLERANCE = 1e-5  # between two optima: relative, and absolute below 1


class Bench:
    """Builds each case once, whatever is done to its program afterwards.

    A feeder is built with the linear model, as the exact one changes its rows while it is solved.
    """

    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        self.linearises = False
        self._built: dict[tuple[str, bool, Any], Built] = {}

    def built(self, tables: Tables, plain: bool = False, fault: LedgerMutant | None = None) -> Built:
        if (key := (json.dumps(tables, default=str), plain, fault)) not in self._built:
            changes: dict[str, Any] = {"plain": True} if plain else {}
            if self.linearises:
                changes["voltage_model"] = "squared"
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
    """A formulation on one case. A `fault` is in this case, and in every variant of it.

    It has a `model` and a `program` only if `has_model`, and otherwise the formulation returned a Result.
    """

    def __init__(self, bench: Bench, tables: Tables, fault: Fault | None = None, plain: bool = False) -> None:
        self.tables, self.bench, self.fault = tables, bench, fault
        in_ledger = fault if isinstance(fault, LedgerMutant) else None
        self.case, made, program = bench.built(tables, plain, in_ledger)
        self.has_model = isinstance(made, Model)
        if isinstance(made, Result):
            self.answer = made
        elif program is not None:
            self.model = made
            self.program = program if isinstance(fault, LedgerMutant | None) else fault(program)

    def variant(self, tables: Tables, plain: bool = False) -> "Trial":
        return Trial(self.bench, tables, self.fault, plain)

    @property
    def has_levels(self) -> bool:
        if self.has_model:
            return bool(self.model.levels) or self.program.hessian is not None
        return self.solved and "levels" in self.schedule.inputs

    @property
    def is_one_program(self) -> bool:
        """Whether the answer is that of its program, solved once."""
        if not self.has_model or self.has_levels:
            return False
        return self.model.settings.window_hours is None and self.model.settings.voltage_model != "ac-safe"

    @property
    def audited_blocks(self) -> set[str]:
        """The blocks that record a name with an audit, and those that they call."""
        stated = self.model.stated
        recording = {
            block
            for name, block in stated.recorded_by.items()
            if is_audited(name.removeprefix(f"{stated.declared.get(name, ('',))[0]}_"))
        }
        return {block for block, callers in stated.callers.items() if callers & recording}

    @property
    def sense(self) -> int:
        return self.model.stated.sense if self.has_model else 1

    @property
    def solved(self) -> bool:
        return self.answer.status == "optimal"

    @property
    def cost(self) -> float:
        """The objective as one to minimise, and infinite where there is no schedule."""
        if not self.solved:
            return np.inf
        return self.answer.objective * (self.sense if isinstance(self.answer, Result) else 1)

    @property
    def outcome(self) -> str:
        return f"{self.sense * self.cost + 0.0:.7g}" if self.solved else self.answer.status

    @property
    def values(self) -> Floats:
        assert isinstance(self.answer, Solution)
        assert self.answer.values is not None
        return self.answer.values

    @cached_property
    def schedule(self) -> Schedule:
        if isinstance(answer := self.answer, Result):
            return answer.required_schedule
        return Reader(self.model).schedule(self.program, answer)

    @cached_property
    def checks(self) -> dict[str, Check]:
        if isinstance(self.answer, Result):
            return self.answer.checks
        return audit(self.schedule) if self.solved else {}

    def schedule_at(self, values: Floats) -> Schedule:
        return Labelling(self.model).schedule(self.program, values)

    def failures_at(self, values: Floats) -> str:
        """What the audits find wrong with the schedule of these values."""
        return failures(audit(self.schedule_at(values)))

    def solution_of(self, program: Program) -> Solution:
        """The solution of another program over the same columns, for its first goal alone."""
        return solve(replace(program, tie_breaks=()), self.job)

    @property
    def job(self) -> Job:
        return Job(self.model.settings, self.case.time)

    @cached_property
    def answer(self) -> Solution | Result:
        if self.is_one_program:
            return solve(self.program, self.job)
        if self.has_levels:
            read = partial(Reader(self.model).result, self.program)
            return replace(self.model.compile(), program=self.program, read=read, read_data=None).solve()
        return self.model.solve()


class Broken(Exception):
    """A law does not hold. The message says what was found."""


def below(cost: float, other: float) -> bool:
    """Whether a cost is clearly the lower one."""
    return bool(np.isfinite(cost) and other - cost > TOLERANCE * max(abs(cost), 1))


def differ(cost: float, other: float) -> bool:
    return below(cost, other) or below(other, cost)


def failures(checks: Mapping[str, Check]) -> str:
    return "; ".join(
        f"the check '{name}' is off by {check.worst:.4g}" + (f" in {check.where}" if check.where else "")
        for name, check in checks.items()
        if not check.ok
    )
