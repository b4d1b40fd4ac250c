"""From the values of a program's columns to a schedule of labelled arrays."""

import json
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.arrays import Floats
from ecopt.audit.schedule import Schedule
from ecopt.model.core import ModelCore
from ecopt.model.quadratic import total_of
from ecopt.program.program import Program
from ecopt.program.rows import union


class Labelling:
    """What a model has declared about its results: outputs, records and the two ledgers.

    It stays as it is when the model grows.
    """

    def __init__(self, m: ModelCore) -> None:
        stated = m.stated
        self.case, self._attributes, self._outputs = m.case, _attributes(m), dict(stated.outputs)
        self._records = dict(stated.inputs)
        if any(call for call, _ in stated.declared.values()):
            for name, record in stated.inputs.items():
                call, renamed = stated.declared[name][0], stated.plain_names(name)
                self._records[name] = record.assign_attrs(call=call, renamed=json.dumps(renamed))
        self._decided = {name: dict(each) for name, each in stated.decided.items()}
        self._power = copy(m.power)
        self._power.entries = dict(m.power.entries)
        self._money = m.hierarchy.with_followers_costs(stated.money.terms)
        self._meter = None if stated.money.billed_apart else m.power.meter
        self._parameters = stated.parameters

    def data(self, program: Program, values: Floats) -> xr.Dataset:
        """Every variable and output."""
        shown = {name: family for name, family in program.columns.items() if not family.traits.auxiliary}
        arrays = {name: (family.labelled(values), family.traits) for name, family in shown.items()}
        arrays |= {name: (compute(values), traits) for name, (compute, traits) in self._outputs.items()}
        for array, traits in arrays.values():
            array.attrs = described(traits.description, traits.unit)
        data = _merged({name: array for name, (array, _) in arrays.items()}, self._records)
        return data.assign_attrs(self._attributes)

    def schedule(self, program: Program, values: Floats) -> Schedule:
        """The data, the records and the ledgers at these values."""
        currency = self._attributes.get("currency", "")
        money = {name: term.evaluated(values, currency) for name, term in self._money.items()}
        records = dict(self._records)
        for name, decided in self._decided.items():
            for key, each in decided.items():
                value = each.labelled(each.at(values) + 0.0).transpose(*records[name][key].dims)
                records[name] = records[name].assign({key: value})
        data, power = self.data(program, values), self._power.evaluated(values)
        return Schedule(data, records, power, money, meter_prices=self._meter_prices(values))

    def _meter_prices(self, values: Floats) -> xr.Dataset | None:
        """The prices in the community's terms for import and export, or else in its "other" ones."""
        if self.case is None or self._meter is None:
            return None
        common = [term for term in self._money.values() if np.all(term.payer == "")]
        terms = [term for term in common if term.role in ("import", "export")]
        terms = terms or [term for term in common if term.role == "other"]
        cost, _, products = total_of((term.amount for term in terms), len(values))
        per_kwh = (cost + self._parameters.split(products)[0].slopes(values)) / self.case.time.step_hours
        imports, exports = (
            each.labels.copy(data=per_kwh[each.labels.values]) / self.case.time.weight
            for each in self._meter[:2]
        )
        return xr.Dataset({"buy": imports, "sell": 0.0 - exports}).drop_attrs()


def _attributes(m: ModelCore) -> dict[str, Any]:
    """What a schedule's data says of the time axis, the currency and the states that start unmeasured."""
    if m.case is None:
        return {}
    assumed = {name: each for name, each in m.stated.assumed_starts.items() if name not in m.stated.charges}
    optional = {
        "period_weights": m.time.weights,
        "period_sequence": m.time.sequence,
        "assumed_starts": json.dumps(assumed) if assumed else "",
    }
    attrs = {"timezone": m.time.timezone, "step_hours": m.time.step_hours, "currency": m.case.currency}
    return attrs | {key: value for key, value in optional.items() if value}


def described(description: str, unit: str) -> dict[str, str]:
    """An array's attributes."""
    return {key: text for key, text in {"units": unit, "long_name": description}.items() if text}


def dual_array(program: Program, name: str, duals: Floats, money: str) -> xr.DataArray:
    """The duals of one family of rows."""
    family = program.rows[name]
    unit = family.traits.unit and f"{money} per {family.traits.unit}"
    return family.labelled(duals).assign_attrs(described(f"dual of '{name}'", unit))


def with_data(schedule: Schedule, arrays: Mapping[str, xr.DataArray]) -> Schedule:
    """The schedule with these arrays too, unless the modeller has used their names."""
    new = {name: on_labels_of(schedule, each) for name, each in arrays.items() if name not in schedule.data}
    return replace(schedule, data=schedule.data.assign(new))


def on_labels_of(schedule: Schedule, array: xr.DataArray) -> xr.DataArray:
    """The array with zeros at the labels that it lacks, as every variable has."""
    return array.reindex_like(schedule.data, fill_value=0.0)


def _merged(arrays: dict[str, xr.DataArray], records: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """One dataset in the case's order, where a variable is zero at the labels that it lacks."""
    indexes: dict[str, pd.Index] = {}
    used = [array.get_index(dim) for array in arrays.values() for dim in array.dims]
    given = (each.get_index(dim) for each in records.values() for dim in each.dims)
    # A record may have a dimension of the same name for other things.
    related = [index for index in given if any(_overlap(index, each) for each in used)]
    for index in (*related, *used):
        indexes[str(index.name)] = union(indexes.get(str(index.name), index), index)
    variables = {}
    for name, array in arrays.items():
        short = {d: indexes[str(d)] for d in array.dims if not array.get_index(d).equals(indexes[str(d)])}
        whole = array.reindex(short, fill_value=0.0) if short else array
        variables[f"{name}_value" if name in indexes else name] = whole.variable
    return xr.Dataset(variables, indexes)


def _overlap(first: pd.Index, second: pd.Index) -> bool:
    return first.name == second.name and (first.equals(second) or bool(first.isin(second).any()))
