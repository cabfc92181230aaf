"""Ageing error: how the true ages of fish are read."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.fields import Field, Grid, evaluate
from jaxsa.population.growth import rough_normal_integral


def misreading(means: Any, sds: Any, edges: Leaf, xp: Any = np) -> Float[Array, "*kind age bin"]:
    """Compute the share of each age that is read in each bin. The end bins take the tails."""
    below = rough_normal_integral((edges[1:] - means[..., None]) / sds[..., None], xp)
    return xp.diff(below, axis=-1, prepend=0.0, append=1.0)


class EstimatedAgeing(eqx.Module):
    """A bias and an sd of the ages as read, which each run from a first age to the oldest.

    Younger fish have no bias, and an sd in proportion to their age (Methot and Wetzel 2013).

    Attributes:
        youngest: The first whole age that is not such a younger one.
        bias, sd: At the first age, and at the oldest.
        bias_rate, sd_rate: Of an exponential approach to the second. None for a straight line.
        edges: The lower edges of the bins in which ages are read.
    """

    first_age: Field
    youngest: int = eqx.field(static=True)
    bias: Field
    bias_rate: Field
    sd: Field
    sd_rate: Field
    edges: Leaf

    def __call__(self, grid: Grid) -> Float[Array, "year age bin"]:
        ages, first = grid.ages, evaluate(self.first_age, grid)[:, 0]

        def between(ends: Field, rate: Field) -> Array:
            young, old = jnp.split(evaluate(ends, grid)[:, 0], 2, axis=-1)
            if rate is None:
                return young + (old - young) * (ages - first) / (ages[-1] - first)
            k = evaluate(rate, grid)[:, 0]
            share = jnp.expm1(-k * (ages - first)) / jnp.expm1(-k * (ages[-1] - first))
            return young + (old - young) * share

        is_older = ages >= self.youngest
        means = ages + 0.5 + is_older * between(self.bias, self.bias_rate)
        of_younger = evaluate(self.sd, grid)[:, 0, :1] * (ages + 0.5) / (first + 0.5)
        sds = jnp.where(is_older, between(self.sd, self.sd_rate), of_younger)
        return misreading(means, sds, self.edges, jnp)
