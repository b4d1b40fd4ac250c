"""The single-level model as another solver reads it, and the table of its big-M values."""

import highspy
import numpy as np
import pytest

from ecopt import Model
from ecopt.duality import complementarity
from support.bilevel import over
from support.bilevel_models import community_prices, drawn_homes


def shop(highest_price, weight):
    """Revenue less weight × price²: two customers at a price of 5, or for a weight of 0.5 at 2."""
    m = Model()
    price = m.add_variables(0, highest_price, name="price")
    with m.level("customers", over="customer") as customers:
        bought = m.add_variables(0, over("customer", [1, 1, 1]), name="bought")
        m.cost("worth", bought * -over("customer", [2, 5, 8]))
        m.cost("purchase", price * bought, payee=m)
    m.maximize(customers.payment - weight * price * price if weight else customers.payment)
    return m


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("highest_price", [10, np.inf])
@pytest.mark.parametrize(("weight", "optimum"), [(0, 10), (0.1, 7.5), (0.5, 4)])
def test_scip_reads_the_file_to_the_same_optimum(suffix, highest_price, weight, optimum, tmp_path):
    scip = pytest.importorskip("pyscipopt").Model()
    m = shop(highest_price, weight)
    m.write(path := tmp_path / f"shop{suffix}")
    assert ("S1" in path.read_text()) == (highest_price == np.inf)
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    assert (scip.getObjVal(), m.solve().objective) == pytest.approx((optimum, optimum), abs=1e-5)


def test_a_quadratic_goal_with_no_levels_is_written(tmp_path):
    m, highs = Model(), highspy.Highs()
    x = m.add_variables(0, over("item", [9, 9]), name="x")
    m.add_constraints(x.sum() == 3, name="total")
    m.minimize((x - over("item", [0, 1])) ** 2)
    m.write(tmp_path / "squares.mps")
    highs.silent()
    highs.readModel(str(tmp_path / "squares.mps"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(2)


def test_the_table_gives_each_m_and_its_source():
    row = shop(10, 0).big_m().loc["bought, lower bound"]
    assert row.tolist() == [3, pytest.approx(1), "propagation", pytest.approx(8), "stationarity", 0]
    row = shop(np.inf, 0).big_m().loc["bought, lower bound"]
    assert (row.dual_m, row.dual_source, row.without_m) == (np.inf, "none", 3)
    m = shop(10, 0)
    complementarity(m, m.levels["customers"], big_m=50)
    assert m.big_m().loc["bought, upper bound"].tolist() == [3, 50, "your guess", 50, "your guess", 0]


def test_a_small_quadratic_term_keeps_the_answer_of_the_linear_model():
    m = community_prices(drawn_homes(2, steps=12), each=True, cap=1)
    linear, price = m.solve(), m.linopy.variables["price"]
    top = m.add_variables(0, name="top")
    m.add_constraints(price <= top, name="top_price")
    goal = m.stated.goal[1].linear.expression(m.linopy)
    m.minimize(goal + 1e-4 * top * top)
    result = m.solve(gap=1e-4)
    assert (result.ok, "high point" in result.reductions) == (True, True)
    assert (
        linear.objective < result.objective <= linear.objective + 1e-4 * float(linear.data.price.max()) ** 2
    )
