"""From a stock's past to its `Outlook`."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa.advice import curve_fits
from jaxsa.advice.assumptions import Assumptions
from jaxsa.advice.curve_fits import Pairs
from jaxsa.advice.outlook import AgeOutlook, BiomassOutlook, Outlook
from jaxsa.advice.past import Curve, Past, Surpluses
from jaxsa.advice.recruits import Generator, Pool
from jaxsa.advice.regime import WEIGHTS, Fishing, average
from jaxsa.models.conditions import Cohorts
from jaxsa.population import stock_recruit


class Opening(eqx.Module):
    """Where an outlook begins, and what it runs on.

    Attributes:
        first: The position of its first year. Those from there to the last are replayed.
        caught: How many years have a known catch.
        weight_rows: The years whose weights are resampled.
        most_rate: A cap on the fleets' summed rates, in place of the model's.
        fished: False takes the fishing out of the year before the first, too.
    """

    assumptions: Assumptions
    generator: Generator | None
    first: int = eqx.field(static=True)
    caught: int = eqx.field(static=True)
    quota_of: str = eqx.field(static=True, default="catch")
    weight_rows: tuple[int, ...] = eqx.field(static=True, default=())
    most_rate: float | None = eqx.field(static=True, default=None)
    fished: bool = eqx.field(static=True, default=True)


def pairs_of(past: Past, lag: int, weights: Array) -> Pairs:
    return Pairs(past.ssb[: len(past.ssb) - lag], jnp.exp(past.log_recruits[lag:]), weights)


def fishing_of(past: Past, assumptions: Assumptions, quota_of: str) -> Fishing:
    assert past.fishing and past.regimes
    fishing, shares = past.fishing, assumptions.shares
    if shares is not None:
        taken = jax.vmap(lambda n, own: fishing.taken(n, own, own.rates, quota_of))(
            past.log_n, past.regimes
        )
        recent = assumptions.windows.fishing @ taken + 1e-100
        shares = jnp.where(jnp.isnan(shares), recent / recent.sum(), shares)
    return dataclasses.replace(fishing, shares=shares, quota_of=quota_of)


def _curve(past: Past, opening: Opening, generator: Generator) -> Curve:
    assumptions = opening.assumptions
    if generator.curve == "model":
        assert past.curve
        return past.curve(assumptions.windows.m)
    chosen = np.isin(np.arange(len(assumptions.classes)), generator.classes)
    pairs = pairs_of(past, assumptions.lag, jnp.asarray(chosen, float))
    if generator.curve == "mean":
        return Curve(stock_recruit.mean, {"mean": jnp.exp(pairs.mean(jnp.log(pairs.recruits)))})
    return curve_fits.fit(pairs, generator.curve, assumptions.fit_to_logs)


def _biomass(past: Past, own: Surpluses, opening: Opening) -> BiomassOutlook:
    first, last_f = opening.first, past.fbar[opening.caught - 1]
    blank = BiomassOutlook(own.curve, own.sd, None, None, last_f, own.steps)
    expected = jax.vmap(blank.expected_after)(past.ssb, past.fbar)
    # In continuous time the biomass at the end of the last year is a state too.
    known = jnp.append(jnp.log(past.ssb), own.next_log_biomass)[1 : len(expected) + bool(own.steps)]
    start = (
        expected[first - 1]
        if opening.fished
        else blank.expected_after(past.ssb[first - 1], 0 * last_f)
    )
    return dataclasses.replace(
        blank, start=start, deviations=(known - expected[: len(known)])[first - 1 :]
    )


def outlook_of(past: Past, opening: Opening) -> Outlook:
    if past.production is not None:
        return _biomass(past, past.production, opening)
    assumptions, generator, first, regimes = (
        opening.assumptions,
        opening.generator,
        opening.first,
        past.regimes,
    )
    assert generator and regimes
    fishing, count, lag = (
        fishing_of(past, assumptions, opening.quota_of),
        len(past.ssb),
        assumptions.lag,
    )
    if opening.most_rate is not None:
        frame = dataclasses.replace(fishing.frame, most_rate=opening.most_rate)
        fishing = dataclasses.replace(fishing, frame=frame)

    curve, year = _curve(past, opening, generator), np.arange(count)
    parents = past.ssb[np.maximum(year - lag, 0)]
    deviations = past.log_recruits - curve(parents, past.log_recruits[np.maximum(year - 1, 0)])
    rows = np.array(generator.classes) + lag
    recruits = past.log_recruits[rows]
    pool = Pool(recruits, recruits - jnp.log(parents[rows]), deviations[rows], deviations[-1])

    # From the year before the first. Numbers may be known for the last years only.
    log_n, known = past.log_n[first - 1 - count :], jax.tree.map(lambda x: x[first - 1 :], regimes)
    f = jax.vmap(lambda own: fishing.mortality(own, own.rates))(known)
    z = known.m + f
    errors = log_n[1:] - fishing.frame.step(log_n[:-1], z[:-1], past.log_recruits[first:])
    ssbs, first_f = past.ssb[np.maximum(np.arange(first - lag, first), 0)], f[0] * opening.fished
    if not opening.fished:
        ssbs = jnp.full(lag, known.year(0).spawning.ssb(log_n[0], 0.0))
    later = average(regimes, assumptions.windows)
    known = known._replace(rates=known.rates + 1e-12)
    chosen = np.array(opening.weight_rows, dtype=int)
    return AgeOutlook(
        fishing=fishing,
        regimes=jax.tree.map(lambda x, last: jnp.concatenate([x[1:], last[None]]), known, later),
        weights={name: getattr(regimes, name)[chosen] for name in WEIGHTS} if len(chosen) else None,
        start=(Cohorts(log_n[0], known.m[0] + first_f, ssbs), first_f),
        curve=curve,
        generator=generator,
        pool=pool,
        recruit_errors=generator.process(pool, past.recruit_errors),
        survival_errors=past.survival_errors,
        deviations=deviations[first:],
        errors=errors[..., 1:],
        last_f=past.fbar[opening.caught - 1],
    )
