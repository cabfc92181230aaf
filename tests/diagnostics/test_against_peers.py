"""Peels and residuals beside SAM 0.12.0 and WHAM 1.0.9."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsa
from jaxsa import diagnostics


def fitted(*source):
    model = jaxsa.build(*source)
    model.compile_for_one_fit()
    return jaxsa.fit(model)


def test_north_sea_cod(peers):
    fit = fitted(peers / "sam/nscod")
    expected = json.loads((peers / "sam/nscod/expected.json").read_text())
    finding = diagnostics.retrospective(fit)
    assert finding.figures["mohn_rho"] == pytest.approx(expected["retro"]["mohn_rho"], abs=1e-7)
    for run in expected["retro"]["runs"]:
        rows = finding.table.query(f"peel == {run['peel']} and year == {run['last_year']}")
        assert_allclose(rows.estimate, [run[name] for name in rows.quantity], rtol=1e-6)
        assert rows.nll.iloc[0] == pytest.approx(run["nll"], abs=1e-7)

    table, theirs = diagnostics.residuals(fit).table, expected["osa_residuals"]
    assert (table.year.tolist(), table.age.tolist()) == (theirs["year"], theirs["age"])
    ours, theirs = table.residual.to_numpy(), np.array(theirs["residual"])
    # SAM's first two years differ, and so do two neighbours: see docs/diagnostics.md.
    comparable = ~np.isin(np.arange(569), [*range(12), 16, 17])
    assert_allclose(ours[comparable], theirs[comparable], atol=1e-3)
    # Those two share one evaluation. An error in it moves them by equal and opposite amounts.
    errors = (np.log(np.abs(theirs / ours)) + (theirs**2 - ours**2) / 2)[16:18]
    assert errors[0] == pytest.approx(-errors[1], abs=0.005)


@pytest.mark.parametrize("name", ["m1", "m2", "m3", "m4"])
def test_whams_rho(peers, name):
    folder = peers / "wham/snema-yellowtail"
    fit = fitted(
        folder / "ex1_SNEMAYT.dat", Path(__file__).parents[2] / f"examples/wham/{name}.toml"
    )
    if name == "m3":
        # One selectivity has run off to 1. WHAM's peels stay there, though some fit better below.
        free = diagnostics.retrospective(fit, 7).table.groupby("peel").nll.first()
        key = "surveys.NEFSC_Spring.selectivity.values"
        values = fit.estimates[key]
        fit = jaxsa.fit(fit.model.with_parameter(key, value=values, fixed=values > 0.9999))
    finding = diagnostics.retrospective(fit, 7)
    expected = json.loads((folder / "expected.json").read_text())["models"][name]["mohn_rho"]
    assert finding.figures["mohn_rho"] == pytest.approx(expected, abs=6e-5)
    if name == "m3":
        assert (free - finding.table.groupby("peel").nll.first()).min() < -1e-3
