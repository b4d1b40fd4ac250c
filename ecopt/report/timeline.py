"""Series over time. A long horizon is drawn by the hour or the day, as no screen shows 35,040 steps."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ecopt.arrays import Floats
from ecopt.errors import InputError
from ecopt.report.style import BLUE, ORANGE, Figure, faded, figure_of, inert, with_limits

MOST_POINTS = 800
_REDUCE = {"mean": np.add, "min": np.fmin, "max": np.fmax}
_MOST_TICKS, _MOST_NAMED_ROWS = 8, 40
_TICK_MINUTES = (5, 15, 30, 60, 120, 180, 360, 720, 1440)


@dataclass(frozen=True, eq=False)
class Trace:
    name: str
    values: Floats
    colour: str
    stack: str = ""  # traces with the same word are stacked
    reduce: str = "mean"  # over an hour or a day: "mean", "min" or "max"
    band: bool = False  # an edge of a shaded range; the "max" follows its "min"
    dotted: bool = False

    def style(self) -> dict[str, Any]:
        """The trace as Plotly takes it, but for its points."""
        width = 0 if self.band or self.stack else 1.5
        line = {"color": self.colour, "width": width, "dash": "dot" if self.dotted else "solid"}
        style: dict[str, Any] = {"type": "scatter", "mode": "lines", "name": inert(self.name), "line": line}
        if self.stack:
            return style | {"stackgroup": self.stack, "fillcolor": faded(self.colour, 0.85)}
        if self.band and self.reduce == "max":
            style |= {"fill": "tonexty", "fillcolor": faded(self.colour, 0.2)}
        return style | {"showlegend": False} if self.band else style


@dataclass(frozen=True, eq=False)
class Level:
    """Runs of steps that are drawn as one. `edges` are their starts and the last end, with their zone."""

    name: str
    firsts: Any
    edges: pd.DatetimeIndex

    def reduced(self, trace: Trace) -> Floats:
        """A value for each edge, the last one twice."""
        values = _REDUCE[trace.reduce].reduceat(np.asarray(trace.values, float), self.firsts)
        if trace.reduce == "mean":
            values = values / np.diff(self.firsts, append=len(trace.values))
        return np.r_[values, values[-1]]

    @cached_property
    def offsets(self) -> pd.TimedeltaIndex:
        """The local clock's offset from UTC at each edge."""
        return self.edges.tz_localize(None) - self.edges.tz_convert(None)

    @property
    def shows_clock_change(self) -> bool:
        return self.name in ("step", "hour") and self.offsets.nunique() > 1

    @property
    def positions(self) -> pd.DatetimeIndex:
        """The local clock, which runs on unchanged where its change would show."""
        if self.shows_clock_change:
            return self.edges.tz_convert(None) + self.offsets[0]
        return self.edges.tz_localize(None)


@dataclass(frozen=True, eq=False)
class Clock:
    local: pd.DatetimeIndex
    step: pd.Timedelta

    @cached_property
    def levels(self) -> list[Level]:
        """Ever coarser levels, from the steps themselves to the first that shows the whole horizon."""
        wall = self.local.tz_localize(None)
        edges = self.local.append(self.local[-1:] + self.step)
        days = wall.to_numpy().astype("datetime64[D]").astype(np.int64)
        # The hour that autumn repeats stays two hours.
        hours = (self.local - (wall - wall.floor("h"))).tz_convert(None).to_numpy()
        runs = {"step": np.arange(len(wall)), "hour": hours, "day": days, "week": (days + 3) // 7}
        levels: list[Level] = []
        for name, keys in runs.items():
            firsts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
            if not levels or len(levels[-1].firsts) > max(MOST_POINTS, 1.5 * len(firsts)):
                levels.append(Level(name, firsts, edges[np.r_[firsts, len(wall)]]))
        return levels

    def between(self, start: Any, end: Any) -> slice:
        """The steps in a span of the case's clock. As in pandas, "2024-06" to "2024-06" is all of June."""
        try:
            steps = self.local.slice_indexer(self._bound(start), self._bound(end))
        except (KeyError, TypeError, ValueError):
            given = f"{start!r} and {end!r}"
            raise InputError(f'start and end are dates such as "2024-06-01", not {given}') from None
        if self.local[steps].empty:
            raise InputError(f"no step lies between {start} and {end}; the first is at {self.local[0]}")
        return steps

    def _bound(self, value: Any) -> Any:
        if value is None or isinstance(value, str):
            return value
        stamp = pd.Timestamp(value)
        return stamp.tz_convert(self.local.tz) if stamp.tz else stamp.tz_localize(self.local.tz)


@dataclass(frozen=True, eq=False)
class Timeline:
    title: str
    unit: str
    traces: list[Trace]
    note: str = ""
    limits: list[float] = field(default_factory=list)
    at_end: bool = False  # a state at the end of each step, and not a mean over it
    extent: tuple[float, float] | None = None  # of the vertical axis
    heat_map: bool = False  # each trace is a row of it

    def frame(self) -> Figure:
        """The figure with no points in its traces, as the page fills them in for each window."""
        if self.heat_map:
            return self._heat_map()
        yaxis: dict[str, Any] = {"title": {"text": inert(self.unit)}, "hoverformat": ",.4~r"}
        yaxis |= {"range": self.extent} if self.extent else {}
        layout = {"xaxis": {"type": "date"}, "yaxis": yaxis, "hovermode": "x unified"}
        traces = [trace.style() for trace in self.traces]
        return with_limits(figure_of(self.title, traces, **layout, showlegend=len(traces) > 1), self.limits)

    def figure(self, level: Level) -> Figure:
        """The figure with its points at one level."""
        made, rows = self.frame(), [level.reduced(trace) for trace in self.traces]
        if level.name != "step":
            means = "means " if any(trace.reduce == "mean" for trace in self.traces) else ""
            made["layout"]["title"]["text"] += f", {means}by the {level.name}"
        made["layout"]["xaxis"]["title"] = {"text": f"time in {level.edges.tz}"}
        made["layout"]["xaxis"] |= _local_ticks(level) if level.shows_clock_change else {}
        if self.heat_map:  # with one more x than values, each is a cell's edge
            made["data"][0] |= {"x": level.positions.to_numpy(), "z": np.array(rows)[:, :-1]}
            return made
        states = self.at_end and level.name == "step"
        shared = {"x": level.positions[int(states) :].to_numpy()} | _hovering(level, states)
        for drawn, row in zip(made["data"], rows, strict=True):
            drawn |= shared | {"y": row[:-1] if states else row}
            drawn["line"]["shape"] = "linear" if states else "hv"
        return made

    def _heat_map(self) -> Figure:
        rows, names = np.arange(len(self.traces)), [trace.name for trace in self.traces]
        bar = {"title": {"text": inert(self.unit)}, "thickness": 10, "outlinewidth": 0}
        signed = any((trace.values < 0).any() for trace in self.traces)
        scale = [[0, ORANGE], [0.5, "white"], [1, BLUE]] if signed else [[0, "white"], [1, BLUE]]
        drawn: dict[str, Any] = {"type": "heatmap", "y": rows, "colorbar": bar, "colorscale": scale}
        drawn |= {"zmid": 0} if signed else {}
        named = rows[:: -(-len(rows) // _MOST_NAMED_ROWS)]
        yaxis = {"tickvals": named, "ticktext": [inert(names[row][:24]) for row in named]}
        yaxis |= {"autorange": "reversed", "zeroline": False, "showgrid": False, "tickfont": {"size": 11}}
        height = 130 + 16 * len(named)
        return figure_of(self.title, [drawn], xaxis={"type": "date"}, yaxis=yaxis, height=height)


def _hovering(level: Level, states: bool) -> dict[str, Any]:
    """Settings by which a step's values show over all of its width, and under its local time."""
    settings: dict[str, Any] = {}
    widths = np.diff(level.positions.as_unit("ms").asi8)
    if not states and (widths == widths[0]).all():
        settings = {"xperiod": int(widths[0]), "xperiod0": level.positions[0], "xperiodalignment": "start"}
    if level.shows_clock_change:
        stamps = [stamp.isoformat(" ", "minutes") for stamp in level.edges[int(states) :]]
        settings |= {"text": stamps, "hovertemplate": "%{y} at %{text}"}
    return settings


def _local_ticks(level: Level) -> dict[str, Any]:
    """Ticks with the local time as their labels, as Plotly knows no zones."""
    wall = level.edges.tz_localize(None)
    minutes = (wall.hour * 60 + wall.minute).to_numpy()
    rounder = (np.flatnonzero(minutes % each == 0) for each in _TICK_MINUTES)
    usable = [np.arange(len(wall)), *(places for places in rounder if len(places) > 1)]
    places = next((each for each in usable if len(each) <= 2 * _MOST_TICKS), usable[-1])
    places = places[:: -(-len(places) // (2 * _MOST_TICKS))]
    texts = [
        f"{stamp:%H:%M}<br>{stamp.isoformat()[-6:]}" if minutes[place] else f"{stamp.day} {stamp:%b}"
        for place, stamp in zip(places, level.edges[places], strict=True)
    ]
    return {"tickvals": level.positions[places].to_numpy(), "ticktext": texts, "hoverformat": " "}
