import numpy as np
import pytest

import ecopt
from ecopt import blocks
from ecopt.model.assemble import program_of
from ecopt.testing import LawError, check_laws, mutate
from ecopt.testing.mutants import Mutant, mutants_of

DAY = {
    "time": {"start": "2024-01-01 00:00", "step_minutes": 60, "steps": 3},
    "tariff": {"buy": [0.3, 0.1, 0.2], "sell": 0},
    "members": {"a": {"load_kw": 1}},
}
OTHER_BUILDS = ("renaming", "price_scaling", "half_step", "kept_limit", "tighter_limit", "fast_equals_plain")


def boiler(case, need=2):
    """No audit knows of its rows, and the second cannot bind."""
    m = ecopt.Model(case)
    blocks.prosumers(m, case.members)
    heat = m.add_variables(0, 3, [m.time.index], name="heat")
    m.add_variables(0, 0, name="idle")
    m.add_constraints(4 * heat.isel(time=slice(1, None)) >= need, name="need")
    m.add_constraints(heat <= 5, name="loose")
    m.power.add("boiler", heat)
    blocks.retail(m, case.tariff)
    return m


@pytest.mark.parametrize(
    ("kind", "rows"),
    [
        ("drop", [[0, 0, 0], [0, 0, 0]]),
        ("flip", [[0, -4, 0], [0, 0, -4]]),
        ("shift", [[4, 0, 0], [0, 4, 0]]),
        ("invert", [[0, 0.25, 0], [0, 0, 0.25]]),
    ],
)
def test_each_mutant_of_rows_over_a_part_of_the_horizon(kind, rows):
    program = program_of(boiler(ecopt.Case(**DAY)))
    mutant = Mutant(kind, "need", "" if kind == "drop" else "heat")
    assert mutant in set(mutants_of(program))
    changed = mutant(program).matrix.toarray()
    own = program.rows["need"].positions
    assert changed[own][:, program.columns["heat"].positions].tolist() == rows
    np.testing.assert_array_equal(np.delete(changed, own, 0), np.delete(program.matrix.toarray(), own, 0))


def test_mutants_are_caught_equivalent_or_survive():
    found = mutate(boiler, DAY, only=["need", "loose"], kinds="rows", skip=OTHER_BUILDS)
    assert found.caught == {"flip heat in need": "solves", "invert heat in need": "solves"}
    assert found.equivalent == ["drop loose", "flip heat in loose", "shift heat in loose"]
    assert (found.survived, found.ok) == (["drop need", "shift heat in need"], False)
    assert (
        mutate(boiler, DAY, only="need", kinds="rows", skip=OTHER_BUILDS, uses="heat").caught["drop need"]
        == "uses"
    )


def test_cases_that_show_nothing_fail():
    with pytest.raises(LawError, match="'idle' is zero in every case"):
        check_laws(boiler, DAY, skip=OTHER_BUILDS, uses="idle")
    with pytest.raises(LawError, match="a listed case is infeasible"):
        check_laws(lambda case: boiler(case, need=99), DAY, skip=OTHER_BUILDS)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"only": "ned"}, "no block or constraint 'ned'.*need"),
        ({"skip": "half step"}, "is no law.*half_step"),
        ({"uses": "heet"}, "no case has a variable 'heet'.*heat"),
        ({"kinds": "bound"}, "no kind of mutant.*bounds"),
        ({"sample": 0}, "not a positive number"),
    ],
)
def test_bad_arguments(keys, message):
    with pytest.raises(ecopt.InputError, match=message):
        mutate(boiler, DAY, **keys)
