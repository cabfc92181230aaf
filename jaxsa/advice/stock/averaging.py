"""The biology and selectivity of future years, as means over recent ones."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsa._types import Leaf
from jaxsa.population.year import Year


class Windows(NamedTuple):
    """For each thing that is averaged, the weight of every year. Each sums to 1.

    Movement and the sharing of recruits take the window of M.
    """

    m: Leaf
    weight: Leaf
    maturity: Leaf
    fishing: Leaf


def average(years: Year, windows: Windows) -> Year:
    """Selectivity is weighted by F, as in SAM, and the shares of a catch by that catch's F."""

    def mean(values: Leaf, window: Array) -> Leaf:
        return jax.tree.map(lambda by_year: jnp.tensordot(window, by_year, 1), values)

    # A window without fishing still has the gears' pattern.
    gears, effort = years.gears, years.rates + 1e-12
    caught = effort[..., None, None] * gears.selectivity + 1e-30
    rates, total = mean(effort, windows.fishing), mean(caught, windows.fishing)
    return years.changed(
        **mean(years.weights(), windows.weight),
        **{
            k: mean(getattr(years, k), windows.m)
            for k in ("m", "m_by_season", "recruit_shares", "movement")
        },
        **{
            k: mean(getattr(years, k), windows.maturity)
            for k in ("maturity", "f_before", "m_before")
        },
        **{k: mean(getattr(gears, k), windows.fishing) for k in ("areas", "seasons")},
        **{
            k: mean(caught * getattr(gears, k), windows.fishing) / total
            for k in ("landed", "lethal")
        },
        retainable=mean(years.retainable, windows.fishing),
        rates=rates,
        selectivity=total / rates[:, None, None],
    )
