"""Periods, fees and keys on cases small enough for paper, and what is refused."""

import re
from dataclasses import replace

import pytest
import xarray as xr

import ecopt
from ecopt import Case, InputError, Result, blocks, with_bills
from ecopt.audit.registry import audit
from ecopt.formulations.dispatch import dispatch
from ecopt.formulations.local_market import local_market
from ecopt.formulations.trilevel import trilevel
from support.meters import community

FLAT = {"buy": 0.3, "sell": 0.1}
HOUR = {"start": "2024-01-01", "step_minutes": 60, "steps": 1}


def hours(start, steps, minutes=60):
    return {"start": start, "step_minutes": minutes, "steps": steps, "timezone": "Europe/Oslo"}


def buy(time, periods, prices, **keys):
    tariff = {"buy": prices, "sell": 0, "periods": periods, **keys}
    return Case(time=time, tariff=tariff).tariff.buy.values.tolist()


def test_periods_follow_the_local_clock_over_its_change():
    periods = {"night": {"hours": ["22:00", "03:00"]}, "day": {}}
    assert buy(hours("2024-10-27 01:00", 4), periods, {"night": 1, "day": 2}) == [1, 1, 1, 2]
    assert buy(hours("2024-03-31 01:00", 2), periods, {"night": 1, "day": 2}) == [1, 2]


def test_a_step_over_two_periods_takes_their_mean():
    periods = {"peak": [{"hours": ["06:20", "07:00"], "months": [1]}, {"months": [2]}], "rest": {}}
    assert buy(hours("2024-01-31 06:00", 2), periods, {"peak": 3, "rest": 0}) == pytest.approx([2, 0])
    assert buy(hours("2024-01-31", 2, 1440), periods, {"peak": 36, "rest": 0}) == pytest.approx([1, 36])


def test_a_holiday_is_not_its_day_of_the_week():
    periods, prices = {"work": {"days": ["thu", "fri", "mon"]}, "rest": {}}, {"work": 2, "rest": 1}
    days = hours("2024-05-16", 5, 1440)  # Constitution Day is the Friday, and Whit Monday the last
    assert buy(days, periods, prices) == [2, 2, 1, 1, 2]
    assert buy(days, periods, prices, holidays="NO") == [2, 1, 1, 1, 1]
    assert buy(days, periods, prices, holidays=["2024-05-16"]) == [1, 2, 1, 1, 2]


def test_vat_only_where_it_applies_and_fixed_fees_for_the_time_covered():
    fees = {"taxed": {"per_kwh": 0.1, "per_month": 29}, "free": {"per_day": 1, "vat": 0}, "gone": False}
    tariff = {
        "spot": [1, 3],
        "vat": 0.25,
        "grid_fee": 0.2,
        "subsidy": {"above": 2, "share": 0.5},
        "fees": fees,
    }
    case = Case(time=hours("2024-02-28", 2, 720), tariff=tariff, members={"a": {"load_kw": 1}})
    result = dispatch(case).solve()
    lines = {"energy": 48, "grid_fee": 4.8, "subsidy": -6, "taxed": 3.4, "free": 1, "vat": 0.25 * 45.4}
    assert result.ok
    assert result.tables["invoices"].iloc[0].to_dict() == pytest.approx(lines | {"total": result.objective})
    assert result.objective == pytest.approx(sum(lines.values()))


@pytest.mark.parametrize(("capacity", "fee"), [(35, 50), (36, 20)])
def test_the_step_goes_by_the_three_highest_days(capacity, fee):
    """The mean of 7, 6 and 5 kW is 6. For 5, each of these evenings needs 1 kW less, or one needs 3."""
    load = [9, 9, 7, 7, 6, 1, 5, 1, 2, 1]  # the first day is January's only one
    steps = {"up_to_kw": [2, 5], "per_month": [10, 20, 50]}
    case = Case(
        time=hours("2024-01-31", 10, 720),
        tariff={"buy": 0, "sell": 0, "capacity_fee": steps},
        connection={"import_limit_kw": load},
        members={"a": {"load_kw": load}},
        batteries={"b": {"capacity_kwh": capacity, "initial_soc": 1, "charge_power_kw": 0}},
    )
    result = dispatch(case).solve()
    assert result.ok
    assert result.tables["invoices"].capacity_fee.tolist() == [50, fee]


@pytest.mark.parametrize("own_meter", [False, True])
def test_a_peak_is_the_mean_of_the_clocks_hour(own_meter):
    """The hours' means are 2 and 3 kW, and the battery's 0.5 kWh is worth more in the second."""
    case = Case(
        time=hours("2024-01-01 00:30", 6, 15),
        tariff={"buy": 0, "sell": 0, "peak_charge_per_kw_month": 10, "peak_minutes": 60},
        members={"a": {"load_kw": [0, 4, 8, 4, 0, 0], "own_meter": own_meter}},
        batteries={"b": {"capacity_kwh": 0.5, "initial_soc": 1, "owner": "a"}},
    )
    result = dispatch(case).solve()
    assert result.ok
    assert result.objective == pytest.approx(25)


def street(key, **terms):
    """6 kW for flats that use 1, 2 and 9."""
    members = {name: {"load_kw": kw, "own_meter": True} for name, kw in zip("abc", (1, 2, 9), strict=True)}
    members["b"] |= {"tariff": "dear", "share": 4}
    return Case(
        time=HOUR,
        tariff=FLAT,
        tariffs={"dear": {"buy": 0.5}},
        members=members | {"roof": {"pv_kw": 6, "share": 0}},
        sharing={"key": key, **terms},
    )


@pytest.mark.parametrize(
    ("key", "received"),
    [("equal", [1, 2, 2]), ("fixed", [1, 2, 1]), ("proportional", [0.5, 1, 4.5]), ("optimal", [0.4, 2, 3.6])],
)
def test_keys(key, received):
    result = dispatch(street(key)).solve()
    assert result.data.shared.values[:3, 0] == pytest.approx(received)
    assert result.objective == pytest.approx(4 - 0.6 - 0.2 * sum(received) - 0.2 * received[1])


def test_a_key_is_kept_where_sharing_loses_money():
    case = street("equal").replace(tariff={"buy": 0.3, "sell": 0.4})
    result = dispatch(case).solve()
    assert result.ok
    assert result.objective == pytest.approx(7 * 0.3 - 1 * 0.4)


def test_alone_pays_its_own_fixed_fee():
    tariff = FLAT | {"fees": {"meter": {"per_day": 24}}}
    result = with_bills(dispatch(Case(time=HOUR, tariff=tariff, members={"a": {}, "b": {}})).solve())
    assert result.tables["bills"].alone.tolist() == pytest.approx([1, 1])
    assert result.bills == pytest.approx({"a": 0.5, "b": 0.5})


@pytest.fixture(scope="module")
def solved():
    return dispatch(community(2, "fixed", wild=True)).solve()


def test_a_stored_case_gives_the_same_model(solved, tmp_path):
    solved.save(tmp_path / "result.nc")
    stored = Result.load(tmp_path / "result.nc").case
    xr.testing.assert_identical(stored.tariffs, solved.case.tariffs)
    xr.testing.assert_identical(stored.sharing, solved.case.sharing)
    assert dispatch(stored.replace()).solve().bills == pytest.approx(solved.bills)


@pytest.mark.parametrize(
    ("name", "check"),
    [("shared", "allocation"), ("meter_imports", "energy_balance"), ("capacity_fee", "cost")],
)
def test_the_audit_finds_a_changed_figure(solved, name, check):
    schedule = solved.schedule
    if name in schedule.data:
        changed = replace(schedule, data=schedule.data.assign({name: schedule.data[name] * 0.99}))
    else:
        term = schedule.money[name]
        changed = replace(
            schedule,
            money=schedule.money | {name: term.assign(amount=term.amount * 0.99)},
            minimised_cost=None,
        )
    assert audit(schedule)[check].ok
    assert not audit(changed)[check].ok


def test_prices_by_period_and_from_files_in_a_scenario(tmp_path):
    (tmp_path / "levy.csv").write_text("ct/kWh\n1\n2\n")
    (tmp_path / "s.toml").write_text(
        """
        time = { start = "2024-01-01 05:00", step_minutes = 60, steps = 2 }
        members = { own_meter = true, a = { load_kw = 1 }, b = { load_kw = 1, tariff = "spot" } }
        [tariff]
        buy = { day = 0.3, night = 0.2 }
        sell = 0
        periods = { day = { hours = [06:00:00, "22:00"] }, night = {} }
        fees.grid_fee = { per_kwh = { file = "levy.csv", unit = "ct/kWh" } }
        [tariffs.spot]
        spot = [1, 2]
        """
    )
    assert ecopt.run(tmp_path / "s.toml").bills == pytest.approx({"a": 0.53, "b": 3.03})
    changes = ["tariff.vat=0.5", "tariff.buy.day=0.4", "tariff.fees.grid_fee=false", "tariff.subsidy=false"]
    assert ecopt.run(tmp_path / "s.toml", changes).bills == pytest.approx({"a": 0.9, "b": 4.5})


@pytest.mark.parametrize("formulation", [local_market, trilevel])
def test_other_formulations_refuse_what_they_cannot_bill(formulation):
    batteries = {"b": {"capacity_kwh": 1, "initial_soc": 0}}
    with pytest.raises(InputError, match="cannot bill members apart"):
        formulation(street("equal").replace(batteries=batteries))
    tariff = FLAT | {"fees": {"meter": {"per_day": 1}}}
    with pytest.raises(InputError, match="cannot bill fixed fees"):
        formulation(Case(time=HOUR, tariff=tariff, members={"a": {"load_kw": 1}}, batteries=batteries))


def test_proportional_keys_refuse_a_product_of_decisions():
    case = street("proportional").replace(batteries={"own": {"capacity_kwh": 1, "owner": "a"}})
    with pytest.raises(InputError, match="the import of 'a' is a decision"):
        dispatch(case)


def test_what_has_no_effect_is_a_warning():
    case = Case(time=HOUR, tariff=FLAT, tariffs={"other": {}}, members={"a": {}}, sharing={"key": "equal"})
    assert [each.split(":")[0] for each in case.warnings] == ["sharing", "tariffs.other"]


ALL_DAY = {"periods": {"all": {}}}


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (
            {"tariff": {"periods": {"day": {"days": ["tue"]}}}},
            "tariff.periods: none holds at 2024-01-01 00:00",
        ),
        ({"tariff": {"periods": {"day": {"days": ["mo"]}}}}, "periods.day.days: 'mo' is unknown"),
        ({"tariff": {"periods": {"day": {"hours": [6, 22]}}}}, "periods.day.hours: 6 is no time of day"),
        ({"tariff": ALL_DAY | {"buy": {"al": 1}}}, "tariff.buy: 'al' is no period"),
        ({"tariff": ALL_DAY | {"buy": {}}}, "tariff.buy: has no price for the period 'all'"),
        ({"tariff": ALL_DAY | {"holidays": "XX"}}, "tariff.holidays: 'XX' is neither a date nor"),
        ({"tariff": {"holidays": "NO"}}, "tariff.holidays: needs periods"),
        ({"tariff": {"subsidy": {"above": 1, "share": 1}}}, "or else spot with grid_fee and subsidy"),
        ({"tariff": {"fees": {"total": {"per_day": 1}}}}, "fees.total: the invoice already has a line"),
        ({"tariff": {"fees": {"x": {}}}}, "tariff.fees.x: give per_kwh"),
        ({"tariff": {"capacity_fee": {"up_to_kw": [2], "per_month": [1]}}}, "per_month needs 2 fees"),
        ({"tariff": {"capacity_fee": {"up_to_kw": [2], "per_month": [2, 1]}}}, "per_month must not fall"),
        ({"members": {"a": {"tariff": "x"}}}, "members.a: tariff needs own_meter"),
        ({"members": {"a": {"tariff": "x", "own_meter": True}}}, "members.a.tariff: 'x' is not in [tariffs]"),
        ({"sharing": {"key": "even"}}, "sharing.key: should be"),
        ({"sharing": {"key": "optimal", "surplus": "members"}}, 'surplus = "members" needs'),
        ({"sharing": {"key": "equal", "incentives": {"x": {"spot_below": 1}}}}, "needs tariff.spot"),
    ],
)
def test_refusals(tables, words):
    with pytest.raises(InputError, match=re.escape(words)):
        Case(time=HOUR, **tables | {"tariff": FLAT | tables.get("tariff", {})})


@pytest.mark.parametrize("own_meters", [False, True])
def test_billing_under_a_name_costs_the_same(own_meters):
    """Its peak charge, and the pairs of flows that exclude each other, then have that name too."""
    case = community(0, "fixed", steps=6, wild=True)
    if not own_meters:
        fee = {"up_to_kw": [1], "per_month": [1, 2]}
        tariff = FLAT | {"peak_charge_per_kw_month": 2, "capacity_fee": fee}
        case = Case(time=HOUR, tariff=tariff, members={"home": {"load_kw": 3}})

    def cost(**name):
        m = ecopt.Model(case)
        blocks.prosumers(m, case.members)
        if own_meters:
            blocks.storage(m, case.batteries)
        blocks.billing(m, case, **name)
        result = m.solve()
        assert result.ok
        return result.objective

    assert cost(name="street") == pytest.approx(cost())
