import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import jaxsa
from jaxsa import InputError, Table
from jaxsa.population.production import Surplus

YEARS = range(1981, 2021)
CATCH = np.interp(YEARS, [1981, 1992, 1998, 2003, 2020], [40, 170, 140, 35, 70])


def settings(production, index=1.0, catch=CATCH, **errors):
    return {
        "production": production,
        "fleets": {"All": {"catch": Table(YEARS, None, catch)}},
        "surveys": {"Trawl": {"index": {"data": Table(YEARS, None, index), **errors}}},
    }


def simulated(seed):
    truth = settings({"method": "yearly", "r": 0.4, "k": 1200, "process_sd": 0.04}, sd=0.1)
    truth["surveys"]["Trawl"]["catchability"] = 0.7
    return jaxsa.simulate(jaxsa.build(truth), seed=seed)


def fitted(*arguments, **errors):
    model = jaxsa.build(settings(*arguments, **errors))
    model.compile_for_one_fit()
    return jaxsa.fit(model, starts=1)


@pytest.mark.parametrize("shape", [0.4, 1.0, 1.005, 2.0, 3.5])
def test_the_curve_and_its_reference_points(shape):
    surplus, b = Surplus(0.3, 100.0, jnp.array(shape)), np.linspace(0.5, 120, 200_000)
    fox = 0.3 * b * np.log(100 / b)
    expected = fox if shape == 1 else 0.3 / (shape - 1) * b * (1 - (b / 100) ** (shape - 1))
    assert_allclose(b * surplus.rate(np.log(b)), expected, atol=1e-11)
    points = surplus.reference_points()
    assert (points["bmsy"], points["msy"]) == pytest.approx(
        (b[expected.argmax()], expected.max()), rel=1e-4
    )
    assert np.isfinite(jax.hessian(lambda n: Surplus(0.3, 100.0, n).rate(3.0))(shape))


def test_depensation_lowers_production_in_proportion_below_its_limit():
    log_b = np.log([5.0, 12.5, 50, 90])
    plain, low = Surplus(0.3, 100.0, 2.0), Surplus(0.3, 100.0, 2.0, 0.25)
    assert_allclose(low.rate(log_b) / plain.rate(log_b), [0.2, 0.5, 1, 1], rtol=1e-9)


@pytest.mark.slow
def test_a_state_space_schaefer_model_covers_the_truth():
    covered = []
    for seed in range(20):
        truth = simulated(seed)
        index, catch = truth.tables["Trawl.index"].values, truth.series["catch"]
        fit = fitted({"method": "yearly", "process_sd": 0.04}, index, catch)
        if fit.converged:
            rows = jaxsa.series_table(fit).query("quantity == 'b_over_bmsy'")
            covered.append(
                np.abs(np.log(rows.estimate / truth.series["b_over_bmsy"])) < 2 * rows.log_se
            )
    assert len(covered) >= 18 and 0.85 < np.mean(covered) < 0.999


def test_errors_in_variables_minimises_the_concentrated_objective():
    """The objective of Res. Doc. 2024/072, Table E.2, written out with its own parameters."""
    index = simulated(1).tables["Trawl.index"].values[:, 0]

    def objective(x):
        (msy, umsy), omega = jnp.exp(x[:2]), x[2:]

        def advance(b, year):
            return (b + 2 * umsy * b * (1 - b * umsy / (2 * msy)) - year[0]) * jnp.exp(year[1]), b

        z = jnp.log(index / jax.lax.scan(advance, 2 * msy / umsy, (CATCH, jnp.append(omega, 0)))[1])
        squares = ((z - z.mean()) ** 2).sum() / 0.95 + (omega**2).sum() / 0.05
        return (
            79 / 2 * jnp.log(squares / 79)
            + ((msy - 110) / 20) ** 2 / 2
            + ((umsy - 0.2) / 0.05) ** 2 / 2
        )

    start = np.r_[np.log([130, 0.2]), np.zeros(39)]
    best = minimize(
        jax.jit(jax.value_and_grad(objective)),
        start,
        jac=True,
        hess=jax.jit(jax.hessian(objective)),
        method="trust-exact",
        tol=1e-7,
        options={"initial_trust_radius": 0.02, "max_trust_radius": 0.05},
    )
    priors = {"msy": {"prior": {"normal": [110, 20]}}, "fmsy": {"prior": {"normal": [0.2, 0.05]}}}
    fit = fitted({"method": "errors_in_variables", "rho": 0.95} | priors, index)
    assert fit.converged and not len(fit.u)
    assert_allclose(
        [fit.estimates[f"production.{k}"] for k in priors], np.exp(best.x[:2]), rtol=1e-5
    )


@pytest.mark.extended
def test_priors_on_r_q_and_depletion_act_as_in_the_cod_model():
    index = simulated(2).tables["Trawl.index"].values
    ranges = {"1981": {"range": [0.8, 1.0]}, "2020": {"range": [0.299, 0.301]}}
    production = {"method": "yearly", "r": {"prior": {"range": [0.2, 0.6]}}, "depensation": 0.25}
    described = settings(production | {"priors": {"depletion": ranges}}, index)
    described["surveys"]["Trawl"]["catchability"] = {"prior": {"range": [0.70, 0.72]}}
    model = jaxsa.build(described)
    model.compile_for_one_fit()
    fit = jaxsa.fit(model)
    assert fit.converged
    assert 0.69 < fit.estimates["surveys.Trawl.catchability"] < 0.73
    depletion = np.exp(fit.estimates["log_biomass"][-1]) / fit.estimates["production.k"]
    assert depletion == pytest.approx(0.3, abs=0.002)


@pytest.mark.extended
def test_a_csv_file_is_enough_and_its_units_do_not_matter(tmp_path):
    index, fits = simulated(3).tables["Trawl.index"].values[:, 0], []
    catch = CATCH * np.random.default_rng(0).lognormal(0, 0.1, 40)
    for scale in (1, 1000):
        rows = [
            f"{y},{scale * c},{i / scale},0" for y, c, i in zip(YEARS, catch, index, strict=True)
        ]
        (tmp_path / "stock.csv").write_text("\n".join(["Year,Catch,Index,Effort", *rows]))
        model = jaxsa.build(tmp_path / "stock.csv")
        model.compile_for_one_fit()
        fits.append(jaxsa.fit(model, starts=1))
    assert fits[0].converged and fits[1].nll == pytest.approx(fits[0].nll, abs=1e-7)
    assert fits[1].estimates["production.k"] == pytest.approx(
        1000 * fits[0].estimates["production.k"]
    )
    assert "these columns are not used: effort" in model.notes[-1]
    jaxsa.save(fits[1], tmp_path)
    assert jaxsa.load(tmp_path).estimates["production.msy"] == fits[1].estimates["production.msy"]
    again = jaxsa.simulate(fits[0], seed=0)
    assert np.std(np.log(again.tables["Catch.catch"].values[:, 0] / again.series["catch"])) < 0.3


def test_a_yearly_model_needs_every_catch():
    with pytest.raises(InputError, match=r"fleets\.All\.catch has no value for 1985"):
        jaxsa.build(
            settings({"method": "yearly"}, catch=np.where(np.arange(40) == 4, np.nan, CATCH))
        )


def test_negative_stochastic_points_are_named_and_the_deterministic_offered():
    known = {"r": 0.1, "k": 3000, "shape": 2, "process_sd": 0.6, "f_sd": 0.2, "steps": 2}
    index = np.random.default_rng(0).lognormal(np.linspace(0, -0.5, 40), 0.3)
    fit = fitted(known, index, sd=0.2)
    assert "The deterministic ones are 1.5e+03, 0.05 and 75." in " ".join(fit.messages)
    assert np.isnan(fit.model.status_at_last_step(fit)["b_over_bmsy"][0])

    fit = fitted(known | {"reference_points": "deterministic"}, index, sd=0.2)
    late = fit.model.status_at_last_step(fit)
    assert "deterministic" not in " ".join(fit.messages) and late["time"] == 2020.5
    assert late["b_over_bmsy"][0] == pytest.approx(np.exp(fit.estimates["log_biomass"][79]) / 1500)
    assert late["f_over_fmsy"][0] == pytest.approx(np.exp(fit.estimates["log_f"][79]) / 0.05)
