"""The biology and selectivity of future years, as means over recent ones."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsa._types import Leaf
from jaxsa.population.year import Year

# Under this summed rate, a year counts as one without fishing.
NO_FISHING = 1e-9
_OF_THE_CATCH = "catch_weight", "landed_weight", "landed", "lethal"


class Windows(NamedTuple):
    """For each thing that is averaged, the weight of every year. Each sums to 1.

    Movement and the sharing of recruits take the window of M.
    """

    m: Leaf
    weight: Leaf
    maturity: Leaf
    fishing: Leaf


def with_last_shares(years: Year) -> Year:
    """A year without fishing gets vanishing rates, in the fleets' shares when they last fished."""
    totals = years.rates.sum(axis=1, keepdims=True)
    is_fished = totals[:, 0] > NO_FISHING
    rows = jax.lax.cummax(jnp.where(is_fished, np.arange(len(totals)), is_fished.argmax()))
    shares = (years.rates[rows] + 1e-30) / (totals[rows] + 1e-30)
    return years._replace(rates=jnp.where(is_fished[:, None], years.rates, 1e-12 * shares))


def completed(years: Year, windows: Windows, caught: int) -> Year:
    """Fill in the catch weights and the discarding of the years after the first `caught`.

    A model repeats the last known values there. The means of the windows take their place.
    """
    years, positions = with_last_shares(years), np.arange(len(years.rates))
    if caught == len(positions):
        return years

    def with_a_catch(window: Array) -> Array:
        known = window * (positions < caught)
        known = jnp.where(known.any(), known, positions == caught - 1)
        return known / known.sum()

    means = average(years, jax.tree.map(with_a_catch, windows)).gears
    filled = {}
    for name in _OF_THE_CATCH:
        values = getattr(years.gears, name)
        is_repeated = (values == values[caught - 1]).all(axis=(2, 3), keepdims=True)
        is_lacking = is_repeated & (positions >= caught)[:, None, None, None]
        filled[name] = jnp.where(is_lacking, getattr(means, name), values)
    return years.changed(**filled)


def average(years: Year, windows: Windows) -> Year:
    """Selectivity is weighted by F, as in SAM, and the shares of a catch by that catch's F."""

    def mean(values: Leaf, window: Array) -> Leaf:
        return jax.tree.map(lambda by_year: jnp.tensordot(window, by_year, 1), values)

    gears, effort = years.gears, years.rates + 1e-30
    caught = effort[..., None, None] * gears.selectivity + 1e-60
    rates, total = mean(effort, windows.fishing), mean(caught, windows.fishing)
    return years.changed(
        **mean(years.weights(), windows.weight),
        **{
            k: mean(getattr(years, k), windows.m)
            for k in ("m", "m_by_season", "recruit_shares", "movement", "sex_change")
        },
        **{
            k: mean(getattr(years, k), windows.maturity)
            for k in ("maturity", "f_before", "m_before")
        },
        **{k: mean(getattr(gears, k), windows.fishing) for k in ("areas", "seasons", "dead_size")},
        **{
            k: mean(caught * getattr(gears, k), windows.fishing) / total
            for k in ("landed", "lethal")
        },
        retainable=mean(years.retainable, windows.fishing),
        rates=rates,
        selectivity=total / rates[:, None, None],
    )
