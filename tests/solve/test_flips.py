import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import ecopt
from ecopt.formulations.dispatch import dispatch
from ecopt.solve.lp import reduced
from ecopt.solve.solution import AT_LOWER, AT_UPPER, BASIC
from support.large_cases import street


def wrong_sides(program, basis):
    """How many nonbasic columns and rows would pay to leave their bound, from the whole basis matrix."""
    status = np.concatenate(basis)
    matrix = sp.hstack([program.matrix, -sp.eye_array(len(basis[1]))], format="csc")
    cost = np.r_[program.cost, np.zeros(len(basis[1]))]
    slope = cost - spsolve(matrix[:, status == BASIC].T, cost[status == BASIC]) @ matrix
    free = np.r_[program.lower < program.upper, program.row_lower < program.row_upper]
    return (free & (((status == AT_LOWER) & (slope < -1e-6)) | ((status == AT_UPPER) & (slope > 1e-6)))).sum()


def test_a_grown_basis_starts_dual_feasible_and_ends_at_the_plain_optimum(monkeypatch):
    counts, flipped = [], reduced.flipped

    def counted(program, start, *more):
        turned = flipped(program, start, *more)
        counts.append([wrong_sides(program, each) for each in (start, turned)])
        return turned

    monkeypatch.setattr(reduced, "flipped", counted)
    case = street(members=5, buses=4, hours=120, step_minutes=15)
    fast = dispatch(case).solve()
    before, after = np.sum(counts, axis=0)
    assert before > after == 0
    with ecopt.settings(plain=True):
        assert fast.objective == pytest.approx(dispatch(case).solve().objective, rel=1e-8)
