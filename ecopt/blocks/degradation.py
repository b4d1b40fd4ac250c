"""Battery wear by cycle depth."""

from dataclasses import replace
from typing import Any

import xarray as xr
from linopy import LinearExpression, Variable

from ecopt.blocks.storage import Storage
from ecopt.model.affine import coords_of
from ecopt.model.core import ModelCore, block
from ecopt.model.sequence import carry_as_parts
from ecopt.presolve.cells import anywhere
from ecopt.program.structures import segments

_DEEP = {"segment": slice(1, None)}  # all segments but the first


@block
def cycle_degradation(m: ModelCore, battery: Storage) -> LinearExpression | None:
    """Price each cycle by its depth, for the batteries that have a `replacement_cost`.

    The stored energy lies in segments of rising cost, and a deep cycle has to reach the dear ones. Every kWh
    pays the first segment's cost, and one that drains from a deeper segment pays the difference too.
    """
    if (cells := _wearing(battery)) is None:
        return None
    batteries, dt = cells.batteries, m.time.step_hours
    initial_soc = m.changeable(batteries, "initial_soc")
    decided = {} if cells.capacity is None else {"capacity_kwh": cells.capacity}
    m.record("cycle_degradation", batteries, decided=decided | {"initial_soc": initial_soc})

    segment_cost = segment_costs(batteries)
    first_cost = segment_cost.isel(segment=0, drop=True)
    wear = cells.discharge * (first_cost * dt)
    if batteries.sizes["segment"] > 1:
        extra_cost = (segment_cost.isel(_DEEP) - first_cost).clip(min=0) * batteries.discharge_efficiency
        wear = wear + (_segment_drain(m, cells, initial_soc) * extra_cost).sum("segment")
    m.cost("wear", wear, payer=batteries.owner)
    return wear


def _segment_drain(m: ModelCore, cells: Storage, initial_soc: Any) -> Variable:
    """The kWh by which each segment but the first falls in a step."""
    batteries, share = cells.batteries, segment_shares(cells.batteries, cells.batteries.max_soc)
    width, (battery, *axes) = share * batteries.capacity_kwh, coords_of(cells.energy.labels)
    every, deep = ([battery, batteries.indexes["segment"][first:], *axes] for first in (0, 1))
    level = m.add_variables(
        0, width, every, name="segment_energy", unit="kWh", description="energy by segment"
    )
    drain = m.add_variables(
        0, width.isel(_DEEP), deep, name="segment_drain", unit="kWh", description="energy out of a segment"
    )

    about: dict[str, Any] = {"unit": "kWh", "physical": True}
    held = cells.energy if cells.below_minimum is None else cells.energy + cells.below_minimum
    m.add_constraints(
        level.sum("segment") == held - cells.kwh(batteries.min_soc),
        name="segment_sum",
        description="the segments hold the usable energy",
        **about,
    )
    before = m.previous(level, _initial_levels(m, cells, initial_soc, width))
    m.add_constraints(
        before.isel(_DEEP) - level.isel(_DEEP) <= drain,
        name="segment_fall",
        description="a segment's fall counts as drained",
        **about,
    )
    if cells.capacity is not None:
        m.add_constraints(
            level <= cells.kwh(share),
            name="segment_width",
            description="a segment holds its part of the capacity that is built",
            **about,
        )
    _declare_segments(m, cells, level, drain, initial_soc)
    return drain


def _wearing(battery: Storage) -> Storage | None:
    """The batteries that have a `replacement_cost`."""
    wearing = anywhere(battery.batteries.replacement_cost > 0, "battery")
    if wearing.all() or not wearing.any():
        return battery if wearing.any() else None
    parts = {key: each.isel(battery=wearing) for key, each in vars(battery).items() if hasattr(each, "isel")}
    return replace(battery, **parts)


def _initial_levels(m: ModelCore, cells: Storage, initial_soc: Any, width: xr.DataArray) -> Any:
    """The segments at the start, with the cheapest filled first. For a parameter, the optimum does that."""
    batteries = cells.batteries
    if isinstance(initial_soc, xr.DataArray):
        return cells.kwh(segment_shares(batteries, initial_soc))
    start = m.add_variables(
        0, width, name="segment_start", unit="kWh", description="initial energy by segment"
    )
    m.add_constraints(
        start.sum("segment") == cells.kwh(initial_soc) - cells.kwh(batteries.min_soc),
        name="segment_start_sum",
        unit="kWh",
        description="the segments hold the initial charge",
        physical=True,
    )
    return start


def _declare_segments(
    m: ModelCore, cells: Storage, level: Variable, drain: Variable, initial_soc: Any
) -> None:
    """Tell the audit that the segments only price, and the fast methods their structure in a single cycle."""
    carried = carry_as_parts(m, level, cells.energy, "segment_sum")
    for variable in (level, drain):
        m.only_prices(variable.name, "segment_sum", "segment_fall", "segment_width", *carried)
    given = isinstance(initial_soc, xr.DataArray) and cells.below_minimum is None
    if given and cells.energy.ndim == 2 and not m.time.weights:
        first = segment_shares(cells.batteries, initial_soc).isel(segment=0).fillna(0)
        m.hints[level.name] = segments(
            cells.energy.labels.values,
            (level.name, drain.name),
            (m.named("segment_sum"), m.named("segment_fall")),
            (first * cells.batteries.capacity_kwh).values,
            None if cells.capacity is None else cells.capacity.labels.values,
        )


def segment_costs(batteries: xr.Dataset) -> xr.DataArray:
    """The wear of each kWh delivered from a segment: battery × segment, and 0 past a battery's own."""
    added_stress = (batteries.stress - batteries.stress.shift(segment=1, fill_value=0)).fillna(0)
    return added_stress * (batteries.replacement_cost * batteries.segments / batteries.discharge_efficiency)


def segment_shares(batteries: xr.Dataset, soc: xr.DataArray) -> xr.DataArray:
    """Each segment's part of the capacity at a state of charge, when the cheapest fill first."""
    filled = ((soc - batteries.min_soc) * batteries.segments - (batteries.segment - 1)).clip(0, 1)
    return filled / batteries.segments
