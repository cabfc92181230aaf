"""Judges a fit, and says in the user's terms what is wrong with it."""

from collections.abc import Iterable

import numpy as np

from jaxsa.engine.laplace.approximation import Status
from jaxsa.engine.laplace.solver import MAX_SKEWNESS, SINGULAR, Point
from jaxsa.engine.optimise.descent import typical_size
from jaxsa.engine.optimise.flatness import Flat, Kind
from jaxsa.engine.optimise.optimum import Optimum
from jaxsa.engine.parameters.layout import Layout

_MAX_NAMES = 3
# More parameters than this that have run off share one caution.
_MAX_RUN_OFF = 4


def _names(layout: Layout, indices: Iterable[int]) -> str:
    """List the first few parameters, led by one of each kind, such as one `logFpar`."""
    indices = list(indices)
    leaders = {layout.name(j).partition("[")[0]: j for j in reversed(indices)}.values()
    indices.sort(key=lambda j: j not in leaders)
    listed = "; ".join(layout.title(j) for j in indices[:_MAX_NAMES])
    return listed + (f"; and {len(indices) - _MAX_NAMES} more" if indices[_MAX_NAMES:] else "")


def _leading(weights: np.ndarray) -> list[int]:
    """The indices of the large weights, largest first."""
    weights = np.nan_to_num(np.abs(weights), posinf=1e300)
    return [
        j for j in np.argsort(-weights, kind="stable").tolist() if weights[j] >= 0.1 * weights.max()
    ]


def inner_failure(point: Point, fixed: Layout, random: Layout) -> str | None:
    """Why the approximation cannot be used at a point, or None if it can."""
    if point.status == Status.NOT_A_MINIMUM or (point.variance_inflation >= SINGULAR).any():
        loose = _names(random, _leading(point.variance_inflation))
        return (
            f"The data do not determine these random effects: {loose}. "
            "Give them a distribution or observations, or fix them."
        )
    if point.status != Status.FOUND:
        furthest = _names(random, _leading(point.slope / np.sqrt(point.curvature)))
        return (
            "The random effects have no mode that Newton's method can reach from their start "
            f"values. It was furthest from one in: {furthest}. "
            "Try other start values, and check that the likelihood is smooth and bounded."
        )
    if not point.usable:
        broken = np.flatnonzero(~np.isfinite(point.gradient)).tolist()
        return (
            f"The gradient is not finite for: {_names(fixed, broken)}. Look for a square root or "
            "a log of zero, also in the unused branch of a `where`, or try other start values."
        )
    return None


def judge(
    optimum: Optimum, fixed: Layout, random: Layout, is_held: np.ndarray, excuse_flat: bool
) -> tuple[bool, list[str]]:
    """Whether the fit converged; and the reasons why not, followed by cautions."""
    excused = [Kind.LIMIT, Kind.IDLE, *[Kind.UNDETERMINED] * excuse_flat]
    point, faults, cautions = optimum.point, [], []
    if inner := inner_failure(point, fixed, random):
        faults.append(inner)
    if (unsettled := optimum.unsettled).any():
        steep = [j for j in np.argsort(-np.abs(point.gradient)).tolist() if unsettled[j]]
        faults.append(
            f"The search stopped after {optimum.iterations} iterations, short of an optimum. The "
            f"gradient is {point.gradient[steep[0]]:.2g} for the first of: {_names(fixed, steep)}. "
            "Fix or share these parameters, give them priors, or try other start values."
        )
        if not inner and (point.skewness > MAX_SKEWNESS).any():
            faults.append(
                "The Laplace approximation breaks down here, as when the data allow one large year "
                f"class or another: {_names(random, _leading(point.skewness))}. Try a smaller "
                "variance for these, or make them penalised fixed effects."
            )
        if not inner and (point.variance_inflation > SINGULAR / 100).any():
            faults.append(
                "These random effects are barely determined, or are tied by a variance near zero: "
                f"{_names(random, _leading(point.variance_inflation))}. "
                "Look for years without data."
            )
    if np.isnan(optimum.covariance).any() and optimum.interior.any():
        faults.append(
            "The Hessian is not positive definite, so there are no standard errors. At fault: "
            f"{_names(fixed, _least_curved(optimum))}. Fix or share one, or give it a prior."
        )
    flats = optimum.flats
    if len(limits := [flat.parameter for kind, flat in flats if kind == Kind.LIMIT]) > _MAX_RUN_OFF:
        cautions.append(_many_run_off(fixed, limits, point.theta))
        flats = [(kind, flat) for kind, flat in flats if kind != Kind.LIMIT]
    for kind, flat in flats:
        (cautions if kind in excused else faults).append(_describe_flat(kind, flat, point, fixed))
    for j in np.flatnonzero(optimum.at_bound & ~is_held).tolist():
        side = "lower" if point.theta[j] <= fixed.lower[j] else "upper"
        cautions.append(
            f"{fixed.title(j)} is at its {side} bound, {fixed.natural(point.theta)[j]:g}. It has "
            "no standard error, and the others take it as known. Widen the bound, or fix it there."
        )
    return not faults, faults + cautions


def stopped_short(optimum: Optimum) -> bool:
    """Whether the search is at fault, and not the model."""
    overshot = any(kind == Kind.OVERSHOT for kind, _ in optimum.flats)
    is_sound = optimum.point.usable and np.isfinite(optimum.covariance).all()
    return bool(overshot or optimum.unsettled.any() or not is_sound)


def _least_curved(optimum: Optimum) -> list[int]:
    index = np.flatnonzero(optimum.interior)
    hessian = optimum.hessian[np.ix_(index, index)]
    broken = ~np.isfinite(np.diagonal(hessian))
    if not np.isfinite(hessian).all():
        return index[broken if broken.any() else ~np.isfinite(hessian).all(axis=0)].tolist()
    scale = np.sqrt(np.abs(np.diagonal(hessian))) + 1e-100
    return index[_leading(np.linalg.eigh(hessian / np.outer(scale, scale))[1][:, 0])].tolist()


def run_off(fixed: Layout, j: int, theta: np.ndarray, company: str = "") -> str:
    return (
        f"{fixed.title(j)} has run off to {fixed.natural(theta)[j]:.3g}{company}: the "
        "fit is best in the limit, as when a standard deviation is estimated at zero. It has "
        "no standard error, and the others take it as known. Consider fixing it or sharing it."
    )


def _many_run_off(fixed: Layout, indices: list[int], theta: np.ndarray) -> str:
    listed = "; ".join(f"{fixed.title(j)} = {fixed.natural(theta)[j]:.3g}" for j in indices)
    return (
        f"{len(indices)} parameters have run off, since the fit is best in their limits: {listed}. "
        "They have no standard errors, and the others take them as known. "
        "Consider fixing them or sharing them."
    )


def _describe_flat(kind: Kind, flat: Flat, point: Point, fixed: Layout) -> str:
    j = flat.parameter
    partners = [k for k in _leading(flat.direction / typical_size(point.theta)) if k != j]
    company = f", together with {_names(fixed, partners)}" if partners else ""
    if kind == Kind.LIMIT:
        return run_off(fixed, j, point.theta, company)
    if kind == Kind.IDLE:
        return (
            f"{fixed.title(j)} has no effect once another parameter has run off, so its estimate "
            "means nothing. Consider a simpler model without the two."
        )
    if kind == Kind.OVERSHOT:
        return (
            f"This is not a minimum: the likelihood improves along {fixed.title(j)}{company}. "
            "Try other start values, or fix it."
        )
    if partners:
        return (
            f"The data cannot separate these parameters: {_names(fixed, [j, *partners])}. The "
            "likelihood is flat along a combination of them. Fix or share one, or give it a prior."
        )
    return (
        f"The data say nothing about {fixed.title(j)}: the likelihood is flat along it. "
        "Fix it, share it with another parameter, or give it a prior."
    )
