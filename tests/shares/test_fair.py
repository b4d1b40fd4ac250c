import numpy as np
import pytest
from hypothesis import assume, given

import ecopt
from ecopt import Case, InputError, fair_shares
from ecopt.formulations.dispatch import dispatch
from ecopt.studies.shares.coalitions import coalition_case, game_of
from ecopt.studies.shares.game import Game, membership
from ecopt.studies.shares.nucleolus import nucleolus
from ecopt.studies.stating import problem_of
from support.small import small
from support.strategies import few, tables

STREET = small(
    1,
    tariff={"buy": 0.3, "sell": 0.1},
    members={"roof": {"pv_kw": 4}, "east": {"load_kw": 4}, "west": {"load_kw": 4}},
)


def village(members, steps=12, **tariff):
    rng = np.random.default_rng(members)
    own = {
        f"m{n}": {"load_kw": rng.uniform(0, 3, steps), "pv_kw": rng.uniform(-3, 6, steps).clip(0)}
        for n in range(members)
    }
    batteries = {name: {"owner": name, "capacity_kwh": 3, "efficiency": 0.9} for name in list(own)[:2]}
    prices = {"buy": rng.uniform(0.2, 0.4, steps), "sell": 0.05, **tariff}
    return small(tariff=prices, members=own, batteries={**batteries, "common": {"capacity_kwh": 2}})


def test_the_nucleolus_keeps_together_what_shapley_would_split():
    shapley, stable = (fair_shares(dispatch, STREET, rule) for rule in ("shapley", "nucleolus"))
    assert shapley.kpis["least_group_saving"] == pytest.approx(-0.4 / 3)
    assert "would pay 0.1333 less by leaving" in shapley.warnings[0]
    assert stable.bills == pytest.approx({"roof": -1.2, "east": 1.2, "west": 1.2})
    assert (stable.kpis["least_group_saving"], stable.warnings) == (pytest.approx(0, abs=1e-9), ())


@few
@given(tables(most_steps=8))
def test_a_slice_costs_what_the_coalitions_own_model_does(given_tables):
    case = Case(**given_tables)
    count = case.members.sizes["member"]
    assume(count > 1 and dispatch(coalition_case(case, np.ones(count, bool))).solve().ok)
    game, coalition = game_of(problem_of(dispatch, case, "shares"), case, 0), 2**count - 2
    own = dispatch(coalition_case(case, membership([coalition], count)[0])).solve().objective
    assert game.costs([coalition], floors=True) == pytest.approx(own, rel=1e-6, abs=1e-6)
    coalitions = list(range(1, game.everyone))
    assert (game._floor[coalitions] <= game.costs(coalitions) + 1e-6).all()


@pytest.mark.parametrize("tariff", [{}, {"peak_charge_per_kw_month": 0.5}, {"sell": [0.45] + [0.05] * 11}])
def test_row_generation_equals_the_nucleolus_of_all_coalitions(tariff):
    case = village(7, **tariff)
    total = dispatch(case).solve().objective
    lazy, whole = (game_of(problem_of(dispatch, case, "shares"), case, total) for _ in range(2))
    costs = whole.costs(list(range(128)))
    expected = nucleolus(Game(7, total, lambda coalitions, _: [(costs[each], None) for each in coalitions]))
    assert nucleolus(lazy) == pytest.approx(expected, abs=1e-6)
    assert len(lazy.known) < 100


def test_plain_gives_the_same_shares():
    case = village(3)
    with ecopt.settings(plain=True):
        plain = fair_shares(dispatch, case)
    assert fair_shares(dispatch, case).bills == pytest.approx(plain.bills)


def test_a_formulation_that_treats_coalitions_in_its_own_way_is_built_for_each():
    def with_fee(case):
        m = dispatch(case)
        m.cost("fee", case.members.sizes["member"] ** 0.5)
        return m

    plain, fee = (fair_shares(each, STREET).bills for each in (dispatch, with_fee))
    assert [fee[name] - plain[name] for name in fee] == pytest.approx([3**0.5 / 3] * 3)


def test_many_members_are_sampled_and_say_so():
    result = fair_shares(dispatch, village(26, steps=2), samples=2)
    assert result.ok
    assert result.kpis["share_standard_error"] == result.tables["bills"].standard_error.max() > 0
    assert "sampled" in result.warnings[0]
    with pytest.raises(InputError, match="at most 24 members"):
        fair_shares(dispatch, result.case, "nucleolus")


def test_an_unknown_rule():
    with pytest.raises(InputError, match="did you mean 'shapley'"):
        fair_shares(dispatch, STREET, "shaply")


@pytest.mark.parametrize("rule", ["shapley", "nucleolus"])
@pytest.mark.parametrize("own_meter", [False, True])
def test_common_property_is_a_common_device(rule, own_meter):
    flats = {name: {"load_kw": kw, "own_meter": own_meter} for name, kw in (("a", 4), ("b", 8))}
    case = small(
        1,
        tariff={"buy": 0.3, "sell": 0},
        members={"roof": {"pv_kw": 4, "share": 0}, **flats},
        sharing={"key": "equal"},
    )
    assert fair_shares(dispatch, case, rule).bills == pytest.approx({"a": 0.6, "b": 1.8})


def test_a_member_alone_pays_what_a_case_of_its_one_meter_costs():
    tariff = {"buy": 0.3, "sell": 0, "fees": {"meter": {"per_day": 24}}}
    members = {"a": {"load_kw": 1, "own_meter": True, "tariff": "dear"}, "b": {"load_kw": 2}}
    case = small(1, tariff=tariff, tariffs={"dear": {"buy": 0.5}}, members=members)
    table = fair_shares(dispatch, case).tables["bills"]
    assert [*table.alone, *table.bill] == pytest.approx([1.5, 1.6] * 2)


def test_nash_bargaining_divides_the_saving_by_power():
    equal, weighted = (fair_shares(dispatch, STREET, "nash", powers=each) for each in (None, {"roof": 2}))
    assert equal.tables["bills"].saving.tolist() == pytest.approx([0.8 / 3] * 3)
    assert weighted.ok
    assert weighted.tables["bills"].saving.tolist() == pytest.approx([0.4, 0.2, 0.2])
    for powers, cause in (({"rof": 2}, "did you mean 'roof'"), ({"roof": 0}, "not a positive number")):
        with pytest.raises(InputError, match=cause):
            fair_shares(dispatch, STREET, "nash", powers=powers)
