"""Scenario files, and the series and feeders that they name."""

from ecopt.files.network.lines import read_lines
from ecopt.files.network.pandapower_case import read_pandapower_case
from ecopt.files.network.pandapower_net import read_pandapower
from ecopt.files.scenario.reader import Scenario, load_scenario
from ecopt.files.series.reader import FileSeries, read_series
from ecopt.files.sessions import read_stays

__all__ = [
    "FileSeries",
    "Scenario",
    "load_scenario",
    "read_lines",
    "read_pandapower",
    "read_pandapower_case",
    "read_series",
    "read_stays",
]
