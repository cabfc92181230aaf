"""The parameter lines of a control file, with their blocks, trends, covariates and deviations."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from jaxsa.data.ss3.tokens import Row, Tokens, lacking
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
    covariate: "ParameterLine | None" = None
    deviation_lines: list["ParameterLine"] = field(default_factory=list)
    deviation_years: range = range(0)
    deviations: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def short_lines(self) -> list["ParameterLine"]:
        return [*self.by_block, *filter(None, [self.covariate]), *self.deviation_lines]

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
        if prior_type > 6:
            raise lacking(row.line, f"the prior type {prior_type} of {name}")
        if phase == -9999:
            raise lacking(row.line, f"to take {name} from profilevalues.ss")
        low, high, start, mean, sd = row.values[:5].tolist()
        return ParameterLine(name, low, high, start, mean, sd, prior_type, phase, row.line)

    def long(self, *names: str) -> list[ParameterLine]:
        lines = []
        for name in names:
            lines.append(self.short(name))
            lines[-1].variation = self.tokens.row(7, f"the line of {name}")
        return lines

    def read_variation(self, lines: list[ParameterLine], switch: float) -> None:
        """Reads the short lines that follow a group of long ones.

        SS3 makes up all of them under a `switch` of 0, and those that are marked under one of 2.
        """
        for line in (line for line in lines if line.varies):
            if not switch:
                raise lacking(line.place, f"to make up the time-varying lines of {line.name}")
            self._read_blocks(line)
            if code := line.code(0):
                if code // 100 not in (1, 2):
                    raise lacking(line.place, f"the environmental link {code}")
                line.covariate = self.short(f"{line.name}_covariate")
            if link := line.code(1):
                if link not in (1, 2, 3, 21, 22, 23):
                    raise lacking(line.place, f"the deviation link {link}")
                first, last = max(line.code(2), self.years[0]), min(line.code(3), self.last_year)
                if first > last:
                    raise line.place.error(f"{line.name} has deviations in no year of the model.")
                line.deviation_years = range(first, last + 1)
                line.deviations = np.zeros(len(line.deviation_years))
                line.deviation_lines = [self.short(f"{line.name}_dev_{x}") for x in ("sd", "rho")]
            for short in line.short_lines:
                if switch == 2 and short.low == -12345:
                    raise lacking(
                        short.place, f"to make up the line of {short.name}, marked -12345,"
                    )

    def _read_blocks(self, line: ParameterLine) -> None:
        pattern = line.code(5)
        if pattern in (-2, -3):
            line.by_block = [self.short(f"{line.name}_trend_{x}") for x in ("end", "middle", "sd")]
        elif pattern < 0 or (pattern and line.code(6) not in range(4)):
            raise lacking(line.place, f"the block pattern {pattern} of form {line.code(6)}")
        elif pattern > len(self.patterns):
            raise line.place.error(f"{line.name} has block pattern {pattern}, which is not given.")
        elif pattern:
            line.blocks = self.patterns[pattern - 1]
            names = (f"{line.name}_block{k}" for k in range(1, len(line.blocks) + 1))
            line.by_block = list(map(self.short, names))
