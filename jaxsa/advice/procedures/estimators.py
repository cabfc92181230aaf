"""What an estimator is given and what it returns, and the simplest estimators."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol, runtime_checkable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa._types import Leaf
from jaxsa.advice.forecast.projectors import Projector, StartOfYear
from jaxsa.errors import InputError
from jaxsa.messages import Message


class View(NamedTuple):
    """What an estimator may look at.

    Attributes:
        year: Counted from the first year of the history.
        seen: For each survey that it uses, year x column, with NaN for what is not known.
        projector, now: The true stock, or a fit's estimate of it. Tables of data have none.
        error: The log error that its `errors` give for this year.
        points: The true reference points of recent years.
    """

    year: Array
    seen: Mapping[str, Any]
    projector: Projector | None = None
    now: StartOfYear | None = None
    error: Any = 0.0
    points: Mapping[str, Array] = MappingProxyType({})


class Estimate(NamedTuple):
    """What a harvest rule is given.

    Attributes:
        size: SSB, biomass or an index.
        catch_at: The catch that an F is believed to take.
        points: Estimates of the reference points that the rule asks to update.
        ok: False if the estimator failed.
        indicators: Further results of the estimator, by name.
        last_advice: The advice that stood until now, or this stock's share of it.
    """

    size: Array
    catch_at: Callable[[Array], Array]
    points: Mapping[str, Array]
    ok: Any = True
    indicators: Mapping[str, Any] = MappingProxyType({})
    last_advice: Any = np.nan


def of_size(size: Array, ok: Any, **indicators: Any) -> Estimate:
    """Make an estimate without a model, for which an F is a catch for each unit of size."""
    return Estimate(size, lambda f: f * size, {}, ok, indicators)


class Estimator(eqx.Module):
    """Called with what it carried from its last year and a `View`, it returns what it carries on
    and an `Estimate`. It names the observations that it `uses`.
    """

    if TYPE_CHECKING:

        def __getattr__(self, name: Literal["uses"]) -> tuple[str, ...]: ...

    def start(self) -> Any:
        """Give what it carries into the first year."""
        return None

    def __call__(self, carried: Any, view: View) -> tuple[Any, Estimate]:
        raise NotImplementedError

    def cautions(self, seen: Mapping[str, np.ndarray], years: range) -> list[str]:
        """Review real data, whose last year is that of the advice. Refuse those that cannot do."""
        return []


def last_year_of(name: str, values: np.ndarray, years: range) -> int:
    known = np.flatnonzero(np.isfinite(values).any(axis=1))
    if not len(known):
        raise InputError(f'"{name}" has no value that is known before {years[-1]}. Add its data.')
    return years[known[-1]]


def if_old(name: str, values: np.ndarray, years: range, greatest_age: int) -> list[str]:
    """Warn if a series ends more than `greatest_age` years before the advice."""
    last = last_year_of(name, values, years)
    if years[-1] - last <= greatest_age:
        return []
    return [
        Message(
            '"{name}" is old: it ends in {last}, and the advice is for {year}. The advice does not '
            "reflect what has happened since.",
            name=name,
            last=last,
            year=years[-1],
        )
    ]


@runtime_checkable
class Refitting(Protocol):
    """An estimator that fits a model in each year of advice."""

    refit: Any


class NoEstimate(Estimator):
    """For a rule that needs no estimate, such as a constant catch."""

    uses: tuple[str, ...] = eqx.field(static=True, default=())

    def __call__(self, carried: None, view: View) -> tuple[None, Estimate]:
        return None, of_size(jnp.array(np.nan), True)


class SmoothedIndex(Estimator):
    """The mean of an index's last `count` values.

    Attributes:
        reference: True for the years whose mean it is divided by; None for no division.
    """

    uses: tuple[str, ...] = eqx.field(static=True)
    count: Leaf
    reference: Leaf
    geometric: bool = eqx.field(static=True)

    def __call__(self, carried: None, view: View) -> tuple[None, Estimate]:
        values = view.seen[self.uses[0]][:, 0]
        known = jnp.isfinite(values) & (values > 0)
        values = jnp.where(known, values, 1.0)

        def mean(chosen: Array) -> Array:
            weights = chosen / jnp.maximum(chosen.sum(), 1)
            return jnp.exp(weights @ jnp.log(values)) if self.geometric else weights @ values

        recent = mean(known & (known.sum() - jnp.cumsum(known) < self.count))
        if self.reference is None:
            return None, of_size(recent, known.any())
        reference = mean(known & self.reference)
        means = {"recent_index": recent, "reference_index": reference}
        return None, of_size(recent / reference, known.any(), **means)

    def cautions(self, seen: Mapping[str, np.ndarray], years: range) -> list[str]:
        name = self.uses[0]
        cautions = if_old(name, seen[name], years, 3)
        if (seen[name] == 0).any():
            cautions.append(Message('The zeros of "{name}" count as missing.', name=name))
        if (count := (seen[name] > 0).sum()) < self.count:
            cautions.append(
                Message(
                    '"{name}" is short: its mean is of {count} values, and not of {wanted}.',
                    name=name,
                    count=count,
                    wanted=int(self.count),
                )
            )
        return cautions


class UserEstimator(Estimator):
    """A user's `function(seen, year)` of stock size."""

    function: Callable[[Mapping[str, Array], Array], Any] = eqx.field(static=True)
    uses: tuple[str, ...] = eqx.field(static=True)

    def __call__(self, carried: None, view: View) -> tuple[None, Estimate]:
        size = self.function(view.seen, view.year)
        return None, of_size(size, jnp.isfinite(size))
