"""Edited and published models of Stock Synthesis: each gives SS3's answer, or is refused."""

import json
import re
import shutil

import numpy as np
import pytest
import ss3_summary

import jaxsa
from jaxsa import InputError
from jaxsa.engine.parameters.expander import log_prior
from jaxsa.models.components import components

ASSESSMENTS = {
    "bothnian-herring": 93.793289,
    "vendace": 211.107828,
    "iberian-sardine": 159.551038,
    "parrotfish": 60.769056,
    "uku": 977.677042,
    "canada-canary": 1276.457642,
    "big-skate": 402.017382,
    "vermilion-washington": 1208.518996,
    "aleutian-cod": 535.161667,
    "alaska-gulf-cod": 3567.337251,
    "shortfin-mako": 76.687576,
    "widow": 52921.035547,
    "sablefish": 2495.963388,
    "pacific-swordfish": 289.322060,
    "pacific-sardine": 225.539410,
    "indian-skipjack": 1015.154282,
}
FITTED = (
    *("bothnian-herring", "vendace", "iberian-sardine", "parrotfish", "big-skate"),
    *("vermilion-washington", "aleutian-cod", "shortfin-mako"),
)


def total_and_series(model):
    """Both come from one program, since compiling takes most of the time."""

    def of_parameters(p, tree):
        stock = tree.at(p)
        history = stock.history()
        terms = stock.process_terms(history) | stock.series_terms(history)
        total = sum(term.sum() for term in terms.values()) - log_prior(model.inputs.fixed_priors, p)
        return total, {"ssb": history.ssb, "f": history.fbar(stock.fbar_ages)}

    return model.evaluate(of_parameters, model.start, model.random_effects.start)


def edited(source, folder, edits):
    shutil.copytree(source, folder, copy_function=shutil.copyfile)
    for edit in edits:
        text = (folder / edit["file"]).read_bytes().decode("latin-1")
        assert text.count(edit["old"]) == 1
        (folder / edit["file"]).write_bytes(
            text.replace(edit["old"], edit["new"]).encode("latin-1")
        )
    return folder


def agrees(at_start, answer):
    total, series = at_start
    ends = {name: by_year[[0, -1]] for name, by_year in series.items()}
    return abs(total - answer["total"]) <= 0.001 + 1e-6 * abs(answer["total"]) and all(
        np.allclose(ends[key], answer[key], rtol=1e-4) for key in ends if key in answer
    )


def test_each_option_agrees_or_is_refused(peers, tmp_path):
    cases = json.loads((peers / "ss3/options.json").read_text(encoding="utf-8"))
    del cases["description"]
    read, wrong = [], []
    for name, case in cases.items():
        folder = edited(peers / "ss3" / case["base"], tmp_path / name, case["edits"])
        try:
            model = jaxsa.build(folder)
        except InputError as error:
            assert re.search(r"line \d+", str(error)), name
            continue
        read.append(name)
        answers = [answer for answer in (case, case.get("or", {})) if "total" in answer]
        is_noted = case.get("flaw", "") in " ".join(model.notes)
        at_start = total_and_series(model)
        if not (is_noted and any(agrees(at_start, answer) for answer in answers)):
            wrong.append(name)
    assert not wrong and len(read) >= 239


@pytest.mark.parametrize("name", ASSESSMENTS)
def test_a_published_assessment_has_ss3s_objective_and_its_components(peers, name):
    """Its SSB in each year is among the derived quantities, which are tested with the forecast."""
    folder = peers / "ss3/assessments" / name
    model = jaxsa.build(folder, {"data": {"start_from": "par"}})
    terms = components(model, model.start, model.random_effects.start)
    assert sum(terms.values()) == pytest.approx(ASSESSMENTS[name], abs=1e-4)
    recorded = ss3_summary.read(folder, "LIKELIHOOD")
    recorded.pop("Sum_recdevs", None)  # This is not a term of the objective.
    # For skipjack, SS3's own summary has another total than its objective.
    if recorded.pop("TOTAL_LogL")[0] == pytest.approx(ASSESSMENTS[name], rel=1e-5):
        for component, (value, *_) in recorded.items():
            assert terms.get(component, 0) == pytest.approx(value, rel=1e-4, abs=1e-4), component


@pytest.mark.slow
@pytest.mark.parametrize("name", FITTED)
def test_a_published_assessment_is_fitted_from_its_control_file(peers, name):
    model = jaxsa.build(peers / "ss3/assessments" / name, {"data": {"start_from": "control"}})
    model.compile_for_one_fit()
    fit = jaxsa.fit(model, starts=1)
    assert fit.converged and fit.nll < ASSESSMENTS[name] + 1e-4
