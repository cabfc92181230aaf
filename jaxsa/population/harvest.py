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
    orders: int = 4,
) -> Rates:
    """Solves Baranov's equation for all fleets at once.

    The root is found without derivatives. Each step from there with the Jacobian held makes one
    more of the `orders` of derivative exact, and the Hessian of a Laplace approximation needs four.

    Args:
        available: Numbers on 1 January times selectivity, and times weight for a catch in weight.
        lethal: The mortality that a rate of 1 causes.
    """
    year = available, lethal, other_mortality

    def wanted(rates: Rates, catch: Rates, *year: Array) -> Rates:
        return capped(catch / _catch_per_rate(rates, *year), most)

    held = lax.stop_gradient((catch, *year))
    rates = _search(most, *held)
    inverse = _inverse(jnp.eye(len(catch)) - jax.jacfwd(wanted)(rates, *held))

    def polish(rates: Rates, _: None) -> tuple[Rates, None]:
        return rates + (inverse * (wanted(rates, catch, *year) - rates)).sum(axis=1), None

    return jnp.where(catch > 0, lax.scan(polish, rates, length=orders)[0], 0.0)


def _expansion(rate: Array | float, available: AtAge, lethal: AtAge, m: AtAge) -> list[Array]:
    """One fleet's catch for each unit of rate, and its first two derivatives."""
    z = m + rate * lethal
    alive, inverse = jnp.exp(-z), 1 / z
    exposure = (1 - alive) * inverse
    first = (alive - exposure) * inverse
    terms = exposure, lethal * first, lethal**2 * -(alive + 2 * first) * inverse
    return [(available * term).sum() for term in terms]


@jax.custom_jvp
def baranov_rate(catch: Array, available: AtAge, lethal: AtAge, m: AtAge, most: float) -> Array:
    """The same for one fleet, faster, and with a hard cap."""

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """Halley's step, which cubes the error."""
        rate, (level, fall, bend) = state[0], _expansion(state[0], available, lethal, m)
        slope = jnp.maximum(level + rate * fall, _TINY)
        step = (catch - rate * level) / slope
        step /= jnp.maximum(1 + step * (fall + 0.5 * rate * bend) / slope, 0.25)
        new = jnp.clip(rate + step, 0.0, most)
        return new, jnp.abs(new - rate), state[2] + 1

    # The series for the rate, whose tail is that of a stock of fish that are all alike.
    level, fall, bend = _expansion(0.0, available, lethal, m)
    x, a, b = (value / (level + _TINY) for value in (catch, -fall, bend / 2))
    y = jnp.minimum(a * x, 0.4)
    series = 1 + y + (2 - b / (a * a + _TINY)) * y * y * (1 + 1.5 * y / (1 - 1.6 * y))
    start = jnp.minimum(x * series, most), jnp.full_like(x, jnp.inf), jnp.zeros((), int)
    return lax.while_loop(lambda x: (x[1] > 5e-4) & (x[2] < 50), improve, start)[0]


@baranov_rate.defjvp
def _baranov_rate_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """By the implicit function theorem. The cache could not keep a kernel with `custom_root`."""
    rate, (_, *year, most) = baranov_rate(*primals), primals
    level, fall, _ = _expansion(rate, *year)
    change = jax.jvp(lambda *year: _expansion(rate, *year)[0], year, list(tangents[1:4]))[1]
    slope = jnp.where(rate < most, level + rate * fall, 1.0)
    return rate, jnp.where(rate < most, (tangents[0] - rate * change) / slope, tangents[4])


def _inverse(matrix: Float[Array, "fleet fleet"]) -> Array:
    """Gauss-Jordan, which costs less than a call to LAPACK in every year.

    It needs no pivoting, since a fleet's catch always rises with its own rate.
    """
    identity = jnp.eye(len(matrix))
    rows = jnp.concatenate([matrix, identity], axis=1)
    for k, unit in enumerate(identity):
        rows -= jnp.outer(rows[:, k] - unit, rows[k] / rows[k, k])
    return rows[:, len(matrix) :]


def _catch_per_rate(rates: Rates, available: ByFleet, lethal: ByFleet, others: Array) -> Rates:
    z = others + (rates[:, None, None] * lethal).sum(axis=0)
    return (available * dynamics.exposure(z)).sum(axis=(1, 2)) + _TINY


def _search(most: float, catch: Rates, *year: Array) -> Rates:
    """Each round corrects the fleets' shares, and takes a Newton step in their common level."""

    def improve(state: tuple[Rates, Array, Array]) -> tuple[Rates, Array, Array]:
        rates = state[0]
        per_rate, change = jax.jvp(lambda x: _catch_per_rate(x, *year), (rates,), (rates,))
        wanted = catch / per_rate
        # Raising all rates leaves fewer fish, and so lowers the catch per unit rate by this much.
        crowding = jnp.minimum(-(wanted * change / per_rate).sum() / (wanted.sum() + _TINY), 0.98)
        growth = (wanted.sum() + _TINY) / (rates.sum() + _TINY)
        wanted *= jnp.exp(jnp.minimum(jnp.log(growth) * crowding / (1 - crowding), 2.0))
        new = capped(wanted, most)
        return new, (jnp.abs(new - rates) / (new + _TINY)).max(), state[2] + 1

    first = capped(catch / _catch_per_rate(jnp.zeros_like(catch), *year), most)
    start = first, jnp.full((), jnp.inf), jnp.zeros((), int)
    return lax.while_loop(lambda x: (x[1] > 1e-8) & (x[2] < 16), improve, start)[0]
