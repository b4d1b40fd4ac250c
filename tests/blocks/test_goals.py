import pytest

import ecopt
from ecopt import blocks
from support.small import small


@pytest.mark.parametrize(("goal", "kwh"), [(blocks.self_consumption, 3), (blocks.peer_matching, 5)])
def test_a_goal_counts_a_users_curtailment_and_shedding(goal, kwh):
    m = ecopt.Model(small(tariff={"buy": [1, 1], "sell": 0}, members={"home": {"load_kw": [1, 2]}}))
    blocks.prosumers(m, m.case.members)
    wind, load = (m.time.position.copy(data=kw) for kw in ([4.0, 0], [1.0, 2]))
    m.power.add("wind", -wind, role="generation")
    m.power.add("feathered", m.add_variables(0, wind, name="feathered"), role="curtailment")
    m.power.add("dimmed", -m.add_variables(0, load, name="dimmed"), role="shedding")
    goal(m)
    assert m.solve().objective == pytest.approx(kwh)
