"""The single-level reformulation for other solvers, and a table of where each big-M comes from."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints
from ecopt.duality.growth import add_columns, add_rows, numbered
from ecopt.duality.pairs import Pairs, with_big_m
from ecopt.duality.reduction import reduce_levels
from ecopt.model.followers import Followers
from ecopt.program.cones import Cones
from ecopt.program.program import Program
from ecopt.solve.levels.big_m import SOURCES, problem_of
from ecopt.solve.solution import Job

_COLUMNS = ["pairs", "slack_m", "slack_source", "dual_m", "dual_source", "without_m"]


def single_level(program: Program, job: Job) -> tuple[Program, Ints]:
    """A binary for each complementarity pair that has a proven M, and an SOS1 set for each other.

    Returns the program, and the pairs of columns of which at most one is not zero.
    """
    reduction = reduce_levels(stated := program)  # which refuses a goal that is not convex
    if not stated.find(Followers):
        return stated, np.zeros((2, 0), dtype=np.int64)
    problem = problem_of(reduction, job, binaries=True)
    bounded = problem.switched & np.isfinite(problem.most).all(axis=0)
    program = with_big_m(problem.program, problem.pairs.take(bounded), problem.most[:, bounded].clip(0))
    slack = problem.pairs.take(problem.switched & ~bounded).expression(program)
    count, unit = slack.constant.size, "that of the slack"
    terms = sp.hstack([slack.matrix(len(program.cost)), -sp.eye_array(count)])
    families = numbered("slack", count, "slack", unit, "one side of a pair that has no M")
    program, columns = add_columns(program, np.zeros(count), np.inf, families)
    families = numbered("slack_definition", count, "slack", unit, "what a slack stands for")
    program = add_rows(program, terms, -slack.constant.ravel(), -slack.constant.ravel(), families)
    return replace(program, structures=tuple(stated.find(Cones))), columns.reshape(2, -1)


def big_m_table(program: Program, job: Job) -> pd.DataFrame:
    """A row for each family of pairs, with its largest M on each side."""
    reduction = reduce_levels(program)
    problem = problem_of(reduction, job, binaries=True)
    frames = [_frame(reduction.program, problem.pairs, problem.most, problem.sources)[problem.switched]]
    for each in reduction.levels:
        if each.guess is not None:
            most, sources = np.full(2, float(each.guess)), np.full(2, SOURCES.index("your guess"))
            frames.append(_frame(reduction.program, each.kkt.pairs, most, sources))
    rows = {name: _summary(pairs) for name, pairs in pd.concat(frames).groupby("family", sort=False)}
    return pd.DataFrame.from_dict(rows, "index", columns=_COLUMNS).rename_axis("family")


def _frame(program: Program, pairs: Pairs, most: Floats, sources: Ints) -> pd.DataFrame:
    """A row for each pair, with the family of its slack."""
    family, primal = np.empty(len(pairs), dtype=object), pairs.place[0]
    for name, each in program.rows.items():
        family[np.isin(~primal, each.positions)] = name
    for name, each in program.columns.items():
        held = np.isin(primal, each.positions)
        family[held] = np.where(pairs.sign[0, held] > 0, f"{name}, lower bound", f"{name}, upper bound")
    sides = {"slack": most[0], "dual": most[1], "slack_source": sources[0], "dual_source": sources[1]}
    return pd.DataFrame({"family": family, **sides})


def _summary(pairs: pd.DataFrame) -> list[object]:
    row: list[object] = [len(pairs)]
    for side in ("slack", "dual"):
        known = pairs[np.isfinite(pairs[side])]
        names = [SOURCES[each] for each in np.unique(known[f"{side}_source"])]
        row += [max(known[side].max(), 0) + 0.0 if len(known) else np.inf, ", ".join(names) or "none"]
    return [*row, int(np.isinf(pairs[["slack", "dual"]]).any(axis=1).sum())]
