"""What rolling windows and back-tests need to know of the devices, by the columns and rows of a program."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, Self

import numpy as np
import scipy.sparse as sp
import xarray as xr

from ecopt.arrays import Floats, Ints
from ecopt.program.program import Program, Renumber, Structure


@dataclass(frozen=True, eq=False)
class Signal:
    """Power that a controller steers: `terms @ values + constant`, with a row for each device and step.

    The constant of a curtailment is what its generators would draw uncurtailed, so the sum is their output.
    """

    name: str
    kind: Literal["setpoint", "store", "curtailment", "meter"]
    terms: sp.csr_array
    constant: xr.DataArray


@dataclass(frozen=True, eq=False)
class Devices(Structure):
    """The columns that devices decide, and the rows that they keep by themselves."""

    columns: Ints
    rows: Ints
    states: Ints  # columns that carry stored energy from one step to the next
    kwh_per_unit: Floats  # of each state: what is drawn to raise it by one, and negative if that lowers it
    spills: Ints  # columns by which energy leaves the community or goes unused
    signals: Callable[[], Iterator[Signal]]  # a function, as only a back-test needs them

    def renumbered(self, column: Renumber, row: Renumber, values: Floats | None = None) -> Self | None:
        """The same devices in a larger program."""
        if values is not None:  # a part needs none, as the methods that read them hold the whole program
            return None
        moved = {key: column(getattr(self, key)) for key in ("columns", "states", "spills")}
        return replace(self, rows=row(self.rows), signals=partial(_renumbered, self.signals, column), **moved)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Forecast(Structure):
    """The programs that a planner sees. The program that holds this is what really happens."""

    is_demand = True

    programs: tuple[Program, ...]  # by how many periods ahead each is known
    period: int  # in steps
    follow: str  # "setpoints" or "meter"
    with_foresight: bool  # whether the optimum of the true program is wanted for comparison


def _renumbered(signals: Callable[[], Iterator[Signal]], column: Renumber) -> Iterator[Signal]:
    for signal in signals():
        terms, places = signal.terms, column(signal.terms.indices.astype(np.int64))
        shape = (terms.shape[0], places.max(initial=-1) + 1)
        yield replace(signal, terms=sp.csr_array((terms.data, places, terms.indptr), shape))
