import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxsa.engine.compile import compiler
from jaxsa.engine.laplace import cholesky, sparsity
from jaxsa.engine.laplace.sparsity import Pattern
from jaxsa.engine.laplace.structure import analyse


def shuffled_band(n, width, n_border, seed):
    """A positive definite band matrix with holes and a dense border, in a random order."""
    rng, index = np.random.default_rng(seed), np.arange(n)
    keep = (np.abs(index[:, None] - index) <= width) & (rng.random((n, n)) < 0.7)
    keep[:n_border] = True
    matrix = rng.normal(size=(n, n)) * keep
    matrix += matrix.T
    matrix += np.diag(np.abs(matrix).sum(axis=1) + 1)
    order = rng.permutation(n)
    return matrix[np.ix_(order, order)]


def matrices(most):
    parts = st.integers(1, most), st.integers(0, 12), st.integers(0, 3), st.integers(0, 999)
    return st.builds(shuffled_band, *parts)


@settings(max_examples=20)
@given(matrices(1200))
def test_the_pattern_is_found_exactly(matrix):
    pattern = sparsity.detect(lambda vectors: vectors @ matrix != 0, len(matrix))
    assert np.array_equal([pattern.rows, pattern.columns], np.nonzero(matrix))


@settings(max_examples=12)
@given(matrices(150))
def test_the_factor_agrees_with_dense_algebra(matrix):
    n, inverse = len(matrix), np.linalg.inv(matrix)
    structure = analyse(Pattern.of(n, *np.nonzero(matrix)), np.zeros(n))

    def everything(structure, products):
        factor = cholesky.factorise(structure.assemble(products))
        weights = structure.compress(cholesky.selected_inverse(factor))
        results = structure.solve(factor, np.eye(n)), structure.correlate(factor, np.eye(n))
        return structure.holds(products), cholesky.log_determinant(factor), weights, *results

    compiled = jax.jit(everything, compiler_options=compiler.options(quick=True))
    holds, log_det, weights, solved, root = compiled(structure, structure.seeds @ matrix)
    assert holds
    assert log_det == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert_allclose(solved, inverse, atol=1e-12)
    assert_allclose(np.asarray(root) @ np.asarray(root).T, inverse, atol=1e-12)
    other = matrix**3
    trace = (np.asarray(weights) * (structure.seeds @ other)).sum()
    assert trace == pytest.approx((inverse * other).sum())


def test_the_products_needed_do_not_grow_with_the_length_of_a_chain():
    def seeds(n):
        rows = np.concatenate([np.arange(1, n), np.zeros(n, int)])
        columns = np.concatenate([np.arange(n - 1), np.arange(n)])
        return analyse(Pattern.of(n, rows, columns), np.zeros(n)).seeds.size // n

    assert seeds(500) == seeds(5000) == 5


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.extended
def test_20000_states_fit_in_under_a_gigabyte():
    script = """
import re, numpy as np, jaxsa, engine_models as m
model = m.random_walk(20_000)
fit = jaxsa.fit(model)
assert fit.converged and abs(fit.nll - m.kalman(model.data, *np.exp(fit.theta))[0]) < 1e-6
assert (fit.standard_errors["x"] > 0).all() and fit.derive(lambda p, y: p["x"].sum())[1] > 0
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
    command, tests = [sys.executable, "-c", script], Path(__file__).parents[1] / "helpers"
    kilobytes = subprocess.run(command, cwd=tests, check=True, capture_output=True).stdout
    assert int(kilobytes) * 1024 < 1e9
