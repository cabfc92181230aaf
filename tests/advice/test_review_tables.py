"""The tables that ICES, the West Coast and Alaska ask for, and the digits of a drawn number."""

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxsa
from jaxsa.advice.forecast.future_recruitment import Generator, Pool
from jaxsa.advice.frameworks import decision_table
from jaxsa.advice.projection.monte_carlo import error_of_median
from jaxsa.mse import plans
from jaxsa.report.words import Words


def test_the_error_of_a_median_is_its_spread_over_repeats():
    draws = np.random.default_rng(0).lognormal(0, 0.4, (400, 2000))
    errors = [error_of_median(row) for row in draws]
    assert np.mean(errors) == pytest.approx(np.median(draws, axis=1).std(), rel=0.1)
    assert error_of_median(np.array([3.0])) == 0


@pytest.mark.parametrize(
    ("value", "error", "written"),
    [
        (94_493.2, 700, "94,000"),
        (94_493.2, 70, "94,500"),
        (94_493.2, 0, "94,493"),
        (94_493.2, None, "94,493"),
        (94_493.2, 1e-9, "94,493"),
        (94_493.2, 1e6, "90,000"),
        (0.9534, 0.007, "0.95"),
    ],
)
def test_a_drawn_number_has_the_digits_that_its_error_supports(value, error, written):
    assert Words("en").drawn(value, error) == written


def test_inverse_gaussian_recruits_have_that_distribution():
    recruits = np.array([1.0, 2.0, 9.0, 0.5, 3.0])
    pool = Pool(np.log(recruits), None, None, None)
    normal, uniform = (
        draw(jax.random.key(k), (20_000,))
        for k, draw in enumerate((jax.random.normal, jax.random.uniform))
    )
    drawn = np.exp(Generator("inverse_gaussian", (), "mean").shocks(pool, None, normal, uniform, 0))
    mean, squared_cv = recruits.mean(), recruits.mean() / stats.hmean(recruits) - 1
    expected = stats.invgauss(squared_cv, scale=mean / squared_cv)
    assert stats.kstest(drawn, expected.cdf).pvalue > 0.01


def pollock(path):
    """The input of Alaska's projection model, as estimates that end in its first year."""
    blocks = (block.split() for block in path.read_text().split("#")[2:])
    given = {name: np.array(values, float) for name, *values in blocks}

    def catch(f):
        z = f * given["sel"] + given["M"]
        return (given["N"] * given["wtage_fsh"] * f * given["sel"] * -np.expm1(-z) / z).sum()

    years = range(1979, 2021)
    series = {"ssb": [given["SSB"][0], *given["SSB"]], "recruitment": [np.nan, *given["R"]]}
    series["f"] = np.full(len(years), optimize.brentq(lambda f: catch(f) - 3.205, 0, 1))
    biology = {"ages": [1, 15], "spawning_time": 7 / 12, "maturity": list(given["pmat"] / 2)}
    names = {"m": "M", "weight": "wtage_sp", "catch_weight": "wtage_fsh", "selectivity": "sel"}
    biology |= {key: list(given[name]) for key, name in names.items()}
    biology["numbers"] = jaxsa.Table(years[-1:], range(1, 16), given["N"][None])
    tables = {k: jaxsa.Table(years, None, np.array(x)[:, None]) for k, x in series.items()}
    return jaxsa.read_estimates(tables | {"biology": biology})


def test_alaskas_scenarios_are_those_recorded_for_pollock(peers):
    points = jaxsa.reference_points(
        pollock(peers / "exports/spm-ai-pollock.dat"), framework="us-alaska"
    )
    levels = [points[name] for name in ("b0", "f_abc", "f_spr")]
    assert levels == pytest.approx([169.979, 0.272039, 0.334037], rel=2e-5)
    table = points.framework.status_tables(points)["alaska_scenarios"]
    means = table.set_index(["scenario", "year"])
    first = [means.catch[6, 2021], means.ssb[6, 2022], means.catch[7, 2021], means.ssb[7, 2022]]
    assert first == pytest.approx([54.12, 56.07, 45.20, 59.73], rel=1e-3)
    assert [means.ssb[6, 2030], means.ssb[7, 2032]] == pytest.approx([65.8, 65.7], rel=0.05)


def test_alaskas_scenarios_follow_their_definitions(example):
    settings = {"framework": "us-alaska", "author_fraction": 0.5, "author_catches": [1234.0]}
    points = jaxsa.reference_points(example, **settings)
    table = points.framework.status_tables(points)["alaska_scenarios"]
    catch, f, ssb = (
        table.pivot(index="year", columns="scenario", values=x) for x in ("catch", "fbar", "ssb")
    )
    assert catch[2].iloc[0] == pytest.approx(1234)
    assert f[2].iloc[1:].max() <= 0.5 * points["f_abc"] * (1 + 1e-9)
    recent = jaxsa.series_table(example).query("quantity == 'fbar'").set_index("year").estimate
    last = points.basis.years[points.basis.caught - 1]
    assert f[3].values == pytest.approx(recent.loc[last - 4 : last].mean())
    assert not catch[5].any() and (ssb[5].iloc[-1] > ssb.drop(columns=5).iloc[-1]).all()
    assert catch[7].values[:2] == pytest.approx(catch[1].values[:2])
    assert catch[7].iloc[2] > catch[1].iloc[2]


def test_the_states_of_petrale_have_the_published_ssb():
    assert decision_table.ssb_of_states(7.68553, 0.680777 / 7.68553) == pytest.approx(
        [6.942, 8.508], abs=5e-4
    )


@pytest.fixture(scope="module")
def west_coast(example):
    return jaxsa.reference_points(example, framework="us-west-coast")


def test_the_west_coasts_targets_are_the_reference_points(west_coast):
    tables = west_coast.framework.status_tables(west_coast)
    targets = tables["management_targets"].set_index("level")
    expected = [west_coast[x] for x in ("b0", "0.4*b0", "b_spr")]
    assert targets.ssb[["unfished", "target", "spr"]].values == pytest.approx(expected, rel=1e-5)
    assert [targets.spr["spr"], targets.fbar["spr"]] == pytest.approx([0.45, west_coast["f_spr"]])
    series = tables["fishing_intensity"]
    assert series.depletion.values == pytest.approx(np.exp(west_coast.logs["ssb"]) / expected[0])
    assert (series.one_minus_spr_upper > series.one_minus_spr).any()


@pytest.mark.extended
def test_the_states_of_a_decision_table_have_the_low_and_the_high_ssb(example, west_coast):
    projection = jaxsa.project(west_coast, decision_table=True, draws=50)
    table = projection.tables["decision_table"]
    base = table.query("state == 'base' and p_star == 0.45")
    limits = projection.catch_limits
    assert base[["catch", "ssb"]].values == pytest.approx(limits[["catch", "ssb"]].values)
    assert table.query("p_star == 0.4").catch.iloc[2] < base.catch.iloc[2]
    catches = table.pivot(index=["p_star", "year"], columns="state", values="catch")
    assert catches.high.values == pytest.approx(catches.base.values)
    first = table.groupby("state").first()
    for state in ("low", "high"):
        row = first.loc[state]
        refit = jaxsa.fit(example.model.with_parameter(row.parameter, value=row.value, fixed=True))
        again = jaxsa.project(refit, framework="us-west-coast", deterministic=True).catch_limits
        assert row.ssb == pytest.approx(again.ssb[0], rel=0.002)
    # The states lie evenly on the log scale. A year on, the error is a little over the last one.
    down, up = np.diff(np.log(first.ssb[["low", "base", "high"]])) / 1.15035
    last = jaxsa.series_table(example).query("quantity == 'ssb'").iloc[-1]
    assert down == pytest.approx(up, rel=0.05) and last.log_se < up < 2 * last.log_se


def test_states_of_nature_need_their_parameter(west_coast):
    with pytest.raises(jaxsa.InputError, match="two values, and the `parameter`"):
        jaxsa.project(west_coast, decision_table={"states": [1, 2]})


def test_ices_gives_the_range_of_an_agreed_fmsy_and_both_triggers(example):
    settings = {"framework": "ices", "eqsim": {"replicates": 100}}
    recent_f = jaxsa.series_table(example).query("quantity == 'fbar'").estimate.tail(6).max()
    agreed = {"f_msy": 1.01 * recent_f, "f_pa": 2 * recent_f}
    agreed |= {"b_lim": "0.2*b_loss"}
    capped = jaxsa.reference_points(example, **settings, **agreed)
    assert 0 < capped["f_msy_lower"] < capped["f_msy"] <= capped["f_msy_upper"] <= capped["f_pa"]
    free = jaxsa.reference_points(example, cap_btrigger=False, **settings, **agreed)
    assert capped["msy_btrigger"] == capped["btrigger_capped"] == free["btrigger_capped"]
    assert free["msy_btrigger"] == free["btrigger_uncapped"]
    last = jaxsa.series_table(example).query("quantity == 'ssb'").iloc[-1]
    cap = last.estimate * np.exp(-1.645 * last.log_se)
    expected = max(capped["b_pa"], min(free["msy_btrigger"], cap))
    assert capped["msy_btrigger"] == pytest.approx(expected, rel=0.02)

    others = jaxsa.reference_points(example, f_lim=3 * recent_f, **settings, **agreed)
    assert (others["f_msy_lower"], others["msy_btrigger"]) == (
        capped["f_msy_lower"],
        others["b_pa"],
    )

    procedure = plans.read(capped, plans.described(None)).procedures["rule with 20% limits"]
    assert "limits_above" in procedure.rule.thresholds
