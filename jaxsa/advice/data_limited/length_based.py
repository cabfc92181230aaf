"""Length indicators and length-based SPR, from one sample of a catch's lengths."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.typing import ArrayLike
from scipy import optimize, special

from jaxsa.advice.data_limited.arguments import require_positive
from jaxsa.errors import InputError
from jaxsa.population import curves, dynamics, equilibrium, growth

_RELATIVE_AGES = 400


def _sample(
    lengths: ArrayLike, counts: ArrayLike, **positive: float
) -> tuple[np.ndarray, np.ndarray]:
    x, n = np.asarray(lengths, float), np.asarray(counts, float)
    if x.ndim != 1 or x.shape != n.shape or len(x) < 4 or not (np.diff(x) > 0).all():
        raise InputError("Give 4 or more rising midpoints of length bins, and a count for each.")
    if not (n >= 0).all() or not 0 < n.sum() < np.inf:
        raise InputError("The counts must be 0 or more, and not all 0.")
    require_positive(**positive)
    return x, n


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
    cumulative = np.cumsum(share)
    lopt = 3 * linf / (3 + m_over_k)
    lc = x[np.argmax(n >= n.max() / 2)]
    top = np.clip(cumulative - 0.95, 0, share)
    theta = 1 / m_over_k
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
    before = np.arange(x[0] - width, 0, -width)[::-1]
    after = np.arange(x[-1] + width, linf * (1 + 4 * cv), width)
    bins = np.concatenate([before, x, after])
    key = growth.length_key(jnp.asarray(mean), jnp.asarray(cv * mean), jnp.asarray(bins))
    eggs = key @ (curves.logistic_95(bins, maturity_50, maturity_95) * bins**weight_exponent)  # pyright: ignore[reportArgumentType]

    def alive(f: Array) -> Array:
        z = step * (1 + f)[None]
        return (jnp.exp(equilibrium.log_survivorship(z, True)) * dynamics.exposure(z))[0]

    def outcome(logs: Array) -> tuple[Array, Array]:
        """The nll of the sample, and the logit of SPR."""
        f_over_m, midpoint, rise = jnp.exp(logs)
        selected = curves.logistic_95(jnp.asarray(bins), midpoint, midpoint + rise)
        fished = alive(f_over_m * key @ selected)
        expected = (fished @ key * selected)[len(before) :][: len(x)] + 1e-300
        spr = fished @ eggs / (alive(jnp.zeros(len(mean))) @ eggs)
        return -jnp.log(expected / expected.sum()) @ n, jnp.log(spr / (1 - spr))

    nll = jax.jit(jax.value_and_grad(lambda logs: outcome(logs)[0] / n.sum()))
    first = x[np.argmax(n >= n.max() / 2)]
    bounds = np.log([[1e-3, 50], [0.02 * linf, 1.2 * linf], [1e-3 * linf, linf]])
    runs = [
        optimize.minimize(nll, np.log([f, first, 0.1 * linf]), jac=True, bounds=bounds, tol=1e-14)
        for f in (0.3, 1.0, 3.0)
    ]
    best = min(runs, key=lambda run: run.fun).x
    (_, logit) = outcome(best)
    (_, slope) = jax.jit(jax.jacfwd(outcome))(best)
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
    estimates = {
        "spr": spr,
        "lower": lower,
        "upper": upper,
        "above_limit": spr > limit,
        "f_over_m": f_over_m,
    }
    return estimates | {
        "selectivity_50": midpoint,
        "selectivity_95": midpoint + rise,
        "warnings": warnings,
    }
