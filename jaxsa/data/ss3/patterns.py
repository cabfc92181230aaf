"""Writes the lines of an SS3 model's biology for each sex and growth pattern."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from jaxsa.data.ss3.lines import ParameterLine
from jaxsa.data.ss3.parameters import Parameters
from jaxsa.data.ss3.quantities import Settings, Value, quantity
from jaxsa.data.ss3.refusals import refuse
from jaxsa.data.ss3.timing import Calendar
from jaxsa.data.ss3.tokens import Row


def area_name(area: int) -> str:
    return f"area {area + 1}"


class Part(NamedTuple):
    """One platoon of one growth pattern, which settles at one time."""

    pattern: int
    time: float
    platoon: int


class PatternWriter:
    """Each platoon and settlement time of each growth pattern becomes a growth pattern of its own.

    Attributes:
        times: For each settlement, the years from 1 January of the year of spawning.
        parts: For each of those patterns, by name, what it stands for.
    """

    def __init__(self, parameters: Parameters, calendar: Calendar) -> None:
        self.parameters, self.calendar, self.folder = parameters, calendar, parameters.folder
        self.data, self.control = self.folder.data, (control := self.folder.control)
        self.times, self.parts = list(map(self._settlement, control.settlements)), {}
        # Recruits that are to settle before the month of spawning do so in the next year.
        is_early = [time < self.data.spawning_time - 1e-9 for time in self.times]
        self.recruits_wait = any(is_early)
        if self.recruits_wait and not all(is_early):
            line = control.settlements[is_early.index(True)].line
            refuse(line, "to settle at age 0 both before and after the month of spawning")
        listed = [
            row.integer(0, "the pattern", 1, control.n_patterns) - 1 for row in control.settlements
        ]
        for k in range(control.n_patterns):
            times = dict.fromkeys(
                t for pattern, t in zip(listed, self.times, strict=True) if pattern == k
            )
            for i, time in enumerate(times or self.times[:1], 1):
                name = f"pattern {k + 1}" + f" settlement {i}" * (len(times) > 1)
                for j in range(count := len(control.platoons)):
                    self.parts[name + f" platoon {j + 1}" * (count > 1)] = Part(k, time, j)

    def _settlement(self, row: Row) -> float:
        month, age = float(row.values[1]), row.integer(3, "the age", 0, self.data.n_ages - 2)
        if not 1 <= month < 12.98:
            raise row.line.error(f"the month is {month:g}. Write one from 1 to under 13.")
        return age + (month - 1) / 12

    def _by_part(self, value_of: Callable[[Part], Value]) -> Settings:
        """Write a value for each of the growth patterns that stand for SS3's."""
        values = {name: quantity(value_of(part)) for name, part in self.parts.items()}
        distinct: list[Settings] = []
        for value in values.values():
            distinct += [value] * (value not in distinct)
        terms = [
            {"replaces": value, "within": [name for name in values if values[name] == value]}
            for value in distinct[1:]
        ]
        return quantity(distinct[0], *terms)

    def _by_pattern(self, value_of: Callable[[int], Value]) -> Settings:
        """Write a value for each of SS3's growth patterns."""
        return self._by_part(lambda part: value_of(part.pattern))

    def _by_group(self, value_of: Callable[[int, int], Value]) -> Settings:
        """Write a value for each sex and each of SS3's growth patterns."""
        female = self._by_pattern(lambda pattern: value_of(0, pattern))
        male = self._by_pattern(lambda pattern: value_of(self.data.n_sexes - 1, pattern))
        return female if male == female else quantity(female, {"replaces": male, "within": "male"})

    def _value(self, kind: str, k: int, sex: int, pattern: int) -> Settings:
        """Write one of the lines of "m" or "growth", with any offset undone."""
        method, lines = self.control.offset_method, getattr(self.control.groups[sex, pattern], kind)
        line: ParameterLine = lines[k]
        is_spread = kind == "growth" and k >= len(lines) - 2
        written = self.parameters.constant(line) if is_spread else self.parameters.by_year(line)
        if kind == "growth" and self.control.k_ages and 2 < k < len(lines) - 2:
            return written  # a factor on K has no offset
        if method == 1:
            is_first = not sex and not pattern
            is_borrowed = line.start < 0 if kind == "m" else is_spread and line.start <= 0
            if is_borrowed and not is_first:
                return self._value(kind, k, 0, 0)
            is_female = sex and line.start == 0 and line.phase < 0
            return self._value(kind, k, 0, pattern) if is_female else written
        if method == 3 and (k > 0 if kind == "m" else k == len(lines) - 1):
            return quantity(self._value(kind, k - 1, sex, pattern), {"adds_to_log": written})
        if sex or pattern:
            return quantity(self._value(kind, k, 0, 0), {"adds_to_log": written})
        return written

    def _pair(self, kind: str) -> list[Settings]:
        """Write the two lines of "weight", or the females' two of "maturity" or "fecundity"."""

        def value(k: int, sex: int, pattern: int) -> Settings:
            group = self.control.groups[sex if kind == "weight" else 0, pattern]
            return self.parameters.by_year(getattr(group, kind)[k])

        return [self._by_group(functools.partial(value, k)) for k in range(2)]

    def _has_shares(self) -> bool:
        female = self.control.female_shares[0]
        is_known = not (female.varies or self.parameters.is_active(female.phase))
        return self.data.n_areas * len(self.parts) > 1 or (self.data.n_sexes == 2 and not is_known)
