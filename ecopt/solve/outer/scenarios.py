"""Scenarios with followers that no row joins, each solved by itself."""

from dataclasses import replace

import numpy as np

from ecopt.model.followers import Followers
from ecopt.program.program import Program
from ecopt.program.stacking import Scenarios, scenario_of
from ecopt.solve.levels.certificate import summed_findings
from ecopt.solve.method import Required, Solve
from ecopt.solve.parts import Cutter, scenario_places, solve_parts
from ecopt.solve.solution import Job, Solution, worst_status


class ScenariosApart(Required):
    """One search tree for all scenarios would have the product of their trees' nodes."""

    name = "scenarios apart"

    def declines(self, program: Program, job: Job) -> str | None:
        if not (axes := program.find(Scenarios)) or not program.find(Followers):
            return "it has no followers in scenarios"
        joined = axes[0].links.size or (scenario_of(program.columns, len(program.cost)) < 0).any()
        return "shared decisions or CVaR join the scenarios" if joined else None

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution:
        (axis,), cutter, places = program.find(Scenarios), Cutter(program), list(scenario_places(program))
        values, duals = np.zeros(len(program.cost)), np.zeros(len(program.row_lower))
        found = solve_parts((cutter.part(*each, values) for each in places), len(places), job, inner)
        for name, (columns, rows), each in zip(axis.probability.index, places, found, strict=True):
            if each.values is None or each.duals is None:
                reasons = tuple(f"in scenario '{name}', {text}" for text in each.explanation)
                return replace(each, explanation=reasons)
            values[columns], duals[rows] = each.values, each.duals[: len(rows)]
        return Solution(
            worst_status(each.status for each in found),
            values,
            program.offset + sum(each.objective for each in found),
            program.offset + sum(each.bound for each in found),
            duals,
            reductions=frozenset({self.name}).union(*(each.reductions for each in found)),
            notes=tuple(dict.fromkeys(note for each in found for note in each.notes)),
            responses={key: response for each in found for key, response in each.responses.items()},
            findings=summed_findings(found, program.offset),
        )
