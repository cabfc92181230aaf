import dataclasses
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lowestoft_folder import FILES, assert_same_data, write
from numpy.testing import assert_array_equal
from sam_cases import base, with_gaps, with_two_fleets

import jaxsa
from jaxsa import InputError, Table, read_lowestoft, write_lowestoft

nan = np.nan


def test_each_file_lands_in_its_role_in_all_four_layouts(tmp_path):
    stock = read_lowestoft(write(tmp_path))
    (catch,), (ibts, index) = stock.catches, stock.surveys
    assert (stock.years, stock.ages) == (range(2001, 2006), range(1, 4))
    expected = [[10, 20, 30], [11, 0, 31], [12, 22, nan], [nan, 23, 33]]
    assert_array_equal(catch.observations.values, expected)
    assert_array_equal(catch.catch_weight.values, [[0.5, 1.5, 2.5]] * 4)
    assert_array_equal(catch.landed_weight.values, [[0.6, 1.6, 2.6]] * 4)
    assert_array_equal(catch.landed_fraction.values, 0.9)
    assert_array_equal(stock.stock_weight.values, [[0.4, 1.4, 2.4]] * 5)
    assert_array_equal(stock.maturity.values, [[0.1, 0.6, 1]] * 5)
    assert_array_equal(stock.natural_mortality.values.T, [[0.21, 0.22, 0.23, 0.24, 0.25]] * 3)
    assert_array_equal(stock.f_before_spawning.values, 0.15)
    assert_array_equal(stock.m_before_spawning.values, 0.35)
    assert (ibts.name, ibts.timing, ibts.ages) == ("3Q-IBTS", 0.625, range(1, 3))
    assert_array_equal(ibts.observations.values, [[5, 10], [nan, nan], [nan, 0]])
    assert (index.name, index.years, index.ages) == ("SSB index", range(2002, 2004), None)


def test_cells_left_out_are_reported_with_zeros_apart(tmp_path):
    notes = jaxsa.sam(write(tmp_path)).notes
    assert 'Fleet "Catch": values left out: 1 zero (2002) and 2 missing (2003, 2004).' in notes


@pytest.mark.parametrize(
    ("name", "old", "new", "note"),
    [
        ("cn.dat", "11 0 31\n", "# revised\n\n11 0 31#note\n", None),
        ("cn.dat", "10 20 30\n", "#' stop('run')\n10 20 30\n", "SAM runs lines that start with #'"),
        ("mo.dat", "0.1 0.6 1", "0.1 0.6 1 9 9", "2 columns of maturity lie past"),
        ("mo.dat", "2001 2005", "1990 2010", "only years 2001-2005"),
        ("survey.dat", "1 2\n2 10", "1 2 ages\n2.0e0\t10", None),
        ("survey.dat", "102", "7", None),
    ],
)
def test_harmless_edits_change_no_value(tmp_path, name, old, new, note):
    stock = read_lowestoft(write(tmp_path / "edited", name, old, new))
    assert_same_data(stock, read_lowestoft(write(tmp_path / "plain")))
    assert note in " ".join(stock.notes) if note else not stock.notes


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_as_other_systems_save_them(tmp_path, encoding, newline):
    for name, text in FILES.items():
        text = text.replace("SSB index", "Relevé").replace("\n", newline).rstrip()
        (tmp_path / name.upper()).write_bytes(text.encode(encoding))
    stock = read_lowestoft(tmp_path)
    assert stock.surveys[1].name == "Relevé"
    assert_same_data(stock, read_lowestoft(write(tmp_path / "plain")))


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("survey.dat", "2 10 20", "2 10", 'line 7: survey "3Q-IBTS" .* 2003 has 2 values'),
        ("survey.dat", "2 10 20", "2 1O 20", 'line 7: survey "3Q-IBTS", 2003, age 1 is "1O"'),
        ("survey.dat", "2 10 20", "0 10 20", "line 7: .* 2003, but an effort of 0"),
        ("survey.dat", "2003 2005", "2003 2006", 'line 10: .*"SSB index" stands where .* 2006'),
        ("survey.dat", "2003 2005", "2003 2004", "line 9: .* has more rows"),
        ("survey.dat", "0.5 0.75", "6 9", "line 5: .*fractions of the year"),
        ("cn.dat", "11 0 31", "11 0 3 1", "line 7: .*space inside a number"),
        ("cn.dat", "NA 23 33\n", "", "line 8: the file ends before .* 2004"),
        ("cn.dat", "2001 2004", "2001 2003", "line 9: .*more rows"),
        ("cn.dat", "2001 2004", "2004 2001", "line 3: .*smaller first"),
        ("cn.dat", "1 3\n1\n", "1 3\n4\n", "line 5: the layout code is 4"),
        ("cw.dat", "0.5 1.5", "0,5 1,5", "line 6: .*decimals with a point"),
        ("cn.dat", "10 20 30", "10 1,200 30", "line 6: .*may mark decimals or thousands"),
        ("cn.dat", "10 20 30", "10;;30", "line 6: .*empty. Write NA"),
        ("lw.dat", "0.6 1.6 2.6", "600 1 600 2 600", "line 6: .*spaces within numbers"),
        ("cn.dat", "11 0 31\n", "11 0 31\n11 0 31\n", "line 10: .*more rows"),
        ("survey.dat", "1 8\n", "1 8\nSSB index\n2002 2003\n1 1 0 0\n-1 -1\n1 7\n1 8\n", "twice"),
        ("mo.dat", "0.6", "60", "line 6: maturity in 2001 at age 2 is 60"),
        ("nm.dat", "0.23", "-1", "line 8: natural mortality in 2003 at age 1 is -1"),
        ("nm.dat", "0.23", "NA", "line 8: natural mortality in 2003 at age 1 is missing"),
        (
            "sw.dat",
            "2001 2005",
            "2001 2004",
            'fleet "3Q-IBTS" has years .* Extend the table to 2005',
        ),
    ],
)
def test_bad_files_are_refused_with_the_place(tmp_path, name, old, new, words):
    with pytest.raises(InputError, match=f"{name}.*{words}"):
        read_lowestoft(write(tmp_path, name, old, new))


def test_an_absent_file_is_an_error_or_a_stated_default(tmp_path):
    (write(tmp_path) / "pf.dat").unlink()
    assert "There is no pf.dat" in read_lowestoft(tmp_path).notes[0]
    (tmp_path / "nm.dat").unlink()
    with pytest.raises(InputError, match=r"has no nm\.dat"):
        read_lowestoft(tmp_path)


def test_round_trips(tmp_path):
    small = read_lowestoft(write(tmp_path))
    blank = dataclasses.replace(small.surveys[0], observations=Table(small.years, small.ages, nan))
    stocks = [small, with_two_fleets(with_gaps(base(10)))]
    stocks += [dataclasses.replace(small, surveys=surveys) for surveys in ((), (blank,))]
    for i, stock in enumerate(stocks):
        write_lowestoft(stock, tmp_path / str(i))
        assert_same_data(stock, read_lowestoft(tmp_path / str(i)))


@given(st.sampled_from(sorted(FILES)), st.data())
def test_any_damage_gives_a_model_or_an_input_error(name, data):
    text = FILES[name]
    start = data.draw(st.integers(0, len(text)))
    junk = data.draw(st.sampled_from(["", "\n", " ", "-", "9", "NA", "#", "1e999", "x", "."]))
    damaged = text[:start] + junk + text[start + data.draw(st.integers(0, 6)) :]
    with tempfile.TemporaryDirectory() as folder:
        try:
            model = jaxsa.sam(write(Path(folder), name, text, damaged))
        except InputError as error:
            assert str(error).endswith(".")
        else:
            assert np.isfinite(model.random_effects.start).all()
