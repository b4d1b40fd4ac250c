"""From a reduction to the problem that is solved: an M for each slack where one can be proven, and cuts."""

from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats
from ecopt.duality.dual_bounds import bound_multipliers
from ecopt.duality.kkt import KKT, with_duality_cut
from ecopt.duality.pairs import Pairs, with_big_m
from ecopt.duality.ranges import propagated, span
from ecopt.duality.reduction import Derived, Reduction, multipliers_of
from ecopt.duality.thresholds import settled
from ecopt.duality.twins import twin_multipliers, with_equal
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
    program, paired = reduction.program, [each for each in reduction.levels if each.paired]
    exact = [each for each in paired if each.level.form.big_m is None]
    pairs = sum((each.kkt.pairs for each in exact), Pairs.none())
    binaries = binaries or any(each.level.form.complementary for each in exact)
    problem = Complementarity(program, pairs + Pairs.of_columns(program.exclusive), reduction.products)
    if binaries or len(problem.pairs) > FEW_PAIRS:
        box, source = propagated(program), np.zeros(len(program.cost), dtype=np.int64)
        for each in exact:
            before, stated = box.copy(), _stated(program, each)
            bound_multipliers(program, each.kkt, box, stated, not each.level.duals.size)
            source[each.kkt.multipliers] = SOURCES.index("stationarity")
            claimed = np.isfinite(stated).any(axis=0)
            source[each.kkt.of_rows] = np.where(claimed, *map(SOURCES.index, ("bound_dual", "dual vertices")))
            source[each.kkt.multipliers[(box == before)[:, each.kkt.multipliers].all(axis=0)]] = 0
        duals = source[problem.pairs.place[1]]
        problem = replace(problem, sources=np.array([np.zeros_like(duals), duals]))
        cut = [each.kkt for each in exact if not (each.level.form.is_chosen or job.settings.plain)]
        problem = with_bounds(problem, [each.kkt for each in exact], cut, box, job, binaries)
        for each in exact:
            if each.kkt in cut and not (each.level.duals.size or each.level.bounded_rows.size):
                twins = twin_multipliers(program, each.kkt)
                joined = with_equal(problem.program, twins, f"{each.level.name}_twins")
                problem = replace(problem, program=joined, twins=np.hstack([problem.twins, twins]))
    for each in paired:
        if (guess := each.level.form.big_m) is not None:
            own, name = each.kkt.pairs, f"{each.level.name}_complementarity"
            guessed = with_big_m(problem.program, own, np.full((2, len(own)), float(guess)), name)
            problem = replace(problem, program=guessed, leaky=True)
    return problem


def with_bounds(
    problem: Complementarity, levels: list[KKT], cut: list[KKT], box: Floats, job: Job, binaries: bool
) -> Complementarity:
    """The problem with an M for each slack. The followers' pairs come first, and the exclusive ones last."""
    program, pairs = problem.program, problem.pairs
    for each in cut:
        program = settled(program, each, box)
    lower, upper = program.lower.copy(), program.upper.copy()
    for each in levels:
        lower[each.multipliers], upper[each.multipliers] = box[:, each.multipliers]
    program = replace(program, lower=lower, upper=upper)
    slack = pairs.expression(program)
    most = span(slack.matrix(len(lower)), box)[1].reshape(2, len(pairs)) + slack.constant
    followers = np.arange(len(pairs)) < len(pairs) - program.exclusive.shape[1]
    allowed = len(pairs) if binaries else _UNBOUNDED_SHARE * followers.sum()
    sources = np.where(np.isinf(most), SOURCES.index("auxiliary LP"), problem.sources)
    problem = replace(problem, sources=sources)
    most = _by_auxiliary_lps(replace(problem, program=program, most=most), job, allowed)
    for each in cut:
        program = with_duality_cut(program, each, box)
    if np.isinf(most).any(axis=0).sum() > allowed:
        return replace(problem, program=program, descend=bool(cut))
    return replace(problem, program=program, most=most, switched=followers, descend=bool(cut))


def _by_auxiliary_lps(problem: Complementarity, job: Job, allowed: float) -> Floats:
    """The most of each slack that has no bound yet, over all rows. Stops once too many stay unbounded."""
    most = problem.most.copy()
    side, pair = np.nonzero(np.isinf(most))
    if not 0 < len(pair) <= _MOST_AUXILIARY_LPS:
        return most
    program = problem.program.relaxed()
    inner, unit = scaled(Complementarity(program))
    lp, slack = Relaxation(inner.program, job), problem.pairs.expression(program)
    terms = slack.matrix(len(unit))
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
    return most


def _stated(program: Program, derived: Derived) -> Floats:
    """The modeller's bounds on the multipliers of the follower's rows."""
    bounds = np.tile([[-np.inf], [np.inf]], len(program.cost) + 1)  # rows with no multiplier use the spare
    bounds[:, multipliers_of(derived.kkt, derived.level.bounded_rows)] = derived.level.dual_bounds
    return bounds[:, derived.kkt.of_rows]
