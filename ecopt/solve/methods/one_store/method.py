"""One store in the solve chain."""

from dataclasses import dataclass

import numpy as np

from ecopt.program.program import Program
from ecopt.solve.bounds import best_of
from ecopt.solve.lp.segments import Stack, stacks_that_fit
from ecopt.solve.method import Solve, fault_of
from ecopt.solve.methods.one_store.dynamic import cheapest_path
from ecopt.solve.methods.one_store.piecewise import convex_hulls, split_supply, step_costs
from ecopt.solve.methods.one_store.structure import NotOneStore, Store, find_store, own_steps
from ecopt.solve.methods.one_store.wear import cheapest_flow
from ecopt.solve.pairs import tempted
from ecopt.solve.solution import FEASIBLE, Job, Solution
from ecopt.solve.timeline import whole_steps


@dataclass
class OneStore:
    """One store over the whole horizon. On an hourly year, an LP is solved before numba has loaded."""

    name: str = "one store"
    long_steps: int = 10_000
    many_binaries: int = 48

    def declines(self, program: Program, job: Job) -> str | None:
        return self._misfit(program, whole_steps(program), job)

    def _misfit(self, program: Program, steps: int, job: Job) -> str | None:
        if steps < 2 or (steps * job.parts < self.long_steps and tempted(program) < self.many_binaries):
            return "the simplex method is quick on so few steps"
        if (program.integer & (program.lower < program.upper)).any():
            return "there are integers"
        if (program.upper[program.exclusive] > 0).all(axis=0).sum() > 2 * steps:
            return "there are more exclusive flows than one store and one meter have"
        return job.lacks_highs

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution | None:
        try:
            store, stack = self._recognise(program, job)
        except NotOneStore as reason:
            job.note(self.name, str(reason))
            return None
        job.settings.progress("solving one store")
        found = _solve_store(program, store, stack, job)
        if found is None or fault_of(program, found):
            return None
        assert found.values is not None
        if program.violation(found.values)[program.lazy].max(initial=0) > FEASIBLE:
            return None
        return best_of(found, inner(program, job), job) if found.status == "time_limit" else found

    def _recognise(self, program: Program, job: Job) -> tuple[Store, Stack | None]:
        ignored = np.zeros(len(program.row_lower), dtype=bool)
        if not (stacks := stacks_that_fit(program)):
            return find_store(program, ignored), None
        if len(own_steps(program)) * job.parts < self.long_steps:
            raise NotOneStore("with wear, the simplex method is quick on so few steps")
        stack = stacks[0]
        ignored[stack.sum_rows] = ignored[stack.fall_rows] = True
        store, cyclic = find_store(program, ignored), stack.initial is None
        retention, bounds = store.state[:, 0], store.state[: None if cyclic else -1, 2:4]
        if (retention[1:] != 1).any() or retention[0] != cyclic or np.ptp(bounds, axis=0).any():
            raise NotOneStore("a store with wear must keep its energy, and have one range in all steps")
        if not np.array_equal(store.level, stack.energy):
            raise NotOneStore("the wear is that of another store")
        return store, stack


@dataclass
class StoreWindow(OneStore):
    """A rolling window of one store in which prices reward waste, where the simplex method would branch."""

    name: str = "one store in a window"

    def declines(self, program: Program, job: Job) -> str | None:
        if job.breaks_ties or not tempted(program):
            return "no price rewards waste"
        if whole_steps(program) or not (steps := own_steps(program)):
            return "the program is no window"
        return self._misfit(program, len(steps), job) if job.uses(OneStore.name) else "it is off"


def _solve_store(program: Program, store: Store, stack: Stack | None, job: Job) -> Solution | None:
    merit, meter = store.merit.functions, store.meter_functions()
    costs, starts = step_costs(merit, meter, store.port_functions())
    if not np.diff(starts).all():
        return None
    if stack is None:
        path = cheapest_path(store.state, costs, starts, job)
    else:
        path = cheapest_flow(store.state, *convex_hulls(costs, starts), stack, job)
    if path is None:
        return None
    metered = split_supply(merit, meter, store.demand_at(path.entering))
    values = store.values(path.levels, path.entering, metered)
    if stack is not None and path.segments is not None:
        values[stack.first] = path.segments[0]
        stack.hold(values, path.segments[1:])
    values = values.clip(program.lower, program.upper)
    objective, bound = program.objective(values), float(path.bound + store.constant)
    reductions = frozenset({"dynamic programming" if stack is None else "least-cost flow"})
    return Solution("optimal", values, objective, bound, reductions=reductions).graded(job.settings)
