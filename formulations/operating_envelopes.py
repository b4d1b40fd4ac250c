"""Dynamic operating envelopes: what each member may export and import in each step."""

from functools import partial
from typing import Literal

from ecopt import Case, Model, Result, Verdict, blocks, log


def operating_envelopes(case: Case, *, split: Literal["equal", "proportional", "free"] = "equal") -> Model:
    """Limits that are safe however others use theirs: equal, proportionally fair, or largest in sum."""
    m = Model(case)
    envelopes = blocks.operating_envelopes(m, case.members, case.feeder, equal=split == "equal")
    total = envelopes.exports.sum() + envelopes.imports.sum()
    if split == "equal" and case.feeder is not None and case.feeder.phases > 1:
        # Import on one phase raises the voltage on another, so the largest sum may leave one way nothing.
        m.maximize(blocks.two_way_envelope(m, envelopes).sum() * m.time.step_hours)
        m.break_ties(-total)
    elif split == "proportional":
        # The watt keeps the logarithm finite for an envelope that has no room, or that nothing limits.
        m.maximize(log(envelopes.exports + 1e-3).sum() + log(envelopes.imports + 1e-3).sum())
    else:
        m.maximize(total * m.time.step_hours)
    m.on_result(partial(_with_verdict, unit="" if split == "proportional" else "kWh"))
    return m


def _with_verdict(result: Result, unit: str) -> Result:
    export, draw = (result.kpis[f"mean_{way}_envelope_kw"] for way in ("export", "import"))
    amounts = ["any amount" if kw == float("inf") else f"{kw:.4g} kW" for kw in (export, draw)]
    text = f"On average a member may export {amounts[0]} and import {amounts[1]}."
    verdict = Verdict(text, "neutral", figure="mean_export_envelope_kw", better="higher")
    return result.extended(verdict=verdict, units={"objective": unit})
