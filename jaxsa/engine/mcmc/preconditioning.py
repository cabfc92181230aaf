"""Coordinates in which a fit's posterior is nearly standard normal, and has no bounds.

    theta = bounded(estimate + L z)
    u     = mode + motion (theta - estimate) + R (exp(spread (theta - estimate)) w)

`L L'` is the covariance of the fixed effects and `R R' = H^-1`, so to first order this whitens by
the joint precision (Monnahan et al. 2025). `spread` lets the random effects widen with their
variances, which takes most of the funnel out of a state-space model.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxsa._types import Leaf
from jaxsa.engine.laplace.cholesky import Factor
from jaxsa.engine.laplace.structure import Structure
from jaxsa.engine.mcmc.default_priors import DefaultPriors, default_priors
from jaxsa.engine.optimise.descent import guess_hessian, typical_size
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.engine.parameters.priors import is_of_log
from jaxsa.engine.parameters.scales import SCALES

Vector = Float[Leaf, " p"]


class Geometry(NamedTuple):
    """The transformation from the sampler's coordinates to the fixed and random effects.

    Attributes:
        softness: The distance over which a bound bends a parameter's line.
        is_held: Parameters that stay at their estimate. Their `z` is given a normal density.
        jacobians: For each scale, the parameters on it whose prior needs its Jacobian.
        of_log: The parameters whose prior is a density of their log.
    """

    theta: Vector
    root: Float[Leaf, "p p"]
    lower: Vector
    upper: Vector
    softness: Vector
    is_held: Bool[Leaf, " p"]
    jacobians: dict[str, Any]
    of_log: Bool[Leaf, " p"]
    defaults: DefaultPriors
    u: Float[Leaf, " n"]
    motion: Float[Leaf, "n p"]
    spread: Float[Leaf, "n p"]
    factor: Factor

    def fixed_effects(self, z: Array) -> tuple[Array, Array]:
        """`theta`, and what the log density of `z` has besides minus the nll."""
        line = self.theta + self.root @ z
        below, above = (self.lower - line) / self.softness, (line - self.upper) / self.softness
        theta = line + self.softness * (jax.nn.softplus(below) - jax.nn.softplus(above))
        # The slope of that is sigmoid(-below) sigmoid(-above), times a constant.
        log_density = -(jax.nn.softplus(below) + jax.nn.softplus(above))
        log_density += self.defaults.log_densities(theta)
        for name, needed in self.jacobians.items():
            natural = SCALES[name].natural(jnp, jnp.where(needed, theta, 1.0))
            slope = 1.0 if name == "identity" else SCALES[name].slope(natural)
            log_density += needed * jnp.log(slope / jnp.where(self.of_log, natural, 1.0))
        theta = jnp.where(self.is_held, self.theta, theta)
        return theta, jnp.where(self.is_held, -0.5 * z**2, log_density).sum()

    def expected_mode(self, theta: Array) -> Array:
        return self.u + self.motion @ (theta - self.theta)

    def random_effects(self, structure: Structure, theta: Array, w: Array) -> tuple[Array, Array]:
        """`u`, and the log of the Jacobian from `w`."""
        log_scale = self.spread @ (theta - self.theta)
        noise = structure.correlate(self.factor, (jnp.exp(log_scale) * w)[:, None])[:, 0]
        return self.expected_mode(theta) + noise, log_scale.sum()


def _log_pivots(structure: Structure, factor: Factor) -> np.ndarray:
    """For each random effect, the log of its sd given those that are eliminated after it."""
    chain = np.diagonal(factor.root, axis1=1, axis2=2).ravel()
    return np.log(
        np.concatenate([chain, np.diagonal(factor.corner_root)])[np.asarray(structure.place)]
    )


def around(fit: Fit) -> Geometry:
    """Find the coordinates in which a fit's posterior is nearly standard normal."""
    normal, layout = fit.uncertainty, fit.model.fixed_effects
    solver = normal.solver
    point = normal.point
    priors = layout.priors()
    has_prior = np.array([prior is not None for prior in priors], dtype=bool)
    undone = np.where(has_prior, layout.scales, "")
    known = np.diagonal(fit.covariance) > 0
    on_bound = (fit.theta <= layout.lower) | (fit.theta >= layout.upper)
    # Without a prior, a parameter that has run off has no proper posterior.
    is_held = ~(known | has_prior | (on_bound & (np.abs(fit.gradient) > 1e-3))) | (
        layout.lower == layout.upper
    )
    curvature = np.abs(np.diagonal(guess_hessian(point, solver.response(point))))
    rough = 1 / (curvature + fit.gradient**2 + typical_size(fit.theta) ** -2)
    covariance = fit.covariance + np.diag(np.where(known, 0.0, rough))
    sd = np.sqrt(np.diagonal(covariance))

    spread = np.zeros_like(normal.motion)
    pivots = _log_pivots(solver.structure, point.factor)
    for j in np.flatnonzero(known & (len(fit.u) > 0)):
        step = 1e-4 * sd[j] * (np.arange(len(sd)) == j)
        moved = solver.at(fit.theta + step, fit.u + normal.motion @ step, max_iterations=1)
        spread[:, j] = (_log_pivots(solver.structure, moved.factor) - pivots) / step[j]
    return Geometry(
        theta=fit.theta,
        root=np.linalg.cholesky(covariance) * ~is_held[:, None],
        lower=np.maximum(layout.lower, fit.theta - 1e8 * sd),
        upper=np.minimum(layout.upper, fit.theta + 1e8 * sd),
        softness=np.where(is_held, 1.0, np.minimum(sd, layout.upper - layout.lower) / 2),
        is_held=is_held,
        jacobians={str(name): undone == name for name in set(undone) - {""}},
        of_log=np.array([is_of_log(prior) for prior in priors], dtype=bool),
        defaults=default_priors(fit),
        u=fit.u,
        motion=normal.motion,
        spread=np.nan_to_num(spread),
        factor=point.factor,
    )
