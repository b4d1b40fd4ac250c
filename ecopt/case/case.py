"""A case: everything that is known before a model is built."""

import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from ecopt.case.data import Inherited, read_data
from ecopt.case.device import CASE_TABLES, declared, read_devices, refuse_idle_keys, with_defaults
from ecopt.case.edits import as_keys, copied, edited_keys, no_effect, refuse_underived, snapshots
from ecopt.case.feeder import Feeder, read_feeder, require_bus
from ecopt.case.fees import as_dataset
from ecopt.case.horizon import read_time
from ecopt.case.members import Member, Neighbour, read_members, read_neighbours
from ecopt.case.overview import overview_html
from ecopt.case.schema import Table, size_keys
from ecopt.case.series import Frame
from ecopt.case.sharing import check_meters, read_sharing
from ecopt.case.sizes import range_keys
from ecopt.case.tariff import COMMON_TARIFF, has_items, read_connection, read_tariffs, totals
from ecopt.case.time_axis import TimeAxis
from ecopt.errors import InputError, listed, suggest

Entries: TypeAlias = Mapping[Any, Mapping[str, Any]] | pd.DataFrame | xr.Dataset | None


def table_names() -> tuple[str, ...]:
    return (*CASE_TABLES, *declared())


def named_tables() -> dict[str, type[Table]]:
    """The keys of each table that has an entry for each member, neighbour or device."""
    return {"members": Member, "neighbours": Neighbour, **declared()}


class Case:
    """The checked data of one community, from the tables of a scenario file. See docs/scenarios.md.

    A series is a number, a list with a value for each step, or a pandas Series.

    Parameters
    ----------
    time
        `start`, `step_minutes` and `steps`, or a DatetimeIndex. By default, the first stamped series' axis.
    tariff
        The prices per kWh, `buy` and `sell` or else `spot`, and any fees.
    connection
        The limits on the whole community's import and export.
    members
        Each member's keys by its name, or a DataFrame with a row for each. So are all devices given.
    neighbours
        Those who load the feeder, and are not billed.
    feeder
        The radial network. Without it the community is a copper plate.
    tariffs
        Further tariffs by name, for members with their own meter.
    sharing
        How production is allocated among own meters.
    data
        Numbers and series for your own blocks, which become `case.data`.
    **devices
        The tables of devices that you have declared.
    """

    # Set for a coalition of a community that chooses sizes, so that all count the same part of a month.
    prorates_months = False

    def __init__(
        self,
        *,
        time: Mapping[str, Any] | pd.DatetimeIndex | TimeAxis | None = None,
        currency: str = "EUR",
        tariff: Mapping[str, Any] | None = None,
        connection: Mapping[str, Any] | None = None,
        members: Entries = None,
        batteries: Entries = None,
        neighbours: Entries = None,
        feeder: Mapping[str, Any] | None = None,
        vehicles: Entries = None,
        appliances: Entries = None,
        heat_pumps: Entries = None,
        tariffs: Mapping[str, Mapping[str, Any]] | None = None,
        sharing: Mapping[str, Any] | None = None,
        data: Mapping[str, Any] | xr.Dataset | None = None,
        **devices: Entries,
    ) -> None:
        for name, table in devices.items():
            if name not in declared() and not (isinstance(table, xr.Dataset) and "owner" in table):
                raise InputError(f"a case has no table '{name}'; {suggest(name, table_names())}")
        stated = {"batteries": batteries, "vehicles": vehicles, "appliances": appliances}
        stated |= {"heat_pumps": heat_pumps, **devices}
        devices = stated | {name: stated.get(name) for name, kind in declared().items() if kind.built_in()}
        if not (isinstance(currency, str) and re.fullmatch("[A-Z]{3}", currency)):
            raise InputError(f"currency: {currency!r} is not a three-letter code such as EUR")
        self.currency = currency
        self.time = read_time(
            time, [members, tariff, neighbours, connection, *devices.values(), tariffs, data]
        )
        frame = Frame(self.time, currency)
        itemised = read_tariffs(tariff, tariffs, frame)
        self._tariff = totals(itemised[COMMON_TARIFF], frame) if itemised else None
        self.connection = read_connection(connection, frame)
        taken = isinstance(members, xr.Dataset)
        self.members = _taken(members, "members", frame) if taken else read_members(members, frame)
        self.sharing = read_sharing(sharing, itemised, frame)
        check_meters(self.members, itemised, self.sharing.key.item(), frame)
        # Every tariff line by line, and none where `tariff` says all.
        invoiced = has_items(tariff) or self.members.own_meter.values.any()
        self.tariffs = as_dataset(itemised if invoiced else {}, self.time)
        self.batteries: xr.Dataset
        for name, table in devices.items():
            setattr(self, name, _devices(name, table, self.members, frame))
        taken = isinstance(neighbours, xr.Dataset)
        self.neighbours = (
            _taken(neighbours, "neighbours", frame) if taken else read_neighbours(neighbours, frame)
        )
        self.feeder = None if feeder is None else read_feeder(feeder, frame)
        placed = {"members": self.members, "neighbours": self.neighbours, **self.devices}
        known = {str(each.bus.dims[0]): each.indexes[each.bus.dims[0]] for each in placed.values()}
        if len(known) < len(placed):
            raise InputError(f"two of the tables {listed(placed)} are declared with the same dim")
        if self.feeder is not None:
            known["bus"] = self.feeder.bus_index
            for place, each in placed.items():
                _check_buses(each, place, self.feeder)
        self.data = read_data(data, known, frame)
        self.warnings = tuple(dict.fromkeys(frame.warnings))
        self.filled = frame.filled  # dotted key → the number of steps with a made-up value
        given = (self.time, currency, tariff, connection, members, neighbours, feeder, tariffs, sharing, data)
        self._tables: dict[str, Any] = copied(dict(zip(CASE_TABLES, given, strict=True)) | devices)
        self._as_read = self.time, snapshots(vars(self))

    def __getattr__(self, name: str) -> xr.Dataset:
        """A declared table that the case leaves out is empty."""
        if name not in declared():
            raise AttributeError(f"a case has no table '{name}'; {suggest(name, table_names())}")
        return declared()[name].dataset({}, Frame(self.time, self.currency))

    @property
    def devices(self) -> dict[str, xr.Dataset]:
        """Each table of devices by its name. The first dimension of its `owner` is the devices'."""
        tables = {name: each for name, each in vars(self).items() if isinstance(each, xr.Dataset)}
        return {name: each for name, each in tables.items() if "owner" in each and name != "data"}

    @property
    def tables(self) -> dict[str, Any]:
        """The arguments that give this case again."""
        undeclared = {name: each for name, each in self.devices.items() if name not in declared()}
        return copied(self._tables) | undeclared | self.edited_tables()

    def edited_tables(self) -> dict[str, Any]:
        """The tables whose datasets were changed in place. A change that would not count is an error."""
        time, as_read = vars(self).get("_as_read", (None, {}))
        if time is not self.time:  # a formulation's copy, cut to some of the steps
            return {}
        tables = {}
        for name, before in as_read.items():
            if not (keys := edited_keys(data := getattr(self, name), before)):
                continue
            name = name.lstrip("_")
            if name in ("tariffs", "sharing") or (name == "tariff" and self.tariffs.sizes["tariff"]):
                raise no_effect(name, keys[0])
            if name == "members" and "own_meter" in keys and not self.tariffs.sizes["tariff"]:
                raise no_effect(name, "own_meter")
            if name in declared():
                refuse_idle_keys(declared()[name], data, self.time)
            refuse_underived(name, data, before)
            tables[name] = as_keys(data) if name in ("tariff", "connection") else data
        return tables

    @property
    def has_tariff(self) -> bool:
        return self._tariff is not None

    @property
    def tariff(self) -> xr.Dataset:
        if self._tariff is None:
            raise InputError("tariff: is missing, and this formulation needs prices")
        return self._tariff

    def replace(self, **tables: Any) -> "Case":
        """A new case with whole tables exchanged."""
        own = self.tables
        for name, table in tables.items():
            if isinstance(table, xr.Dataset) and isinstance(before := vars(self).get(name), xr.Dataset):
                refuse_underived(name, table, before.variables)
        if isinstance(own.get("data"), dict):
            own["data"] = Inherited(own["data"])
        dropped = {name for name in own if name not in table_names() and tables.get(name, 0) is None}
        return Case(**{name: table for name, table in (own | tables).items() if name not in dropped})

    def __repr__(self) -> str:
        buses = 1 if self.feeder is None else len(self.feeder.bus_index)
        counts = f"members: {self.members.sizes['member']}, batteries: {self.batteries.sizes['battery']}"
        steps = f"{len(self.time)} steps of {self.time.step_hours * 60:g} min"
        return f"<Case: {steps} from {self.time.label(self.time.index[0])}, {counts}, buses: {buses}>"

    def _repr_html_(self) -> str:
        tables = {"members": self.members, **self.devices, "neighbours": self.neighbours}
        tables |= {"tariff": self.tariff} if self.has_tariff else {}
        tables |= {"connection": self.connection, "data": self.data}
        tables |= {} if self.feeder is None else {"lines": self.feeder.lines}
        return overview_html(f"{repr(self).strip('<>')}, in {self.currency}", tables, self.warnings)


def chooses_sizes(case: Case) -> bool:
    """Whether a member or a device has a size with a price to choose."""
    for name, schema in named_tables().items():
        for key in size_keys(schema):
            least, cost, _ = range_keys(str((table := getattr(case, name)).bus.dims[0]), key)
            if least in table and ((table[least] < table.get(key, float("inf"))) & (table[cost] > 0)).any():
                return True
    return False


def by_column(**keys: Any) -> dict[str, dict[str, Any]]:
    """A table of members or batteries, from a column for each.

    Each key is a DataFrame with a column for each member, a Series or dict by member, or a value for all.
    """

    def by_name(value: Any) -> bool:
        if isinstance(value, pd.Series):
            return not isinstance(value.index, pd.DatetimeIndex)
        return isinstance(value, pd.DataFrame | Mapping)

    tables: dict[str, dict[str, Any]] = {}
    for key, value in keys.items():
        for name, each in value.items() if by_name(value) else ():
            table = tables.setdefault(str(name), {k: v for k, v in keys.items() if not by_name(v)})
            if key in table:
                raise InputError(f"{key}: '{name}' occurs twice")
            table[key] = each
    if not tables:
        raise InputError("by_column needs a DataFrame, Series or dict that gives the names")
    return tables


def _devices(place: str, given: Any, members: xr.Dataset, frame: Frame) -> xr.Dataset:
    if not isinstance(given, xr.Dataset):
        return read_devices(declared()[place], given, members, frame)
    if strangers := set(_taken(given, place, frame).owner.values) - {"", *members.member.values}:
        raise InputError(f"{place}: the owner '{min(strangers)}' is no member")
    if place not in declared():
        return given
    refuse_idle_keys(declared()[place], given, frame.time)
    return with_defaults(declared()[place], given)


def _taken(given: Any, place: str, frame: Frame) -> xr.Dataset:
    """A copy of some of another case's members or devices, such as `case.members.sel(...)`."""
    if "bus" not in given or not given.indexes.get("time", frame.time.index).equals(frame.time.index):
        raise InputError(f"{place}: a dataset must come from a case with the same steps")
    return given.copy()  # so that an edit of one case leaves the other as it is


def _check_buses(devices: xr.Dataset, place: str, feeder: Feeder) -> None:
    buses = devices.bus.to_series()
    for name, bus in buses[~buses.isin(feeder.bus_index)].items():
        if not bus:
            raise InputError(f"{place}.{name}.bus: is missing, and the case has a feeder")
        require_bus(bus, feeder.bus_index, f"{place}.{name}.bus")
