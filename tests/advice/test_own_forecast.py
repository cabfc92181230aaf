"""A stock's own benchmarks and forecast: against closed forms, by two routes, and against SS3."""

import json

import jax.numpy as jnp
import large_ss3_folder
import numpy as np
import pandas as pd
import pytest
import ss3_summary
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import jaxsa
from jaxsa import InputError
from jaxsa.advice.projection import derived_quantities
from jaxsa.advice.projection.ruled_forecast import RuledForecast
from jaxsa.advice.reference_points.benchmarks import Benchmarks
from jaxsa.cli.main import app
from jaxsa.models.later_years import LaterYears

STEEPNESS, TRUE_R0 = 0.8, {"SR_LN_R0": {"start": 9.6}}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Simulated data of 2006 to 2020, from two fleets."""
    return large_ss3_folder.write(tmp_path_factory.mktemp("forecast") / "model", 2, 15, 0)


def at_start(model, function=None):
    function = function or derived_quantities.function_of(model)
    return model.evaluate(function, model.start, model.random_effects.start)


def test_a_long_forecast_settles_at_its_benchmark(folder):
    forecast = {
        **{"years": 300, "f": "target", "bycatch": {"Fleet2": {"f": 0.02}}},
        "benchmarks": {"spr": 0.5, "target": 0.3, "limit": 0.5},
        "reported": {"spr": "over_target", "f": "biomass", "f_over": "target"}
        | {"depletion_of": "dynamic_b0", "depletion_as_log": True, "depletion_mean_of": 3},
    }
    values = at_start(jaxsa.build(folder, {"forecast": forecast, "parameters": TRUE_R0}))
    depletion = (4 * STEEPNESS * 0.5 + STEEPNESS - 1) / (5 * STEEPNESS - 1)
    assert values["SSB_SPR"] == pytest.approx(depletion * values["SSB_Virgin"])
    assert values["SSB_Blim"] == pytest.approx(0.5 * values["SSB_MSY"])
    assert values["SSB"][-1] == pytest.approx(0.3 * values["SSB_unfished"], rel=1e-5)
    assert_allclose(values["SPRratio"][15:], 1)
    # The bycatch counts in the benchmark's catch and F, but not in the forecast's.
    counted = values["ForeCatch"][-1] / values["Dead_Catch_Btgt"]
    assert 0.7 < counted < 0.95 and values["F"][-1] == pytest.approx(counted, rel=1e-5)
    assert values["ForeCatch"][-1] < values["Dead_Catch_MSY"]
    assert_allclose(values["Dyn_Bzero"][:4], values["SSB_Virgin"], rtol=0.02)
    logs = np.log(values["SSB"] / values["Dyn_Bzero"])
    means = [logs[1], logs[1:3].mean(), logs[12:15].mean(), logs[15]]
    assert_allclose(values["Bratio"][[1, 2, 14, 15]], means)


def test_fixed_catches_buffers_caps_and_shares_are_met(folder):
    forecast = {
        **{"years": 5, "f": 0.3, "limits_from": 2023, "caps": {"Fleet1": 500}},
        "fixed": [
            {"year": 2021, "fleet": "Fleet1", "landings": 700},
            {"year": 2021, "fleet": "Fleet2", "f": 0},
        ],
        "rule": {"upper": 0.002, "lower": 0.001, "buffer": [0.9, 0.5, 1, 1, 1]},
        "area_caps": {"all": 900},
        "groups": [
            {"fleets": ["Fleet1"], "share": [0, 0, 0, 1, 1]},
            {"fleets": ["Fleet2"], "share": [0, 0, 0, 3, 0]},
        ],
    }
    model = jaxsa.build(folder, {"forecast": forecast, "parameters": TRUE_R0})

    def years(p, tree):
        stock = tree.at(p)
        benchmarks = Benchmarks(LaterYears(stock, stock.history(), model.forecast))
        run = RuledForecast(benchmarks).run(jnp.zeros(5))
        return run.catches, run.ofl

    catches, ofl = at_start(model, years)
    assert_allclose(catches[0], [0.9 * 700, 0])
    assert catches[1].sum() == pytest.approx(0.5 * ofl[1])
    assert catches[2].sum() == pytest.approx(900) and catches[2, 0] < 500 < ofl[2] / 3
    assert_allclose(catches[3:], [[225, 675], [900, 0]])


@pytest.fixture(scope="module")
def fit(folder):
    rule = {"upper": 0.9, "buffer": 0.8, "buffer_on": "f"}
    forecast = {"years": 6, "benchmarks": {"spr": 0.45}, "rule": rule}
    model = jaxsa.build(folder, {"forecast": forecast | {"bycatch": {"Fleet2": {"f": 0.02}}}})
    model.compile_for_one_fit()
    return jaxsa.fit(model, starts=1)


@pytest.mark.extended
def test_standard_errors_are_those_of_finite_differences(fit):
    table, model = jaxsa.derived_quantities(fit).set_index("label"), fit.model
    program = model.trace(derived_quantities.function_of(model))

    def estimates(theta):
        values = model.evaluate(program, theta, fit.u)
        return derived_quantities.table_of(model.forecast, 2020, values, values).estimate.to_numpy()

    steps = 1e-4 * np.linalg.cholesky(fit.covariance).T
    slopes = [(estimates(fit.theta + step) - estimates(fit.theta - step)) / 2e-4 for step in steps]
    # The past catches are given, so their differences are only those of rounding.
    scale = table.estimate.abs()
    assert_allclose(table.se / scale, np.linalg.norm(slopes, axis=0) / scale, rtol=1e-4, atol=1e-8)


@pytest.mark.extended
def test_the_commands_follow_the_forecast_and_agree_with_it(fit, tmp_path):
    jaxsa.save(fit, tmp_path)
    (config := tmp_path / "project.toml").write_text("deterministic = true")
    for command in (
        ["status"],
        ["project", "--config", str(config)],
        ["report", "--language", "fr"],
    ):
        result = CliRunner().invoke(app, [command[0], str(tmp_path), *command[1:]])
        assert result.exit_code == 0, result.output
    derived = pd.read_csv(tmp_path / "derived_quantities.csv", index_col="label")
    points = pd.read_csv(tmp_path / "reference_points.csv", index_col="name")
    same = {"b0": "SSB_unfished", "b_spr": "SSB_SPR", "b_msy": "SSB_MSY", "msy": "Dead_Catch_MSY"}
    ours, theirs = points.loc[list(same)], derived.loc[list(same.values())]
    assert_allclose(ours.estimate, theirs.estimate, rtol=1e-6)
    assert_allclose(ours.log_se, theirs.se / theirs.estimate, rtol=1e-3)
    paths = pd.read_csv(tmp_path / "projection.csv").query("scenario == 'forecast' and year < 2027")
    ssb = paths.query("quantity == 'ssb'")["median"]
    assert_allclose(ssb, derived.query("quantity == 'SSB' and year > 2020").estimate, rtol=1e-5)
    record = json.loads((tmp_path / "projection.json").read_text(encoding="utf-8"))
    assert record["framework"] == "ss3"
    assert record["advised_catch"] == pytest.approx(derived.estimate["ForeCatch_2021"])
    assert "OFLCatch" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.extended
def test_other_assumptions_take_the_place_of_the_forecast(fit):
    points = jaxsa.reference_points(fit, spr=0.3, errors=False)
    assert points.framework.name == "dfo" and "since spr is given" in points.framework.warnings[0]
    members = jaxsa.status({"a": fit, "b": fit}, errors=False).members.values()
    assert [member.settings["framework"] for member in members] == ["dfo", "dfo"]
    with pytest.raises(InputError, match="window is set by the stock's"):
        jaxsa.reference_points(fit, framework="ss3", window=3)


MODELS = (
    *("simple-small", "simple", "simple-discard", "hake-2018", "vermilion-snapper"),
    *("petrale-2023", "three-area", "seasons-areas", "four-seasons"),
)
ASSESSMENTS = (
    *("alaska-gulf-cod", "aleutian-cod", "big-skate", "bothnian-herring", "canada-canary"),
    *("iberian-sardine", "pacific-sardine", "pacific-swordfish", "parrotfish", "sablefish"),
    *("shortfin-mako", "uku", "vendace", "vermilion-washington", "widow"),
)
# SS3's search stops short of the greatest yield, or both stop at three times the target's F.
SHORT_OF_MSY = "parrotfish", "vendace", "vermilion-washington"


@pytest.mark.parametrize("name", [*MODELS, *ASSESSMENTS])
def test_the_derived_quantities_are_ss3s(peers, name):
    folder = peers / "ss3" / ("assessments" if name in ASSESSMENTS else "") / name
    model = jaxsa.build(folder, {"data": {"start_from": "par"}})
    values, last = at_start(model), model.outline.years[-1]
    table = derived_quantities.table_of(model.forecast, last, values, values)
    recorded = ss3_summary.read(folder, "Derived_Quantities")
    table = table[table.label.isin(recorded)]
    assert len(table) > 4 * len(model.outline.years)
    if name == "vendace":
        # In its forecast, SS3 counts each pass's recruits in the SSB of the next.
        table = table[~(table.year > last).fillna(False)]
    if name in SHORT_OF_MSY:
        assert values["Dead_Catch_MSY"] > recorded["Dead_Catch_MSY"][0]
        table = table[~table.label.str.contains("MSY")]
    # Mako's ratios are to MSY. Swordfish's first catch differs in the fourth digit.
    tolerance = {"shortfin-mako": 1e-4, "pacific-swordfish": 3e-4}.get(name, 2e-5)
    for row in table.itertuples():
        expected = pytest.approx(
            recorded[row.label][0], rel=tolerance, abs=1e-5 * (not row.estimate)
        )
        assert row.estimate == expected, row.label
