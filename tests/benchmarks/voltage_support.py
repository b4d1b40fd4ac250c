"""The year with the DSO's limits, against the model as printed in linopy and Pyomo, and against PyPSA.

python tests/benchmarks/voltage_support.py [SCENARIO]

By default it is the year of real series under ECOPT_DATA, or without that the synthetic one.
"""

import sys

from measure import cigre_year, compare

if __name__ == "__main__":
    peers = {
        "linopy, as printed": "peers.with_linopy:as_printed",
        "PyPSA, import cap": "peers.with_pypsa:voltage_as_import_cap",
        "Pyomo, as printed": "peers.with_pyomo:solve",
    }
    compare(("scenario", [*sys.argv, cigre_year()][1]), peers, repeats=2)
