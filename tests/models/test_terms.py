"""Quantities that are a base and its terms, against NumPy. The stocks are made up."""

import numpy as np
import pytest
import small_stock
import ss3_folder
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import jaxsa
from jaxsa import InputError
from jaxsa.advice.procedures.extension import extended
from jaxsa.population import curves
from jaxsa.report.words import Words

YEARS = np.array(small_stock.YEARS)
PARAMETERS = {"a": {"start": 0.3}, "warm": {"value": [1, 2], "first_year": 2005}}


def with_m(m, **changes):
    changes = {"parameters": PARAMETERS, "mortality": {"m": m}, **changes}
    return jaxsa.build(small_stock.settings({"population": {"sexes": 2}} | changes))


def m_of(model):
    m = small_stock.at_start(model, lambda tree: tree.schedules().years.m)
    return np.broadcast_to(m, model.data.dimensions.shape)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ({"replaces": 0.1, "years": [2003, 2004]}, np.where(abs(YEARS - 2003.5) < 1, 0.1, 0.3)),
        ({"adds": "warm", "times": 0.01}, 0.3 + 0.01 * (YEARS == 2005) + 0.02 * (YEARS == 2006)),
        (
            {"adds_to_log": "warm", "times": 0.1, "accumulates": True},
            0.3 * np.exp(np.interp(YEARS, [2004, 2005, 2006], [0, 0.1, 0.3])),
        ),
        (
            {"adds": "warm", "times": 0.01, "years": [2005, 2006], "persists": True},
            np.interp(YEARS, [2004, 2006], [0.3, 0.32]),
        ),
    ],
)
def test_a_term_changes_its_own_years(term, expected):
    assert_allclose(m_of(with_m({"base": "a", "terms": [term]}))[:, 0, 0], expected)


def test_a_trend_follows_the_normal_integral_and_is_level_outside_its_years():
    trend = {"trends_to": 0.1, "middle": 2007, "sd": 3, "between": [2003, 2012]}
    share = stats.norm.cdf(YEARS.clip(2003, 2012), 2007, 3)
    expected = 0.3 - 0.2 * (share - share[0]) / (share[-1] - share[0])
    assert_allclose(m_of(with_m({"base": "a", "terms": [trend]}))[:, 0, 0], expected, atol=1e-7)


def test_terms_and_a_formula_give_one_model():
    heights = [{"base": "a", "terms": [{"multiplies": 2}]}, "a"]
    by_sex = {"base": heights, "terms": [{"multiplies": 1.1, "within": "male"}]}
    by_terms = with_m({"form": "line", "knots": [2, 5], "heights": by_sex})
    by_formula = with_m({"formula": "line_through(age, 2, 2 * a, 5, a) * (1 + male / 10)"})
    assert by_terms.names == by_formula.names
    assert_allclose(m_of(by_terms), m_of(by_formula))


@given(st.lists(st.floats(-3, 3), min_size=2, max_size=5), st.floats(0.1, 4))
def test_a_line_is_numpys(heights, gap):
    x, knots = np.linspace(-1, 20, 22), gap * np.arange(len(heights))
    assert_allclose(
        curves.line(x, knots, np.array(heights)), np.interp(x, knots, heights), atol=1e-12
    )


@pytest.mark.parametrize(
    ("m", "message"),
    [
        ({"base": "warn"}, 'Did you mean "warm"'),
        ({"base": [0.2, 0.3]}, "has 2 values, but needs"),
        ({"base": 0.2, "terms": [{"years": [2003, 2004]}]}, "needs one of adds"),
        ({"base": 0.2, "terms": [{"adds": 1, "within": "males"}]}, 'Did you mean "male"'),
        ({"base": 0.2, "terms": [{"adds": 1, "persists": True}]}, "has no effect here"),
        ({"base": 0.2, "terms": {"adds": 1}}, "must be a list of tables"),
        ({"form": "line", "knots": [1, 2, 3], "heights": [1, 2]}, "has 2 values, but needs 3"),
        ({"form": "line", "knots": [2, 1], "heights": [1, 2]}, "must rise"),
    ],
)
def test_a_faulty_quantity_is_refused(m, message):
    with pytest.raises(InputError, match=message):
        with_m(m)


def test_a_constant_cannot_have_a_term_in_some_years():
    sd = {"base": 0.5, "terms": [{"adds": 0.1, "years": [2003, 2004]}]}
    with pytest.raises(InputError, match="vary over the years"):
        with_m(0.2, recruitment={"sd": sd})


def test_in_a_loop_only_the_terms_of_the_last_year_go_on():
    last = int(YEARS[-1])
    windows = [last - 3, last - 1], [last, last], [last + 1, last + 9]
    terms = [{"adds": 0.1 * k, "years": years} for k, years in enumerate(windows, 1)]
    longer = extended(with_m({"base": 0.2, "terms": terms}), last + 3, 1)
    assert_allclose(m_of(longer)[-5:, 0, 0], [0.3, 0.4, 0.4, 0.4, 0.4])


def test_stock_synthesis_is_described_without_formulas_and_takes_settings_over_it(tmp_path):
    model = jaxsa.build(ss3_folder.write(tmp_path))
    assert "formula" not in str(model.specification.settings)
    for m in (0.4, {"start": 0.4}, {"formula": "0.4"}, {"base": 0.4}):
        assert_allclose(m_of(jaxsa.build(tmp_path, {"mortality": {"m": m}})), 0.4)


def test_parameters_have_labels_in_both_languages(tmp_path):
    layout = jaxsa.build(ss3_folder.write(tmp_path)).fixed_effects
    titles = {layout.name(j): layout.describe(j) for j in range(layout.size)}
    block = titles["Age_inflection_fleet1_block1"]
    assert block == "Trawl, selectivity, age, midpoint, 2005-2008"
    assert Words("fr").message(block) == "Trawl, sélectivité, âge, point médian, 2005-2008"
    layout = with_m({"start": 0.2}).fixed_effects
    titles = [layout.title(j) for j in range(layout.size)]
    assert "mortality.m (natural mortality)" in titles
    assert all(layout.describe(j) for j, title in enumerate(titles) if title != "a")
