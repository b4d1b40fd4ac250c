"""Device declarations. Scenario files, `Case`, stored results and shares read nothing else of a device."""

import re
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal, Self, TypeVar

import numpy as np
import xarray as xr
from pydantic import ValidationInfo, field_validator

from ecopt.case.edits import no_effect
from ecopt.case.schema import (
    CHECKS,
    DTYPES,
    SERIES_KINDS,
    Name,
    Table,
    key_kinds,
    parse_each,
    size_keys,
    stack,
)
from ecopt.case.series import Frame
from ecopt.case.sizes import range_columns
from ecopt.case.time_axis import TimeAxis
from ecopt.errors import InputError, ModelError, suggest
from ecopt.user_code import import_all

Block = TypeVar("Block", bound=Callable[..., Any])

_DECLARED: dict[str, type["Device"]] = {}
CASE_TABLES = (
    *("time", "currency", "tariff", "connection", "members", "neighbours", "feeder"),
    *("tariffs", "sharing", "data"),
)
_TAKEN_TABLES = {
    *("formulation", "options", "dataset", "exchange_rate", "uncertainty", "forecast"),
    *("devices", "tables", "has_tariff", "replace", "warnings", "filled"),
}
_TAKEN_DIMS = {"time", "member", "neighbour", "bus", "line", "meter"}


class Device(Table):
    """The keys of one kind of device: `class Tank(Device, table="tanks", dim="tank")`.

    `[tanks]` is then a table of scenario files and of `Case`, and `case.tanks` a dataset along `tank`.
    """

    table: ClassVar[str]
    dim: ClassVar[str]
    block: ClassVar[Callable[..., Any] | None] = None
    skipped_laws: ClassVar[tuple[str, ...]] = ()  # of ecopt.testing, in the cases that have this device

    bus: Name | None = None
    phase: Literal["a", "b", "c"] | None = None
    owner: Name | None = None

    def __init_subclass__(cls, table: str | None = None, dim: str | None = None) -> None:
        super().__init_subclass__()

    @classmethod
    def __pydantic_init_subclass__(cls, table: str | None = None, dim: str | None = None, **_: Any) -> None:
        if table is None and dim is None:  # keys that several kinds share
            return
        if table != getattr(cls, "table", None) and "block" not in vars(cls):
            cls.block = None  # the parent's block is for the parent's table
        cls.table, cls.dim = _checked_names(cls, table, dim)
        declare(cls)

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_other_types(cls, value: Any, info: ValidationInfo) -> Any:
        """Check a key's type, as pydantic would take "4" and true for a bare `float`."""
        check = CHECKS.get(key_kinds(cls)[info.field_name or ""])
        return value if check is None or value is None or info.field_name in size_keys(cls) else check(value)

    @classmethod
    def built_in(cls) -> bool:
        """Whether it is one of ecopt's, or extends one under the same table."""
        return any(
            each.__module__.startswith("ecopt.") and vars(each).get("table") == cls.table
            for each in cls.__mro__
        )

    @classmethod
    def modelled_by(cls, block: Block) -> Block:
        """A decorator for the block `(m, dataset)` that `blocks.devices`, and so `dispatch`, then calls."""
        cls.block = staticmethod(block)
        return block

    @classmethod
    def dataset(cls, devices: Mapping[str, Self], frame: Frame) -> xr.Dataset:
        """Each number, flag, text, list of numbers and series along `dim`. Extend it to derive more."""
        data = stack(cls, devices, cls.dim, frame)
        for key in size_keys(cls):
            data.update(range_columns(cls.dim, key, [getattr(each, key) for each in devices.values()]))
        return data


def refuse_idle_keys(kind: type[Device], data: xr.Dataset, time: TimeAxis) -> None:
    """Refuse a dataset that was assigned a key from which `kind.dataset` only derives others."""
    for key, field in kind.model_fields.items():
        left_out = field.exclude or key_kinds(kind)[key] == "other"
        if key in data and left_out and key not in kind.dataset({}, Frame(time, "")):
            raise no_effect(kind.table, key)


def declare(kind: type[Device]) -> None:
    """Register a kind of device. It replaces an earlier one of its table, as when a cell is run again."""
    _DECLARED[kind.table] = kind


def declared() -> Mapping[str, type[Device]]:
    """Each kind of device by its table."""
    import_all("ecopt.devices")
    return _DECLARED


def read_devices(kind: type[Device], given: Any, members: xr.Dataset, frame: Frame) -> xr.Dataset:
    """A table of devices as a dataset. A device with no bus of its own is at its owner's."""
    devices = parse_each(kind, given, kind.table, frame)
    buses = dict(zip(members.member.values, members.bus.values, strict=True))
    for name, device in devices.items():
        if device.owner is not None and device.owner not in buses:
            raise InputError(
                f"{kind.table}.{name}.owner: '{device.owner}' is no member; {suggest(device.owner, buses)}"
            )
        device.bus = device.bus or buses.get(device.owner)
    return kind.dataset(devices, frame)


def with_defaults(kind: type[Device], data: xr.Dataset) -> xr.Dataset:
    """The dataset with the keys that its declaration has gained since it was made."""
    new = {
        key: xr.DataArray(np.array("" if each == "text" and default is None else default, dtype))
        for key, each in key_kinds(kind).items()
        if key not in data and not (field := kind.model_fields[key]).is_required() and not field.exclude
        if (dtype := float if each in SERIES_KINDS else DTYPES.get(each))
        for default in [field.default]
    }
    return data.assign({key: each.broadcast_like(data.owner) for key, each in new.items()}) if new else data


def _checked_names(kind: type[Device], table: str | None, dim: str | None) -> tuple[str, str]:
    if not all(isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w*", name) for name in (table, dim)):
        raise ModelError(f'{kind.__name__}: declare it like (ecopt.Device, table="tanks", dim="tank")')
    table, dim = str(table), str(dim)
    extended = {vars(each).get("table") for each in kind.__mro__}
    others = [] if kind.__module__.startswith("ecopt.") else declared().values()
    ours = {each.table: each.dim for each in others if each.built_in() and each.table not in extended}
    if table in (*CASE_TABLES, *_TAKEN_TABLES, *ours):
        raise ModelError(f"{kind.__name__}: the table '{table}' is one of ecopt's own; choose another name")
    if dim in (*_TAKEN_DIMS, *ours.values()):
        raise ModelError(f"{kind.__name__}: the dim '{dim}' is one of ecopt's own; choose another name")
    if taken := kind.model_fields.keys() & {dim, "time", "table", "dim", "block"}:
        raise ModelError(f"{kind.__name__}: '{min(taken)}' cannot be a key; choose another name")
    return table, dim
