"""The IEEE European feeder by phase, with the street's homes under ECOPT_DATA and one degrading battery.

An hourly year, then single days beside the full branch-flow form. Two arguments shorten both.
"""

import math
import sys
from time import perf_counter

from measure import Run, in_fresh_process, peak_megabytes

SAMPLE = ("2024-06-15", "2024-01-15")


def solved(start, days, plain):
    import ecopt
    from ecopt.formulations.dispatch import dispatch
    from support.grids import european_street

    case = european_street(start, days)
    started = perf_counter()
    with ecopt.settings(plain=plain, time_limit=90 if plain else None):
        result = dispatch(case).solve()
    if not (result.ok or (plain and result.status == "time_limit")):
        raise RuntimeError(result)
    binding = result.tables["binding limits"].hours.sum() if "binding limits" in result.tables else 0
    objective = result.objective if result.ok else math.nan
    return Run(objective, result.seconds, perf_counter() - started, peak_megabytes()), binding


if __name__ == "__main__":
    days, sampled = map(int, sys.argv[1:] or (366, len(SAMPLE)))
    if days:
        year, binding = in_fresh_process(solved, "2024-01-01", days, False)
        print(
            f"{f'{days} days':22}{year}; {year.audited:.1f} s with the audit; limits bind for {binding:g} h"
        )
    for day in SAMPLE[:sampled]:
        (own, binding), (full, _) = (in_fresh_process(solved, day, 1, plain) for plain in (False, True))
        print(f"{day:22}{own}; limits bind for {binding:g} h")
        cut_short = math.isnan(full.objective)
        if not (cut_short or math.isclose(own.objective, full.objective, rel_tol=1e-7)):
            sys.exit(f"the objectives differ, {full.objective} and {own.objective}")
        ratio = f"{'over ' * cut_short}{full.seconds / own.seconds:.0f} × the time"
        print(f"{'  branch flows':22}{full}; {ratio}", flush=True)
