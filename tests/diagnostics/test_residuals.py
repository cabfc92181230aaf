import jax
import numpy as np
import pytest
import sam_cases
import small_stock
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from small_stock import trawl

import jaxsa
from jaxsa import diagnostics
from jaxsa.diagnostics.residual_tests import p_values
from jaxsa.models import likelihoods, noise
from jaxsa.models.cells import Normal
from jaxsa.models.observations import Context
from jaxsa.models.sam import likelihoods as sam_likelihoods

CORRELATED = noise.Noise(noise.Unstructured(np.linspace(-0.5, 0.8, 6)), 0.2)
LIKELIHOODS = [
    likelihoods.AmountErrors(0.3, 0.1, centre_on_mean=True),
    likelihoods.Multinomial(),
    likelihoods.DirichletMultinomial(0.7),
    likelihoods.LogisticNormal(2.0),
    likelihoods.LogisticNormal(2.0, against_last=True),
    likelihoods.AmountErrors(np.linspace(0.4, 1, 5), noise=noise.Noise(noise.Exchangeable(0.4))),
    sam_likelihoods.AdditiveLogistic(np.linspace(-1, 0, 4), np.full(3, -1.0), CORRELATED),
]


@jax.jit(static_argnums=0)
def both_ways(k, observed, expected, used):
    context = Context(used, np.array([10.0, 37.5, 200.0]), slice(None), None)
    cells = LIKELIHOODS[k].cells(observed, expected, context)
    parts = jax.numpy.where(cells.used, cells.nll(0.0), 0.0).sum(axis=1)
    return parts, LIKELIHOODS[k].nll(observed, expected, context)


@given(k=st.integers(0, len(LIKELIHOODS) - 1), seed=st.integers(0, 1000))
def test_the_cells_of_a_year_multiply_to_its_density(k, seed):
    rng = np.random.default_rng(seed)
    used = rng.permuted(np.arange(5) < np.array([[5], [4], [2]]), axis=1) | (k > 4)
    observed, expected = (p / p.sum(axis=1, keepdims=True) for p in rng.random((2, 3, 5)) * used)
    parts, whole = both_ways(k, observed, expected, used)
    # The cells of a logistic-normal are log ratios, and its density is of the proportions.
    jacobian = np.log(np.where(used, observed, 1)).sum(axis=1) * (k in (3, 4))
    assert_allclose(parts + jacobian, whole, rtol=1e-10)


def test_a_weight_divides_the_variance():
    cells = Normal(np.array([1.5]), np.log([0.2])).weighted(4.0)
    assert cells.nll(0.0)[0] == pytest.approx(-stats.norm.logpdf(0.3, 0, 0.1))


def test_heavy_tailed_shocks_become_normal_scores():
    z = np.array([-40, -3, -0.2, 0, 1, 6])
    scores = jax.jit(noise.Noise(heavy_tail=0.2).scores)(2 * z, np.log(2.0))
    assert_allclose(
        scores, stats.norm.ppf(0.8 * stats.norm.cdf(z) + 0.2 * stats.t.cdf(z, 3)), atol=1e-8
    )


def test_each_test_keeps_its_level_and_finds_its_own_fault():
    rng = np.random.default_rng(0)
    clean = np.where(rng.random((1000, 30, 4)) < 0.1, np.nan, rng.normal(size=(1000, 30, 4)))
    for test in ("bias", "runs", "drift", "spread"):
        assert 0.005 < np.mean([p_values(x)[test] < 0.05 for x in clean]) < 0.07, test
    x = rng.normal(size=(41, 6))
    faults = {"bias": x + 0.4, "runs": (x[1:] + x[:-1]) / 2**0.5, "spread": 1.3 * x}
    for test, residuals in (faults | {"drift": x + np.linspace(-1, 1, 41)[:, None]}).items():
        assert p_values(residuals)[test] < 0.003, test


def assert_standard_normal(finding, count):
    residuals = finding.table.residual
    assert len(residuals) == count and stats.kstest(residuals, "norm").pvalue > 0.01
    assert finding.status == "pass", finding


@pytest.mark.extended
@pytest.mark.parametrize("theta", [None, 2.0])
def test_residuals_of_a_true_model_with_compositions_are_standard_normal(theta):
    """Nothing is estimated but the states, whose spread the predictions must carry."""
    counts = trawl(ages={"likelihood": "dirichlet_multinomial", "theta": theta}) if theta else {}
    all_ages = {"population": {"process_error": "all", "survival_sd": 0.2}}
    model = jaxsa.build(small_stock.settings(counts, all_ages))
    model.compile_for_one_fit()
    fit = jaxsa.fit(jaxsa.simulate(model, seed=1).model)
    finding = diagnostics.residuals(fit)
    assert_standard_normal(finding, len(finding.table))
    assert finding.table.groupby("series").size().between(20, 100).sum() == 4
    assert 0.85 < finding.table.query("series == 'Spring.ages'").residual.std() < 1.2
    assert_standard_normal(diagnostics.process_residuals(fit), 19 * 6)


@pytest.mark.extended
@pytest.mark.parametrize(
    "name", ["ALN", "AR errors", "link", "two separable fleets", "total 3", "recruits at age 0"]
)
def test_residuals_use_sams_rare_options(name):
    model = sam_cases.build(name, 30)
    model.compile_for_one_fit()
    truth = jaxsa.simulate(jaxsa.fit(model), seed=3)
    fit = jaxsa.fit(truth.model)
    for finding in (diagnostics.residuals(fit), diagnostics.process_residuals(fit)):
        residuals = finding.table.query("year > 1997").residual
        if name == "link" and (lost := finding.table.residual.isna()).any():
            # Under the wide first prior, a variance that follows the states has no mode.
            assert f"{lost.sum()} residuals could not" in finding.message and lost.mean() < 0.1
            residuals = residuals.dropna()
        assert finding.status != "fail" and stats.kstest(residuals, "norm").pvalue > 0.001, finding


@pytest.mark.extended
def test_the_level_part_of_a_hockey_stick_keeps_recruits_tied_to_their_parents(example):
    """Else a year that crosses the corner, as data are removed, leaves the Hessian's pattern."""
    stock, ssb = example.model.specification.stock, jaxsa.series_table(example)
    corner = np.log(ssb.query("quantity == 'ssb'").estimate.min()) - 3
    model = jaxsa.sam(
        stock, {"stockRecruitmentModelCode": 61, "parameters": {"rec_pars": [12, corner]}}
    )
    curved = jaxsa.sam(stock, {"stockRecruitmentModelCode": 2})
    assert len(model.solver.pattern.rows) == len(curved.solver.pattern.rows)
