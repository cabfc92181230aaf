"""Simulated stocks, for examples, benchmarks and tests. No real stock is described here."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa.data.stock import Catch, Stock, Survey
from jaxsa.data.table import Table
from jaxsa.population import dynamics

_BURN_IN = 60


@dataclass(frozen=True)
class Simulated:
    """A simulated stock's data, and its true SSB, numbers and F (year x age)."""

    stock: Stock
    ssb: np.ndarray
    n: np.ndarray
    f: np.ndarray


def _autoregressive(noise: np.ndarray, rho: float) -> np.ndarray:
    """AR(1) along the first axis, driven by `noise`."""
    series = noise.copy()
    for i in range(1, len(series)):
        series[i] += rho * series[i - 1]
    return series


@jax.jit
def _run(log_f: Array, m: Array, log_recruits: Array, shocks: Array, timings: Array) -> tuple:
    z = jnp.exp(log_f) + m

    def year(log_n: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        z, log_recruits, shock = inputs
        return dynamics.grow_older(log_n - z, log_recruits, plus_group=True) + shock, log_n

    _, log_n = jax.lax.scan(year, jnp.zeros_like(m[0]), (z, log_recruits, shocks))
    alive = jax.vmap(lambda time: dynamics.log_surviving(log_n, z, time))(timings)
    return log_n, dynamics.log_catch(log_n, log_f, z), alive


def simulate_stock(
    n_years: int = 40, n_ages: int = 8, *, seed: int = 0, noise: float = 1.0, missing: float = 0.0
) -> Simulated:
    """A stock with one catch fleet and two surveys, in thousands of fish and kg.

    Recruitment and F vary about fixed means, where SAM by default assumes random walks.

    Args:
        noise: Multiplies the standard deviations of the observations and of survival.
        missing: The chance that an observation is missing.
    """
    rng = np.random.default_rng(seed)
    span, life = (_BURN_IN + n_years, n_ages), np.arange(1, n_ages + 1) / n_ages
    pace = min(1.0, (8 / n_ages) ** 0.8)  # long-lived stocks die more slowly
    m = pace * (0.2 + 0.3 * np.exp(-6 * life))
    weight = 6 * (1 - np.exp(-2.5 * life)) ** 3
    maturity = 1 / (1 + np.exp(-14 * (life - 0.4)))

    # The two oldest ages share their F, and neighbouring ages change together.
    steps = rng.normal(size=(n_ages - 1, span[0])) * np.sqrt(1 - 0.85**2)
    steps[0] = rng.normal(size=span[0])
    deviations = _autoregressive(0.14 * _autoregressive(steps, 0.85).T, 0.93)
    log_f = deviations + np.log(0.4 * pace / (1 + np.exp(-12 * (life[:-1] - 0.3))))
    log_f = np.column_stack([log_f, log_f[:, -1]])
    log_recruits = np.log(2e5) + _autoregressive(0.45 * rng.normal(size=(span[0], 1)), 0.6)
    shocks = 0.12 * noise * rng.normal(size=span) * (life > life[0])
    timings = np.array([0.125, 0.625])
    by_sex = log_f[:, None], np.broadcast_to(m, span)[:, None], log_recruits, shocks[:, None]
    log_n, log_catch, alive = (np.asarray(x)[..., _BURN_IN:, 0, :] for x in _run(*by_sex, timings))

    years, ages = range(2025 - n_years, 2025), range(1, n_ages + 1)

    def observe(log_true: np.ndarray, sd: float, first_year: int, last_age: int) -> Table:
        log_true = log_true[first_year:, :last_age]
        values = np.exp(log_true + sd * noise * rng.normal(size=log_true.shape))
        values[rng.random(values.shape) < missing] = np.nan
        return Table(years[first_year:], ages[:last_age], values)

    def constant(values: np.ndarray | float) -> Table:
        return Table(years, ages, np.asarray(values))

    log_q = np.log(0.02 / (1 + np.exp(-8 * (life - 0.25))))

    def survey(name: str, k: int, sd: float, first_year: int, last_age: int) -> Survey:
        flat_topped = np.minimum(log_q, log_q[max(last_age - 2, 0)])
        table = observe(alive[k] + flat_topped - k, sd, first_year, last_age)
        return Survey(name, table, timing=float(timings[k]))

    weights = constant(weight)
    stock = Stock(
        name="Simulated stock",
        catches=(
            Catch("Catch", observe(log_catch, 0.2, 0, n_ages), weights, constant(1.0), weights),
        ),
        surveys=(
            survey("Spring survey", 0, 0.3, n_years // 5, n_ages),
            survey("Autumn survey", 1, 0.4, n_years // 2, max(2 * n_ages // 3, 2)),
        ),
        natural_mortality=constant(m),
        stock_weight=weights,
        maturity=constant(maturity),
        f_before_spawning=constant(0.0),
        m_before_spawning=constant(0.0),
    )
    ssb = np.asarray(dynamics.total(log_n[:, None], maturity * weight))
    return Simulated(stock, ssb, np.exp(log_n), np.exp(log_f[_BURN_IN:]))
