"""The law against rows that are too tight, which no audit of a schedule can see."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ecopt.audit.registry import findings_of, is_audited
from ecopt.case.series import Floats
from ecopt.model.affine import widened
from ecopt.model.core import ModelCore
from ecopt.model.program import Program
from ecopt.solve.solution import Solution
from ecopt.testing.mutants import without_rows
from ecopt.testing.trial import Trial
from ecopt.testing.verdict import TOLERANCE, Broken, below

_SHARES = (0.1, 0.005)
_SINGLE_ROWS = 6
_EXACT = 1e-9  # the audits' own tolerance can be worth money


def no_needless_rows(trial: Trial) -> bool:
    """In a block with an audit, rows forbid only what an audit forbids."""
    if not trial.is_one_program or trial.model is None or trial.program is None:
        return False
    audited = {block for name, block in trial.model.stated.recorded_by.items() if is_audited(name)}
    audited = {block for block, callers in trial.model.stated.callers.items() if callers & audited}
    traits = {name: family.traits for name, family in trial.program.rows.items()}
    names = [name for name, each in traits.items() if each.block in audited and not each.cautious]
    names = [name for name in names if trial.fault is None or name == trial.fault.constraint]
    for program in _with_goals(trial.model, trial.program) if names else ():
        best, own = trial.solution_of(program), program is trial.program
        least = np.inf if best.values is None else best.objective
        for name, values in ((n, v) for n in names for v in _better_without(trial, program, best, n)):
            if np.isinf(unpaid := _unpaid(trial, program, values)):
                continue
            cost = (
                float(program.cost @ values)
                + program.offset
                + unpaid * (own and trial.model.stated.goal is None)
            )
            if below(cost, least):
                gain = (
                    f"reaches {trial.sense * cost:.7g}, not {trial.outcome}"
                    if own
                    else "draws power that the model forbids"
                )
                raise Broken(
                    f"without '{name}', a schedule that the audits allow {gain}. "
                    "These rows are too tight, or no audit covers them"
                )
    return bool(names)


def _with_goals(m: ModelCore, program: Program) -> Iterator[Program]:
    """Its own, and random prices on each device's power, which no auxiliary variable enters."""
    yield program
    rng, cost = np.random.default_rng(0), np.zeros(len(program.cost))
    for entry in m.power.entries.values():
        if (terms := entry.active.terms) is not None:
            cost += rng.normal(size=terms.shape[0]) @ widened(terms, len(cost))
    if cost.any():
        yield from (replace(program, cost=sign * cost, offset=0.0) for sign in (1, -1))


def _better_without(trial: Trial, program: Program, best: Solution, name: str) -> Iterator[Floats]:
    """Rows that are a little too tight show only near the optimum: part of the way, or one row at a time."""
    least = np.inf if best.values is None else best.objective
    found = trial.solution_of(without_rows(program, name))
    if found.values is None or not below(found.objective, least):
        return
    yield found.values
    if best.values is not None:
        yield from (share * found.values + (1 - share) * best.values for share in _SHARES)
    missed = program.violation(found.values)[program.rows[name].positions]
    for entry in np.flatnonzero(missed > TOLERANCE)[:_SINGLE_ROWS] if program.integer.any() else ():
        one = trial.solution_of(without_rows(program, name, [entry]))
        if one.values is not None and below(one.objective, least):
            yield one.values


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
