"""The first sentences on a stock, which the terminal and the report share."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxsa.report.words import Words

# A candidate whose 95% interval spans more than this factor is too vague to be a limit.
_WIDEST = 10


def size_name(now: Mapping[str, Any], words: Words) -> str:
    is_ssb = now["indicator_is"] == "ssb"
    return words("Spawning stock biomass (SSB)") if is_ssb else words("Total biomass on 1 January")


def size(now: Mapping[str, Any], words: Words, unit: str = "") -> str:
    """State the stock's size from the last year's status. `unit` begins with its space."""
    limits = now.get("indicator_lower"), now.get("indicator_upper")
    value, lower, upper = words.estimate(now["indicator"], *limits)
    values = {"size": size_name(now, words), "year": now["year"], "value": value, "unit": unit}
    if not lower or lower == upper:
        return words("{size} in {year} is {value}{unit}.", **values)
    return words(
        "{size} in {year} is {value}{unit} (95% interval {lower} to {upper}).",
        lower=lower,
        upper=upper,
        **values,
    )


def plausible_limits(points: Any) -> Any:
    """Select from a table of reference points the candidate limits that the data determine."""
    rows = points.query("kind == 'limit'").dropna(subset="estimate").drop_duplicates("name")
    clear = rows[~(rows.upper > _WIDEST * rows.lower)]
    return (clear if len(clear) else rows).sort_values("estimate")


def over_candidates(points: Any, words: Words) -> str:
    rows = plausible_limits(points)
    text = words(
        "No limit reference point (LRP) has been chosen, so no zone or catch is named here."
    )
    least, most = rows.iloc[-1], rows.iloc[0]
    spread = words(
        "The stock is above {above} of {count} plausible candidates for it. It stands at between "
        "{least} times the highest, {highest}, and {most} times the lowest, {lowest}.",
        above=int((rows.ratio > 1 + 1e-9).sum()),
        count=len(rows),
        least=words.number(least.ratio, -2),
        most=words.number(most.ratio, -2),
        highest=words.digits(least["name"]),
        lowest=words.digits(most["name"]),
    )
    remedy = words("Choose one with --lrp, or follow other rules with --framework.")
    return f"{text} {spread} {remedy}"


def advice(record: Mapping[str, Any], words: Words, unit: str = "") -> str:
    """State the advised catch of a `Projection.advice`."""
    values = {"year": record["advice_year"], "unit": unit}
    values["catch"] = words.drawn(record["advised_catch"], record.get("advised_catch_mc_error"))
    if "ofl" in record:
        return words(
            "For {year} the overfishing limit (OFL) is {ofl}{unit}, the acceptable biological "
            "catch (ABC) is {abc}{unit}, and the annual catch limit (ACL) is {catch}{unit}.",
            ofl=words.exact(record["ofl"]),
            abc=words.exact(record["abc"]),
            **values,
        )
    return words(
        "Under {basis}, catches in {year} should be no more than {catch}{unit}.",
        basis=words.message(record["basis"]),
        **values,
    )


def own_forecast(derived: pd.DataFrame, year: int, words: Words) -> list[str]:
    """State a year's OFL and catch, if they are among the derived quantities."""
    estimates = dict(zip(derived.label, derived.estimate, strict=True))
    if math.isnan(estimates.get(f"OFLCatch_{year}", math.nan)):
        return []
    text = words(
        "By the stock's own forecast, the overfishing limit (OFL) for {year} is {ofl}, and the "
        "dead catch is {catch}.",
        year=year,
        ofl=words.exact(estimates[f"OFLCatch_{year}"]),
        catch=words.exact(estimates[f"ForeCatch_{year}"]),
    )
    return [text]


def derived_tables(derived: pd.DataFrame, words: Words) -> list[list[list[str]]]:
    """Lay out the benchmarks, and any years of the forecast. Each table starts with its header."""

    cells = {
        label: words.number(estimate) + f" ({words.number(se)})" * bool(se > 0)
        for label, estimate, se in zip(derived.label, derived.estimate, derived.se, strict=True)
    }
    rows = [[label, cell] for label, cell in cells.items() if _is_benchmark(label)]
    tables = [[[words("Benchmark"), words("Estimate (standard error)")], *rows]]
    names = "OFLCatch", "ForeCatch", "SSB", "Bratio", "F", "SPRratio"
    if years := derived.year[derived.quantity == "OFLCatch"].astype(int).tolist():
        rows = [[str(year), *(cells[f"{name}_{year}"] for name in names)] for year in years]
        tables.append([[words("Year"), *names], *rows])
    return tables


def _is_benchmark(label: str) -> bool:
    endings = "_SPR", "_Btgt", "_F01", "_MSY", "_Blim"
    is_main = label.startswith(("SSB", "annF", "Dead_Catch")) and label.endswith(endings)
    return is_main or label in ("SSB_Virgin", "SSB_unfished")
