"""Finds the optimum of the marginal, and what is needed to judge it."""

from dataclasses import dataclass

import numpy as np

from jaxsa.engine.compile.parallel import Report
from jaxsa.engine.laplace.approximation import Status
from jaxsa.engine.laplace.solver import Point, Response, Solver
from jaxsa.engine.optimise import flatness, hessian
from jaxsa.engine.optimise.descent import Descent, gradient_tolerance, typical_size
from jaxsa.engine.optimise.flatness import Flat, Kind

_MAX_ROUNDS = 6
# Up to this variance inflation, rounding leaves the standard errors sound.
_MAX_INFLATION = 1e8


@dataclass(frozen=True)
class SearchEnd:
    """Where the search ended.

    Attributes:
        at_bound: Parameters that a bound holds back, or that the search was told to hold.
        flats: Directions without curvature. Each one's own parameter was held still.
        interior: The other parameters, to which `hessian` and `covariance` refer.
        covariance: Zero outside the interior; NaN if the Hessian is not positive definite.
    """

    point: Point
    response: Response
    iterations: int
    at_bound: np.ndarray
    flats: list[tuple[Kind, Flat]]
    interior: np.ndarray
    hessian: np.ndarray
    covariance: np.ndarray

    @property
    def unsettled(self) -> np.ndarray:
        """Parameters whose gradient is too large, or that a Newton step would still move."""
        gradient = np.where(self.at_bound, 0.0, self.point.gradient)
        with np.errstate(invalid="ignore"):
            se = np.sqrt(np.diagonal(self.covariance))
        # In large units, rounding alone can leave a gradient above the tolerance.
        negligible = self.interior & (np.abs(gradient) * se < 1e-9) & (se < 1e-3)
        steep = (np.abs(gradient) >= gradient_tolerance(self.point)) & ~negligible
        return steep | (np.abs(self.covariance @ gradient) > 2e-3 * se)


def first_point(solver: Solver, theta: np.ndarray, u: np.ndarray, is_held: np.ndarray) -> Point:
    """The start, or a point near it if the search for the mode stalls there, as on a corner."""
    fixed = solver.fixed
    rng = np.random.default_rng(0)
    start = solver.at(np.clip(theta, fixed.lower, fixed.upper), u)
    for _ in range(_MAX_ROUNDS if start.status == Status.SEARCHING else 0):
        moved = theta + 0.1 * typical_size(theta) * rng.normal(size=fixed.size) * ~is_held
        nearby = solver.at(np.clip(moved, fixed.lower, fixed.upper), u)
        if nearby.usable:
            return nearby
    return start


def find_optimum(search: Descent, max_iterations: int, progress: Report) -> SearchEnd:
    first = search.branch(search.is_held)

    def report(search: Descent) -> None:
        state = f"nll {search.point.nll:.4f}, gradient {search.max_gradient:.1e}"
        progress(f"Searching: iteration {search.iterations}, {state}", 0, 1)

    rounds = 0
    while True:
        rounds, before = rounds + 1, search.point
        search.run(max_iterations, report)
        if search.collapsing and search.max_gradient > 1:
            return _unexamined(search)
        progress("Standard errors", 0, 1)
        optimum, better = _examine(search.branch(search.is_held), first)
        stuck = rounds > 1 and np.array_equal(before.theta, search.point.theta)
        is_spent = search.iterations >= max_iterations * search.steps_per_iteration
        if rounds == _MAX_ROUNDS or search.collapsing or is_spent:
            return optimum
        if better is not None:
            search.restart(better)
        elif optimum.unsettled.any() and not stuck:
            search.adopt(optimum.hessian)
        else:
            # Parameters without effect can wander to where rounding spoils the standard errors.
            for move in (_short_of_the_limit, _with_idle_at_start):
                optimum = _moved(optimum, move(optimum, search), search, first, max_iterations)
            return optimum


def _unexamined(search: Descent) -> SearchEnd:
    """Give an optimum with no curvature, which means nothing where the approximation has failed."""
    unknown = np.full_like(search.response.profiled, np.nan)
    state = search.point, search.response, search.iterations
    return SearchEnd(*state, ~search.free, [], np.zeros_like(search.free), unknown, unknown)


def _short_of_the_limit(optimum: SearchEnd, search: Descent) -> np.ndarray:
    """Bring back a variance that has run off too far, as long as the nll stays level."""
    point, start = optimum.point, search.solver.fixed.start
    if point.variance_inflation.max(initial=0.0) < 10 * _MAX_INFLATION:
        return point.theta
    for kind, flat in optimum.flats:
        is_alone = kind == Kind.LIMIT and np.count_nonzero(flat.direction) == 1
        step = 0.5 * np.sign(start - point.theta) * flat.direction
        while is_alone and point.variance_inflation.max() > _MAX_INFLATION:
            nearer = search.solver.at(point.theta + step, point.u)
            helps = nearer.variance_inflation.max() < 0.9 * point.variance_inflation.max()
            is_level = abs(nearer.gradient[flat.parameter]) < gradient_tolerance(nearer) / 2
            if not (nearer.usable and helps and is_level):
                break
            point = nearer
    return point.theta


def _with_idle_at_start(optimum: SearchEnd, search: Descent) -> np.ndarray:
    idle = [flat.parameter for kind, flat in optimum.flats if kind == Kind.IDLE]
    theta = optimum.point.theta.copy()
    theta[idle] = search.solver.fixed.start[idle]
    return theta


def _moved(
    optimum: SearchEnd, theta: np.ndarray, search: Descent, first: Descent, max_iterations: int
) -> SearchEnd:
    """The optimum with some parameters held at other values, if it is as good there, and sound."""
    if not (moved := theta != optimum.point.theta).any():
        return optimum
    point = search.solver.at(theta, optimum.point.u)
    if not (point.usable and point.nll < optimum.point.nll + 1e-4):
        return optimum
    search.restart(point)
    rest = search.branch(search.is_held | moved)
    rest.run(max_iterations)
    other, better = _examine(rest.branch(search.is_held), first)
    is_sound = better is None and np.isfinite(other.covariance).all() and not other.unsettled.any()
    return other if is_sound else optimum


def _examine(search: Descent, first: Descent) -> tuple[SearchEnd, Point | None]:
    """The optimum as it looks from the search's point, and a better point if one turns up."""
    at_bound, flats, lower_points = ~search.free, [], []

    def hold(candidates: list[Flat]) -> None:
        for flat in candidates:
            kind, best = flatness.classify(search, flat)
            if kind == Kind.OVERSHOT:
                lower_points.append(best)
            if kind != Kind.WEAK:
                flats.append((kind, flat))
                search.is_held = search.is_held | (np.arange(len(at_bound)) == flat.parameter)

    hold(flatness.flat_parameters(search))
    measured = hessian.measure(search, search.free)
    if search.max_gradient < 1e-2:
        hold(flatness.flat_combinations(search, measured))
    interior = search.free
    inside = np.ix_(interior, interior)
    covariance = np.zeros_like(measured)
    try:
        whiten = np.linalg.inv(np.linalg.cholesky(measured[inside]))
        covariance[inside] = whiten.T @ whiten
    except np.linalg.LinAlgError:
        covariance[:] = np.nan
    state = search.point, search.response, search.iterations
    optimum = SearchEnd(
        *state, at_bound, flatness.excuse_idle(flats, first), interior, measured, covariance
    )
    return optimum, min(lower_points, key=lambda point: point.nll, default=None)
