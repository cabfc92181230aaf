"""Every reference point, on the log scale, as a function of the stock's estimated history.

A point that does not exist is NaN. Forward derivatives keep that NaN from the other points.
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxsa._types import Leaf
from jaxsa.advice.forecast import initial_state
from jaxsa.advice.forecast.initial_state import InitialState
from jaxsa.advice.forecast.projectors import ProcessErrors, unfished_ssb
from jaxsa.advice.forecast.scenarios import Changes
from jaxsa.advice.reference_points import equilibria
from jaxsa.advice.reference_points.equilibria import LEVELS, NextYear, StockRecruit
from jaxsa.advice.stock import stock_recruit_fits
from jaxsa.advice.stock.assumptions import CURVES, Assumptions
from jaxsa.advice.stock.history import Curve, StockHistory
from jaxsa.advice.stock.stock_recruit_fits import Pairs
from jaxsa.engine.optimise.implicit import with_nan_derivatives
from jaxsa.models.observations import safe_log
from jaxsa.population.arrays import greatest
from jaxsa.population.fishing import Fishing
from jaxsa.population.year import Year

Named = dict[str, Any]
F_NAMES = {level: f"f_{level.removeprefix('f')}" for level in LEVELS}
_PROXIES = {"spr": "b_spr", "f01": "b_f01", "max": "b_fmax", "m": "b_fm"}


class PointInputs(NamedTuple):
    """The series, biology and stock-recruit parameters that reference points depend on.

    Attributes:
        series: By year: "ssb", and those of "fbar", "u", "rate", "dynamic_b0", "biomass", "catch"
            and "phi0" that the source allows.
        given: The points of a production model.
    """

    series: Named
    log_recruits: Leaf = None
    curve: Curve | None = None
    given: Named | None = None
    # The dynamics come last, so that their numbers are the last of the flattened facts.
    fishing: Fishing | None = None
    year: Year | None = None
    next_year: NextYear | None = None

    @property
    def without_dynamics(self) -> "PointInputs":
        return self._replace(fishing=None, year=None, next_year=None)


def facts_of(
    history: StockHistory,
    assumed: Assumptions,
    ahead: InitialState | None,
    again: InitialState | None,
) -> PointInputs:
    """Gather what the reference points rest on.

    `ahead` opens the year after the last, and `again` the second year with no fishing.
    """
    series = {
        "ssb": history.ssb,
        "fbar": history.fbar,
        "biomass": history.biomass,
        "catch": history.catch,
    }
    series = {name: x for name, x in series.items() if x is not None}
    now = None
    if again is not None:
        projector = initial_state.projector_of(history, again)
        first = history.ssb[0]
        if history.fishing and history.years:
            first = history.fishing.cycle(history.log_n[0], history.years.at(0), None).ssb
        series["dynamic_b0"] = jnp.append(first, unfished_ssb(projector, len(history.ssb) - 1))
    if ahead is not None:
        stock: Any = initial_state.projector_of(history, ahead)
        now = stock.begin(
            stock.start, ProcessErrors(jnp.array(0), stock.deviations.sum(), Changes(0.0))
        )
        if history.production is not None:
            points = history.production.points
            given = {"f_msy": points["fmsy"], "b_msy": points["bmsy"], "msy": points["msy"]}
            caught = stock.outcome(now, stock.rates_for_f(now, points["fmsy"])).catch
            return PointInputs(
                series, given=given | {"b0": history.production.curve.k, "catch_at_f_msy": caught}
            )
    if history.fishing is None or history.years is None:
        return PointInputs(series, history.log_recruits)
    fishing = initial_state.fishing_of(history, assumed, assumed.yield_of)
    series["phi0"] = jax.vmap(lambda year: equilibria.unfished_spr(fishing, year))(history.years)
    if again is not None:
        years = jax.vmap(lambda n, year: fishing.outcome(n, year, year.rates))(
            history.log_n, history.years
        )
        series |= {"u": years.u, "rate": years.rate, "landings": years.landings}
    if assumed.forecast is not None:
        fishing = history.later_years(assumed.forecast).fishing_at_equilibrium
    return PointInputs(
        series,
        history.log_recruits,
        assumed.model_curve(history),
        fishing=fishing,
        year=assumed.benchmark_year(history),
        next_year=now and NextYear(now.log_n, assumed.forecast and now.year),
    )


def _historical(ssb: Array, assumed: Assumptions) -> tuple[Named, Named]:
    # Without a stated period, a recovery is a later rise above the mean, and by half or more.
    later = jnp.append(jax.lax.cummax(ssb, reverse=True)[1:], 0.0)
    recovered = (later > ssb.mean()) & (later > 1.5 * ssb)
    candidates = jnp.where(
        jnp.where(assumed.recovery.any(), assumed.recovery > 0, recovered), ssb, jnp.nan
    )
    productive = jnp.where(assumed.productive > 0, ssb, jnp.nan)
    year = jnp.nanargmin(candidates)
    points = {"b_loss": ssb[ssb.argmin()], "b_max": greatest(ssb)[0], "b_early": ssb[:5].mean()}
    points |= {"b_recover": candidates[year], "b_productive": jnp.nanmean(productive)}
    points["b_productive_median"] = jnp.nanmedian(productive)
    return points, {"b_recover": year, "b_loss": ssb.argmin()}


def _razor(pairs: Pairs, assumed: Assumptions) -> tuple[Array, Array]:
    """The SSB that best splits recruitment in two, and the upper group's mean less the lower's."""
    order = jnp.argsort(pairs.only(pairs.ssb))
    ssb, used = pairs.ssb[order], (pairs.weights > 0)[order]
    values = used * (jnp.log(pairs.recruits) if assumed.razor_on_logs else pairs.recruits)[order]
    count, total = jnp.cumsum(used)[:-1], jnp.cumsum(values)[:-1]
    others, rest = used.sum() - count, values.sum() - total
    explained = jnp.where(
        jnp.minimum(count, others) >= assumed.min_group,
        total**2 / count + rest**2 / others,
        jnp.nan,
    )
    k = jnp.nanargmax(explained)
    return jnp.where(k >= 0, (ssb[k] + ssb[k + 1]) / 2, jnp.nan), rest[k] / others[k] - total[
        k
    ] / count[k]


def _from_pairs(
    pairs: Pairs, curves: dict[str, Curve], rates: Array, assumed: Assumptions
) -> tuple[Named, Named]:
    recruits = pairs.only(pairs.recruits)
    share = assumed.recruit_share
    typical = pairs.mean(pairs.ssb)
    large = jnp.where(recruits >= jnp.nanquantile(recruits, assumed.large), pairs.ssb, jnp.nan)
    year = jnp.nanargmin(large)
    (razor, step) = _razor(pairs, assumed)
    points = {"b_large": large[year], "b_razor": razor}
    points |= dict(zip(("sb50_50", "sb50_90"), jnp.nanmedian(recruits) / rates, strict=True))
    points["b_beverton_holt"] = share / (1 - share) / curves["beverton_holt"].values["beta"]
    points["b_ricker"] = stock_recruit_fits.share_of_most(curves["ricker"], share, typical)
    points["b_break"] = curves["hockey_stick"].values["breakpoint"]
    points["b_hockey_stick"] = share * points["b_break"]
    points["b_spline"] = stock_recruit_fits.spline_crossing(pairs, share)
    if "model" in curves:
        points["b_model_curve"] = stock_recruit_fits.share_of_most(curves["model"], share, typical)
    notes = {"b_large": year, "razor_step": step}
    return points, notes | {name: curves[name].values for name in CURVES}


def _solve(
    facts: PointInputs,
    assumed: Assumptions,
    stock_recruit: StockRecruit | None,
    rates: Array,
    nudges: Leaf = None,
) -> tuple[equilibria.PerRecruit, Array]:
    assert facts.fishing and facts.year
    return equilibria.solve(
        facts.fishing,
        facts.year,
        stock_recruit,
        assumed.spr,
        jnp.log(rates),
        assumed.yield_of,
        next_year=facts.next_year,
        nudges=nudges,
    )


def _at_equilibrium(
    facts: PointInputs,
    assumptions: Assumptions,
    stock_recruit: StockRecruit | None,
    per_recruit: equilibria.PerRecruit,
) -> Named:
    solved = per_recruit.outcome
    points = {F_NAMES[level]: solved.fbar[k] for k, level in enumerate(LEVELS)}
    points["phi0"] = phi0 = per_recruit.unfished_spr[-1]
    points["generation_time"] = per_recruit.generation_time[-1]
    for level in ("spr", "msy"):
        k = LEVELS.index(level)
        points |= {f"u_{level}": solved.u[k], f"rate_{level}": solved.rate[k]}
    if facts.next_year is not None:
        catches = per_recruit.next_catch
        points |= {f"catch_at_{name}": catches[k] for k, name in enumerate(F_NAMES.values())}
    if stock_recruit is None:
        return points
    sprs = solved.ssb.at[-1].set(phi0)
    by_curve = jnp.exp(jax.vmap(stock_recruit.log_recruits)(sprs))
    mean = assumptions.mean_recruits(facts.log_recruits)
    biomass = sprs * (by_curve if assumptions.by_curve else mean)
    k = LEVELS.index("msy")
    points |= {name: biomass[LEVELS.index(level)] for level, name in _PROXIES.items()}
    points |= {"b0": biomass[-1], "r0": biomass[-1] / phi0, "b_msy": sprs[k] * by_curve[k]}
    points["msy"] = getattr(solved, assumptions.yield_of)[k] * by_curve[k]
    b0 = by_curve[-1] * phi0
    return points | {
        "steepness": jnp.exp(stock_recruit.curve(0.2 * b0, jnp.log(by_curve[-1]))) / by_curve[-1]
    }


def recruitment_of(
    facts: PointInputs, assumed: Assumptions, weights: Array
) -> tuple[Pairs, dict[str, Curve], StockRecruit, Array]:
    """The pairs, the curves, the chosen curve, and the median and 90th percentile of R/SSB."""
    ssb = facts.series["ssb"]
    pairs = Pairs.lagged(ssb, facts.log_recruits, assumed.lag, assumed.classes)
    weighted = pairs._replace(weights=assumed.classes * weights)
    curves = {form: stock_recruit_fits.fit(weighted, form, assumed.fit_to_logs) for form in CURVES}
    curves |= {} if facts.curve is None else {"model": facts.curve}
    rates = jnp.nanquantile(pairs.only(pairs.recruits / pairs.ssb), jnp.array([0.5, 0.9]))
    return weighted, curves, StockRecruit.of(curves[assumed.curve], ssb.max()), rates


def points_of(
    facts: PointInputs, assumed: Assumptions, weights: Array, nudges: Leaf = None
) -> tuple[Named, Named]:
    """The logs of the points and of the series; and notes, such as the year of a minimum."""
    ssb = facts.series["ssb"]
    stock_recruit = None
    rates = jnp.full(2, np.nan)
    points, notes = _historical(ssb, assumed)
    if facts.log_recruits is not None:
        pairs, curves, stock_recruit, rates = recruitment_of(facts, assumed, weights)
        more, noted = _from_pairs(pairs, curves, rates, assumed)
        lines = jnp.exp(jax.vmap(stock_recruit.log_recruits)(1 / rates)) / rates
        points |= more | {"b_rep": lines[0], "b_high": lines[1]}
        notes |= noted | {"log_best_rate": stock_recruit.log_best_rate}
        notes["reach"] = {
            k: jnp.exp(c(ssb.max(), jnp.zeros(())) - StockRecruit.of(c, ssb.max()).log_most)
            for k, c in curves.items()
        }
        if "phi0" in facts.series:
            notes["replaced"] = replaced = (
                facts.series["phi0"] * curves["beverton_holt"].values["alpha"]
            )
            points["b_replacement"] = jnp.where(
                (replaced < 1).any(), ssb[jnp.argmax(replaced < 1)], jnp.nan
            )
    if facts.year is not None:
        per_recruit, notes["by_dynamics"] = _solve(facts, assumed, stock_recruit, rates, nudges)
        points |= _at_equilibrium(facts, assumed, stock_recruit, per_recruit)
    logs = {name: jnp.log(x) for name, x in (points | (facts.given or {})).items()}
    series = {
        k: safe_log(x)
        for k, x in facts.series.items()
        if k in ("ssb", "fbar", "u", "rate", "dynamic_b0")
    }
    return logs | series, notes


def with_slopes(
    facts: PointInputs, assumed: Assumptions, picks: Array
) -> tuple[Named, Named, Named]:
    """The points and the notes, and the points' derivatives by some of their inputs.

    Args:
        picks: Positions among the weights of the year classes, then the flattened facts
            `without_dynamics`, and then the nudges of `equilibria.solve`.
    """
    nudges = None if facts.year is None else jnp.zeros(equilibria.N_PER_RECRUIT)
    start, unflatten = ravel_pytree(
        (jnp.ones(len(assumed.classes)), facts.without_dynamics, nudges)
    )

    def both(changes: Array) -> tuple[Named, tuple[Named, Named]]:
        weights, others, nudges = unflatten(start + changes @ jax.nn.one_hot(picks, len(start)))
        moved = others._replace(fishing=facts.fishing, year=facts.year, next_year=facts.next_year)
        results = points_of(moved, assumed, weights, nudges)
        return results[0], results

    slopes, results = jax.jacfwd(both, has_aux=True)(jnp.zeros(len(picks)))
    return *results, {name: jnp.moveaxis(rows, -1, 0) for name, rows in slopes.items()}


def count_of_inputs(facts: PointInputs, assumed: Assumptions) -> tuple[int, int]:
    """Count the weights of the year classes, and the facts `without_dynamics`."""
    return len(assumed.classes), sum(map(np.size, jax.tree.leaves(facts.without_dynamics)))


@eqx.filter_custom_jvp
def some_points(facts: PointInputs, assumed: Assumptions, *, names: tuple[str, ...]) -> Named:
    """Give the logs of some points, in the last year if they have years.

    Reverse mode passes through this, even though other points are NaN. It has first derivatives
    only, since `equilibria.solve` has no more.
    """
    logs = points_of(facts, assumed, jnp.ones(len(assumed.classes)))[0]
    return {name: jnp.ravel(logs[name])[-1] for name in names}


@some_points.def_jvp
def _move_points(primals: Any, tangents: Any, *, names: tuple[str, ...]) -> tuple[Named, Named]:
    facts, assumed = primals
    n_weights, n_others = count_of_inputs(facts, assumed)
    n_nudges = 0 if facts.year is None else equilibria.N_PER_RECRUIT
    logs, notes, slopes = with_slopes(facts, assumed, n_weights + jnp.arange(n_others + n_nudges))
    by_dynamics = jnp.nan_to_num(notes.get("by_dynamics", np.zeros((0, 0))), posinf=0, neginf=0)
    changes = jax.tree.map(
        lambda x, dx: np.zeros(np.shape(x)) if dx is None else dx, facts, tangents[0]
    )
    change = ravel_pytree(changes)[0]
    values, moves = {}, {}
    for name in names:
        values[name] = jnp.ravel(logs[name])[-1]
        row = jnp.nan_to_num(slopes[name].reshape(-1, n_others + n_nudges)[-1], posinf=0, neginf=0)
        by_facts = jnp.concatenate([row[:n_others], row[n_others:] @ by_dynamics])
        moves[name] = _without_derivatives(by_facts + 0 * values[name]) @ change
    return values, moves


def _without_derivatives(slopes: Array) -> Array:
    """Make a second derivative NaN, and not wrong."""
    return with_nan_derivatives(slopes, jnp.array(False))


def for_each(facts: PointInputs, assumed: Assumptions) -> Named:
    return jax.vmap(lambda one: points_of(one, assumed, jnp.ones(len(assumed.classes)))[0])(facts)


def by_window(history: StockHistory, usual: Assumptions, windows: Array) -> Named:
    """The points at equilibrium, with each row of `windows` as the weights of the years."""

    def one(window: Array) -> Named:
        moved = jax.tree.map(lambda _: window, usual.windows)
        assumed = dataclasses.replace(usual, windows=moved, forecast=None)
        facts = facts_of(history, assumed, None, None)
        stock_recruit = None
        rates = jnp.full(2, np.nan)
        if facts.log_recruits is not None:
            stock_recruit, rates = recruitment_of(facts, usual, jnp.ones(len(usual.classes)))[2:]
        per_recruit = _solve(facts, assumed, stock_recruit, rates)[0]
        return _at_equilibrium(facts, assumed, stock_recruit, per_recruit)

    return jax.vmap(one)(windows)
