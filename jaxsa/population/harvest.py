"""The fishing rates that take given catches in one year.

A fleet's rate is its F or, in discrete fishing, its harvest rate, where its selectivity is 1.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.population import dynamics
from jaxsa.population.arrays import greatest, inverse

ByFleet = Float[Array, "fleet category age"]
AtAge = Float[Array, "category age"]
Rates = Float[Array, " fleet"]

_TINY = 1e-30


def capped(rates: Rates, max_rate: float, areas: Leaf = None) -> Rates:
    """The rates, scaled down smoothly to a sum under `max_rate`. At half of that they lose 1e-11.

    Args:
        areas: 1 where each fleet fishes, as in `Gear`. The cap then holds for each area.
    """
    total = rates.sum()
    if areas is not None:
        total = greatest(areas * (rates[:, None, None] * areas).sum(axis=0), 2)[:, 0, 0]
    log_excess = jnp.log(total / max_rate + _TINY)
    return rates * jnp.exp(jnp.logaddexp(0.0, 32 * log_excess) / -32)


def harvest_rates(catch: Rates, available: ByFleet, max_rate: float, areas: Leaf = None) -> Rates:
    """Discrete fishing. `available` is what each fleet would take at a rate of 1."""
    return capped(catch / (available.sum(axis=(1, 2)) + _TINY), max_rate, areas)


def baranov_rates(
    catch: Rates,
    available: ByFleet,
    lethal: ByFleet,
    other_mortality: AtAge,
    max_rate: float,
    orders: int = 4,
    areas: Leaf = None,
) -> Rates:
    """Solves Baranov's equation for all fleets at once, in a year of one season.

    Args:
        available: Numbers on 1 January times selectivity, and times weight for a catch in weight.
        lethal: The mortality that a rate of 1 causes.
    """

    def catch_per_rate(rates: Rates, available: ByFleet, lethal: ByFleet, others: Array) -> Rates:
        z = others + (rates[:, None, None] * lethal).sum(axis=0)
        return (available * dynamics.exposure(z)).sum(axis=(1, 2))

    year = available, lethal, other_mortality
    return solve_rates(catch, catch_per_rate, year, max_rate, orders, areas)


def solve_rates(
    catch: Rates,
    catch_per_rate: Callable[..., Rates],
    arguments: tuple[Any, ...],
    max_rate: float,
    orders: int,
    areas: Leaf = None,
) -> Rates:
    """The capped rates at which `rates * catch_per_rate(rates, *arguments)` is the catch.

    The root is found without derivatives. Each step from there with the Jacobian held makes one
    more of the `orders` of derivative exact, and the Hessian of a Laplace approximation needs four.
    """

    def wanted(rates: Rates, catch: Rates, arguments: tuple, areas: Leaf) -> Rates:
        return capped(catch / (catch_per_rate(rates, *arguments) + _TINY), max_rate, areas)

    given = catch, arguments, areas
    as_constants = lax.stop_gradient(given)
    rates = _search(catch_per_rate, max_rate, *as_constants)
    # A fleet's catch always rises with its own rate, so no pivot is zero.
    newton = inverse(jnp.eye(len(catch)) - jax.jacfwd(wanted)(rates, *as_constants))

    def polish(rates: Rates, _: None) -> tuple[Rates, None]:
        return rates + (newton * (wanted(rates, *given) - rates)).sum(axis=1), None

    return jnp.where(catch > 0, lax.scan(polish, rates, length=orders)[0], 0.0)


def hybrid_rates(
    catch: Rates,
    available: ByFleet,
    lethal: ByFleet,
    m: AtAge,
    others: AtAge,
    length: float,
    max_f: float,
    steps: int,
    areas: Leaf = None,
) -> Rates:
    """The hybrid method of Methot and Wetzel (2013): Pope's rate, and a set number of corrections.

    Args:
        m, others: The natural mortality, and that from further fleets, over a season of this
            `length`. The rates are over that season too, while `max_f` is per year.
    """
    where = jnp.ones((len(catch), 1, 1)) if areas is None else areas

    def taken(share_exposed: AtAge) -> Rates:
        return (available * share_exposed).sum(axis=(1, 2))

    def softly_under(limit: float, threshold: float, value: Rates) -> Rates:
        return limit + (value - limit) * jax.nn.sigmoid(-30 * (value - threshold))

    def in_each_area(amounts: Rates) -> Array:
        return (amounts[:, None, None] * where).sum(axis=0)

    def correct(rates: Rates, _: None) -> tuple[Rates, None]:
        f = others + (rates[:, None, None] * lethal).sum(axis=0)
        ratio = in_each_area(catch) / (in_each_area(rates * taken(dynamics.exposure(m + f))) + 1e-4)
        wanted = catch / (length * taken(dynamics.exposure(m + ratio * f)) + 1e-4)
        return jnp.where(catch > 0, length * softly_under(max_f, 0.95 * max_f, wanted), 0.0), None

    share = catch / (taken(jnp.exp(-m / 2)) + 0.1 * catch + _TINY)
    first = jnp.where(catch > 0, -jnp.log1p(-softly_under(0.95, 0.95, share)), 0.0)
    return lax.scan(correct, first, length=steps - 1)[0]


def _expansion(rate: Array | float, available: AtAge, lethal: AtAge, m: AtAge) -> list[Array]:
    """One fleet's catch for each unit of rate, and its first two derivatives."""
    z = m + rate * lethal
    alive = jnp.exp(-z)
    over_z = 1 / z
    exposure = (1 - alive) * over_z
    first = (alive - exposure) * over_z
    terms = exposure, lethal * first, lethal**2 * -(alive + 2 * first) * over_z
    return [(available * term).sum() for term in terms]


@jax.custom_jvp
def baranov_rate(catch: Array, available: AtAge, lethal: AtAge, m: AtAge, max_rate: float) -> Array:
    """Solve Baranov's equation for one fleet: faster than `baranov_rates`, with a hard cap."""

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """Halley's step, which cubes the error."""
        rate = state[0]
        (level, fall, bend) = _expansion(state[0], available, lethal, m)
        slope = jnp.maximum(level + rate * fall, _TINY)
        step = (catch - rate * level) / slope
        step /= jnp.maximum(1 + step * (fall + 0.5 * rate * bend) / slope, 0.25)
        new = jnp.clip(rate + step, 0.0, max_rate)
        return new, jnp.abs(new - rate), state[2] + 1

    # The series for the rate, whose tail is that of a stock of fish that are all alike.
    level, fall, bend = _expansion(0.0, available, lethal, m)
    x, a, b = (value / (level + _TINY) for value in (catch, -fall, bend / 2))
    y = jnp.minimum(a * x, 0.4)
    series = 1 + y + (2 - b / (a * a + _TINY)) * y * y * (1 + 1.5 * y / (1 - 1.6 * y))
    start = jnp.minimum(x * series, max_rate), jnp.full_like(x, jnp.inf), jnp.zeros((), int)
    return lax.while_loop(lambda x: (x[1] > 5e-4) & (x[2] < 50), improve, start)[0]


@baranov_rate.defjvp
def _baranov_rate_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Differentiate the rate by the implicit function theorem.

    `custom_root` would do the same, but the cache could not keep a kernel that used it.
    """
    rate = baranov_rate(*primals)
    (_, *year, max_rate) = primals
    level, fall, _ = _expansion(rate, *year)
    change = jax.jvp(lambda *year: _expansion(rate, *year)[0], year, list(tangents[1:4]))[1]
    slope = jnp.where(rate < max_rate, level + rate * fall, 1.0)
    return rate, jnp.where(rate < max_rate, (tangents[0] - rate * change) / slope, tangents[4])


def _search(
    catch_per_rate: Callable[..., Rates],
    max_rate: float,
    catch: Rates,
    arguments: tuple,
    areas: Leaf,
) -> Rates:
    """Each round corrects the fleets' shares, and takes a Newton step in their common level."""

    def per_unit(rates: Rates) -> Rates:
        return catch_per_rate(rates, *arguments) + _TINY

    def improve(state: tuple[Rates, Array, Array]) -> tuple[Rates, Array, Array]:
        rates = state[0]
        per_rate, change = jax.jvp(per_unit, (rates,), (rates,))
        wanted = catch / per_rate
        # Raising all rates leaves fewer fish, and so lowers the catch per unit rate by this much.
        crowding = jnp.minimum(-(wanted * change / per_rate).sum() / (wanted.sum() + _TINY), 0.98)
        growth = (wanted.sum() + _TINY) / (rates.sum() + _TINY)
        wanted *= jnp.exp(jnp.minimum(jnp.log(growth) * crowding / (1 - crowding), 2.0))
        new = capped(wanted, max_rate, areas)
        return new, (jnp.abs(new - rates) / (new + _TINY)).max(), state[2] + 1

    # Fleets that meet different fish settle their shares slowly when F is high.
    rounds = 16 if areas is None else 200
    first = capped(catch / per_unit(jnp.zeros_like(catch)), max_rate, areas)
    start = first, jnp.full((), jnp.inf), jnp.zeros((), int)
    return lax.while_loop(lambda x: (x[1] > 1e-8) & (x[2] < rounds), improve, start)[0]


def ramp(ssb: Any, lower: Any, upper: Any, on_catch: bool = False) -> Any:
    """The share of F that a harvest rule allows: 0 up to `lower`, and 1 from `upper`.

    With `on_catch`, it is the share of the catch at that F which the 40-10 rule allows.
    """
    xp = jnp if any(isinstance(x, jax.Array) for x in (ssb, lower, upper)) else np
    share = xp.clip((ssb - lower) / xp.maximum(upper - lower, 1e-9 * upper + 1e-100), 0, 1)
    return share * xp.maximum(upper / (ssb + 1e-100), 1) if on_catch else share
