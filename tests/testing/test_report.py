"""A wrong block with no audit keeps every law, so the report must say that nothing tested it."""

import pickle
from functools import partial

import pytest
import xarray as xr

import ecopt
from ecopt import blocks
from ecopt.audit import at_most, audit_of, entered, equal, within
from ecopt.case import device
from ecopt.formulations.dispatch import dispatch
from ecopt.solve.keeping import Keeper
from ecopt.testing import LAWS, LawError, check_laws, mutate, strategies

DAY = {
    "time": {"start": "2024-01-01 00:00", "step_minutes": 30, "steps": 3},
    "tariff": {"buy": [0.1, 0.5, 0.2], "sell": 0.05},
    "members": {"a": {"load_kw": 2}},
    "batteries": {"b": {"capacity_kwh": 8, "power_kw": 4, "min_soc": 0.2, "initial_soc": 0.5}},
    "data": {"reserve_price": 0.3},
}
FAULTS = ("headroom", "energy", "pay")
KW_PER_KWH, HOURS = 0.375, 1.0
OWN_BUILDS = ("renaming", "price_scaling", "half_step", "split_battery", "kept_limit", "tighter_limit")
QUICK = (*OWN_BUILDS, "fast_equals_plain", "rolling", "no_energy_from_nothing")


@ecopt.block
def reserve(m, battery, price, record, faults, most):
    """Upward reserve, which a battery must be able to deliver for an hour."""
    cells = battery.batteries
    held = m.add_variables(0, most * cells.capacity_kwh, m.coords(cells, "battery"), name="reserve")
    running = battery.net_power if "headroom" in faults else -battery.net_power
    m.add_constraints(held + running <= cells.discharge_power_kw, name="reserve_headroom")
    floor = 0 if "energy" in faults else cells.min_soc * cells.capacity_kwh
    m.add_constraints(HOURS * held <= battery.energy - floor, name="reserve_energy")
    m.cost("reserve_pay", -price * (1 if "pay" in faults else m.time.step_hours) * held)
    if record:
        m.record(record, cells.assign(price=price))


def community(case, record=None, faults=(), most=KW_PER_KWH):
    m = ecopt.Model(case)
    blocks.prosumers(m, case.members)
    reserve(m, blocks.storage(m, case.batteries), case.data.reserve_price, record, faults, most)
    blocks.retail(m, case.tariff)
    return m


@audit_of("whole reserve", "reserve's power")
def reserve_power(schedule, cells):
    data = schedule.data
    yield at_most(
        "reserve", "the power", data.discharge - data.charge + data.reserve, cells.discharge_power_kw
    )


@audit_of("whole reserve")
def reserve_rest(schedule, cells):
    held, usable = schedule.data.reserve, schedule.data.energy - cells.min_soc * cells.capacity_kwh
    yield within("reserve", "the reserve", held, 0, KW_PER_KWH * cells.capacity_kwh)
    yield at_most("reserve", "the energy", held * HOURS, usable)
    yield equal(
        "cost", "the pay", -schedule.paid("reserve_pay"), (held * cells.price).sum() * schedule.step_hours
    )


AUDITED = partial(community, record="whole reserve")


def test_a_faulty_block_with_no_audit_keeps_the_laws_and_is_named():
    # Only half_step could see the pay's fault, and a block that counts steps has to skip it.
    report = check_laws(partial(community, faults=FAULTS), DAY, skip="half_step", shrink=False)
    assert report.untested == {
        "blocks": ["reserve"],
        "variables": ["reserve"],
        "constraints": ["reserve_headroom", "reserve_energy"],
        "costs": ["reserve_pay"],
    }
    assert "blocks with no audit: reserve" in str(report)
    assert "constraints that no audit checks: reserve_headroom, reserve_energy" in str(report)

    audited = check_laws(AUDITED, DAY, skip=QUICK)
    assert audited.untested == {}
    assert "reserve" not in str(audited)

    assert isinstance(report, dict)
    assert (report.keys(), report["audits"]) == (LAWS.keys() - {"half_step"}, 1)
    assert pickle.loads(pickle.dumps(report)).untested == report.untested


@pytest.mark.parametrize("fault", FAULTS)
def test_the_audit_finds_each_fault(fault):
    with pytest.raises(LawError):
        check_laws(partial(AUDITED, faults=[fault]), DAY, skip=QUICK, shrink=False)


def test_an_audit_covers_only_what_it_checks():
    assert check_laws(
        partial(community, record="reserve's power"), DAY, skip=(*QUICK, "no_needless_rows")
    ).untested == {
        "bounds": ["lower bound of reserve", "upper bound of reserve"],
        "constraints": ["reserve_energy"],
        "costs": ["reserve_pay"],
    }


def test_rows_that_cannot_bind_and_results_are_named():
    def loose(case):
        m = AUDITED(case)
        m.add_constraints(m.linopy.variables["reserve"] <= 99, name="loose")
        return m

    assert check_laws(loose, DAY, skip=QUICK).untested == {"slack constraints": ["loose"]}
    assert list(check_laws(lambda case: loose(case).solve(), DAY, skip=QUICK).untested) == ["models"]


def test_a_bound_that_is_too_tight_breaks_a_law():
    with pytest.raises(LawError, match="beyond the upper bound of 'reserve'"):
        check_laws(partial(AUDITED, most=KW_PER_KWH / 2), DAY, skip=QUICK, shrink=False)


def test_bounds_right_hand_sides_and_costs_survive_only_without_an_audit():
    keys = {"only": "reserve", "kinds": ("bounds", "right-hand sides", "costs"), "skip": QUICK}
    audited, bare = mutate(AUDITED, DAY, **keys), mutate(community, DAY, **keys)
    assert audited.ok
    assert bare.equivalent == ["loosen lower bound of reserve"]  # a negative reserve only costs
    assert (
        set(audited.caught)
        == {*bare.survived, *bare.equivalent}
        == {
            "loosen lower bound of reserve",
            "flip cost reserve_pay",
            *(
                f"{kind} {what}"
                for kind in ("double", "halve")
                for what in (
                    "upper bound of reserve",
                    "right-hand side of reserve_headroom",
                    "right-hand side of reserve_energy",
                    "cost reserve_pay",
                )
            ),
        }
    )


@ecopt.block
def generator(m, record, entry):
    made = m.add_variables(0, 0.5, [m.time.index], name="made")
    m.power.add("generator", -entry * made, role="generation")
    m.record(record, xr.Dataset())


@audit_of("tied generator")
def generator_is_entered(schedule, _):
    yield within("bounds", "its output", schedule.data.made, 0, 0.5)
    yield entered(schedule, "generator", -schedule.data.made)


def test_a_generator_needs_no_skip_and_its_entry_is_tied_or_named():
    def with_generator(case, record="tied generator", entry=1):
        m = ecopt.Model(case)
        blocks.prosumers(m, case.members)
        generator(m, record, entry)
        blocks.retail(m, case.tariff)
        return m

    report = check_laws(with_generator, DAY)
    assert (report.untested, report["no_energy_from_nothing"]) == ({}, 1)
    assert len(mutate(with_generator, DAY, only="generator", kinds="power", skip=QUICK).caught) == 4
    with pytest.raises(LawError, match="the ledger's generator power"):
        check_laws(partial(with_generator, entry=2), DAY, shrink=False)
    untied = check_laws(partial(with_generator, record="other", entry=2), DAY, skip=QUICK)
    assert untied.untested["power"] == ["generator"]


def test_a_device_that_costs_does_not_hide_the_law_on_free_energy():
    case = DAY | {"heat_pumps": {"tank": {"power_kw": 3, "cop": 3, "heat_kw": 4, "store_kwh": 5}}}
    assert check_laws(dispatch, case, skip=LAWS.keys() - {"free_energy_is_kept"})["free_energy_is_kept"] == 1


def test_windows_that_waste_free_energy_break_a_law(monkeypatch):
    others = LAWS.keys() - {"free_energy_is_kept"}
    assert check_laws(dispatch, DAY, skip=others)["free_energy_is_kept"] == 1
    monkeypatch.setattr(Keeper, "keep", lambda self, window, columns, found, *_: found)
    with pytest.raises(LawError, match=r"windows pay 0\.15"):
        check_laws(dispatch, DAY, skip=others, shrink=False)


def test_a_battery_that_is_bought_for_its_charge_breaks_a_law():
    def gifted(case):
        (m := dispatch(case)).remove_constraints("initial_charge_returned")
        return m

    battery = {"capacity_kwh": {"max": 8, "cost_per_kwh_year": 50}, "initial_soc": 0.5}
    sized, others = DAY | {"batteries": {"b": battery}}, LAWS.keys() - {"no_gift_of_charge"}
    assert check_laws(dispatch, sized, skip=others)["no_gift_of_charge"] == 1
    with pytest.raises(LawError, match="less than it was given"):
        check_laws(gifted, sized, skip=others, shrink=False)


@pytest.mark.parametrize("periods", [{"weights": [100, 265]}, {"sequence": [0, 1, 1]}], ids=str)
def test_a_case_keeps_its_typical_periods(periods):
    time = {"start": "2024-01-01 00:00", "step_minutes": 720, "steps": 2, **periods}
    tables = {"time": time, "tariff": {"buy": [0.1, 0.5], "sell": 0}, "members": DAY["members"]}
    tables["batteries"], seen = {"b": {"capacity_kwh": 8, "efficiency": 0.9}}, set()

    def noting(case):
        seen.add((case.time.weights, case.time.sequence))
        return dispatch(case)

    report = check_laws(noting, tables, skip=LAWS.keys() - {"no_energy_from_nothing", "half_step", "rolling"})
    given = ecopt.Case(**tables).time
    assert seen == {(given.weights, given.sequence)}
    assert (report["no_energy_from_nothing"], report["rolling"]) == (1, 0)


def test_a_users_devices_are_drawn_for_the_formulation_that_models_them(monkeypatch):
    monkeypatch.setattr(device, "_DECLARED", {k: v for k, v in device.declared().items() if v.built_in()})

    class Kiln(ecopt.Device, table="kilns", dim="kiln"):
        power_kw: float

    class Pond(ecopt.Device, table="ponds", dim="pond"):
        litres: float

    def pottery(case):
        m = ecopt.Model(case)
        blocks.prosumers(m, case.members)
        if case.kilns.sizes["kiln"]:
            firing = m.add_variables(0, case.kilns.power_kw, m.coords(case.kilns, "kiln"), name="firing")
            m.power.add("kilns", firing, at=case.kilns)
        blocks.retail(m, case.tariff)
        return m

    cases = strategies.tables(most_steps=2, battery_counts=[0], ordinary=True)
    assert check_laws(pottery, cases, examples=2, skip=QUICK).untested == {
        "variables": ["firing"],
        "power": ["kilns"],
    }
    assert check_laws(pottery, DAY, skip=QUICK).untested == {"devices": ["kilns"]}
