"""The lines of an invoice: fees, the subsidy and the capacity fee, and their arrays."""

from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from ecopt.arrays import Floats
from ecopt.case.schema import Count, Fraction, NonNegative, Number, Positive, Price, Table, labels, padded
from ecopt.case.time_axis import TimeAxis
from ecopt.errors import InputError

CAPACITY_FEE = "capacity_fee"
ON_A_STEP_KW = 1e-6  # a mean that is planned to lie on a step's limit may miss it by rounding
# The lines that an invoice has beside those of its tariff.
VAT, EXPORTS, SHARED_ENERGY, TOTAL = OTHER_LINES = ("vat", "exports", "shared_energy", "total")
_NUMBERS = ("vat", "on_shared", "per_day", "per_month", "per_kw_month")


class Taxed(Table):
    vat: Fraction | None = None  # by default the tariff's


class Fee(Taxed):
    per_kwh: Price = 0.0
    on_shared: Fraction = 0.0
    per_day: Number = 0.0
    per_month: Number = 0.0
    per_year: Number = 0.0
    per_kw_month: NonNegative = 0.0

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.model_fields_set - {"vat", "on_shared"}:
            raise InputError("give per_kwh, per_day, per_month, per_year or per_kw_month")
        if "on_shared" in self.model_fields_set and "per_kwh" not in self.model_fields_set:
            raise InputError("on_shared needs per_kwh, of which it is a part")
        return self


class Subsidy(Taxed):
    above: Price
    share: Fraction


class CapacityFee(Taxed):
    up_to_kw: Annotated[list[Positive], Field(min_length=1, max_length=50)]
    per_month: list[NonNegative]
    peaks: Annotated[Count, Field(le=31)] = 3

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if len(self.per_month) != len(self.up_to_kw) + 1:
            raise InputError(
                f"per_month needs {len(self.up_to_kw) + 1} fees: one for each of up_to_kw, and one beyond"
            )
        if (np.diff(self.up_to_kw) <= 0).any() or (np.diff(self.per_month) < 0).any():
            raise InputError("up_to_kw must rise, and per_month must not fall")
        return self


class PeakWindow(NamedTuple):
    """A price for each kW of a month's highest import among some steps."""

    per_kw_month: float
    counted: Any  # whether each step is among them


@dataclass(frozen=True, eq=False)
class Line:
    """One line of an invoice, with its rates before VAT."""

    vat: float
    per_kwh: Floats | float = 0.0
    on_shared: float = 0.0
    per_day: float = 0.0
    per_month: float = 0.0
    per_kw_month: float = 0.0
    windows: dict[str, PeakWindow] = field(default_factory=dict)  # by period


@dataclass(frozen=True, eq=False)
class Itemised:
    """One tariff, line by line."""

    sell: Floats
    spot: Floats | None = None
    lines: dict[str, Line] = field(default_factory=dict)
    capacity: CapacityFee | None = None
    peaks_net_of_shared: bool = False
    peak_minutes: int = 0  # 0 where a peak is that of one step
    peak_so_far_kw: float = 0.0  # of the common meter


def as_dataset(tariffs: dict[str, Itemised], time: TimeAxis) -> xr.Dataset:
    """The tariffs' lines along "item". One that a tariff lacks is 0, and a limit that it lacks infinite."""
    names = labels(dict.fromkeys(name for each in tariffs.values() for name in each.lines), "item")
    numbers = {key: np.zeros((len(tariffs), len(names))) for key in _NUMBERS}
    per_kwh, sell = np.zeros((len(tariffs), len(names), len(time))), np.zeros((len(tariffs), len(time)))
    for row, tariff in enumerate(tariffs.values()):
        sell[row] = tariff.sell
        for column, line in zip(names.get_indexer(list(tariff.lines)), tariff.lines.values(), strict=True):
            per_kwh[row, column] = line.per_kwh
            for key, values in numbers.items():
                values[row, column] = getattr(line, key)
    fees = [each.capacity for each in tariffs.values()]
    limits = padded([fee and fee.up_to_kw for fee in fees], np.inf)
    rises = padded([fee and np.diff(fee.per_month) for fee in fees], 0.0)
    net = np.array([each.peaks_net_of_shared for each in tariffs.values()], dtype=bool)
    return xr.Dataset(
        {
            "per_kwh": (("tariff", "item", "time"), per_kwh),
            **{key: (("tariff", "item"), values) for key, values in numbers.items()},
            "sell": (("tariff", "time"), sell),
            "step_limit_kw": (("tariff", "fee_step"), limits),
            "step_rise": (("tariff", "fee_step"), rises),  # of the fee, beyond that limit
            "lowest_step_fee": ("tariff", np.array([fee.per_month[0] if fee else 0 for fee in fees], float)),
            "peaks": ("tariff", np.array([fee.peaks if fee else 0 for fee in fees], float)),
            "peaks_net_of_shared": ("tariff", net),
            "peak_minutes": ("tariff", np.array([each.peak_minutes for each in tariffs.values()], dtype=int)),
            **_window_arrays(tariffs, list(names), len(time)),
        },
        {
            "tariff": labels(tariffs, "tariff"),
            "item": names,
            "time": time.index,
            "fee_step": np.arange(limits.shape[1]) + 1,
        },
    )


def _window_arrays(tariffs: dict[str, Itemised], items: list[str], steps: int) -> dict[str, Any]:
    """The arrays of the demand charges that go by period, if there are any."""
    found = [
        (row, items.index(item), period, window)
        for row, tariff in enumerate(tariffs.values())
        for item, line in tariff.lines.items()
        for period, window in line.windows.items()
    ]
    periods = labels(dict.fromkeys(period for _, _, period, _ in found), "peak_period")
    prices = np.zeros((len(tariffs), len(items), len(periods)))
    counted = np.zeros((len(tariffs), len(periods), steps), dtype=bool)
    for row, column, period, window in found:
        prices[row, column, periods.get_loc(period)], counted[row, periods.get_loc(period)] = window
    arrays = {
        "peak_period": periods,
        "period_per_kw_month": (("tariff", "item", "peak_period"), prices),
        "in_period": (("tariff", "peak_period", "time"), counted),
    }
    return arrays if found else {}


def with_vat(tariffs: xr.Dataset, rates: xr.DataArray) -> xr.DataArray:
    """The sum of these rates over all lines, each with its VAT."""
    return (rates * (1 + tariffs.vat)).sum("item")


def beyond_energy_and_peak(tariffs: xr.Dataset) -> bool:
    """Whether there is what `case.tariff` does not show: fixed or stepped fees, or other peaks."""
    keys = ("per_day", "per_month", "peaks", "peak_minutes")
    return "in_period" in tariffs or any(tariffs[key].values.any() for key in keys)
