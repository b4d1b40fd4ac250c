"""Branches in parallel as the one branch that they equal."""

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components


def islands(buses: pd.Index, branches: pd.DataFrame) -> pd.Series:
    """For each bus, the number of the part of the network that these branches join it to."""
    ends = (buses.get_indexer(branches["from"]), buses.get_indexer(branches.to))
    graph = sp.csr_array((np.ones(len(branches)), ends), shape=(len(buses),) * 2)
    return pd.Series(connected_components(graph, directed=False)[1], buses)


def merged_in_parallel(buses: pd.Index, branches: pd.DataFrame) -> pd.DataFrame:
    """One branch for all that join the same busbars with the same ratio and vector group.

    It is full when the first of them is. A busbar is all buses that ideal switches with no rating join.
    """
    ohm = branches.ohm
    busbar = islands(buses, branches[(ohm == 0) & (branches.ratio == 1) & branches.limit_kva.isna()])
    ends = np.sort([branches[end].map(busbar) for end in ("from", "to")], axis=0)
    keys = pd.DataFrame({"low": ends[0], "high": ends[1]}, branches.index)
    keys = keys.assign(ratio=branches.ratio.round(9), group=branches.vector_group)[ohm != 0]
    branches = branches.copy()
    for _, group in keys[keys.duplicated(keep=False)].groupby(list(keys), sort=False):
        first, own = group.index[0], group.index
        with np.errstate(invalid="ignore"):  # a zero sequence may be unknown
            z, z0 = (1 / (1 / each[own].to_numpy()).sum() for each in (ohm, branches.zero_ohm))
        branches.loc[first, "limit_kva"] = (branches.limit_kva[own] * abs(ohm[own] / z)).min()
        branches.loc[first, ["ohm", "zero_ohm"]] = z, z0
        branches = branches.drop(own[1:])
    return branches
