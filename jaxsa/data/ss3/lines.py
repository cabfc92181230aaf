"""The parameter lines of a control file, with their blocks, trends, covariates and deviations."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from jaxsa.data.ss3.refusals import lacking, refuse
from jaxsa.data.ss3.tokens import Row, Tokens
from jaxsa.data.text import Line

Blocks = list[tuple[int, int]]


@dataclass
class ParameterLine:
    """A short line, or a long one with the short lines of its variation in time.

    Attributes:
        variation: The last seven values of a long line.
        blocks: The years of each of `by_block`. None for a trend, which has three lines there.
        deviations: Standard normal scores, by year.
    """

    name: str
    low: float
    high: float
    start: float
    prior_mean: float
    prior_sd: float
    prior_type: int
    phase: int
    place: Line
    variation: Row | None = None
    blocks: Blocks | None = None
    by_block: list["ParameterLine"] = field(default_factory=list)
    covariate_lines: list["ParameterLine"] = field(default_factory=list)
    deviation_lines: list["ParameterLine"] = field(default_factory=list)
    deviation_years: range = range(0)
    deviations: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def short_lines(self) -> list["ParameterLine"]:
        return [*self.by_block, *self.covariate_lines, *self.deviation_lines]

    def code(self, position: int) -> int:
        """One of the last seven values of a long line."""
        return 0 if self.variation is None else self.variation.integer(position, self.name)

    @property
    def varies(self) -> bool:
        return any(self.code(position) for position in (0, 1, 5))


def with_short_lines(lines: list[ParameterLine]) -> Iterator[ParameterLine]:
    """Yield some lines and then their short lines, in the order of the par file."""
    yield from lines
    for line in lines:
        yield from line.short_lines


class LineReader:
    """Reads parameter lines. `patterns` are blocks of years, and `last_year` ends the forecast."""

    def __init__(self, tokens: Tokens, years: range, last_year: int) -> None:
        self.tokens, self.years, self.last_year = tokens, years, last_year
        self.patterns: list[Blocks] = []
        self._switch = 1.0

    def read_patterns(self) -> None:
        tokens = self.tokens
        count = tokens.integer("the number of block patterns", 0, 1000)
        ends = {-1: self.years[-1], -2: self.last_year}
        for blocks in [tokens.integer("the number of blocks", 0, 1000) for _ in range(count)]:
            years = [tokens.integer("the year of a block") for _ in range(2 * blocks)]
            pairs = zip(years[::2], years[1::2], strict=True)
            self.patterns.append(
                [(self._start(first), ends.get(last, last)) for first, last in pairs]
            )

    def _start(self, year: int) -> int:
        """A block reaches the initial equilibrium only if it names the year before the first."""
        return self.years[0] if year < self.years[0] - 1 else year

    def short(self, name: str) -> ParameterLine:
        row = self.tokens.row(7, f"the line of {name}")
        prior_type, phase = int(row.values[5]), row.integer(6, "its phase")
        if phase == -9999:
            refuse(row.line, f"to take {name} from profilevalues.ss")
        low, high, start, mean, sd = row.values[:5].tolist()
        return ParameterLine(name, low, high, start, mean, sd, prior_type, phase, row.line)

    def long(self, *names: str) -> list[ParameterLine]:
        lines = []
        for name in names:
            lines.append(self.short(name))
            lines[-1].variation = self.tokens.row(7, f"the line of {name}")
        return lines

    def read_variation(self, lines: list[ParameterLine], switch: float) -> None:
        """Read the short lines that follow a group of long ones.

        SS3 makes up all of them under a `switch` of 0, and those that are marked under one of 2.
        """
        self._switch = switch
        for line in (line for line in lines if line.varies):
            self._read_blocks(line)
            self._read_covariate(line)
            self._read_deviations(line)

    def _given_or(self, made_up: ParameterLine) -> ParameterLine:
        if not self._switch:
            return made_up
        given = self.short(made_up.name)
        return made_up if self._switch == 2 and given.low == -12345 else given

    def _short_of(
        self, line: ParameterLine, suffix: str, usual: tuple[float, ...], phase: int = 4
    ) -> ParameterLine:
        """Read a short line. One that is made up has the `usual` bounds, start and prior sd."""
        (low, high, start, sd), name = usual, f"{line.name}_{suffix}"
        return self._given_or(
            ParameterLine(name, low, high, start, start, sd, 6, phase, line.place)
        )

    def _copy_of(self, line: ParameterLine, suffix: str) -> ParameterLine:
        """Read a short line. One that is made up is like the long one."""
        values = line.low, line.high, line.start, line.prior_mean, line.prior_sd, line.prior_type
        return self._given_or(
            ParameterLine(f"{line.name}_{suffix}", *values, line.phase, line.place)
        )

    def _read_blocks(self, line: ParameterLine) -> None:
        pattern, form = line.code(5), line.code(6)
        if pattern in (-1, -2, -3):
            line.by_block = self._trend(line)
        elif pattern < 0 or (pattern and form not in range(4)):
            raise lacking(line.place, f"the block pattern {pattern} of form {form}")
        elif pattern > len(self.patterns):
            raise line.place.error(f"{line.name} has block pattern {pattern}, which is not given.")
        elif pattern:
            line.blocks = self.patterns[pattern - 1]
            line.by_block = [self._block(line, f"block{k + 1}") for k in range(len(line.blocks))]

    def _block(self, line: ParameterLine, suffix: str) -> ParameterLine:
        if line.code(6) == 2:
            return self._copy_of(line, suffix)
        low, high = line.low - line.start, line.high - line.start
        if line.code(6) == 0:
            ratios = (bound / (line.start or math.nan) for bound in (line.low, line.high))
            low, high = (math.log(ratio) if ratio > 0 else 0.0 for ratio in ratios)
        return self._short_of(line, suffix, (low, high, 0.0, (high - low) / 4))

    def _trend(self, line: ParameterLine) -> list[ParameterLine]:
        first, last = self.years[0], self.years[-1]
        if line.code(5) == -2:
            end, middle = self._copy_of(line, "trend_end"), (first, last, (first + last) / 2, 0.5)
        elif line.code(5) == -1:
            middle = -4, 4, 0, 0.5
            end = self._short_of(line, "trend_end", middle)
        else:
            share = (line.start - line.low) / ((line.high - line.low) or 1)
            end = self._short_of(line, "trend_end", (0.0001, 0.999, share, 0.5))
            middle = 0.0001, 0.999, 0.5, 0.5
        middle_line = self._short_of(line, "trend_middle", middle)
        return [end, middle_line, self._short_of(line, "trend_sd", (1, 20, 3, 3))]

    def _read_covariate(self, line: ParameterLine) -> None:
        if not (code := line.code(0)):
            return
        if (link := code // 100) not in (1, 2, 3, 4):
            refuse(line.place, f"the environmental link {code}")
        usual = {3: (-1.8, 1.8, 1, 0.5), 4: (-0.9, 0.9, 0, 0.5)}.get(link, (-10, 10, 1, 0.5))
        suffixes = ("covariate_middle", "covariate_slope") if link == 4 else ("covariate",)
        line.covariate_lines = [self._short_of(line, suffix, usual) for suffix in suffixes]

    def _read_deviations(self, line: ParameterLine) -> None:
        if not (link := line.code(1)):
            return
        if not 0 < link < 40 or link % 10 not in range(1, 7):
            refuse(line.place, f"the deviation link {link}")
        first, last = max(line.code(2), self.years[0]), min(line.code(3), self.last_year)
        if first > last:
            raise line.place.error(f"{line.name} has deviations in no year of the model.")
        line.deviation_years = range(first, last + 1)
        line.deviations = np.zeros(len(line.deviation_years))
        line.deviation_lines = [
            self._short_of(line, "dev_sd", (0.0001, 2, 0.5, 0.5), -5),
            self._short_of(line, "dev_rho", (-0.99, 0.99, 0, 0.5), -6),
        ]
