"""Elasticities against real refits of changed input, within 1%."""

import dataclasses

import numpy as np
import pytest
import small_stock
from small_stock import spring, trawl

import jaxsa

pytestmark = pytest.mark.extended

STEP = 2e-3


def scaled(table, factor, *where):
    values = table.values.copy()
    values[where or ...] *= factor
    return dataclasses.replace(table, values=values)


def assert_matches_refits(build, cases):
    """`build(name, factor)` gives the model with one input multiplied."""
    model = build("", 1.0)
    model.compile_for_one_fit()
    fit = jaxsa.fit(model)
    table = jaxsa.sensitivity(fit)
    assert table.groupby("quantity").elasticity.agg(lambda x: x.abs().is_monotonic_decreasing).all()
    for name, query in cases.items():
        ends = [jaxsa.fit(build(name, np.exp(h)), start=fit) for h in (STEP, -STEP)]
        up, down = (end.model.evaluate(fit.model.log_series, end.theta, end.u) for end in ends)
        rows = table.query(query)
        assert len(rows) == len(fit.model.outline.headline), name
        for quantity, found in zip(rows.quantity, rows.elasticity, strict=True):
            expected = (up[quantity][-1] - down[quantity][-1]) / (2 * STEP)
            assert found == pytest.approx(expected, rel=0.01, abs=1e-6), (name, quantity)


def test_sam(example):
    stock, settings = example.model.specification.stock, example.model.specification.settings

    def build(name, factor):
        other, survey = stock, stock.surveys[0]
        if name == "index":
            survey = dataclasses.replace(
                survey, observations=scaled(survey.observations, factor, -2, 2)
            )
            other = dataclasses.replace(stock, surveys=(survey, stock.surveys[1]))
        elif name:
            where = (-3, 1) if name == "natural_mortality" else ()
            other = dataclasses.replace(
                stock, **{name: scaled(getattr(stock, name), factor, *where)}
            )
        model = jaxsa.sam(other, settings)
        model.reuse_compiled(example.model)
        model.compile_for_one_fit()
        return model

    cases = {
        "index": "input == 'Spring survey' and year == 2023 and age == 3",
        "natural_mortality": "input == 'natural_mortality' and year == 2022 and age == 2",
        "stock_weight": "input == 'stock_weight' and whole",
    }
    assert_matches_refits(build, cases)


@pytest.mark.parametrize(
    ("f", "deviations"),
    [
        ("free", "penalised"),
        *(pytest.param(f, "random", marks=pytest.mark.extended) for f in ("free", "catch")),
    ],
)
def test_a_described_stock(f, deviations):
    truth = jaxsa.simulate(jaxsa.build(small_stock.settings()), seed=2)

    def build(name, factor):
        def x(key):
            return factor if key == name else 1.0

        tables = dict(truth.tables)
        tables["Trawl.ages"] = scaled(tables["Trawl.ages"], x("ages"), 17, 3)
        tables["Trawl.catch"] = scaled(tables["Trawl.catch"], x("catch"), 15)
        prior = {"start": 0.01, "prior": {"lognormal": [0.012 * x("prior"), 0.2]}}
        changes = [
            {"deviations": deviations, "mortality": {"m": 0.25 * x("m")}},
            {"recruitment": {"steepness": 0.8 * x("steepness"), "sd": 0.4}},
            {"population": {"maturity": [0, 0.2, 0.7 * x("maturity"), 1, 1, 1]}},
            spring(catchability=prior, timing=0.3 * x("timing"), index={"weight": x("weight")}),
            spring(ages={"sample_size": 200 * x("size")}),
            *[trawl(f="catch", catch={"sd": None})] * (f == "catch"),
        ]
        model = small_stock.with_data(dataclasses.replace(truth, tables=tables), *changes)
        model.reuse_compiled(truth.model)
        model.compile_for_one_fit()
        return model

    cases = {
        "ages": "input == 'Trawl.ages' and year == 2018 and age == 4",
        "catch": "input == 'Trawl.catch' and year == 2016",
        "m": "input == 'mortality.m'",
        "steepness": "input == 'recruitment.steepness'",
        "maturity": "input == 'population.maturity' and element == 'age 3'",
        "prior": "input == 'surveys.Spring.catchability.prior.median'",
        "timing": "input == 'Spring.index.timing'",
        "weight": "input == 'Spring.index.weight' and whole",
        "size": "input == 'Spring.ages.sample_size' and whole",
    }
    assert_matches_refits(build, cases)
