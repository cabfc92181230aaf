"""Between a description and a `Stock`, which holds the data that SAM and Lowestoft files can."""

import dataclasses
from typing import Any

import numpy as np

from jaxsa.data import loading, unused
from jaxsa.data.description import Description
from jaxsa.data.section import Section
from jaxsa.data.stock import EARLIEST_TIMING, Catch, Stock, Survey
from jaxsa.data.table import Table, hull
from jaxsa.data.text import listing
from jaxsa.messages import Message

_POPULATION = {"weight": "stock_weight", "maturity": "maturity"}
_POPULATION |= {name: name for name in ("f_before_spawning", "m_before_spawning")}
_FLEET = {
    "weight": "catch_weight",
    "retention": "landed_fraction",
    "landed_weight": "landed_weight",
}


def describe_stock(stock: Stock) -> Description:
    """A stock's data, with no choice of model."""

    def known(record: Any, names: dict[str, str]) -> dict[str, Any]:
        tables = {key: getattr(record, name) for key, name in names.items()}
        return {
            key: float(table.values[0, 0])
            if (table.values == table.values[0, 0]).all()
            else {"data": table}
            | ({} if (table.years, table.ages) == (stock.years, stock.ages) else {"extend": True})
            for key, table in tables.items()
        }

    extent = {"years": [stock.years[0], stock.years[-1]], "ages": [stock.ages[0], stock.ages[-1]]}
    settings = {
        "name": stock.name,
        "population": extent | known(stock, _POPULATION),
        "mortality": known(stock, {"m": "natural_mortality"}),
        "fleets": {
            c.name: {"catch_at_age": {"data": c.observations}} | known(c, _FLEET)
            for c in stock.catches
        },
        "surveys": {
            s.name: {
                "index_at_age" if s.ages else "index": {"data": s.observations},
                "timing": s.timing,
            }
            for s in stock.surveys
        },
    }
    return Description(settings, notes=stock.notes)


def read_timing(survey: Section) -> float:
    is_month_0 = EARLIEST_TIMING <= survey.number("timing") < 0
    return survey.number("timing") if is_month_0 else survey.number("timing", low=0, high=1)


class TableReader:
    """Reads the data of a description as tables by year and age, for both sexes together."""

    def __init__(self, root: Section, loader: loading.Loader) -> None:
        self.loader, self.population = loader, root.child("population")
        self.years, self.ages = self.population.span("years"), self.population.span("ages")
        self.notes: list[str] = []

    def table(self, section: Section, key: str, years: range | None = None) -> Table:
        entry = loading.entry(section, key)
        tables = self.loader.tables(entry, years=years)
        if list(tables) != ["both"]:
            raise entry.error("", "is given by sex, but cannot be here. Combine the sexes.")
        if years is not None and entry.flag("extend", False):
            return tables["both"].extended(self.years, self.ages)
        return tables["both"]

    def known(self, section: Section, key: str, default: Any = None) -> Table:
        if default is not None and key not in section:
            return default if isinstance(default, Table) else Table(self.years, self.ages, default)
        if loading.has_data(section, key):
            table = self.table(section, key, self.years)
            return table if table.ages else dataclasses.replace(table, ages=self.ages)
        if isinstance(section.get(key), list):
            return Table(
                self.years, self.ages, section.numbers(key, len(self.ages), "one for each age")
            )
        return Table(self.years, self.ages, np.array(section.number(key)))

    def weight_of(self, owner: Section) -> Table:
        """A fleet's or a survey's own, or else the stock's."""
        if "weight" in owner:
            return self.known(owner, "weight")
        key = "spawning_weight" if "spawning_weight" in self.population else "weight"
        return self.known(self.population, key)

    def catch_at_age(self, fleet: Section) -> Table:
        if "catch_at_age" in fleet:
            return self.table(fleet, "catch_at_age")
        key = "landings" if "catch" not in fleet and "landings" in fleet.entries else "catch"
        return self._from_composition(fleet, key)

    def survey(self, name: str, section: Section) -> Survey:
        timing = read_timing(section)
        if "index_at_age" in section:
            return Survey(name, self.table(section, "index_at_age"), timing)
        if "ages" in section:
            return Survey(name, self._from_composition(section, "index"), timing)
        table, entry = self.table(section, "index"), section.child("index")
        units = entry.choice("units", ["weight", "numbers"], None)
        if len(ages := self._ages_counted(section)) > 1:
            measures = {"weight": "biomass", "numbers": "numbers", None: ""}[units]
            return Survey(name, table, timing, measures=measures)
        table = dataclasses.replace(table, ages=range(ages[0], ages[0] + 1))
        if units != "numbers":
            weight = self.weight_of(section).over(
                table.years, table.ages, "weight", "the index has"
            )
            table = table.with_values(
                table.values / np.where(weight.values > 0, weight.values, np.nan)
            )
        return Survey(name, table, timing)

    def _ages_counted(self, survey: Section) -> list[int]:
        """List the ages in an index's range, apart from any whose selectivity is fixed at zero."""
        ages, index = np.array(self.ages), survey.child("index")
        first, last = index.numbers("range", 2, "two ages") if "range" in index else ages[[0, -1]]
        counted = (ages >= first) & (ages <= last)
        curve = survey.entries.get("selectivity")
        if isinstance(curve, dict) and isinstance(values := curve.get("values"), dict):
            start, fixed = (np.array(values.get(key, 0)) for key in ("start", "fixed"))
            counted &= ~((start == 0) & (fixed == 1)) if start.shape == ages.shape else True
        if not counted.any():
            raise index.error("", "counts none of the ages. Correct its range or selectivity.")
        return ages[counted].tolist()

    def _from_composition(self, section: Section, total: str) -> Table:
        """Numbers at age, from a total and its age composition."""
        totals, shares = self.table(section, total), self.table(section, "ages")
        amounts = totals.over(shares.years, None, section.name(total), "its ages have")
        w = self.weight_of(section).over(
            shares.years, shares.ages, "weight", f"{section.name('ages')} has"
        )
        total_is_weight, shares_are_weights = (
            section.child(key).choice("units", ["weight", "numbers"], default) == "weight"
            for key, default in ((total, "weight"), ("ages", "numbers"))
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            numbers = shares.values
            if shares_are_weights:
                numbers = np.where(numbers > 0, numbers / w.values, numbers)
            summed = np.nansum(
                numbers * (w.values if total_is_weight else 1), axis=1, keepdims=True
            )
            table = shares.with_values(numbers * amounts.values / summed)
        is_aged = (table.padded(totals.years, table.ages).values > 0).any(axis=1)
        if (lost := (totals.values[:, 0] > 0) & ~is_aged).any():
            self.notes.append(
                Message(
                    "{name} is NOT used in years without ages ({years}).",
                    name=section.name(total),
                    years=listing(np.array(totals.years)[lost]),
                )
            )
        return table


def as_stock(
    root: Section, name: str, loader: loading.Loader, exact: bool = True, stands_in: bool = False
) -> Stock:
    """The data in a description. Totals with age compositions become numbers at age.

    Args:
        exact: The population's years and ages must be those of the observations.
        stands_in: An M that is estimated, or that varies, is stood in for by its mean start.
    """
    reader, population = TableReader(root, loader), root.child("population")
    time = np.array(population.number("spawning_time", 0.0, 0, 1))
    biology: dict[str, Any] = {
        new: reader.known(population, old, time if "spawning" in old else None)
        for old, new in _POPULATION.items()
    }
    biology["stock_weight"] = reader.known(population, "spawning_weight", biology["stock_weight"])
    mortality = root.child("mortality")
    if stands_in and mortality.is_table("m") and not loading.has_data(mortality, "m"):
        # It is read apart, so that its keys are left for the builder of the model.
        entry = Section(root.description, mortality.child("m").entries, ("mortality", "m"))
        key = "value" if "value" in entry else "start"
        level = entry.numbers(key) if isinstance(entry.get(key), list) else entry.number(key)
        biology["natural_mortality"] = Table(reader.years, reader.ages, np.array(np.mean(level)))
    else:
        biology["natural_mortality"] = reader.known(mortality, "m")
    catches, notes = [], reader.notes
    # In the years of a sum, each fleet needs its weights. The sums themselves are left unread.
    sums = Section(root.description).child("summed_catches").children()
    summed = [reader.table(section, "catch_at_age").years for _, section in sums]
    for label, fleet in root.child("fleets").children():
        tables: dict[str, Any] = {"catch_weight": (weight := reader.weight_of(fleet))}
        tables["landed_fraction"] = reader.known(fleet, "retention", np.ones(()))
        tables["landed_weight"] = reader.known(fleet, "landed_weight", weight)
        at_age = reader.catch_at_age(fleet)
        if summed:
            at_age = at_age.padded(hull([at_age.years, *summed]), at_age.ages)
        catches.append(Catch(label, at_age, **tables))
        if "releases" in fleet.entries or ("landings" in fleet.entries and "catch" not in fleet):
            raise fleet.error("", "has landings or releases apart. For SAM, give the whole catch.")
        notes += _parts_unused(tables, catches[-1])
    surveys = [reader.survey(*pair) for pair in root.child("surveys").children()]
    stock = Stock(name=name, catches=(*catches,), surveys=(*surveys,), **biology)
    for key in ("years", "ages") if exact else ():
        if (extent := getattr(stock, key)) != getattr(reader, key):
            raise population.error(
                key,
                f"must be those of the data for SAM: [{extent[0]}, {extent[-1]}]. To use a part "
                f"of the data, give `{key}` under [data].",
            )
    notes += _parts_unused(biology, stock)
    return dataclasses.replace(stock, notes=tuple(dict.fromkeys(notes)))


def _parts_unused(tables: dict[str, Table], record: Stock | Catch) -> list[str]:
    pairs = ((table, getattr(record, name)) for name, table in tables.items())
    return [note for given, used in pairs for note in unused.of_part(given, used.years, used.ages)]
