"""Cones as a modeller writes them, and with each other feature, against values worked out by hand."""

import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ecopt
from ecopt import InputError, ModelError, blocks, log, norm
from support.small import small

ROOT = math.sqrt(2)


def plane(lower=-5, upper=5, **about):
    m = ecopt.Model()
    return m, m.add_variables(lower, upper, name="x", **about), m.add_variables(lower, upper, name="y")


def near(value, tolerance=1e-6):
    return pytest.approx(value, abs=tolerance, rel=tolerance)


def optimum(m, **settings):
    result = m.solve(**settings)
    assert (result.status, result.ok) == ("optimal", True), result
    return result


def as_scip_reads(path):
    scip = pytest.importorskip("pyscipopt").Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    return scip.getObjVal()


def circles(case):
    """Each battery earns from reactive power, within its inverter's circle."""
    m = ecopt.Model(case)
    blocks.prosumers(m, case.members)
    if case.batteries.sizes["battery"]:
        battery = blocks.storage(m, case.batteries)
        kvar = m.add_variables(coords=m.coords(case.batteries, "battery"), name="kvar", unit="kvar")
        m.add_constraints(norm(battery.charge - battery.discharge, kvar) <= 5, name="rating", unit="kVA")
        m.cost("support", -0.1 * m.time.step_hours * kvar)
    blocks.retail(m, case.tariff)
    return m


def shop(buy=(0.1, 0.4), sell=0.0, **battery):
    store = {"owner": "shop", "capacity_kwh": 20, "power_kw": 5, **battery}
    members = {"shop": {"load_kw": 6}, "flat": {"load_kw": 1}}
    return small(tariff={"buy": list(buy), "sell": sell}, members=members, batteries={"store": store})


# The battery moves p, and gains 0.3 p + 0.2 √(25 - p²), which is at most 5 √(0.3² + 0.2²).
SHOP = 7 * 0.5 - 5 * math.hypot(0.3, 0.2)


@pytest.mark.parametrize(
    ("row", "most", "dual"),
    [
        (lambda x, y: x * x + y * y <= 4, 2 * ROOT, ROOT / 4),
        (lambda x, y: -(x**2) - y**2 >= -4, 2 * ROOT, -ROOT / 4),
        (lambda x, y: xr.DataArray(4) >= x**2 + y**2, 2 * ROOT, ROOT / 4),
        (lambda x, y: (x + y - 1) ** 2 <= 4, 3, 0.25),
        (lambda x, y: 1 - y >= x**2, 1.25, -1),
        (lambda x, y: norm(x, y, 3) <= 5, 4 * ROOT, 1.25 * ROOT),
        (lambda x, y: norm(norm(x, y), 3) <= 5, 4 * ROOT, 1.25 * ROOT),
        (lambda x, y: norm(x, y) ** 2 <= 4, 2 * ROOT, ROOT / 4),
        (lambda x, y: norm(x) + 2 * norm(y) <= 3, 3, 1),
        (lambda x, y: log(2 - x) + log(2 - y) >= 0, 2, -1),
        (lambda x, y: log(3 - x**2 - y**2) >= 0, 2, -0.5),
    ],
)
def test_a_row_as_it_is_printed(row, most, dual):
    m, x, y = plane()
    m.add_constraints(row(x, y), name="row")
    m.maximize(x + y)
    result = optimum(m, shadow_prices=True)
    assert (result.objective, result.data.row_dual.item()) == (near(most), near(dual, 1e-4))


@pytest.mark.parametrize(("centre", "radius"), [(1e4, 1), (0, 1e4), (0, 1e-2), (1e6, 1e3)])
def test_a_circle_far_from_unit_size(centre, radius):
    m, x, y = plane(-np.inf, np.inf)
    m.add_constraints((x - centre) ** 2 + (y + centre) ** 2, "<=", radius**2)
    m.maximize(x + y)
    assert optimum(m).objective == near(radius * ROOT)


def test_a_small_least_square_of_large_numbers():
    m, x, y = plane(-np.inf, np.inf)
    m.add_constraints(norm(x - 1000, y) <= 1)
    m.minimize((x - 1003) ** 2)
    assert optimum(m).objective == near(4)


def test_rows_keep_their_labels_and_masks():
    m, radius = ecopt.Model(), xr.DataArray([1, 2, 3], {"unit": list("abc")})
    x = m.add_variables(0, 9, [radius.indexes["unit"], pd.RangeIndex(4, name="way")], name="x")
    sign = xr.DataArray([1, -1, 1], radius.coords)
    m.add_constraints((sign * x**2).sum("way") <= radius[::-1] ** 2, name="ball", mask=sign > 0)
    norm(x, dim="way", name="length")
    m.maximize(x)
    assert optimum(m).data.length.values == near([1, 18, 3], 1e-5)
    m.add_constraints(norm(x, x.shift(way=1)) <= 5)  # an absent argument counts as zero
    m.maximize(x.isel(way=0))
    assert optimum(m).objective == near(1 + 5 + 3)


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        (lambda m, x, y: m.add_constraints(x * y <= 1, name="r"), "constraint 'r'.*not convex"),
        (lambda m, x, y: m.add_constraints(x * x == y, name="r"), "constraint 'r'.*equation"),
        (lambda m, x, y: m.add_constraints(norm(x) == y, name="r"), "constraint 'r' is not convex"),
        (lambda m, x, y: m.add_constraints(log(x) <= y, name="r"), "'r' is not convex.*greater side"),
        (lambda m, x, y: m.add_constraints(m.add_parameter(2, "p") * x <= 1), "parameter by a variable"),
        (lambda m, x, y: m.maximize(norm(x, y)), "goal is not convex.*'norm_1'"),
        (lambda m, x, y: m.break_ties(log(x)), "goal is not convex.*'log_1'"),
        (lambda m, x, y: m.minimize(norm(x) * y), "convex"),
        (lambda m, x, y: m.cost("c", m.add_parameter(-1, "p") * norm(x)), "goal is not convex"),
        (lambda m, x, y: m.minimize(norm(norm(x) - 1, y)), "not convex"),
        (lambda m, x, y: m.maximize(log(x**2)), "log 'log_1'.*not convex"),
        (lambda m, x, y: norm(x * y), "not linear"),
        (lambda m, x, y: norm(x, dim="tme"), "no dimension 'tme'"),
        (lambda m, x, y: norm(x, np.nan), "missing or infinite"),
        (lambda m, x, y: norm(3, 4), "variables or expressions"),
    ],
)
def test_what_is_not_convex_is_refused(state, cause):
    m, x, y = plane()
    with pytest.raises(ModelError, match=cause):  # noqa: PT012 (some are found only in the whole model)
        state(m, x, y)
        m.solve()


def test_exclusive_flows_are_branched_on():
    assert optimum(circles(shop())).objective == near(SHOP)
    # Paid to import, a full battery would burn energy. It cannot, and so all of its circle is for kvar.
    result = optimum(circles(shop([-1.0], -1.0, efficiency=0.8)))
    assert result.objective == near(-7 - 0.5)
    assert "outer approximation" in result.reductions


def test_integers_with_a_quadratic_goal():
    m, x, y = plane(integer=True)
    m.minimize((x - 0.6) ** 2 + 10 * (y - 0.1 * x) ** 2 + (x - 10 * y) ** 2 + y)
    assert optimum(m).objective == near(0.16 + 0.1 - 1 / 440)


@pytest.mark.parametrize("integer", [False, True])
def test_infeasible_and_unbounded(integer):
    m, x, y = plane(3, np.inf, integer=integer)
    m.maximize(x - norm(y))
    assert m.solve().status == "unbounded"
    m.add_constraints(norm(x, y + 1) <= 4, name="disc", unit="kVA")
    result = m.solve()
    assert (result.status, result.explanation) == ("infeasible", ("constraint 'disc' is short by 1 kVA",))


@pytest.mark.parametrize("sell", [0.0, -1.0])
def test_a_time_limit_is_no_failure(sell):
    assert circles(shop([sell, 0.4], sell, efficiency=0.8)).solve(time_limit=1e-6).status == "time_limit"


@pytest.mark.parametrize(
    ("goal", "tie", "integer", "point"),
    [
        (lambda x, y: (x - 1) ** 2, lambda x, y: x + y, False, (1, -5)),
        (lambda x, y: (x + y - 1) ** 2, lambda x, y: x, False, (-4, 5)),
        (lambda x, y: norm(x, y) - 0.6 * x - 0.8 * y, lambda x, y: -x, False, (3.75, 5)),
        (lambda x, y: x - log(x), lambda x, y: x + norm(y - 2), False, (1, 2)),
        (lambda x, y: norm(x - 1), lambda x, y: norm(x, y - 2), False, (1, 2)),
        (lambda x, y: (x - 0.5) ** 2, lambda x, y: y - x, True, (1, -5)),
        (lambda x, y: (x - 0.5) ** 2, lambda x, y: y + x, True, (0, -5)),
    ],
)
def test_ties_are_broken_among_the_optima(goal, tie, integer, point):
    m, x, y = plane(integer=integer)
    m.minimize(goal(x, y))
    least = optimum(m).objective
    m.break_ties(tie(x, y))
    result = optimum(m)
    assert result.objective == near(least)
    assert (result.data.x.item(), result.data.y.item()) == near(point, 1e-4)


def test_parameters():
    m, x, y = plane()
    target, radius = m.add_parameter(3, "target"), m.add_parameter(1, "radius")
    m.add_constraints(norm(x, y) <= radius)
    m.cost("distance", m.add_parameter(2, "price") * norm(x - target, y - 4))
    assert optimum(m).objective == near(8)
    target.value, radius.value = 0, 3
    assert optimum(m).objective == near(2)


def test_windows_with_a_full_look_ahead_equal_one_solve():
    m = circles(shop([0.1, 0.4, 0.2, 0.5], initial_soc=0))
    whole, rolled = (
        optimum(m, shadow_prices=True),
        optimum(m, shadow_prices=True, window_hours=1, look_ahead_hours=3),
    )
    assert rolled.objective == near(whole.objective, 1e-5)
    assert rolled.data.rating_dual.values[0, 0] == near(whole.data.rating_dual.values[0, 0], 1e-4)
    m.add_constraints((m.linopy.variables["kvar"] ** 2).sum() <= 9, name="budget")
    with pytest.raises(InputError, match=r"budget_squares.*whole horizon"):
        m.solve(window_hours=1)


def test_typical_periods():
    time = {"start": "2024-01-01", "step_minutes": 720, "steps": 4, "weights": [100, 265]}
    m = circles(shop([0.1, 0.4] * 2, capacity_kwh=99).replace(time=time))
    assert optimum(m).objective == near(365 * 12 * SHOP)
    m = ecopt.Model(m.case)
    m.cost("rms", norm(m.add_variables(1, 2, [m.time.index], name="x"), dim="time"))
    with pytest.raises(InputError, match="norm over time"):
        m.solve()


@pytest.mark.parametrize("cvar_weight", [0, 0.5])
def test_scenarios(cvar_weight):
    scenarios = {"dear": (0.25, shop()), "flat": (0.75, shop([0.1, 0.1]))}
    result = ecopt.under_uncertainty(circles, scenarios, cvar_weight=cvar_weight)
    assert result.ok
    assert result.objective == near((1 - cvar_weight) * (0.25 * SHOP + 0.75 * 0.4) + cvar_weight * SHOP)


def test_a_quadratic_goal_and_a_norm_over_time_under_risk():
    def smooth(case):
        m = ecopt.Model(case)
        x = m.add_variables(name="x")
        m.cost("miss", (x - case.members.load_kw.sum()) ** 2)
        m.cost("fixed", norm(case.members.load_kw + 0 * x, dim=...))
        return m

    scenarios = {
        name: (p, small(members={"a": {"load_kw": [kw]}})) for name, p, kw in (("a", 0.75, 1), ("b", 0.25, 3))
    }
    result = ecopt.under_uncertainty(smooth, scenarios, shared=["x"], cvar_weight=0.2)
    # The second scenario is the worse, so it weighs 0.8 × 0.25 + 0.2, and x is 1.8.
    assert result.ok
    assert result.objective == near(0.6 * (0.8**2 + 1) + 0.4 * (1.2**2 + 3))


def test_shares():
    assert ecopt.fair_shares(circles, shop()).bills == near({"shop": SHOP - 0.5, "flat": 0.5})


def test_a_back_test_on_the_true_series_costs_what_was_planned():
    case = shop(initial_soc=0)
    result = ecopt.backtest(circles, case, case, window_hours=2)
    assert result.ok
    assert result.objective == near(SHOP, 1e-5)


def test_a_leader_may_have_cones_and_a_follower_not(tmp_path):
    m = ecopt.Model()
    x = m.add_variables(0, 9, name="x")
    with m.level("follower") as follower:
        y = m.add_variables(0, 9, name="y")
        m.add_constraints(y >= x - 1, name="link")
        follower.minimize(y)
        with pytest.raises(ModelError, match="'follower' is a conic follower"):
            m.add_constraints(y * y <= 9)
    m.add_constraints(norm(x, y) <= 5, name="disc")
    m.maximize(y - (x - 9) ** 2)
    m.write(tmp_path / "leader.lp")
    assert as_scip_reads(tmp_path / "leader.lp") == near(3 - 25, 1e-5)
    m.maximize(y + log(x))
    assert optimum(m).objective == near(3 + math.log(4))
    follower.minimize(norm(y))
    with pytest.raises(ModelError, match="'follower' is a conic follower"):
        m.solve()


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_scip_reads_the_written_model(suffix, tmp_path):
    m = circles(shop())
    kvar = m.linopy.variables["kvar"]
    m.add_constraints((kvar - 1) ** 2 <= 1)
    m.cost("wear", 0.01 * kvar**2 + 3)
    m.write(path := tmp_path / f"model.{suffix}")
    assert as_scip_reads(path) == near(optimum(m).objective, 1e-5)
    m.cost("joy", -log(kvar))
    with pytest.raises(InputError, match="no logarithm"):
        m.write(path)


def test_clarabel_is_imported_only_for_cones():
    code = "import sys, ecopt; m = ecopt.Model(); m.minimize(m.add_variables(1, 2) ** 2); m.solve()"
    subprocess.run([sys.executable, "-c", f"{code}; assert 'clarabel' not in sys.modules"], check=True)
