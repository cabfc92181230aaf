"""Ismooth, of the US Northeast: recent catch times the trend of a smoothed index."""

from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa._types import Leaf
from jaxsa.advice.procedures import estimators
from jaxsa.advice.procedures.estimators import Estimate, Estimator, View
from jaxsa.advice.procedures.records import Records
from jaxsa.advice.procedures.rules import Ruling
from jaxsa.data.section import Section
from jaxsa.errors import InputError
from jaxsa.messages import Message
from jaxsa.population.arrays import inverse

# The smoother's span covers this many years, and the trend and the mean catch that many.
_SPAN_IN_YEARS, _RECENT_YEARS = 9.9, 3
_LEAST_YEARS, _LEAST_NEIGHBOURS = 10, 5


def _local_quadratic(values: Array, is_known: Array, neighbours: Array, at: Array) -> Array:
    """Give the value and the slope of a loess at one place, which is counted in years."""
    offsets = jnp.arange(len(values)) - at
    distances = jnp.where(is_known, jnp.abs(offsets), np.inf)
    nearer = (distances[None, :] < distances[:, None]).sum(axis=1)
    reach = jnp.where(is_known & (nearer < neighbours), distances, 1.0).max()
    weights = jnp.maximum(1 - (jnp.minimum(distances, reach) / reach) ** 3, 0.0) ** 3
    design = jnp.stack([jnp.ones(len(values)), offsets / reach, (offsets / reach) ** 2])
    normal = (design * weights) @ design.T + 1e-14 * np.eye(3)
    level, slope, _ = inverse(normal) @ (design * weights) @ values
    return jnp.array([level, slope / reach])


def recent_smooths(values: Array, is_known: Array) -> tuple[Array, Array, Array]:
    """Smooth the last three calendar years. Also say which have data, and if there are enough.

    As R's loess does, the last year is read from a cubic between the year before it with data and
    a place just beyond the end.
    """
    positions = jnp.arange(len(values))
    first, last = jnp.argmax(is_known), jnp.where(is_known, positions, 0).max()
    before_last = jnp.where(is_known & (positions < last), positions, 0).max()
    spanned = last - first + 1
    neighbours = jnp.floor(is_known.sum() * _SPAN_IN_YEARS / spanned + 1e-5)
    beyond = last + 0.005 * (last - first)
    places = jnp.stack([last - 2.0, last - 1.0, before_last, beyond])
    fits = jax.vmap(_local_quadratic, (None, None, None, 0))(values, is_known, neighbours, places)
    width = jnp.maximum(beyond - before_last, 1e-9)
    x = (last - before_last) / width
    of_values = (1 - x) ** 2 * (1 + 2 * x) * fits[2, 0] + x**2 * (3 - 2 * x) * fits[3, 0]
    of_slopes = width * x * (1 - x) * ((1 - x) * fits[2, 1] - x * fits[3, 1])
    has_data = jnp.stack([(is_known & (positions == last - ago)).any() for ago in (2, 1, 0)])
    is_enough = (spanned >= _LEAST_YEARS) & (neighbours >= _LEAST_NEIGHBOURS)
    return jnp.append(fits[:2, 0], of_values + of_slopes), has_data, is_enough


class SmoothedTrend(Estimator):
    """The mean of some surveys, its smooth, and the yearly factor by which that has changed.

    Attributes:
        uses: The surveys, and then the catch.
        delays: For each survey, by how many years its values are moved on, as last fall's are.
        standardises: Each survey is first divided by its mean.
        needs_all: A year that lacks a survey is missing.
        window: How many years are smoothed.
    """

    uses: tuple[str, ...] = eqx.field(static=True)
    delays: tuple[int, ...] = eqx.field(static=True)
    standardises: bool = eqx.field(static=True)
    needs_all: bool = eqx.field(static=True)
    window: int = eqx.field(static=True)
    first_year: Leaf

    def index(self, seen: Mapping[str, Array]) -> tuple[Array, Array]:
        """Give the mean of the surveys in each year, and the years that have one."""
        surveys = jnp.stack(
            [
                jnp.concatenate([jnp.full(delay, np.nan), seen[name][:, 0]])[: len(seen[name])]
                for name, delay in zip(self.uses, self.delays, strict=False)
            ]
        )
        is_made = jnp.isfinite(surveys)
        surveys = jnp.where(is_made, surveys, 0.0)
        if self.standardises:
            means = surveys.sum(axis=1) / jnp.maximum(is_made.sum(axis=1), 1)
            surveys /= means[:, None] + 1e-300
        is_known = is_made.all(axis=0) if self.needs_all else is_made.any(axis=0)
        return surveys.sum(axis=0) / jnp.maximum(is_made.sum(axis=0), 1), is_known

    def __call__(self, carried: None, view: View) -> tuple[None, Estimate]:
        index, is_known = self.index(view.seen)
        last = jnp.where(is_known, jnp.arange(len(index)), 0).max()
        rows = last + np.arange(1 - self.window, 1)
        in_window = is_known[jnp.maximum(rows, 0)] & (rows >= 0)
        smooths, is_used, is_enough = recent_smooths(index[jnp.maximum(rows, 0)], in_window)
        is_used &= smooths > 0
        years = np.arange(_RECENT_YEARS)
        centred = is_used * (years - (is_used @ years) / jnp.maximum(is_used.sum(), 1))
        logs = jnp.log(jnp.where(is_used, smooths, 1.0))
        slope = centred @ logs / (centred @ centred + 1e-300)

        catch = view.seen[self.uses[-1]][:, 0]
        has_catch = jnp.isfinite(catch)
        is_recent = has_catch & (has_catch.sum() - jnp.cumsum(has_catch) < _RECENT_YEARS)
        indicators = {
            "index_year": self.first_year + last,
            "smoothed_index": smooths[-1],
            "years_in_trend": is_used.sum(),
            "trend": jnp.exp(slope),
            "recent_catch": jnp.where(is_recent, catch, 0.0).sum() / _RECENT_YEARS,
        }
        ok = is_enough & (is_used.sum() >= 2) & (is_recent.sum() == _RECENT_YEARS)
        return None, estimators.of_size(smooths[-1], ok, **indicators)

    def cautions(self, seen: Mapping[str, np.ndarray], years: range) -> list[str]:
        is_known = np.asarray(self.index(seen)[1])  # pyright: ignore[reportArgumentType]
        name = " + ".join(self.uses[:-1])
        cautions = estimators.if_old(name, np.where(is_known, 1, np.nan)[:, None], years, 2)
        cautions += estimators.if_old(self.uses[-1], seen[self.uses[-1]], years, 3)
        known = np.array(years)[is_known]
        known = known[known > known[-1] - self.window]
        spanned = known[-1] - known[0] + 1
        if spanned < _LEAST_YEARS or len(known) * _SPAN_IN_YEARS / spanned < _LEAST_NEIGHBOURS:
            raise InputError(
                f'"{name}" is too short for Ismooth: it has {len(known)} values in {spanned} '
                f"years. It needs {_LEAST_YEARS} years, and a value in over half of them."
            )
        if np.isfinite(seen[self.uses[-1]]).sum() < _RECENT_YEARS:
            raise InputError("Ismooth needs the catches of three years. Add them to the data.")
        count = (known > known[-1] - _RECENT_YEARS).sum()
        if count < 2:
            raise InputError(f'Ismooth needs "{name}" in two of the three years to {known[-1]}.')
        return cautions + [Message("The trend rests on only two years.")] * int(count == 2)


def ismooth(estimate: Estimate) -> Ruling:
    indicators = estimate.indicators
    return Ruling(indicators["trend"] * indicators["recent_catch"], indicators)


def read(kind: str, entry: Section, records: Records) -> tuple[Estimator, dict[str, float]]:
    surveys = records.named(entry, "observations", "index")
    delayed = records.named(entry, "of_last_year") if "of_last_year" in entry else ()
    for name in surveys:
        if records.past(name).shape[1] > 1:
            raise entry.error("observations", f'names "{name}", which is not an index.')
    for name in set(delayed) - set(surveys):
        raise entry.error("of_last_year", f'names "{name}", which is not among the surveys.')
    estimator = SmoothedTrend(
        (*surveys, records.catches(entry)),
        tuple(int(name in delayed) for name in surveys),
        entry.flag("standardise", False),
        entry.flag("needs_all_surveys", True),
        entry.integer("window", 33, _LEAST_YEARS, 200),
        np.array(records.history[0]),
    )
    return estimator, {}
