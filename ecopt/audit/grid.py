"""Audits of the feeder, in symmetrical components where the model works by phase."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from ecopt.arrays import Floats, Phasors
from ecopt.audit.ac_flow import Demand, ac_flow
from ecopt.audit.check import Finding, at_most, equal, within
from ecopt.audit.ledgers import entered
from ecopt.audit.registry import audit_of, simulation_of
from ecopt.audit.schedule import Schedule
from ecopt.case.feeder import Feeder, factorised


class LinearFlow:
    """LinDistFlow. Each sequence has a tree of its own, which a Dyn transformer cuts or turns."""

    def __init__(self, feeder: Feeder, squared: bool) -> None:
        self.feeder, self.squared = feeder, squared
        dyn, count = feeder.clocks > 0, len(feeder.line_index)
        shift = np.exp(1j * np.pi / 3 * feeder.clocks)  # of the negative against the positive
        gains = [np.ones(count), shift, np.where(dyn, 0, 1)][: feeder.phases]
        own = sp.eye_array(count, dtype=complex)
        upstream = own - feeder.incidence[:, 1:]
        self.trees = [factorised(own - sp.diags_array(gain + 0j) @ upstream) for gain in gains]
        self.impedances = [feeder.impedances[0], feeder.negative_impedance, feeder.impedances[1]]
        # phase × sequence (positive, negative, zero), each phase as seen from its own nominal angle
        turn = np.outer(np.arange(feeder.phases), np.arange(feeder.phases))
        self.to_phases = np.exp(-2j * np.pi / 3 * turn)

    def sweep(self, power: Phasors) -> tuple[Floats, Phasors]:
        """The drop in kW·ohm and the power into each (line, phase), from kW + j kvar by (bus, phase)."""
        phases, shape = self.feeder.phases, (-1, power.shape[1])
        currents = self.to_phases.conj() @ power.conj().reshape(-1, phases, shape[1])[1:]
        flows = [tree.solve(currents[:, n], "H") for n, tree in enumerate(self.trees)]
        drops = [tree.solve(self.impedances[n][:, None] * flows[n]) for n, tree in enumerate(self.trees)]
        drop, flow = ((self.to_phases @ np.stack(each, axis=1)).reshape(shape) for each in (drops, flows))
        return np.vstack([np.zeros((phases, shape[1])), drop.real]), flow.conj() / phases

    def solve(self, power: Phasors) -> tuple[Floats, Phasors]:
        """The voltage in pu and the flows. A shunt draws what it does with no load on the feeder."""
        feeder, slack = self.feeder, self.feeder.slack_voltage_pu
        shunts = np.repeat(feeder.shunts * slack**2 / feeder.phases, feeder.phases)
        drop, flow = self.sweep(power + shunts[:, None])
        fall = drop * 1e3 / feeder.voltage_v**2
        voltage = np.sqrt((slack**2 - 2 * fall).clip(0)) if self.squared else (slack - fall / slack).clip(0)
        return voltage * np.repeat(feeder.turns, feeder.phases)[:, None], flow


def demand_of(schedule: Schedule, feeder: Feeder) -> Demand:
    """Every entry of the power ledger, billed or not, with the steps of any further dimension in a row."""
    steps = schedule.data.sizes["time"] * math.prod(map(len, schedule.further))
    spreads, powers = [feeder.spread([], [])], [np.zeros((0, steps), dtype=complex)]
    for entry in schedule.power.values():
        power = entry.active.values.reshape(-1, steps) * (1 + 1j * entry.reactive_ratio.values[:, None])
        power = power + 1j * entry.reactive.values.reshape(-1, steps) if "reactive" in entry else power
        phases = entry.phase.values if "phase" in entry else [""] * len(power)
        used = power.any(axis=1)
        spreads.append(feeder.spread(entry.bus.values[used], np.asarray(phases)[used]))
        powers.append(power[used])
    return Demand(sp.hstack(spreads, format="csr"), np.vstack(powers))


def is_ac_safe(schedule: Schedule, record: xr.Dataset) -> bool:
    """Whether the limits were held in the AC flow, and not in the linear model."""
    return bool(schedule.data.attrs.get("ac_safe") or record.attrs.get("ac_safe"))


def judged_band(record: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Each bus's least and most voltage in pu, with 10 % either way where the feeder states none."""
    least, most = record.v_min_pu, record.v_max_pu
    return least.where(least > 0, 0.9), most.where(np.isfinite(most), 1.1)


def polygon_kva(sides: int, active: Floats, reactive: Floats) -> Floats:
    """The least rating whose polygon holds a flow: its kVA, and a little more between two corners."""
    half = np.pi / sides
    found = np.cos(np.arctan2(reactive, active) % (2 * half) - half)
    found *= np.hypot(active, reactive)
    found /= np.cos(half)
    return found


def labelled(values: Floats, indexes: Sequence[pd.Index], unit: str, about: str) -> xr.Variable:
    """An array of the AC flow with its dimensions: those of `indexes`, and time."""
    dims, shape = [*(index.name for index in indexes), "time"], (*map(len, indexes), -1)
    return xr.Variable(dims, values.reshape(shape), {"units": unit, "long_name": about})


@simulation_of("lindistflow")
def simulated(schedule: Schedule, record: xr.Dataset) -> dict[str, xr.Variable]:
    feeder, further = Feeder.from_dataset(record), schedule.further
    buses, lines = ([each, *feeder.phase_coords, *further] for each in (feeder.bus_index, feeder.line_index))
    voltage, kva, losses = ac_flow(feeder, demand_of(schedule, feeder))
    return {
        "ac_voltage": labelled(voltage, buses, "pu", "voltage in the AC flow"),
        "ac_apparent_flow": labelled(kva, lines, "kVA", "line loading in the AC flow"),
        "ac_losses": labelled(losses, further, "kW", "losses in the AC flow"),
    }


@audit_of("lindistflow")
def lindistflow(schedule: Schedule, record: xr.Dataset) -> Iterator[Finding]:
    feeder = Feeder.from_dataset(record)
    linear, demand = LinearFlow(feeder, record.attrs["squared"]), demand_of(schedule, feeder)
    # A law may audit a schedule that has no AC flow.
    in_ac = is_ac_safe(schedule, record) and "ac_voltage" in schedule.data
    for chunk in demand.chunks():
        data = schedule.data.isel(time=chunk)
        voltage, flow = linear.solve(demand.spread @ demand.power[:, chunk])
        active, reactive = data.active_flow, data.reactive_flow
        findings = [
            equal("energy_balance", "the active power", active, flow.real.reshape(active.shape)),
            equal("energy_balance", "the reactive power", reactive, flow.imag.reshape(active.shape)),
            equal("power_flow", "the voltage", data.voltage, voltage.reshape(data.voltage.shape)),
        ]
        if in_ac:
            check = "limits" if data.attrs.get("played") else "ac_limits"  # which a back-test only reports
            findings += limits_kept(check, record, data.ac_voltage, data.ac_apparent_flow)
        else:
            findings += limits_kept("limits", record, data.voltage, np.hypot(active, reactive))
        yield from map(_worst_cell, findings)


@audit_of("feeder_losses")
def feeder_losses(schedule: Schedule, record: xr.Dataset) -> Iterator[Finding]:
    data = schedule.data
    if not is_ac_safe(schedule, record):
        yield equal("energy_balance", "the losses", data.losses, 0)
    elif "ac_losses" in data:
        yield equal("energy_balance", "the losses", data.losses, data.ac_losses)
    if "losses" in schedule.power:
        yield entered(schedule, "losses", data.losses)


def limits_kept(check: str, record: xr.Dataset, voltage: xr.DataArray, kva: Any) -> Iterator[Finding]:
    """Findings on the limits of a recorded feeder that the model was to hold."""
    if record.attrs["voltage_limits"]:
        limited = voltage.isel(bus=record.limited.values)
        yield within(check, "the voltage", limited, record.v_min_pu, record.v_max_pu)
    if record.attrs["line_limits"]:
        rated = kva.isel(line=np.isfinite(record.limit_kva.values))
        yield at_most(check, "the apparent power", rated, record.limit_kva / record.attrs.get("phases", 1))


def _worst_cell(finding: Finding) -> Finding:
    """The finding at its worst cell alone. All are kept until the end, and a year's take gigabytes."""
    error = finding.error
    if not error.size:
        return finding
    worst = np.unravel_index(error.values.argmax(), error.shape)  # a NaN counts as the largest
    return replace(finding, error=error[tuple(slice(place, place + 1) for place in worst)])
