"""Every row, column and data file is used or named, and unused catch is an error."""

import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsa
from jaxsa import InputError
from jaxsa.cli import init
from jaxsa.models.described import starts


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The template, built without the search for start values, which has to compile."""
    monkeypatch.setattr(starts, "started", lambda draft, *_: draft)
    return shutil.copytree(init.TEMPLATE, tmp_path / "stock")


def notes(source, config=None):
    return " ".join(jaxsa.build(source, config).notes)


def catch(**settings):
    return {"fleets": {"Trawl": {"catch": settings}}}


def test_the_template_uses_everything(folder):
    assert not notes(folder)


def test_the_rows_of_a_second_fleet(folder):
    table = pd.read_csv(folder / "catch.csv")
    both = pd.concat([table.assign(fleet="Trawl"), table.assign(fleet="Seine")])
    both.to_csv(folder / "catch.csv", index=False)
    with pytest.raises(InputError, match=r'catch.csv, line 42: the fleet is "Seine"'):
        jaxsa.build(folder)
    with pytest.raises(InputError, match='the fleet is "Seine"'):
        jaxsa.build(folder, catch(data=both))
    assert '40 rows with fleet "Seine"' in notes(folder, catch(where={"fleet": "Trawl"}))


def test_a_column_of_other_catch(folder):
    table = pd.read_csv(folder / "catch.csv")
    table.assign(catch_seine=5, effort=1).to_csv(folder / "catch.csv", index=False)
    with pytest.raises(InputError, match=r'line 1: there is a column "catch_seine"'):
        jaxsa.build(folder)
    assert "not used: catch_seine, effort." in notes(folder, catch(column="catch"))


def test_a_survey_spelt_two_ways(folder):
    table = pd.read_csv(folder / "ages.csv")
    table.loc[table.index[-5:], "fleet"] = "Sprng"
    table.to_csv(folder / "ages.csv", index=False)
    expected = '5 rows with fleet "Sprng" are not used, from line 72. Did you mean "Spring"?'
    assert expected in notes(folder)


def test_files_sheets_years_and_ages(folder):
    with pd.ExcelWriter(folder / "data.xlsx") as book:
        for name in ("Catch", "Effort"):
            pd.read_csv(folder / "catch.csv").to_excel(book, sheet_name=name, index=False)
    survey = {"index": {"years": [2000, 2024]}, "ages": {"range": [2, 8]}}
    changes = catch(data="data.xlsx", sheet="catch") | {"surveys": {"Spring": survey}}
    found = notes(folder, changes)
    for words in ("files are not used: catch.csv", "sheets are not used: Effort"):
        assert words in found
    assert "Spring.index: only years 2000-2024" in found and "outside the range 2-8" in found


def test_another_programs_estimates():
    table = pd.DataFrame({"year": range(2001, 2011), "ssb": 5.0, "recruits?": 1, "yield": 2.0})
    assert "yield" in " ".join(jaxsa.read_estimates(table).notes)


YEARS = pd.Index(range(2001, 2009), name="Yr")
CPUE = pd.DataFrame(
    {"JPN_LL": np.linspace(2, 1, 8), "Acoustic": [np.nan] * 4 + [5, 4, 3, 2]}, YEARS
)


def test_jabbas_three_files(tmp_path):
    pd.DataFrame({"North": 10.0, "South": [np.nan, *[2.0] * 7]}, YEARS).to_csv(
        tmp_path / "catchX.csv"
    )
    CPUE.to_csv(tmp_path / "cpueX.csv")
    (CPUE / 10).iloc[:, ::-1].to_csv(tmp_path / "seX.csv")
    CPUE.to_csv(tmp_path / "selectivity.csv")
    for source in (tmp_path, tmp_path / "catchX.csv"):
        series = jaxsa.build(source, {"surveys": {"Acoustic": {"timing": 0.5}}}).data.observations
        assert_allclose(np.exp(series["Catch.catch"].values[:2, 0]), [10, 12])
        assert_allclose(series["JPN_LL.index"].errors.sd[:, 0], CPUE.JPN_LL / 10)
        assert_allclose(series["Acoustic.index"].errors.sd[:, 0], [0.5, 0.4, 0.3, 0.2])
        assert series["Acoustic.index"].expected.of.timing == 0.5
    assert "not used: selectivity.csv." in notes(tmp_path)
    assert "surveys.JPN_LL.index.sd" in jaxsa.build(tmp_path, {"data": {"ignore": "seX.csv"}}).names


def test_one_table_with_indices_under_any_name(tmp_path):
    table = CPUE.assign(landings=10, discards=1, acoustic_cv=0.3, jpn_ll_month=7, source="ICCAT")
    table.to_csv(tmp_path / "a.csv")
    model = jaxsa.build(tmp_path / "a.csv")
    series = model.data.observations
    assert list(series) == ["Catch.catch", "JPN_LL.index", "Acoustic.index"]
    assert_allclose(np.exp(series["Catch.catch"].values), 11)
    assert_allclose(series["Acoustic.index"].errors.sd, np.log(1.09) ** 0.5)
    assert series["JPN_LL.index"].expected.of.timing == pytest.approx(6.5 / 12)
    assert "a.csv: these columns are not used: source." in model.notes


def test_settings_take_the_place_of_a_column_of_errors_and_of_its_prior(tmp_path):
    CPUE.assign(catch=10, acoustic_cv=0.3).to_csv(path := tmp_path / "a.csv")
    model = jaxsa.build(path, {"surveys": {"Acoustic": {"index": {"sd": 0.2}}}})
    assert not any("Acoustic.index" in name for name in model.names)
    assert "a.csv: these columns are not used: acoustic_cv." in model.notes
    model = jaxsa.build(path, {"production": {"process_sd": {"prior": {"gamma": [2, 20]}}}})
    assert isinstance(model.parameters["production.process_sd"].prior, jaxsa.priors.Gamma)
