"""What does the grid cost the market? The Riga members on a weak feeder, with wear, rebound and AC limits.

python examples/market_on_a_feeder.py [RIGA_FOLDER] [DAYS]
"""

import sys
from pathlib import Path

import ecopt
from ecopt import blocks
from ecopt.datasets import riga


def market(case: ecopt.Case, *, limits: bool) -> ecopt.Model:
    m = ecopt.Model(case, window_hours=24, look_ahead_hours=6, gap=1e-4)
    blocks.prosumers(m, case.members)
    blocks.flexible_load(m, case.members)
    blocks.cycle_degradation(m, blocks.storage(m, case.batteries))
    blocks.retail(m, case.tariff)
    blocks.distflow(m, case.feeder, voltage_limits=limits)
    return m


def compare(tables: dict, days: str = "7") -> dict[str, ecopt.Result]:
    for number, member in enumerate(tables["members"].values()):
        member["bus"] = str(number // 6 + 1)  # the plant comes last, at the far end
    tables["time"]["steps"] = 24 * int(days)
    tables["batteries"]["shared"] |= {"replacement_cost": 200, "initial_soc": 0.8}
    lines = [{"from": str(bus), "to": str(bus + 1), "r_ohm": 0.015, "x_ohm": 0.006} for bus in range(9)]
    case = ecopt.Case(**tables, feeder={"voltage_v": 400, "slack": "0", "lines": lines, "v_min_pu": 0.95})
    results = {"free": market(case, limits=False).solve(), "held": market(case, limits=True).solve()}
    for name, result in results.items():
        print(name, result, f"{result.kpis['ac_violation_hours']:g} hours under the band")
    print(f"the grid costs the market {results['held'].objective - results['free'].objective:.2f} EUR")
    return results


if __name__ == "__main__":
    compare(riga.load(Path(sys.argv[1]) if sys.argv[1:] else None), *sys.argv[2:])
