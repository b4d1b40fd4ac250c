"""From a reduction to the problem that is solved: an M for each slack where one can be proven, and cuts."""

from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats, Ints
from ecopt.duality.dual_bounds import bound_multipliers
from ecopt.duality.kkt import KKT, with_duality_cut
from ecopt.duality.pairs import Pairs, with_big_m
from ecopt.duality.ranges import propagated, span
from ecopt.duality.reduction import Derived, Reduction, multipliers_of
from ecopt.duality.thresholds import with_settled_slacks
from ecopt.duality.twins import twin_multipliers, with_equal
from ecopt.model.affine import Affine
from ecopt.program.program import Program
from ecopt.solve.levels.complementarity import Complementarity, scaled
from ecopt.solve.levels.relaxation import Relaxation
from ecopt.solve.solution import Job

SOURCES = ("propagation", "dual vertices", "bound_dual", "stationarity", "auxiliary LP", "your guess")
FEW_PAIRS = 24  # so few are branched on as they are, which needs no bound at all
_MOST_AUXILIARY_LPS = 500
_UNBOUNDED_SHARE = 0.1  # with more pairs to branch on, a MILP at each node is slower than an LP


def problem_of(reduction: Reduction, job: Job, binaries: bool = False) -> Complementarity:
    """The reduction with its pairs, proven Ms and cuts. With `binaries`, also a few pairs get an M."""
    program = reduction.program
    exact = [each for each in reduction.levels if each.paired and each.guess is None]
    pairs = sum((each.kkt.pairs for each in exact), Pairs.none()) + Pairs.of_columns(program.exclusive)
    binaries = binaries or any(each.level.form.complementary for each in exact)
    problem = Complementarity(program, pairs)
    if binaries or len(pairs) > FEW_PAIRS:
        box, sources = propagated(program), np.zeros(pairs.place.shape, dtype=np.int64)
        for each in exact:
            sources[1] += _bound_duals(each, box)[pairs.place[1]]
        fast = [each for each in exact if not (each.level.form.is_chosen or job.settings.plain)]
        levels, cut = [each.kkt for each in exact], [each.kkt for each in fast]
        problem = with_bounds(replace(problem, sources=sources), levels, cut, box, job, binaries)
        for each in fast:
            if not (each.level.duals.size or each.level.bounded_rows.size):
                twins = twin_multipliers(each.kkt)
                joined = with_equal(problem.program, twins, f"{each.level.name}_twins")
                problem = replace(problem, program=joined, twins=np.hstack([problem.twins, twins]))
    for each in reduction.levels:
        if each.guess is not None:
            own, name = each.kkt.pairs, f"{each.level.name}_complementarity"
            guessed = with_big_m(problem.program, own, np.full((2, len(own)), float(each.guess)), name)
            problem = replace(problem, program=guessed, leaky=True)
    return problem


def _bound_duals(derived: Derived, box: Floats) -> Ints:
    """Tighten `box` in a level's multipliers. Returns the place in `SOURCES` of each column's bounds."""
    kkt, level, before = derived.kkt, derived.level, box.copy()
    stated = np.tile([[-np.inf], [np.inf]], box.shape[1] + 1)  # rows with no multiplier use the spare
    stated[:, multipliers_of(kkt, level.bounded_rows)] = level.dual_bounds
    stated = stated[:, kkt.of_rows]
    bound_multipliers(kkt, box, stated, any_will_do=not level.duals.size)
    source, claimed = np.full(box.shape[1], SOURCES.index("stationarity")), np.isfinite(stated).any(axis=0)
    source[kkt.of_rows] = np.where(claimed, SOURCES.index("bound_dual"), SOURCES.index("dual vertices"))
    return np.where((box == before).all(axis=0), SOURCES.index("propagation"), source)


def with_bounds(
    problem: Complementarity, levels: list[KKT], cut: list[KKT], box: Floats, job: Job, binaries: bool
) -> Complementarity:
    """The problem with an M for each slack, from `box`. The levels in `cut` also get the fast paths."""
    program, pairs = problem.program, problem.pairs
    for each in cut:
        program = with_settled_slacks(program, each, box)
    lower, upper = program.lower.copy(), program.upper.copy()
    for each in levels:
        lower[each.multipliers], upper[each.multipliers] = box[:, each.multipliers]
    program = replace(program, lower=lower, upper=upper)
    slack = pairs.expression(program)
    most = span(slack.matrix(len(lower)), box)[1].reshape(2, len(pairs)) + slack.constant
    allowed = len(pairs) if binaries else _UNBOUNDED_SHARE * problem.of_followers.sum()
    sources = np.where(np.isinf(most), SOURCES.index("auxiliary LP"), problem.sources)
    _fill_by_auxiliary_lps(most, replace(program.relaxed(), hessian=None), slack, job, allowed)
    for each in cut:
        program = with_duality_cut(program, each, box)
    problem = replace(problem, program=program, sources=sources)
    if np.isinf(most).any(axis=0).sum() > allowed:
        return problem
    return replace(problem, most=most, switched=problem.of_followers)


def _fill_by_auxiliary_lps(most: Floats, program: Program, slack: Affine, job: Job, allowed: float) -> None:
    """Maximise each slack that has no bound yet over all rows. Stops once too many stay unbounded."""
    side, pair = np.nonzero(np.isinf(most))
    if not 0 < len(pair) <= _MOST_AUXILIARY_LPS:
        return
    inner, unit = scaled(Complementarity(program))
    lp, terms = Relaxation(inner.program, job), slack.matrix(len(unit))
    lost: set[int] = set()
    for s, p in zip(side[::-1], pair[::-1], strict=True):  # multipliers first, as they fail more often
        if p in lost or len(lost) > allowed:
            continue
        weights = terms[[s * most.shape[1] + p]].toarray()[0] * unit
        if (found := lp.least(-weights / np.abs(weights).max())).values is None:
            lost.add(p)
        else:
            reached = weights * found.values
            most[s, p] = reached.sum() + slack.constant[s, p] + 1e-6 * np.abs(reached).sum()
