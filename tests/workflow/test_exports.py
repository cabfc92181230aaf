"""`jaxsa export`, the standard tables, and the report's own files."""

import io
import xml.etree.ElementTree as ET

import docx
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxsa
from jaxsa.cli.main import app
from jaxsa.exports import sag

FIELDS = {"StockCode": "sim.27.0", "StockCategory": "3", "ContactPerson": "a@example.org"}
FIELDS |= {"Purpose": "Advice", "ModelName": "SAM", "AssessmentYear": 2024}


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return result.exit_code, result.output


@pytest.fixture(scope="module")
def folder(example, tmp_path_factory):
    jaxsa.save(example, out := tmp_path_factory.mktemp("exports") / "results")
    (advice := out.parent / "advice.toml").write_text(
        'framework = "ices"\nb_lim = "b_loss"\nf_msy = 0.25\nf_msy_lower = 0.2\nf_msy_upper = 0.3\n'
        "f_pa = 0.4\nf_lim = 0.5\n"
    )
    assert run("project", out, "--advice", advice)[0] == 0
    return out


@pytest.fixture(scope="module")
def series(example):
    return jaxsa.series_table(example).pivot(index="year", columns="quantity", values="estimate")


def exported(folder, to, **options):
    return {path.name: path for path in jaxsa.export(folder, to, **options).files}


def test_sag_has_the_fit_the_points_and_the_users_text(folder, series):
    text = "<b> & \x07 'x'"
    (path,) = exported(folder, "sag", fields=FIELDS | {"CustomLimitNotes1": text}).values()
    assert path.name == "sim.27.0_2024.xml"
    root = ET.parse(path).getroot()
    assert root.findtext("CustomLimitNotes1") == text.replace("\x07", " ")
    assert [float(root.findtext(x)) for x in ("FMSY", "Blim")] == pytest.approx(
        [0.25, series.ssb.min()]
    )
    sizes = {
        int(x.findtext("Year")): float(x.findtext("StockSize")) for x in root.iter("Fish_Data")
    }
    assert [sizes[year] for year in series.index] == pytest.approx(series.ssb.values)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "StockCode .*; StockCategory .*; ContactPerson .*; Purpose .*; ModelName"),
        (FIELDS | {"StockCategory": 1}, "needs Mohn's rho"),
        (FIELDS | {"AssessmentYear": 3000}, "this year or an earlier one"),
        (FIELDS | {"Fmsy": 1}, "no field"),
    ],
)
def test_sag_asks_by_name_for_what_it_cannot_know(folder, fields, message):
    with pytest.raises(jaxsa.InputError, match=message):
        jaxsa.export(folder, "sag", fields=fields)


def test_each_format_is_laid_out_as_its_sample(folder, peers):
    samples = peers / "exports"
    (ours,) = exported(folder, "sag", fields=FIELDS).values()
    theirs = samples / "sag-silver-smelt.xml"
    assert ours.read_text().splitlines()[:3] == theirs.read_text().splitlines()[:3]
    roots = [ET.parse(path).getroot() for path in (ours, theirs)]
    heads = [x.tag for x in roots[1] if not len(x)]
    assert heads == [name for name in sag.FIELDS if name in heads]
    first, second = ([x.tag for x in root.findall("Fish_Data")[2]] for root in roots)
    assert [name for name in first if name in second] == second
    ours = pd.read_csv(exported(folder, "flstock")["flstock.csv"], keep_default_na=False)
    theirs = pd.read_csv(samples / "flstock-plaice.csv", keep_default_na=False)
    assert list(ours) == list(theirs)
    assert dict(zip(ours.slot, ours.units, strict=True)) == dict(
        zip(theirs.slot, theirs.units, strict=True)
    )
    ours = pd.read_csv(exported(folder, "asar")["asar.csv"])
    assert list(ours) == list(pd.read_csv(samples / "stockplotr-petrale.csv"))


def test_an_flstock_gives_the_fits_ssb_and_catch_by_flrs_equations(folder, series):
    table = pd.read_csv(exported(folder, "flstock")["flstock.csv"]).query("age != 'all'")
    slot = table.pivot(index="year", columns=["slot", "age"], values="data")
    dying = slot.harvest * slot["harvest.spwn"] + slot.m * slot["m.spwn"]
    ssb = (slot["stock.n"] * np.exp(-dying) * slot["stock.wt"] * slot.mat).sum(axis=1)
    assert ssb.values == pytest.approx(series.ssb[ssb.index].values)
    z = slot.harvest + slot.m
    baranov = slot["stock.n"] * slot.harvest / z * (1 - np.exp(-z))
    assert slot["catch.n"].values == pytest.approx(baranov.values)
    catch = (slot["catch.n"] * slot["catch.wt"]).sum(axis=1)
    assert catch.values == pytest.approx(series.catch[catch.index].values)


def test_taf_and_asar_agree_with_the_fit_in_their_own_units(folder, series):
    paths = exported(folder, "taf", units=("kt", "millions"))
    summary = pd.read_csv(paths["summary.csv"], index_col="Year")
    assert list(summary)[:4] == ["Rec", "Rec_lo", "Rec_hi", "TSB"]
    assert summary.SSB.values == pytest.approx(1000 * series.ssb.values)
    numbers = pd.read_csv(paths["natage.csv"], index_col="Year")
    assert numbers.columns[-1].endswith("+")
    assert numbers.iloc[:, 0].values == pytest.approx(1000 * series.recruitment.values)
    table = pd.read_csv(exported(folder, "asar")["asar.csv"])
    ssb = table.query("label == 'spawning_biomass' and era == 'time'")
    assert ssb.estimate.values == pytest.approx(series.ssb.values)
    assert set(table.uncertainty_label.dropna()) == {"se"}
    assert (table.groupby("label").module_name.nunique() == 1).all()


def test_the_observed_catch_is_the_inputs_sum_of_products(folder, example):
    jaxsa.write_report(folder)
    fitted = pd.read_csv(folder / "table_fitted.csv")
    caught = fitted[fitted.series == fitted.series[0]].pivot(
        index="year", columns="age", values="observed"
    )
    table = pd.read_csv(exported(folder, "flstock")["flstock.csv"]).query("slot == 'catch.wt'")
    weights = table.astype({"age": int}).pivot(index="year", columns="age", values="data")
    summary = pd.read_csv(folder / "table_summary.csv", index_col="year")
    expected = (caught.values * weights.values).sum(axis=1)
    assert summary.catch[caught.index].values == pytest.approx(expected)


def test_word_has_all_of_the_report(folder):
    (folder / "management.csv").write_text("year,tac\n2015,1234\n2016,4321\n")
    page = jaxsa.write_report(folder).read_text()
    assert "4,321" in page and "LRP" not in page and "USR" not in page
    status, _ = run("export", folder, "--to", "docx", "--out", path := folder / "mine.docx")
    document = docx.Document(io.BytesIO(path.read_bytes()))
    assert status == 0
    assert len(document.tables) == page.count("<table") > 10
    assert len(document.inline_shapes) == page.count("<figure>")
    assert any("should be no more than" in paragraph.text for paragraph in document.paragraphs)


def test_canadas_report_has_its_headings_and_four_panels_in_french(example, tmp_path, series):
    jaxsa.save(example, tmp_path)
    assert run("status", tmp_path, "--lrp", "b_loss")[0] == 0
    page = jaxsa.write_report(tmp_path, language="fr").read_text()
    assert "<h3>Avis scientifique</h3>" in page and "<h3>Sources d\u2019incertitude</h3>" in page
    lines = (
        pd.read_csv(tmp_path / "table_four_panels.csv").groupby("ts.name")["ts.value"].apply(list)
    )
    assert lines["R-E06"] == pytest.approx(series.recruitment.values / 1000)
    assert lines["SSBlrp-MT"][0] == pytest.approx(series.ssb.min())


def test_the_command_names_what_is_wrong(folder):
    assert run("export", folder, "--to", "tof") == (
        2,
        'Error: There is no format "tof". Did you mean "taf"?\n',
    )
    status, text = run("export", folder, "--to", "taf", "--units", "stone,fish")
    assert status == 2 and "cannot be converted" in text
