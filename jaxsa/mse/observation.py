"""What is seen of a stock each year: indices and compositions, with their errors, gaps and lags."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr

from jaxsa._types import Leaf
from jaxsa.advice.forecast.projectors import AgeProjector, Projector, StartOfYear
from jaxsa.advice.procedures.fitted import history_of
from jaxsa.advice.procedures.records import number
from jaxsa.data.section import REQUIRED, Section
from jaxsa.models.fishing import FromCatch
from jaxsa.models.parts import key_for
from jaxsa.models.predictions import log_contraction
from jaxsa.population.annual_cycle import AnnualCycle
from jaxsa.population.fishing import Fishing, Outcome
from jaxsa.population.year import Year


class Lengths(NamedTuple):
    """Normal lengths by category and age."""

    mean: Leaf
    sd: Leaf

    def below(self, limit: Array, factor: Array) -> Array:
        return ndtr((limit - factor * self.mean) / (factor * self.sd))


class Truth(NamedTuple):
    """One stock in one year, as an observation of your own receives it.

    Attributes:
        now: `log_n` by category and age, and the `year`'s biology and selectivity.
        outcome: `ssb`, `biomass`, `catch`, `fbar` and so on.
    """

    now: StartOfYear
    rates: Array
    outcome: Outcome
    projector: Projector
    model: Any
    lengths: Lengths | None
    length_factor: Array


class Errors(eqx.Module):
    """AR(1) errors on the log scale. With `unbiased`, their exponential has a mean of 1."""

    sd: Leaf
    correlation: Leaf
    log_bias: Leaf
    unbiased: Leaf

    def draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        normal = jax.random.normal(key, shape)
        rho = self.correlation

        def advance(last: Array, new: Array) -> tuple[Array, Array]:
            return rho * last + jnp.sqrt(1 - rho**2) * new, last

        series = normal if rho is None else lax.scan(advance, normal[0], jnp.roll(normal, -1, 0))[1]
        return self.log_bias + self.sd * series - self.unbiased * self.sd**2 / 2


def read_errors(entry: Section, stock: str, bias: str = "bias", columns: int = 1) -> Errors:
    sd = number(entry, "sd", stock, 0.0, 0, 10)
    if "cv" in entry and "sd" not in entry:
        sd = np.sqrt(np.log1p(number(entry, "cv", stock, REQUIRED, 0) ** 2))
    if "correlation" in entry and "sd" not in entry and "cv" not in entry:
        raise entry.error("correlation", "needs `sd` or `cv` beside it.")
    if columns > 1 and isinstance(entry.get(bias, None), list):
        factor = np.maximum(entry.numbers(bias, columns, "a factor for each column"), 1e-9)
    else:
        factor = number(entry, bias, stock, 1.0, 1e-9)
    rho = number(entry, "correlation", stock, None, -0.999, 0.999)
    unbiased = entry.flag("unbiased", True)
    return Errors(np.asarray(sd), rho, np.asarray(np.log(factor)), np.array(float(unbiased)))


class Total(eqx.Module):
    """An observation of one `Outcome`, or of the selected biomass at some time in a season.

    Attributes:
        power, contraction: As in a model's `Index`.
    """

    of: str = eqx.field(static=True)
    catchability: Leaf
    selectivity: Leaf = None
    above_length: Leaf = None
    timing: Leaf = None
    season: int = eqx.field(static=True, default=0)
    power: Leaf = None
    contraction: tuple[Leaf, Leaf] | None = None

    def of_amount(self, amount: Any) -> Array:
        value = amount if self.power is None else amount**self.power
        if self.contraction is not None:
            value = value * jnp.exp(log_contraction(amount, *self.contraction))
        return self.catchability * value

    def __call__(self, key: Array, truth: Truth) -> Array:
        if self.of != "selected":
            return self.of_amount(getattr(truth.outcome, self.of))
        cycle = truth.projector.fishing.cycle(truth.now.log_n, truth.now.year, truth.rates)  # pyright: ignore[reportAttributeAccessIssue]
        return self.selected(cycle, truth.lengths, truth.length_factor)

    def selected(self, cycle: AnnualCycle, lengths: Any, factor: Any) -> Array:
        share = self.selectivity
        if self.above_length is not None:
            share = share * (1 - lengths.below(self.above_length, factor))
        biomass = cycle.alive(self.season, self.timing) * cycle.year.weight
        return self.of_amount((biomass * share).sum(axis=(-2, -1)))


class ModelSeries(eqx.Module):
    """One of the fitted model's series, as in its last year with data.

    Attributes:
        rows: Those that are observed. Their values stand side by side.
        sampled: It has the errors of its own likelihood.
        level: If its catchability floats, the log of that at the estimates.
    """

    name: str = eqx.field(static=True)
    rows: tuple[int, ...] = eqx.field(static=True)
    sampled: bool = eqx.field(static=True)
    level: Leaf = None

    def observe(self, key: Array, truth: Truth, error: Array) -> Array:
        series = truth.model.observations[self.name]
        history = history_of(
            truth.model, truth.projector, truth.now, truth.rates, series.first_year + self.rows[-1]
        )
        expected = series.unpooled(history)
        rows = np.array(self.rows)
        error = jnp.zeros_like(expected).at[rows].set(error.reshape(len(rows), -1))
        if self.level is not None:
            expected += self.level
        if series.is_composition:
            expected = jax.nn.softmax(jnp.log(expected) + error)
        else:
            expected += error
        if self.sampled:
            context = series.context(history)._replace(used=jnp.ones(expected.shape, bool))
            expected = series.errors.simulate(key, expected, context)
        observed = expected[rows].ravel()
        return observed if series.is_composition else jnp.exp(observed)


class LengthSample(eqx.Module):
    """The catch in numbers by length class.

    Attributes:
        edges: Of the classes. The first and the last class have all the fish beyond them.
        lengths: Those at age, if the operating model has no growth curve.
        sample_size: How many fish are measured. Each class then has a Poisson count.
    """

    edges: Leaf
    lengths: Lengths | None
    sample_size: Leaf
    sampled: bool = eqx.field(static=True)

    def of_catch(self, caught: Array, lengths: Any, factor: Any) -> Array:
        """Share a catch by category and age among the classes, as proportions."""
        lengths = self.lengths or lengths
        below = jax.vmap(lambda edge: (caught * lengths.below(edge, factor)).sum())(self.edges)
        return jnp.diff(below / (caught.sum() + 1e-300), prepend=0.0, append=1.0)

    def __call__(self, key: Array, truth: Truth) -> Array:
        assert isinstance(truth.projector, AgeProjector)
        now = truth.now
        caught = caught_at_age(truth.projector.fishing, now.log_n, now.year, truth.rates)
        shares = self.of_catch(caught, truth.lengths, truth.length_factor)
        expected = self.sample_size * jnp.maximum(shares, 0.0) * (truth.rates.sum() > 0)
        if not self.sampled:
            return expected
        return jax.random.poisson(key, lax.stop_gradient(expected)).astype(float)


def caught_at_age(
    fishing: Fishing, log_n: Array, year: Year, rates: Array, of: str = "catch"
) -> Array:
    """Sum the fleets' "catch" or "landings" in numbers, by category and age."""
    exposed = fishing.cycle(log_n, year, rates).exposed(year.gears)
    return (rates[:, None, None] * exposed * year.gears.take(of, False)).sum(axis=0)


class Taken(eqx.Module):
    """The exact catch that a model's fleet is conditioned on."""

    fleet: str = eqx.field(static=True)
    kind: str = eqx.field(static=True)
    by_weight: bool = eqx.field(static=True)

    def __call__(self, key: Array, truth: Truth) -> Array:
        history = history_of(truth.model, truth.projector, truth.now, truth.rates, 0)
        taken = history.taken(self.fleet, self.kind, self.by_weight)
        rate = truth.model.fisheries[self.fleet].rate
        scale = rate.factor(history.grid) if isinstance(rate, FromCatch) else 1.0
        return (taken.sum(axis=(1, 2)) / scale)[-1]


class UserObservation(eqx.Module):
    function: Callable[[Array, Truth], Any] = eqx.field(static=True)

    def __call__(self, key: Array, truth: Truth) -> Array:
        return self.function(key, truth)


class Survey(eqx.Module):
    """A source of observations. Their record is year x column, with NaN where there is none.

    Attributes:
        history: The record before the loop.
        planned: For each year of the loop, whether it is carried out.
        missed: The chance that it is missed all the same.
        lag: How many years after its own a value can first be used; 1 or more.
        drifts: A scenario's change in catchability acts on it.
    """

    source: Total | ModelSeries | LengthSample | Taken | UserObservation
    errors: Errors
    history: Leaf
    planned: Leaf
    missed: Leaf
    lag: Leaf
    drifts: Leaf

    def random_draws(self, key: Array, log_catchability: Array) -> tuple[Array, Array, Array]:
        """For each year: a key for sampling, the log error, and whether it takes place."""
        years = len(self.planned)
        errors = self.errors.draw(key_for(key, "errors"), (years, self.history.shape[1]))
        takes_place = self.planned & (
            jax.random.uniform(key_for(key, "gaps"), (years,)) >= self.missed
        )
        keys = jax.vmap(jax.random.fold_in, (None, 0))(key_for(key, "samples"), jnp.arange(years))
        return keys, errors + self.drifts * log_catchability[:, None], takes_place

    def observe(self, random: tuple[Array, Array, Array], truth: Truth) -> Array:
        key, error, takes_place = random
        if isinstance(self.source, ModelSeries):
            values = self.source.observe(key, truth, error)
        else:
            values = self.source(key, truth) * jnp.exp(error)
        return jnp.where(takes_place, values, jnp.nan)

    def blank_record(self) -> Array:
        return jnp.pad(self.history, ((0, len(self.planned)), (0, 0)), constant_values=jnp.nan)

    def known(self, record: Array, year: Array) -> Array:
        """The record as it stands at the start of a year, counted from the first of the history."""
        return jnp.where((jnp.arange(len(record)) <= year - self.lag)[:, None], record, jnp.nan)

    def exact(self) -> "Survey":
        """Return the same survey without errors, gaps or delay."""
        errors = jax.tree.map(np.zeros_like, self.errors)
        source = self.source
        source = (
            dataclasses.replace(source, sampled=False)
            if isinstance(source, ModelSeries | LengthSample)
            else source
        )
        planned = np.ones_like(self.planned)
        zero = np.zeros(())
        return Survey(source, errors, self.history, planned, zero, np.ones_like(self.lag), zero)
