"""The stock that `dynamics.step` leaves unchanged."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def log_per_recruit(z: Float[Array, "sex age"], plus_group: bool) -> Float[Array, "sex age"]:
    """Log numbers at age on 1 January for one recruit of each sex, under constant mortality."""
    log_alive = z - jnp.cumsum(z, axis=-1)
    if not plus_group:
        return log_alive
    return log_alive.at[..., -1].add(-jnp.log(-jnp.expm1(-z[..., -1])))


def log_recruits(curve: Callable[[Array], Array], ssb_per_recruit: Array, guess: Array) -> Array:
    """The log recruitment that replaces itself. `curve` maps SSB to log recruits.

    Newton's method runs from `guess`, a log recruitment at or above the answer. If the stock
    cannot replace itself, the result is vanishingly small.
    """

    def improve(x: Array, _: None) -> tuple[Array, None]:
        gap, slope = jax.jvp(lambda x: curve(jnp.exp(x) * ssb_per_recruit) - x, (x,), (1.0,))
        return x + jnp.clip(gap / jnp.maximum(-slope, 1e-3), -2.0, 2.0), None

    return jax.lax.scan(improve, jnp.asarray(guess, float), length=16)[0]
