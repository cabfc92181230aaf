"""The fishing rates that take given catches in one year.

A fleet's rate is its F or, in discrete fishing, its harvest rate, where its selectivity is 1.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsa.population import dynamics

ByFleet = Float[Array, "fleet sex age"]
Rates = Float[Array, " fleet"]

_TINY = 1e-30


def capped(rates: Rates, most: float) -> Rates:
    """The rates, scaled down smoothly to a sum under `most`. At half of that they lose 1e-11."""
    excess = rates.sum() / most
    larger = jnp.maximum(excess, 1.0)
    return rates / (larger * ((1 / larger) ** 32 + (excess / larger) ** 32) ** (1 / 32))


def harvest_rates(catch: Rates, available: ByFleet, most: float) -> Rates:
    """Discrete fishing. `available` is what each fleet would take at a rate of 1."""
    return capped(catch / (available.sum(axis=(1, 2)) + _TINY), most)


def baranov_rates(
    catch: Rates,
    available: ByFleet,
    lethal: ByFleet,
    other_mortality: Float[Array, "sex age"],
    most: float,
) -> Rates:
    """Solves Baranov's equation for all fleets at once.

    Each round corrects the fleets' shares and takes a Newton step in their common level. The
    number of rounds is fixed, so the result has derivatives of any order.

    Args:
        available: Numbers on 1 January times selectivity, and times weight for a catch in weight.
        lethal: The mortality that a rate of 1 causes.
    """

    def catch_per_rate(rates: Rates) -> Rates:
        z = other_mortality + (rates[:, None, None] * lethal).sum(axis=0)
        return (available * dynamics.exposure(z)[None]).sum(axis=(1, 2)) + _TINY

    def improve(rates: Rates, _: None) -> tuple[Rates, None]:
        per_rate, change = jax.jvp(catch_per_rate, (rates,), (rates,))
        wanted = catch / per_rate
        # Raising all rates leaves fewer fish, and so lowers the catch per unit rate by this much.
        crowding = jnp.minimum(-(wanted * change / per_rate).sum() / (wanted.sum() + _TINY), 0.98)
        growth = (wanted.sum() + _TINY) / (rates.sum() + _TINY)
        wanted *= jnp.exp(jnp.minimum(jnp.log(growth) * crowding / (1 - crowding), 2.0))
        return capped(wanted, most), None

    first = capped(catch / catch_per_rate(jnp.zeros_like(catch)), most)
    return lax.scan(improve, first, length=5 if len(catch) == 1 else 10)[0]
