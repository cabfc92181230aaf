"""The closed loop for one replicate. Everything else batches it."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsa._types import Leaf
from jaxsa.advice.changes import Changes
from jaxsa.advice.futures import with_generator
from jaxsa.advice.outlook import Chance, Fate, Outlook, Present
from jaxsa.models.parts import key_for
from jaxsa.mse.estimators import View
from jaxsa.mse.fitted import Fitted
from jaxsa.mse.observation import Lengths, Survey, Truth
from jaxsa.mse.rules import Procedure

Paths = dict[str, Array]


class Drawn(NamedTuple):
    """What differs among the draws of one stock. In a `Stock`, each has the draws as a first axis.

    Attributes:
        levels: The reference points that measures refer to, by year.
        points: Those that rules update, by year, from the years before it.
    """

    outlook: Outlook
    levels: dict[str, Leaf]
    points: dict[str, Leaf]
    theta: Leaf
    u: Leaf


class Stock(eqx.Module):
    """`model` is there if a survey is one of its series, and `lengths` if it has a growth curve."""

    drawn: Drawn
    generator: Any
    changes: Changes
    surveys: dict[str, Survey]
    model: Fitted | None
    lengths: Lengths | None
    last_catch: Leaf
    name: str = eqx.field(static=True)
    history: int = eqx.field(static=True)


class Size(eqx.Module):
    """The share by number of the "catch" or "landings" of all stocks that is under a length."""

    below: Leaf
    of: str = eqx.field(static=True)


class World(eqx.Module):
    """An operating model: one or more stocks under one quota.

    Attributes:
        mixing: The Cholesky factor of the correlation of their recruitment.
        shares: For each stock but the last, the limits of its uniform share of the catch.
    """

    stocks: tuple[Stock, ...]
    mixing: Leaf
    shares: Leaf
    sizes: dict[str, Size]

    @property
    def years(self) -> int:
        return len(self.stocks[0].changes.log_recruitment)


class _Luck(NamedTuple):
    """One stock's random numbers, by year."""

    fate: Fate
    surveys: dict[str, Any]
    estimate: Array
    implementation: Any
    share: Array


class _Memory(NamedTuple):
    """What management carries to the next year. Lists are by stock."""

    advice: Array
    split: Array
    sizes: Array
    carried: list[Any]
    points: list[dict[str, Array]]
    failed: Array


def draw_of(stock: Stock, replicate: Array) -> Drawn:
    count = len(stock.drawn.outlook.last_f)
    drawn = jax.tree.map(
        lambda rows: jnp.asarray(rows)[replicate % count if count > 1 else 0], stock.drawn
    )
    return drawn._replace(outlook=with_generator(drawn.outlook, stock.generator))


def _luck(world: World, procedure: Procedure, drawn: list[Drawn], key: Array) -> list[_Luck]:
    """Each process has its own key, and a year's numbers do not depend on how many follow."""
    years, keys = world.years, [key_for(key, stock.name) for stock in world.stocks]
    chances = [Chance.of(own, years) for own in keys]
    normals = (
        world.mixing @ jnp.stack([chance.normal for chance in chances])
        if len(keys) > 1
        else [chances[0].normal]
    )
    uniform = jax.random.uniform(key_for(key, "shares"), (years, len(world.shares)))
    shares = world.shares[:, 0] + uniform * (world.shares[:, 1] - world.shares[:, 0])
    shares, found = jnp.column_stack([shares, 1 - shares.sum(axis=1)]), []
    for i, (stock, estimator) in enumerate(zip(world.stocks, procedure.estimators, strict=True)):
        # Stocks that resample their history take the same years.
        chance = Chance(keys[i], normals[i], chances[0].uniform)
        drift = stock.changes.log_catchability
        surveys = {
            k: stock.surveys[k].chances(key_for(keys[i], f"survey {k}"), drift)
            for k in estimator.uses
        }
        errors = getattr(estimator, "errors", None)
        error = (
            jnp.zeros(years)
            if errors is None
            else errors.draw(key_for(keys[i], "estimate"), (years,))
        )
        carried_out = procedure.implementation.chances(keys[i], years)
        found.append(
            _Luck(
                drawn[i].outlook.fates(chance, stock.changes),
                surveys,
                error,
                carried_out,
                shares[:, i],
            )
        )
    return found


def _advise(procedure: Procedure, memory: _Memory, views: list[View], t: Array) -> _Memory:
    """If an estimator fails, the last advice stands."""
    rule, pairs = procedure.rule, zip(procedure.estimators, memory.carried, views, strict=True)
    carried, estimates = zip(*(estimator(own, view) for estimator, own, view in pairs), strict=True)
    points = []
    for old, estimate in zip(memory.points, estimates, strict=True):
        due = t % rule.update < procedure.interval
        fresh = {
            k: (due | jnp.isnan(old[k])) & estimate.ok & jnp.isfinite(estimate.points[k])
            for k in old
        }
        points.append({k: jnp.where(fresh[k], estimate.points[k], old[k]) for k in old})
    wanted = jnp.stack([rule(estimate, points[i], i) for i, estimate in enumerate(estimates)])
    ok = (
        jnp.isfinite(wanted).all()
        & jnp.stack([jnp.asarray(estimate.ok) for estimate in estimates]).all()
    )
    advice = jnp.where(ok, procedure.limits(wanted.sum(), memory.advice, t), memory.advice)
    split = jnp.where(ok & (wanted.sum() > 0), wanted / (wanted.sum() + 1e-100), memory.split)
    return _Memory(
        advice,
        split,
        jnp.stack([estimate.size for estimate in estimates]),
        list(carried),
        points,
        ~ok,
    )


def _size_shares(
    world: World, outlooks: list[Any], nows: list[Present], rates: list[Array], factors: list[Array]
) -> Paths:
    found = {}
    for name, size in world.sizes.items():
        small = total = 0.0
        for stock, outlook, now, own, factor in zip(
            world.stocks, outlooks, nows, rates, factors, strict=True
        ):
            regime, fishing, own = now.regime, outlook.fishing, own + 1e-12 * now.regime.rates
            kept = regime.selectivity * (regime.landed if size.of == "landings" else 1.0)
            caught = fishing.exposed(now.log_n, regime, fishing.mortality(regime, own)) * (
                own[:, None, None] * kept
            ).sum(axis=0)
            assert stock.lengths
            small, total = (
                small + (caught * stock.lengths.below(size.below, factor)).sum(),
                total + caught.sum(),
            )
        found[name] = small / (total + 1e-300)
    return found


def run(
    world: World, procedure: Procedure, key: Array, replicate: Array
) -> tuple[Paths, list[Drawn]]:
    """A replicate's paths, as year x stock, or by year alone for the fishery as a whole."""
    stocks, implementation = world.stocks, procedure.implementation
    drawn = [draw_of(stock, replicate) for stock in stocks]
    outlooks, each = [own.outlook for own in drawn], range(len(stocks))
    models = [
        s.model and s.model.tree.at(s.model.parameters(d.theta, d.u))
        for s, d in zip(stocks, drawn, strict=True)
    ]

    def fish(i: int, now: Present, luck: _Luck, advice: Array) -> tuple[Array, Array]:
        """The rates, and the catch that was sought."""
        sought = implementation(luck.implementation, advice) * ratio(luck)
        rates = outlooks[i].rates_for_catch(now, sought)
        if implementation.most_f is not None:
            most = outlooks[i].rates_for_f(now, implementation.most_f)
            rates = jnp.where(rates.sum() > most.sum(), most, rates)
        return rates, sought

    def ratio(luck: _Luck) -> Array:
        return implementation.kill_ratio * jnp.exp(luck.fate.changes.log_kill_ratio)

    def year(carried: tuple, inputs: tuple[Array, list[_Luck]]) -> tuple[tuple, Paths]:
        (states, records, last), (t, luck) = carried, inputs
        nows = [outlooks[i].begin(states[i], luck[i].fate) for i in each]

        def view(i: int) -> View:
            now = stocks[i].history + t
            seen = {k: stocks[i].surveys[k].known(record, now) for k, record in records[i].items()}
            points = {name: by_year[t] for name, by_year in drawn[i].points.items()}
            return View(now, seen, outlooks[i], nows[i], luck[i].estimate, points)

        def advised() -> _Memory:
            return _advise(procedure, last, [view(i) for i in each], t)

        due, standing = t % procedure.interval == 0, last._replace(failed=jnp.array(False))
        if hasattr(procedure.estimators[0], "refit"):
            memory = lax.cond(due, advised, lambda: standing)
        else:
            # Outside a branch, a cheap estimator shares its work with the rest of the year.
            memory = jax.tree.map(lambda new, old: jnp.where(due, new, old), advised(), standing)
        memory = memory._replace(advice=procedure.limits.overruled(memory.advice, t))
        shares = [memory.split[i] if procedure.separate else luck[i].share for i in each]
        rates, sought = map(
            list,
            zip(*(fish(i, nows[i], luck[i], shares[i] * memory.advice) for i in each), strict=True),
        )
        factors = [jnp.exp(own.fate.changes.log_length) for own in luck]
        whole = _size_shares(world, outlooks, nows, rates, factors)
        if procedure.closure:
            is_open = whole[procedure.closure] <= procedure.closed_above
            rates, sought = ([is_open * x for x in values] for values in (rates, sought))

        rows, states, records = [], list(states), list(records)
        for i in each:
            states[i], outcome = outlooks[i].finish(states[i], luck[i].fate, nows[i], rates[i])
            short = outlooks[i].quota_taken(outcome) < 0.999 * sought[i]
            outcome = outcome._replace(landings=outcome.landings / ratio(luck[i]))
            retained = outlooks[i].quota_taken(
                outcome._replace(catch=outcome.catch / ratio(luck[i]))
            )
            truth = Truth(
                nows[i], rates[i], outcome, outlooks[i], models[i], stocks[i].lengths, factors[i]
            )
            records[i] = {
                name: record.at[stocks[i].history + t].set(
                    stocks[i].surveys[name].observe(luck[i].surveys[name], truth)
                )
                for name, record in records[i].items()
            }
            own = {name: value for name, value in outcome._asdict().items() if value is not None}
            rows.append(own | {"retained": retained, "estimate": memory.sizes[i], "short": short})
        paths = jax.tree.map(lambda *values: jnp.stack(values), *rows)
        return (states, records, memory), paths | whole | {
            "advice": memory.advice,
            "failed": memory.failed,
        }

    catches = jnp.stack([stock.last_catch for stock in stocks])
    points = [{name: jnp.array(np.nan) for _, name in procedure.rule.updated} for _ in each]
    carried = [estimator.start() for estimator in procedure.estimators]
    memory = _Memory(
        catches.sum(),
        (catches + 1e-100) / (catches + 1e-100).sum(),
        0 * catches,
        carried,
        points,
        jnp.array(False),
    )
    records = [
        {k: s.surveys[k].blank_record() for k in e.uses}
        for s, e in zip(stocks, procedure.estimators, strict=True)
    ]
    luck = _luck(world, procedure, drawn, jax.random.fold_in(key, replicate))
    (_, records, _), paths = lax.scan(
        year, ([own.start for own in outlooks], records, memory), (jnp.arange(world.years), luck)
    )
    before = jnp.append(catches.sum(), paths["advice"][:-1])
    paths["change"] = jnp.abs(paths["advice"] - before) / jnp.maximum(
        before, 1e-9 * paths["advice"] + 1e-100
    )
    seen = {
        f"seen.{name}": jnp.stack([own[name][stocks[0].history :] for own in records], axis=1)
        for name in records[0]
    }
    return paths | seen, drawn
