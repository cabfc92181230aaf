"""Reads a series that has a row for each sample. docs/samples.md lists its settings."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsa.data.section import Section
from jaxsa.models import ageing, likelihoods, predictions, samples, totals
from jaxsa.models.described.binning import pooling_of
from jaxsa.models.described.declared import read_penalties, vector
from jaxsa.models.described.kinds import AMOUNT, POSITIVE, Kind
from jaxsa.models.described.quantities import Reader
from jaxsa.models.fields import Field
from jaxsa.models.fishing import Fishery, RateAtAge
from jaxsa.models.gears import GearCurves, LengthKeys
from jaxsa.models.observations import TINY, Columns, Prediction, Series
from jaxsa.models.parts import Named, find
from jaxsa.population.arrays import product
from jaxsa.population.dimensions import SEXES, Dimensions

_SAMPLED = ("numbers", "weight", "mean_length", "mean_weight")
_OF_FLEET = ("landings", "releases", "released_share", "initial_landings", "f")
_OF_STOCK = ("ssb", "depletion", "recruits", "deviation", "deviation_with_ssb")
# Which sexes a row has: together, one alone, or both as one distribution.
_TOGETHER, _FEMALES, _MALES, _BOTH = range(4)


def read(
    entry: Section, reader: Reader, name: str, gear: Fishery, fisheries: Sequence[int]
) -> Series:
    """Read the samples of the fleet or survey of this name.

    Args:
        fisheries: The fleet's number among the model's, counted from 1. A fleet `by_season` has
            one for each season, with 0 where it does not fish.
    """
    if find(gear.rate, RateAtAge):
        raise entry.error("", "needs a fleet whose F is not by age. Give it a `selectivity`.")
    rows = _Rows(entry, reader, gear.part_of or name, gear)
    at_age = "size_at_age", "weight_at_age"
    kind = entry.choice(
        "of", [*_SAMPLED, *_OF_FLEET, *_OF_STOCK, "quantity", "sizes", "ages", *at_age]
    )
    if kind in ("sizes", "ages"):
        return rows.composition(kind)
    if kind in at_age:
        return rows.size_at_age(kind == "weight_at_age")
    if kind.startswith("deviation") and not reader.has_recruit_deviations:
        raise entry.error("of", 'needs start = "deviations" under [population].')
    if kind in _OF_FLEET and not any(fisheries):
        raise entry.error("of", "needs a fleet that fishes.")
    if kind in _OF_FLEET and len(fisheries) < len(reader.dimensions.seasons):
        raise entry.error("of", "needs a fleet that is `by_season`, since there are seasons.")
    return rows.amounts(kind, fisheries)


def _weights_at_length(sampler: samples.Sampler, reader: Reader) -> samples.WeightsAtLength:
    return samples.WeightsAtLength(sampler.keys.times if reader.has_seasonal_weight else (0.0,))


def weighed(
    sampler: samples.Sampler, reader: Reader, by_season: Sequence[Field]
) -> samples.SampledAtAge:
    """Weigh a sample by its gear's weights. Where those are None, it has the stock's."""
    if reader.has_weight_at_length and by_season[0] is None:
        return samples.SampledAtAge(sampler, "weight", None, _weights_at_length(sampler, reader))
    weights = samples.WeightsAtAge(tuple(by_season), sampler.keys.times)
    return samples.SampledAtAge(sampler, "weight", weights)


def _settled(dimensions: Dimensions, times: np.ndarray) -> np.ndarray | None:
    """Mark the fish that have settled by each time, unless all settle as a season begins."""
    if not any((dimensions.waiting(k) % 1).any() for k in range(len(dimensions.seasons))):
        return None
    every_fish = np.ones(dimensions.shape[1:])
    return np.array([product(every_fish, dimensions.settled_by(time)) for time in times], bool)


class _Rows:
    """A row is one sample, unless `row_of` makes it the mean of several."""

    def __init__(self, entry: Section, reader: Reader, gear_name: str, gear: Fishery) -> None:
        self.curves = GearCurves(gear_name, gear.selectivity, gear.retention, gear.areas)
        self.entry, self.reader, self.gear, years = entry, reader, gear, reader.years
        self.name = f"{entry.keys[1]}.{entry.keys[-1]}"
        self.count = self.n_rows = len(entry.numbers("year", None, "the year of each sample"))
        self.year = self._whole("year", self.count, 0, years[0], years[-1]) - years[0]
        self.season = self._whole("season", self.count, 1, 1, len(reader.dimensions.seasons)) - 1
        self.averaging, self.year_of_row = None, self.year
        if "row_of" in entry:
            row = self._whole("row_of", self.count, 1, 1, self.count) - 1
            shares = (np.arange(row.max() + 1)[:, None] == row) * self._within(
                "share", self.count, 1, 0
            )
            if not shares.any(axis=1).all():
                raise entry.error("row_of", "must give each row a sample with a share above 0.")
            self.averaging, self.n_rows = shares / shares.sum(axis=1, keepdims=True), len(shares)
            self.year_of_row = ((shares > 0) * self.year).max(axis=1)

    def _within(
        self, key: str, count: int, default: float, low: float, high: float = math.inf
    ) -> Any:
        values = vector(self.entry, key, count, default)
        for value in values[(values < low) | (values > high)]:
            raise self.entry.error(
                key, f"has {value:g}, but needs values from {low:g} to {high:g}."
            )
        return values

    def _whole(self, key: str, count: int, default: int, low: int, high: int) -> np.ndarray:
        if ((values := self._within(key, count, default, low, high)) % 1).any():
            raise self.entry.error(key, "needs whole numbers.")
        return values.astype(int)

    def _matrix(self, key: str, rows: int | None, width: int) -> np.ndarray:
        try:
            values = np.array(self.entry.get(key), dtype=float)
        except (TypeError, ValueError):
            values = np.zeros(0)
        if (
            values.shape != (rows or len(values), width)
            or not (np.isfinite(values) & (values >= 0)).all()
        ):
            shape = f"{rows or 'some'} lists of {width} numbers"
            raise self.entry.error(key, f"must be {shape}, each 0 or more.")
        return values

    def _edges(self) -> np.ndarray:
        edges = self.entry.numbers("edges", None, "the lower edges of its bins")
        if (np.diff(edges) <= 0).any():
            raise self.entry.error("edges", "must rise.")
        return edges

    def _sampler(self) -> tuple[samples.Sampler, np.ndarray]:
        """Make a sampler for the distinct occasions, and give the occasion of each sample."""
        gear, part = self.gear, self.entry.choice("part", samples.PARTS, "catch")
        time, dimensions = self._within("time", self.count, -1, -1, 1), self.reader.dimensions
        growth_time = self._within("growth_time", self.count, 0, 0, 1)
        if self.reader.grows_in_year and "growth_time" not in self.entry:
            fractions = np.where(time < 0, 0.5, time)
            growth_time = np.array(list(map(dimensions.time_in, self.season, fractions)))
        table = np.column_stack([growth_time, time, self.year, self.season])
        distinct, index = np.unique(table, axis=0, return_inverse=True)
        times, growth = np.unique(distinct[:, 0], return_inverse=True)
        occasions = samples.Occasions(
            year=distinct[:, 2].astype(int),
            season=distinct[:, 3].astype(int),
            time=distinct[:, 1],
            growth=growth,
            settled=_settled(dimensions, distinct[:, 0]),
            areas=gear.areas,
        )
        keys, part = LengthKeys(tuple(times.tolist())), "catch" if gear.retention.is_flat else part
        return samples.Sampler(self.curves, keys, occasions, part), index.ravel()

    def _series(
        self, values: Any, observed: Any, *parts: Any, columns: Columns, **more: Any
    ) -> Series:
        weight = Named(self.entry.number("weight", 1.0, 0), name=f"{self.name}.weight", fixed=True)
        rows = self.year_of_row
        more |= {"first_year": int(rows.min()), "columns": columns, "rows": rows}
        return Series(values, observed, *parts, weight=weight, **more)

    def _columns(self, edges: np.ndarray, by_age: bool) -> Columns:
        n_sexes = self.reader.n_sexes
        bins = tuple((edges.astype(int) if by_age else edges).tolist()) * n_sexes
        sexes = tuple(np.repeat(SEXES, len(edges)).tolist()) if n_sexes == 2 else None
        return Columns(bins if by_age else None, None if by_age else bins, sexes)

    def _need_lengths(self) -> np.ndarray:
        if self.reader.edges is None:
            raise self.entry.error("of", "needs [growth] with its `bins` or `edges`. Add those.")
        return self.reader.edges

    def _need_weight_at_length(self) -> None:
        self._need_lengths()
        if not self.reader.has_weight_at_length:
            raise self.entry.error(
                "of", "needs the stock's weight as a curve or a formula of length."
            )

    def _weights(self) -> list[Field]:
        if "weight_by_season" not in self.entry:
            return [self.gear.catch_weight]
        by_season = self.entry.child("weight_by_season")
        seasons = range(1, len(self.reader.dimensions.seasons) + 1)
        return [self.reader.field(by_season, str(season), AMOUNT) for season in seasons]

    def _log_sampled(self, kind: str) -> Prediction:
        """Predict the log of the numbers or the weight in each sample, or of their mean size."""
        sampler, occasion = self._sampler()
        numbers = source = samples.SampledAtAge(sampler)
        if kind.endswith("weight"):
            source = weighed(sampler, self.reader, self._weights())
        elif kind == "mean_length":
            self._need_lengths()
            source = samples.SampledAtAge(sampler, "length")
        all_ages = np.ones((len(self.reader.ages), 1))
        total, count = (predictions.Binned(x, all_ages, None, occasion) for x in (source, numbers))
        return predictions.LogAmounts(total, count if kind.startswith("mean") else None)

    def _log_amounts(self, kind: str, fisheries: Sequence[int]) -> Prediction:
        entry = self.entry
        if kind in _SAMPLED:
            return self._log_sampled(kind)
        if kind in _OF_FLEET:
            by_weight = entry.choice("units", ["weight", "numbers"], "weight") == "weight"
            table, fishery = totals.FleetTotals(kind, by_weight), np.array(fisheries)[self.season]
            return predictions.LogAmounts(totals.FleetTotal(table, fishery, self.year))
        total = totals.StockTotal(kind, areas=self.gear.areas)
        if kind == "depletion":
            recruits = self.reader.field(entry, "unfished_recruits", Kind())
            total = dataclasses.replace(total, unfished_recruits=recruits)
        return predictions.InRows(total, self.year)

    def amounts(self, kind: str, fisheries: Sequence[int]) -> Series:
        entry, reader = self.entry, self.reader
        by_year = Kind("identity", by_year=True)
        of_logs = entry.choice("errors_in", ["logs", "amounts"], "logs") == "logs"
        if kind == "quantity" or (
            not of_logs and (vector(entry, "values", self.n_rows, 0) < 0).any()
        ):
            return self._signed(kind, fisheries)
        floats = of_logs and entry.get("catchability", None) == "floats"
        expected = predictions.Index(
            self._log_amounts(kind, fisheries),
            None if floats else reader.optional(entry, "catchability", by_year),
            reader.optional(entry, "power", by_year),
            reader.optional(entry, "addend", by_year),
            entry.number("offset", 0.0, 0),
            self.year,
        )
        if self.averaging is not None:
            undoes_logs = not entry.flag("average_logs", False)
            expected = predictions.Averaged(expected, self.averaging, undoes_logs)
        errors = likelihoods.AmountErrors(
            self._within("sd", self.n_rows, 0, POSITIVE)[:, None],
            extra_sd=reader.optional(entry, "extra_sd", Kind()),
            adds_sds=True,
            has_constant=False,
            degrees=entry.number("degrees_of_freedom", None, POSITIVE),
            of_logs=of_logs,
            centre_on_mean=of_logs and entry.flag("bias_correction", False),
            counts_log_sd=entry.flag("counts_log_sd", True),
            is_share=kind == "released_share" and not of_logs and entry.flag("truncated", False),
            padding=entry.number("padding", 0.0, 0) if of_logs else 0.0,
            corrects_level=floats and entry.flag("corrects_level", False),
        )
        values = self._within("values", self.n_rows, -1, POSITIVE if of_logs else 0)[:, None]
        logs, observed = np.log(np.maximum(values, TINY)), np.ones(values.shape, bool)
        level = {"floats": floats, "level_prior": read_penalties(entry) if floats else None}
        return self._series(logs, observed, expected, errors, columns=Columns(), **level)

    def _signed(self, kind: str, fisheries: Sequence[int]) -> Series:
        """Read amounts with normal errors, which may be negative."""
        entry, reader, by_year = self.entry, self.reader, Kind("identity", by_year=True)
        if self.averaging is not None:
            raise entry.error("row_of", "cannot average amounts that may be negative.")
        is_given = kind == "quantity"
        expected = predictions.SignedIndex(
            None if is_given else self._log_amounts(kind, fisheries),
            reader.field(entry, "quantity", by_year) if is_given else None,
            reader.optional(entry, "catchability", by_year),
            reader.optional(entry, "addend", by_year),
            self.year,
        )
        errors = likelihoods.AmountErrors(
            self._within("sd", self.n_rows, 0, POSITIVE)[:, None],
            extra_sd=reader.optional(entry, "extra_sd", Kind()),
            adds_sds=True,
            has_constant=False,
            counts_log_sd=entry.flag("counts_log_sd", True),
        )
        values = entry.numbers("values", self.n_rows, "one for each sample")[:, None]
        observed = np.ones(values.shape, bool)
        return self._series(values, observed, expected, errors, columns=Columns(), is_signed=True)

    def _estimated_ageing(self, edges: np.ndarray) -> ageing.EstimatedAgeing:
        entry, reader = self.entry.child("estimated_ageing"), self.reader
        kind = Kind("identity", by_year=True)
        youngest = entry.integer("youngest", low=reader.ages[0], high=reader.ages[-1] - 1)
        return ageing.EstimatedAgeing(
            reader.field(entry, "first_age", kind) if "first_age" in entry else float(youngest),
            youngest,
            self._pair(entry, "bias"),
            reader.optional(entry, "bias_rate", kind),
            self._pair(entry, "sd"),
            reader.optional(entry, "sd_rate", kind),
            edges,
        )

    def _pair(self, entry: Section, key: str) -> Field:
        if not isinstance(entry.get(key), list):
            raise entry.error(key, "must be a list of two: at the first age, and at the oldest.")
        return self.reader.term_reader(Kind("identity", by_year=True), 2).read(entry, key)

    def _ages(self, edges: np.ndarray) -> samples.AgesAsRead:
        entry, n_ages = self.entry, len(self.reader.ages)
        means, sds = np.array([self.reader.ages]) + 0.5, np.full((1, n_ages), 1e-3)
        if "ageing_means" in entry:
            means = self._matrix("ageing_means", None, n_ages)
            sds = np.maximum(self._matrix("ageing_sds", len(means), n_ages), 1e-10)
        estimated = self._estimated_ageing(edges) if "estimated_ageing" in entry else None
        first_kind = int(estimated is None)
        kinds = self._whole("ageing", self.count, first_kind, first_kind, len(means)) - 1
        misreading = ageing.misreading(means, sds, edges)
        ranges, range_of_row = None, np.zeros(self.count, int)
        if "first_bin" in entry:
            n_bins = len(self._need_lengths())
            ends = [
                self._whole(key, self.count, n_bins, 1, n_bins) for key in ("first_bin", "last_bin")
            ]
            distinct, range_of_row = np.unique(np.column_stack(ends), axis=0, return_inverse=True)
            bins = np.arange(1, n_bins + 1)
            ranges = ((distinct[:, :1] <= bins) & (bins <= distinct[:, 1:])).astype(float)
        return samples.AgesAsRead(
            *self._sampler(), ranges, range_of_row.ravel(), misreading, kinds, estimated
        )

    def _sizes(self, edges: np.ndarray) -> predictions.Binned:
        """A length bin goes to the bin that holds its lower end, and its excess to the next."""
        lengths, n_sexes = self._need_lengths(), self.reader.n_sexes
        sizes = np.tile(np.append(lengths, 2 * lengths[-1] - lengths[-2]), (n_sexes, 1))
        if "sizes_at_edges" in self.entry:
            sizes = self._matrix("sizes_at_edges", n_sexes, len(lengths) + 1)
        low, high = sizes[:, :-1], sizes[:, 1:]
        lower_bin = np.maximum(np.searchsorted(edges, low + 1e-9 * edges[-1]) - 1, 0)
        top = np.append(edges[1:], np.inf)[lower_bin]
        excess = np.clip((high - top) / np.maximum(high - low, TINY), 0, 1)[..., None]
        bins = np.eye(len(edges) + 1)[:, :-1]
        fold = bins[lower_bin] * (1 - excess) + bins[lower_bin + 1] * excess
        if "weights_of_bins" in self.entry:
            # A bin that is split counts in each part with the weight at the middle of that part.
            bin_weight = self._matrix("weights_of_bins", n_sexes, len(lengths))[..., None]
            lower_weight = np.minimum((low + top) / 2, high)[..., None]
            lower_weight = np.where(excess > 0, lower_weight, bin_weight)
            upper_weight = (np.minimum(top, high) + high)[..., None] / 2
            fold = (
                bins[lower_bin] * (1 - excess) * lower_weight
                + bins[lower_bin + 1] * excess * upper_weight
            )
        if not self.entry.flag("keeps_smaller", True):
            fold *= (high >= edges[0])[..., None]
        sampler, occasion = self._sampler()
        return predictions.Binned(samples.SampledAtLength(sampler), fold, occasion=occasion)

    def composition(self, kind: str) -> Series:
        entry, edges, n_sexes = self.entry, self._edges(), self.reader.n_sexes
        amounts = self._matrix("values", self.n_rows, n_sexes * len(edges))
        amounts = amounts.reshape(self.n_rows, n_sexes, -1)
        sexes = self._whole("sexes", self.n_rows, _BOTH, 0, 3)[:, None] if n_sexes == 2 else 0
        pooled = np.arange(len(edges)) < entry.integer("sexes_pooled_in", 0, 0, len(edges))
        merged = ((sexes == _TOGETHER) | ((sexes == _BOTH) & pooled)) * np.ones((self.n_rows, 1))
        counted = np.ones(amounts.shape)
        if n_sexes == 2:
            counted[:, 0], counted[:, 1] = sexes != _MALES, (sexes != _FEMALES) * (1 - merged)
            amounts[:, 0] += (sexes == _BOTH) * merged * amounts[:, 1]
        totals = (amounts * counted).sum(axis=(1, 2), keepdims=True)
        if not totals.all():
            raise entry.error("values", f"has no fish in row {np.argmin(totals) + 1}. Remove it.")
        shares, constant = amounts * counted / totals, entry.number("constant", 0.0, 0, 0.1)
        groups = self._tails(shares, counted)
        used = (groups == np.arange(groups.shape[1])) & (counted.reshape(groups.shape) > 0)
        pooling = pooling_of(groups, constant * used)
        values = pooling(shares.reshape(groups.shape)) * used
        if entry.flag("constant_in_every_cell", False):
            values *= (1 + constant * used.sum(axis=1, keepdims=True)) / (
                1 + constant * used.shape[1]
            )
        source = self._ages(edges) if kind == "ages" else self._sizes(edges)
        averages_shares = self.averaging is not None and entry.flag("average_proportions", False)
        if self.averaging is not None and averages_shares:
            row = self.averaging.argmax(axis=0)
            of_samples = merged[row] if n_sexes == 2 else None, counted.reshape(used.shape)[row]
            source = predictions.Proportions(source, *of_samples)
        if self.averaging is not None:
            source = predictions.Averaged(source, self.averaging)
        expected = predictions.Proportions(source)
        if n_sexes == 2:
            expected = predictions.Proportions(source, merged, counted.reshape(used.shape))
        if (
            entry.choice("likelihood", ["multinomial", "dirichlet_multinomial"], "multinomial")
            == "multinomial"
        ):
            errors: Any = likelihoods.Multinomial(from_perfect_fit=True)
        else:
            key = "concentration" if "concentration" in entry else "theta"
            theta = self.reader.field(entry, key, Kind(start=1.0, low=POSITIVE))
            errors = likelihoods.DirichletMultinomial(theta, per_fish=key == "theta")
        sizes = {
            "sample_size": self._within("sample_size", self.n_rows, 0, POSITIVE),
            "size_multiplier": Named(1.0, name=f"{self.name}.sample_size_multiplier", fixed=True),
        }
        columns = self._columns(edges, kind == "ages")
        return self._series(
            values, used, expected, errors, columns=columns, pooling=pooling, **sizes
        )

    def _tails(self, shares: np.ndarray, counted: np.ndarray) -> np.ndarray:
        """For each cell, the cell that holds it once each sex's tails have been merged."""
        n_bins, threshold = shares.shape[-1], self.entry.number("merge_tails", -1.0, high=0.5)
        merged_last = self.entry.integer("merge_last", 0, 0, n_bins - 1)
        groups = np.broadcast_to(np.arange(n_bins), shares.shape).copy()
        for row, sex in zip(*np.nonzero(counted.any(axis=2)), strict=True):
            proportions, start = shares[row, sex], int(counted[row, sex].argmax())
            first, last = start, max(n_bins - 1 - merged_last, start)
            if (proportions > 0).sum() > 1:
                while first < last and proportions[: first + 1].sum() <= threshold:
                    first += 1
                while last > first and proportions[last:].sum() <= threshold:
                    last -= 1
            groups[row, sex, start:] = np.clip(groups[row, sex, start:], first, last)
        return (groups + n_bins * np.arange(shares.shape[1])[:, None]).reshape(len(shares), -1)

    def size_at_age(self, by_weight: bool) -> Series:
        self._need_weight_at_length() if by_weight else self._need_lengths()
        edges = self._edges()
        width, ages = self.reader.n_sexes * len(edges), self._ages(edges)
        values, counts = (self._matrix(key, self.n_rows, width) for key in ("values", "counts"))
        observed = (values > 0) & (counts > 0)
        weights = _weights_at_length(ages.sampler, self.reader) if by_weight else None
        mean = samples.SizeAtAge(ages, self.name, weights)
        spread: Prediction = dataclasses.replace(mean, gives_sd=True)
        expected: Prediction = mean
        if self.averaging is not None:
            expected = predictions.Averaged(mean, self.averaging, undoes_logs=True)
            spread_from = self._whole("spread_from", self.n_rows, 1, 1, self.count) - 1
            is_given = "spread_from" in self.entry
            spread = predictions.InRows(
                spread, spread_from if is_given else self.averaging.argmax(1)
            )
        errors = likelihoods.AmountErrors(
            np.where(observed, counts, 1.0) ** -0.5,
            has_constant=False,
            spread=spread,
            of_logs=False,
            counts_log_sd=self.entry.flag("counts_log_sd", True),
        )
        logs, columns = np.log(np.where(observed, values, 1.0)), self._columns(edges, True)
        return self._series(logs, observed, expected, errors, columns=columns)
