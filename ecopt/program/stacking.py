"""The extensive form: the programs of several scenarios as one, with non-anticipativity rows."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints
from ecopt.errors import InputError, ModelError, suggest
from ecopt.program.cones import square_root, with_epigraph
from ecopt.program.devices import Forecast
from ecopt.program.program import Family, Program, Renumber, Structure, TieBreak, Traits
from ecopt.program.rows import RowData, union

SCENARIO = "scenario"


@dataclass(frozen=True, eq=False)
class Scenarios(Structure):
    """The weighted axis of a stacked program. Every family has it as its last dimension."""

    probability: pd.Series
    links: Ints  # the rows that keep shared decisions equal

    def renumbered(self, column: Renumber, row: Renumber, values: Floats | None = None) -> Self:
        links = row(self.links)
        return replace(self, links=links[links >= 0])


def scenario_of(families: Mapping[str, Family], count: int) -> Ints:
    """The number of the scenario that each column or row belongs to, or -1."""
    number = np.full(count, -1)
    for family in families.values():
        number[family.positions] = family.along(SCENARIO)
    return number


def places_in_stack(programs: Sequence[Program]) -> list[tuple[slice, slice]]:
    """The columns and the rows of each program in their extensive form."""
    columns = np.cumsum([0, *(len(each.cost) for each in programs)])
    rows = np.cumsum([0, *(len(each.row_lower) for each in programs)])
    return [(slice(*own), slice(*held)) for own, held in zip(pairwise(columns), pairwise(rows), strict=True)]


def extensive_form(programs: Sequence[Program], probability: pd.Series, shared: Collection[str]) -> Program:
    """The least expected cost. The variables in `shared` are equal in all scenarios."""
    scenarios, places = probability.index.rename(SCENARIO), places_in_stack(programs)
    starts, row_starts = ([each[side].start for each in places] for side in (0, 1))
    if len({(len(each.tie_breaks), each.sense) for each in programs}) > 1:
        raise InputError("the scenarios differ in their goals")

    def joined(key: str) -> Any:
        return np.concatenate([getattr(each, key) for each in programs])

    def expected(costs: Any) -> Floats:
        return np.concatenate([weight * each for weight, each in zip(probability, costs, strict=True)])

    def moved(key: str) -> Ints:
        return np.hstack([getattr(each, key) + start for each, start in zip(programs, starts, strict=True)])

    program = Program(
        expected(each.cost for each in programs),
        lower=joined("lower"),
        upper=joined("upper"),
        integer=joined("integer"),
        matrix=sp.block_diag([each.matrix for each in programs], format="csr"),
        row_lower=joined("row_lower"),
        row_upper=joined("row_upper"),
        offset=float(probability.to_numpy() @ [each.offset for each in programs]),
        columns=_stacked_families([each.columns for each in programs], starts, scenarios),
        rows=_stacked_families([each.rows for each in programs], row_starts, scenarios),
        exclusive=moved("exclusive"),
        wrapped=moved("wrapped"),
        structures=tuple(
            structure
            for each, column, row in zip(programs, starts, row_starts, strict=True)
            for structure in each.moved_structures(partial(np.add, column), partial(np.add, row))
        ),
        tie_breaks=tuple(
            TieBreak(expected(each.cost for each in rank), rank[0].keep_integers)
            for rank in zip(*(each.tie_breaks for each in programs), strict=True)
        ),
        hessian=_expected_hessian(programs, probability),
        sense=programs[0].sense,
    )
    for name in shared:
        program = _with_equal_in_all(program, name, programs, scenarios)
    axis = Scenarios(probability, np.arange(places[-1][1].stop, len(program.row_lower)))
    forecasts = _forecasts(programs, probability, shared)
    return replace(program, structures=(*program.structures, axis, *forecasts))


def with_cvar(program: Program, programs: Sequence[Program], weight: float, level: float) -> Program:
    """The program with `weight` of its objective on the mean cost of the worst 1 - `level` of outcomes.

    That mean is the least of: a threshold, plus the expected excess over it divided by 1 - `level`.
    """
    (axis,), count = program.find(Scenarios), len(programs)
    scenario = np.repeat(np.arange(count), [len(each.cost) for each in programs])
    if program.hessian is not None:  # each scenario's cost is to stand in a row
        if (factors := square_root(program.hessian)) is None:
            raise ModelError(
                "cvar_weight: the goal is not convex. Write what followers pay as their level's `payment`"
            )
        program, scenario = with_epigraph(program), np.r_[scenario, np.tile(scenario[factors[1]], 2)]
    width = len(scenario)
    cost = weight * np.r_[1, axis.probability / (1 - level)]
    risky = replace(program, cost=(1 - weight) * program.cost, offset=(1 - weight) * program.offset)
    risky = risky.with_columns(None, cost, np.inf, lower=np.r_[-np.inf, np.zeros(count)])
    costs = sp.csr_array((program.cost / axis.probability.to_numpy()[scenario], (scenario, np.arange(width))))
    costs.eliminate_zeros()
    terms = sp.hstack([costs, -np.c_[np.ones(count), np.eye(count)]], format="csr")
    most = -np.array([each.offset for each in programs], dtype=float)
    coords = (axis.probability.index.rename(SCENARIO),)
    rows = RowData(coords, np.arange(count), terms, np.full(count, -np.inf), most)
    risky = risky.with_rows("cost_at_risk", rows, Traits(description="the excess over CVaR's threshold"))
    if weight < 1:
        return risky
    # Under CVaR alone, nothing would press down the scenarios outside the tail.
    return replace(risky, tie_breaks=(TieBreak(np.r_[program.cost, np.zeros(count + 1)]), *risky.tie_breaks))


def _expected_hessian(programs: Sequence[Program], probability: pd.Series) -> sp.csr_array | None:
    if all(each.hessian is None for each in programs):
        return None
    blocks = [
        sp.csr_array((len(each.cost),) * 2) if each.hessian is None else weight * each.hessian
        for weight, each in zip(probability, programs, strict=True)
    ]
    return sp.block_diag(blocks, format="csr")


def _forecasts(
    programs: Sequence[Program], probability: pd.Series, shared: Collection[str]
) -> list[Forecast]:
    """If the scenarios are planned on forecasts, the planner sees the extensive form of those."""
    if not (forecasts := [forecast for each in programs for forecast in each.find(Forecast)]):
        return []
    if len(forecasts) < len(programs):
        raise InputError("uncertainty: either every scenario has a forecast, or none")
    by_lead = zip(*(each.programs for each in forecasts), strict=True)
    stacked = tuple(extensive_form(each, probability, shared) for each in by_lead)
    return [replace(forecasts[0], programs=stacked)]


def _stacked_families(
    families: Sequence[Mapping[str, Family]], starts: Sequence[int], scenarios: pd.Index
) -> dict[str, Family]:
    """The stack's families, each on the union of its labels, as data decides who has a variable where."""
    groups: dict[tuple[str, tuple[str, ...]], list[tuple[int, Family]]] = {}
    for number, own in enumerate(families):
        for name, family in own.items():
            groups.setdefault((name, family.dims), []).append((number, family))
    stacked: dict[str, Family] = {}
    for (name, dims), group in groups.items():
        if SCENARIO in dims:
            raise InputError(f"uncertainty: '{name}' already has a dimension '{SCENARIO}'")
        by_dim = zip(*(family.coords for _, family in group), strict=True)
        coords = tuple(reduce(union, indexes) for indexes in by_dim)
        cells = [family.cells_on(coords) * len(scenarios) + number for number, family in group]
        positions = [family.positions + starts[number] for number, family in group]
        while name in stacked:
            name += "_"
        traits = _explaining_by_scenario({scenarios[number]: family.traits for number, family in group})
        stacked[name] = Family((*coords, scenarios), np.concatenate(cells), np.concatenate(positions), traits)
    return stacked


def _explaining_by_scenario(traits: Mapping[str, Traits]) -> Traits:
    first = next(iter(traits.values()))
    if first.explain is None:
        return first

    def explain(amount: float, scenario: str, **labels: Any) -> str:
        own = traits[scenario].explain
        assert own is not None
        return f"in scenario '{scenario}', {own(amount, **labels)}"

    return replace(first, explain=explain)


def _with_equal_in_all(
    program: Program, name: str, programs: Sequence[Program], scenarios: pd.Index
) -> Program:
    """Non-anticipativity: in each later scenario, the variable equals that of the first."""
    for scenario, own in zip(scenarios, programs, strict=True):
        if name not in own.columns:
            raise InputError(
                f"shared: scenario '{scenario}' has no variable '{name}'; {suggest(name, own.columns)}"
            )
        if not own.columns[name].is_like(programs[0].columns[name]):
            raise InputError(f"shared: '{name}' covers other devices or steps in scenario '{scenario}'")
    family = program.columns[name]
    each = len(family.cells) // len(scenarios)
    first, later, count = family.positions[:each], family.positions[each:], each * (len(scenarios) - 1)
    places = (np.tile(np.arange(count), 2), np.r_[np.tile(first, len(scenarios) - 1), later])
    terms = sp.csr_array((np.repeat([1.0, -1.0], count), places), shape=(count, len(program.cost)))
    rows = RowData(family.coords, family.cells[each:], terms, np.zeros(count), np.zeros(count))
    traits = Traits(family.traits.unit, "the same in every scenario", physical=True)
    return program.with_rows(f"shared {name}", rows, traits)
