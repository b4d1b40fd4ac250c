"""Pairs of features whose values are worked out by hand."""

import numpy as np
import pytest

import ecopt
from ecopt import blocks
from ecopt.formulations.dispatch import dispatch


def hours(count, minutes=60):
    return {"start": "2026-01-05 00:00", "step_minutes": minutes, "steps": count}


def shop(case, flat=False):
    m = ecopt.Model(case)
    price = m.add_variables(0, 20, [] if flat else [m.time.index], name="price")
    with m.level("customer") as customer:
        bought = m.add_variables(0, 2, [m.time.index], name="bought")
        m.add_constraints(bought <= 1, name="need")
        m.cost("worth", -bought * case.data.worth)
        m.cost("purchase", price * bought, payee=m)
    m.maximize(customer.payment)
    return m


def buyers(*worth):
    return ecopt.Case(time=hours(len(worth)), data={"worth": list(worth)})


def test_followers_in_independent_scenarios_are_solved_apart():
    result = ecopt.under_uncertainty(shop, {"low": (0.25, buyers(4, 6)), "high": (0.75, buyers(10, 7))})
    assert (result.ok, result.objective) == (True, pytest.approx(0.25 * 10 + 0.75 * 17))
    assert "scenarios apart" in result.reductions
    np.testing.assert_allclose(result.data.price, [[4, 6], [10, 7]], atol=1e-6)
    assert result.cases["low"].data.customer_payments.item() == pytest.approx(10)
    assert result.kpis["worst_tie_objective"] == pytest.approx(
        0, abs=1e-6
    )  # an indifferent customer may leave


def test_a_shared_price_under_cvar_serves_the_worst_scenario():
    scenarios = {"low": (0.5, buyers(4)), "high": (0.5, buyers(10))}
    prices = [
        ecopt.under_uncertainty(
            shop, scenarios, shared=["price"], cvar_weight=weight
        ).data.price.values.ravel()
        for weight in (0, 0.5)
    ]
    np.testing.assert_allclose(prices, [[10, 10], [4, 4]], atol=1e-6)


def test_followers_in_windows_have_their_figures_of_the_whole_horizon():
    result = shop(buyers(4, 6, 5)).solve(window_hours=1, look_ahead_hours=1)
    assert (result.ok, result.objective) == (True, pytest.approx(15))
    assert result.data.customer_payments.item() == pytest.approx(15)
    assert result.checks["regret"].ok
    assert "need_dual" in result.data


def test_what_no_window_can_decide_for_its_followers_is_refused():
    with pytest.raises(ecopt.InputError, match="'price' is one decision for the whole horizon"):
        shop(buyers(4, 6), flat=True).solve(window_hours=1)
    m = shop(buyers(4, 6))
    m.add_constraints(m.levels["customer"].value <= -1, name="gain")
    with pytest.raises(ecopt.InputError, match="'gain' adds up steps of several windows"):
        m.solve(window_hours=1)


def test_a_square_across_windows_is_refused_with_its_remedy():
    def ramped(as_variable):
        m = ecopt.Model(ecopt.Case(time=hours(3), data={"aim": [1, 3, 2]}))
        x = m.add_variables(0, 9, [m.time.index], name="x")
        ramp = x - m.previous(x, 0)
        if as_variable:
            stated, ramp = ramp, m.add_variables(-9, 9, [m.time.index], name="ramp")
            m.add_constraints(ramp == stated, name="ramping")
        m.minimize((x - m.case.data.aim) ** 2 + ramp**2)
        return m

    with pytest.raises(ecopt.InputError, match="State the difference between steps as a variable"):
        ramped(False).solve(window_hours=1)
    rolled = ramped(True).solve(window_hours=1, look_ahead_hours=2)
    assert rolled.objective == pytest.approx(ramped(False).solve().objective)


def home(buy, load=1):
    store = {"capacity_kwh": 4, "initial_soc": 0, "charge_efficiency": 0.8}
    return ecopt.Case(
        time=hours(2),
        tariff={"buy": buy, "sell": 0},
        members={"a": {"load_kw": load}},
        batteries={"store": store},
    )


def test_a_scenarios_shadow_price_is_that_of_its_own_kwh():
    with ecopt.settings(shadow_prices=True):
        result = ecopt.under_uncertainty(
            dispatch, {"x": (0.2, home([0.1, 0.5])), "y": (0.8, home([0.4, 0.3]))}
        )
    np.testing.assert_allclose(result.data.shadow_price, [[0.1, 0.125], [0.4, 0.3]], atol=1e-9)


def test_a_back_tests_shadow_prices_are_those_of_its_plans():
    result = ecopt.backtest(dispatch, home([0.2, 0.9]), home([0.1, 0.5]), shadow_prices=True)
    np.testing.assert_allclose(result.data.shadow_price, [0.1, 0.125], atol=1e-9)
    assert result.objective == pytest.approx(2.25 * 0.2)


def test_each_coalition_is_planned_on_its_own_forecast():
    """The planner expects no load of b. So the battery serves a alone, and b pays 0.5 with it or without."""

    def case(load):
        return ecopt.Case(
            time=hours(2),
            tariff={"buy": [0.1, 0.5], "sell": 0},
            members={"a": {"load_kw": [0, 1]}, "b": {"load_kw": [0, load]}},
            batteries={"store": {"capacity_kwh": 9, "initial_soc": 0, "owner": "a", "efficiency": 0.999999}},
        )

    outside = ecopt.fair_shares(lambda each: ecopt.backtest(dispatch, each, case(0)), case(1))
    inside = ecopt.backtest(lambda each: ecopt.fair_shares(dispatch, each), case(1), case(0))
    for result in (outside, inside):
        assert result.bills == pytest.approx({"a": 0.1, "b": 0.5}, abs=1e-5)
    assert ecopt.fair_shares(dispatch, case(1)).bills == pytest.approx({"a": -0.1, "b": 0.3}, abs=1e-5)


ALL_THREE = """
time = { start = "2026-01-05 00:00", step_minutes = 60, steps = 2 }
tariff = { buy = [0.1, 0.5], sell = 0 }
members = { a.load_kw = [0, 1], b.load_kw = [0, 1] }
batteries.store = { capacity_kwh = 9, initial_soc = 0, owner = "a", efficiency = 0.999999 }
forecast.members.b.load_kw = 0
uncertainty.scenarios.usual.probability = 0.5
uncertainty.scenarios.dear = { probability = 0.5, tariff.buy = [0.2, 1] }
"""


@pytest.mark.parametrize("rule", ["shapley", "mid-market"])
def test_a_scenario_file_nests_forecast_uncertainty_and_shares(rule, tmp_path):
    (path := tmp_path / "all.toml").write_text(ALL_THREE)
    result = ecopt.run(path, [f"options.shares={rule}"])
    assert (result.ok, result.objective) == (True, pytest.approx(0.9, abs=1e-5))
    assert result.bills == pytest.approx({"a": 0.15, "b": 0.75}, abs=1e-5)
    assert [result.kpis[key] for key in ("planned_cost", "foresight_cost")] == pytest.approx(
        [0.15, 0.3], abs=1e-5
    )
    for suffix in ("nc", "html", "xlsx"):
        result.save(tmp_path / f"all.{suffix}")


def test_a_back_test_of_one_model_solves_nothing_on_the_forecast_alone(monkeypatch):
    from ecopt.problem.problem import Problem

    solved, solve = [], Problem.solve
    monkeypatch.setattr(Problem, "solve", lambda problem: solved.append(problem) or solve(problem))
    ecopt.backtest(
        lambda case: ecopt.under_uncertainty(dispatch, {"only": (1, case)}), home([1, 2]), home([2, 1])
    )
    assert len(solved) == 1


@pytest.mark.parametrize("late", [False, True])
def test_a_devices_own_state_holds_whenever_it_is_stated(late):
    """At most 1.5 kWh may be discharged, by a counter. The true load asks for 3."""

    def counted(m, battery):
        used = m.add_variables(0, 1.5, [m.time.index], name="used")
        m.add_constraints(used == m.previous(used, 0) + battery.discharge.sum("battery"), name="counter")

    def formulation(case):
        m = ecopt.Model(case)
        blocks.prosumers(m, case.members)
        battery = blocks.storage(m, case.batteries.assign(initial_soc=case.batteries.initial_soc + 1))
        if not late:
            counted(m, battery)
        blocks.retail(m, case.tariff)
        if late:
            counted(m, battery)
        return m

    result = ecopt.backtest(formulation, home([1, 1], 1.5), home([1, 1], 0.5), follow="meter")
    assert (result.ok, result.objective) == (True, pytest.approx(1.5))


def test_a_users_store_keeps_what_a_window_can_keep_for_free():
    """Day one cannot export its 3 kWh of PV. As heat, they serve day two."""
    case = ecopt.Case(
        time=hours(2),
        tariff={"buy": 1, "sell": 0},
        connection={"export_limit_kw": 0},
        members={"a": {"pv_kw": [3, 0]}},
        data={"draw": [0, 6]},
    )
    m = ecopt.Model(case)
    blocks.prosumers(m, case.members)
    power, heat = (m.add_variables(0, 9, [m.time.index], name=name) for name in ("kw", "heat"))
    m.add_constraints(heat == m.previous(heat, 0) + 2 * power - case.data.draw, name="tank")
    m.power.add("tank", power, role="load")
    blocks.retail(m, case.tariff)
    blocks.connection_limits(m, case.connection)
    assert m.solve(window_hours=1).objective == pytest.approx(0, abs=1e-6)


def test_a_case_runs_as_a_scenario_does():
    assert ecopt.run(home([0.1, 0.5])).objective == pytest.approx(0.225)
    assert ecopt.run(buyers(4, 6), formulation=shop).objective == pytest.approx(10)
    assert ecopt.run(home([0.1, 0.5]), ["options.wear=false"], formulation="dispatch").ok
