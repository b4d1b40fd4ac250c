"""Results in words, tables, plots and a page."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ecopt.report.words import amount, duration

__all__ = ["amount", "duration"]


def __getattr__(name: str) -> Any:
    """Loaded on first use, so that `ecopt --help` does not wait for pandas."""
    if name not in __all__:
        raise AttributeError(f"module 'ecopt.report' has no attribute '{name}'")
    return getattr(import_module("ecopt.report.words"), name)
