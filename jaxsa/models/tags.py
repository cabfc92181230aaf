"""Recaptures of tagged fish, which measure the size of a year class when the tags were put on."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, Int

from jaxsa._types import Leaf
from jaxsa.models.fields import Field, evaluate
from jaxsa.models.history import History
from jaxsa.models.observations import Context, Values
from jaxsa.population import dynamics

# A series holds logs, so this stands for a count of zero.
NONE_FOUND = 1e-30


def _by_row(field: Field, history: History, methods: Leaf) -> Values:
    """`methods` has a 1 for the method of each row."""
    return (methods * evaluate(field, history.grid)[0]).sum(axis=1, keepdims=True)


class Recaptures(eqx.Module):
    """The log of `survival released scanned / N`, with the numbers on 1 January of the release.

    Attributes:
        cell: The year and age of each row's release, as a position among all years and ages.
        effort: `released scanned`, over the number of fish in one unit of N.
    """

    cell: Int[Leaf, " row"]
    effort: Float[Leaf, "row 1"]
    methods: Leaf
    survival: Field

    def __call__(self, history: History) -> Values:
        log_n = dynamics.log_sum(history.log_n, axis=1).ravel()
        at_release = log_n.at[self.cell].get(mode="promise_in_bounds")[:, None]
        return jnp.log(self.effort * _by_row(self.survival, history, self.methods)) - at_release


class NegativeBinomial(eqx.Module):
    """Counts whose variance is their mean over `phi`."""

    methods: Leaf
    phi: Field

    def _size_and_phi(self, expected: Values, context: Context) -> tuple[Array, Array]:
        phi = _by_row(self.phi, context.history, self.methods)
        return jnp.exp(expected) * phi / (1 - phi), phi

    def nll(self, observed: Values, expected: Values, context: Context) -> Array:
        (k, phi), count = self._size_and_phi(expected, context), jnp.exp(observed)
        orders = gammaln(count + k) - gammaln(k) - gammaln(count + 1)
        return -(orders + k * jnp.log(phi) + count * jnp.log1p(-phi))[:, 0]

    def simulate(self, key: Array, expected: Values, context: Context) -> Values:
        (k, phi), keys = self._size_and_phi(expected, context), jax.random.split(key)
        rate = jax.random.gamma(keys[0], k) * (1 - phi) / phi
        return jnp.log(jax.random.poisson(keys[1], rate) + NONE_FOUND)
