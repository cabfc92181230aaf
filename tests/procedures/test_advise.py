"""`advise` on SIMULATED tables: its arithmetic, its refusals and its files."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxsa
from jaxsa import InputError
from jaxsa.cli.main import app

YEARS = np.arange(2006, 2021)
TABLE = pd.DataFrame({"year": YEARS, "index": 10 * 1.05 ** (YEARS - 2020), "catch": 100.0})
LENGTHS = pd.DataFrame({"year": 2020, "length": [10, 20, 30, 40], "numbers": [1, 6, 3, 1]})
RB = {"type": "rb", "last_advice": 100, "trigger": 5}
RFB = RB | {"type": "rfb", "lengths": LENGTHS, "linf": 60, "k": 0.25}
LINE = {"type": "index", "intercept": 0, "slope": 10, "pivot": 0}
LAST_VALUE = {"type": "index", "smooth": 1}
RATIO = 1.05**3 * (1 + 1.05) / 2 / ((1 + 1.05 + 1.05**2) / 3)


def advise(rule, data=TABLE, **more):
    return jaxsa.advise(data, {"rule": rule, **more})


def test_the_stability_clause_holds_only_from_the_trigger_up():
    assert advise(RB).advice == pytest.approx(70)
    assert advise(RB | {"m": 2}).advice == pytest.approx(120)
    assert advise(RB | {"trigger": 20}).advice == pytest.approx(100 * RATIO * 0.5 * 0.5)
    assert advise(RB | {"trigger": 20, "m": 4}).advice == pytest.approx(100 * RATIO * 2)
    assert advise(RB).year == 2022


def test_rfb_takes_the_mean_length_from_the_length_at_first_capture():
    assert advise(RFB).advice == pytest.approx(100 * RATIO * 25 / (0.75 * 20 + 0.25 * 60) * 0.9)


def test_ismooth_follows_the_trend_of_a_quadratic_index():
    index = 50 + (YEARS - 2006.0) ** 2
    table = TABLE.assign(index=index, catch=np.arange(15.0))
    expected = 13 * np.sqrt(index[-1] / index[-3])
    assert advise({"type": "ismooth"}, table).advice == pytest.approx(expected)
    # Last fall's survey is set beside this spring's.
    both = table.rename(columns={"index": "spring"}).assign(fall=np.roll(index, -1))
    assert advise({"type": "ismooth", "of_last_year": "fall"}, both).advice == pytest.approx(
        expected
    )


def test_a_schedule_counts_from_the_first_year():
    rule = LINE | {"fixed": [7], "interval": 2, "last_advice": 80}
    kinds = {}
    for year in (2018, 2019, 2020):
        procedure = {"rule": rule, "estimator": LAST_VALUE, "first_year": 2018}
        advised = jaxsa.advise(TABLE, procedure, year=year)
        kinds[advised.record["kind"]] = advised.advice
    assert kinds == pytest.approx({"fixed": 7, "new": 100 / 1.05**2, "standing": 80})


def test_a_rule_of_ones_own_sees_the_last_advice():
    def halfway(estimate, slope=10):
        return (estimate.last_advice + slope * estimate.size) / 2

    data = TABLE.assign(advice=np.where(YEARS == 2020, 60, np.nan))
    assert advise({"type": halfway}, data, estimator=LAST_VALUE).advice == pytest.approx(80)


def test_stocks_with_separate_limits():
    data = pd.concat([TABLE.assign(stock="deep"), TABLE.assign(stock="shallow", index=2.0)])
    rule = LINE | {"slope": {"deep": 10, "shallow": 25}, "separate": True, "cap": 120}
    by_stock = advise(rule, data, estimator=LAST_VALUE).record["by_stock"]
    assert by_stock == pytest.approx({"deep": 80, "shallow": 40})


def test_circumstances_that_need_no_loop():
    index = TABLE["index"].to_numpy()
    data = TABLE.assign(second=[*index[:-3], 1, np.nan, 2], third=[*index[:-2], np.nan, np.nan])
    declared = [
        {"of": "estimate", "below": 11},
        {"of": "second", "below_lowest_of": [2006, 2015], "running": 2},
        {"of": "second", "below": 1.5},
        {"of": "second", "missing": 2},
        {"of": "third", "missing": 2},
        {"of": "index", "outside": 0.9},
        {"judge": "The lengths have changed"},
    ]
    estimator = LAST_VALUE | {"observation": "index"}
    advised = advise(LINE, data, estimator=estimator, exceptional_circumstances=declared)
    verdicts = [x["is_triggered"] for x in advised.record["exceptional_circumstances"]]
    assert verdicts == [True, True, False, False, True, None, None]
    assert advised.advice == pytest.approx(100)


def test_an_interim_update_is_triggered_by_crossing_the_limit():
    data = TABLE.assign(ssb=(100 * TABLE["index"]).where(YEARS <= 2016))
    updates = [
        jaxsa.advise(data, {"interim": {"lrp": lrp}}).record["interim"] for lrp in (700, 900, 1000)
    ]
    assert [x["is_triggered"] for x in updates] == [False, True, False]
    assert updates[1]["proxy"] == pytest.approx(9)


@pytest.mark.parametrize(
    ("rule", "data", "more", "message"),
    [
        (RB, TABLE[-4:], {}, "too short"),
        ({"type": "ismooth"}, TABLE[-8:], {}, "too short"),
        ({"type": "ismooth"}, TABLE[["year", "index"]], {}, "needs the catches"),
        (RFB | {"k": 0.35}, TABLE, {}, "Use chr"),
        (RFB | {"linf": 600}, TABLE, {}, "Check the units"),
        ({"type": "rb"}, TABLE, {}, "needs the last advice"),
        (RB | {"observation": "indx"}, TABLE, {}, 'Did you mean "index"'),
        (RB | {"slope": 2}, TABLE, {}, "rule.slope is not a setting"),
        (RB, pd.concat([TABLE, TABLE[-1:]]), {}, "2020 is given twice"),
        (RB, TABLE.assign(index=-99), {}, "leave the cell empty"),
        (RB, TABLE.rename(columns={"index": "a"}).assign(b=1), {}, "Choose among a, b"),
        (LINE, TABLE, {}, "estimator is missing"),
        ({}, TABLE, {"estimator": LAST_VALUE}, "Tables have no"),
        (LINE | {"fixed": [1]}, TABLE, {"estimator": LAST_VALUE}, "Add `first_year`"),
        ({"type": "tier5", "m": 0.1}, TABLE, {"estimator": {"type": "rema"}}, "needs the CV"),
    ],
)
def test_refusals(rule, data, more, message):
    with pytest.raises(InputError, match=message):
        advise(rule, data, **more)


def test_warnings():
    old = advise(RB, TABLE.assign(index=TABLE["index"].where(YEARS < 2017)))
    assert "is old: it ends in 2016" in old.record["warnings"][0]
    slow = advise(RB | {"type": "chr", "harvest_rate": 10, "k": 0.1})
    assert "meant for a k from 0.32" in slow.record["warnings"][0]


def test_the_command_takes_a_procedure_from_a_plan_and_can_be_given_again(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "plans").mkdir()
    TABLE[["year", "index"]].to_csv(tmp_path / "data/survey.csv", index=False)
    LENGTHS.to_csv(tmp_path / "plans/lengths.csv", index=False)
    (tmp_path / "plans/plan.toml").write_text(
        "years = 5\nestimator = { sd = 0.2 }\n[procedures.other]\n[procedures.adopted]\n"
        'rule = { type = "rfb", lengths = "lengths.csv", linf = 60, k = 0.25, trigger = 5 }\n'
        "implementation = { sd = 0.1 }"
    )
    (tmp_path / "this.toml").write_text(
        'plan = "plans/plan.toml"\nprocedure = "adopted"\nrule.last_advice = 100'
    )
    command = [
        "advise",
        tmp_path / "data",
        "--procedure",
        tmp_path / "this.toml",
        "--out",
        tmp_path / "out",
    ]
    for language, words in (("en", "The advice is"), ("fr", "L'avis est")):
        result = CliRunner().invoke(app, [*map(str, command), "--language", language])
        assert result.exit_code == 0 and words in result.output, result.output
    record = json.loads((tmp_path / "out/advice.json").read_text())
    assert record["advice"] == pytest.approx(advise(RFB).advice) and record["format_version"] == 2
    assert "Longueur de référence" in (tmp_path / "out/advice.html").read_text(encoding="utf-8")
