"""One prosumer's day at 100 new prices, read for its objective: parameters against Pyomo's persistent HiGHS.

python tests/benchmarks/parameters.py [ROUNDS]
"""

import sys
from statistics import median
from time import perf_counter

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.appsi.solvers import Highs

import ecopt
from ecopt.formulations.dispatch import dispatch

STEPS, HOURS, SELL, KWH, KW, EFFICIENCY = 96, 0.25, 0.05, 10, 5, 0.95
_rng = np.random.default_rng(0)
LOAD = _rng.uniform(0.2, 2.5, STEPS)
PV = 6 * np.sin(np.linspace(-np.pi / 2, 1.5 * np.pi, STEPS)).clip(0)
PRICES = _rng.uniform(0.15, 0.45, (100, STEPS))


def stated(prices):
    case = ecopt.Case(
        time={"start": "2026-06-01 00:00", "step_minutes": 15, "steps": STEPS},
        tariff={"buy": list(prices), "sell": SELL},
        members={"home": {"load_kw": list(LOAD), "pv_kw": list(PV), "curtail": False}},
        batteries={"store": {"capacity_kwh": KWH, "power_kw": KW, "efficiency": EFFICIENCY}},
    )
    return dispatch(case)


def with_ecopt():
    with ecopt.settings(parameters="buy"):
        m = stated(PRICES[0])

    def solve(prices):
        m.parameters["buy"].value = prices
        return m.solve().objective

    return solve


def with_pyomo():
    """With every check for a change turned off, but that of the parameters."""
    m, steps = pyo.ConcreteModel(), range(STEPS)
    m.buy = pyo.Param(steps, initialize=0.3, mutable=True)
    m.charge, m.discharge = pyo.Var(steps, bounds=(0, KW)), pyo.Var(steps, bounds=(0, KW))
    m.imports, m.exports = pyo.Var(steps, bounds=(0, None)), pyo.Var(steps, bounds=(0, None))
    m.energy, m.rows = pyo.Var(steps, bounds=(0, KWH)), pyo.ConstraintList()
    for t in steps:
        gained = (EFFICIENCY * m.charge[t] - m.discharge[t] / EFFICIENCY) * HOURS
        m.rows.add(m.energy[t] == m.energy[(t - 1) % STEPS] + gained)
        m.rows.add(m.imports[t] - m.exports[t] == LOAD[t] - PV[t] + m.charge[t] - m.discharge[t])
    m.cost = pyo.Objective(expr=HOURS * sum(m.buy[t] * m.imports[t] - SELL * m.exports[t] for t in steps))
    solver = Highs()
    solver.config.load_solution = False
    for key in solver.update_config:
        solver.update_config[key] = key == "update_params"

    def solve(prices):
        m.buy.store_values(dict(enumerate(prices.tolist())), check=False)
        return solver.solve(m).best_feasible_objective

    return solve


def timed(solve, prices):
    started = perf_counter()
    objectives = [solve(each) for each in prices]
    return 1e3 * (perf_counter() - started) / len(prices), objectives


if __name__ == "__main__":
    forms = {"ecopt": with_ecopt(), "Pyomo, persistent": with_pyomo()}
    runs = {name: [] for name in forms}
    for solve in forms.values():
        solve(PRICES[-1])
    for _ in range(int([*sys.argv, 5][1])):
        for name, solve in forms.items():
            runs[name].append(timed(solve, PRICES))
    runs["ecopt, rebuilt"] = [timed(lambda prices: stated(prices).solve().objective, PRICES[:5])]
    own, expected = median(each[0] for each in runs["ecopt"]), runs["ecopt"][0][1]
    for name, rounds in runs.items():
        if not np.allclose(rounds[0][1], expected[: len(rounds[0][1])], rtol=1e-7, atol=1e-7):
            sys.exit(f"{name}: the objectives differ")
        each = median(each[0] for each in rounds)
        print(f"{name:22}{each:8.2f} ms a solve; {each / own:.2f} × the time")
