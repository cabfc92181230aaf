"""Reads a fleet's or a survey's observations, and how they are to be fitted."""

import dataclasses
from collections.abc import Callable
from typing import Any, cast

import jax
import numpy as np

from jaxsa.data import loading, unused
from jaxsa.data.section import Section
from jaxsa.data.table import Table
from jaxsa.data.text import listing, span
from jaxsa.errors import InputError
from jaxsa.messages import AND, Message, Plural, listed, template
from jaxsa.models import likelihoods
from jaxsa.models.described import binning
from jaxsa.models.described.kinds import POSITIVE, SD, Kind
from jaxsa.models.described.quantities import Reader
from jaxsa.models.labels import age_label, category_label, series_label
from jaxsa.models.noise import Noise
from jaxsa.models.observations import Columns, HasDensity, Likelihood, Prediction, Series
from jaxsa.models.parts import Named, RandomEffect
from jaxsa.models.predictions import Binned, LogAmounts, Proportions, Source
from jaxsa.population.dimensions import SEXES

_COMPOSITIONS = ("multinomial", "dirichlet_multinomial", "logistic_normal")
_NOISE = ("age_correlation", "correlation_form", "heavy_tail")

# From the share of each age in each column: a quicker prediction and the columns that it covers.
Shortcut = Callable[[np.ndarray], tuple[Prediction, np.ndarray] | None]


class Data:
    """One entry of observations, such as a fleet's `ages`, with a table for each sex.

    Attributes:
        fills_gaps: Missing amounts and zeros are random effects, and are not just left out.
    """

    def __init__(self, owner: Section, key: str, reader: Reader) -> None:
        self.entry, self.reader = loading.entry(owner, key), reader
        self.owner, self.by_length = owner.keys[-1], key == "lengths"
        self.name = self.entry.text("name", f"{self.owner}.{key}")
        self.is_composition = key in ("ages", "lengths")
        self.is_total = not self.is_composition and not key.endswith("_at_age")
        self.fills_gaps = not self.is_composition and (
            self.entry.flag("fill_gaps", False) or any(key in self.entry.entries for key in _NOISE)
        )
        loaded = reader.loader.tables(self.entry, by_length=self.by_length)
        if list(loaded) != ["both"] and (reader.n_sexes == 1 or self.is_total):
            remedy = (
                "Sum the sexes" if self.is_total else "Set population.sexes = 2, or sum the sexes"
            )
            raise self.entry.error("", f"is given by sex. {remedy}.")
        self.tables = {sex: self._checked(table) for sex, table in loaded.items()}

    def _checked(self, table: Table) -> Table:
        entry, years = self.entry, self.reader.years
        if self.is_total == bool(table.ages or table.lengths):
            wanted = (
                "one value"
                if self.is_total
                else f"a value for each {'length' if self.by_length else 'age'}"
            )
            raise entry.error(
                "", f"needs {wanted} in each year, and {table.file or 'its table'} differs."
            )
        values = table.values
        remedy = "Give 0 or more, or leave the cell empty if it was not observed."
        table.require(
            np.isnan(values) | (np.isfinite(values) & (values >= 0)), entry.name(), remedy
        )
        window = entry.span("years", table.years)
        seen = [
            y
            for y, row in zip(table.years, values, strict=True)
            if y in window and (self.fills_gaps or np.isfinite(row).any())
        ]
        if not seen or np.isnan(values).all():
            raise entry.error("", "has no values. Add some, or remove it.")
        for year in (year for year in (seen[0], seen[-1]) if year not in years):
            raise InputError(
                f"{table.cell(year - table.years[0], 0, entry.name())} is outside the model's "
                f"years, {span(years)}. Widen those, or add `years = [first, last]` to use part of "
                "the data."
            )
        used = range(seen[0], seen[-1] + 1)
        self.reader.notes += unused.of_part(table, used, table.ages, self.name)
        return table.over(used, table.ages, "", "")

    def in_all_years(self) -> np.ndarray:
        """The sum over sexes and columns in each model year, or NaN if nothing is known."""
        amounts = np.full(len(self.reader.years), np.nan)
        for table in self.tables.values():
            seen = np.isfinite(table.values).any(axis=1)
            rows = np.array(table.years)[seen] - self.reader.years[0]
            amounts[rows] = np.nan_to_num(amounts[rows]) + np.nansum(table.values[seen], axis=1)
        return amounts

    def small_and_middle(self) -> np.ndarray:
        """The 15th and 50th percentiles of age or length, over all years alike."""
        table = next(iter(self.tables.values()))
        values = np.nan_to_num(table.values)
        shares = (values / np.maximum(values.sum(axis=1, keepdims=True), 1e-300)).sum(axis=0)
        return np.interp(
            np.array([0.15, 0.5]) * shares.sum(), np.cumsum(shares) - shares / 2, table.bins
        )

    def by_weight(self) -> bool:
        default = "weight" if self.is_total else "numbers"
        return (
            not self.by_length
            and self.entry.choice("units", ["weight", "numbers"], default) == "weight"
        )

    def series(
        self,
        source_of: Callable[[bool, bool], Source],
        reported: Callable[[Prediction, Any], Prediction] = lambda amounts, ages: amounts,
        shortcut: Shortcut = lambda fold: None,
    ) -> dict[str, Series]:
        """One series for each sex.

        Args:
            source_of: Makes the source of the fish, given whether they are by length and by weight.
            reported: From the log of a true amount and its ages, gives the log of what is reported.
        """
        by_name = {}
        for sex, table in self.tables.items():
            table, fold = binning.fold(self.entry, table, self.reader)
            position = SEXES.index(sex) if sex in SEXES else None
            source = source_of(self.by_length, self.by_weight())
            is_identity = np.array_equal(fold, np.eye(len(fold)))
            binned = Binned(source, None if is_identity else fold, position)
            name = self.name if position is None else f"{self.name}.{sex}"
            if self.is_composition:
                by_name[name] = self._composition(name, sex, table, Proportions(binned))
                continue
            quick = None if self.is_total or self.by_weight() else shortcut(fold)
            expected, kept = quick or (LogAmounts(binned), np.ones(fold.shape[1], bool))
            ages = table.ages and (
                table.ages if kept.all() else np.array(table.ages)[kept].tolist()
            )
            by_name[name] = self.amounts(sex, table, reported(expected, ages), ages=ages)
        return by_name

    def _series(self, years: range, columns: Columns, *parts: Any, **more: Any) -> Series:
        weight = None
        # A weight would also act on the density of the random effects that fill gaps.
        if not self.fills_gaps or (more["missing"] is None and "weight" in self.entry):
            value = self.entry.number("weight", 1.0, low=0)
            weight = Named(value, name=f"{self.name}.weight", fixed=True)
        first = years[0] - self.reader.years[0]
        return Series(*parts, first_year=first, columns=columns, weight=weight, **more)

    def _own_likelihood(self) -> Likelihood | None:
        given = self.entry.get("likelihood", None)
        return cast(Likelihood, given) if isinstance(given, HasDensity) else None

    def _beside(self, key: str, sex: str, table: Table, needed: np.ndarray) -> np.ndarray:
        """A positive number for each cell that is needed, from one number or from a table."""
        if not loading.has_data(self.entry, key):
            return np.full(needed.shape, self.entry.number(key, low=POSITIVE))
        entry = loading.entry(self.entry, key)
        tables = self.reader.loader.tables(entry, years=table.years)
        if (beside := tables.get(sex, tables.get("both"))) is None:
            raise entry.error("", f"has no values for {sex}. Add them.")
        if beside.ages and needed.shape[1] == 1:
            raise entry.error("", "must have one value for each year, and no ages.")
        beside = beside.over(table.years, beside.ages and table.ages, entry.name(), "its data have")
        may_be_zero = key != "sample_size" and "extra_sd" in self.entry
        fine = np.isfinite(beside.values) & (
            beside.values >= 0 if may_be_zero else beside.values > 0
        )
        beside.require(
            fine | ~(needed if beside.ages else needed.any(axis=1, keepdims=True)),
            entry.name(),
            "Give a value above 0.",
        )
        return np.where(needed, beside.values, 1.0)

    def amounts(
        self, sex: str, table: Table, expected: Prediction, errors: Any = None, ages: Any = None
    ) -> Series:
        """Make a series of amounts, from all of a table's columns or from some of its `ages`."""
        kept = np.isin(table.bins, ages) if ages else np.ones(1, bool)
        values, ages = table.values[:, kept], ages or ()
        observed, is_catch = values > 0, self.is_total and self.entry.keys[0] == "fleets"
        if (lost := (table.values[:, ~kept] > 0).any(axis=0)).any():
            unfished = listing(table.bins[~kept][lost].astype(int))
            self.reader.notes.append(
                Message(
                    "{series}: age {ages} has no F, and is left out.",
                    series=series_label(self.name),
                    ages=unfished,
                )
            )
        if (zeros := (values == 0).any(axis=1)).any() and not (is_catch or self.fills_gaps):
            years = listing(np.array(table.years)[zeros])
            self.reader.notes.append(
                Message(
                    "{series}: zeros are left out ({years}).",
                    series=series_label(self.name),
                    years=years,
                )
            )
        errors = errors or self._own_likelihood() or self._lognormal(sex, table, kept, ages)
        has_gaps = self.fills_gaps and not observed.all()
        missing = self._missing(table.years, values, ages) if has_gaps else None
        parts = np.log(np.where(observed, values, 1.0)), observed, expected, errors
        return self._series(table.years, Columns(tuple(ages) or None), *parts, missing=missing)

    def _missing(self, years: range, values: np.ndarray, ages: Any) -> RandomEffect:
        """The log amounts of all model years, which are free only in the series' own gaps."""
        gaps = {
            template("{count} zero ({years})"): values == 0,
            template("{count} missing ({years})"): np.isnan(values),
        }
        kinds = [
            Message(kind, count=cells.sum(), years=listing(np.array(years)[cells.any(axis=1)]))
            for kind, cells in gaps.items()
            if cells.any()
        ]
        self.reader.notes.append(
            Message(
                'Fleet "{name}": values left out: {values}.',
                name=self.owner,
                values=listed(kinds, AND),
            )
        )
        is_known = np.ones((len(self.reader.years), values.shape[1]), dtype=bool)
        is_known[np.isin(self.reader.years, years)] = values > 0
        typical = np.log(values[values > 0]).mean() if (values > 0).any() else 0.0
        return RandomEffect(
            np.full(is_known.shape, typical),
            fixed=is_known,
            description=Message("missing log observation, {fleet}", fleet=self.owner),
            axes=[list(map(str, self.reader.years)), [age_label(age) for age in ages] or [""]],
        )

    def _lognormal(self, sex: str, table: Table, kept: np.ndarray, ages: Any) -> Likelihood:
        entry, needed = self.entry, (table.values > 0) & kept
        entry.choice("likelihood", ["lognormal"], "lognormal")
        self.reader.loader.supply(entry, "sd", "cv")
        if "cv" in entry:
            sd = np.sqrt(np.log1p(self._beside("cv", sex, table, needed) ** 2))[:, kept]
        elif loading.has_data(entry, "sd"):
            sd = self._beside("sd", sex, table, needed)[:, kept]
        else:
            sd = self._by_sex("sd", sex, SD, ages)
        extra, small = None, dataclasses.replace(SD, start=0.1)
        if "extra_sd" in entry:
            extra = self._by_sex("extra_sd", sex, small, ages)
        noise = _for_sex(self.reader.read_noise(entry, len(ages)), sex)
        noise = noise or (Noise() if self.fills_gaps else None)
        rules = entry.get("sd_rules") if callable(entry.entries.get("sd_rules")) else None
        is_mean = entry.flag("bias_correction", False)
        return likelihoods.AmountErrors(sd, extra, noise, rules, centre_on_mean=is_mean)

    def _by_sex(self, key: str, sex: str, kind: Kind, ages: Any = ()) -> Any:
        return _for_sex(self.reader.by_column(self.entry, key, kind, ages), sex)

    def _composition(self, name: str, sex: str, table: Table, expected: Prediction) -> Series:
        entry, amounts = self.entry, np.nan_to_num(table.values)
        sampled = amounts.sum(axis=1, keepdims=True) > 0
        if (gaps := (np.isnan(table.values) & sampled).sum()) > 0:
            self.reader.notes.append(
                Plural(
                    "{series}: {count} empty cell in a sampled year is taken as zero.",
                    "{series}: {count} empty cells in sampled years are taken as zero.",
                    gaps,
                    series=series_label(name),
                )
            )
        errors: Any = self._own_likelihood()
        form = entry.choice("likelihood", _COMPOSITIONS, "multinomial") if errors is None else ""
        if form == "logistic_normal":
            against_last = entry.choice("reference", ["none", "last"], "none") == "last"
            errors = likelihoods.LogisticNormal(
                self._by_sex("sd", sex, dataclasses.replace(SD, start=1.0)), against_last
            )
        elif form == "dirichlet_multinomial":
            errors = likelihoods.DirichletMultinomial(
                self._by_sex("theta", sex, Kind(start=1.0, low=POSITIVE))
            )
        size = np.ones(sampled.shape)
        self.reader.loader.supply(entry, "sample_size")
        if "multinomial" in form or "sample_size" in entry:
            size = self._beside("sample_size", sex, table, sampled)
        proportions = amounts / np.where(sampled, amounts.sum(axis=1, keepdims=True), 1.0)
        values, used, pooling = binning.pool(entry, proportions, form == "logistic_normal")
        if (lost := sampled[:, 0] & ~used.any(axis=1)).any():
            years = listing(np.array(table.years)[lost])
            self.reader.notes.append(
                Message(
                    "{series}: years with a single cell are left out ({years}).",
                    series=series_label(name),
                    years=years,
                )
            )
        multiplier = Named(1.0, name=f"{name}.sample_size_multiplier", fixed=True)
        parts = values, used, expected, errors or likelihoods.Multinomial()
        columns = Columns(tuple(table.ages) if table.ages else None, table.lengths)
        sizes = {"sample_size": size[:, 0], "size_multiplier": multiplier}
        return self._series(table.years, columns, *parts, pooling=pooling, **sizes)


def _for_sex(part: Any, sex: str) -> Any:
    """Give one sex its own copy of a part's parameters, unless they are given a `share`."""

    def renamed(p: Any) -> Any:
        if not isinstance(p, Named):
            return p
        label = listed([p.label, category_label(sex)])
        return dataclasses.replace(p, name=f"{p.name}.{sex}", label=label)

    return part if sex == "both" else jax.tree.map(renamed, part)
