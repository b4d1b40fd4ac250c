"""Every pair of features, against an identity or its stated refusal.

A feature joins with one entry in FEATURES.
Some features change the model. The others must not change its optimum: two equal scenarios are one, a full
look-ahead is one solve, and so on. So a pair must cost what the plain formulation of its model costs.
"""

import re
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import ecopt
from ecopt import blocks
from ecopt.solve.combinations import REFUSED
from support.mixed import merged

TABLES = {
    "time": {"start": "2026-01-05 00:00", "step_minutes": 360, "steps": 4},
    "tariff": {"buy": [0.1, 0.5, 0.2, 0.4], "sell": 0.02},
    "members": {
        "a": {"load_kw": [1, 2, 1, 3], "bus": "end"},
        "b": {"load_kw": 1, "pv_kw": [0, 0, 4, 0], "bus": "end"},
    },
    "batteries": {
        "store": {
            "capacity_kwh": 12,
            "power_kw": 2,
            "efficiency": 0.95,
            "initial_soc": 0,
            "final_soc": 0,
            "owner": "a",
        }
    },
    "data": {"worth": [0.6, 0.3, 0.7, 0.5]},
}
LINE = {"from": "slack", "to": "end", "r_ohm": 1.8, "x_ohm": 0.1}
FEEDER = {"voltage_v": 400, "slack": "slack", "v_min_pu": 0.965, "lines": [LINE]}


@dataclass(frozen=True)
class Feature:
    refused_as: str = ""  # its name in REFUSED
    tables: dict = field(default_factory=dict)
    stated: object = None  # adds to the model, before the tariff
    settings: dict = field(default_factory=dict)
    study: object = None  # from a formulation to another
    changes_optimum: bool = False
    factor: float = 1  # by which it multiplies the optimum
    holds: object = None  # what else must be true of the result


def customer(m):
    price = m.add_variables(0, 1, [m.time.index], name="price")
    with m.level("customer") as level:
        bought = m.add_variables(0, 0.2, [m.time.index], name="bought")
        m.power.add("customer", bought, at=xr.Dataset({"bus": "end"}), role="load")
        m.cost("worth", -bought * (6 * m.case.data.worth))
        m.cost("purchase", 6 * price * bought, payee=m)
    m.cost("revenue", -level.payment)


def engine(m):
    made = m.add_variables(0, 2, [m.time.index], name="made", unit="kW")
    m.power.add("engine", -made, at=xr.Dataset({"bus": "end"}), role="generation")
    m.cost("fuel", 2 * made * made)


def least_charging(m):
    m.break_ties(m.blocks["storage"].charge)


def planned(formulation):
    return lambda case: ecopt.backtest(formulation, case, case, follow="meter")


def uncertain(formulation, **terms):
    return lambda case: ecopt.under_uncertainty(formulation, {"x": (0.3, case), "y": (0.7, case)}, **terms)


def shared(formulation):
    return lambda case: ecopt.fair_shares(formulation, case)


def bills_add_up(result):
    return sum(result.bills.values()) == pytest.approx(result.objective)


def has_prices(result):
    return bool(np.isfinite(result.data.power_balance_dual).all())


FEATURES = {
    "levels": Feature(
        "levels", stated=customer, changes_optimum=True, holds=lambda r: r.kpis["regret"] < 1e-6
    ),
    "quadratic goals": Feature(stated=engine, changes_optimum=True),
    "the AC flow": Feature(tables={"feeder": FEEDER}, changes_optimum=True),
    "own meters": Feature(tables={"members": {"a": {"own_meter": True}}}, changes_optimum=True),
    "a further dimension": Feature(),
    "tie-breaks": Feature("break_ties", stated=least_charging),
    "typical periods": Feature("time.weights", tables={"time": {"weights": [2]}}, factor=2),
    "parameters": Feature(settings={"parameters": ["buy", "load_kw"]}),
    "rolling windows": Feature("window_hours", settings={"window_hours": 6, "look_ahead_hours": 18}),
    "shadow prices": Feature("shadow_prices", settings={"shadow_prices": True}, holds=has_prices),
    "write": Feature(settings={"write": "model.lp"}, holds=lambda _: Path("model.lp").stat().st_size > 0),
    "forecasts": Feature("a forecast", study=planned),
    "uncertainty": Feature(study=uncertain),
    "CVaR": Feature("cvar_weight", study=partial(uncertain, cvar_weight=0.5)),
    "fair shares": Feature(study=shared, holds=bills_add_up),
}


def formulation(names, case):
    members, batteries = case.members, case.batteries
    if "a further dimension" in names:
        members = members.assign(load_kw=members.load_kw * xr.DataArray([1], {"year": [2030]}))
    m = ecopt.Model(case)
    blocks.prosumers(m, members)
    if batteries.sizes["battery"]:
        blocks.storage(m, batteries)
    for name in names:
        if FEATURES[name].stated is not None and (name != "tie-breaks" or "storage" in m.blocks):
            FEATURES[name].stated(m)
    blocks.billing(m, case)
    if case.feeder is not None:
        blocks.distflow(m, case.feeder)
    return m


def solved(names, **settings):
    tables, study = TABLES, partial(formulation, names)
    for feature in map(FEATURES.get, names):
        tables, settings = merged(tables, feature.tables), settings | feature.settings
        study = feature.study(study) if feature.study else study
    with ecopt.settings(**settings):
        made = study(ecopt.Case(**tables))
        return made.solve() if isinstance(made, ecopt.Model) else made


@cache
def plain_optimum(names):
    return solved(names, plain=True).objective


def pairs():
    """Studies in both orders. CVaR is uncertainty itself."""
    for pair in combinations(FEATURES, 2):
        if set(pair) != {"uncertainty", "CVaR"}:
            yield pair
            if all(FEATURES[name].study for name in pair):
                yield pair[::-1]


@pytest.mark.parametrize("pair", list(pairs()), ids=" with ".join)
def test_a_pair_keeps_its_identity_or_is_refused_by_name(pair, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {FEATURES[name].refused_as for name in pair}
    if refused := next((each for each in REFUSED if set(each) == names), None):
        monkeypatch.setattr("ecopt.problem.problem.solve", None)  # before any solving
        with pytest.raises(ecopt.EcoptError, match=re.escape(" cannot be combined with ".join(refused))):
            solved(pair)
        return
    result = solved(pair)
    assert result.ok, (result, result.checks)
    expected = plain_optimum(tuple(name for name in pair if FEATURES[name].changes_optimum))
    factor = np.prod([FEATURES[name].factor for name in pair])
    assert result.objective == pytest.approx(factor * expected, rel=1e-6)
    for name in pair:
        assert FEATURES[name].holds is None or FEATURES[name].holds(result), name


def test_each_feature_of_the_model_moves_its_optimum():
    for name in (name for name, each in FEATURES.items() if each.changes_optimum):
        assert plain_optimum((name,)) != pytest.approx(plain_optimum(()), rel=1e-4), name


def refusals_table():
    rows = (
        f"| {first} | {second} | {reason[0].upper()}{reason[1:]}. |"
        for (first, second), reason in REFUSED.items()
    )
    return "\n".join(["| This | With | Why it is refused |", "|---|---|---|", *rows])


def test_the_manual_lists_the_refused_pairs():
    page = (Path(__file__).parents[1] / "docs" / "combining.md").read_text(encoding="utf-8")
    assert refusals_table() in page, f"put this into docs/combining.md:\n{refusals_table()}"
