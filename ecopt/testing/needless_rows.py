"""The law against rows and bounds that are too tight, which no audit of a schedule can see."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats
from ecopt.audit.registry import findings_of
from ecopt.model.core import ModelCore
from ecopt.program.program import Program
from ecopt.program.rows import widened
from ecopt.solve.solution import Solution
from ecopt.testing.equivalence import escapes
from ecopt.testing.mutants import BoundMutant, Mutant, bound_mutants, widened_bound, without_rows
from ecopt.testing.trial import TOLERANCE, Broken, Trial, below

_SHARES = (0.1, 0.005)
_SINGLE_ROWS = 6
_BEYOND, _FAR = 0.05, 3  # as shares of a bound
_EXACT = 1e-9  # the audits' own tolerance can be worth money


def no_needless_rows(trial: Trial) -> bool:
    """In a block with an audit, rows and bounds forbid only what an audit forbids."""
    if not trial.is_one_program:
        return False
    rows, bounds = _audited_limits(trial)
    undecided = list(bounds)
    for program in _with_goals(trial.model, trial.program) if rows or bounds else ():
        best = trial.solution_of(program)
        for name in rows:
            if gain := _gain(trial, program, best, _better_without(trial, program, best, name)):
                raise Broken(
                    f"without '{name}', a schedule that the audits allow {gain}. "
                    "These rows are too tight, or no audit covers them"
                )
        for name, side in list(undecided):
            if (better := _better(trial, widened_bound(program, name, side, _BEYOND), best)) is None:
                continue
            undecided.remove((name, side))  # one such schedule tells, and audits are dear
            if (gain := _gain(trial, program, best, [better])) and _is_checked(trial, name, side):
                raise Broken(
                    f"beyond the {side} bound of '{name}', a schedule that the audits allow {gain}. "
                    "This bound is too tight"
                )
    return bool(rows or bounds)


def _audited_limits(trial: Trial) -> tuple[list[str], list[tuple[str, str]]]:
    """The audited constraints and (variable, side) pairs. Under a fault, only the one that it changes."""
    program, audited, fault = trial.program, trial.audited_blocks, trial.fault
    rows = [
        name
        for name, family in program.rows.items()
        if family.traits.block in audited and not (family.traits.cautious or family.traits.auxiliary)
        if fault is None or (isinstance(fault, Mutant) and name == fault.constraint)
    ]
    bounds = [
        (name, mutant.side)
        for name, family in program.columns.items()
        if family.traits.block in audited and name not in trial.model.stated.parameters.handles
        for mutant in bound_mutants(program, name)
        if mutant.kind == "halve"
        if fault is None or (isinstance(fault, BoundMutant) and mutant == replace(fault, kind="halve"))
    ]
    return rows, bounds


def _gain(trial: Trial, program: Program, best: Solution, schedules: Iterable[Floats]) -> str:
    """What the first of these schedules that the audits allow does better than the best one, if any."""
    least, own = np.inf if best.values is None else best.objective, program is trial.program
    for values in schedules:
        if np.isinf(unpaid := _unpaid(trial, program, values)):
            continue
        cost = float(program.cost @ values) + program.offset + unpaid * (own and not trial.model.has_goal)
        if below(cost, least):
            reaches = f"reaches {trial.sense * cost:.7g}, not {trial.outcome}"
            return reaches if own else "draws power that the model forbids"
    return ""


def _better(trial: Trial, looser: Program, best: Solution) -> Floats | None:
    found = trial.solution_of(looser)
    return found.values if below(found.objective, np.inf if best.values is None else best.objective) else None


def _is_checked(trial: Trial, name: str, side: str) -> bool:
    """Whether an audit checks a bound, and so fails a schedule far beyond it. A user's need not."""
    program = trial.program
    if program.columns[name].traits.block in trial.model.stated.shipped:
        return True
    far = escapes(widened_bound(program, name, side, _FAR), program, BoundMutant("loosen", name, side))
    return any(values is not None and trial.failures_at(values) for values in far)


def _with_goals(m: ModelCore, program: Program) -> Iterator[Program]:
    """The program with its own goal, and with random prices on each device's power, either way."""
    yield program
    rng, cost = np.random.default_rng(0), np.zeros(len(program.cost))
    for entry in m.power.entries.values():
        if (terms := entry.active.terms) is not None:
            cost += rng.normal(size=terms.shape[0]) @ widened(terms, len(cost))
    if cost.any():
        yield from (replace(program, cost=sign * cost, offset=0.0) for sign in (1, -1))


def _better_without(trial: Trial, program: Program, best: Solution, name: str) -> Iterator[Floats]:
    """Better schedules that break a family: in full, and then nearer the optimum, where small faults show."""
    if (found := _better(trial, without_rows(program, name), best)) is None:
        return
    yield found
    if best.values is not None:
        yield from (share * found + (1 - share) * best.values for share in _SHARES)
    missed = program.violation(found)[program.rows[name].positions]
    for entry in np.flatnonzero(missed > TOLERANCE)[:_SINGLE_ROWS] if program.integer.any() else ():
        if (one := _better(trial, without_rows(program, name, [entry]), best)) is not None:
            yield one


def _unpaid(trial: Trial, program: Program, values: Floats) -> float:
    """The money that the audits miss, and infinite if they find anything else."""
    unpaid, whole = 0.0, values[program.integer]
    if not np.allclose(whole, whole.round(), rtol=0, atol=1e-6):
        return np.inf
    for finding in findings_of(trial.schedule_at(values)):
        errors = np.nan_to_num(finding.error.values, nan=np.inf, posinf=np.inf).clip(min=0)
        if finding.check in ("cost", "wear"):
            unpaid += errors.sum()
        elif errors.max(initial=0) > _EXACT * max(finding.size, 1):
            return np.inf
    return unpaid
