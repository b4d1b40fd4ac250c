"""Whole cases from pandapower, against its own power flows."""

import copy

import numpy as np
import pandas as pd
import pytest

import ecopt
from ecopt import Case, InputError, read_pandapower_case
from ecopt.formulations.dispatch import dispatch

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = [
    pytest.mark.skipif(int(pd.__version__.split(".")[0]) > 2, reason="pandapower needs pandas 2"),
    pytest.mark.filterwarnings("ignore:::pandapower"),
]


def state(net, **keys):
    case = Case(**read_pandapower_case(net, **keys))
    result = dispatch(case, voltage_limits=False, line_limits=False).solve()
    assert result.ok, result.checks
    return result


def assert_same_flow(net, result, step=0):
    pp.runpp(net, numba=False)
    found = result.data.ac_voltage[:, step].to_series().drop("external grids", errors="ignore")
    np.testing.assert_allclose(found, net.res_bus.vm_pu[found.index.astype(int)], atol=1e-5, rtol=0)


@pytest.fixture(scope="module")
def original():
    """A long cable, a transformer, a bus switch and a line."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, [20, 20, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 2, "tap_step_percent": 2.5}
    pp.create_transformer_from_parameters(
        net, 1, 2, 0.25, 20, 0.41, 1.3, 6, 0.8, 0.5, tap_changer_type="Ratio", **taps
    )
    pp.create_lines_from_parameters(net, [0, 3], [1, 4], [40, 0.2], 0.2, 0.12, 300, 0.27)
    pp.create_switch(net, 2, 3, "b", z_ohm=0.02)
    pp.create_load(net, 4, 0.08, 0.03, scaling=0.9)
    pp.create_sgen(net, 3, 0.02, -0.01)
    pp.create_storage(net, 4, 0.01, 0.05, q_mvar=0.002)
    pp.create_shunt(net, 1, -0.1)
    return net


@pytest.fixture
def net(original):
    return copy.deepcopy(original)


@pytest.mark.parametrize("name", ["case33bw", "create_cigre_network_mv", "mv_oberrhein"])
def test_bundled_networks(name):
    net = getattr(networks, name)()
    assert_same_flow(net, result := state(net))
    losses = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
    assert result.kpis["ac_losses_kwh"] == pytest.approx(1e3 * losses, rel=1e-3)


def test_the_european_feeder_by_phase():
    net = networks.ieee_european_lv_asymmetric("on_peak_566")
    result = state(net)
    pp.runpp_3ph(net, numba=False)
    expected = net.res_bus_3ph.loc[result.data.bus.values.astype(int), ["vm_a_pu", "vm_b_pu", "vm_c_pu"]]
    np.testing.assert_allclose(result.data.ac_voltage[..., 0], expected, atol=1e-5, rtol=0)
    np.testing.assert_allclose(result.data.voltage[..., 0], expected, atol=2e-3, rtol=0)


SECOND = {
    "tap2_side": "lv",
    "tap2_neutral": 0,
    "tap2_pos": 3,
    "tap2_step_percent": 1.5,
    "tap2_step_degree": 0,
}


@pytest.mark.parametrize(
    "taps",
    [
        {"tap_side": "lv"},
        {"tap_changer_type": "Symmetrical", "tap_step_degree": 70.0},
        {"tap_changer_type": "Ideal"},
        {"tap_changer_type": None},
        {"tap2_changer_type": "Ratio", **SECOND},
        {"tap_changer_type": "Tabular", "tap_dependency_table": True, "id_characteristic_table": 0},
    ],
    ids=["low side", "angled", "ideal", "no changer", "second", "tabular"],
)
def test_tap_changers(net, taps):
    net["trafo"] = net.trafo.assign(**taps)
    row = {"id_characteristic": 0, "step": 2, "voltage_ratio": 1.03, "angle_deg": 0.0}
    net["trafo_characteristic_table"] = pd.DataFrame([row | {"vk_percent": 8.0, "vkr_percent": 2.0}])
    assert_same_flow(net, result := state(net))
    assert any("off neutral" in each for each in result.warnings) == (
        taps.get("tap_changer_type", "") is None
    )


def test_a_transformer_that_is_fed_from_its_low_side(net):
    net.ext_grid["bus"], net.shunt["in_service"] = 4, False
    net.line["c_nf_per_km"] = 5.0
    pp.create_load(net, 0, 0.05)
    assert_same_flow(net, state(net))


def test_a_tap_does_not_move_the_slack_out_of_its_band(net):
    net.bus.loc[0, "in_service"], net.ext_grid["bus"], net.trafo["tap_pos"] = False, 1, -1
    tables = read_pandapower_case(net)
    assert dispatch(Case(**tables | {"feeder": tables["feeder"] | {"v_max_pu": 1.07}})).solve().ok


def test_what_has_no_supply_is_named(net):
    net.switch["closed"] = False
    warnings = " ".join(state(net).warnings)
    assert all(part in warnings for part in ("buses '3', '4' have no", "load '0' has no", "sgen '0' has no"))


def test_profiles_and_storage_as_batteries(net, tmp_path):
    stamps = ["30.10.2016 " + hour for hour in ("01:00", "02:00", "02:00", "03:00")]
    load = {"time": stamps, "H0_pload": [1, 0.5, 0.2, 0.1], "H0_qload": [1, -0.5, 0.3, 0]}
    net["profiles"] = {
        "load": pd.DataFrame(load),
        "renewables": pd.DataFrame({"time": stamps, "PV": [0, 3, 1, 0]}),
    }
    net.load["profile"], net.sgen["profile"] = "H0", "PV"
    pp.to_json(net, tmp_path / "net.json")
    (scenario := tmp_path / "grid.toml").write_text('dataset = { name = "pandapower", file = "net.json" }')
    result = ecopt.run(scenario)
    assert result.data.sizes["time"] == 4
    net.load[["p_mw", "q_mvar"]] *= [0.5, -0.5]
    net.sgen["p_mw"] *= 3
    assert_same_flow(net, result, step=1)
    case = ecopt.load_scenario(scenario, ["dataset.storage=batteries", "dataset.members=[4]"]).case
    assert case.batteries.capacity_kwh.item() == 50
    assert (case.members.member.item(), case.neighbours.neighbour.item()) == ("bus4", "bus3")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_gen(net, 1, 0.1), "gen '0' cannot be read"),
        (lambda net: pp.create_load(net, 1, 0.1, const_z_p_percent=50), "load 1 depends on the voltage"),
        (lambda net: pp.create_asymmetric_load(net, 4, 0.01, type="delta"), "lies between phases"),
        (lambda net: pp.create_ext_grid(net, 4), "closes a loop"),
        (lambda net: net.line.drop(columns="df", inplace=True), "missing column"),
        (lambda net: net.load.drop(columns="bus", inplace=True), "missing column"),
    ],
)
def test_refusals(net, change, message):
    change(net)
    with pytest.raises(InputError, match=message):
        Case(**read_pandapower_case(net))


@pytest.mark.parametrize("group", ["YNyn", "ynyn", "yzn"])
def test_three_phases_refuse_another_vector_group(net, group):
    pp.create_asymmetric_load(net, 4, 0.01)
    net.trafo["vector_group"] = group
    with pytest.raises(InputError, match=r"\(trafo 0\): with three phases a transformer must be Dyn"):
        Case(**read_pandapower_case(net))


def test_a_weak_external_grid_by_phase():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0, s_sc_max_mva=2, rx_max=0.5, x0x_max=3, r0x0_max=0.3)
    zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 0}
    pp.create_line_from_parameters(net, 0, 1, 0.1, 0.2, 0.08, 0, 0.2, **zero)
    pp.create_asymmetric_load(net, 1, p_a_mw=0.015, p_b_mw=0.002)
    found = state(net).data.ac_voltage.sel(bus=["0", "1"])[..., 0]
    pp.runpp_3ph(net, numba=False)
    np.testing.assert_allclose(found, net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]], atol=1e-5, rtol=0)
    net.line["r0_ohm_per_km"] = np.nan
    with pytest.raises(InputError, match="have no r0_ohm"):
        state(net)


def test_branches_in_parallel_are_one(net):
    """A second transformer behind switches of its own, and an unlike second cable the other way round."""
    high, low = pp.create_buses(net, 2, [20, 0.4])
    pp.create_switches(net, [1, 2], [high, low], "b")
    net.trafo.loc[1] = net.trafo.loc[0]
    net.trafo.loc[1, ["hv_bus", "lv_bus"]] = high, low
    pp.create_line_from_parameters(net, 4, 3, 0.3, 0.4, 0.08, 200, 0.1)
    assert_same_flow(net, result := state(net))
    kva, rating = (
        each.sel(line="4").item()
        for each in (result.data.ac_apparent_flow, result.case.feeder.lines.limit_kva)
    )
    current = kva / rating / net.res_bus.vm_pu[3]
    assert 100 * current == pytest.approx(net.res_line.loading_percent[1:].max(), rel=1e-3)
    assert result.case.feeder.lines.limit_kva.sel(line="2") == pytest.approx(500)


def test_warm_lines_and_a_transformer_to_a_dead_bus(net):
    net.line["temperature_degree_celsius"], net.line["alpha"] = [20, 70], 0.00403
    dead = pp.create_bus(net, 0.4, in_service=False)
    pp.create_transformer_from_parameters(net, 1, dead, 1, 20, 0.4, 1, 6, 50, 8)
    assert_same_flow(net, result := state(net))
    assert "temperatures are left out" in " ".join(result.warnings)
    pp.set_user_pf_options(net, consider_line_temperature=True)
    assert_same_flow(net, state(net))


def test_each_bus_keeps_its_band_and_each_branch_its_loading(net):
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = [1.02, 0.965, 0.9, 0.9, np.nan], [1.02, 1.055, 1.1, 1.1, 1.1]
    net.trafo["max_loading_percent"] = 80.0
    feeder = Case(**read_pandapower_case(net)).feeder
    assert feeder.buses.v_min_pu.sortby("bus").values.tolist() == [0, 0.965, 0.9, 0.9, 0]
    assert feeder.buses.v_max_pu.sortby("bus").values.tolist() == [2, 1.055, 1.1, 1.1, 1.1]
    assert feeder.lines.limit_kva.sel(line="2") == 200


@pytest.mark.parametrize(
    ("stated", "read"),
    [
        ({"min_p_mw": -0.004, "max_p_mw": 0.03, "soc_percent": 40}, (20, 4, 0.4)),
        ({"min_p_mw": -0.02, "max_p_mw": 0, "soc_percent": 0}, (20, 20, np.nan)),
    ],
    ids=["stated", "as SimBench leaves them out"],
)
def test_the_limits_of_storage(net, stated, read):
    net["storage"] = net.storage.assign(sn_mva=0.02, **stated, **{"self-discharge_percent_per_day": 2})
    battery = Case(**read_pandapower_case(net, storage="batteries")).batteries.squeeze()
    np.testing.assert_allclose(
        [battery.charge_power_kw, battery.discharge_power_kw, battery.initial_soc], read
    )
    assert (1 - battery.self_discharge_per_hour.item()) ** 24 == pytest.approx(0.98)
