"""The street with one battery, planned on yesterday's load and PV: the time, and each controller's saving.

ECOPT_DATA=... python tests/benchmarks/backtest.py [DAYS]
"""

import os
import sys
from pathlib import Path
from time import perf_counter

import pandas as pd

import ecopt
from ecopt.formulations.dispatch import dispatch
from ecopt.studies.backtest import backtest

DAILY, HOURLY = {"window_hours": 24, "look_ahead_hours": 12}, {"window_hours": 1, "look_ahead_hours": 23}
REBUILDS = 20


def street(days):
    end = pd.Timestamp("2024-01-01") + pd.Timedelta(days=days)
    path = Path(os.environ["ECOPT_DATA"], "street", "one-battery.toml")
    return ecopt.load_scenario(path, [f"time.end={end:%Y-%m-%d %H:%M}"]).case


def timed(solve):
    started = perf_counter()
    result = solve()
    if not result.ok:
        sys.exit(f"not ok: {result}")
    return result, perf_counter() - started


def rebuilt(case, start):
    """One hourly plan as a hand-written loop makes it, with nothing played or billed."""
    steps, energy = slice(start, start + 96), case.batteries.assign(initial_soc=case.batteries.min_soc + 0.5)
    prices = {key: case.tariff[key].values[steps].tolist() for key in ("buy", "sell")}
    members = case.members.isel(time=steps)
    return dispatch(
        ecopt.Case(time=case.time.local[steps], tariff=prices, members=members, batteries=energy)
    ).solve()


if __name__ == "__main__":
    if "ECOPT_DATA" not in os.environ:
        print("skipped: needs the street in ECOPT_DATA")
        sys.exit()
    case = street(days := int([*sys.argv, 366][1]))
    bare = dispatch(case.replace(batteries=None)).solve().objective
    controllers = {
        "foresight": lambda: dispatch(case).solve(),
        "daily, exact forecast": lambda: dispatch(case).solve(**DAILY),
        "daily, setpoints": lambda: backtest(dispatch, case, persistence="day", **DAILY),
        "daily, meter": lambda: backtest(dispatch, case, persistence="day", follow="meter", **DAILY),
        "hourly, setpoints": lambda: backtest(dispatch, case, persistence="day", **HOURLY),
        "hourly, meter": lambda: backtest(dispatch, case, persistence="day", follow="meter", **HOURLY),
        "rule": lambda: dispatch(case, controller="rule").solve(),
    }
    seconds = {}
    controllers["foresight"]()  # so that no timing holds what is compiled or imported once
    print(f"{days} days; {bare:.0f} EUR with no battery. Times are from the case to the audited result.")
    for name, solve in controllers.items():
        result, seconds[name] = timed(solve)
        print(f"{name:24}{seconds[name]:8.2f} s   saves {bare - result.objective:6.0f} EUR", flush=True)
    starts = range(0, len(case.time) - 96, len(case.time) // REBUILDS)
    each = sum(timed(lambda start=start: rebuilt(case, start))[1] for start in starts) / len(starts)
    print(f"rebuilding takes {1e3 * each:.0f} ms a plan, on a sample of {len(starts)}")
    for follow in ("setpoints", "meter"):
        daily = seconds[f"daily, {follow}"] / seconds["daily, exact forecast"]
        hourly = each * 24 * days / seconds[f"hourly, {follow}"]
        print(f"{follow}: daily plans take {daily:.2f} × the rolled solve's time", end="; ")
        print(f"hourly ones are {hourly:.0f} × as fast as rebuilding")
