"""Standard errors, bias correction and draws around a fitted optimum.

With `V` the covariance of the fixed effects, the variance of a quantity `h(theta, u)` is

    h_u H^-1 h_u' + J V J',    J = h_theta + h_u du*/dtheta    (Kristensen et al. 2016).
"""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa.engine.compile.kernels import Kernel, Program
from jaxsa.engine.compile.parallel import in_batches
from jaxsa.engine.laplace.cholesky import Factor
from jaxsa.engine.laplace.objective import ModelProgram
from jaxsa.engine.laplace.solver import Point, Solver
from jaxsa.engine.laplace.structure import Structure

# Vectors are handled this many at a time, which bounds memory.
_BATCH, _COLUMNS = 64, 16


def flattened(program: Any, theta: Array, u: Array, arrays: Any, *more: Any) -> Array:
    return jnp.concatenate(
        [leaf.ravel() for leaf in jax.tree.leaves(program(theta, u, arrays, *more))]
    )


def _rows(program: Any, arrays: Any, theta: Array, u: Array, first: Array) -> tuple[Array, ...]:
    """The quantity, and its derivatives for a batch of its elements."""
    value, pull_back = jax.vjp(lambda theta, u: flattened(program, theta, u, arrays), theta, u)
    picks = jax.nn.one_hot(first + jnp.arange(min(_BATCH, len(value))), len(value))
    return value, *jax.vmap(pull_back)(picks)


def _columns(program: Any, arrays: Any, theta: Array, u: Array, index: Array, *more: Any) -> Any:
    """Differentiate a quantity by some fixed effects, which is quicker without random ones."""

    def along(direction: Array) -> Any:
        return jax.jvp(
            lambda theta: flattened(program, theta, u, arrays, *more), (theta,), (direction,)
        )

    return jax.vmap(along)(jax.nn.one_hot(index, len(theta)))


def _pulled(program: Any, arrays: Any, theta: Array, u: Array, rows: Array, *more: Any) -> Any:
    pull = jax.vjp(lambda theta, u: flattened(program, theta, u, arrays, *more), theta, u)[1]
    return jax.vmap(pull)(rows)


def pull_back(
    quantity: Program, arrays: Any, theta: np.ndarray, u: np.ndarray, rows: np.ndarray, *more: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives, by `theta` and by `u`, of weighted sums of a quantity's numbers."""
    if not len(u) and 0 < len(theta) < len(rows):
        kernel = Kernel(
            _columns, (quantity,), arrays, theta, u, np.arange(_COLUMNS), *more, quick=True
        )

        def by_some(index: np.ndarray) -> np.ndarray:
            return np.asarray(kernel(arrays, theta, u, index, *more)[1]) @ rows.T

        return in_batches(by_some, len(theta), _COLUMNS).T, np.zeros((len(rows), 0))
    example = np.zeros((_BATCH, rows.shape[1]))
    kernel = Kernel(_pulled, (quantity,), arrays, theta, u, example, *more, quick=True)
    return in_batches(lambda k: kernel(arrays, theta, u, rows[k], *more), len(rows), _BATCH)


def _solved(structure: Structure, factor: Factor, rows: Array) -> Array:
    return structure.solve(factor, rows.T).T


def _bend(program: Any, arrays: Any, theta: Array, u: Array, directions: Array) -> Array:
    """The sum of the quantity's second derivatives along some directions of `u`."""

    def second(direction: Array) -> Array:
        def first(u: Array) -> Array:
            return jax.jvp(lambda u: flattened(program, theta, u, arrays), (u,), (direction,))[1]

        return jax.jvp(first, (u,), (direction,))[1]

    return jax.vmap(second, in_axes=1)(directions).sum(axis=0)


def _quadratic(structure: Structure, factor: Factor, rows: Array) -> Array:
    return (rows.T * structure.solve(factor, rows.T)).sum(axis=0)


def _correlate(structure: Structure, factor: Factor, noise: Array) -> Array:
    return structure.correlate(factor, noise)


def delta_kernels(solver: Solver, quantity: ModelProgram) -> tuple[Kernel, Kernel]:
    """The kernels behind `Uncertainty.of`. Calling this early lets them compile in advance."""
    arrays, theta = quantity.used(solver.arrays), quantity.padded(solver.fixed.start)
    u = solver.random.start
    rows = np.broadcast_to(0.0, (min(_BATCH, quantity.size), len(u)))
    factor = solver.structure.blank_factor()
    way, which = (_rows, np.int64(0)) if solver.has_curvature else (_columns, np.arange(_COLUMNS))
    return (
        Kernel(way, (quantity,), arrays, theta, u, which, quick=solver.quick),
        Kernel(_quadratic, (), solver.structure, factor, rows, quick=solver.quick),
    )


def fixed_variance(
    slopes: np.ndarray,
    covariance: np.ndarray,
    undetermined: np.ndarray,
    from_random: np.ndarray | float = 0.0,
) -> np.ndarray:
    """Add the variance from the fixed effects to `from_random`, for these rows of slopes.

    It is NaN for a quantity that changes along one of the `undetermined` directions.
    """
    variance = from_random + ((slopes @ covariance) * slopes).sum(axis=1)
    drift = ((slopes @ undetermined.T) ** 2).sum(axis=1)
    return np.where(drift > 0.01 * variance, np.nan, np.maximum(variance, 0.0))


@dataclass(frozen=True)
class Uncertainty:
    """The normal approximation to the fixed and random effects together."""

    solver: Solver
    point: Point
    motion: np.ndarray
    covariance: np.ndarray
    undetermined: np.ndarray
    _derived: dict[tuple[str, bool], Any] = field(default_factory=dict, init=False)

    def of(self, quantity: ModelProgram, bias_correct: bool) -> tuple[np.ndarray, np.ndarray]:
        """A quantity's value and standard error, flattened."""
        if (key := (quantity.fingerprint, bias_correct)) not in self._derived:
            self._derived[key] = self._delta_method(quantity, bias_correct)
        value, error = self._derived[key]
        return value.copy(), error.copy()

    def _delta_method(
        self, quantity: ModelProgram, bias_correct: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        solver, point = self.solver, self.point
        rows, quadratic = delta_kernels(solver, quantity)
        at_optimum = quantity.used(solver.arrays), quantity.padded(point.theta), point.u
        if not solver.has_curvature:

            def columns(index: np.ndarray) -> Any:
                return rows(*at_optimum, index)

            values, slopes = in_batches(columns, len(point.theta), _COLUMNS)
            return values[0], np.sqrt(fixed_variance(slopes.T, self.covariance, self.undetermined))
        variances, shifts = [], []
        while True:
            first = _BATCH * len(variances)
            value, by_theta, by_u = rows(*at_optimum, np.int64(first))
            from_random = quadratic(solver.structure, point.factor, by_u)
            slopes = np.asarray(by_theta)[:, : len(point.theta)] + np.asarray(by_u) @ self.motion
            variances.append(
                fixed_variance(slopes, self.covariance, self.undetermined, np.asarray(from_random))
            )
            shifts.append(np.asarray(by_u) @ point.skew)
            if first + _BATCH >= len(value):
                break
        value = np.array(value)
        if bias_correct:
            value += 0.5 * self._trace(quantity) - np.concatenate(shifts)[: len(value)]
        return value, np.sqrt(np.concatenate(variances)[: len(value)])

    def covariance_of(self, by_theta: np.ndarray, by_u: np.ndarray) -> np.ndarray:
        """Compute the covariance of the quantities that have these rows of derivatives."""
        common = self.solver.structure, self.point.factor
        kernel = Kernel(_solved, (), *common, np.zeros((_BATCH, by_u.shape[1])), quick=True)
        slopes = by_theta + by_u @ self.motion
        from_random = in_batches(lambda k: kernel(*common, by_u[k]), len(by_u), _BATCH) @ by_u.T
        return from_random + slopes @ self.covariance @ slopes.T

    def _trace(self, quantity: Program) -> np.ndarray | float:
        """`trace(H^-1 h_uu)`, exactly: `h_uu` need not lie in the pattern of H.

        The epsilon method (Thorson and Kristensen 2016) differentiates the marginal of
        `g + epsilon h` by epsilon at 0. That gives `h + trace / 2 - h_u skew`.
        """
        n = len(self.point.u)
        total = 0.0
        arguments = self.solver.arrays, self.point.theta, self.point.u
        bend = Kernel(_bend, (quantity,), *arguments, np.zeros((n, _BATCH)))
        for first in range(0, n, _BATCH):
            total += np.asarray(bend(*arguments, self._correlated(np.eye(n, _BATCH, -first))))
        return total

    def _correlated(self, noise: np.ndarray) -> np.ndarray:
        arguments = self.solver.structure, self.point.factor, noise
        return np.asarray(Kernel(_correlate, (), *arguments)(*arguments))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Joint draws of the free fixed and random effects, one in each row."""
        varies = np.diagonal(self.covariance) > 0
        root = np.zeros_like(self.covariance)
        root[np.ix_(varies, varies)] = np.linalg.cholesky(self.covariance[np.ix_(varies, varies)])
        change = rng.normal(size=(count, len(root))) @ root.T
        return self.point.theta + change, self.draw_states(count, rng) + change @ self.motion.T

    def draw_states(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws of the random effects, with the fixed effects at their estimates."""
        u = self.point.u + np.zeros((count, 1))
        for first in range(0, count, _BATCH):
            noise = rng.normal(size=(len(self.point.u), _BATCH))
            u[first : first + _BATCH] += self._correlated(noise).T[: count - first]
        return u
