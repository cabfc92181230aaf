import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsa
from jaxsa.engine import cache, kernels
from jaxsa.models.conditions import Frame


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXSA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(kernels, "_in_memory", type(kernels._in_memory)())
    return tmp_path / "kernels"


def centre_found(centre):
    """The centre is a constant of the function, and not data."""
    model = jaxsa.Model(lambda p, _: jnp.sum((p["a"] - centre) ** 2), {"a": np.zeros(40)})
    return jaxsa.fit(model).estimates["a"]


def test_a_changed_constant_never_meets_stale_code(folder):
    centre = np.arange(40.0)
    assert centre_found(centre) == pytest.approx(centre)
    centre[20] = -5
    assert centre_found(centre) == pytest.approx(centre)


def test_stored_kernels_are_used_and_damaged_ones_replaced(folder, monkeypatch):
    centre = np.ones(40)
    centre_found(centre)
    kernels._in_memory.clear()
    with monkeypatch.context() as patch:
        patch.setattr(cache, "write", lambda *_: pytest.fail("compiled again"))
        assert centre_found(centre) == pytest.approx(centre)
    for path in folder.iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    kernels._in_memory.clear()
    assert centre_found(centre) == pytest.approx(centre)
    assert all(cache.read(path.name) for path in folder.iterdir())


def test_a_folder_that_others_can_write_to_is_not_used(folder):
    assert cache.folder() == folder
    folder.chmod(0o777)
    assert cache.folder() is None


def test_a_kernel_that_takes_a_module_is_loaded_and_not_compiled_again():
    prior = jaxsa.priors.Normal(1.0, 2.0)
    compiled = jax.jit(lambda own: (own, own(0.0))).lower(prior).compile()
    cache.write("with a module", compiled)
    same, density = cache.load(cache.read("with a module"))(prior)
    assert isinstance(same, jaxsa.priors.Normal) and density == prior(0.0)


def test_a_module_that_came_from_the_disk_finds_the_same_kernel(folder):
    """Its settings then equal their defaults without being the same objects."""
    frame = Frame(3, range(2), True, np.ones(1))
    for own in (frame, pickle.loads(pickle.dumps(frame))):
        program = kernels.Program(lambda x: x.most_rate * x.sex_ratio, own)
        assert kernels.Kernel(kernels.call, (program,), own)(own) == 5
    assert len(list(folder.iterdir())) == 1
