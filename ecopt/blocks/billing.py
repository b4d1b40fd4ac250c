"""All that a case's tariffs charge, at the common meter and at the members' own."""

import xarray as xr

from ecopt.blocks.copper_plate import Meter, copper_plate
from ecopt.blocks.meters import meters
from ecopt.blocks.power_fees import capacity_fee, measured, peak_charge, period_peak_charge
from ecopt.blocks.retail import retail
from ecopt.blocks.sharing import sharing
from ecopt.case import Case
from ecopt.case.fees import with_vat
from ecopt.case.sharing import by_meter, meters_of
from ecopt.errors import ModelError
from ecopt.model.block import block
from ecopt.model.core import ModelCore
from ecopt.presolve.cells import spread


@block
def billing(m: ModelCore, case: Case) -> Meter:
    """Energy, sharing, and fixed, peak and capacity fees. Returns the community's exchange with the grid."""
    common, tariffs = case.tariff, case.tariffs
    m.hints["billing"] = True  # so that retail refuses none of it
    if not tariffs.sizes["tariff"]:
        return retail(m, common)
    for key in {"buy", "sell"} & set(m.settings.parameters):
        raise ModelError(f"parameters: '{key}' cannot change where the tariff has fees or meters of its own")
    table = meters_of(case.members, tariffs, case.sharing)
    m.record("billing", tariffs.merge(table).merge(case.sharing).assign(share=case.members.share))
    if table.sizes["meter"] == 1:
        averaged = tariffs.peak_minutes.any()  # which retail's own peak charge is not
        whole = retail(m, common.assign(peak_charge_per_kw_month=0.0) if averaged else common)
        power = spread(m, whole.imports, by_meter(tariffs.sell, table))
    else:
        whole = copper_plate(m)
        m.record("meters", common)
        metered = meters(m, table, tariffs, grid_charging=bool(case.sharing.grid_charging))
        netted = sharing(m, metered, tariffs, case.sharing)
        power = metered.imports if netted is None else metered.imports - netted
    power = measured(m, power, by_meter(tariffs.peak_minutes, table))
    if "peak_charge" not in m.cost_terms:
        peak_charge(m, power, by_meter(with_vat(tariffs, tariffs.per_kw_month), table))
    period_peak_charge(m, power, tariffs, table)
    capacity_fee(m, power, tariffs, table)
    _fixed_fees(m, tariffs, table)
    return whole


def _fixed_fees(m: ModelCore, tariffs: xr.Dataset, table: xr.Dataset) -> None:
    """A part of a day or of a month pays its part."""
    due = tariffs.per_day * m.time.covered("D").sum() + tariffs.per_month * m.time.covered("M").sum()
    if due.any():
        m.cost("fixed_fees", by_meter(with_vat(tariffs, due), table), payee="retailer", role="fee")
