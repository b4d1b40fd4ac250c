"""The figures of a flat offer beside the heuristic's. docs/upward-flexibility.md defines them."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from ecopt import Result, Study, Verdict
from ecopt.report import amount, duration

from .windows import Request

_BESIDE = {
    "share": "the heuristic's part of its offer",
    "battery_power": "net charging power under the heuristic",
    "energy": "stored energy under the heuristic",
}
_STEPS = ("pv_capacity", "battery_capacity", "flat_pv", "pv_deviation", "flat_battery", "capacity")
_NOTHING_KW = 1e-6


def offer_study(cases: Mapping[str, Result], plan: xr.Dataset, request: Request) -> Study:
    """The study of the "best" offer and the heuristic's `plan`. `cases` may hold the paper's problems too."""
    best = cases["best"]
    if best.schedule is None:
        return Study.of(cases, "best")
    data, terms = best.data, best.schedule.inputs["flat_offer"]
    before, sign = terms.baseline, terms.attrs["sign"]
    after = sign * (np.maximum(sign * before, 0) - data.service)
    anyway, from_pv = np.maximum(-sign * before, 0), plan.flat_pv.mean("time").to_series()
    unflattened = plan.pv_capacity + plan.battery_capacity
    shares = {"unflattened": unflattened, "heuristic": plan.share, "best": data.offer_share}
    means = pd.DataFrame({name: each.mean("time").values for name, each in shares.items()}, from_pv.index)
    from_batteries = means.sub(from_pv, axis=0).clip(lower=0)
    offers = pd.DataFrame({"kW": means.sum(), "batteries, %": 100 * from_batteries.sum() / means.sum()})
    homes = means.add_suffix("_kw").assign(
        additional_kw=means.best - anyway.mean("time").values, battery_kw=from_batteries.best
    )
    kpis = {
        "offer_kw": best.objective,
        "heuristic_kw": plan.offer.item(),
        "unflattened_mean_kw": homes.unflattened_kw.sum(),
        "additional_kw": np.maximum(data.offer - anyway.sum("member"), 0).mean().item(),
        "battery_kw": homes.battery_kw.sum(),
    }
    if sign > 0:
        kpis["heuristic_as_printed_kw"] = plan.printed_offer.item()
    kpis |= {f"{name}_kw": each.objective for name, each in cases.items() if name != "best"}
    arrays = {
        "meter_before": before.assign_attrs(units="kW", long_name="drawn at the meter with no offer"),
        "meter_after": after.assign_attrs(units="kW", long_name="drawn at the meter with the offer"),
        **{f"heuristic_{key}": plan[key].assign_attrs(long_name=text) for key, text in _BESIDE.items()},
        **{f"heuristic_{key}": plan[key] for key in _STEPS},
    }
    arrays = {name: each for name, each in arrays.items() if each.size}
    tables = {"offers": offers.rename_axis("method"), "mean kW by home": homes}
    kpis = {name: float(value) for name, value in kpis.items()}
    study = Study.of({**cases, "best": best.extended(data=arrays)}, "best", kpis=kpis, tables=tables)
    return study.extended(verdict=_verdict(best, kpis["heuristic_kw"], request))


def _verdict(best: Result, heuristic_kw: float, request: Request) -> Verdict:
    assert best.case is not None
    kw, time = best.objective, best.case.time
    when = f"for {duration(time.hours)} from {time.local[0]:%Y-%m-%d %H:%M}"
    way = f"{request.direction}ward flexibility"
    text = f"The homes can promise no constant {way} {when}."
    if kw > _NOTHING_KW:
        heuristic = amount(heuristic_kw, "kW")
        text = f"The homes can promise {amount(kw, 'kW')} of {way} {when}. The heuristic finds {heuristic}."
    margins = f"{request.pv_margin:.0%} on PV, {request.load_margin:.0%} on load, {request.dropouts} dropouts"
    assumptions = {
        "Baseline": "each home's battery serves its own use until the offer begins",
        "Margins": margins.replace("%", " %"),
        "Controller": "knows every home's load and PV during the offer",
        "Wear": "not counted",
    }
    outcome: Literal["good", "bad"] = "good" if kw > _NOTHING_KW else "bad"
    return Verdict(text, outcome, figure="offer_kw", better="higher", assumptions=assumptions)
