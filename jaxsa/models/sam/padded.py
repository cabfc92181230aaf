"""SAM's usual likelihood with its keys as data, so that one compiled form serves many models.

Years, missing values and parameters are padded to round numbers. A state that is only padding is
standard normal and acts on nothing, so it integrates to 1. `padding` fills in the arrays.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsa._types import Leaf
from jaxsa.engine.hooks import ModelHooks
from jaxsa.engine.laplace.sparsity import Pattern
from jaxsa.engine.model import Model
from jaxsa.models import noise, parts
from jaxsa.models.observations import safe_log
from jaxsa.population import annual_cycle, dynamics, recruitment
from jaxsa.population.annual_cycle import AnnualCycle
from jaxsa.population.dimensions import Dimensions
from jaxsa.population.year import Year


class Linear(NamedTuple):
    """An array of known values and parameters. `design` has a last axis for the parameters."""

    known: Leaf
    design: Leaf

    def __call__(self, theta: Array) -> Array:
        return self.known + self.design @ theta


class Observations(NamedTuple):
    """The logs of the catch and of each survey, by series, year and age.

    Attributes:
        used: 1 for the cells that are observed or `missing`.
        missing: For each year and each of its missing values, 1 at its series and age.
        pooled: For each survey, 1 at the ages of its plus group. None if no survey pools ages.
        of_ssb: True for a survey of SSB, which stands at the first age. None if there is none.
        log_step: The distance between neighbouring ages, in the correlation of the errors.
    """

    values: Leaf
    used: Leaf
    missing: Leaf
    timing: Leaf
    pooled: Leaf
    of_ssb: Leaf
    log_factor: Linear
    log_power: Linear
    log_sd: Linear
    log_step: Linear


class Padded(NamedTuple):
    """The states of a year are its log numbers, its log F and its missing values.

    Attributes:
        is_real: 1 for the states that are not padding.
        ages_of_state: For each state of F, 1 at the ages that it holds for.
        curve, of_curve: The part for recruitment, and its parameters by name.
        exchangeable, autoregressive: The atanh of either correlation of the steps in F, or zero.
    """

    dimensions: Dimensions
    year: Year
    catch_weight: Leaf
    fbar_weights: Leaf
    is_real: Leaf
    ages_of_state: Leaf
    curve: recruitment.Curve
    of_curve: dict[str, Linear]
    log_sd_n: Linear
    log_sd_f: Linear
    exchangeable: Linear
    autoregressive: Linear
    observations: Observations


def _states(p: dict[str, Array], data: Padded) -> tuple[AnnualCycle, Array, Array, Array]:
    """The years, the states of F, log F at age, and the missing values."""
    count = len(data.dimensions.ages)
    log_n, of_f, missing = jnp.split(p["states"], [count, 2 * count], axis=1)
    log_f = (of_f @ data.ages_of_state)[:, None]
    f = jnp.exp(log_f) * data.ages_of_state.sum(axis=0)
    return AnnualCycle(data.dimensions, data.year, log_n[:, None], (f,)), of_f, log_f, missing


def _normal_nll(errors: Array, log_sd: Array, used: Array, correlation: Any = None) -> Array:
    """The correlation acts as one matrix, which keeps the derivatives by the states short."""
    scores = errors * jnp.exp(-log_sd)
    if correlation is not None:
        matrix, log_diagonal = correlation
        scores, log_sd = scores @ matrix, log_sd + log_diagonal[..., None, :]
    return (0.5 * used * lax.square(scores)).sum() + (used * (log_sd + noise.LOG_ROOT_TWO_PI)).sum()


def _numbers_nll(theta: Array, data: Padded, cycle: AnnualCycle) -> Array:
    log_n, dimensions, year = cycle.log_n(0), data.dimensions, np.arange(1, len(data.is_real))
    curve = parts.fill(data.curve, {name: linear(theta) for name, linear in data.of_curve.items()})
    ssb = cycle.ssb[np.maximum(year - dimensions.ages[0], 0)]
    recruits = curve(recruitment.Parents(ssb, log_n[:-1, 0, 0], year))[:, None]
    expected = dynamics.grow_older(cycle.log_survivors[:-1], recruits, dimensions.plus_group)
    return _normal_nll((log_n[1:] - expected)[:, 0], data.log_sd_n(theta), data.is_real[1:, :1])


def _fishing_nll(theta: Array, data: Padded, states: Array) -> Array:
    count = states.shape[1]
    matrix, first = noise.Exchangeable(data.exchangeable(theta))(jnp.eye(count))
    matrix, second = noise.Autoregressive(data.autoregressive(theta))(matrix)
    steps, used = states[1:] - states[:-1], data.is_real[1:, count : 2 * count]
    return _normal_nll(steps, data.log_sd_f(theta), used, (matrix, first + second))


def _measured(observations: Observations, cycle: AnnualCycle) -> Array:
    alive = cycle.log_alive(0, observations.timing[:, None, None, None])[:, :, 0]
    if observations.pooled is not None:
        together = (jnp.exp(alive) * observations.pooled[:, None]).sum(axis=2, keepdims=True)
        alive = jnp.where(observations.pooled[:, None] > 0, jnp.log(together), alive)
    if observations.of_ssb is None:
        return alive
    return jnp.where(observations.of_ssb[:, None, None], jnp.log(cycle.ssb)[:, None], alive)


def joint_nll(p: dict[str, Array], data: Padded) -> Array:
    theta, observations, (cycle, of_f, log_f, missing) = (
        p["theta"],
        data.observations,
        _states(p, data),
    )
    caught = dynamics.log_catch(cycle.log_n(0), log_f, cycle.z[0])[None, :, 0]
    surveyed = jnp.exp(observations.log_power(theta))[:, None] * _measured(observations, cycle)
    errors = (
        observations.values - observations.log_factor(theta) - jnp.concatenate([caught, surveyed])
    )
    if missing.size:
        errors += jnp.einsum("yk,yksa->sya", missing, observations.missing)

    def correlation(log_step: Array) -> noise.Whitened:
        return noise.ByDistance(log_step, np.eye(len(log_step)))(jnp.eye(len(log_step) + 1))

    by_series = jax.vmap(correlation)(observations.log_step(theta))
    processes = _numbers_nll(theta, data, cycle) + _fishing_nll(theta, data, of_f)
    padding = _normal_nll(p["states"], jnp.zeros(()), 1 - data.is_real)
    return (
        _normal_nll(errors, observations.log_sd(theta), observations.used, by_series)
        + processes
        + padding
    )


def log_series(p: dict[str, Array], data: Padded) -> dict[str, Array]:
    cycle = _states(p, data)[0]
    catch = cycle.mean_numbers[0] * cycle.f[0] * data.catch_weight
    return {
        "ssb": jnp.log(cycle.ssb),
        "fbar": safe_log(cycle.f[0][:, 0] @ data.fbar_weights),
        "recruitment": cycle.log_n(0)[:, 0, 0],
        "tsb": jnp.log(cycle.biomass()),
        "catch": safe_log(catch.sum(axis=(1, 2))),
    }


def tables_at_age(p: dict[str, Array], data: Padded) -> dict[str, Array]:
    return annual_cycle.tables_at_age(_states(p, data)[0])


class _PaddedHooks(ModelHooks[Model]):
    def known_pattern(self) -> Pattern:
        """All that any keys could join, so that it depends on the shapes alone."""
        states = np.arange(self.model.random_effects.size).reshape(self.model.data.is_real.shape)
        ages = self.model.data.dimensions.ages
        n, f = states[:, : len(ages)], states[:, len(ages) : 2 * len(ages)]
        both = np.hstack([n, f])
        pairs: list[Any] = [(states, states), (both[:-1], n[1:]), (f[:-1], f[1:])]
        if ages[0] > 1:
            parents = both[np.maximum(np.arange(1, len(n)) - ages[0], 0)]
            pairs += [(parents, np.hstack([n[1:, :1], n[:-1, :1]]))]
        ends = (np.broadcast_arrays(a[:, :, None], b[:, None]) for a, b in pairs)
        return Pattern.of(states.size, *np.hstack([np.reshape(x, (2, -1)) for x in ends]))


class PaddedModel(Model):
    hooks_class = _PaddedHooks

    def __init__(self, data: Padded) -> None:
        theta, states = np.zeros(data.log_sd_n.design.shape[-1]), np.zeros(data.is_real.shape)
        super().__init__(joint_nll, {"theta": theta, "states": states}, "states", data)
