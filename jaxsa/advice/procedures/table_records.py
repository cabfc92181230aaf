"""The records of one stock, from real tables."""

from typing import Any

import numpy as np

from jaxsa.advice.procedures import tables
from jaxsa.advice.procedures.estimators import Estimator, NoEstimate
from jaxsa.advice.procedures.records import Records
from jaxsa.advice.procedures.tables import AMOUNTS, Series, Tables, over
from jaxsa.data import loading, sheets
from jaxsa.data.section import Section
from jaxsa.errors import nearest

_LENGTHS = "catch at length"


def settings_of(series: Series, root: Section) -> Section:
    """Find the entry of `[observations]` that speaks of a series. It may be empty."""
    observations = root.child("observations")
    for name, entry in observations.children():
        if tables.matching(name, [series]):
            return entry
    return observations.child(series.name)


def lag_of(series: Series, root: Section) -> int:
    return 1 if series.column in AMOUNTS else settings_of(series, root).integer("lag", 1, 1, 100)


def next_year(data: Tables, root: Section) -> int:
    """Find the first year in which all the data can be used.

    ICES's advice starts in the second year after the index, unless its years are given.
    """
    everything = data.all_series()
    year = max(max(series.values) + lag_of(series, root) for series in everything)
    is_dated = "first_year" in root or any(series.column == "advice" for series in everything)
    if root.child("rule").get("type", None) in ("rb", "rfb", "chr") and not is_dated:
        return max([year, *(max(x.values) + 2 for x in everything if x.column not in AMOUNTS)])
    return year


class TableRecords(Records):
    def __init__(self, data: Tables, stock: str, root: Section, years: range) -> None:
        self.data, self.stock, self.root, self.years = data, stock, root, years
        self.history = range(data.first_year, years.start)
        self.points, self.notes, self.warnings = None, [], []
        self.series = data.series[stock]
        self.indices = [x for x in self.series.values() if x.is_index]
        self._records = {
            name: over(self.all_years, series.values)[:, None]
            for name, series in self.series.items()
        }

    def lag(self, name: str) -> int:
        return lag_of(self.series[name], self.root) if name in self.series else 1

    def seen(self, name: str, year: int) -> np.ndarray:
        """Give a record in all years, as it is known at the start of one of them."""
        is_known = np.array(self.all_years) <= year - self.lag(name)
        return np.where(is_known[:, None], self._records[name], np.nan)

    def named(self, entry: Section, key: str, default: str = "") -> tuple[str, ...]:
        declared = list(self.root.child("observations").entries)
        names = entry.texts(key, declared or None)
        if names is None:
            chosen = tables.matching(default, self.indices) if default else []
            if not (chosen := chosen or self.indices):
                raise entry.error("", "needs an index, and the data have none. Add a column.")
            return tuple(series.name for series in chosen)
        chosen = []
        for name in names:
            if not (matches := tables.matching(name, list(self.series.values()))):
                hint = nearest(name, self.series)
                raise entry.error(key, f'needs "{name}", which the data do not have. {hint}')
            chosen += matches
        if not chosen:
            raise entry.error(key, "is empty. Name an index.")
        return tuple(dict.fromkeys(series.name for series in chosen))

    def past(self, name: str) -> np.ndarray:
        return self._records[name][: len(self.history)]

    def cv(self, entry: Section, name: str) -> np.ndarray:
        series = self.series[name]
        settings = settings_of(series, self.root)
        usual = self.number(settings, "cv", np.nan, 0)
        if "sd" in settings:
            usual = np.sqrt(np.expm1(self.number(settings, "sd", np.nan, 0, 10) ** 2))
        cv = over(self.all_years, series.cv)
        cv = np.where(np.isnan(cv), usual, cv)
        for year in np.array(self.all_years)[(self._records[name][:, 0] > 0) & np.isnan(cv)]:
            raise entry.error("", f'needs the CV of "{name}" in {year}. Give it in a column `cv`.')
        return np.nan_to_num(cv, nan=1.0)

    def _of_catch(self) -> str | None:
        quota_of = self.root.choice("quota_of", ["catch", "landings"], "catch")
        return next((name for name in (quota_of, "landings", "catch") if name in self.series), None)

    def catches(self, entry: Section) -> str:
        if (name := self._of_catch()) is None:
            raise entry.error("", "needs the catches. Add a column `catch` to the data.")
        return name

    def discards(self) -> np.ndarray | None:
        return self.past("discards")[:, 0] if "discards" in self.series else None

    def lengths(self, entry: Section) -> tuple[str, np.ndarray]:
        given: Any = entry.get("lengths", None)
        is_observation = isinstance(given, str) and given in self.root.child("observations").entries
        if isinstance(given, sheets.DataFrame):
            sheet = sheets.from_frame(given, entry.name("lengths"))
        elif given is not None and not is_observation:
            sheet = sheets.read_sheet(loading.find(entry, "lengths", given))
        elif len(self.data.of_lengths) == 1:
            sheet = self.data.of_lengths[0]
        else:
            raise entry.error("lengths", "must name a table with a year, a length and numbers.")
        of_stock = tables.of_stock(sheet, self.stock) if len(self.data.series) > 1 else sheet
        classes, self._records[_LENGTHS] = tables.length_frequencies(of_stock, self.all_years)
        return _LENGTHS, classes

    def _last_value(self, name: str | None, before: int) -> float | None:
        values = self.series[name].values if name in self.series else {}
        years = [year for year in values if year < before]
        return values[max(years)] if years else None

    def last(self, of: str, before: int | None = None) -> float | None:
        name = self._of_catch() if of == "catch" else None
        return self._last_value(name, before or self.years.start)

    def last_advice(self, before: int, of: str = "advice") -> float | None:
        return self._last_value(of, before)

    def assessment(self, entry: Section, kind: str, points: tuple[str, ...]) -> Estimator:
        if kind == "none":
            return NoEstimate()
        raise entry.error(
            "", f'is "{kind}", which needs an assessment. Give a folder of results as the data.'
        )
