"""The forecast file: what of it reaches the fit, and what it asks for that jaxsa leaves aside."""

import contextlib
from pathlib import Path

from jaxsa.data.ss3.tokens import Tokens
from jaxsa.errors import InputError
from jaxsa.messages import Message, Plural, listed


class ForecastFile:
    """Reads the file when it is made.

    Attributes:
        years: How many the forecast has. They extend the deviations of recruitment.
        recruitment, multiplier: The option for base recruitment, and its factor. They hold in
            every year after the main deviations, even within the fit.
        requests: What it asks of the reference points and of the forecast, in words.
    """

    def __init__(self, path: Path) -> None:
        self._tokens = tokens = Tokens(path)
        self.requests: list[str] = []
        self.recruitment, self.multiplier, self.recruitment_line = 0, 1.0, tokens.line
        self.recruitment_years = [-999.0, 0.0]
        self._read_benchmarks()
        option = tokens.integer("the forecast option", -1)
        self.years = option + 1
        if option < 1:
            return
        self.years = tokens.integer("the number of forecast years", 0, 1000)
        self.requests.append(
            Plural("a forecast of {count} year", "a forecast of {count} years", self.years)
        )
        self._read_rule()
        self._read_recruitment()
        # The rest cannot touch the fit, so a fault there need not stop it.
        with contextlib.suppress(InputError):
            self._read_catches()

    @property
    def notes(self) -> list[str]:
        if not self.requests:
            return []
        return [
            Message(
                "The forecast file asks for {requests}. None of that is followed: reference "
                "points and projections have jaxsa's own settings.",
                requests=listed(self.requests),
            )
        ]

    def _read_benchmarks(self) -> None:
        tokens = self._tokens
        benchmarks = tokens.integer("the benchmark option")
        tokens.option("the MSY option", range(5))
        spr, biomass = tokens.numbers(2 + (benchmarks == 3), "the targets")[:2]
        tokens.numbers(11, "the years of the benchmarks, and the basis of relative F")
        if benchmarks:
            self.requests += [
                Message("an SPR target of {spr:g}", spr=spr),
                Message("a biomass target of {biomass:g}", biomass=biomass),
            ]
            self.requests.append(Message("its own years of averaging"))

    def _read_rule(self) -> None:
        tokens = self._tokens
        tokens.number("the multiplier of F")
        what = "the years that the forecast averages over"
        if tokens.number("the years of the forecast's selectivity") == -12345:
            for row in (row for row in tokens.rows(4, what) if row.values[0] == 12):
                self.recruitment_years = row.values[2:].tolist()
        else:
            self.recruitment_years = tokens.numbers(6, what)[3:5].tolist()
        has_rule = tokens.number("the control rule") > 0
        tokens.number("the top of the control rule")
        if tokens.number("the bottom of the control rule") < 0:
            tokens.number("the level of protection")
        if (buffer := tokens.number("the buffer")) < 0:
            tokens.rows(2, "the buffers")
        self.requests += [Message("a control rule")] * has_rule + [Message("a buffer")] * (
            buffer != 1
        )

    def _read_recruitment(self) -> None:
        tokens = self._tokens
        tokens.numbers(2, "the loops of the forecast")
        self.recruitment = max(int(tokens.number("the base recruitment")), 0)
        self.recruitment_line = tokens.line
        self.multiplier = tokens.number("the multiplier of base recruitment")
        if self.recruitment > 1 or (self.recruitment == 1 and self.multiplier != 1):
            self.requests.append(Message("its own future recruitment"))

    def _read_catches(self) -> None:
        tokens = self._tokens
        tokens.numbers(2, "the rule's anchor, and the first year of caps")
        if tokens.number("the sd of implementation error") > 0:
            self.requests.append(Message("implementation error"))
        tokens.numbers(3, "the settings of rebuilding")
        has_relative_f = tokens.numbers(2, "the bases of relative F and of catch")[0] == 2
        if has_relative_f:
            self.requests.append(Message("given ratios of F among the fleets"))
            tokens.rows(3, "the relative F")
        fleet_caps, area_caps, groups = (tokens.rows(2, "the caps and groups") for _ in range(3))
        if fleet_caps or area_caps:
            self.requests.append(Message("caps on catch"))
        if count := int(max((row.values[1] for row in groups), default=0)):
            self.requests.append(Message("allocations"))
            tokens.rows(1 + count, "the allocations")
        tokens.number("the basis of fixed catches")
        if tokens.number("the fixed catches") > 0:
            self.requests.append(Message("fixed catches"))
