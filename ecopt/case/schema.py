"""What the tables of a case share: field types, error messages, and stacking into xarray."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Integral
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    ValidationInfo,
)

from ecopt.arrays import Floats
from ecopt.case.memory import require_memory
from ecopt.case.series import Frame, Kind, lay_out
from ecopt.errors import InputError, require_known

MOST_VALUES = 1_000_000_000  # devices × steps; 10,000 homes at 15 minutes for a year are a third of it
SERIES_KINDS = get_args(Kind)
HOURS_A_YEAR = 8760


@dataclass(frozen=True)
class Holds:
    """Marks what a key holds where its type does not say: a kind of series, "size" or "table"."""

    kind: str


def _number(value: Any) -> Any:
    if isinstance(value, bool | np.bool_ | str | Mapping | list):
        raise InputError(f"must be a number, not {value!r}")
    return value


def _flag(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"must be true or false, not {value!r}")
    return bool(value)


def _name(value: Any) -> Any:
    return str(value) if isinstance(value, Integral) and not isinstance(value, bool) else value


def _series(kind: Kind, *, signed: bool = False, endless: bool = False) -> PlainValidator:
    def validate(value: Any, info: ValidationInfo) -> Floats:
        assert isinstance(info.context, Frame)
        return lay_out(value, info.context, info.field_name or "", kind, signed=signed, endless=endless)

    return PlainValidator(validate)


Number = Annotated[float, BeforeValidator(_number)]
Flag = Annotated[bool, PlainValidator(_flag)]
Count = Annotated[int, BeforeValidator(_number), Field(ge=1)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Ratio = Annotated[Number, Field(gt=0, le=1)]
Name = Annotated[str, BeforeValidator(_name), Field(min_length=1)]
Power = Annotated[Any, _series("power"), Holds("power")]
Limit = Annotated[Any, _series("power", endless=True), Holds("power")]
Series = Annotated[Any, _series("plain", signed=True), Holds("plain")]  # such as a temperature
Price = Annotated[Any, _series("price", signed=True), Holds("price")]

CHECKS: dict[str, Callable[[Any], Any]] = {"number": _number, "count": _number, "flag": _flag, "text": _name}
DTYPES = {"number": float, "count": float, "flag": bool, "text": object}
_KIND_OF_TYPE = {float: "number", int: "count", bool: "flag", str: "text"}


class Table(BaseModel):
    """The keys of one table of a scenario."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)


T = TypeVar("T", bound=Table)


def key_names(schema: type[Table]) -> list[str]:
    """The keys as a user writes them."""
    return [field.alias or name for name, field in schema.model_fields.items()]


@cache
def key_kinds(schema: type[Table]) -> dict[str, str]:
    """What each key holds: a kind of series, or number, count, flag, text, numbers, table or other."""
    kinds = {key: _kind(field.annotation, field.metadata) for key, field in schema.model_fields.items()}
    return kinds | dict.fromkeys(size_keys(schema), "number")


@cache
def size_keys(schema: type[Table]) -> tuple[str, ...]:
    """The numbers that may also be a range to choose from."""
    fields = schema.model_fields.items()
    return tuple(key for key, field in fields if _kind(field.annotation, field.metadata) == "size")


def series_keys(schema: type[Table]) -> dict[str, str]:
    return {key: kind for key, kind in key_kinds(schema).items() if kind in SERIES_KINDS}


def _kind(hint: Any, marks: Sequence[Any] = ()) -> str:
    origin, arguments = get_origin(hint), get_args(hint)
    if holds := [each.kind for each in marks if isinstance(each, Holds)]:
        return holds[0]
    if origin is Annotated:
        return _kind(arguments[0], arguments[1:])
    if origin in (Union, UnionType, Literal):
        kinds = {
            _kind(type(each) if origin is Literal else each) for each in arguments if each is not NoneType
        }
        return kinds.pop() if len(kinds) == 1 else "number" if kinds == {"number", "count"} else "other"
    if origin is list:
        return "numbers" if _kind(arguments[0]) in ("number", "count") else "other"
    if isinstance(plain := origin or hint, type) and issubclass(plain, Mapping | BaseModel):
        return "table"
    return _KIND_OF_TYPE.get(hint, "other")


def parse(schema: type[T], given: Any, place: str, frame: Frame | None = None) -> T:
    """Validate a table. An error starts with the dotted key at fault."""
    if not isinstance(given, Mapping):
        raise InputError(f"{place}: must be a table of keys, not {type(given).__name__}")
    require_known(given, key_names(schema), f"{place}: the key")
    if frame is not None:
        frame.place = place
    try:
        return schema.model_validate(given, context=frame)
    except ValidationError as failure:
        error = failure.errors()[0]
        # Past a list's or a table's entry, the location names the sides of a union.
        key = ".".join([place, *(str(part) for part in error["loc"] if "[" not in str(part))])
        if error["type"] == "missing":
            raise InputError(f"{key}: is missing") from None
        if error["type"] in ("value_error", "assertion_error"):
            raise InputError(f"{key}: {error['ctx']['error']}") from None
        raise InputError(f"{key}: {error['msg'].removeprefix('Input ')}, not {error['input']!r}") from None


def parse_each(schema: type[T], given: Any, place: str, frame: Frame) -> dict[str, T]:
    """Validate named tables, or a DataFrame with a row for each."""
    if isinstance(given, pd.DataFrame):
        pairs = list(zip(given.index, records(given), strict=True))
    else:
        pairs = list(as_mapping(given, place).items())
    if len(pairs) * len(frame.time) > MOST_VALUES:
        size = f"{len(pairs):,} × {len(frame.time):,} steps"
        raise InputError(f"{place}: {size} are more than the limit of {MOST_VALUES:,} values")
    names = labels([str(name) for name, _ in pairs], place)
    if names.has_duplicates or "" in names:
        raise InputError(f"{place}: the name '{[*names[names.duplicated()], ''][0]}' is empty or used twice")
    return {str(name): parse(schema, table, f"{place}.{name}", frame) for name, table in pairs}


def parse_rows(schema: type[T], given: Any, place: str) -> dict[str, T]:
    """Validate a list or a DataFrame. The rows go by their places, which a reader may leave in `attrs`."""
    rows = records(given) if isinstance(given, pd.DataFrame) else given
    if not isinstance(rows, list | tuple):
        raise InputError(f"{place}: must be a list or a table of {{ {', '.join(key_names(schema))} }}")
    places = getattr(given, "attrs", {}).get("places", ())
    if len(places) != len(rows):
        places = [f"[{n}]" for n in range(1, len(rows) + 1)]
    return {place + own: parse(schema, row, place + own) for own, row in zip(places, rows, strict=True)}


def as_mapping(given: Any, place: str) -> Mapping[Any, Any]:
    """Tables by their names, of which there may be none."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{place}: must hold named tables, not {type(given).__name__}")
    return given or {}


def named(given: Any, place: str) -> dict[str, Any]:
    """Tables by their names. One that is `false` is left out, which lets a change remove it."""
    if "" in (tables := as_mapping(given, place)):
        raise InputError(f"{place}: a name is empty")
    return {str(name): table for name, table in tables.items() if table is not False}


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A DataFrame's rows, where an empty cell is an unset key."""
    return [
        {key: value for key, value in row.items() if not (pd.api.types.is_scalar(value) and pd.isna(value))}
        for row in table.to_dict("records")
    ]


def labels(names: Iterable[Any], dim: str) -> pd.Index:
    """Names as an index whose type is the same under pandas 2 and 3."""
    return pd.Index(list(names), name=dim, dtype=object)


def stack(schema: type[Table], tables: Mapping[str, Table], dim: str, frame: Frame) -> xr.Dataset:
    """Each number, flag, text, list of numbers and series of the tables. An unset one is NaN, or no text."""
    kinds = {key: kind for key, kind in key_kinds(schema).items() if not schema.model_fields[key].exclude}
    data = xr.Dataset(coords={dim: labels(tables, dim)})
    for key, kind in kinds.items():
        values = [getattr(table, key) for table in tables.values()]
        if kind == "numbers":
            data[key] = (dim, f"{key}_entry"), padded(values)
        elif kind in DTYPES:
            data[key] = dim, np.array([v or "" for v in values] if kind == "text" else values, DTYPES[kind])
    for key in (key for key, kind in kinds.items() if kind in SERIES_KINDS):
        rows = [np.atleast_1d(getattr(table, key)) for table in tables.values()]
        steps = max(map(len, rows), default=0)
        require_memory(8 * len(rows) * steps, f"{len(rows):,} series {key} of {steps:,} steps")
        # Constants stay one number each in memory, however long the horizon.
        block = np.stack(np.broadcast_arrays(*rows)).astype(float) if rows else np.zeros((0, 1))
        data.coords["time"] = frame.time.index
        data[key] = ((dim, "time"), np.broadcast_to(block, (len(rows), len(frame.time))))
    return data


def padded(rows: Sequence[Any], filling: float = np.nan, least: int = 0) -> Floats:
    """Lists as the rows of an array that is as wide as the longest."""
    array = np.full((len(rows), max([least, *(len(row) for row in rows if row is not None)])), filling)
    for target, row in zip(array, rows, strict=True):
        if row is not None:
            target[: len(row)] = row
    return array


def over_time(values: Any, frame: Frame) -> xr.DataArray:
    return xr.DataArray(np.broadcast_to(np.asarray(values, float), len(frame.time)), [frame.time.index])
