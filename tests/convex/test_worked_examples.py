"""The manual's worked examples, each against a solve that shares no algebra with it."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

from support.docs import examples_in

DOCS = Path(__file__).parents[2] / "docs"


def page(name):
    """The names that its code defines."""
    exec("\n".join(examples_in((DOCS / f"example-{name}.md").read_text(encoding="utf-8"))), names := {})
    return names


def least(cost, rows):
    return cp.Problem(cp.Minimize(cost), rows).solve("CLARABEL")


def test_chance_constraints():
    given = page("chance-constraints")
    rise, data, total = given["rise"].values, given["result"].data, 0
    for step, pv in enumerate(given["pv"].values.T):
        fed, load, part = cp.Variable(5), cp.Variable(5), cp.Variable(5, nonneg=True)
        reserve = 1.645 * np.linalg.norm(0.1 * pv) * part
        spread = cp.norm((rise - cp.outer(rise @ part, np.ones(5))) @ np.diag(0.1 * pv), axis=1)
        rows = [fed + load == pv, cp.sum(part) == 1, load >= reserve, load <= 6 - reserve]
        total += least(
            0.01 * cp.sum_squares(load) - 0.08 * cp.sum(fed), [*rows, rise @ fed + 1.645 * spread <= 3]
        )
        assert -data.balance_dual.values[:, step] == pytest.approx(rows[0].dual_value, abs=1e-4)
    assert given["result"].objective == pytest.approx(total, abs=1e-6)


def test_peer_to_peer():
    given = page("peer-to-peer")
    capacity, wanted, fee = (given[key].values for key in ("capacity", "wanted", "fee"))
    trades = [cp.Variable((4, 24), nonneg=True) for _ in range(3)]
    used, made = sum(trades), [cp.sum(each, axis=0) for each in trades]
    cost = cp.sum(cp.multiply(0.3 / wanted, used**2) - 0.6 * used)
    cost += cp.sum(0.08 * made[1] + 0.003 * made[1] ** 2 + 0.25 * made[2])
    cost += sum(cp.sum(own @ each) for own, each in zip(fee, trades, strict=True))
    rows = [used <= wanted, cp.vstack(made) <= capacity, cp.abs(made[1] - made[1][np.arange(24) - 1]) <= 2]
    assert given["result"].objective == pytest.approx(least(cost, rows), rel=1e-7)
    assert given["prices"].sel(seller="grid") == pytest.approx(0.25, abs=1e-6)  # its marginal cost
    assert given["m"].solve(window_hours=6).ok


def test_a_robust_schedule():
    given = page("robust")
    price, load = given["case"].tariff.buy.values, given["case"].members.load_kw.values[0]
    charge, discharge, energy = (cp.Variable(24, bounds=[0, most]) for most in (5, 5, 10))
    bought = cp.multiply(price, cp.pos(load + charge - discharge))
    rows = [energy == energy[np.arange(24) - 1] + 0.95 * charge - discharge / 0.95]
    result = given["robust"](4).solve()
    assert result.ok
    assert result.objective == pytest.approx(least(cp.sum(bought) + 0.8 * cp.sum_largest(bought, 4), rows))


def test_a_retailers_price():
    given, price, profit = page("retailer"), cp.Variable(3, bounds=[0, 0.5]), 0
    for probability, case in given["weather"].values():
        # Customers buy wanted × (1 - price / 0.6), so the profit is a concave function of the price.
        spot, wanted = case.tariff.buy.values, case.members.load_kw.values[0]
        profit += probability * 8 * wanted @ (cp.multiply(1 + spot / 0.6, price) - spot - price**2 / 0.6)
    assert given["result"].ok
    assert given["result"].objective == pytest.approx(-least(-profit, [cp.sum(price) <= 0.9]))
    assert given["result"].data.price.sel(scenario="cold").values == pytest.approx(price.value, abs=1e-4)
