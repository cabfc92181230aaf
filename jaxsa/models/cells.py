"""A year's observations taken one cell at a time, each given the cells before it.

The densities of the cells multiply to that of the year. A composition has one cell fewer than it
has columns, since the last follows from the others (Trijoulet et al. 2023).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array

from jaxsa._types import Leaf
from jaxsa.models.noise import standard_nll
from jaxsa.models.observations import Context, Values


def sum_after(values: Values) -> Values:
    """For each cell, the sum over the cells after it."""
    return jnp.pad(jax.lax.cumsum(values[:, 1:], axis=1, reverse=True), ((0, 0), (0, 1)))


class Normal(NamedTuple):
    """Each cell's error over its sd, the log of that sd, and whether the cell has a density."""

    z: Values
    log_sd: Values
    used: Leaf = True
    heavy_tail: Leaf = None

    def weighted(self, weight: Array) -> "Normal":
        """Divide the variance by `weight`."""
        return self._replace(z=self.z * weight**0.5, log_sd=self.log_sd - 0.5 * jnp.log(weight))

    def nll(self, shift: Values) -> Values:
        """Compute each cell's nll, with `shift` added to its observation."""
        return standard_nll(self.z + shift * jnp.exp(-self.log_sd), self.heavy_tail) + self.log_sd


class Counts(NamedTuple):
    """Cells of a composition: of the fish that are `left`, `count` are here, at these log odds.

    Attributes:
        concentration: Of a beta-binomial count; None for a binomial one.
    """

    log_odds: Values
    count: Values
    left: Values
    used: Leaf
    concentration: Leaf = None

    @classmethod
    def of(
        cls, observed: Values, expected: Values, context: Context, theta: Leaf = None
    ) -> "Counts":
        size = context.sample_size[:, None]
        p, count = (jnp.where(context.used, x, 0.0) for x in (expected, size * observed))
        used = context.used & (sum_after(context.used.astype(float)) > 0)
        share, rest = jnp.where(used, p, 0.5), jnp.where(used, sum_after(p), 0.5)
        concentration = None if theta is None else theta * size * (share + rest)
        return cls(
            jnp.log(share) - jnp.log(rest), count, count + sum_after(count), used, concentration
        )

    def weighted(self, weight: Array) -> "Counts":
        """Multiply the sample size by `weight`."""
        concentration = None if self.concentration is None else weight * self.concentration
        return Counts(
            self.log_odds, weight * self.count, weight * self.left, self.used, concentration
        )

    def nll(self, shift: Values) -> Values:
        """Compute each cell's nll. Counts are not shifted."""
        x, y = self.count, self.left - self.count
        orders = gammaln(self.left + 1) - gammaln(x + 1) - gammaln(y + 1)
        log_p, log_q = jax.nn.log_sigmoid(self.log_odds), jax.nn.log_sigmoid(-self.log_odds)
        if (c := self.concentration) is None:
            return -(orders + x * log_p + y * log_q)
        a, b = c * jnp.exp(log_p), c * jnp.exp(log_q)
        gains = gammaln(x + a) - gammaln(a) + gammaln(y + b) - gammaln(b)
        return -(orders + gains + gammaln(c) - gammaln(self.left + c))
