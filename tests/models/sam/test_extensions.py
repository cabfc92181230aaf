"""Tags, summed fleets, and processes for weights, maturity and M."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from small_stock import AGES, YEARS, at_start, by_year, settings

import jaxsa
from jaxsa import InputError, Table
from jaxsa.data.tags import read_tags
from jaxsa.models.modelled_biology import CohortProcess

TAGS = {
    "release_year": [2005, 2005, 2010],
    "recapture_year": [2006, 2008, 2011],
    "year_class": [2002, 2002, 2001],
    "scanned": [9000, 7000, 800],
    "released": [400, 400, 50],
    "recaptured": [3, 0, 1],
}


def test_recaptures_are_negative_binomial():
    model = jaxsa.build(settings({"tags": TAGS | {"survival": 0.6, "phi": 0.3}}))
    log_n, terms = at_start(
        model, lambda tree: (tree.history().log_n, tree.nll_terms()["observations.tags"])
    )
    n = np.exp(log_n[[4, 4, 9], 0, [2, 2, 5]])
    mean = 0.6 * np.multiply(TAGS["released"], TAGS["scanned"]) / (1000 * n)
    assert_allclose(terms, -stats.nbinom.logpmf(TAGS["recaptured"], mean * 0.3 / 0.7, 0.3).sum())


def test_a_table_of_tags_is_read_by_sams_names(tmp_path):
    (path := tmp_path / "tag.dat").write_text(
        'A title\n"r" R NSCAN Yearclass RecaptureY ReleaseY\n3 400 9000.5 2002 2006 2005\n'
    )
    assert read_tags(path) == {name: own[:1] for name, own in TAGS.items()} | {"scanned": [9000.5]}
    text = path.read_text()
    for bad in ("-4", "n/a"):
        path.write_text(text.replace("400", bad))
        with pytest.raises(InputError, match=f'line 3: R is "{bad}"'):
            read_tags(path)


def test_the_errors_of_a_sum_are_those_of_its_fleets_by_their_shares():
    def fleet(f, sd):
        at_age = {"data": Table(YEARS[10:], AGES, 20.0), "sd": sd}
        return {"catch": None, "ages": None, "f": by_year(f), "catch_at_age": at_age}

    flat = {"selectivity": [1] * 6}
    fleets = {"Trawl": fleet(0.1, 0.2) | flat, "Line": fleet(0.3, 0.5) | flat}
    both = {"catch_at_age": Table(YEARS[:10], AGES, 40.0), "fleets": list(fleets)}
    model = jaxsa.build(settings({"fleets": fleets, "summed_catches": {"Both": both}}))
    log_n, terms = at_start(model, lambda tree: (tree.history().log_n, tree.nll_terms()))
    expected = log_n[:10, 0] + np.log(0.4 / 0.65 * -np.expm1(-0.65))
    density = stats.norm.logpdf(np.log(40), expected, np.hypot(0.25 * 0.2, 0.75 * 0.5))
    assert_allclose(terms["observations.Both.catch_at_age"], -density.sum())


def test_the_process_of_weights_has_the_density_of_its_precision_matrix():
    pulls, cell = (2.0, 0.7, 3.0), np.arange(20).reshape(5, 4)
    unit, precision = np.eye(20), np.eye(20)
    links = (cell[1:], cell[:-1]), (cell[1:, 1:], cell[:-1, :-1]), (cell[1:, -1], cell[:-1, -1])
    for pull, (later, earlier) in zip(pulls, links, strict=True):
        steps = unit[later.ravel()] - unit[earlier.ravel()]
        precision += pull * steps.T @ steps
    mean, x = np.arange(4.0), np.random.default_rng(0).normal(size=(5, 4))
    process = CohortProcess(mean, np.log(0.3), tuple(np.log(pulls)))
    density = stats.multivariate_normal(cov=0.09 * np.linalg.inv(precision))
    assert process.nll(x) == pytest.approx(-density.logpdf((x - mean).ravel()))


@pytest.mark.extended
def test_modelled_weights_carry_on_into_a_projection():
    """Weights that have been high for years fall back towards their median."""
    rng, usual = np.random.default_rng(0), np.array([0.1, 0.4, 0.9, 1.4, 1.9, 2.5])
    values = usual * np.where(np.arange(20) < 15, 1, 1.5)[:, None] * rng.lognormal(0, 0.02, (20, 6))
    process = {"median": list(usual), "sd": 0.6, "same_age": 10, "same_cohort": 0.01}
    weight = {"data": Table(YEARS, AGES, values), "process": process | {"observation_sd": 0.02}}
    truth = jaxsa.build(settings({"population": {"weight": weight}}))
    tables = jaxsa.simulate(truth, seed=0, process=False).tables
    data = {"fleets": {"Trawl": {}}, "surveys": {"Spring": {}}}
    for group, owner in (("fleets", "Trawl"), ("surveys", "Spring")):
        own = (name for name in tables if name.startswith(owner))
        data[group][owner] = {name.split(".")[1]: {"data": tables[name]} for name in own}
    model = jaxsa.build(settings({"population": {"weight": weight}}, data))
    model.compile_for_one_fit()
    fit = jaxsa.fit(model)
    later = np.exp(fit.estimates["population.weight.process"][20:]) / usual
    assert later[0].mean() > 1.25 > 1.1 > later[-1].mean()
    points = jaxsa.reference_points(fit, window=1)
    held = [{"what": "weight", "years": [2021, 2030], "values": list(values[-1])}]
    own, at_last = (
        jaxsa.project(points, f=[0], deterministic=True, changes=changes).paths["f=0"]["ssb"][0]
        for changes in ([], held)
    )
    by_age, ratios = (later * usual / values[-1])[:, 1:], (own / at_last)[:10]
    # Later, the lighter spawners also leave fewer recruits.
    assert (by_age.min(axis=1) < ratios)[:2].all() and (ratios < by_age.max(axis=1)).all()


@pytest.mark.parametrize(
    ("stock", "data", "more"),
    [
        ("mackerel", "mackerel", {"sam": {"weights": {"Catch": "cn-weights.csv"}}}),
        pytest.param("wbss-fleets", "wbss-fleets", None, marks=pytest.mark.slow),
        pytest.param("nscod-biology", "nscod", None, marks=pytest.mark.slow),
    ],
)
def test_sams_recorded_fits(peers, stock, data, more):
    expected = json.loads((peers / "sam" / stock / "expected.json").read_text())
    config = more if stock == data else peers / "sam" / stock / "model.cfg"
    model = jaxsa.build(peers / "sam" / data, config)
    model.compile_for_one_fit()
    fit = jaxsa.fit(model, starts=1)
    assert fit.converged and fit.nll == pytest.approx(expected["nll"], abs=1e-4)
    ssb = jaxsa.series_table(fit).query("quantity == 'ssb'")
    assert_allclose(ssb.estimate, expected["ssb"]["estimate"], rtol=1e-4)
    assert_allclose(ssb.log_se, expected["ssb"]["log_se"], rtol=2e-3)
