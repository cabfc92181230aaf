"""Sets up a `Projector` from a stock's estimated history."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxsa._types import Leaf
from jaxsa.advice.forecast.future_recruitment import Generator, Pool
from jaxsa.advice.forecast.projectors import AgeProjector, BiomassProjector, Projector
from jaxsa.advice.stock import stock_recruit_fits
from jaxsa.advice.stock.assumptions import Assumptions
from jaxsa.advice.stock.averaging import Windows
from jaxsa.advice.stock.history import Curve, ProductionHistory, StockHistory
from jaxsa.advice.stock.stock_recruit_fits import Pairs
from jaxsa.population import annual_cycle, stock_recruit
from jaxsa.population.annual_cycle import AnnualCycle, Cohorts
from jaxsa.population.fishing import Fishing
from jaxsa.population.year import Year


class InitialState(eqx.Module):
    """The year in which a projection starts, and the assumptions that it runs under.

    Attributes:
        first: The position of its first year. Those from there to the last are replayed.
        caught: How many years have a known catch.
        weight_rows: The years whose weights are resampled.
        max_rate: A cap on the fleets' summed rates, in place of the model's.
        fished: False takes the fishing out of the year before the first, too.
        from_base_year: As in SAM, only the first year is replayed, and later ones keep its F.
        f_walks: In those later years, an F that is a process by age goes on with it.
        rho: Mohn's rho of SSB and of F, if the start is to be adjusted for them.
    """

    assumptions: Assumptions
    generator: Generator | None
    first: int = eqx.field(static=True)
    caught: int = eqx.field(static=True)
    quota_of: str = eqx.field(static=True, default="catch")
    weight_rows: tuple[int, ...] = eqx.field(static=True, default=())
    max_rate: float | None = eqx.field(static=True, default=None)
    fished: bool = eqx.field(static=True, default=True)
    from_base_year: bool = eqx.field(static=True, default=False)
    f_walks: bool = eqx.field(static=True, default=False)
    rho: tuple[Leaf, Leaf] | None = None


def fishing_of(history: StockHistory, assumptions: Assumptions, quota_of: str) -> Fishing:
    assert history.fishing and history.years
    fishing = history.fishing
    if assumptions.forecast is not None:
        fishing = history.later_years(assumptions.forecast).fishing
    is_shared = assumptions.ratios_at is None
    shares = assumptions.shares_in(history, fishing, quota_of) if is_shared else None
    return dataclasses.replace(fishing, shares=shares, quota_of=quota_of)


def _curve(history: StockHistory, initial: InitialState, generator: Generator) -> Curve:
    assumptions = initial.assumptions
    if generator.curve == "model":
        assert history.curve
        return history.curve(assumptions.windows.m)
    assert history.log_recruits is not None
    chosen = np.isin(np.arange(len(assumptions.classes)), generator.classes)
    pairs = Pairs.lagged(
        history.ssb, history.log_recruits, assumptions.lag, jnp.asarray(chosen, float)
    )
    if generator.curve == "mean":
        return Curve(stock_recruit.mean, {"mean": jnp.exp(pairs.mean(jnp.log(pairs.recruits)))})
    return stock_recruit_fits.fit(pairs, generator.curve, assumptions.fit_to_logs)


def _biomass(
    history: StockHistory, production: ProductionHistory, initial: InitialState
) -> BiomassProjector:
    first, last_f = initial.first, history.fbar[initial.caught - 1]
    blank = BiomassProjector(production.curve, production.sd, None, None, last_f, production.steps)
    expected = jax.vmap(blank.expected_after)(history.ssb, history.fbar)
    # In continuous time the biomass at the end of the last year is a state too.
    known = production.log_biomass[1 : len(expected) + bool(production.steps)]
    start = (
        expected[first - 1]
        if initial.fished
        else blank.expected_after(history.ssb[first - 1], 0 * last_f)
    )
    return dataclasses.replace(
        blank, start=start, deviations=(known - expected[: len(known)])[first - 1 :]
    )


def _from_base_year(
    by_year: Year, known: Year, later: Year, initial: InitialState
) -> tuple[Year, Year]:
    """Give all years the base year's F. The model's own years keep their biology.

    What is known of the catch alone is averaged over the years that have one.
    """
    has_catch = np.arange(len(by_year.m)) < initial.caught
    window = initial.assumptions.windows.weight * has_catch
    window = jnp.where(window.any(), window, np.arange(len(window)) == initial.caught - 1)
    names = "landed", "lethal", "catch_weight", "landed_weight"
    means = {k: jnp.tensordot(window / window.sum(), getattr(by_year.gears, k), 1) for k in names}
    is_known = has_catch[initial.first :, None, None, None]
    of_catch = {
        name: jnp.where(is_known, getattr(known.gears, name), means[name]) for name in names
    }
    base = {"rates": known.rates[0], "selectivity": known.selectivity[0]}
    of_base_year = {
        name: jnp.broadcast_to(x, (len(is_known), *x.shape)) for name, x in base.items()
    }
    return known.changed(**of_catch, **of_base_year), later.changed(**base, **means)


def _later_years(history: StockHistory, mean: Year, windows: Windows) -> Year:
    """Give the years to come one row, or a row each as far as any process of the biology runs."""
    modelled = history.modelled or {}
    count = max((len(process.later) for process in modelled.values()), default=1)
    rows = jax.tree.map(lambda x: jnp.broadcast_to(x, (count, *x.shape)), mean)
    for name, process in modelled.items():
        window = getattr(windows, name, windows.weight)
        old = getattr(rows.gears if name == "catch_weight" else rows, name)
        rows = rows.changed(**{name: old * process.later / jnp.tensordot(window, process.past, 1)})
    return rows


def _usual_biomass(history: StockHistory, initial: InitialState) -> Leaf:
    if history.biomass is None:
        return jnp.full(1, np.nan)
    recent = initial.assumptions.windows.weight @ history.biomass
    return jnp.append(history.biomass[initial.first :], recent)


def projector_of(history: StockHistory, initial: InitialState) -> Projector:
    if history.production is not None:
        projector = _biomass(history, history.production, initial)
    else:
        projector = _by_age(history, initial)
    return projector if initial.rho is None else projector.adjusted(*initial.rho)


def _by_age(history: StockHistory, initial: InitialState) -> AgeProjector:
    assumptions, generator, first = initial.assumptions, initial.generator, initial.first
    by_year = history.years
    count = len(history.ssb)
    lag = assumptions.lag
    assert generator and by_year
    fishing = fishing_of(history, assumptions, initial.quota_of)
    if initial.max_rate is not None:
        dimensions = dataclasses.replace(fishing.dimensions, max_rate=initial.max_rate)
        fishing = dataclasses.replace(fishing, dimensions=dimensions)

    curve = _curve(history, initial, generator)
    year = np.arange(count)
    parents = history.ssb[np.maximum(year - lag, 0)]
    deviations = history.log_recruits - curve(
        parents, history.log_recruits[np.maximum(year - 1, 0)]
    )
    rows = np.array(generator.classes) + lag
    recruits = history.log_recruits[rows]
    pool = Pool(recruits, recruits - jnp.log(parents[rows]), deviations[rows], deviations[-1])

    # From the year before the first. Numbers may be known for the last years only.
    log_n = history.log_n[first - 1 - count :]
    known = by_year.at(slice(first - 1, None))
    dimensions = fishing.dimensions
    f = jax.vmap(lambda known_year: fishing.mortality(known_year, known_year.rates))(known)
    survivors = AnnualCycle(dimensions, known, log_n, f).log_survivors[:-1]
    errors = log_n[1:] - annual_cycle.with_recruits(
        dimensions, survivors, history.log_recruits[first:], known.at(slice(1, None)).recruit_shares
    )
    before = AnnualCycle(dimensions, known.at(0), log_n[0], tuple(x[0] * initial.fished for x in f))
    ssbs = history.ssb[np.maximum(np.arange(first - lag, first), 0)]
    ssbs = ssbs if initial.fished else jnp.full(lag, before.ssb)
    replayed = assumptions.completed(by_year).at(slice(first, None))
    later = assumptions.later_year(history)
    if initial.from_base_year:
        replayed, later = _from_base_year(by_year, replayed, later, initial)
    n_replayed = 1 if initial.from_base_year else len(replayed.m)
    if assumptions.forecast is None or initial.from_base_year:
        later = _later_years(history, later, assumptions.windows)
    else:
        later = history.later_years(assumptions.forecast).forecast_years
    chosen = np.array(initial.weight_rows, dtype=int)
    return AgeProjector(
        fishing=fishing,
        years=jax.tree.map(lambda *rows: jnp.concatenate(rows), replayed, later),
        weights=by_year.at(chosen).weights() if len(chosen) else None,
        start=(Cohorts.after(before, ssbs), before.f),
        curve=curve,
        generator=generator,
        pool=pool,
        recruit_errors=generator.process(pool, history.recruit_errors),
        survival_errors=history.survival_errors,
        deviations=deviations[first:][:n_replayed],
        errors=errors[:n_replayed, :, 1:],
        last_f=history.fbar[initial.caught - 1],
        usual_biomass=_usual_biomass(history, initial),
        f_processes=history.f_processes if initial.f_walks else (),
    )
