"""The step that minimises a quadratic model within a radius and within bounds."""

import numpy as np


def free_to_move(
    theta: np.ndarray, slope: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """False where a parameter is on a bound and `slope` pushes it further."""
    return ~(((theta <= lower) & (slope >= 0)) | ((theta >= upper) & (slope <= 0)))


def decrease(gradient: np.ndarray, hessian: np.ndarray, step: np.ndarray) -> float:
    """The fall in the quadratic model along a step."""
    return float(-step @ (gradient + 0.5 * hessian @ step))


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
        step, r = np.zeros_like(theta), radii[free]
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


def _in_unit_ball(gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    if not gradient.any():
        return gradient
    # Cholesky keeps its accuracy when parameters differ greatly in scale; eigenvalues do not.
    try:
        root = np.linalg.cholesky(hessian)
        newton = -np.linalg.solve(root.T, np.linalg.solve(root, gradient))
        if newton @ newton <= 1:
            return newton
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(hessian)
    along = vectors.T @ gradient
    # Negative curvature is more often an error of the approximation than a way down.
    values = np.abs(values)
    # Newton's method on 1 / |step|, which is nearly linear in the shift (More and Sorensen 1983).
    shift = max(float((np.abs(along) - values).max()), 1e-15 * float(values.max()), 1e-300)
    step = along / (values + shift)
    for _ in range(30):
        length = np.linalg.norm(step)
        if length < 1.01:
            break
        shift += (length - 1) * length**2 / (step @ (step / (values + shift)))
        step = along / (values + shift)
    return -vectors @ step
