"""The Riga community of Korõtko et al. (2023), from the authors' meters, prices and PV.

The data is theirs, under the GPL-3.0, and is not part of ecopt. Meters, PV and prices are laid side by side
by row, not by stamp, as in their study: see docs/local-market.md.
"""

from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from ecopt.case import RawSeries
from ecopt.errors import InputError
from ecopt.files.writing import note_input

from .download import downloaded

SOURCE = "https://raw.githubusercontent.com/tarmokorotko/secorea_case_study/d9490b002f4db02af6d272485e7f92dbbbcd2760/"

_LISTING = Path(__file__).with_name("riga-files.csv")
_HOURS, _ZONE = 8760, "Europe/Riga"
# Table 2 of the paper, by the number of the meter's file.
_FLEXIBILITY_KW = [
    0.2, 0.0, 0.6, 0.0, 0.0, 0.0, 0.0, 0.2, 0.2, 1.6, 0.6, 0.0, 0.2, 0.5, 0.8, 4.5, 3.1, 1.6,
    0.2, 1.8, 0.8, 0.5, 0.2, 0.0, 0.0, 0.2, 0.5, 2.5, 1.6, 0.2, 0.2, 0.0, 0.6, 0.0, 0.5, 0.6,
    1.3, 0.0, 0.8, 1.3, 0.5, 0.5, 1.3, 1.1, 4.5, 0.0, 0.5, 0.0, 1.3, 0.5, 0.8, 0.0, 0.8,
]  # fmt: skip
_PLANT_KWP, _BATTERY_KW, _BATTERY_KWH = 50, 75, 200


def load(
    folder: Path | None = None, price_year: Literal[2021, 2022] = 2021, url: str = SOURCE
) -> dict[str, Any]:
    """The tables of the case. With no `folder`, the files are downloaded from `url` once and kept."""
    if folder is None:
        folder = downloaded("riga", url, _LISTING)
    members, stamps = {}, pd.date_range(str(price_year), periods=_HOURS, freq="h", tz=_ZONE)
    for number, flexibility in enumerate(_FLEXIBILITY_KW, 1):
        path = Path(folder, "Feeder Data", f"{number:02}.txt")
        load_kw, feed_in = _year(path, 2018, [1, 2], header=False)
        members[path.stem] = {
            "load_kw": pd.Series(load_kw, stamps),
            "pv_kw": pd.Series(-feed_in, stamps),
            "curtail": False,
            "flexibility_kw": flexibility,
        }
    (pv,) = _year(Path(folder, "PVdata", "PVGIS.csv"), 2018, [1], header=True)
    (spot,) = _year(Path(folder, "NPdata", f"NP{price_year}.csv"), price_year, [4], header=True)
    # Investments are spread over 25 and 10 years without interest, and maintenance is added.
    members["plant"] = {
        "pv_kw": pd.Series(_PLANT_KWP * pv, stamps),
        "curtail": False,
        "annual_cost": _PLANT_KWP * (556.99 / 25 + 5.57),
    }
    battery = {
        "owner": "plant",
        "capacity_kwh": _BATTERY_KWH,
        "power_kw": _BATTERY_KW,
        "efficiency": 0.95,
        "min_soc": 0.2,
        "initial_soc": 0.2,
        "annual_cost": (1876 * _BATTERY_KW + 469 * _BATTERY_KWH) / 10 + 10 * _BATTERY_KW,
    }
    return {
        "time": {
            "start": f"{price_year}-01-01 00:00",
            "step_minutes": 60,
            "steps": _HOURS,
            "timezone": _ZONE,
        },
        "tariff": {"spot": RawSeries(pd.Series(spot / 1000, stamps), "EUR/kWh"), "grid_fee": 0.025},
        "members": members,
        "batteries": {"shared": battery},
    }


def _year(path: Path, year: int, columns: list[int], *, header: bool) -> Any:
    """A calendar year's rows of some columns."""
    note_input(path)
    try:
        table = pd.read_csv(
            path,
            sep=";",
            header=None,
            skiprows=int(header),
            usecols=[0, *columns],
            dtype={0: str},
            skip_blank_lines=False,
            low_memory=False,
        )
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except ValueError as error:
        raise InputError(
            f"{path}: is not the study's file, with {max(columns) + 1} columns between ';': {error}"
        ) from None
    table = table[table[0].str[6:10] == str(year)]
    if len(table) == _HOURS + 1:  # a meter also has a row of zeros for the hour that spring skips
        table = table[~table[0].duplicated()]
    if len(table) != _HOURS:
        raise InputError(f"{path}: has {len(table):,} rows of {year}, not {_HOURS:,}")
    values = table[columns].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if (faulty := ~np.isfinite(values).all(axis=1)).any():
        raise InputError(f"{path}, line {table.index[faulty][0] + 1 + header}: a value is not a number")
    return values.T
