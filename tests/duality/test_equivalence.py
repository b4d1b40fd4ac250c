"""An LP, its derived dual, its strong-duality form and its big-M form have the same optimum."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ecopt import Case, Model
from ecopt.blocks import (
    connection_limits,
    cycle_degradation,
    lindistflow,
    load_shedding,
    prosumers,
    retail,
    storage,
)
from ecopt.duality import complementarity, dual_feasibility, strong_duality
from support.bilevel import Hierarchy, random_hierarchy
from support.compositions import compositions

seeds = st.integers(0, 2**32 - 1).map(np.random.default_rng)


def figures(build):
    """In each form the leader pulls against the follower, so conditions that are too weak show."""
    for form in (dual_feasibility, strong_duality, complementarity):
        m, level = build()
        dual_objective = form(m, level)
        m.maximize(level.value if dual_objective is None else dual_objective)
        yield m.solve()


@settings(max_examples=max(settings().max_examples // 2, 1))
@given(seeds, st.sampled_from([0, 3]))
def test_random_lps(rng, decades):
    stated = random_hierarchy(rng, leaders=0, followers=rng.integers(1, 5), rows=rng.integers(1, 4))
    primal = Hierarchy(stated.lower, stated.upper, stated.tiers[1:]).model().solve()
    scaled = stated.rescaled(rng, decades)
    money = scaled.money

    def build():
        m = scaled.model()
        return m, m.levels["level1"]

    for result in figures(build):
        if primal.status == "optimal":
            assert result.objective == pytest.approx(
                money * primal.objective, rel=1e-6, abs=1e-7 * max(money, 1)
            )
        else:  # an unbounded LP has no dual
            assert result.status == "infeasible"


def small_case(rng, name):
    """Two steps, as these followers have no proven M and are branched on."""
    buy, load = rng.uniform(0.1, 0.5, 2), rng.uniform(1, 5, 2)
    home = {"bus": "b", "load_kw": load, "pv_kw": rng.uniform(0, 8, 2), "shed_price": 0.4}
    home |= {"flexible_kwh": 3} if name == "load_shedding" else {"curtail": name == "lindistflow"}
    store = {"bus": "b", "capacity_kwh": 6, "power_kw": 3, "efficiency": 0.9, "replacement_cost": 100}
    return Case(
        time={"start": "2024-01-01", "step_minutes": int(rng.choice([30, 60])), "steps": 2},
        tariff={"buy": buy, "sell": buy / 2, "peak_charge_per_kw_month": 0.1 * (name == "connection_limits")},
        connection={"import_limit_kw": 2.0, "penalty_per_kwh": 0.2},
        members={"home": home},
        batteries={"store": store | {"segments": 2}},
        feeder={
            "voltage_v": 400,
            "slack": "a",
            "v_min_pu": 0.99,
            "v_max_pu": 1.01,
            "lines": [{"from": "a", "to": "b", "r_ohm": 0.6, "x_ohm": 0.1}],
        },
    )


BEFORE_THE_METER = {
    "storage": lambda m, case: storage(m, case.batteries),
    "cycle_degradation": lambda m, case: cycle_degradation(m, storage(m, case.batteries)),
    "load_shedding": lambda m, case: load_shedding(m, case.members),
    "connection_limits": lambda m, case: connection_limits(m, case.connection),
    "lindistflow": lambda m, case: (load_shedding(m, case.members), lindistflow(m, case.feeder)),
}


@pytest.mark.parametrize("name", BEFORE_THE_METER)
@settings(max_examples=max(settings().max_examples // 20, 1))
@given(seed=st.integers(0, 2**32 - 1))
def test_linear_blocks(name, seed):
    """Each with prosumers and the retail tariff."""
    case = small_case(np.random.default_rng(seed), name)

    def fill(m):
        prosumers(m, case.members)
        BEFORE_THE_METER[name](m, case)
        retail(m, case.tariff)
        return m

    def build():
        m = Model(case)
        with m.level("community") as level:
            fill(m)
        return m, level

    primal = fill(Model(case)).solve()
    assert [each.objective for each in figures(build)] == pytest.approx([primal.objective] * 3, abs=1e-6)


@pytest.mark.slow
@settings(max_examples=3 * settings().max_examples)
@given(compositions(most_steps=12))
def test_a_composition_equals_its_derived_dual(drawn):
    """Without its exclusive flows, which an LP's dual does not have."""
    case, fill = drawn
    primal, m = fill(Model(case)), Model(case)
    with m.level("community") as level:
        fill(m)
        m.stated.exclusive.clear()
    primal.stated.exclusive.clear()
    expected = primal.solve()
    assume(expected.status != "infeasible")
    m.maximize(dual_feasibility(m, level))
    assert m.solve().objective == pytest.approx(expected.objective, rel=1e-6, abs=1e-6)
    strong = Model(case)
    with strong.level("community") as level:
        fill(strong)
        strong.stated.exclusive.clear()
    strong_duality(strong, level)
    strong.maximize(level.value)
    assert strong.solve().objective == pytest.approx(expected.objective, rel=1e-6, abs=1e-6)


def test_dual_feasibility_alone_does_not_make_a_follower_optimal():
    m = Model()
    with m.level("follower") as level:
        y = m.add_variables(0, 5, name="y")
        level.minimize(y)
    dual_feasibility(m, level)
    m.maximize(y)
    result = m.solve()
    assert (result.status, result.objective, result.kpis["regret"]) == ("unproven", 5, 5)
    assert not result.checks["regret"].ok
