"""`jaxsa assess`, and its report in a browser."""

import base64
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxsa
from jaxsa import InputError, plot, workflow
from jaxsa.models.building import EXAMPLE
from jaxsa.report.words import Words

pytestmark = pytest.mark.extended

STEPS = "fit", "check", "status", "sensitivity", "project", "mse"
NAME = '=<img src=x onerror="document.title=1"> $a^$'


@pytest.fixture(scope="module")
def assessed(tmp_path_factory):
    """The README's first command, away from the checkout, so that it runs what is installed."""
    home = tmp_path_factory.mktemp("assess")
    command = [sys.executable, "-m", "jaxsa", "assess"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=home)
    assert done.returncode == 0, done.stderr
    return done.stdout, home / "results"


@pytest.fixture
def folder(assessed, tmp_path):
    return shutil.copytree(assessed[1], tmp_path / "results")


@pytest.fixture(scope="module")
def opened():
    """A function that opens a page in Chromium, offline, and fails on any request or error."""
    api = pytest.importorskip("playwright.sync_api")
    program = os.environ.get("JAXSA_CHROMIUM") or shutil.which("chromium")
    if program is None:
        pytest.skip("Chromium is absent; install it, or set JAXSA_CHROMIUM to its path")
    troubles = []

    def open_page(path, width=1000):
        page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
        page.on("request", lambda own: own.url.startswith("http") and troubles.append(own.url))
        page.on("console", lambda message: troubles.append(message.text))
        page.goto(path.as_uri())
        assert not troubles
        return page

    with api.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program)
        yield open_page
        browser.close()


def figure_text(path):
    images = re.findall(r"svg\+xml;base64,([^\"]+)", path.read_text(encoding="utf-8"))
    svg = "".join(base64.b64decode(image).decode() for image in images)
    return re.findall(r"<text[^>]*>([^<]*)</text>", svg)


def keys(path):
    """Keys below these are the names of folders, years and series, which differ among stocks."""
    if path.suffix == ".csv":
        return set(pd.read_csv(path).columns)
    content = json.loads(path.read_text(encoding="utf-8"))
    tables = content["checks"] if path.name == "diagnostics.json" else {}
    tables |= {name: content[name] for name in ("standing", "levels") if name in content}
    return {*content, *((name, key) for name, table in tables.items() for key in table)}


def assert_has_the_keys_of(folder, stored):
    paths = (Path(__file__).parents[1] / "stored").glob(f"format-*/{stored}/*")
    paths = [x for x in paths if x.suffix != ".nc" and not x.name.startswith(("post", "rebuild"))]
    assert len(paths) > 10
    for old in paths:
        assert keys(old) <= keys(folder / old.name), old.name


def test_results_keep_the_keys_and_columns_of_every_released_format(assessed):
    assert_has_the_keys_of(assessed[1], "sam")


def test_without_a_chosen_limit_the_report_opens_with_the_estimates(assessed, opened):
    said, folder = assessed
    status = json.loads((folder / "status.json").read_text())
    page = opened(folder / "report.html")
    first = page.locator("section").first.inner_text()
    for text in (f"{round(status['indicator'], -3):,.0f}", "has been chosen", "simulated"):
        assert text in first and text in " ".join(said.split())
    assert f"{status['zone']} zone" not in first + said
    assert page.locator("[role=alert]").count() == 0
    assert page.locator("h2").last.inner_text() == "Settings and versions"
    assert not re.search(r"\b(nan|None)\b", page.inner_text("body"))
    profiles = page.locator("tr", has_text="Likelihood profiles").inner_text()
    assert "Log catchability" in profiles and "Factor on natural mortality is 1" in profiles
    assert "logFpar" not in profiles and "(at least 0.95)" in page.inner_text("body")
    widths = page.eval_on_selector_all("img", "all => all.map(image => image.naturalWidth)")
    assert len(widths) >= 16 and min(widths) > 0
    assert 8 <= page.pdf().count(b"/Type /Page\n") <= 40
    narrow = opened(folder / "report.html", 360)
    assert narrow.evaluate("document.documentElement.scrollWidth") == 360


def test_the_french_report_has_no_english(folder, assessed, opened):
    path = jaxsa.write_report(folder, language="fr")
    page = opened(path)
    assert page.get_attribute("html", "lang") == "fr" and page.locator("[lang=en]").count() == 0
    text = page.inner_text("body")
    assert "Aucun point de référence limite" in text and not re.search(r"\b(the|and)\b", text)
    shared = set(figure_text(path)) & set(figure_text(assessed[1] / "report.html"))
    # What is left is the stock's own names, and those of parameters and reference points.
    left = {label for label in shared if re.fullmatch(r"[A-Za-z ()]{5,}", label)}
    assert left <= {"Spring survey", "Autumn survey", "total"}


def test_an_interrupted_run_keeps_its_finished_steps(folder, monkeypatch):
    def stop(*_, **__):
        raise KeyboardInterrupt

    before = {name: (folder / name).read_bytes() for name in ("fit.nc", "diagnostics.json")}
    (folder / "projection.json").unlink()
    (folder / "mse.json").unlink()
    monkeypatch.setattr(workflow.page, "write", lambda *_: [])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(workflow, "standard_loop", stop)
        jaxsa.assess(None, folder)
    assert not (folder / "report.html").exists()
    assert jaxsa.assess(None, folder).kept == STEPS[:-1]
    assert {name: (folder / name).read_bytes() for name in before} == before


def test_another_lrp_keeps_the_fit_and_its_diagnostics(folder):
    found = jaxsa.assess(None, folder, lrp="0.3*b0")
    status = json.loads((folder / "status.json").read_text())
    assert found.kept == STEPS[:2] and status["definitions"]["lrp"] == "0.3*b0"
    rule = pd.read_csv(folder / "catch_options.csv").set_index("scenario").loc["rule"]
    for text in (f"{status['zone']} zone", Words("en").drawn(rule.catch, rule.catch_mc_error)):
        assert text in " ".join(found.summary)


def test_a_folder_that_is_used_again_equals_a_fresh_one(folder, assessed):
    advice = {"lrp": "0.3*b0", "project": {"interim_catch": 9000}}
    jaxsa.assess(None, folder, advice=advice)
    again = jaxsa.assess(None, folder)
    assert again.kept == STEPS[:2] and "are dropped: lrp = 0.3*b0" in " ".join(again.notes)
    for path in assessed[1].glob("*.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(folder / path.name), pd.read_csv(path), rtol=1e-6)


@pytest.mark.parametrize(("framework", "term"), [("ices", "Blim"), ("us", "MSST")])
def test_the_report_follows_the_framework_in_both_languages(folder, opened, framework, term):
    advice = {"eqsim": {"replicates": 100}} if framework == "ices" else {}
    found = jaxsa.assess(None, folder, framework=framework, advice=advice)
    record = json.loads((folder / "projection.json").read_text())
    catch = Words("en").drawn(record["advised_catch"], record.get("advised_catch_mc_error"))
    assert catch in " ".join(found.summary) and catch.endswith("00") == (framework == "ices")
    assert_has_the_keys_of(folder, "0.2.0-ices" if framework == "ices" else "0.2.0-member")
    for language in ("en", "fr"):
        page = opened(jaxsa.write_report(folder, language=language))
        text = page.inner_text("body")
        assert term in text and not re.search(r"\b(LRP|PRL|zone)\b", text)
    assert page.locator("[lang=en]").all_inner_texts() == []


def test_a_failed_diagnostic_and_stale_results_are_said_first(folder, opened):
    found = json.loads((folder / "diagnostics.json").read_text())
    found["checks"]["retrospective"]["status"] = "fail"
    (folder / "diagnostics.json").write_text(json.dumps(found))
    stale = json.loads((folder / "projection.json").read_text()) | {"fit_id": "another"}
    (folder / "projection.json").write_text(json.dumps(stale))
    page = opened(jaxsa.write_report(folder))
    first, second = page.locator("section p").all_inner_texts()[:2]
    assert "failed these diagnostics: retrospective" in first and "another fit" in second
    assert "Projections" not in page.inner_text("body")


def test_a_failed_fit_skips_the_rest_and_names_stay_text(folder, tmp_path, opened):
    """With every year's catch scaled and every catchability free, nothing sets the stock's size."""
    stock = shutil.copytree(EXAMPLE, tmp_path / "<b>$cod$")
    surveys = (stock / "survey.dat").read_text()
    (stock / "survey.dat").write_text(surveys.replace("Spring survey", NAME))
    years, keys = " ".join(map(str, range(1985, 2025))), "0 0 0 0 0 0 0 0\n" * 40
    scaled = f"$noScaledYears\n40\n$keyScaledYears\n{years}\n$keyParScaledYA\n{keys}"
    (stock / "model.cfg").write_text(scaled)
    found = jaxsa.assess(stock, folder)
    assert not found.fit.converged and found.kept == () and tuple(found.skipped) == STEPS[1:]
    assert all("did not converge" in reason for reason in found.skipped.values())
    page = opened(found.report)
    assert page.locator("section p").first.inner_text().startswith("The fit did not converge")
    assert "zone" not in page.inner_text("body") and page.title().endswith("<b>$cod$")
    assert page.locator("b, img[onerror]").count() == 0 and NAME in page.inner_text("body")
    assert any(
        label.startswith("=&lt;img") and "$a^$" in label for label in figure_text(found.report)
    )
    assert "<img" not in found.fit._repr_html_() and "NOT CONVERGED" in found.fit._repr_html_()


def test_bad_requests_are_refused_before_any_work(tmp_path):
    for bad in ({"language": "de"}, {"units": ("t",)}, {"lrp": "0.4*bmsyy"}):
        with pytest.raises(InputError):
            jaxsa.assess(None, tmp_path / "out", **bad)
    assert not (tmp_path / "out").exists()
    with pytest.raises(InputError, match="holds no results"):
        jaxsa.write_report(tmp_path)


def test_figures_and_tables_show_the_fit(example):
    series = jaxsa.series_table(example).set_index(["quantity", "year"]).estimate
    panel = plot.series(example, units=("kt", "millions"), language="fr").axes[0]
    assert panel.get_ylabel() == "BSR (kt)"
    assert np.allclose(panel.lines[0].get_ydata(), series["ssb"])
    assert plot.stock_recruit(example)._repr_png_().startswith(b"\x89PNG")
    assert f"{series['ssb', 2024]:,.0f}" in example._repr_html_()

    ages = jaxsa.age_table(example).set_index(["year", "age"])
    assert np.allclose(ages.f.loc[:, 3:6].groupby("year").mean(), series["fbar"])
    pairs = jaxsa.recruitment_table(example).set_index("year_class")
    assert np.allclose(pairs.ssb, series["ssb"].loc[:2023])
    assert np.allclose(pairs.recruitment, series["recruitment"].loc[1986:])
    catch = jaxsa.observation_table(example).query("series == 'Catch'").set_index(["year", "age"])
    z = ages.f + ages.m
    assert np.allclose(catch.expected, ages.numbers * ages.f / z * (1 - np.exp(-z)))


def test_a_production_model_is_assessed_in_french(peers, tmp_path, opened):
    found = jaxsa.assess(peers / "spict/albacore.csv", tmp_path, language="fr")
    assert found.fit.converged and "La biomasse totale" in " ".join(found.summary)
    assert opened(found.report).locator("[lang=en]").count() == 0
