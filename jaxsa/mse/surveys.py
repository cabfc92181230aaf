"""Reads the observations of a plan, for one stock."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxsa.advice.procedures.records import for_stock, number
from jaxsa.advice.procedures.tables import length_frequencies
from jaxsa.advice.stock.history import StockHistory
from jaxsa.data import loading
from jaxsa.data.section import REQUIRED, Section
from jaxsa.models.assessment import Assessment
from jaxsa.models.described.structure import read_areas
from jaxsa.mse.observation import (
    Errors,
    Lengths,
    LengthSample,
    ModelSeries,
    Survey,
    Taken,
    Total,
    UserObservation,
    caught_at_age,
    read_errors,
)
from jaxsa.mse.operating_model_settings import StockSettings
from jaxsa.population.annual_cycle import AnnualCycle

_TOTALS = ("ssb", "biomass", "catch", "landings", "selected", "lengths")


def _selected(stock_history: StockHistory, total: Total, lengths: Any) -> Any:
    assert stock_history.fishing and stock_history.years
    fishing, log_n = stock_history.fishing, stock_history.log_n
    by_year = stock_history.years.at(slice(-len(log_n), None))
    f = jax.vmap(lambda year: fishing.mortality(year, year.rates))(by_year)
    return total.selected(AnnualCycle(fishing.dimensions, by_year, log_n, f), lengths, 1.0)


def _contraction(entry: Section, member: StockSettings, of: str) -> tuple[Any, Any] | None:
    if "contraction" not in entry:
        return None
    table = entry.child("contraction")
    ratio = number(table, "ratio", member.name, REQUIRED, 1e-6)
    if of == "ssb" and isinstance(table.get("below"), str):
        return ratio, np.array(member.points.resolved(table.get("below"), "biomass"))
    return ratio, number(table, "below", member.name, REQUIRED, 1e-100)


def _total(entry: Section, member: StockSettings) -> tuple[Total, np.ndarray]:
    """Read an observation of a total, with its history: the estimates, as far as they are known."""
    basis, stock = member.points.basis, member.name
    selects = any(key in entry for key in ("selectivity", "above_length", "area"))
    of = entry.choice("of", _TOTALS, "selected" if selects else "ssb")
    q = number(entry, "catchability", stock, 1.0, 1e-100)
    history = np.full(len(basis.years), np.nan)
    density = {"power": number(entry, "power", stock, None, 1e-3, 10)}
    density["contraction"] = _contraction(entry, member, of)
    if of != "selected":
        series, total = member.points.facts.series, Total(of, q, **density)
        amounts = series.get(of, series.get("catch", history) if of == "landings" else history)
        return total, np.asarray(total.of_amount(amounts))
    section, key = for_stock(entry, "selectivity", stock)
    shares = (
        section.numbers(key, len(basis.ages), "one for each age") if key in section else np.ones(1)
    )
    limit = number(entry, "above_length", stock, None, 0)
    lengths = member.lengths()
    if not basis.ages or (limit is not None and lengths is None):
        raise entry.error("", "needs a stock with ages, and for lengths a growth curve with bins.")
    assert member.points.facts.fishing
    dimensions = member.points.facts.fishing.dimensions
    if "area" in entry.entries and len(dimensions.areas) > 1:
        shares = shares * dimensions.among(read_areas(entry, dimensions))
    elif "area" in entry.entries:
        raise entry.error("area", "needs an operating model with areas. Remove it.")
    season, timing = dimensions.season_at(number(entry, "timing", stock, 0.0, 0, 1))
    total = Total(of, q, shares, limit, np.array(timing), season, **density)
    known = basis.at_estimate(_selected, total, lengths)
    history[-len(known) :] = known
    return total, history


def _caught_by_length(stock_history: StockHistory, sample: LengthSample, lengths: Any) -> Any:
    assert stock_history.fishing and stock_history.years
    fishing, log_n = stock_history.fishing, stock_history.log_n

    def of_year(log_n: Any, year: Any) -> Any:
        return sample.of_catch(caught_at_age(fishing, log_n, year, year.rates), lengths, 1.0)

    by_year = stock_history.years.at(slice(-len(log_n), None))
    return sample.sample_size * jax.vmap(of_year)(log_n, by_year)


def _growth(entry: Section, member: StockSettings) -> Lengths | None:
    """Read lengths at the middle of each age, or return None to use the operating model's."""
    if not member.points.basis.ages:
        raise entry.error("", "needs a stock with ages.")
    if "growth" not in entry and member.lengths() is not None:
        return None
    growth = entry.child("growth")
    ages = np.array(member.points.basis.ages) + 0.5 - growth.number("t0", 0.0, -20, 0.4)
    mean = growth.number("linf", low=1e-9) * -np.expm1(-growth.number("k", low=1e-9) * ages)
    return Lengths(mean, growth.number("cv", 0.1, 1e-3, 1) * mean)


def length_sample(
    entry: Section, member: StockSettings
) -> tuple[LengthSample, np.ndarray, np.ndarray]:
    """Read a sample of the catch's lengths. Return it with its history, and its classes' labels."""
    basis, growth = member.points.basis, _growth(entry, member)
    history = None
    if "history" in entry:
        sheet = loading.Loader().sheet(loading.entry(entry, "history"))
        classes, history = length_frequencies(sheet, basis.years)
    else:
        lengths = growth or member.lengths()
        assert lengths
        greatest = np.max(lengths.mean + 3 * lengths.sd)
        step = entry.number("step", 10 ** np.floor(np.log10(greatest / 20)), greatest / 500)
        classes = np.arange(0, greatest, step)
    size = np.array(entry.number("sample_size", 1000.0, 1))
    # A class is named after its least length.
    sample = LengthSample(classes[1:], growth, size, "sample_size" in entry)
    if history is None:
        estimated = basis.at_estimate(_caught_by_length, sample, member.lengths())
        history = np.full((len(basis.years), len(classes)), np.nan)
        history[-len(estimated) :] = np.maximum(estimated, 0)
    return sample, history, classes


def _levels(p: dict[str, Any], tree: Any) -> dict[str, Any]:
    model = tree.at(p)
    history = model.history()
    floating = {name: series for name, series in model.observations.items() if series.floats}
    return {name: x.level(x.unpooled(history), history) for name, x in floating.items()}


def _of_model(
    entry: Section, member: StockSettings, name: str, every_sample: bool
) -> tuple[ModelSeries, np.ndarray, bool]:
    """Take a series of the model as an observation, with its history and whether it is an index."""
    model = member.points.basis.model
    if not isinstance(model, Assessment) or name not in model.data.observations:
        known = ", ".join(getattr(model.data, "observations", ())) or "none"
        raise entry.error("", f'needs the series "{name}", but the operating model has: {known}.')
    series = model.data.observations[name]
    history = np.full((len(model.outline.years), series.values.shape[1]), np.nan)
    history[series.years] = series.natural(series.values)
    rows = np.flatnonzero(series.observed.any(axis=1))[-1:]
    if every_sample and series.rows is not None:
        rows = np.flatnonzero(series.rows == series.rows.max())
    if len(rows) > 1:
        history = np.full((len(history), series.values[rows].size), np.nan)
    sampled = series.is_composition or not ("sd" in entry or "cv" in entry)
    is_index = not series.is_composition and any(
        name in names for names in model.outline.surveys.values()
    )
    level, basis = None, member.points.basis
    if series.floats:
        level = model.evaluate(model.trace_once(_levels), basis.theta, basis.u)[name]
    return ModelSeries(name, tuple(rows.tolist()), sampled, level), history, is_index


def _on_scale_of(history: np.ndarray, estimates: np.ndarray, total: Total, entry: Section) -> Total:
    """Give a total the catchability that fits its history, so that it goes on without a step."""
    both = (history > 0) & (estimates > 0)
    if not both.any():
        raise entry.error("history", "has no year with an estimate. Give a `catchability`.")
    ratio = np.exp(np.log(history[both] / estimates[both]).mean())
    return dataclasses.replace(total, catchability=np.array(ratio))


def read(entry: Section, member: StockSettings, years: range, series: str | None = None) -> Survey:
    """Read an observation. With `series`, it is all that a refit needs of that series."""
    source: Any
    is_of_lengths = False
    if (name := entry.text("series", series)) is not None:
        source, history, drifts = _of_model(entry, member, name, series is not None)
    elif callable(function := entry.get("function", None)):
        columns = entry.integer("columns", 1, 1, 1000)
        source = UserObservation(function)
        history = np.full((member.first, columns), np.nan)
        drifts = True
    elif is_of_lengths := entry.get("of", None) == "lengths":
        source, history, _ = length_sample(entry, member)
        drifts = False
    else:
        source, history = _total(entry, member)
        history, drifts = history[:, None], source.of not in ("catch", "landings")
    history = history[: member.first]
    (section, key) = for_stock(entry, "history", member.name)
    if key in section and not is_of_lengths:
        table = loading.Loader().tables(loading.entry(section, key))["both"]
        if table.values.shape[1] != history.shape[1]:
            raise section.error(key, f"needs {history.shape[1]} value(s) in each year.")
        rows = dict(zip(table.years, table.values, strict=True))
        estimates = history
        history = np.array(
            [
                rows.get(year, np.nan * history[0])
                for year in range(years[0] - member.first, years[0])
            ]
        )
        if isinstance(source, Total) and drifts and "catchability" not in entry:
            source = _on_scale_of(history, estimates, source, entry)
    during = entry.span("years", years) if entry.flag("continues", True) else range(0)
    if during and not set(during) & set(years):
        raise entry.error("years", f"is outside those of the loop, {years[0]} to {years[-1]}.")
    planned = np.isin(years, during[:: entry.integer("every", 1, 1)])
    errors = read_errors(entry, member.name, columns=history.shape[1])
    missed = np.array(entry.number("missed", 0.0, 0, 1))
    lag = np.array(entry.integer("lag", 1, 1, 100))
    return Survey(source, errors, history, planned, missed, lag, np.array(float(drifts)))


def exact(source: Total | Taken, history: np.ndarray, years: range) -> Survey:
    """A record that management knows without error, such as its own landings."""
    zero = np.zeros(())
    return Survey(
        source,
        Errors(zero, None, zero, zero),
        history[:, None],
        np.ones(len(years), bool),
        zero,
        np.array(1),
        zero,
    )
