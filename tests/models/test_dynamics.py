import described_reference as reference
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import fsolve
from small_stock import AGES, F, at_start, by_year, trawl
from small_stock import settings as small

import jaxsa
from jaxsa import Table
from jaxsa.population import dynamics, equilibrium, harvest

seeds = st.integers(0, 10_000)
quickly = settings(max_examples=4)


def everything(tree):
    history = tree.history()
    found = {name: jnp.exp(logs) for name, logs in tree.log_series().items()}
    for name, series in tree.observations.items():
        values = series.predict(history)
        found[name] = values if series.is_composition else jnp.exp(values[:, 0])
    return found


def run(seed, *changes, scale=1.0):
    """The small stock with random recruitment."""
    log_recruits = np.log(scale * 1000) + np.random.default_rng(seed).normal(0, 0.6, 19)
    return at_start(jaxsa.build(small(*changes)), everything, log_recruits=log_recruits)


def assert_same(first, second, names):
    for name in names:
        assert_allclose(second[name], first[name], rtol=1e-8, err_msg=name)


def test_a_stock_with_everything_matches_plain_loops():
    found = at_start(jaxsa.build(reference.settings()), everything)
    for name, values in reference.expected().items():
        if values.ndim == 2:
            values = values / np.maximum(values.sum(axis=1, keepdims=True), 1e-300)
        assert_allclose(found[name], values, rtol=1e-9, atol=1e-13, err_msg=name)


def test_sablefish_catches_match_the_admb_model(peers):
    """From that model's numbers, F, selectivity and retention in 2018 (Res. Doc. 2024/072)."""
    folder = peers.parent / "data/sablefish/public"
    if not folder.is_dir():
        pytest.skip("the public sablefish data are absent")
    at_age = pd.read_csv(folder / "admb_2018_mpd_at_age.csv").fillna(0)
    f = pd.read_csv(folder / "admb_2018_mpd_series.csv").set_index("year").loc[2018]
    parameters = (
        pd.read_csv(folder / "admb_2018_mpd_parameters.csv").groupby("quantity").value.first()
    )

    def column(name):
        return {"data": at_age, "column": name}

    blank = {"data": Table(range(2018, 2021), None, 1.0), "sd": 0.1}
    fleets = {
        name: {
            "landings": blank,
            "releases": blank,
            "f": f[f"f_{name}_per_yr"],
            "discard_mortality": d,
        }
        | {"selectivity": column(f"sel_{name}"), "retention": column("retention")}
        for name, d in {"trap": 0.16, "longline": 0.35, "trawl": 1.6}.items()
    }
    population = {"years": [2018, 2020], "ages": [1, 35], "sexes": 2, "process_error": "none"}
    population |= {"start": "free", "start_numbers": column("numbers_2018_million")}
    population |= {"weight": column("weight_kg"), "maturity": column("maturity")}
    m = {sex: parameters[f"m_{sex}"] for sex in ("female", "male")}
    model = jaxsa.build({"population": population, "mortality": {"m": m}, "fleets": fleets})
    found = at_start(model, everything)
    assert_allclose(
        [found[f"{k}.landings"][0] for k in fleets], [0.936139, 1.32022, 0.142632], rtol=1e-5
    )
    assert_allclose(
        [found[f"{k}.releases"][0] for k in fleets], [0.316378, 0.186579, 0.483365], rtol=1e-4
    )
    assert found["ssb"][0] == pytest.approx(15.988, rel=1e-4)
    assert "fleets.trawl.discard_mortality is above 1" in " ".join(model.notes)


@quickly
@given(seeds, st.sampled_from(["baranov", "discrete"]), st.floats(0, 1))
def test_numbers_are_conserved(seed, fishing, discard_mortality):
    kept = {"form": "logistic", "midpoint": 3, "width": 1}
    fleet = trawl(
        f="catch", catch={"sd": None}, retention=kept, discard_mortality=discard_mortality
    )

    def account(tree):
        history = tree.history()
        n, m = jnp.exp(history.log_n), history.schedules.years.m
        killed = history.taken("Trawl", "landings", False)
        killed += discard_mortality * history.taken("Trawl", "releases", False)
        gear = history.schedules.gears
        died = (
            (n - killed) * -jnp.expm1(-m)
            if fishing == "discrete"
            else m * history.cycle.exposed(gear).reshape(n.shape)
        )
        return n[1:, :, 1:].sum(axis=(1, 2)), (n - killed - died)[:-1].sum(axis=(1, 2))

    model = jaxsa.build(small(fleet, {"population": {"fishing": fishing}}))
    recruits = np.random.default_rng(seed).normal(7, 0.5, 19)
    assert_allclose(*at_start(model, account, log_recruits=recruits), rtol=1e-12)


@quickly
@given(seeds, st.floats(0.1, 0.9))
def test_two_identical_sexes_equal_one(seed, share):
    one = run(seed)
    two = run(seed, {"population": {"sexes": 2, "spawners": "both", "female_share": share}})
    assert_same(one, two, one)


@quickly
@given(seeds, st.floats(0.1, 0.9), st.booleans())
def test_splitting_a_fleet_changes_nothing(seed, share, from_catch):
    whole = run(seed)

    def part(share):
        fleet = small()["fleets"]["Trawl"] | {"f": by_year(share * F)}
        conditioned = {"f": "catch", "catch": {"data": by_year(share * whole["catch"]), "sd": None}}
        return fleet | (conditioned if from_catch else {})

    split = run(seed, {"fleets": {"Trawl": part(share), "Seine": part(1 - share)}})
    assert_same(whole, split, ["ssb", "fbar", "catch", "Trawl.ages", "Spring.index", "Spring.ages"])


@quickly
@given(seeds, st.floats(1e-3, 1e6), st.floats(1e-3, 1e3))
def test_rescaling_the_units_rescales_the_dynamics(seed, numbers, weights):
    weight = [weights * w for w in small()["population"]["weight"]]
    plain = run(seed)
    scaled = run(
        seed,
        {"population": {"weight": weight}, "recruitment": {"r0": 1000 * numbers}},
        scale=numbers,
    )
    assert_same(plain, scaled, ["fbar", "Trawl.ages"])
    assert_allclose(scaled["ssb"], numbers * weights * plain["ssb"], rtol=1e-9)


@pytest.mark.parametrize(
    "curve",
    [
        {"form": "mean", "mean": 900},
        {"form": "beverton_holt", "b0": 4000, "steepness": 0.6},
        {"form": "beverton_holt", "alpha": 2.0, "beta": 1e-3},
        {"form": "ricker", "r0": 1000, "steepness": 1.3},
        {"form": "ricker", "alpha": 2.0, "beta": 5e-4},
        {"form": "hockey_stick", "maximum": 900, "breakpoint": 500},
        {"form": "smooth_hockey_stick", "maximum": 900, "breakpoint": 500},
        {"form": "depensatory_beverton_holt", "maximum": 900, "half": 300, "shape": 2},
        {"form": "depensatory_ricker", "maximum": 900, "peak": 1500, "shape": 1.5},
    ],
    ids=lambda curve: " ".join(map(str, curve.values())),
)
def test_an_equilibrium_start_stays_where_it_is(curve):
    start = {"start": "equilibrium", "start_f": 0.2, "process_error": "none", "spawning_time": 0.4}
    model = jaxsa.build(small({"population": start, "recruitment": curve}, trawl(f=0.2)))
    found = at_start(model, everything)
    assert found["recruitment"][0] > 300
    assert_allclose(found["ssb"], found["ssb"][0], rtol=1e-9)


@pytest.mark.parametrize("form", ["beverton_holt", "ricker"])
def test_steepness_is_the_recruitment_at_a_fifth_of_b0(form):
    model = jaxsa.build(small({"recruitment": {"form": form, "b0": 5000, "steepness": 0.6}}))

    def recruits(tree):
        ssb = jnp.array([5000.0, 1000.0])
        return jnp.exp(tree.schedules().log_recruits(ssb, ssb, jnp.zeros(2, int))), everything(tree)

    (full, fifth), found = at_start(model, recruits)
    assert (found["ssb"][0], found["recruitment"][0], fifth / full) == pytest.approx(
        (5000, full, 0.6)
    )


def test_fish_of_age_0_come_from_the_same_years_ssb():
    population = {
        "ages": [0, 5],
        "process_error": "none",
        "spawning_time": 0.5,
        "plus_group": False,
    }
    curve = {"form": "ricker", "alpha": 2.0, "beta": 5e-4}
    changes = {"population": population, "recruitment": curve, "surveys": None}, trawl(ages=None)
    found = at_start(jaxsa.build(small(*changes)), everything)
    assert_allclose(found["recruitment"][1:], (2 * found["ssb"] * np.exp(-5e-4 * found["ssb"]))[1:])


@given(seeds, st.sampled_from([1, 3]))
def test_f_from_catch_matches_a_root_finder(seed, n_fleets):
    rng = np.random.default_rng(seed)
    lethal, m = rng.uniform(0, 1, (n_fleets, 2, 6)), rng.uniform(0.05, 0.5, (2, 6))
    available, f = lethal * rng.lognormal(5, 1, (2, 6)), rng.uniform(0, 2 / n_fleets, n_fleets)

    def catch(f):
        z = m + np.tensordot(f, lethal, 1)
        return f * (available * (1 - np.exp(-z)) / z).sum(axis=(1, 2))

    solve = jax.jit(harvest.baranov_rates, static_argnums=4)
    root = fsolve(lambda x: catch(x) - catch(f), np.full(n_fleets, 0.1))
    assert_allclose(solve(catch(f), available, lethal, m, 5.0), root, rtol=1e-6)
    assert 4 < solve(1e3 * available.sum(axis=(1, 2)), available, lethal, m, 5.0).sum() <= 5 + 1e-12
    assert not solve(0 * f, available, lethal, m, 5.0).any()


@given(seeds, st.booleans())
def test_numbers_per_recruit_are_a_fixed_point_of_the_step(seed, plus_group):
    z = jnp.asarray(np.random.default_rng(seed).uniform(0.02, 2, (2, len(AGES))))
    log_n = equilibrium.log_survivorship(z, plus_group)
    assert_allclose(dynamics.grow_older(log_n - z, jnp.zeros(2), plus_group), log_n, atol=1e-12)


def test_f_from_catch_has_exact_derivatives_to_the_fourth():
    """With one age, the catch as a function of F is known, and so F's derivatives follow."""

    def f_of(catch):
        one = jnp.ones((1, 1, 1))
        return harvest.baranov_rates(catch[None], 100 * one, one, 0.2 * one[0], 5.0)[0]

    def identity(f):
        return f_of(100 * f / (f + 0.2) * -jnp.expm1(-f - 0.2))

    def derivatives(f):
        function, found = identity, []
        for _ in range(4):
            function = jax.jacfwd(function)
            found.append(function(f))
        return found

    assert_allclose(jax.jit(derivatives)(1.2), [1, 0, 0, 0], atol=1e-9)
