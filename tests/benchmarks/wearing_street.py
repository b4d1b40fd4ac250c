"""A street in which every home has a battery with wear, and the other slow cases of a street.

ECOPT_DATA=... python tests/benchmarks/wearing_street.py [ROW ...] [--released PYTHON] [--patience SECONDS]

Every run is a fresh process, which loads numba and its cache before the clock starts. A time goes from the
case in memory to the solution. A peer that is stopped at its limit gives only a least ratio.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

from measure import peak_megabytes

_YEAR = ("time.start=2024-01-01 00:00", "time.end=2025-01-01 00:00")
_JUNE = ("time.start=2024-06-01 00:00", "time.end=2024-07-01 00:00", "time.step_minutes=60")
_DAYS = ("time.start=2024-06-01 00:00", "time.end=2024-06-03 00:00")


def _run(form, limit, samples, path, overrides):
    """The objective, the gap, the seconds and the megabytes."""
    import ecopt
    from ecopt.formulations.dispatch import dispatch

    scenario = ecopt.load_scenario(path, overrides)
    case = scenario.case
    model = "ac-safe" if form == "ac" else "squared"
    if form == "fixed feed-in":
        case = case.replace(tariff={"buy": case.tariff.buy.values, "sell": 0.08})
    if form == "ac" or (form == "ecopt" and case.batteries.sizes["battery"]):
        _load_kernels(ecopt.load_scenario(path, [*overrides, *_DAYS]).case)
    started = perf_counter()
    if form == "linopy":
        from peers.with_linopy import wearing_street

        objective = wearing_street(case, limit)
        return objective, 0 * objective, perf_counter() - started, peak_megabytes()
    if form == "shares":
        result = ecopt.fair_shares(dispatch, case, "shapley", samples)
        return result.kpis["share_standard_error"], 0, perf_counter() - started, peak_megabytes()
    result = dispatch(case).solve(time_limit=limit, voltage_model=model)
    if result.status != "time_limit" and not result.ok:
        raise RuntimeError(f"{form}: {result}")
    return result.objective, result.gap, result.seconds, peak_megabytes()


def _load_kernels(case):
    from ecopt.formulations.dispatch import dispatch
    from ecopt.solve.methods.many_stores.method import ManyStores

    dispatch(case).solve(methods=[ManyStores("at any size", 0, 0, 0)], voltage_model="squared")


def _measured(title, form, path, *overrides, limit=None, samples=None, released=False, against=None):
    """Prints a run, and exits if it and `against` are both proven and differ."""
    python = given.released if released else sys.executable
    overrides = [*overrides, *(_DAYS if given.trial and form != "fixed feed-in" else ())]
    command = [python, __file__, "--run", json.dumps([form, limit, samples, str(path), overrides])]
    objective, gap, seconds, megabytes = run = json.loads(subprocess.check_output(command).splitlines()[-1])
    over = "" if gap <= 1e-7 else "over "
    proof = "proven" if gap <= 1e-7 else f"gap {gap:.1e}" if math.isfinite(objective) else "no schedule"
    ratio = "" if against is None else f"; {over}{seconds / against[2]:.1f} × the time"
    if form == "shares":
        proof = "is the largest standard error"
    print(f"{title:36}{seconds:7.2f} s{megabytes:6.0f} MB {objective:14.6f} {proof}{ratio}", flush=True)
    is_peer = (released or form == "linopy") and form != "shares" and gap <= 1e-7 and against[1] <= 1e-7
    if is_peer and not math.isclose(objective, against[0], rel_tol=1e-6):
        sys.exit(f"{title}: the objectives differ")
    return run


def _released(own, path, *overrides, goal, form="release"):
    """The release may take a tenth more than `goal` times our time, and no more than the patience."""
    if given.released:
        limit = min(1.1 * goal * own[2], given.patience)
        _measured("  the release", form, path, *overrides, limit=limit, released=True, against=own)


def _street(name):
    return Path(os.environ["ECOPT_DATA"], "street", name)


def june():
    own = _measured("29 batteries, June", "ecopt", path := _street("wear/29-june.toml"))
    _released(own, path, goal=40)
    _measured("  linopy", "linopy", path, limit=min(55 * own[2], given.patience), against=own)
    _measured("100 batteries, June", "ecopt", _street("wear/100-june.toml"), against=own)


def year():
    path, hourly = _street("wear/10-year-15min.toml"), "time.step_minutes=60"
    own = _measured("10 batteries, an hourly year", "ecopt", path, hourly)
    _released(own, path, hourly, goal=10)
    _measured("29 batteries, an hourly year", "ecopt", _street("wear/29-year.toml"), against=own)


def quarters():
    own = _measured("10, hourly", "ecopt", path := _street("wear/10-year-15min.toml"), "time.step_minutes=60")
    _measured("10 batteries, a year at 15 minutes", "ecopt", path, against=own)


def hundred():
    _measured("100 batteries, an hourly year", "ecopt", _street("wear/100-june.toml"), *_YEAR)


def feeder():
    own = _measured("10 batteries on a feeder, a year", "ecopt", path := _street("wear/10-year-feeder.toml"))
    _released(own, path, goal=10)
    _measured("  in the AC flow", "ac", path, against=own)


def mixed():
    own = _measured("cars, heat pumps and a battery", "ecopt", path := _street("scenario.toml"))
    _released(own, path, goal=10)


def shares():
    case = "shares", _street("scenario.toml"), *_JUNE
    _measured("Shapley shares, 30 samples", *case, samples=30)
    own = _measured("Shapley shares, 6 samples", *case, samples=6)
    if given.released:
        _measured("  the release, 50 samples", *case, samples=50, released=True, against=own)


def starter():
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "ecopt", "init", folder], check=True, capture_output=True)
        case = Path(folder, "scenario.toml"), "tariff.vat=0", "tariff.grid_fee=0.06"
        own = _measured("the starter with a fixed feed-in", "fixed feed-in", *case, limit=15)
        _released(own, *case, goal=15 / own[2] / 1.1, form="fixed feed-in")


if __name__ == "__main__":
    rows = {each.__name__: each for each in (june, year, quarters, hundred, feeder, mixed, shares, starter)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=", ".join(rows))
    parser.add_argument("--released", help="a Python that has the last release of ecopt")
    parser.add_argument("--patience", type=float, default=150, help="the most seconds that a peer gets")
    parser.add_argument("--trial", action="store_true", help="two days of each, to check this script")
    parser.add_argument("--run", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.run:
        print(json.dumps(_run(*json.loads(given.run))))
    elif "ECOPT_DATA" not in os.environ:
        sys.exit("wearing_street needs ECOPT_DATA")
    else:
        for name in given.rows or rows:
            rows[name]()
