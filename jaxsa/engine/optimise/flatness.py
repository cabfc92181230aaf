"""Tells apart the reasons why the likelihood can be flat where a search ends.

A standard deviation whose estimate is zero, or a correlation whose estimate is one, runs off
along its transformed scale until the gradient vanishes. That is a sound fit. A parameter that the
data do not determine looks the same from there, and so does a search that has overshot. A
likelihood profile shows which it is.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from jaxsa.engine.laplace.solver import Point
from jaxsa.engine.optimise.descent import Descent, gradient_tolerance, typical_size

# A curvature under this, in units of the parameter's typical size, counts as flat.
FLAT = 1e-4
_DISTANCES = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32)


class Kind(Enum):
    WEAK = auto()  # curved as the Hessian says: a large standard error, and nothing more
    LIMIT = auto()  # the best fit is in the limit as the parameter runs off
    IDLE = auto()  # it lost its effect when another parameter ran off
    UNDETERMINED = auto()
    OVERSHOT = auto()


@dataclass(frozen=True)
class Flat:
    """A direction with almost no curvature. It moves `parameter` by its typical size."""

    parameter: int
    direction: np.ndarray
    curvature: float


def flat_parameters(search: Descent) -> list[Flat]:
    """Parameters that are flat by themselves. Differences would only measure rounding there."""
    size = typical_size(search.point.theta)
    curvature = search.unlearned_curvature * size**2
    is_flat = search.free & (
        np.abs(curvature) < max(FLAT, 10 * gradient_tolerance(search.point, 1.0))
    )
    if len(search.point.u):
        # With one observation of a variance the guess can vanish, though the likelihood is steep.
        is_flat &= np.abs(search.point.gradient * size) < 1e-2
    return [Flat(j, np.diag(size)[j], curvature[j]) for j in np.flatnonzero(is_flat).tolist()]


def flat_combinations(search: Descent, hessian: np.ndarray) -> list[Flat]:
    """What is left once the best determined parameters have been eliminated in turn."""
    size = typical_size(search.point.theta)
    index = np.flatnonzero(search.free)
    scaled = (hessian * np.outer(size, size))[np.ix_(index, index)]
    if not np.isfinite(scaled).all():
        return []
    rest = scaled.copy()
    directions = np.eye(len(size))[index] * size
    # Rounding can leave this much of a curvature that is really zero.
    # It may be that of the gradient, over the step of a difference.
    by_differences = min(1e-13 * search.point.variance_inflation.sum(), 0.1)
    floor = np.maximum(max(FLAT, by_differences), 1e-11 * np.abs(np.diagonal(scaled)))
    left = np.ones(len(index), dtype=bool)
    while (curved := left & (np.diagonal(rest) > floor)).any():
        k = int(np.argmax(np.where(curved, np.diagonal(rest), -np.inf)))
        left[k], multipliers = False, rest[:, k] / rest[k, k]
        directions -= np.outer(multipliers, directions[k])
        rest -= np.outer(multipliers, rest[k])
    return [Flat(int(index[k]), directions[k], rest[k, k]) for k in np.flatnonzero(left)]


def classify(search: Descent, flat: Flat) -> tuple[Kind, Point]:
    """Why a direction is flat, and the best point on its profile."""
    j, origin = flat.parameter, search.point
    is_alone = np.count_nonzero(flat.direction) == 1
    logit = origin.theta[j]
    is_extreme = search.solver.fixed.scales[j] == "logit" and 10 < abs(logit) < 30
    # On its own scale, such a proportion may be pressed against 0 or 1.
    if is_alone and is_extreme and -np.sign(logit) * origin.gradient[j] * np.exp(abs(logit)) > 0.05:
        return Kind.LIMIT, origin
    start, size = search.solver.fixed.start[j], flat.direction[j]
    home = start if abs(start - origin.theta[j]) > size else 0.0
    lower, upper = search.bounds
    sign = 1.0 if home >= origin.theta[j] else -1.0
    if (upper[j] - origin.theta[j] if sign > 0 else origin.theta[j] - lower[j]) < 1e-3 * size:
        sign = -sign
    walker = search.branch(search.is_held | (np.arange(len(lower)) == j))

    def rise_at(distance: float) -> float:
        move = (origin.theta[j] - walker.point.theta[j]) / size + sign * distance
        theta = np.clip(walker.point.theta + move * flat.direction, lower, upper)
        point = walker.solver.at(theta, walker.point.u)
        if not point.usable:
            return np.nan
        if is_alone:
            walker.point = point
        else:
            walker.restart(point)
            walker.run(walker.iterations // walker.steps_per_iteration + 15, min_tolerance=1e-4)
        return walker.point.nll - origin.nll

    best = origin
    for distance in _DISTANCES:
        rise = rise_at(distance)
        if np.isnan(rise):
            break
        # Where random effects are tied closely, rounding alone can lower the nll.
        if walker.point.nll < best.nll - max(1e-5, gradient_tolerance(walker.point)):
            best = walker.point
        elif best is not origin:
            break
        elif rise > 0.01:
            return (Kind.WEAK if rise < 5 * flat.curvature * distance**2 else Kind.LIMIT), origin
    if best is not origin:
        return Kind.OVERSHOT, best
    if flat.curvature > 0 and 0.1 < rise_at(flat.curvature**-0.5) < 2.5:
        return Kind.WEAK, origin
    return Kind.UNDETERMINED, origin


def excuse_idle(flats: list[tuple[Kind, Flat]], first: Descent) -> list[tuple[Kind, Flat]]:
    """Marks parameters that mattered at the start, such as a correlation whose sd went to zero."""
    if not any(kind == Kind.LIMIT for kind, _ in flats):
        return flats
    never = {flat.parameter for flat in flat_parameters(first)}

    def is_idle(kind: Kind, flat: Flat) -> bool:
        alone = (np.abs(flat.direction) >= 0.1 * flat.direction[flat.parameter]).sum() == 1
        return kind == Kind.UNDETERMINED and alone and flat.parameter not in never

    return [(Kind.IDLE if is_idle(kind, flat) else kind, flat) for kind, flat in flats]
