"""Laws on the schedules that a model allows, and on the one that it picks."""

from contextlib import nullcontext
from dataclasses import replace
from typing import cast

import numpy as np

from ecopt.api import Model
from ecopt.options import Settings
from ecopt.program.cones import Cones
from ecopt.program.program import Program
from ecopt.report.diagnosis import big_ms
from ecopt.solve.backends.solver import run_solver
from ecopt.solve.solution import FEASIBLE, Job
from ecopt.testing import variants
from ecopt.testing.mutants import LedgerMutant
from ecopt.testing.trial import TOLERANCE, Broken, Trial, below, differ, failures

_PROBES = 4
_BALANCES = {"energy_balance": "energy", "cost": "money", "bills": "money", "regret": "duality"}


def solves(trial: Trial) -> bool:
    """A case has a proven optimum. One that is drawn from a strategy may also be infeasible."""
    if (status := trial.answer.status) not in ("optimal", "infeasible"):
        found = [f"the status is '{status}'", *trial.answer.explanation, failures(trial.checks)]
        raise Broken("; ".join(filter(None, found)))
    return True


def energy_balance(trial: Trial) -> bool:
    """Energy balances at the meter, at each bus and in each store."""
    return _passes(trial, "energy")


def money_balance(trial: Trial) -> bool:
    """Each cost is what is due, and together they are the objective."""
    return _passes(trial, "money")


def audits(trial: Trial) -> bool:
    """The best schedule passes every other audit, yours too."""
    return _passes(trial, None)


def no_energy_from_nothing(trial: Trial) -> bool:
    """With no load, no PV and empty stores, nothing delivers energy but an entry declared as "generation"."""
    if not trial.is_one_program:
        return False
    empty = trial.variant(variants.without_sources(trial.tables))
    if not empty.has_model or not len(empty.model.power):
        return False
    width = len(empty.program.cost)
    entries = empty.model.power.entries.items()
    sources = {name for name, each in entries if each.role in ("generation", "curtailment")}
    sources -= {name for name, (_, block) in empty.model.stated.declared.items() if block == "prosumers"}
    cost, offset = np.zeros(width), 0.0
    for power in (entry.active for name, entry in entries if entry.billed and name not in sources):
        weight = np.broadcast_to(trial.case.time.weight.values, power.constant.shape)
        cost += weight.ravel() @ power.matrix(width)
        offset += np.nansum(weight * power.constant)
    found = empty.solution_of(replace(empty.program, cost=cost, offset=offset))
    if below(kwh := found.objective * trial.case.time.step_hours, 0):
        raise Broken(f"with no load, no PV and empty stores, a schedule delivers {-kwh:.4g} kWh")
    return found.values is not None


def primal_equals_dual(trial: Trial) -> bool:
    """The dual of the whole LP, with the integers as found, proves the optimum; no follower has regret."""
    if not trial.is_one_program:
        return _passes(trial, "duality")
    if not trial.solved or trial.program.find(Cones):
        return False
    values = trial.values
    lp = trial.program.fixed(trial.program.integer, values.round()).relaxed()
    first, second = lp.exclusive
    lp.upper[np.where(values[first] < values[second], first, second)] = 0
    if (duals := run_solver(lp, Job(Settings(plain=True))).duals) is None:
        raise Broken(f"the optimum is {trial.outcome}, but no schedule has its integers rounded")
    slopes = np.r_[duals, lp.reduced_cost(duals)]
    bounds = np.where(slopes > 0, np.r_[lp.row_lower, lp.lower], np.r_[lp.row_upper, lp.upper])
    acting = np.isfinite(bounds) | (np.abs(slopes) > 10 * FEASIBLE)
    if differ(dual := float(slopes[acting] @ bounds[acting] + lp.offset), trial.cost):
        raise Broken(f"the optimum is {trial.outcome}, but the dual objective {trial.sense * dual:.7g}")
    return True


def any_schedule(trial: Trial) -> bool:
    """Every schedule that the model allows passes the audits. Random goals look for one that does not."""
    if not (trial.is_one_program and trial.solved):
        return False
    for seed in range(_PROBES):
        found = trial.solution_of(replace(trial.program, cost=_random_goal(trial.program, seed)))
        if found.values is not None and (failed := trial.failures_at(found.values)):
            raise Broken(f"the model allows a schedule in which {failed}")
    return True


def exact_feeder(trial: Trial) -> bool:
    """With the exact branch flow, which the other laws replace by the linear one, all audits pass too."""
    fault = trial.fault
    if not trial.bench.linearises or trial.case.feeder is None or not isinstance(fault, LedgerMutant | None):
        return False
    with nullcontext() if fault is None else fault.planted():
        result = cast(Model, trial.bench.formulation(trial.case)).solve()
    if result.status != "infeasible" and not result.ok:
        raise Broken(f"the status is '{result.status}'; {failures(result.checks)}".strip("; "))
    return result.ok


def big_m(trial: Trial) -> bool:
    """No big-M is so large that a binary within the solver's tolerance of 0 lets something through."""
    if not (trial.has_model and trial.program.integer.any()):
        return False
    for each in big_ms(trial.program):
        if each.leak > 100 * TOLERANCE * max(each.needed, 1):
            raise Broken(str(each))
    return True


def _passes(trial: Trial, kind: str | None) -> bool:
    checks = {name: check for name, check in trial.checks.items() if _BALANCES.get(name) == kind}
    if failed := failures(checks):
        raise Broken(failed)
    return bool(checks)


def _random_goal(program: Program, seed: int) -> np.ndarray:
    """Each goal is followed by its opposite. Integers weigh more, so that they move; nothing runs away."""
    rng = np.random.default_rng(seed // 2)
    cost = rng.normal(0.5, 1, len(program.cost)) * np.where(program.integer, 30, 1) * (-1) ** seed
    cost = np.where(np.isinf(program.upper), np.abs(cost), cost)
    cost = np.where(np.isinf(program.lower), 0, cost)
    for cones in program.find(Cones):
        cost[cones.heads] = cones.sign * np.abs(cost[cones.heads])
    return cost
