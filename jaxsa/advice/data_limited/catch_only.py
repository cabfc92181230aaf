"""Catch-MSY, which needs catches alone."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.typing import ArrayLike

from jaxsa.errors import InputError
from jaxsa.population.production import Surplus


def catch_msy(
    catch: ArrayLike,
    *,
    r: tuple[float, float],
    depletion: tuple[float, float],
    k: tuple[float, float] | None = None,
    start: tuple[float, float] = (0.9, 1.0),
    draws: int = 100_000,
    seed: int = 0,
) -> dict[str, Any]:
    """Schaefer stocks, drawn log-uniformly, whose path ends inside a range of `depletion`.

    Returns the `draws` that are kept and their `quantiles` (Martell and Froese 2013). The result
    mostly repeats the ranges that were given, and comes with that warning.
    """
    taken = np.asarray(catch, float)
    if taken.ndim != 1 or not (taken >= 0).all() or not 0 < taken.sum() < np.inf:
        raise InputError("Give a catch of 0 or more for every year.")
    ranges = {"r": r, "k": k or (taken.max(), 100 * taken.max()), "start": start}
    for name, (low, high) in (ranges | {"depletion": depletion}).items():
        if not 0 < low <= high < np.inf:
            raise InputError(f"The range of {name} needs two values above 0, the lower first.")
    rng = np.random.default_rng(seed)
    drawn = {name: a * (b / a) ** rng.random(draws) for name, (a, b) in ranges.items()}
    surplus = Surplus(jnp.asarray(drawn["r"]), jnp.asarray(drawn["k"]), jnp.array(2.0))

    def year(log_b: Array, amount: Array) -> tuple[Array, Array]:
        return surplus.log_next_year(log_b, amount), jnp.exp(log_b) * (
            1 + surplus.rate(log_b)
        ) > amount

    log_b, supplied = jax.lax.scan(year, jnp.log(drawn["start"] * drawn["k"]), jnp.asarray(taken))
    table = pd.DataFrame(
        drawn | surplus.reference_points() | {"depletion": np.exp(log_b) / drawn["k"]}
    )
    table = table[np.all(supplied, axis=0) & table.depletion.between(*depletion)]
    if len(table) < 20:
        raise InputError(
            f"Only {len(table)} draws end in that range of depletion. Widen the ranges."
        )
    warning = (
        "Catch alone says little of one stock's status: the result follows from the ranges given. "
        "DFO Res. Doc. 2024/029 advises against it for a limit reference point."
    )
    return {"draws": table, "quantiles": table.quantile([0.025, 0.5, 0.975]), "warnings": [warning]}  # pyright: ignore[reportArgumentType]
