"""Observations, estimators and rules, on typed and SIMULATED stocks."""

import tomllib
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from typed_stocks import YEARS, made_up, points_of

import jaxsa
from jaxsa import Table
from jaxsa.advice.procedures import rules
from jaxsa.advice.procedures.estimators import Estimate
from jaxsa.cli.init import TEMPLATE


def test_the_redfish_rule_and_its_limits():
    index = np.array([0.35, 0.5, 1, 1.5, 2, 5, 10, 0.3264])
    found = rules.index_rule(
        Estimate(index, None, {}), intercept=4, slope=2, penalty=1.2, pivot=1.5
    )
    assert_allclose(found, [0.113, 0.8, 2.7, 4, 5, 11, 21, 0], atol=5e-4)
    own = {"cap": np.array([14.5, 18.5]), "max_change": 5.0, "min_rise": 0.2, "floor": 2.5}
    limits = rules.Limits(0.8, np.array([False, True]), **own)
    cases = {
        (100, 1, 0): 14.5,
        (100, 10, 1): 15,
        (100, 17, 1): 18.5,
        (12.6, 10, 1): 10,
        (0, 4, 1): 2.5,
    }
    assert [float(limits(*case)) for case in cases] == pytest.approx(list(cases.values()))


def sized(linf, m):
    growth = {
        "linf": linf,
        "k": 0.2,
        "t0": -0.5,
        "cv": 0.1,
        "bins": [2, 70, 2],
        "weight_a": 1e-5,
        "weight_b": 3,
    }
    population = {"years": [2001, 2020], "ages": [1, 10], "start": "unfished"}
    model = {
        "population": population
        | {"maturity": {"form": "logistic", "midpoint": 4, "width": 1}, "fishing": "discrete"},
        "growth": growth,
        "mortality": {"m": m},
        "recruitment": {"form": "mean", "mean": 1000, "sd": 0.8},
        "fleets": {
            "All": {
                "catch": Table(YEARS, None, 20.0),
                "selectivity": {"form": "logistic", "midpoint": 3, "width": 0.5},
            }
        },
    }
    return jaxsa.build(model).with_parameter("log_recruits", value=np.log(1000))


@pytest.mark.extended
def test_two_stocks_under_one_quota_with_an_index_and_a_size_closure():
    first, second = sized(50, 0.2), sized(45, 0.25)
    second.reuse_compiled(first)
    survey = {
        "sd": {"a": 0.3, "b": 0.1},
        "correlation": 0.6,
        "bias": 2,
        "every": 2,
        "missed": 0.1,
        "lag": 2,
    }
    rule = {
        "type": "index",
        "intercept": 20,
        "slope": 15,
        "cap": {"start": 30, "step": 5, "max": 42},
        "fixed": [7, 8],
    }
    plan = {
        "years": 20,
        "replicates": 1000,
        "keep": 1000,
        "paths": [
            "ssb",
            "recruitment",
            "catch",
            "retained",
            "advice",
            "estimate",
            "small",
            "seen.trawl",
        ],
        "operating_models": {
            "both": {
                "correlation": 0.7,
                "stocks": {"a": {"source": first, "share": [0.39, 0.44]}, "b": {"source": second}},
            }
        },
        "changes": [{"what": "catchability", "factor": 3, "years": [2035, 2040]}],
        "observations": {"trawl": survey},
        "sizes": {"small": {"below": 25}},
        "estimator": {"type": "index", "smooth": 2, "relative_to": [2011, 2020]},
        "implementation": {"kill_ratio": 1.1},
        "procedures": {"closed": {"rule": rule | {"close_on": "small", "close_above": 0.2}}},
    }
    found = jaxsa.closed_loop(None, plan)
    ssb, recruits, catch, kept, advice, estimate, small, seen = (
        found.paths(name)[0, 0] for name in plan["paths"]
    )
    assert np.corrcoef(np.log(recruits).reshape(-1, 2).T)[0, 1] == pytest.approx(0.7, abs=0.02)

    errors = np.log(seen[..., 0] / ssb / np.where(np.arange(20) >= 14, 3, 1)[:, None])
    assert np.isnan(errors[:, 1::2]).all() and np.isnan(errors[:, ::2]).mean() == pytest.approx(
        0.1, abs=0.01
    )
    assert np.nanstd(errors, axis=(0, 1)) == pytest.approx([0.3, 0.1], rel=0.03)
    assert np.nanmean(np.exp(errors)) == pytest.approx(2, rel=0.01)
    centred = errors[..., 0] - np.nanmean(errors[..., 0])
    assert np.nanmean(centred[:, 2:] * centred[:, :-2]) / 0.09 == pytest.approx(0.36, abs=0.04)

    # In the eighth year, the last two values known are those of the third and the fifth.
    past = np.array(
        [jaxsa.reference_points(model).logs["ssb"][10:].mean() for model in (first, second)]
    )
    expected = np.sqrt(seen[:, 2, :, 0] * seen[:, 4, :, 0]) / np.exp(past)
    both = np.isfinite(expected).all(axis=1)
    assert_allclose(estimate[both, 7], expected[both])
    assert_allclose(advice[both, 7], np.minimum((5 + 15 * expected[both]).sum(axis=1), 42))
    assert (advice[:, :2] == [7, 8]).all() and advice[:, 2].max() <= 40

    closed = small > 0.2
    assert 0.05 < closed.mean() < 0.95 and (catch[closed] == 0).all()
    assert_allclose(kept[~closed].sum(axis=1), advice[~closed])
    assert_allclose(catch, 1.1 * kept)
    shares = kept[~closed][:, 0] / advice[~closed]
    assert (shares.min(), shares.max()) == pytest.approx((0.39, 0.44), abs=1e-3)


def test_every_part_can_be_the_users_own_and_a_failure_keeps_the_last_advice():
    def count(key, truth):
        return jnp.exp(truth.now.log_n).sum() * jax.random.uniform(key, minval=0.9, maxval=1.1)

    def latest(seen, year):
        return jnp.where(year == 23, jnp.nan, seen["count"][year - 1, 0])

    def share(estimate, *, rate, least=1.0):
        return least + rate * estimate.size

    own = {
        "estimator": {"type": latest},
        "rule": {"type": share, "rate": 0.02},
        "implementation": {"function": lambda key, advice: advice / 2},
    }
    plan = {
        "years": 6,
        "replicates": 5,
        "observations": {"count": {"function": count}},
        "procedures": {"own": own},
    }
    stock = points_of(made_up())
    found = jaxsa.closed_loop(stock, plan | {"paths": ["advice", "catch", "seen.count"]})
    advice, seen = found.paths("advice")[0, 0], found.paths("seen.count")[0, 0, :, :, 0, 0]
    assert (found.paths("failed")[0, 0] == [True, False, False, True, False, False]).all()
    assert_allclose(advice[:, 0], stock.facts.series["catch"][-1])
    assert_allclose(advice[:, 1:], 1 + 0.02 * seen[:, [0, 1, 1, 3, 4]])
    assert_allclose(found.paths("catch")[0, 0, ..., 0], advice / 2)
    assert "failed in 33% of the years" in found.warnings[0]


@pytest.mark.extended
def test_tuning_matches_a_fine_grid_and_is_confirmed():
    stock = points_of(made_up(sd=0.7))
    measures = {"mean_catch": {"of": "catch"}, "risk": {"of": "ssb", "below": 600, "at_most": 0.1}}
    plan = {
        "years": 25,
        "replicates": 500,
        "estimator": {"sd": 0.3},
        "measures": measures,
        "keep": 0,
    }
    rule = {"lower": 100, "upper": 900}
    tuned = jaxsa.tune(
        stock,
        plan | {"procedures": {"a": {"rule": rule}}},
        "a",
        {"f": (0.05, 0.8)},
        steps=60,
        margin=0,
    )
    grid = {str(f): {"rule": rule | {"f": f}} for f in np.linspace(0.15, 0.35, 41)}
    table = jaxsa.closed_loop(stock, plan | {"procedures": grid}).overall
    best = table[table.passes].mean_catch.idxmax()
    assert tuned.feasible and tuned.parameters["f"] == pytest.approx(float(best), rel=0.06)
    confirmed = tuned.confirmation.table.set_index("measure").loc["risk"]
    assert (
        confirmed.value == pytest.approx(0.1, abs=4 * confirmed.mc_error)
        and confirmed.value != tuned.searched["risk"]
    )


def test_an_index_goes_on_from_its_history_without_a_step():
    points = points_of(made_up(sd=1e-6))
    ssb = points.facts.series["ssb"]
    observed = {"history": Table(YEARS, None, 0.003 * ssb * np.exp(0.2 * (-1) ** np.arange(20)))}
    plan = {
        **{"years": 3, "draws": 1, "paths": ["ssb", "estimate"], "observations": {"S": observed}},
        "estimator": {"type": "index", "smooth": 1},
        "procedures": {"a": {"rule": {"type": "constant_catch", "catch": 0}}},
    }
    found = jaxsa.closed_loop(points, plan, replicates=1)
    seen, true = (found.paths(name).ravel() for name in ("estimate", "ssb"))
    assert_allclose(seen[1:], 0.003 * true[:-1])


HOCKEY_STICK = {"lower": 400, "upper": 900, "f": 0.4}
INDEX = {"type": "index", "intercept": 100, "slope": 0.1, "penalty": 5e-4, "pivot": 900}
KEYS = [
    (HOCKEY_STICK, {"f": (0.1, 0.8), "lower": (0, 800), "upper": (400, 2000)}),
    (HOCKEY_STICK, {"min_f": (0, 0.4), "power": (0.2, 4), "multiplier": (0.3, 2)}),
    (HOCKEY_STICK, {"max_rise": (0.05, 1), "max_fall": (0.02, 1), "max_change": (5, 200)}),
    (HOCKEY_STICK, {"floor": (0, 100), "cap": (50, 600)}),
    (INDEX, {"intercept": (0, 400), "slope": (0, 0.5), "penalty": (0, 2e-3), "pivot": (300, 2000)}),
    ({"type": "constant_catch"}, {"catch": (20, 400)}),
    ({"type": "constant_f"}, {"f": (0.05, 1)}),
]


@pytest.mark.parametrize(
    ("rule", "key", "limits"),
    [
        (HOCKEY_STICK, "min_rise", (0, 100)),
        *(
            pytest.param(rule, key, limits, marks=pytest.mark.slow)
            for rule, ranges in KEYS
            for key, limits in ranges.items()
        ),
    ],
)
def test_tuning_matches_a_grid_where_the_advice_jumps(rule, key, limits):
    """After a closure, `max_rise` does not limit the rise from zero."""
    stock = points_of(made_up(sd=0.7))
    # The index rule's catch varies so much that 500 replicates cannot rank neighbouring values.
    measures, count = {"mean_catch": {"of": "catch"}}, 10_000 if rule is INDEX else 500
    plan = {"years": 25, "replicates": count, "estimator": {"sd": 0.3}, "measures": measures}

    def procedure(value):
        return {"rule": rule | {"max_rise": 0.2, key: value}}

    one = plan | {"procedures": {"a": procedure(np.mean(limits))}}
    tuned = jaxsa.tune(stock, one, "a", {key: limits}, steps=15, replicates=count)
    values = [tuned.parameters[key], *np.linspace(*limits, 15)]
    grid = {str(k): procedure(value) for k, value in enumerate(values)}
    catch = jaxsa.closed_loop(stock, plan | {"procedures": grid}).overall.mean_catch
    assert tuned.is_maximum and catch["0"] > 0.995 * catch.max()
    assert catch.min() < 0.99 * catch.max()


@pytest.mark.slow
def test_the_manuals_rule_is_tuned_to_its_best_on_the_template():
    """Its advice jumps after a closure, and the mean derivative by `f` has the wrong sign."""
    points = jaxsa.reference_points(jaxsa.fit(jaxsa.build(TEMPLATE / "stock.toml")))
    manual = (Path(__file__).parents[2] / "docs/closed-loop.md").read_text(encoding="utf-8")
    plan = tomllib.loads(manual.split('title="plan.toml"')[1].split("```")[0])
    shortcut = plan["procedures"]["shortcut"]
    tuned = jaxsa.tune(points, plan, "shortcut", {"f": (0.1, 0.8), "max_rise": (0.1, 1)})
    tried = [{"f": f, "max_rise": x} for f in np.linspace(0.1, 0.8, 15) for x in (0.1, 0.2, 0.5, 1)]
    grid = {
        str(k): shortcut | {"rule": shortcut["rule"] | values}
        for k, values in enumerate([tuned.parameters, *tried])
    }
    table = jaxsa.closed_loop(points, plan | {"procedures": grid, "keep": 0}).overall
    best = table[table.passes].mean_catch.max()
    print(tuned.parameters, tuned.searched, table.mean_catch["0"], best)
    assert tuned.is_maximum and table.passes["0"] and table.mean_catch["0"] > 0.995 * best
