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
from ecopt.case.schema import (
    Count,
    Flag,
    Name,
    NonNegative,
    Number,
    Positive,
    Table,
    labels,
    parse,
    parse_rows,
    records,
)
from ecopt.case.series import Frame
from ecopt.case.sizes import Size, fold_range, range_columns
from ecopt.errors import InputError, listed, suggest

PHASES = ("a", "b", "c")
SOURCE = "source"  # the ideal bus behind a weak external grid

# What a feeder that was stored without these keys holds.
_LINE_DEFAULTS = {"r0_ohm": np.nan, "x0_ohm": np.nan, "ratio": 1.0, "vector_group": np.array("", object)}
_BUS_DEFAULTS = {"shunt_kw": 0.0, "shunt_kvar": 0.0}
_CLOCKS = {"Dyn": 11} | {f"Dyn{clock}": clock for clock in range(1, 12, 2)}
_SCALARS = ("voltage_v", "slack_voltage_pu", "polygon_sides", "phases", "behind_meter")
_IMPEDANCES = ("r_ohm", "x_ohm", "r0_ohm", "x0_ohm")


class Line(Table):
    start: Name = Field(alias="from")
    end: Name = Field(alias="to")
    r_ohm: NonNegative
    x_ohm: Number
    r0_ohm: NonNegative = np.nan
    x0_ohm: Number = np.nan
    limit_kva: Size = np.inf
    ratio: Annotated[Number, Field(gt=0.5, lt=2)] = 1.0
    vector_group: Annotated[str, Field(pattern=r"^([DYZ]N?[dyz]n?\d{0,2})?$")] = ""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if np.isnan(self.r0_ohm) != np.isnan(self.x0_ohm):
            raise InputError("give both r0_ohm and x0_ohm, or neither")
        if not self.limit_kva:
            raise InputError("limit_kva is 0; leave it out for a line with no rating")
        return self


class Shunt(Table):
    bus: Name
    kw: NonNegative = 0.0
    kvar: Number = 0.0


class Band(Table):
    bus: Name
    v_min_pu: Annotated[Number, Field(ge=0, lt=2)] = np.nan
    v_max_pu: Annotated[Number, Field(gt=0, le=2)] = np.nan


class Source(Table):
    """The external grid's negative- and zero-sequence impedance. It holds the positive sequence stiff."""

    r2_ohm: NonNegative
    x2_ohm: Number
    r0_ohm: NonNegative
    x0_ohm: Number


class FeederTable(Table):
    voltage_v: Positive
    slack: Name
    lines: Any
    phases: Count = 1
    shunts: Any = ()
    bands: Any = ()
    limit_kva: dict[Name, Size] = Field(default_factory=dict)  # by the bus that a line feeds
    source: Source | None = None
    behind_meter: Flag = False
    slack_voltage_pu: Annotated[Number, Field(gt=0.5, lt=1.5)] = 1.0
    v_min_pu: Annotated[Number, Field(ge=0, lt=2)] = 0.0
    v_max_pu: Annotated[Number, Field(gt=0, le=2)] = np.inf
    limited_buses: list[Name] | None = None
    polygon_sides: Annotated[Count, Field(ge=4, le=256, multiple_of=4)] = 12


@dataclass(frozen=True, eq=False)
class Feeder:
    """A radial network, slack first. A line is named after the bus that it feeds, and follows its parent."""

    voltage_v: float
    slack_voltage_pu: float
    polygon_sides: int
    buses: xr.Dataset  # v_min_pu, v_max_pu, whether they are `limited` to these, shunt_kw, shunt_kvar
    lines: xr.Dataset  # parent, and the other keys of a line
    phases: int = 1
    behind_meter: bool = False  # whether the community's meter, at the slack, reads the losses

    def __post_init__(self) -> None:
        for name, dim, defaults in (("buses", "bus", _BUS_DEFAULTS), ("lines", "line", _LINE_DEFAULTS)):
            data = getattr(self, name)
            if lacking := [key for key in defaults if key not in data]:
                filled = data.assign({key: (dim, np.full(data.sizes[dim], defaults[key])) for key in lacking})
                object.__setattr__(self, name, filled)

    @classmethod
    def from_dataset(cls, data: xr.Dataset) -> "Feeder":
        """The feeder from what `to_dataset` gave, as a result records it."""
        buses, lines = (data[[k for k in data if data[k].dims == (dim,)]] for dim in ("bus", "line"))
        volts, slack = float(data.attrs["voltage_v"]), float(data.attrs["slack_voltage_pu"])
        sides, phases = int(data.attrs.get("polygon_sides", 12)), int(data.attrs.get("phases", 1))
        return cls(volts, slack, sides, buses, lines, phases, bool(data.attrs.get("behind_meter")))

    def to_dataset(self) -> xr.Dataset:
        attrs = {key: getattr(self, key) for key in _SCALARS} | {"behind_meter": int(self.behind_meter)}
        return xr.merge([self.buses, self.lines]).assign_attrs(attrs)

    def to_table(self) -> dict[str, Any]:
        """The table that `read_feeder` turns into this feeder."""
        lines = self.lines.to_dataframe().reset_index().rename(columns={"parent": "from", "line": "to"})
        buses, table = self.buses.to_dataframe().replace(np.inf, np.nan), {}
        if self.source_ohm is not None:
            table["source"] = lines.loc[0, list(Source.model_fields)].to_dict()
            lines, buses = lines[1:].drop(columns=["r2_ohm", "x2_ohm"]), buses[1:]
        for row in (rows := records(lines.replace(np.inf, np.nan))):
            fold_range(row, "line", "limit_kva")
        shunts = buses[["shunt_kw", "shunt_kvar"]].set_axis(["kw", "kvar"], axis=1)
        band = buses[["v_min_pu", "v_max_pu"]]
        banded = len(band.drop_duplicates()) > 1
        table |= {"bands": band.reset_index()} if banded else dict(band.iloc[0].dropna())
        return table | {
            **{key: getattr(self, key) for key in _SCALARS},
            "slack": buses.index[0],
            "shunts": shunts[shunts.any(axis=1)].reset_index(),
            "lines": rows,
            "limited_buses": list(buses.index[buses.limited]),
        }

    @property
    def source_ohm(self) -> complex | None:
        """The negative-sequence impedance of a weak external grid, which is then the first line."""
        return complex(self.lines.r2_ohm[0], self.lines.x2_ohm[0]) if "r2_ohm" in self.lines else None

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
        """Which lines are transformers."""
        return np.asarray(self.lines.vector_group.values != "")

    @cached_property
    def clocks(self) -> NDArray[np.intp]:
        """By line: the lag across a Dyn transformer in steps of 30°, where the phases are modelled, or 0."""
        groups = self.lines.vector_group.values
        return np.array([_CLOCKS.get(each, 0) if self.phases > 1 else 0 for each in groups], dtype=np.intp)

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
    def negative_impedance(self) -> Phasors:
        """The negative sequence by line. It equals the positive one, except in a weak external grid."""
        positive = self.impedances[0]
        return positive if self.source_ohm is None else np.r_[self.source_ohm, positive[1:]]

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
    """The LU factors of a tree's triangular matrix, which take time and memory linear in its size."""
    return splu(sp.csc_array(tree), permc_spec="NATURAL", diag_pivot_thresh=0)


def read_feeder(given: Any, frame: Frame) -> Feeder:
    table = parse(FeederTable, given, "feeder")
    if table.v_min_pu >= table.v_max_pu:
        raise InputError(f"feeder: v_min_pu {table.v_min_pu:g} is not below v_max_pu {table.v_max_pu:g}")
    if table.phases not in (1, 3):
        raise InputError(f"feeder.phases: is 1 for a balanced feeder, or 3, not {table.phases}")
    lines = _tree(table)
    frame.warnings.extend(getattr(table.lines, "attrs", {}).get("notes", ()))
    unknown = lines.r0_ohm.isnull() & (lines.vector_group == "") & ((lines.r_ohm != 0) | (lines.x_ohm != 0))
    if table.phases > 1 and unknown.any():
        raise InputError(
            f"feeder.lines: those to the buses {listed(lines.line.values[unknown.values])} have no r0_ohm "
            "and x0_ohm, which three phases need; a neutral like the phases has 4 times r_ohm and x_ohm"
        )
    buses = labels([table.slack, *lines.line.values], "bus")
    for bus in table.limited_buses or []:
        require_bus(bus, buses, "feeder.limited_buses")
    shunts = np.zeros(len(buses), dtype=complex)
    for place, shunt in parse_rows(Shunt, table.shunts, "feeder.shunts").items():
        shunts[require_bus(shunt.bus, buses, f"{place}.bus")] += complex(shunt.kw, shunt.kvar)
    least, most = np.full(len(buses), table.v_min_pu), np.full(len(buses), table.v_max_pu)
    for place, band in parse_rows(Band, table.bands, "feeder.bands").items():
        own = require_bus(band.bus, buses, f"{place}.bus")
        least[own] = least[own] if np.isnan(band.v_min_pu) else band.v_min_pu
        most[own] = most[own] if np.isnan(band.v_max_pu) else band.v_max_pu
        if least[own] >= most[own]:
            raise InputError(f"feeder.bands: v_min_pu is not below v_max_pu at bus '{band.bus}'")
    columns = {
        "v_min_pu": least,
        "v_max_pu": most,
        "limited": buses.isin(buses if table.limited_buses is None else table.limited_buses),
        "shunt_kw": shunts.real.copy(),
        "shunt_kvar": shunts.imag.copy(),
    }
    by_bus = xr.Dataset({key: ("bus", each) for key, each in columns.items()}, {"bus": buses})
    if table.source is not None and table.phases > 1:  # a balanced feeder has only the positive sequence
        by_bus, lines = _with_source(by_bus, lines, table.source)
    return Feeder(buses=by_bus, lines=lines, **{key: getattr(table, key) for key in _SCALARS})


def _with_source(buses: xr.Dataset, lines: xr.Dataset, source: Source) -> tuple[xr.Dataset, xr.Dataset]:
    """The buses and lines, with an ideal bus before the slack and the external grid as the line between."""
    if SOURCE in (names := buses.indexes["bus"]):
        raise InputError(f"feeder.source: adds a bus '{SOURCE}', and the feeder has one of that name")
    line = {"parent": SOURCE, "r_ohm": 0.0, "x_ohm": 0.0, "limit_kva": np.inf, "ratio": 1.0}
    line |= {"vector_group": "", **source.model_dump()}
    bus: Any = {"v_min_pu": 0.0, "v_max_pu": np.inf, "limited": False, "shunt_kw": 0.0, "shunt_kvar": 0.0}
    lines = lines.assign(r2_ohm=lines.r_ohm, x2_ohm=lines.x_ohm)
    buses = buses.reindex(bus=names.insert(0, SOURCE), fill_value=bus)
    return buses, lines.reindex(line=names.rename("line"), fill_value=line)


def require_bus(bus: str, buses: pd.Index, place: str) -> Any:
    """The position of a bus, which must be on the feeder."""
    if bus not in buses:
        raise InputError(f"{place}: '{bus}' is not on the feeder; {suggest(bus, buses)}")
    return buses.get_loc(bus)


def _tree(table: FeederTable) -> xr.Dataset:
    """Orient the lines away from the slack, whichever way they were written."""
    slack, rated = table.slack, table.limit_kva
    if not (lines := parse_rows(Line, table.lines, "feeder.lines")):
        raise InputError("feeder.lines: must be a list or a table of at least one line")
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
    if table.phases > 1 and (other := (groups != "") & (backwards | ~np.isin(groups, list(_CLOCKS)))).any():
        raise InputError(
            f"{list(lines)[other.argmax()]}: with three phases a transformer must be Dyn, with an odd clock "
            f"number and `from` on the side of the slack; this one is {groups[other.argmax()]}"
        )
    # An impedance lies on the `to` side of its line's ratio.
    for key in (*_IMPEDANCES, "ratio"):
        columns[key] = columns[key] / np.where(backwards, columns["ratio"] ** 2, 1)
    by_line = {key: ("line", each[rows]) for key, each in columns.items()}
    parents = ("line", np.asarray(names, dtype=object)[parent[fed[rows]]])
    for bus, rating in rated.items():
        if bus not in names[fed]:
            raise InputError(f"feeder.limit_kva: no line feeds bus '{bus}'; {suggest(bus, names[fed])}")
        if not rating:
            raise InputError(f"feeder.limit_kva.{bus}: must be above 0")
    own = [rated.get(bus, line.limit_kva) for bus, line in zip(names[fed], lines.values(), strict=True)]
    ratings = [own[row] for row in rows]
    by_line |= {"limit_kva": ("line", np.array(ratings)), **range_columns("line", "limit_kva", ratings)}
    return xr.Dataset({"parent": parents, **by_line}, {"line": labels(names[fed[rows]], "line")})
