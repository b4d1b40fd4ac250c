"""What the followers' ties can do to an optimistic optimum, and how the result says so."""

import numpy as np
import pytest

from ecopt import Model, Result
from ecopt.duality.reduction import reduce_levels
from ecopt.model.assemble import program_of
from ecopt.solve.levels.best_response import best_response
from ecopt.solve.solution import Job
from support.bilevel import over


def rationed(*, curvature=0.0, limit=None, through_a_meter=False):
    """Three customers, and stock for one and a half. At the price of 5 the second does not care."""
    m = Model()
    price = m.add_variables(0, 10, name="price")
    with m.level("customers", over="customer"):
        bought = m.add_variables(0, over("customer", limit or [1, 1, 1]), name="bought", unit="kWh")
        m.cost("worth", bought * -over("customer", [2, 5, 8]))
        m.cost("purchase", price * bought, payee=m)
        if curvature:
            m.cost("discomfort", bought * bought * curvature)
    sold = bought.sum()
    if through_a_meter:
        sold = m.add_variables(0, 3, name="meter")
        m.add_constraints(sold - bought.sum() == 0, name="reading")
    m.add_constraints(sold <= 1.5, name="stock", unit="kWh")
    m.maximize(bought.sum())
    return m


@pytest.mark.parametrize("through_a_meter", [False, True])
def test_a_best_response_that_breaks_a_coupling_constraint_is_found(through_a_meter, tmp_path):
    result = rationed(through_a_meter=through_a_meter).solve()
    assert (result.ok, result.objective, result.kpis["worst_tie_objective"]) == (True, 1.5, 1)
    assert (result.kpis["tie_violations"], result.kpis["violating_tie_objective"]) == (1, 2)
    assert "violates the coupling constraint 'stock' in 1 of its rows, by up to 0.5 kWh" in result.warnings[0]
    result.save(tmp_path / "ties.nc")
    table = Result.load(tmp_path / "ties.nc").tables["constraints that a tie can break"]
    assert table.loc["stock"].tolist() == [1, 0.5, "kWh"]


@pytest.mark.parametrize("remedy", [{"curvature": 0.01}, {"limit": [1, 0.5, 1]}], ids=str)
def test_a_remedy_leaves_no_tie(remedy):
    result = rationed(**remedy).solve()
    assert (result.ok, result.warnings, result.kpis["tie_violations"]) == (True, (), 0)
    assert (result.objective, result.kpis["worst_tie_objective"]) == pytest.approx((1.5, 1.5))


def test_among_optimal_prices_one_with_no_tie_is_chosen():
    """Any price from 2 to 5 keeps the first customer away, and a vertex is at either end."""
    m = rationed(limit=[1, 0.5, 1])
    tied, chosen = m.solve(without=["fewest ties"]), m.solve()
    assert tied.data.price in (2, 5)
    assert 2 < chosen.data.price < 5
    assert "fewest ties" in chosen.reductions


def test_a_pessimistic_objective_that_is_not_known_has_its_reason():
    m = rationed()
    m.minimize((m.linopy.variables["bought"] - 0.7) ** 2)
    result = m.solve()
    assert np.isnan(result.kpis["worst_tie_objective"])
    assert "the quadratic goal depends on the followers' ties" in result.warnings[-1]


def test_a_price_that_stands_for_zero_leaves_no_regret():
    m = Model()
    price = m.add_variables(0, over("item", [90, 90]), name="price")
    with m.level("buyers", over="item"):
        bought = m.add_variables(0, over("item", [4, 4]), name="bought")
        m.cost("purchase", price * bought, payee=m)
    reduction = reduce_levels(program_of(m))

    def response(first_price):
        values = np.pad([first_price, 90, 4, 0], (0, len(reduction.program.cost) - 4))
        return best_response(reduction, reduction.levels[0].kkt, values, Job(m.settings))

    assert (response(1e-13).ok, response(1e-5).ok) == (True, False)
