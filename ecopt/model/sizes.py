"""Sizes as decisions: their variables, their yearly costs, and what stays from year to year."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import linopy as lp
import numpy as np
import xarray as xr

from ecopt.audit.sizing import OUTSIDE
from ecopt.case.schema import HOURS_A_YEAR
from ecopt.case.sizes import is_chosen, range_keys
from ecopt.errors import ModelError, suggest
from ecopt.model.affine import Affine

if TYPE_CHECKING:
    from ecopt.model.core import ModelCore

# The variable and the cost of the sizes whose names the manual gives. Others are named by dimension and key.
_NAMES = {
    ("battery", "capacity_kwh"): ("battery_capacity", "battery_investment"),
    ("battery", "power_kw"): ("battery_power", "battery_investment"),
    ("member", "pv_kwp"): ("pv_kwp", "pv_investment"),
}
_UNITS = {unit.lower(): unit for unit in ("kW", "kWh", "kWp", "kVA")}


def size(m: "ModelCore", table: xr.Dataset, key: str) -> xr.DataArray | lp.Variable:
    """The numbers of a key, or its variable if any device has a range."""
    if key not in table:
        raise ModelError(f"size: the table has no key '{key}'; {suggest(key, list(map(str, table)))}")
    dim = str((table["bus"] if "bus" in table else table[key]).dims[0])
    if not (chosen := is_chosen(table, dim, key)).any():
        return table[key]
    name, term = _NAMES.get((dim, key), (f"{dim}_{key}", f"{dim}_investment"))
    unit = _UNITS.get(suffix := key.rpartition("_")[2], suffix)
    keys, most = range_keys(dim, key), table[key].where(np.isfinite(table[key]), 0)
    least, most = (each.transpose(dim, ...) for each in xr.broadcast(table[keys.least].fillna(most), most))
    cost, fixed_cost = table[keys.cost].fillna(0), table.get(keys.fixed_cost, 0) * chosen

    built = m.add_variables(least, most, name=name, unit=unit, description="the size built", foresight=True)
    yearly = _paid_by_vintage(m, built, cost)
    if fixed_cost.any():
        exists = m.add_variables(
            0,
            ((fixed_cost > 0) * 1.0).max(set(fixed_cost.dims) - set(most.dims)).broadcast_like(most),
            integer=True,
            name=f"{name}_exists",
            unit="1",
            description="1 if any of it is built",
            foresight=True,
        )
        m.add_constraints(
            built - exists * most <= 0,
            name=f"{name}_needs_fixed_cost",
            mask=exists.upper > 0,
            unit=unit,
            description="nothing is built without its fixed cost",
        )
        yearly = yearly + exists * fixed_cost
    if "year" in built.dims and len(years := built.indexes["year"].sort_values()) > 1:
        earlier = built.sel(year=years[:-1]).assign_coords(year=years[1:])
        m.add_constraints(
            built.sel(year=years[1:]) - earlier >= 0,
            name=f"{name}_stays",
            mask=chosen.any(set(chosen.dims) - {dim}),
            unit=unit,
            description="what is built stays",
        )

    payer = next((table[each] for each in ("owner", "member") if each in table.variables), "")
    _add_investment(m, term, yearly * _horizon_years(m), payer)
    ranges = {"least": least, "most": most, "cost": cost, "fixed_cost": fixed_cost, "chosen": chosen}
    about = {"kind": "size", "dim": dim, "key": key, "variable": name, "term": term, "unit": unit}
    m.record(f"{name}_range", xr.Dataset(ranges, attrs=about))
    m.stated.sizes.append((table, key, built))
    decide_sizes(m)
    if ((least < most) & (cost + fixed_cost > 0)).any():
        m.stated.invests = True
        prorate_months(m)
    return built


def prorate_months(m: "ModelCore") -> None:
    """Against the horizon's part of a yearly cost, count only the horizon's part of a month's charge.

    The charge stays as it is billed, and a term of its own takes back what falls on the month's other days.
    """
    if not m.stated.invests or m.time.unordered:
        return
    terms, months = m.stated.money.terms, m.time.in_month.indexes["month"]
    outside = xr.DataArray((1 - m.time.covered("M")).round(12), [months])
    for name, term in list(terms.items()):
        coords = term.amount.linear.coords
        by_month = any(index.name == "month" and index.equals(months) for index in coords)
        if by_month and outside.any() and not name.endswith(OUTSIDE) and name + OUTSIDE not in terms:
            factors = -Affine.of(outside).arranged(coords).constant.ravel()
            credit = term.amount.summed(np.arange(len(factors)), coords, factors)
            m.stated.money.add(name + OUTSIDE, replace(term, amount=credit))


def decide_sizes(m: "ModelCore") -> None:
    """In a record of a sized table, the size's key takes the value that is chosen."""
    for table, key, built in m.stated.sizes:
        for name, recorded in m.stated.recorded.items():
            if recorded is table and key not in m.stated.decided[name]:
                m.stated.inputs[name] = m.stated.inputs[name].assign({key: built.upper})
                m.stated.decided[name][key] = Affine.of(built)


def _paid_by_vintage(m: "ModelCore", built: lp.Variable, cost: xr.DataArray) -> lp.LinearExpression:
    """The yearly cost. What is added in a year keeps that year's cost in all later ones."""
    if "year" not in built.dims or "year" not in cost.dims:
        return built * cost
    years, axis = built.indexes["year"], built.dims.index("year")
    so_far = np.greater_equal.outer(years.values, years.values).astype(float)
    added = Affine.of(built).combined(np.linalg.inv(so_far).round(), years, axis).expression(m.linopy)
    priced = Affine.of(added * cost)
    return priced.combined(so_far, years, priced.dims.index("year")).expression(m.linopy)


def _horizon_years(m: "ModelCore") -> xr.DataArray:
    """The horizon's length in years, at each label of any further dimension."""
    further = m.power.further()
    return xr.DataArray(np.full([len(each) for each in further], m.time.hours / HOURS_A_YEAR), further)


def _add_investment(m: "ModelCore", term: str, amount: lp.LinearExpression, payer: Any) -> None:
    """All sizes of one kind of device share a term of the money ledger."""
    if m.stated.money.terms.pop(m.named(term), None) is not None:
        amount = m.hints[m.named(term)] + amount
    m.hints[m.named(term)] = amount
    m.cost(term, amount, payer=payer, role="investment")
