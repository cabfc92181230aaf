"""Harvest rules, and the limits on their advice."""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxsa._types import Leaf
from jaxsa.advice.procedures.estimators import Estimate
from jaxsa.population.harvest import ramp

# Sizes of the stock that any rule may have.
THRESHOLDS = "closed_below", "limits_above"
LIMITS = "max_rise", "max_fall", "max_change", "min_rise", "floor"


class Ruling(NamedTuple):
    """A rule's catch with its working, which a rule may return in place of the catch alone.

    Attributes:
        steps: The numbers that led to it, in the order in which a reader should meet them.
        lifts_limits: The limits on change do not hold this time.
        closes: The stock is closed, whatever the limits.
    """

    catch: Array
    steps: Mapping[str, Any]
    lifts_limits: Any = False
    closes: Any = False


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
) -> Ruling:
    """F rises from `min_f` at `lower` to `f` at `upper`, in a line unless `power` bends it."""
    share = ramp(estimate.size, lower, upper)
    if power is not None:
        share = jnp.where(share > 0, jnp.maximum(share, 1e-100) ** power, 0.0)
    applied_f = min_f + (f - min_f) * share
    steps = {"size": estimate.size, "lower": lower, "upper": upper, "f": f, "applied_f": applied_f}
    return Ruling(estimate.catch_at(applied_f), {**estimate.indicators, **steps})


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

    def __call__(self, estimate: Estimate, points: Mapping[str, Array], stock: int) -> Ruling:
        values = {name: by_stock[stock] for name, by_stock in self.values.items()}
        values |= {name: values[name] * points[point] for name, point in self.updated}
        thresholds = {name: values.pop(name) for name in self.thresholds}
        is_under = {name: estimate.size < level for name, level in thresholds.items()}
        is_closed, is_lifted = (is_under.get(name, jnp.array(False)) for name in THRESHOLDS)
        ruling = self.function(estimate, **values)
        if not isinstance(ruling, Ruling):
            ruling = Ruling(ruling, {**estimate.indicators, "size": estimate.size, **values})
        catch = jnp.where(is_closed | ruling.closes, 0.0, jnp.maximum(ruling.catch, 0.0))
        steps = OrderedDict({**ruling.steps, **thresholds, "catch_by_rule": catch})
        return Ruling(catch, steps, is_lifted | ruling.lifts_limits, is_closed | ruling.closes)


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
        return [*self.stages(wanted, last, t, is_lifted).values()][-1]

    def stages(self, wanted: Array, last: Array, t: Array, is_lifted: Any) -> dict[str, Array]:
        """Give the advice as it stands after each limit that is set."""
        multiplied = self.multiplier * wanted
        return OrderedDict(multiplier=multiplied, **self._stages(multiplied, last, t, is_lifted))

    def standing(self, advice: Array, t: Array) -> Array:
        """Advice from an earlier year still has to meet a cap that has fallen since."""
        if self.cap is None:
            return advice
        has_fallen = self.cap[t] < self.cap[jnp.maximum(t - 1, 0)]
        is_over = has_fallen & (advice > self.cap[t])
        return jnp.where(is_over, [*self._stages(advice, advice, t, False).values()][-1], advice)

    def _stages(self, advice: Array, last: Array, t: Array, is_lifted: Any) -> dict[str, Array]:
        stages = {}
        if self.cap is not None:
            advice = stages["cap"] = jnp.minimum(advice, self.cap[t])
        is_limited = self.limited[t] & jnp.logical_not(is_lifted)
        if self.max_rise is not None:
            capped = jnp.minimum(advice, last * (1 + self.max_rise))
            advice = stages["max_rise"] = jnp.where(is_limited & (last > 0), capped, advice)
        if self.max_fall is not None:
            raised = jnp.maximum(advice, last * (1 - self.max_fall))
            advice = stages["max_fall"] = jnp.where(is_limited & (last > 0), raised, advice)
        if self.max_change is not None:
            clipped = jnp.clip(advice, last - self.max_change, last + self.max_change)
            advice = stages["max_change"] = jnp.where(is_limited, clipped, advice)
        if self.min_rise is not None:
            is_small_rise = (advice > last) & (advice < last + self.min_rise)
            advice = stages["min_rise"] = jnp.where(is_limited & is_small_rise, last, advice)
        if self.floor is not None:
            stages["floor"] = jnp.maximum(advice, self.floor)
        return stages

    def overruled(self, advice: Array, t: Array) -> Array:
        if self.fixed is None:
            return advice
        return jnp.where(jnp.isnan(self.fixed[t]), advice, jnp.nan_to_num(self.fixed[t]))
