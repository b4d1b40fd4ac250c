"""The exact branch flow beside the linear model, and beside Ipopt if casadi is installed.

python tests/benchmarks/ac_flow.py [DAYS OF THE YEARS] [DAYS FOR IPOPT]

The cases are under ECOPT_DATA. Every run of ecopt is audited, and its time is with the audit.
"""

import math
import os
import sys
from datetime import date, timedelta
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter

from measure import Run, in_fresh_process, peak_megabytes


def solved(name, first, days, form):
    import ecopt
    from ecopt.formulations.dispatch import dispatch

    span = [f'time.start="{first}"', f'time.end="{first + timedelta(days)}"']
    changes = [f"time.steps={24 * days}"] if "cigre" in name else span
    case = ecopt.load_scenario(Path(os.environ["ECOPT_DATA"], name), changes).case
    if form == "ipopt":
        from support.ac_optimum import ipopt_optimum

        started = perf_counter()
        objective = ipopt_optimum(case)
    else:
        started = perf_counter()
        result = dispatch(case).solve(voltage_model=form)
        if not result.ok or (form == "ac-safe" and result.kpis["ac_unkept_hours"]):
            raise RuntimeError(result)
        objective = result.objective
    seconds = perf_counter() - started
    return Run(objective, seconds, seconds, peak_megabytes())


def compare(name, first, days, other):
    own, peer = (in_fresh_process(solved, name, first, days, form) for form in ("ac-safe", other))
    print(f"{name}, {days} days\n  {'AC flow':10}{own}; {own.seconds / peer.seconds:.2f} × the time of")
    print(f"  {other:10}{peer}", flush=True)
    return own.objective, peer.objective


if __name__ == "__main__":
    year, month = map(int, sys.argv[1:] or (365, 31))
    compare("cigre-year/ac.toml", date(2015, 1, 1), year, "squared")
    compare("street/own-feeder.toml", date(2024, 1, 1), year, "squared")
    if find_spec("casadi"):
        objectives = compare("street/own-feeder.toml", date(2024, 8, 1), month, "ipopt")
        if not math.isclose(*objectives, rel_tol=1e-5):
            sys.exit("the objectives differ")
