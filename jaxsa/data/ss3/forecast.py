"""Describes the benchmarks and the forecast of an SS3 model, and the units of its reports."""

import re

import numpy as np

from jaxsa.data.ss3.biology import BiologyWriter
from jaxsa.data.ss3.patterns import area_name
from jaxsa.data.ss3.quantities import Settings
from jaxsa.data.ss3.refusals import lacking
from jaxsa.data.ss3.tokens import Row
from jaxsa.data.text import find_file
from jaxsa.errors import InputError
from jaxsa.messages import Message, of_error

_F = {1: "spr", 2: "msy", 3: "target", 4: "recent"}
_MSY = {0: "spr", 1: "spr", 2: "greatest_yield", 3: "target", 4: "unit"}
_F_UNITS = {1: "biomass", 2: "numbers", 3: "rates"}
_SPR_UNITS = {1: "over_spr", 2: "over_msy", 3: "over_target", 5: "spr"}
_DEPLETION = {2: "msy", 3: "first_year", 4: "last_year", 5: "dynamic_b0", 6: "curve"}
_FIXED = {2: "dead", 3: "landings", 99: "f"}


def _smoothing(prefix: str, basis: float) -> Settings:
    """Decimals in a basis ask for the log, and its tens for a mean over so many years."""
    settings = {f"{prefix}_as_log": True} if basis % 1 else {}
    return settings | ({f"{prefix}_mean_of": int(basis // 10)} if basis >= 20 else {})


class ForecastWriter:
    """Writes `[forecast]`.

    Args:
        fleets: The description of those that fish.

    Attributes:
        years: Those of the forecast.
    """

    def __init__(self, biology: BiologyWriter, fleets: Settings) -> None:
        self.biology, self.fleets, self.folder = biology, fleets, (folder := biology.folder)
        self.file, self.data, self.starter = folder.forecast, folder.data, folder.starter
        self.years = range(self.data.years.stop, self.data.years.stop + self.file.years)
        self.has_benchmarks = bool(self.file.benchmarks) or self.file.option in (1, 2, 3)
        self.notes: list[str] = []

    def settings(self) -> Settings:
        """Write the table, or else a note. A forecast that cannot be read does not stop a fit."""
        if not self.has_benchmarks and not self.years:
            return {}
        try:
            if self.file.problem:
                raise self.file.problem
            forecast, benchmarks = self._forecast() | self._bycatch(), self._benchmarks()
            if "relative_f" not in forecast:
                self._require_fishing(forecast.get("f_years", [self.data.years[-1]] * 2))
            if "f_years" in benchmarks:
                self._require_fishing(benchmarks["f_years"])
            return {"forecast": forecast | {"benchmarks": benchmarks, "reported": self._reported()}}
        except InputError as error:
            self.notes = [
                Message(
                    "The forecast file is not followed, so reference points and projections have "
                    "jaxsa's own settings. {problem}",
                    problem=of_error(error),
                )
            ]
            return {}

    def _require_fishing(self, years: list[int]) -> None:
        first, last = (1 + year - self.data.years[0] for year in years)
        fisheries = (fleet.name for fleet in self.data.fleets if fleet.kind == "fishery")
        if not any(self.folder.catch[name][:, first : last + 1].any() for name in fisheries):
            raise self.file.option_line.error(
                f"nothing was caught in {years[0]} to {years[1]}, the years of relative F."
            )

    def _years(self, years: list[int]) -> list[int]:
        if years[0] > years[1]:
            raise self.file.option_line.error(f"the years {years[0]} to {years[1]} do not rise.")
        return years

    def _benchmarks(self) -> Settings:
        file, is_of_virgin = self.file, int(self.starter.depletion_basis) % 10 == 1
        if not self.has_benchmarks:
            return {}
        spr, biomass, *limit = file.targets
        if not (0.01 <= spr <= 0.99 and (file.benchmarks == 2 or 0.001 <= biomass <= 0.99)):
            raise file.option_line.error("the targets above must lie between 0 and 1.")
        settings = {"spr": spr, "target": "f01" if file.benchmarks == 2 else biomass}
        settings["msy"] = _MSY[file.msy]
        for kind in ("biology", "selectivity", "distribution", *["f"] * file.has_benchmark_f):
            settings[f"{kind}_years"] = self._years(file.benchmark_years[kind])
        if self.starter.keeps_virgin_curve:
            lines = self.folder.control.recruitment
            settings["virgin_curve"] = not any(line.varies for line in lines)
            if is_of_virgin and file.benchmarks != 2:
                settings["target_of"] = "virgin"
        if limit and 0.001 <= abs(limit[0]) <= 1:
            unfished = "virgin" if is_of_virgin else "unfished"
            settings |= {"limit": abs(limit[0]), "limit_of": "msy" if limit[0] > 0 else unfished}
        return settings

    def _reported(self) -> Settings:
        starter = self.starter
        depletion = _DEPLETION.get(int(starter.depletion_basis) % 10, "virgin")
        spr = _SPR_UNITS.get(starter.spr_basis, "1-spr")
        f_over = _F.get(int(starter.f_basis) % 10 % 4)
        if not self.has_benchmarks:
            depletion = "virgin" if depletion in ("msy", "curve") else depletion
            spr, f_over = "spr" if spr.startswith("over_") else spr, None
        return {
            "summary_age": min(max(starter.summary_age, 0), self.data.n_ages - 1),
            "f": _F_UNITS.get(starter.f_units, "fbar"),
            **({"f_over": f_over} if f_over else {}),
            **({"lags_weights": True} if self.folder.control.uses_weights else {}),
            "spr": spr,
            "depletion_of": depletion,
            "depletion_share": starter.depletion_share if starter.depletion_share > 1e-6 else 1.0,
            **_smoothing("f", starter.f_basis),
            **_smoothing("depletion", starter.depletion_basis),
        }

    def _bycatch(self) -> Settings:
        by_fleet = {}
        for row in self.data.bycatch:
            if (name := self.data.fleet_of(row, 0).name) not in self.fleets:
                continue
            entry: Settings = {"counted": row.integer(1, "whether a bycatch counts") == 1}
            by_fleet[name] = entry
            if (rule := row.integer(2, "the rule of a bycatch's F", 1, 3)) == 2:
                entry["f"] = max(float(row.values[3]), 0.0)
            elif rule == 3:
                entry["f_years"] = self._years(list(map(self.file.year, row.values[3:5])))
        return {"bycatch": by_fleet} if by_fleet else {}

    def _forecast(self) -> Settings:
        file, control = self.file, self.folder.control
        max_f = min(control.max_f, 0.99 if control.f_method == 1 else 100)
        settings = {"years": len(self.years), "max_f": max_f} | self._weights()
        if file.option < 1:
            return settings | {"f": "recent", "loops": 2, "deviations_from_loop": 1}
        if file.option > 5:
            raise lacking(file.option_line, f"the forecast option {file.option}")
        # With spawning inside a season, recruits have their deviations in every loop.
        spawns_inside = self.biology.calendar.season_of(self.data.spawning_time)[1] > 1e-9
        first_loop = 1 if spawns_inside else min(max(file.first_loop_with_deviations, 1), 4)
        settings |= {
            "f": _F.get(file.option, max(file.f_multiplier, 0.0)),
            "loops": min(max(file.loops, 1), 3),
            "deviations_from_loop": first_loop,
            "implementation_sd": max(file.implementation_sd, 0.0),
            "catch_of": "dead" if file.catch_basis in (2, 5) else "landings",
            "units": "weight" if file.catch_basis < 5 else "numbers",
        }
        for kind, years in file.averaged.items():
            settings |= {} if kind == "recruits" else {f"{kind}_years": self._years(years)}
        rows = (self._of_gear(row, 1, 0, "f", row.values[2]) for row in file.relative_f)
        if relative_f := [row for row in rows if row]:
            settings["relative_f"] = relative_f
        if not self.years:
            return settings
        return settings | self._recruitment() | self._rule() | self._fixed() | self._limits()

    def _of_gear(self, row: Row, fleet: int, season: int, key: str, value: float) -> Settings:
        """Write a value for the fleet and the season at these places in a row, if they fish."""
        name = self.data.fleet_of(row, fleet).name
        number = row.integer(season, "the season", 1, len(self.data.seasons))
        if value < 0:
            raise row.line.error("an F or a catch must be 0 or more.")
        if str(number) in self.fleets.get(name, {}).get("by_season", {}):
            return {"fleet": name, "season": number, key: float(value)}
        if value > 0:
            raise lacking(row.line, f"a forecast for {name} in a season in which it never fished")
        return {}

    def _weights(self) -> Settings:
        if not (self.folder.control.uses_weights and self.years):
            return {}
        numbers = {fleet.name: k for k, fleet in enumerate(self.data.fleets, 1)}

        def table(fleet: int, season: int) -> Settings:
            return self.biology.table(fleet, season, self.years)

        by_fleet = [
            {"fleet": name, "season": int(season), "weight": table(numbers[name], int(season) - 1)}
            for name, fleet in self.fleets.items()
            for season in fleet["by_season"]
        ]
        spawning = table(-2, self.biology.calendar.season_of(self.data.spawning_time)[0])
        return {"weights": {"stock": table(0, 0), "spawning": spawning, "fleets": by_fleet}}

    def _recruitment(self) -> Settings:
        file, control = self.file, self.folder.control
        if not (option := file.recruitment) or control.curve_option == 7:
            return {}
        factor = 1.0 if option == 3 else file.multiplier
        if option > 4 or factor < 1e-6:
            raise lacking(file.recruitment_line, "this base recruitment")
        settings = {"of": ("curve", "virgin", "mean", "mean")[option - 1], "factor": factor}
        if option > 2:
            settings["years"] = self._years(file.averaged["recruits"])
        return {"recruitment": settings}

    def _by_year(self, rows: list[Row], width: int) -> np.ndarray:
        """Spread rows that each hold from their year on. Years before the first have zeros."""
        values = np.zeros((len(self.years), width))
        for row in rows:
            if row.values[1:].min() < 0:
                raise row.line.error("a buffer or a share must be 0 or more.")
            values[max(int(row.values[0]) - self.years[0], 0) :] = row.values[1:]
        return values

    def _rule(self) -> Settings:
        file = self.file
        if file.rule == 0:
            return {}
        if file.rule not in (1, 2, 3, 4):
            raise lacking(file.rule_line, f"the control rule {file.rule}")
        settings = {
            "upper": 1.0 if file.top < 0 else file.top,
            "lower": abs(file.bottom),
            "of": "msy" if file.top < 0 else {1: "virgin", 3: "msy"}.get(file.anchor, "unfished"),
            "acts_on": "catch" if file.rule in (1, 3) else "f",
            "buffer": file.buffer,
            "buffer_on": "f" if file.rule < 3 else "catch",
        }
        if file.buffer < 0:
            settings["buffer"] = self._by_year(file.buffers, 1)[:, 0].tolist()
        if settings["upper"] <= settings["lower"]:
            raise file.rule_line.error("the top of the control rule is not above its bottom.")
        if file.protection is not None:
            settings["closed_below"] = max(file.protection, 0.0)
        if version := self._earlier_version():
            settings |= {"sharpness": 10, "of": "unfished"}
            self.notes.append(
                Message(
                    "The results in the folder are of SS3 {version}, so the control rule has the "
                    "rounder corners of that version.",
                    version=version,
                )
            )
        return {"rule": settings}

    def _earlier_version(self) -> str | None:
        """Name the version of SS3 that last ran in the folder, if it is before 3.30.24."""
        paths = (find_file(self.folder.home, name) for name in ("ss_summary.sso", "Report.sso"))
        for path in filter(None, paths):
            with path.open("rb") as results:
                version = re.match(rb"#V3\.30\.(\d+)", results.read(20))
            return f"3.30.{int(version[1])}" if version and int(version[1]) < 24 else None
        return None

    def _fixed(self) -> Settings:
        by_place = {}
        for row in self.file.fixed:
            if (year := row.integer(0, "the year")) not in self.years:
                continue
            basis = self.file.fixed_basis
            if (basis := row.integer(4, "the basis") if basis < 0 else basis) not in _FIXED:
                raise lacking(row.line, f"the basis {basis} of a fixed catch")
            if entry := self._of_gear(row, 2, 1, _FIXED[basis], row.values[3]):
                by_place[year, entry["fleet"], entry["season"]] = {"year": year} | entry
        return {"fixed": list(by_place.values())} if by_place else {}

    def _limits(self) -> Settings:
        file, n_areas = self.file, self.data.n_areas

        def fleets_in(rows: list[Row]) -> dict[str, float]:
            by_name = {self.data.fleet_of(row, 0).name: float(row.values[1]) for row in rows}
            return {name: x for name, x in by_name.items() if name in self.fleets and x > 0}

        area_caps = {}
        for row in (row for row in file.area_caps if row.values[1] > 0):
            area = area_name(row.integer(0, "the area", 1, n_areas) - 1)
            area_caps[area if n_areas > 1 else "all"] = float(row.values[1])
        members, groups = fleets_in(file.groups), []
        if file.shares:
            by_group = self._by_year(file.shares, len(file.shares[0].values) - 1).T
            for number, shares in enumerate(by_group.tolist(), 1):
                names = [name for name, group in members.items() if int(group) == number]
                groups.append({"fleets": names, "share": shares})
        limits = {"caps": fleets_in(file.fleet_caps), "area_caps": area_caps, "groups": groups}
        limits = {key: value for key, value in limits.items() if value}
        return limits | {"limits_from": file.first_year_of_caps} if limits else {}
