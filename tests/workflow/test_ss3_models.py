"""What follows the reading of a model of Stock Synthesis, on simulated data."""

import large_ss3_folder
import numpy as np
import pytest

import jaxsa
from jaxsa import plot

pytestmark = pytest.mark.extended


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return large_ss3_folder.write(tmp_path_factory.mktemp("ss3") / "model", 2, 25, 120)


def fitted(folder, **settings):
    model = jaxsa.build(folder, settings or None)
    model.compile_for_one_fit()
    return jaxsa.fit(model, starts=1)


@pytest.fixture(scope="module")
def fit(folder):
    return fitted(folder)


def test_growth_is_recovered_and_drawn(fit):
    assert fit.converged
    names = [f"{name}_Fem_GP_1" for name in ("L_at_Amin", "L_at_Amax", "VonBert_K")]
    for name, truth in zip(names, large_ss3_folder.TRUE_GROWTH, strict=True):
        assert abs(fit.estimates[name] - truth) < 4 * fit.standard_errors[name]
    lengths = plot.growth(fit).axes[0].lines[0].get_ydata()
    assert lengths[1] == pytest.approx(fit.estimates[names[0]])
    deviations = plot.deviations(fit).axes[0].lines[1].get_ydata()
    assert np.allclose(deviations, fit.estimates["recruitment_deviations"])
    for draw in (plot.selectivity_at_length, plot.compositions, plot.ages_at_length):
        assert draw(fit, language="fr").axes[0].lines


def test_the_draws_of_a_projection_have_the_fits_own_errors(fit):
    """Next year's SSB is about as uncertain as the last year's."""
    last = jaxsa.series_table(fit).query("quantity == 'ssb'").iloc[-1]
    points = jaxsa.reference_points(fit)
    expected = jaxsa.project(points, f=[0], years=1, deterministic=True).paths["f=0"]["ssb"][0, 0]
    logs = np.log(jaxsa.project(points, f=[0], years=1).paths["f=0"]["ssb"][:, 0])
    assert logs.mean() == pytest.approx(np.log(expected), abs=0.15 * last.log_se)
    assert logs.std() == pytest.approx(last.log_se, rel=0.15)


def test_the_deviations_can_be_integrated_out(folder):
    fit = fitted(folder, deviations="random")
    sd, se = (own["recruitment.sd"] for own in (fit.estimates, fit.standard_errors))
    assert fit.converged and len(fit.u) == 25 and abs(sd - 0.5) < 3 * se < 0.4
