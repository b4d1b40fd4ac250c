"""A sweep's dataset as a file, and as a flat table."""

from pathlib import Path

import pandas as pd
import xarray as xr

from ecopt.files.export.spreadsheets import inert, inert_column
from ecopt.files.writing import atomic


def write_dataset(data: xr.Dataset, path: Path) -> None:
    with atomic(path) as draft:
        try:
            data.to_netcdf(draft, engine="netcdf4")
        except RuntimeError as error:  # how netCDF reports a full disk
            raise OSError(str(error)) from None


def write_csv(data: xr.Dataset, path: Path) -> None:
    guarded = as_table(data).apply(inert_column).rename(columns=inert)
    with atomic(path) as draft:
        guarded.to_csv(draft, index=False, encoding="utf-8-sig", errors="replace", lineterminator="\r\n")


def as_table(data: xr.Dataset) -> pd.DataFrame:
    """A row for each point and case, without the variables that have dimensions of their own."""
    dims = list(data.status.dims)
    table = data.drop_dims(set(data.dims) - set(dims)).to_dataframe(dims).reset_index()
    if "parameter" in dims:
        table["parameter"] += table.pop("scaled").map({True: " ×", False: ""})
        table = table.drop(columns="step")
    labels = [name for name in ("parameter", "value", *dims) if name in table]
    texts = ["explanation", "warnings"]
    return table.loc[table.status != "", [*dict.fromkeys([*labels, *table.drop(columns=texts)]), *texts]]
