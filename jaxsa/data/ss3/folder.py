"""All the files of one model, with its catches as arrays and any values from its par file."""

import re
from pathlib import Path

import numpy as np

from jaxsa.data.ss3.control_file import ControlFile
from jaxsa.data.ss3.data_file import DataFile
from jaxsa.data.ss3.forecast_file import ForecastFile
from jaxsa.data.ss3.lines import ParameterLine
from jaxsa.data.ss3.refusals import refuse
from jaxsa.data.ss3.starter_file import read_starter
from jaxsa.data.ss3.tokens import Row, Tokens
from jaxsa.data.text import Line, find_file, names, read_lines
from jaxsa.errors import InputError
from jaxsa.messages import Message

# The phase that asks for F to be solved from the catch.
_HYBRID = 99


def starter_in(path: Path) -> Path | None:
    """The starter file, if the path is one or is a folder that holds one."""
    if path.is_dir():
        return find_file(path, "starter.ss")
    return path if path.name.lower() == "starter.ss" else None


class Folder:
    """Reads the files when it is made.

    Attributes:
        catch, catch_sd: For each fleet, as season x year. The first column is the initial catch.
        f: For each fleet whose F are parameters, those as season x year, and their phases.
        weights: From wtatage.ss, by its fleet number, as year x season x sex x pattern x age.
            Their years go on through the forecast.
        notes: On the catches that SS3 drops.
    """

    def __init__(self, starter: Path, uses_par: bool | None) -> None:
        self.home, self.starter = starter.parent, read_starter(starter)
        self.data = DataFile(self.starter.data)
        self.forecast = ForecastFile(self._file("forecast.ss"), self.data)
        left_out = self.starter.years_left_out
        self.control = ControlFile(self.starter.control, self.data, self.forecast.years, left_out)
        uses_par = self.starter.uses_par if uses_par is None else uses_par
        self.par = self._file("ss3.par", "ss.par") if uses_par else None
        self.notes: list[str] = []
        self._read_catches()
        self._start_f()
        self.weights = self._read_weights() if self.control.uses_weights else {}
        if self.par:
            self._read_par(self.par)

    def _file(self, *names: str) -> Path:
        for path in filter(None, (find_file(self.home, name) for name in names)):
            return path
        raise InputError(f"{self.home} has no {' or '.join(names)}, which its model needs.")

    def _read_catches(self) -> None:
        data = self.data
        fleets = [fleet.name for fleet in data.fleets if fleet.kind != "survey"]
        shape = len(data.seasons), 1 + len(data.years)
        self.catch = {name: np.zeros(shape) for name in fleets}
        self.catch_sd = {name: np.full(shape, 0.01) for name in fleets}
        outside, of_surveys = [], []
        for row in data.catches:
            if row.values[2] < 0:
                raise row.line.error(
                    "a catch cannot have a negative fleet. Remove the row or the sign."
                )
            year, name, amount = (
                row.integer(0, "the year"),
                data.fleet_of(row, 2).name,
                row.values[3],
            )
            if year not in data.years and year != -999:
                outside += [row.line.number] * bool(amount)
            elif name not in fleets:
                of_surveys += [row.line.number] * bool(amount)
            else:
                season = row.integer(1, "the season", 1, len(data.seasons)) - 1
                place = season, 0 if year == -999 else 1 + year - data.years[0]
                if amount > 0 and row.values[4] <= 0:
                    raise row.line.error("the sd of a catch must be above 0.")
                self.catch[name][place] += amount
                if not np.isnan(row.values[4]):
                    self.catch_sd[name][place] = row.values[4]
        self.catch = {name: np.maximum(catch, 0) for name, catch in self.catch.items()}
        reasons = {
            Message("its year is outside the model's"): outside,
            Message("its fleet is a survey"): of_surveys,
        }
        self.notes += [
            Message(
                "The catch at line {lines} of {file} is dropped, as in SS3: {reason}.",
                lines=names(lines),
                file=self.starter.data.name,
                reason=reason,
            )
            for reason, lines in reasons.items()
            if lines
        ]

    def _start_f(self) -> None:
        data, control, self.f = self.data, self.control, {}
        for fleet in data.fleets if control.f_method in (2, 4) else ():
            if fleet.name not in self.catch:
                continue
            start, phase = control.f_phases.get(fleet.name, (0.0, _HYBRID))
            fishes = self.catch[fleet.name][:, 1:] > 0
            starts, phases = np.full(fishes.shape, start), np.full(fishes.shape, phase)
            self._apply_details(fleet.name, starts, phases)
            is_hybrid = (phases == 0) | (phases >= _HYBRID)
            if not self.par:
                is_hybrid |= (phases > 0) & (phases + control.phase_delay > self.starter.last_phase)
            if fleet.kind == "bycatch" and fleet.name in control.f_phases:
                phases[:], is_hybrid[:] = 1, False
            if not is_hybrid[fishes].any():
                self.f[fleet.name] = starts * fishes, phases
            elif not is_hybrid[fishes].all():
                refuse(control.f_line, f"an F of {fleet.name} that is hybrid in some years")

    def _apply_details(self, fleet: str, starts: np.ndarray, phases: np.ndarray) -> None:
        """A row sets the start in its own season, but the sd and the phase in all of its year."""
        data = self.data
        for row in self.control.f_details:
            year, (start, sd, phase) = row.integer(1, "the year"), row.values[3:]
            first = abs(year) - data.years[0]
            if data.fleet_of(row, 0).name != fleet or not 0 <= first < len(data.years):
                continue
            season = row.integer(2, "the season", 1, len(data.seasons)) - 1
            years = slice(first, None if year < 0 else first + 1)
            if start != -999:
                starts[season, years] = start
            if sd != -999:
                self.catch_sd[fleet][:, 1:][:, years] = sd
            if phase != -999:
                phases[:, years] = phase

    def _read_weights(self) -> dict[int, np.ndarray]:
        data, tokens, by_fleet = self.data, Tokens(self._file("wtatage.ss")), {}
        width = tokens.integer("the oldest age", 0, 1000) + 1
        fleets = range(-2, len(data.fleets) + 1)
        n_years = len(data.years) + self.forecast.years
        shape = n_years, len(data.seasons), data.n_sexes, self.control.n_patterns
        for row in tokens.rows(6 + width, "the weights at age"):
            year, season = (
                row.integer(0, "the year"),
                row.integer(1, "the season", -shape[1], shape[1]),
            )
            sex, pattern = (row.integer(k, "the sex or pattern", 1, shape[k]) - 1 for k in (2, 3))
            fleet, first = row.integer(5, "the fleet", -2), max(abs(year) - data.years[0], 0)
            if fleet not in fleets:
                continue
            values = row.values[6:][np.minimum(np.arange(data.n_ages), width - 1)]
            for number in range(fleet, fleets.stop if season < 0 else fleet + 1):
                table = by_fleet.setdefault(number, np.full((*shape, data.n_ages), np.nan))
                table[first : None if year < 0 else first + 1, abs(season) - 1, sex, pattern] = (
                    values
                )
        for table in by_fleet.values():
            for year in range(1, len(table)):
                table[year] = np.where(np.isnan(table[year]), table[year - 1], table[year])
        self.weights_line = tokens.line
        return by_fleet

    def _read_par(self, path: Path) -> None:
        control, blocks = self.control, _blocks(path)

        def take(name: str, count: int) -> np.ndarray:
            rows = blocks.get(name, [])
            values = np.concatenate([np.zeros(0), *(row.values for row in rows)])
            if len(values) != count:
                place = f"{path}, line {rows[0].line.number}" if rows else path
                raise InputError(
                    f"{place}: {name} has {len(values)} values, but needs {count}. "
                    "The par file may be from another model."
                )
            return values

        def start(name: str, lines: list[ParameterLine]) -> None:
            for line, value in zip(lines, take(name, len(lines)).tolist(), strict=True):
                line.start = value

        for name, lines in control.lines_by_block().items():
            start(name, lines)
        groups = control.biology, control.recruitment, control.catchability, control.selection
        recruitment = control.deviations
        for name, years in zip(
            ("recdev_early", "recdev", "Fcast_recruitments"), recruitment.eras, strict=True
        ):
            if years:
                recruitment.values |= dict(zip(years, take(name, len(years)).tolist(), strict=True))
        varying = [line for lines in groups for line in lines if line.deviation_years]
        varying = [*varying, *control.semi_parametric]
        values = take("parm_dev", sum(part.deviations.size for part in varying))
        for part in varying:
            given, values = np.split(values, [part.deviations.size])
            part.deviations = given.reshape(part.deviations.shape)
        if self.f:
            fished = {name: (catch[:, 1:] > 0).T for name, catch in self.catch.items()}
            values = take("F_rate", sum(map(np.sum, fished.values())))
            for name, cells in fished.items():
                of_fleet, values = np.split(values, [cells.sum()])
                if name in self.f:
                    self.f[name][0].T[cells] = of_fleet


def _blocks(path: Path) -> dict[str, list[Row]]:
    """The lines of values in a par file, by the name of their block."""
    blocks: dict[str, list[Row]] = {}
    name, other_names = "", {"SR_parm": "SRparm", "recdev1": "recdev", "recdev2": "recdev"}
    for line in read_lines(path):
        if heading := re.fullmatch(r"\s*#\s*(\w+)(\[\d+\])?:\s*", line.text):
            name = other_names.get(heading[1], heading[1])
        elif line.words:
            blocks.setdefault(name, []).append(Row(_numbers(line), line))
    return blocks


def _numbers(line: Line) -> np.ndarray:
    values = np.array([line.parse(word, "a parameter") for word in line.words])
    if np.isnan(values).any():
        raise line.error("a parameter is missing. The run that wrote this file may have failed.")
    return values
