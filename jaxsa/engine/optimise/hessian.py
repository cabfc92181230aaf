"""The Hessian of the marginal, by differences of its exact gradient.

Only the part from `log det H` is differenced. The random effects follow their first-order
prediction, whose error does not reach the derivative, so no inner search is needed. Where a
variance near zero spoils the other part by cancellation, or the solver does not give it, the whole
gradient is differenced.
"""

import functools

import numpy as np

from jaxsa.engine.compile import parallel
from jaxsa.engine.optimise.descent import STIFF, Descent

# Steps, as shares of a parameter's standard error with the others held.
_ONE_SIDED_STEP, _CENTRAL_STEP = 1e-5, 1e-2
_ENOUGH_SYMMETRY = 1e-4
# After a move of under this share, the Hessian is not measured again.
_SAME_PLACE = 1e-3
# With more parameters than this, those that hardly bear on each other may share a difference.
_MANY, _APART = 120, 1e-5


def measure(search: Descent, among: np.ndarray, *, roughly: bool = False) -> np.ndarray:
    """The Hessian at the search's point, with NaN outside the parameters marked in `among`."""
    point = search.point
    index = np.flatnonzero(among)
    inside = np.ix_(index, index)
    result = np.full_like(search.response.profiled, np.nan)
    profiled = search.response.profiled[inside]
    has_only_gradients = not search.solver.has_curvature
    if not (len(index) and (len(point.u) or has_only_gradients)):
        result[inside] = profiled
        return result
    stiff = point.variance_inflation.max(initial=0.0) > STIFF
    curvature = np.abs(np.diagonal(search.hessian)) + 1e-300
    scale = np.minimum(curvature**-0.5, 0.3 * search.size)
    if has_only_gradients and search.measured:
        theta, known = search.measured
        if (np.abs(point.theta - theta) < _SAME_PLACE * scale).all():
            result[inside] = known[inside]
            if np.isfinite(known[inside]).all():
                return result
    lower, upper = search.bounds
    room = np.minimum(point.theta - lower, upper - point.theta)
    inward = np.where(upper - point.theta >= point.theta - lower, 1.0, -1.0)

    if not (stiff or has_only_gradients) and len(index) > _MANY:
        grouped = _by_groups(search, index, (inward * _ONE_SIDED_STEP * scale)[index])
        if grouped is not None:
            result[inside] = grouped
            return result

    @functools.cache
    def quotient(j: int, share: float) -> np.ndarray:
        theta = point.theta.copy()
        theta[j] += share * scale[j]
        if stiff or has_only_gradients:
            change = search.evaluate(theta).gradient - point.gradient
        else:
            change = (
                search.evaluate(theta, max_iterations=1).log_det_gradient - point.log_det_gradient
            )
        return change[index] / (theta[j] - point.theta[j])

    def one_sided(j: int) -> np.ndarray:
        return quotient(j, inward[j] * _ONE_SIDED_STEP)

    def central(j: int) -> np.ndarray:
        step = _ONE_SIDED_STEP if has_only_gradients else _CENTRAL_STEP
        if room[j] > step * scale[j]:
            return (quotient(j, step) + quotient(j, -step)) / 2
        return 2 * quotient(j, inward[j] * step / 2) - quotient(j, inward[j] * step)

    # One-sided differences cost half as much. Their asymmetry shows when rounding spoils them.
    for column in (one_sided, central) if len(index) > 4 and not stiff else (central,):
        hessian = (0.0 if stiff else profiled) + np.array(
            parallel.map_in_threads(column, index.tolist())
        )
        result[inside] = (hessian + hessian.T) / 2
        if roughly:
            return result
        if _asymmetry(hessian) < _ENOUGH_SYMMETRY:
            break
    search.measured = point.theta, result
    return result


def _groups(near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A group for each column, so that no row is near two of one; and the rows that are exempt."""
    is_crowded = near.mean(axis=1) > 0.4
    seen = np.zeros_like(near)
    groups = np.zeros(len(near), int)
    for j in np.flatnonzero(~is_crowded):
        rows = near[j] & ~is_crowded
        groups[j] = (seen & rows).any(axis=1).argmin()
        seen[groups[j]] |= rows
    groups[is_crowded] = groups.max() + 1 + np.arange(is_crowded.sum())
    return groups, is_crowded


def _by_groups(search: Descent, index: np.ndarray, steps: np.ndarray) -> np.ndarray | None:
    """Measure the Hessian by moving several parameters at once, such as the F of distant years.

    Return None if that proves too rough.
    """
    point = search.point
    profiled = search.response.profiled[np.ix_(index, index)]
    size = np.sqrt(np.abs(np.diagonal(profiled)))
    near = np.abs(profiled) >= _APART * np.outer(size, size)
    groups, is_crowded = _groups(near)
    if (count := groups.max() + 1) > len(index) / 2:
        return None

    def change(step: np.ndarray) -> np.ndarray:
        theta = point.theta.copy()
        theta[index] += step
        moved = search.evaluate(theta, max_iterations=1)
        return (moved.log_det_gradient - point.log_det_gradient)[index]

    trial = steps * np.random.default_rng(0).uniform(0, 2, len(index))
    *changes, seen = parallel.map_in_threads(
        change, [*(steps * (groups == k) for k in range(count)), trial]
    )
    part = np.array(changes)[groups].T / steps * (near | is_crowded)
    part[is_crowded] = part[:, is_crowded].T
    part = (part + part.T) / 2
    try:
        error = np.linalg.solve(np.linalg.cholesky(profiled + part), seen - part @ trial)
    except np.linalg.LinAlgError:
        return None
    return profiled + part if np.abs(error).max() < 1e-3 * _ONE_SIDED_STEP else None


def _asymmetry(hessian: np.ndarray) -> float:
    """Measure a Hessian's asymmetry, roughly as the relative error of a variance."""
    try:
        whiten = np.linalg.inv(np.linalg.cholesky((hessian + hessian.T) / 2))
    except np.linalg.LinAlgError:
        return np.inf
    return float(np.abs(whiten @ (hessian - hessian.T) @ whiten.T).max())
