"""Densities of states that change from year to year. All years are evaluated at once."""

import math
from typing import Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.noise import Noise

States = Float[Array, "year state"]
# By the name of a process, in the shape of its states.
Residuals = dict[str, Array]


class Process(Protocol):
    def nll(self, x: States, /) -> Array:
        """Of each year given those before it. The first is left out if it has no density."""
        ...

    def residuals(self, x: States, /) -> States:
        """The shocks behind `x`, as standard normal values. NaN where a state has no density."""
        ...

    def simulate(self, key: Array, x: States, /) -> States:
        """New states in place of `x`. A first year that has no density is kept."""
        ...


def padded(residuals: Array, length: int) -> Array:
    """With NaN for the first years, which have none."""
    widths = [(length - len(residuals), 0), *[(0, 0)] * (residuals.ndim - 1)]
    return jnp.pad(residuals, widths, constant_values=jnp.nan)


def accumulate(shocks: States, rho: Array) -> States:
    """Compute `x[t] = rho[t] x[t - 1] + shocks[t]`, from zero."""

    def advance(x: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
        rho, shock = year
        return rho * x + shock, rho * x + shock

    return jax.lax.scan(advance, 0 * shocks[0], (jnp.broadcast_to(rho, shocks.shape), shocks))[1]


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

    def _errors(self, x: States, expected: States) -> States:
        errors = x[1:] - expected
        if self.shift is not None:
            errors -= self.shift * jnp.exp(2 * self.log_sd)
        if self.first is not None:
            errors = jnp.concatenate([(x[0] - self.first)[None], errors])
        return errors

    def nll(self, x: States, expected: Float[Array, "year-1 state"]) -> Array:
        """The density of all years, given the expected values of the second year onwards."""
        return self.noise.nll(self._errors(x, expected), self.log_sd)

    def residuals(self, x: States, expected: Float[Array, "year-1 state"]) -> States:
        return padded(self.noise.scores(self._errors(x, expected), self.log_sd), len(x))

    def simulate(self, key: Array, x: States) -> States:
        """The first year's states, and then each later year's departure from what is expected."""
        errors = self.noise.simulate(key, x.shape, self.log_sd)
        later = errors[1:] + (0.0 if self.shift is None else self.shift * jnp.exp(2 * self.log_sd))
        return jnp.concatenate([x[:1] if self.first is None else self.first + errors[:1], later])


class RandomWalk(eqx.Module):
    steps: Innovations

    def nll(self, x: States) -> Array:
        return self.steps.nll(x, x[:-1])

    def residuals(self, x: States) -> States:
        return self.steps.residuals(x, x[:-1])

    def simulate(self, key: Array, x: States) -> States:
        return jnp.cumsum(self.steps.simulate(key, x), axis=0)


class Autoregression(eqx.Module):
    """Deviations from zero that are AR(1) over years, with `noise` correlating their columns.

    Attributes:
        sd: Of the deviations. In a random walk, of its steps.
        correlation: Between a year and the one before, for all years or for each. None for none.
        walks: A random walk, which was at zero in the year before the first.
    """

    sd: Leaf
    correlation: Leaf = None
    noise: Noise = Noise()
    walks: bool = eqx.field(static=True, default=False)

    def _rho_and_log_sd(self, x: States) -> tuple[Array, Array]:
        rho = jnp.asarray(float(self.walks) if self.correlation is None else self.correlation)
        log_sd = jnp.log(self.sd) + jnp.zeros_like(x)
        if self.correlation is not None:
            log_sd += 0.5 * jnp.log1p(-(rho**2)) * (jnp.arange(len(x)) > 0)[:, None]
        return rho, log_sd

    def shocks(self, x: States) -> tuple[States, Array]:
        """Give what each year adds to what the year before leads one to expect, and its log sd."""
        rho, log_sd = self._rho_and_log_sd(x)
        return x - rho * jnp.pad(x[:-1], ((1, 0), (0, 0))), log_sd

    def nll(self, x: States) -> Array:
        return self.noise.nll(*self.shocks(x))

    def residuals(self, x: States) -> States:
        return self.noise.scores(*self.shocks(x))

    def simulate(self, key: Array, x: States) -> States:
        rho, log_sd = self._rho_and_log_sd(x)
        return accumulate(self.noise.simulate(key, x.shape, log_sd), rho)


class Separable(eqx.Module):
    """The mean of the K states, and the departures from it of all but the last, are each AR(1).

    Attributes:
        intercept: Of each departure; then minus that of the mean.
        atanh_rho, log_sd: For the departures, then for the mean.
    """

    intercept: Float[Leaf, " state"]
    atanh_rho: Float[Leaf, " 2"]
    log_sd: Float[Leaf, " 2"]

    def _shocks(self, x: States) -> list[tuple[States, Array]]:
        level = x.mean(axis=1, keepdims=True)
        shape = x[:, :-1] - level
        rho = jnp.tanh(self.atanh_rho)
        shape_errors = shape[1:] - rho[0] * shape[:-1] - self.intercept[:-1]
        level_errors = level[1:] - rho[1] * level[:-1] + self.intercept[-1]
        return [(shape_errors, self.log_sd[0]), (level_errors, self.log_sd[1])]

    def nll(self, x: States) -> Array:
        shape, level = (Noise().nll(*shocks) for shocks in self._shocks(x))
        # The Jacobian from the states to the mean and the departures is 1 / K in every year.
        return shape + level + len(x) / len(level) * math.log(x.shape[1])

    def residuals(self, x: States) -> States:
        """The last column is that of the mean."""
        scores = [Noise().scores(*shocks) for shocks in self._shocks(x)]
        return padded(jnp.concatenate(scores, axis=1), len(x))

    def simulate(self, key: Array, x: States) -> States:
        level, is_level = x[0].mean(), (jnp.arange(x.shape[1]) == x.shape[1] - 1).astype(int)
        errors = Noise().simulate(key, x[1:].shape, self.log_sd[is_level])
        shocks = errors + (1 - 2 * is_level) * self.intercept
        first = jnp.append(x[0, :-1] - level, level)
        path = accumulate(
            jnp.concatenate([first[None], shocks]), jnp.tanh(self.atanh_rho)[is_level]
        )
        shape = jnp.column_stack([path[:, :-1], -path[:, :-1].sum(axis=1)])
        return path[:, -1:] + shape


class Latent(eqx.Module):
    """States with a density of their own. A model counts each `name` once, wherever it stands."""

    values: Float[Leaf, "year state"]
    process: Process
    name: str = eqx.field(static=True)

    def nll(self) -> Array:
        return self.process.nll(self.values)

    def residuals(self) -> States:
        return self.process.residuals(self.values)

    def simulate(self, key: Array) -> States:
        return self.process.simulate(key, self.values)
