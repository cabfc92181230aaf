import os
from pathlib import Path

import pytest
from hypothesis import settings

import jaxsa  # noqa: F401  (sets JAX up before anything uses it)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Tests neither read nor fill the user's cache."""
    os.environ["JAXSA_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def peers():
    """Reference fits of other programs. Their licences keep them out of this repository."""
    default = Path(__file__).resolve().parents[2] / "shared/peers"
    folder = Path(os.environ.get("JAXSA_PEERS", default))
    if not folder.is_dir():
        pytest.skip("the reference fits are absent; set JAXSA_PEERS to their folder")
    return folder
