"""What SAM has is open to any description, and the reverse. The data are SIMULATED."""

import numpy as np
import pytest
import small_stock
from numpy.testing import assert_allclose
from scipy import stats
from small_stock import AGES, YEARS, at_start, spring, trawl

import jaxsa
from jaxsa import InputError, Table
from jaxsa.cli import init
from jaxsa.data.conversion import describe_stock
from jaxsa.models.building import EXAMPLE

TWO_SEXES = {"population": {"sexes": 2}}


def terms(tree):
    return tree.nll_terms()


def test_sam_written_in_general_settings_has_sams_density():
    stock = jaxsa.simulate_stock(12, 5, seed=1, missing=0.05).stock
    scaled = {"noScaledYears": 2, "keyScaledYears": [2020, 2021], "keyParScaledYA": [[0] * 5] * 2}
    correlated = {"obsCorStruct": ["ID", "AR", "ID"], "keyCorObs": [[-1] * 4, [0] * 4, [-1] * 4]}
    tails = {"fracMixF": 0.1, "fracMixN": 0.2, "fracMixObs": [0.05, 0, 0]}
    sam = jaxsa.sam(stock, scaled | correlated | tails).with_parameter(
        "observations.Catch.expected.log_scale",
        value=np.log(1.3) * np.isin(stock.years, [2020, 2021])[:, None] * np.ones(5),
    )
    start = sam.evaluate(lambda p, _: p, sam.start, sam.random_effects.start)

    def survey(name, **errors):
        q = list(np.exp(start[f"observations.{name}.expected.log_q"]))
        own = {"sd": np.exp(-1), "fill_gaps": True, "plus_group": name == "Spring survey"}
        return {"catchability": q, "index_at_age": own | errors}

    f = {"form": "by_age", "keys": [0, 1, 2, 3, 3], "sd": np.exp(-1.5), "heavy_tail": 0.1}
    catch = {"sd": np.exp(-1), "heavy_tail": 0.05, "scale": {"value": 1.3, "years": [2020, 2021]}}
    sds = {"value": list(np.exp([-0.5, -1.5])), "age_groups": [1, 2]}
    general = jaxsa.build(
        describe_stock(stock).settings,
        {
            "population": {"start": "states", "process_sd": sds, "heavy_tail": 0.2},
            "recruitment": {"form": "random_walk"},
            "fleets": {
                "Catch": {"f": f | {"age_correlation": np.tanh(0.5)}, "catch_at_age": catch}
            },
            "surveys": {
                "Spring survey": survey("Spring survey", age_correlation=0.5 ** np.exp(0.05)),
                "Autumn survey": survey("Autumn survey"),
            },
        },
    )
    states = dict(zip(general.random, (start[name] for name in sam.random), strict=True))
    found, expected = at_start(general, terms, **states), at_start(sam, terms)
    assert_allclose(sorted(found.values()), sorted(expected.values()), rtol=1e-10)


def test_correlated_errors_and_f_in_a_stock_with_two_sexes():
    rng, sd = np.random.default_rng(0), np.linspace(0.2, 0.5, 6)
    index = {"data": Table(YEARS, AGES, rng.lognormal(size=(20, 6))), "sd": list(sd)}
    index |= {"correlation_form": "exchangeable", "age_correlation": 0.4}
    f = {"form": "by_age", "keys": [-1, 0, 1, 2, 2, 2], "sd": 0.3, "age_correlation": 0.7}
    changes = TWO_SEXES, trawl(f=f, selectivity=None), spring(index_at_age=index)
    log_f = rng.normal(-1, 0.3, (20, 3))

    def parts(tree):
        history = tree.history()
        return terms(tree), tree.observations["Spring.index_at_age"].predict(history), history.f

    model = jaxsa.build(small_stock.settings(*changes))
    nll, expected, by_sex = at_start(model, parts, **{"fisheries.Trawl.log_f": log_f})
    errors = stats.multivariate_normal(cov=np.outer(sd, sd) * (0.4 + 0.6 * np.eye(6)))
    residuals = np.log(index["data"].values) - expected
    assert_allclose(nll["observations.Spring.index_at_age"], -errors.logpdf(residuals).sum())
    steps = stats.multivariate_normal(cov=0.09 * 0.7 ** np.abs(np.subtract.outer(*[range(3)] * 2)))
    assert_allclose(nll["fisheries.Trawl.log_f"], -steps.logpdf(np.diff(log_f, axis=0)).sum())
    assert_allclose(by_sex[:, 1], np.exp(log_f)[:, [0, 0, 1, 2, 2, 2]] * (np.array(AGES) > 1))


def test_a_scaled_catch_and_heavy_tails_in_recruitment():
    scale = {"scale": {"value": 1.5, "years": [2005, 2008]}, "sd": None}
    changes = trawl(f="catch", catch=scale), {"recruitment": {"heavy_tail": 0.3}}
    log_recruits = np.random.default_rng(1).normal(7.2, 0.5, 19)

    def parts(tree):
        history = tree.history()
        return terms(tree), history.total_taken(), history.expected_log_recruits

    nll, taken, curve = at_start(
        jaxsa.build(small_stock.settings(*changes)), parts, log_recruits=log_recruits
    )
    assert_allclose(taken, np.where(np.isin(YEARS, range(2005, 2009)), 300, 200), rtol=1e-8)
    assert nll["Trawl.shortfall"] < 1e-10
    z = (log_recruits - curve + 0.08) / 0.4
    density = (0.7 * stats.norm.pdf(z) + 0.3 * stats.t.pdf(z, 3)) / 0.4
    assert_allclose(nll["recruitment"], -np.log(density).sum())


def test_a_weight_is_refused_where_gaps_are_random_effects():
    values = np.where(np.eye(20, 6), np.nan, 1.0)
    index = {"data": Table(YEARS, AGES, values), "age_correlation": 0.5, "weight": 2}
    with pytest.raises(InputError, match=r"weight is not a setting, or has no effect"):
        jaxsa.build(small_stock.settings(spring(index_at_age=index)))


@pytest.mark.extended
def test_general_settings_lie_over_sams_keys_and_are_stored(example, tmp_path):
    """An estimated factor on M gives the fit of SAM with its own factor set free."""
    (tmp_path / "m.toml").write_text("[mortality]\nmultiplier = { start = 1.0 }\n")
    fit = jaxsa.fit(jaxsa.build(EXAMPLE, tmp_path / "m.toml"))
    freed = jaxsa.fit(example.model.with_parameter("m_multiplier", fixed=False))
    assert fit.converged and fit.nll < example.nll - 1e-4
    assert_allclose(fit.nll, freed.nll, atol=1e-6)
    assert_allclose(fit.estimates["mortality.multiplier"], freed.estimates["m_multiplier"], 1e-3)
    jaxsa.save(fit, tmp_path / "results")
    init.run(tmp_path / "converted", EXAMPLE, tmp_path / "m.toml")
    for other in (jaxsa.load(tmp_path / "results").model, jaxsa.build(tmp_path / "converted")):
        assert other.names == fit.model.names
        assert_allclose(other.random_effects.start, fit.model.random_effects.start)


def test_sam_takes_an_estimated_m_and_a_prior():
    prior = {"start": 0.3, "prior": {"lognormal": [0.3, 0.2]}}
    model = jaxsa.build(EXAMPLE, {"mortality": {"m": prior}})
    assert "logFpar[0]" in model.names and model.parameters["mortality.m"].prior is not None
    assert_allclose(at_start(model, lambda tree: tree.schedules().years.m), 0.3)
