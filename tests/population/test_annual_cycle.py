"""Properties of areas and seasons, on random stocks."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxsa.engine.model  # noqa: F401 (it switches JAX to float64)
from jaxsa.population import annual_cycle, equilibrium
from jaxsa.population.dimensions import Dimensions
from jaxsa.population.fishing import Fishing
from jaxsa.population.year import Gear, Year

seeds, AGES = st.integers(0, 10_000), range(1, 6)
quickly = settings(max_examples=15)
ONE = Dimensions(1, AGES, n_sexes=2)
THREE = dataclasses.replace(ONE, areas=("A", "B", "C"), movement_seasons=(0,))
SEASONAL = dataclasses.replace(
    THREE, seasons=(0.2, 0.5, 0.3), movement_seasons=(0, 2), spawning_season=1, settlement=(0.2,)
)


def random_stock(seed, dimensions, n_fleets=3):
    """Log numbers, and a year in which each fleet fishes somewhere and at some time."""
    rng, shape = np.random.default_rng(seed), dimensions.shape[1:]
    n_areas, n_seasons = len(dimensions.areas), len(dimensions.seasons)

    def uniform(low, high, *leading):
        return rng.uniform(low, high, (*leading, *shape))

    gears = Gear(*(uniform(0.2, 1, n_fleets) for _ in range(5)))
    gears = gears._replace(lethal=np.maximum(gears.landed, gears.lethal))
    if n_areas > 1:
        areas = [dimensions.among([dimensions.areas[k % n_areas]]) for k in range(n_fleets)]
        gears = gears._replace(areas=np.array(areas, float))
    if n_seasons > 1:
        gears = gears._replace(seasons=rng.dirichlet(np.full(n_seasons, 0.5), n_fleets))
    movement = rng.dirichlet(np.ones(n_areas), (len(dimensions.movement_seasons), *shape))
    year = Year(
        uniform(0.1, 0.5),
        *(uniform(0, 1) for _ in range(5)),
        recruit_shares=rng.dirichlet(np.ones(shape[0])),
        movement=np.moveaxis(movement, -1, 1) if len(movement) else None,
        gears=gears,
        rates=rng.uniform(0.05, 0.3 if dimensions.discrete else 0.6, n_fleets),
        retainable=np.ones(shape),
    )
    return uniform(2, 6), year


@functools.partial(jax.jit, static_argnums=0)
def run(dimensions, log_n, year):
    weights = equilibrium.unfished_distribution(dimensions, year)
    fishing = Fishing(dimensions, (2, 3), weights)
    cycle, gears = fishing.cycle(log_n, year, year.rates), year.gears
    killed = year.rates[:, None, None] * cycle.exposed(gears) * gears.dying
    natural = sum(
        cycle.alive(season, 0.0) * m / z * -jnp.expm1(-z)
        for season, (m, z) in enumerate(zip(cycle.m, cycle.z, strict=True))
    )
    found = fishing.outcome(log_n, year, year.rates)._asdict()
    found |= {"survivors": jnp.exp(cycle.log_survivors), "dead": killed.sum(axis=0) + natural}
    return found | {"per_recruit": jnp.exp(fishing.per_recruit(year, year.rates))}


@quickly
@given(seeds)
def test_fish_are_conserved(seed):
    """Each group's fish of each age end the year in some area, or were caught, or died."""
    log_n, year = random_stock(seed, SEASONAL)
    found = run(SEASONAL, log_n, year)
    before, after = (
        x.reshape(3, 2, 5) for x in (np.exp(log_n), found["survivors"] + found["dead"])
    )
    assert_allclose(after.sum(axis=0), before.sum(axis=0), rtol=1e-12)
    assert not np.allclose(after, before, rtol=0.01)


@quickly
@given(seeds)
def test_identical_areas_that_mix_equal_one(seed):
    log_n, year = random_stock(seed, ONE)
    split, mixing = np.random.default_rng(seed).dirichlet(np.ones(3)), random_stock(seed, THREE)[1]

    def in_each(values):
        return np.tile(values, (3, 1)) if np.ndim(values) > 1 else values

    wide = jax.tree.map(in_each, year)._replace(
        movement=mixing.movement, recruit_shares=np.outer(split, year.recruit_shares).ravel()
    )
    one = run(ONE, log_n, year)
    three = run(THREE, in_each(log_n) + np.log(np.repeat(split, 2))[:, None], wide)
    for name, value in one.items():
        together = three[name].reshape(3, 2, 5).sum(axis=0) if value.ndim else three[name]
        assert_allclose(together, value, rtol=1e-10, err_msg=name)


@quickly
@given(seeds, st.sampled_from([0, 2]), st.floats(0, 1))
def test_four_equal_seasons_of_constant_f_equal_a_year(seed, season, time):
    log_n, year = random_stock(seed, ONE)
    quarters = dataclasses.replace(ONE, seasons=(0.25,) * 4, spawning_season=season)
    seasonal = year.changed(seasons=np.full((3, 4), 0.25), f_before=time, m_before=time)
    annual = year._replace(f_before=(season + time) / 4, m_before=(season + time) / 4)
    found = run(quarters, log_n, seasonal)
    for name, value in run(ONE, log_n, annual).items():
        assert_allclose(found[name], value, rtol=1e-10, err_msg=name)


@quickly
@given(seeds)
def test_areas_with_no_movement_equal_separate_stocks(seed):
    log_n, year = random_stock(seed, THREE)
    staying = np.array([THREE.among([area]) * np.ones(5) for area in THREE.areas])
    whole, parts = run(THREE, log_n, year._replace(movement=staying[None])), []
    for k in range(3):
        rows, rest = np.s_[2 * k : 2 * k + 2], year.changed(areas=None, movement=None)
        own = jax.tree.map(lambda x, rows=rows: x[..., rows, :] if x.ndim > 1 else x, rest)
        own = own._replace(
            rates=year.rates * np.eye(3)[k], recruit_shares=year.recruit_shares[rows]
        )
        parts.append(run(ONE, log_n[rows], own))
    for name in ("ssb", "biomass", "catch", "landings"):
        assert_allclose(whole[name], sum(part[name] for part in parts), rtol=1e-10)
    for name in ("survivors", "per_recruit"):
        assert_allclose(whole[name], np.vstack([part[name] for part in parts]), rtol=1e-10)


@quickly
@given(seeds)
def test_a_year_leaves_the_equilibrium_unchanged(seed):
    log_n, year = random_stock(seed, SEASONAL)
    log_n = np.log(run(SEASONAL, log_n, year)["per_recruit"])
    survivors = np.log(run(SEASONAL, log_n, year)["survivors"])
    later = annual_cycle.with_recruits(SEASONAL, survivors, jnp.zeros(()), year.recruit_shares)
    assert_allclose(later, log_n, atol=1e-10)


@functools.partial(jax.jit, static_argnums=0)
def recovered(dimensions, log_n, year):
    """The rates again, from each fleet's catch, from the whole catch, and from Fbar."""
    fishing = Fishing(dimensions, (2, 3), equilibrium.unfished_distribution(dimensions, year))
    catches = fishing.taken(log_n, year, year.rates, "catch")
    by_quota, fbar = dataclasses.replace(fishing, shares=catches / catches.sum()), fishing.fbar
    other = year._replace(rates=year.rates[::-1])
    return (
        by_quota.rates_for_catch(log_n, other, catches.sum()),
        by_quota.rates_for_f(log_n, other, fbar(log_n, year, year.rates)),
        fishing.rates_for_catch(log_n, year, catches.sum()),
        fishing.rates_for_f(log_n, year, fbar(log_n, year, year.rates)),
    )


@pytest.mark.parametrize("dimensions", [SEASONAL, dataclasses.replace(THREE, discrete=True)])
@quickly
@given(seed=seeds, level=st.floats(0.01, 2.4))
def test_rates_are_recovered_from_what_they_take(dimensions, seed, level):
    """Together, the rates of the three areas pass the cap that holds in each."""
    dimensions = dataclasses.replace(dimensions, max_rate=0.999 if dimensions.discrete else 3.0)
    log_n, year = random_stock(seed, dimensions)
    year = year._replace(rates=level * year.rates * (0.8 if dimensions.discrete else 1))
    for rates in recovered(dimensions, log_n, year):
        assert_allclose(rates, year.rates, rtol=1e-6)
