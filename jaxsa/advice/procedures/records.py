"""What a procedure may know of one stock, whether from an operating model or from real tables."""

import abc
from typing import Any

import numpy as np

from jaxsa.advice.procedures.estimators import Estimator
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.data.section import REQUIRED, Section


def for_stock(entry: Section, key: str, stock: str) -> tuple[Section, str]:
    """A setting may be a table with a value for each stock."""
    given = entry.get(key, None)
    return (entry.child(key), stock) if isinstance(given, dict) and stock in given else (entry, key)


def number(entry: Section, key: str, stock: str, default: Any = REQUIRED, *limits: float) -> Any:
    section, stock_key = for_stock(entry, key, stock)
    value = section.number(stock_key, default, *limits)
    return None if value is None else np.array(value, float)


class Records(abc.ABC):
    """The observations of one stock, each with a name.

    Attributes:
        history: The years before the procedure's first. Its constants are taken from these.
        years: The years that follow, as far as advice is wanted.
        points: The reference points of an assessment, if there is one.
        notes, warnings: What the readers took from the data, and what looks wrong to them.
    """

    stock: str
    history: range
    years: range
    points: ReferencePoints | None
    notes: list[str]
    warnings: list[str]

    @property
    def all_years(self) -> range:
        return range(self.history.start, self.years.stop)

    @abc.abstractmethod
    def named(self, entry: Section, key: str, default: str = "") -> tuple[str, ...]:
        """Read the names of some observations. Without any, take the `default` or every index."""

    @abc.abstractmethod
    def past(self, name: str) -> np.ndarray:
        """Give an observation's history, as year x column with NaN for what is missing."""

    @abc.abstractmethod
    def cv(self, entry: Section, name: str) -> np.ndarray:
        """Give the coefficient of variation of an index in all years."""

    @abc.abstractmethod
    def catches(self, entry: Section) -> str:
        """Name the record of the catches that the advice refers to."""

    @abc.abstractmethod
    def lengths(self, entry: Section) -> tuple[str, np.ndarray]:
        """Name the record of the catch in numbers by length, and give its classes."""

    @abc.abstractmethod
    def last(self, of: str, before: int | None = None) -> float | None:
        """Give the last "catch" or "fbar" of the history, or before a year, if there is one."""

    @abc.abstractmethod
    def lag(self, name: str) -> int:
        """Count the years from an observation's own to the first in which it can be used."""

    @abc.abstractmethod
    def assessment(self, entry: Section, kind: str, points: tuple[str, ...]) -> Estimator:
        """Read an estimator that rests on an assessment: "none", "truth" or "age_structured"."""

    def discards(self) -> np.ndarray | None:
        """Give the history of the discards, if they are recorded."""
        return None

    def last_advice(self, before: int, of: str = "advice") -> float | None:
        """Give the last advice before a year, or its "advice_discards", if they are recorded."""
        return None

    def one_index(self, entry: Section, key: str) -> str:
        name, *others = self.named(entry, key, "index")
        if others or self.past(name).shape[1] > 1:
            choices = f" Choose among {', '.join([name, *others])}." * bool(others)
            raise entry.error(key, f"must name one index, with one value in a year.{choices}")
        return name

    def number(self, entry: Section, key: str, default: Any = REQUIRED, *limits: float) -> Any:
        return number(entry, key, self.stock, default, *limits)
