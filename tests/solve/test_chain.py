"""A user's own methods, methods turned off, and connected components."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ecopt
from ecopt import InputError, Model, blocks
from ecopt.formulations.dispatch import dispatch
from ecopt.solve import Solution
from ecopt.solve.methods import components
from support.small import knapsack, one_line, small


class Answering:
    name = "mine"

    def __init__(self, answer):
        self.answer = answer

    def declines(self, program, job):
        return None

    def solve(self, program, job, inner):
        return self.answer(inner(program, job))


def tiny():
    m = Model()
    x, y, n = (m.add_variables(0, 4, name=name, integer=name == "n") for name in "xyn")
    m.add_constraints(x + y + n >= 3)
    m.exclusive(x, y)
    m.minimize(x + y + n)
    return m


def at(*values):
    return lambda found: replace(found, values=np.array(values, float), objective=sum(values))


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (lambda found: None, "it reached no proof"),
        (lambda found: Solution("optimal"), "it has no values"),
        (at(3, 0), "lacks a number"),
        (at(5, 0, -2), "breaks a bound"),
        (at(1, 0, 0), "breaks a row"),
        (at(2.5, 0, 0.5), "fractional"),
        (at(1, 2, 0), "overlap"),
        (at(4, 0, 0), "does not prove it optimal"),
        (lambda found: replace(found, objective=2), "not the cost of its values"),
        (lambda found: replace(found, bound=4), "lies above its own schedule"),
    ],
)
def test_an_answer_that_the_program_does_not_confirm_is_discarded(answer, reason):
    result = tiny().solve(methods=[Answering(answer)])
    assert (result.status, result.objective, result.reductions) == ("optimal", 3, ())
    assert reason in result.declined["mine"]


def test_a_users_method_is_used_named_and_can_be_turned_off(tmp_path):
    mine = Answering(at(0, 2, 1))
    result = tiny().solve(methods=[mine])
    assert (result.ok, result.reductions, result.data.y.item()) == (True, ("mine",), 2)
    assert "mine" not in result.declined
    off = tiny().solve(methods=[mine], without="mine")
    off.save(tmp_path / "off.nc")
    assert ecopt.Result.load(tmp_path / "off.nc").declined["mine"] == "it is turned off"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"without": ["lazy row"]}, "'lazy row' is no method that can be turned off; .*lazy rows"),
        ({"without": ["tie-breaks"]}, "no method that can be turned off"),
        ({"without": [3]}, "go by names"),
        ({"methods": [print]}, "needs a name"),
    ],
)
def test_bad_methods_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        knapsack(3, 1).solve(**settings)


def own_meters(steps=240, battery=None, **tables):
    rng = np.random.default_rng(0)
    members = {
        n: {"load_kw": rng.uniform(0, 2, steps), "pv_kw": rng.uniform(0, 2, steps), "own_meter": True}
        for n in "abc"
    }
    batteries = {
        n: {"owner": n, "capacity_kwh": 5, "efficiency": rng.uniform(0.8, 1), **(battery or {})}
        for n in "abc"
    }
    return small(
        tariff={"buy": rng.uniform(0.1, 0.5, steps), "sell": 0.05},
        members=members,
        batteries=batteries,
        **tables,
    )


def test_homes_on_own_meters_are_solved_apart_with_their_segments():
    m = dispatch(own_meters(battery={"replacement_cost": 100}))
    apart, whole = m.solve(), m.solve(without="connected components")
    assert apart.ok
    assert set(apart.reductions) == {"connected components", *whole.reductions} > {"connected components"}
    assert apart.objective == pytest.approx(whole.objective, rel=1e-8)


def test_a_shared_limit_joins_the_homes():
    result = dispatch(own_meters(connection={"import_limit_kw": 4})).solve()
    assert result.declined["connected components"] == "rows join nearly all columns"


def test_gaps_are_closed_against_the_sum_and_not_each_part(monkeypatch):
    monkeypatch.setattr(components, "_FEWEST_COLUMNS", 5)
    m, rng = Model(), np.random.default_rng(0)
    for name in "ab":
        x = m.add_variables(coords=[("item", np.arange(30))], binary=True, name=name)
        weights = x.lower.copy(data=rng.uniform(1, 100, 30))
        m.add_constraints((x * weights).sum() <= weights.sum() / 2)
        m.cost(name, x * -(weights + 10))
    best = m.solve().objective
    m.cost("rent", -best + 0 * x.sum())
    result = m.solve(gap=0.1)
    assert (result.ok, "connected components" in result.reductions) == (True, True)
    assert 0 - 1e-6 <= result.objective <= 0.1 + 1e-6


def test_no_method_knows_a_block_or_what_it_adds_by_name():
    member = {"load_kw": [1, 2], "pv_kw": 1, "bus": "end", "import_limit_kw": 1}
    battery = {"capacity_kwh": 5, "bus": "end", "replacement_cost": 9}
    tables = {"members": {"a": member}, "batteries": {"b": battery}, "feeder": one_line(v_min_pu=0.9999)}
    m = dispatch(small(tariff={"buy": 1, "sell": 0}, **tables))
    names = {*blocks.__all__, *m.linopy.variables, *m.linopy.constraints, "battery", "batteries"}
    for path in Path(components.__file__).parents[1].rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        assert not names & {each.value for each in nodes if isinstance(each, ast.Constant)}, path
