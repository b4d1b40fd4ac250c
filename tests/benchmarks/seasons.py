"""PV, a battery and a seasonal store for the street: 12 typical days in sequence against its hourly year.

ECOPT_DATA=../shared/data python tests/benchmarks/seasons.py [DAYS OF THE YEAR]

The error in cost is given twice: that of the typical days' own estimate, and what their sizes cost on the
year beyond the year's own optimum.
"""

import os
import sys
from pathlib import Path
from time import perf_counter

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

import ecopt
from ecopt.formulations.dispatch import dispatch

TYPICAL_DAYS = 12
# The costs are assumed. The seasonal store's are low enough for one to be built.
SIZES = {
    "pv": {"max": 400, "cost_per_kwp_year": 70},
    "battery": {"max": 500, "cost_per_kwh_year": 30},
    "seasonal": {"max": 100_000, "cost_per_kwh_year": 0.1},
    "converter": {"max": 100, "cost_per_kw_year": 60},
}


def street_days(count):
    """series × day × hour: the street's load, the output of 1 kWp, and the two prices."""
    path = Path(os.environ["ECOPT_DATA"], "street", "scenario.toml")
    case = ecopt.load_scenario(path, ["time.step_minutes=60"]).case
    sun = case.members.pv_kw.sum("member") / case.members.pv_kwp.sum()
    series = [case.members.load_kw.sum("member"), sun, case.tariff.buy, case.tariff.sell]
    return np.reshape(series, (len(series), -1, 24))[:, :count]


def typical(days):
    features = np.hstack(list(days / days.std(axis=(1, 2), keepdims=True)))
    sequence = fcluster(linkage(features, "ward"), TYPICAL_DAYS, "maxclust") - 1
    means = np.stack([days[:, sequence == each].mean(axis=1) for each in range(sequence.max() + 1)], axis=1)
    return means, sequence.tolist()


def solved(days, sizes, **time):
    load, sun, buy, sell = days.reshape(len(days), -1)
    case = ecopt.Case(
        time={"start": "2024-01-01", "step_minutes": 60, "steps": len(load), **time},
        tariff={"buy": buy, "sell": sell},
        members={"street": {"load_kw": load, "pv_kw": sun, "pv_kwp": sizes["pv"]}},
        batteries={
            "battery": {"capacity_kwh": sizes["battery"], "power_per_kwh": 0.5, "efficiency": 0.95},
            "seasonal": {
                "capacity_kwh": sizes["seasonal"],
                "power_kw": sizes["converter"],
                "efficiency": 0.75,
            },
        },
    )
    result = dispatch(case).solve()
    assert result.ok, (result.status, result.checks)
    return result


def built(result):
    data = result.data
    values = [data.pv_kwp.item(), *data.battery_capacity.values, data.battery_power.values[1]]
    return dict(zip(SIZES, np.clip(values, 0, None).tolist(), strict=True))


def on_typical_days(days):
    means, sequence = typical(days)
    return solved(means, SIZES, sequence=sequence)


def timed(name, solve):
    started = perf_counter()
    result = solve()
    seconds = perf_counter() - started
    sizes = ", ".join(f"{key} {value:,.1f}" for key, value in built(result).items())
    print(f"{name:13} {seconds:7.2f} s  cost {result.objective:10,.2f}  {sizes}", flush=True)
    return result, seconds


if __name__ == "__main__":
    days = street_days(int(sys.argv[1]) if sys.argv[1:] else None)
    solved(days[:, :2], SIZES)  # so that neither form pays for the imports
    short, short_seconds = timed("typical days", lambda: on_typical_days(days))
    year, year_seconds = timed("hourly year", lambda: solved(days, SIZES))
    fixed = {key: SIZES[key] | {"min": value, "max": value} for key, value in built(short).items()}
    estimate, regret = (each.objective / year.objective - 1 for each in (short, solved(days, fixed)))
    print(f"{year_seconds / short_seconds:.1f} times faster; error of the estimate {estimate:+.1%}", end="")
    print(f", and its sizes cost {regret:+.1%} on the year")
