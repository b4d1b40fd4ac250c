"""The figures of a flat offer beside the heuristic's. docs/upward-flexibility.md defines them."""

from collections.abc import Mapping
from dataclasses import replace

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


def as_plan(plan: xr.Dataset, result: Result) -> xr.Dataset:
    """The heuristic's `plan` with the offer and the schedules of a model that kept it within limits."""
    data = result.data
    changes = {"offer": np.atleast_1d(data.offer.values), "share": data.offer_share.values}
    changes["curtailed"] = data.get("curtailed", plan.curtailed * 0).values
    if "energy" in data:
        changes |= {"battery_power": result.power["storage"].values, "energy": data.energy.values}
    return plan.assign({name: plan[name].copy(data=values) for name, values in changes.items()})


def offer_study(cases: Mapping[str, Result], plan: xr.Dataset, by_start: Result | None = None) -> Study:
    """`cases` has the "best" offer, and may have the paper's two problems."""
    best = cases["best"]
    if best.schedule is None:
        return Study.of(cases, "best")
    data, terms = best.data, best.schedule.inputs["flat_offer"]
    before, sign = terms.baseline, terms.attrs["sign"]
    after = sign * (np.maximum(sign * before, 0) - data.service)
    anyway, from_pv = np.maximum(-sign * before, 0), plan.flat_pv.mean("time")
    unflattened = plan.pv_capacity + plan.battery_capacity
    shares = {"unflattened": unflattened, "heuristic": plan.share, "best": data.offer_share}
    homes = pd.DataFrame({f"{name}_kw": each.mean("time").values for name, each in shares.items()})
    homes["additional_kw"] = homes.best_kw - anyway.mean("time").values
    homes["battery_kw"] = (homes.best_kw - from_pv.values).clip(lower=0)
    homes.index = data.indexes["member"]
    offers = pd.DataFrame({name: _summary(homes[f"{name}_kw"], from_pv.values) for name in shares}).T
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
    study = Study.of({**cases, "best": best.extended(data=arrays)}, "best", tables=tables)
    study = replace(study, kpis={name: float(value) for name, value in kpis.items()} | study.kpis)
    if by_start is None:
        return study
    study = study.extended(kpis=by_start.kpis, tables=by_start.tables, warnings=by_start.warnings)
    both = Study.of({"best": study, "every start": by_start}, "best")
    return replace(study, status=both.status, checks=both.checks, seconds=both.seconds)


def by_start_result(offers: pd.DataFrame, parts: Mapping[str, Result]) -> Result:
    """The offers for many starts as one result, from the `parts` that solved them."""
    study, best = Study.of(parts, next(iter(parts))) if parts else Result(status="infeasible"), offers.best_kw
    lost = offers.index[best.isna()]
    note = f"there is no offer at {len(lost):,} of {len(offers):,} starts, the first at {lost.min()}"
    return Result(
        status=study.status,
        seconds=study.seconds,
        checks=study.checks,
        kpis={f"{name}_offer_kw": float(best.agg(name)) for name in ("min", "mean", "max")},
        warnings=(note,) if len(lost) else (),
        own_tables={"offer by start": offers},
    )


def _summary(kw: pd.Series, from_pv: np.ndarray) -> dict[str, float]:
    total = kw.sum()
    return {
        "kW": total,
        "batteries, %": 100 * (kw - from_pv).clip(lower=0).sum() / total if total else np.nan,
    }


def with_verdict(study: Study, request: Request) -> Study:
    if "offer_kw" not in study.kpis or study.case is None:
        return study
    kw, time = study.kpis["offer_kw"], study.case.time
    when = f"for {duration(time.hours)} from {time.local[0]:%Y-%m-%d %H:%M}"
    way = f"{request.direction}ward flexibility"
    text = f"The homes can promise no constant {way} {when}."
    if kw > _NOTHING_KW:
        heuristic = amount(study.kpis["heuristic_kw"], "kW")
        text = f"The homes can promise {amount(kw, 'kW')} of {way} {when}. The heuristic finds {heuristic}."
    margins = f"{request.pv_margin:.0%} on PV, {request.load_margin:.0%} on load, {request.dropouts} dropouts"
    assumptions = {
        "Baseline": "each home's battery serves its own use until the offer begins",
        "Margins": margins.replace("%", " %"),
        "Controller": "knows every home's load and PV during the offer",
        "Wear": "not counted",
    }
    return study.extended(
        verdict=Verdict(
            text,
            "good" if kw > _NOTHING_KW else "bad",
            figure="offer_kw",
            better="higher",
            assumptions=assumptions,
        )
    )
