"""What sums up a solution: indicators, tables and bills. docs/indicators.md defines them."""

from ecopt.indicators.registry import Summary, indicators_of

__all__ = ["Summary", "indicators_of"]
