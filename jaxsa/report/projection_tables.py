"""The tables of a projection that are made on request: rebuilding, and the catch by fleet."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxsa.population.fishing import BY_FLEET
from jaxsa.report.blocks import Block, Grid, Paragraph
from jaxsa.report.labels import option_label
from jaxsa.report.words import Words


def rebuilding(table: Any, words: Words) -> Iterator[Block]:
    def year(value: float) -> str:
        return words("Not within the projection") if np.isnan(value) else f"{value:.0f}"

    header = [words("Option"), words("Rebuilt in"), words("Best chance of reaching the LRP")]
    rows = [
        [option_label(x.scenario, words), year(x.year), words.chance(x.best_probability)]
        for x in table.itertuples()
    ]
    # Earlier releases wrote no more.
    if "first_year" in table:
        header += [words("First year at 75%"), words("Stock after 10 years, against no catch")]
        for row, x in zip(rows, table.itertuples(), strict=True):
            cost = x.ssb_against_no_catch
            row += [year(x.first_year), "" if np.isnan(cost) else words.digits(f"{cost:+z.0%}")]
        yield Paragraph(
            words(
                "The chance that the stock is now at or under the LRP is {chance}. At today's "
                "precision, an estimate of {target} would put it above with a chance of 75%.",
                chance=words.chance(table.p_critical_now[0]),
                target=words.number(table.target_ssb[0]),
            )
        )
    yield Grid(words("Rebuilding."), header, rows)


def by_fleet(fans: Any, record: Mapping[str, Any], words: Words, unit: str) -> Iterator[Block]:
    prefix = f"{BY_FLEET[0]}."
    fleets = [x.removeprefix(prefix) for x in fans.quantity.unique() if x.startswith(prefix)]
    if not fleets:
        return
    year = record["advice_year"]
    medians = fans[fans.year == year].set_index(["scenario", "quantity"])["median"]
    rows = [
        [
            option_label(option, words),
            fleet,
            *(words.number(medians[option, f"{kind}.{fleet}"].round(9)) for kind in BY_FLEET),
        ]
        for option in fans.scenario.unique()
        for fleet in fleets
    ]
    header = [
        words("Option"),
        words("Fleet"),
        words("Landings"),
        words("Releases"),
        words("Dead releases"),
    ]
    caption = words("Medians by fleet in {year}, in {unit}.", year=year, unit=unit)
    yield Grid(caption, header, rows, 2)
