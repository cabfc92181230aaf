"""The forecast file, as its codes and rows. `ss3/forecast` turns them into settings."""

from pathlib import Path

from jaxsa.data.ss3.data_file import DataFile
from jaxsa.data.ss3.refusals import lacking
from jaxsa.data.ss3.tokens import Row, Tokens
from jaxsa.errors import InputError

Years = list[int]
# The kinds of the list of years to average over.
_AVERAGED = {1: "m", 4: "distribution", 5: "movement", 10: "selectivity", 11: "f", 12: "recruits"}
_BENCHMARK_YEARS = "biology", "selectivity", "f", "distribution", "curve"
_LIST_OF_YEARS = -12345


class ForecastFile:
    """Reads the file when it is made.

    Attributes:
        years: How many the forecast has. They extend the deviations of recruitment.
        recruitment, multiplier: The option for base recruitment, and its factor. They hold in
            every year after the main deviations, even within the fit.
        averaged, benchmark_years: The first and last year of what is averaged, by its kind.
        problem: A fault that cannot touch the fit, and so need not stop it.
    """

    def __init__(self, path: Path, data: DataFile) -> None:
        self._tokens = tokens = Tokens(path)
        self._data = data
        self.problem: InputError | None = None
        self.recruitment, self.multiplier, self.recruitment_line = 0, 1.0, tokens.line
        self.averaged = {kind: [data.years[-1]] * 2 for kind in ("f", "recruits")}
        self._read_benchmarks()
        self.option = tokens.integer("the forecast option", -1)
        self.option_line, self.years = tokens.line, self.option + 1
        if self.option < 1:
            return
        self.years = tokens.integer("the number of forecast years", 0, 1000)
        self.f_multiplier = tokens.number("the multiplier of F")
        self._read_averaged()
        self._read_rule()
        self._read_recruitment()
        try:
            self._read_catches()
        except InputError as error:
            self.problem = self.problem or error

    def year(self, code: float) -> int:
        """Read a year. -999 is the first, and 0 or less counts back from the last."""
        years = self._data.years
        if code == -999:
            return years[0]
        year = int(code) if code > 0 else years[-1] + int(code)
        return min(max(year, years[0]), years[-1])

    def _pair(self, what: str) -> Years:
        return [self.year(code) for code in self._tokens.numbers(2, what)]

    def _read_benchmarks(self) -> None:
        tokens = self._tokens
        self.benchmarks = tokens.integer("the benchmark option")
        self.msy = tokens.option("the MSY option", range(6))
        if self.msy == 5:
            self.problem = lacking(tokens.line, "the economic optimum, MSY option 5,")
            tokens.number("the units of the economic optimum")
            tokens.rows(4, "the costs and prices")
        self.targets = tokens.numbers(2 + (self.benchmarks == 3), "the targets").tolist()
        what = "the years of the benchmarks"
        self.benchmark_years = {kind: self._pair(what) for kind in _BENCHMARK_YEARS}
        self.has_benchmark_f = tokens.integer("the basis of relative F") != 2

    def _read_averaged(self) -> None:
        tokens, what = self._tokens, "the years that the forecast averages over"
        if (first := tokens.number(what)) == _LIST_OF_YEARS:
            for row in tokens.rows(4, what):
                kind, is_averaged, *codes = row.values
                if int(kind) in _AVERAGED and (is_averaged or kind > 10):
                    self.averaged[_AVERAGED[int(kind)]] = list(map(self.year, codes))
            return
        selectivity = [self.year(first), self.year(tokens.number(what))]
        self.averaged |= {"f": self._pair(what), "recruits": self._pair(what)}
        if not tokens.integer("the forecast's selectivity"):
            self.averaged["selectivity"] = selectivity

    def _read_rule(self) -> None:
        tokens = self._tokens
        self.rule, self.rule_line = tokens.integer("the control rule"), tokens.line
        self.top = tokens.number("the top of the control rule")
        self.bottom = tokens.number("the bottom of the control rule")
        self.protection = tokens.number("the level of protection") if self.bottom < 0 else None
        self.buffer = tokens.number("the buffer")
        self.buffers = tokens.rows(2, "the buffers") if self.buffer < 0 else []

    def _read_recruitment(self) -> None:
        tokens = self._tokens
        self.loops = tokens.integer("the number of loops")
        self.first_loop_with_deviations = tokens.integer("the first loop with deviations")
        self.recruitment = max(int(tokens.number("the base recruitment")), 0)
        self.recruitment_line = tokens.line
        self.multiplier = tokens.number("the multiplier of base recruitment")

    def _read_catches(self) -> None:
        tokens = self._tokens
        self.anchor = tokens.integer("the rule's anchor")
        self.first_year_of_caps = tokens.integer("the first year of caps")
        self.implementation_sd = tokens.number("the sd of implementation error")
        tokens.numbers(3, "the settings of rebuilding")
        has_relative_f = tokens.integer("the basis of relative F") == 2
        self.catch_basis = tokens.option("the basis of catch", (2, 3, 5, 6))
        self.relative_f = tokens.rows(3, "the relative F") if has_relative_f else []
        self.fleet_caps, self.area_caps, self.groups = (
            tokens.rows(2, "the caps and groups") for _ in range(3)
        )
        count = int(max((row.values[1] for row in self.groups), default=0))
        self.shares: list[Row] = tokens.rows(1 + count, "the allocations") if count > 0 else []
        self.fixed_basis = tokens.integer("the basis of fixed catches")
        self.fixed = tokens.rows(4 + (self.fixed_basis < 0), "the fixed catches")
        tokens.end(999)
