"""Reads the fleets and surveys of an age-structured model."""

import dataclasses
import math
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsa.data.section import Section
from jaxsa.data.table import Table
from jaxsa.messages import Message
from jaxsa.models import predictions, terms, totals
from jaxsa.models.described import rates, samples, structure, summed_catches, tag_groups, tags
from jaxsa.models.described.curves import CurveReader
from jaxsa.models.described.kinds import AMOUNT, POSITIVE, Kind
from jaxsa.models.described.quantities import Reader
from jaxsa.models.described.series import Data
from jaxsa.models.fields import Field, Pattern
from jaxsa.models.fishing import Fishery, FromCatch, RateAtAge
from jaxsa.models.gears import FishMet, FishPresent, GearCurves, LengthKeys
from jaxsa.models.observations import Prediction, Series
from jaxsa.models.parts import Named, find
from jaxsa.models.predictions import Index, Source
from jaxsa.models.samples import SampledAtAge, SampledAtLength, Sampler

_KINDS = ("catch", "landings", "releases")
_MEASURES = ("selected", "stock", "ssb", "fbar", "catch", "landings")


def index_of(section: Section, reader: Reader, expected: Prediction, ages: Any) -> Any:
    """An index at these `ages`, or of a total. Without a selectivity, each age has its own q."""
    if section.get("catchability", None) is False:
        return expected
    is_by_age = ages and not any(k in section for k in ("selectivity", "same_selectivity_as"))
    start: Any = np.full(len(ages), np.nan) if is_by_age else math.nan
    over_ages, kind = reader.over(ages or ()), Kind(start=1.0, low=POSITIVE, by_age=bool(ages))
    q = over_ages.field(
        section, "catchability", dataclasses.replace(kind, start=start, by_year=True)
    )
    power = over_ages.optional(section, "power", kind)
    return Index(expected, q, power, contraction=contraction_of(section, reader))


def contraction_of(section: Section, reader: Reader) -> tuple[Field, Field] | None:
    if "contraction" not in section:
        return None
    entry, positive = section.child("contraction"), Kind(low=POSITIVE)
    ratio = reader.field(entry, "ratio", dataclasses.replace(positive, start=1.0))
    return ratio, reader.field(entry, "below", positive)


def _scale(entry: Section, reader: Reader, ages: Any) -> Field:
    """The true catch over the reported one. It is 1 outside any `years`."""
    if "scale" not in entry:
        return None
    kind = Kind(start=1.0, low=POSITIVE, by_age=bool(ages), by_year=True)
    scale = reader.over(ages or ()).field(entry, "scale", kind)
    if not entry.is_table("scale") or "years" not in entry.child("scale"):
        return scale
    years = entry.child("scale").span("years", within=reader.years)
    return terms.in_blocks((1.0, scale, 1.0), (years.start, years.stop), reader.years)


class FleetReader:
    """Reads every fleet and survey when it is made.

    Attributes:
        removals: For each fleet, its catch in every year with gaps filled, for start values.
        surveys: For each survey, the names of its series.
        caught: The years whose catch is known. An F at age goes on past the last.
        last_catches: For the other fleets that have yearly series, the last year of each.
    """

    def __init__(self, root: Section, reader: Reader, fbar_ages: tuple[int, ...]) -> None:
        self.reader, self.fbar_ages, self.caught = reader, fbar_ages, list(reader.years)
        # Only then can a prediction be made from log numbers alone, which is quicker.
        dimensions = reader.dimensions
        self._is_simple = dimensions.n_categories == len(dimensions.seasons) == 1 and not any(
            dimensions.settlement
        )
        self.fisheries: OrderedDict[str, Fishery] = OrderedDict()
        self.observations: OrderedDict[str, Series] = OrderedDict()
        self.removals: dict[str, FromCatch] = {}
        self.surveys: dict[str, list[str]] = {}
        self.last_catches: list[int] = []
        self._at_age: dict[str, Series] = {}
        root.get("fleets")
        for name, section in root.child("fleets").children():
            if "by_season" in section:
                self._by_season(name, section)
            else:
                self.fisheries[name] = fleet = self._fishery(name, section)
                self._samples(name, section, fleet, [len(self.fisheries)])
        if not self.fisheries:
            raise root.error("fleets", "is empty. Add a fleet, such as [fleets.Trawl].")
        for name, section in root.child("surveys").children():
            if name in self.fisheries:
                raise section.error("", "has the name of a fleet. Give it a name of its own.")
            self._survey(name, section)
        for _, section in root.child("summed_catches").children():
            self._add(section, summed_catches.read(section, reader, self._at_age))
            years = section.child("catch_at_age").get("data")
            years = (years if isinstance(years, Table) else years["both"]).years
            self.caught = [year for year in reader.years if year in self.caught or year in years]
        if "tags" in root:
            self._add(root, {"tags": tags.read(root.child("tags"), reader)})
        if "tag_groups" in root:
            self._add(root, tag_groups.read(root.child("tag_groups"), reader, self.fisheries))
        self._add(root, reader.series)

    def _data(self, section: Section, *keys: str) -> dict[str, Data]:
        keys = (*keys, "ages", "lengths")
        return {key: Data(section, key, self.reader) for key in keys if key in section}

    def _curves(self, data: dict[str, Data]) -> CurveReader:
        samples = [observed for observed in data.values() if not observed.is_total]
        seen = {
            "length" if observed.by_length else "age": observed.small_and_middle()
            for observed in samples
        }
        ages, lengths = self.reader.ages, self.reader.rough_length
        if lengths is not None and "age" in seen:
            seen.setdefault("length", np.interp(seen["age"], ages, lengths))
        elif lengths is not None and "length" in seen:
            seen["age"] = np.interp(seen["length"], lengths, ages)
        return CurveReader(self.reader, seen)

    def _selectivity(self, section: Section, data: dict[str, Data], optional: bool) -> Pattern:
        if "same_selectivity_as" in section:
            other = section.choice("same_selectivity_as", list(self.fisheries))
            if find(self.fisheries[other].rate, RateAtAge):
                raise section.error("same_selectivity_as", "names a fleet whose F is by age.")
            return self.fisheries[other].selectivity
        if optional and "selectivity" not in section:
            return Pattern()
        return self._curves(data).pattern(section, "selectivity")

    def _add(self, section: Section, series: dict[str, Series]) -> None:
        for name in set(series) & set(self.observations):
            raise section.error("", f'has a second series named "{name}". Give it another name.')
        self.observations |= series

    def _gear(self, name: str, section: Section) -> Fishery:
        """Read a fleet's or a survey's gear, without any rate of fishing."""
        curves, keys = self._curves({}), ("selectivity", "retention", "discard_mortality")
        selectivity, retention, dying = (
            curves.pattern(section, k) if k in section else None for k in keys
        )
        return Fishery(
            None,
            selectivity or Pattern(),
            retention or Pattern(),
            dying,
            self.reader.optional(section, "weight", AMOUNT),
            areas=structure.read_areas(section, self.reader.dimensions),
            part_of=name,
        )

    def _by_season(self, name: str, section: Section) -> None:
        """A fleet that has an F of its own in each season, and a row for each sample."""
        reader, gear = self.reader, self._gear(name, section)
        names, entries = [""] * len(reader.dimensions.seasons), section.child("by_season")
        by_weight = section.choice("units", ["weight", "numbers"], "weight") == "weight"
        # Its samples then have a selectivity of their own, under another name.
        by_age_alone = section.flag("removes_by_age", False)
        removing = Pattern(gear.selectivity.by_age) if by_age_alone else gear.selectivity
        for season in (k for k in range(len(names)) if str(k + 1) in entries):
            entry = entries.child(str(season + 1))
            names[season] = f"{name}, season {season + 1}" if len(names) > 1 else name
            if "f" in entry:
                rate = reader.field(entry, "f", Kind(by_year=True))
            else:
                amounts = entry.numbers("landings", len(reader.years), "one for each year")
                if (amounts < 0).any():
                    raise entry.error("landings", "must be 0 or more.")
                self.removals[names[season]] = removals = FromCatch(amounts, "landings", by_weight)
                rate = dataclasses.replace(removals, scale=_scale(section, reader, None))
            self.fisheries[names[season]] = dataclasses.replace(
                gear,
                rate=rate,
                selectivity=removing,
                catch_weight=reader.field(entry, "weight", AMOUNT)
                if "weight" in entry
                else gear.catch_weight,
                seasons=(season,),
                growth_time=reader.dimensions.middle_of(season),
                start_rate=reader.optional(entry, "start_f", Kind()),
            )
        sampling = dataclasses.replace(gear, part_of=f"{name}, samples") if by_age_alone else gear
        numbers = {fishery: k for k, fishery in enumerate(self.fisheries, 1)}
        self._samples(name, section, sampling, [numbers.get(fishery, 0) for fishery in names])

    def _samples(
        self, name: str, section: Section, gear: Fishery, fisheries: Sequence[int]
    ) -> list[str]:
        """Read a gear's series that have a row for each sample, and return their names."""
        series = {}
        for key, entry in section.child("samples").children():
            series[f"{name}.{key}"] = samples.read(entry, self.reader, name, gear, fisheries)
        self._add(section, series)
        return list(series)

    def _fishery(self, name: str, section: Section) -> Fishery:
        reader, data = self.reader, self._data(section, *_KINDS, "catch_at_age")
        releases = "retention" in section
        main = next((key for key in ("catch", "landings", "catch_at_age") if key in data), None)
        if main is None:
            raise section.error("", "has no removals. Add `catch`, `landings` or `catch_at_age`.")
        amounts = data[main].in_all_years()
        if not (amounts > 0).any():
            raise data[main].entry.error(
                "", "has nothing above zero. Give the catches, or remove the fleet."
            )
        kind = "landings" if main == "landings" else "catch"
        known = np.flatnonzero(np.isfinite(amounts))
        filled = np.interp(np.arange(len(amounts)), known, amounts[known])
        self.removals[name] = FromCatch(filled, kind, data[main].by_weight())
        rate: Any = rates.read(section, reader, data[main], self.removals[name])
        if by_age := bool(find(rate, RateAtAge)):
            years = {year for table in data[main].tables.values() for year in table.years}
            self.caught = [year for year in self.caught if year in years]
        else:
            self.last_catches.append(reader.years[known[-1]])
        if isinstance(rate, FromCatch):
            rate = dataclasses.replace(rate, scale=_scale(data.pop(main).entry, reader, None))
        selectivity = self._selectivity(section, data, by_age)
        seasons = structure.read_seasons(section, reader.dimensions)
        areas = structure.read_areas(section, reader.dimensions)
        growth_time = self._growth_time(section, reader.dimensions.time_of_catch(seasons))
        is_direct = self._is_simple and isinstance(rate, RateAtAge) and selectivity.is_flat
        for key, observed in data.items():
            of = key.removesuffix("_at_age")
            if observed.is_composition:
                of = observed.entry.choice("of", _KINDS, "landings") if releases else "catch"
            if of == "releases" and not releases:
                raise observed.entry.error("", "needs the fleet's `retention`. Add it.")

            def reported(amounts: Prediction, ages: Any, observed: Data = observed) -> Prediction:
                scale = _scale(observed.entry, reader, ages)
                return amounts if scale is None else predictions.Misreported(amounts, scale)

            def direct(fold: np.ndarray) -> tuple[Prediction, np.ndarray] | None:
                if not is_direct or not _picks_ages(fold):
                    return None
                ages = fold.argmax(axis=0)
                fished = np.array(rate.state_of_age)[ages] >= 0
                return totals.CatchAtAge(name, tuple(ages[fished].tolist())), fished

            def caught(by_length: bool, by_weight: bool, of: str = of) -> Source:
                if not by_length:
                    return totals.Caught(name, of, by_weight)
                keys = LengthKeys((growth_time,))
                return SampledAtLength(Sampler(GearCurves(name), keys, FishMet(name, areas), of))

            self._add(section, observed.series(caught, reported, direct))
            if key == "catch_at_age" and observed.name in self.observations:
                self._at_age[name] = self.observations[observed.name]
        return Fishery(
            rate,
            selectivity,
            self._curves({}).pattern(section, "retention") if releases else Pattern(),
            self._discard_mortality(section, by_age) if releases else None,
            reader.optional(section, "weight", AMOUNT),
            reader.optional(section, "landed_weight", AMOUNT) if releases else None,
            areas,
            seasons,
            growth_time=growth_time,
        )

    def _growth_time(self, section: Section, default: float) -> float:
        """Other growth has one length at each age for the whole year."""
        return section.number("growth_time", default, 0, 1) if self.reader.grows_in_year else 0.0

    def _discard_mortality(self, section: Section, by_age: bool) -> Field:
        if by_age and "discard_mortality" not in section:
            return None
        kind = dataclasses.replace(AMOUNT, known=1.0)
        mortality = self.reader.field(section, "discard_mortality", kind)
        if any(np.max(p.value) > 1 for p in find(mortality, Named)):
            self.reader.notes.append(
                Message(
                    "{setting} is above 1, so more fish die than are released.",
                    setting=section.name("discard_mortality"),
                )
            )
        return mortality

    def _survey(self, name: str, section: Section) -> None:
        reader, data = self.reader, self._data(section, "index", "index_at_age")
        if not data and "samples" in section:
            self.surveys[name] = self._samples(name, section, self._gear(name, section), ())
            return
        if not data:
            problem = "has no data. Add `index`, `index_at_age`, `ages`, `lengths` or `samples`."
            raise section.error("", problem)
        measures: Any = "selected"
        if list(data) == ["index"]:
            measures = section.get("measures", None)
            if not callable(measures):
                measures = section.choice("measures", _MEASURES, "selected")

        def reported(amounts: Prediction, ages: Any) -> Prediction:
            return index_of(section, reader, amounts, ages)

        if measures in ("selected", "stock"):
            series = self._surveyed(name, section, data, measures == "stock", reported)
        else:
            index = data["index"]
            if isinstance(measures, str):
                measures = totals.StockTotal(measures, self.fbar_ages)
            expected = reported(measures, None)
            series = {index.name: index.amounts("both", index.tables["both"], expected)}
        self._add(section, series)
        self.surveys[name] = list(series)
        if "samples" in section:
            curves = find(series, GearCurves)
            if not curves or curves[0].selectivity.is_flat:
                raise section.error("samples", "needs the survey's `selectivity`. Add it.")
            weight = reader.optional(section, "weight", AMOUNT)
            gear = Fishery(None, curves[0].selectivity, catch_weight=weight, areas=curves[0].areas)
            self.surveys[name] += self._samples(name, section, gear, ())

    def _surveyed(
        self, name: str, section: Section, data: dict[str, Data], of_all_fish: bool, reported: Any
    ) -> dict[str, Series]:
        """Read the series of a survey that meets the selected fish, or all of them."""
        reader, dimensions = self.reader, self.reader.dimensions
        by_weight = any(observed.by_weight() for observed in data.values())
        weight = reader.optional(section, "weight", AMOUNT) if by_weight else None
        season, time = structure.read_survey_time(section, dimensions)
        is_at_age, timing = list(data) == ["index_at_age"], np.float64(time)
        selectivity = Pattern() if of_all_fish else self._selectivity(section, data, is_at_age)
        areas = structure.read_areas(section, dimensions)
        growth_time = self._growth_time(section, dimensions.time_in(season, time))
        curves = GearCurves(name, selectivity, areas=areas, growth_time=growth_time)
        present = FishPresent(name, timing, season, areas)
        sampler = Sampler(curves, LengthKeys((growth_time,)), present)

        def source(by_length: bool, by_weight: bool) -> Source:
            if by_length:
                return SampledAtLength(sampler)
            return (
                samples.weighed(sampler, reader, [weight]) if by_weight else SampledAtAge(sampler)
            )

        def direct(fold: np.ndarray) -> tuple[Prediction, np.ndarray] | None:
            ages, sums_the_oldest = fold.argmax(axis=0), bool(fold[:, -1].sum() > 1)
            if not (self._is_simple and selectivity.is_flat and _picks_ages(fold[: ages[-1] + 1])):
                return None
            pooled = np.arange(len(fold)) >= ages[-1] if sums_the_oldest else None
            numbers = totals.NumbersAtAge(timing, tuple(ages.tolist()), pooled)
            return numbers, np.ones(len(ages), bool)

        by_entry = (observed.series(source, reported, direct) for observed in data.values())
        return {key: one for series in by_entry for key, one in series.items()}


def _picks_ages(fold: np.ndarray) -> bool:
    """Whether each column of a table records exactly one age."""
    return bool(np.isin(fold, (0, 1)).all() and (fold.sum(axis=0) == 1).all())
