"""The model's own interface, and the traps of linopy that it closes."""

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from linopy.testing import assert_linequal

import ecopt
from ecopt import Model, ModelError, block, blocks
from ecopt.audit import at_most, audit_of
from support.small import one_line, small

CASE = small(
    start="2024-01-31 22:00",
    tariff={"buy": [0.1, 0.3, 0.1, 0.3], "sell": 0},
    members={"home": {"load_kw": [1, 3, 2, 5], "bus": "end"}},
    batteries={"store": {"capacity_kwh": 1, "bus": "end"}},
)
ITEMS = pd.Index(["a", "b"], name="item")


def test_a_model_needs_no_case():
    m = Model()
    x = m.add_variables(lower=0, upper=2, name="x")
    y = m.add_variables(lower=0, coords=[ITEMS], name="y", integer=True)
    m.add_constraints(x + y.sum(), "<=", 4.5)
    m.maximize(3 * x + y.sum() + 10)
    result = m.solve()
    assert (result.status, result.objective, result.data.x.item(), result.ok) == ("optimal", 18, 2, True)


def test_a_users_block_with_its_own_audit():
    @block
    def peak_charge(m, meter, price):
        peak = m.add_variables(lower=0, coords=[m.time.months], name="peak", unit="kW")
        m.add_constraints(meter.imports <= peak.sel(month=m.time.month), name="peak_covers_imports")
        m.cost("peak", price * peak, payer=meter.owner)
        m.record("test_peak", xr.Dataset({"promised": 3.5}))

    @audit_of("test_peak")
    def promise(schedule, inputs):
        yield at_most("promise", "the peak", schedule.data.peak, inputs.promised)

    m = Model(CASE)
    blocks.prosumers(m, CASE.members)
    blocks.storage(m, CASE.batteries)
    peak_charge(m, blocks.retail(m, CASE.tariff), 10)
    result = m.solve()
    assert result.data.peak.to_series().to_dict() == {"2024-01": 2, "2024-02": 4}
    assert result.data.peak.units == "kW"
    assert result.checks["promise"] == ecopt.Check(False, 0.5, "the peak of month '2024-02'")
    assert not result.ok


def test_a_model_can_grow_after_a_solve():
    m = Model()
    x = m.add_variables(0, 5, name="x")
    m.maximize(x)
    assert m.solve().objective == 5
    m.add_constraints(x <= 3)
    assert m.solve().objective == 3


def test_an_absent_row_is_refused_unless_masked():
    m = Model(CASE)
    x = m.add_variables(0, 1, [m.time.index], name="x")

    @block
    def ramp(m, mask=None):
        m.add_constraints(x - x.shift(time=1) <= 0.1, name="ramp", mask=mask)

    with pytest.raises(ModelError, match="'ramp': 1 of its rows are absent, the first at time 2024-01-31 22"):
        ramp(m)
    ramp(m, m.time.position > 0)
    m.maximize(x.isel(time=-1, drop=True) - x.isel(time=0, drop=True))
    assert m.solve().objective == pytest.approx(0.3)


def test_a_row_without_variables_that_cannot_hold_is_named():
    m = Model()
    x = m.add_variables(0, 1, [ITEMS], name="x")
    m.add_constraints(x * xr.DataArray([1, 0], [ITEMS]) >= 1, name="need")
    result = m.solve()
    assert (result.status, result.explanation) == (
        "infeasible",
        ("constraint 'need' for item 'b' is short by 1",),
    )
    with pytest.raises(ecopt.NoSolutionError, match="need"):
        _ = result.data


def test_labels_must_match_inside_a_block_and_linopy_is_left_as_it_was():
    @block
    def mixed(m):
        return m.add_variables(coords=[ITEMS]) + m.add_variables(coords=[pd.Index(["c", "d"], name="item")])

    before = linopy.options["semantics"]
    with pytest.raises(ValueError, match="item"):
        mixed(Model())
    assert linopy.options["semantics"] == before


def test_late_entries_are_errors():
    m = Model(CASE)
    blocks.prosumers(m, CASE.members)
    blocks.retail(m, CASE.tariff)
    with pytest.raises(ModelError, match="comes too late: the block 'retail'"):
        blocks.storage(m, CASE.batteries)
    _ = m.total_cost
    with pytest.raises(ModelError, match="comes too late"):
        m.cost("fee", 1)


def test_power_must_be_balanced_bounded_and_on_the_feeder():
    m = Model(CASE)
    m.power.add("pump", m.add_variables(0, coords=[m.time.index], name="pump"))
    with pytest.raises(ModelError, match="nothing balances"):
        m.solve()
    with pytest.raises(ModelError, match="finite bounds"):
        blocks.retail(m, CASE.tariff)
    m = Model(CASE.replace(feeder=one_line()))
    m.power.add("pump", 1.0)
    with pytest.raises(ModelError, match="the bus of 'pump' is not on the feeder"):
        blocks.lindistflow(m, m.case.feeder)


def test_bounds_that_a_block_relied_on_cannot_be_widened():
    m = Model(CASE)
    battery = blocks.storage(m, CASE.batteries)
    blocks.retail(m, CASE.tariff)
    battery.charge.update(upper=100)
    with pytest.raises(ModelError, match="'charge': had its bounds widened"):
        m.solve()


def test_reading_the_bounds_of_a_negated_expression_leaves_the_original_alone():
    m = Model(CASE)
    blocks.storage(m, CASE.batteries)
    blocks.load_shedding(m, CASE.members, price=1)
    demand = m.power.total()
    most_export = m.bounds(-demand)[1]
    np.testing.assert_array_equal(m.bounds(demand)[0], -most_export)
    np.testing.assert_array_equal(most_export, [2, 4, 3, 6])


def test_blocks_take_a_case_with_no_devices():
    case = small(2, tariff={"buy": 1, "sell": 0})
    m = Model(case)
    blocks.prosumers(m, case.members)
    battery = blocks.storage(m, case.batteries)
    assert blocks.cycle_degradation(m, battery) is None
    blocks.retail(m, case.tariff)
    m.cost("fee", 2.5)
    result = m.solve()
    assert (result.objective, result.ok) == (2.5, True)


def test_lagged_sum():
    m = Model(CASE)
    fixed = xr.DataArray([1.0, 2, 3, 4], [m.time.index])
    x = m.add_variables(fixed, fixed, name="x")
    m.output("one", m.lagged_sum(x, [1, 10]))
    m.output("each", m.lagged_sum(x, xr.DataArray([[0, 1], [2, 0]], {"item": ITEMS}, ("item", "lag"))))
    data = m.solve().data
    assert data.one.values.tolist() == [1, 12, 23, 34]
    assert data.each.transpose("item", "time").values.tolist() == [[0, 1, 2, 3], [2, 4, 6, 8]]


@pytest.mark.parametrize(
    "factor",
    [
        1,
        -2.5,
        xr.DataArray([3, 4], [ITEMS]),
        xr.DataArray(np.arange(8.0).reshape(4, 2), [CASE.time.index, ITEMS]),
    ],
)
def test_scaling_a_variable_gives_what_linopy_gives(factor):
    m = Model()
    x = m.add_variables(coords=[ITEMS, CASE.time.index])
    with m.stated.building():
        expected = linopy.Variable.to_linexpr(x, factor)
        assert_linequal(x * factor, expected)
        xr.testing.assert_identical((x * factor).data, expected.data)


def test_linopy_itself_still_writes_an_objective(tmp_path):
    m = Model()
    m.linopy.add_objective(7 * m.add_variables(0, 1, name="x"))
    m.linopy.to_file(tmp_path / "own.lp", progress=False)
    assert "+7" in (tmp_path / "own.lp").read_text()


def test_a_wrong_argument_and_a_repeated_row_are_named():
    case = ecopt.Case(
        time={"start": "2026-01-05", "step_minutes": 60, "steps": 2}, batteries={"b": {"capacity_kwh": 1}}
    )
    m = ecopt.Model(case)
    with pytest.raises(ecopt.ModelError, match="storage: the Case given as `batteries` has no"):
        blocks.storage(m, case)
    x = m.add_variables(0, 1, name="x")
    m.add_constraints(x >= 0, name="floor")
    with pytest.raises(ecopt.ModelError, match="constraint 'floor' is already in the model"):
        m.add_constraints(x >= 1, name="floor")


def test_an_output_is_a_function_of_expressions_at_the_solution():
    m, values = Model(), xr.DataArray([1.0, 3], {"item": ["a", "b"]})
    x = m.add_variables(values, values, name="x")
    m.output("share", lambda own, total: own / total, of=[x + 1, x.sum()], unit="1")
    share = m.solve().data.share
    assert (share.to_series().to_dict(), share.units) == ({"a": 0.5, "b": 1}, "1")
    for expression, of in ((x, [x]), (abs, x)):
        with pytest.raises(ModelError, match="output 'wrong': `of` is a list of expressions"):
            m.output("wrong", expression, of=of)
