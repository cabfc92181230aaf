"""A quicker solver for long series in which each random effect acts on all later years.

A year class stays in a plus group for ever, so the Hessian of the recruits is dense. But its
entries die away as the fish do, and beyond some decades they are lost in rounding. They are left
out. Every evaluation checks that they are still negligible, and uses the whole matrix if not.
"""

from typing import Any

import numpy as np

from jaxsa.engine.laplace import approximation
from jaxsa.engine.laplace.approximation import Status
from jaxsa.engine.laplace.solver import Analysis, Point, Response, Solver
from jaxsa.engine.laplace.sparsity import Pattern
from jaxsa.engine.parameters.layout import Layout

_MIN_SIZE, _MAX_SIZE = 100, 3000
# An entry is left out if it is under this share of the geometric mean of its two diagonal entries.
_NEGLIGIBLE = 1e-9
# How much of a row may be missing: near an optimum, and on the way to one.
_SLACK, _ROUGH_SLACK, _ROUGH_TOLERANCE = 1e-6, 1e-3, 1e-10
# Beyond this variance inflation, small entries matter.
_MAX_INFLATION = 1e3


def banded(solver: Solver) -> Solver:
    """The solver itself, unless most of its pattern is negligible at the start values."""
    size = solver.random.size
    if not _MIN_SIZE < size < _MAX_SIZE or len(solver.pattern.rows) < size**2 / 2:
        return solver
    entries = np.abs(solver.products(solver.fixed.start, solver.random.start, np.eye(size)))
    scale = np.sqrt(np.diagonal(entries))
    pattern = Pattern.of(size, *np.nonzero(entries > _NEGLIGIBLE * np.outer(scale, scale)))
    return (
        BandedSolver(solver, pattern) if np.diff(pattern.row_starts).max() < 0.7 * size else solver
    )


class BandedSolver(Solver):
    def __init__(self, complete: Solver, pattern: Pattern) -> None:
        vars(self).update(vars(complete))
        self._complete = complete
        self._adopt(pattern)
        self._analysis = Analysis(pattern, self.structure._replace(slack=np.array(_SLACK)))

    @property
    def complete(self) -> Solver:
        self._complete.quick = self.quick
        return self._complete

    def rebound(self, arrays: list[Any], fixed: Layout, random: Layout) -> Solver:
        other: Any = super().rebound(arrays, fixed, random)
        other._complete = self._complete.rebound(arrays, fixed, random)
        return other

    def checked(self) -> Solver:
        """Check the complete pattern. The band is checked at every evaluation."""
        complete = self.complete.checked()
        return self if complete is self._complete else complete

    def at(
        self,
        theta: np.ndarray,
        start: np.ndarray,
        tolerance: float = approximation.TIGHT,
        max_iterations: int = approximation.MAX_ITERATIONS,
    ) -> Point:
        slack = _ROUGH_SLACK if tolerance > _ROUGH_TOLERANCE else _SLACK
        point = self._evaluate(self._analysis, theta, start, tolerance, max_iterations, slack)
        is_stiff = point.usable and point.variance_inflation.max() > _MAX_INFLATION
        if point.status == Status.OUTSIDE_PATTERN or is_stiff:
            return self.complete.at(theta, start, tolerance, max_iterations)
        return point

    def behind(self, point: Point) -> Solver:
        return self if point.analysis is self._analysis else self.complete.behind(point)

    def response(self, point: Point) -> Response:
        return Solver.response(self.behind(point), point)
