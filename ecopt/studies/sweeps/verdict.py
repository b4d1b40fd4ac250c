"""A sweep's answer in words: where the figure that its formulation is about comes out best."""

from collections.abc import Mapping
from typing import Any

from ecopt.errors import is_number
from ecopt.report.words import amount, indicator, label
from ecopt.studies.sweeps.axes import Design


def verdict_of(design: Design, solved: Mapping[int, Mapping[str, Any]], currency: str) -> dict[str, str]:
    """The dataset's attributes `verdict`, `outcome` and `figure`, from the sound points' summaries."""
    if not solved:
        return {"verdict": "No point has a checked solution.", "outcome": "bad", "figure": "objective"}
    stated = next(iter(solved.values()))["verdict"]
    figure, higher = stated["figure"], stated["better"] == "higher"
    values = {n: value for n, each in solved.items() if (value := each["kpis"].get(figure)) is not None}
    if not values:
        figure, values = "objective", {number: each["objective"] for number, each in solved.items()}
    best, worst = (each(values, key=values.__getitem__) for each in ((max, min) if higher else (min, max)))
    own, unit, point = solved[best]["verdict"], solved[best]["units"][figure], design.points()[best]
    name, value, other = label(figure), amount(values[best], unit), amount(values[worst], unit)
    if value == other:
        text = f"{name} is {value} at every point that is solved. {own['text']}"
    elif higher and unit == currency and values[best] < 0 and own["outcome"] == "bad":
        what, where = _choice(design, point)
        text = f"No {what} pays; {where} loses least. {name} is {value} there, and {other} at worst."
    else:
        ends = ("highest", "lowest") if higher else ("lowest", "highest")
        text = f"{name} is {ends[0]} at {design.label(point)}: {value}, against {other} at its {ends[1]}."
        text += f" There: {own['text']}" if own["outcome"] != "neutral" else ""
    return {"verdict": text, "outcome": own["outcome"], "figure": figure}


def _choice(design: Design, point: Mapping[int, int]) -> tuple[str, str]:
    """Such as "size" and "25 kWh"."""
    if len(design.axes) == 1 and not (axis := design.axes[0]).scales:
        value, unit = axis.values[point[0]], indicator(axis.name.rpartition(".")[2], "")[1]
        if is_number(value) and unit in ("kWh", "kW", "kWp") and "_per_" not in axis.name:
            return "size", f"{value:,g} {unit}"
    return "point", design.label(dict(point))
