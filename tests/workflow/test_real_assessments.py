"""Public assessments in their authors' own layout, against what SAM and others found."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxsa
from jaxsa.engine.optimise import start_values

BALTIC = {"sam": {"weights": "weights.csv", "parameters": {"rec_pars": [17.7825, 12.65671]}}}
GOM_COD = {
    **{"cor1": 1057.282227, "ricker": 1032.703934, "ar1rec": 1034.587733},
    **{"qpow": 1038.568345, "us": 1020.457682, "aln": 1046.543216, "varlink": 1023.234733},
    **{"init": 1034.741710, "mean": 1039.116783, "mixobs": 1027.094796},
}


def fitted(source, config=None):
    model = jaxsa.build(source, config)
    model.compile_for_one_fit()
    fit = jaxsa.fit(model)
    assert fit.converged, fit
    return fit


@pytest.mark.parametrize(
    ("name", "config", "nll", "digits"),
    [
        ("gom-cod", None, 1038.893199, 6),
        ("saithe", None, 323.994037, 6),
        ("separable-f", None, 846.0638, 4),
        ("baltic-herring", {"sam": {}}, 613.394250, 6),
    ],
)
def test_agreement_with_sam(peers, name, config, nll, digits):
    assert fitted(peers / "real" / name, config).nll == pytest.approx(nll, abs=2 * 10**-digits)


@pytest.mark.parametrize("option", GOM_COD)
def test_each_option_agrees_with_sam(peers, option):
    folder = peers / "real/gom-cod"
    fit = fitted(folder, folder / f"options/{option}.cfg")
    assert fit.nll == pytest.approx(GOM_COD[option], abs=2e-6)


def test_separable_f_agrees_with_sam_in_the_limit_of_no_variance(peers):
    """So near zero, rounding moves the nll by 3e-6. Further off, it is linear in the variance."""
    folder = peers / "real/gom-cod"
    fit = fitted(folder, folder / "options/cor3.cfg")
    is_sd = np.array(fit.model.names) == "sepFlogSd[0]"
    near, far = (fit.model.solver.at(np.where(is_sd, x, fit.theta), fit.u).nll for x in (-9, -8))
    assert "sepFlogSd[0]" in fit.messages[0] and fit.nll < near
    assert near - (far - near) / np.expm1(2) == pytest.approx(1035.828669, abs=2e-6)


def test_baltic_herring_with_weights_and_held_parameters(peers):
    fit = fitted(peers / "real/baltic-herring", BALTIC)
    ssb = jaxsa.series_table(fit).query("quantity == 'ssb' and year == 2025").estimate.item()
    assert fit.nll == pytest.approx(414.858653, abs=2e-6) and round(ssb, 1) == 109_390.8


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *("ns-haddock", "ns-plaice", "asap/ASAP_CCGOMYT_.dat", "asap/GOMCOD_ASAP.dat"),
        *("asap/ex7_SNEMAYT.dat", "asap/bluefish_23.dat"),
    ],
)
def test_it_converges_as_it_lies(peers, name):
    fitted(peers / "real" / name)


@pytest.mark.slow
def test_summer_flounder(peers):
    fit = fitted(peers / "real/asap/ex5_summerflounder.dat")
    assert fit.nll == pytest.approx(1802.684889, abs=2e-6)


@pytest.mark.slow
def test_redfish_converges_with_half_a_century_of_catches_before_its_first_ages(peers):
    fit = fitted(peers / "real/asap/redfish_2017.dat")
    print(fit)
    assert "No ages are sampled before 1969" in " ".join(fit.model.notes)


def test_bluefish_keeps_its_indices_of_one_age(peers):
    surveys = jaxsa.read_stock(peers / "real/asap/bluefish_23.dat").surveys
    assert [list(s.ages) for s in surveys if len(s.ages) == 1] == [[1], [1], [2]]


@pytest.mark.parametrize(
    ("name", "ages"),
    [
        *(("sam/nscod", [4, 6]), ("sam/nsher", [3, 7]), ("sam/neahaddock", [6, 11])),
        *(("sam/greenlandcod", [6, 9]), ("sam/mackerel", [5, 10]), ("real/baltic-herring", [4, 7])),
    ],
)
def test_the_default_fbar_is_sams(peers, name, ages):
    assert jaxsa.sam(peers / name, {}).specification.settings["fbarRange"] == ages


def test_sams_folder_of_several_fleets(peers):
    model = jaxsa.build(peers / "sam/wbss-fleets", {"data": {"ignore": "cn_sum.dat"}})
    catches = model.specification.stock.catches
    assert len(catches) == 4 and not any("There is no" in note for note in model.notes)


def test_status_at_spicts_last_time_step(peers):
    printed = json.loads((peers / "spict/expected.json").read_text())["albacore"]["default"]
    status = jaxsa.status(fitted(peers / "spict/albacore.csv"))
    for ours, theirs in (("b_over_bmsy", "B_over_Bmsy"), ("f_over_fmsy", "F_over_Fmsy")):
        expected = printed["last_observed"][theirs]["estimate"]
        assert np.isclose(status.last_step[ours][0], expected, rtol=1e-3)
    assert "1 January" in status.verdict and "1989.94, B/BMSY is 0.933" in status.verdict


@pytest.mark.slow
def test_herring_reaches_the_best_optimum_known_and_shows_its_rivals(peers):
    fit = fitted(peers / "real/us-herring")
    assert fit.nll == pytest.approx(923.082558, abs=2e-6)
    assert "in 1965" in fit.rivals[0].message


@pytest.mark.slow
def test_haddock_converges_without_a_cohort_that_is_never_seen(peers, tmp_path):
    folder = peers / "real/gom-haddock"
    jaxsa.save(fitted(folder), tmp_path)
    fit = jaxsa.load(tmp_path)
    recorded = pd.read_csv(folder / "SAM/tab1.csv", sep=r",\s*", engine="python")
    ssb = jaxsa.series_table(fit).query("quantity == 'ssb'").estimate.to_numpy()
    # They are from an earlier SAM, so only its 95% limits are asked for.
    assert ((recorded["Low.1"] < ssb) & (ssb < recorded["High.1"])).all()
    assert "1977 at age 7" in fit.messages[-1]


def test_heavy_tails_in_f_have_sams_density_and_a_better_mode(peers):
    folder = peers / "real/gom-cod"
    fit = fitted(folder, folder / "options/mixf.cfg")
    model, sams = fit.model, json.loads((folder / "options/mixf-sam.json").read_text())
    vectors = set(sams) - {"logN", "logF"}
    values = {f"{name}[{k}]": x for name in vectors for k, x in enumerate(sams[name])}
    values |= {"log_n": np.transpose(sams["logN"])[:, None]}
    values |= {"fisheries.Catch.log_f": np.transpose(sams["logF"])}
    point = model.solver.at(*start_values.of(model, values)[:2])
    assert point.nll == pytest.approx(1042.008302, abs=2e-6) and fit.nll < 1039.601058


@pytest.mark.slow
def test_swordfish_converges_with_its_errors(peers):
    fitted(peers / "real/swordfish")


def test_swordfish_without_its_errors(peers):
    fit = fitted(peers / "real/swordfish", {"data": {"ignore": "seSWO_SA.csv"}})
    assert fit.nll == pytest.approx(68.497487, abs=2e-6)
