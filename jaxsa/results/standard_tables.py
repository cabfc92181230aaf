"""The tables of an assessment that the report, its CSV files and every export share."""

import contextlib
from functools import cached_property
from typing import Any

import pandas as pd

from jaxsa.advice.procedures.tables import Tables
from jaxsa.errors import InputError
from jaxsa.models.assessment import assessment_of
from jaxsa.results import catches, details
from jaxsa.results.contents import Contents
from jaxsa.results.tables import series_table
from jaxsa.results.units import factors_of

_ESTIMATED = "recruitment", "ssb", "biomass", "tsb", "fbar"


class StandardTables:
    """Each is worked out when it is first asked for. The folder must hold a fit with estimates."""

    def __init__(self, contents: Contents) -> None:
        assert contents.fit is not None
        self.contents, self.fit = contents, contents.fit
        self.outline = assessment_of(self.fit.model).outline
        self.has_ages = self.outline.size == "ssb"

    @cached_property
    def series(self) -> Any:
        return series_table(self.fit)

    @cached_property
    def at_age(self) -> Any:
        return details.age_table(self.fit) if self.has_ages else pd.DataFrame()

    @cached_property
    def fitted(self) -> Any:
        return details.observation_table(self.fit)

    @cached_property
    def catch(self) -> Any:
        return catches.catch_table(self.fit)

    @cached_property
    def total_catch(self) -> Any:
        return catches.sums_of(self.catch, ["year"])

    @cached_property
    def forecast(self) -> Any:
        """What ICES's forecast assumes: `quantity, year, value, mc_error`."""
        return pd.DataFrame(self.contents.steps.get("project", {}).get("assumptions", []))

    @cached_property
    def summary(self) -> Any:
        """By year, the estimates with their limits, and the observed catch, landings and discards.

        Under ICES, the year after the last catch has the recruits and the SSB of the forecast.
        """
        columns = {}
        for name in _ESTIMATED:
            rows = self.series[self.series.quantity == name].set_index("year")
            if name == "fbar":
                rows = rows.loc[: self.outline.last_year_with_catch]
            if len(rows):
                columns |= {
                    name: rows.estimate,
                    f"{name}_lower": rows.lower,
                    f"{name}_upper": rows.upper,
                }
        catch, landings = self.total_catch.observed_catch, self.total_catch.observed_landings
        columns |= {"catch": catch, "landings": landings, "discards": (catch - landings).clip(0)}
        table = pd.DataFrame(columns).sort_index()
        table.loc[table.discards < 1e-9 * table.catch, "discards"] = 0.0
        year = self.outline.last_year_with_catch + 1
        for row in self.forecast.to_dict("records") if year not in table.index else ():
            if (
                row["year"] == year
                and row["quantity"] in ("ssb", "recruitment")
                and row["quantity"] in table
            ):
                table.loc[year, row["quantity"]] = row["value"]
        return table.reset_index(names="year")

    @cached_property
    def management(self) -> Any:
        """Past advice and limits on catch, from any `management.csv` that the user has added."""
        if not (path := self.contents.folder / "management.csv").is_file():
            return pd.DataFrame()
        columns = {series.name: series.values for series in Tables(path).all_series()}
        return pd.DataFrame(columns).sort_index().reset_index(names="year")

    @cached_property
    def four_panels(self) -> dict[str, dict[str, Any]]:
        """The lines of DFO's standard figure, by its names for them, in the input's units."""
        summary, status = self.summary.set_index("year"), self.contents.steps.get("status", {})
        is_chosen = bool(status) and not status["lrp_is_default"]
        levels = status.get("levels", {}) if is_chosen else {}
        tac = self.management.rename(columns=str.lower).reindex(columns=["year", "tac"])
        catch = summary.catch.fillna(self.total_catch.catch)
        panels = {"Catch": {"Catch": catch, "TAC": tac.set_index("year").tac}}
        estimated = {"SSB": ("SSB", self.outline.size), "Fishing": ("F", "fbar")}
        for panel, (short, name) in (estimated | {"Recruitment": ("R", "recruitment")}).items():
            ends = {"": "", "low": "_lower", "high": "_upper"} if name in summary else {}
            panels[panel] = {short + end: summary[name + x] for end, x in ends.items()}
        for name, value in levels.get("ssb", {}).items():
            panels["SSB"][f"SSB{name.lower()}"] = pd.Series(value, summary.index)
        for value in levels.get("fbar", {}).values():
            panels["Fishing"]["Flim"] = pd.Series(value, summary.index)
        if self.has_ages:
            tree = self.fit.model.data
            is_averaged = self.at_age.age.isin([tree.dimensions.ages[k] for k in tree.fbar_ages])
            panels["Fishing"]["M"] = self.at_age[is_averaged].groupby("year").m.mean()
        return panels

    def _four_panels_table(self, units: tuple[str, str] | None) -> pd.DataFrame:
        """Convert to tonnes and millions. If the units are unknown, the names carry none."""
        scales = {"Fishing": (1.0, "-1/yr")}
        with contextlib.suppress(InputError):
            factors = factors_of(units)
            scales |= dict.fromkeys(["Catch", "SSB"], (factors.biomass, "-MT"))
            scales["Recruitment"] = factors.numbers / 1000, "-E06"
        rows = []
        for panel, lines in self.four_panels.items():
            factor, unit = scales.get(panel, (1.0, ""))
            for name, values in lines.items():
                rows += [
                    (panel, year, name + unit, factor * x) for year, x in values.dropna().items()
                ]
        return pd.DataFrame(rows, columns=["panel.category", "year", "ts.name", "ts.value"])

    def files(self, units: tuple[str, str] | None) -> dict[str, pd.DataFrame]:
        names = "summary", "at_age", "fitted", "catch", "forecast"
        tables = {name: getattr(self, name) for name in names}
        if self.contents.steps.get("status", {}).get("framework") == "dfo":
            tables["four_panels"] = self._four_panels_table(units)
        return {f"table_{name}.csv": table for name, table in tables.items() if len(table)}
