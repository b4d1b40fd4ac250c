"""A feeder as a structure of a program: where its limits and losses are, and the prices that they give."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import xarray as xr

from ecopt.arrays import Floats, Ints
from ecopt.errors import ModelError
from ecopt.grid.limits import Limit
from ecopt.grid.loading import Loading
from ecopt.grid.losses import LossRows
from ecopt.grid.tangents import LimitRows, StatedRows, measure
from ecopt.options import Settings
from ecopt.program.program import Program, Renumber, Structure
from ecopt.program.rows import grouping

AC = "ac-safe"  # the `voltage_model` of the exact branch flow


@dataclass(frozen=True, eq=False)
class Network(Structure):
    """A program states the linear model's rows. The solve chain's `AcFlow` moves them to the AC flow."""

    is_demand: ClassVar[bool] = True

    loading: Loading
    limits: tuple[StatedRows, ...]
    losses: Ints | None  # (column, row) × step
    balances: Ints  # by step, the row of the meter, or -1
    decisions: Ints  # (column, step) × entry: the sources' columns that belong to no other step
    plain: bool
    is_linearised: bool = False

    @classmethod
    def of(
        cls, program: Program, loading: Loading, limits: Sequence[tuple[Limit, str]], losses: str, plain: bool
    ) -> Self:
        """Find the rows by each limit's name, and the losses by their variable's if there is one."""
        dims, steps = [str(each.name) for each in loading.axes], len(loading.cells)
        stated = tuple(StatedRows.of(limit, program.rows.get(name), loading.axes) for limit, name in limits)
        lost = None
        if losses:
            families = program.columns[losses], program.rows[f"{losses}_balance"]
            lost = np.stack([each.grid(*dims).ravel() for each in families])
        entries = loading.terms.tocoo()
        column_step = program.column_step[entries.col]
        own = (column_step < 0) | (column_step == entries.row % len(loading.axes[-1]))
        decisions = np.stack([entries.col[own], entries.row[own] % steps]).astype(int)
        return cls(loading, stated, lost, program.rows["power_balance"].grid(*dims).ravel(), decisions, plain)

    def require(self, settings: Settings) -> None:
        """Refuse settings that would have built it otherwise."""
        if settings.plain != self.plain:
            raise ModelError("plain decides how the network is built; set it on the model, not on solve")
        if (settings.voltage_model != "linear") != self.loading.flow.circuit.squared:
            raise ModelError("voltage_model decides how the network is built; set it on the model")

    def differs_from(self, other: Structure, settings: Settings) -> bool:
        matters = settings.voltage_model == AC and (self.limits or self.losses is not None)
        same = isinstance(other, Network) and np.array_equal(self.loading.fixed, other.loading.fixed)
        return bool(matters) and not same

    def renumbered(self, column: Renumber, row: Renumber, values: Floats | None = None) -> Self | None:
        """The network over the steps that keep their meter or one of their decisions."""
        balances = np.where(self.balances >= 0, row(self.balances.clip(min=0)), -1)
        columns = column(self.decisions[0])
        kept = balances >= 0
        kept[self.decisions[1, columns >= 0]] = True
        if not (steps := np.flatnonzero(kept)).size:
            return None
        step = np.cumsum(kept) - 1
        limits = []
        for each in self.limits:
            each = replace(each, positions=row(each.positions))
            each = each.where((each.positions >= 0) & kept[each.steps])
            limits.append(replace(each, steps=step[each.steps]))
        losses = None
        if self.losses is not None:
            losses = np.stack([column(self.losses[0, steps]), row(self.losses[1, steps])])
        return replace(
            self,
            loading=self.loading.cut(steps, column, values),
            limits=tuple(limits),
            losses=None if losses is None or losses.min() < 0 else losses,
            balances=balances[steps],
            decisions=np.stack([columns, step[self.decisions[1]]])[:, columns >= 0],
        )

    def linearised(self, program: Program, values: Floats, settings: Settings) -> Program:
        """The program with the AC flow's tangents at `values`, which at an optimum has its multipliers."""
        if settings.voltage_model != AC or self.is_linearised:
            return program
        limits, stated = [LimitRows(each, self.loading, program) for each in self.limits], []
        measure(limits, self.loading, self.loading.sources(values), np.arange(len(self.balances)))
        for rows in limits:
            rows.at_point(values)
            program, own = rows.applied(program)
            stated.append(own)
        if self.losses is not None:
            program = LossRows(self.loading, self.losses, program, values).tangent(program)
        moved = replace(self, limits=tuple(stated), is_linearised=True)
        structures = tuple(moved if each is self else each for each in program.structures)
        return replace(program, structures=structures)

    def shadow_prices(
        self, program: Program, duals: Floats, values: Floats, meter_price: xr.DataArray
    ) -> dict[str, xr.DataArray]:
        """What one more kW costs at each bus, and its parts."""
        loading, circuit = self.loading, self.loading.flow.circuit
        if loading.caps is not None:  # envelopes, which leave the prices to the feeder's own network
            return {}
        flow = replace(loading.flow, everywhere=True)
        demand = loading.fixed + loading.uses[0] @ loading.sources(values)
        parts = {key: np.zeros((len(flow.loaded), len(loading.cells))) for key in ("losses", "drop", "flow")}
        if self.losses is not None and self.is_linearised:
            parts["losses"] = flow.solve(demand).losses()[1].real * duals[self.losses[1]]
        for rows in (each.where(duals[each.positions] != 0) for each in self.limits):
            if self.is_linearised:
                slopes = rows.limit.tangent(flow.solve(demand[:, rows.steps]), rows.nodes)[1]
            else:
                weights = grouping(rows.nodes, len(rows.limit.bound)).toarray() * rows.directions.conj()
                slopes = circuit.adjoint(rows.limit.quantity, weights)
            np.subtract.at(parts[rows.limit.quantity].T, rows.steps, (slopes.real * duals[rows.positions]).T)

        time = loading.axes[-1]
        coords = (*circuit.places("drop"), *loading.axes[:-1], time[np.unique(loading.cells % len(time))])
        losses, voltage, congestion = (
            xr.DataArray(each.reshape(tuple(map(len, coords))), coords) for each in parts.values()
        )
        energy = xr.zeros_like(losses) + meter_price
        prices = {
            "bus_shadow_price": (energy + losses + voltage + congestion, "cost of one more kWh at a bus"),
            "bus_price_energy": (energy, "part of a bus's price that is the meter's"),
            "bus_price_losses": (losses, "part of a bus's price for the losses"),
            "bus_price_voltage": (voltage, "part of a bus's price for the voltage limits"),
            "bus_price_congestion": (congestion, "part of a bus's price for the ratings"),
        }
        return {
            name: price.drop_attrs().assign_attrs(long_name=about) for name, (price, about) in prices.items()
        }
