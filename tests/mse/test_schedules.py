"""Closures, settings by year, lags and the measures that they meet, on a made-up stock."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from typed_stocks import made_up, points_of

import jaxsa
from jaxsa import InputError

pytestmark = pytest.mark.extended

FIRST_YEAR = 2021


@pytest.fixture(scope="module")
def stock():
    return points_of(made_up(f=0.4, seed=1))


def run(stock, rule, measures=None, estimator=None, **plan):
    procedure = {"rule": rule, "estimator": estimator or {"sd": 0.3}}
    plan |= {"years": 12, "replicates": 200, "paths": ["advice", "estimate", "ssb"]}
    plan |= {"procedures": {"p": procedure}, "measures": measures or {"m": {"of": "catch"}}}
    return jaxsa.closed_loop(stock, plan)


def path(performance, quantity):
    return performance.paths(quantity).reshape(200, 12)


def test_a_closure_and_a_trigger_overrule_the_limits_on_change(stock):
    rule = {"f": 0.7, "lower": 0, "upper": 500, "max_rise": 0.2, "max_fall": 0.2, "floor": 5}
    loop = run(stock, rule | {"closed_below": 250, "limits_above": 400})
    advice, estimate = path(loop, "advice"), path(loop, "estimate")
    assert 0.05 < (estimate < 250).mean() < 0.95
    assert np.array_equal(advice == 0, estimate < 250)
    was_open = advice[:, :-1] > 5
    is_large = np.abs(np.diff(advice)) > 0.2001 * advice[:, :-1]
    assert not is_large[was_open & (estimate[:, 1:] >= 400)].any()
    assert is_large[was_open & (estimate[:, 1:] < 400) & (advice[:, 1:] > 0)].any()


def test_change_leaves_out_reopenings_and_the_greatest_risk_is_that_of_the_worst_year(stock):
    below = {"of": "ssb", "below": 400}
    measures = {"change": {"of": "change", "years": [2022, 2032]}, "mean": below}
    measures["greatest"] = below | {"first_over": "replicates", "over_years": "max"}
    loop = run(stock, {"f": 0.7, "lower": 350, "upper": 500}, measures)
    table, advice = loop.table.set_index("measure"), path(loop, "advice")
    before, after = advice[:, :-1], advice[:, 1:]
    reopens = (before == 0) & (after > 0)
    changes = np.abs(after - before) / np.where(before > 0, before, 1)
    by_replicate = np.ma.array(changes, mask=reopens).mean(axis=1)
    assert table.value["change"] == pytest.approx(by_replicate.mean())
    assert f"leaves out {reopens.sum():,} of 2,200 years" in " ".join(loop.warnings)

    risks = (path(loop, "ssb") < 400).mean(axis=0)
    assert table.value["greatest"] == table.worst_value["mean"] == pytest.approx(risks.max())
    assert table.worst_year["mean"] == FIRST_YEAR + risks.argmax()
    assert table.value["mean"] == pytest.approx(risks.mean())


def test_aav_counts_the_change_into_its_first_year(stock):
    aav = {"of": "advice", "over_years": "aav"}
    spans = {"later": [2023, 2024], "first": [2021, 2021], "closed": [2025, 2026]}
    rule = {"type": "constant_catch", "catch": 0, "fixed": [80, 100, 80, 100]}
    loop = run(stock, rule, {name: aav | {"years": years} for name, years in spans.items()})
    expected = [40 / 180, abs(80 - stock.facts.series["catch"][-1]) / 80, 0]
    assert_allclose(loop.table.value[:3], expected)


def test_caps_and_fixed_catches_by_year_hold_beside_an_interval(stock):
    rule = {"type": "constant_catch", "catch": 90, "interval": 2}
    capped = path(run(stock, rule | {"cap": [1e6, 50, 1e6, 60, 1e6]}), "advice")
    assert capped[0, :6].tolist() == [90, 50, 90, 60, 90, 90]
    assert path(run(stock, rule | {"fixed": [70]}), "advice")[0, :3].tolist() == [70, 90, 90]
    with pytest.raises(InputError, match="limits_from"):
        run(stock, rule | {"max_rise": 0.1, "limits_from": 2090})


def test_with_a_lag_of_two_a_loss_of_fish_moves_the_advice_two_years_later(stock):
    rule, late = {"f": 0.3, "lower": 0, "upper": 700}, {"sd": 0.3, "lag": 2}
    usual, hit = (
        path(run(stock, rule, None, late, changes=[change]), "advice")
        for change in ({"what": "m", "years": [2025, 2025], "factor": x} for x in (1, 4))
    )
    assert np.array_equal(hit[:, :6], usual[:, :6]) and (hit[:, 6] < usual[:, 6]).all()


def test_a_short_run_leaves_the_saved_chunks_of_a_long_one(stock, tmp_path):
    def stop(task, done, total):
        if task == "Replicates" and done >= 100:
            raise KeyboardInterrupt

    plan = {"years": 12, "procedures": {"p": {"rule": {"f": 0.3}}}}
    long = {"replicates": 400, "chunk": 50, "checkpoints": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        jaxsa.closed_loop(stock, plan, **long, progress=stop)
    jaxsa.closed_loop(stock, plan, replicates=20, checkpoints=tmp_path)
    assert jaxsa.closed_loop(stock, plan, **long).resumed >= 100
