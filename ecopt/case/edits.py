"""Changes to a case's datasets, by `assign` or in place: each one counts, or is refused."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ecopt.errors import InputError

Arrays = Mapping[Hashable, xr.Variable]

# Keys that a dataset keeps although the models read what was derived from them.
_DERIVED = {
    "members": {"pv_kwp": "pv_kw"},
    "batteries": {"cycle_life": "stress", "segments": "stress", "power_per_kwh": "charge_power_kw"},
    "vehicles": {"initial_kwh": "arrival_kwh"},
}


def no_effect(table: str, key: Hashable) -> InputError:
    return InputError(
        f"{table}: a change of '{key}' in the dataset would have no effect, as the models read what was "
        f"derived from it; change it in case.tables['{table}'], and pass that to case.replace"
    )


def snapshots(attributes: Mapping[str, Any]) -> dict[str, Arrays]:
    """The arrays of each dataset as they are now. Series are read-only, and need no copy."""
    return {
        name: {key: each.copy(deep=each.values.flags.writeable) for key, each in data.variables.items()}
        for name, data in attributes.items()
        if isinstance(data, xr.Dataset)
    }


def edited_keys(data: xr.Dataset, before: Arrays) -> list[Hashable]:
    now = data.variables
    return [key for key in {**before, **now} if key not in now or not _same(now[key], before.get(key))]


def refuse_underived(table: str, data: xr.Dataset, before: Arrays) -> None:
    """Refuse a key that was changed without the array that follows from it."""
    for key, derived in _DERIVED.get(table, {}).items():
        alike = key in data and key in before and data[key].shape == before[key].shape
        if alike and data[key].notnull().any() and not _same(data[key].variable, before[key]):
            dim = before[key].dims[0]
            if all(_same(data[each].variable, before[each]) for each in (dim, derived)):
                raise no_effect(table, key)


def as_keys(data: xr.Dataset) -> dict[str, Any]:
    """A tariff's or a connection's dataset as the table that gives it."""
    return {str(key): each.values.tolist() for key, each in data.items() if each.notnull().any()}


def copied(table: Any) -> Any:
    """A copy of the nested dicts that shares their series."""
    return {key: copied(each) for key, each in table.items()} if type(table) is dict else table


def _same(now: xr.Variable, before: xr.Variable | None) -> bool:
    if before is None or now.dims != before.dims:
        return False
    return now.values is before.values or np.array_equal(
        now, before, equal_nan=now.dtype.kind == before.dtype.kind == "f"
    )
