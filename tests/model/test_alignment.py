"""Labels match, in a block and outside one, and linopy stays as it is for other models."""

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ecopt
from ecopt import Model, ModelError

CASE = ecopt.Case(time={"start": "2026-01-05", "step_minutes": 60, "steps": 3, "timezone": "Europe/Vienna"})
PRICES = [1.0, 20, 300]
AB, CD = (pd.Index(list(each), name="item") for each in ("ab", "cd"))
LOCAL = CASE.time.local
SAME_INSTANTS = {
    "local": pd.Series(PRICES, LOCAL),
    "unnamed": pd.Series(PRICES, LOCAL.rename(None)),
    "named otherwise": pd.Series(PRICES, LOCAL.rename("stamp").as_unit("s")),
    "another zone": xr.DataArray(PRICES, [LOCAL.tz_convert("Asia/Kolkata")]),
    "reversed": pd.Series(PRICES, LOCAL)[::-1],
}
DERIVED = {
    "variable": lambda m, x: x,
    "scaled": lambda m, x: 2 * x / 2,
    "negated": lambda m, x: -(-x),  # noqa: B002
    "summed": lambda m, x: sum([x, x, -x]).expand_dims(one=[0]).sum("one"),
    "selected": lambda m, x: (x + 0).isel(time=slice(None)).loc[:],
    "rolling": lambda m, x: x.rolling(time=1).sum(),
    "grouped": lambda m, x: (
        x.expand_dims(k=[0]).groupby(xr.DataArray([0], {"k": [0]}, name="g")).sum().sum("g")
    ),
    "previous": lambda m, x: m.previous(x) - m.previous(x) + x,
}


@pytest.fixture(params=["outside", "inside"])
def where(request):
    """Runs a function of a model as it is, or as a block."""
    return ecopt.block if request.param == "inside" else lambda function: function


def fixed():
    m, values = Model(CASE), xr.DataArray([1.0, 2, 3], [CASE.time.index])
    return m, m.add_variables(values, values, name="x")


@pytest.mark.parametrize("series", SAME_INSTANTS.values(), ids=SAME_INSTANTS)
def test_the_same_instants_in_another_zone(where, series):
    def state(m, x):
        m.cost("left", x * series)
        m.cost("right", series * (x + 0))
        y = m.add_variables(series, coords=[m.time.index], name="y")
        m.add_constraints(y + x >= 2 * series, mask=series > 10)
        m.cost("y", y)

    where(state)(*(made := fixed()))
    result = made[0].solve()
    assert (result.costs["left"].sum(), result.costs["right"].sum()) == (941, 941)
    assert result.data.y.values.tolist() == [1, 38, 597]


@pytest.mark.parametrize("derive", DERIVED.values(), ids=DERIVED)
def test_whatever_is_made_of_a_variable_refuses_local_stamps_with_no_zone(where, derive):
    wall_clock = pd.Series(PRICES, LOCAL.tz_localize(None))
    with pytest.raises(ModelError, match=r"'2026-01-04 23:00 UTC'.* other has '2026-01-05 02:00 UTC'"):
        where(lambda m, x: derive(m, x) * wall_clock)(*fixed())


@pytest.mark.parametrize(
    "combine",
    [
        lambda x, y: x + y,
        lambda x, y: 2 * x - 3 * y,
        lambda x, y: x <= y,
        lambda x, y: x * y,
        lambda x, y: x * x + y,
        lambda x, y: x @ xr.DataArray([1, 2], [CD]),
        lambda x, y: x / pd.Series([1, 2], list(CD)),
        lambda x, y: x.where(xr.DataArray([True, False], [CD])),
        lambda x, y: x.model.add_constraints(x, ">=", xr.DataArray([1, 2], [CD])),
        lambda x, y: x.model.add_variables(x.lower, y.upper),
    ],
)
def test_other_labels_are_shown(where, combine):
    m = Model()
    x, y = m.add_variables(coords=[AB]), m.linopy.add_variables(coords=[CD])
    with pytest.raises(
        ModelError, match="'item' differ: only one side has 'a', 'b', and only the other has 'c'"
    ):
        where(lambda m: combine(x, y))(m)


def test_another_order_and_an_explicit_join(where):
    def state(m):
        x, y = (m.add_variables(*[xr.DataArray([1, 10], [each])] * 2) for each in (AB, AB[::-1]))
        m.output("by_label", x - y)
        m.output("by_position", x.sub(y, join="override"))

    where(state)(m := Model())
    data = m.solve().data
    assert (data.by_label.values.tolist(), data.by_position.values.tolist()) == ([-9, 9], [0, 0])


@pytest.mark.parametrize(
    ("row", "step"),
    [
        (lambda x: (x - x.shift(time=1) <= 1,), 0),
        (lambda x: (x, "<=", 1 + (x + 0).shift({"time": 1})), 0),
        (lambda x: (2 * x.diff("time") <= 2,), 0),
        (lambda x: ((x.shift(time=-1) - x).sel(item="a") <= 1,), 2),
        (lambda x: (x.shift(time=1) ** 2 + x <= 1,), 0),
    ],
)
def test_a_row_with_a_term_from_beyond_the_horizon_is_refused_unless_masked(where, row, step):
    m = Model(CASE)
    x = m.add_variables(0, 9, [AB, m.time.index], name="x")
    with pytest.raises(ModelError, match=f"'ramp': . of its rows are absent.*time {m.time.index[step]}"):
        where(lambda m: m.add_constraints(*row(x), name="ramp"))(m)
    where(lambda m: m.add_constraints(*row(x), name="masked", mask=m.time.position != step))(m)


@pytest.mark.parametrize(
    ("rise", "most"),
    [
        (lambda x: x - x.shift(time=1).fillna(0), [1, 2, 3]),
        (lambda x: x.diff("time").isel(time=slice(1, None)), [9, 9, 9]),
    ],
)
def test_a_shift_whose_start_is_filled_or_left_out(where, rise, most):
    m = Model(CASE)
    x = m.add_variables(0, 9, [m.time.index], name="x")
    where(lambda m: m.add_constraints(rise(x) <= 1))(m)
    m.maximize(x)
    assert m.solve().data.x.values.tolist() == most


@pytest.mark.parametrize("total", [lambda each: each, lambda each: each.sum()])
def test_a_cost_of_ramps_has_none_into_the_first_step(where, total):
    m = Model(CASE)
    x = m.add_variables(*[xr.DataArray([5, 6, 8], [m.time.index])] * 2, name="x")
    ecopt.block(lambda m: m.cost("ramps", total(2 * (x - x.shift(time=1)))))(m)
    where(lambda m: m.cost("squares", total(x.diff("time") ** 2)))(m)
    assert m.solve().objective == pytest.approx(2 * (1 + 2) + (1 + 4))
    with pytest.raises(ModelError, match="shifted term was added to others"):
        m.cost("outside a block", total(2 * (x - x.shift(time=1))))


@pytest.mark.parametrize(
    "arithmetic",
    [
        lambda x, data: x * data,
        lambda x, data: data * x,
        lambda x, data: x / data,
        lambda x, data: (x + 1) * data.to_pandas(),
        lambda x, data: x - data,
        lambda x, data: (x * x) * data,
        lambda x, data: x * np.nan,
    ],
)
def test_missing_data_is_refused(where, arithmetic):
    m = Model(CASE)
    x = m.add_variables(0, 9, [m.time.index], name="x")
    with pytest.raises(ValueError, match="NaN found"):
        where(lambda m: arithmetic(x, xr.DataArray([1, np.nan, 3], [m.time.index])))(m)


def with_a_mask():
    m = Model(CASE)
    x = m.add_variables(1, 1, [m.time.index], name="x")
    return m, x, m.add_variables(10, 10, [m.time.index], name="y", mask=m.time.position > 0)


@pytest.mark.parametrize(
    "state",
    [
        lambda m, both: m.cost("both", 2 * both),
        lambda m, both: m.minimize(both),
        lambda m, both: m.break_ties(both),
        lambda m, both: m.power.add("both", both),
        lambda m, both: m.add_constraints(both.sum() <= 100),
        lambda m, both: m.add_constraints(both.groupby(m.time.month).sum() <= 100),
    ],
)
def test_a_masked_term_takes_no_other_with_it_unseen(state):
    m, x, y = with_a_mask()
    with pytest.raises(ModelError, match="a masked or shifted term was added to others"):
        ecopt.block(lambda m: state(m, 3 * x + y))(m)


@pytest.mark.parametrize(
    ("amount", "cost"),
    [
        (lambda m, x, y: 3 * x + y.fillna(0), 29),
        (lambda m, x, y: (3 * x + y).where(m.time.position > 0), 26),
        (lambda m, x, y: (3 * x + y).isel(time=[1, 2]), 26),
        (lambda m, x, y: 2 * y + y, 60),
    ],
)
def test_a_masked_term_that_loses_nothing(where, amount, cost):
    m, x, y = with_a_mask()
    where(lambda m: m.cost("both", amount(m, x, y)))(m)
    assert m.solve().objective == pytest.approx(cost)


def test_outside_a_block_a_masked_term_is_zero():
    m, x, y = with_a_mask()
    m.cost("both", 3 * x + y)
    assert m.solve().objective == pytest.approx(29)


def test_payers_go_by_label():
    m = Model()
    m.cost("rent", xr.DataArray([1, 2], [AB]), payer=xr.DataArray(["bo", "al"], [AB[::-1]]))
    assert ecopt.with_bills(m.solve()).bills == {"al": 1, "bo": 2}
    with pytest.raises(ModelError, match="cost 'fee': the labels along 'item' differ"):
        m.cost("fee", xr.DataArray([1, 2], [AB]), payer=xr.DataArray(["al", "bo"], [CD]))


@pytest.mark.filterwarnings("ignore")
def test_another_linopy_model_is_untouched():
    fixed()
    other = linopy.Model()
    added = other.add_variables(coords=[AB]) + other.add_variables(coords=[CD])
    assert type(added) is linopy.LinearExpression
    assert np.array_equal(added.vars, [[0, 2], [1, 3]])


@pytest.mark.parametrize("dims", [(), ("a",), ("b", "a"), ("a", "b")])
def test_variables_are_those_that_linopy_makes(dims):
    coords = [pd.Index(["x", "y"], name="a"), pd.RangeIndex(3, name="b")]
    upper = xr.DataArray(np.arange(6.0).reshape(2, 3), coords)
    upper = upper.sum(set(upper.dims) - set(dims)).transpose(*dims)
    ours, theirs = Model(), linopy.Model()
    for name, integer in (("first", False), ("second", True)):
        made = [each.add_variables(0, upper, coords, name=name, integer=integer) for each in (ours, theirs)]
        xr.testing.assert_identical(made[0].data, made[1].data)
