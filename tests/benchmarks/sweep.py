"""The 60-point sensitivity study: `ecopt.sweep` against the model as printed in linopy.

    python tests/benchmarks/sweep.py [SCENARIO] [--sample N]

Both run in this process, one after the other, with their imports done. Of the 60 points 50 are distinct.
ecopt solves those, and the peer is charged for as many, at the mean time of an evenly spread sample.
"""

import argparse
import math
import sys
from time import perf_counter, process_time

import numpy as np
from measure import cigre_year

import ecopt
from ecopt.studies.sweeps.axes import Design
from ecopt.studies.sweeps.driver import Sweep
from support import as_printed

SIZE, POWER = "batteries.shared.capacity_kwh", "batteries.shared.power_kw"
CASES = {"community": False, "with_dso": True}  # whether the voltage limits hold
LINEAR = {"voltage_model": "squared"}  # the feeder as printed
FACTORS = [0.8, 0.9, 1, 1.1, 1.2]
VARY = {
    SIZE: [96, 108, 120, 132, 144],
    POWER: [12, 36, 60, 84, 108],
    "batteries.shared.replacement_cost": [100, 150, 200, 250, 300],
}
SCALE = dict.fromkeys(["members.homes.pv_kw", "members.chargers.load_kw", "tariff.spot"], FACTORS)


def clocks():
    return np.array([perf_counter(), process_time()])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenario", nargs="?", default=cigre_year())
    parser.add_argument("--sample", type=int, default=6, help="points that the peer solves")
    arguments = parser.parse_args()

    day = ecopt.run(arguments.scenario, ["time.steps=24"], **LINEAR).case
    as_printed.solve(as_printed.as_printed(day))

    started = clocks()
    design = Design.of(VARY, SCALE, {POWER: (0.5, SIZE)}, True)
    sweep = Sweep(arguments.scenario, [], design, CASES, [], LINEAR)
    sweep.solve(None)
    sweep.dataset()
    whole = clocks() - started

    distinct = {
        id(answer): point for answer, point in zip(sweep.answers.values(), sweep.listed(), strict=True)
    }
    points = list(distinct.values())
    solving = sum(each["seconds"] for point in points for each in point["cases"].values())
    count, peer = len(points) * len(CASES), []
    print(f"ecopt, {count} solves: {whole[0]:.1f} s ({whole[1]:.1f} s of CPU)")
    print(f"of which from the cases in memory to the solutions: {solving:.1f} s")
    for number in range(arguments.sample):
        point = points[int((number + 0.5) * len(points) / arguments.sample)]
        name = list(CASES)[number % 2]
        case = ecopt.load_scenario(arguments.scenario, [f"{k}={v}" for k, v in point["set"].items()]).case
        started = clocks()
        theirs = as_printed.solve(as_printed.as_printed(case, limits=CASES[name]))
        peer.append(clocks() - started)
        ours = point["cases"][name]["objective"]
        print(f"as printed, {name} at {point['set']}: {peer[-1][0]:.1f} s, objective {theirs}")
        if (ours is None) != (theirs is None) or not math.isclose(ours or 0, theirs or 0, rel_tol=1e-7):
            sys.exit(f"the objectives differ: ecopt has {ours}")
    if peer:
        wall, cpu = np.mean(peer, axis=0) * count
        print(f"as printed, {count} solves: about {wall:.0f} s")
        print(f"{wall / solving:.1f} times faster from the cases in memory to the solutions")
        print(f"{wall / whole[0]:.1f} times with reading, audits and AC flows ({cpu / whole[1]:.1f} by CPU)")


if __name__ == "__main__":
    main()
