import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

import jaxsa
from jaxsa.models.building import EXAMPLE
from jaxsa.report import format_1

# Tracing makes many objects and little garbage.
gc.set_threshold(200_000, 20, 100)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Workers take whole files. The long ones go first, so that the workers finish together."""
    for item in items:
        if "peers" in item.fixturenames:
            item.add_marker("peers")
    order = {"workflow": 0, "tests": 1, "settings": 1, "data": 2, "cli": 2}
    items.sort(key=lambda item: order.get(item.path.parent.name, 3))


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Tests neither read nor fill the user's cache.

    The workers of one run share theirs, and so do runs that are given one JAXSA_TEST_CACHE.
    """
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ["JAXSA_CACHE_DIR"] = os.environ.get("JAXSA_TEST_CACHE", str(shared))


@pytest.fixture(autouse=True)
def without_patterns(request, monkeypatch):
    """A new message must be translated by its template, and not by the patterns of format 1."""
    if not request.node.get_closest_marker("format_1"):
        monkeypatch.setattr(format_1, "in_french", lambda message: [(message, "en")])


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
