"""What sums up a solution: indicators, tables and bills. docs/indicators.md defines them."""

from ecopt.indicators.investment import life_used_by_cycles
from ecopt.indicators.invoices import member_bills
from ecopt.indicators.registry import Summary, indicators_of

__all__ = ["Summary", "indicators_of", "life_used_by_cycles", "member_bills"]
