"""Models of Stock Synthesis: a made-up one against plain loops, and nine against SS3's results."""

import itertools
import json
import re

import numpy as np
import pytest
import ss3_folder
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from ss3_folder import fixed, long_line
from ss3_reference import WEIGHT, Reference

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


def test_a_made_up_model_and_its_conversion_match_plain_loops(tmp_path):
    init.run(tmp_path / "converted", ss3_folder.write(tmp_path))
    (terms, ssb), model = Reference().run(), jaxsa.build(tmp_path)
    assert any("1 of the 2 rows of ages is not fitted" in note for note in model.notes)
    found, again = at_start(model), at_start(jaxsa.build(tmp_path / "converted"))
    assert found[0] == pytest.approx(terms, abs=2e-4) and again[0] == pytest.approx(found[0])
    assert_allclose(found[1], ssb, rtol=1e-5)


def control(old, new):
    return "model.ctl", old, new


def timing(months, spawning):
    return "model.dat", "1 12 2 1", f"{len(months.split())} {months} 2 {spawning}"


def settling(*rows):
    """The first of several has twice the share of each other."""
    method = f"{3 if rows[1:] else 4} 1 {len(rows)} 0\n"
    shares = fixed(np.log(2), *[0] * len(rows[1:])) if rows[1:] else ""
    return (
        control("4 1 1 0\n1 1 1 0", method + "\n".join(f"1 {m} 1 {age}" for m, age in rows)),
        control(fixed(1, 0, 1, 0.5), "\n".join([fixed(1, 0), shares, fixed(1, 0.5)])),
    )


DEVIATIONS = 0.3, -0.2, 0.5, 0.1, -0.6, 0.0, 0.2
WITH_DEVIATIONS = control(
    "1 2001 2007 2 0",
    "2 2001 2007 2 1 0 -1 0 1 1001 1995 2007 2009 1 0 -5 5 7\n"
    + " ".join(f"{year} {x}" for year, x in enumerate(DEVIATIONS, 2001)),
)
M_LINE = long_line(0.05, 1, 0.25, prior="0.2 0.1 6")
Q_OF_A_THIRD = f"0 0 0 0\n-9999 0 0 0 0 0\n{fixed(0.33)}"
MEAN_WEIGHTS = "2004 7 2 0 0 -1 0 0.2 0.5 1.5 10 10 10"
# For each, the changes to the files, and to the plain loops.
OPTIONS = {
    "settlement in the season of a late spawning": (
        [timing("12", 4), *settling((8, 0))],
        {"spawning": 0.25, "settlements": [(0, 7 / 12, 1)]},
    ),
    "three settlements, with M by break points": (
        [
            *(timing("3 9", 2), *settling((2, 0), (6, 0), (3, 1))),
            *(control("0  # natural", "1 2 1 4 #"), control(M_LINE, f"{M_LINE}\n{fixed(0.15)}")),
        ],
        {"seasons": (0.25, 0.75), "spawning": 1 / 12, "m_option": 1}
        | {"settlements": [(0, 1 / 12, 0.5), (0, 5 / 12, 0.25), (1, 2 / 12, 0.25)]},
    ),
    "Pope's catch, and settlement at age 2": (
        [control("3 3 6  #", "1 0.9 #"), *settling((1, 2))],
        {"pope": True, "settlements": [(2, 0.0, 1)]},
    ),
    "Pope's catch in seasons, with Lorenzen's M": (
        [control("3 3 6  #", "1 0.9 #"), timing("8 4", 1), control("0  # natural", "2 3 #")],
        {"pope": True, "seasons": (2 / 3, 1 / 3), "m_option": 2},
    ),
    "platoons with a parameter for their ratio, and the mean of Lorenzen's M": (
        [
            *(control("0 1 1\n", "0 1 3 -0.5 -1 1 1\n"), control("0  # natural", "6 2 4 #")),
            control(fixed(1, 0.5), fixed(1, 0.7, 0.5)),
            control(fixed(70, 0.3), fixed(70, 0.2)),
            control("3 12 7", "3 12 9"),
        ],
        {"platoons": [(-1, 0.15), (0, 0.7), (1, 0.15)], "m_option": 6, "k": 0.2, "log_r0": 9},
    ),
    "autocorrelation, a regime before the start, and an index of SSB times the deviation": (
        [
            *(WITH_DEVIATIONS, control("1 1 2005 2008", "2 1 1 2005 2008 2000 2000")),
            control(
                fixed(0.5, 0, 0),
                "\n".join([fixed(0.5), long_line(-1, 1, 0, variation="0 0 0 0 0 2 1"), fixed(0.4)])
                + "\n-1 1 -0.2 0 0 0 2",
            ),
            ("model.dat", "2 1 0 0", "2 32 0 0"),
        ],
        {"deviations": DEVIATIONS, "rho": 0.4, "first_regime": -0.2, "index": "ssb"},
    ),
}


@pytest.mark.parametrize("name", OPTIONS)
def test_options_match_plain_loops(tmp_path, name):
    changes, settings = OPTIONS[name]
    terms, ssb = Reference(**settings).run()
    found = at_start(jaxsa.build(ss3_folder.write(tmp_path, *changes)))
    assert found[0] == pytest.approx(terms, abs=2e-4)
    assert_allclose(found[1], ssb, rtol=1e-5)


@pytest.mark.parametrize("index", ["biomass", "deviation"])
def test_an_index_with_normal_errors_and_mean_weights_at_age(tmp_path, index):
    values = [900, 500, 700] if index == "biomass" else [-0.5, -0.1, 0.3]
    changes = [
        *(WITH_DEVIATIONS, control(f"0 0 0 1\n-9999 0 0 0 0 0\n{fixed(0)}", Q_OF_A_THIRD)),
        ("model.dat", "2 1 0 0", f"2 {1 if index == 'biomass' else 36} -1 0"),
        *(
            ("model.dat", f"2 {x}.0", f"2 {y}")
            for x, y in zip((900, 500, 700), values, strict=True)
        ),
        ("model.dat", "0 0 0 0 0 0\n999", f"1 {MEAN_WEIGHTS}\n-9999 {'0 ' * 12} 0 0 0 0 0 999"),
    ]
    found = at_start(jaxsa.build(ss3_folder.write(tmp_path, *changes)))[0]
    reference = Reference(deviations=DEVIATIONS, index=index)
    reference.run()
    scores = (values - 0.33 * reference.indices) / 0.2
    assert found["Survey"] == pytest.approx(0.5 * scores @ scores + 3 * np.log(0.2), rel=1e-4)
    m0, m1, m2 = (np.add.reduceat(reference.survey @ WEIGHT**k, [0, 2, 3]) for k in range(3))
    sd = np.sqrt((m2 / m0 - (m1 / m0) ** 2) / 10)
    terms = 0.5 * (([0.2, 0.5, 1.5] - m1 / m0) / sd) ** 2 + np.log(sd)
    assert found["Size_at_age"] == pytest.approx(terms.sum(), rel=1e-4)


def test_a_fleet_that_fishes_in_two_seasons_is_counted_once(tmp_path):
    later_catch = "model.dat", "2002 1 1 300 0.05", "2002 1 1 300 0.05\n2002 2 1 50 0.05"
    model = jaxsa.build(ss3_folder.write(tmp_path, timing("3 9", 1), later_catch))
    assert "2 seasons, 1 fleet," in model.outline.summary


def test_weights_at_age_by_season_can_stand_for_growth(tmp_path):
    reference, rows = Reference(seasons=(0.25, 0.75)), []
    eggs = (np.arange(7) > 0) / (1 + np.exp(5 - 2 * np.arange(7)))
    times = {-2: (0, 0), 0: (0, 0.25), 1: (0.125, 0.625), 2: (0, 0.25)}
    for fleet, season in itertools.product(times, (0, 1)):
        weights = (reference.key(times[fleet][season]) @ WEIGHT)[0] * (eggs if fleet < 0 else 1)
        rows.append(f"-2001 {season + 1} 1 1 1 {fleet} {' '.join(map(str, weights))}")
    (tmp_path / "wtatage.ss").write_text("\n".join(["6", *rows, "-9999" + " 0" * 12]))
    changes = timing("3 9", 1), control("0 1 1\n", "1 1 1\n")
    found, (terms, ssb) = (
        at_start(jaxsa.build(ss3_folder.write(tmp_path, *changes))),
        reference.run(),
    )
    assert found[0] == pytest.approx(terms, abs=2e-4)
    assert_allclose(found[1], ssb, rtol=1e-5)


def test_a_line_that_ss3_is_to_make_up_starts_at_its_base_value(tmp_path):
    written = ("model.ctl", "1 5 3 0 0 0 2", "1 5 2 0 0 0 2")
    _, expected = at_start(jaxsa.build(ss3_folder.write(tmp_path, written)))
    left_out = ("model.ctl", "1 5 3 0 0 0 2\n", ""), ("model.ctl", "1 1 1 1 1 1", "1 0 0 0 0 0")
    model = jaxsa.build(ss3_folder.write(tmp_path, *left_out))
    assert_allclose(at_start(model)[1], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("model.ctl", "3 0 0  #", "1 0 0 #"), "model.ctl, line 24: the stock-recruit option = 1"),
        (("model.ctl", "1 1 999", "6 1 999"), "line 7: the growth option = 6 is an option"),
        (("model.ctl", "\n12 0 0 0", "\n25 0 0 0"), "the pattern 25 of selectivity by age"),
        (
            ("model.dat", "0 0 0 0 0 0\n999", "0 0 0 1 0 0\n999"),
            "line 36: the number of groups of tags is 0",
        ),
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


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_converted_model_is_fitted_from_the_control_files_starts(peers, tmp_path, name):
    init.run(tmp_path, peers / "ss3" / name)
    model = jaxsa.build(tmp_path)
    model.compile_for_one_fit()
    fit, (objective, rows) = jaxsa.fit(model, starts=1), recorded(peers / "ss3" / name)
    if name == "four-seasons" and fit.nll < objective - 1e-4:
        # Fleet 2 selects all large fish, which either a wide top or a wide descent can express.
        # SS3 has the second. Held there, the other parameters must return to SS3's optimum.
        held = model.with_parameter("Size_top_fleet2", fixed=True)
        held = held.with_parameter("Size_descend_fleet2", fixed=True)
        held.compile_for_one_fit()
        # A parameter that is held has no penalty for being near its bounds.
        penalty = sum(at_start(model)[0].values()) - sum(at_start(held)[0].values())
        assert jaxsa.fit(held, starts=1).nll + penalty == pytest.approx(objective, abs=1e-4)
    else:
        assert fit.nll == pytest.approx(objective, abs=1e-4)
    assert fit.converged
    ssb = jaxsa.series_table(fit).query("quantity == 'ssb'")
    expected = np.array([rows[f"SSB_{year}"] for year in ssb.year], float)
    assert_allclose(ssb.estimate, expected[:, 0], 1e-3)
    assert_allclose(ssb.estimate * ssb.log_se, expected[:, 1], 0.02)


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
