"""What all figures share."""

import html
from typing import Any

Figure = dict[str, Any]  # plain data, which is quick to make and which both plotly.py and plotly.js take

COLOURS = (
    *("#2a6fb0", "#e8872b", "#2e9470", "#c8504a", "#8465b8", "#3fb1c5"),
    *("#d46fa8", "#93a53a", "#946b4d", "#e0b528", "#5667c9", "#9aa5b1"),
)
BLUE, ORANGE, GREEN, RED, PURPLE, CYAN = COLOURS[:6]
YELLOW, GREY, SLATE = "#f0be32", "#9aa5b1", "#55657a"


def inert(text: object) -> str:
    """A text that stays text in Plotly, which reads tags, templates and TeX in every label."""
    return html.escape(str(text), quote=False).replace("$", "&#36;").replace("%{", "&#37;{")


def faded(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def figure_of(title: str, traces: list[dict[str, Any]], **layout: Any) -> Figure:
    axis = {"gridcolor": "#e9edf1", "zerolinecolor": "#8792a0", "automargin": True, "exponentformat": "none"}
    axis |= {"separatethousands": True}
    return {
        "data": traces,
        "layout": {
            "title": {"text": inert(title)},
            "font": {"family": "system-ui, sans-serif", "size": 13, "color": "#28323e"},
            "paper_bgcolor": "white",
            "plot_bgcolor": "white",
            "height": 340,
            "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
            "hoverlabel": {"namelength": -1},
            **layout,
            "xaxis": axis | layout.get("xaxis", {}),
            "yaxis": axis | layout.get("yaxis", {}),
        },
    }


def with_limits(figure: Figure, limits: list[float], where: str = "") -> Figure:
    """The figure with a line across it at each limit, kept off the edges."""
    line, font = {"color": RED, "dash": "dash", "width": 1}, {"color": RED, "size": 11}
    label = {"text": inert(f"limit {where}"), "textposition": "start", "xanchor": "left", "font": font}
    across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": line, "label": label}
    figure["layout"]["shapes"] = [across | {"y0": limit, "y1": limit} for limit in limits]
    if beyond := [limit * factor for limit in limits for factor in (0.985, 1.015)]:
        figure["layout"]["yaxis"]["autorangeoptions"] = {"include": beyond}
    return figure
