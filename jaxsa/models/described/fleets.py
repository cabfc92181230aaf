"""Reads the fleets and surveys of an age-structured model."""

import dataclasses
import math
from collections import OrderedDict

import numpy as np

from jaxsa.data import loading
from jaxsa.data.conversion import read_timing
from jaxsa.data.section import Section
from jaxsa.data.text import listing
from jaxsa.models import fields
from jaxsa.models.described.curves import CurveReader
from jaxsa.models.described.population import AMOUNT
from jaxsa.models.described.quantities import POSITIVE, Kind, Reader
from jaxsa.models.described.series import Data
from jaxsa.models.fields import Field, Pattern
from jaxsa.models.fishing import Fishery, FromCatch
from jaxsa.models.observations import Prediction, Series
from jaxsa.models.parts import Named, find
from jaxsa.models.predictions import Caught, Index, Surveyed

_KINDS = ("catch", "landings", "releases")


def index_of(section: Section, reader: Reader, expected: Prediction) -> Index:
    q = reader.field(section, "catchability", Kind(start=math.nan, low=POSITIVE, by_year=True))
    return Index(expected, q, reader.optional(section, "power", Kind(start=1.0, low=POSITIVE)))


class FleetReader:
    """Reads every fleet and survey when it is made.

    Attributes:
        removals: For each fleet, its catch in every year with gaps filled, for start values.
        surveys: For each survey, the names of its series.
    """

    def __init__(self, root: Section, reader: Reader, discrete: bool) -> None:
        self.reader, self.discrete = reader, discrete
        self.fisheries: OrderedDict[str, Fishery] = OrderedDict()
        self.observations: OrderedDict[str, Series] = OrderedDict()
        self.removals: dict[str, FromCatch] = {}
        self.surveys: dict[str, list[str]] = {}
        root.get("fleets")
        for name, section in root.child("fleets").children():
            self.fisheries[name] = self._fishery(name, section)
        if not self.fisheries:
            raise root.error("fleets", "is empty. Add a fleet, such as [fleets.Trawl].")
        for name, section in root.child("surveys").children():
            if name in self.fisheries:
                raise section.error("", "has the name of a fleet. Give it a name of its own.")
            self._survey(name, section)

    def _data(self, section: Section, *keys: str) -> dict[str, Data]:
        keys = (*keys, "ages", "lengths")
        return {key: Data(section, key, self.reader) for key in keys if key in section}

    def _curves(self, data: dict[str, Data]) -> CurveReader:
        samples = [own for own in data.values() if not own.is_total]
        seen = {"length" if own.by_length else "age": own.small_and_middle() for own in samples}
        ages, lengths = self.reader.ages, self.reader.rough_length
        if lengths is not None and "age" in seen:
            seen.setdefault("length", np.interp(seen["age"], ages, lengths))
        elif lengths is not None and "length" in seen:
            seen["age"] = np.interp(seen["length"], lengths, ages)
        return CurveReader(self.reader, seen)

    def _selectivity(self, section: Section, data: dict[str, Data]) -> Pattern:
        if "same_selectivity_as" in section:
            return self.fisheries[
                section.choice("same_selectivity_as", list(self.fisheries))
            ].selectivity
        return self._curves(data).pattern(section, "selectivity")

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
        rate = self._rate(name, section, data[main], amounts)
        if isinstance(rate, FromCatch):
            del data[main]
        for key, own in data.items():
            of = key.removesuffix("_at_age")
            if own.is_composition:
                of = own.entry.choice("of", _KINDS, "landings") if releases else "catch"
            if of == "releases" and not releases:
                raise own.entry.error("", "needs the fleet's `retention`. Add it.")
            self.observations |= own.series(Caught(name, of))
        mortality = None
        if releases:
            mortality = reader.field(
                section, "discard_mortality", dataclasses.replace(AMOUNT, known=1.0)
            )
            if any(np.max(p.value) > 1 for p in find(mortality, Named)):
                reader.notes.append(
                    f"{section.name('discard_mortality')} is above 1, so more fish die than are "
                    "released."
                )
        return Fishery(
            rate,
            self._selectivity(section, data),
            self._curves({}).pattern(section, "retention") if releases else Pattern(),
            mortality,
            reader.optional(section, "weight", AMOUNT),
            reader.optional(section, "landed_weight", AMOUNT) if releases else None,
        )

    def _rate(self, name: str, section: Section, main: Data, amounts: np.ndarray) -> Field:
        """F in each year. It is zero in the years whose catch is zero."""
        years, given = np.array(self.reader.years), section.get("f", None)
        form = None
        if given is None or (isinstance(given, str) and "." not in given):  # not a file's name
            form = section.choice("f", ["free", "catch"], "catch" if self.discrete else "free")
        if self.discrete and form != "catch" and not loading.has_data(section, "f"):
            raise section.error(
                "f", 'must be "catch", or a table of harvest rates, when fishing is discrete.'
            )
        fishes = ~(amounts == 0)
        if form is None:
            kind = Kind(start=math.nan, high=0.999 if self.discrete else None, by_year=True)
            rate = self.reader.field(section, "f", kind)
            return fields.Product((rate, fishes[:, None, None]))
        if (gaps := np.isnan(amounts)).any() and given == "free":
            self.reader.notes.append(
                f"{main.name} is missing ({listing(years[gaps])}), so other data set F then."
            )
        elif gaps.any():
            raise main.entry.error(
                "",
                f"has no value for {listing(years[gaps])}. Write 0 for a year without "
                'fishing. For unknown catches, write f = "free", or let F be a process: f = { vary '
                '= { type = "random_walk" } }.',
            )
        if form == "catch":
            if not main.is_total:
                raise section.error(
                    "f", "needs a total to be conditioned on. Add `catch` or `landings`."
                )
            return self.removals[name]
        self.reader.unstarted.add(section.name("f"))
        axes = [[str(year) for year in years]]
        return fields.ByYear(
            Named(0.1 * fishes, name=section.name("f"), fixed=~fishes, scale="log", axes=axes)
        )

    def _survey(self, name: str, section: Section) -> None:
        reader, data = self.reader, self._data(section, "index", "index_at_age")
        if not data:
            raise section.error(
                "", "has no data. Add `index`, `index_at_age`, `ages` or `lengths`."
            )
        by_weight = any(own.by_weight() for own in data.values())
        weight = reader.optional(section, "weight", AMOUNT) if by_weight else None
        timing = np.float64(read_timing(section))
        source = Surveyed(name, self._selectivity(section, data), timing, weight)
        for own in data.values():
            series = own.series(source, lambda amounts: index_of(section, reader, amounts))
            self.observations |= series
            self.surveys.setdefault(name, []).extend(series)
