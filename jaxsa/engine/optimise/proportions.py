"""A search that takes proportions on the log scale, with 1 as a bound.

Many selectivities are best at 1. On the logit scale a search creeps towards that limit, one unit a
step, and cannot come back if it has gone too far. As a bound, the limit takes one step.
"""

import dataclasses
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from jaxsa.engine.laplace.solver import Point, Response, Solver
from jaxsa.engine.optimise.descent import Descent

# A logit of this size stands for the limit.
_LIMIT = 21.0
_MIN_COUNT, _MAX_ITERATIONS = 4, 120


def has_many(solver: Solver) -> bool:
    return int((solver.fixed.scales == "logit").sum()) >= _MIN_COUNT


class _OnLogScale:
    """The part of a `Solver` that a `Descent` uses, with logs in place of some logits."""

    def __init__(self, solver: Solver, is_proportion: np.ndarray) -> None:
        self.solver, self.is_proportion, layout = solver, is_proportion, solver.fixed
        self.fixed = SimpleNamespace(
            lower=self.on_log_scale(layout.lower), upper=self.on_log_scale(layout.upper)
        )

    def on_log_scale(self, theta: np.ndarray) -> np.ndarray:
        return np.where(self.is_proportion, -np.log1p(np.exp(-theta.clip(-_LIMIT, _LIMIT))), theta)

    def working(self, x: np.ndarray) -> np.ndarray:
        return (x - np.log(self.slopes(x))).clip(self.solver.fixed.lower, self.solver.fixed.upper)

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """Compute the derivatives of the logs by the logits."""
        return -np.expm1(np.where(self.is_proportion, x, -np.inf))

    def at(self, x: np.ndarray, *more: Any) -> Point:
        point = self.solver.at(self.working(x), *more)
        slopes = self.slopes(x)
        gradients = {k: getattr(point, k) / slopes for k in ("gradient", "log_det_gradient")}
        return dataclasses.replace(point, theta=x, **gradients)

    def response(self, point: Point) -> Response:
        x = point.theta
        slopes = self.slopes(point.theta)
        by_logits = self.solver.response(dataclasses.replace(point, theta=self.working(x)))
        of_joint = point.gradient - point.log_det_gradient
        bend = np.diag(of_joint * (slopes - 1) / slopes)
        conditional, profiled = (
            h / np.outer(slopes, slopes) - bend for h in (by_logits.conditional, by_logits.profiled)
        )
        return Response(by_logits.motion / slopes, conditional, profiled)


class ProportionsFirst(Descent):
    """A search whose first run is on the logs of the proportions, and ends on their logits."""

    _has_run = False

    def run(
        self,
        max_iterations: int,
        report: Callable[[Self], None] = lambda _: None,
        min_tolerance: float = 0.0,
        polish: bool = True,
    ) -> None:
        if not self._has_run:
            self._has_run = True
            self._run_on_log_scale(max_iterations, report, min_tolerance)
        super().run(max_iterations, report, min_tolerance, polish)

    def _run_on_log_scale(self, max_iterations: int, report: Any, tolerance: float) -> None:
        scale: Any = _OnLogScale(self.solver, (self.solver.fixed.scales == "logit") & ~self.is_held)
        if not (first := scale.at(scale.on_log_scale(self.point.theta), self.point.u, 1e-6)).usable:
            return
        search = Descent(scale, first, self.is_held)
        search.learned = self.learned * np.outer(*[~scale.is_proportion] * 2)
        search.run(min(max_iterations // 2, _MAX_ITERATIONS), report, tolerance, polish=False)
        x, self.iterations = search.point.theta, search.iterations
        last = self.solver.at(scale.working(x), search.point.u)
        if last.usable and search.max_gradient < 10:
            self.restart(last)
            self.learned = search.learned * np.outer(*[scale.slopes(x)] * 2)
