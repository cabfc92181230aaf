"""The settings of a stock's `[forecast]`, as records. docs/forecast.md says what each means.

Fleets here are the rows of the model's gears, so each season of a fleet `by_season` is one. A
window has a weight for each of the model's years, and sums to 1.
"""

import equinox as eqx
from jaxtyping import Float

from jaxsa._types import Leaf
from jaxsa.models.fields import Field

Window = Float[Leaf, " year"]
ByFleet = Float[Leaf, " fleet"]
ByYearAndFleet = Float[Leaf, "year fleet"]


class Windows(eqx.Module):
    """The years that each part of a `Year` is averaged over. None lets that part run on."""

    biology: Window = None
    m: Window = None
    selectivity: Window = None
    distribution: Window = None
    movement: Window = None


class RelativeF(eqx.Module):
    """The fleets' F in proportion: as `given`, or else as in the `window`."""

    window: Window
    given: ByFleet = None


class BenchmarkRules(eqx.Module):
    """The targets, and the years whose biology and fishing the equilibria have.

    Attributes:
        biomass: The target's share of the SSB that is named by `target_of`. None asks for F0.1.
        limit: If there is one, its share of the SSB that is named by `limit_of`.
        msy: What stands for the F of MSY: "greatest_yield", "spr", "target" or "unit".
        keeps_virgin_curve: The curve keeps the unfished SSB per recruit of the first year.
    """

    windows: Windows
    relative_f: RelativeF
    spr: float = eqx.field(static=True)
    biomass: float | None = eqx.field(static=True)
    target_of: str = eqx.field(static=True)
    limit: float | None = eqx.field(static=True)
    limit_of: str = eqx.field(static=True)
    msy: str = eqx.field(static=True)
    keeps_virgin_curve: bool = eqx.field(static=True)


class ControlRule(eqx.Module):
    """How F falls with SSB. Its three levels are shares of the SSB that is named by `anchor`.

    Attributes:
        on_catch: The catch falls in a line from `upper` to `lower`, and not F.
        buffers_catch: The `buffers` are factors on the catches, and not on F.
        sharpness: Of the logistic joins at the corners, for each unit of SSB.
    """

    buffers: Float[Leaf, " year"]
    upper: float = eqx.field(static=True)
    lower: float = eqx.field(static=True)
    closed_below: float | None = eqx.field(static=True)
    anchor: str = eqx.field(static=True)
    on_catch: bool = eqx.field(static=True)
    buffers_catch: bool = eqx.field(static=True)
    sharpness: float = eqx.field(static=True)


class FixedCatches(eqx.Module):
    """The catches and F that are set already.

    Attributes:
        is_catch, is_f: Where a value is a catch, and where it is an F.
        is_landed, is_weight: What a catch counts: landings or dead fish, by weight or by number.
    """

    values: ByYearAndFleet
    is_catch: ByYearAndFleet
    is_f: ByYearAndFleet
    is_landed: ByYearAndFleet
    is_weight: ByFleet

    @property
    def is_given(self) -> Leaf:
        return self.is_catch | self.is_f


class Caps(eqx.Module):
    """The greatest catch of each of some sets of fleets, which have a 1 in its row of `members`."""

    members: Float[Leaf, "set fleet"]
    amounts: Float[Leaf, " set"]


class Limits(eqx.Module):
    """The caps on catch, which apply in turn, and then each group's share of it.

    Attributes:
        shares: By year. A row of zeros leaves that year's catch as it is.
    """

    applies: Float[Leaf, " year"]
    caps: tuple[Caps, ...]
    groups: Float[Leaf, "group fleet"] = None
    shares: Float[Leaf, "year group"] = None


class Bycatch(eqx.Module):
    """The fleets whose catch does not count, and those whose F does not follow the others'.

    Attributes:
        f, windows: A fixed F is the sum of this number, and of the fleet's mean F in its window.
    """

    is_counted: ByFleet
    has_fixed_f: ByFleet
    f: ByFleet
    windows: Float[Leaf, "year fleet"]


class Weights(eqx.Module):
    """The weights at age of the forecast's years, where they are not those that run on."""

    stock: Field
    spawning: Field
    by_fleet: dict[str, Field]


class Smoothing(eqx.Module):
    """A ratio may be reported as its log, and as the mean of its last `years`."""

    as_log: bool = eqx.field(static=True)
    years: int = eqx.field(static=True)


class Reporting(eqx.Module):
    """The units of the derived quantities.

    Attributes:
        lags_weights: The forecast's first summary biomass has the weights of the year before.
    """

    lags_weights: bool = eqx.field(static=True)
    summary_age: int = eqx.field(static=True)
    f: str = eqx.field(static=True)
    f_over: str | None = eqx.field(static=True)
    spr: str = eqx.field(static=True)
    depletion_of: str = eqx.field(static=True)
    depletion_share: float = eqx.field(static=True)
    f_smoothing: Smoothing
    depletion_smoothing: Smoothing


class ForecastRules(eqx.Module):
    """All of a `[forecast]`.

    Attributes:
        f: The multiplier of the relative F, or the name of one.
        recruits_of: What recruits rest on: the "curve", the "virgin" recruits, or their "mean" in
            the `recruit_window`.
        catch_of, by_weight: The measure of catch that caps, shares and the later passes keep to.
    """

    benchmarks: BenchmarkRules
    reporting: Reporting
    bycatch: Bycatch | None
    windows: Windows
    relative_f: RelativeF
    weights: Weights
    rule: ControlRule | None
    fixed: FixedCatches | None
    limits: Limits | None
    recruit_window: Window
    n_years: int = eqx.field(static=True)
    f: str | float = eqx.field(static=True)
    max_f: float = eqx.field(static=True)
    recruits_of: str = eqx.field(static=True)
    recruit_factor: float = eqx.field(static=True)
    catch_of: str = eqx.field(static=True)
    by_weight: bool = eqx.field(static=True)
    loops: int = eqx.field(static=True)
    deviations_from_loop: int = eqx.field(static=True)
    implementation_sd: float = eqx.field(static=True)
