"""Drawn convex programs, stated once for ecopt and for CVXPY."""

from itertools import product
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ecopt

N = 5
ITEM = pd.RangeIndex(N, name="item")
CVXPY = SimpleNamespace(
    dot=lambda a, x: a @ x, norm=lambda *parts: cp.norm(cp.hstack(parts)), log=cp.log, square=cp.square
)
ECOPT = SimpleNamespace(
    dot=lambda a, x: (xr.DataArray(a, [ITEM]) * x).sum(),
    norm=ecopt.norm,
    log=ecopt.log,
    square=lambda e: e**2,
)


def drawn(seed, x, f):
    """A goal, and functions that must not be above zero. The origin is feasible."""
    rng = np.random.default_rng(seed)

    def affine():
        return f.dot(rng.normal(size=N) * (rng.random(N) < 0.7) + np.eye(N)[rng.integers(N)], x)

    goals = [
        lambda: f.square(affine() - 1) + f.square(affine() + 2),
        lambda: 2 * f.norm(affine() + 1, affine(), affine() - 2),
        lambda: -3 * f.log(affine() + 2),
    ]
    rows = [
        lambda: affine() - 1,
        lambda: f.norm(affine(), affine() + 0.5) - 0.3 * affine() - 1,
        lambda: f.square(affine() - 0.5) + 2 * f.square(affine()) + affine() - 2,
        lambda: -f.log(affine() + 3) + 0.2 * affine() + 0.5,
        lambda: -f.log(4 - f.square(affine())) + 0.7,
    ]
    goal = affine()
    for chosen in np.flatnonzero(rng.random(3) < 0.5):
        goal = goal + goals[chosen]()
    return goal, [rows[chosen]() for chosen in rng.integers(5 if seed % 4 else 1, size=4)]


def with_ecopt(seed, mixed=False, **settings):
    m = ecopt.Model()
    x = m.add_variables(-3, 3, [ITEM], name="x")
    if mixed:
        whole = m.add_variables(-1, 1, name="whole", integer=True)
        up, down = m.add_variables(0, 3, name="up"), m.add_variables(0, 3, name="down")
        m.exclusive(up, down)
        for n, each in enumerate((whole, up, down)):
            m.add_constraints(x.isel(item=[n]).sum() == each, name=f"is_{n}")
    goal, rows = drawn(seed, x, ECOPT)
    for n, row in enumerate(rows):
        m.add_constraints(row <= 0, name=f"row_{n}")
    m.minimize(goal)
    return m.solve(**settings)


def least(goal, rows):
    return cp.Problem(cp.Minimize(goal), rows).solve(solver="CLARABEL")


@pytest.mark.parametrize("seed", range(16))
def test_the_optimum_is_cvxpys_and_the_duals_prove_it(seed):
    result, x = with_ecopt(seed, shadow_prices=True), cp.Variable(N, bounds=[-3, 3])
    goal, rows = drawn(seed, x, CVXPY)
    assert result.ok
    assert result.status == "optimal"
    assert result.objective == pytest.approx(least(goal, [row <= 0 for row in rows]), abs=2e-6)
    x.value = result.data.x.values
    assert goal.value == pytest.approx(result.objective, abs=1e-6)
    assert max(row.value for row in rows) <= 1e-6
    # Weak duality: no feasible point lies under the Lagrangian's minimum.
    multipliers = [-result.data[f"row_{n}_dual"].item() for n in range(len(rows))]
    assert min(multipliers) >= -1e-7
    lagrangian = goal + sum(max(each, 0) * row for each, row in zip(multipliers, rows, strict=True))
    assert least(lagrangian, []) == pytest.approx(result.objective, abs=1e-5)


@pytest.mark.parametrize("seed", range(100, 110))
def test_outer_approximation_finds_the_best_of_all_choices(seed):
    x = cp.Variable(N, bounds=[-3, 3])
    goal, rows = drawn(seed, x, CVXPY)
    best = min(
        least(goal, [*(row <= 0 for row in rows), x[0] == whole, x[closed] == 0, x[3 - closed] >= 0])
        for whole, closed in product((-1, 0, 1), (1, 2))
    )
    result = with_ecopt(seed, mixed=True, solver="scip" if seed % 5 == 0 else "highs")
    assert result.ok
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best, abs=2e-6)
