"""A DataFrame as a dataset, whatever its labels and the types of its columns."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.files.stored.groups import free_name

_WIDE = 50  # columns; netCDF is slow with thousands of variables


def table_parts(table: pd.DataFrame) -> tuple[xr.Dataset, dict[str, Any]]:
    """The values along "row", and the labels that go into the manifest."""
    index = table.index
    variables: dict[str, xr.Variable] = {}
    arrays = [(name or "index", index.get_level_values(n)) for n, name in enumerate(index.names)]
    wide = table.shape[1] > _WIDE and all(dtype == np.float64 for dtype in table.dtypes)
    for name, values in [*arrays, *([] if wide else table.items())]:
        plain = isinstance(values.dtype, np.dtype | pd.StringDtype)
        variable = xr.Variable("row", values.to_numpy() if plain else values.to_numpy(object), fastpath=True)
        variables[free_name(name, {"row", "column", "cells", *variables})] = variable
    if wide:
        variables["cells"] = xr.Variable(("row", "column"), table.to_numpy())
    labels = {
        "index": list(index.names),
        "columns": table.columns.tolist(),
        "column_names": list(table.columns.names),
        "column_type": _type(table.columns.dtype),
        "types": [_type(values.dtype) for _, values in arrays] + [_type(dtype) for dtype in table.dtypes],
        "attrs": table.attrs,
    }
    return xr.Dataset(variables), labels


def table_of(data: xr.Dataset, labels: dict[str, Any]) -> pd.DataFrame:
    arrays = [each.values for name, each in data.variables.items() if name != "cells"]
    arrays += list(data.cells.values.T) if "cells" in data else []
    columns = [_typed(values, kind) for values, kind in zip(arrays, labels["types"], strict=True)]
    levels = len(labels["index"])
    table = pd.DataFrame(dict(enumerate(columns[levels:])), pd.RangeIndex(data.sizes["row"]))
    table.index = _index(columns[:levels], labels["index"])
    if len(labels["column_names"]) > 1:
        table.columns = pd.MultiIndex.from_tuples(labels["columns"], names=labels["column_names"])
    else:
        names = np.fromiter(labels["columns"], object, len(labels["columns"]))
        table.columns = _index([_typed(names, labels["column_type"])], labels["column_names"])
    table.attrs = labels["attrs"]
    return table


def _type(dtype: Any) -> Any:
    if isinstance(dtype, pd.CategoricalDtype):
        return [dtype.categories.tolist(), bool(dtype.ordered)]
    return str(dtype)


def _typed(values: Any, kind: Any) -> pd.Series:
    if isinstance(kind, list):
        return pd.Series(pd.Categorical(values, *kind))
    if kind == "str":  # pandas 3's text, which pandas 2 keeps as objects
        kind = pd.Index([""]).dtype
    return pd.Series(values, dtype=kind)


def _index(levels: list[pd.Series], names: list[Any]) -> pd.Index:
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels, names=names)
    return pd.Index(levels[0].array, dtype=levels[0].dtype, tupleize_cols=False).rename(names[0])
