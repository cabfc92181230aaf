"""MCMC against posteriors that are known exactly."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from engine_models import kalman, random_walk, walk_nll
from jax.scipy.stats import norm
from scipy import special, stats

import jaxsa
from jaxsa import InputError, Parameter, priors
from jaxsa.cli.init import TEMPLATE
from jaxsa.models.building import EXAMPLE

pytestmark = pytest.mark.extended


def fitted(model):
    model.compile_for_one_fit()
    return jaxsa.fit(model)


@pytest.fixture(scope="module")
def conjugate():
    """Each scale, both forms of the lognormal, a bound that holds, and an sd that runs off."""

    def nll(p, _):
        counts = 3 * jnp.log(p["rate"]) - 2 * p["rate"]
        trials = 2 * jnp.log(p["share"]) + 5 * jnp.log1p(-p["share"])
        normal = norm.logpdf(p["cut"], -0.5, 1.0) + norm.logpdf(p["between"], 0.3, 1.0)
        return jnp.exp(p["gone"]) - counts - trials - normal

    parameters = {
        "rate": Parameter(1.0, scale="log", prior=priors.Gamma(2, 1)),
        "share": Parameter(0.5, scale="logit", prior=priors.Beta(1, 2)),
        "rho": Parameter(0.1, scale="atanh", prior=priors.Normal(0.2, 0.5)),
        "plain": Parameter(1.0, scale="log", prior=priors.LogNormal(2, 0.6)),
        "of_log": Parameter(1.0, scale="log", prior=priors.LogNormal(2, 0.6, of_log=True)),
        "natural": Parameter(1.0, lower=0.01, prior=priors.LogNormal(2, 0.3, of_log=True)),
        "cut": Parameter(1.0, lower=0.0),
        "between": Parameter(0.5, lower=0.0, upper=1.0),
        "gone": 0.0,
    }
    return jaxsa.sample(fitted(jaxsa.Model(nll, parameters)), draws=6000)


def test_conjugate_posteriors_with_jacobians_and_bounds(conjugate):
    exact = {
        "rate": stats.gamma(5, scale=1 / 3),
        "share": stats.beta(3, 7),
        "rho": stats.truncnorm(-2.4, 1.6, 0.2, 0.5),
        "plain": stats.lognorm(0.6, scale=2),
        "of_log": stats.lognorm(0.6, scale=2),
        "natural": stats.lognorm(0.3, scale=2),
        "cut": stats.truncnorm(0.5, np.inf, -0.5, 1),
        "between": stats.truncnorm(-0.3, 0.7, 0.3, 1),
    }
    for name, law in exact.items():
        assert stats.kstest(conjugate.draws[name].ravel(), law.cdf).statistic < 0.02, name
    assert conjugate.converged and np.ptp(conjugate.draws["gone"]) == 0
    assert "held at their estimates" in conjugate.messages[-1] and "gone" in conjugate.messages[-1]


def test_poor_chains_are_reported_with_advice(conjugate):
    apart = dataclasses.replace(conjugate, theta=conjugate.theta + np.arange(4)[:, None, None])
    assert not apart.converged and "chains disagree" in apart.messages[0]
    assert "effective sample size" in apart.messages[1]
    diverging = np.arange(24_000).reshape(4, -1) % 20 == 0
    rough = dataclasses.replace(conjugate, stats=conjugate.stats | {"diverging": diverging})
    assert not rough.converged and "1200 of 24000 draws diverged" in rough.messages[0]
    with pytest.raises(InputError, match="did not converge"):
        jaxsa.sample(dataclasses.replace(conjugate.fit, converged=False))


def walk_with_priors(y):
    declared = {k: Parameter(-0.7, prior=priors.Normal(-0.7, 0.4)) for k in ("log_sd", "log_error")}
    return jaxsa.Model(walk_nll, declared | {"x": 0 * y}, ["x"], y)


@pytest.mark.parametrize("laplace", [False, True])
def test_a_state_space_posterior_matches_quadrature(laplace):
    y = random_walk(20).data
    grid = np.stack(np.meshgrid(*[np.linspace(-2.7, 1.3, 41)] * 2), axis=-1).reshape(-1, 2)
    nll, means, variances = map(np.array, zip(*(kalman(y, *np.exp(x)) for x in grid), strict=True))
    weights = special.softmax(-nll - 0.5 * (((grid + 0.7) / 0.4) ** 2).sum(axis=1))
    values = np.column_stack([grid, means])
    mean = weights @ values
    sd = np.sqrt(weights @ ((values - mean) ** 2 + np.pad(variances, ((0, 0), (2, 0)))))
    posterior = jaxsa.sample(fitted(walk_with_priors(y)), draws=2500, laplace=laplace)
    draws = np.hstack(posterior.pooled())
    assert np.abs((draws.mean(axis=0) - mean) / sd).max() < 0.06
    assert np.abs(draws.std(axis=0) / sd - 1).max() < 0.05
    again = [jaxsa.sample(posterior.fit, draws=10, warmup=30, laplace=laplace).u for _ in range(2)]
    assert np.array_equal(*again)


@pytest.mark.slow
@pytest.mark.parametrize("laplace", [False, True])
def test_simulation_based_calibration(laplace):
    """The truth's rank among the draws is uniform (Talts et al. 2018)."""
    rng, model, ranks = np.random.default_rng(0), walk_with_priors(np.zeros(20)), []
    for seed in range(300):
        theta = rng.normal(-0.7, 0.4, 2)
        x = np.cumsum(rng.normal(0, np.exp(theta[0]), 20))
        fit = jaxsa.fit(model.with_data(x + rng.normal(0, np.exp(theta[1]), 20)))
        draws = jaxsa.sample(fit, draws=245, warmup=120, chains=2, laplace=laplace, seed=seed)
        ranks.append((np.hstack(draws.pooled(49)) < np.append(theta, x)).sum(axis=0))
    chances = [
        stats.chisquare(np.bincount(r // 5, minlength=10)).pvalue for r in np.transpose(ranks)
    ]
    print(f"least p of {len(chances)} rank histograms: {min(chances):.3f}")
    assert min(chances) * len(chances) > 0.01


def test_thinning_keeps_every_third_draw_under_a_power_prior():
    """`rate^4 exp(-rate)` is a gamma density of shape 5."""
    rate = Parameter(1.0, scale="log", prior=priors.Power(4))
    fit = fitted(jaxsa.Model(lambda p, _: p["rate"], {"rate": rate}))
    every, thinned = jaxsa.sample(fit, draws=3000), jaxsa.sample(fit, draws=1000, thin=3)
    assert fit.estimates["rate"] == pytest.approx(4)
    assert np.array_equal(thinned.theta, every.theta[:, ::3])
    assert stats.kstest(thinned.draws["rate"].ravel(), stats.gamma(5).cdf).statistic < 0.03


class WithDefaults(jaxsa.Model):
    def default_priors(self):
        return ["log", "atanh", "twice_atanh", "wide"]


def test_default_priors_have_the_densities_that_the_manual_gives():
    """The last parameter's likelihood levels off, so that only its prior makes it proper."""

    def nll(p, _):
        x = p["x"]
        return 0.5 * ((x[:3] - 0.5) ** 2).sum() - 2 * jnp.exp(-0.25 * x[3] ** 2)

    posterior = jaxsa.sample(fitted(WithDefaults(nll, {"x": np.full(4, 0.1)})), draws=6000)
    x = np.linspace(-30, 30, 60_001)
    likelihood, sd = stats.norm.pdf(x, 0.5), np.exp(x)
    densities = [
        likelihood * sd * sd * np.exp(-((np.exp(0.5) / (2 * sd)) ** 4)),
        likelihood * (1 - np.tanh(x) ** 2) ** 2,
        likelihood * (1 - np.tanh(x / 2) ** 2) ** 2,
        np.exp(2 * np.exp(-0.25 * x**2) - 0.5 * (np.maximum(np.abs(x) - 10, 0) / 3) ** 2),
    ]
    for draws, density in zip(posterior.pooled()[0].T, densities, strict=True):
        cdf = np.cumsum(density) / density.sum()
        assert stats.kstest(np.interp(draws, x, cdf), "uniform").statistic < 0.025


@pytest.mark.slow
def test_the_stated_effect_of_the_default_priors_agrees_with_taking_them_away():
    """Importance weights of one over the prior give the posterior without it."""
    fit = jaxsa.fit(jaxsa.build(TEMPLATE / "stock.toml"))
    posterior = jaxsa.sample(fit, draws=5000)
    table = jaxsa.diagnostics.default_prior_effects(posterior).table.set_index("parameter")
    log_ssb = posterior.derive(fit.model.log_series)["ssb"][..., -1].ravel()
    for name in ("recruitment.sd", "surveys.Spring.index.sd"):
        without = np.average(log_ssb, weights=posterior.draws[name].ravel() ** -2.0)
        assert table.change[name] == pytest.approx(log_ssb.mean() - without, rel=0.15, abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("stock", ["example", "template", "nscod"])
def test_default_settings_converge_without_divergence_on_nine_seeds_of_ten(stock, request):
    source = {"example": EXAMPLE, "template": TEMPLATE / "stock.toml"}.get(stock)
    fit = jaxsa.fit(jaxsa.build(source or request.getfixturevalue("peers") / "sam" / stock))
    runs = []
    for seed in range(100, 110):
        posterior = jaxsa.sample(fit, seed=seed)
        finding = jaxsa.diagnostics.default_prior_effects(posterior)
        print(stock, repr(posterior).splitlines()[0], finding)
        runs.append(posterior.converged and not posterior.divergences)
    assert sum(runs) >= 9
