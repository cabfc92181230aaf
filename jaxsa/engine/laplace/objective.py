"""A model's functions as programs, with its likelihood apart from its priors.

Many edits of a model then leave its kernels as they are. Priors on fixed effects have a small
kernel of their own, and `theta` is padded to a length that has room for the known values that
might be estimated instead.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa.engine.compile.kernels import Kernel, Program


class ModelProgram(Program):
    """A program of `(theta, u, arrays, *more)`.

    It may be called with a shorter `theta` than its example, and with further arrays after those
    of its example. A kernel that is given `padded` and `used` arguments outlasts more edits.
    """

    def __init__(self, function: Callable[..., Any], *example: Any, recipe: Any) -> None:
        super().__init__(function, *example, recipe=recipe)
        self._capacity, self._n_arrays = len(example[0]), len(example[2])

    def padded(self, theta: np.ndarray) -> np.ndarray:
        """Lengthen free values with zeros, which have no effect."""
        if len(theta) == self._capacity:
            return theta
        return np.concatenate([theta, np.zeros(self._capacity - len(theta))])

    def used(self, arrays: list[Any]) -> list[Any]:
        """Leave out the arrays that the program does not read."""
        return arrays[: self._n_arrays]

    def __call__(self, *arguments: Any) -> Any:
        theta, u, arrays, *more = arguments
        if len(theta) < self._capacity:
            theta = jnp.pad(theta, (0, self._capacity - len(theta)))
        return self.function(theta, u, self.used(arrays), *more)


def _value_and_gradient(program: Any, arrays: Any, theta: Array) -> Any:
    return jax.value_and_grad(program)(theta, arrays)


def _hessian(program: Any, arrays: Any, theta: Array) -> Array:
    return jax.hessian(program)(theta, arrays)


class PriorPenalty:
    """Minus the log density of the priors on the fixed effects.

    Args:
        program: Of `theta` and of the model's arrays at the given `positions`.
    """

    def __init__(
        self, program: Program, positions: list[int], arrays: list[Any], theta: np.ndarray
    ) -> None:
        self._program, self._positions = program, positions
        self._example = self._used(arrays), theta
        self._gradient = Kernel(_value_and_gradient, (program,), *self._example, quick=True)

    def _used(self, arrays: list[Any]) -> list[Any]:
        return [arrays[i] for i in self._positions]

    @functools.cached_property
    def _curvature(self) -> Kernel:
        return Kernel(_hessian, (self._program,), *self._example, quick=True)

    def value_and_gradient(self, theta: np.ndarray, arrays: list[Any]) -> tuple[float, np.ndarray]:
        value, gradient = self._gradient(self._used(arrays), theta)
        return float(value), np.asarray(gradient)

    def hessian(self, theta: np.ndarray, arrays: list[Any]) -> np.ndarray:
        return np.asarray(self._curvature(self._used(arrays), theta))


class Objective:
    """A joint negative log density: a `likelihood`, and any `penalty` from priors.

    Args:
        trace_sum: Traces the two as one program, when a kernel first needs that.
    """

    def __init__(
        self,
        likelihood: ModelProgram,
        penalty: PriorPenalty | None,
        trace_sum: Callable[[], ModelProgram],
    ) -> None:
        self.likelihood, self.penalty, self._trace_sum = likelihood, penalty, trace_sum

    @functools.cached_property
    def joint(self) -> ModelProgram:
        return self.likelihood if self.penalty is None else self._trace_sum()
