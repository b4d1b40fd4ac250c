"""A sweep's answer in words: where the figure that its formulation is about comes out best."""

import json
import re
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from ecopt.errors import is_number
from ecopt.report.words import amount, counted, indicator, joined, label, spoken
from ecopt.studies.sweeps.answer import holds
from ecopt.studies.sweeps.axes import Axis, Design, Point

Summaries = Mapping[Point, Mapping[str, Any]]
Line = dict[Point, float]  # the points along a numeric axis, each with its value there, in rising order
_SIZE = re.compile(r"(capacity|store)_kwh|\w*power_kw|pv_kwp?")


def verdict_of(design: Design, summaries: Summaries, currency: str) -> dict[str, str]:
    """The dataset's attributes `verdict`, `outcome`, `figure` and `best_point`, from the points that hold."""
    if not (ranked := {point: each for point, each in summaries.items() if holds(each)}):
        text = "No point has a checked solution that keeps its limits."
        return {"verdict": text, "outcome": "bad", "figure": "objective"}
    stated = next(iter(ranked.values()))["verdict"]
    figure, sign = stated["figure"], -1 if stated["better"] == "higher" else 1
    values = {at: value for at, each in ranked.items() if (value := each["kpis"].get(figure)) is not None}
    if not values:
        figure, values = "objective", {point: each["objective"] for point, each in ranked.items()}
    costs = {point: sign * value for point, value in values.items()}  # lower is better
    best, worst = min(costs, key=costs.__getitem__), max(costs, key=costs.__getitem__)
    own, unit = ranked[best]["verdict"], ranked[best]["units"][figure]
    name, outcome = _subject(ranked[best], figure), own["outcome"]
    value, other, where = amount(values[best], unit), amount(values[worst], unit), design.label(best)
    lines = dict(_lines_through(design, best, costs))
    if value == other:
        text = f"{name} is {value} at every point that holds. {own['text']}"
    elif sign < 0 and unit == currency and values[best] < 0 and outcome == "bad":
        what, least = ("size", size) if (size := _size(design, best)) else ("point", where)
        text = f"No {what} pays; {least} loses least. {name} is {value} there, and {other} at worst."
    elif free := [axis.name for axis, line in lines.items() if _is_free_size(axis, line, costs, ranked)]:
        outcome = "neutral"
        text = f"No size is best, as a larger {joined(free)} costs no more investment here."
        text += f" {name} runs from {other} at {design.label(worst)} to {value} at {where}."
    else:
        ends = ("highest", "lowest") if sign < 0 else ("lowest", "highest")
        text = f"{name} is {ends[0]} at {where}: {value}, against {other} at its {ends[1]}."
        if edges := [axis.name for axis, line in lines.items() if _improves_at_end(axis, line, best, costs)]:
            text += f" That is the end of the range of {joined(edges)}, so a better point may lie beyond it."
        text += f" There: {own['text']}" if outcome != "neutral" else ""
    if unranked := sum(each["objective"] is not None for each in summaries.values()) - len(ranked):
        count = counted(unranked, "point", "points")
        text += f" Not ranked, for a broken limit, a failed check or no proof: {count}."
    about = {"label": where, **ranked[best].get("context", {})}
    return {"verdict": text, "outcome": outcome, "figure": figure, "best_point": json.dumps(about)}


def is_of_main_case(summary: Mapping[str, Any], figure: str) -> bool:
    """Whether a study's figure is that of its main case, and not one over all cases, such as a mean."""
    main = summary.get("cases", {}).get(summary.get("context", {}).get("main"), {})
    return bool(main) and _figure(main, figure) == _figure(summary, figure)


def _figure(summary: Mapping[str, Any], figure: str) -> Any:
    return summary["objective"] if figure == "objective" else summary["kpis"].get(figure)


def _subject(summary: Mapping[str, Any], figure: str) -> str:
    """The figure's label, with its case where the plot has a line for each."""
    cases = summary.get("cases", {}).values()
    if sum(_figure(each, figure) is not None for each in cases) < 2:
        return label(figure)
    if is_of_main_case(summary, figure):
        return f"{label(figure)} in the case “{spoken(summary['context']['main'])}”"
    return label(f"overall_{figure}")


def _lines_through(design: Design, point: Point, among: Mapping[Point, float]) -> Iterator[tuple[Axis, Line]]:
    """Each numeric axis with the points that differ from this one along it alone, if there are any."""
    for dim, axis in enumerate(design.steps(point), start=int(design.one_at_a_time)):
        if all(map(is_number, axis.values)):
            along = {(*point[:dim], n, *point[dim + 1 :]): axis.values[n] for n in np.argsort(axis.values)}
            if len(line := {each: value for each, value in along.items() if each in among}) > 1:
                yield axis, line


def _is_free_size(axis: Axis, line: Line, costs: Mapping[Point, float], ranked: Summaries) -> bool:
    """Whether an axis is a size that only gains as it grows, because no investment grows with it."""
    is_size = any(_SIZE.fullmatch(keys[-1]) for keys in axis.keys)
    invested = {round(ranked[point].get("context", {}).get("investment", 0), 6) for point in line}
    gains = [costs[smaller] - costs[larger] for smaller, larger in pairwise(line)]
    return is_size and len(invested) == 1 and min(gains) > -1e-6 and max(gains) > 1e-6


def _improves_at_end(axis: Axis, line: Line, best: Point, costs: Mapping[Point, float]) -> bool:
    """Whether the figure still improves at the least or the most value that was tried, unless that is 0."""
    value, points = line[best], list(line)
    beside = points[1] if best == points[0] else points[-2]
    return value != 0 and value in (min(axis.values), max(axis.values)) and costs[beside] - costs[best] > 1e-6


def _size(design: Design, point: Point) -> str:
    """The point as a size, such as "25 kWh", if the sweep varies one size and nothing else."""
    axis, *others = design.axes
    if others or axis.scales or "_per_" in axis.name:
        return ""
    value, unit = axis.values[point[-1]], indicator(axis.name.rpartition(".")[2], "")[1]
    return f"{value:,g} {unit}" if is_number(value) and unit in ("kWh", "kW", "kWp") else ""
