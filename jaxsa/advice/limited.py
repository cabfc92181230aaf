"""Methods for stocks without an assessment (DFO Res. Doc. 2024/029, sections 2.5 to 2.11)."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.typing import ArrayLike
from scipy import optimize, special

from jaxsa.errors import InputError
from jaxsa.population import curves, dynamics, equilibrium, growth
from jaxsa.population.production import Surplus

_RELATIVE_AGES = 400


def _sample(
    lengths: ArrayLike, counts: ArrayLike, **positive: float
) -> tuple[np.ndarray, np.ndarray]:
    x, n = np.asarray(lengths, float), np.asarray(counts, float)
    if x.ndim != 1 or x.shape != n.shape or len(x) < 4 or not (np.diff(x) > 0).all():
        raise InputError("Give 4 or more rising midpoints of length bins, and a count for each.")
    if not (n >= 0).all() or not 0 < n.sum() < np.inf:
        raise InputError("The counts must be 0 or more, and not all 0.")
    _require_positive(**positive)
    return x, n


def _require_positive(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < np.inf:
            raise InputError(f"{name} is {value}. Give a value above 0.")


def length_indicators(
    lengths: ArrayLike,
    counts: ArrayLike,
    *,
    linf: float,
    maturity_length: float,
    m_over_k: float = 1.5,
    f_over_m: float = 1.0,
    weight_exponent: float = 3.0,
) -> pd.DataFrame:
    """Indicators from the lengths of a catch, which is taken to be at equilibrium.

    The columns are `indicator, value, reference, ratio, threshold, met`. Lc is the first length
    with half the count of the mode. A ratio that should be near 1 is met from 0.9.
    """
    x, n = _sample(lengths, counts, linf=linf, maturity_length=maturity_length, m_over_k=m_over_k)
    share = n / n.sum()
    cumulative, lopt, lc = (
        np.cumsum(share),
        3 * linf / (3 + m_over_k),
        x[np.argmax(n >= n.max() / 2)],
    )
    top, theta = np.clip(cumulative - 0.95, 0, share), 1 / m_over_k
    mean = np.average(x, weights=n * (x >= lc))
    at_f = (theta * linf + (f_over_m + 1) * lc) / (theta + f_over_m + 1)
    p25, p95 = x[np.searchsorted(cumulative, np.array([0.25, 0.95]) - 1e-12)]
    rows = [
        ("mean of the largest 5% / Linf", np.average(x, weights=top), linf, 0.8),
        ("95th percentile / Linf", p95, linf, 0.8),
        ("share above 1.1 Lopt", share[x > 1.1 * lopt].sum(), 1.0, 0.3),
        ("25th percentile / Lmat", p25, maturity_length, 1.0),
        ("Lc / Lmat", lc, maturity_length, 1.0),
        ("mean above Lc / Lopt", mean, lopt, 0.9),
        ("length of greatest yield / Lopt", x[np.argmax(n * x**weight_exponent)], lopt, 0.9),
        ("mean above Lc / mean at F = M", mean, at_f, 1.0),
    ]
    table = pd.DataFrame(rows, columns=["indicator", "value", "reference", "threshold"])
    table.insert(3, "ratio", table.value / table.reference)
    return table.assign(met=table.ratio >= table.threshold)


def length_based_spr(
    lengths: ArrayLike,
    counts: ArrayLike,
    *,
    linf: float,
    m_over_k: float,
    maturity_50: float,
    maturity_95: float,
    cv: float = 0.1,
    weight_exponent: float = 3.0,
    limit: float = 0.3,
) -> dict[str, Any]:
    """F/M, logistic selectivity and SPR, fitted to one length sample (Hordyk et al. 2015).

    The stock is taken to be at equilibrium. The interval of SPR treats the fish as independent.
    """
    x, n = _sample(
        lengths,
        counts,
        linf=linf,
        m_over_k=m_over_k,
        cv=cv,
        maturity_range=maturity_95 - maturity_50,
    )
    # Time is in units of 1 / M, and runs until one unfished fish in 100,000 is left.
    step, width = np.log(1e5) / _RELATIVE_AGES, x[-1] - x[-2]
    mean = -linf * np.expm1(-(np.arange(_RELATIVE_AGES) + 0.5) * step / m_over_k)
    before, after = (
        np.arange(x[0] - width, 0, -width)[::-1],
        np.arange(x[-1] + width, linf * (1 + 4 * cv), width),
    )
    bins = np.concatenate([before, x, after])
    key = growth.length_key(jnp.asarray(mean), jnp.asarray(cv * mean), jnp.asarray(bins))
    eggs = key @ (curves.logistic_95(bins, maturity_50, maturity_95) * bins**weight_exponent)  # pyright: ignore[reportArgumentType]

    def alive(f: Array) -> Array:
        z = step * (1 + f)[None]
        return (jnp.exp(equilibrium.log_per_recruit(z, True)) * dynamics.exposure(z))[0]

    def outcome(logs: Array) -> tuple[Array, Array]:
        """The nll of the sample, and the logit of SPR."""
        f_over_m, midpoint, rise = jnp.exp(logs)
        selected = curves.logistic_95(jnp.asarray(bins), midpoint, midpoint + rise)
        fished = alive(f_over_m * key @ selected)
        expected = (fished @ key * selected)[len(before) :][: len(x)] + 1e-300
        spr = fished @ eggs / (alive(jnp.zeros(len(mean))) @ eggs)
        return -jnp.log(expected / expected.sum()) @ n, jnp.log(spr / (1 - spr))

    nll = jax.jit(jax.value_and_grad(lambda logs: outcome(logs)[0] / n.sum()))
    first, bounds = (
        x[np.argmax(n >= n.max() / 2)],
        np.log([[1e-3, 50], [0.02 * linf, 1.2 * linf], [1e-3 * linf, linf]]),
    )
    runs = [
        optimize.minimize(nll, np.log([f, first, 0.1 * linf]), jac=True, bounds=bounds, tol=1e-14)
        for f in (0.3, 1.0, 3.0)
    ]
    best = min(runs, key=lambda run: run.fun).x
    (_, logit), (_, slope) = outcome(best), jax.jit(jax.jacfwd(outcome))(best)
    hessian = jax.jit(jax.hessian(lambda logs: outcome(logs)[0]))(best)
    sound = not np.isclose(best[:, None], bounds).any() and np.linalg.eigvalsh(hessian)[0] > 0
    se = np.sqrt(slope @ np.linalg.solve(hessian, slope)) if sound else np.nan
    spr, lower, upper = special.expit(
        float(logit) + se * np.array([0, -2, 2]) if sound else [float(logit), np.nan, np.nan]
    ).tolist()
    f_over_m, midpoint, rise = np.exp(best).tolist()
    warnings = ["The stock is taken to be at equilibrium, with logistic selectivity."]
    warnings += ["An estimate is at its bound or not determined, so there is no interval."] * (
        not sound
    )
    found = {
        "spr": spr,
        "lower": lower,
        "upper": upper,
        "above_limit": spr > limit,
        "f_over_m": f_over_m,
    }
    return found | {
        "selectivity_50": midpoint,
        "selectivity_95": midpoint + rise,
        "warnings": warnings,
    }


def traffic_lights(
    indicators: pd.DataFrame,
    thresholds: Mapping[str, float],
    *,
    weights: Mapping[str, float] | None = None,
    red_above: tuple[str, ...] = (),
) -> pd.DataFrame:
    """For each row, which indicators or sub-units are red, and the weighted share that is.

    An indicator is red under its threshold, or over it if it is in `red_above`. A missing one is
    left out of the share.
    """
    for name in {*thresholds, *(weights or ()), *red_above} - (set(indicators) & set(thresholds)):
        raise InputError(f'"{name}" needs both a column and a threshold.')
    gaps = indicators[list(thresholds)] - pd.Series(thresholds)
    red = (
        (gaps * [-1 if name in red_above else 1 for name in thresholds] < 0)
        .astype(float)
        .where(gaps.notna())
    )
    own = pd.Series({name: (weights or {}).get(name, 1.0) for name in thresholds})
    return red.assign(share_red=(red * own).sum(axis=1) / (gaps.notna() * own).sum(axis=1))


def semelparous(
    form: str, alpha: float, beta: float, *, sd: float = 0.0, risk: float = 0.25
) -> dict[str, float]:
    """For a stock that spawns once, with recruits and spawners in the same units.

    Returns the spawners, harvest rate and yield at MSY; `s_gen`, the spawners that give those of
    MSY in one unfished generation; and `s_risk`, those with under `risk` of less than half the
    greatest recruitment when log recruits have this `sd`. That is NaN if no number has.
    """
    _require_positive(alpha=alpha, beta=beta, risk=risk * (1 - risk))
    if alpha <= 1:
        raise InputError("With alpha at or under 1, no positive equilibrium exists.")
    share = 0.5 * np.exp(-special.ndtri(risk) * sd)
    if form == "beverton_holt":
        spawners, rate = (np.sqrt(alpha) - 1) / beta, 1 - alpha**-0.5
        parents, safe = spawners / (alpha - beta * spawners), share / (1 - min(share, 0.999)) / beta
    elif form == "ricker":
        rate = 1 - special.lambertw(np.e / alpha).real
        spawners = rate / beta
        parents, safe = (-special.lambertw(-x).real / beta for x in (rate / alpha, share / np.e))
    else:
        raise InputError(f'The form is "{form}". Give "beverton_holt" or "ricker".')
    found = {
        "s_msy": spawners,
        "u_msy": rate,
        "msy": spawners * rate / (1 - rate),
        "s_gen": parents,
    }
    return {
        name: float(x) for name, x in (found | {"s_risk": safe if share < 1 else np.nan}).items()
    }


def catch_msy(
    catch: ArrayLike,
    *,
    r: tuple[float, float],
    depletion: tuple[float, float],
    k: tuple[float, float] | None = None,
    start: tuple[float, float] = (0.9, 1.0),
    draws: int = 100_000,
    seed: int = 0,
) -> dict[str, Any]:
    """Schaefer stocks, drawn log-uniformly, whose path ends inside a range of `depletion`.

    Returns the `draws` that are kept and their `quantiles` (Martell and Froese 2013). The result
    mostly repeats the ranges that were given, and comes with that warning.
    """
    taken = np.asarray(catch, float)
    if taken.ndim != 1 or not (taken >= 0).all() or not 0 < taken.sum() < np.inf:
        raise InputError("Give a catch of 0 or more for every year.")
    ranges = {"r": r, "k": k or (taken.max(), 100 * taken.max()), "start": start}
    for name, (low, high) in (ranges | {"depletion": depletion}).items():
        if not 0 < low <= high < np.inf:
            raise InputError(f"The range of {name} needs two values above 0, the lower first.")
    rng = np.random.default_rng(seed)
    drawn = {name: a * (b / a) ** rng.random(draws) for name, (a, b) in ranges.items()}
    surplus = Surplus(jnp.asarray(drawn["r"]), jnp.asarray(drawn["k"]), jnp.array(2.0))

    def year(log_b: Array, amount: Array) -> tuple[Array, Array]:
        return surplus.log_next_year(log_b, amount), jnp.exp(log_b) * (
            1 + surplus.rate(log_b)
        ) > amount

    log_b, supplied = jax.lax.scan(year, jnp.log(drawn["start"] * drawn["k"]), jnp.asarray(taken))
    table = pd.DataFrame(
        drawn | surplus.reference_points() | {"depletion": np.exp(log_b) / drawn["k"]}
    )
    table = table[np.all(supplied, axis=0) & table.depletion.between(*depletion)]
    if len(table) < 20:
        raise InputError(
            f"Only {len(table)} draws end in that range of depletion. Widen the ranges."
        )
    warning = (
        "Catch alone says little of one stock's status: the result follows from the ranges given. "
        "DFO Res. Doc. 2024/029 advises against it for a limit reference point."
    )
    return {"draws": table, "quantiles": table.quantile([0.025, 0.5, 0.975]), "warnings": [warning]}  # pyright: ignore[reportArgumentType]
