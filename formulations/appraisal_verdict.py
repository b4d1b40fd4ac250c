"""Whether the battery pays, in words."""

import math

import pandas as pd

from ecopt import Verdict
from ecopt.report.words import amount

from .appraisal_cases import windows
from .appraisal_figures import Worth


def verdict(worth: Worth, curve: pd.DataFrame | None) -> Verdict:
    figures, currency = worth.figures, worth.case.currency
    value, size = figures["net_present_value"], amount(float(worth.case.batteries.capacity_kwh.sum()), "kWh")
    text = f"This battery {'pays' if value > 0 else 'does not pay'}"
    if curve is not None:
        text = f"A battery of {size} pays best" if value > 0 else f"No size pays; {size} loses least"
    saving, invested = (amount(figures[key], currency) for key in ("yearly_saving", "investment"))
    text += (
        f": its net present value is {amount(value, currency)}, from {saving} a year "
        f"for {amount(figures['battery_life_years'], 'years')}, against {invested} invested."
    )
    if curve is not None and not worth.case.batteries.capacity_kwh.any():
        text = f"No size up to {amount(curve.index.max(), 'kWh')} pays, so the best is no battery."
    (plan, ahead), life = windows(worth.case), worth.finance.calendar_life_years
    assumptions = {
        "Controller": f"Plans {plan:g} h at a time and sees {ahead:g} h more, with exact forecasts",
        "Finance": f"{100 * worth.finance.rate:g} % a year, real; a calendar life of {life:g} years",
        "Verdict turns": _turning(figures),
    }
    return Verdict(
        text,
        "good" if value > 0 else "bad",
        figure="net_present_value",
        better="higher",
        assumptions=assumptions,
    )


def _turning(figures: dict[str, float]) -> str:
    prices, wear = figures["break_even_price_factor"], figures["break_even_wear_factor"]
    if not math.isfinite(prices):
        return "At no level of prices, as the battery saves nothing"
    by_wear = f"or at {wear:.3g} times the wear" if math.isfinite(wear) else "and at no wear curve"
    return f"At {prices:.3g} times the prices, {by_wear}"
