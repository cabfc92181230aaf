"""Growth, weight, maturity and natural mortality."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsa._types import Leaf
from jaxsa.models.fields import ByYearAndAge, Field, Grid, evaluate
from jaxsa.models.parts import Named
from jaxsa.population import growth
from jaxsa.population.dimensions import Dimensions
from jaxsa.population.recruitment import Curve, Parents
from jaxsa.population.year import Year

_M_MULTIPLIER = Named(
    1.0, name="m_multiplier", fixed=True, scale="log", description="factor on all of M"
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
            lengths=self.bins,
            mean_length=mean,
            asymptotic_length=evaluate(self.asymptotic_length, grid),
            key=None if self.bins is None else growth.length_key(mean, self.sd(grid), self.bins),
        )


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


class Biology(eqx.Module):
    """Natural mortality (per year), growth, weights and maturity, as fields.

    Attributes:
        f_before_spawning, m_before_spawning: The fractions of the season's F and M that act first.
        spawning_weight: By default the stock weight.
        m_multiplier: Of all natural mortality. It is fixed at 1, and is there to be profiled.
    """

    natural_mortality: Field
    stock_weight: Field
    maturity: Field
    f_before_spawning: Field
    m_before_spawning: Field
    spawning_weight: Field = None
    growth: Growth | None = None
    m_multiplier: Leaf = _M_MULTIPLIER

    def grid(self, dimensions: Dimensions) -> Grid:
        grid = Grid(dimensions.n_years, np.array(dimensions.ages, float), dimensions=dimensions)
        grid = grid if self.growth is None else self.growth.extend(grid)
        return grid._replace(weight=evaluate(self.stock_weight, grid))

    def years(self, grid: Grid) -> Year:
        own = self.spawning_weight
        return Year(
            m=self.m_multiplier * evaluate(self.natural_mortality, grid),
            weight=grid.weight,
            maturity=evaluate(self.maturity, grid),
            spawning_weight=grid.weight if own is None else evaluate(own, grid),
            f_before=evaluate(self.f_before_spawning, grid),
            m_before=evaluate(self.m_before_spawning, grid),
        )


class RecruitFormula(eqx.Module):
    """`function(parents, **parameters)`, with parameters that may vary in time.

    A parameter `b0`, the unfished SSB, reaches the function as `r0`, the unfished recruitment.
    """

    function: Callable[..., Array]
    parameters: dict[str, Field]

    def bind(self, grid: Grid) -> Curve:
        yearly = {name: evaluate(field, grid)[:, 0, 0] for name, field in self.parameters.items()}

        def curve(parents: Parents) -> Array:
            values = {
                k: v[0] if len(v) == 1 else jnp.take(v, parents.year) for k, v in yearly.items()
            }
            if "b0" in values:
                values["r0"] = values.pop("b0") / parents.unfished_spr
            return self.function(parents, **values)

        return curve
