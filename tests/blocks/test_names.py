"""A block's name changes no answer, and its audits, bills and reports still find what they need."""

from collections import Counter
from contextlib import ExitStack, contextmanager
from functools import partial
from unittest.mock import patch

import pytest
import xarray as xr

from ecopt import Case, InputError, Model, Result, blocks
from ecopt.audit.registry import findings_of
from ecopt.files.export.setpoints import objections
from ecopt.formulations.dispatch import dispatch
from ecopt.formulations.local_market.models import market
from ecopt.formulations.local_market.terms import Terms
from ecopt.indicators import life_used_by_cycles, member_bills
from ecopt.report.assumptions import assumptions
from ecopt.results.bills import with_bills
from ecopt.results.recheck import rechecked
from tests import catalogue
from tests.catalogue import FLEXIBLE, WEARING, days

BLOCKS = {name for name in blocks.__all__ if hasattr(getattr(blocks, name), "__wrapped__")}
NAMINGS = (lambda block: f"my_{block}", lambda block: "x")
ENTRIES = catalogue.CATALOGUE | catalogue.AUDITED_ONLY


def whole(case):
    """`dispatch`, with each device's block called by itself."""
    m = Model(case)
    blocks.prosumers(m, case.members)
    blocks.load_shedding(m, case.members)
    blocks.flexible_load(m, case.members)
    blocks.vehicles(m, case.vehicles)
    blocks.shiftable_loads(m, case.appliances)
    blocks.heat_pumps(m, case.heat_pumps)
    if case.batteries.sizes["battery"]:
        blocks.cycle_degradation(m, blocks.storage(m, case.batteries))
    blocks.billing(m, case)
    blocks.connection_limits(m, case.connection)
    blocks.connection_limits(m, case.members)
    if case.feeder is not None:
        blocks.distflow(m, case.feeder)
    return m


def goals(case):
    m = Model(case)
    blocks.prosumers(m, case.members)
    blocks.given_activations(m, case.members, xr.zeros_like(case.members.load_kw) + (m.time.position == 1))
    battery = blocks.storage(m, case.batteries)
    blocks.battery_fee(m, battery, case.tariff.buy / 10)
    blocks.retail(m, case.tariff)
    blocks.lindistflow(m, case.feeder)
    blocks.least_cost(m)
    blocks.peer_matching(m)
    blocks.self_consumption(m)
    return m


def equal_roofs(case):
    m = Model(case)
    homes = blocks.prosumers(m, case.members)
    kwp = next(each for name, each in m.blocks.items() if name.endswith("pv_sizes"))
    blocks.equal_pv(m, kwp, case.members.pv_kwp > 0)
    blocks.distflow(m, case.feeder)
    m.maximize(kwp.sum() - 9 * homes.curtailed.sum())
    return m


def envelopes(case):
    m = Model(case)
    m.maximize(blocks.two_way_envelope(m, blocks.operating_envelopes(m, case.members, case.feeder)).sum())
    return m


def from_catalogue(name):
    entry = ENTRIES[name]
    return whole if entry.formulation is dispatch else entry.formulation, entry.cases[0]


AGEING = WEARING | {"annual_cost": 900}
WASHER = {"washer": {"profile_kw": [2, 1], "profile_minutes": 30, "runs": [catalogue.RUN]}}
COMPOSITIONS = {
    "devices": (
        whole,
        days(
            FLEXIBLE | {"inverter_kw": 1.5, "shed_price": 0.3, "flexible_kwh": 1},
            AGEING,
            vehicles={"car": catalogue.CAR | {"owner": "a"}},
            appliances=WASHER,
            heat_pumps=catalogue.PUMPS,
            connection=catalogue.LIMITS | {"penalty_per_kwh": 0.03},
        )[0],
    ),
    "sizes": (
        whole,
        days(
            {"pv_kwp": {"max": 2, "cost_per_kwp_year": 900}},
            WEARING | {"final_soc": 0.6, "capacity_kwh": catalogue.CHOSEN_KWH},
            tariff={"peak_charge_per_kw_month": 0.2},
        )[0],
    ),
    "goals": (
        goals,
        days(FLEXIBLE | {"bus": "end", "load_kw": 3}, feeder=catalogue.FEEDER | {"v_min_pu": 0.9})[0],
    ),
    "equal roofs": (equal_roofs, catalogue.ROOFS[0]),
    "envelopes": (envelopes, catalogue.ON_RATED_LINES[0]),
    "rule": (partial(market, business="benchmark", goal="MLC", terms=Terms()), days(battery=AGEING)[0]),
    "aggregator": (
        partial(
            market, business="CFA", goal="MLC", terms=Terms(block_kw=3, block_hours=0.5, block_price=0.4)
        ),
        ENTRIES["block cuts"].cases[0],
    ),
    **{
        name: from_catalogue(name)
        for name in (
            *("no arbitrage with extra demand", "inverters", "losses", "static keys"),
            *("sequence", "internal price", "DSO's price"),
            *("downward offer", "mean service", "least squares", "own use"),
        )
    },
}


@contextmanager
def naming(name_of):
    """Give each block that a formulation calls the name that this function has for it, if any."""

    def call(key, function, m, *args, **keys):
        return function(m, *args, **keys, name=name_of(key))

    with ExitStack() as patches:
        for key in BLOCKS:
            patches.enter_context(patch.object(blocks, key, partial(call, key, getattr(blocks, key))))
        yield


def figures(result):
    """What no name may change."""
    bills = result.bills or (with_bills(result).bills if result.schedule.money else {})
    return {"objective": result.objective, "lcoe": result.kpis.get("lcoe", 0), **bills}


def words(result):
    """The same in words and counts. The sizes are listed with their calls' names."""
    remedies = [each.rpartition(";")[2] for each in objections(result)]
    audited = Counter(each.check for each in findings_of(result.schedule))
    return assumptions(result) | {"Sizes": ""}, remedies, audited


def test_the_compositions_call_every_block():
    called = set()
    with naming(called.add):
        for formulation, tables in COMPOSITIONS.values():
            formulation(Case(**tables))
    assert BLOCKS - called == {"inverters"}  # which `prosumers` and `storage` call


@pytest.mark.parametrize("title", COMPOSITIONS)
def test_names_change_nothing(title, tmp_path):
    formulation, tables = COMPOSITIONS[title]
    case = Case(**tables)
    plain = formulation(case).solve()
    expected = pytest.approx(figures(plain), rel=1e-4), words(plain)
    for name_of in reversed(NAMINGS):
        with naming(name_of):
            m = formulation(case)
        result = m.solve()
        assert result.ok, result.checks
        assert (figures(result), words(result)) == expected
    for kind in ("html", "csv"):
        result.save(tmp_path / f"result.{kind}")


def home(member, *, pv=None, battery=None, **tables):
    """A model of one home with an empty battery, whose two blocks have these names."""
    case = Case(
        time={"start": "2026-06-01", "step_minutes": 60, "steps": 2},
        members={"home": member},
        batteries={"store": {"owner": "home", "capacity_kwh": 2, "power_kw": 2, "initial_soc": 0}},
        **{"tariff": {"buy": [0.1, 0.5], "sell": 0.05}, **tables},
    )
    m = Model(case)
    blocks.prosumers(m, case.members, name=pv)
    return m, blocks.storage(m, case.batteries, name=battery)


EITHER_NAMED = pytest.mark.parametrize(
    "names", [{}, {"pv": "x"}, {"battery": "x"}, {"pv": "x", "battery": "y"}]
)


@EITHER_NAMED
def test_a_hybrid_inverter_carries_pv_and_batteries_but_no_vehicle(names):
    stay = {"arrival": "2026-06-01 00:00", "departure": "2026-06-01 01:00", "energy_kwh": 3}
    car = {"owner": "home", "power_kw": 3, "discharge_power_kw": 3, "stays": [stay]}
    m, _ = home({"load_kw": [0, 4], "pv_kw": [6, 0], "inverter_kw": 1}, vehicles={"car": car}, **names)
    blocks.vehicles(m, m.case.vehicles)
    blocks.retail(m, m.case.tariff)
    blocks.connection_limits(m, m.case.members)
    # 1 kW passes in each hour, so the car buys 2 kWh and the load 3 kWh.
    assert (result := m.solve()).ok
    assert result.objective == pytest.approx(2 * 0.1 + 3 * 0.5)
    m.remove_constraints("inverter_output")
    assert not m.solve().checks["limits"].ok


@EITHER_NAMED
@pytest.mark.parametrize("rule", [None, "rule"])
def test_no_battery_serves_a_deficit_that_curtailing_makes(names, rule):
    m, battery = home({"load_kw": [0, 1], "pv_kw": [2, 0.75]}, **names)
    blocks.copper_plate(m)
    blocks.no_arbitrage(m, battery, name=rule)
    m.maximize(battery.discharge.sum())
    assert (result := m.solve()).ok
    assert result.objective == pytest.approx(0.25)


@pytest.mark.parametrize("ruled", [0, 1])
def test_no_arbitrage_binds_the_battery_that_it_is_given(ruled, tmp_path):
    m, first = home({"load_kw": [0, 4]})
    batteries = m.case.batteries.assign(capacity_kwh=m.case.batteries.capacity_kwh / 2)
    second = blocks.storage(m, batteries, name="leased")
    blocks.retail(m, m.case.tariff)
    blocks.no_arbitrage(m, (first, second)[ruled], name=("leased", "rule")[ruled])
    result, shifted_kwh = m.solve(), (1, 2)[ruled]
    assert result.objective == pytest.approx(4 * 0.5 - shifted_kwh * 0.4)
    result.save(tmp_path / "result.nc")
    assert rechecked(Result.load(tmp_path / "result.nc"))[0].ok


def test_a_rule_refuses_named_pv_whose_size_is_open():
    m, battery = home({"pv_kw": [2, 0], "pv_kwp": {"max": 2, "cost_per_kwp_year": 9}}, pv="x")
    with pytest.raises(InputError, match="a rule needs given sizes"):
        blocks.self_consumption_rule(m, battery)


def test_only_one_call_has_steered_inverters():
    case = Case(**catalogue.STEERED[3])
    m = Model(case)
    blocks.prosumers(m, case.members)
    blocks.load_shedding(m, case.members)
    blocks.storage(m, case.batteries)
    unsteered = case.batteries.assign(min_power_factor=case.batteries.min_power_factor * float("nan"))
    blocks.storage(m, unsteered, name="leased")
    blocks.retail(m, case.tariff)
    blocks.lindistflow(m, case.feeder)
    assert (result := m.solve()).ok
    assert abs(result.data.battery_reactive).max() > 0.01


@pytest.mark.parametrize("order", ["abc", "cab", "bac"])
def test_no_load_falls_below_zero_whatever_the_order(order):
    member = {"load_kw": 2, "flexibility_kw": 1, "activation_hours": 1, "rebound": [1], "shed_price": 0.01}
    case = Case(
        time={"start": "2026-06-01", "step_minutes": 60, "steps": 2},
        tariff={"buy": 0.5, "sell": [0.4, 0]},
        members={"a": member, "b": member},
    )
    m = Model(case)
    blocks.prosumers(m, case.members)
    for name in order:
        if name == "c":
            blocks.given_activations(
                m, case.members, xr.zeros_like(case.members.load_kw) - (m.time.position == 0)
            )
        else:
            blocks.load_shedding(m, case.members.sel(member=[name]), name=name)
    blocks.retail(m, case.tariff)
    # Each sheds 1 kWh and then 2 kWh, and buys its rebound.
    assert (result := m.solve()).ok
    assert result.objective == pytest.approx(2 * (3 * 0.01 + 0.5))


def test_bills_and_life_are_read_from_named_blocks():
    case = Case(**days({"own_meter": True}, WEARING)[0])
    plain = whole(case).solve().schedule
    with naming(NAMINGS[0]):
        named = whole(case).solve().schedule
    xr.testing.assert_allclose(life_used_by_cycles(named), life_used_by_cycles(plain))
    bills = member_bills(named, without="my_cycle_degradation_wear").bill
    assert bills.to_dict() == pytest.approx(member_bills(plain, without="wear").bill.to_dict())


def test_a_named_deficit_limit_is_audited():
    m, _ = home({"load_kw": 1})
    blocks.retail(m, m.case.tariff, name="x")
    blocks.deficit_limit(m, [], cap=0.0, name="x")
    m.remove_constraints("x_deficit_cap")
    assert not m.solve().checks["limits"].ok
