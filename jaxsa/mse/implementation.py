"""How advice is carried out in the loop."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa._types import Leaf
from jaxsa.data.section import Section
from jaxsa.models.parts import key_for
from jaxsa.mse.observation import Errors, read_errors


class Implementation(eqx.Module):
    """How advice becomes the catch that is sought.

    Attributes:
        errors: Their bias is the overage.
        kill_ratio: The catch that dies for each unit that is kept, by unrecorded discarding.
        max_f: A cap on Fbar, or None.
        function: `function(key, advice)`, in place of `errors`.
    """

    errors: Errors | None
    kill_ratio: Leaf
    max_f: Leaf = None
    function: Callable[[Array, Array], Any] | None = eqx.field(static=True, default=None)

    def random_draws(self, key: Array, years: int) -> Any:
        key = key_for(key, "implementation")
        if self.function is not None:
            return jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(years))
        return None if self.errors is None else self.errors.draw(key, (years,))

    def __call__(self, random: Any, advice: Array) -> Array:
        if self.function is not None:
            return jnp.maximum(self.function(random, advice), 0.0)
        return advice if random is None else advice * jnp.exp(random)


def read(entry: Section) -> Implementation:
    function = entry.get("function", None)
    if function is not None and not callable(function):
        raise entry.error("function", "must be a Python function of a key and the advice.")
    varies = function is None and any(
        key in entry for key in ("sd", "cv", "overage", "correlation")
    )
    max_f = entry.number("max_f", None, 0)
    return Implementation(
        read_errors(entry, "", "overage") if varies else None,
        np.array(entry.number("kill_ratio", 1.0, 0.01)),
        None if max_f is None else np.array(max_f),
        function,
    )
