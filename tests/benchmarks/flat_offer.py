"""Flat offers of 20 steps: the heuristic and ecopt's exact offer against the LP by interior point.

    python tests/benchmarks/flat_offer.py [--homes 100 1000 10000] [--repeats N] [--low]

The homes are synthetic. Every run is a fresh process, timed from the case in memory to the answer.
The peer is the LP with each home's headroom as bounds, timed in HiGHS's interior point method alone, with
no crossover. The heuristic runs all six steps. The median is reported.
"""

import argparse
import json
import math
import resource
import statistics
import subprocess
import sys
from pathlib import Path
from time import perf_counter

sys.path.insert(0, str(Path(__file__).parents[1]))

FORMS = ("interior point", "exact", "heuristic")


def interior_point(case):
    import numpy as np
    import scipy.sparse as sp

    from ecopt.program.program import Program
    from ecopt.solve.backends.highs import highs_model
    from support.homes import plain_lp

    lp = plain_lp(case)
    rows = np.r_[lp["b_eq"], lp["b_ub"] - np.inf], np.r_[lp["b_eq"], lp["b_ub"]]
    matrix = sp.vstack([lp["A_eq"], lp["A_ub"]], "csr")
    highs = highs_model(Program(lp["c"], *lp["bounds"].T.copy(), np.zeros(len(lp["c"]), bool), matrix, *rows))
    highs.setOptionValue("solver", "ipm")
    highs.setOptionValue("run_crossover", "off")
    started = perf_counter()
    highs.run()
    return -highs.getInfo().objective_function_value, perf_counter() - started


def exact(case):
    """The whole formulation, with its heuristic, its audit and its tables."""
    from ecopt.formulations.upward_flexibility import upward_flexibility

    started = perf_counter()
    result = upward_flexibility(case)
    if not result.ok:
        sys.exit(repr(result))
    return result.objective, perf_counter() - started


def heuristic(case):
    from ecopt.rules import home_capacities, pool_capacities

    given, runs = (case.members, case.batteries, case.time.step_hours), []
    for _ in range(5):  # one run is too short to time
        started = perf_counter()
        pool = pool_capacities(home_capacities(*given).capacity)
        runs.append(perf_counter() - started)
    return pool.offer.item(), statistics.median(runs)


def measure(form, homes, low):
    from support.homes import like_the_papers

    offer, seconds = dict(zip(FORMS, (interior_point, exact, heuristic), strict=True))[form](
        like_the_papers(homes, low=low)
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "offer": offer,
        "seconds": seconds,
        "megabytes": peak / (2**20 if sys.platform == "darwin" else 2**10),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, nargs="+", default=[100, 1000, 10_000])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--low", action="store_true", help="little stored and a fading sun, so charging matters"
    )
    parser.add_argument("--form", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.form:
        print(json.dumps(measure(arguments.form, arguments.homes[0], arguments.low)))
        return
    for homes in arguments.homes:
        medians = []
        for form in FORMS:
            command = [
                sys.executable,
                __file__,
                "--homes",
                str(homes),
                "--form",
                form,
                *["--low"] * arguments.low,
            ]
            runs = [
                json.loads(subprocess.check_output(command).splitlines()[-1])
                for _ in range(arguments.repeats)
            ]
            run = {key: statistics.median(each[key] for each in runs) for key in runs[0]}
            medians.append(run)
            offer, seconds, megabytes = run.values()
            print(
                f"{homes:6,} homes  {form:15}{seconds:8.3f} s{seconds / homes * 1e6:7.0f} µs a home"
                f"{megabytes:6.0f} MB{offer:14.4f} kW{medians[0]['seconds'] / seconds:8.1f} times"
            )
        peer, best, rule = (each["offer"] for each in medians)
        if not math.isclose(peer, best, rel_tol=1e-6) or rule > best:
            sys.exit("the exact offers differ, or the heuristic exceeds them")


if __name__ == "__main__":
    main()
