"""The search when only gradients are cheap: a trust region with damped BFGS updates."""

from collections.abc import Callable
from typing import Self

import numpy as np

from jaxsa.engine.laplace.solver import Point, Solver
from jaxsa.engine.optimise import hessian, proportions
from jaxsa.engine.optimise.descent import Descent, typical_size

# From this gradient on, the search takes Newton steps with the measured Hessian.
_NEAR = 1e-3


def search_from(
    solver: Solver,
    start: Point,
    is_held: np.ndarray | None = None,
    learned: np.ndarray | None = None,
) -> Descent:
    """Begin the kind of search that suits a solver, with any curvature `learned` nearby."""
    kind = proportions.ProportionsFirst if proportions.has_many(solver) else Descent
    search = (kind if solver.has_curvature else QuasiNewton)(solver, start, is_held)
    if learned is not None:
        search.learned = learned + np.where(np.diagonal(learned) == 0, search.learned, 0.0)
    return search


class QuasiNewton(Descent):
    """A search that measures the Hessian whenever its steps have cost as much as that does."""

    # Its steps are so much cheaper than Newton's.
    steps_per_iteration = 10

    def __init__(self, solver: Solver, start: Point, is_held: np.ndarray | None = None) -> None:
        super().__init__(solver, start, is_held)
        self.learned = np.diag(10 / self.size**2)

    def restart(self, point: Point) -> None:
        """Go to a point, but keep the curvature, which would be dear to learn again."""
        known = getattr(self, "learned", None)
        super().restart(point)
        self.learned = self.learned if known is None else known

    @property
    def hessian(self) -> np.ndarray:
        return self.learned

    @property
    def size(self) -> np.ndarray:
        layout = self.solver.fixed
        quarter = np.where(layout.upper > layout.lower, (layout.upper - layout.lower) / 4, np.inf)
        return np.minimum(typical_size(self.point.theta), quarter)

    @property
    def unlearned_curvature(self) -> np.ndarray:
        return np.diagonal(hessian.measure(self, self.free))

    def adopt(self, hessian: np.ndarray) -> None:
        """Take a measured Hessian, with each eigenvalue replaced by its size, as BFGS needs."""
        known = np.where(np.isfinite(hessian), hessian, np.diag(np.diagonal(self.learned)))
        scale = np.sqrt(np.abs(np.diagonal(known)) + 1e-8 / self.size**2)
        values, vectors = np.linalg.eigh(known / np.outer(scale, scale))
        vectors = scale[:, None] * vectors
        self.learned = (vectors * np.maximum(np.abs(values), 1e-8)) @ vectors.T

    def run(
        self,
        max_iterations: int,
        report: Callable[[Self], None] = lambda _: None,
        min_tolerance: float = 0.0,
        polish: bool = True,
    ) -> None:
        limit = max_iterations * self.steps_per_iteration
        count = max(len(self.is_held), 50)
        near = max(min_tolerance, _NEAR)
        while self.iterations < limit:
            before = self.point.nll
            super().run(min(limit, self.iterations + count), report, near, False)
            if self.max_gradient < near or self.point.nll > before - 1e-8:
                break
            self.adopt(hessian.measure(self, self.free, roughly=True))
        if polish and not min_tolerance:
            self.adopt(hessian.measure(self, self.free))
        super().run(min(limit, self.iterations + count), report, min_tolerance, False)

    def _bounds_for_step(self, tolerance: float) -> tuple[np.ndarray, ...]:
        return self.bounds

    def _move(self, trial: Point) -> bool:
        step, change = trial.theta - self.point.theta, trial.gradient - self.point.gradient
        self.point = trial
        self._learn(step, change - self.learned @ step)
        return True

    def _learn_from_failure(self, trial: Point, expected: float, length: float) -> None:
        if trial.nll < self.point.nll + 10 * expected:
            super()._learn_from_failure(trial, expected, 0.0)

    def _learn(self, step: np.ndarray, unexplained: np.ndarray) -> None:
        """Make a BFGS update, with Powell's (1978) damping."""
        predicted = self.learned @ step
        if not (bend := step @ predicted) > 0:
            return
        change = predicted + unexplained * min(1.0, 0.8 * bend / max(-step @ unexplained, 1e-300))
        gained = np.outer(change, change) / (step @ change)
        self.learned = self.learned + gained - np.outer(predicted, predicted) / bend
