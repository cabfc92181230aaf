"""Judges a fit, and says in the user's terms what is wrong with it."""

from collections.abc import Iterable

import numpy as np

from jaxsa.engine.laplace.approximation import Status
from jaxsa.engine.laplace.solver import MAX_SKEWNESS, SINGULAR, Point
from jaxsa.engine.optimise.descent import typical_size
from jaxsa.engine.optimise.examination import SearchEnd
from jaxsa.engine.optimise.flatness import Flat, Kind
from jaxsa.engine.parameters.layout import Layout
from jaxsa.messages import SEMICOLON, Message, listed

_MAX_NAMES = 3
# More parameters than this that have run off share one caution.
_MAX_RUN_OFF = 4


def _names(layout: Layout, indices: Iterable[int]) -> str:
    """List the first few parameters, led by one of each kind, such as one `logFpar`."""
    indices = list(indices)
    leaders = {layout.name(j).partition("[")[0]: j for j in reversed(indices)}.values()
    indices.sort(key=lambda j: j not in leaders)
    first = listed(map(layout.title, indices[:_MAX_NAMES]), SEMICOLON)
    if len(indices) <= _MAX_NAMES:
        return first
    return Message("{names}; and {count} more", names=first, count=len(indices) - _MAX_NAMES)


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
        return Message(
            "The data do not determine these random effects: {effects}. Give them a distribution "
            "or observations, or fix them.",
            effects=loose,
        )
    if point.status != Status.FOUND:
        furthest = _names(random, _leading(point.slope / np.sqrt(point.curvature)))
        return Message(
            "The random effects have no mode that Newton's method can reach from their start "
            "values. It was furthest from one in: {effects}. Try other start values, and check "
            "that the likelihood is smooth and bounded.",
            effects=furthest,
        )
    if not point.usable:
        broken = np.flatnonzero(~np.isfinite(point.gradient)).tolist()
        return Message(
            "The gradient is not finite for: {parameters}. Look for a square root or a log of "
            "zero, also in the unused branch of a `where`, or try other start values.",
            parameters=_names(fixed, broken),
        )
    return None


def judge(
    optimum: SearchEnd, fixed: Layout, random: Layout, is_held: np.ndarray, excuse_flat: bool
) -> tuple[bool, list[str]]:
    """Whether the fit converged; and the reasons why not, followed by cautions."""
    excused = [Kind.LIMIT, Kind.IDLE, *[Kind.UNDETERMINED] * excuse_flat]
    point, faults, cautions = optimum.point, [], []
    if inner := inner_failure(point, fixed, random):
        faults.append(inner)
    if (unsettled := optimum.unsettled).any():
        steep = [j for j in np.argsort(-np.abs(point.gradient)).tolist() if unsettled[j]]
        faults.append(
            Message(
                "The search stopped after {iterations} iterations, short of an optimum. The "
                "gradient is {gradient:.2g} for the first of: {parameters}. Fix or share these "
                "parameters, give them priors, or try other start values.",
                iterations=optimum.iterations,
                gradient=point.gradient[steep[0]],
                parameters=_names(fixed, steep),
            )
        )
        if not inner and (point.skewness > MAX_SKEWNESS).any():
            faults.append(
                Message(
                    "The Laplace approximation breaks down here, as when the data allow one large "
                    "year class or another: {effects}. Try a smaller variance for these, or make "
                    "them penalised fixed effects.",
                    effects=_names(random, _leading(point.skewness)),
                )
            )
        if not inner and (point.variance_inflation > SINGULAR / 100).any():
            faults.append(
                Message(
                    "These random effects are barely determined, or are tied by a variance near "
                    "zero: {effects}. Look for years without data.",
                    effects=_names(random, _leading(point.variance_inflation)),
                )
            )
    if np.isnan(optimum.covariance).any() and optimum.interior.any():
        faults.append(
            Message(
                "The Hessian is not positive definite, so there are no standard errors. At fault: "
                "{parameters}. Fix or share one, or give it a prior.",
                parameters=_names(fixed, _least_curved(optimum)),
            )
        )
    flats = optimum.flats
    if len(limits := [flat.parameter for kind, flat in flats if kind == Kind.LIMIT]) > _MAX_RUN_OFF:
        cautions.append(_many_run_off(fixed, limits, point.theta))
        flats = [(kind, flat) for kind, flat in flats if kind != Kind.LIMIT]
    for kind, flat in flats:
        (cautions if kind in excused else faults).append(_describe_flat(kind, flat, point, fixed))
    for j in np.flatnonzero(optimum.at_bound & ~is_held).tolist():
        bound = (
            Message("lower bound") if point.theta[j] <= fixed.lower[j] else Message("upper bound")
        )
        cautions.append(
            Message(
                "{parameter} is at its {bound}, {value:g}. It has no standard error, and the "
                "others take it as known. Widen the bound, or fix it there.",
                parameter=fixed.title(j),
                bound=bound,
                value=fixed.natural(point.theta)[j],
            )
        )
    return not faults, faults + cautions


def stopped_short(optimum: SearchEnd) -> bool:
    """Whether the search is at fault, and not the model."""
    overshot = any(kind == Kind.OVERSHOT for kind, _ in optimum.flats)
    is_sound = optimum.point.usable and np.isfinite(optimum.covariance).all()
    return bool(overshot or optimum.unsettled.any() or not is_sound)


def _least_curved(optimum: SearchEnd) -> list[int]:
    index = np.flatnonzero(optimum.interior)
    hessian = optimum.hessian[np.ix_(index, index)]
    broken = ~np.isfinite(np.diagonal(hessian))
    if not np.isfinite(hessian).all():
        return index[broken if broken.any() else ~np.isfinite(hessian).all(axis=0)].tolist()
    scale = np.sqrt(np.abs(np.diagonal(hessian))) + 1e-100
    return index[_leading(np.linalg.eigh(hessian / np.outer(scale, scale))[1][:, 0])].tolist()


def run_off(fixed: Layout, j: int, theta: np.ndarray, company: str = "") -> str:
    return Message(
        "{parameter} has run off to {value:.3g}{company}: the fit is best in the limit, as when a "
        "standard deviation is estimated at zero. It has no standard error, and the others take "
        "it as known. Consider fixing it or sharing it.",
        parameter=fixed.title(j),
        value=fixed.natural(theta)[j],
        company=company,
    )


def _many_run_off(fixed: Layout, indices: list[int], theta: np.ndarray) -> str:
    natural = fixed.natural(theta)
    values = listed(
        (
            Message("{parameter} = {value:.3g}", parameter=fixed.title(j), value=natural[j])
            for j in indices
        ),
        SEMICOLON,
    )
    return Message(
        "{count} parameters have run off, since the fit is best in their limits: {values}. They "
        "have no standard errors, and the others take them as known. Consider fixing them or "
        "sharing them.",
        count=len(indices),
        values=values,
    )


def _describe_flat(kind: Kind, flat: Flat, point: Point, fixed: Layout) -> str:
    j = flat.parameter
    partners = [k for k in _leading(flat.direction / typical_size(point.theta)) if k != j]
    company = (
        Message(", together with {parameters}", parameters=_names(fixed, partners))
        if partners
        else ""
    )
    if kind == Kind.LIMIT:
        return run_off(fixed, j, point.theta, company)
    if kind == Kind.IDLE:
        return Message(
            "{parameter} has no effect once another parameter has run off, so its estimate means "
            "nothing. Consider a simpler model without the two.",
            parameter=fixed.title(j),
        )
    if kind == Kind.OVERSHOT:
        return Message(
            "This is not a minimum: the likelihood improves along {parameter}{company}. Try other "
            "start values, or fix it.",
            parameter=fixed.title(j),
            company=company,
        )
    if partners:
        return Message(
            "The data cannot separate these parameters: {parameters}. The likelihood is flat "
            "along a combination of them. Fix or share one, or give it a prior.",
            parameters=_names(fixed, [j, *partners]),
        )
    return Message(
        "The data say nothing about {parameter}: the likelihood is flat along it. Fix it, share "
        "it with another parameter, or give it a prior.",
        parameter=fixed.title(j),
    )
