"""The terms with the grid: tariffs, and the community's connection. See docs/tariffs.md."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr

from ecopt.arrays import Floats
from ecopt.case.fees import (
    CAPACITY_FEE,
    OTHER_LINES,
    CapacityFee,
    Fee,
    Itemised,
    Line,
    PeakWindow,
    Subsidy,
    Taxed,
)
from ecopt.case.schema import Flag, Fraction, Limit, NonNegative, Price, Table, named, over_time, parse
from ecopt.case.series import Frame
from ecopt.case.time_of_use import by_period, is_by_period, read_periods
from ecopt.errors import InputError, at, listed

COMMON_TARIFF = ""  # the label of [tariff] among the named ones
_FORMS = ({"buy", "sell"}, {"spot", "grid_fee", "subsidy"})
_ITEMISING = {"fees", "subsidy", "capacity_fee", "peak_minutes"}


class Tariff(Table):
    buy: Price = None
    sell: Price = None
    spot: Price = None
    vat: Fraction = 0.0
    grid_fee: Price = 0.0
    peak_charge_per_kw_month: NonNegative = 0.0
    peak_so_far_kw: NonNegative = 0.0
    periods: Any = None
    holidays: Any = None
    fees: Any = None
    subsidy: Any = None
    capacity_fee: Any = None
    peaks_net_of_shared: Flag = False
    peak_minutes: Literal[15, 30, 60] | None = None


class Connection(Table):
    import_limit_kw: Limit = np.inf
    export_limit_kw: Limit = np.inf
    penalty_per_kwh: NonNegative | None = None


def read_tariffs(common: Any, others: Any, frame: Frame) -> dict[str, Itemised]:
    """Every tariff by its name. A named one takes from [tariff] each key that it does not give itself."""
    if common is None:
        if others:
            raise InputError("tariffs: needs [tariff], which is the common meter's")
        return {}
    tariffs = {COMMON_TARIFF: _itemised(common, "tariff", frame)}
    if tariffs[COMMON_TARIFF].peak_so_far_kw:
        check_peak_so_far(tariffs[COMMON_TARIFF], "tariff", frame)
    for name, own in named(others, "tariffs").items():
        if isinstance(own, Mapping):
            if "peak_so_far_kw" in own:
                raise InputError(f"tariffs.{name}.peak_so_far_kw: belongs to a meter; give it to the member")
            other_form = _FORMS[0] if "spot" in own else _FORMS[1] if "buy" in own else set()
            own = {key: value for key, value in common.items() if key not in other_form} | dict(own)
        tariffs[name] = _itemised(own, f"tariffs.{name}", frame)
    return tariffs


def check_peak_so_far(tariff: Itemised | None, place: str, frame: Frame) -> None:
    if tariff is None or not any(line.per_kw_month for line in tariff.lines.values()):
        raise InputError(f"{place}.peak_so_far_kw: needs a tariff with one price for the month's peak")
    if frame.time.unordered:
        frame.time.refuse_weights(f"{place}.peak_so_far_kw")


def has_items(given: Any) -> bool:
    return given is not None and any(given.get(key) for key in _ITEMISING)


def totals(tariff: Itemised, frame: Frame) -> xr.Dataset:
    """What a kWh and a kW cost in all."""
    lines = tariff.lines.values()
    buy, peak = (
        sum((1 + line.vat) * getattr(line, key) for line in lines) for key in ("per_kwh", "per_kw_month")
    )
    prices = {"buy": over_time(buy, frame), "sell": over_time(tariff.sell, frame)}
    so_far = {"peak_so_far_kw": tariff.peak_so_far_kw} if tariff.peak_so_far_kw else {}
    return xr.Dataset({**prices, "peak_charge_per_kw_month": float(peak), **so_far})


def read_connection(given: Any, frame: Frame) -> xr.Dataset:
    """[connection] as a dataset. Its limits are hard where `penalty_per_kwh` is NaN."""
    connection = parse(Connection, {} if given is None else given, "connection", frame)
    return xr.Dataset(
        {
            "import_limit_kw": over_time(connection.import_limit_kw, frame),
            "export_limit_kw": over_time(connection.export_limit_kw, frame),
            "penalty_per_kwh": np.array(connection.penalty_per_kwh, dtype=float),
        }
    )


def _itemised(given: Any, place: str, frame: Frame) -> Itemised:
    calendar = given if isinstance(given, Mapping) else {}
    periods = read_periods(calendar.get("periods"), calendar.get("holidays"), frame, place)
    tariff = parse(Tariff, _priced(given, ("buy", "sell", "grid_fee"), periods, place), place, frame)
    keys = {
        key for key in tariff.model_fields_set & (_FORMS[0] | _FORMS[1]) if key != "subsidy" or tariff.subsidy
    }
    if not (keys == _FORMS[0] or ("spot" in keys and not keys & _FORMS[0])):
        found = listed(sorted(keys)) or "neither"
        raise InputError(f"{place}: give buy and sell, or else spot with grid_fee and subsidy; found {found}")

    minutes = clock_minutes(tariff.peak_minutes, f"{place}.peak_minutes", frame)

    def rate(table: Taxed) -> float:
        return tariff.vat if table.vat is None else table.vat

    lines, capacity = {"energy": Line(tariff.vat, tariff.buy if tariff.spot is None else tariff.spot)}, None
    if "grid_fee" in keys:
        lines["grid_fee"] = Line(0.0, tariff.grid_fee)
    if tariff.subsidy not in (None, False):
        subsidy = parse(Subsidy, tariff.subsidy, f"{place}.subsidy", frame)
        lines["subsidy"] = Line(rate(subsidy), -subsidy.share * np.maximum(tariff.spot - subsidy.above, 0))
    if tariff.peak_charge_per_kw_month:
        lines["peak_charge"] = Line(0.0, per_kw_month=tariff.peak_charge_per_kw_month)
    if tariff.capacity_fee not in (None, False):
        capacity = parse(CapacityFee, tariff.capacity_fee, f"{place}.capacity_fee")
        lines[CAPACITY_FEE] = Line(rate(capacity))
    for name, table in named(tariff.fees, f"{place}.fees").items():
        own = f"{place}.fees.{name}"
        if name in (*lines, CAPACITY_FEE, *OTHER_LINES):
            raise InputError(f"{own}: the invoice already has a line of that name")
        table, windows = _peak_windows(table, periods, minutes, own, frame)
        fee = parse(Fee, _priced(table, ("per_kwh",), periods, own), own, frame)
        monthly = fee.per_month + fee.per_year / 12
        lines[name] = Line(
            rate(fee), fee.per_kwh, fee.on_shared, fee.per_day, monthly, fee.per_kw_month, windows
        )
    sell = tariff.sell if tariff.spot is None else tariff.spot
    return Itemised(
        sell, tariff.spot, lines, capacity, tariff.peaks_net_of_shared, minutes, tariff.peak_so_far_kw
    )


def clock_minutes(given: int | None, place: str, frame: Frame) -> int:
    """The length of the clock's intervals, or 0 where they are no longer than a step."""
    minutes, step = given or 0, frame.time.step.total_seconds() / 60
    if 0 < minutes < step:
        frame.warnings.append(f"{place}: steps of {step:g} minutes hide what happens within {minutes}")
    if minutes > step and (minutes % step or frame.time.index[0].value % frame.time.step.value):
        raise InputError(f"{place}: the steps do not fit into the clock's {minutes} minutes")
    return minutes if minutes > step else 0


def _peak_windows(
    fee: Any, periods: Mapping[str, Floats], minutes: int, place: str, frame: Frame
) -> tuple[Any, dict[str, PeakWindow]]:
    """A fee without its `per_kw_month` by period, and the periods that have a price."""
    if not (isinstance(fee, Mapping) and isinstance(prices := fee.get("per_kw_month"), Mapping)):
        return fee, {}
    fee = {**fee, "per_kw_month": 0.0}
    if prices and all(isinstance(each, PeakWindow) for each in prices.values()):  # from a stored case
        return fee, dict(prices)
    with at(f"{place}.per_kw_month"):
        if not periods:
            raise InputError("define periods for a price by period")
        by_period(prices, periods)
        if min(prices.values()) < 0:
            raise InputError("a price is negative")
    span = frame.time.intervals(minutes) if minutes else np.arange(len(frame.time))
    counted = {name: np.isin(span, span[part > 0]) for name, part in periods.items()}
    return fee, {name: PeakWindow(price, counted[name]) for name, price in prices.items() if price}


def _priced(table: Any, keys: tuple[str, ...], periods: Mapping[str, Floats], place: str) -> Any:
    """The table, with a series in place of each of these keys that gives prices by period."""
    for key in keys if isinstance(table, Mapping) else ():
        if is_by_period(table.get(key)):
            with at(f"{place}.{key}"):
                table = {**table, key: by_period(table[key], periods)}
    return table
