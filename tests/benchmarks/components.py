"""A year of homes on their own meters, solved apart against the same model solved whole.

python tests/benchmarks/components.py [HOMES [HOURS]]
"""

import sys

from measure import compare


def whole(case):
    from ecopt.formulations.dispatch import dispatch

    return dispatch(case).solve(without="connected components")


if __name__ == "__main__":
    homes, hours = (*map(int, sys.argv[1:]), *(20, 8760)[len(sys.argv) - 1 :])
    compare(("own_meters", homes, hours), {"whole": "components:whole"})
