"""Converts amounts to the tonnes and thousands that most formats want."""

from typing import Any, NamedTuple

from jaxsa.errors import InputError

_TONNES = {"t": 1.0, "tonnes": 1.0, "mt": 1.0, "kt": 1e3, "kg": 1e-3}
_THOUSANDS = {
    "thousands": 1.0,
    "1000": 1.0,
    "millions": 1e3,
    "billions": 1e6,
    "fish": 1e-3,
    "1": 1e-3,
}


class Factors(NamedTuple):
    """The tonnes in the input's unit of biomass, and the thousands in its unit of numbers."""

    biomass: float
    numbers: float

    @property
    def weight(self) -> float:
        """To kilograms."""
        return self.biomass / self.numbers

    def of_summary(self, table: Any) -> Any:
        def factor(column: str) -> float:
            name = column.partition("_")[0]
            return {"year": 1, "fbar": 1.0, "recruitment": self.numbers}.get(name, self.biomass)

        return table.apply(lambda values: values * factor(values.name))


def factors_of(units: tuple[str, str] | None) -> Factors:
    if units is None:
        raise InputError(
            "This format needs the units of biomass and of numbers. Give them, as in --units "
            "t,thousands."
        )
    biomass, numbers = (unit.lower() for unit in units)
    if biomass not in _TONNES or numbers not in _THOUSANDS:
        raise InputError(
            f"The units {biomass} and {numbers} cannot be converted. Give t, kt or kg, and then "
            "fish, thousands, millions or billions."
        )
    return Factors(_TONNES[biomass], _THOUSANDS[numbers])
