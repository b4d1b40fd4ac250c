"""What `ecopt init` writes: a scenario, and a synthetic week in the files that it names."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

from ecopt.arrays import Floats
from ecopt.errors import InputError, listed
from ecopt.files.writing import atomic

_LINES = """from,to,r_ohm,x_ohm,limit_kva
0,1,0.031,0.012,150
1,2,0.045,0.008,90
1,3,0.038,0.007,90
3,4,0.052,0.009,90
"""


def write_starter(folder: Path) -> list[Path]:
    texts = {folder / name: text for name, text in _texts().items()}
    try:
        # Samples among a user's own meter files would become members.
        taken = [path for path in texts if path.exists() or path.is_symlink()] or [*folder.glob("meters/*")]
        if taken:
            raise InputError(f"{listed(taken, 3)} would be changed; name a new folder: ecopt init FOLDER")
        (folder / "meters").mkdir(parents=True, exist_ok=True)
        with ExitStack() as files:  # none takes its place before all are written
            for path, text in texts.items():
                files.enter_context(atomic(path)).write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    return list(texts)


def _texts() -> dict[str, str]:
    rng = np.random.default_rng(1)
    quarters = pd.date_range("2025-05-05", periods=7 * 96, freq="15min", name="time")
    hours = quarters[::4]
    texts = {"scenario.toml": Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")}
    for number, (size, evening) in enumerate([(1.0, 19), (1.4, 20), (0.7, 18)], 1):
        kw = size * (0.3 + 0.8 * _bump(quarters, 7, 1) + 1.8 * _bump(quarters, evening, 1.8))
        kwh = kw * rng.lognormal(0, 0.25, len(quarters)) / 4
        texts[f"meters/house-{number}.csv"] = _csv("meter", quarters, "consumption [kWh]", kwh)
    sun = np.maximum(_bump(hours, 13, 3.2) - 0.08, 0) * rng.uniform(0.4, 0.9, 7).repeat(24)
    price = 85 + 40 * _bump(hours, 7, 1.5) + 90 * _bump(hours, 20, 2) - 100 * sun
    texts["pv.csv"] = _csv("PV output of 1 kWp", hours, "pv [kW]", sun)
    texts["prices.csv"] = _csv("day-ahead prices", hours, "price [EUR/MWh]", price)
    return texts | {"lines.csv": _LINES}


def _bump(stamps: pd.DatetimeIndex, hour: float, width: float) -> Floats:
    return np.exp(-0.5 * ((stamps.hour + stamps.minute / 60 - hour).to_numpy() / width) ** 2)


def _csv(title: str, stamps: pd.DatetimeIndex, name: str, values: Floats) -> str:
    table = pd.Series(values, stamps, name=name)
    rows = table.to_csv(float_format="%.3f", date_format="%Y-%m-%d %H:%M", lineterminator="\n")
    return f"# Synthetic {title}\n{rows}"
