import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

from ecopt.testing.examples import by_seed_alone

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


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests in tests/slow.txt")


def pytest_collection_modifyitems(config, items):
    slow = Path(__file__).with_name("slow.txt").read_text(encoding="utf-8").splitlines()
    for item in items:
        if item.nodeid in slow and not config.getoption("--slow"):
            item.add_marker(pytest.mark.skip(reason="slow; give --slow"))


@pytest.fixture(scope="session", autouse=True)
def _same_examples_in_any_order():
    with by_seed_alone():
        yield


@pytest.fixture(scope="session")
def data_dir():
    """Real data that may not be copied into the project."""
    folder = os.environ.get("ECOPT_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("ECOPT_DATA does not name a folder")
    return Path(folder)
