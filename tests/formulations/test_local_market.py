import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecopt
from ecopt.formulations.local_market import Terms, local_market, scenario
from ecopt.formulations.local_market.members_alone import member_model, own_activations
from ecopt.model.assemble import program_of
from ecopt.options import Settings
from ecopt.solve.backends.solver import run_solver
from ecopt.solve.solution import Job
from support import market_as_printed as printed
from support import riga
from support.small import small
from support.strategies import few

SMALL = Terms(block_kw=2.5, block_price=0.2, peer_gap=0)
pytestmark = pytest.mark.filterwarnings("ignore::linopy.config.LinopySemanticsWarning")


@st.composite
def communities(draw, as_in_paper=False, most_members=3):
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    steps, minutes = draw(st.integers(5, 9)), 60 if as_in_paper else draw(st.sampled_from([60, 30]))
    members = {}
    for number in range(draw(st.integers(1, most_members))):
        member = members[f"m{number}"] = {
            "load_kw": rng.uniform(0, 3, steps).round(1),
            "pv_kw": rng.uniform(-4, 6, steps).clip(0),
            "flexibility_kw": rng.choice([0.5, 1.0, 1.5]),
            "curtail": not as_in_paper and draw(st.booleans()),
        }
        if not as_in_paper:
            member["rebound"] = draw(st.sampled_from([[0.65, 0.65], [1.2], [0, 0.9, -0.2], []]))
            member |= draw(st.sampled_from([{}, {"import_limit_kw": 3.2}]))
    spot = rng.uniform(-0.05, 0.3, steps)
    battery = {"capacity_kwh": 5, "power_kw": 2, "efficiency": 0.9, "min_soc": 0.2, "initial_soc": 0.2}
    return small(
        steps, minutes, tariff={"spot": spot, "grid_fee": 0.05}, members=members, batteries={"b": battery}
    )


def same(value):
    return pytest.approx(value, rel=1e-6, abs=1e-6)


def solved(case, name, terms=SMALL, **keys):
    with ecopt.settings(**keys):
        result = scenario(case, name, terms).solve()
    assert result.ok, (result.checks, result.explanation)
    return result


@few
@given(communities(as_in_paper=True), st.sampled_from(["PC+P2P", "CFA+MLC", "EC+LSC", "EC+MLC"]))
def test_a_scenario_equals_the_milp_as_printed(case, name):
    flexibility = {"PC+P2P": "steered", "CFA+MLC": "blocks"}.get(name)
    m = printed.community(
        printed.window(case, slice(None)), case.batteries, 1.0, name[-3:], flexibility, 2.5, 0.2
    )
    assert solved(case, name).objective == same(printed.solve(m))


@few
@given(communities(), st.sampled_from(["PC+P2P", "CFA+MLC"]), st.sampled_from(["opposite", "none"]))
def test_fast_equals_plain_and_every_rebound_is_paid_back(case, name, during_rebound):
    terms = Terms(block_kw=2.5, block_price=0.2, peer_gap=0, during_rebound=during_rebound, reward="both")
    result = solved(case, name, terms)
    assert result.objective == same(solved(case, name, terms, plain=True).objective)
    change, members = result.power["flexibility"], case.members
    assert (members.load_kw + change).min() >= -1e-6
    activated = (result.data.load_rise - result.data.load_drop).sum("time") * members.flexibility_kw
    left = activated * (1 - members.rebound.sum("rebound_period"))
    np.testing.assert_allclose(change.sum("time") * case.time.step_hours, left, atol=1e-6)


def test_the_cuts_on_blocks_raise_the_relaxation_and_leave_shadow_prices_alone():
    load, pv = np.random.default_rng(3).uniform(0, [[[3]], [[5]]], (2, 3, 12))
    case = small(
        12,
        30,
        tariff={"buy": 0.3, "sell": 0.02},
        members={f"m{n}": {"load_kw": load[n], "pv_kw": pv[n], "flexibility_kw": 0.5} for n in range(3)},
        batteries={"b": {"capacity_kwh": 5, "power_kw": 2, "efficiency": 0.9, "initial_soc": 0.2}},
    )
    result = solved(case, "CFA+MLC", shadow_prices=True)
    assert result.objective == same(solved(case, "CFA+MLC", plain=True).objective)
    assert not any(result.data[f"{name}_cut_dual"].any() for name in ("deficit", "surplus", "discharge"))
    program = program_of(scenario(case, "CFA+MLC", SMALL)).relaxed()
    kept = np.ones(len(program.row_lower), dtype=bool)
    for family in program.rows.values():
        kept[family.positions] = not family.traits.implied
    uncut = program.part(np.ones(len(program.cost), dtype=bool), kept)
    tight, loose = (run_solver(each, Job(Settings())).objective for each in (program, uncut))
    assert tight > loose + 0.01


@few
@given(
    communities(most_members=2),
    st.sampled_from(["LSC", "MLC"]),
    st.sampled_from(["opposite", "none"]),
    st.sampled_from([4, 168]),
)
def test_dynamic_programming_equals_each_members_milp(case, goal, during_rebound, hours):
    terms = Terms(flexibility_price=0.05, during_rebound=during_rebound, window_hours=hours)
    starts = own_activations(case, goal, terms)
    with ecopt.settings(plain=True):
        m = member_model(case, case.members.isel(member=[-1]), goal, terms)
    best = m.solve()
    for name, chosen in (("load_rise", starts[-1:] > 0), ("load_drop", starts[-1:] < 0)):
        m.add_constraints(m.linopy.variables[name] == chosen.astype(float))
    assert m.solve().objective == same(best.objective)
    assert abs(starts[-1]).sum() == same((best.data.load_rise + best.data.load_drop).sum().item())


@few
@given(communities())
def test_earliest_use_makes_self_consumption_the_rule(case):
    case = case.replace(
        members={
            name: {"load_kw": each["load_kw"], "pv_kw": each["pv_kw"], "curtail": False}
            for name, each in case.tables["members"].items()
        }
    )
    rule, optimum = (solved(case, name).data for name in ("benchmark", "EC+LSC"))
    np.testing.assert_allclose(optimum.energy, rule.energy, atol=1e-6)


def test_members_who_cannot_make_up_a_block_exactly_sell_none():
    members = {f"m{n}": {"load_kw": 9, "flexibility_kw": kw} for n, kw in enumerate([2, 2, 3, 3, 7])}
    case = small(3, tariff={"buy": 0.1, "sell": 0}, members=members)
    sold = {kw: solved(case, "CFA+MLC", Terms(block_kw=kw, block_price=1)) for kw in (9, 16, 9.5)}
    assert [each.data.rise_block.sum() for each in sold.values()] == [1, 0, 0]
    assert sold[9].reductions == ("summed binaries",)
    assert (sold[9].data.load_rise[:, 0] * case.members.flexibility_kw).sum() == 9


def test_a_large_milp_that_starts_from_its_rounding_keeps_its_gap():
    case = ecopt.load_scenario("local-market", ["dataset.days=2", "dataset.homes=14"]).case
    fast = solved(case, "PC+P2P", Terms(peer_gap=0.02))
    plain = solved(case, "PC+P2P", Terms(peer_gap=0.05), plain=True)
    assert fast.gap <= 0.02
    assert fast.objective * (1 - fast.gap) <= plain.objective + 1e-6
    assert plain.objective * (1 - plain.gap) <= fast.objective + 1e-6


def test_the_study_of_the_village():
    result = ecopt.run("local-market", ["dataset.days=2", "dataset.homes=6", "options.block_kw=10"])
    assert result.ok
    assert len(result.cases) == 7
    benchmark = result.cases["benchmark"].kpis["total_cost"]
    for each in result.cases.values():
        assert sum(each.bills.values()) == same(each.kpis["total_cost"])
        assert each.kpis["total_cost_vs_benchmark"] == same(each.kpis["total_cost"] - benchmark)
    assert result.kpis["total_cost"] == min(each.kpis["total_cost"] for each in result.cases.values())


def test_a_community_with_no_battery_and_no_flexibility():
    case = small(tariff={"buy": 0.3, "sell": 0.1}, members={"a": {"load_kw": [2, 1]}, "b": {"pv_kw": [1, 3]}})
    result = local_market(case)
    assert result.ok
    assert [each.kpis["total_cost"] for each in result.cases.values()] == same([0.1] * 7)


def test_an_unknown_scenario_is_refused():
    with pytest.raises(ecopt.InputError, match=r"options\.scenarios: should be 'benchmark', 'EC\+LSC'"):
        ecopt.run("local-market", ['options.scenarios=["EC+XYZ"]'])


# Values from an independent implementation, for windows by their first hour.
WINDOWS = {
    "EC+LSC": {336: 0.0, 2352: 993.8175368, 4032: 296.7660947, 6048: 79.5867474, 8400: 0.0},
    "EC+MLC": {
        336: 1276.4701849,
        2352: 209.7450989,
        4032: 355.8348733,
        6048: 785.2825232,
        8400: 3969.5821191,
    },
    "PC+P2P": {336: 14207.8397, 4032: 4175.9571209},
    "CFA+MLC": {336: 225.6090105, 2352: 20.4996612, 4032: 39.1535776, 6048: 105.1309818, 8400: 370.2736791},
}
MEMBERS_ALONE = {
    "LSC": [104.4567, 3803.5032, 2803.0969, 2295.4736, 7.7848],
    "MLC": [1250.325402, 418.503793, 514.005203, 973.735606, 3809.938114],
}
YEAR = {
    "benchmark": [0.927325, 0.249838, 0.133637, 51325.82, 645.12, 0, 50680.7],
    "EC+LSC": [0.927325, 0.249838, 0.133637, 51325.82, 645.12, 0, 50680.7],
    "EC+MLC": [0.919864, 0.247995, 0.132897, 51161.38, 903.06, 0, 50258.32],
    "PC+MLC": [0.909535, 0.25175, 0.131176, 48908.24, 1043.13, 575.98, 47289.13],
}
INDICATORS = (
    "self_consumption",
    "self_sufficiency",
    "lcoe",
    "import_cost",
    "export_revenue",
    "flexibility_revenue",
    "total_cost",
)


@pytest.fixture(scope="module")
def tables(data_dir):
    return riga.load(data_dir)


@pytest.mark.parametrize("name", WINDOWS)
def test_windows_of_the_riga_year(tables, name):
    for start, expected in WINDOWS[name].items():
        result = solved(riga.excerpt(tables, [start], 24 if name == "CFA+MLC" else 168), name, Terms())
        assert result.objective == pytest.approx(expected, rel=1e-3 if name == "PC+P2P" else 1e-8, abs=1e-6)


@pytest.mark.parametrize("goal", MEMBERS_ALONE)
def test_riga_members_alone(tables, goal):
    case = riga.excerpt(tables, riga.SAMPLE_STARTS, 168)
    data = printed.window(case, slice(None)).isel(member=slice(53))
    x = 0 * data.load_kw
    x[data["size"].values > 0] = own_activations(case, goal, Terms()).values
    net = printed.load_after(data, x) - data.pv_kw
    cost = net.clip(min=0) * data.buy + net.clip(max=0) * data.sell - 0.01 * x * data["size"]
    by_hour = (cost if goal == "MLC" else -net.clip(max=0)).sum("member").values
    assert by_hour.reshape(5, 168).sum(axis=1) == same(MEMBERS_ALONE[goal])


def test_the_riga_year(data_dir):
    result = ecopt.run(data_dir / "riga" / "scenario.toml", [f"options.scenarios={list(YEAR)}"])
    assert result.ok
    for name, expected in YEAR.items():
        # Members' ties are broken in another way there.
        tolerance = 5e-4 if name.startswith("PC") else 1e-5
        assert [result.cases[name].kpis[key] for key in INDICATORS] == pytest.approx(expected, rel=tolerance)


def test_a_part_of_the_riga_year(data_dir):
    path = data_dir / "riga" / "scenario.toml"
    year, part = (
        ecopt.load_scenario(path, changes).case
        for changes in ([], ["time.start=2021-07-01 00:00", "time.steps=24"])
    )
    assert part.members.load_kw.equals(year.members.load_kw.sel(time=part.time.index))
