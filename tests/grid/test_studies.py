"""Hosting capacity and operating envelopes, each tried by a later run on what it found."""

import numpy as np
import pytest

import ecopt
from ecopt import Case, InputError
from ecopt.formulations.dispatch import dispatch
from ecopt.formulations.hosting_capacity import hosting_capacity
from ecopt.formulations.operating_envelopes import operating_envelopes
from ecopt.studies.runner import check
from support.grids import TIME, random_grid

LINES = [{"from": n - 1, "to": n, "r_ohm": 0.25, "x_ohm": 0} for n in (1, 2)]


def two_roofs(feeder=None, **keys):
    return Case(
        time=TIME | {"steps": 2},
        tariff={"buy": 0.3, "sell": 0.1},
        members={name: {"bus": bus, **keys} for name, bus in (("near", 1), ("far", 2))},
        feeder={"voltage_v": 400, "slack": 0, "v_max_pu": 1.05, "lines": LINES, **(feeder or {})},
    )


ROOFS = {"pv_kw": [0.5, 1], "pv_kwp": {"max": 100}}


@pytest.mark.parametrize(
    ("split", "model", "kwp", "where"),
    [
        ("free", "ac-safe", [1.05 * 0.05 * 160 / 0.25, 0], "all at bus '1'"),
        ("free", "squared", [32.8, 0], "all at bus '1'"),
        ("equal", "squared", [32.8 / 3] * 2, "at 2 buses, with 10.93 kWp at each"),
    ],
)
def test_hosting_capacity(split, model, kwp, where):
    result = hosting_capacity(two_roofs(**ROOFS), split=split).solve(voltage_model=model)
    assert where in result.verdict.text
    assert result.ok
    assert result.data.pv_kwp.values == pytest.approx(kwp, abs=1e-6)
    assert "the highest voltage at bus" in result.verdict.text
    assert "11:00" in result.verdict.text


def test_hosting_capacity_bus_by_bus_names_each_limit():
    case = two_roofs({"lines": [LINES[0] | {"limit_kva": 25}, LINES[1]]}, **ROOFS)
    result = hosting_capacity(case, split="bus-by-bus")
    table = result.tables["hosting capacity by bus"]
    assert table.pv_kwp.to_dict() == pytest.approx({"1": 25, "2": 16.8})
    assert [text.split(" bus")[0] for text in table["stopped by"]] == [
        "the line rating to",
        "the highest voltage at",
    ]
    assert result.objective == pytest.approx(16.8)


@pytest.mark.parametrize("seed", range(2))
def test_the_ac_safe_hosting_capacity_fits_and_no_more(seed):
    tables = random_grid(seed) | {"batteries": None}
    members = tables["members"]

    def with_kwp(size):
        own = {
            name: each | {"pv_kw": each["pv_kw"] / 25, "pv_kwp": size, "curtail": False}
            for name, each in members.items()
        }
        return Case(**tables | {"members": own})

    with ecopt.settings(voltage_model="ac-safe"):
        kwp = hosting_capacity(with_kwp({"max": 200}), split="equal").solve().objective / len(members)
    for factor, broken in ((1, False), (1.01, True)):
        kpis = dispatch(with_kwp(factor * kwp), voltage_limits=False, line_limits=False).solve().kpis
        assert bool(kpis["ac_violation_hours"] + kpis["ac_overload_hours"]) == broken


def test_hosting_capacity_needs_a_range():
    with pytest.raises(InputError, match="none has a range"):
        hosting_capacity(two_roofs(pv_kw=3))


@pytest.mark.parametrize("model", ["squared", "ac-safe"])
@pytest.mark.parametrize(("split", "seed"), [("equal", 0), ("equal", 2), ("free", 1), ("proportional", 1)])
def test_random_use_within_the_envelopes_breaks_no_limit(seed, split, model):
    tables, tries = random_grid(seed, steps=1) | {"batteries": None}, 200
    with ecopt.settings(voltage_model=model):
        found = operating_envelopes(Case(**tables), split=split).solve()
    assert found.ok, found.checks
    # Each step is one try. Half of the members' choices are the very end of an envelope.
    use = np.random.default_rng(seed).uniform(-2, 2, (3, tries)).clip(-1, 1)
    load, pv = (
        use.clip(0) * found.data.import_envelope.values,
        (-use).clip(0) * found.data.export_envelope.values,
    )

    def broken(factor):
        members = {
            name: each | {"load_kw": factor * load[n], "pv_kw": factor * pv[n], "curtail": False}
            for n, (name, each) in enumerate(tables["members"].items())
        }
        neighbours = {
            name: each | {"load_kw": each["load_kw"][0]} for name, each in tables["neighbours"].items()
        }
        changed = {"time": TIME | {"steps": tries}, "tariff": {"buy": 1, "sell": 0}}
        case = Case(**tables | changed | {"members": members, "neighbours": neighbours})
        result = dispatch(case, voltage_limits=False, line_limits=False).solve(voltage_model=model)
        if model == "ac-safe":
            return result.kpis["ac_violation_hours"] + result.kpis["ac_overload_hours"]
        kva = np.hypot(result.data.active_flow, result.data.reactive_flow)
        return result.kpis["violation_hours"] + (3 * kva > case.feeder.lines.limit_kva + 1e-6).sum()

    assert not broken(1)
    assert broken(1.1)


@pytest.mark.parametrize("seed", range(2))
def test_plain_envelopes_are_the_same(seed):
    case, found = Case(**random_grid(seed)), []
    for plain in (False, True):
        with ecopt.settings(plain=plain):
            found.append(operating_envelopes(case, split="free").solve().objective)
    assert found[0] == pytest.approx(found[1], rel=1e-7)


def test_envelopes_are_a_later_runs_limits(tmp_path):
    case = two_roofs(pv_kw=[5, 30])
    operating_envelopes(case).solve().save(tmp_path / "envelopes.nc")
    found, _ = check(tmp_path / "envelopes.nc")
    assert found.ok
    assert np.isinf(found.data.import_envelope).all()  # the feeder has no lower limit
    limited = case.replace(members=case.members.assign(export_limit_kw=found.data.export_envelope))
    result = dispatch(limited, voltage_limits=False).solve()
    assert result.kpis["max_voltage_pu"] == pytest.approx(1.05)
    assert result.kpis["export_kwh"] == pytest.approx(10 + 2 * found.data.export_envelope[0, 1].item())


def test_proportional_envelopes_share_the_voltage_rise_equally():
    result = operating_envelopes(two_roofs(), split="proportional").solve(voltage_model="squared")
    assert result.ok
    assert result.data.export_envelope[:, 0].values == pytest.approx([16.4, 8.2], abs=2e-3)


def test_an_envelope_stays_within_the_members_own_limit():
    result = operating_envelopes(two_roofs(export_limit_kw=[20, 4], import_limit_kw=7), split="free").solve(
        voltage_model="squared"
    )
    assert result.ok
    assert result.data.export_envelope.values.tolist() == [pytest.approx([20, 4]), pytest.approx([6.4, 4])]
    assert (result.data.import_envelope == 7).all()
