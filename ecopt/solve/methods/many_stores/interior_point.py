"""An LP's optimum and duals by a primal-dual interior point. Lazy rows enter while it runs."""

from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats, Ints
from ecopt.program.program import Program
from ecopt.solve.bounds import lagrangian_bound
from ecopt.solve.lp.lazy_rows import LAZY_ROWS
from ecopt.solve.lp.warm import recall_point, remember_point
from ecopt.solve.methods.many_stores.iterate import Iterate
from ecopt.solve.methods.many_stores.standard_form import StandardForm, Unsuited
from ecopt.solve.methods.many_stores.threads import Threads
from ecopt.solve.pairs import Readings, netted
from ecopt.solve.solution import FEASIBLE, PROVEN_GAP, Job, Solution

_MOST_ITERATIONS = 150
_FINAL_GAPS = (3e-9, 1e-10, 1e-12)  # each is tried if the one before cannot be rounded
_DIVERGED = 1e5  # duals grow without limit where the rows cannot hold
_NEAR = 0.02  # of its range: a lazy row with less room enters


def solve_interior(program: Program, job: Job, threads: Threads) -> Solution:
    """The optimum with integers and exclusive pairs relaxed. Raises Unsuited if it reaches no proof."""
    readings, kept = Readings(program), np.ones(len(program.row_lower), dtype=bool)
    readings.keep_unlimited()
    kept[readings.rows] = False
    form = StandardForm(program, kept)
    rows = form.parts.joining
    lazy = program.lazy[rows] & (program.row_lower[rows] < program.row_upper[rows]) & job.uses(LAZY_ROWS)
    form.admit(np.flatnonzero(~lazy))
    iterate = _started(form, job, threads)
    for attempt, gap in enumerate(_FINAL_GAPS):
        if attempt:
            iterate.undo_drift()
        if stopped := _converge(iterate, gap, job):
            return stopped
        values = form.values(iterate.rounded())
        readings.fill(values)
        values, duals = netted(program, values), form.duals(iterate.y)
        if found := _proven(program, values, duals):
            remember_point(program, job.settings, values, duals)
            return replace(found, reductions=frozenset({LAZY_ROWS} if lazy.any() else ()))
    raise Unsuited("the interior point could not be rounded to a solution")


def _started(form: StandardForm, job: Job, threads: Threads) -> Iterate:
    """The first iterate: near the last optimum, if a program that differs only in its rows has left one."""
    if (last := recall_point(form.program, job.settings)) is None:
        (iterate := Iterate(form, threads)).start_cold()
    else:
        values, duals = last.by_column, np.zeros(len(form.program.row_lower))
        last.fill_rows(form.program, duals)
        near = form.room(form.scaled(values, duals)[0]) < _NEAR
        form.admit(np.flatnonzero(~form.admitted & (near | (duals[form.parts.joining] != 0))))
        (iterate := Iterate(form, threads)).start_near(*form.scaled(values, duals))
    return iterate


def _converge(iterate: Iterate, gap: float, job: Job) -> Solution | None:
    """Step until the relative gap is this small and no waiting row is violated. A solution says why not."""
    program = iterate.form.program
    while True:
        if len(entering := _entering(iterate)):
            iterate.admit(entering)
        if iterate.gap <= gap and iterate.missed <= 1e-6:
            return None
        if job.seconds_left <= 0:
            return Solution("time_limit", bound=lagrangian_bound(program, iterate.form.duals(iterate.y)))
        if np.abs(iterate.y).max() > _DIVERGED and _refutes(program, iterate.form.duals(iterate.y)):
            return Solution("infeasible")
        if iterate.count >= _MOST_ITERATIONS or not np.abs(iterate.y).max() < 1e12:
            raise Unsuited("the interior point did not converge")
        job.settings.progress(f"interior point: objective {iterate.objective:.8g}, gap {iterate.gap:.1g}")
        iterate.step()


def _refutes(program: Program, duals: Floats) -> bool:
    """Whether the duals are a Farkas certificate: their sum of the rows cannot hold within tolerance."""
    costless = program.with_objective(np.zeros(len(program.cost)))
    weights = np.where(np.abs(duals) > 1e-6 * np.abs(duals).max(), duals, 0) / np.abs(duals).max()
    return lagrangian_bound(costless, weights) > 10 * FEASIBLE * np.abs(weights).sum()


def _entering(iterate: Iterate) -> Ints:
    """In each step, the waiting row with the least room, if that is little. It usually settles the others."""
    form = iterate.form
    if form.admitted.all():
        return np.zeros(0, dtype=int)
    room = form.room(iterate.x)
    near = np.flatnonzero(~form.admitted & (room < _NEAR))
    if not (room[near] < 0).any():
        return near[:0]
    step = form.parts.step[form.parts.joining[near]]
    order = np.lexsort((room[near], step))
    return near[order[np.unique(step[order], return_index=True)[1]]]


def _proven(program: Program, values: Floats, duals: Floats) -> Solution | None:
    if not program.violation(values).max() <= FEASIBLE:
        return None
    objective = float(program.cost @ values + program.offset)
    found = Solution("optimal", values, objective, min(lagrangian_bound(program, duals), objective), duals)
    return found if found.gap <= PROVEN_GAP / 5 else None
