"""The years, seasons, areas, growth patterns, sexes and ages of a stock."""

import itertools
from collections.abc import Iterable

import equinox as eqx
import numpy as np

SEXES = ("female", "male")


class Dimensions(eqx.Module):
    """The axes of a stock's numbers, and the order of events in its year.

    Numbers are kept by category and age. A group is one sex of one growth pattern, and a category
    is one group in one area. Categories run through the sexes first, and through the areas last.

    Attributes:
        areas, patterns: Their names. A stock with one of either has the name "".
        seasons: Their lengths, which sum to 1. Elsewhere a season is a position among these.
        settlement_season: The year's recruits enter at its start.
        movement_seasons: Fish move at the end of each of these.
        discrete: Fleets take a share of the fish as a season starts, and not an F throughout it.
        max_rate: The cap, in each area, on the summed rates that are solved from catches.
        orders: Of the derivatives that those rates need: 4 under a Laplace approximation, else 2.
        hybrid_steps: If above 0, they come from so many steps of `harvest.hybrid_rates` instead.
        follows_plus_group: A fit's equilibria are SS3's. See `equilibrium.log_per_recruit`.
    """

    n_years: int = eqx.field(static=True)
    ages: range = eqx.field(static=True)
    plus_group: bool = eqx.field(static=True, default=True)
    n_sexes: int = eqx.field(static=True, default=1)
    patterns: tuple[str, ...] = eqx.field(static=True, default=("",))
    areas: tuple[str, ...] = eqx.field(static=True, default=("",))
    seasons: tuple[float, ...] = eqx.field(static=True, default=(1.0,))
    spawning_season: int = eqx.field(static=True, default=0)
    settlement_season: int = eqx.field(static=True, default=0)
    movement_seasons: tuple[int, ...] = eqx.field(static=True, default=())
    discrete: bool = eqx.field(static=True, default=False)
    max_rate: float = eqx.field(static=True, default=5.0)
    orders: int = eqx.field(static=True, default=4)
    hybrid_steps: int = eqx.field(static=True, default=0)
    follows_plus_group: bool = eqx.field(static=True, default=False)

    @property
    def n_groups(self) -> int:
        return len(self.patterns) * self.n_sexes

    @property
    def n_categories(self) -> int:
        return len(self.areas) * self.n_groups

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.n_years, self.n_categories, len(self.ages)

    @property
    def names(self) -> dict[str, tuple[str, ...]]:
        """Of the areas, growth patterns and sexes."""
        sexes = SEXES if self.n_sexes == 2 else ("",)
        return {"area": self.areas, "pattern": self.patterns, "sex": sexes}

    @property
    def categories(self) -> list[tuple[str, ...]]:
        """The area, growth pattern and sex of each."""
        return list(itertools.product(*self.names.values()))

    def among(self, names: Iterable[str]) -> np.ndarray:
        """A column with True for the categories in any of these areas, patterns or sexes."""
        return np.array([[bool(set(names) & set(own))] for own in self.categories])

    @property
    def no_fishing(self) -> tuple[float, ...]:
        """An F of zero in each season."""
        return (0.0,) * len(self.seasons)

    def middle_of(self, season: int) -> float:
        """As a fraction of the year."""
        return sum(self.seasons[:season]) + self.seasons[season] / 2

    def settled(self, season: int) -> np.ndarray | None:
        """By age, 0 for recruits that have not entered by this season. None once they have."""
        is_older = np.arange(len(self.ages)) > 0
        return is_older.astype(float) if season < self.settlement_season else None

    def season_at(self, time: float) -> tuple[int, float]:
        """The season that holds a fraction of the year, and the fraction of it that has passed.

        A boundary belongs to the later season.
        """
        starts = np.cumsum([0.0, *self.seasons[:-1]])
        season = int((time >= starts[1:] - 1e-9).sum())
        return season, float((time - starts[season]) / self.seasons[season])
