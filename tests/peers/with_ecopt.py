import ecopt
from ecopt.formulations.dispatch import dispatch


def solve(case):
    """With the linear feeder, which the peers state."""
    return dispatch(case).solve(voltage_model="squared")


def plain(case):
    with ecopt.settings(plain=True):
        return solve(case)
