"""Models of Stock Synthesis: a made-up one against plain loops, and nine against SS3's results."""

import json
import re

import numpy as np
import pytest
import ss3_folder
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit

import jaxsa
from jaxsa import InputError
from jaxsa.cli import init
from jaxsa.models.components import components

MODELS = (
    *("simple-small", "simple", "simple-discard", "hake-2018", "vermilion-snapper"),
    *("petrale-2023", "three-area", "seasons-areas", "four-seasons"),
)


def at_start(model):
    free = model.start, model.random_effects.start
    return components(model, *free), np.exp(model.evaluate(model.log_series, *free)["ssb"])


def plain_loops():
    """With exact normal integrals and an exact F, where SS3 has approximations."""
    ages, edges = np.arange(7), np.arange(10, 80, 10)

    def key(time):
        r = ages + time
        mean = np.where(r < 1, 10 + 10 * r, 70 - 50 * np.exp(-0.3 * (r - 1)))[:, None]
        return np.diff(stats.norm.cdf(edges[1:], mean, 0.12 * mean), prepend=0, append=1)

    def divergence(size, observed, expected):
        o, p = ((x / np.sum(x) + 1e-4) / 1.0003 for x in (np.array(observed), np.array(expected)))
        return size * o @ np.log(o / p)

    weight, middle = key(0) @ (1e-5 * (edges + 5) ** 3), key(0.5) @ (1e-5 * (edges + 5) ** 3)
    eggs = weight * expit(2 * (ages - 2.5)) * (ages >= 1)
    n = np.exp(7 - 0.25 * ages) / np.where(ages == 6, 1 - np.exp(-0.25), 1)
    unfished, found, ssbs, gaps = n @ eggs, {"Parm_priors": 0.125}, [], []
    for year, catch in zip(ss3_folder.YEARS, ss3_folder.CATCH, strict=True):
        # The bias correction rises from 1001 to 1995, and is whole in the years of deviations.
        ssbs.append(n @ eggs)
        n[0] = ss3_folder.recruits_after(ssbs[-1], unfished) * np.exp(-0.125 * (year <= 2007))
        selected = expit(np.log(19) * (ages - (2 if year < 2005 else 3)) / 1.5)

        def caught(f, n=n, selected=selected):
            z = 0.25 + f * selected
            return n * f * selected * (1 - np.exp(-z)) / z

        f = optimize.brentq(lambda f, catch=catch: caught(f) @ middle - catch, 0, 3)
        seen = n * np.exp(-0.5 * (0.25 + f * selected)) * (ages > 0)
        if year in ss3_folder.INDEX:
            gaps.append(np.log(ss3_folder.INDEX[year] / (seen @ middle)))
        if year == 2003:
            lengths = np.add.reduceat(caught(f) @ key(0.5), [0, 3, 5])
            found["Length_comp"] = divergence(40, [5, 20, 15], lengths)
        if year == 2004:
            of_one_length = np.add.reduceat(seen * key(0.5)[:, 2], [0, 2, 3])
            found["Age_comp"] = divergence(20, [4, 12, 4], of_one_length)
        alive = n * np.exp(-0.25 - f * selected)
        n = np.concatenate([[0], alive[:-2], [alive[-2:].sum()]])
    found["Survey"] = 0.5 * 3 * np.var(gaps) / 0.04 + 3 * np.log(0.2)
    return found | {"Recruitment": 7 * np.log(0.5), "Catch": 0.0}, ssbs


def test_a_made_up_model_and_its_conversion_match_plain_loops(tmp_path):
    init.run(tmp_path / "converted", ss3_folder.write(tmp_path))
    (terms, ssb), model = plain_loops(), jaxsa.build(tmp_path)
    assert any("1 of the 2 rows of ages are not fitted" in note for note in model.notes)
    found, again = at_start(model), at_start(jaxsa.build(tmp_path / "converted"))
    assert found[0] == pytest.approx(terms, abs=2e-4) and again[0] == pytest.approx(found[0])
    assert_allclose(found[1], ssb, rtol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            ("model.ctl", "3 3 6  #", "1 3 6 #"),
            r"model.ctl, line 32: the F method = 1 is an option",
        ),
        (("model.ctl", "1 1 999", "2 1 999"), "line 7: the growth option = 2 is an option"),
        (("model.ctl", "\n12 0 0 0", "\n25 0 0 0"), "the pattern 25 of selectivity by age"),
        (("model.ctl", "1 1 1 1 1 1", "1 0 0 0 0 0"), "to make up the time-varying lines"),
        (("model.ctl", "1 1 1 0\n1 1 2005", "1 1 1 1\n1 1 2005"), "line 3: to settle at an age"),
        (("model.dat", "0 0 0 0 0 0\n999", "0 0 0 1 0 0\n999"), "the switch for tags = 1"),
        (("model.dat", "\n999", ""), "the file ends before the end mark"),
        (("model.dat", "2005 7 2 500.0", "2005 7 2 5,00"), r'line 16: .*"5,00"'),
        (("model.dat", "2005 7 2", "2005 7 3"), "line 16: the fleet is 3"),
        (("starter.ss", "model.dat", "other.dat"), "line 1: .* other.dat, which is not in"),
        (("starter.ss", "ctl\n0", "ctl\n1"), "has no ss3.par or ss.par"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_line(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        jaxsa.build(ss3_folder.write(tmp_path, change))


WORDS = "", "0", "1", "-1", "2", "3", "4", "0.5", "27", "999", "-999", "-9999", "1e30", "x", "1 1"


@settings(max_examples=150)
@given(st.sampled_from(sorted(ss3_folder.texts())), st.integers(0, 10**6), st.sampled_from(WORDS))
def test_any_changed_word_gives_a_model_or_a_message(tmp_path_factory, name, place, word):
    folder = ss3_folder.write(tmp_path_factory.getbasetemp())
    words = re.sub("#.*", "", ss3_folder.texts()[name]).split()
    words[place % len(words)] = word
    (folder / name).write_text(" ".join(words))
    try:
        assert jaxsa.build(folder).outline.years
    except InputError as error:
        assert str(folder) in str(error)


def recorded(folder):
    """SS3's objective, and the rows of its summary."""
    top = next(folder.glob("ss*.par")).read_text().splitlines()[0]
    rows = map(str.split, (folder / "ss_summary.sso").read_text().splitlines())
    return float(re.findall(r"= *(\S+)", top)[1]), {row[0]: row[1:] for row in rows if row}


@pytest.mark.parametrize("name", MODELS)
def test_agreement_at_the_recorded_parameters(peers, name):
    model = jaxsa.build(peers / "ss3" / name, {"data": {"start_from": "par"}})
    (terms, ssb), (objective, rows) = at_start(model), recorded(peers / "ss3" / name)
    assert sum(terms.values()) == pytest.approx(objective, abs=2e-7)
    expected = {key: float(rows[key][0]) for key in terms}
    assert terms == pytest.approx(expected, rel=5e-6, abs=1e-7)
    assert_allclose(ssb, [float(rows[f"SSB_{year}"][0]) for year in model.outline.years], 5e-6)


def test_a_fit_agrees_and_is_stored(peers, tmp_path):
    model = jaxsa.build(peers / "ss3/simple-small")
    model.compile_for_one_fit()
    jaxsa.save(jaxsa.fit(model), tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    objective, rows = recorded(peers / "ss3/simple-small")
    assert summary["converged"] and summary["nll"] == pytest.approx(objective, abs=1e-6)
    assert sum(summary["components"].values()) == pytest.approx(objective, abs=1e-6)
    fit = jaxsa.load(tmp_path)
    points, names = jaxsa.reference_points(fit, errors=False), ("Ret_Catch_MSY", "SSB_unfished")
    assert_allclose([points["msy"], points["b0"]], [float(rows[k][0]) for k in names], rtol=5e-6)
    ssb = jaxsa.series_table(fit).query("quantity == 'ssb'")
    expected = np.array([rows[f"SSB_{year}"] for year in ssb.year], float)
    assert_allclose(np.column_stack([ssb.estimate, ssb.estimate * ssb.log_se]), expected, 1e-4)
