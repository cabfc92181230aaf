"""Densities of states that change from year to year. All years are evaluated at once."""

import math
from typing import Protocol

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.noise import Noise

States = Float[Array, "year state"]


class Process(Protocol):
    def nll(self, x: States, /) -> Array: ...


class Innovations(eqx.Module):
    """How states scatter about their expected values.

    Attributes:
        shift: Added to the expected value, in units of the variance. With states on the log
            scale, 0 makes the expected value their median, -1/2 their mean and 1 their mode.
        first: The centre of the first year's states. Without it they have a flat density.
    """

    log_sd: Float[Leaf, " state"]
    noise: Noise = Noise()
    shift: Float[Leaf, " state"] | None = None
    first: Float[Leaf, " state"] | None = None

    def nll(self, x: States, expected: Float[Array, "year-1 state"]) -> Array:
        """The density of all years, given the expected values of the second year onwards."""
        errors = x[1:] - expected
        if self.shift is not None:
            errors -= self.shift * jnp.exp(2 * self.log_sd)
        if self.first is not None:
            errors = jnp.concatenate([(x[0] - self.first)[None], errors])
        return self.noise.nll(errors, self.log_sd).sum()


class RandomWalk(eqx.Module):
    steps: Innovations

    def nll(self, x: States) -> Array:
        return self.steps.nll(x, x[:-1])


class Separable(eqx.Module):
    """The mean of the K states, and the departures from it of all but the last, are each AR(1).

    Attributes:
        intercept: Of each departure; then minus that of the mean.
        atanh_rho, log_sd: For the departures, then for the mean.
    """

    intercept: Float[Leaf, " state"]
    atanh_rho: Float[Leaf, " 2"]
    log_sd: Float[Leaf, " 2"]

    def nll(self, x: States) -> Array:
        n_years, k = x.shape
        level = x.mean(axis=1, keepdims=True)
        shape = x[:, :-1] - level
        rho = jnp.tanh(self.atanh_rho)
        shape_errors = shape[1:] - rho[0] * shape[:-1] - self.intercept[:-1]
        level_errors = level[1:] - rho[1] * level[:-1] + self.intercept[-1]
        terms = Noise().nll(shape_errors, self.log_sd[0]) + Noise().nll(
            level_errors, self.log_sd[1]
        )
        # The Jacobian from the states to the mean and the departures is 1 / K in every year.
        return terms.sum() + n_years * math.log(k)
