"""Alaska's seven scenarios. They start from the estimates, and only the recruits are random."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from jaxsa.advice.forecast.future_recruitment import Generator
from jaxsa.advice.forecast.initial_state import InitialState, projector_of
from jaxsa.advice.forecast.projectors import AgeProjector, RandomDraws
from jaxsa.advice.forecast.scenarios import Changes
from jaxsa.advice.frameworks.base import Rule
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.engine.compile import parallel
from jaxsa.engine.compile.kernels import call_compiled

_YEARS, _DRAWS, _ROUNDS = 13, 1000, 10


class Fishing(NamedTuple):
    """By year: a catch, or if that is NaN an F, which is lowered as the rule's `levels` say."""

    catch: np.ndarray
    f: np.ndarray
    levels: dict[str, np.ndarray]


def _means(projector: AgeProjector, fishing: Fishing, draws: Array) -> dict[str, Array]:
    rule = Rule("")

    def year(state: tuple, inputs: tuple) -> tuple[tuple, dict[str, Array]]:
        errors, (catch, most, levels) = inputs
        now = projector.begin(state, errors)

        def closer(f: Array, _: None) -> tuple[Array, None]:
            """The SSB that sets F is that at spawning, under this F."""
            ssb = projector.outcome(now, projector.rates_for_f(now, f)).ssb
            return most * rule.share(ssb, levels), None

        by_rule = projector.rates_for_f(now, lax.scan(closer, most, length=_ROUNDS)[0])
        by_catch = projector.rates_for_catch(now, jnp.nan_to_num(catch))
        rates = jnp.where(jnp.isnan(catch), by_rule, by_catch)
        state, outcome = projector.finish(state, errors, now, rates)
        return state, {
            "catch": projector.quota_taken(outcome),
            "ssb": outcome.ssb,
            "fbar": outcome.fbar,
        }

    def path(draw: Array) -> dict[str, Array]:
        random = RandomDraws.of(jax.random.fold_in(jax.random.key(0), draw), _YEARS)
        errors = projector.process_errors(random, Changes(jnp.zeros(_YEARS)))
        return lax.scan(year, projector.start, (errors, fishing))[1]

    paths = jax.vmap(path)(draws)
    errors = {f"{name}_mc_error": x.std(axis=0) / np.sqrt(len(draws)) for name, x in paths.items()}
    return {name: values.mean(axis=0) for name, values in paths.items()} | errors


def _fishing(
    points: ReferencePoints, rules: Sequence[Rule | float], factor: float = 1.0
) -> Fishing:
    """Follow some rules, or constant values of F, in turn. The last goes on."""
    by_year = [*rules, *[rules[-1]] * _YEARS][:_YEARS]

    def level(name: str) -> np.ndarray:
        expressions = (getattr(rule, name, None) for rule in by_year)
        return np.array([points[x] if x else 0.0 for x in expressions])

    f = np.array([points[rule.f] if isinstance(rule, Rule) else rule for rule in by_year])
    levels = {name: level(name) for name in ("lower", "upper", "closed_below")}
    return Fishing(np.full(_YEARS, np.nan), factor * f, levels)


def table_of(
    points: ReferencePoints, abc: Rule, ofl: Rule, fraction: float, catches: Sequence[float]
) -> pd.DataFrame:
    """Tabulate the mean catch, SSB and F by `scenario` and `year`.

    Args:
        fraction, catches: The author's share of the greatest FABC, and the catches that they expect
            in the first years.
    """
    basis, assumed = points.basis, points.assumptions
    classes = tuple(np.flatnonzero(assumed.mean_classes).tolist())
    generator = Generator("inverse_gaussian", classes, "mean")
    initial = InitialState(assumed, generator, len(basis.years), basis.caught, "dead")
    projector = dataclasses.replace(basis.at_estimate(projector_of, initial), survival_errors=None)
    recent_f = float(points.facts.series["fbar"][: basis.caught][-5:].mean())
    f_75 = float(np.exp(points.under(spr=np.array(0.75))["f_spr"]))
    authors = _fishing(points, [abc], fraction)
    authors.catch[: len(catches)] = catches
    scenarios = [_fishing(points, [abc]), authors]
    scenarios += [
        _fishing(points, rules) for rules in ([recent_f], [f_75], [0.0], [ofl], [abc, abc, ofl])
    ]

    def run(fishing: Fishing) -> dict[str, np.ndarray]:
        return call_compiled(_means, projector, fishing, np.arange(_DRAWS), quick=True)

    years = basis.years.stop + np.arange(_YEARS)
    order = ["catch", "ssb", "fbar", "catch_mc_error", "ssb_mc_error"]
    tables = [
        pd.DataFrame({"scenario": number, "year": years} | {name: means[name] for name in order})
        for number, means in enumerate(parallel.map_in_threads(run, scenarios), 1)
    ]
    return pd.concat(tables, ignore_index=True)


def fails(table: pd.DataFrame, scenario: int, year: int, ssb: float, msst: float) -> bool:
    """Say whether SSB is under the MSST in a year, or under twice that both then and ten years on.

    `ssb` is the estimate for the year before the table's first.
    """
    rows = table[table.scenario == scenario]
    means = {rows.year.min() - 1: ssb} | dict(zip(rows.year, rows.ssb, strict=True))
    return bool(means[year] < msst or max(means[year], means[year + 10]) < 2 * msst)
