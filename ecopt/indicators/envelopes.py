"""What operating envelopes allow, and what their worst use does to the feeder."""

import xarray as xr

from ecopt.audit.envelopes import linear_worst_use
from ecopt.audit.grid import is_ac_safe
from ecopt.audit.schedule import Schedule
from ecopt.case.feeder import Feeder
from ecopt.indicators.grid import ac_extremes, binding_limits, collapses, limit_warnings, strains
from ecopt.indicators.registry import Summary, indicators_of


@indicators_of("operating_envelopes")
def envelopes(schedule: Schedule, record: xr.Dataset) -> Summary:
    feeder, data = Feeder.from_dataset(record), schedule.data
    kpis, by_member = {}, {}
    for way in ("export", "import"):
        for word in ("mean", "min"):
            name = f"{word}_{way}_envelope_kw"
            by_member[name] = getattr(data[f"{way}_envelope"], word)("time").to_series()
            kpis[name] = getattr(by_member[name], word)()
    lowest, highest, kva = ac_extremes(schedule)
    kpis |= {"ac_envelope_min_voltage_pu": lowest.min(), "ac_envelope_max_voltage_pu": highest.max()}
    held = in_ac = list(strains(feeder, lowest, highest, kva))
    if not is_ac_safe(schedule, record):
        held = list(strains(feeder, *linear_worst_use(schedule, record)))
    unsolved = collapses(schedule, lowest.reshape(-1, lowest.shape[-1])[0])
    warnings = [*unsolved, *limit_warnings(schedule, record, in_ac)]
    tables = {"envelopes by member": xr.Dataset(by_member).to_dataframe()}
    return Summary(
        kpis=kpis,
        tables=tables | binding_limits(schedule, record, held),
        warnings=[f"at the worst use of the envelopes, {each}" for each in warnings],
    )
