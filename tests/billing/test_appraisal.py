"""The appraisal, on a case whose figures can be worked out on paper."""

import math
from dataclasses import replace
from types import SimpleNamespace

import pytest

import ecopt
from ecopt import Case, InputError, Result
from ecopt.formulations.appraisal import appraisal
from ecopt.formulations.appraisal.finance import annuity, payback_years
from ecopt.formulations.dispatch import dispatch
from ecopt.studies.runner import check
from support.meters import community

# Each day the roof has 12 kWh to spare in the morning, and the flats use 9 and 3 kWh in the evening.
BATTERY = {"capacity_kwh": 10, "replacement_cost": 300, "stress": {"depth": [1], "cycles": [7300]}}
DAYS = Case(
    time={"start": "2023-06-01", "step_minutes": 720, "steps": 4},
    tariff={"buy": 0.3, "sell": 0.1},
    members={
        "roof": {"pv_kw": [1, 0] * 2, "share": 0},
        "a": {"load_kw": [0, 0.75] * 2, "own_meter": True},
        "b": {"load_kw": [0, 0.25] * 2, "own_meter": True},
    },
    batteries={"shared": BATTERY | {"annual_cost": 30}},
    sharing={"key": "proportional", "grid_charging": False},
)


@pytest.fixture(scope="module")
def study():
    return appraisal(DAYS, discount_rate=0.05)


def test_the_figures_on_paper(study):
    saving = 365 * 10 * (0.3 - 0.1)
    life = 1 / (365 / 7300 + 1 / 20)
    worth = sum((saving - 30) / 1.05**year for year in range(1, 11))
    expected = {
        "yearly_saving": saving,
        "battery_life_years": life,
        "cycle_life_years": 20,
        "net_present_value": worth - 3000,
        "break_even_investment": worth,
        "payback_years": 3000 / (saving - 30),
    }
    assert study.ok
    assert {name: study.kpis[name] for name in expected} == pytest.approx(expected)
    assert list(study.tables["appraisal"]) == ["rule", "forecast", "day_ahead", "foresight"]
    # The loads change the meters' rows, so the forecast is two days old, and two days have no such past.
    assert any("2 periods before" in each for each in study.cases["forecast"].warnings)
    savings = [saving, 0, saving, saving]
    assert study.tables["appraisal"].loc["yearly_saving"].tolist() == pytest.approx(savings)
    assert any("scaled up from 48 hours" in each for each in study.warnings)


def test_each_flat_saves_by_what_it_receives(study):
    table = study.tables["yearly saving by member"]
    assert table.day_ahead.to_dict() == pytest.approx({"a": 365 * 7.5 * 0.2, "b": 365 * 2.5 * 0.2})
    assert table.bill_without.tolist() == pytest.approx([365 * (2.7 - 0.6), 365 * (0.9 - 0.6)])


def test_it_is_stored_checked_again_and_reported(study, tmp_path):
    study.save(tmp_path / "study.nc")
    again, _ = check(tmp_path / "study.nc")
    assert again.ok
    assert again.tables["invoices"].equals(study.tables["invoices"])
    for suffix in ("html", "xlsx"):
        Result.load(tmp_path / "study.nc").save(tmp_path / f"study.{suffix}")
    page = (tmp_path / "study.html").read_text("utf-8")
    assert all(words in page for words in ("Net present value", "Yearly saving by member", "Invoices"))


def test_foresight_bounds_the_other_controllers():
    cases = appraisal(community(2, "equal")).cases
    costs = {name: each.objective for name, each in cases.items()}
    assert costs["foresight"] <= min(costs.values()) + 1e-7
    assert costs["foresight"] < costs["rule"]
    assert cases["rule"].costs["wear"].sum() == pytest.approx(cases["rule"].kpis["wear_cost"])


def test_foresight_that_stops_short_is_called_no_bound(study, monkeypatch):
    stopped = SimpleNamespace(solve=lambda: replace(study.cases["foresight"], status="time_limit"))
    monkeypatch.setattr("ecopt.formulations.appraisal.runs.Controllers.foresight", lambda *_: stopped)
    assert "no bound" in appraisal(DAYS).warnings[-1]
    assert not any("no bound" in each for each in study.warnings)


def test_the_rule_at_an_own_meter_sees_only_that_meter():
    case = DAYS.replace(batteries={"own": BATTERY | {"owner": "a"}}, sharing={"key": "equal"})
    assert dispatch(case, controller="rule").solve().data.charge.sum() == 0


@pytest.mark.parametrize("rate", [0, 0.03, 0.2])
def test_the_annuity_up_to_the_payback_is_the_investment(rate):
    assert 230 * annuity(payback_years(1000, 230, rate), rate) == pytest.approx(1000)


def test_what_never_pays_back():
    assert payback_years(1000, -5) == payback_years(1000, 40, 0.04) == math.inf


@pytest.mark.parametrize(
    ("batteries", "words"),
    [
        (None, "needs members and a battery"),
        ({"b": {"capacity_kwh": 5}}, "options.investment: is missing"),
        ({"b": {"capacity_kwh": {"max": 5, "cost_per_kwh_year": 1}}}, "needs given sizes"),
    ],
)
def test_refusals(batteries, words):
    with pytest.raises(InputError, match=words):
        appraisal(DAYS.replace(batteries=batteries))


def test_the_old_bill_less_the_saving_is_the_new_bill(study):
    table = study.tables["yearly saving by member"]
    assert study.cases["day_ahead"].costs["wear"].sum() > 0
    assert (table.bill_without - table.day_ahead).to_dict() == pytest.approx(table.bill_with.to_dict())
    assert study.bills == pytest.approx((table.bill_with * 2 / 365).to_dict())


@pytest.mark.parametrize("own_meter", [False, True])
@pytest.mark.parametrize("start", ["2026-01-01", "2026-01-31"])
def test_a_monthly_peak_counts_twelve_times(start, own_meter):
    case = Case(
        time={"start": start, "step_minutes": 360, "steps": 8},
        tariff={"buy": 0.2, "sell": 0, "peak_charge_per_kw_month": 10},
        members={"home": {"load_kw": [1, 1, 1, 5] * 2, "own_meter": own_meter}, "other": {"load_kw": 0}},
        batteries={"b": {"capacity_kwh": 18, "owner": "home"}},
    )
    savings = appraisal(case, investment=1).tables["yearly saving by member"].foresight
    assert savings.tolist() == pytest.approx([360, 0] if own_meter else [180, 180])


def test_a_sweep_has_the_figures_of_each_controller(tmp_path):
    (path := tmp_path / "blind.toml").write_text(
        """formulation = "appraisal"
        time = { start = "2026-01-01", step_minutes = 720, steps = 2 }
        tariff = { buy = [0.1, 0.3], sell = 0 }
        members.home.load_kw = 1
        batteries.b.capacity_kwh = 1
        options.investment = 1"""
    )
    saving = ecopt.sweep(path, {"batteries.b.capacity_kwh": [2]}).yearly_saving.squeeze().to_series()
    expected = {"no_battery": math.nan, "rule": 0, "day_ahead": 146, "foresight": 146}
    assert saving.to_dict() == pytest.approx(expected, nan_ok=True)
    alone = ecopt.sweep(path, {"batteries.b.capacity_kwh": [2]}, cases=["foresight"])
    assert alone.yearly_saving.item() == pytest.approx(146)


def sized(per_kwh, least=0):
    battery = BATTERY | {"capacity_kwh": {"min": least, "max": 30}, "power_per_kwh": 1}
    return appraisal(DAYS.replace(batteries={"shared": battery}), investment_per_kwh=per_kwh)


def test_the_size_of_the_highest_net_present_value(tmp_path):
    # Beyond the 12 kWh that there are to store, a larger battery only lasts longer.
    study = sized(300)
    curve = study.tables["net present value by size"].net_present_value
    assert study.kpis["battery_capacity_kwh"] == pytest.approx(12, abs=0.3)
    assert study.kpis["net_present_value"] == pytest.approx(curve.max())
    assert study.verdict.text.startswith("A battery of 1")
    study.save(tmp_path / "page.html")
    assert "capacity, kWh" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize(("least", "words"), [(0, "the best is no battery"), (5, "No size pays; 5")])
def test_no_size_pays(least, words):
    study = sized(5000, least)
    assert study.ok
    assert study.kpis["battery_capacity_kwh"] == least
    assert words in study.verdict.text


@pytest.mark.parametrize(
    ("key", "parts"), [("share", [0.5, 0.5]), ("saving", [0.75, 0.25]), ({"a": 1, "b": 4}, [0.2, 0.8])]
)
def test_each_member_has_its_net_present_value(key, parts):
    study = appraisal(DAYS, investment_key=key)
    table = study.tables["net present value by member"]
    assert (table.investment / 3000).tolist() == pytest.approx(parts)
    assert table.net_present_value.sum() == pytest.approx(study.kpis["net_present_value"])


def test_fair_parts_of_the_investment():
    members = {name: {"load_kw": [0, 0.5] * 2, "pv_kw": [0.5, 0] * 2} for name in "ab"} | {"idle": {}}
    batteries = {name: BATTERY | {"capacity_kwh": 5, "owner": name} for name in "ab"}
    study = appraisal(
        DAYS.replace(members=members, batteries=batteries, sharing=None), investment_key="shapley"
    )
    value = study.kpis["net_present_value"]
    table = study.tables["net present value by member"]
    assert table.net_present_value.tolist() == pytest.approx([value / 2, value / 2, 0], abs=1e-4)


def test_the_verdict_turns_where_it_is_said_to(study):
    prices, wear = (study.kpis[f"break_even_{name}_factor"] for name in ("price", "wear"))
    tariff = {"buy": 0.3 * prices, "sell": 0.1 * prices}
    frail = {"shared": BATTERY | {"annual_cost": 30, "stress": {"depth": [1], "cycles": [7300 / wear]}}}
    for case in (DAYS.replace(tariff=tariff), DAYS.replace(batteries=frail)):
        assert appraisal(case, discount_rate=0.05).kpis["net_present_value"] == pytest.approx(0, abs=1e-4)


# Cheap nights and dear days. The load comes on every second day, so yesterday is always the wrong forecast.
FICKLE = Case(
    time={"start": "2026-01-05", "step_minutes": 720, "steps": 8},
    tariff={"buy": [0.2, 0.5] * 4, "sell": 0},
    members={"home": {"load_kw": [0, 1, 0, 0] * 2, "pv_kw": [0.25, 0, 0, 0] * 2}},
    batteries={"store": {"capacity_kwh": 12, "annual_cost": 50}},
)


def test_the_verdict_follows_the_best_controller_that_can_be_built():
    study = appraisal(FICKLE, investment=4000, discount_rate=0, calendar_life_years=10)
    rule, exact = 3 * 0.5 * 365 / 2, (3 * 0.5 + 9 * 0.3) * 365 / 2
    assert study.kpis["net_present_value"] == pytest.approx((exact - 50) * 10 - 4000)
    assert study.kpis["achievable_net_present_value"] == pytest.approx((rule - 50) * 10 - 4000)
    assert study.tables["net present value by member"].net_present_value.sum() == pytest.approx(-1762.5)
    assert (study.verdict.outcome, study.verdict.figure) == ("bad", "achievable_net_present_value")
    said = (
        "does not pay under the self-consumption rule: its net present value is -1,762.50 EUR, from "
        "273.75 EUR a year less 50.00 EUR of annual cost for 10.0 years, against 4,000.00 EUR invested",
        "the upper end, it would be 3,165.00 EUR",
        "Wear is not counted: the battery must last 456 full cycles",
        "scaled up from 4 days",
    )
    assert [each for each in said if each not in study.verdict.text] == []


def test_the_size_follows_that_controller_and_says_why_sizing_differs():
    sized = FICKLE.replace(batteries={"store": {"capacity_kwh": {"max": 12}}})
    study = appraisal(sized, investment_per_kwh=450, discount_rate=0, calendar_life_years=10)
    assert study.kpis["battery_capacity_kwh"] == pytest.approx(3, abs=0.1)
    assert study.kpis["sizing_capacity_kwh"] == pytest.approx(12)
    assert "builds 12 kWh, as it counts on exact forecasts" in study.verdict.text


def test_plans_price_the_wear_of_a_cycle_life():
    # A kWh of capacity costs 400 and lasts 1,000 cycles, so a cycle on a spread of 0.3 loses money.
    frail = {"capacity_kwh": 10, "cycle_life": 1000, "stress": {"exponent": 1}}
    case = FICKLE.replace(members={"home": {"load_kw": 1}}, batteries={"store": frail})
    study = appraisal(case, investment=4000)
    assert (study.kpis["yearly_saving"], study.kpis["battery_life_years"]) == pytest.approx((0, 20))


def test_who_gains_and_who_loses_stands_with_the_verdict(study):
    values = study.tables["net present value by member"].net_present_value
    assert f"a gains {values['a']:,.2f} EUR; b loses {-values['b']:,.2f} EUR" in study.verdict.text


ROOFS = {
    "a": {"load_kw": 0.5, "pv_kwp": 2, "pv_kw": [0.5, 0] * 2, "annual_cost": 20},
    "b": {"load_kw": 0.25, "pv_kw": [0.25, 0] * 2},  # its PV is there already
}
WHOLE = {"investment_per_kwp": 1000, "discount_rate": 0, "calendar_life_years": 10, "pv_life_years": 20}


def test_the_whole_project_against_building_nothing():
    case = DAYS.replace(members=ROOFS, batteries={"store": {"capacity_kwh": 6}}, sharing=None)
    study = appraisal(case, investment=3000, **WHOLE)
    pv, battery = (365 * (6 * 0.3 + 6 * 0.1) - 20) * 20 - 2000, 365 * 6 * 0.2 * 10 - 3000
    expected = {"pv_net_present_value": pv, "battery_net_present_value": battery, "investment": 5000}
    assert {name: study.kpis[name] for name in expected} == pytest.approx(expected)
    table = study.tables["net present value by member"]
    assert table.investment.to_dict() == pytest.approx({"a": 3500, "b": 1500})
    assert table.net_present_value.sum() == pytest.approx(pv + battery)
    assert study.verdict.text.startswith("Building 2 kWp of PV and 6 kWh of battery pays")


def test_pv_and_battery_are_sized_together_as_dispatch_sizes_them():
    roof = {"home": {"load_kw": 0.5, "pv_kw": [0.5, 0] * 2, "pv_kwp": {"max": 5}}}
    batteries = {"store": {"capacity_kwh": {"max": 12}}}
    case = DAYS.replace(members=roof, batteries=batteries, sharing=None, tariff={"buy": 0.3, "sell": 0})
    study = appraisal(case, investment_per_kwh=300, **WHOLE)
    assert (study.kpis["pv_kwp"], study.kpis["battery_capacity_kwh"]) == pytest.approx((2, 6), abs=0.05)
    assert "Sizing by dispatch at the same costs agrees" in study.verdict.text


@pytest.mark.parametrize(
    ("home", "limit", "words", "saving"),
    [
        (
            {"pv_kw": [1, 0] * 2, "load_kw": [0, 1] * 2, "curtail": False},
            "export",
            "curtailing 2,190 kWh",
            657,
        ),
        ({"load_kw": [0, 1] * 2}, "import", "shedding 2,190 kWh", 0),
    ],
)
def test_a_grid_that_is_overloaded_without_the_battery(home, limit, words, saving):
    case = DAYS.replace(
        members={"home": home},
        batteries={"store": {"capacity_kwh": 6}},
        connection={f"{limit}_limit_kw": 0.5},
        sharing=None,
    )
    study = appraisal(case, investment=4380, discount_rate=0)
    assert study.ok
    assert study.kpis["yearly_saving"] == pytest.approx(saving, abs=1e-3)
    assert words in study.verdict.text
