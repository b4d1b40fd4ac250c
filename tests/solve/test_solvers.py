"""Solvers, limits, written files, and models that the fast path fits only in part."""

import highspy
import numpy as np
import pytest

import ecopt
from ecopt import Model, blocks
from ecopt.formulations.dispatch import dispatch
from support.small import knapsack, one_line, small

RNG = np.random.default_rng(1)
WEARING = {"bus": "end", "capacity_kwh": 20, "power_kw": 8, "efficiency": 0.95, "replacement_cost": 300}
CASE = small(
    tariff={"buy": RNG.uniform(0.05, 0.9, 48), "sell": np.where(np.arange(48) == 5, 1.0, 0.02)},
    members={"home": {"bus": "end", "load_kw": RNG.uniform(0, 12, 48)}},
    batteries={"one": WEARING, "two": {**WEARING, "initial_soc": 0.5}},
    feeder=one_line(v_min_pu=0.99),
)
SHORT = small(
    tariff={"buy": [0.1, 0.5, -0.2, 0.4], "sell": [0.3, 0.1, -0.3, 0]},
    members={"home": {"bus": "end", "load_kw": 6}},
    batteries={"one": WEARING},
    feeder=one_line(v_min_pu=0.99),
)


def test_an_unbounded_model_says_so():
    m = Model()
    m.maximize(m.add_variables(lower=0))
    assert m.solve().status == "unbounded"


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("build", [lambda: dispatch(SHORT), lambda: knapsack(10, 2)], ids=["cost", "maximum"])
def test_a_written_model_has_the_same_optimum(build, suffix, tmp_path):
    result = build().solve(write=tmp_path / f"model{suffix}", voltage_model="squared")
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 1e-9)
    highs.readModel(str(tmp_path / f"model{suffix}"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(result.objective, rel=1e-6)


@pytest.mark.parametrize(
    ("rows", "reduced"),
    [
        (lambda v: v["discharge"].sum("time") <= 30, True),
        (lambda v: v["segment_energy"].sel(battery="one", segment=2) <= 0.5, True),
        (lambda v: v["segment_drain"].sum("time") <= 1, False),
    ],
    ids=["throughput", "segments of one battery", "segments of all"],
)
def test_a_users_rows_leave_the_reductions_that_fit(rows, reduced):
    case = CASE.replace(tariff={"buy": CASE.tariff.buy.values, "sell": 0.02})
    with ecopt.settings(voltage_model="squared"):  # the AC flow settles to less than eight digits
        fast = dispatch(case)
        with ecopt.settings(plain=True):
            plain = dispatch(case)
    free = fast.solve().objective
    for m in (fast, plain):
        m.add_constraints(rows(m.linopy.variables), name="own")
    result = fast.solve()
    assert result.ok
    assert result.objective == pytest.approx(plain.solve().objective, rel=1e-8)
    assert result.objective > free + 1e-4
    assert result.reductions == ("deep segments",) * reduced + ("lazy rows",)


@pytest.mark.parametrize(
    ("tables", "sentence"),
    [
        (
            {"members": {"shop": {"load_kw": [1, 7], "import_limit_kw": 5}}},
            "member 'shop' must import 2 kW more than its import_limit_kw at 2024-01-01 01:00 UTC",
        ),
        (
            {"batteries": {"b": {"capacity_kwh": 9, "power_kw": 2, "initial_soc": 0, "final_soc": 1}}},
            "battery 'b' misses its final charge by 5 kWh at 2024-01-01 01:00 UTC",
        ),
        (
            {"members": {"a": {"bus": "end", "load_kw": [30, 40]}}, "feeder": one_line(v_min_pu=0.98)},
            "the voltage at bus 'end' is 0.02 pu under its limit of 0.98 pu at 2024-01-01 01:00 UTC, "
            "the worst of 2 steps",
        ),
        (
            {
                "members": {"a": {"bus": "end", "load_kw": [3, 14]}},
                "feeder": one_line(line={"limit_kva": 10}),
            },
            "the line to bus 'end' carries 4 kVA more than its 10 kVA at 2024-01-01 01:00 UTC",
        ),
    ],
)
def test_an_infeasible_case_is_explained(tables, sentence):
    with ecopt.settings(voltage_model="linear"):
        result = dispatch(small(2, tariff={"buy": 1, "sell": 0}, **tables)).solve()
    assert (result.status, result.explanation) == ("infeasible", (sentence,))


def test_ties_are_broken_in_order():
    m = Model()
    x, y, z = (m.add_variables(0, 4, name=name, integer=name == "z") for name in "xyz")
    m.add_constraints(x + y + z <= 6.5)
    m.maximize(x + y + z)
    m.break_ties(z)
    m.break_ties(-y)
    result = m.solve()
    assert [result.objective, *(result.data[name].item() for name in "xyz")] == pytest.approx(
        [6.5, 2.5, 4, 0]
    )
    assert result.status == "optimal"


@pytest.mark.parametrize(
    ("goals", "imports", "exports"),
    [
        ([blocks.least_cost, blocks.self_consumption], 2, 4),
        ([blocks.self_consumption, blocks.least_cost], 0, 0),
        ([blocks.peer_matching], 0, 0),
    ],
)
def test_the_first_goal_leads(goals, imports, exports):
    """Selling at noon pays more than the battery saves in the evening."""
    case = small(
        tariff={"buy": [0.6, 0.2], "sell": [0.5, 0.1]},
        members={"a": {"pv_kw": [4, 0], "load_kw": [0, 2]}},
        batteries={"b": {"capacity_kwh": 4, "initial_soc": 0}},
    )
    m = Model(case)
    blocks.prosumers(m, case.members)
    battery = blocks.storage(m, case.batteries)
    blocks.retail(m, case.tariff)
    blocks.no_arbitrage(m, battery)
    for goal in goals:
        goal(m)
    result = m.solve()
    assert result.ok
    assert (result.kpis["import_kwh"], result.kpis["export_kwh"]) == pytest.approx(
        (imports, exports), abs=1e-6
    )
