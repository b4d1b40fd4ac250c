"""Tariffs and the terms of sharing as tables again, from a stored case's arrays."""

from typing import Any

import numpy as np
import xarray as xr

from ecopt.case.fees import CAPACITY_FEE, PeakWindow
from ecopt.case.tariff import COMMON_TARIFF

_RATES = ("per_kwh", "per_day", "per_month", "per_kw_month")


def tariff_tables(tariffs: xr.Dataset) -> dict[str, Any]:
    """Periods and the subsidy come back as the series that they gave."""
    tables = {name: _tariff(tariffs.sel(tariff=name)) for name in tariffs.indexes["tariff"]}
    return {"tariff": tables.pop(COMMON_TARIFF), "tariffs": tables} if tables else {}


def sharing_table(sharing: xr.Dataset) -> dict[str, Any]:
    return {
        **{str(key): each.item() for key, each in sharing.items() if not each.dims},
        "interval_minutes": int(sharing.get("interval_minutes", 0)) or None,
        "internal_price": sharing.internal_price,
        "incentives": {
            name: {"per_kwh": sharing.incentives.sel(incentive=name)} for name in sharing.indexes["incentive"]
        },
    }


def _fee(line: xr.Dataset) -> dict[str, Any]:
    fee = {key: line[key] if line[key].dims else line[key].item() for key in (*_RATES, "vat", "on_shared")}
    if "in_period" in line and line.period_per_kw_month.any():
        windows = map(PeakWindow, line.period_per_kw_month.values.tolist(), line.in_period.values)
        by_period = zip(line.peak_period.values, windows, strict=True)
        return fee | {"per_kw_month": {name: each for name, each in by_period if each.per_kw_month}}
    return fee if any(line[key].any() for key in _RATES) else {}


def _tariff(tariff: xr.Dataset) -> dict[str, Any]:
    lines = {name: tariff.sel(item=name) for name in tariff.indexes["item"]}
    energy, steps, capacity = lines.pop("energy"), np.isfinite(tariff.step_limit_kw.values), None
    if steps.any():
        capacity = {
            "up_to_kw": tariff.step_limit_kw.values[steps].tolist(),
            "per_month": np.cumsum([tariff.lowest_step_fee.item(), *tariff.step_rise.values[steps]]).tolist(),
            "peaks": int(tariff.peaks),
            "vat": lines[CAPACITY_FEE].vat.item(),
        }
    return {
        "buy": energy.per_kwh,
        "sell": tariff.sell,
        "vat": energy.vat.item(),
        "fees": {name: fee for name, line in lines.items() if (fee := _fee(line))},
        "capacity_fee": capacity,
        "peak_minutes": int(tariff.peak_minutes) or None,
        "peaks_net_of_shared": tariff.peaks_net_of_shared.item(),
    }
