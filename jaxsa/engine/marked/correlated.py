"""Distributions of correlated arrays: chains, and Gaussian Markov random fields."""

import abc
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import sparse

from jaxsa.engine.laplace import cholesky
from jaxsa.engine.laplace.sparsity import Pattern
from jaxsa.engine.laplace.structure import Structure, analyse
from jaxsa.errors import InputError


class Markov(eqx.Module):
    """A chain along the first axis, in which each row depends on the one before it.

    Attributes:
        step: Takes a row and its position, and returns the distribution of the next row.
        first: The distribution of the first row. Without one that row has no density, and a
            simulation keeps it.
    """

    step: Callable[[Array, Array], Any] = eqx.field(static=True)
    first: Any = None

    def nll(self, values: Array) -> Array:
        def of_step(row: Array, position: Array, following: Array) -> Array:
            return self.step(row, position).nll(following).sum()

        steps = jax.vmap(of_step)(values[:-1], jnp.arange(len(values) - 1), values[1:])
        return steps.sum() + (0.0 if self.first is None else self.first.nll(values[0]).sum())

    def draw(self, key: Array, values: Array) -> Array:
        def advance(row: Array, position: Array) -> tuple[Array, Array]:
            key_of_row = jax.random.fold_in(key, position + 1)
            following = self.step(row, position).draw(key_of_row, row).astype(float)
            return following, following

        first = values[0]
        if self.first is not None:
            first = self.first.draw(jax.random.fold_in(key, 0), first)
        _, later = lax.scan(advance, first.astype(float), jnp.arange(len(values) - 1))
        return jnp.concatenate([first[None], later])


class Gaussian(eqx.Module):
    """A normal array, given by its precision matrix `Q`.

    `Q` acts along the first axis, and the columns along any other axes are independent.
    """

    mean: Any = eqx.field(default=None, kw_only=True)

    @abc.abstractmethod
    def times_precision(self, values: Array) -> Array:
        """Multiply by `Q`."""

    @abc.abstractmethod
    def log_determinant(self, shape: tuple[int, ...]) -> Array:
        """Give that of the precision of a whole array with this shape."""

    @abc.abstractmethod
    def correlate(self, noise: Array) -> Array:
        """Turn standard normal noise into a draw about zero."""

    def nll(self, values: Array) -> Array:
        errors = values if self.mean is None else values - self.mean
        constant = values.size * math.log(2 * math.pi) - self.log_determinant(values.shape)
        return 0.5 * ((errors * self.times_precision(errors)).sum() + constant)

    def draw(self, key: Array, values: Array) -> Array:
        errors = self.correlate(jax.random.normal(key, values.shape))
        return errors if self.mean is None else self.mean + errors


class AR1(Gaussian):
    """A stationary autoregression. `sd` is that of each value, and not of the steps."""

    correlation: Any
    sd: Any = 1.0

    def __check_init__(self) -> None:
        if np.ndim(self.correlation) or np.ndim(self.sd):
            raise InputError("AR1 takes one correlation and one sd. For more, use `Markov`.")

    def times_precision(self, values: Array) -> Array:
        rho = self.correlation
        steps = (values[1:] - rho * values[:-1]) / (1 - rho**2)
        forward = jnp.concatenate([values[:1], steps])
        return (forward - rho * jnp.concatenate([steps, 0 * values[:1]])) / self.sd**2

    def log_determinant(self, shape: tuple[int, ...]) -> Array:
        of_column = (shape[0] - 1) * jnp.log1p(-(self.correlation**2))
        return -math.prod(shape[1:]) * (of_column + shape[0] * jnp.log(self.sd**2))

    def correlate(self, noise: Array) -> Array:
        def advance(row: Array, shock: Array) -> tuple[Array, Array]:
            following = self.correlation * row + jnp.sqrt(1 - self.correlation**2) * shock
            return following, following

        return self.sd * jnp.concatenate([noise[:1], lax.scan(advance, noise[0], noise[1:])[1]])


class Separable(Gaussian):
    """An array with one `AR1` or `GMRF` for each axis. Its covariance is their product."""

    factors: tuple[Gaussian, ...]

    def __init__(self, *factors: Gaussian, mean: Any = None) -> None:
        if not all(isinstance(x, AR1 | GMRF) and x.mean is None for x in factors):
            raise InputError("Separable takes an AR1 or a GMRF for each axis, each with no mean.")
        self.factors, self.mean = factors, mean

    def _along_each_axis(self, method: str, values: Array) -> Array:
        for axis, factor in enumerate(self.factors):
            values = getattr(factor, method)(values.swapaxes(0, axis)).swapaxes(0, axis)
        return values

    def times_precision(self, values: Array) -> Array:
        return self._along_each_axis("times_precision", values)

    def log_determinant(self, shape: tuple[int, ...]) -> Array:
        if len(shape) != len(self.factors):
            raise InputError(f"Separable has {len(self.factors)} factors for the shape {shape}.")
        parts = (x.log_determinant(shape[k:] + shape[:k]) for k, x in enumerate(self.factors))
        return sum(parts, jnp.zeros(()))

    def correlate(self, noise: Array) -> Array:
        return self._along_each_axis("correlate", noise)


class SparseMatrices(eqx.Module):
    """Symmetric matrices of one size, whose weighted sum is the precision of a `GMRF`.

    Make it once, outside the likelihood, from SciPy's sparse matrices or from arrays.

    Attributes:
        neighbours, entries: For each row, its columns, and each matrix's entries there.
        products: Of each matrix with the seeds of the structure.
    """

    neighbours: np.ndarray
    entries: np.ndarray
    products: np.ndarray
    structure: Structure

    def __init__(self, *matrices: Any) -> None:
        given: list[Any] = [sparse.csr_array(matrix, dtype=float) for matrix in matrices]
        size = given[0].shape[0] if given else 0
        if not size or any(x.shape != (size, size) for x in given):
            raise InputError("Give one or more square matrices, all of one size.")
        if not all(abs(x - x.T).max() <= 1e-10 * abs(x).max() for x in given):
            raise InputError("The matrices of a precision must be symmetric and finite.")
        pattern = Pattern.of(size, *np.hstack([x.nonzero() for x in given]).astype(int))
        rows, columns = pattern.rows, pattern.columns
        places = np.arange(len(rows)) - pattern.row_starts[rows]
        self.neighbours = np.repeat(np.arange(size)[:, None], places.max() + 1, axis=1)
        self.neighbours[rows, places] = columns
        self.entries = np.zeros((len(given), *self.neighbours.shape))
        self.entries[:, rows, places] = [x[rows, columns] for x in given]
        self.structure = analyse(pattern, np.arange(size))
        seeds = np.asarray(self.structure.seeds)
        self.products = np.array(
            [(seeds.reshape(-1, size) @ x).reshape(seeds.shape) for x in given]
        )


class GMRF(Gaussian):
    """A Gaussian Markov random field, whose precision is a weighted sum of sparse matrices.

    Its density is NaN unless that sum is positive definite.
    """

    matrices: SparseMatrices
    weights: Any

    def _summed(self, by_matrix: np.ndarray) -> Array:
        weights = jnp.atleast_1d(jnp.asarray(self.weights, float))
        if weights.shape != by_matrix.shape[:1]:
            raise InputError(f"Give one weight for each of the {len(by_matrix)} matrices.")
        return jnp.tensordot(weights, by_matrix, 1)

    def _factor(self, shape: tuple[int, ...]) -> cholesky.Factor:
        if shape[0] != len(self.matrices.neighbours):
            size = len(self.matrices.neighbours)
            raise InputError(f"The GMRF has {size} nodes, but its array has {shape[0]} there.")
        products = self._summed(self.matrices.products)
        return cholesky.factorise(self.matrices.structure.assemble(products))

    def times_precision(self, values: Array) -> Array:
        entries = self._summed(self.matrices.entries)
        return jnp.einsum("ij,ij...->i...", entries, jnp.asarray(values)[self.matrices.neighbours])

    def log_determinant(self, shape: tuple[int, ...]) -> Array:
        return math.prod(shape[1:]) * cholesky.log_determinant(self._factor(shape))

    def correlate(self, noise: Array) -> Array:
        columns = noise.reshape(len(noise), -1)
        draws = self.matrices.structure.correlate(self._factor(noise.shape), columns)
        return draws.reshape(noise.shape)
