"""A forecast as SAM makes it: each year's target sets one multiplier of F for all draws."""

import numpy as np

from jaxsa.advice.projection.options import Option
from jaxsa.advice.projection.simulation import Runner, solve
from jaxsa.data.section import Section

# For each kind of target: the quantity whose median meets it, and how many years later.
_MET_BY = {"f": ("fbar", 0), "catch": ("quota", 0), "next_ssb": ("ssb", 1)}
_MOST = 100.0
Targets = list[tuple[str, float]]


def read(section: Section) -> dict[str, Targets]:
    """By name, the kind and the value of each year's target, from the base year on."""
    targets = {}
    table = section.child("targets")
    kinds = ["multiplier", *_MET_BY]
    for name, given in table.entries.items():
        is_listed = isinstance(given, list) and len(given) > 1
        if not is_listed or not all(isinstance(x, dict) and len(x) == 1 for x in given):
            raise table.error(
                name, "needs one target for each year, as in [{ multiplier = 1 }, { f = 0.3 }]."
            )
        with_kinds = (
            (entry, next((k for k in kinds if k in entry), "f")) for entry in table.items(name)
        )
        targets[name] = [(kind, entry.number(kind, low=0)) for entry, kind in with_kinds]
    return targets


def option_for(runner: Runner, targets: Targets, years: int) -> tuple[Option, list[int]]:
    """Find the option that meets some targets, and the positions of those out of reach.

    The last multiplier goes on in the later years.
    """
    multipliers, missed = [], []

    def option(last: float) -> Option:
        return Option.of(years, [*multipliers, last])._replace(as_it_stands=np.ones(years, bool))

    for year, (kind, value) in enumerate(targets):
        if kind == "multiplier":
            multipliers.append(value * (multipliers[-1] if multipliers else 1.0))
            continue
        quantity, lag = _MET_BY[kind]

        def gap(
            x: float, measured: tuple = (quantity, year + lag), value: float = value, lag: int = lag
        ) -> float:
            return (runner.median(option(x), *measured) - value) * (1 if lag else -1)

        multiplier, is_met = solve(gap, _MOST)
        multipliers.append(multiplier)
        missed += [] if is_met else [year]
    return option(multipliers[-1]), missed
