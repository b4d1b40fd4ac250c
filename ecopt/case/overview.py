"""A case in a notebook: each table with its numbers, and each series by its range."""

from collections.abc import Iterable, Mapping
from html import escape

import numpy as np
import pandas as pd
import xarray as xr

_MOST_ROWS = 12


def overview_html(heading: str, tables: Mapping[str, xr.Dataset], warnings: Iterable[str]) -> str:
    parts = [
        f"<p><strong>{escape(heading)}</strong></p>",
        *(f"<p>Note: {escape(each)}</p>" for each in warnings),
    ]
    for name, table in tables.items():
        if not (frame := _frame(table)).empty:
            shown = frame.to_html(max_rows=_MOST_ROWS, na_rep="", float_format="{:.6g}".format, border=0)
            parts.append(f"<details open><summary>{escape(name)}</summary>{shown}</details>")
    return f"<div>{''.join(parts)}</div>"


def _frame(table: xr.Dataset) -> pd.DataFrame:
    """A row for each device or line, or else one row. A key that is unset or zero throughout is left out."""
    placed = next((table[key] for key in ("bus", "r_ohm") if key in table), None)
    index = pd.Index([""]) if placed is None else placed.get_index(placed.dims[0])
    columns = {}
    for key, array in table.items() if len(index) else ():
        if others := [dim for dim in array.dims if dim != index.name]:
            if array.dtype.kind == "f" and (np.isfinite(array) & (array != 0)).any():
                least, most = (np.broadcast_to(each(others), len(index)) for each in (array.min, array.max))
                columns[key] = [
                    f"{a:.4g}" if a == b else f"{a:.4g} to {b:.4g}" for a, b in zip(least, most, strict=True)
                ]
        elif any(pd.notna(each) and each not in (0, "", np.inf) for each in array.values.ravel().tolist()):
            columns[key] = np.broadcast_to(array, len(index)).tolist()
    return pd.DataFrame(columns, index)
