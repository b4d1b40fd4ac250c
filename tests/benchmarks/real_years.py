"""Years with negative prices, quarter hours and many stores.

ECOPT_DATA=... python tests/benchmarks/real_years.py [ROW ...] [--slower FACTOR]

Every run is a fresh process, so our time holds the loading of numba and of its cache, which is filled first.
A peer is stopped soon after it has taken the multiple of our time that the row aims at.
"""

import argparse
import json
import math
import os
import subprocess
import sys
from pathlib import Path
from time import perf_counter

from measure import cigre_year, in_fresh_process, peak_megabytes


def _run(form, limit, make_case, *arguments):
    """The objective, the gap, the seconds and the megabytes."""
    from ecopt.formulations.dispatch import dispatch
    from support import large_cases

    if form == "PyPSA":
        from peers.with_pypsa import with_binaries

    case = getattr(large_cases, make_case)(*arguments)
    started = perf_counter()
    if form == "PyPSA":
        return *with_binaries(case, limit), perf_counter() - started, peak_megabytes()
    result = dispatch(case).solve(time_limit=limit, voltage_model="squared")  # as the peers state a feeder
    if result.status != "time_limit" and not result.ok:
        raise RuntimeError(f"{form}: {result}")
    return result.objective, result.gap, result.seconds, peak_megabytes()


def _measured(form, limit, case):
    command = [sys.executable, __file__, "--run", json.dumps([form, limit, *case], default=str)]
    return json.loads(subprocess.check_output(command).splitlines()[-1])


def _aggregator(path, limit):
    import ecopt

    result = ecopt.run(path, time_limit=limit, gap=0.01).cases["CFA+MLC"]
    return result.objective, result.gap, result.seconds, peak_megabytes()


def _show(title, objective, gap, seconds, megabytes, beside=""):
    proof = "proven" if gap <= 1e-7 else f"gap {gap:.1e}" if math.isfinite(objective) else "no schedule"
    print(f"{title:34}{seconds:7.2f} s{megabytes:6.0f} MB  {objective:14.4f}  {proof}{beside}", flush=True)


def _own(title, case, limit=None, unit=None):
    """`unit` names another run and gives its seconds."""
    own = _measured("ecopt", limit, case)
    _show(title, *own, f"; {own[2] / unit[1]:.1f} × the time of {unit[0]}" if unit else "")
    return own


def _against(peer, own, case, limit):
    """Exits if a bound of one lies above the schedule of the other."""
    other = _measured(peer, limit, case)
    over = "" if other[1] <= 1e-7 else "over "
    ratios = f"; {over}{other[2] / own[2]:.1f} × the time, {other[3] / own[3]:.1f} × the memory"
    _show(f"  {peer}, limit {limit:.0f} s", *other, ratios)
    for (objective, gap, *_), (found, *_) in ((own, other), (other, own)):
        if objective - (gap + 2e-7) * max(abs(objective), 1) > found:
            sys.exit(f"{peer}: the objectives differ")


def _street(name):
    return Path(os.environ["ECOPT_DATA"], "street", name)


def one():
    year = _own("the voltage-support year", ("scenario", cigre_year()))
    for tariff in ("retail", "spot", "feed-in"):
        case = "one_battery", tariff, False, given.hours
        _against("PyPSA", _own(f"one battery, {tariff}", case, unit=("that year", year[2])), case, 10)


def wear():
    for tariff in ("retail", "spot"):
        _own(f"with wear, {tariff}", ("one_battery", tariff, True, given.hours))


def many():
    own = _own("50 batteries", case := ("homes", 50, 0, given.hours))
    _against("PyPSA", own, case, 15 * own[2])  # its build comes on top
    _own("500 batteries", ("homes", 500, 0, given.hours), unit=("50", own[2]))


def ten():
    _own("10 batteries in 2024", ("homes_in_2024", 10, given.hours), 43 * given.slower)


def aggregator():
    found = in_fresh_process(_aggregator, _street("aggregator-day.toml"), 44 * given.slower)
    _show("the aggregator's day, to 1 %", *found)


def _compile():
    from ecopt.formulations.dispatch import dispatch
    from ecopt.solve.methods.many_stores.method import ManyStores
    from ecopt.solve.methods.one_store.method import OneStore
    from support import large_cases

    always = [OneStore(long_steps=0), ManyStores(fewest_equations=0, fewest_steps=0)]
    for case in (large_cases.homes(1, 0, 48), large_cases.street(5, 3, 48), large_cases.homes(24, 0, 48)):
        dispatch(case).solve(methods=always)


if __name__ == "__main__":
    rows = {each.__name__: each for each in (one, wear, many, ten, aggregator)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=", ".join(rows))
    parser.add_argument("--slower", type=float, default=1, help="times the limits of `ten` and `aggregator`")
    parser.add_argument("--hours", type=int, default=8760, help="for a short trial, at most 720")
    parser.add_argument("--run", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.run:
        print(json.dumps(_run(*json.loads(given.run))))
        sys.exit()
    if "ECOPT_DATA" not in os.environ:
        sys.exit("real_years needs ECOPT_DATA")
    in_fresh_process(_compile)
    for name in given.rows or rows:
        rows[name]()
