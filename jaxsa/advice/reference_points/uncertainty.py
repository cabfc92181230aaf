"""The joint uncertainty of a stock's reference points and series, on the log scale."""

from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxsa.advice.reference_points import calculation
from jaxsa.advice.reference_points.expressions import Logs
from jaxsa.advice.stock.basis import Basis, Draws
from jaxsa.advice.stock.estimates import Estimates
from jaxsa.engine.compile.kernels import call_compiled
from jaxsa.engine.compile.parallel import in_batches
from jaxsa.engine.mcmc.posterior import Posterior

_SAMPLES, _AT_ONCE = 20_000, 100
# Logs that differ by less are equal, as when a year's SSB is itself the reference point.
ROUNDING = 1e-9


def _median(samples: np.ndarray) -> np.ndarray:
    """Take the median of a point, or NaN if it is missing from over a tenth of the draws."""
    if np.isnan(samples).mean() > 0.1:
        return np.full(samples.shape[1:], np.nan)
    return np.asarray(np.nanmedian(samples, axis=0))


def _finite(logs: Logs) -> dict[str, np.ndarray]:
    return {name: np.where(np.isfinite(x), x, np.nan) for name, x in logs.items()}


class JointUncertainty:
    """Draws of the points, and the intervals and probabilities that follow from them.

    Attributes:
        arguments: Those of `calculation.facts_of`.
        linear: The points at the estimates, about which a fit's draws are linear.
        centre: The same or, for a posterior, their medians.
        by_facts, by_weights: Their derivatives by the facts, and by the weight of each year class.
        fixed: The logs of the points that are the same in every draw.
    """

    def __init__(
        self, basis: Basis, arguments: tuple, logs: Logs, by_facts: Any, by_weights: Any
    ) -> None:
        self.basis = basis
        self.arguments = arguments
        self.linear = _finite(logs)
        self.by_facts, self.by_weights, self.centre = by_facts, by_weights, dict(self.linear)
        self.fixed: dict[str, np.ndarray] = {}
        if isinstance(basis.source, Posterior):
            self.centre = {name: _median(rows) for name, rows in self._of_posterior.items()}

    def _flat(self, by_name: Logs) -> np.ndarray:
        """Rows of derivatives, one for each number among the points."""
        rows = [np.reshape(x, (self.linear[k].size, -1)) for k, x in by_name.items()]
        return np.nan_to_num(np.concatenate(rows), posinf=0, neginf=0)

    def _named(self, changes: np.ndarray, base: Logs) -> dict[str, np.ndarray]:
        parts = np.split(changes, np.cumsum([x.size for x in self.linear.values()])[:-1], axis=1)
        pairs = zip(self.linear.items(), parts, strict=True)
        samples = {name: base[name] + part.reshape(-1, *x.shape) for (name, x), part in pairs}
        if isinstance(self.basis.source, Estimates):
            # A table gives no error for F, which must not pass for certainty.
            samples |= {k: np.nan * samples[k] for k in ("fbar", "u", "rate") if k in samples}
        constant = {"b_allee": self.centre.get("b_allee", np.nan)} | self.fixed
        return samples | {name: np.full(len(changes), log) for name, log in constant.items()}

    def fix(self, name: str, value: float) -> None:
        self.centre[name] = self.fixed[name] = np.array(np.log(value))
        if "samples" in vars(self):
            self.samples[name] = np.full(len(self.samples["ssb"]), np.log(value))

    @cached_property
    def _slopes(self) -> tuple[np.ndarray, np.ndarray]:
        return self.basis.slopes(calculation.facts_of, self._flat(self.by_facts), *self.arguments)

    @cached_property
    def _of_posterior(self) -> dict[str, np.ndarray]:
        assert isinstance(self.basis.source, Posterior)
        theta, u = self.basis.source.pooled()
        facts = self.basis.at_draws(calculation.facts_of, Draws(theta, u), *self.arguments)

        # On one thread: two batches of LAPACK calls at once can deadlock in XLA's thread pool.
        def solved(rows: np.ndarray) -> Any:
            of_rows = jax.tree.map(lambda x: x[rows], facts)
            return call_compiled(calculation.for_each, of_rows, self.arguments[0])

        return _finite(in_batches(solved, len(theta), _AT_ONCE))

    def at(self, draws: Draws, seed: Any) -> dict[str, np.ndarray]:
        """The logs for some of `Basis.draws`, with the sampling error of any fitted curve.

        A fit's are linear in the draws, as its intervals are.
        """
        count = len(draws.theta)
        if "errors" not in self.basis.has:
            return {k: np.broadcast_to(x, (count, *x.shape)) for k, x in self.centre.items()}
        by_weights = self._flat(self.by_weights)
        noise = np.random.default_rng(seed).normal(size=(count, by_weights.shape[1])) @ by_weights.T
        if draws.rows is not None:
            return self._named(noise, {k: x[draws.rows] for k, x in self._of_posterior.items()})
        by_theta, by_u = self._slopes
        moved = (draws.linear_theta - self.basis.theta) @ by_theta.T
        moved += (draws.u - self.basis.u) @ by_u.T
        return self._named(moved + noise, self.linear)

    @cached_property
    def samples(self) -> dict[str, np.ndarray]:
        """Joint draws. A fit's have exactly the covariance of the delta method."""
        if isinstance(posterior := self.basis.source, Posterior):
            return self.at(self.basis.draws(len(posterior.pooled()[0]), 0), 0)
        if "errors" not in self.basis.has:
            return self.at(self.basis.draws(1, 0), 0)
        by_weights = self._flat(self.by_weights)
        covariance = self.basis.covariance(*self._slopes) + by_weights @ by_weights.T
        variances, axes = np.linalg.eigh(covariance)
        kept = variances > 1e-14 * variances.max(initial=0)
        half = np.linalg.qr(np.random.default_rng(0).normal(size=(_SAMPLES // 2, kept.sum())))[0]
        normal = np.vstack([half, -half]) * np.sqrt(_SAMPLES / 2)
        return self._named(normal * np.sqrt(variances[kept]) @ axes[:, kept].T, self.linear)

    def interval(self, estimate: Any, samples: np.ndarray) -> tuple[np.ndarray, ...]:
        """About 95%, on the natural scale, and the standard error of the log. NaN if unknown."""
        if "errors" not in self.basis.has:
            return (np.nan * estimate,) * 3
        lacking = np.isnan(samples).all(axis=0)
        samples, unknown = np.where(lacking, 0.0, samples), np.where(lacking, np.nan, 0.0)
        se = np.nanstd(samples, axis=0) + unknown
        limits = estimate - 2 * se, estimate + 2 * se
        if isinstance(self.basis.source, Posterior):
            limits = np.nanquantile(samples, [0.025, 0.975], axis=0) + unknown
        with np.errstate(over="ignore"):
            return np.exp(limits[0]), np.exp(limits[1]), se

    def chance(self, gaps: np.ndarray) -> np.ndarray:
        """The share of the samples that are above zero. NaN if unknown."""
        known = np.isfinite(gaps).sum(axis=0) * ("errors" in self.basis.has)
        return (gaps > ROUNDING).sum(axis=0) / np.where(known, known, np.nan)
