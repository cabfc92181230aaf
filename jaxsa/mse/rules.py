"""Harvest rules, the limits on their advice, and how the advice is carried out."""

from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxsa._types import Leaf
from jaxsa.models.parts import key_for
from jaxsa.mse.estimators import Estimate
from jaxsa.mse.observation import Errors
from jaxsa.population.harvest import ramp

# Sizes of the stock that any rule may have.
THRESHOLDS = "closed_below", "limits_above"


def constant_catch(estimate: Estimate, *, catch: Array) -> Array:
    return catch


def constant_f(estimate: Estimate, *, f: Array) -> Array:
    return estimate.catch_at(f)


def hockey_stick(
    estimate: Estimate,
    *,
    f: Array,
    lower: Array,
    upper: Array,
    min_f: Array,
    power: Leaf = None,
) -> Array:
    """F rises from `min_f` at `lower` to `f` at `upper`, in a line unless `power` bends it."""
    share = ramp(estimate.size, lower, upper)
    if power is not None:
        share = jnp.where(share > 0, jnp.maximum(share, 1e-100) ** power, 0.0)
    return estimate.catch_at(min_f + (f - min_f) * share)


def forty_ten(estimate: Estimate, *, f: Array, lower: Array, upper: Array) -> Array:
    """The catch falls in a line, from that at `f` for a stock of `upper` to none at `lower`."""
    return estimate.catch_at(f) * ramp(estimate.size, lower, upper, on_catch=True)


def index_rule(
    estimate: Estimate, *, intercept: Array, slope: Array, penalty: Array, pivot: Array
) -> Array:
    """A line in the index, less a square below `pivot` (DFO Res. Doc. 2021/066)."""
    gap = estimate.size - pivot
    return intercept + slope * gap - penalty * jnp.minimum(gap, 0) ** 2


class Rule(eqx.Module):
    """A harvest rule, whose `function(estimate, **values)` gives one stock's catch.

    Attributes:
        values: Each has an entry for each stock.
        updated: The values that are factors on a reference point, with that point's name.
        update: How many years an estimate of those points stands.
        thresholds: The values that the function does not take: "closed_below" and "limits_above".
    """

    function: Callable[..., Any] = eqx.field(static=True)
    values: dict[str, Leaf]
    updated: tuple[tuple[str, str], ...] = eqx.field(static=True)
    update: Leaf
    thresholds: tuple[str, ...] = eqx.field(static=True, default=())

    def __call__(
        self, estimate: Estimate, points: Mapping[str, Array], stock: int
    ) -> tuple[Array, Array, Array]:
        """The catch, whether the stock is closed, and whether the limits on change are lifted."""
        values = {name: by_stock[stock] for name, by_stock in self.values.items()}
        values |= {name: values[name] * points[point] for name, point in self.updated}
        is_under = {name: estimate.size < values.pop(name) for name in self.thresholds}
        is_closed, is_lifted = (is_under.get(name, jnp.array(False)) for name in THRESHOLDS)
        catch = jnp.maximum(self.function(estimate, **values), 0.0)
        return jnp.where(is_closed, 0.0, catch), is_closed, is_lifted


class Limits(eqx.Module):
    """Limits on the advice, which act in this order.

    `cap`, `limited` and `fixed` are by year, and the others may be None.

    Attributes:
        max_rise, max_fall: As shares of the last advice; `max_change` is in units of catch.
        min_rise: A smaller rise is not made.
        limited: The years in which changes are limited. A change from zero never is.
        fixed: Where it is not NaN, this is the advice whatever the rule says.
    """

    multiplier: Leaf
    limited: Leaf
    cap: Leaf = None
    max_rise: Leaf = None
    max_fall: Leaf = None
    max_change: Leaf = None
    min_rise: Leaf = None
    floor: Leaf = None
    fixed: Leaf = None

    def __call__(self, wanted: Array, last: Array, t: Array, is_lifted: Any = False) -> Array:
        return self._limited(self.multiplier * wanted, last, t, is_lifted)

    def standing(self, advice: Array, t: Array) -> Array:
        """Advice from an earlier year still has to meet a cap that has fallen since."""
        if self.cap is None:
            return advice
        has_fallen = self.cap[t] < self.cap[jnp.maximum(t - 1, 0)]
        is_over = has_fallen & (advice > self.cap[t])
        return jnp.where(is_over, self._limited(advice, advice, t, False), advice)

    def _limited(self, wanted: Array, last: Array, t: Array, is_lifted: Any) -> Array:
        advice = free = wanted
        if self.cap is not None:
            advice = free = jnp.minimum(advice, self.cap[t])
        if self.max_rise is not None:
            advice = jnp.minimum(advice, last * (1 + self.max_rise))
        if self.max_fall is not None:
            advice = jnp.maximum(advice, last * (1 - self.max_fall))
        advice = jnp.where(last > 0, advice, free)
        if self.max_change is not None:
            advice = jnp.clip(advice, last - self.max_change, last + self.max_change)
        if self.min_rise is not None:
            advice = jnp.where((advice > last) & (advice < last + self.min_rise), last, advice)
        advice = jnp.where(self.limited[t] & jnp.logical_not(is_lifted), advice, free)
        return advice if self.floor is None else jnp.maximum(advice, self.floor)

    def overruled(self, advice: Array, t: Array) -> Array:
        if self.fixed is None:
            return advice
        return jnp.where(jnp.isnan(self.fixed[t]), advice, jnp.nan_to_num(self.fixed[t]))


class Implementation(eqx.Module):
    """How advice becomes the catch that is sought.

    Attributes:
        errors: Their bias is the overage.
        kill_ratio: The catch that dies for each unit that is kept, by unrecorded discarding.
        max_f: A cap on Fbar, or None.
        function: `function(key, advice)`, in place of `errors`.
    """

    errors: Errors | None
    kill_ratio: Leaf
    max_f: Leaf = None
    function: Callable[[Array, Array], Any] | None = eqx.field(static=True, default=None)

    def random_draws(self, key: Array, years: int) -> Any:
        key = key_for(key, "implementation")
        if self.function is not None:
            return jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(years))
        return None if self.errors is None else self.errors.draw(key, (years,))

    def __call__(self, random: Any, advice: Array) -> Array:
        if self.function is not None:
            return jnp.maximum(self.function(random, advice), 0.0)
        return advice if random is None else advice * jnp.exp(random)


class Procedure(eqx.Module):
    """An estimator for each stock, and what is done with their estimates.

    Attributes:
        interval: How many years each advice stands.
        due: The years in which new advice is given.
        closure: The name of a size share, and the value above which the fishery closes for a year.
        separate: Each stock gets its own share of the advice, as its rule gave it.
    """

    estimators: tuple[Any, ...]
    rule: Rule
    limits: Limits
    implementation: Implementation
    interval: Leaf
    due: Leaf
    closed_above: Leaf = None
    closure: str = eqx.field(static=True, default="")
    separate: bool = eqx.field(static=True, default=False)
