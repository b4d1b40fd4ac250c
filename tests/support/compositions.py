"""Drawn cases, each with a drawn choice and order of the linear blocks."""

from hypothesis import strategies as st

from ecopt import Case, blocks
from ecopt.testing import strategies

DEVICES = {
    "storage": lambda m, case: blocks.storage(m, case.batteries),
    "wear": lambda m, case: blocks.cycle_degradation(m, blocks.storage(m, case.batteries)),
    "shedding": lambda m, case: blocks.load_shedding(m, case.members),
    "heat pumps": lambda m, case: blocks.heat_pumps(m, case.heat_pumps),
    "prosumers": lambda m, case: blocks.prosumers(m, case.members),
}
READERS = {
    "connection": lambda m, case: blocks.connection_limits(m, case.connection),
    "members' limits": lambda m, case: blocks.connection_limits(m, case.members),
    "feeder": lambda m, case: blocks.lindistflow(m, case.feeder),
    "retail": lambda m, case: blocks.retail(m, case.tariff),
}


@st.composite
def compositions(draw, most_steps):
    """A case with two or three batteries, and a function that adds the blocks to a model and returns it."""
    tables = draw(strategies.tables(most_steps=most_steps, battery_counts=[2, 3], feeder=True))
    tables["heat_pumps"] = {"tank": {"bus": "n1", "power_kw": 2, "cop": 3, "heat_kw": 2, "store_kwh": 4}}
    left_out = {draw(st.sampled_from(["storage", "storage", "wear"]))}
    left_out |= draw(
        st.sets(
            st.sampled_from(["heat pumps", "connection", "members' limits", "feeder", "shedding"]), max_size=2
        )
    )
    order = [
        name
        for part in (DEVICES, READERS)
        for name in draw(st.permutations(list(part)))
        if name not in left_out
    ]
    case = Case(**tables)

    def fill(m):
        for name in order:
            (DEVICES | READERS)[name](m, case)
        return m

    return case, fill
