"""The IEEE European feeder by phase, with the street's homes under ECOPT_DATA and one degrading battery.

An hourly year in the AC flow and in the linear model, then single days of the linear model beside its full
branch-flow form. Two arguments shorten both.
Then a day beside DistOPF, if that is installed, and a balanced feeder of 3,000 buses.
"""

import math
import sys
from importlib.util import find_spec
from time import perf_counter

from measure import Run, in_fresh_process, peak_megabytes

SAMPLE = ("2024-12-12", "2024-05-12")  # the dearest day, and the one with the lowest price


def solved(start, days, plain, model="squared"):
    import ecopt
    from ecopt.formulations.dispatch import dispatch
    from support.grids import european_street

    case = european_street(start, days)
    started = perf_counter()
    with ecopt.settings(plain=plain, voltage_model=model, time_limit=90 if plain else None):
        result = dispatch(case).solve()
    if not (result.ok or (plain and result.status == "time_limit")):
        raise RuntimeError(result)
    binding = result.tables["binding limits"].hours.sum() if "binding limits" in result.tables else 0
    objective = result.objective if result.ok else math.nan
    return Run(objective, result.seconds, perf_counter() - started, peak_megabytes()), binding


def without_wear(peer):
    """DistOPF has no wear, and may charge and discharge at once, so no price of this day is negative."""
    from ecopt.formulations.dispatch import dispatch
    from support.grids import european_street

    case = european_street(SAMPLE[0], 1)
    cells = case.batteries
    case = case.replace(
        batteries=cells.assign(initial_soc=cells.max_soc / 2, replacement_cost=cells.replacement_cost * 0)
    )
    if peer:
        from peers.with_distopf import solve
    started = perf_counter()
    objective = solve(case) if peer else (result := dispatch(case).solve(voltage_model="squared")).objective
    seconds = perf_counter() - started
    return Run(objective, seconds if peer else result.seconds, seconds, peak_megabytes())


def many_buses(buses):
    from ecopt.formulations.dispatch import dispatch
    from support.grids import long_feeder

    case, started = long_feeder(buses, curtail=True, steps=24), perf_counter()
    result = dispatch(case).solve()
    return Run(result.objective, result.seconds, perf_counter() - started, peak_megabytes())


if __name__ == "__main__":
    days, sampled = map(int, sys.argv[1:] or (366, len(SAMPLE)))
    for model in ("ac-safe", "squared") if days else ():
        year, binding = in_fresh_process(solved, "2024-01-01", days, False, model)
        print(f"{f'{days} days, {model}':22}{year}; {year.audited:.1f} s audited; limits bind {binding:g} h")
    for day in SAMPLE[:sampled]:
        (own, binding), (full, _) = (in_fresh_process(solved, day, 1, plain) for plain in (False, True))
        print(f"{day:22}{own}; limits bind for {binding:g} h")
        cut_short = math.isnan(full.objective)
        if not (cut_short or math.isclose(own.objective, full.objective, rel_tol=1e-7)):
            sys.exit(f"the objectives differ, {full.objective} and {own.objective}")
        ratio = f"{'over ' * cut_short}{full.seconds / own.seconds:.0f} × the time"
        print(f"{'  branch flows':22}{full}; {ratio}", flush=True)
    if find_spec("distopf"):
        own, peer = (in_fresh_process(without_wear, peer) for peer in (False, True))
        print(f"{'a day with no wear':22}{own}; {own.audited:.2f} s with the audit")
        print(f"{'  DistOPF':22}{peer}; {peer.seconds / own.seconds:.0f} × the time", flush=True)
        if not math.isclose(own.objective, peer.objective, rel_tol=1e-6):
            sys.exit("the objectives differ")
    for buses in (750, 1500, 3000):
        print(f"{f'{buses} buses, 24 steps':22}{in_fresh_process(many_buses, buses)}")
