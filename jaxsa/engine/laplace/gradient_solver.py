"""The objective of a large model without random effects, and its gradient alone.

The exact Hessian of such a model takes longer to compile and to run than a whole quasi-Newton
search. So the search learns the curvature, and the Hessian at the optimum comes from differences
of the exact gradient.
"""

import functools
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxsa.engine.compile.kernels import Kernel, Program
from jaxsa.engine.laplace.approximation import Status
from jaxsa.engine.laplace.objective import Objective
from jaxsa.engine.laplace.solver import Point, Response, Solver, refuse_start
from jaxsa.engine.laplace.sparsity import Pattern
from jaxsa.engine.parameters.layout import Layout

# The elements that a program computes, times its parameters. Above the first, its Hessian is too
# dear to use in every step. Above the second, one fit repays optimised code.
_LARGE, _WORTH_OPTIMISING = 5e6, 5e8


def is_large(program: Program, fixed: Layout, random: Layout) -> bool:
    return not random.size and program.portable and program.elements * fixed.size > _LARGE


def _value_and_gradient(program: Any, arrays: Any, theta: Array, u: Array) -> Any:
    return jax.value_and_grad(program)(theta, u, arrays)


class GradientSolver(Solver):
    """A solver whose `response` is zero, so that all of the curvature is learned or measured."""

    has_curvature = False

    def __init__(
        self, objective: Objective, arrays: list[Any], fixed: Layout, random: Layout
    ) -> None:
        self.objective, self.fixed, self.random = objective, fixed, random
        self.arrays = jax.device_put(arrays)
        self.quick = False
        self._adopt(Pattern.full(0))
        self._factor = self.structure.blank_factor()

    @functools.cached_property
    def _gradient(self) -> Kernel:
        example = self._data, self._likelihood.padded(self.fixed.start), self.random.start
        is_small = self._likelihood.elements * self.fixed.size < _WORTH_OPTIMISING
        quick = self.quick and is_small
        return Kernel(_value_and_gradient, (self._likelihood,), *example, quick=quick, light=True)

    def compile_for_one_fit(self) -> None:
        self.quick = True
        _ = self._gradient

    def check_start(self) -> None:
        if not np.isfinite(value := self.at(self.fixed.start, self.random.start).nll):
            raise refuse_start(value, "")

    def at(self, theta: np.ndarray, start: np.ndarray, *_: Any, **__: Any) -> Point:
        results = self._gradient(self._data, self._likelihood.padded(theta), start)
        penalty, penalty_gradient = self._penalty(theta)
        value, gradient = jax.device_get(results)
        value, gradient = value + penalty, gradient[: len(theta)] + penalty_gradient
        status = Status.FOUND if np.isfinite(value) else Status.NOT_FINITE
        none = np.zeros(0)
        slopes = gradient, np.zeros_like(gradient), none, none
        return Point(theta, none, float(value), status, self._factor, none, none, *slopes)

    def response(self, point: Point) -> Response:
        blank = np.zeros((self.fixed.size,) * 2)
        return Response(blank[:0], blank, blank)
