"""Agreement with WHAM 1.0.9 and SPiCT 1.3.9, through the configurations in `examples/`."""

import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsa

EXAMPLES = Path(__file__).parents[2] / "examples"
SPICT_NAMES = {
    "m": "production.msy",
    "K": "production.k",
    "n": "production.shape",
    "q": "surveys.index.catchability",
    "sdb": "production.process_sd",
    "sdf": "production.f_sd",
    "sdi": "surveys.index.index.sd",
    "sdc": "fleets.Catch.catch.sd",
}


def fitted(source, config=None):
    model = jaxsa.build(source, config and EXAMPLES / config)
    model.compile_for_one_fit()
    fit = jaxsa.fit(model)
    assert fit.converged, fit
    return fit


@pytest.mark.parametrize("name", ["m1", "m2", "m3", "m4"])
def test_wham_yellowtail(peers, name):
    folder = peers / "wham/snema-yellowtail"
    expected = json.loads((folder / "expected.json").read_text())["models"][name]
    fit = fitted(folder / "ex1_SNEMAYT.dat", f"wham/{name}.toml")
    assert fit.nll == pytest.approx(expected["nll"], abs=1e-6)
    assert len(fit.theta) == expected["n_fixed"]
    table = jaxsa.series_table(fit)
    found = {
        q: table[table.quantity == q][["estimate", "log_se"]].T.values
        for q in ("ssb", "recruitment")
    }
    f = fit.estimates["fleets.fleet1.f"]
    found["f_full"] = f, fit.standard_errors["fleets.fleet1.f"] / f
    for quantity, (estimate, log_se) in found.items():
        assert_allclose(estimate, expected[quantity]["estimate"], rtol=1e-5)
        assert_allclose(log_se, expected[quantity]["log_se"], rtol=1e-3)


def assert_as_printed(log_estimate, log_se, printed):
    """SPiCT takes no Newton steps, so its estimates are good to a small share of their errors."""
    se = (np.log(printed["upper"]) - printed["log_estimate"]) / 1.959964
    assert log_estimate == pytest.approx(printed["log_estimate"], abs=1e-3 * se)
    assert log_se == pytest.approx(se, rel=2e-3)


@pytest.mark.parametrize(
    "variant",
    [
        "default",
        "no_priors",
        "tight_priors",
        "sdb_fixed",
        "prior_on_K",
    ],
)
def test_spict_albacore(peers, variant):
    recorded = json.loads((peers / "spict/expected.json").read_text())["albacore"]
    expected = recorded["variants"].get(variant, recorded["default"])
    fit = fitted(peers / "spict/albacore.csv", f"spict/{variant}.toml")
    assert fit.nll == pytest.approx(expected["nll"], abs=1e-7)
    for name, printed in expected["parameters"].items():
        estimate, se = fit.estimates[SPICT_NAMES[name]], fit.standard_errors[SPICT_NAMES[name]]
        assert_as_printed(np.log(estimate), se / estimate, printed)
    if variant == "default":
        estimates, errors = fit.derive(lambda p, tree: status(tree.at(p)))
        for name, printed in (expected["reference_points"] | expected["last_observed"]).items():
            if name != "time":
                assert_as_printed(estimates[name], errors[name], printed)


def status(model):
    """On the log scale, at the last point of the last year with catch."""
    last, found = -model.states.steps - 2, {}
    for end, points in (("d", model.surplus().reference_points()), ("s", model.reference_points())):
        found |= {name + end: jnp.log(points[name.lower()]) for name in ("Bmsy", "Fmsy", "MSY")}
    b, f = model.states.log_biomass[last], model.states.log_f[last]
    ratios = {"B_over_Bmsy": b - found["Bmsys"], "F_over_Fmsy": f - found["Fmsys"]}
    return found | ratios | {"B": b, "F": f, "K": jnp.log(model.surplus().k)}


def test_spict_lobster_and_hake(peers):
    recorded = json.loads((peers / "spict/expected.json").read_text())["lobster"]
    expected = recorded["variants"]["quarter_year_step"]
    fit = fitted(peers / "spict/lobster.csv", "spict/quarter_year_step.toml")
    estimates, errors = fit.derive(lambda p, tree: status(tree.at(p)))
    assert np.exp(estimates["Bmsyd"] - estimates["K"]).round(2) == expected["Bmsyd_over_K"]
    for name in ("B_over_Bmsy", "F_over_Fmsy"):
        limits = np.exp(estimates[name] + np.array([0, -1.959964, 1.959964]) * errors[name])
        assert limits.round(2).tolist() == list(expected["last_observed"][name].values())
    fitted(peers / "spict/hake.csv")  # nothing is recorded for hake
