"""The extensive form: the programs of several scenarios as one, with non-anticipativity rows."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints
from ecopt.errors import InputError, suggest
from ecopt.program.program import Family, Program, TieBreak, Traits
from ecopt.program.rows import RowData


def column_starts(programs: Mapping[str, Program]) -> Ints:
    return np.cumsum([0, *(len(each.cost) for each in programs.values())])


def extensive_form(programs: Mapping[str, Program], probability: Floats, shared: Collection[str]) -> Program:
    """The least expected cost. The variables in `shared` are equal in all scenarios."""
    parts, starts = list(programs.values()), column_starts(programs)
    row_starts = np.cumsum([0, *(len(each.row_lower) for each in parts)])
    if len({len(each.tie_breaks) for each in parts}) > 1:
        raise InputError("the scenarios differ in their goals")

    def joined(key: str) -> Any:
        return np.concatenate([getattr(each, key) for each in parts])

    def expected(costs: Any) -> Floats:
        return np.concatenate([weight * each for weight, each in zip(probability, costs, strict=True)])

    def moved(key: str) -> Ints:
        return np.hstack([getattr(each, key) + start for each, start in zip(parts, starts, strict=False)])

    program = Program(
        expected(each.cost for each in parts),
        lower=joined("lower"),
        upper=joined("upper"),
        integer=joined("integer"),
        matrix=sp.block_diag([each.matrix for each in parts], format="csr"),
        row_lower=joined("row_lower"),
        row_upper=joined("row_upper"),
        offset=float(probability @ [each.offset for each in parts]),
        columns=_families(programs, "columns", starts),
        rows=_families(programs, "rows", row_starts),
        exclusive=moved("exclusive"),
        wrapped=moved("wrapped"),
        structures=tuple(
            structure
            for each, column, row in zip(parts, starts, row_starts, strict=False)
            for structure in each.moved_structures(partial(np.add, column), partial(np.add, row))
        ),
        tie_breaks=tuple(
            TieBreak(expected(each.cost for each in rank), rank[0].keep_integers)
            for rank in zip(*(each.tie_breaks for each in parts), strict=True)
        ),
    )
    for name in shared:
        program = _non_anticipative(program, programs, name)
    return program


def with_cvar(
    program: Program, programs: Mapping[str, Program], probability: Floats, weight: float, level: float
) -> Program:
    """`weight` of the objective goes to the mean cost of the worst 1 - `level` of outcomes.

    That mean is the least of: a threshold, plus the expected excess over it divided by 1 - `level`.
    """
    count, width = len(programs), len(program.cost)
    cost = weight * np.r_[1, probability / (1 - level)]
    risky = replace(program, cost=(1 - weight) * program.cost, offset=(1 - weight) * program.offset)
    risky = risky.with_columns(sp.csr_array((len(program.row_lower), count + 1)), cost, np.inf)
    risky.lower[width] = -np.inf
    costs = sp.block_diag([sp.csr_array(each.cost[None]) for each in programs.values()])
    terms = sp.hstack([costs, -np.c_[np.ones(count), np.eye(count)]], format="csr")
    most = -np.array([each.offset for each in programs.values()], dtype=float)
    rows = RowData(
        (pd.Index(programs, name="scenario"),), np.arange(count), terms, np.full(count, -np.inf), most
    )
    risky = risky.with_rows("cost_at_risk", rows, Traits(description="the excess over CVaR's threshold"))
    # Under CVaR alone, nothing would press down the scenarios outside the tail.
    mean = [TieBreak(np.r_[program.cost, np.zeros(count + 1)])] * (weight == 1)
    return replace(risky, tie_breaks=(*mean, *risky.tie_breaks))


def _within(scenario: str, name: str) -> str:
    return f"{name} in {scenario}"


def _families(programs: Mapping[str, Program], kind: str, starts: Ints) -> dict[str, Family]:
    return {
        _within(scenario, name): replace(
            each, positions=each.positions + start, traits=_naming_scenario(each.traits, scenario)
        )
        for (scenario, program), start in zip(programs.items(), starts, strict=False)
        for name, each in getattr(program, kind).items()
    }


def _naming_scenario(traits: Traits, scenario: str) -> Traits:
    if (explain := traits.explain) is None:
        return traits
    return replace(traits, explain=lambda *a, **k: f"in scenario '{scenario}', {explain(*a, **k)}")


def _non_anticipative(program: Program, programs: Mapping[str, Program], name: str) -> Program:
    for scenario, own in programs.items():
        if name not in own.columns:
            raise InputError(
                f"shared: scenario '{scenario}' has no variable '{name}'; {suggest(name, own.columns)}"
            )
    first, *others = (program.columns[_within(scenario, name)] for scenario in programs)
    for scenario, other in zip(list(programs)[1:], others, strict=True):
        if not first.is_like(other):
            raise InputError(f"shared: '{name}' covers other devices or steps in scenario '{scenario}'")
        count = len(first.cells)
        places = (np.tile(np.arange(count), 2), np.r_[first.positions, other.positions])
        terms = sp.csr_array((np.repeat([1.0, -1.0], count), places), shape=(count, len(program.cost)))
        rows = RowData(first.coords, first.cells, terms, np.zeros(count), np.zeros(count))
        traits = Traits(first.traits.unit, "the same in every scenario", physical=True)
        program = program.with_rows(_within(scenario, f"shared {name}"), rows, traits)
    return program
