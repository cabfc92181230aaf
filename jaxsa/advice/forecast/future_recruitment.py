"""Ways to generate future recruitment."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsa._types import Leaf
from jaxsa.advice.stock.assumptions import CURVES, mean_recruits
from jaxsa.advice.stock.basis import Basis
from jaxsa.advice.stock.estimates import Estimates
from jaxsa.advice.stock.history import ErrorDistribution
from jaxsa.data.section import Section
from jaxsa.data.text import span
from jaxsa.errors import InputError
from jaxsa.messages import Message, template

_METHODS = ("curve", "ar1", "resample", "rates", "blocks", "given", "inverse_gaussian")
# These take the recruits of the pool as they are, whatever the SSB.
_OF_RECRUITS = "resample", "inverse_gaussian"
_RECENT = 10


class Pool(NamedTuple):
    """Log recruits, log recruits per spawner and deviations of the year classes to resample."""

    recruits: Leaf
    rates: Leaf
    deviations: Leaf
    last_deviation: Leaf


def _inverse_gaussian(log_recruits: Array, normal: Array, uniform: Array) -> Array:
    """Draw log recruits with the arithmetic and harmonic means of these (Michael et al. 1976)."""
    mean = jnp.exp(log_recruits).mean()
    squared_cv = jnp.maximum(mean * jnp.exp(-log_recruits).mean() - 1, 0.0)
    half = squared_cv * normal**2 / 2
    ratio = 1 + half + jnp.sqrt(half * (half + 2))
    return jnp.log(mean * jnp.where(uniform < ratio / (1 + ratio), 1 / ratio, ratio))


class Generator(eqx.Module):
    """A method of generating future recruitment. `read` lists the methods.

    Attributes:
        classes: The positions of the year classes in the pool.
        curve: "model", "mean" or a curve to fit.
        sd, correlation: In place of the estimated ones, or None.
        sequences: For "given": rows of deviations, of which each replicate takes one.
        geometric: A run without chance takes the geometric mean of the pool.
    """

    method: str = eqx.field(static=True)
    classes: tuple[int, ...] = eqx.field(static=True)
    curve: str = eqx.field(static=True)
    block: int = eqx.field(static=True, default=1)
    sd: Leaf = None
    correlation: Leaf = None
    sequences: Leaf = None
    geometric: bool = eqx.field(static=True, default=False)

    def rests_on(self, expected: Array, ssb: Array) -> Array:
        """What a year's shock is added to, to give its log recruits."""
        if self.method == "rates":
            return jnp.log(ssb)
        return 0 * expected if self.method in _OF_RECRUITS else expected

    @property
    def takes_a_mean(self) -> bool:
        """Whether recruits are, without chance, a mean of past recruits."""
        return self.method in _OF_RECRUITS or (self.method != "rates" and self.curve == "mean")

    def typical(self, pool: Pool) -> Array | float:
        """The shock of a projection without chance. A mean is that of the reference points."""
        if not self.takes_a_mean:
            return pool.rates.mean() if self.method == "rates" else 0.0
        logs = pool.recruits if self.method in _OF_RECRUITS else pool.deviations
        return logs.mean() if self.geometric else jnp.log(mean_recruits(logs))

    def process(self, pool: Pool, modelled: ErrorDistribution | None) -> ErrorDistribution:
        """The model's own errors about its own curve; otherwise those of the pool."""
        if modelled is None or self.method == "ar1" or self.curve != "model":
            centred = pool.deviations - pool.deviations.mean()
            variance = centred @ centred + 1e-300
            rho = centred[1:] @ centred[:-1] / variance * (self.method == "ar1")
            modelled = ErrorDistribution(
                jnp.sqrt(variance / max(len(centred) - 1, 1)), pool.deviations.mean(), rho
            )
        if self.sd is not None:
            # The mean of recruitment stays as it was.
            modelled = modelled._replace(
                sd=self.sd, mean=modelled.mean + (modelled.sd**2 - self.sd**2) / 2
            )
        return (
            modelled
            if self.correlation is None
            else modelled._replace(correlation=self.correlation)
        )

    def shocks(
        self, pool: Pool, process: ErrorDistribution, normal: Array, uniform: Array, replayed: int
    ) -> Array:
        years = np.arange(len(normal))
        size = len(pool.recruits)
        ahead = np.maximum(years - replayed, 0)
        if self.method == "given":
            return jnp.asarray(self.sequences)[
                (uniform[0] * len(self.sequences)).astype(int), ahead
            ]
        if self.method == "blocks":
            first = (uniform[ahead // self.block] * (size - self.block + 1)).astype(int)
            return pool.deviations[first + ahead % self.block]
        if self.method == "inverse_gaussian":
            return _inverse_gaussian(pool.recruits, normal, uniform)
        if self.method in ("resample", "rates"):
            return (pool.rates if self.method == "rates" else pool.recruits)[
                (uniform * size).astype(int)
            ]
        rho = process.correlation

        def advance(last: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
            drawn = rho * last + process.sd * jnp.sqrt(1 - rho**2) * year[0]
            return jnp.where(year[1] < replayed, last, drawn), process.mean + drawn

        return lax.scan(advance, pool.last_deviation - process.mean, (normal, jnp.asarray(years)))[
            1
        ]


def read(section: Section, basis: Basis, years: int, walks: bool) -> tuple[Generator, str]:
    """A generator from its settings, and the same in words.

    Args:
        walks: The model's recruitment is a random walk, which would spread without limit.
    """
    has_model_curve = basis.fleets and not isinstance(basis.source, Estimates)
    method = section.choice(
        "method", _METHODS, "curve" if has_model_curve and not walks else "resample"
    )
    born = basis.years[: len(basis.years) - basis.lag]
    recent = born[-_RECENT:] if walks and method == "resample" else born
    chosen = section.span("classes", recent, born)
    classes = tuple(y - born[0] for y in chosen if basis.recruited[y - born[0] + basis.lag])
    if len(classes) < (1 if method in ("resample", "rates") else 3):
        raise section.error("classes", "has too few year classes with a recruitment. Widen it.")
    extra: dict[str, Any] = {}
    curve = "model" if has_model_curve else "mean"
    if method not in (*_OF_RECRUITS, "rates"):
        default = "mean" if walks and method != "curve" else curve
        curve = section.choice(
            "curve", [*["model"] * bool(has_model_curve), "mean", *CURVES], default
        )
    if method in ("curve", "ar1"):
        limits = {"sd": (0, 5), "correlation": (-0.999, 0.999)}
        extra = {
            k: np.array(section.number(k, None, *x)) for k, x in limits.items() if k in section
        }
    if method == "blocks":
        extra["block"] = section.integer("block", min(5, len(classes)), 1, len(classes))
    if method == "given":
        extra["sequences"] = sequences = np.atleast_2d(np.asarray(section.get("deviations"), float))
        if sequences.ndim != 2 or sequences.shape[1] < years or not np.isfinite(sequences).all():
            raise section.error("deviations", f"needs rows of {years} numbers, one for each year.")
    about = Message("a fitted {curve} curve", curve=curve)
    about = {"model": Message("the model's curve"), "mean": Message("their mean")}.get(curve, about)
    templates = {
        "curve": template("random about {about}"),
        "ar1": template("AR(1) about {about}, as in the year classes of {years}"),
        "resample": template("resampled from the year classes of {years}"),
        "rates": template("SSB times recruits per spawner resampled from {years}"),
        "blocks": template("blocks of deviations from {about}, resampled from {years}"),
        "inverse_gaussian": template("inverse Gaussian, as in the year classes of {years}"),
        "given": template("given deviations from {about}"),
    }
    words = Message(templates[method], about=about, years=span(chosen))
    return Generator(method, classes, curve, **extra), words


def spasmodic_blocks(
    large: Any,
    years: int,
    count: int,
    *,
    exceptional: Any = None,
    block: int = 5,
    quiet_years: int = 5,
    since_large: int = 1000,
    longest_episode: int = 3,
    least_gap: int = 8,
    most_large: int = 4,
    most_exceptional: int = 2,
    seed: int = 0,
) -> np.ndarray:
    """A block bootstrap that keeps large year classes rare (DFO Res. Doc. 2021/066).

    Returns those of `count` candidates that keep the rules, as rows of positions in the pool. Index
    each stock's deviations by them for the method "given"; the stocks then share their years.

    Args:
        large, exceptional: For each year class of the pool, whether it is so.
        quiet_years: The blocks that begin within these first years have no large class.
        since_large: How many years before the first the last large class was born.
        longest_episode: Large classes within this many years of an episode's first belong to it.
        least_gap: From one episode's last large class to the next episode.
    """
    large, rng = np.asarray(large, dtype=bool), np.random.default_rng(seed)
    exceptional = large if exceptional is None else np.asarray(exceptional, dtype=bool)
    blocks = np.lib.stride_tricks.sliding_window_view(np.arange(len(large)), block)
    quiet = blocks[~large[blocks].any(axis=1)]
    choices = [quiet if first < quiet_years else blocks for first in range(0, years, block)]
    rows = np.hstack([pool[rng.integers(len(pool), size=count)] for pool in choices])[:, :years]

    def is_allowed(row: np.ndarray) -> bool:
        first, last, episodes = -since_large - longest_episode, -since_large, set()
        for year in np.flatnonzero(large[row]):
            if year - first >= longest_episode:
                if year - last < least_gap:
                    return False
                first = year
            last = year
            episodes |= {first} if exceptional[row[year]] else set()
        return large[row].sum() <= most_large and len(episodes) <= most_exceptional

    return rows[[is_allowed(row) for row in rows]]


def linked_deviations(
    years: int,
    count: int,
    *,
    sd: tuple[float, float],
    correlation: tuple[float, float],
    link: float = 1.0,
    seed: int = 0,
) -> np.ndarray:
    """Log deviations of two stocks, as stock x row x year (DFO Res. Doc. 2021/066, method 2).

    The first stock's are AR(1). The second's are an AR(1) step of its own and a term that follows
    the first, each weighted by the root of a half. Both have a mean of 0 and start stationary.

    Args:
        sd, correlation: Of each stock's AR(1) step.
        link: The correlation of that term with the first stock.
    """
    if not (np.abs(correlation) < 1).all() or not abs(link) <= 1:
        raise InputError("Give correlations and a link between -1 and 1.")
    rng = np.random.default_rng(seed)
    (a, b) = correlation
    first = rng.normal(size=count)
    second = np.zeros(count)
    by_year = []
    # The second stock forgets its start at least as fast as the root of a half.
    for _ in range(50 + years):
        z = rng.normal(size=(3, count))
        first = a * first + np.sqrt(1 - a**2) * z[0]
        following = link * first + np.sqrt(1 - link**2) * z[1]
        second = np.sqrt(0.5) * (following + b * second + np.sqrt(1 - b**2) * z[2])
        by_year.append([sd[0] * first, sd[1] * second])
    return np.moveaxis(np.array(by_year[50:]), 0, -1)
