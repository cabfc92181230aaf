"""The wider form of SAM is the same model, and edits leave its compiled code as it is."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sam_cases import AR, CASES, EXTRA, NONE, base, build, with_gaps, with_weights

import jaxsa
from jaxsa.engine.compile import compiler
from jaxsa.models.building import EXAMPLE
from jaxsa.models.sam import wide_parts
from jaxsa.models.sam.widening import WidenedAssessment, with_shared_kernels

UNUSUAL = ("corFlag 3", "recruitment 3", "mean and", "random start", "heavy", "US", "ALN", "link")
UNUSUAL += ("weights before", "known", "two", *(f"total {k}" for k in range(1, 7)))


def assert_same_density(model):
    (larger, places), rng = with_shared_kernels(model).widened, np.random.default_rng(0)
    fixed, random = model.fixed_effects, model.random_effects
    theta, u = (x.start + rng.uniform(-0.1, 0.1, x.size) for x in (fixed, random))
    states = np.zeros(larger.random_effects.size)
    states[places] = u

    def both(p, q):
        own = model.joint_nll(p, model.data), model.data.at(p).log_series()
        return own, (wide_parts.joint_nll(q, larger.data), wide_parts.log_series(q, larger.data))

    q = larger.by_name(np.pad(theta, (0, len(larger.start) - len(theta))), states)
    compiled = jax.jit(both, compiler_options=compiler.options(quick=True))
    (nll, series), (other, others) = jax.device_get(compiled(model.by_name(theta, u), q))
    assert other - (len(states) - len(u)) * np.log(2 * np.pi) / 2 == pytest.approx(nll, rel=1e-12)
    for name, values in series.items():
        assert_allclose(others[name][: len(values)], values, rtol=1e-12, err_msg=name)


@pytest.mark.extended
@pytest.mark.parametrize("name", CASES)
def test_an_option_has_the_same_density_or_no_wider_form(name):
    model = build(name, 10)
    if name.startswith(UNUSUAL):
        assert with_shared_kernels(model) is model
    else:
        assert_same_density(model)


def test_weights_gaps_and_correlations_together():
    assert_same_density(jaxsa.sam(with_weights(with_gaps(base(10))), AR | EXTRA | {"corFlag": 1}))


def test_edits_and_a_further_year_trace_to_one_program():
    edits = [
        {},
        {"corFlag": 0},
        AR,
        {"keyVarObs": [[0, 1, 2, 3, 4], [5] * 5, [6, 7, 7, -1, -1]]},
        {"keyLogFsta": [[0, 1, 2, 2, 2], NONE, NONE]},
    ]
    models = [*(jaxsa.sam(base(10), own) for own in edits), jaxsa.sam(base(11))]
    first, *others = (with_shared_kernels(model).widened[0] for model in models)
    assert all(first.is_like(other) for other in others)


@pytest.mark.extended
@pytest.mark.parametrize("lag", [None, 3])
def test_the_fit_is_that_of_the_model_itself(example, lag):
    if lag:
        model = build("recruits at age 3", 24)
        model.compile_for_one_fit()
        example = jaxsa.fit(model, starts=1)
    model = with_shared_kernels(build("recruits at age 3", 24) if lag else jaxsa.sam(EXAMPLE))
    model.compile_for_one_fit()
    fit, pattern = jaxsa.fit(model, starts=1), model.widened[0].hooks.known_pattern()
    assert isinstance(fit.model, WidenedAssessment) and fit.converged == example.converged
    assert len(model.solver.larger.pattern.rows) == len(pattern.rows)
    assert fit.nll == pytest.approx(example.nll, abs=1e-6)
    assert_allclose([fit.u, fit.u_se], [example.u, example.u_se], rtol=1e-4, atol=1e-5)
    own, expected = (jaxsa.series_table(x)[["estimate", "log_se"]] for x in (fit, example))
    assert_allclose(own, expected, rtol=1e-4)
