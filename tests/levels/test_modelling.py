"""What a modeller can state with levels, and what is refused."""

from dataclasses import replace

import highspy
import pytest

from ecopt import Case, InputError, Model, ModelError
from ecopt.audit.registry import audit
from ecopt.blocks import copper_plate, prosumers, retail, storage
from ecopt.duality import complementarity, strong_duality
from support.bilevel import over


def shop():
    """Three customers each buy one unit if the price is at most what it is worth to them."""
    m = Model()
    price = m.add_variables(0, 10, name="price")
    with m.level("customers", over="customer") as customers:
        bought = m.add_variables(0, over("customer", [1, 1, 1]), name="bought")
        m.cost("worth", bought * -over("customer", [2, 5, 8]))
        m.cost("purchase", price * bought, payee=m)
    return m, price, bought, customers


@pytest.mark.parametrize("revenue", ["payment", "product", "cost"])
def test_price_times_quantity_is_linear_by_strong_duality(revenue):
    m, price, bought, customers = shop()
    if revenue == "cost":
        m.cost("sales", -price * bought)
    else:
        m.maximize(customers.payment if revenue == "payment" else price * bought)
    result, sign = m.solve(), -1 if revenue == "cost" else 1
    assert result.ok
    assert (sign * result.objective, result.data.price) == pytest.approx((10, 5))
    assert sign * result.kpis["worst_tie_objective"] == pytest.approx(5)
    assert result.tables["followers"].loc["customers: 2"].tolist() == pytest.approx([-3, 5, 0])


def test_no_member_is_worse_off_in_one_row():
    m, _, _, customers = shop()
    m.add_constraints(customers.value <= over("customer", [0, -1, 0]), name="no_worse_off")
    m.maximize(customers.payments)
    assert m.solve().objective == pytest.approx(8)


def test_the_audit_finds_a_changed_reply():
    m, _, _, customers = shop()
    m.maximize(customers.payment)
    schedule = m.solve().schedule
    changed = replace(schedule, data=schedule.data.assign(bought=schedule.data.bought * 0))
    assert audit(schedule)["regret"].ok
    assert (audit(changed)["regret"].ok, audit(changed)["regret"].worst) == (False, pytest.approx(3))


@pytest.mark.parametrize("sense", [1, -1])
def test_a_producer_withholds_to_raise_the_clearing_price(sense):
    m = Model()
    offered = m.add_variables(0, 8, name="offered")
    with m.level("market") as market:
        others = m.add_variables(0, over("plant", [4, 10]), name="others")
        m.add_constraints(others.sum() + offered == 10, name="demand")
        (market.minimize if sense > 0 else market.maximize)(others * over("plant", [sense, 3 * sense]))
    m.maximize(market.dual("demand") * offered * sense)
    result = m.solve()
    assert result.ok
    assert (result.objective, result.data.offered) == pytest.approx((18, 6))
    assert result.data.demand_dual == pytest.approx(3 * sense)


def test_the_dual_of_a_bound():
    m, price, _, customers = shop()
    m.add_constraints(customers.dual("bought", "upper").sum() >= -4, name="scarcity")
    m.minimize(price)
    assert m.solve().objective == pytest.approx(4.5)


def test_followers_side_by_side_reach_an_equilibrium():
    m = Model()
    tax = m.add_variables(0, 3, name="tax")
    made = {}
    for name in "ab":
        with m.level(name):
            made[name] = m.add_variables(0, name=f"made_{name}")
    for name, other in ("ab", "ba"):
        with m.level(name) as firm:
            own = made[name]
            firm.maximize(12 * own - own * own - own * made[other] - own * tax)
    m.minimize(made["a"] + made["b"])
    result = m.solve()
    assert result.ok
    assert (result.data.made_a, result.data.made_b) == pytest.approx((3, 3))


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize(("integer", "expected"), [(False, 0.08), (True, 0.16)])
def test_a_convex_quadratic_leader(solver, integer, expected):
    if solver == "scip":
        pytest.importorskip("pyscipopt")
    m = Model()
    x = m.add_variables(0, 5, name="x", integer=integer)
    with m.level("follower") as follower:
        y = m.add_variables(name="y")
        m.add_constraints(y <= x, name="link")
        follower.maximize(y)
    m.minimize((x - 2.4) ** 2 + (y - 2) ** 2)
    result = m.solve(solver=solver)
    assert result.ok
    assert (result.objective, result.kpis["worst_tie_objective"]) == pytest.approx((expected,) * 2, abs=1e-6)


def test_least_squares_without_levels():
    m = Model()
    x = m.add_variables(0, over("item", [9, 9, 9]), name="x")
    m.add_constraints(x.sum() == 3, name="total")
    m.minimize((x - over("item", [0, 2, 4])) ** 2)
    result = m.solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(4.5))
    assert result.data.x.values == pytest.approx([0, 0.5, 2.5])
    m.maximize(x * x)
    with pytest.raises(ModelError, match="not concave"):
        m.solve()


def test_a_quadratic_goal_can_be_unbounded():
    m = Model()
    x, y = m.add_variables(name="x"), m.add_variables(0, name="y")
    m.add_constraints(x <= y, name="link")
    m.minimize(x * x - y)
    assert m.solve().status == "unbounded"


def three_levels(lowest_sees_middle):
    m = Model()
    x = m.add_variables(0, 1, name="x")
    with m.level("middle") as middle:
        y = m.add_variables(0, 9, name="y")
        with m.level("lowest") as lowest:
            z = m.add_variables(0, over("item", [3, 3]), name="z")
            m.add_constraints(z.sum() <= (y if lowest_sees_middle else 4), name="budget")
            lowest.maximize(z)
        m.add_constraints(y >= x + z.sel(item=0), name="cover")
        middle.minimize(y)
    m.maximize(y + z.sel(item=0))
    return m


def test_the_middle_level_breaks_the_ties_of_the_lowest():
    result = three_levels(lowest_sees_middle=False).solve()
    assert result.ok
    assert (result.objective, *result.data.z.values) == pytest.approx((3, 1, 3))


def test_three_levels_that_are_not_convex_are_refused():
    with pytest.raises(ModelError, match="it depends on 'z', and 'lowest' reacts to 'y'"):
        three_levels(lowest_sees_middle=True).solve()


def inside(m, add):
    with m.level("customers"):
        add()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda m, p, q, c: inside(m, lambda: m.add_variables(0, q.upper, name="n", integer=True)),
            "integer",
        ),
        (lambda m, p, q, c: c.maximize(q * q), "not convex"),
        (
            lambda m, p, q, c: inside(m, lambda: m.add_constraints(q.sum() <= 2, name="stock")),
            "'stock' couples",
        ),
        (lambda m, p, q, c: inside(m, lambda: m.add_variables(name="one")), "'one' lacks that dimension"),
        (lambda m, p, q, c: inside(m, lambda: m.add_constraints(q <= c.value, name="r")), "its own optimum"),
        (
            lambda m, p, q, c: (inside(m, lambda: m.add_constraints(q <= p, name="r")), c.payment),
            "rows of level 'customers' depend on 'price'",
        ),
        (lambda m, p, q, c: m.maximize(q * q.sel(customer=0, drop=True)), "'bought' × 'bought' remains"),
        (lambda m, p, q, c: strong_duality(m, c), "not linear for level 'customers', as 'price'"),
        (lambda m, p, q, c: complementarity(m, c, big_m=-1), "not a positive number"),
        (lambda m, p, q, c: c.dual("stock"), "has no constraint 'stock'"),
        (lambda m, p, q, c: m.break_ties(p), "break_ties cannot be combined"),
        (lambda m, p, q, c: m.cost("gift", p, payee=m), "only a level can pay"),
        (lambda m, p, q, c: (c.minimize(q), inside(m, lambda: m.maximize(p))), "two goals"),
    ],
)
def test_is_refused_with_the_reason(change, message):
    def solve(m, *parts):
        change(m, *parts)
        m.solve()

    with pytest.raises(ModelError, match=message):
        solve(*shop())


@pytest.mark.parametrize("setting", [{"shadow_prices": True}])
def test_settings_that_do_not_fit_are_refused_by_name(setting):
    with pytest.raises(InputError, match=f"{next(iter(setting))} cannot be combined with levels"):
        shop()[0].solve(**setting)


def test_is_written_as_a_milp(tmp_path):
    m, _, _, customers = shop()
    m.maximize(customers.payment)
    m.write(tmp_path / "shop.lp")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "shop.lp"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(10)


def test_stated_dual_bounds_give_an_m():
    m = Model()
    x = m.add_variables(0, 2, name="x")
    with m.level("follower") as follower:
        y = m.add_variables(0, over("item", [200, 200]), name="y")
        m.add_constraints(y.sum() * 0.01 >= x - 1, name="link")
        m.add_constraints((y * over("item", [1, 2])).sum() >= 0, name="idle")
        follower.maximize(-y)
    m.maximize(x + y.sum())
    complementarity(m, follower)
    assert m.big_m().without_m.sum() > 0
    follower.bound_dual("link", -100, 0, because="each unit of the row takes 100 of y")
    follower.bound_dual("idle", 0, 0, because="the bounds of y imply the row")
    assert (m.big_m().without_m.sum(), m.big_m().dual_source["link"]) == (0, "bound_dual")
    result = m.solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(102))


def battery_under_a_price(least_price, own_meter):
    case = Case(
        time={"start": "2024-01-01", "step_minutes": 60, "steps": 2},
        tariff={"buy": 0.3, "sell": least_price},
        members={"home": {"load_kw": [0, 1], "pv_kw": [1, 0], "curtail": False}},
        batteries={"store": {"capacity_kwh": 1, "power_kw": 1, "efficiency": 0.9}},
    )
    m = Model(case)
    prosumers(m, case.members)
    price = m.add_variables(least_price, 0.3, [m.time.index], name="price")
    with m.level("owner"):
        battery = storage(m, case.batteries)
        if own_meter:
            retail(m, case.tariff)
        else:
            m.cost("energy", price * battery.net_energy, payee=m)
    copper_plate(m)
    m.maximize(battery.discharge)
    return m


@pytest.mark.parametrize("own_meter", [False, True])
def test_a_follower_that_cannot_gain_from_waste_is_proven(own_meter):
    proven = battery_under_a_price(0, own_meter).solve()
    assert (proven.ok, proven.objective) == (True, pytest.approx(0.81))


def test_a_follower_that_might_waste_energy_leaves_the_optimum_unproven():
    doubtful = battery_under_a_price(-0.1, own_meter=False).solve()
    assert doubtful.status == "unproven"
    assert "'charge' and 'discharge' at once" in doubtful.warnings[0]


def test_a_follower_that_sees_no_price_is_proven_by_one_exclusive_optimum():
    m = battery_under_a_price(-0.1, own_meter=True)
    assert (m.solve().ok, m.solve().costs["imports"].sum()) == (True, pytest.approx(0.3 * 0.19))


def test_a_right_hand_side_that_is_only_rounding_does_not_set_the_scale():
    m = Model()
    x = m.add_variables(0, 1e5, name="x")
    with m.level("follower") as follower:
        y = m.add_variables(0, 2e5, name="y")
        m.add_constraints(y - x >= 0.1 + 0.2 - 0.3, name="link")
        follower.minimize(y)
    m.maximize(y)
    result = m.solve()
    assert (result.ok, result.objective) == (True, pytest.approx(1e5))
