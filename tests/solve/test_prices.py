"""A shadow price is what a little more load costs, found here by solving again with that load."""

import numpy as np
import pytest

from ecopt import Case, Model, blocks, settings
from ecopt.formulations.dispatch import dispatch

LOAD = np.array([1.0, 2.0, 9.0, 3.0])


def case(extra=0.0, minutes=60, **changes):
    """The far end's voltage binds in the third step, and the battery's wear pays for holding it."""
    lines = [{"from": a, "to": b, "r_ohm": 0.4, "x_ohm": 0.1} for a, b in ("ab", "bc")]
    extra = np.broadcast_to(extra, (2, 4))
    tables = {
        "time": {"start": "2024-01-01", "step_minutes": minutes, "steps": 4},
        "tariff": {"buy": [0.2, 0.21, 0.19, 0.22], "sell": 0.05},
        "members": {
            "near": {"bus": "b", "load_kw": 1 + extra[0]},
            "far": {"bus": "c", "load_kw": LOAD + extra[1]},
        },
        "batteries": {"store": {"bus": "c", "capacity_kwh": 7, "efficiency": 0.9, "replacement_cost": 300}},
        "feeder": {"voltage_v": 400, "slack": "a", "v_min_pu": 0.965, "v_max_pu": 1.05, "lines": lines},
    }
    return Case(**tables | changes)


@pytest.mark.parametrize(
    ("minutes", "changes", "how"),
    [
        (15, {}, {}),
        (60, {}, {"plain": True}),
        (60, {"connection": {"import_limit_kw": 3.5, "penalty_per_kwh": 0.3}}, {}),
    ],
)
def test_prices_by_bus_are_the_cost_of_more_load(minutes, changes, how):
    extra = 1e-4 * np.random.default_rng(0).uniform(0.1, 1, (2, 4))
    with settings(**how):
        result = dispatch(case(0, minutes, **changes)).solve(shadow_prices=True)
        more = dispatch(case(extra, minutes, **changes)).solve()
    prices = result.data.bus_shadow_price
    predicted = (prices.sel(bus=["b", "c"]).values * extra).sum() * minutes / 60
    assert more.objective - result.objective == pytest.approx(predicted, rel=1e-5)
    assert (np.diff(prices.values[:, 2]) > 0.01).all()
    assert prices.sel(bus="a").values == pytest.approx(result.data.shadow_price.values)
    assert (prices.units, "deep segments" in result.reductions) == ("EUR/kWh", not how)


def test_a_meter_at_its_implied_bound_is_priced_at_the_tariff():
    members = {"home": {"load_kw": [1, 1, 0, 0], "pv_kw": [0, 0, 1, 1], "curtail": False}}
    tariff = {"buy": [0.2, 0.1, 0.2, 0.1], "sell": [0.05, 0.3, 0.05, 0.3]}
    result = dispatch(case(members=members, tariff=tariff, batteries=None, feeder=None)).solve(
        shadow_prices=True
    )
    assert result.data.shadow_price.values == pytest.approx([0.2, 0.1, 0.05, 0.3])


def test_a_milp_is_priced_with_its_integers_fixed():
    m = Model()
    on, made = m.add_variables(binary=True, name="on"), m.add_variables(0, name="made")
    m.add_constraints(made <= 10 * on, name="capacity")
    m.add_constraints(made <= 4, name="demand", unit="kWh")
    m.maximize(3 * made - 5 * on)
    result = m.solve(shadow_prices=True)
    assert (result.data.demand_dual, result.data.capacity_dual) == pytest.approx((3, 0))
    assert "integers fixed" in result.warnings[0]


def test_a_quadratic_market_clears_where_marginal_costs_meet():
    """Costs of a² and 2b² + b meet 5 kWh at 2a = 4b + 1. With a held to 3, b's last kWh costs 9."""
    for most, price, rent in ((10, 7, 0), (3, 9, -3)):
        for sense in (1, -1):
            m = Model()
            a, b = (m.add_variables(0, name=name) for name in "ab")
            m.add_constraints(a + b == 5, name="clearing")
            m.add_constraints(a <= most, name="capacity")
            (m.minimize if sense == 1 else m.maximize)(sense * (a * a + 2 * b * b + b))
            data = m.solve(shadow_prices=True).data
            found = sense * data.clearing_dual.item(), sense * data.capacity_dual.item()
            assert found == pytest.approx((price, rent), abs=1e-5)


def test_prices_under_a_quadratic_cost_are_the_cost_of_more_load():
    def congested(case):
        m = Model(case)
        blocks.prosumers(m, case.members)
        blocks.storage(m, case.batteries)
        blocks.lindistflow(m, case.feeder)
        imports = blocks.retail(m, case.tariff).imports
        m.cost("congestion", 0.01 * m.time.step_hours * imports * imports)
        return m

    extra = 1e-3 * np.random.default_rng(0).uniform(0.1, 1, (2, 4))
    result = congested(case(0, 30)).solve(shadow_prices=True)
    more, less = (congested(case(sign * extra, 30)).solve().objective for sign in (1, -1))
    predicted = (result.data.bus_shadow_price.sel(bus=["b", "c"]).values * extra).sum() / 2
    assert (more - less) / 2 == pytest.approx(predicted, rel=1e-4)
    marginal = np.array([0.2, 0.21, 0.19, 0.22]) + 0.02 * result.data.imports.values
    assert result.data.shadow_price.values == pytest.approx(marginal, abs=1e-6)


def home(buy, load=2, peak=0, **battery):
    store = {"capacity_kwh": 20, "power_kw": 10, "charge_efficiency": 0.8, "initial_soc": 0} | battery
    return case(
        tariff={"buy": buy, "sell": 0.01, "peak_charge_per_kw_month": peak},
        members={"home": {"load_kw": load}},
        batteries={"store": store} if store["capacity_kwh"] else None,
        feeder=None,
    )


def test_each_window_prices_its_own_steps():
    """A window stores for its second hour, at the first one's price over 0.8. One solve stores for all."""
    model = dispatch(home([0.1, 0.5, 0.3, 0.6]))
    rolled, whole = (model.solve(shadow_prices=True, window_hours=hours) for hours in (2, None))
    assert rolled.data.shadow_price.values == pytest.approx([0.1, 0.125, 0.3, 0.375])
    assert whole.data.shadow_price.values == pytest.approx([0.1, 0.125, 0.125, 0.125])


def test_a_window_values_stored_energy_by_its_look_ahead():
    """The store's 3 kWh serve the first hour, unless the window sees that they run out in the second."""
    model = dispatch(home([0.3, 0.25, 0.2, 0.1], capacity_kwh=3, initial_soc=1))
    for hours, first in ((0, 0.01), (1, 0.25)):
        data = model.solve(shadow_prices=True, window_hours=1, look_ahead_hours=hours).data
        assert data.shadow_price.values == pytest.approx([first, 0.25, 0.2, 0.1])


def test_a_window_pays_for_a_peak_only_above_the_one_reached():
    result = dispatch(home([0.2] * 4, [1, 3, 2, 0], peak=5, capacity_kwh=0)).solve(
        shadow_prices=True, window_hours=1
    )
    prices = result.data.shadow_price.values
    assert prices[:3] == pytest.approx([5.2, 5.2, 0.2])
    assert 0.01 <= prices[3] <= 0.2  # no load: a kink, in a window that has nothing to decide


@pytest.mark.parametrize("how", [{}, {"voltage_model": "ac-safe"}])
def test_a_windows_prices_are_the_cost_of_more_load_in_it(how):
    """More load in the last window leaves the earlier one as it is."""
    extra = 1e-4 * np.random.default_rng(0).uniform(0.1, 1, (2, 4)) * [0, 0, 1, 1]
    store = {"bus": "c", "capacity_kwh": 12, "efficiency": 0.9, "replacement_cost": 300, "initial_soc": 1}
    result, more = (
        dispatch(case(each, batteries={"store": store})).solve(window_hours=2, shadow_prices=priced, **how)
        for each, priced in ((0, True), (extra, False))
    )
    predicted = (result.data.bus_shadow_price.sel(bus=["b", "c"]).values * extra).sum()
    assert more.objective - result.objective == pytest.approx(predicted, rel=0.05 if how else 1e-5)
