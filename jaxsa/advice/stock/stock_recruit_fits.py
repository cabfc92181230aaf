"""Stock-recruit curves fitted to estimates by least squares, differentiably.

Each pair has a weight: 0 leaves it out, and derivatives by the weights give the sampling error of
a fit (the infinitesimal jackknife). A curve without a bend within reach of the data is NaN.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsa.advice.stock import roots
from jaxsa.advice.stock.history import Curve
from jaxsa.population import stock_recruit
from jaxsa.population.arrays import greatest

_KNOTS = 24


class Pairs(NamedTuple):
    """SSB, the recruits that it gave, and the weight of each pair."""

    ssb: Array
    recruits: Array
    weights: Array

    @classmethod
    def lagged(cls, ssb: Array, log_recruits: Array, lag: int, weights: Array) -> "Pairs":
        """Pair two yearly series, when fish recruit `lag` years after they were spawned."""
        return cls(ssb[: len(ssb) - lag], jnp.exp(log_recruits[lag:]), weights)

    def mean(self, values: Array) -> Array:
        return (values * self.weights).sum(axis=-1) / self.weights.sum()

    def only(self, values: Array) -> Array:
        """Put NaN in place of the values of the pairs that are left out."""
        return jnp.where(self.weights > 0, values, jnp.nan)


def fit(pairs: Pairs, form: str, to_logs: bool, to_edge: bool = False) -> Curve:
    """Fit a curve. With `to_edge`, one that does not bend becomes the nearest that does."""
    if form == "hockey_stick":
        return _hockey_stick(pairs, to_edge)
    ssb_unit, unit = lax.stop_gradient((pairs.mean(pairs.ssb), pairs.mean(pairs.recruits)))
    ssb, recruits = pairs.ssb / ssb_unit, pairs.recruits / unit

    @jax.jit
    def scaled(log_beta: Array) -> tuple[Array, Array]:
        """The mean squared error, and the best alpha."""
        crowding = jnp.exp(log_beta) * ssb
        log_shape = jnp.log(ssb) - (crowding if form == "ricker" else jnp.log1p(crowding))
        if to_logs:
            log_alpha = pairs.mean(jnp.log(recruits) - log_shape)
            return pairs.mean((jnp.log(recruits) - log_shape - log_alpha) ** 2), jnp.exp(log_alpha)
        shape = jnp.exp(log_shape)
        alpha = pairs.mean(shape * recruits) / (pairs.mean(shape**2) + 1e-300)
        return pairs.mean((recruits - alpha * shape) ** 2), alpha

    grid = jnp.linspace(-7.0, 4.0 if form == "ricker" else 9.0, 129)
    best = jnp.argmin(roots.without_derivatives(jax.vmap(lambda x: scaled(x)[0]), grid))
    inside = jnp.clip(best, 1, len(grid) - 2)
    falling = jax.grad(lambda x: -scaled(x)[0])
    log_beta = roots.implicit(falling, roots.bisect(falling, grid[inside - 1], grid[inside + 1]))
    log_beta = jnp.where(best == inside, log_beta, grid[best] if to_edge else jnp.nan)
    values = {"alpha": scaled(log_beta)[1] * unit / ssb_unit, "beta": jnp.exp(log_beta) / ssb_unit}
    return Curve(getattr(stock_recruit, form), values)


def _hockey_stick(pairs: Pairs, to_edge: bool) -> Curve:
    """Fit a hockey stick to the logs exactly: the best break between each two SSBs is known."""
    log_s, log_r = jnp.log(pairs.ssb), jnp.log(pairs.recruits)
    ordered = jnp.sort(pairs.only(log_s))
    lower = pairs.weights * (log_s <= ordered[:-1, None])
    upper = pairs.weights - lower
    free = upper @ log_r / upper.sum(axis=1) - lower @ (log_r - log_s) / lower.sum(axis=1)
    in_gap = jnp.clip(free, ordered[:-1], ordered[1:])
    errors = log_r - jnp.minimum(log_s - in_gap[:, None], 0.0)
    levels = pairs.mean(errors)
    best = jnp.nanargmin(pairs.mean((errors - levels[:, None]) ** 2))
    # A break on a data point would seem to be known exactly, so it takes the free one's slopes.
    log_break = lax.stop_gradient(in_gap[best] - free[best]) + free[best]
    bends = (in_gap[best] > ordered[0]) & (in_gap[best] < jnp.nanmax(ordered))
    level = pairs.mean(log_r - jnp.minimum(log_s - log_break, 0.0))
    values = {
        "maximum": jnp.exp(level),
        "breakpoint": jnp.where(bends | to_edge, jnp.exp(log_break), jnp.nan),
    }
    return Curve(stock_recruit.hockey_stick, values)


def _b_splines(x: Array) -> Array:
    """Cubic, on even knots from 0 to 1."""
    distance = jnp.abs(x[..., None] * (_KNOTS - 3) + 1 - np.arange(_KNOTS))
    return (jnp.maximum(2 - distance, 0) ** 3 - 4 * jnp.maximum(1 - distance, 0) ** 3) / 6


def spline_crossing(pairs: Pairs, share: Array) -> Array:
    """The SSB at which a smoothing spline first reaches a share of its greatest recruitment.

    It is the mean over 2, 3 and 4 degrees of freedom. Each spline is a penalised B-spline.
    """
    low = jnp.nanmin(pairs.only(pairs.ssb))
    high = jnp.nanmax(pairs.only(pairs.ssb))
    design = _b_splines((pairs.ssb - low) / (high - low))
    weighted = design.T * pairs.weights
    bends = np.diff(np.eye(_KNOTS), 2, axis=0)
    gram, penalty = weighted @ design, bends.T @ bends

    def crossing(freedom: Array) -> Array:
        def excess(log_stiffness: Array) -> Array:
            return (
                jnp.trace(jnp.linalg.solve(gram + jnp.exp(log_stiffness) * penalty, gram)) - freedom
            )

        stiffness = jnp.exp(roots.bisect(excess, jnp.array(-10.0), jnp.array(18.0)))
        weights = jnp.linalg.solve(gram + stiffness * penalty, weighted @ pairs.recruits)
        grid = jnp.linspace(0, 1, 201)
        fitted = _b_splines(grid) @ weights
        target = share * greatest(fitted)[0]

        def shortfall(x: Array) -> Array:
            return target - _b_splines(x) @ weights

        return roots.implicit(shortfall, roots.first_fall(shortfall, grid, target - fitted))

    return low + (high - low) * jax.vmap(crossing)(jnp.array([2.0, 3.0, 4.0])).mean()


def share_of_most(curve: Curve, share: Array, typical_ssb: Array) -> Array:
    """The least SSB that gives a share of the curve's greatest recruitment. NaN if it has none."""
    grid = jnp.log(lax.stop_gradient(typical_ssb)) + np.linspace(-16, 20, 721)

    def log_recruits(log_ssb: Array) -> Array:
        return curve(jnp.exp(log_ssb), 0 * log_ssb)

    values = log_recruits(grid)
    top = jnp.clip(jnp.argmax(values), 1, len(grid) - 2)
    peak = roots.bisect(jax.grad(log_recruits), grid[top - 1], grid[top + 1])
    target = jnp.log(share) + log_recruits(peak)

    def shortfall(log_ssb: Array) -> Array:
        return target - log_recruits(log_ssb)

    log_root = roots.implicit(shortfall, roots.first_fall(shortfall, grid, target - values))
    return jnp.where(values[-1] - values[-2] < 1e-5, jnp.exp(log_root), jnp.nan)
