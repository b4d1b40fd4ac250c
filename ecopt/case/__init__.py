"""Validated inputs as xarray."""

from ecopt.case.activation import Activation
from ecopt.case.case import Case, by_column
from ecopt.case.feeder import Feeder
from ecopt.case.series import RawSeries
from ecopt.case.state import restated
from ecopt.case.time_axis import TimeAxis, whole_steps
from ecopt.case.windows import window_steps

__all__ = [
    "Activation",
    "Case",
    "Feeder",
    "RawSeries",
    "TimeAxis",
    "by_column",
    "restated",
    "whole_steps",
    "window_steps",
]
