"""The self-consumption rule of home batteries, in numpy and with no solver."""

from typing import TYPE_CHECKING

from ecopt.rules.self_consumption import Cells
from ecopt.user_code import lazy_names

if TYPE_CHECKING:
    from ecopt.formulations.upward_flexibility.heuristic.capacity import follow_shares, home_capacities
    from ecopt.formulations.upward_flexibility.heuristic.homes import baseline_meter
    from ecopt.formulations.upward_flexibility.heuristic.pooling import pool_capacities

# The flat offer's heuristic lies with its formulation.
__getattr__ = lazy_names(
    __name__,
    "ecopt.formulations.upward_flexibility.heuristic",
    capacity=("follow_shares", "home_capacities"),
    homes=("baseline_meter",),
    pooling=("pool_capacities",),
)

__all__ = ["Cells", "baseline_meter", "follow_shares", "home_capacities", "pool_capacities"]
