"""The trust-region method: its step, its radius, and what it learns of the curvature.

`descent` drives it from Python, and `traced_search` within compiled code. So a function that takes
`xp` works with either NumPy or `jax.numpy`.
"""

import contextlib
from typing import Any

import numpy as np
from scipy import linalg

FIRST_RADIUS = 2.0
# A step is taken if the objective falls by more than this share of what was expected.
MIN_RATIO = 1e-4
# Under this, a fall in the objective may be lost in rounding, and is judged from gradients.
ROUNDING = 1e-6
# With so many parameters, several Cholesky factors are quicker than the eigenvalues.
_MANY = 100


def free_to_move(theta: Any, slope: Any, lower: Any, upper: Any) -> Any:
    """Mark the parameters that are not on a bound against which `slope` pushes them."""
    return ~(((theta <= lower) & (slope >= 0)) | ((theta >= upper) & (slope <= 0)))


def decrease(gradient: Any, hessian: Any, step: Any) -> Any:
    """The fall in the quadratic model along a step."""
    return -step @ (gradient + 0.5 * hessian @ step)


def gain_ratio(xp: Any, step: Any, expected: Any, before: Any, after: Any) -> Any:
    """The fall in the objective over that `expected`. Each point has an `nll` and a `gradient`."""
    fall, by_gradients = before.nll - after.nll, -0.5 * step @ (before.gradient + after.gradient)
    fall = xp.where((expected < ROUNDING) & (abs(fall) < 10 * ROUNDING), by_gradients, fall)
    return xp.where(expected > 0, fall / xp.where(expected > 0, expected, 1.0), -1.0)


def next_radius(xp: Any, radius: Any, length: Any, ratio: Any, accepted: Any) -> Any:
    grown = xp.maximum(radius, 2 * length * (ratio > 0.7))
    return xp.where(accepted, xp.where(ratio < 0.25, 0.5 * length, grown), 0.3 * length)


def rank_one_update(xp: Any, step: Any, unexplained: Any, hessian: Any) -> Any:
    """The symmetric correction to a Hessian that failed to predict some change in the gradient."""
    overlap, scale = unexplained @ step, xp.sqrt(abs(hessian.diagonal())) + 1e-100
    is_safe = abs(overlap) > 1e-3 * xp.linalg.norm(unexplained / scale) * xp.linalg.norm(
        step * scale
    )
    return xp.where(is_safe, xp.outer(unexplained, unexplained) / xp.where(is_safe, overlap, 1), 0)


def spectrum(xp: Any, gradient: Any, hessian: Any) -> tuple[Any, Any, Any, Any]:
    """Eigenvalues, eigenvectors, the gradient along them, and a first shift for `longer_shift`."""
    values, vectors = xp.linalg.eigh(hessian)
    # Negative curvature is more often an error of the approximation than a way down.
    values = abs(values)
    along = vectors.T @ gradient
    return (
        values,
        vectors,
        along,
        xp.maximum((abs(along) - values).max(), 1e-15 * values.max() + 1e-300),
    )


def longer_shift(xp: Any, values: Any, along: Any, shift: Any) -> Any:
    """A Newton step towards the shift of the eigenvalues that gives a step of length 1.

    It acts on 1 / |step|, which is nearly linear in the shift (More and Sorensen 1983).
    """
    step = along / (values + shift)
    squared = step @ step
    more = (xp.sqrt(squared) - 1) * squared / (step @ (step / (values + shift)))
    return shift + xp.where(squared > 1, more, 0.0)


def propose(
    theta: np.ndarray,
    gradient: np.ndarray,
    hessian: np.ndarray,
    radii: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> np.ndarray:
    """The next point, inside the bounds and the ellipsoid with these radii."""
    free = free_to_move(theta, gradient, lower, upper)
    while True:
        step = np.zeros_like(theta)
        r = radii[free]
        step[free] = r * _in_unit_ball(
            r * gradient[free], hessian[np.ix_(free, free)] * np.outer(r, r)
        )
        blocked = free & ~free_to_move(theta, -step, lower, upper)
        if not blocked.any():
            break
        free &= ~blocked
    clipped = np.clip(theta + step, lower, upper)
    crosses = clipped != theta + step
    if not crosses.any():
        return clipped
    # Either slide along the bounds, or stop at the first one.
    shares = np.where(crosses, (clipped - theta) / np.where(crosses, step, 1.0), 1.0)
    shortened = np.where(shares == shares.min(), clipped, theta + shares.min() * step)
    return max(clipped, shortened, key=lambda new: decrease(gradient, hessian, new - theta))


def _by_cholesky(gradient: np.ndarray, hessian: np.ndarray, tries: int) -> np.ndarray | None:
    """Take the Newton step, or those of `longer_shift` towards one of length 1."""
    shift = 0.0
    for _ in range(tries):
        shifted = hessian.copy()
        shifted.flat[:: len(gradient) + 1] += shift
        root = linalg.cholesky(shifted.T, lower=True, overwrite_a=True, check_finite=False)
        step = -linalg.cho_solve((root, True), gradient, check_finite=False)
        if (length := np.linalg.norm(step)) <= (1.01 if shift else 1):
            return step
        whitened = linalg.solve_triangular(root, step, lower=True, check_finite=False)
        shift += (length - 1) * length**2 / (whitened @ whitened)
    return None


def _in_unit_ball(gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    if not gradient.any():
        return gradient
    # Cholesky keeps its accuracy when parameters differ greatly in scale; eigenvalues do not.
    with contextlib.suppress(np.linalg.LinAlgError):
        step = _by_cholesky(gradient, hessian, 1 if len(gradient) < _MANY else 8)
        if step is not None:
            return step
    values, vectors, along, shift = spectrum(np, gradient, hessian)
    for _ in range(30):
        if np.linalg.norm(along / (values + shift)) < 1.01:
            break
        shift = longer_shift(np, values, along, shift)
    return -vectors @ (along / (values + shift))
