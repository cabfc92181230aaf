"""Writes a stock as Lowestoft files, in the layout of SAM."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import numpy as np

from jaxsa.data import sam_config
from jaxsa.data.lowestoft.roles import ROLES
from jaxsa.data.stock import BIOLOGY, CATCH_TABLES, Catch, Stock
from jaxsa.data.table import Table, hull
from jaxsa.data.text import exact
from jaxsa.errors import InputError


def write_lowestoft(stock: Stock, folder: str | PathLike[str]) -> None:
    """Write a stock as Lowestoft files, under SAM's names. Catch fleets lose their own names.

    If an index without ages is of numbers or of biomass, a `model.cfg` says so, unless the folder
    has one already.
    """
    for fleet in stock.fleets:
        if fleet.weights is not None or fleet.correlation is not None:
            raise InputError(
                f'Fleet "{fleet.name}" has weights or correlations, which Lowestoft files cannot '
                "hold. Write a copy without them."
            )
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)

    def write(role: str, suffix: str, code: str, lines: Iterable[str]) -> None:
        what, _, name, _ = ROLES[role]
        text = "\n".join([f"{stock.name}: {what}", code, *lines, ""])
        (folder / f"{name}{suffix}.dat").write_text(text, encoding="utf-8")

    def write_table(role: str, suffix: str, table: Table) -> None:
        lines = [_ends(table.years), _ends(table.ages), "1", *_rows(table.values)]
        write(role, suffix, f"1 {ROLES[role][1] or 1}", lines)

    for role in BIOLOGY:
        write_table(role, "", getattr(stock, role))
    # SAM needs every fleet's weights in all years and at all ages in which any has a catch.
    years = hull(catch.years for catch in stock.catches)
    ages = hull(catch.ages for catch in stock.catches if catch.ages)
    for number, catch in enumerate(stock.catches, 1):
        suffix = f"_{number:05}" if len(stock.catches) > 1 else ""
        write_table("catch_numbers", suffix, catch.observations)
        tables = {role: getattr(catch, role) for role in CATCH_TABLES}
        for role, table in (tables | {"discard_weight": _discard_weight(catch)}).items():
            write_table(role, suffix, table.extended(years, ages))
    lines = []
    for survey in stock.surveys:
        lines += [survey.name, _ends(survey.years), f"1 1 {survey.timing} {survey.timing}"]
        lines += [_ends(survey.ages), *(f"1 {row}" for row in _rows(survey.observations.values))]
    write("surveys", "", str(100 + len(stock.surveys)), lines)
    if any(survey.measures for survey in stock.surveys) and not (folder / "model.cfg").exists():
        codes = " ".join(map(str, sam_config.default_biomass_codes(stock)))
        text = f"# What each index without ages measures.\n$keyBiomassTreat\n{codes}\n"
        (folder / "model.cfg").write_text(text, encoding="utf-8")


def _discard_weight(catch: Catch) -> Table:
    """Compute the weight of discards that, with the landings, gives the catch its mean weight."""
    mean, landed = catch.catch_weight.values, catch.landed_fraction.values
    rest = mean - landed * catch.landed_weight.values
    weight = np.where(landed < 1, rest / np.where(landed < 1, 1 - landed, 1.0), mean)
    return catch.catch_weight.with_values(np.maximum(weight, 0.0))


def _ends(values: range | None) -> str:
    return "-1 -1" if values is None else f"{values[0]} {values[-1]}"


def _rows(values: np.ndarray) -> list[str]:
    return [" ".join(exact(value, missing="NA") for value in row) for row in values.tolist()]
