"""The gallery's models and plots. `python docs/gallery.py` draws the pictures again, which needs Chrome."""

import contextlib
import io
import linecache
import re
import runpy
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import plotly.graph_objects as go
import xarray as xr

import ecopt
from ecopt.datasets import village

DOCS = Path(__file__).parent
COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9"]
LIMIT = {"line": {"dash": "dot", "color": "grey", "width": 1}, "opacity": 1}


class Shown(NamedTuple):
    """An example's model and plot, and the objective of the solve that is plotted."""

    model: ecopt.Model
    objective: float
    figure: go.Figure


def page(name: str) -> dict[str, Any]:
    """The names that the examples of a page define."""
    text = (DOCS / f"example-{name}.md").read_text(encoding="utf-8")
    code = "\n".join(re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
    source = f"example {name}"  # equations are printed from their source, which is in no file
    linecache.cache[source] = (len(code), None, code.splitlines(keepends=True), source)
    with contextlib.redirect_stdout(io.StringIO()):
        exec(compile(code, source, "exec"), names := {})
    return names


def script(name: str) -> dict[str, Any]:
    return runpy.run_path(str(DOCS.parent / "examples" / f"{name}.py"))


def lines(series: dict[str, xr.DataArray], x_title: str, y_title: str, shape: str = "hv") -> go.Figure:
    """Each array along its one dimension. Time is in hours from the start, and a value holds for its step."""
    figure = go.Figure()
    for name, array in series.items():
        (dim,) = array.dims
        x, y = array[dim].values, array.values.round(4)
        if dim == "time":
            x, y = np.arange(len(x) + 1) * (x[1] - x[0]) / np.timedelta64(1, "h"), np.append(y, y[-1])
        figure.add_scatter(x=x, y=y, name=name, mode="lines", line_shape=shape)
    return figure.update_layout(
        template="simple_white", colorway=COLOURS, xaxis_title=x_title, yaxis_title=y_title, showlegend=True
    )


def by(array: xr.DataArray, dim: str) -> dict[str, xr.DataArray]:
    return {str(label): array.sel({dim: label}) for label in array[dim].values}


def peer_to_peer() -> Shown:
    given = page("peer-to-peer")
    made = by(given["result"].data.made, "seller")
    return Shown(given["m"], given["result"].objective, lines(made, "Hour", "Production, kW"))


def chance_constraints() -> Shown:
    given = page("chance-constraints")
    worth = -given["result"].data.balance_dual
    hours = {f"{11 + step}:00": worth.isel(time=step) for step in range(3)}
    figure = lines(hours, "Bus", "EUR/kWh of PV", "linear").update_xaxes(dtick=1)
    return Shown(given["m"], given["result"].objective, figure)


def robust() -> Shown:
    stated = page("robust")["robust"]
    results = {budget: stated(budget).solve() for budget in (0, 4)}
    imports = {f"Γ = {budget}": each.data.imports for budget, each in results.items()}
    return Shown(stated(4), results[4].objective, lines(imports, "Hour", "Import, kW"))


def retailer() -> Shown:
    given = page("retailer")
    cases = {name: case for name, (_, case) in given["weather"].items()}
    prices = {"retail": given["result"].data.price.sel(scenario="mild")}
    prices |= {f"spot, {name}": case.tariff.buy for name, case in cases.items()}
    return Shown(
        given["retailer"](cases["mild"]), given["result"].objective, lines(prices, "Hour", "EUR/kWh")
    )


def dso_price() -> Shown:
    given = script("dso_price")
    case = ecopt.load_scenario("voltage-support", given["WINTER_EVENING"]).case
    priced = given["priced"](case, highest_price=0.3)
    results = {
        "no price": given["priced"](case, highest_price=0, limits=False).solve(),
        "priced": priced.solve(),
    }
    lowest = {name: each.data.ac_voltage.sel(bus="17") for name, each in results.items()}
    figure = lines(lowest, "Hours after 14:00", "Bus 17, pu").add_hline(0.92, **LIMIT)
    return Shown(priced, results["priced"].objective, figure)


def admm_market() -> Shown:
    given, hour = script("admm_market"), np.arange(12)
    case = ecopt.Case(
        time={"start": "2026-06-01", "step_minutes": 120, "steps": 12},
        tariff={"buy": 0.3 + 0.1 * (hour >= 9), "sell": 0.05},
        members={
            "roof": {"load_kw": 0.5, "pv_kw": 4 * np.sin((hour - 2.5) * np.pi / 6).clip(0)},
            "flat": {"load_kw": 0.5 + 1.5 * (hour >= 9)},
        },
        batteries={"store": {"owner": "flat", "capacity_kwh": 8, "power_kw": 2, "efficiency": 0.95}},
    )
    results = given["clear"](case, tolerance=1e-3)
    prices = {"market": results["flat"].data.price, "buy": case.tariff.buy, "sell": case.tariff.sell}
    paid = sum(each.kpis["import_cost"] - each.kpis["export_revenue"] for each in results.values())
    figure = lines(prices, "Hour", "EUR/kWh").update_traces(line_width=5, selector={"name": "market"})
    return Shown(given["home"](case, "flat"), paid, figure)


def market_on_a_feeder() -> Shown:
    given = script("market_on_a_feeder")
    with contextlib.redirect_stdout(io.StringIO()):
        results = given["compare"](village.load(homes=53, days=1), days=1)
    lowest = {name: each.data.ac_voltage.min("bus") for name, each in results.items()}
    figure = lines(lowest, "Hour", "Lowest voltage, pu").add_hline(0.95, **LIMIT)
    return Shown(given["market"](results["held"].case, limits=True), results["held"].objective, figure)


def size_for_offers() -> Shown:
    given = script("size_for_offers")
    case = ecopt.load_scenario("voltage-support", [*given["SIZES"], "time.steps=168"]).case
    results = {price: given["sized"](case, price=price).solve() for price in (0.1, 0.15, 0.2, 0.25, 0.3)}
    sizes = {
        name: xr.DataArray([each.kpis[key] for each in results.values()], {"price": list(results)})
        for name, key in (("capacity, kWh", "battery_capacity_kwh"), ("power, kW", "battery_power_kw"))
    }
    figure = lines(sizes, "Price of the offer, EUR for each kW and hour", "Battery built", "linear")
    return Shown(given["sized"](case, price=0.2), results[0.2].objective, figure)


EXAMPLES = {
    each.__name__: each
    for each in (
        *(peer_to_peer, chance_constraints, robust, retailer),
        *(dso_price, admm_market, market_on_a_feeder, size_for_offers),
    )
}


def picture(name: str) -> Path:
    return DOCS / "gallery" / f"{name}.svg"


def drawn_objective(name: str) -> float:
    """The objective that a picture was drawn at. Schedules can tie, so it is this that shows a stale one."""
    return float(re.findall(r"<!-- objective (\S+) -->", picture(name).read_text(encoding="utf-8"))[0])


if __name__ == "__main__":
    for name in sys.argv[1:] or EXAMPLES:
        shown = EXAMPLES[name]()
        ecopt.save_figure(shown.figure, picture(name), width_mm=150, height_mm=55)
        with picture(name).open("a", encoding="utf-8") as file:
            file.write(f"\n<!-- objective {shown.objective:.6g} -->\n")
