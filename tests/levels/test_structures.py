"""What blocks declare of the matrix reaches the solve chain in a bilevel model too."""

import numpy as np
import pytest

import ecopt
from ecopt import blocks
from ecopt.program.structures import Segments
from ecopt.solve.levels import best_response
from support.small import small

STEPS = 12


class Watching:
    """Keeps the programs that reach the chain, and solves none."""

    name = "watching"

    def __init__(self):
        self.programs = []

    def declines(self, program, job):
        self.programs.append(program)
        return "it only watches"

    def solve(self, program, job, inner): ...


def priced_wear():
    rng = np.random.default_rng(0)
    case = small(
        tariff={"buy": rng.uniform(0.1, 0.5, STEPS), "sell": 0},
        members={"home": {"load_kw": rng.uniform(0, 3, STEPS)}},
        batteries={"store": {"capacity_kwh": 6, "efficiency": 0.9, "replacement_cost": 100, "segments": 4}},
    )
    m = ecopt.Model(case)
    price = m.add_variables(-1, 1, m.coords(case.batteries, "battery"), name="price")
    blocks.prosumers(m, case.members)
    with m.level("owner"):
        blocks.cycle_degradation(m, battery := blocks.storage(m, case.batteries))
        blocks.internal_trade(m, battery, price)
    blocks.retail(m, case.tariff)
    return m


def test_wear_segments_reach_the_high_point_and_the_best_response(monkeypatch):
    monkeypatch.setattr(best_response, "_LARGE", 0)
    watching = Watching()
    result = priced_wear().solve(methods=[watching])
    assert result.ok
    assert result.objective == pytest.approx(priced_wear().solve(without="deep segments").objective)
    declared = [program for program in watching.programs if program.find(Segments)]
    found = {bool(program.columns["imports"].positions.size): program for program in declared}
    assert set(found) == {True, False}  # with the leader's meter, and the follower alone
    for program in found.values():
        (segments,) = program.find(Segments)
        assert (segments.levels == program.columns["segment_energy"].grid()[0]).all()
        assert (segments.sum_rows == program.rows["segment_sum"].grid()[0]).all()
