"""Growth, weight, maturity and natural mortality."""

from collections.abc import Callable, Iterable, Mapping

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsa._types import Leaf
from jaxsa.messages import Message
from jaxsa.models import alike
from jaxsa.models.fields import ByYearAndAge, Field, Grid, OverLengths, Pattern, Shares, evaluate
from jaxsa.models.growth import GrowthBetweenAges
from jaxsa.models.parts import Named
from jaxsa.population import growth
from jaxsa.population.arrays import columns, product, summed
from jaxsa.population.dimensions import Dimensions
from jaxsa.population.recruitment import Curve, Parents
from jaxsa.population.year import Year

_M_MULTIPLIER = Named(
    1.0, name="m_multiplier", fixed=True, scale="log", description=Message("factor on all of M")
)


class Growth(eqx.Module):
    """Normal lengths at age, with a CV that runs linearly from the youngest age to the oldest."""

    mean_length: Field
    asymptotic_length: Field
    cv_youngest: Field
    cv_oldest: Field
    bins: Leaf

    def sd(self, grid: Grid) -> ByYearAndAge:
        young, old = evaluate(self.cv_youngest, grid), evaluate(self.cv_oldest, grid)
        cv = young + (old - young) * np.linspace(0, 1, len(grid.ages))
        return evaluate(self.mean_length, grid) * cv

    def extend(self, grid: Grid) -> Grid:
        mean = evaluate(self.mean_length, grid)
        return grid._replace(
            mean_length=mean,
            asymptotic_length=evaluate(self.asymptotic_length, grid),
            key=None if self.bins is None else growth.length_key(mean, self.sd(grid), self.bins),
        )


class Fecundity(eqx.Module):
    """Maturity and spawning output by length, at the fraction `time` of the year."""

    maturity: Field
    output: Field
    time: float = eqx.field(static=True)


class WeightFromLength(eqx.Module):
    """`a L^b` at the mean length of each age."""

    a: Field
    b: Field

    def __call__(self, grid: Grid) -> ByYearAndAge:
        return evaluate(self.a, grid) * grid.mean_length ** evaluate(self.b, grid)


class Lorenzen(eqx.Module):
    """How M falls with size: `Linf / L`, or with an `exponent`, `(w / oldest w)^exponent`."""

    exponent: Field = None

    def __call__(self, grid: Grid) -> ByYearAndAge:
        if self.exponent is None:
            return grid.asymptotic_length / grid.mean_length
        return (grid.weight / grid.weight[..., -1:]) ** evaluate(self.exponent, grid)


class LorenzenWithinYear(eqx.Module):
    """M in proportion to the mean of `1 / L` over a year of growth, as in Stock Synthesis.

    The lengths are those of the first year.

    Attributes:
        height: The mean M of the `reference_ages`, which are positions, at the `reference_time`.
        time: The fraction of the year at which the fish have their lengths.
    """

    height: Field
    time: float = eqx.field(static=True)
    reference_ages: tuple[int, ...] = eqx.field(static=True)
    reference_time: float = eqx.field(static=True)

    def __call__(self, grid: Grid) -> ByYearAndAge:
        def unscaled(time: float) -> Array:
            assert grid.mean_length_at is not None
            rise = grid.asymptotic_length[:1] * jnp.expm1(grid.growth_rate[:1])
            return jnp.log1p(rise / grid.mean_length_at(time)[:1])

        by_time = {time: unscaled(time) for time in dict.fromkeys([self.time, self.reference_time])}
        reference = by_time[self.reference_time]
        if (n_older := self.reference_ages[-1] + 1 - len(grid.ages)) > 0:
            # Past the oldest age, M goes on by the ratios of the last three.
            before_last, last = jnp.split(
                2 - reference[..., -3:-1] / reference[..., -2:], 2, axis=-1
            )
            ratios = last * (2 - before_last / last) ** np.arange(1, n_older + 1)
            reference = jnp.concatenate([reference, reference[..., -1:] * ratios], axis=-1)
        reference = columns(reference, self.reference_ages)
        level = evaluate(self.height, grid) / reference.mean(axis=-1, keepdims=True)
        return level * by_time[self.time]


class Biology(eqx.Module):
    """Natural mortality (per year), growth, weights and maturity, as fields.

    Attributes:
        f_before_spawning, m_before_spawning: The fractions of the season's F and M that act first.
        spawning_weight: By default the stock weight.
        m_multiplier: Of all natural mortality. It is fixed at 1, and is there to be profiled.
        fecundity: In place of the spawning weight. Its maturity multiplies that by age.
        m_by_season: In place of `natural_mortality`, with the lengths of the middle of each.
        male_share: Of the males' biomass, as the season of spawning begins, that counts in SSB.
        counts_first_recruits: Fish of age 0 spawn in the first year, and so in its equilibria.
    """

    natural_mortality: Field
    stock_weight: Field
    maturity: Field
    f_before_spawning: Field
    m_before_spawning: Field
    spawning_weight: Field = None
    growth: Growth | GrowthBetweenAges | None = None
    m_multiplier: Leaf = _M_MULTIPLIER
    fecundity: Fecundity | None = None
    m_by_season: tuple[Field, ...] = ()
    male_share: float = eqx.field(static=True, default=0.0)
    counts_first_recruits: bool = eqx.field(static=True, default=False)

    def _with_sizes(self, grid: Grid) -> Grid:
        """Add to a grid the lengths and weights that the fish have at its time."""
        if self.growth is not None:
            grid = self.growth.extend(grid)
        if isinstance(self.stock_weight, OverLengths):
            by_length = evaluate(self.stock_weight.by_length, grid)
            return grid._replace(weight_at_length=by_length, weight=grid.over_lengths(by_length))
        return grid._replace(weight=evaluate(self.stock_weight, grid))

    def grids(self, dimensions: Dimensions, times: Iterable[float]) -> dict[float, Grid]:
        """Make the grids for some fractions of the year, and for those that `years` needs."""
        wanted = {0.0, *map(float, times)}
        wanted |= {dimensions.middle_of(season) for season in range(len(self.m_by_season))}
        if self.fecundity is not None:
            wanted.add(self.fecundity.time)
        if self.male_share:
            wanted.add(float(dimensions.time_in(dimensions.spawning_season, 0.0)))
        growth = self.growth
        ages = np.array(dimensions.ages, float)
        bins = None if growth is None else growth.bins
        blank = Grid(dimensions.n_years, ages, bins, dimensions=dimensions)
        if isinstance(growth, GrowthBetweenAges):
            blank = blank._replace(
                mean_length_at=lambda time: growth.mean_length(blank._replace(time=time))
            )

        def sizes_at(time: float) -> dict[str, Leaf]:
            grid = self._with_sizes(blank._replace(time=time))
            names = "mean_length", "asymptotic_length", "growth_rate", "key"
            names += "weight", "weight_at_length"
            return {name: getattr(grid, name) for name in names}

        sizes = alike.for_each(sizes_at, {time: time for time in sorted(wanted)})
        return {time: blank._replace(time=time, **sizes[time]) for time in sizes}

    def years(self, grids: Mapping[float, Grid]) -> Year:
        grid, given_weight, factors = grids[0.0], self.spawning_weight, None
        maturity = evaluate(self.maturity, grid)
        spawning_weight = grid.weight if given_weight is None else evaluate(given_weight, grid)
        if (fecundity := self.fecundity) is not None:
            spawning = grids[fecundity.time]
            mature = Pattern(by_length=fecundity.maturity).shares(spawning)
            output = Shares(1.0, evaluate(fecundity.output, spawning) + 0 * spawning.lengths)
            maturity = product(maturity, mature.at_age(spawning))
            spawning_weight = output.among(mature, spawning)
        dimensions = grid.dimensions
        if self.male_share:
            is_male = dimensions.among(["male"])
            weight = grids[dimensions.time_in(dimensions.spawning_season, 0.0)].weight
            spawning_weight = jnp.where(is_male, weight, spawning_weight)
            counted = self.counts_first_recruits | (grid.ages > 0)
            maturity = jnp.where(is_male, self.male_share * counted, maturity)
        if self.counts_first_recruits:
            maturity = maturity * ((grid.ages > 0) | (np.arange(grid.n_years) == 0)[:, None, None])
        if not self.m_by_season:
            m = evaluate(self.natural_mortality, grid)
        else:
            seasons = enumerate(self.m_by_season)
            by_season = [evaluate(field, grids[dimensions.middle_of(k)]) for k, field in seasons]
            m = summed(map(product, by_season, dimensions.seasons))
            if len(by_season) > 1:
                factors = jnp.stack([seasonal_m / m for seasonal_m in by_season], axis=1)
        before = (evaluate(x, grid) for x in (self.f_before_spawning, self.m_before_spawning))
        m = self.m_multiplier * m
        return Year(m, grid.weight, maturity, spawning_weight, *before, m_by_season=factors)


class RecruitFormula(eqx.Module):
    """`function(parents, **parameters)`, with parameters that may vary in time.

    A parameter `b0`, the unfished SSB, reaches the function as `r0`, the unfished recruitment.
    In a fit, `ssb_offset` is added to the parents' SSB. SS3 adds 0.1.
    With `caps_survival`, recruits are there kept smoothly under that SSB, which counts young.
    """

    function: Callable[..., Array]
    parameters: dict[str, Field]
    ssb_offset: float = eqx.field(static=True, default=0.0)
    caps_survival: bool = eqx.field(static=True, default=False)

    def bind(self, grid: Grid) -> Curve:
        yearly = {name: evaluate(field, grid)[:, 0, 0] for name, field in self.parameters.items()}

        def curve(parents: Parents) -> Array:
            values = {
                k: v[0] if len(v) == 1 else jnp.take(v, parents.year) for k, v in yearly.items()
            }
            if "b0" in values:
                values["r0"] = values.pop("b0") / parents.unfished_spr
            if self.ssb_offset:
                parents = parents._replace(ssb=parents.ssb + self.ssb_offset)
            return self.function(parents, **values)

        return curve
