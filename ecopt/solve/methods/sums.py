"""Binaries that act only through their weighted sum, such as the members who join a block, as one column.

That relaxes the program, as not every number is the sum of some of the weights. A solution whose sums can
all be split is a solution of the program, and so its optimum. A sum that cannot is made an integer, and
after that is left as its binaries.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints
from ecopt.program.program import Program
from ecopt.solve.method import Solve
from ecopt.solve.solution import Job, Solution

_FEWEST = 4  # binaries that are worth a sum
_MOST_UNITS = 100_000  # in a sum
_FINEST = 1000  # units in the smallest weight


@dataclass(frozen=True, eq=False)
class Sum:
    """The first column stands for the whole sum, in units of which each column weighs a whole number."""

    columns: Ints
    weights: Ints
    integer: bool = False


class SummedBinaries:
    name = "summed binaries"

    def declines(self, program: Program, job: Job) -> str | None:
        return None if parallel_binaries(program) else "no binaries act only through their sum"

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution | None:
        sums = parallel_binaries(program)
        while sums:
            found = inner(summed(program, sums), job)
            if found.values is None:
                return None if found.status == "unbounded" else found
            values, missed = split(found.values, sums)
            if not missed:
                return replace(found, values=values)
            sums = [each for each in sums if each not in missed]
            sums += [replace(each, integer=True) for each in missed if not each.integer]
        job.note(self.name, "the best sums are not sums of the weights")
        return None


def parallel_binaries(program: Program) -> list[Sum]:
    binary = np.flatnonzero(program.integer & (program.lower == 0) & (program.upper == 1))
    binary = np.setdiff1d(binary, program.exclusive)
    if len(binary) < _FEWEST:
        return []
    entries = sp.vstack([program.matrix, sp.csr_array(program.cost[None])], format="csc")[:, binary]
    size = np.asarray(abs(entries).sum(axis=0))
    directions = (entries @ sp.diags_array(1 / np.where(size > 0, size, 1))).tocsc()
    fingerprint = np.random.default_rng(0).random(entries.shape[0]) @ directions
    _, first, group = np.unique(fingerprint.round(10), return_index=True, return_inverse=True)
    alike = (np.asarray(abs(directions - directions[:, first[group]]).sum(axis=0)) < 1e-13) & (size > 0)
    sums = []
    for number in np.flatnonzero(np.bincount(group, alike) >= _FEWEST):
        own = alike & (group == number)
        scaled = np.arange(1, _FINEST + 1)[:, None] * (size[own] / size[own].min())
        whole = (np.abs(scaled - scaled.round()) < 1e-13 * scaled).all(axis=1)
        if whole.any() and (weights := scaled[whole.argmax()].round()).sum() <= _MOST_UNITS:
            sums.append(Sum(binary[own], weights.astype(int)))
    return sums


def summed(program: Program, sums: list[Sum]) -> Program:
    scale, upper, integer = np.ones(len(program.cost)), program.upper.copy(), program.integer.copy()
    for each in sums:
        scale[each.columns] = upper[each.columns] = integer[each.columns] = 0
        integer[each.columns[0]] = each.integer
        scale[each.columns[0]], upper[each.columns[0]] = 1 / each.weights[0], each.weights.sum()
    matrix = program.matrix @ sp.diags_array(scale, format="csr")
    return replace(program, cost=program.cost * scale, upper=upper, integer=integer, matrix=matrix)


def split(values: Floats, sums: list[Sum]) -> tuple[Floats, list[Sum]]:
    """The binaries again, the first columns chosen first, and the sums that none add up to."""
    values, missed = values.copy(), []
    for each in sums:
        left, weights = round(values[each.columns[0]]), each.weights.tolist()
        reachable = [1]  # as bits, the sums of the weights from each position on
        for weight in reversed(weights):
            reachable.append(reachable[-1] | reachable[-1] << weight)
        if abs(values[each.columns[0]] - left) > 1e-6 or not reachable.pop() >> left & 1:
            missed.append(each)
            continue
        for column, weight in zip(each.columns, weights, strict=True):
            rest = reachable.pop()
            values[column] = taken = weight <= left and bool(rest >> (left - weight) & 1)
            left -= weight * taken
    return values, missed
