"""A sweep's answer in words: where the figure that its formulation is about comes out best."""

import json
import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from ecopt.errors import is_number
from ecopt.report.words import amount, counted, indicator, joined, label, spoken
from ecopt.studies.sweeps.answer import holds
from ecopt.studies.sweeps.axes import Design

Summaries = Mapping[int, Mapping[str, Any]]  # by the number of the point
_SIZE = re.compile(r"(capacity|store)_kwh|\w*power_kw|pv_kwp?")


def verdict_of(design: Design, summaries: Summaries, currency: str) -> dict[str, str]:
    """The dataset's attributes `verdict`, `outcome`, `figure` and `best_point`, from the points that hold."""
    if not (ranked := {number: each for number, each in summaries.items() if holds(each)}):
        text = "No point has a checked solution that keeps its limits."
        return {"verdict": text, "outcome": "bad", "figure": "objective"}
    stated = next(iter(ranked.values()))["verdict"]
    figure, sign = stated["figure"], -1 if stated["better"] == "higher" else 1
    values = {n: value for n, each in ranked.items() if (value := each["kpis"].get(figure)) is not None}
    if not values:
        figure, values = "objective", {number: each["objective"] for number, each in ranked.items()}
    costs = {number: sign * value for number, value in values.items()}  # lower is better
    best, worst = min(costs, key=costs.__getitem__), max(costs, key=costs.__getitem__)
    own, unit, points = ranked[best]["verdict"], ranked[best]["units"][figure], design.points()
    name, outcome = _subject(ranked[best], figure), own["outcome"]
    value, other, where = amount(values[best], unit), amount(values[worst], unit), design.label(points[best])
    lines = {axis: _line(design, best, axis, costs) for axis in points[best]}
    if value == other:
        text = f"{name} is {value} at every point that holds. {own['text']}"
    elif sign < 0 and unit == currency and values[best] < 0 and outcome == "bad":
        what, where = _choice(design, points[best])
        text = f"No {what} pays; {where} loses least. {name} is {value} there, and {other} at worst."
    elif free := [axis for axis, line in lines.items() if _is_free_size(design, axis, line, costs, ranked)]:
        sizes, outcome = joined([design.axes[axis].name for axis in free]), "neutral"
        text = (
            f"No size is best, as a larger {sizes} costs no more investment here. {name} runs from {other} "
            f"at {design.label(points[worst])} to {value} at {where}."
        )
    else:
        ends = ("highest", "lowest") if sign < 0 else ("lowest", "highest")
        text = f"{name} is {ends[0]} at {where}: {value}, against {other} at its {ends[1]}."
        if edges := [
            design.axes[axis].name for axis, line in lines.items() if _at_end(design, axis, line, best, costs)
        ]:
            text += f" That is the end of the range of {joined(edges)}, so a better point may lie beyond it."
        text += f" There: {own['text']}" if outcome != "neutral" else ""
    if unranked := sum(each["objective"] is not None for each in summaries.values()) - len(ranked):
        count = counted(unranked, "point", "points")
        text += f" Not ranked, for a broken limit, a failed check or no proof: {count}."
    about = {"label": design.label(points[best]), **ranked[best].get("context", {})}
    return {"verdict": text, "outcome": outcome, "figure": figure, "best_point": json.dumps(about)}


def is_main_cases(summary: Mapping[str, Any], figure: str) -> bool:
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
    if is_main_cases(summary, figure):
        return f"{label(figure)} in the case “{spoken(summary['context']['main'])}”"
    return label(f"overall_{figure}")


def _line(design: Design, through: int, axis: int, among: Mapping[int, float]) -> list[int]:
    """The points that differ from one along a numeric axis alone, by rising value."""
    points, values = design.points(), design.axes[axis].values
    if not all(map(is_number, values)):
        return []
    own = [n for n in among if axis in points[n] and points[n] | {axis: 0} == points[through] | {axis: 0}]
    return sorted(own, key=lambda n: values[points[n][axis]])


def _is_free_size(
    design: Design, axis: int, line: list[int], costs: Mapping[int, float], ranked: Summaries
) -> bool:
    """Whether an axis is a size that only gains as it grows, because no investment grows with it."""
    if len(line) < 2 or not any(_SIZE.fullmatch(keys[-1]) for keys in design.axes[axis].keys):
        return False
    invested = {round(ranked[number].get("context", {}).get("investment", 0), 6) for number in line}
    gains = [costs[smaller] - costs[larger] for smaller, larger in pairwise(line)]
    return len(invested) == 1 and min(gains) > -1e-6 and max(gains) > 1e-6


def _at_end(design: Design, axis: int, line: list[int], best: int, costs: Mapping[int, float]) -> bool:
    """Whether the figure still improves at the least or the most value that was tried, unless that is 0."""
    if len(line) < 2:
        return False
    values = design.axes[axis].values
    value, beside = values[design.points()[best][axis]], line[1] if best == line[0] else line[-2]
    return bool(value and value in (min(values), max(values)) and costs[beside] - costs[best] > 1e-6)


def _choice(design: Design, point: Mapping[int, int]) -> tuple[str, str]:
    """Such as "size" and "25 kWh"."""
    if len(design.axes) == 1 and not (axis := design.axes[0]).scales:
        value, unit = axis.values[point[0]], indicator(axis.name.rpartition(".")[2], "")[1]
        if is_number(value) and unit in ("kWh", "kW", "kWp") and "_per_" not in axis.name:
            return "size", f"{value:,g} {unit}"
    return "point", design.label(dict(point))
