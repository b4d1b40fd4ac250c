"""A page and its figures, which go in as the data that page.js draws."""

import base64
import json
import math
import zlib
from collections.abc import Mapping
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
from plotly.offline import get_plotlyjs

from ecopt.report.markup import tag, wrap
from ecopt.report.style import Figure
from ecopt.report.timeline import MOST_POINTS, Clock, Timeline


class PagePlots:
    """A page's figures. Each series goes in at every level, so zooming adds detail and never points."""

    def __init__(self, clock: Clock | None) -> None:
        self.clock, self._levels = clock, [] if clock is None else clock.levels
        self._figures: list[Figure] = []
        self._places: dict[bytes, int] = {}
        self._size = 0

    def add(self, made: Timeline | Figure | None, note: str = "") -> str:
        """The element that will hold the figure."""
        if made is None:
            return ""
        if isinstance(made, Timeline):
            traces, note = made.traces, made.note
            made = made.frame() | {
                "series": [[self._stored(level.reduced(each)) for each in traces] for level in self._levels],
                "atEnd": made.at_end,
                "unit": made.unit,
                "names": [trace.name for trace in traces],
                "means": [trace.reduce == "mean" for trace in traces],
            }
        title, height = made["layout"].pop("title")["text"], made["layout"]["height"]
        caption = wrap("figcaption", [wrap("h3", title), tag("p", note, "note") if note else ""])
        if made["data"] and made["data"][0].get("orientation") == "h":
            return wrap("figure", [caption, _bars(made)])
        self._figures.append(made)
        about = f'tabindex="0" role="application" aria-label="{escape(title)}: arrow keys read the values"'
        plot = f'<div class="plot" data-figure="{len(self._figures) - 1}" {about} style="height:{height}px">'
        return wrap("figure", [caption, plot, "</div>"])

    def page(self, title: str, subtitle: str, sections: Mapping[str, str]) -> str:
        """The whole document, with those sections that hold something."""
        shown = {name: markup for name, markup in sections.items() if markup}
        frame, style, script = (
            (files(__package__) / f"page.{kind}").read_text("utf-8") for kind in ("html", "css", "js")
        )
        scripts = ""
        if self._figures:
            scripts = f'<script type="application/json" id="figures">{self._as_json()}</script>'
            scripts += wrap("script", get_plotlyjs()) + wrap("script", script)
        return Template(frame).substitute(
            title=tag("title", title),
            style=wrap("style", style),
            heading=tag("h1", title) + tag("p", subtitle),
            links="".join(f'<a href="#{name.lower()}">{name}</a>' for name in shown),
            sections="".join(
                f'<section id="{name.lower()}"><h2>{name}</h2>{markup}</section>'
                for name, markup in shown.items()
            ),
            scripts=scripts,
        )

    def _as_json(self) -> str:
        """The data, safe inside a script element. Times are UTC, with the zone's offset at each change."""
        levels, offsets = [], []
        for level in self._levels:
            edges = level.edges.as_unit("ms").asi8
            levels.append({"name": level.name, "edges": self._stored(edges, "<f8"), "count": len(edges)})
            if level.name == "step":
                pairs = np.c_[edges, level.offsets.as_unit("ms").asi8]
                offsets = pairs[np.r_[True, np.diff(pairs[:, 1]) != 0]].tolist()
        numbers = base64.b64encode(zlib.compress(b"".join(self._places), 4)).decode()
        data = {"figures": self._figures, "levels": levels, "mostPoints": MOST_POINTS, "numbers": numbers}
        text = json.dumps(data | {"offsets": offsets}, default=_listed, allow_nan=False)
        return text.replace("<", "\\u003c")

    def _stored(self, values: Any, dtype: str = "<f4") -> int:
        """Where the values start among the page's bytes."""
        with np.errstate(over="ignore"):
            content = np.asarray(values).astype(dtype).tobytes()
        content += bytes(-len(content) % 8)
        if content not in self._places:
            self._places[content] = self._size
            self._size += len(content)
        return self._places[content]


def _bars(figure: Figure) -> str:
    """A few labelled bars as a table, which fits any width and needs no script. Its labels are escaped."""
    bars, unit = figure["data"][0], figure["layout"]["xaxis"]["title"]["text"]
    values = np.nan_to_num(bars["x"], posinf=0, neginf=0)
    low, high = values.min(initial=0), values.max(initial=0)
    lefts, widths = (100 * each / (high - low or 1) for each in (np.minimum(values, 0) - low, abs(values)))
    rows = [
        f'<tr><th scope="row">{name}</th><td class="number">{text} {unit}</td>'
        f'<td><div style="margin-left:{left:.1f}%;width:{width:.1f}%;background:{colour}"></div></td></tr>'
        for name, text, left, width, colour in zip(
            bars["hovertext"], bars["text"], lefts, widths, bars["marker"]["color"], strict=True
        )
    ]
    return wrap("table", rows, "bars")


def _listed(values: Any) -> list[Any]:
    if values.ndim > 1:
        return list(values)
    return [each if math.isfinite(each) else None for each in values.tolist()]
