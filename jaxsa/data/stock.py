"""A stock's data as validated records.

Units are the user's. Numbers in thousands and weights in kg give biomass in tonnes.
"""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from jaxsa.data.table import Table, hull, require_modest
from jaxsa.data.text import span
from jaxsa.errors import InputError

# ASAP3 and WHAM place a survey of month 0 a month before 1 January.
EARLIEST_TIMING = -1 / 12
# For each table of known values: what it holds, and its greatest possible value.
BIOLOGY = {
    "natural_mortality": ("natural mortality", np.inf),
    "stock_weight": ("stock weight", np.inf),
    "maturity": ("maturity", 1.0),
    "f_before_spawning": ("the fraction of F before spawning", 1.0),
    "m_before_spawning": ("the fraction of M before spawning", 1.0),
}
CATCH_TABLES = {
    "catch_weight": ("catch weight", np.inf),
    "landed_fraction": ("the landed fraction", 1.0),
    "landed_weight": ("landed weight", np.inf),
}


def _check_known(table: Table, what: str, greatest: float) -> Table:
    limits = "0 or more" if np.isinf(greatest) else "a proportion between 0 and 1"
    acceptable = np.isfinite(table.values) & (table.values >= 0) & (table.values <= greatest)
    table.require(acceptable, what, f"Give a value that is {limits}.")
    return table


def _set(record: object, name: str, value: Any) -> None:
    object.__setattr__(record, name, value)


@dataclass(frozen=True, eq=False)
class Fleet:
    """A series of observations. Zeros are kept apart from missing values, but neither is fitted.

    Attributes:
        observations: Catch numbers or index values, with NaN where missing.
        weights: A weight for each observation, or NaN for none. The model's settings say whether
            it is a relative precision or a variance.
        correlation: Known correlations of the errors, as year x age x age.
    """

    name: str
    observations: Table
    _: KW_ONLY
    weights: Table | None = None
    correlation: np.ndarray | None = None

    def __post_init__(self) -> None:
        table, who = self.observations, f'fleet "{self.name}"'
        acceptable = np.isnan(table.values) | (np.isfinite(table.values) & (table.values >= 0))
        table.require(acceptable, who, "Give a value of 0 or more, or NaN if it is missing.")
        if self.weights is not None:
            what = f"the weight of {who}"
            weights = self.weights.over(table.years, table.ages, what, "the fleet has")
            positive = np.isfinite(weights.values) & (weights.values > 0)
            weights.require(positive | np.isnan(weights.values), what, "Give a positive weight.")
            _set(self, "weights", weights)
        if self.correlation is not None:
            _set(self, "correlation", self._checked_correlation(np.array(self.correlation, float)))

    def _checked_correlation(self, matrices: np.ndarray) -> np.ndarray:
        n_years, n_ages = self.observations.values.shape
        if matrices.shape != (n_years, n_ages, n_ages):
            raise InputError(
                f'The correlations of fleet "{self.name}" have shape {matrices.shape}. '
                f"Give one {n_ages} x {n_ages} matrix for each of its {n_years} years."
            )
        for year, matrix in zip(self.years, matrices, strict=True):
            plausible = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
            if not plausible or np.linalg.eigvalsh(matrix)[0] <= 0:
                raise InputError(
                    f'The correlation of fleet "{self.name}" in {year} is impossible. '
                    "Give a symmetric, positive definite matrix with ones on its diagonal."
                )
        return matrices

    @property
    def years(self) -> range:
        return self.observations.years

    @property
    def ages(self) -> range | None:
        return self.observations.ages

    @property
    def fitted(self) -> np.ndarray:
        """A mask of the observations that have a logarithm."""
        return self.observations.values > 0


@dataclass(frozen=True, eq=False)
class Catch(Fleet):
    """Catch in numbers at age, landings and discards together, with mean weights at age."""

    catch_weight: Table
    landed_fraction: Table
    landed_weight: Table

    def __post_init__(self) -> None:
        super().__post_init__()
        place = f"{self.observations.file}: " if self.observations.file else ""
        if self.ages is None or not self.fitted.any():
            raise InputError(
                f'{place}fleet "{self.name}" has no catch at age above zero. Give its catches.'
            )
        for name, (what, greatest) in CATCH_TABLES.items():
            table = getattr(self, name).over(self.years, self.ages, what, "the catch has")
            _set(self, name, _check_known(table, what, greatest))


@dataclass(frozen=True, eq=False)
class Survey(Fleet):
    """An index of abundance, at age or without ages, taken at the fraction `timing` of the year.

    Attributes:
        measures: For an index without ages, "numbers" or "biomass" if its source says which.
    """

    timing: float
    # A stored fit has this in its settings.
    measures: str = field(default="", kw_only=True, metadata={"stored": False})

    def __post_init__(self) -> None:
        super().__post_init__()
        if not EARLIEST_TIMING <= self.timing <= 1:
            raise InputError(
                f'Survey "{self.name}" has timing {self.timing}. Give a fraction of the year.'
            )


@dataclass(frozen=True, eq=False, kw_only=True)
class Stock:
    """Catches, surveys and biology. The biology is cut to the years and ages of the fleets.

    Attributes:
        natural_mortality: Per year.
        maturity: The proportion mature.
        f_before_spawning, m_before_spawning: The fractions of the year's F and M that act before
            spawning.
        notes: What a reader assumed or passed over.
    """

    name: str
    catches: tuple[Catch, ...]
    surveys: tuple[Survey, ...]
    natural_mortality: Table
    stock_weight: Table
    maturity: Table
    f_before_spawning: Table
    m_before_spawning: Table
    notes: tuple[str, ...] = field(default=())

    def __post_init__(self) -> None:
        if not self.catches:
            raise InputError("A stock needs at least one catch fleet.")
        names = [fleet.name for fleet in self.fleets]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f'Two fleets are named "{name}". Give each a name of its own.')
        if len(self.years) < 3 or len(self.ages) < 2 or self.ages[0] < 0:
            raise InputError(
                f"The fleets cover years {span(self.years)} and ages {span(self.ages)}. "
                "An assessment needs at least 3 years and 2 ages, and no age below 0."
            )
        require_modest(self.years, self.ages)
        for name, (what, greatest) in BIOLOGY.items():
            table = getattr(self, name)
            for fleet in self.fleets:
                table.over(fleet.years, fleet.ages or table.ages, what, f'fleet "{fleet.name}" has')
            table = table.over(self.years, self.ages, what, "the fleets have")
            _set(self, name, _check_known(table, what, greatest))
        spawners = (self.maturity.values * self.stock_weight.values).sum(axis=1)
        for row in np.flatnonzero(spawners == 0).tolist():
            raise InputError(
                f"{self.maturity.cell(row, len(self.ages) - 1, 'maturity x stock weight')} is 0, "
                "as at all younger ages, so there is no SSB. Correct maturity or stock weight."
            )

    @property
    def fleets(self) -> tuple[Fleet, ...]:
        """The catches, then the surveys."""
        return (*self.catches, *self.surveys)

    @property
    def years(self) -> range:
        """The years from the first to the last of any fleet."""
        return hull(fleet.years for fleet in self.fleets)

    @property
    def ages(self) -> range:
        return hull(fleet.ages for fleet in self.fleets if fleet.ages is not None)
