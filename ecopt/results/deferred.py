"""A result that is made when it is first read."""

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from ecopt.results.result import Result


class Deferred(Result):
    """A result that turns into `complete()` when more is read than what is `known` and `make_data` gives."""

    def __init__(
        self,
        complete: Callable[[], Result],
        known: Mapping[str, Any] | None = None,
        make_data: Callable[[], xr.Dataset] | None = None,
    ) -> None:
        _attributes(self).update(complete=complete, known=dict(known or {}), make_data=make_data)

    def __getattribute__(self, name: str) -> Any:
        own = _attributes(self)
        if name == "data" and name not in own["known"] and own["make_data"] is not None:
            own["known"][name] = own["make_data"]()
        if name in own["known"]:
            return own["known"][name]
        whole = own["complete"]()
        state = vars(whole)  # which completes one that is deferred in turn
        own.clear()
        own.update(state)
        object.__setattr__(self, "__class__", type(whole))
        return getattr(self, name)


def _attributes(result: Result) -> dict[str, Any]:
    return object.__getattribute__(result, "__dict__")
