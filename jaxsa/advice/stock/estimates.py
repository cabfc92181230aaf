"""Another program's estimates, read from tables. docs/advice.md lists the settings."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa._types import Leaf
from jaxsa.advice.stock.history import StockHistory
from jaxsa.data import loading, sheets, unused
from jaxsa.data.description import Description, copied, read_toml
from jaxsa.data.section import Section
from jaxsa.data.table import MAX_BINS, Table
from jaxsa.data.text import Location, find_file
from jaxsa.engine.model import Model
from jaxsa.errors import InputError
from jaxsa.population.dimensions import Dimensions
from jaxsa.population.fishing import Fishing
from jaxsa.population.year import Gear, Year

_SERIES = ("ssb", "recruitment", "biomass", "catch", "f", "log_se")
_COLUMN_WORDS = {
    "recruitment": ("recruit", "recrut", "recrue"),
    "f": ("fbar",),
    "biomass": ("tsb",),
}


class Given(NamedTuple):
    """The arrays of the tables. A missing recruitment is stood in for, and masked elsewhere."""

    ssb: Leaf
    recruitment: Leaf
    biomass: Leaf
    catch: Leaf
    f: Leaf
    log_se: Leaf
    fishing: Fishing | None
    years: Year | None
    log_n: Leaf


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """What `read_estimates` returns, for the functions of advice.

    Attributes:
        model: Its one parameter is the error in each year's log SSB, in standard errors.
        recruited: The years whose recruitment is known.
        notes: The rows and columns that are not used.
    """

    name: str
    years: range
    recruit_age: int
    recruited: np.ndarray
    model: Model
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Estimates({self.name}, {self.years[0]}-{self.years[-1]})"


def history_of(p: Mapping[str, Array], given: Given) -> StockHistory:
    error = p["error"] * (0.0 if given.log_se is None else given.log_se)
    log_recruits = None if given.recruitment is None else jnp.log(given.recruitment)
    log_n = None if given.log_n is None else given.log_n + error[-len(given.log_n) :, None, None]
    series = given.ssb * jnp.exp(error), given.f, given.biomass, given.catch, log_recruits
    return StockHistory(*series, given.fishing, given.years, log_n)


def _no_likelihood(p: dict[str, Array], given: Given) -> Array:
    return 0.5 * (p["error"] ** 2).sum()


def _describe(source: Any) -> Description:
    if isinstance(source, Mapping):
        return Description(copied(source))
    if isinstance(source, sheets.DataFrame):
        return _describe_sheet(source, sheets.from_frame(source, "the table"), "Stock")
    path = Path(source)
    if path.is_dir():
        file = find_file(path, "estimates.toml") or find_file(path, "estimates.csv")
        if file is None:
            raise InputError(f"{path} holds no fit.nc, estimates.toml or estimates.csv.")
        path = file
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path.")
    if path.suffix.lower() == ".toml":
        return Description({"name": path.resolve().parent.name}).overlaid(read_toml(path))
    return _describe_sheet(path.resolve(), sheets.read_sheet(path), path.stem)


def _describe_sheet(source: Any, sheet: sheets.Sheet, name: str) -> Description:
    """A table with a row for each year. A column's name may go on, as in `ssb_tonnes`."""
    settings: dict[str, Any] = {"name": name}
    for key in _SERIES:
        names = [
            column
            for column in sheet.header
            if column == key
            or (key != "f" and column.startswith(f"{key}_"))
            or column.startswith(_COLUMN_WORDS.get(key, ()))
        ]
        if key not in names and len(names) > 1:
            raise sheet.top.error(
                f'{" and ".join(names)} could each be the {key}. Name one "{key}".'
            )
        if names:
            settings[key] = {"data": source, "column": key if key in names else names[0]}
    if "ssb" not in settings:
        sheet.column("ssb")
    return Description(settings)


class _Reader:
    def __init__(self, root: Section) -> None:
        self.root = root
        self.loader = loading.Loader()
        self.notes: list[str] = []
        self.years = self.table(root, "ssb", None).years
        if len(self.years) < 5:
            raise root.error("ssb", "needs 5 years or more.")

    def table(self, section: Section, key: str, years: range | None) -> Table:
        entry = loading.entry(section, key)
        tables = self.loader.tables(entry, years=years)
        if list(tables) != ["both"]:
            raise entry.error("", "is given by sex. Give one table for both.")
        return tables["both"]

    def series(self, key: str) -> np.ndarray | None:
        if key not in self.root:
            return None
        if key == "log_se" and not loading.has_data(self.root, key):
            return np.full(len(self.years), self.root.number(key, low=0, high=5))
        table = self.table(self.root, key, None)
        if table.ages:
            raise self.root.error(key, "must have one value for each year, and no ages.")
        self.notes += unused.of_part(table, self.years, None, key)
        if key == "recruitment":
            table.require(~(table.values <= 0), key, "Give a value above 0, or leave it empty.")
            known = dict(zip(table.years, table.values[:, 0], strict=True))
            return np.array([known.get(year, np.nan) for year in self.years])
        table = table.over(self.years, None, key, "SSB has")
        positive = key in ("ssb", "biomass")
        fine = np.isfinite(table.values) & (table.values > 0 if positive else table.values >= 0)
        table.require(fine, key, "Give a value above 0." if positive else "Give 0 or more.")
        return table.values[:, 0]

    def at_age(self, section: Section, key: str, ages: range, high: float = np.inf) -> np.ndarray:
        """Year x 1 x age."""
        if loading.has_data(section, key):
            table = self.table(section, key, self.years)
            self.notes += unused.of_part(table, self.years, table.ages and ages, section.name(key))
            if loading.entry(section, key).flag("extend", False):
                table = table.extended(self.years, ages)
            table = table.over(self.years, table.ages and ages, section.name(key), "the stock has")
        elif np.ndim(np.asarray(section.get(key), dtype=object)):
            table = Table(self.years, ages, section.numbers(key, len(ages), "one for each age"))
        else:
            table = Table(self.years, ages, section.number(key))
        low = 1e-9 if key == "m" else 0.0
        fine = np.isfinite(table.values) & (table.values >= low) & (table.values <= high)
        table.require(fine, section.name(key), f"Give a value from {low:g} to {high:g}.")
        return np.broadcast_to(table.values[:, None], (len(self.years), 1, len(ages)))

    def biology(self, section: Section, f: np.ndarray | None) -> tuple[Fishing, Year, Any]:
        ages = section.span("ages", within=range(MAX_BINS))
        if len(ages) < 2:
            raise section.error("ages", "needs two ages or more.")
        m, weight, selectivity = (
            self.at_age(section, k, ages) for k in ("m", "weight", "selectivity")
        )
        maturity = self.at_age(section, "maturity", ages, 1.0)
        ones = np.ones_like(m)
        caught = self.at_age(section, "catch_weight", ages) if "catch_weight" in section else weight
        spawner = (
            self.at_age(section, "spawning_weight", ages)
            if "spawning_weight" in section
            else weight
        )
        before = section.number("spawning_time", 0.0, 0, 1) * ones
        rates = np.ones((len(m), 1)) if f is None else f[:, None]
        gears = Gear(selectivity[:, None], *[ones[:, None]] * 2, *[caught[:, None]] * 2)
        biology = m, weight, maturity, spawner, before, before
        by_year = Year(*biology, gears=gears, rates=rates, retainable=ones)
        dimensions = Dimensions(len(m), ages, section.flag("plus_group", True))
        log_n = None
        if "numbers" in section:
            if f is None:
                raise section.error("numbers", "needs the series `f` too. Add it.")
            table = self.table(section, "numbers", self.years[-1:])
            years = range(max(table.years[0], self.years[0]), self.years.stop) or self.years[-1:]
            table = table.over(years, ages, section.name("numbers"), "the stock has")
            table.require(
                np.isfinite(table.values) & (table.values > 0),
                section.name("numbers"),
                "Give a value above 0.",
            )
            log_n = np.log(table.values)[:, None]
        return Fishing(dimensions, None), by_year, log_n


def read_estimates(source: Location | Mapping[str, Any] | Any, **settings: Any) -> Estimates:
    """Another program's SSB, recruitment and biology, for status and projections.

    Args:
        source: A table by year (CSV, xlsx or DataFrame) with the column `ssb`, and any of
            `recruitment`, `biomass`, `catch`, `f` and `log_se`. Or an `estimates.toml`, its folder,
            or its settings as a mapping.
        settings: To lay over those, such as `recruit_age=2`.
    """
    root = Section(_describe(source).overlaid(Description(copied(settings))))
    name = root.text("name", "Stock")
    reader = _Reader(root)
    series = {key: reader.series(key) for key in _SERIES}
    fishing = by_year = log_n = None
    recruits, age = series["recruitment"], 0
    if "biology" in root:
        fishing, by_year, log_n = reader.biology(root.child("biology"), series["f"])
        age = fishing.dimensions.ages[0]
    elif recruits is not None:
        age = root.integer("recruit_age", 1, 0, len(reader.years) - 3)
    root.refuse_unread()
    recruited = np.zeros(len(reader.years), bool) if recruits is None else np.isfinite(recruits)
    if recruits is not None:
        if recruited[age:].sum() < 3:
            raise root.error("recruitment", "needs 3 year classes or more whose SSB is given.")
        series["recruitment"] = np.where(recruited, recruits, np.exp(np.nanmean(np.log(recruits))))
    given = Given(*series.values(), fishing, by_year, log_n)  # pyright: ignore[reportCallIssue]
    model = Model(_no_likelihood, {"error": np.zeros(len(reader.years))}, data=given)
    return Estimates(
        name, reader.years, age, recruited, model, (*reader.notes, *reader.loader.usage.notes())
    )
