"""Agreement with SAM 0.12.0 on real stocks."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsa

SERIES = {"catch": "catch_weight"} | {name: name for name in ("ssb", "fbar", "recruitment", "tsb")}


def case(peers, stock, variant=""):
    folder = peers / "sam" / stock
    model = jaxsa.sam(folder, folder / f"model{variant}.cfg")
    model.compile_for_one_fit()
    return model, json.loads((folder / f"expected{variant}.json").read_text())


@pytest.mark.parametrize(
    ("stock", "variant", "plateau"),
    [
        ("nscod", "", None),
        ("nscod", "-bevholt", "rec_pars[1]"),
        ("nscod", "-arobs", "transfIRARdist[0]"),
        ("nsher", "", None),
    ],
)
def test_fit(peers, stock, variant, plateau):
    model, expected = case(peers, stock, variant)
    fit = jaxsa.fit(model)
    assert fit.converged and fit.max_gradient < 1e-6
    assert fit.nll == pytest.approx(expected["nll"], abs=1e-7)
    assert (len(fit.theta), len(fit.u)) == (expected["n_fixed"], expected["n_random"])
    table = jaxsa.series_table(fit)
    for quantity, key in SERIES.items():
        rows = table[table.quantity == quantity]
        assert_allclose(rows.estimate, expected[key]["estimate"], rtol=1e-6)
        assert_allclose(rows.log_se, expected[key]["log_se"], rtol=1e-4)
    assert_allclose(fit.estimates["log_n"][:, 0], expected["states"]["logN"], atol=1e-6)

    # Where the likelihood is flat, SAM's estimate is wherever its search stopped.
    assert [message.split()[0] for message in fit.messages] == ([plateau] if plateau else [])
    parameters = jaxsa.parameter_table(fit).set_index("parameter")
    for entry in expected["fixed_effects"]:
        if (name := f"{entry['name']}[{entry['index']}]") != plateau:
            assert parameters.estimate[name] == pytest.approx(entry["estimate"], abs=1e-5)
            assert parameters.standard_error[name] == pytest.approx(entry["se"], rel=1e-3)


@pytest.mark.parametrize("variant", ["", "-bevholt", "-arobs"])
def test_value_and_gradient_at_sams_start_values(peers, variant):
    model, expected = case(peers, "nscod", variant)
    entries, recorded = expected["fixed_effects"], expected["at_default_initial_values"]
    order = [model.names.index(f"{entry['name']}[{entry['index']}]") for entry in entries]
    theta = np.empty(len(order))
    theta[order] = [recorded["fixed"][entry["name"]][entry["index"]] for entry in entries]
    point = model.solver.at(theta, model.random_effects.start)
    assert point.nll == pytest.approx(recorded["marginal_nll"], abs=1e-5)
    assert_allclose(point.gradient[order], recorded["marginal_gradient"], rtol=1e-6, atol=1e-6)


def test_haddock_with_powers_and_a_variance_link(peers):
    model, expected = case(peers, "neahaddock")
    fit = jaxsa.fit(model)
    assert fit.converged and fit.nll == pytest.approx(expected["nll"], abs=5e-5)  # 4 decimals known


@pytest.mark.slow
def test_greenland_cod_converges_without_settings(peers):
    model = jaxsa.sam(peers / "sam/greenlandcod")
    model.compile_for_one_fit()
    assert jaxsa.fit(model).converged


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        *({"stockRecruitmentModelCode": code} for code in (1, 3, *range(61, 70))),
        {"corFlag": 3},
        {"obsCorStruct": ["ID", "US", "US"]},
        # In these two, a standard deviation is estimated at zero.
        {"obsLikelihoodFlag": ["ALN"] * 3},
        {"keyQpow": [[-1] * 6, [0, 1, 2, 3, 4, -1], [5, 6, 7, 8, -1, -1]]},
    ],
    ids=str,
)
def test_cod_converges_with_other_settings(peers, change):
    cod = jaxsa.sam(peers / "sam/nscod")
    model = jaxsa.sam(cod.specification.stock, cod.specification.settings | change)
    model.compile_for_one_fit()
    fit = jaxsa.fit(model)
    assert fit.converged, fit
