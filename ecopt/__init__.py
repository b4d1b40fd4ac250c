"""A modelling language for energy communities."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ecopt.api import Model
    from ecopt.audit.check import Check
    from ecopt.backtesting import backtest
    from ecopt.case import Case, by_column
    from ecopt.case.device import Device
    from ecopt.case.schema import Power, Price, Series
    from ecopt.errors import EcoptError, InputError, ModelError, NoSolutionError
    from ecopt.files import load_scenario, read_lines, read_pandapower, read_pandapower_case, read_series
    from ecopt.files.export.figures import save_figure
    from ecopt.model.block import block
    from ecopt.model.level import Level
    from ecopt.options import settings
    from ecopt.results.bills import with_bills
    from ecopt.results.result import Result, Study
    from ecopt.runner import run
    from ecopt.shares.fair import fair_shares
    from ecopt.sweeps.driver import sweep
    from ecopt.sweeps.plots import plot_sweep
    from ecopt.uncertainty import under_uncertainty
    from ecopt.verdict import Verdict

__all__ = [
    "Case",
    "Check",
    "Device",
    "EcoptError",
    "InputError",
    "Level",
    "Model",
    "ModelError",
    "NoSolutionError",
    "Power",
    "Price",
    "Result",
    "Series",
    "Study",
    "Verdict",
    "backtest",
    "block",
    "by_column",
    "fair_shares",
    "load_scenario",
    "plot_sweep",
    "read_lines",
    "read_pandapower",
    "read_pandapower_case",
    "read_series",
    "run",
    "save_figure",
    "settings",
    "sweep",
    "under_uncertainty",
    "with_bills",
]

# Loaded on first use, so that `ecopt --help` does not wait for linopy.
_HOMES = {
    "Case": "case",
    "Check": "audit.check",
    "Device": "case.device",
    "EcoptError": "errors",
    "InputError": "errors",
    "Level": "model.level",
    "Model": "api",
    "ModelError": "errors",
    "NoSolutionError": "errors",
    "Power": "case.schema",
    "Price": "case.schema",
    "Result": "results.result",
    "Series": "case.schema",
    "Study": "results.result",
    "Verdict": "verdict",
    "backtest": "backtesting",
    "block": "model.block",
    "by_column": "case",
    "load_scenario": "files.scenario.reader",
    "read_lines": "files",
    "read_pandapower": "files",
    "read_pandapower_case": "files",
    "read_series": "files",
    "run": "runner",
    "save_figure": "files.export.figures",
    "settings": "options",
    "fair_shares": "shares.fair",
    "sweep": "sweeps.driver",
    "plot_sweep": "sweeps.plots",
    "under_uncertainty": "uncertainty",
    "with_bills": "results.bills",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ecopt' has no attribute '{name}'")
    return getattr(import_module(f"ecopt.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
