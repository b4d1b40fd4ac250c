import shutil
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ecopt import EcoptError, InputError, Model, NoSolutionError, Result, save_figure, with_bills
from ecopt.audit import Schedule
from ecopt.blocks import prosumers, retail
from support import results
from support.results import FORMULA, SLASHED


def series(figure):
    return {trace.name: np.asarray(trace.y) for trace in figure.data}


def test_dispatch_is_the_ledger_and_balances():
    result = results.solved()
    drawn = series(result.plot.dispatch())
    assert np.allclose(sum(drawn.values()), 0)
    assert np.allclose(drawn["Import"][:-1], result.data.imports)
    assert np.allclose(drawn["Battery charging"][:-1], -result.data.charge[0])
    assert np.allclose(drawn["Load"][:-1], -result.case.members.load_kw.sum("member"))  # no neighbours


def test_a_users_block_is_plotted_from_its_ledger_entries():
    result = results.own_blocks()
    assert np.allclose(series(result.plot())["Heat pump"][:-1], -result.data.heat)
    costs = result.plot.costs()
    assert dict(zip(costs.layout.yaxis.ticktext, costs.data[0].x, strict=True))["Service"] == pytest.approx(
        0.05
    )
    heat = result.plot("heat")
    assert (heat.layout.title.text, heat.layout.yaxis.title.text) == ("Heat: heat pump's draw", "kW")
    assert list(results.caseless().plot("in/out").data[0].x) == [2, 3]


def test_charge_is_drawn_at_the_end_of_each_step():
    result = results.solved()
    line = result.plot.charge().data[-1]
    assert np.allclose(line.y, result.data.energy[0] * 10)
    assert line.x[0] == np.datetime64("2024-10-27 01:00")
    assert "<" not in line.name


def test_time_runs_forward_through_the_repeated_hour():
    figure = results.solved().plot.prices()
    assert (np.diff(figure.data[0].x) == np.timedelta64(1, "h")).all()
    assert figure.layout.xaxis.ticktext[2:5] == ("02:00<br>+02:00", "02:00<br>+01:00", "03:00<br>+01:00")
    assert figure.data[0].text[2:4] == ("2024-10-27 02:00+02:00", "2024-10-27 02:00+01:00")


def test_prices_include_the_internal_one():
    result = with_bills(results.solved())
    drawn = series(result.plot.prices())
    assert np.array_equal(drawn["Buying"][:-1], result.case.tariff.buy)
    assert np.array_equal(drawn["Within the community"][:-1], result.data.internal_price)


def test_voltages():
    result = results.solved()
    over_time = result.plot.voltage()
    assert np.allclose(series(over_time)["Lowest, AC flow"][:-1], result.data.ac_voltage.min("bus"))
    assert [shape.y0 for shape in over_time.layout.shapes] == [0.9, 1.1]
    lowest = result.plot.voltage_profile().data[1]
    assert np.allclose(lowest.x, np.cumsum([0, np.hypot(0.1, 0.05), np.hypot(0.2, 0.05)]))
    assert np.allclose(lowest.y, result.data.ac_voltage.min("time"))


def test_bills_cases_and_offers():
    study = results.study()
    bills = study.plot.bills()
    assert list(bills.data[0].x) == [12.5, 3.25, -4]
    assert list(bills.layout.yaxis.ticktext[1:]) == [FORMULA, SLASHED]
    assert list(study.plot.cases().data[0].x) == [pytest.approx(study.objective)]
    assert np.allclose(series(study.plot.offers())["Offer"][:-1], study.data.offer_share.sum("member"))


def made_up(values, name, dim):
    time = pd.date_range("2023-12-31 23:00", periods=values.shape[-1], freq="15min", name="time")
    attrs = {"timezone": "Europe/Oslo", "step_hours": 0.25}
    data = xr.Dataset({name: ((dim, "time"), values)}, {dim: np.arange(len(values)), "time": time}, attrs)
    return Result(status="optimal", schedule=Schedule(data, {}, {}, {}))


@pytest.mark.parametrize(("count", "last"), [(40, "29 others"), (10_000, "Largest 9,001 to 10,000")])
def test_many_offers_are_stacked_in_groups(count, last):
    shares = np.random.default_rng(0).random((count, 4))
    drawn = series(made_up(shares, "offer_share", "member").plot.offers())
    assert list(drawn)[-2:] == [last, "Offer"]
    assert np.allclose(sum(drawn.values())[:-1], 2 * shares.sum(axis=0))


def test_a_year_is_drawn_by_local_days_and_keeps_its_extremes():
    values = np.random.default_rng(0).random((7, 366 * 96))
    result = made_up(values, "x", "unit")
    local = pd.DataFrame(values.T, result.data.indexes["time"].tz_localize("UTC").tz_convert("Europe/Oslo"))
    figure = result.plot("x")
    assert figure.layout.title.text.endswith("by the day")
    assert np.allclose(series(figure)["Mean"][:-1], local.mean(axis=1).resample("D").mean())
    assert np.array_equal(series(figure)["Highest"][:-1], local.max(axis=1).resample("D").max())
    day = series(result.plot("x", "2024-03-31", "2024-03-31"))["Lowest"][:-1]
    assert np.array_equal(day, local.loc["2024-03-31"].min(axis=1))
    assert len(day) == 92
    assert len(series(result.plot("x", "2024-10", "2024-10"))["Mean"]) == 31 * 24 + 2


def test_a_further_dimension_gives_means():
    result = results.solved()
    weights = xr.DataArray([0.5, 1.5], coords={"scenario": ["low", "high"]})
    before = result.schedule
    power = {name: entry.assign(active=entry.active * weights) for name, entry in before.power.items()}
    data = (before.data * weights).assign_attrs(before.data.attrs)
    wider = replace(result, schedule=replace(before, data=data, power=power))
    for plot in ("dispatch", "charge"):
        for name, values in series(getattr(result.plot, plot)()).items():
            assert np.allclose(series(getattr(wider.plot, plot)())[name], values)
    assert list(series(wider.plot("imports"))) == ["low", "high"]
    assert np.allclose(wider.plot.voltage_profile().data[1].y, result.data.ac_voltage.min("time") / 2)


def test_a_chosen_battery_is_full_at_its_chosen_size():
    result = results.sized()
    assert result.data.battery_capacity.max() == pytest.approx(2)
    assert max(result.plot.charge().data[-1].y) == pytest.approx(100)


def test_a_users_entry_is_drawn_by_its_role():
    m = Model(results.community(batteries=None, feeder=None, neighbours=None))
    prosumers(m, m.case.members)
    m.power.add("wind", -1.0, role="generation")
    m.power.add("flywheel", xr.DataArray([1.0, -1.0] * 4, [m.time.index]), role="storage")
    retail(m, m.case.tariff)
    assert {"Wind", "Flywheel charging", "Flywheel discharging"} <= set(series(m.solve().plot()))


def test_the_heat_map_has_a_row_for_each_member():
    result = results.solved()
    members, drawn = result.case.members, result.plot.heat_map()
    assert np.allclose(drawn.data[0].z, members.load_kw - members.pv_kw + result.data.curtailed)
    assert list(drawn.layout.yaxis.ticktext[1:]) == [FORMULA, SLASHED]
    assert len(drawn.data[0].x) == len(result.case.time) + 1
    assert np.array_equal(result.plot.heat_map("voltage").data[0].z, result.data.voltage)


def test_prices_include_any_that_a_leader_sets():
    m = Model(results.community(batteries=None, feeder=None, neighbours=None))
    price = m.add_variables(0, 3, [m.time.index], name="grid_price", unit="NOK/kWh")
    m.add_constraints(price >= m.time.position / 4, name="signal")
    m.minimize(price.sum())
    assert np.allclose(series(m.solve().plot.prices())["Grid price"][:-1], np.arange(8) / 4)


def test_figures_for_print(tmp_path):
    pytest.importorskip("kaleido")
    if not (shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("no chromium on PATH")
    save_figure(results.solved().plot.dispatch(), tmp_path / "power.svg", width_mm=127)
    drawing = ElementTree.parse(tmp_path / "power.svg").getroot()
    assert drawing.get("width") == "480"
    assert {"Import", "kW"} <= set(drawing.itertext())
    save_figure(results.solved().plot.heat_map(), tmp_path / "map.pdf")
    assert (tmp_path / "map.pdf").read_bytes().startswith(b"%PDF")


def test_a_figure_that_cannot_be_saved_says_why(tmp_path, monkeypatch):
    figure = results.solved().plot.costs()
    with pytest.raises(InputError, match=r"\.pdf or \.svg"):
        save_figure(figure, tmp_path / "costs.doc")
    monkeypatch.setitem(sys.modules, "kaleido", None)
    with pytest.raises(EcoptError, match=r"ecopt\[figures\]"):
        save_figure(figure, tmp_path / "costs.pdf")


def test_what_cannot_be_plotted_is_named():
    with pytest.raises(InputError, match="has no battery"):
        results.own_blocks().plot.charge()
    with pytest.raises(InputError, match="did you mean 'heat'"):
        results.own_blocks().plot("heta")
    with pytest.raises(InputError, match="no step lies between"):
        results.solved().plot.dispatch("2030")
    with pytest.raises(InputError, match="are dates"):
        results.solved().plot.dispatch("soon")
    with pytest.raises(NoSolutionError):
        results.infeasible().plot.dispatch()
