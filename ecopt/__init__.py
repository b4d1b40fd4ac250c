"""A modelling language for energy communities."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # isort: skip_file
    from ecopt.api import Model as Model
    from ecopt.audit.check import Check as Check
    from ecopt.studies.backtest import backtest as backtest
    from ecopt.case import Case as Case, by_column as by_column
    from ecopt.case.device import Device as Device
    from ecopt.case.schema import Power as Power, Price as Price, Series as Series
    from ecopt.case.sizes import Size as Size
    from ecopt.errors import (
        EcoptError as EcoptError,
        InputError as InputError,
        ModelError as ModelError,
        NoSolutionError as NoSolutionError,
    )
    from ecopt.files import (
        load_scenario as load_scenario,
        read_lines as read_lines,
        read_pandapower as read_pandapower,
        read_pandapower_case as read_pandapower_case,
        read_series as read_series,
        read_stays as read_stays,
    )
    from ecopt.files.export.figures import save_figure as save_figure
    from ecopt.model.convex import log as log, norm as norm
    from ecopt.model.core import block as block
    from ecopt.model.level import Level as Level
    from ecopt.options import current_settings as current_settings, settings as settings
    from ecopt.results.bills import with_bills as with_bills
    from ecopt.results.result import Result as Result, Study as Study
    from ecopt.studies.runner import run as run
    from ecopt.studies.shares.fair import fair_shares as fair_shares
    from ecopt.studies.sweeps.driver import sweep as sweep
    from ecopt.studies.sweeps.plots import plot_sweep as plot_sweep
    from ecopt.studies.uncertainty import under_uncertainty as under_uncertainty
    from ecopt.outcome.verdict import Verdict as Verdict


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
    "Size": "case.sizes",
    "Study": "results.result",
    "Verdict": "outcome.verdict",
    "backtest": "studies.backtest",
    "block": "model.core",
    "by_column": "case",
    "current_settings": "options",
    "load_scenario": "files.scenario.reader",
    "log": "model.convex",
    "norm": "model.convex",
    "read_lines": "files",
    "read_pandapower": "files",
    "read_pandapower_case": "files",
    "read_series": "files",
    "read_stays": "files",
    "run": "studies.runner",
    "save_figure": "files.export.figures",
    "settings": "options",
    "fair_shares": "studies.shares.fair",
    "sweep": "studies.sweeps.driver",
    "plot_sweep": "studies.sweeps.plots",
    "under_uncertainty": "studies.uncertainty",
    "with_bills": "results.bills",
}


__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ecopt' has no attribute '{name}'")
    return getattr(import_module(f"ecopt.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
