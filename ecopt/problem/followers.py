"""What a result says of its followers: their values, payments, regrets and duals."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.audit.check import TOLERANCE, Check, worse
from ecopt.errors import ModelError
from ecopt.model.followers import Followers, levels_of
from ecopt.model.hierarchy import LowerLevel
from ecopt.model.quadratic import Quadratic
from ecopt.problem.labelling import described, dual_array, on_labels_of, with_data
from ecopt.program.program import Program
from ecopt.program.rows import Coords
from ecopt.results.result import Result
from ecopt.solve.solution import Response, Solution


@dataclass(frozen=True, eq=False)
class LevelLabels:
    """The names and sums by which a level is reported."""

    coords: Coords
    rows: tuple[str, ...]
    figures: Mapping[str, Quadratic]  # by follower

    @classmethod
    def of(cls, level: LowerLevel) -> "LevelLabels":
        figures = {}
        for kind, terms in (("value", level.objective_terms), ("payments", level.payment_terms)):
            with suppress(ModelError):  # a goal that cannot be split among the followers
                if terms:
                    figures[kind] = level.by_follower(terms, level.labels)
        return cls(level.labels, tuple(level.rows), figures)

    def labelled(self, values: np.ndarray) -> xr.DataArray:
        return xr.DataArray(values.reshape([len(index) for index in self.coords]) + 0.0, self.coords)


def with_followers(
    result: Result, labels: Mapping[str, LevelLabels], program: Program, solution: Solution, money: str
) -> Result:
    """The result with the followers' figures, and the record from which the audit finds their regret."""
    values, duals, schedule = solution.values, solution.duals, result.required_schedule
    assert values is not None
    data, rows, checks = {}, [], []
    record: dict[str, Any] = {}
    for number, level in enumerate(levels_of(program)):
        own, nothing = labels[level.name], np.zeros(level.count)
        response = solution.responses.get(level.key, Response(nothing, nothing, 0.0))
        figures = {kind: own.labelled(each.at(values)) for kind, each in own.figures.items()}
        figures["regret"] = own.labelled(response.regret)
        names = [f"{level.name}: {label}" for label in own.coords[0]] if own.coords else [level.name]
        rows.append(pd.DataFrame({kind: each.values.ravel() for kind, each in figures.items()}, names))
        for kind, each in figures.items():
            about = described(f"{kind} of level '{level.name}'", money)
            data[f"{level.name}_{kind}"] = each.assign_attrs(about)
        if duals is not None:
            data |= {f"{name}_dual": dual_array(program, name, duals, "objective") for name in own.rows}
        if response.slope is not None:
            record |= _record(program, level, own, response, number)
        else:
            worst, where = float(response.regret.max()), f"the best response of level '{level.name}'"
            checks.append(Check(worst <= TOLERANCE * max(response.size, 1), worst, where))
    if record:
        aligned = xr.Dataset({name: on_labels_of(schedule, each) for name, each in record.items()})
        schedule = replace(schedule, inputs={**schedule.inputs, "levels": aligned})
    table = pd.concat(rows).rename_axis("follower")
    return replace(result, schedule=with_data(schedule, data)).extended(
        kpis={"regret": table.regret.to_numpy().max(initial=0)},
        tables={"followers": table},
        checks={"regret": worse(*checks)} if checks else {},
    )


def _record(
    program: Program, level: Followers, labels: LevelLabels, response: Response, number: int
) -> dict[str, xr.DataArray]:
    """The level's least objective and its slope in each variable. See audit/levels.py."""
    assert response.follower is not None
    slope, follower = np.zeros((2, len(program.cost)))
    slope[level.span], follower[level.span] = response.slope, 1 + response.follower
    least, about = labels.labelled(response.least), {"level": level.name}
    record = {f"least_{number}": least.assign_attrs(about, size=response.size)}
    if least.dims:
        numbers = least.copy(data=np.arange(1.0, least.size + 1))
        record[f"followers_{number}"] = numbers.assign_attrs(about, followers_of="")
    for name, family in program.columns.items():
        if slope[family.positions].any():
            if least.dims and level.over not in family.dims:
                whose = family.labelled(follower).assign_attrs(about, followers_of=name)
                record[f"followers_{number}_{len(record)}"] = whose
            slopes = family.labelled(slope).assign_attrs(about, variable=name)
            record[f"slope_{number}_{len(record)}"] = slopes
    return record
