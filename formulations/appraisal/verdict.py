"""An appraisal's answer in words, with every input that it rests on."""

import math
from collections.abc import Mapping

import pandas as pd

from ecopt import Verdict
from ecopt.report import amount, duration

from .finance import payback_years, years
from .runs import MAIN, lost_load_price, rolling
from .sizes import Design
from .worth import Worth

_UNDER = {
    "rule": "under the self-consumption rule",
    "forecast": "under daily plans on yesterday's load and PV",
    MAIN: "under daily plans on the scenario's forecast",
}
_CENT = 0.005


def verdict(design: Design, worth: Mapping[str, Worth], best: str | None, members: pd.DataFrame) -> Verdict:
    """The verdict under the controller `best`, or with exact forecasts if that is None."""
    own = worth[best or MAIN]
    sentences = [
        _answer(own, design, _controller(own, best, len(worth) > 1)),
        _upper_end(worth, own),
        _cycles_needed(own),
        _overload(own, design),
        _winners(members.net_present_value, own.case.currency),
        _beside_sizing(own, design),
    ]
    if years(own.case) < 1:
        sentences.append(
            f"The year is scaled up from {duration(own.case.time.hours)}, whatever their season."
        )
    return Verdict(
        " ".join(filter(None, sentences)),
        "good" if own.value > _CENT else "bad",
        figure="achievable_net_present_value",
        better="higher",
        assumptions=_assumptions(own, worth, best),
    )


def _controller(worth: Worth, best: str | None, is_steered: bool) -> str:
    if best is None:
        return " with exact forecasts" if is_steered or "battery" in worth.assets else ""
    if hours := worth.result.kpis.get("broken_limit_hours"):
        return f" {_UNDER[best]}, which break a limit for {duration(hours)}"
    return f" {_UNDER[best]}"


def _answer(worth: Worth, design: Design, controller: str) -> str:
    case, finance, figures = worth.case, worth.finance, worth.figures
    kwh, pays = float(case.batteries.capacity_kwh.sum()), worth.value > _CENT
    size, value = amount(kwh, "kWh"), amount(worth.value, case.currency)
    outcome = f"{'pays' if pays else 'does not pay'}{controller}"
    if not finance.builds_pv:
        lead = f"This battery {outcome}"
        if design.curve is not None and not kwh:
            most = amount(design.curve.index.max(), "kWh")
            return (
                f"No size up to {most} pays under a controller that can be built, so the best is no battery."
            )
        if design.curve is not None:
            lead = f"A battery of {size} pays best" if pays else f"No size pays; {size} loses least"
            lead += controller
        source = _cash_flow(worth, "battery", figures["battery_life_years"])
        return f"{lead}: its net present value is {value}, from {source}."
    kwp = float(case.members.pv_kwp.sum())
    if not (kwp or kwh):
        return "No size of the project pays, so the best is to build nothing."
    plant = f"{amount(kwp, 'kWp')} of PV" + (f" and {size} of battery" if kwh else "")
    text = f"Building {plant} {outcome}: the net present value is {value}"
    pv = _cash_flow(worth, "pv", finance.pv_life_years)
    if not kwh:
        return f"{text}, from {pv}" + ("." if design.curve is None else "; no battery adds to that.")
    by_pv, by_battery = (each.value for each in worth.assets.values())
    adds = "adds" if by_battery > 0 else "does not pay, and loses"
    battery = _cash_flow(worth, "battery", figures["battery_life_years"])
    return (
        f"{text}. The PV brings {amount(by_pv, case.currency)}, from {pv}. "
        f"The battery {adds} {amount(abs(by_battery), case.currency)}, from {battery}."
    )


def _cash_flow(worth: Worth, name: str, life: float) -> str:
    asset = worth.assets[name]
    saving, upkeep, invested = (
        amount(each, worth.case.currency) for each in (asset.savings.sum(), asset.upkeep, asset.investment)
    )
    less = f" less {upkeep} of annual cost" if asset.upkeep else ""
    return f"{saving} a year{less} for {amount(life, 'years')}, against {invested} invested"


def _upper_end(worth: Mapping[str, Worth], own: Worth) -> str:
    exact = worth.get("foresight") if worth[MAIN].result.data.attrs.get("played") else worth[MAIN]
    no_battery = "battery" in own.assets and not own.case.batteries.capacity_kwh.any()
    if exact is None or exact is own or no_battery:
        return ""
    if exact.value <= own.value + _CENT:
        return "Plans on exact forecasts add nothing to that."
    return f"With exact forecasts, the upper end, it would be {amount(exact.value, own.case.currency)}."


def _cycles_needed(worth: Worth) -> str:
    """What a battery must bear if its wear was not stated."""
    unstated = worth.case.batteries.cycle_life.isnull()
    if not unstated.any() or (cycles := float(worth.full_cycles.where(unstated).max())) < 0.5:
        return ""
    battery, life = worth.assets["battery"], worth.figures["battery_life_years"]
    text = f"Wear is not counted: the battery must last {cycles * life:,.0f} full cycles for this value"
    repaid = payback_years(battery.investment, battery.savings.sum() - battery.upkeep, worth.finance.rate)
    return f"{text}, and {cycles * repaid:,.0f} to pay back." if 0 < repaid < life else f"{text}."


def _overload(worth: Worth, design: Design) -> str:
    """What keeps the limits without the project, if the case itself allowed no way to."""
    controllers, case = design.baselines.controllers, worth.case
    if not (controllers.curtail or controllers.shed):
        return ""
    key, means = (
        ("shed_kwh", "shedding {} of load") if controllers.shed else ("curtailed_kwh", "curtailing {} of PV")
    )
    alone = worth.baselines["no_battery"] if "battery" in worth.assets else worth.baseline
    before, after = (each.kpis.get(key, 0) / years(case) for each in (alone, worth.result))
    text = (
        f"Without {'the battery' if 'battery' in worth.assets else 'the PV'}, the limits hold only by "
        f"{means.format(amount(before, 'kWh'))} a year, and with it by {amount(after, 'kWh')}."
    )
    if not controllers.shed:
        return text
    unit, price = f"{case.currency}/kWh", lost_load_price(case)
    text += f" Lost load counts at the mean price, {amount(price, unit)}"
    if worth.value < 0 and before > after + 1e-6:
        price -= worth.value / (before - after) / list(worth.assets.values())[-1].annuity
        text += f"; the verdict turns if it is worth {amount(price, unit)}"
    return f"{text}."


def _winners(values: pd.Series, currency: str) -> str:
    gaining, losing = values[values > _CENT], values[values < -_CENT]
    if len(values) < 2 or (gaining.empty and losing.empty):
        return ""
    parts = []
    for some, verb in ((gaining, "gain"), (-losing, "lose")):
        if len(some) == len(values):
            least, most = (amount(each, currency) for each in (some.min(), some.max()))
            span = f"{least} each" if least == most else f"from {least} to {most}"
            return f"All {len(values):,} members {verb}, {span}."
        if len(some) == 1:
            parts.append(f"{some.index[0]} {verb}s {amount(some.max(), currency)}")
        elif len(some):
            parts.append(f"{len(some):,} {verb}, {some.idxmax()} most with {amount(some.max(), currency)}")
    return f"Of {len(values):,} members, {'; '.join(parts)}."


def _beside_sizing(worth: Worth, design: Design) -> str:
    if design.curve is None or math.isnan(design.sizing_kwh):
        return ""
    batteries, finance = worth.case.batteries, worth.finance
    if abs(design.sizing_kwh - float(batteries.capacity_kwh.sum())) <= 0.02 * design.curve.index.max():
        return "Sizing by dispatch at the same costs agrees."
    reasons = ["counts on exact forecasts"]
    if finance.investment or batteries.annual_cost.any():
        reasons.append("leaves out the fixed costs")
    if batteries.cycle_life.notnull().any():
        reasons.append("pays for wear by the cycle, where here it shortens the life")
    built = amount(design.sizing_kwh, "kWh")
    return f"Sizing by dispatch at the same costs builds {built}, as it {' and '.join(reasons)}."


def _assumptions(own: Worth, worth: Mapping[str, Worth], best: str | None) -> dict[str, str]:
    case, finance, figures = own.case, own.finance, own.figures
    plans = rolling(case)
    controller = f"plans cover {plans['window_hours']:g} h and see {plans['look_ahead_hours']:g} h more"
    if best is not None:
        controller = f"the verdict is that of the case '{best}', the best that can be built; {controller}"
        if breaking := [name for name, each in worth.items() if each.result.kpis.get("broken_limit_hours")]:
            controller += f"; limits are broken under {' and '.join(breaking)}"
    prices = {
        f"{case.currency} fixed": finance.investment,
        f"{case.currency}/kWp": finance.per_kwp,
        f"{case.currency}/kWh": finance.per_kwh,
    }
    paid = [amount(price, unit) for unit, price in prices.items() if price is not None]
    terms = [f"{100 * finance.rate:g} % a year, real"]
    if finance.builds_pv:
        terms.append(f"the PV lasts {finance.pv_life_years:g} years")
    if "battery" in own.assets:
        terms.append(f"a calendar life of {finance.calendar_life_years:g} years")
        if (finance.investment, finance.per_kwh) == (None, None):
            paid.append("the batteries at their replacement_cost")
    yearly = amount(figures["yearly_upkeep"], case.currency)
    return {
        "Controller": controller if len(worth) > 1 else "",
        "Investment": f"{', '.join(paid)}; an annual cost of {yearly}",
        "Finance": "; ".join(terms),
        "Verdict turns": _turning(figures),
    }


def _turning(figures: Mapping[str, float]) -> str:
    prices, wear = figures["break_even_price_factor"], figures.get("break_even_wear_factor", math.nan)
    if not math.isfinite(prices):
        return "at no level of prices, as nothing is saved"
    return f"at {prices:.3g} times the prices" + (f", or at {wear:.3g} times the wear" if wear > 0 else "")
