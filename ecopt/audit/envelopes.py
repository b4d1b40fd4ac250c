"""The audit of operating envelopes: the feeder under each use of them that is the worst for some limit."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.sparse as sp
import xarray as xr

from ecopt.arrays import Floats, Phasors
from ecopt.audit.ac_flow import Demand, ac_flow
from ecopt.audit.check import Finding, at_most, within
from ecopt.audit.grid import LinearFlow, demand_of, is_ac_safe, labelled, limits_kept, polygon_kva
from ecopt.audit.registry import audit_of, simulation_of
from ecopt.audit.schedule import Schedule
from ecopt.case.feeder import Feeder

Extremes = tuple[Floats, Floats, Floats]  # the lowest voltage, the highest voltage and the kVA: node × time

WAYS = ("import", "export")


def unit_uses(record: xr.Dataset) -> Phasors:
    """kW + j kvar for each kW of an envelope: way × (least, most reactive) × member."""
    ratios = [[record[f"{end}_{way}_ratio"].values for end in ("least", "most")] for way in WAYS]
    return np.array([1, -1])[:, None, None] * (1 + 1j * np.array(ratios))


def worst_uses(record: xr.Dataset) -> np.ndarray:
    """use × member: which of its four `unit_uses` each member takes to push some voltage or flow furthest."""
    feeder = Feeder.from_dataset(record)
    spread = feeder.spread(record.member_bus.values, record.member_phase.values).toarray()
    linear, units = LinearFlow(feeder, squared=True), unit_uses(record).reshape(4, -1)
    drop, flow = (np.stack(each) for each in zip(*(linear.sweep(spread * u) for u in units), strict=True))
    # A member who does not load a line still moves the voltage there, and with it the line's losses.
    lowering = drop[:, feeder.phases :] / (abs(drop).max() or 1) + 1e-9 * units.real[:, None]
    loading = (flow * np.exp(-0.5j * np.pi / 3)).real + 1e-6 * lowering
    loading = loading[:, np.repeat(np.isfinite(feeder.lines.limit_kva.values), feeder.phases)]
    scores = np.concatenate([lowering, loading], axis=1)
    return np.unique(np.vstack([scores.argmax(axis=0), scores.argmin(axis=0)]), axis=0)


def under_worst_use(
    schedule: Schedule, record: xr.Dataset, flow: Callable[[Demand], tuple[Floats, ...]]
) -> Extremes:
    """A flow's extremes over the worst uses. An infinite envelope, which nothing limits, is left unused."""
    others = demand_of(schedule, feeder := Feeder.from_dataset(record))
    own = feeder.spread(record.member_bus.values, record.member_phase.values)
    spread, units = sp.hstack([others.spread, own], format="csr"), unit_uses(record).reshape(4, -1)
    envelopes = np.stack([schedule.data[f"{way}_envelope"].values for way in WAYS])
    envelopes, members = np.where(np.isfinite(envelopes), envelopes, 0), np.arange(envelopes.shape[1])
    lowest, highest, most = np.array(np.inf), np.array(-np.inf), np.array(-np.inf)
    for use in worst_uses(record):
        power = units[use, members, None] * envelopes[use // 2, members]
        voltage, kva, *_ = flow(Demand(spread, np.vstack([others.power, power])))
        lowest, highest = np.minimum(lowest, voltage), np.maximum(highest, voltage)
        most = np.maximum(most, kva)
    return lowest, highest, most


def linear_worst_use(schedule: Schedule, record: xr.Dataset) -> Extremes:
    feeder = Feeder.from_dataset(record)
    linear = LinearFlow(feeder, record.attrs["squared"])

    def flow(demand: Demand) -> tuple[Floats, Floats]:
        voltage, power = linear.solve(demand.spread @ demand.power)
        return voltage, polygon_kva(feeder.polygon_sides, power.real, power.imag)

    return under_worst_use(schedule, record, flow)


@simulation_of("operating_envelopes")
def simulated(schedule: Schedule, record: xr.Dataset) -> dict[str, xr.Variable]:
    feeder, about = Feeder.from_dataset(record), "in the AC flow, at the worst use of the envelopes"
    lowest, highest, kva = under_worst_use(schedule, record, partial(ac_flow, feeder))
    buses, lines = ([index, *feeder.phase_coords] for index in (feeder.bus_index, feeder.line_index))
    return {
        "ac_envelope_min_voltage": labelled(lowest, buses, "pu", f"lowest voltage {about}"),
        "ac_envelope_max_voltage": labelled(highest, buses, "pu", f"highest voltage {about}"),
        "ac_envelope_flow": labelled(kva, lines, "kVA", f"line loading {about}"),
    }


@audit_of("operating_envelopes")
def operating_envelopes(schedule: Schedule, record: xr.Dataset) -> Iterator[Finding]:
    data = schedule.data
    for way in WAYS:
        envelope, limit = data[f"{way}_envelope"], record[f"{way}_limit_kw"]
        stated = envelope.where(np.isfinite(envelope) | np.isfinite(limit), 0)
        yield within("limits", f"the {way} envelope", stated, 0, limit)
    if is_ac_safe(schedule, record) and "ac_envelope_flow" in data:
        check = "ac_limits"
        lowest, highest, kva = (data[f"ac_envelope_{key}"] for key in ("min_voltage", "max_voltage", "flow"))
    else:
        check, shapes = "limits", (data.voltage, data.voltage, data.active_flow)
        found = zip(shapes, linear_worst_use(schedule, record), strict=True)
        lowest, highest, kva = (like.copy(data=values.reshape(like.shape)) for like, values in found)
    for voltage in (lowest, highest):
        yield from limits_kept(check, record, voltage, kva)


@audit_of("two_way_envelope")
def two_way(schedule: Schedule, nothing: xr.Dataset) -> Iterator[Finding]:
    for way in ("export_headroom", "import_headroom"):
        yield at_most("limits", "the envelope for both ways", schedule.data.two_way, schedule.data[way])
