"""The blocks that formulations are made of. See docs/blocks.md."""

from typing import TYPE_CHECKING

from ecopt.blocks.billing import billing, retail
from ecopt.blocks.block_offers import BlockOffers, block_offers
from ecopt.blocks.connection_limits import connection_limits
from ecopt.blocks.controller import self_consumption_rule
from ecopt.blocks.copper_plate import Meter, copper_plate
from ecopt.blocks.degradation import cycle_degradation, segment_costs
from ecopt.blocks.devices import devices
from ecopt.blocks.distflow import Grid, distflow, lindistflow
from ecopt.blocks.envelopes import Envelopes, operating_envelopes, two_way_envelope
from ecopt.blocks.flexible_load import FlexibleLoad, flexible_load, given_activations
from ecopt.blocks.goals import earliest_use, least_cost, peer_matching, self_consumption
from ecopt.blocks.internal_trade import (
    battery_fee,
    battery_price,
    deficit_limit,
    internal_price,
    internal_trade,
    participation,
    satisfaction,
    throughput_wear,
)
from ecopt.blocks.inverters import inverters
from ecopt.blocks.no_arbitrage import no_arbitrage
from ecopt.blocks.prosumers import Prosumers, load_shedding, prosumers
from ecopt.blocks.sizing import equal_pv
from ecopt.blocks.storage import Storage, storage
from ecopt.devices.appliances import shiftable_loads
from ecopt.devices.heat_pumps import HeatPumps, heat_pumps
from ecopt.devices.vehicles import Vehicles, vehicles
from ecopt.user_code import lazy_names

if TYPE_CHECKING:
    from ecopt.formulations.upward_flexibility.home_blocks import HomeModel, homes, no_burning, own_use
    from ecopt.formulations.upward_flexibility.offer import FlatOffer, flat_offer, mean_service, rms_deviation

# The flat offer's blocks lie with their formulation.
__getattr__ = lazy_names(
    __name__,
    "ecopt.formulations.upward_flexibility",
    home_blocks=("HomeModel", "homes", "no_burning", "own_use"),
    offer=("FlatOffer", "flat_offer", "mean_service", "rms_deviation"),
)

__all__ = [
    "BlockOffers",
    "Envelopes",
    "FlatOffer",
    "FlexibleLoad",
    "Grid",
    "HeatPumps",
    "HomeModel",
    "Meter",
    "Prosumers",
    "Storage",
    "Vehicles",
    "battery_fee",
    "battery_price",
    "billing",
    "block_offers",
    "connection_limits",
    "copper_plate",
    "cycle_degradation",
    "deficit_limit",
    "devices",
    "distflow",
    "earliest_use",
    "equal_pv",
    "flat_offer",
    "flexible_load",
    "given_activations",
    "heat_pumps",
    "homes",
    "internal_price",
    "internal_trade",
    "inverters",
    "least_cost",
    "lindistflow",
    "load_shedding",
    "mean_service",
    "no_arbitrage",
    "no_burning",
    "operating_envelopes",
    "own_use",
    "participation",
    "peer_matching",
    "prosumers",
    "retail",
    "rms_deviation",
    "satisfaction",
    "segment_costs",
    "self_consumption",
    "self_consumption_rule",
    "shiftable_loads",
    "storage",
    "throughput_wear",
    "two_way_envelope",
    "vehicles",
]
