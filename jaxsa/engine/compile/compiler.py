"""How XLA is asked to compile. docs/speed.md gives the effect of each choice."""

import functools
import os
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import eval_context

from jaxsa import _xla

_CPU_OPTIONS = {
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 1,
}
_QUICK_OPTIONS = {"xla_backend_optimization_level": 0}
_LIGHT_OPTIONS = {"xla_backend_optimization_level": 1, "xla_cpu_parallel_codegen_split_count": 8}


@functools.cache
def options(quick: bool, platform: str | None = None, light: bool = False) -> dict[str, Any]:
    """Choose XLA's options. Quick code compiles much faster, and runs about half as fast.

    Args:
        light: Optimise less, and on several cores. A long gradient runs no slower for it.
    """
    if (platform or jax.default_backend()) != "cpu":
        return {}
    needed = {_xla.OLD_GENERATOR: False} if _xla.has_faulty_generator() else {}
    wanted: dict[str, Any] = _CPU_OPTIONS | (
        _QUICK_OPTIONS if quick else _LIGHT_OPTIONS if light else {}
    )
    wanted = {k: v for k, v in wanted.items() if k not in os.environ.get("XLA_FLAGS", "")}
    try:
        # These are XLA internals, which a release may drop.
        mesh = jax.sharding.Mesh(np.array(jax.devices("cpu")[:1]), ("cpu",))
        place = jax.NamedSharding(mesh, jax.sharding.PartitionSpec())
        on_cpu = jax.ShapeDtypeStruct((), float, sharding=place)
        jax.jit(lambda x: x).lower(on_cpu).compile(wanted)
    except jax.errors.JaxRuntimeError:
        return needed
    return needed | wanted


@functools.cache
def default_is_sound() -> bool:
    """Whether a plain `jax.jit` is free of the fault that `jaxsa._xla` describes."""

    def step(xp: Any, u: Any, m: Any, e: Any) -> Any:
        alive = u[:312].reshape(52, 1, 6) - (u[318:].reshape(53, 1, 6) + m)[:-1]
        first = u[:318].reshape(53, 1, 6)[:-1, :, :1]
        return xp.concatenate([first, alive[..., :4], alive[..., 4:5] + xp.log1p(e)], axis=-1)

    rng = np.random.default_rng(0)
    arrays = rng.random(636), rng.random((53, 1, 6)), rng.random((52, 1, 1))
    with eval_context():
        return np.allclose(jax.jit(functools.partial(step, jnp))(*arrays), step(np, *arrays))


def warn_if_unsound() -> None:
    if _xla.has_faulty_generator() and not default_is_sound():
        warnings.warn(
            "This release of JAX can compile models into wrong numbers, and it started before "
            "jaxsa could prevent that. `jaxsa.fit` is not affected, but `marginal_nll` is. Import "
            "jaxsa before the first use of JAX, or upgrade JAX to 0.11.1 or later.",
            RuntimeWarning,
            stacklevel=3,
        )
