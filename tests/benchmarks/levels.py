"""Bilevel models at real size against the KKT conditions alone, and the fast paths on those conditions.

    ECOPT_DATA=... python tests/benchmarks/levels.py [real] [kkt] [--peer-seconds S] [--small]

In `real` the peer is ecopt with its bilevel methods turned off. In `kkt` it has the same proven M for each
pair and nothing else. A run that a peer does not finish counts with its time limit, so the ratio is a floor.
"""

import argparse
import math
import os
import statistics
import sys
from time import perf_counter

from measure import cigre_year, in_fresh_process, peak_megabytes

import ecopt
from ecopt.blocks import copper_plate, storage
from ecopt.blocks.internal_trade import internal_price, internal_trade, throughput_wear
from ecopt.duality import complementarity
from ecopt.duality.reduction import reduce_levels
from ecopt.formulations import dso_price
from ecopt.formulations.trilevel import community
from ecopt.formulations.trilevel.terms import Terms
from ecopt.formulations.voltage_support import voltage_support
from ecopt.model.assemble import program_of
from ecopt.solve.levels.method import OPTIONAL
from support.bilevel_models import community_prices, data, riga_homes, tariff_design

LINEAR = {"voltage_model": "squared"}  # the feeder for which the optimum is known


def dso_year():
    case = ecopt.load_scenario(cigre_year()).case
    return dso_price.priced(case, dso_price.alone(case, limits=False).solve().objective, 0, 0.3)


def street_day():
    return community(ecopt.load_scenario(data("street", "trilevel-day.toml")).case, Terms())


# Each with its settings, the best objective that is known from elsewhere, and whether the peer has a chance.
REAL = {
    "one price, 50 homes, a day": (lambda: community_prices(riga_homes(50, 24)), {}, 47.33009378, True),
    "two fees, 2 homes, a day": (lambda: tariff_design(riga_homes(2, 24)), {}, 0.89957605, True),
    "a price each, 50 homes, a week": (
        lambda: community_prices(riga_homes(50, 168), each=True),
        {},
        842.8258515,
        False,
    ),
    "the priced street, a day": (street_day, {"time_limit": 39, "gap": 0.01}, None, False),
    "a DSO's adder, a year": (dso_year, LINEAR, 4.29689288, False),
    "two fees, 10 homes, a year": (
        lambda: tariff_design(riga_homes(10, 8760)),
        {"time_limit": 60},
        2971.068,
        False,
    ),
}


def timed(name, settings):
    """The seconds leave out the reference solves that a model's limits come from."""
    m = REAL[name][0]() if name else voltage_support(ecopt.load_scenario(cigre_year()).case)
    started = perf_counter()
    result = m.solve(**settings)
    seconds = m.build_seconds + perf_counter() - started
    checked = bool(result.checks) and all(check.ok for check in result.checks.values())
    text = f"{result.status}, objective {result.objective:.6f}, gap {result.gap:.2g}, checked: {checked}"
    return seconds, f"{seconds:6.1f} s{peak_megabytes():6.0f} MB  {text}", result.status, result.objective


def real(peer_seconds, small):
    year = 1 if small else in_fresh_process(timed, "", LINEAR)[0]
    print(f"times include the certificate and the audit; the voltage-support year takes {year:.2f} s")
    for name, (_, settings, known, with_peer) in list(REAL.items())[: 1 if small else None]:
        seconds, text, status, objective = in_fresh_process(timed, name, settings)
        print(f"{name:32}{text}; {seconds / year:.1f} × that year; known: {known}", flush=True)
        if known and status == "optimal" and not math.isclose(objective, known, rel_tol=1e-6):
            sys.exit("the optimum differs from the known one")
        if with_peer:
            peer, text, _, _ = in_fresh_process(
                timed, name, {"without": OPTIONAL, "time_limit": peer_seconds}
            )
            print(f"{'  KKT conditions alone':32}{text}; {peer / seconds:.1f} × the time", flush=True)


def priced(time_limit):
    case, seconds = ecopt.load_scenario("trilevel-15-bus").case, {"valid M": 0.0, "ecopt": 0.0}
    for wear_cost in (0.02, 0.05, 0.09):
        results = {}
        for form in seconds:
            with ecopt.settings(voltage_model="linear"):
                m = community(case, Terms(wear_cost=wear_cost, reactive_ratio=0.15))
            for level in m.levels.values() if form == "valid M" else ():
                complementarity(m, level)
            results[form] = result = m.solve(gap=1e-4, time_limit=time_limit)
            seconds[form] += result.seconds
            print(
                f"wear {wear_cost}  {form:8}{result.seconds:7.2f} s  {result.status:11}{result.objective:.4f}"
            )
        peer, ours = results.values()
        if not ours.ok or (peer.ok and not math.isclose(peer.objective, ours.objective, rel_tol=1e-4)):
            sys.exit("the objectives differ, or ecopt proved none")
    print(f"{seconds['valid M'] / seconds['ecopt']:.1f} times faster than valid M alone")


def year(repeats):
    case, built, derived = ecopt.load_scenario("voltage-support").case, [], []
    for _ in range(repeats):
        started = perf_counter()
        m = ecopt.Model(case)
        price = internal_price(m, case.tariff)
        with m.level("provider", over="battery"):
            battery = storage(m, case.batteries)
            throughput_wear(m, battery, 0.05)
            internal_trade(m, battery, price)
        built.append(perf_counter() - started)
        copper_plate(m)
        started = perf_counter()
        reduce_levels(program_of(m))
        derived.append(perf_counter() - started)
    build, derive = statistics.median(built), statistics.median(derived)
    print(f"{len(case.time):,} steps: built in {build:.3f} s, derived in {derive / build:.2f} times that")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["real", "kkt"])
    parser.add_argument("--peer-seconds", type=float, default=15)
    parser.add_argument("--small", action="store_true", help="only the first model of `real`")
    arguments = parser.parse_args()
    if "real" in arguments.parts and os.environ.get("ECOPT_DATA"):
        real(arguments.peer_seconds, arguments.small)
    if "kkt" in arguments.parts:
        year(repeats=5)
        priced(arguments.peer_seconds)
