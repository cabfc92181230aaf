import gc
import os
import signal
import time
from pathlib import Path

import pytest
from hypothesis import settings

import jaxsa
from jaxsa.models.building import EXAMPLE

# Tracing makes many objects and little garbage.
gc.set_threshold(200_000, 20, 100)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


# Among the longer tests these come first, and the agreements with other programs before them.
FIRST = "test_refits_in_loop.py", "test_residuals.py", "test_examples.py"


def pytest_addoption(parser):
    parser.addoption("--seconds", type=float, help="skip the tests that are unfinished by then")


def pytest_configure(config):
    if (seconds := config.getoption("--seconds")) is not None:
        # The workers inherit it.
        os.environ.setdefault("JAXSA_TESTS_END", str(time.time() + seconds))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Workers take whole files. The long ones go first, so that the workers finish together."""
    for item in items:
        if "peers" in item.fixturenames:
            item.add_marker("peers")
    order = {"workflow": 0, "tests": 1, "cli": 2, "data": 4}
    items.sort(key=lambda item: order.get(item.path.parent.name, 3))
    if config.getoption("--seconds") is not None:
        items.sort(key=_urgency)


def _urgency(item):
    if "peers" in item.fixturenames and item.path.name not in FIRST:
        return 0
    return 1 + (*FIRST, item.path.name).index(item.path.name)


def _out_of_time(*_):
    pytest.skip("NOT RUN: the time given by --seconds was used up")


@pytest.hookimpl(wrapper=True)
def _within_time():
    if (end := os.environ.get("JAXSA_TESTS_END")) is None:
        return (yield)
    if (left := float(end) - time.time()) <= 0:
        _out_of_time()
    signal.signal(signal.SIGALRM, _out_of_time)
    signal.setitimer(signal.ITIMER_REAL, left)
    try:
        return (yield)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


pytest_runtest_setup = pytest_runtest_call = _within_time


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Tests neither read nor fill the user's cache.

    The workers of one run share theirs, and so do runs that are given one JAXSA_TEST_CACHE.
    """
    base = tmp_path_factory.getbasetemp()
    own = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ["JAXSA_CACHE_DIR"] = os.environ.get("JAXSA_TEST_CACHE", str(own))


@pytest.fixture(scope="session")
def peers():
    """Reference fits of other programs. Their licences keep them out of this repository."""
    default = Path(__file__).resolve().parents[2] / "shared/peers"
    folder = Path(os.environ.get("JAXSA_PEERS", default))
    if not folder.is_dir():
        pytest.skip("the reference fits are absent; set JAXSA_PEERS to their folder")
    return folder


@pytest.fixture(scope="session")
def example():
    """The fit of the embedded, simulated stock, with the kernels that the command compiles."""
    model = jaxsa.sam(EXAMPLE)
    model.compile_for_one_fit()
    return jaxsa.fit(model)


@pytest.fixture(scope="session")
def public(peers):
    """Data from public repositories, beside the reference fits."""
    if not (peers.parent / "data").is_dir():
        pytest.skip("the public data are absent; they belong beside the folder of JAXSA_PEERS")
    return peers.parent / "data"


@pytest.fixture(scope="session")
def example_points(example):
    return jaxsa.reference_points(example)
