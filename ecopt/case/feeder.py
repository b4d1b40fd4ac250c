"""A radial feeder: its lines as a tree, and its limits."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field, model_validator
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import SuperLU, splu

from ecopt.arrays import Floats, Mask, Phasors
from ecopt.case.schema import Count, Name, NonNegative, Number, Positive, Table, labels, parse, records
from ecopt.case.series import Frame
from ecopt.errors import InputError, listed, suggest

PHASES = ("a", "b", "c")

# What a feeder that was stored without these keys holds.
_LINE_DEFAULTS = {"r0_ohm": np.nan, "x0_ohm": np.nan, "ratio": 1.0, "vector_group": np.array("", object)}
_BUS_DEFAULTS = {"shunt_kw": 0.0, "shunt_kvar": 0.0}
_CLOCKS = {"Dyn": 11} | {f"Dyn{clock}": clock for clock in range(1, 12, 2)}
_IMPEDANCES = ("r_ohm", "x_ohm", "r0_ohm", "x0_ohm")


class Line(Table):
    start: Name = Field(alias="from")
    end: Name = Field(alias="to")
    r_ohm: NonNegative
    x_ohm: Number
    r0_ohm: NonNegative = np.nan
    x0_ohm: Number = np.nan
    limit_kva: Positive = np.inf
    ratio: Annotated[Number, Field(gt=0.5, lt=2)] = 1.0
    vector_group: Annotated[str, Field(pattern=r"^([DYZ]N?[dyz]n?\d{0,2})?$")] = ""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if np.isnan(self.r0_ohm) != np.isnan(self.x0_ohm):
            raise InputError("give both r0_ohm and x0_ohm, or neither")
        return self


class Shunt(Table):
    bus: Name
    kw: NonNegative = 0.0
    kvar: Number = 0.0


class FeederTable(Table):
    voltage_v: Positive
    slack: Name
    lines: Any
    phases: Count = 1
    shunts: Any = ()
    slack_voltage_pu: Annotated[Number, Field(gt=0.5, lt=1.5)] = 1.0
    v_min_pu: Annotated[Number, Field(ge=0, lt=2)] = 0.0
    v_max_pu: Annotated[Number, Field(gt=0, le=2)] = np.inf
    limited_buses: list[Name] | None = None
    polygon_sides: Annotated[Count, Field(ge=4, le=256, multiple_of=4)] = 12


@dataclass(frozen=True, eq=False)
class Feeder:
    """The slack is the first bus. A line is named after the bus that it feeds, and follows its parent."""

    voltage_v: float
    slack_voltage_pu: float
    polygon_sides: int
    buses: xr.Dataset  # v_min_pu, v_max_pu, whether they are `limited` to these, shunt_kw, shunt_kvar
    lines: xr.Dataset  # parent, and the other keys of a line
    phases: int = 1

    def __post_init__(self) -> None:
        for name, dim, defaults in (("buses", "bus", _BUS_DEFAULTS), ("lines", "line", _LINE_DEFAULTS)):
            data = getattr(self, name)
            if lacking := [key for key in defaults if key not in data]:
                filled = data.assign({key: (dim, np.full(data.sizes[dim], defaults[key])) for key in lacking})
                object.__setattr__(self, name, filled)

    @classmethod
    def from_dataset(cls, data: xr.Dataset) -> "Feeder":
        """From what `to_dataset` gave, as a result records it."""
        buses, lines = (data[[k for k in data if data[k].dims == (dim,)]] for dim in ("bus", "line"))
        numbers = (float(data.attrs[key]) for key in ("voltage_v", "slack_voltage_pu"))
        sides, phases = int(data.attrs.get("polygon_sides", 12)), int(data.attrs.get("phases", 1))
        return cls(next(numbers), next(numbers), sides, buses, lines, phases)

    def to_dataset(self) -> xr.Dataset:
        keys = ("voltage_v", "slack_voltage_pu", "polygon_sides", "phases")
        return xr.merge([self.buses, self.lines]).assign_attrs({key: getattr(self, key) for key in keys})

    @property
    def bus_index(self) -> pd.Index:
        return self.buses.indexes["bus"]

    @property
    def line_index(self) -> pd.Index:
        return self.lines.indexes["line"]

    @property
    def phase_coords(self) -> tuple[pd.Index, ...]:
        """What stands between the place and the time in an array: the phases, or nothing if balanced."""
        return (labels(PHASES, "phase"),) if self.phases > 1 else ()

    @cached_property
    def transformers(self) -> Mask:
        """Which lines are."""
        return np.asarray(self.lines.vector_group.values != "")

    @cached_property
    def clocks(self) -> NDArray[np.intp]:
        """By line: the lag across a Dyn transformer in steps of 30°, where the phases are modelled, or 0."""
        groups = self.lines.vector_group.values
        return np.array([_CLOCKS.get(each, 0) * (self.phases > 1) for each in groups], dtype=np.intp)

    @cached_property
    def parents(self) -> NDArray[np.intp]:
        """The position of the bus that feeds each line."""
        return self.bus_index.get_indexer(self.lines.parent.values)

    @cached_property
    def incidence(self) -> sp.csr_array:
        """line × bus: 1 at the bus that a line feeds and -1 at its parent."""
        count = len(self.line_index)
        shape = (count, count + 1)
        leaves = sp.csr_array((np.ones(count), (np.arange(count), self.parents)), shape=shape)
        return sp.eye_array(*shape, k=1, format="csr") - leaves

    @cached_property
    def turns(self) -> Floats:
        """Each bus's voltage with no load, as a multiple of the slack's."""
        return np.exp(self.along_path(np.log(self.lines.ratio.values)))

    @cached_property
    def impedances(self) -> tuple[Phasors, Phasors]:
        """Positive and zero sequence by line, referred through the ratios to the slack's side."""
        r, x, r0, x0 = (self.lines[key].values / self.turns[1:] ** 2 for key in _IMPEDANCES)
        return r + 1j * x, np.where(np.isnan(r0), r + 1j * x, r0 + 1j * x0)

    @cached_property
    def shunts(self) -> Phasors:
        """kW + j kvar by bus, at 1 pu on the slack's side of the ratios."""
        return (self.buses.shunt_kw.values + 1j * self.buses.shunt_kvar.values) * self.turns**2

    def along_path(self, by_line: Floats) -> Floats:
        """For each bus, the sum over the lines between it and the slack."""
        return np.r_[0, factorised(self.incidence[:, 1:]).solve(by_line.astype(float))]

    def spread(self, buses: Any, phases: Any) -> sp.csr_array:
        """(bus, phase) × device: the share of a device's power in each. With no phase it is spread evenly."""
        phase = pd.Index(PHASES).get_indexer(phases)[:, None]
        even = (phase < 0) | (self.phases == 1)
        shares = np.where(even, 1 / self.phases, phase == np.arange(self.phases))
        device, own = np.nonzero(shares)
        node = self.bus_index.get_indexer(buses)[device] * self.phases + own
        shape = (len(self.bus_index) * self.phases, len(shares))
        return sp.csr_array((shares[device, own], (node, device)), shape=shape)


def factorised(tree: sp.sparray) -> SuperLU:
    """Solves with a triangular matrix of a tree, in time and memory that are linear in its size."""
    matrix = sp.csc_array(tree)
    # Before scipy 1.17, SuperLU takes no other indices.
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    return splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0)


def read_feeder(given: Any, frame: Frame) -> Feeder:
    table = parse(FeederTable, given, "feeder")
    if table.v_min_pu >= table.v_max_pu:
        raise InputError(f"feeder: v_min_pu {table.v_min_pu:g} is not below v_max_pu {table.v_max_pu:g}")
    if table.phases not in (1, 3):
        raise InputError(f"feeder.phases: is 1 for a balanced feeder, or 3, not {table.phases}")
    lines = _tree(_read_lines(table.lines), table.slack, table.phases)
    frame.warnings.extend(getattr(table.lines, "attrs", {}).get("notes", ()))
    unknown = lines.r0_ohm.isnull() & (lines.vector_group == "") & ((lines.r_ohm != 0) | (lines.x_ohm != 0))
    if table.phases > 1 and unknown.any():
        frame.warnings.append(
            f"feeder: the lines to the buses {listed(lines.line.values[unknown.values])} have no r0_ohm and "
            "x0_ohm, and are taken to have no impedance in the neutral, which understates unbalance"
        )
    buses = labels([table.slack, *lines.line.values], "bus")
    for bus in table.limited_buses or []:
        require_bus(bus, buses, "feeder.limited_buses")
    shunts = _read_shunts(table.shunts, buses)
    columns = {
        "v_min_pu": np.full(len(buses), table.v_min_pu),
        "v_max_pu": np.full(len(buses), table.v_max_pu),
        "limited": buses.isin(buses if table.limited_buses is None else table.limited_buses),
        "shunt_kw": shunts.real.copy(),
        "shunt_kvar": shunts.imag.copy(),
    }
    by_bus = xr.Dataset({key: ("bus", each) for key, each in columns.items()}, {"bus": buses})
    return Feeder(table.voltage_v, table.slack_voltage_pu, table.polygon_sides, by_bus, lines, table.phases)


def require_bus(bus: str, buses: pd.Index, place: str) -> None:
    if bus not in buses:
        raise InputError(f"{place}: '{bus}' is not on the feeder; {suggest(bus, buses)}")


def _read_shunts(given: Any, buses: pd.Index) -> Phasors:
    rows = records(given) if isinstance(given, pd.DataFrame) else given
    if not isinstance(rows, list | tuple):
        raise InputError("feeder.shunts: must be a list of { bus, kw, kvar }")
    total = np.zeros(len(buses), dtype=complex)
    for number, row in enumerate(rows, 1):
        shunt = parse(Shunt, row, f"feeder.shunts[{number}]")
        require_bus(shunt.bus, buses, f"feeder.shunts[{number}].bus")
        total[buses.get_loc(shunt.bus)] += complex(shunt.kw, shunt.kvar)
    return total


def _read_lines(given: Any) -> dict[str, Line]:
    """Each line under its place, for messages. A file's reader leaves the places in `attrs`."""
    rows = records(given) if isinstance(given, pd.DataFrame) else given
    if not isinstance(rows, list | tuple) or not rows:
        raise InputError("feeder.lines: must be a list or a table of at least one line")
    places = getattr(given, "attrs", {}).get("places", ())
    if len(places) != len(rows):
        places = [f"[{n}]" for n in range(1, len(rows) + 1)]
    places = [f"feeder.lines{place}" for place in places]
    return {place: parse(Line, row, place) for place, row in zip(places, rows, strict=True)}


def _tree(lines: dict[str, Line], slack: str, phases: int) -> xr.Dataset:
    """Orient the lines away from the slack, whichever way they were written."""
    ends = np.array([[line.start, line.end] for line in lines.values()], dtype=object)
    codes, names = pd.factorize(ends.ravel())
    first, second = codes.reshape(-1, 2).T
    if slack not in set(names):
        raise InputError(f"feeder.slack: no line touches bus '{slack}'; {suggest(slack, names)}")
    graph = sp.csr_array((np.ones(len(first)), (first, second)), shape=(len(names),) * 2)
    order, parent = breadth_first_order(graph, list(names).index(slack), directed=False)
    if len(order) < len(names):
        cut_off = listed(np.delete(names, order))
        raise InputError(f"feeder.lines: the buses {cut_off} have no path to the slack '{slack}'")
    fed = np.select([parent[second] == first, parent[first] == second], [second, first], -1)
    spare = (fed < 0) | pd.Index(fed).duplicated()
    if spare.any():
        place, line = list(lines.items())[spare.argmax()]
        raise InputError(f"{place}: '{line.start}' to '{line.end}' closes a loop; the feeder must be radial")
    # Keep the user's order if it already puts parents first.
    position = np.full(len(names), -1)
    position[fed] = np.arange(len(fed))
    rows = position[fed] if (position[parent[fed]] < position[fed]).all() else position[order[1:]]
    keys = [key for key in Line.model_fields if key not in ("start", "end")]
    columns = {key: np.array([getattr(line, key) for line in lines.values()]) for key in keys}
    backwards = fed == first
    groups = columns["vector_group"] = columns["vector_group"].astype(object)
    if phases > 1 and (other := (groups != "") & (backwards | ~np.isin(groups, list(_CLOCKS)))).any():
        raise InputError(
            f"{list(lines)[other.argmax()]}: with three phases a transformer must be Dyn, with an odd clock "
            f"number and `from` on the side of the slack; this one is {groups[other.argmax()]}"
        )
    # An impedance lies on the `to` side of its line's ratio.
    for key in (*_IMPEDANCES, "ratio"):
        columns[key] = columns[key] / np.where(backwards, columns["ratio"] ** 2, 1)
    by_line = {key: ("line", each[rows]) for key, each in columns.items()}
    parents = ("line", np.asarray(names, dtype=object)[parent[fed[rows]]])
    return xr.Dataset({"parent": parents, **by_line}, {"line": labels(names[fed[rows]], "line")})
