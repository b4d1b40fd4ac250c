"""The terms on which a local market runs."""

from dataclasses import dataclass
from typing import Literal

DuringRebound = Literal["opposite", "none"]
Goal = Literal["LSC", "MLC", "P2P"]  # self-consumption, least cost, peer matching


@dataclass(frozen=True)
class Terms:
    """The options of `local-market`, with the paper's values. See docs/local-market.md."""

    flexibility_price: float = 0.01
    block_price: float = 0.02
    block_kw: float = 100.0
    block_hours: float = 1.0
    reward: Literal["rise", "both"] = "rise"
    during_rebound: DuringRebound = "opposite"
    grid_charging: bool = False
    peer_gap: float = 1e-3
    window_hours: float = 168.0

    @property
    def drop_sign(self) -> int:
        """As printed, a rise of load earns the price and a drop pays it."""
        return 1 if self.reward == "both" else -1
