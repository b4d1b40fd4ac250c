"""Business models and goals of a local market, side by side (Korõtko et al., 2023)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Annotated, Literal, cast, get_args

import pandas as pd
from pydantic import Field

from ecopt import Case, InputError, Model, Result, Study, Verdict, current_settings, settings, with_bills
from ecopt.report import amount

from .members_alone import own_activations
from .models import market
from .terms import DuringRebound, Goal, Terms

Scenario = Literal["benchmark", "EC+LSC", "EC+MLC", "PC+P2P", "PC+LSC", "PC+MLC", "CFA+MLC"]
Price = Annotated[float, Field(ge=0)]

_PEER_SECONDS = 300  # for a window, since no bound on the time to a gap holds for every community
_COMPARED = (
    "self_consumption",
    "self_sufficiency",
    "lcoe",
    "import_cost",
    "export_revenue",
    "flexibility_revenue",
    "total_cost",
)
_BUSINESSES = {"EC": "an energy cooperative", "PC": "a prosumer community", "CFA": "a flexibility aggregator"}
_GOALS = {"LSC": "local self-consumption", "MLC": "least cost", "P2P": "peer matching"}
_NAMES = _BUSINESSES | _GOALS
_KNEW = "The benchmark reacts to each step; the others know all of each window beforehand"


def local_market(
    case: Case,
    *,
    scenarios: Sequence[Scenario] = get_args(Scenario),
    internal_price: Literal["mid-market", "supply-demand-ratio"] = "mid-market",
    flexibility_price: Price = Terms.flexibility_price,
    block_price: Price = Terms.block_price,
    block_kw: Annotated[float, Field(gt=0)] = Terms.block_kw,
    block_hours: Annotated[float, Field(gt=0)] | None = None,
    reward: Literal["rise", "both"] = Terms.reward,
    during_rebound: DuringRebound = Terms.during_rebound,
    grid_charging: bool = Terms.grid_charging,
    peer_gap: Annotated[float, Field(ge=0, lt=1)] = Terms.peer_gap,
) -> Study:
    """The benchmark and the chosen scenarios. The study's own figures are those of the cheapest."""
    if unknown := set(scenarios) - set(get_args(Scenario)):
        raise InputError(f"scenarios: {sorted(unknown)} are not among {get_args(Scenario)}")
    hours, warnings = block_hours or _block_hours(case), []
    if hours is None and len(scenarios) > 1 and "CFA+MLC" in scenarios:
        scenarios = [name for name in scenarios if name != "CFA+MLC"]
        warnings.append("CFA+MLC is left out: it needs one activation_hours for all, in whole steps")
    terms = Terms(
        flexibility_price,
        block_price,
        block_kw,
        hours or Terms.block_hours,
        reward,
        during_rebound,
        grid_charging,
        peer_gap,
    )
    builders = {name: partial(scenario, case, name, terms) for name in ("benchmark", *scenarios)}
    solved = Study.solve_each(**builders)
    cases = {
        name: _compared(with_bills(each, internal_price), solved["benchmark"]).extended(
            units={"objective": "kWh" if name.endswith(("LSC", "P2P")) else case.currency}
        )
        for name, each in solved.items()
    }
    main = _cheapest(cases)
    bills = pd.DataFrame({name: each.bills for name, each in cases.items() if each.bills})
    tables = {"bills by scenario": bills.rename_axis("member")}
    tables |= {
        f"{title} in {main}": table for title, table in cases[main].tables.items() if title != "windows"
    }
    # A scenario that cannot keep a limit says so, and the others still count.
    others = [each.ok for name, each in cases.items() if name != "benchmark"]
    optional = list(cases) if any(others) else ["benchmark"] if others else []
    study = Study.of(cases, main, tables=tables, baselines=optional)
    return study.extended(warnings=warnings, verdict=verdict(cases, main, case.currency))


def _block_hours(case: Case) -> float | None:
    """The length of the members' activations, or None unless all have the same, in whole steps."""
    hours = set(case.members.activation_hours.values[case.members.flexibility_kw.values > 0].tolist())
    own = hours.pop() if hours else case.time.rounded_up(Terms.block_hours)
    return own if not hours and math.isclose(own, case.time.rounded_up(own)) else None


def scenario(case: Case, name: Scenario, terms: Terms) -> Model:
    """A scenario's model. It rolls by weeks, or the aggregator's by days, unless `window_hours` is set."""
    given, started = current_settings(), perf_counter()
    if name == "benchmark":
        with settings(window_hours=None, look_ahead_hours=0):
            return market(case, name, "MLC", terms)
    window = given.window_hours or case.time.rounded_up(24 if name == "CFA+MLC" else 168)
    terms = replace(terms, window_hours=window)
    business, goal = name.partition("+")[0], cast(Goal, name[-3:])
    hard = goal == "P2P" or (goal == "LSC" and terms.grid_charging)  # then wasting energy serves the goal
    limits = {"gap": terms.peer_gap, "time_limit": _PEER_SECONDS} if hard else {}
    with settings(window_hours=window, **{k: v for k, v in limits.items() if getattr(given, k) is None}):
        starts = own_activations(case, goal, terms) if name in ("PC+LSC", "PC+MLC") else None
        planning = perf_counter() - started
        m = market(case, business, goal, terms, starts)
        m.build_seconds += planning
        return m


def _cheapest(cases: dict[str, Result]) -> str:
    """The name of the cheapest case. Of several within the solver's tolerance, it is the first."""
    costs = {name: each.kpis["total_cost"] for name, each in cases.items() if each.ok}
    least = min(costs.values(), default=0)
    alike = (name for name, cost in costs.items() if cost <= least + 1e-6 * max(abs(least), 1))
    return next(alike, "benchmark")


def _compared(result: Result, benchmark: Result) -> Result:
    shared = [key for key in _COMPARED if key in result.kpis and key in benchmark.kpis]
    differences = {f"{key}_vs_benchmark": result.kpis[key] - benchmark.kpis[key] for key in shared}
    return result.extended(kpis=differences)


def verdict(cases: Mapping[str, Result], cheapest: str, currency: str) -> Verdict | None:
    if not cases[cheapest].ok:
        return None
    kpis = cases[cheapest].kpis
    used = [f"{short}: {name}" for short, name in _NAMES.items() if any(short in each for each in cases)]
    assumptions = {"Cases": "; ".join(used), "Controller": _KNEW}
    cost = amount(kpis["total_cost"], currency)
    if cheapest == "benchmark":
        text = f"No scenario is cheaper than the benchmark, a simple battery rule, at {cost}."
        return Verdict(text, figure="total_cost", assumptions=assumptions)
    business, _, goal = cheapest.partition("+")
    text = f"{cheapest}, {_BUSINESSES[business]} that seeks {_GOALS[goal]}, is cheapest: {cost}"
    if (extra := kpis.get("total_cost_vs_benchmark")) is not None:
        text += f", which is {amount(-extra, currency)} less than under a simple battery rule"
    return Verdict(f"{text}.", "good", figure="total_cost", assumptions=assumptions)
