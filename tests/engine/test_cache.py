import pickle
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import Primitive
from jax.interpreters import ad, mlir

import jaxsa
from jaxsa.engine.compile import cache, kernels
from jaxsa.population import harvest
from jaxsa.population.dimensions import Dimensions
from jaxsa.population.fishing import Fishing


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
    part = Fishing(Dimensions(3, range(2)), None, shares=np.ones(1))
    for own in (part, pickle.loads(pickle.dumps(part))):
        program = kernels.Program(lambda x: x.dimensions.max_rate * x.shares, own)
        assert kernels.Kernel(kernels.call, (program,), own)(own) == 5
    assert len(list(folder.iterdir())) == 1


def slope_of(function):
    program = kernels.Program(function, np.float64(4))
    return program, float(kernels.Kernel(_slope, (program,), np.float64(4))(np.float64(4)))


def _slope(program, x):
    return jax.grad(program)(x)


def root_with(factor):
    def solve(slope, y):
        return factor * y / slope(1.0)

    return lambda a: jax.lax.custom_root(lambda x: x**2 - a, 1.0, lambda *_: a**0.5, solve)


def rule_with(factor):
    function = jax.custom_jvp(jnp.sqrt)
    function.defjvps(lambda change, root, _: factor * change / (2 * root))
    return function


def primitive_with(factor):
    primitive = Primitive("root")
    primitive.def_abstract_eval(lambda x: x)
    mlir.register_lowering(primitive, mlir.lower_fun(jnp.sqrt, multiple_results=False))
    ad.defjvp(primitive, lambda change, x: factor * change / (2 * x**0.5))
    return primitive.bind


@pytest.mark.parametrize("make", [root_with, rule_with, primitive_with])
def test_functions_that_differ_only_in_their_derivatives_share_no_kernel(folder, make):
    (first, plain), (_, doubled) = slope_of(make(1.0)), slope_of(make(2.0))
    assert (plain, doubled) == (0.25, 0.5) and not first.portable


def test_a_rule_is_not_jaxs_for_having_its_folder_in_its_path(folder):
    names = {"jax": jax, "jnp": jnp}
    source = "f = jax.custom_jvp(jnp.sqrt)\nf.defjvp(lambda x, t: (f(*x), t[0]))"
    exec(compile(source, f"{Path(jax.__file__).parent}sa/model.py", "exec"), names)
    assert not slope_of(names["f"])[0].portable


def test_jaxs_own_rules_and_ours_are_cached():
    def function(x):
        year = x * jnp.ones((3, 1, 2))
        rate = harvest.baranov_rate(x, *year, 5.0)
        return jax.nn.relu(x) + jnp.logaddexp(x, rate) + jax.random.normal(jax.random.key(0))

    assert kernels.Program(function, np.float64(4)).portable


def test_an_edit_anywhere_in_the_engine_retires_its_kernels(monkeypatch):
    """A kernel is found by the name of its function, so the key must cover the engine's code."""
    monkeypatch.setattr(cache, "digest_of_sources", cache.digest_of_sources.__wrapped__)
    before, read = cache.environment.__wrapped__(), Path.read_bytes
    for edited in (Path(jaxsa.__file__).parent / "engine").rglob("*.py"):
        monkeypatch.setattr(Path, "read_bytes", lambda x, own=edited: read(x) + b"#" * (x == own))
        assert cache.environment.__wrapped__() != before, edited
