import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

from ecopt.testing.examples import by_seed_alone
from support.declarations import forgetting_declarations

gc.set_threshold(50_000)  # xarray's many small objects would keep the collector walking a large heap

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=13,
    phases=[Phase.explicit, Phase.generate],  # shrinking a case takes minutes
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("quick"), derandomize=False, max_examples=300)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_configure(config):
    """`pytest` leaves out the slow tests, unless it picks by name. `pytest -m slow` runs just those."""
    config.addinivalue_line(
        "markers", "slow: takes seconds; tests/slow.txt marks these by their measured time"
    )
    if not (config.option.markexpr or config.option.keyword or any("::" in each for each in config.args)):
        config.option.markexpr = "not slow"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A line of the list is one test, or all parameters of one."""
    slow = set(Path(__file__).with_name("slow.txt").read_text(encoding="utf-8").splitlines())
    for item in items:
        if slow & {item.nodeid, item.nodeid.partition("[")[0]}:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def _same_examples_in_any_order():
    with by_seed_alone():
        yield


@pytest.fixture(scope="module", autouse=True)
def _no_declaration_outlives_its_module():
    with forgetting_declarations():
        yield


@pytest.fixture(autouse=True)
def _no_declaration_outlives_its_test():
    """An audit that stayed would check later tests' models, and a device would be drawn into their cases."""
    with forgetting_declarations():
        yield


@pytest.fixture(scope="session")
def data_dir():
    """Real data that may not be copied into the project."""
    folder = os.environ.get("ECOPT_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("ECOPT_DATA does not name a folder")
    return Path(folder)
