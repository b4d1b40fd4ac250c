from dataclasses import replace

import pytest

from ecopt.audit.registry import audit
from ecopt.formulations.upward_flexibility import upward_flexibility
from support.homes import like_the_papers


@pytest.fixture(scope="module")
def schedule():
    return upward_flexibility(like_the_papers(4)).schedule


def failed(schedule):
    return {name for name, check in audit(schedule).items() if not check.ok}


def with_input(schedule, name, **changes):
    given = schedule.inputs[name]
    changed = given.assign({key: given[key] * factor for key, factor in changes.items()})
    return replace(schedule, inputs=schedule.inputs | {name: changed})


def test_a_true_schedule_passes(schedule):
    assert not failed(schedule)


def test_an_offer_beyond_the_service_fails(schedule):
    data = schedule.data.assign({key: schedule.data[key] * 1.01 for key in ("offer", "offer_share")})
    assert failed(replace(schedule, data=data)) == {"offer"}


def test_a_schedule_that_the_batteries_cannot_run_fails(schedule):
    assert "offer" in failed(with_input(schedule, "storage", capacity_kwh=0.5))


@pytest.mark.parametrize(("key", "factor"), [("offer", 1.01), ("share", 1.01), ("battery_power", 0.9)])
def test_a_heuristic_that_promises_too_much_fails(schedule, key, factor):
    assert failed(with_input(schedule, "heuristic_offer", **{key: factor})) == {"heuristic"}


def test_an_inflated_baseline_fails(schedule):
    given = schedule.inputs["homes"]
    inputs = schedule.inputs | {"homes": given.assign(baseline=given.baseline + 0.1)}
    assert failed(replace(schedule, inputs=inputs)) == {"baseline"}


def test_an_offer_that_needs_every_home_fails_with_a_dropout(schedule):
    inputs = schedule.inputs | {"flat_offer": schedule.inputs["flat_offer"].assign_attrs(dropouts=1)}
    assert failed(replace(schedule, inputs=inputs)) == {"offer", "heuristic"}
