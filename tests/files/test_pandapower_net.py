import copy

import pandas as pd
import pytest

from ecopt import Case, InputError, run
from ecopt.files import read_pandapower

pp = pytest.importorskip("pandapower")


@pytest.fixture(scope="module")
def original():
    """A medium-voltage line, a transformer, and cables with an open tie."""
    net = pp.create_empty_network()
    # The functions for one element fail on pandas 3.
    pp.create_buses(net, 6, [20, 20, 0.4, 0.4, 0.4, 0.4], name=[f"bus {n}" for n in range(6)])
    grid = {"bus": 0, "vm_pu": 1.02, "va_degree": 0.0, "slack_weight": 1.0, "in_service": True}
    net["ext_grid"] = pd.DataFrame([grid])
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_step_percent": 2.5}
    pp.create_transformers_from_parameters(
        net, [1], [2], 0.25, 20, 0.4, 1.3, 6, 0, 0, tap_changer_type="Ratio", **taps
    )
    pp.create_lines_from_parameters(
        net, [0, 2, 4, 3], [1, 3, 2, 4], [9, 0.2, 0.3, 0.1], 0.2, 0.08, 0, 0.27, parallel=[1, 2, 1, 1]
    )
    pp.create_switches(net, [3, 4], [3, 5], ["l", "b"], closed=[False, True])
    pp.create_loads(net, [3, 5], [0.08, 0.05])
    return net


@pytest.fixture
def net(original):
    return copy.deepcopy(original)


@pytest.mark.parametrize("tap", [None, "hv", "lv"])
def test_ac_voltages_equal_pandapowers(net, write, tap):
    if tap:
        net.bus.loc[0, "in_service"], net.ext_grid["bus"] = False, 1
        net.trafo["tap_side"], net.trafo["tap_pos"] = tap, -2.0
    text = """time = { start = "2024-01-15", step_minutes = 60, steps = 1 }
        tariff = { buy = 1, sell = 0 }
        feeder.pandapower = "net.json"
        members = { a = { bus = 3, load_kw = 80 }, b = { bus = 5, load_kw = 50 } }"""
    write("net.json", pp.to_json(net))
    voltages = run(write("s.toml", text)).data.ac_voltage.isel(time=0).sel(bus=list("2345"))
    pp.runpp(net, numba=False)
    assert voltages.values == pytest.approx(net.res_bus.vm_pu[2:].to_numpy(), abs=1e-6)


def test_names_and_ratings(net):
    feeder = read_pandapower(net, bus_names=True)
    limits = feeder["lines"].set_index("to").limit_kva
    assert (feeder["slack"], feeder["voltage_v"]) == ("bus 0", 400)
    assert (limits.iloc[0], limits["bus 3"]) == (250, pytest.approx(2 * 3**0.5 * 400 * 0.27))


@pytest.mark.parametrize(
    ("table", "key", "value", "message"),
    [
        ("switch", "closed", True, r"\(line 3\): .* closes a loop"),
        ("ext_grid", "in_service", False, "0 external grids"),
        ("trafo", "vk_percent", 1.0, "trafo 0 has a short-circuit voltage below its real part"),
    ],
)
def test_networks_that_are_no_feeder(net, table, key, value, message):
    net[table][key] = value
    with pytest.raises(InputError, match=message):
        Case(time={"start": "2024-01-15", "step_minutes": 60, "steps": 1}, feeder=read_pandapower(net))


def test_another_json_file(write):
    with pytest.raises(InputError, match=r"^net.json: is not a"):
        read_pandapower(write("net.json", '{"a": 1}'))
