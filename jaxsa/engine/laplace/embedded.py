"""One model's Laplace approximation, by the kernels of a larger model that contains it."""

import dataclasses
from typing import Any

import numpy as np

from jaxsa.engine.laplace.solver import Point, Response, Solver
from jaxsa.engine.parameters.layout import Layout

_BY_RANDOM_EFFECT = "u", "slope", "curvature", "skew", "variance"


class EmbeddedSolver(Solver):
    """A solver for a search alone: it cannot serve kernels that need the smaller model's program.

    Args:
        larger: Its first fixed effects are the smaller model's, and its others have no effect.
        places: Of the smaller model's random effects among the larger's. The rest are standard
            normal, and have no effect either.
    """

    def __init__(self, larger: Solver, fixed: Layout, random: Layout, places: np.ndarray) -> None:
        self.larger, self.fixed, self.random, self.places = larger, fixed, random, places

    def enlarged(self, theta: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        all_u = np.zeros(self.larger.random.size)
        all_u[self.places] = u
        return np.pad(theta, (0, self.larger.fixed.size - len(theta))), all_u

    def behind(self, point: Point) -> Solver:
        return self

    def check_start(self) -> None:
        """Check nothing, since a search says so if it cannot start."""

    def at(self, theta: np.ndarray, start: np.ndarray, *limits: Any, **named: Any) -> Point:
        point = self.larger.at(*self.enlarged(theta, start), *limits, **named)
        n_fixed = len(theta)
        return dataclasses.replace(
            point,
            theta=theta,
            gradient=point.gradient[:n_fixed],
            log_det_gradient=point.log_det_gradient[:n_fixed],
            **{name: getattr(point, name)[self.places] for name in _BY_RANDOM_EFFECT},
        )

    def response(self, point: Point) -> Response:
        (theta, u) = self.enlarged(point.theta, point.u)
        fixed = slice(len(point.theta))
        enlarged = self.larger.response(dataclasses.replace(point, theta=theta, u=u))
        return Response(
            enlarged.motion[self.places, fixed],
            enlarged.conditional[fixed, fixed],
            enlarged.profiled[fixed, fixed],
        )
