"""A program as an LP or MPS file."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import highspy
import numpy as np

from ecopt.arrays import Ints
from ecopt.errors import InputError
from ecopt.files.writing import atomic
from ecopt.program.cones import Cones
from ecopt.program.program import Family, Program
from ecopt.solve.backends.highs import highs_model, pass_hessian, write_model
from ecopt.solve.backends.other_solvers import with_constant_as_column
from ecopt.solve.pairs import with_binaries


def write_program(program: Program, sos1: Ints, path: str | Path) -> None:
    """The whole problem, with a binary for each exclusive pair that could overlap, and these SOS1 pairs."""
    path = Path(path)
    if path.suffix not in (".lp", ".mps"):
        raise InputError(f"{path}: a model is written as .lp or .mps")
    program = with_binaries(program, program.upper[program.exclusive].min(axis=0) > 0)
    program, squares = _with_cone_rows(program, path)
    if program.offset:
        program = with_constant_as_column(program)
    highs: Any = highs_model(program)
    lp = highs.getLp()
    lp.col_names_ = _names(program.columns, lp.num_col_, "x")
    lp.row_names_ = _names(program.rows, lp.num_row_, "r")
    if program.sense < 0:
        lp.sense_, lp.col_cost_ = highspy.ObjSense.kMaximize, -program.cost
    highs.passModel(lp)
    if program.hessian is not None:
        pass_hessian(highs, program.sense * program.hessian)
    with atomic(path, path.suffix) as draft:  # HiGHS takes the format from the suffix
        if not write_model(highs, draft):
            raise OSError("the file was cut short, as on a full disk")
        if sos1.size:
            _add_sets(draft, np.array(lp.col_names_, dtype=object)[sos1])
        if squares:
            _add_squares(draft, squares, lp.col_names_, lp.row_names_)


def _with_cone_rows(program: Program, path: Path) -> tuple[Program, dict[int, list[tuple[int, int]]]]:
    """With the linear part of Σ z² - t² ≤ 0 or Σ z² - t ≤ 0 for each cone, and by row its signed squares."""
    squares = {}
    for cones in program.find(Cones):
        if cones.kind == "log":
            raise InputError(f"{path}: the format has no logarithm, and the model has '{cones.name}'")
        weights = np.zeros(cones.columns.shape)
        weights[:, 0] = -1 * (cones.kind == "squares")
        for row, (head, *arguments) in enumerate(cones.columns.tolist(), len(program.row_lower)):
            squares[row] = [(1, each) for each in arguments if each >= 0]
            if cones.kind == "norm":
                squares[row].append((-1, head))
        program = program.with_rows(f"{cones.name} cone", cones.rows(weights, -np.inf, 0, len(program.cost)))
    return program, squares


def _add_squares(path: Path, squares: dict[int, list[tuple[int, int]]], columns: Any, rows: Any) -> None:
    """HiGHS writes no quadratic constraint, so the squares go into its file as CPLEX's formats have them."""
    text, named = path.read_text(encoding="ascii"), {rows[row]: each for row, each in squares.items()}

    def with_squares(row: re.Match[str]) -> str:
        terms = "\n ".join(f"{sign:+} {columns[each]}^2" for sign, each in named.get(row[1], ()))
        return f"{row[0]}+ [ {terms} ] " if terms else row[0]

    if path.suffix == ".lp":
        text = re.sub(r"^ (\w+): [^:<]*(?=<= [+-]?0$)", with_squares, text, flags=re.MULTILINE)
    else:
        text = text.removesuffix("ENDATA\n")
        for row, own in named.items():
            text += f"QCMATRIX {row}\n" + "".join(
                f"    {columns[n]}  {columns[n]}  {sign}\n" for sign, n in own
            )
        text += "ENDATA\n"
    path.write_text(text, encoding="ascii")


def _add_sets(path: Path, names: np.ndarray) -> None:
    """HiGHS knows no SOS1 sets, so their section goes into its file where CPLEX's formats have it."""
    text, pairs = path.read_text(encoding="ascii"), list(enumerate(names.T))
    if path.suffix == ".lp":
        section = "sos\n" + "".join(f" set{number}: S1:: {a}:1 {b}:2\n" for number, (a, b) in pairs)
    else:
        section = "SOS\n" + "".join(f" S1 set{number}\n    {a}  1\n    {b}  2\n" for number, (a, b) in pairs)
    text = re.sub(r"^(?=end$|QUADOBJ$|ENDATA$)", section, text, count=1, flags=re.MULTILINE)
    path.write_text(text, encoding="ascii")


def _names(families: Mapping[str, Family], count: int, prefix: str) -> list[str]:
    """Names such as x3_charge_0_17, by position and not by label, as the formats allow few characters."""
    names = np.strings.add(prefix, np.arange(count).astype(str)).astype(object)
    for number, (name, family) in enumerate(families.items()):
        own = np.full(len(family.cells), f"{prefix}{number}_{re.sub('[^0-9A-Za-z]+', '_', name)}")
        for places in np.unravel_index(family.cells, family.shape) if family.shape else ():
            own = np.strings.add(np.strings.add(own, "_"), places.astype(str))
        names[family.positions] = own
    return list(names)
