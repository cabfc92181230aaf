"""`project`: a stock's future under options for F or catch, with the risks of each."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsa.advice.forecast import scenarios
from jaxsa.advice.forecast.projectors import ProcessErrors, Projector, RandomDraws
from jaxsa.advice.projection import configuration, options
from jaxsa.advice.projection.options import Option
from jaxsa.advice.projection.results import Projection
from jaxsa.advice.reference_points.estimation import ReferencePoints, as_points
from jaxsa.advice.reference_points.expressions import evaluate
from jaxsa.advice.stock.assumptions import section_of
from jaxsa.advice.stock.basis import Source
from jaxsa.data.description import Description
from jaxsa.data.section import Section
from jaxsa.engine.compile import parallel
from jaxsa.engine.compile.kernels import call_compiled
from jaxsa.engine.compile.parallel import Report, silent
from jaxsa.errors import InputError

MAX_YEARS, _MAX_NUMBERS, _AT_ONCE = 1000, 6e7, 250


def project(
    source: Source | ReferencePoints, *, progress: Report = silent, **settings: Any
) -> Projection:
    """Project a stock, with the uncertainty of its parameters, its state and its processes.

    Args:
        source: For other reference points than the defaults, give `reference_points(...)`.
        settings: The options are lists: `catch`, `f`, `multiplier`, `rule` and `risk`. See
            docs/advice.md for these, and for `years`, `draws`, `seed`, `recruitment`, `changes`.
    """
    return projected(as_points(source), settings, progress)


def _process_errors(
    projectors: Projector, generator: Any, seed: Array, draws: Array, scenario: scenarios.Changes
) -> ProcessErrors:
    def one(projector: Projector, draw: Array) -> ProcessErrors:
        random = RandomDraws.of(
            jax.random.fold_in(jax.random.key(seed), draw), len(scenario.log_recruitment)
        )
        return (
            configuration.with_generator(projector, generator)
            .process_errors(random, scenario)
            ._replace(year=None, changes=None)
        )  # pyright: ignore[reportArgumentType]

    return jax.vmap(one)(projectors, draws)


def _paths(
    projectors: Projector,
    generator: Any,
    process_errors: ProcessErrors,
    scenario: scenarios.Changes,
    option: Option,
    scales: Array,
) -> dict[str, Array]:
    """Draws x years. `scales` multiplies each draw's catch, outside any interim year."""

    def one(projector: Projector, year_errors: ProcessErrors, scale: Array) -> dict[str, Array]:
        projector = configuration.with_generator(projector, generator)

        def year(state: Any, inputs: tuple[ProcessErrors, Option]) -> tuple[Any, dict[str, Array]]:
            year_errors, own = inputs
            now = projector.begin(state, year_errors)
            amount = own.value * jnp.where(own.interim, 1.0, scale)
            ramp = jnp.clip(
                (now.ssb - own.lower) / jnp.maximum(own.upper - own.lower, 1e-300), 0, 1
            )
            fbar = own.value * jnp.where(own.relative, projector.last_f, 1.0) * ramp
            rates = lax.cond(
                own.by_catch,
                lambda: projector.rates_for_catch(now, amount),
                lambda: projector.rates_for_f(now, fbar),
            )
            state, outcome = projector.finish(state, year_errors, now, rates)
            short = own.by_catch & (projector.quota_taken(outcome) < 0.999 * amount)
            return state, {k: x for k, x in outcome._asdict().items() if x is not None} | {
                "short": short
            }

        year_errors = year_errors._replace(year=jnp.arange(len(option.value)), changes=scenario)
        return lax.scan(year, projector.start, (year_errors, option))[1]

    return jax.vmap(one)(projectors, process_errors, scales)


class _Chunk(NamedTuple):
    rows: np.ndarray
    projectors: Projector
    process_errors: ProcessErrors


class _Runner:
    """Every option meets the same draws and the same random numbers."""

    def __init__(
        self,
        future: configuration.ForecastSettings,
        scenario: scenarios.Changes,
        count: int,
        seed: int,
    ) -> None:
        points, self.count = future.points, count
        self.generator, self.scenario = future.initial.generator, scenario
        draws = points.basis.draws(count, [seed, 0])
        projectors, self.logs = future.projectors(draws), points.spread.at(draws, [seed, 1])

        def chunk(first: int) -> _Chunk:
            rows = np.minimum(first + np.arange(_AT_ONCE), count - 1)
            own = jax.tree.map(lambda x: x[rows], projectors)
            return _Chunk(
                rows,
                own,
                call_compiled(
                    _process_errors,
                    own,
                    self.generator,
                    np.int64(seed),
                    rows,
                    scenario,
                    quick=count < 5000,
                ),
            )

        self.chunks = parallel.each(chunk, range(0, count, _AT_ONCE))

    def run(self, option: Option, scales: np.ndarray | None = None) -> dict[str, np.ndarray]:
        scales = np.ones(self.count) if scales is None else scales

        def one(chunk: _Chunk) -> dict[str, np.ndarray]:
            return call_compiled(
                _paths,
                chunk.projectors,
                self.generator,
                chunk.process_errors,
                self.scenario,
                option,
                scales[chunk.rows],
            )

        return jax.tree.map(
            lambda *x: np.concatenate(x)[: self.count], *parallel.each(one, self.chunks)
        )

    def bearable(self, unit: Option, log_limit: np.ndarray, year: int) -> np.ndarray:
        """For each draw, the greatest constant catch that leaves SSB in `year` above its limit."""
        idle = self.run(unit, np.zeros(self.count))
        above, below = np.log(np.outer([1e-6, 100], idle["biomass"][:, : year + 1].max(axis=1)))
        for _ in range(22):
            middle = (above + below) / 2
            paths = self.run(unit, np.exp(middle))
            # A catch that cannot be taken is not bearable either.
            safe = (np.log(paths["ssb"][:, year]) > log_limit) & ~(paths["short"] & ~unit.interim)[
                :, :year
            ].any(axis=1)
            above, below = np.where(safe, middle, above), np.where(safe, below, middle)
        return np.where(np.log(idle["ssb"][:, year]) > log_limit, np.exp(above), np.nan)


def projected(
    points: ReferencePoints, settings: Mapping[str, Any] | Description, progress: Report
) -> Projection:
    section, basis = section_of(settings), points.basis
    count, seed = section.integer("draws", 2000, 1, 1_000_000), section.integer("seed", 0, 0, 2**31)
    interim, length = options.read_interim(section), section.integer("years", 10, 1, MAX_YEARS)
    # An interim year is the first without a known catch. One more year gives the last SSB.
    first = len(basis.years) - (interim is not None and basis.caught < len(basis.years))
    years = range(
        basis.years[0] + first, basis.years[0] + first + length + (interim is not None) + 1
    )
    future = configuration.read(lambda _: section, points, first, len(years))
    scenario = scenarios.read(scenarios.tables_in(section, "changes"), years, basis.ages)
    chosen = options.read(section, points, len(years), interim)
    risks, horizon = _read_risks(section, length)
    section.refuse_unread()
    if count * len(years) * (len(chosen) + len(risks)) > _MAX_NUMBERS:
        raise InputError("That is too many draws, years and options to hold. Ask for fewer.")

    progress("Drawing", 0, 1)
    runner = _Runner(future, scenario, count, seed)
    notes = [
        f"Future growth is {future.words}."
        if "production" in basis.has
        else f"Recruitment is {future.words}; {points.words['window']}."
    ]
    names = {"lrp": points.lrp, "usr": points.usr, "target": points.target, "flim": points.flim}
    # Where a draw lacks a reference point, the estimate stands in.
    limits = {
        k: np.nan_to_num(np.exp(evaluate(points.terms(x), runner.logs)), nan=points[x])
        for k, x in names.items()
        if x
    }
    if risks:
        unit = Option.of(len(years), 1.0, interim, by_catch=True)
        bearable = runner.bearable(unit, np.log(limits["lrp"]), horizon + (interim is not None))
        for risk in risks:
            if (least := np.isnan(bearable).mean()) > risk:
                notes.append(
                    f"No catch meets a risk of {100 * risk:g}%: with no fishing it is {least:.0%}."
                )
                continue
            catch = float(np.quantile(np.nan_to_num(bearable), risk, method="lower"))
            chosen[f"risk={risk:g}"] = Option.of(len(years), catch, interim, by_catch=True)
    if not chosen:
        chosen["f=0"] = Option.of(len(years), 0.0, interim)
    paths = {}
    for name, option in chosen.items():
        progress("Options", len(paths), len(chosen))
        paths[name] = runner.run(option)
    if "errors" not in basis.has:
        notes.append(
            "The estimates come without errors, so the risks allow for future chance alone."
        )
    return Projection(
        points,
        years,
        interim is not None,
        paths,
        limits,
        np.exp(runner.logs["ssb"][:, -1]),
        (*basis.forced, *notes),
    )


def _read_risks(section: Section, years: int) -> tuple[list[float], int]:
    risks = [section.as_number("risk", x, 0.001, 0.999) for x in options.listed(section, "risk")]
    return risks, section.integer("risk_years", 1, 1, years) if risks else 1
