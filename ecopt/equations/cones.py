"""Norms, logarithms and quadratic rows, which print as they were written and without their own variables."""

import ast
from collections.abc import Iterable

import numpy as np

from ecopt.arrays import Floats
from ecopt.equations.algebra import applied, plus, summed
from ecopt.equations.formula import ELEMENTWISE
from ecopt.program.cones import Cones
from ecopt.program.program import Program


def cones_of(program: Program) -> dict[Cones, list[str]]:
    """Each family of cones, with the names that its arguments have as variables and as rows."""
    auxiliary = {name: each.positions for name, each in program.columns.items() if each.traits.auxiliary}
    return {
        cones: [name for name, columns in auxiliary.items() if np.isin(columns, cones.columns[:, 1:]).any()]
        for cones in program.find(Cones)
    }


def on_cones(point: Floats, program: Program) -> Floats:
    """The point with each argument equal to its expression, and each head to its function."""
    point = point.copy()
    for cones, arguments in cones_of(program).items():
        for name in arguments:
            rows = program.rows[name].positions
            bound = np.where(np.isinf(program.row_upper), program.row_lower, program.row_upper)[rows]
            point[program.columns[name].positions] -= program.matrix[rows] @ point - bound
        function = ELEMENTWISE["log"] if cones.kind == "log" else cones.function
        point[cones.heads] = function(cones.entries(point)[:, 1:]).ravel()
    return point


def function_of(kind: str, arguments: Iterable[tuple[ast.expr, Iterable[object]]]) -> ast.expr:
    """The formula of a cone's function. Each argument comes with the dimensions that it is summed over."""
    parts = [(tree, list(dims)) for tree, dims in arguments]
    if kind == "log":
        return applied("log", *(tree for tree, _ in parts))
    if kind == "norm" and len(parts) == 1 and not parts[0][1]:
        return applied("abs", parts[0][0])
    squares = plus(*(summed(ast.BinOp(tree, ast.Pow(), ast.Constant(2)), dims) for tree, dims in parts))
    return applied("sqrt", squares) if kind == "norm" else squares
