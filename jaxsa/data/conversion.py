"""Between a description and a `Stock`, which holds the data that SAM and Lowestoft files can."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from jaxsa.data import loading, sheets
from jaxsa.data.description import Description
from jaxsa.data.section import Section
from jaxsa.data.stock import Catch, Stock, Survey
from jaxsa.data.table import Table

_POPULATION = {"weight": "stock_weight", "maturity": "maturity"}
_POPULATION |= {name: name for name in ("f_before_spawning", "m_before_spawning")}
_FLEET = {
    "weight": "catch_weight",
    "retention": "landed_fraction",
    "landed_weight": "landed_weight",
}
_INDEX_WORDS = ("index", "indice", "cpue", "survey")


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


def describe_catch_and_index(path: Path) -> Description:
    """A production model of a table with the columns year, catch and one or more indices."""
    sheet = sheets.read_sheet(path)
    sheet.column("year")
    catch = [name for name in sheet.header if name.startswith(("catch", "landings"))]
    indices = [name for name in sheet.header if name.startswith(_INDEX_WORDS) and name not in catch]
    indices = [name for name in indices if not name.endswith(("_cv", "_sd", "_se"))]
    if len(catch) != 1 or not indices:
        raise sheet.top.error(
            'a production model needs one column "catch", and one or more whose names start with '
            f'"index", but the columns are {", ".join(sheet.header)}. Rename them.'
        )
    unused = [name for name in sheet.header if name not in ("year", *catch, *indices)]
    settings = {
        "name": path.stem,
        "production": {"method": "spict"},
        "fleets": {"Catch": {"catch": {"data": path.resolve(), "column": catch[0], "sd": {}}}},
        "surveys": {
            name: {"index": {"data": path.resolve(), "column": name, "sd": {}}, "timing": 0.0}
            for name in indices
        },
    }
    notes = ["Each index is taken on 1 January. Set its `timing` in a stock.toml to change that."]
    notes += [f"{path.name}: these columns are not used: {', '.join(unused)}."] * bool(unused)
    return Description(settings, notes=tuple(notes))


class _StockReader:
    def __init__(self, root: Section) -> None:
        self.loader, population = loading.Loader(), root.child("population")
        self.years, self.ages = population.span("years"), population.span("ages")

    def table(self, section: Section, key: str, years: range | None = None) -> Table:
        entry = loading.entry(section, key)
        tables = self.loader.tables(entry, years=years)
        if list(tables) != ["both"]:
            raise entry.error("", "is given by sex, which SAM lacks. Combine the sexes.")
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

    def at_age(self, section: Section, total: str, weight: Table) -> Table:
        """Numbers at age as given, or else from a total and its age composition."""
        if f"{total}_at_age" in section:
            return self.table(section, f"{total}_at_age")
        amounts = self.table(section, total)
        if "ages" not in section and total == "index":
            return amounts
        shares = self.table(section, "ages")
        amounts = amounts.over(shares.years, None, section.name(total), "its ages have")
        w = weight.over(shares.years, shares.ages, "weight", f"{section.name('ages')} has").values
        by_weight = [
            section.child(key).choice("units", ["weight", "numbers"], default) == "weight"
            for key, default in ((total, "weight"), ("ages", "numbers"))
        ]
        with np.errstate(divide="ignore", invalid="ignore"):
            numbers = (
                np.where(shares.values > 0, shares.values / w, shares.values)
                if by_weight[1]
                else shares.values
            )
            scale = amounts.values / np.nansum(
                numbers * (w if by_weight[0] else 1), axis=1, keepdims=True
            )
            return dataclasses.replace(shares, values=numbers * scale)


def as_stock(root: Section, name: str) -> Stock:
    """The data in a description. Totals with age compositions become numbers at age."""
    reader, population = _StockReader(root), root.child("population")
    time = np.array(population.number("spawning_time", 0.0, 0, 1))
    biology: dict[str, Any] = {
        new: reader.known(population, old, time if "spawning" in old else None)
        for old, new in _POPULATION.items()
    }
    biology["stock_weight"] = reader.known(population, "spawning_weight", biology["stock_weight"])
    catches, surveys = [], []
    for label, fleet in root.child("fleets").children():
        weight = reader.known(fleet, "weight", biology["stock_weight"])
        landed = (
            reader.known(fleet, "retention", np.ones(())),
            reader.known(fleet, "landed_weight", weight),
        )
        catches.append(Catch(label, reader.at_age(fleet, "catch", weight), weight, *landed))
    for label, survey in root.child("surveys").children():
        table = reader.at_age(
            survey, "index", reader.known(survey, "weight", biology["stock_weight"])
        )
        surveys.append(Survey(label, table, survey.number("timing", low=0, high=1)))
    m = reader.known(root.child("mortality"), "m")
    stock = Stock(
        name=name, catches=(*catches,), surveys=(*surveys,), natural_mortality=m, **biology
    )
    for key, own, given in (
        ("years", stock.years, reader.years),
        ("ages", stock.ages, reader.ages),
    ):
        if own != given:
            raise population.error(
                key, f"must be those of the data for SAM: [{own[0]}, {own[-1]}]."
            )
    return stock
