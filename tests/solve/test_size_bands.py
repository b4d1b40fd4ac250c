"""A generous `max` gives the answer of a modest one."""

import numpy as np
import pytest

import ecopt
from ecopt.formulations.dispatch import dispatch
from support.small import small

LINES = [{"from": "g", "to": bus, "r_ohm": ohm, "x_ohm": 0.1} for bus, ohm in (("near", 0.5), ("far", 0.9))]
FEEDER = {"voltage_v": 400, "slack": "g", "v_min_pu": 0.95, "v_max_pu": 1.02, "lines": LINES}
KINDS = ["capacity", "site", "power", "pv", "sell above buy", "own meters"]


def sized(kind, most, seed):
    rng = np.random.default_rng(seed)
    spot = rng.uniform(-0.1, 0.5, 6).round(2)
    home = {"load_kw": rng.uniform(0, 3, 6).round(1), "bus": "far"}
    battery = {"capacity_kwh": {"max": most, "cost_per_kwh_year": 30}, "efficiency": 0.9, "bus": "near"}
    tables = {"tariff": {"spot": spot, "grid_fee": 0.02}, "members": {"a": home}, "batteries": {"b": battery}}
    if kind == "site":
        battery |= {"bus": None, "candidate_buses": ["near", "far"]}
        return small(6, minutes=240, feeder=FEEDER, **tables)
    if kind == "power":
        battery["power_kw"] = {"max": most, "cost_per_kw_year": 20}
    if kind == "pv":
        home |= {"pv_kw": [0, 0.2, 0.7, 0.6, 0.1, 0], "pv_kwp": {"max": most, "cost_per_kwp_year": 60}}
    if kind == "sell above buy":
        tables["tariff"] = {"buy": spot, "sell": spot + rng.choice([-0.05, 0.05], 6)}
    if kind == "own meters":
        home["own_meter"], tables["sharing"] = True, {"key": "equal"}
    return small(6, minutes=240, connection={"import_limit_kw": 9, "export_limit_kw": 7}, **tables)


def objective(case, **settings):
    with ecopt.settings(**settings):
        result = dispatch(case).solve()
    assert result.ok, (result.status, result.checks)
    return result.objective


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_the_optimum_does_not_depend_on_a_max_that_it_stays_below(kind, seed):
    modest = objective(sized(kind, 900, seed))
    assert objective(sized(kind, 1e6, seed), plain=True) == pytest.approx(modest, rel=1e-6)
    assert objective(sized(kind, 1e12, seed)) == pytest.approx(modest, rel=1e-6)


def test_a_size_that_pays_without_end_reaches_its_max():
    battery = {"capacity_kwh": {"max": 1e7, "cost_per_kwh_year": 1}, "efficiency": 0.9}
    result = dispatch(small(2, tariff={"spot": [-0.1, 0.5]}, batteries={"b": battery})).solve()
    assert result.ok
    assert result.kpis["battery_capacity_kwh"] == pytest.approx(1e7)


def test_a_size_beyond_the_first_band_is_found_and_too_small_a_max_is_infeasible():
    def solved(most):
        home = {"load_kw": 1, "pv_kw": 1e-5, "pv_kwp": {"max": most, "cost_per_kwp_year": 1}}
        limits = {"import_limit_kw": 0}
        return dispatch(
            small(2, tariff={"buy": 1, "sell": 0}, members={"a": home}, connection=limits)
        ).solve()

    assert solved(1e9).kpis["pv_kwp"] == pytest.approx(1e5)
    assert solved(9e4).status == "infeasible"
