"""One year's decision, from what is known to the advice. The loop and `advise` both take it."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa._types import Leaf
from jaxsa.advice.procedures.estimators import Estimator, View
from jaxsa.advice.procedures.rules import LIMITS, Limits, Rule
from jaxsa.data.description import OTHER_SPELLINGS


class Memory(NamedTuple):
    """What management carries to the next year. Lists and vectors are by stock.

    Attributes:
        split: Each stock's share of the advice.
        sizes, points: The last estimates of the stocks, and of the points that the rule updates.
        carried: By the estimators.
    """

    advice: Array
    split: Array
    sizes: Array
    carried: list[Any]
    points: list[dict[str, Array]]
    failed: Array


class Working(NamedTuple):
    """How advice was reached: the rule's steps for each stock, and the sum after each limit."""

    rule: list[Mapping[str, Array]]
    limits: Mapping[str, Array]
    are_limits_lifted: Array


class Procedure(eqx.Module):
    """An estimator for each stock, and what is done with their estimates.

    Attributes:
        interval: How many years each advice stands.
        due: The years in which new advice is given.
        last_advice: That before the first year. None stands for the last catch.
        watched: The observations that only its exceptional circumstances need.
        closure: The name of a size share, and the value above which the fishery closes for a year.
        separate: Each stock gets its own share of the advice, as its rule gave it.
        implementation: In the loop, how the advice is carried out.
    """

    estimators: tuple[Estimator, ...]
    rule: Rule
    limits: Limits
    interval: Leaf
    due: Leaf
    last_advice: Leaf = None
    watched: tuple[str, ...] = eqx.field(static=True, default=())
    closed_above: Leaf = None
    closure: str = eqx.field(static=True, default="")
    separate: bool = eqx.field(static=True, default=False)
    implementation: Any = None

    def observations(self, stock: int) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.estimators[stock].uses, *self.watched]))

    @property
    def tunable(self) -> list[str]:
        return [*self.rule.values, "multiplier", "cap", *LIMITS]

    def own_name(self, key: str) -> str:
        """Give its own name for a value that has two spellings."""
        usual = {other: name for name, other in OTHER_SPELLINGS.items()}
        return key if key in self.rule.values else usual.get(key, key)

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """Return a copy with other values in its rule or its limits."""
        of_rule, of_limits = dict(self.rule.values), {}
        for given, value in values.items():
            if (key := self.own_name(given)) in of_rule:
                of_rule[key] = value + 0 * of_rule[key]
            else:
                of_limits[key] = value + np.zeros(len(self.due) if key == "cap" else ())
        rule = dataclasses.replace(self.rule, values=of_rule)
        return dataclasses.replace(
            self, rule=rule, limits=dataclasses.replace(self.limits, **of_limits)
        )

    def start(self, last_catches: Array) -> Memory:
        last = last_catches if self.last_advice is None else jnp.asarray(self.last_advice)
        return Memory(
            advice=last.sum(),
            split=(last + 1e-100) / (last + 1e-100).sum(),
            sizes=jnp.zeros_like(last),
            carried=[estimator.start() for estimator in self.estimators],
            points=[
                {name: jnp.array(np.nan) for _, name in self.rule.updated} for _ in self.estimators
            ],
            failed=jnp.array(False),
        )

    def advise(self, last: Memory, views: Sequence[View], t: Array) -> tuple[Memory, Working]:
        """Estimate the stocks and apply the rule. If an estimator fails, the last advice stands."""
        is_update_due = t % self.rule.update < self.interval
        carried, estimates, points, rulings = [], [], [], []
        for i, (estimator, view) in enumerate(zip(self.estimators, views, strict=True)):
            state, estimate = estimator(last.carried[i], view)
            estimate = estimate._replace(last_advice=last.advice * last.split[i])
            in_use = {}
            for name, old in last.points[i].items():
                new = estimate.points[name]
                is_renewed = (is_update_due | jnp.isnan(old)) & estimate.ok & jnp.isfinite(new)
                in_use[name] = jnp.where(is_renewed, new, old)
            carried.append(state)
            estimates.append(estimate)
            points.append(in_use)
            rulings.append(self.rule(estimate, in_use, i))

        wanted = jnp.stack([ruling.catch for ruling in rulings])
        is_closed = jnp.stack([ruling.closes for ruling in rulings])
        ok = jnp.isfinite(wanted).all() & jnp.array([x.ok for x in estimates]).all()
        # No limit keeps a closed stock open. Beside open ones, it lifts the limits on change.
        is_lifted = (jnp.stack([ruling.lifts_limits for ruling in rulings]) | is_closed).any()
        stages = self.limits.stages(wanted.sum(), last.advice, t, is_lifted)
        advice = jnp.where(is_closed.all(), 0.0, [*stages.values()][-1])
        advice = jnp.where(ok, advice, self.limits.standing(last.advice, t))
        split = jnp.where(ok & (wanted.sum() > 0), wanted / (wanted.sum() + 1e-100), last.split)
        sizes = jnp.stack([estimate.size for estimate in estimates])
        working = Working([ruling.steps for ruling in rulings], stages, is_lifted)
        return Memory(advice, split, sizes, carried, points, ~ok), working

    def in_force(self, last: Memory, proposed: Memory, t: Array) -> Memory:
        """Take new advice in a year when it is due. A fixed catch overrules any advice."""
        advice = self.limits.standing(last.advice, t)
        standing = last._replace(advice=advice, failed=jnp.array(False))
        is_due = jnp.asarray(self.due)[t]
        memory = jax.tree.map(lambda new, old: jnp.where(is_due, new, old), proposed, standing)
        return memory._replace(advice=self.limits.overruled(memory.advice, t))
