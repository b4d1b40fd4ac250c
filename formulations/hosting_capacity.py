"""How much PV a feeder takes with no curtailment."""

from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from ecopt import Case, InputError, Model, Result, Study, Verdict, blocks


def hosting_capacity(case: Case, *, split: Literal["free", "equal", "bus-by-bus"] = "free") -> Model | Result:
    """The largest sum of the members' `pv_kwp` ranges: as it fits best, in equal parts, or at each bus alone.

    Batteries and other devices help as far as they can, whatever that costs.
    """
    ranged = case.members.min_pv_kwp.notnull() & (case.members.pv_kwp > 0)
    if not ranged.any():
        raise InputError("members: none has a range of PV to fill; give one like pv_kwp = { max = 100 }")
    if split == "bus-by-bus":
        return _bus_by_bus(case, list(dict.fromkeys(case.members.bus[ranged].values)))
    m = Model(case)
    blocks.prosumers(m, case.members.assign(curtail=case.members.curtail & False))
    blocks.flexible_load(m, case.members)
    blocks.devices(m, case, batteries={"wear": False})
    blocks.connection_limits(m, case.connection, penalty=np.nan)
    blocks.connection_limits(m, case.members)
    blocks.distflow(m, case.feeder)
    kwp = m.blocks["pv_sizes"]
    if split == "equal":
        blocks.equal_pv(m, kwp, ranged)
    m.maximize(kwp.sum())
    m.on_result(_with_verdict)
    return m


def _bus_by_bus(case: Case, buses: list[str]) -> Result:
    """The result at the weakest bus, with a table of all. The other buses have the least of their ranges."""
    members, rows, weakest = case.members, {}, None
    for bus in buses:
        held = members.min_pv_kwp.notnull() & (members.pv_kwp > 0) & (members.bus != bus)
        alone = members.assign(
            pv_kw=members.pv_kw * (members.min_pv_kwp / members.pv_kwp).where(held, 1),
            pv_kwp=members.pv_kwp.where(~held, members.min_pv_kwp),
            min_pv_kwp=members.min_pv_kwp.where(~held),
        )
        # One at a time, as each result holds the whole feeder over all steps.
        (result,) = Study.solve_each(**{bus: partial(hosting_capacity, case.replace(members=alone))}).values()
        if not result.ok:
            return result.extended(warnings=[f"this is the run for bus '{bus}'; no later bus was tried"])
        rows[bus] = {"pv_kwp": result.objective, "stopped by": _binding(result)}
        weakest = result if weakest is None or result.objective < weakest.objective else weakest
    assert weakest is not None
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("bus")
    text = f"Each bus alone takes {weakest.objective:.4g} to {table.pv_kwp.max():.4g} kWp"
    verdict = Verdict(f"{text}. The plots show the weakest, '{table.pv_kwp.idxmin()}'.", "neutral")
    return weakest.extended(tables={"hosting capacity by bus": table}, verdict=verdict)


def _with_verdict(result: Result) -> Result:
    assert result.case is not None
    buses = result.case.members.bus.rename("at")
    by_bus = result.data.pv_kwp.groupby(buses).sum().to_series().rename_axis("bus")
    built = by_bus[by_bus > 1e-6 * result.objective].sort_values(ascending=False)
    text = f"The feeder takes {result.objective:.4g} kWp{_where(built)}, stopped by {_binding(result)}."
    verdict = Verdict(text, "neutral", figure="pv_kwp", better="higher")
    tables = {"PV by bus": built.to_frame()}
    return result.extended(verdict=verdict, units={"objective": "kWp"}, tables=tables)


def _where(kwp: pd.Series) -> str:
    """Where the PV is built, in words. `kwp` is by bus, with the largest first."""
    if len(kwp) < 2:
        return f", all at bus '{kwp.index[0]}'" if len(kwp) else ""
    place = "each" if np.allclose(kwp, kwp.iloc[0]) else f"bus '{kwp.index[0]}'"
    return f" at {len(kwp)} buses, with {kwp.iloc[0]:.4g} kWp at {place}"


def _binding(result: Result) -> str:
    """The first limit that is reached while the PV produces."""
    if (table := result.tables.get("binding limits")) is None:
        return "no limit of the feeder, but the max of pv_kwp or a connection's limit"
    # A battery may run up against the lowest voltage at night, which keeps no PV out.
    first = table.iloc[(table.limit == "lowest voltage").argmin()]
    phase = f" on phase {first.phase}" if "phase" in table else ""
    place = f"{'to' if 'rating' in first.limit else 'at'} bus '{first.bus}'{phase}"
    return f"the {first.limit} {place} at {first.name}"
