"""The closed loop for one replicate. Everything else batches it."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsa._types import Leaf
from jaxsa.advice.forecast.projectors import ProcessErrors, Projector, RandomDraws, StartOfYear
from jaxsa.advice.forecast.scenarios import Changes
from jaxsa.advice.procedures.estimators import Refitting, View
from jaxsa.advice.procedures.fitted import Fitted
from jaxsa.advice.procedures.management import Memory, Procedure
from jaxsa.advice.projection.configuration import with_generator
from jaxsa.models.parts import key_for
from jaxsa.mse import hindsight
from jaxsa.mse.observation import Lengths, Survey, Truth, caught_at_age
from jaxsa.mse.shortcut import Shortcut

Paths = dict[str, Array]


class StockDraw(NamedTuple):
    """One draw of a stock's parameters and states. In a `Stock`, the draws are a first axis.

    Attributes:
        levels: The reference points that measures refer to, by year.
        points: Those that rules update, by year, from the years before it.
    """

    projector: Projector
    levels: dict[str, Leaf]
    points: dict[str, Leaf]
    theta: Leaf
    u: Leaf


class Stock(eqx.Module):
    """One stock of an operating model, with its surveys and its scenario.

    `model` is there if a survey is one of its series, and `lengths` if it has a growth curve.
    `last_catches` has the "catch", "landings" and "retained" of the last year before the loop.
    """

    drawn: StockDraw
    generator: Any
    changes: Changes
    surveys: dict[str, Survey]
    model: Fitted | None
    lengths: Lengths | None
    last_catches: dict[str, Leaf]
    name: str = eqx.field(static=True)
    history: int = eqx.field(static=True)


class Size(eqx.Module):
    """The share by number of the "catch" or "landings" of all stocks that is under a length."""

    below: Leaf
    of: str = eqx.field(static=True)


class OperatingModel(eqx.Module):
    """An operating model: one or more stocks under one quota.

    Attributes:
        mixing: The Cholesky factor of the correlation of their recruitment.
        shares: For each stock but the last, the limits of its uniform share of the catch.
        fleets: All of them, if a measure or a path is of one.
    """

    stocks: tuple[Stock, ...]
    mixing: Leaf
    shares: Leaf
    sizes: dict[str, Size]
    fleets: tuple[str, ...] = eqx.field(static=True, default=())

    @property
    def years(self) -> int:
        return len(self.stocks[0].changes.log_recruitment)


class _RandomInputs(NamedTuple):
    """One stock's process, observation, estimation and implementation errors, by year."""

    year_errors: ProcessErrors
    surveys: dict[str, Any]
    estimate: Array
    implementation: Any
    share: Array


def draw_of(stock: Stock, replicate: Array) -> StockDraw:
    count = len(stock.drawn.projector.last_f)
    drawn = jax.tree.map(
        lambda rows: jnp.asarray(rows)[replicate % count if count > 1 else 0], stock.drawn
    )
    return drawn._replace(projector=with_generator(drawn.projector, stock.generator))


def _random_inputs(
    operating_model: OperatingModel, procedure: Procedure, drawn: list[StockDraw], key: Array
) -> list[_RandomInputs]:
    """Draw each stock's errors, so that a year's numbers do not depend on how many follow."""
    years = operating_model.years
    keys = [key_for(key, stock.name) for stock in operating_model.stocks]
    random_draws = [RandomDraws.of(stock_key, years) for stock_key in keys]
    normals = (
        operating_model.mixing @ jnp.stack([random.normal for random in random_draws])
        if len(keys) > 1
        else [random_draws[0].normal]
    )
    uniform = jax.random.uniform(key_for(key, "shares"), (years, len(operating_model.shares)))
    shares = operating_model.shares[:, 0] + uniform * (
        operating_model.shares[:, 1] - operating_model.shares[:, 0]
    )
    shares = jnp.column_stack([shares, 1 - shares.sum(axis=1)])
    by_stock = []
    for i, (stock, estimator) in enumerate(
        zip(operating_model.stocks, procedure.estimators, strict=True)
    ):
        # Stocks that resample their history take the same years.
        random = RandomDraws(keys[i], normals[i], random_draws[0].uniform)
        drift = stock.changes.log_catchability
        surveys = {
            k: stock.surveys[k].random_draws(key_for(keys[i], f"survey {k}"), drift)
            for k in procedure.observations(i)
        }
        errors = estimator.errors if isinstance(estimator, Shortcut) else None
        error = (
            jnp.zeros(years)
            if errors is None
            else errors.draw(key_for(keys[i], "estimate"), (years,))
        )
        carried_out = procedure.implementation.random_draws(keys[i], years)
        by_stock.append(
            _RandomInputs(
                drawn[i].projector.process_errors(random, stock.changes),
                surveys,
                error,
                carried_out,
                shares[:, i],
            )
        )
    return by_stock


def _size_shares(
    operating_model: OperatingModel,
    projectors: list[Any],
    nows: list[StartOfYear],
    rates: list[Array],
    factors: list[Array],
) -> Paths:
    shares = {}
    for name, size in operating_model.sizes.items():
        small = total = 0.0
        for stock, projector, now, fleet_rates, factor in zip(
            operating_model.stocks, projectors, nows, rates, factors, strict=True
        ):
            fleet_rates = fleet_rates + 1e-12 * now.year.rates
            caught = caught_at_age(projector.fishing, now.log_n, now.year, fleet_rates, size.of)
            assert stock.lengths
            small = small + (caught * stock.lengths.below(size.below, factor)).sum()
            total = total + caught.sum()
        shares[name] = small / (total + 1e-300)
    return shares


def _by_fleet(
    fleets: tuple[str, ...],
    projector: Any,
    state: Any,
    noise: _RandomInputs,
    now: StartOfYear,
    rates: Array,
    kill_ratio: Array,
) -> Paths:
    """As for the whole fishery, the landings leave out what is discarded unrecorded."""
    if not fleets:
        return {}
    now = projector.as_fished(state, noise.year_errors, now, rates)
    amounts = projector.fishing.by_fleet(now.log_n, now.year, rates, fleets)
    return amounts | {
        f"landings.{name}": amounts[f"landings.{name}"] / kill_ratio for name in fleets
    }


def run(
    operating_model: OperatingModel, procedure: Procedure, key: Array, replicate: Array
) -> tuple[Paths, list[StockDraw]]:
    """A replicate's paths, as year x stock, or by year alone for the fishery as a whole."""
    stocks, implementation = operating_model.stocks, procedure.implementation
    drawn = [draw_of(stock, replicate) for stock in stocks]
    projectors = [of_stock.projector for of_stock in drawn]
    positions = range(len(stocks))
    lags = [x.lag if isinstance(x, Shortcut) else 0 for x in procedure.estimators]
    models = [
        s.model and s.model.tree.at(s.model.parameters(d.theta, d.u))
        for s, d in zip(stocks, drawn, strict=True)
    ]

    def fish(i: int, now: StartOfYear, noise: _RandomInputs, advice: Array) -> tuple[Array, Array]:
        """The rates, and the catch that was sought."""
        sought = implementation(noise.implementation, advice) * ratio(noise)
        rates = projectors[i].rates_for_catch(now, sought)
        if implementation.max_f is not None:
            most = projectors[i].rates_for_f(now, implementation.max_f)
            rates = jnp.where(rates.sum() > most.sum(), most, rates)
        return rates, sought

    def ratio(noise: _RandomInputs) -> Array:
        return implementation.kill_ratio * jnp.exp(noise.year_errors.changes.log_kill_ratio)

    def year(carried: tuple, inputs: tuple[Array, list[_RandomInputs]]) -> tuple[tuple, Paths]:
        (states, records, last, past), (t, noise) = carried, inputs
        nows = [projectors[i].begin(states[i], noise[i].year_errors) for i in positions]

        def view(i: int) -> View:
            now = stocks[i].history + t
            seen = {k: stocks[i].surveys[k].known(record, now) for k, record in records[i].items()}
            stock, known_until = nows[i], t
            if lags[i] and isinstance(shortcut := procedure.estimators[i], Shortcut):
                is_late = shortcut.is_late
                believed = hindsight.believed(projectors[i], past[i], t)
                stock = hindsight.either(is_late, believed, stock)
                known_until = jnp.maximum(t - is_late * (lags[i] - 1), 0)
            points = {name: by_year[known_until] for name, by_year in drawn[i].points.items()}
            return View(now, seen, projectors[i], stock, noise[i].estimate, points)

        def advised() -> Memory:
            return procedure.advise(last, [view(i) for i in positions], t)[0]

        if isinstance(procedure.estimators[0], Refitting):
            proposed = lax.cond(jnp.asarray(procedure.due)[t], advised, lambda: last)
        else:
            # Outside a branch, a cheap estimator shares its work with the rest of the year.
            proposed = advised()
        memory = procedure.in_force(last, proposed, t)
        shares = [memory.split[i] if procedure.separate else noise[i].share for i in positions]
        rates, sought = map(
            list,
            zip(
                *(fish(i, nows[i], noise[i], shares[i] * memory.advice) for i in positions),
                strict=True,
            ),
        )
        factors = [jnp.exp(of_stock.year_errors.changes.log_length) for of_stock in noise]
        size_shares = _size_shares(operating_model, projectors, nows, rates, factors)
        if procedure.closure:
            is_open = size_shares[procedure.closure] <= procedure.closed_above
            rates, sought = ([is_open * x for x in values] for values in (rates, sought))

        rows, states, records, past = [], list(states), list(records), list(past)
        for i in positions:
            by_fleet = _by_fleet(
                operating_model.fleets,
                projectors[i],
                states[i],
                noise[i],
                nows[i],
                rates[i],
                ratio(noise[i]),
            )
            states[i], outcome = projectors[i].finish(
                states[i], noise[i].year_errors, nows[i], rates[i]
            )
            ended = hindsight.PastYear(
                states[i], noise[i].year_errors.changes, shares[i] * memory.advice
            )
            past[i] = [*past[i], ended][1:]
            short = projectors[i].quota_taken(outcome) < 0.999 * sought[i]
            outcome = outcome._replace(landings=outcome.landings / ratio(noise[i]))
            retained = projectors[i].quota_taken(
                outcome._replace(catch=outcome.catch / ratio(noise[i]))
            )
            truth = Truth(
                nows[i], rates[i], outcome, projectors[i], models[i], stocks[i].lengths, factors[i]
            )
            records[i] = {
                name: record.at[stocks[i].history + t].set(
                    stocks[i].surveys[name].observe(noise[i].surveys[name], truth)
                )
                for name, record in records[i].items()
            }
            of_stock = {
                name: value for name, value in outcome._asdict().items() if value is not None
            }
            rows.append(
                of_stock
                | by_fleet
                | {"retained": retained, "estimate": memory.sizes[i], "short": short}
            )
        paths = jax.tree.map(lambda *values: jnp.stack(values), *rows)
        return (states, records, memory, past), paths | size_shares | {
            "advice": memory.advice,
            "failed": memory.failed,
        }

    memory = procedure.start(jnp.stack([stock.last_catches["retained"] for stock in stocks]))
    records = [
        {name: stocks[i].surveys[name].blank_record() for name in procedure.observations(i)}
        for i in positions
    ]
    noise = _random_inputs(operating_model, procedure, drawn, jax.random.fold_in(key, replicate))
    past = [hindsight.before_the_loop(projectors[i], stocks[i].changes, lags[i]) for i in positions]
    (_, records, *_), paths = lax.scan(
        year,
        ([of_stock.start for of_stock in projectors], records, memory, past),
        (jnp.arange(operating_model.years), noise),
    )
    before = jnp.append(memory.advice, paths["advice"][:-1])
    change = jnp.abs(paths["advice"] - before) / jnp.where(before > 0, before, 1.0)
    # A rise from zero has no ratio.
    paths["change"] = jnp.where((before > 0) | (paths["advice"] <= 0), change, jnp.nan)
    seen = {
        f"seen.{name}": jnp.stack(
            [of_stock[name][stocks[0].history :] for of_stock in records], axis=1
        )
        for name in records[0]
    }
    return paths | seen, drawn
