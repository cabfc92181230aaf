"""The outer search: a trust-region method with a structured quasi-Newton Hessian.

The marginal is the joint density at the mode, whose Hessian is cheap and exact, plus
`0.5 log det H`, whose Hessian is dear. Only that second part is approximated: by a first guess,
and then by symmetric rank-one updates.
"""

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from jaxsa.engine.laplace import approximation
from jaxsa.engine.laplace.solver import MAX_SKEWNESS, Point, Response, Solver
from jaxsa.engine.optimise import trust_region

_MAX_FAILURES_IN_A_ROW, _MAX_IDLE_IN_A_ROW = 15, 40
# Beyond this variance inflation, rounding shows in the second derivatives of the joint density.
STIFF = 1e6


def typical_size(theta: Any) -> Any:
    """A large change in each parameter: 1 on a log scale, and more for large numbers."""
    return (abs(theta) / 10).clip(min=1.0)


def gradient_tolerance(point: Point, margin: float = 10.0) -> float:
    """1e-6, or what rounding allows when a variance near zero ties random effects together."""
    return float(np.clip(margin * 1e-16 * point.variance_inflation.sum(), 1e-6, 1e-3))


def guess_hessian(point: Point, response: Response) -> np.ndarray:
    """The marginal's Hessian without third derivatives of the joint density.

    For a parameter of the mean, profiling out the random effects is nearly exact. For a variance,
    `log det H` gives back half of the curvature that they absorb: the average information of
    Gilmour et al. (1995). A variance is recognised by its large effect on `log det H`.
    """
    return average_information(point.log_det_gradient, response.conditional, response.profiled)


def average_information(log_det_gradient: Any, conditional: Any, profiled: Any) -> Any:
    """Guess the marginal's Hessian, as `guess_hessian` does, from arrays of NumPy or of JAX."""
    absorbed, effect = conditional - profiled, log_det_gradient**2
    is_variance = effect / (effect + 0.25 * abs(absorbed.diagonal()) + 1e-300)
    return profiled + 0.5 * is_variance[:, None] * is_variance[None] * absorbed


class Descent:
    """A search in progress. `point` is the best so far, and `is_held` marks what is kept still."""

    steps_per_iteration = 1
    # Where the Hessian was last measured, and what it was.
    measured: tuple[np.ndarray, np.ndarray] | None = None

    def __init__(self, solver: Solver, start: Point, is_held: np.ndarray | None = None) -> None:
        self.solver, self.iterations = solver, 0
        self.is_held = np.zeros(len(start.theta), dtype=bool) if is_held is None else is_held
        self.restart(start)

    def restart(self, point: Point) -> None:
        """Go to a point, and forget the curvature learned."""
        self.point, self.response = point, self.solver.response(point)
        self.learned = np.zeros_like(self.response.conditional)

    def branch(self, is_held: np.ndarray) -> Self:
        """A separate search from here."""
        other = copy.copy(self)
        other.is_held = is_held
        return other

    def adopt(self, hessian: np.ndarray) -> None:
        """Take the measured Hessian in place of the approximation, where it is not NaN."""
        measured = hessian - guess_hessian(self.point, self.response)
        self.learned = np.where(np.isfinite(measured), measured, 0.0)

    @property
    def hessian(self) -> np.ndarray:
        return guess_hessian(self.point, self.response) + self.learned

    @property
    def unlearned_curvature(self) -> np.ndarray:
        """The Hessian's diagonal, without what has only been learned."""
        return np.diagonal(guess_hessian(self.point, self.response))

    @property
    def size(self) -> np.ndarray:
        """The radii of the trust region are in proportion to this."""
        return typical_size(self.point.theta)

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        theta, layout = self.point.theta, self.solver.fixed
        return np.where(self.is_held, theta, layout.lower), np.where(
            self.is_held, theta, layout.upper
        )

    @property
    def free(self) -> np.ndarray:
        return trust_region.free_to_move(self.point.theta, self.point.gradient, *self.bounds)

    @property
    def max_gradient(self) -> float:
        return float(np.abs(self.point.gradient[self.free]).max(initial=0.0))

    @property
    def collapsing(self) -> bool:
        """Whether the search has been drawn to where the approximation is singular."""
        return self.iterations > 10 and bool((self.point.skewness > MAX_SKEWNESS).any())

    def evaluate(
        self, theta: np.ndarray, tolerance: float = approximation.TIGHT, max_iterations: int = 60
    ) -> Point:
        """The approximation at `theta`, started from a first-order prediction of the mode."""
        predicted = self.point.u + self.response.motion @ (theta - self.point.theta)
        return self.solver.at(theta, predicted, tolerance, max_iterations)

    def run(
        self,
        max_iterations: int,
        report: Callable[[Self], None] = lambda _: None,
        min_tolerance: float = 0.0,
        polish: bool = True,
    ) -> None:
        """Search until the gradient vanishes, no step helps or `iterations` reaches the limit.

        Args:
            polish: End by finding the mode exactly.
        """
        radius, failures, idle = trust_region.FIRST_RADIUS, 0, 0
        while self.iterations < max_iterations and failures < _MAX_FAILURES_IN_A_ROW:
            report(self)
            point, hessian, size = self.point, self.hessian, self.size
            if not np.isfinite(hessian).all() or self.collapsing:
                break
            tolerance = max(min_tolerance, gradient_tolerance(point, margin=0.3) / 2)
            bounds = self._bounds_for_step(tolerance)
            theta = trust_region.propose(
                point.theta, point.gradient, hessian, radius * size, *bounds
            )
            step = theta - point.theta
            expected = trust_region.decrease(point.gradient, hessian, step)
            length = float(np.linalg.norm(step / size))
            # A small gradient proves nothing when a parameter's units are small.
            arrived = expected < tolerance and (
                length < 0.9 * radius or failures > 0 or radius > 1e3
            )
            if not step.any() or (self.max_gradient < tolerance and arrived):
                break
            self.iterations += 1
            idle = idle + 1 if expected < trust_region.ROUNDING else 0
            if idle > _MAX_IDLE_IN_A_ROW:
                break
            # Far from the optimum the mode need not be exact.
            trial = self.evaluate(theta, float(np.clip(1e-6 * expected, approximation.TIGHT, 1e-3)))
            ratio = -1.0
            if trial.usable:
                ratio = float(trust_region.gain_ratio(np, step, expected, point, trial))
            accepted = ratio > trust_region.MIN_RATIO and self._move(trial)
            radius = float(trust_region.next_radius(np, radius, length, ratio, accepted))
            failures = 0 if accepted else failures + 1
            if not accepted and trial.usable:
                self._learn_from_failure(trial, expected, length)
        if polish and (exact := self.evaluate(self.point.theta)).usable:
            self.point, self.response = exact, self.solver.response(exact)

    def _bounds_for_step(self, tolerance: float) -> tuple[np.ndarray, ...]:
        """Holds still a variance that has collapsed: to go on would only lose accuracy."""
        point = self.point
        size = typical_size(self.point.theta)
        curvature = np.abs(np.diagonal(guess_hessian(point, self.response))) * size**2
        spent = (np.abs(point.gradient * size) < tolerance) & (curvature < 10 * tolerance)
        spent &= point.variance_inflation.max(initial=0.0) > STIFF
        return tuple(np.where(spent, point.theta, bound) for bound in self.bounds)

    def _move(self, trial: Point) -> bool:
        response = self.solver.response(trial)
        if not np.isfinite(response.profiled).all():
            return False
        step, change = trial.theta - self.point.theta, trial.gradient - self.point.gradient
        known = (guess_hessian(self.point, self.response) + guess_hessian(trial, response)) / 2
        self.point, self.response = trial, response
        self._learn(step, change - (known + self.learned) @ step)
        return True

    def _learn_from_failure(self, trial: Point, expected: float, length: float) -> None:
        if length < 0.5:
            step = trial.theta - self.point.theta
            self._learn(step, trial.gradient - self.point.gradient - self.hessian @ step)

    def _learn(self, step: np.ndarray, unexplained: np.ndarray) -> None:
        """Correct the curvature by a change in the gradient that it failed to predict."""
        if len(self.point.u):  # without random effects the Hessian is exact
            update = trust_region.rank_one_update(np, step, unexplained, self.hessian)
            self.learned = self.learned + update
