"""A result whose datasets and audits are made when they are first read."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from ecopt.results.result import Result

_AT_HAND = frozenset({"status", "objective", "gap", "data", "_complete", "_make_data", "_data"})


class Deferred(Result):
    """Reading anything but the status, the objective, the gap or the data turns it into a whole Result."""

    _complete: Callable[[], Result]
    _make_data: Callable[[], xr.Dataset] | None
    _data: xr.Dataset | None

    def __init__(
        self,
        status: str,
        objective: float,
        gap: float,
        complete: Callable[[], Result],
        make_data: Callable[[], xr.Dataset] | None,
    ) -> None:
        known = {"status": status, "objective": objective, "gap": gap}
        _own(self).update(known, _complete=complete, _make_data=make_data, _data=None)

    @property
    def data(self) -> xr.Dataset:
        if self._make_data is None:
            return self.required_schedule.data
        data = _own(self)["_data"] = self._make_data() if self._data is None else self._data
        return data

    def __getattribute__(self, name: str) -> Any:
        if name not in _AT_HAND:
            whole = self._complete()
            _own(self).clear()
            _own(self).update(vars(whole))
            object.__setattr__(self, "__class__", Result)
        return object.__getattribute__(self, name)


def _own(result: Result) -> dict[str, Any]:
    return object.__getattribute__(result, "__dict__")
