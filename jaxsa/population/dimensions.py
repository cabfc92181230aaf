"""The years, seasons, areas, growth patterns, sexes and ages of a stock."""

import itertools
from collections.abc import Collection, Iterable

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
        settlement: For each growth pattern, or for all, the years from its recruits' first
            1 January until they settle. Until that season they wait: unseen, and without dying.
        recruits_wait: They have the first age a year later than its number says: spawning is late
            in the year, and ages are counted from the next 1 January.
        recruits_after_fishing: Those of age 0 are not in the catch of the season of spawning.
        movement_seasons: Fish move at the end of each of these.
        discrete: Fleets take a share of the fish at once, and not an F throughout a season.
        harvest_time: The fraction of the season's M that acts before they do so.
        max_rate: The cap, in each area, on the summed rates that are solved from catches.
        orders: Of the derivatives that those rates need: 4 under a Laplace approximation, else 2.
        hybrid_steps: If above 0, they come from so many steps of `harvest.hybrid_rates` instead.
        follows_plus_group: A fit's equilibria are SS3's. See `equilibrium.log_per_recruit`.
        fbar_by: What Fbar is a mean over: "ages", "numbers" or "numbers_at_each_age".
    """

    n_years: int = eqx.field(static=True)
    ages: range = eqx.field(static=True)
    plus_group: bool = eqx.field(static=True, default=True)
    n_sexes: int = eqx.field(static=True, default=1)
    patterns: tuple[str, ...] = eqx.field(static=True, default=("",))
    areas: tuple[str, ...] = eqx.field(static=True, default=("",))
    seasons: tuple[float, ...] = eqx.field(static=True, default=(1.0,))
    spawning_season: int = eqx.field(static=True, default=0)
    settlement: tuple[float, ...] = eqx.field(static=True, default=(0.0,))
    recruits_after_fishing: bool = eqx.field(static=True, default=False)
    recruits_wait: bool = eqx.field(static=True, default=False)
    movement_seasons: tuple[int, ...] = eqx.field(static=True, default=())
    discrete: bool = eqx.field(static=True, default=False)
    harvest_time: float = eqx.field(static=True, default=0.0)
    max_rate: float = eqx.field(static=True, default=5.0)
    orders: int = eqx.field(static=True, default=4)
    hybrid_steps: int = eqx.field(static=True, default=0)
    follows_plus_group: bool = eqx.field(static=True, default=False)
    fbar_by: str = eqx.field(static=True, default="ages")

    @property
    def lag(self) -> int:
        """The years from spawning to the first age."""
        return self.ages[0] + self.recruits_wait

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
        """The names of the areas, growth patterns and sexes."""
        sexes = SEXES if self.n_sexes == 2 else ("",)
        return {"area": self.areas, "pattern": self.patterns, "sex": sexes}

    @property
    def axes_of_categories(self) -> dict[str, tuple[str, ...]]:
        """The axes of a table of results: the sex, after the area and pattern if those vary."""
        axes = {axis: names for axis, names in self.names.items() if len(names) > 1}
        return {**axes, "sex": axes.get("sex", ("both",))}

    @property
    def categories(self) -> list[tuple[str, ...]]:
        """The area, growth pattern and sex of each."""
        return list(itertools.product(*self.names.values()))

    def among(self, names: Iterable[str]) -> np.ndarray:
        """A column with True for the categories in any of these areas, patterns or sexes."""
        return np.array([[bool(set(names) & set(category))] for category in self.categories])

    def in_all_of(self, names: Collection[str]) -> np.ndarray:
        """Mark the categories that are among these names on every axis that has one of them."""
        named = [set(axis) & set(names) for axis in self.names.values()]
        return np.all([self.among(on_axis) for on_axis in named if on_axis], axis=0)

    def inside(self, areas: Iterable[str]) -> np.ndarray | None:
        """Mark the categories in some areas, as `among` does. It is None if there is one area."""
        return self.among(areas) if len(self.areas) > 1 else None

    @property
    def no_fishing(self) -> tuple[float, ...]:
        """An F of zero in each season."""
        return (0.0,) * len(self.seasons)

    def time_in(self, season: int, fraction: float) -> float:
        """The fraction of the year that has passed once this fraction of a season has."""
        return sum(self.seasons[:season]) + self.seasons[season] * fraction

    def middle_of(self, season: int) -> float:
        return self.time_in(season, 0.5)

    def time_of_catch(self, seasons: Iterable[int]) -> float:
        """The mean fraction of the year at which a fleet that fishes in these seasons does so."""
        seasons = list(seasons)
        fraction = self.harvest_time if self.discrete else 0.5
        times = [self.time_in(season, fraction) for season in seasons]
        return float(np.average(times, weights=[self.seasons[season] for season in seasons]))

    @property
    def settlement_times(self) -> np.ndarray:
        """A column with `settlement` for each category, or one for all."""
        by_group = np.repeat(self.settlement, self.n_sexes)
        by_category = np.tile(by_group, len(self.areas)) if len(set(by_group)) > 1 else by_group[:1]
        return by_category[:, None]

    def waiting(self, season: int) -> np.ndarray:
        """By category and age, the share of a season that passes before the fish have settled."""
        left = self.settlement_times - np.arange(len(self.ages)) - sum(self.seasons[:season])
        return np.clip(left / self.seasons[season], 0, 1).round(9)

    def settled(self, season: int) -> np.ndarray | None:
        """0 for the fish that wait throughout this season, and 1 for the others. None if all 1."""
        waits = self.waiting(season) == 1
        return 1.0 - waits if waits.any() else None

    def settled_by(self, time: float) -> np.ndarray | None:
        """Mark with 1 the fish that have settled by a fraction of the year. None means all."""
        waits = np.arange(len(self.ages)) + time < self.settlement_times - 1e-9
        return 1.0 - waits if waits.any() else None

    def catchable(self, season: int) -> np.ndarray | None:
        is_spared = self.recruits_after_fishing and season == self.spawning_season
        return 1.0 * (np.array(self.ages) > 0) if is_spared else None

    def season_at(self, time: float) -> tuple[int, float]:
        """The season that holds a fraction of the year, and the fraction of it that has passed.

        A boundary belongs to the later season.
        """
        starts = np.cumsum([0.0, *self.seasons[:-1]])
        season = int((time >= starts[1:] - 1e-9).sum())
        return season, float((time - starts[season]) / self.seasons[season])
