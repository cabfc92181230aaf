"""What a series can read from the history as it stands: catches, numbers and the stock's totals."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.fields import ByYearAndAge, Field, evaluate
from jaxsa.models.gears import Lookup
from jaxsa.models.history import History, Yearly
from jaxsa.models.observations import Values, safe_log
from jaxsa.models.samples import Positions, rows_of
from jaxsa.population import dynamics
from jaxsa.population.arrays import columns, product


class Caught(Lookup):
    """A fleet's "catch", "landings" or "releases" at age."""

    fleet: str = eqx.field(static=True)
    kind: str = eqx.field(static=True)
    by_weight: bool = eqx.field(static=True)

    def __call__(self, history: History) -> ByYearAndAge:
        return history.taken(self.fleet, self.kind, self.by_weight)


class CatchAtAge(Lookup):
    """A fleet's log catch in numbers, from its log F at some `ages`.

    Like `NumbersAtAge`, it is a quicker `LogAmounts` for a stock of one category.
    """

    fleet: str = eqx.field(static=True)
    ages: tuple[int, ...] = eqx.field(static=True)

    def __call__(self, history: History) -> Values:
        log_n, z = columns(history.log_n, self.ages), columns(history.cycle.z[0], self.ages)
        return dynamics.log_catch(log_n, history.log_f(self.fleet, self.ages), z)[:, 0]


class NumbersAtAge(Lookup):
    """Log numbers at the fraction `timing` of the year.

    Attributes:
        pooled: True for the ages in a survey's plus group, which are summed. None if it has none.
    """

    timing: Leaf
    ages: tuple[int, ...] = eqx.field(static=True)
    pooled: Leaf

    def __call__(self, history: History) -> Values:
        alive = history.cycle.log_alive(0, self.timing)[:, 0]
        if self.pooled is not None:
            together = (jnp.exp(alive) * self.pooled).sum(axis=1, keepdims=True)
            alive = jnp.where(self.pooled, jnp.log(together), alive)
        return columns(alive, self.ages)


class FleetTotals(Lookup):
    """Each fleet's "landings", "releases", "released_share", "initial_landings" or "f" by year.

    A first row of zeros stands for the seasons in which a fleet does not fish.
    """

    quantity: str = eqx.field(static=True)
    by_weight: bool = eqx.field(static=True)

    def _by_fleet(self, history: History) -> Float[Array, "fleet year"]:
        schedules, dimensions = history.schedules, history.dimensions

        def taken(kind: str) -> Array:
            return history.taken_by_fleet(kind, self.by_weight).sum(axis=(2, 3))

        match self.quantity:
            case "f":
                durations = 1.0 if dimensions.discrete else schedules.durations[:, None]
                return history.rates[:, :, 0, 0] / durations
            case "released_share":
                return taken("releases") / (taken("catch") + 1e-7)
            case "initial_landings" if history.initial and schedules.start_rates.fleets:
                rates = schedules.start_rates
                gears = schedules.gears_of(rates.fleets)
                take = rates.values * gears.take("landings", self.by_weight)
                landings = (history.initial.exposed(gears) * take[:, :1]).sum(axis=(2, 3))
                has_rate = np.array(schedules.fleets)[:, None] == np.array(rates.fleets)
                return has_rate.astype(float) @ landings
            case "initial_landings":
                return jnp.zeros((1, 1))
        return taken(self.quantity)

    def __call__(self, history: History) -> Float[Array, "fleet+1 year"]:
        def table() -> Array:
            shape = len(history.schedules.fleets), len(history.log_n)
            return jnp.pad(jnp.broadcast_to(self._by_fleet(history), shape), ((1, 0), (0, 0)))

        return history.once(("totals", self.quantity, self.by_weight), table)


class FleetTotal(eqx.Module):
    """One fleet's totals, in some years and seasons.

    Attributes:
        fishery: For each sample, the row of `totals` that holds the fleet in its season.
    """

    totals: FleetTotals
    fishery: Positions
    year: Positions

    def __call__(self, history: History) -> Values:
        return rows_of(self.totals(history), self.fishery, self.year)[:, None]


class StockTotal(Lookup):
    """The log of a yearly total of the stock.

    Attributes:
        quantity: "ssb", its "depletion" from the unfished SSB, "fbar", "recruits", or the "catch"
            or "landings" of all fleets. Or the recruits' "deviation" from their curve as a factor,
            or the "deviation_with_ssb", which is that times the whole SSB.
        areas: Those whose SSB counts, if not all.
    """

    quantity: str = eqx.field(static=True)
    fbar_ages: tuple[int, ...] = eqx.field(static=True, default=())
    areas: tuple[str, ...] | None = eqx.field(static=True, default=None)
    unfished_recruits: Field = None

    def _ssb(self, history: History) -> Yearly:
        inside = None if self.areas is None else history.dimensions.inside(self.areas)
        return product(history.cycle.spawning_stock, inside).sum(axis=(1, 2))

    def _logs(self, history: History) -> Yearly:
        match self.quantity:
            case "ssb":
                return safe_log(self._ssb(history))
            case "depletion":
                recruits = evaluate(self.unfished_recruits, history.grid)[0, 0, 0]
                unfished = recruits * history.schedules.unfished.ssb
                return jnp.log((self._ssb(history) + 1e-6) / (unfished + 1e-6))
            case "fbar":
                return safe_log(history.fbar(self.fbar_ages))
            case "recruits":
                return history.log_recruits
            case "deviation":
                return history.recruit_deviations
            case "deviation_with_ssb":
                return history.recruit_deviations + safe_log(history.ssb)
        return safe_log(history.total_taken(self.quantity))

    def __call__(self, history: History) -> Values:
        return self._logs(history)[:, None]


class FishableBiomass(eqx.Module):
    """Mid-year biomass at catch weights, with each age weighted by its share of the summed F."""

    def __call__(self, history: History) -> Values:
        middle = history.dimensions.season_at(0.5)
        weight = (history.rates * history.schedules.gears.take("catch")).sum(axis=0)
        share = weight / history.f.sum(axis=-1, keepdims=True)
        return jnp.log((history.cycle.alive(*middle) * share).sum(axis=(1, 2)))[:, None]
