"""What goes by the clock: fixed fees over its changes, sharing by intervals, and peaks within periods."""

import numpy as np
import pandas as pd
import pytest

import ecopt
from ecopt import Case, InputError, Result, blocks
from ecopt.formulations.dispatch import dispatch
from support.meters import KEYS, community

QUARTERS = {"start": "2024-01-31 22:15", "step_minutes": 15, "steps": 12, "timezone": "Europe/Oslo"}
PERIODS = {"late": {"hours": ["23:10", "24:00"]}, "rest": {}}


def solved(case, **settings):
    with ecopt.settings(**settings):
        result = dispatch(case).solve()
    assert result.ok, (result, {name: check for name, check in result.checks.items() if not check.ok})
    return result


def by_the_hour(seed, key, **keys):
    tables = community(seed, key, time=QUARTERS, **keys).tables
    tariff = tables["tariff"] | {"peak_minutes": 60}
    return Case(**tables | {"tariff": tariff, "sharing": tables["sharing"] | {"interval_minutes": 60}})


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Berlin", "2024-10-27", 25),
        ("Europe/Berlin", "2024-03-31", 23),
        ("America/Havana", "2024-03-10", 23),
    ],
)
def test_every_part_of_a_day_costs_the_same(zone, day, hours):
    first = pd.Timestamp(day).tz_localize(zone, nonexistent="shift_forward")
    for start in pd.date_range(first, periods=8, freq="30min"):
        time = Case(time={"start": start, "step_minutes": 45, "steps": 1, "timezone": zone}).time
        assert time.covered("D") == pytest.approx([0.75 / hours])
        assert time.covered("M") == pytest.approx([0.75 / hours / 31])


@pytest.mark.parametrize(("seed", "key"), [*enumerate(KEYS[1:]), (2, "fixed"), (4, "equal"), (5, "optimal")])
def test_sharing_by_the_hour_is_exact_and_audited(seed, key):
    case = by_the_hour(seed, key, wild=True)
    result = solved(case)
    assert result.objective == pytest.approx(solved(case, plain=True).objective, rel=1e-7)
    assert sum(result.bills.values()) == pytest.approx(result.objective)


def test_shared_energy_is_the_lesser_of_each_hours_exports_and_imports():
    case = by_the_hour(0, "proportional", battery=False)
    data = solved(case).data.sum("meter").resample(time="h").sum()
    assert data.shared.values == pytest.approx(np.minimum(data.meter_imports, data.meter_exports).values)


def test_a_window_may_end_within_an_interval():
    case = by_the_hour(1, "optimal")
    assert solved(case, window_hours=0.5, look_ahead_hours=3).objective == pytest.approx(
        solved(case).objective
    )


@pytest.mark.parametrize("minutes", [None, 30])
@pytest.mark.parametrize("key", ["none", "optimal"])
def test_each_period_pays_for_its_own_peak(key, minutes, tmp_path):
    fees = {"demand": {"per_kw_month": {"late": 2, "rest": 0.5}}}
    tariff = {"buy": 0.3, "sell": 0.1, "vat": 0.2, "periods": PERIODS, "fees": fees, "peak_minutes": minutes}
    case = community(0, key, time=QUARTERS, tariff=tariff | {"peaks_net_of_shared": True})
    result = solved(case)
    assert result.objective == pytest.approx(solved(case, plain=True).objective, rel=1e-7)
    assert solved(case, window_hours=1, look_ahead_hours=3).objective == pytest.approx(result.objective)
    result.save(tmp_path / "r.nc")
    assert solved(Result.load(tmp_path / "r.nc").case.replace()).objective == pytest.approx(result.objective)


def test_a_battery_moves_the_peak_out_of_the_period():
    tariff = {
        "buy": 0,
        "sell": 0,
        "periods": PERIODS,
        "fees": {"d": {"per_kw_month": {"late": 10, "rest": 1}}},
    }
    time = {"start": "2024-01-01 22:00", "step_minutes": 60, "steps": 2}
    case = Case(
        time=time, tariff=tariff, members={"a": {"load_kw": [0, 5]}}, batteries={"b": {"capacity_kwh": 2}}
    )
    assert solved(case).objective == pytest.approx(10 * 3 + 3)  # the second step touches both periods
    with pytest.raises(InputError, match="peaks by period"):
        blocks.retail(ecopt.Model(case), case.tariff)


@pytest.mark.parametrize(
    ("tariff", "sharing", "message"),
    [
        ({"fees": {"d": {"per_kw_month": {"late": 1}}}}, {}, "fees.d.per_kw_month: define periods"),
        (
            {"periods": PERIODS, "fees": {"d": {"per_kw_month": {"late": 1}}}},
            {},
            "no price for the period 'rest'",
        ),
        ({"periods": PERIODS, "fees": {"d": {"per_kw_month": {"late": -1, "rest": 0}}}}, {}, "negative"),
        ({}, {"interval_minutes": 20}, "interval_minutes: the steps do not fit"),
        ({"peaks_net_of_shared": True}, {"interval_minutes": 60}, "needs peak_minutes"),
    ],
)
def test_refusals(tariff, sharing, message):
    with pytest.raises(InputError, match=message):
        Case(time=QUARTERS, tariff={"buy": 1, "sell": 0, **tariff}, sharing={"key": "equal", **sharing})
