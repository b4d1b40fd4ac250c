"""The papers' studies keep their promises on drawn communities, and not only on their own cases."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecopt
from ecopt.formulations.local_market import local_market
from ecopt.formulations.upward_flexibility import upward_flexibility
from ecopt.formulations.voltage_support import study
from ecopt.testing import strategies
from support.small import small

some = settings(max_examples=settings().max_examples // 3)
pytestmark = pytest.mark.filterwarnings("ignore::linopy.config.LinopySemanticsWarning")


def settled(result):
    assert result.ok or (result.status == "infeasible" and result.explanation), result
    return result.ok


@some
@given(strategies.cases(most_steps=5, battery_counts=(1, 2), feeder=False))
def test_no_market_scenario_fakes_a_deficit_or_sheds_for_its_goal(case):
    result = local_market(case, scenarios=["EC+LSC", "EC+MLC", "PC+P2P"], peer_gap=0)
    settled(result)
    members = case.members
    forced = (members.pv_kw - members.load_kw - members.export_limit_kw).clip(min=0).sum("member")
    for name, each in result.cases.items():
        if settled(each) and "curtailed" in each.data:
            discharging = each.data.discharge.sum("battery") > 1e-6
            needless = each.data.curtailed.sum("member") - forced - each.data.imports
            assert (needless[discharging] < 1e-6).all(), name
    if result.cases["EC+LSC"].ok and not np.isfinite(case.connection.import_limit_kw).any():
        assert (
            result.cases["EC+LSC"].kpis.get("shed_kwh", 0) < 1e-6 or case.batteries.final_soc.notnull().any()
        )


@some
@given(st.integers(0, 1000), st.sampled_from([{}, {"final_soc": 0.5}]), st.sampled_from([60, 120, 300]))
def test_the_benchmark_never_beats_the_least_cost(seed, end, minutes):
    rng = np.random.default_rng(seed)
    buy = rng.uniform(-0.2, 0.4, 8)
    case = small(
        8,
        minutes,
        tariff={"buy": buy, "sell": buy - 0.1},
        members={
            "roof": {"pv_kw": rng.uniform(-3, 6, 8).clip(0), "export_limit_kw": 3},
            "flat": {"load_kw": rng.uniform(0, 3, 8)},
        },
        batteries={"b": {"capacity_kwh": 6, "efficiency": 0.9, "initial_soc": 0.5, **end}},
    )
    rule, least = local_market(case, scenarios=["EC+MLC"]).cases.values()
    assert rule.ok
    assert least.kpis["total_cost"] <= rule.kpis["total_cost"] + 1e-6


def test_a_scenario_that_breaks_a_limit_names_it():
    members = {"home": {"load_kw": 2, "flexibility_kw": 1}}
    tariff = {"buy": [0.1, 0.4, 0.4, 0.4], "sell": 0}
    case = small(4, tariff=tariff, members=members, connection={"import_limit_kw": 2.5})
    result = local_market(case, scenarios=["EC+MLC", "PC+MLC"])
    assert result.ok
    assert any(each.startswith("PC+MLC") and "import_limit_kw" in each for each in result.warnings)


def test_an_aggregator_whose_blocks_fit_no_step_is_left_out():
    case = small(
        4, 120, tariff={"buy": 0.3, "sell": 0}, members={"home": {"load_kw": 2, "flexibility_kw": 1}}
    )
    assert "CFA+MLC is left out" in local_market(case, scenarios=["EC+MLC", "CFA+MLC"]).warnings[0]
    with pytest.raises(ecopt.InputError, match="block_hours"):
        local_market(case, scenarios=["CFA+MLC"])


@some
@given(strategies.cases(most_steps=4, feeder=False), st.sampled_from(["down", "up"]))
def test_an_offer_counts_from_a_baseline_within_the_export_limits(case, direction):
    if settled(result := upward_flexibility(case, direction=direction)):
        before = result.data.meter_before
        assert (-before.sum("member") <= case.connection.export_limit_kw + 1e-6).all()
        assert (-before <= case.members.export_limit_kw + 1e-6).all()
        assert result.kpis["heuristic_kw"] <= result.objective + 1e-6


@pytest.mark.parametrize("place", ["members", "connection"])
def test_there_is_no_export_to_avoid_beyond_a_limit(place):
    tables = {"members": {"home": {"load_kw": 1, "pv_kw": 6}}, "connection": {}}
    tables[place].get("home", tables[place])["export_limit_kw"] = 2
    assert upward_flexibility(small(2, **tables), direction="down").objective == pytest.approx(3)


@some
@given(strategies.cases(most_steps=4, feeder=True))
def test_the_parts_of_the_remuneration_are_those_of_the_ledger(case):
    if settled(result := study(case)):
        costs = [result.cases[name].costs for name in ("with_dso", "community")]
        electricity = ("imports", "exports", "peak_charge")
        other = [
            sum(v.sum().item() for k, v in each.items() if k not in (*electricity, "wear")) for each in costs
        ]
        assert result.kpis["remuneration_other"] == pytest.approx(other[0] - other[1], abs=1e-5)
        assert result.kpis["remuneration"] >= -1e-6
