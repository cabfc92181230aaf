"""Runs the draws of a stock through future years, under one option at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import optimize

from jaxsa.advice.forecast import scenarios
from jaxsa.advice.forecast.projectors import AgeProjector, ProcessErrors, Projector, RandomDraws
from jaxsa.advice.projection import configuration
from jaxsa.advice.projection.breakdowns import Breakdowns
from jaxsa.advice.projection.options import Option
from jaxsa.advice.stock.basis import Draws
from jaxsa.engine.compile import parallel
from jaxsa.engine.compile.kernels import call_compiled

_AT_ONCE = 250
Paths = dict[str, np.ndarray]


def _process_errors(
    projectors: Projector, generator: Any, seed: Any, draws: Array, scenario: scenarios.Changes
) -> ProcessErrors:
    """Draw the process errors of each draw. Without a `seed` there is no chance."""

    def one(projector: Projector, draw: Array) -> ProcessErrors:
        projector = configuration.with_generator(projector, generator)
        if seed is None:
            errors = projector.without_errors(scenario)
        else:
            key = jax.random.key(seed)
            years = len(scenario.log_recruitment)
            random = RandomDraws.of(jax.random.fold_in(key, draw), years)
            errors = projector.process_errors(random, scenario)
        return errors._replace(year=None, changes=None)  # pyright: ignore[reportArgumentType]

    return jax.vmap(one)(projectors, draws)


def path_of(
    projector: Projector,
    errors: ProcessErrors,
    option: Option,
    scale: Any = 1.0,
    breakdowns: Breakdowns | None = None,
) -> dict[str, Array]:
    """Project one draw by year. `scale` multiplies its catch, outside any interim year.

    Besides an `Outcome` it has "quota", which is what counts against one; "short", where that is
    less than was asked; "capped", where F is; and "landings_fbar".
    """

    def year(state: Any, inputs: tuple[ProcessErrors, Option]) -> tuple[Any, dict[str, Array]]:
        year_errors, asked = inputs
        now = projector.begin(state, year_errors)
        amount = asked.value * jnp.where(asked.interim, 1.0, scale)
        ramp = jnp.clip(
            (now.ssb - asked.lower) / jnp.maximum(asked.upper - asked.lower, 1e-300), 0, 1
        )
        unit = jnp.where(asked.relative, projector.last_f, 1.0)
        if isinstance(projector, AgeProjector):
            standing = projector.fishing.fbar(now.log_n, now.year, now.year.rates)
            unit = jnp.where(asked.as_it_stands, standing, unit)
        f = asked.value * unit * ramp
        rates = lax.cond(
            asked.by_catch,
            lambda: projector.rates_for_catch(now, amount),
            lambda: projector.rates_for_f(now, f),
        )
        results = {}
        if breakdowns is not None and isinstance(projector, AgeProjector):
            fished = projector.as_fished(state, year_errors, now, rates)
            results = breakdowns(projector, fished, rates)
        state, outcome = projector.finish(state, year_errors, now, rates)
        results |= {k: x for k, x in outcome._asdict().items() if x is not None}
        results |= {"quota": projector.quota_taken(outcome), "landings_fbar": outcome.fbar}
        if isinstance(projector, AgeProjector):
            landing = now.year.changed(lethal=now.year.gears.landed)
            results["landings_fbar"] = projector.fishing.fbar(now.log_n, landing, rates)
        results["capped"] = ~asked.by_catch & (outcome.fbar < 0.999 * f - 1e-9)
        return state, results | {"short": asked.by_catch & (results["quota"] < 0.999 * amount)}

    return lax.scan(year, projector.start, (errors, option))[1]


def _paths(
    projectors: Projector,
    generator: Any,
    process_errors: ProcessErrors,
    scenario: scenarios.Changes,
    option: Option,
    scales: Array,
    breakdowns: Breakdowns | None,
) -> dict[str, Array]:
    def one(projector: Projector, errors: ProcessErrors, scale: Array) -> dict[str, Array]:
        errors = errors._replace(year=jnp.arange(len(option.value)), changes=scenario)
        projector = configuration.with_generator(projector, generator)
        return path_of(projector, errors, option, scale, breakdowns)

    return jax.vmap(one)(projectors, process_errors, scales)


class _Chunk(NamedTuple):
    rows: np.ndarray
    projectors: Projector
    process_errors: ProcessErrors


class Runner:
    """Every option meets the same draws and the same random numbers.

    Args:
        seed: None for one run at the estimates, without chance.

    Attributes:
        logs: Each draw's own reference points.
    """

    def __init__(
        self,
        future: configuration.ForecastSettings,
        scenario: scenarios.Changes,
        count: int,
        seed: int | None,
        breakdowns: Breakdowns | None = None,
    ) -> None:
        points, self.breakdowns = future.points, breakdowns
        self.count = 1 if seed is None else count
        self.generator, self.scenario = future.initial.generator, scenario
        if seed is None:
            draws = Draws(points.basis.theta[None], points.basis.u[None])
            self.logs = {name: np.asarray(log)[None] for name, log in points.logs.items()}
        else:
            draws = points.basis.draws(count, [seed, 0])
            self.logs = points.spread.at(draws, [seed, 1])
        projectors = future.projectors(draws)

        def chunk(first: int) -> _Chunk:
            rows = np.minimum(first + np.arange(1 if seed is None else _AT_ONCE), self.count - 1)
            of_chunk = jax.tree.map(lambda x: x[rows], projectors)
            arguments = (
                of_chunk,
                self.generator,
                None if seed is None else np.int64(seed),
                rows,
                scenario,
            )
            return _Chunk(
                rows, of_chunk, call_compiled(_process_errors, *arguments, quick=count < 5000)
            )

        self.chunks = parallel.map_in_threads(chunk, range(0, self.count, _AT_ONCE))

    def run(self, option: Option, scales: np.ndarray | None = None) -> Paths:
        """Project an option, and return each quantity as draws x years."""
        scales = np.ones(self.count) if scales is None else scales

        def one(chunk: _Chunk) -> Paths:
            given = chunk.projectors, self.generator, chunk.process_errors, self.scenario, option
            more = scales[chunk.rows], self.breakdowns
            return call_compiled(_paths, *given, *more, quick=len(chunk.rows) == 1)

        parts = parallel.map_in_threads(one, self.chunks)
        return jax.tree.map(lambda *x: np.concatenate(x)[: self.count], *parts)

    def median(self, option: Option, quantity: str, year: int) -> float:
        return float(np.median(self.run(option)[quantity][:, year]))

    def bearable(self, unit: Option, log_limit: np.ndarray, year: int) -> np.ndarray:
        """For each draw, the greatest constant catch that leaves SSB in `year` above its limit."""
        idle = self.run(unit, np.zeros(self.count))
        above, below = np.log(np.outer([1e-6, 100], idle["biomass"][:, : year + 1].max(axis=1)))
        for _ in range(22):
            middle = (above + below) / 2
            paths = self.run(unit, np.exp(middle))
            # A catch that cannot be taken is not bearable either.
            is_short = (paths["short"] & ~unit.interim)[:, :year].any(axis=1)
            safe = (np.log(paths["ssb"][:, year]) > log_limit) & ~is_short
            above, below = np.where(safe, middle, above), np.where(safe, below, middle)
        return np.where(np.log(idle["ssb"][:, year]) > log_limit, np.exp(above), np.nan)


def solve(gap: Callable[[float], float], most: float) -> tuple[float, bool]:
    """Where a falling function reaches zero, up to `most`; or else the nearer end, and False."""
    if (first := gap(0.0)) <= 0:
        return 0.0, first == 0
    if gap(most) > 0:
        return most, False
    root: Any = optimize.brentq(gap, 0.0, most, xtol=1e-9)
    return float(root), True
