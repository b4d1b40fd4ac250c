"""From the values of a program's columns to a schedule of labelled arrays."""

import json
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import xarray as xr

from ecopt.arrays import Floats
from ecopt.audit.schedule import Schedule
from ecopt.case import Case
from ecopt.model.affine import Affine
from ecopt.model.hierarchy import Cost
from ecopt.model.levels import LevelledModel
from ecopt.model.money import MoneyLedger, paid
from ecopt.model.periods import horizon_attrs
from ecopt.model.power import PowerLedger
from ecopt.model.quadratic import Products
from ecopt.program.program import Program, Traits


@dataclass(frozen=True, eq=False)
class Labelling:
    """What a model has declared about its results: outputs, records and the two ledgers."""

    case: Case | None
    attributes: Mapping[str, Any]  # of the data
    outputs: Mapping[str, tuple[Callable[[Floats], xr.DataArray], Traits]]
    records: Mapping[str, xr.Dataset]
    decided: Mapping[str, Mapping[str, Affine]]  # by record and key
    power: PowerLedger
    money: MoneyLedger
    priced_by_parameters: Mapping[str, Products]  # by term of the money ledger
    other_costs: Mapping[str, Cost]  # those with products, and the followers'

    @classmethod
    def of(cls, m: LevelledModel) -> "Labelling":
        """It stays as it is when the model grows."""
        stated, power, money = m.stated, copy(m.power), copy(m.stated.money)
        power.entries, money.terms = dict(power.entries), dict(money.terms)
        records = dict(stated.inputs)
        if any(call for call, _ in stated.declared.values()):
            for name, record in records.items():
                call = stated.declared[name][0]
                records[name] = record.assign_attrs(call=call, renamed=json.dumps(stated.plain_names(call)))
        decided = {name: dict(each) for name, each in stated.decided.items()}
        others = m.hierarchy.other_costs(m.cost_terms)
        return cls(
            m.case,
            _attributes(m),
            dict(stated.outputs),
            records,
            decided,
            power,
            money,
            dict(stated.parameters.costs),
            others,
        )

    def data(self, program: Program, values: Floats) -> xr.Dataset:
        """Every variable and output."""
        shown = {name: family for name, family in program.columns.items() if not family.traits.auxiliary}
        arrays = {name: (family.labelled(values), family.traits) for name, family in shown.items()}
        arrays |= {name: (compute(values), traits) for name, (compute, traits) in self.outputs.items()}
        for array, traits in arrays.values():
            array.attrs = {
                k: v for k, v in {"units": traits.unit, "long_name": traits.description}.items() if v
            }
        data = _merged({name: array for name, (array, _) in arrays.items()}, self.records)
        return data.assign_attrs(self.attributes)

    def schedule(self, program: Program, values: Floats) -> Schedule:
        """With the records and the ledgers at these values."""
        currency, ledger = (
            self.attributes.get("currency", ""),
            self.money.priced(self.priced_by_parameters, values),
        )
        money = ledger.evaluated(values, currency)
        for name, cost in self.other_costs.items():
            amount = cost.amount.linear.labelled(cost.amount.at(values))
            money[name] = paid(amount, cost.payer, cost.payee, cost.role, currency)
        records = dict(self.records)
        for name, decided in self.decided.items():
            for key, each in decided.items():
                value = each.labelled(each.at(values) + 0.0).transpose(*records[name][key].dims)
                records[name] = records[name].assign({key: value})
        prices = self._meter_prices(ledger, len(values))
        return Schedule(
            self.data(program, values), records, self.power.evaluated(values), money, meter_prices=prices
        )

    def _meter_prices(self, money: MoneyLedger, width: int) -> xr.Dataset | None:
        if self.case is None or self.power.meter is None or money.billed_apart:
            return None
        per_kwh = money.energy_prices(width) / self.case.time.step_hours
        imports, exports = (
            each.labels.copy(data=per_kwh[each.labels.values]) / self.case.time.weight
            for each in self.power.meter[:2]
        )
        return xr.Dataset({"buy": imports, "sell": 0.0 - exports}).drop_attrs()


def _attributes(m: LevelledModel) -> dict[str, Any]:
    if m.case is None:
        return {}
    return {
        "timezone": m.time.timezone,
        "step_hours": m.time.step_hours,
        "currency": m.case.currency,
        **horizon_attrs(m),
    }


def with_data(schedule: Schedule, arrays: Mapping[str, xr.DataArray]) -> Schedule:
    """With these arrays too, unless the modeller has used their names."""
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
        known = indexes.setdefault(str(index.name), index)
        if not known.equals(index):
            indexes[str(index.name)] = known.append(index[~index.isin(known)])
    variables = {}
    for name, array in arrays.items():
        short = {d: indexes[str(d)] for d in array.dims if not array.get_index(d).equals(indexes[str(d)])}
        variables[f"{name}_value" if name in indexes else name] = (
            array.reindex(short, fill_value=0.0) if short else array
        ).variable
    return xr.Dataset(variables, indexes)


def _overlap(first: pd.Index, second: pd.Index) -> bool:
    return first.name == second.name and (first.equals(second) or bool(first.isin(second).any()))
