"""The fishing rates that take given catches in one year.

A fleet's rate is its F or, in discrete fishing, its harvest rate, where its selectivity is 1.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsa.population import dynamics

ByFleet = Float[Array, "fleet sex age"]
AtAge = Float[Array, "sex age"]
Rates = Float[Array, " fleet"]

_TINY = 1e-30


def capped(rates: Rates, most: float) -> Rates:
    """The rates, scaled down smoothly to a sum under `most`. At half of that they lose 1e-11."""
    log_excess = jnp.log(rates.sum() / most + _TINY)
    return rates * jnp.exp(jnp.logaddexp(0.0, 32 * log_excess) / -32)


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

    The root is found without derivatives. Each step from there with the Jacobian held makes one
    more order of derivative exact, and the Hessian of a Laplace approximation needs four.

    Args:
        available: Numbers on 1 January times selectivity, and times weight for a catch in weight.
        lethal: The mortality that a rate of 1 causes.
    """
    year = available, lethal, other_mortality

    def wanted(rates: Rates, catch: Rates, *year: Array) -> Rates:
        return capped(catch / _catch_per_rate(rates, *year), most)

    held = lax.stop_gradient((catch, *year))
    rates = _search(most, *held)
    slope = jnp.eye(len(catch)) - jax.jacfwd(wanted)(rates, *held)
    inverse = 1 / slope if len(catch) == 1 else jnp.linalg.inv(slope)

    def polish(rates: Rates, _: None) -> tuple[Rates, None]:
        return rates + (inverse * (wanted(rates, catch, *year) - rates)).sum(axis=1), None

    return jnp.where(catch > 0, lax.scan(polish, rates, length=4)[0], 0.0)


def baranov_rate(catch: Array, available: AtAge, lethal: AtAge, m: AtAge, most: float) -> Array:
    """The same for one fleet, faster, with a hard cap and only a first derivative."""

    def correction(rate: Array, catch: Array, available: AtAge, lethal: AtAge, m: AtAge) -> Array:
        """Halley's step, or Newton's where the curve is too bent for that."""
        z = m + rate * lethal
        alive, inverse = jnp.exp(-z), 1 / z
        exposure = (1 - alive) * inverse
        first = (alive - exposure) * inverse
        second = -(alive + 2 * first) * inverse
        terms = exposure, lethal * first, lethal**2 * second
        level, fall, bend = ((available * term).sum() for term in terms)
        slope, bend = lax.stop_gradient(
            (jnp.maximum(level + rate * fall, _TINY), 2 * fall + rate * bend)
        )
        step = (catch - rate * level) / slope
        return step / jnp.maximum(1 + 0.5 * lax.stop_gradient(step) * bend / slope, 0.25)

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rate = jnp.clip(state[0] + correction(state[0], *held), 0.0, most)
        return rate, jnp.abs(rate - state[0]), state[2] + 1

    held = lax.stop_gradient((catch, available, lethal, m))
    # Each step cubes the error, so the last, which carries the derivative, needs little help.
    first = jnp.minimum(held[0] / ((held[1] / (1 + 0.5 * held[3])).sum() + _TINY), most)
    start = first, jnp.full_like(first, jnp.inf), jnp.zeros((), int)
    rate = lax.while_loop(
        lambda x: (x[1] > jnp.minimum(0.1 * x[0], 0.03)) & (x[2] < 50), improve, start
    )[0]
    return jnp.clip(rate + correction(rate, catch, available, lethal, m), 0.0, most)


def _catch_per_rate(rates: Rates, available: ByFleet, lethal: ByFleet, others: Array) -> Rates:
    z = others + (rates[:, None, None] * lethal).sum(axis=0)
    return (available * dynamics.exposure(z)).sum(axis=(1, 2)) + _TINY


def _search(most: float, catch: Rates, *year: Array) -> Rates:
    """Each round corrects the fleets' shares, and takes a Newton step in their common level."""

    def improve(rates: Rates, _: None) -> tuple[Rates, None]:
        per_rate, change = jax.jvp(lambda x: _catch_per_rate(x, *year), (rates,), (rates,))
        wanted = catch / per_rate
        # Raising all rates leaves fewer fish, and so lowers the catch per unit rate by this much.
        crowding = jnp.minimum(-(wanted * change / per_rate).sum() / (wanted.sum() + _TINY), 0.98)
        growth = (wanted.sum() + _TINY) / (rates.sum() + _TINY)
        wanted *= jnp.exp(jnp.minimum(jnp.log(growth) * crowding / (1 - crowding), 2.0))
        return capped(wanted, most), None

    first = capped(catch / _catch_per_rate(jnp.zeros_like(catch), *year), most)
    return lax.scan(improve, first, length=8 if len(catch) == 1 else 16)[0]
