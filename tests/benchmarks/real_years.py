"""Years with negative prices, quarter hours and many stores.

ECOPT_DATA=... python tests/benchmarks/real_years.py [ROW ...] [--hours 8760] [--limit SECONDS]

"General" is ecopt without the methods for stores and the split in time. Every run is a fresh process, so our
time holds the loading of numba and of its cache, which is filled first.
"""

import argparse
import math
import os
import sys
from pathlib import Path
from time import perf_counter

from measure import cigre_year, in_fresh_process, peak_megabytes

_NEW = ["one store", "many stores", "time split"]


def _run(form, limit, make_case, *arguments):
    from ecopt.formulations.dispatch import dispatch
    from support import large_cases

    if form == "PyPSA":
        from peers.with_pypsa import with_binaries

    case = getattr(large_cases, make_case)(*arguments)
    started = perf_counter()
    if form == "PyPSA":
        return *with_binaries(case, limit), perf_counter() - started, peak_megabytes()
    result = dispatch(case).solve(time_limit=limit, without=_NEW if form == "general" else [])
    if result.status == "optimal" and not result.ok:
        raise RuntimeError(f"{form}: {result}")
    return result.objective, result.gap, result.seconds, peak_megabytes()


def _aggregator(limit):
    import ecopt

    path = Path(os.environ["ECOPT_DATA"], "street", "aggregator-day.toml")
    result = ecopt.run(path, time_limit=limit, gap=0.01).cases["CFA+MLC"]
    return result.objective, result.gap, result.seconds, peak_megabytes()


def _show(title, objective, gap, seconds, megabytes, beside=""):
    proof = "proven" if gap <= 1e-7 else f"gap {gap:.1e}" if math.isfinite(objective) else "no schedule"
    print(f"{title:32}{seconds:7.2f} s{megabytes:6.0f} MB  {objective:14.4f}  {proof}{beside}", flush=True)


def _compare(title, case, peer=None, limit=None, own_limit=None):
    """Returns ecopt's seconds. Exits if a bound of one lies above the schedule of the other."""
    _show(title, *(own := in_fresh_process(_run, "ecopt", own_limit, *case)))
    if peer:
        other = in_fresh_process(_run, peer, limit, *case)
        ratios = f"; {other[2] / own[2]:.1f} × the time, {other[3] / own[3]:.1f} × the memory"
        _show(f"  {peer}, limit {limit:g} s", *other, ratios)
        for (objective, gap, *_), (found, *_) in ((own, other), (other, own)):
            if objective - (gap + 2e-7) * max(abs(objective), 1) > found:
                sys.exit(f"{title}: the objectives differ")
    return own[2]


def one(hours, limit):
    _compare("the voltage-support year", ("scenario", cigre_year()))
    for tariff in ("retail", "spot", "feed-in"):
        _compare(f"one battery, {tariff}", ("one_battery", tariff, False, hours), "PyPSA", limit or 8)


def wear(hours, limit):
    for tariff in ("retail", "spot"):
        _compare(f"with wear, {tariff}", ("one_battery", tariff, True, hours), "general", limit or 60)


def street(hours, limit):
    path = Path(os.environ["ECOPT_DATA"], "street", "scenario.toml")
    days = [] if hours == 8760 else [f"time.end=2024-01-{hours // 24 + 1:02} 00:00"]
    _compare("the street", ("scenario", path, *days), "general", limit or 120)


def many(hours, limit):
    few, all_ = (_compare(f"{count} batteries", ("homes", count, 0, hours)) for count in (50, 500))
    print(f"  {all_ / few:.1f} × the time of 50")


def ten(hours, limit):
    _compare("10 batteries in 2024", ("homes_in_2024", 10, hours), own_limit=limit or 43)


def aggregator(hours, limit):
    _show("the aggregator's day, to 1 %", *in_fresh_process(_aggregator, limit or 44))


def _compile():
    from ecopt.formulations.dispatch import dispatch
    from ecopt.solve.methods.many_stores.method import ManyStores
    from ecopt.solve.methods.one_store.method import OneStore
    from support import large_cases

    always = [OneStore(long_steps=0), ManyStores(fewest_levels=0, fewest_steps=0)]
    for case in (large_cases.homes(1, 0, 48), large_cases.street(5, 3, 48), large_cases.homes(24, 0, 48)):
        dispatch(case).solve(methods=always)


if __name__ == "__main__":
    rows = {each.__name__: each for each in (one, wear, street, many, ten, aggregator)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=", ".join(rows))
    parser.add_argument("--hours", type=int, default=8760, help="for a short trial, at most 720")
    parser.add_argument("--limit", type=float, help="seconds for what has a time limit")
    given = parser.parse_args()
    if "ECOPT_DATA" not in os.environ:
        sys.exit("real_years needs ECOPT_DATA")
    in_fresh_process(_compile)
    for name in given.rows or rows:
        rows[name](given.hours, given.limit)
