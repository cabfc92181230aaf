"""Tables by year and age for other tools: those of ICES's TAF, and an FLStock."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsa.errors import InputError
from jaxsa.results import details
from jaxsa.results.standard_tables import StandardTables
from jaxsa.results.units import Factors


def _wide(tables: StandardTables, values: np.ndarray) -> pd.DataFrame:
    dimensions = tables.fit.model.data.dimensions
    labels = [str(age) for age in dimensions.ages]
    labels[-1] += "+" * dimensions.plus_group
    table = pd.DataFrame(values, columns=labels)
    table.insert(0, "Year", tables.outline.years[: len(values)])
    return table


def _over_categories(evaluated: dict[str, Any], name: str) -> np.ndarray:
    """Average over the sexes and areas, by their numbers."""
    numbers = evaluated["at_age"]["numbers"] + 1e-300
    return (evaluated["at_age"][name] * numbers).sum(axis=1) / numbers.sum(axis=1)


def taf_tables(tables: StandardTables, factors: Factors) -> dict[str, pd.DataFrame]:
    summary = factors.of_summary(tables.summary).set_index("year")
    summary = summary.loc[: tables.outline.years[tables.outline.last]]
    fitted = tables.series.query("quantity == 'catch'").set_index("year")
    for end, column in (("", "estimate"), ("_lower", "lower"), ("_upper", "upper")):
        summary[f"removals{end}"] = factors.biomass * fitted[column]
    names = {"Rec": "recruitment", "TSB": "tsb" if tables.has_ages else "biomass", "SSB": "ssb"}
    names |= {"Removals": "removals", "Fbar": "fbar"}
    ends = {"": "", "_lo": "_lower", "_hi": "_upper"}
    columns = {
        k + end: summary[name + x]
        for k, name in names.items()
        if name in summary
        for end, x in ends.items()
    }
    catch = {"Landings": summary.landings, "Discards": summary.discards, "Catch": summary.catch}
    catch["TotalRemovals"] = summary.removals
    files = {
        "summary.csv": pd.DataFrame(columns).reset_index(names="Year"),
        "catch_est.csv": pd.DataFrame(catch).dropna(how="all").reset_index(names="Year"),
    }
    if not tables.has_ages:
        return files
    evaluated, count = details.evaluated(tables.fit, True), tables.outline.last + 1
    caught = tables.outline.last_year_with_catch - tables.outline.years[0] + 1
    return files | {
        "natage.csv": _wide(
            tables, factors.numbers * evaluated["at_age"]["numbers"].sum(axis=1)[:count]
        ),
        "fatage.csv": _wide(tables, _over_categories(evaluated, "f")[:caught]),
        "catage_fit.csv": _wide(
            tables, factors.numbers * evaluated["numbers_taken"]["catch"].sum(axis=1)[:caught]
        ),
    }


def flstock(tables: StandardTables, factors: Factors) -> tuple[pd.DataFrame, list[str]]:
    """Give the long table of the years with a catch, and what its user must know."""
    if not tables.has_ages or len((dimensions := tables.fit.model.data.dimensions).seasons) > 1:
        raise InputError("An FLStock needs a model with ages, and with one season.")
    evaluated = details.evaluated(tables.fit, True)
    at_age, numbers = evaluated["at_age"], evaluated["at_age"]["numbers"].sum(axis=1)
    weight, maturity = (
        _over_categories(evaluated, "weight"),
        _over_categories(evaluated, "maturity"),
    )
    m, f = _over_categories(evaluated, "m"), _over_categories(evaluated, "f")
    f_before, m_before = (
        np.broadcast_to(x, at_age["m"].shape)[:, 0] for x in evaluated["before_spawning"]
    )
    # An FLStock has one weight and one sex, so its maturity must carry any difference.
    spawning = evaluated["spawning_stock"].sum(axis=1)
    if_mature = numbers * np.exp(-f * f_before - m * m_before) * weight
    effective = np.where(if_mature > 0, spawning / np.where(if_mature > 0, if_mature, 1), maturity)
    is_plain = np.allclose(effective, maturity)
    slots: dict[str, tuple[np.ndarray, str]] = {}
    for slot, kind in (("catch", "catch"), ("discards", "releases"), ("landings", "landings")):
        counts = evaluated["numbers_taken"][kind].sum(axis=1).clip(0)
        weights = evaluated["taken"][kind].sum(axis=0).clip(0) * (counts > 0)
        slots[slot] = factors.biomass * weights.sum(axis=1), "t"
        slots[f"{slot}.n"] = factors.numbers * counts, "1000"
        slots[f"{slot}.wt"] = factors.weight * weights / np.where(counts > 0, counts, 1), "kg"
    slots["stock"] = factors.biomass * (numbers * weight).sum(axis=1), "t"
    slots |= {
        "stock.n": (factors.numbers * numbers, "1000"),
        "stock.wt": (factors.weight * weight, "kg"),
    }
    slots |= {"m": (m, "m"), "mat": (maturity if is_plain else effective, ""), "harvest": (f, "f")}
    slots |= {"harvest.spwn": (f_before, ""), "m.spwn": (m_before, "")}
    years = range(tables.outline.years[0], tables.outline.last_year_with_catch + 1)
    rows = [
        (slot, age, year, value, unit)
        for slot, (values, unit) in slots.items()
        for year, of_year in zip(years, values, strict=False)
        for age, value in (
            zip(dimensions.ages, of_year, strict=True) if values.ndim == 2 else [("all", of_year)]
        )
    ]
    first, last = (dimensions.ages[tables.fit.model.data.fbar_ages[k]] for k in (0, -1))
    notes = [
        "The table cannot carry the ages of Fbar. After x <- as.FLStock(read.csv(file)), set "
        f'range(x)[c("minfbar", "maxfbar")] <- c({first}, {last}). The catches are the fitted ones.'
    ]
    if not dimensions.plus_group:
        notes.append('There is no plus group, so also set range(x)["plusgroup"] <- NA.')
    if not is_plain:
        notes.append(
            "Maturity is scaled so as to give the model's SSB, which has other weights or only "
            "one sex."
        )
    return pd.DataFrame(rows, columns=["slot", "age", "year", "data", "units"]), notes
