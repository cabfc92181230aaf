"""Estimators of stock size that need no refit: the truth with error, and smoothed indices.

An estimator names the surveys that it `uses`, and `start` gives what it carries from year to year.
It is called with that and a `View`, and returns what it carries on and an `Estimate`.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, runtime_checkable

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxsa._types import Leaf
from jaxsa.advice.forecast.projectors import Projector, StartOfYear
from jaxsa.mse.observation import Errors


class View(NamedTuple):
    """What an estimator may look at.

    Attributes:
        year: Counted from the first year of the history.
        seen: For each survey that it uses, year x column, with NaN for what is not known.
        error: The log error that its `errors` give for this year.
        points: The true reference points of recent years.
    """

    year: Array
    seen: Mapping[str, Array]
    projector: Projector
    now: StartOfYear
    error: Array
    points: Mapping[str, Array]


class Estimate(NamedTuple):
    """What a harvest rule is given.

    Attributes:
        size: SSB, biomass or an index.
        catch_at: The catch that an F is believed to take.
        points: Estimates of the reference points that the rule asks to update.
        ok: False if the estimator failed.
    """

    size: Array
    catch_at: Callable[[Array], Array]
    points: Mapping[str, Array]
    ok: Any = True


@runtime_checkable
class Refitting(Protocol):
    """An estimator that fits a model in each year of advice."""

    refit: Any


class Shortcut(eqx.Module):
    """The true SSB times an error. A catch is worked out from numbers with the same error.

    Attributes:
        lag: If above 0, it knows the stock only to the end of the year so many years back.
        is_late: False takes that lag away, and keeps the compiled code.
    """

    errors: Errors
    is_late: Leaf
    lag: int = eqx.field(static=True, default=0)
    uses: tuple[str, ...] = eqx.field(static=True, default=())

    def start(self) -> None:
        return None

    def __call__(self, carried: None, view: View) -> tuple[None, Estimate]:
        projector = view.projector
        factor = jnp.exp(view.error)

        def catch_at(f: Array) -> Array:
            return factor * projector.quota_taken(
                projector.outcome(view.now, projector.rates_for_f(view.now, f))
            )

        return None, Estimate(factor * view.now.ssb, catch_at, view.points)


class SmoothedIndex(eqx.Module):
    """The mean of an index's last `count` values. An F is a catch for each unit of it.

    Attributes:
        reference: True for the years whose mean it is divided by; None for no division.
    """

    uses: tuple[str, ...] = eqx.field(static=True)
    count: Leaf
    reference: Leaf
    geometric: bool = eqx.field(static=True)

    def start(self) -> None:
        return None

    def __call__(self, carried: None, view: View) -> tuple[None, Estimate]:
        values = view.seen[self.uses[0]][:, 0]
        known = jnp.isfinite(values) & (values > 0)
        values = jnp.where(known, values, 1.0)

        def mean(chosen: Array) -> Array:
            weights = chosen / jnp.maximum(chosen.sum(), 1)
            return jnp.exp(weights @ jnp.log(values)) if self.geometric else weights @ values

        size = mean(known & (known.sum() - jnp.cumsum(known) < self.count))
        size = size if self.reference is None else size / mean(known & self.reference)
        return None, Estimate(size, lambda f: f * size, {}, known.any())


class UserEstimator(eqx.Module):
    """A user's `function(seen, year)` of stock size. An F is then a catch for each unit of it."""

    function: Callable[[Mapping[str, Array], Array], Any] = eqx.field(static=True)
    uses: tuple[str, ...] = eqx.field(static=True)

    def start(self) -> None:
        return None

    def __call__(self, carried: None, view: View) -> tuple[None, Estimate]:
        size = self.function(view.seen, view.year)
        return None, Estimate(size, lambda f: f * size, {}, jnp.isfinite(size))
