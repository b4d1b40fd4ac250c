"""What `result.plot` offers."""

from dataclasses import replace
from typing import Any

import plotly.graph_objects as go
import xarray as xr

from ecopt.errors import InputError, suggest
from ecopt.outcome.data import ResultData
from ecopt.report import over_time, totals
from ecopt.report.declared import Record, plotted, recorded
from ecopt.report.feeder import feeder_map, voltage_over_time, voltage_profile
from ecopt.report.style import Figure
from ecopt.report.timeline import Clock, Timeline


def is_drawable(array: xr.DataArray) -> bool:
    return array.dtype.kind in "biuf" and array.size > 0


class Plots:
    """Plotly figures of a result. `start` and `end` are local dates or times, both included."""

    def __init__(self, result: ResultData) -> None:
        self._result = result

    def __call__(self, variable: str | None = None, start: Any = None, end: Any = None) -> go.Figure:
        """Any variable of `result.data`, and by default the dispatch."""
        if variable is None:
            return self.dispatch(start, end)
        array = self._variable(variable)
        if "time" in array.dims and over_time.clock_of(plotted(self._result)):
            return self._over_time(over_time.variable(array), "", start, end)
        return _figure(totals.variable(array), "")

    def dispatch(self, start: Any = None, end: Any = None) -> go.Figure:
        """The power ledger and the grid: supply above zero, and use below."""
        return self._over_time(over_time.dispatch(plotted(self._result)), "power in its ledger", start, end)

    def charge(self, start: Any = None, end: Any = None) -> go.Figure:
        """The state of charge of the batteries, and of any other store."""
        return self._over_time(over_time.charge(plotted(self._result)), "battery", start, end)

    def prices(self, start: Any = None, end: Any = None) -> go.Figure:
        """The tariff's prices, and those that the model sets, such as a leader's."""
        return self._over_time(over_time.prices(plotted(self._result)), "tariff", start, end)

    def voltage(self, start: Any = None, end: Any = None, *, name: str | None = None) -> go.Figure:
        """The feeder's lowest and highest voltage over time, of each phase."""
        return self._over_time(voltage_over_time(self._feeder(name)), "feeder", start, end)

    def offers(self, start: Any = None, end: Any = None) -> go.Figure:
        """The members' shares of a flexibility offer, stacked."""
        return self._over_time(over_time.offers(plotted(self._result)), "offer", start, end)

    def heat_map(self, variable: str | None = None, start: Any = None, end: Any = None) -> go.Figure:
        """Each member's net power over time, or any variable with a row for each of its labels."""
        if variable is None:
            return self._over_time(over_time.by_member(plotted(self._result)), "members", start, end)
        if "time" not in (array := self._variable(variable)).dims:
            raise InputError(f"the variable '{variable}' has no time, and so no heat map")
        return self._over_time(over_time.heat_map(array), "time axis", start, end)

    def feeder(self, name: str | None = None) -> go.Figure:
        """The feeder as a tree, coloured by its worst voltages and loadings."""
        return _figure(feeder_map(self._feeder(name)), "feeder")

    def voltage_profile(self, name: str | None = None) -> go.Figure:
        """Each bus's lowest and highest voltage, along the feeder."""
        return _figure(voltage_profile(self._feeder(name)), "feeder")

    def costs(self) -> go.Figure:
        """Each term of the money ledger."""
        return _figure(totals.costs(self._result), "costs")

    def bills(self) -> go.Figure:
        """Each member's bill."""
        return _figure(totals.bills(self._result), "bills")

    def cases(self) -> go.Figure:
        """A study's cases side by side."""
        return _figure(totals.cases(self._result), "solved cases")

    def _feeder(self, name: str | None) -> Record:
        """The feeder whose block was called under this name, and by default the first."""
        found = {each.call: each for each in recorded(plotted(self._result), "lindistflow")}
        if not found:
            raise InputError("there is nothing to plot: this result has no feeder")
        if name is not None and name not in found:
            raise InputError(f"the result has no feeder '{name}'; {suggest(name, found)}")
        return found[next(iter(found)) if name is None else name]

    def _variable(self, name: str) -> xr.DataArray:
        data = self._result.data
        if name not in data.data_vars:
            raise InputError(f"the result has no variable '{name}'; {suggest(name, data.data_vars)}")
        if not is_drawable(data[name]):
            raise InputError(f"the variable '{name}' holds no numbers")
        return data[name]

    def _over_time(self, timeline: Timeline | None, needs: str, start: Any, end: Any) -> go.Figure:
        if timeline is None or (clock := over_time.clock_of(plotted(self._result))) is None:
            return _figure(None, needs)
        steps = clock.between(start, end)
        level = Clock(clock.local[steps], clock.step).levels[-1]
        traces = [replace(each, values=each.values[steps]) for each in timeline.traces]
        return _figure(replace(timeline, traces=traces).figure(level), needs)


def _figure(made: Figure | None, needs: str) -> go.Figure:
    if made is None:
        raise InputError(f"there is nothing to plot: this result has no {needs}")
    figure = go.Figure(made)
    return figure.update_layout(height=figure.layout.height + 120)  # room for the title
