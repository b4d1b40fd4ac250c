import os
import signal
import threading
from pathlib import Path

import numpy as np
import pytest

import ecopt
from ecopt.formulations.dispatch import dispatch
from ecopt.options import current_settings
from ecopt.parallel import mapped
from support.small import one_line, small
from support.sweeps import LOAD, SCENARIO, SIZE, cost

RNG = np.random.default_rng(0)
HOMES = {
    name: {
        "bus": "end",
        "load_kw": RNG.uniform(0, 2, 12),
        "pv_kw": RNG.uniform(0, 3, 12),
        "import_limit_kw": 9,
    }
    for name in "abc"
}
STREET = small(
    tariff={"buy": RNG.uniform(-0.1, 0.5, 12), "sell": 0.1}, members=HOMES, feeder=one_line(v_min_pu=0.997)
)


@pytest.fixture(scope="module")
def cluster():
    """A scheduler and two worker processes on loopback."""
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=0,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def remote(cluster):
    """Settings whose local parts cannot travel, and the number of tasks that the workers have run."""
    lock = threading.Lock()

    def tasks():
        return sum(cluster.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = tasks()
    with ecopt.settings(scheduler=cluster.scheduler.address, progress=lambda _: lock, stop=lock.locked):
        yield lambda: tasks() - before


def test_work_stays_in_the_process_by_default():
    with ecopt.settings(gap=0.25):
        found = mapped(lambda item: (item, os.getpid(), current_settings().gap), "ab")
    assert found == [("a", os.getpid(), 0.25), ("b", os.getpid(), 0.25)]


def test_workers_get_the_settings_and_start_no_cluster_of_their_own():
    pytest.importorskip("distributed")

    def describe(item):
        return item, os.getpid(), current_settings().gap, current_settings().on_cluster

    with ecopt.settings(gap=0.25, workers=2):
        items, processes, gaps, nested = zip(*mapped(describe, range(6)), strict=True)
    assert items == tuple(range(6))
    assert os.getpid() not in processes
    assert set(gaps) == {0.25}
    assert not any(nested)


def test_independent_windows_go_to_the_workers_and_joined_ones_do_not(remote):
    joined = STREET.replace(batteries={"store": {"bus": "end", "capacity_kwh": 2}})
    assert dispatch(joined).solve(window_hours=3).ok
    assert remote() == 0
    there, here = (dispatch(STREET).solve(window_hours=3, **own) for own in ({}, {"scheduler": None}))
    assert remote() >= 4
    assert there.ok
    assert there.tables["windows"].objective.values == pytest.approx(here.tables["windows"].objective.values)
    assert there.settings == here.settings


@pytest.mark.parametrize("plain", [False, True])
def test_groups_are_costed_on_the_workers(remote, plain):
    with ecopt.settings(plain=plain):
        there = ecopt.fair_shares(dispatch, STREET)
    assert remote() >= 6
    with ecopt.settings(scheduler=None):
        assert there.bills == pytest.approx(ecopt.fair_shares(dispatch, STREET).bills)


def test_a_sweep_outlives_a_worker_that_is_killed(cluster, remote, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the workers are elsewhere, and cannot read these
    Path("oak.toml").write_text(SCENARIO)
    Path("load.csv").write_text(LOAD)
    sizes, killed = np.linspace(0.1, 1, 10), []

    def kill_the_busiest(message):
        if message.startswith("2 of") and not killed:
            busy = cluster.processing()
            killed.append(cluster.run(os.getpid)[max(busy, key=lambda worker: len(busy[worker]))])
            os.kill(killed[0], getattr(signal, "SIGKILL", signal.SIGTERM))

    data = ecopt.sweep("oak.toml", {SIZE: sizes}, progress=kill_the_busiest)
    assert killed[0] not in cluster.run(os.getpid, on_error="ignore").values()
    assert data.ok.all()
    np.testing.assert_allclose(data.objective, list(map(cost, sizes)))


def test_shares_that_are_stopped_keep_the_schedule():
    said = []
    with ecopt.settings(progress=said.append, stop=lambda: any("costing" in each for each in said)):
        result = ecopt.fair_shares(dispatch, STREET)
    assert (result.status, result.bills, result.checks["bills"].ok) == ("optimal", {}, False)


@pytest.mark.parametrize(
    "given", [{"workers": 0}, {"workers": 1.5}, {"scheduler": ""}, {"workers": 2, "scheduler": "tcp://a:1"}]
)
def test_bad_settings_are_refused(given):
    with pytest.raises(ecopt.InputError, match=r"workers|scheduler"):
        current_settings().changed(**given)


def test_components_are_solved_on_workers(remote):
    rng = np.random.default_rng(0)
    members = {name: {"load_kw": rng.uniform(0, 2, 240), "own_meter": True} for name in "abc"}
    batteries = {name: {"owner": name, "capacity_kwh": 5} for name in members}
    tariff = {"buy": rng.uniform(0.1, 0.5, 240), "sell": 0}
    m = dispatch(small(tariff=tariff, members=members, batteries=batteries))
    result = m.solve()
    assert (result.ok, "connected components" in result.reductions, remote() >= 3) == (True, True, True)
    assert result.objective == pytest.approx(m.solve(plain=True).objective)
