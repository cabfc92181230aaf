"""Intervals, zones and ensembles, on the SIMULATED example."""

import dataclasses
import functools

import numpy as np
import pandas as pd
import pytest
import small_stock
from scipy import optimize, stats

import jaxsa
from jaxsa import InputError
from jaxsa.advice.reference_points import trends
from jaxsa.advice.stock import stock_recruit_fits

pytestmark = pytest.mark.extended


def test_the_interval_of_a_ratio_carries_the_correlation(example, example_points):
    """B_loss is the SSB of one year, so the delta method gives its ratio directly."""
    year = int(example_points.logs["ssb"].argmin())

    def gap(p, tree):
        ssb = tree.at(p).log_series()["ssb"]
        return ssb[-1] - ssb[year]

    estimate, se = example.derive(gap)
    row = example_points.table.set_index("name").loc["b_loss"].iloc[0]
    assert [row.ratio, row.ratio_upper] == pytest.approx(
        np.exp([estimate, estimate + 2 * se]), rel=1e-6
    )
    status = jaxsa.status(example, lrp=row.estimate * np.exp(estimate - 0.1))
    own = jaxsa.series_table(example).query("quantity == 'ssb'").log_se.iloc[-1]
    assert status.last["p_above_lrp"] == pytest.approx(stats.norm.cdf(0.1 / own), abs=0.01)
    table = jaxsa.status(example_points).table
    assert np.allclose(table[["p_green", "p_orange", "p_yellow", "p_red"]].sum(axis=1), 1)
    assert np.allclose(table.p_green + table.p_orange, table.p_above_target)
    assert np.allclose(table.p_red + table.p_orange, table.p_above_flim)


def test_sensitivity_reaches_status_and_catch_advice(example, example_points):
    table = jaxsa.sensitivity(example, example_points.advice())
    found = table.query("input == 'm_multiplier'").set_index("quantity").elasticity

    def advice(factor):
        p = jaxsa.reference_points(
            jaxsa.fit(example.model.with_parameter("m_multiplier", value=factor), start=example)
        )
        last = jaxsa.status(p).last
        return np.log([last["b_over_lrp"], last["f_over_flim"], p["catch_at_f_spr"]])

    expected = (advice(np.exp(1e-3)) - advice(np.exp(-1e-3))) / 2e-3
    assert found[["b_over_lrp", "f_over_flim", "catch_at_flim"]].tolist() == pytest.approx(
        expected, rel=0.01
    )


def series(ssb, log_se=0.1):
    return jaxsa.read_estimates(
        pd.DataFrame({"year": range(2018, 2023), "SSB_t": ssb}), log_se=log_se
    )


def test_zones_smoothing_and_the_change_between_assessments():
    now = jaxsa.status(series([100, 80, 41, 40, 20]), lrp=40)
    assert now.table.zone.tolist() == ["healthy", "healthy", "cautious", "critical", "critical"]
    assert "critical zone" in now.verdict and "under 1%" in now.verdict
    assert jaxsa.status(series([100, 80, 41, 40, 20]), lrp=40, smooth=3).last[
        "indicator"
    ] == pytest.approx(101 / 3)
    smooth = jaxsa.status(series(100 * 0.8 ** np.arange(5)), lrp=40, smooth="loess")
    assert smooth.last["indicator"] == pytest.approx(100 * 0.8**4)
    assert (
        "last years of a falling stock"
        in jaxsa.status(series([100, 80, 41, 40, 20]), lrp="b_loss").warnings[0]
    )

    earlier = jaxsa.read_estimates(
        pd.DataFrame({"year": range(2016, 2021), "ssb": 50.0}), log_se=0.1
    )
    change = now.change_from(jaxsa.status(earlier, lrp=32))
    assert list(change.values()) == pytest.approx([0.5 / (50 / 32), 20 / 41, 41 / 50, 0.8])


def test_ensembles(example):
    members = {"low": series(30.0), "high": series(90.0)}
    pooled = jaxsa.status(members, lrp=40, weights=[1, 3])
    assert pooled.last["p_above_lrp"] == pytest.approx(0.75, abs=0.002)
    assert pooled.last["b_over_lrp"] == pytest.approx(
        2.25 * np.exp(0.1 * stats.norm.ppf(1 / 3)), rel=0.005
    )
    assert any("barely overlap" in text for text in pooled.warnings)
    assert jaxsa.status(members, lrp=40, weights=[1, 3], combine="mean").last[
        "b_over_lrp"
    ] == pytest.approx(1.875)
    worst = jaxsa.status(members, lrp=40, combine="pessimistic")
    assert worst.last["zone"] == "critical" and worst.weights == {"low": 1, "high": 0}

    other = jaxsa.fit(example.model.with_parameter("m_multiplier", value=1.8), start=example)
    odds = np.exp(example.nll - other.nll)
    assert jaxsa.status([example, other], weights="aic").weights["2"] == pytest.approx(
        odds / (1 + odds)
    )
    with pytest.raises(InputError, match="Member 2: The fit did not converge"):
        jaxsa.status([example, dataclasses.replace(other, converged=False)])
    with pytest.raises(InputError, match="One stock has one LRP"):
        jaxsa.status([example, series(30.0)])
    with pytest.raises(InputError, match="Give 2 weights"):
        jaxsa.status(members, weights=[1])


def test_every_window_moves_with_a_peel(example):
    p = jaxsa.reference_points(jaxsa.diagnostics.peel(example, 3))
    assert "2017-2021" in p.words["window"] and "1985-2020" in p.words["classes"]
    assert len(p.logs["ssb"]) == 37


def test_fitted_curves_match_scipy_and_the_spline_a_smoothing_spline():
    import jax
    from scipy import interpolate

    rng = np.random.default_rng(1)
    ssb = np.sort(rng.uniform(5, 300, 60))
    recruits = 900 * ssb / (60 + ssb) * rng.lognormal(0, 0.25, 60)
    pairs = stock_recruit_fits.Pairs(ssb, recruits, np.append(0.0, np.ones(59)))
    shapes = {
        "beverton_holt": lambda s, a, b: a * s / (1 + b * s),
        "ricker": lambda s, a, b: a * s * np.exp(-b * s),
    }
    shapes["hockey_stick"] = lambda s, top, bend: top * np.minimum(s / bend, 1)
    forms = [
        (form, to_logs)
        for form in shapes
        for to_logs in (True, False)
        if to_logs or form != "hockey_stick"
    ]
    curves = jax.jit(lambda pairs: [stock_recruit_fits.fit(pairs, *own).values for own in forms])(
        pairs
    )
    for (form, to_logs), found in zip(forms, curves, strict=True):
        link, x = (
            np.log if to_logs else np.asarray,
            [float(x) for x in found.values()][:: -1 if form == "hockey_stick" else 1],
        )

        def squares(logs, form=form, link=link):
            return ((link(shapes[form](ssb, *np.exp(logs))) - link(recruits))[1:] ** 2).sum()

        best = optimize.minimize(
            squares, np.log(x) + 0.1, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-8}
        )
        assert squares(np.log(x)) <= best.fun * (1 + 1e-9) and x == pytest.approx(
            np.exp(best.x), rel=1e-4
        )

    def crossing(freedom):
        def smoother(log_stiffness):
            """Older releases of SciPy smooth one series at a time."""
            fit = functools.partial(interpolate.make_smoothing_spline, lam=np.exp(log_stiffness))
            splines = [fit(ssb[1:], unit) for unit in np.eye(59)]
            return lambda x: np.transpose([spline(x) for spline in splines])

        spline = smoother(
            optimize.brentq(lambda x: np.trace(smoother(x)(ssb[1:])) - freedom, 5, 24)
        )
        grid = np.linspace(ssb[1], ssb[-1], 5000)
        fitted = spline(grid) @ recruits[1:]
        return grid[np.argmax(fitted > 0.7 * fitted.max())]

    expected = np.mean([crossing(freedom) for freedom in (2.001, 3, 4)])
    assert float(jax.jit(stock_recruit_fits.spline_crossing)(pairs, 0.7)) == pytest.approx(
        expected, rel=0.005
    )


def test_loess_reproduces_a_parabola_and_a_regime_shift_is_found():
    x = np.random.default_rng(0).random(40)
    assert np.allclose(trends.loess(x, 0.5) @ (1 + x - 3 * x**2), 1 + x - 3 * x**2)
    noise, late = np.random.default_rng(1).normal(0, 0.2, 40), np.arange(40) >= 20
    assert [
        trends.regime_shift(x, x + noise + step * late, late)["found"] for step in (0, 0.5)
    ] == [False, True]


@pytest.mark.slow
def test_intervals_of_reference_points_cover_the_truth():
    """A stock with R0, selectivity and F estimated, refitted to 500 simulated data sets.

    A share of 500 has a standard error of one point. One of 100 has two, which is too rough.
    """
    truth = jaxsa.build(small_stock.settings())
    first = jaxsa.simulate(truth, seed=0)
    prior = {"form": "beverton_holt", "steepness": 0.8, "sd": 0.4}
    model, names, covered = (
        small_stock.with_data(first, {"recruitment": prior}),
        ["0.4*b_msy", "b0", "f_msy", "f_spr", "msy"],
        [],
    )
    known = jaxsa.reference_points(truth)
    for seed in range(5000, 5500):
        simulated = jaxsa.simulate(truth, seed=seed)
        values = {name: series.values for name, series in simulated.model.data.observations.items()}
        fit = jaxsa.fit(model.with_observations(values, {}))
        rows = jaxsa.reference_points(fit).table.drop_duplicates("name").set_index("name")
        ratio = simulated.series["ssb"][-1] / known[names[0]]
        inside = [rows.lower[name] < known[name] < rows.upper[name] for name in names]
        covered.append([*inside, rows.ratio_lower[names[0]] < ratio < rows.ratio_upper[names[0]]])
    print(dict(zip([*names, "ratio"], np.mean(covered, axis=0), strict=True)))
    assert np.mean(covered, axis=0) == pytest.approx(0.954, abs=0.028)


def test_a_posterior_agrees_with_its_fit(example):
    """As the recruits' correlation nears 1 their mean is free, so both need priors."""
    model = example.model
    for name in ("recruitment.log_mean", "recruitment.logit_correlation"):
        prior = jaxsa.priors.Normal(float(example.estimates[name]), 0.3)
        model = model.with_parameter(name, prior=prior)
    fit = jaxsa.fit(model)
    points, example_points = map(jaxsa.reference_points, (jaxsa.sample(fit), fit))
    ours, theirs = (
        p.table.drop_duplicates("name").set_index("name") for p in (points, example_points)
    )
    for name in ("0.4*b_spr", "f_spr", "dynamic_b0"):
        assert abs(np.log(ours.estimate[name] / theirs.estimate[name])) < 0.6 * theirs.log_se[name]
        assert ours.log_se[name] == pytest.approx(theirs.log_se[name], rel=0.25)
    catches = [jaxsa.project(p, f="flim").options.catch[0] for p in (points, example_points)]
    assert catches[0] == pytest.approx(catches[1], rel=0.05)


def test_a_table_has_no_error_for_f_and_so_no_chance_of_overfishing():
    rows = pd.DataFrame({"year": range(2018, 2023), "ssb": 50.0, "f": 0.3})
    last = jaxsa.status(jaxsa.read_estimates(rows, log_se=0.1), lrp=40, flim=0.25).last
    assert last["f_over_flim"] == pytest.approx(1.2) and last["p_above_lrp"] > 0.9
    assert np.isnan([last["p_above_flim"], last["p_red"], last["f_over_flim_upper"]]).all()
