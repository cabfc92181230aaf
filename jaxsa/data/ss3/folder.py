"""All the files of one model, with its catches as arrays and any values from its par file."""

import re
from pathlib import Path

import numpy as np

from jaxsa.data.ss3.control_file import ControlFile
from jaxsa.data.ss3.data_file import DataFile
from jaxsa.data.ss3.lines import ParameterLine, with_short_lines
from jaxsa.data.ss3.starter_file import read_forecast_years, read_starter
from jaxsa.data.ss3.tokens import Row, Tokens
from jaxsa.data.text import Line, find_file, read_lines
from jaxsa.errors import InputError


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
    """

    def __init__(self, starter: Path, uses_par: bool | None) -> None:
        self.home, self.starter = starter.parent, read_starter(starter)
        self.data = DataFile(self.starter.data)
        forecast_years = read_forecast_years(self._file("forecast.ss"))
        left_out = self.starter.years_left_out
        self.control = ControlFile(self.starter.control, self.data, forecast_years, left_out)
        self._read_catches()
        self._start_f()
        self.weights = self._read_weights() if self.control.uses_weights else {}
        self.par = None
        if self.starter.uses_par if uses_par is None else uses_par:
            self.par = self._file("ss3.par", "ss.par")
            self._read_par(self.par)

    def _file(self, *names: str) -> Path:
        for path in filter(None, (find_file(self.home, name) for name in names)):
            return path
        raise InputError(f"{self.home} has no {' or '.join(names)}, which its model needs.")

    def _read_catches(self) -> None:
        data = self.data
        fleets = [fleet.name for fleet in data.fleets if fleet.kind != "survey"]
        shape = len(data.seasons), 1 + len(data.years)
        self.catch, self.catch_sd = ({name: np.zeros(shape) for name in fleets} for _ in range(2))
        for row in data.catches:
            year, name = row.whole(0, "the year"), data.fleet_of(row, 2).name
            if (year in data.years or year == -999) and name in fleets and row.values[2] > 0:
                season = row.whole(1, "the season", 1, len(data.seasons)) - 1
                place = season, 0 if year == -999 else 1 + year - data.years[0]
                if row.values[3] < 0 or (row.values[3] > 0 and row.values[4] <= 0):
                    raise row.line.error("a catch must be 0 or more, and its sd above 0.")
                self.catch[name][place] += row.values[3]
                self.catch_sd[name][place] = row.values[4]

    def _start_f(self) -> None:
        data, self.f = self.data, {}
        for name, (start, phase) in self.control.f_phases.items():
            if name in self.catch:
                fishes = self.catch[name][:, 1:] > 0
                self.f[name] = start * fishes, np.full(fishes.shape, phase)
        for row in self.control.f_details:
            name, year = data.fleet_of(row, 0).name, row.whole(1, "the year")
            first = abs(year) - data.years[0]
            if name in self.f and 0 <= first < len(data.years):
                season = row.whole(2, "the season", 1, len(data.seasons)) - 1
                place = season, slice(first, None if year < 0 else first + 1)
                arrays = self.f[name][0], self.catch_sd[name][:, 1:], self.f[name][1]
                for array, value in zip(arrays, row.values[3:], strict=True):
                    if value != -999:
                        array[place] = value
                self.f[name][0][self.catch[name][:, 1:] <= 0] = 0

    def _read_weights(self) -> dict[int, np.ndarray]:
        data, tokens, found = self.data, Tokens(self._file("wtatage.ss")), {}
        width = tokens.integer("the oldest age", 0, 1000) + 1
        fleets = range(-2, len(data.fleets) + 1)
        shape = len(data.years), len(data.seasons), data.n_sexes, self.control.n_patterns
        for row in tokens.rows(6 + width, "the weights at age"):
            year, season = row.whole(0, "the year"), row.whole(1, "the season", -shape[1], shape[1])
            sex, pattern = (row.whole(k, "the sex or pattern", 1, shape[k]) - 1 for k in (2, 3))
            fleet, first = row.whole(5, "the fleet", -2), max(abs(year) - data.years[0], 0)
            if 0 < year < data.years[0] or (fleet not in fleets):
                continue
            values = row.values[6:][np.minimum(np.arange(data.n_ages), width - 1)]
            for own in range(fleet, fleets.stop if season < 0 else fleet + 1):
                table = found.setdefault(own, np.full((*shape, data.n_ages), np.nan))
                table[first : None if year < 0 else first + 1, abs(season) - 1, sex, pattern] = (
                    values
                )
        for table in found.values():
            for year in range(1, len(table)):
                table[year] = np.where(np.isnan(table[year]), table[year - 1], table[year])
        self.weights_line = tokens.line
        return found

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

        groups = control.biology, control.recruitment, control.catchability, control.selection
        for name, lines in zip(("MGparm", "SRparm", "Q_parm", "selparm"), groups, strict=True):
            start(name, list(with_short_lines(lines)))
        start("init_F", list(control.initial_f.values()))
        own = control.deviations
        for name, years in zip(
            ("recdev_early", "recdev", "Fcast_recruitments"), own.eras, strict=True
        ):
            if years:
                own.values |= dict(zip(years, take(name, len(years)).tolist(), strict=True))
        varying = [line for lines in groups for line in lines if line.deviation_years]
        values = take("parm_dev", sum(len(line.deviations) for line in varying))
        for line in varying:
            line.deviations, values = np.split(values, [len(line.deviations)])
        if self.f:
            fished = {name: (catch[:, 1:] > 0).T for name, catch in self.catch.items()}
            values = take("F_rate", sum(map(np.sum, fished.values())))
            for name, cells in fished.items():
                own_values, values = np.split(values, [cells.sum()])
                if name in self.f:
                    self.f[name][0].T[cells] = own_values


def _blocks(path: Path) -> dict[str, list[Row]]:
    """The lines of values in a par file, by the name of their block."""
    found: dict[str, list[Row]] = {}
    name, other_names = "", {"SR_parm": "SRparm", "recdev1": "recdev", "recdev2": "recdev"}
    for line in read_lines(path):
        if heading := re.fullmatch(r"\s*#\s*(\w+)(\[\d+\])?:\s*", line.text):
            name = other_names.get(heading[1], heading[1])
        elif line.words:
            found.setdefault(name, []).append(Row(_numbers(line), line))
    return found


def _numbers(line: Line) -> np.ndarray:
    values = np.array([line.parse(word, "a parameter") for word in line.words])
    if np.isnan(values).any():
        raise line.error("a parameter is missing. The run that wrote this file may have failed.")
    return values
