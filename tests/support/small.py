"""Cases small enough to work out by hand."""

import numpy as np
import pandas as pd
import xarray as xr

from ecopt import Case, Model


def small(steps=None, minutes=60, start="2024-01-01 00:00", **tables):
    """The number of steps is that of the first list in the tables."""
    return Case(time={"start": start, "step_minutes": minutes, "steps": steps or _length(tables)}, **tables)


def _length(value):
    if isinstance(value, dict):
        return next(filter(None, map(_length, value.values())), None)
    return len(value) if isinstance(value, list | np.ndarray) and np.isscalar(value[0]) else None


def one_line(r_ohm=0.16, x_ohm=0.0, **keys):
    """400 V, so that 1 kW over 0.16 ohm lowers the linear voltage by 0.001 pu."""
    line = {"from": "grid", "to": "end", "r_ohm": r_ohm, "x_ohm": x_ohm, **keys.pop("line", {})}
    return {"voltage_v": 400, "slack": "grid", "lines": [line], **keys}


def knapsack(items=60, rows=12):
    rng, m = np.random.default_rng(0), Model()
    coords = [pd.RangeIndex(rows, name="row"), pd.RangeIndex(items, name="item")]
    weights = xr.DataArray(rng.uniform(1, 100, (rows, items)), coords)
    x = m.add_variables(coords=coords[1:], binary=True, name="x")
    m.add_constraints((x * weights).sum("item") <= weights.sum("item") / 2)
    m.maximize(x * (weights.mean("row") + rng.uniform(0, 5, items)))
    return m
