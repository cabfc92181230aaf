"""Messages keep their fields, in memory and in files, and each has a translation."""

import copy
import json
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import templates
from hypothesis import given
from hypothesis import strategies as st

import jaxsa
from jaxsa.messages import AND, Message, Plural, as_record, from_record, listed, sentences
from jaxsa.report.words import Words
from jaxsa.results import files

STORED = Path(__file__).parents[1] / "stored"
FRENCH = Words("fr")


def in_french(message):
    assert {language for _, language in FRENCH.sentences(message)} == {"fr"}, message
    return FRENCH.message(message).replace("\N{NO-BREAK SPACE}", " ")


def test_every_template_has_a_translation_with_the_same_fields():
    used, french = templates.in_use(), templates.french()
    names = {text for text, entry in french.items() if templates.LOOKED_UP in entry.auto_comments}
    assert set(used) == set(french) - names
    for entry in french.values():
        pairs = zip(np.atleast_1d(entry.id), np.atleast_1d(entry.string), strict=True)
        for english, translation in pairs:
            assert translation
            assert set(re.findall(r"{.*?}", english)) == set(re.findall(r"{.*?}", translation))


def test_numbers_are_put_into_french_and_names_are_not():
    text = "{change:+z.0%} without {survey}"
    assert Message(text, change=0.123, survey="age 1.5") == "+12% without age 1.5"
    assert in_french(Message(text, change=0.123, survey="age 1.5")) == "+12 % sans age 1.5"
    ratios = [Message("{ratio:.2f} in {year}", ratio=x, year=2001) for x in (0.5, np.float64(2))]
    assert listed(ratios) == "0.50 in 2001, 2.00 in 2001"
    assert in_french(listed(ratios)) == "0,50 en 2001 ; 2,00 en 2001"
    assert in_french(listed(["A", "", "B"])) == "A, B"
    assert in_french(listed(["A", "B"], AND)) == "A et B"


@pytest.mark.parametrize(
    ("count", "english", "french"),
    [
        (0, "last 0 years", "la dernière"),
        (1, "last year", "la dernière"),
        (2, "last 2 years", "les 2"),
    ],
)
def test_each_language_chooses_its_own_plural(count, english, french):
    forms = (f"No index has values in the last {x}, and before." for x in ("year", "{count} years"))
    message = Plural(*forms, count)
    assert english in message and french in in_french(from_record(as_record(message)))


def test_a_sentence_without_a_translation_is_marked_as_english():
    message = sentences(Message("Give priors of your own."), Message("Ask {whom}.", whom="them"))
    assert [language for _, language in FRENCH.sentences(message)] == ["fr", "en"]
    assert FRENCH.message(message).endswith(" Ask them.")


@given(st.text(), st.floats(), st.integers(0, 5))
def test_a_message_survives_being_copied_or_stored(name, number, count):
    inner = Message("{ratio:.2f} in {year}", ratio=number, year=name)
    counted = Plural("age {ages}", "ages {ages}", count, ages=name)
    message = listed([inner, name, counted], AND)
    stored = from_record(json.loads(json.dumps(as_record(message))))
    for other in (stored, copy.deepcopy(message), pickle.loads(pickle.dumps(message))):
        assert other == message and in_french(other) == in_french(message)


def test_a_record_has_plain_english_and_gives_its_messages_back(tmp_path):
    warning = Message("The members end in different years, so status is for {year}.", year=2001)
    in_a_table = Message("Given as {expression}", expression="0.3*b0")
    record = {"warnings": [warning], "lrp": 1.5, files.MESSAGES: [in_a_table]}
    for _ in range(2):
        files.as_json(record)(tmp_path / "status.json")
        content = json.loads((tmp_path / "status.json").read_text(encoding="utf-8"))
        assert content["warnings"] == ["The members end in different years, so status is for 2001."]
        record = files.with_messages(content)
        assert in_french(record["warnings"][0]) == in_french(warning) and record["lrp"] == 1.5
        words = Words("fr", messages=record[files.MESSAGES])
        assert words.message("Given as 0.3*b0") == "Donné comme 0.3*b0"


def report_in_french(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / stored.name)
    return jaxsa.write_report(folder, language="fr").read_text(encoding="utf-8")


def test_stored_results_are_translated_by_their_templates(tmp_path):
    page = report_in_french(STORED / "format-2/0.3.0.dev0-ices", tmp_path)
    assert 'lang="en"' not in page and "La pression de pêche en 2024 est" in page
    # The definitions of the points and the names of the options were stored in tables.
    assert "biologie de 2015-2024" in page and "BSR de 2027 à Blim" in page


@pytest.mark.format_1
def test_the_finished_english_of_format_1_is_still_translated(tmp_path):
    message = "MASE a year ahead (under 1 beats the last value): S2 index 0.70, Other 1.20."
    assert in_french(message).endswith(": S2 (indice) 0,70 ; Other 1,20.")
    assert 'lang="en"' not in report_in_french(STORED / "format-1/0.2.0-ices", tmp_path)
