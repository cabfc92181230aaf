"""Long-run yield and risk at each F, with chance in recruitment, biology and advice.

This is the method behind ICES's FMSY, Fp05 and Flim, which is known as EqSim.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import interpolate

from jaxsa._types import Leaf
from jaxsa.advice.reference_points import trends
from jaxsa.advice.stock import stock_recruit_fits
from jaxsa.advice.stock.averaging import with_last_shares
from jaxsa.advice.stock.history import Curve, StockHistory
from jaxsa.advice.stock.stock_recruit_fits import Pairs
from jaxsa.engine.compile import batch_last, parallel
from jaxsa.engine.compile.kernels import call_compiled
from jaxsa.population import annual_cycle, stock_recruit
from jaxsa.population.annual_cycle import AnnualCycle, Cohorts
from jaxsa.population.fishing import Fishing
from jaxsa.population.year import Year

FORMS = ("break_at_blim", "hockey_stick", "beverton_holt", "ricker")
YEARS, KEPT_YEARS, GRID_SIZE = 200, 50, 51
_AT_ONCE = 20


class PastYears(NamedTuple):
    """What a future is drawn from, and the numbers and SSBs that it starts with."""

    fishing: Fishing
    years: Year
    start: Cohorts


class Futures(NamedTuple):
    """The random part of each replicate, by year. Every F meets the same.

    Attributes:
        curves: One of each form, with parameters by replicate. `form` says which is in use.
        recruit_errors, f_errors: On the log scale.
        biology, selectivity: The past year that each is taken from.
    """

    curves: tuple[Curve, ...]
    form: Leaf
    recruit_errors: Leaf
    f_errors: Leaf
    biology: Leaf
    selectivity: Leaf


def past_years(history: StockHistory) -> PastYears:
    assert history.fishing and history.years
    fishing = history.fishing
    last = history.years.at(-1)
    ssbs = history.ssb[len(history.ssb) - fishing.dimensions.lag :]
    start = Cohorts.after(fishing.cycle(history.log_n[-1], last, last.rates), ssbs)
    return PastYears(fishing, with_last_shares(history.years), start)


def _refitted(pairs: Pairs, counts: Array, blim: Array, wanted: dict[str, None]) -> dict[str, Any]:
    """For each row of `counts` and each form: the curve, and its log residuals."""

    def one(weights: Array) -> dict[str, Any]:
        resampled = pairs._replace(weights=weights)
        by_form = {}
        for form in wanted:
            if form == "break_at_blim":
                logs = jnp.log(resampled.recruits / jnp.minimum(resampled.ssb / blim, 1))
                values = {"maximum": jnp.exp(resampled.mean(logs)), "breakpoint": blim}
                curve = Curve(stock_recruit.hockey_stick, values)
            else:
                curve = stock_recruit_fits.fit(resampled, form, True, to_edge=True)
            by_form[form] = (
                curve,
                jnp.log(resampled.recruits) - curve(resampled.ssb, 0 * resampled.ssb),
            )
        return by_form

    return jax.vmap(one)(counts)


def _autoregressive(innovations: np.ndarray, rho: Any) -> np.ndarray:
    """Run an AR(1) series for each replicate, from a stationary start."""
    values = innovations.copy()
    values[:, 0] /= np.sqrt(1 - rho**2)
    for year in range(1, values.shape[1]):
        values[:, year] += rho * values[:, year - 1]
    return values


@dataclasses.dataclass(frozen=True)
class Settings:
    """The years are positions. `f_cv` is the sd of the innovations of the error in advice."""

    forms: tuple[str, ...]
    biology_years: np.ndarray
    selectivity_years: np.ndarray
    f_cv: float = 0.212
    f_phi: float = 0.423
    replicates: int = 1000
    seed: int = 0


def draw_futures(pairs: Pairs, blim: float, settings: Settings) -> Futures:
    """Each replicate resamples the pairs, and keeps the curve that then fits best."""
    rng = np.random.default_rng(settings.seed)
    count = settings.replicates
    size = int(pairs.weights.sum())
    used = pairs.weights > 0
    counts = rng.multinomial(size, pairs.weights / size, count).astype(float)
    wanted = dict.fromkeys(settings.forms)
    fits = call_compiled(_refitted, pairs, counts, np.array(blim), wanted, quick=True)
    curves, residuals = zip(*fits.values(), strict=True)
    variances = (np.array(residuals) ** 2 * counts).sum(axis=2) / size
    form = np.nan_to_num(variances, nan=np.inf).argmin(axis=0)
    sd = np.sqrt(variances[form, range(count)])
    errors = np.array(residuals)[form, range(count)]
    now, before = (
        x - x.mean(axis=1, keepdims=True) for x in (errors[:, used][:, 1:], errors[:, used][:, :-1])
    )
    spread = np.sqrt((now**2).sum(axis=1) * (before**2).sum(axis=1)) + 1e-300
    rho = np.clip((now * before).sum(axis=1) / spread, -0.99, 0.99)
    normal = rng.normal(size=(2, count, YEARS))
    scores = _autoregressive(normal[0] * np.sqrt(1 - rho**2)[:, None], rho)
    return Futures(
        curves,
        form,
        sd[:, None] * np.clip(scores, -3, 3),
        _autoregressive(settings.f_cv * normal[1], settings.f_phi),
        rng.choice(settings.biology_years, (count, YEARS)),
        rng.choice(settings.selectivity_years, (count, YEARS)),
    )


def _one_future(past: PastYears, future: Futures, trigger: Array, f: Array) -> tuple[Array, Array]:
    """SSB and landings in the years that are kept."""
    fishing, dimensions = past.fishing, past.fishing.dimensions
    is_fished_first = past.years.f_before is not None or dimensions.spawning_season > 0

    def advance(state: tuple[Cohorts, Array], drawn: tuple) -> tuple[tuple, tuple[Array, Array]]:
        (last, last_f), (recruit_error, f_factor, biology, selectivity) = state, drawn
        fishery = past.years.at(selectivity)
        shares = {k: getattr(fishery.gears, k) for k in ("selectivity", "landed", "lethal")}
        year = past.years.at(biology).changed(rates=fishery.rates, **shares)

        def recruits(ssb: Array, previous: Array) -> Array:
            by_curve = [curve(ssb, previous) for curve in future.curves]
            return lax.select_n(future.form.astype(jnp.int32), *by_curve) + recruit_error

        def cycle_at(fbar: Array | None) -> tuple[AnnualCycle, Any]:
            rates = None if fbar is None else fishing.rates_for_f(None, year, fbar)
            mortality = dimensions.no_fishing if rates is None else fishing.mortality(year, rates)
            log_n = annual_cycle.start_of_year(dimensions, last, recruits, None, year, mortality)
            return fishing.cycle(log_n, year, rates), rates

        # The rule sees the SSB that last year's F would leave.
        seen = cycle_at(last_f if is_fished_first else None)[0].ssb
        cycle, rates = cycle_at(fbar := f * f_factor * jnp.minimum(seen / trigger, 1))
        ssb = cycle.ssb if is_fished_first else seen
        landings = fishing.taken(cycle.log_n(0), year, rates, "landings").sum()
        return (Cohorts.after(cycle, jnp.append(last.ssbs, ssb)[1:]), fbar), (ssb, landings)

    drawn = future.recruit_errors, jnp.exp(future.f_errors), future.biology, future.selectivity
    early, late = (
        tuple(x[period] for x in drawn) for period in (slice(-KEPT_YEARS), slice(-KEPT_YEARS, None))
    )
    state = lax.scan(lambda *x: (advance(*x)[0], None), (past.start, f), early)[0]
    return lax.scan(advance, state, late)[1]


def _simulate(past: PastYears, futures: Futures, trigger: Array, grid: Array) -> Any:
    """Simulate SSB and landings by F, replicate and year."""

    def at_f(f: Array) -> Any:
        return jax.vmap(lambda future: _one_future(past, future, trigger, f))(futures)

    return batch_last.vmap(at_f, grid)


class Equilibria(NamedTuple):
    """Simulated `ssb` and `landings`, with a row for each F of all replicates' kept years."""

    f: np.ndarray
    ssb: np.ndarray
    landings: np.ndarray

    def f_at_risk(self, blim: float, risk: float) -> float:
        """Where the chance that SSB is under Blim first reaches this. NaN if it never does."""
        chances = (self.ssb < blim).mean(axis=1)
        if not (k := int(np.argmax(chances >= risk))):
            return np.nan
        return float(np.interp(risk, chances[k - 1 : k + 1], self.f[k - 1 : k + 1]))

    def yield_curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Median landings, smoothed, on a fine grid of F."""
        smooth = trends.loess(self.f, 0.2) @ np.median(self.landings, axis=1)
        fine = np.linspace(self.f[0], self.f[-1], 5001)
        return fine, interpolate.CubicSpline(self.f, smooth)(fine)

    def ssb_at(self, f: float, probability: float) -> float:
        k = int(np.clip(np.searchsorted(self.f, f), 1, len(self.f) - 1))
        near = slice(k - 1, k + 1)
        return float(np.interp(f, self.f[near], np.quantile(self.ssb[near], probability, axis=1)))


def simulate(
    past: PastYears, futures: Futures, grid: np.ndarray, trigger: float = 0.0
) -> Equilibria:
    """Simulate the futures at each F of a grid. Under `trigger`, F falls in a line to zero."""
    if not (past.years.f_before.any() or past.years.m_before.any()):
        past = past._replace(years=past.years._replace(f_before=None, m_before=None))
    count = len(futures.form)
    results = np.empty((2, len(grid), count, KEPT_YEARS))

    def run(first: int) -> None:
        rows = np.minimum(first + np.arange(_AT_ONCE), count - 1)
        chunk = jax.tree.map(lambda x: x[rows], futures)
        parts = call_compiled(_simulate, past, chunk, np.array(max(trigger, 1e-200)), grid)
        for result, part in zip(results, parts, strict=True):
            result[:, first : first + _AT_ONCE] = part[:, : count - first]

    parallel.map_in_threads(run, range(0, count, _AT_ONCE))
    return Equilibria(grid, *results.reshape(2, len(grid), -1))


def grid_for(past: PastYears, futures: Futures, blim: float) -> np.ndarray:
    """Even steps from 0 to well past Flim, which a few replicates find roughly."""
    few = jax.tree.map(lambda x: x[: 2 * _AT_ONCE], futures)
    rough = simulate(past, few, np.geomspace(0.005, 3, GRID_SIZE)).f_at_risk(blim, 0.5)
    tops = (0.1, 0.25, 0.5, 1.0, 1.5, 2.0)
    return np.linspace(0, next((top for top in tops if top > 1.4 * rough), 3.0), GRID_SIZE)
