"""What tables and messages need to know of a model: its name, its years and what it reports."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from jaxsa.data.text import ages_in_words
from jaxsa.messages import Message
from jaxsa.population.dimensions import Dimensions


@dataclass(frozen=True)
class Outline:
    """A model's name, years and reported quantities, for tables and messages.

    Attributes:
        summary: Its kind and size, in a few words.
        reported: For each quantity of `log_series`, the years in which it means something.
        headline: Labels for the quantities to show first.
        surveys: For each survey, the names of its series.
        longest_lag: A series that stops more years than this before the end has ended.
        components: For terms of the likelihood, the names under which they are summed.
        units: Of biomass and of numbers, if the input's format has them by convention.
        peeled: How many of the last `years` a peel has taken off.
        last_catch: The last year with a known catch, if the catch is reported for later ones too.
        last_step: In continuous time, the last time step with data, at which SPiCT gives status.
    """

    name: str
    years: range
    summary: str
    reported: Mapping[str, Sequence[int]]
    headline: Mapping[str, str]
    surveys: Mapping[str, Sequence[str]]
    longest_lag: int = 3
    peeled: int = 0
    last_catch: int | None = None
    last_step: int | None = None
    units: tuple[str, str] | None = None
    components: Mapping[str, str] = dataclasses.field(default_factory=dict)

    @property
    def size(self) -> str:
        """The quantity that measures the stock: "ssb" or "biomass"."""
        return next(iter(self.headline))

    @property
    def last(self) -> int:
        """The position of the last year, from which every window is counted."""
        return len(self.years) - 1 - self.peeled

    @property
    def last_year_with_catch(self) -> int:
        """Status and forecasts count from it. A survey may be ahead of it."""
        known = self.years[-1] if self.last_catch is None else self.last_catch
        return min(known - self.peeled, self.reported["catch"][-1])

    def with_catches_until(self, last_years: Sequence[int]) -> Self:
        """From the last year of each fleet's catch. A fleet that ended long ago does not count."""
        recent = [year for year in last_years if year >= max(last_years) - self.longest_lag]
        return dataclasses.replace(self, last_catch=min(recent, default=None))

    @classmethod
    def by_age(
        cls,
        name: str,
        years: range,
        summary: str,
        dimensions: Dimensions,
        fbar: range,
        caught: Sequence[int],
        surveys: Mapping[str, Sequence[str]],
    ) -> Self:
        reported = dict.fromkeys(["ssb", "fbar", "recruitment", "tsb"], years) | {"catch": caught}
        areas = dimensions.areas if len(dimensions.areas) > 1 else ()
        reported |= {f"{quantity}.{area}": years for quantity in ("ssb", "fbar") for area in areas}
        labels = [
            Message("SSB"),
            Message("Fbar ({ages})", ages=ages_in_words(fbar)),
            Message("Recruitment (age {age})", age=dimensions.ages[0]),
        ]
        return cls(
            name, years, summary, reported, dict(zip(reported, labels, strict=False)), surveys
        )
