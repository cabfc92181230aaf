"""A peel by mask is the fit that the shortened data would give, whatever the specification."""

import dataclasses

import numpy as np
import pytest
import sam_cases
import small_stock
from numpy.testing import assert_allclose
from small_stock import spring, trawl

import jaxsa
from jaxsa import InputError, Table, diagnostics
from jaxsa.data.stock import BIOLOGY
from jaxsa.engine.compile import kernels

pytestmark = pytest.mark.extended


def fitted(model):
    model.compile_for_one_fit()
    fit = jaxsa.fit(model)
    assert fit.converged, fit
    return fit


def cut(table, years):
    return dataclasses.replace(table, years=table.years[:-years], values=table.values[:-years])


def assert_same_series(peel, short):
    assert peel.converged, peel
    found, expected = jaxsa.series_table(peel), jaxsa.series_table(short)
    assert found.year.tolist() == expected.year.tolist()
    assert_allclose(found.estimate, expected.estimate, rtol=1e-5)
    assert_allclose(found.log_se, expected.log_se, rtol=1e-3, atol=1e-6)


def shortened(stock, years):
    def each(record):
        tables = {k: v for k, v in vars(record).items() if isinstance(v, Table)}
        return dataclasses.replace(record, **{k: cut(v, years) for k, v in tables.items()})

    fleets = {
        "catches": tuple(map(each, stock.catches)),
        "surveys": tuple(map(each, stock.surveys)),
    }
    return dataclasses.replace(
        stock, **fleets, **{k: cut(getattr(stock, k), years) for k in BIOLOGY}
    )


def test_a_sam_peel_keeps_each_lag_and_every_rare_option(tmp_path):
    """The surveys are a year ahead of the catch, and have gaps in the years that are peeled."""
    stock = sam_cases.base(25)
    values = stock.surveys[0].observations.values.copy()
    values[[3, -1], [1, 2]] = np.nan
    gaps = sam_cases.edit(stock.surveys[0].observations, values=values)
    stock = sam_cases.edit(
        stock, surveys=(sam_cases.edit(stock.surveys[0], observations=gaps), stock.surveys[1])
    )
    options = {"obsCorStruct": ["ID", "US", "ID"], "stockRecruitmentModelCode": 62}
    scaled = {"noScaledYears": 1, "keyScaledYears": [2023], "keyParScaledYA": [[0] * 5]}
    peel = diagnostics.peel(fitted(jaxsa.sam(stock, options | scaled)), 2)
    short = fitted(jaxsa.sam(shortened(stock, 2), options))
    assert peel.nll == pytest.approx(short.nll, abs=1e-6)
    assert_same_series(peel, short)
    jaxsa.save(peel, tmp_path)
    assert_same_series(jaxsa.load(tmp_path), short)


@pytest.mark.parametrize(
    ("f", "deviations"), [("catch", "penalised"), ("free", "penalised"), ("free", "random")]
)
def test_windows_and_catches_move_with_the_peel(f, deviations):
    truth = jaxsa.simulate(jaxsa.build(small_stock.settings()), seed=2)

    def model(end):
        tables = {k: v if end == 2020 else cut(v, 2020 - end) for k, v in truth.tables.items()}
        tables["Trawl.ages"] = cut(tables["Trawl.ages"], 1)  # the otoliths are read a year late
        years = range(2001, end + 1)
        ramp = Table(years, None, np.interp(years, [2001, 2005, end - 5, end - 1], [0, 1, 1, 0]))
        window = {"sd": 0.4, "years": [2002, end - 2], "bias_correction": ramp}
        change = {"deviations": deviations, "population": {"years": [2001, end]}}
        exact = [trawl(f="catch", catch={"sd": None})] * (f == "catch")
        known = spring(selectivity={"form": "logistic", "midpoint": 1.5, "width": 0.4})
        data = dataclasses.replace(truth, tables=tables)
        return small_stock.with_data(data, change, {"recruitment": window}, known, *exact)

    assert_same_series(diagnostics.peel(fitted(model(2020)), 3), fitted(model(2017)))


@pytest.mark.parametrize(
    "method", ["errors_in_variables", pytest.param("yearly", marks=pytest.mark.extended)]
)
def test_a_production_peel_drops_later_priors_and_process_errors(method):
    years, rng = range(1991, 2021), np.random.default_rng(1)
    catch, b = np.interp(years, [1991, 2000, 2008, 2020], [40, 190, 35, 90]), [1200.0]
    for taken in catch:
        b.append((b[-1] + 0.4 * b[-1] * (1 - b[-1] / 1200) - taken) * rng.lognormal(0, 0.05))
    index = np.sqrt(np.multiply(b[1:], b[:-1])) * rng.lognormal(0, 0.08, 30)

    def model(n):
        late = {"2019": {"range": [0.2, 0.4]}} if n == 30 else {}
        production = {"method": method, "priors": {"depletion": late}}
        return jaxsa.build(
            {
                "production": production | ({} if method == "yearly" else {"rho": 0.7}),
                "fleets": {"All": {"catch": Table(years[:n], None, catch[:n])}},
                "surveys": {"S": {"index": Table(years[:n], None, index[:n]), "timing": 0.5}},
            }
        )

    assert_same_series(diagnostics.peel(fitted(model(30)), 4), fitted(model(26)))


def test_rho_is_the_mean_at_each_peels_last_year_with_nothing_compiled(example, monkeypatch):
    diagnostics.retrospective(example, 1)
    monkeypatch.setattr(kernels.Program, "__init__", None)
    monkeypatch.setattr(kernels, "_compilers", None)
    finding = diagnostics.retrospective(example, 3)
    ssb = finding.table.query("quantity == 'ssb'").pivot(
        index="year", columns="peel", values="estimate"
    )
    assert [ssb[k].last_valid_index() for k in range(4)] == [2024, 2023, 2022, 2021]
    ratios = [ssb[k][2024 - k] / ssb[0][2024 - k] for k in (1, 2, 3)]
    assert finding.figures["mohn_rho"]["ssb"] == pytest.approx(np.mean(ratios) - 1)
    assert diagnostics.leave_one_out(example).status == "pass"
    with pytest.raises(InputError, match=r"peels is 38\. Give 1 to 37"):
        diagnostics.retrospective(example, 38)


def test_a_failed_peel_leaves_no_rho(example, monkeypatch):
    real = diagnostics.peels.peel

    def failing(fit, years):
        return dataclasses.replace(real(fit, years), converged=years != 2, messages=("Why.",))

    monkeypatch.setattr(diagnostics.peels, "peel", failing)
    finding = diagnostics.retrospective(example, 2)
    assert np.isnan(finding.figures["mohn_rho"]["ssb"]) and finding.status == "caution"
    assert "2022 failed. Why." in finding.message


def test_leaving_a_survey_out_is_the_fit_without_it(example):
    stock, settings = example.model.specification.stock, example.model.specification.settings
    own = {key: x[:2] if np.shape(x)[:1] == (3,) else x for key, x in settings.items()}
    alone = fitted(jaxsa.sam(dataclasses.replace(stock, surveys=stock.surveys[:1]), own))
    table = diagnostics.leave_one_out(example).table.query("without == 'Autumn survey'")
    assert table.nll.iloc[0] == pytest.approx(alone.nll, abs=1e-6)


def test_a_hindcast_never_sees_what_it_predicts(example):
    first = diagnostics.hindcast(example, 1)
    values = example.model.data.observations["Spring survey"].values.copy()
    values[-1] += 2
    changed = jaxsa.fit(
        example.model.with_observations({"Spring survey": values}, {}), start=example
    )
    table = diagnostics.hindcast(changed, 1).table
    assert_allclose(table.predicted, first.table.predicted, rtol=1e-5)
    rows = np.log(
        first.table.query("series == 'Spring survey'")[["observed", "predicted", "naive"]]
    )
    assert_allclose(rows.naive, values[-2])
    mase = (rows.observed - rows.predicted).abs().sum() / (rows.observed - rows.naive).abs().sum()
    assert first.figures["mase"]["Spring survey"] == pytest.approx(mase)
