"""Series and reference points are named in words, in both languages."""

import pytest

from jaxsa.advice.reference_points import catalogue
from jaxsa.models.labels import series_label
from jaxsa.report.labels import point_label
from jaxsa.report.words import Words


@pytest.mark.parametrize(
    ("name", "english", "french"),
    [
        ("S2.index", "S2 index", "S2 (indice)"),
        ("Trawl.ages.male", "Trawl ages (male)", "Trawl (âges), mâles"),
        ("IBTS Q1 v.2", "IBTS Q1 v.2", "IBTS Q1 v.2"),
    ],
)
def test_a_series_has_a_label(name, english, french):
    assert series_label(name) == english
    assert Words("fr").message(series_label(name)) == french


def test_every_reference_point_has_a_label_of_its_own_and_a_translation():
    assert set(catalogue.LABELS) == set(catalogue.ENTRIES)
    assert len(set(catalogue.LABELS.values())) == len(catalogue.LABELS)
    for label in catalogue.LABELS.values():
        assert [language for _, language in Words("fr").sentences(label)] == ["fr"], label


def test_an_expression_is_put_in_words():
    times = "\N{MULTIPLICATION SIGN}"
    assert point_label("0.4*b_msy", Words("fr")) == f"0,4 {times} BRMD"
    expected = f"the greatest of 0.1 {times} B0; 8000"
    assert point_label("max(0.1*b0, 8000)", Words("en")) == expected
