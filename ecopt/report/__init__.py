"""Results in words, tables, plots and a page."""

from ecopt.report.words import amount, duration

__all__ = ["amount", "duration"]
