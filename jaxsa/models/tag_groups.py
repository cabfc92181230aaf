"""Groups of tagged fish, which live and die with the stock (Methot and Wetzel 2013)."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxsa._types import Leaf
from jaxsa.models.fields import Field, evaluate
from jaxsa.models.history import History
from jaxsa.models.observations import Values
from jaxsa.population import dynamics
from jaxsa.population.annual_cycle import AnnualCycle
from jaxsa.population.dynamics import NO_FISH


class TagGroups(eqx.Module):
    """Each group is of one age, and is released in one area as a season starts.

    Attributes:
        released: The fish of each group.
        cells: Its categories and its age. It is shared among those as the stock is.
        release_step: Its season, counted from the start of the year at position `first_year`.
        first_loss, loss: The share of its tags that is lost at once, and the rate at which they
            are lost after that.
        reporting, decay: By fleet, the share of the tags that is reported at first, and the change
            in its log with each season at liberty.
        fleet_of_gear: 1 where a gear of the model belongs to a fleet.
        last_period: Later recaptures count as if made so many seasons after the release.
    """

    released: Float[Leaf, " group"]
    cells: Bool[Leaf, "group category age"]
    release_step: Int[Leaf, " group"]
    first_loss: Field
    loss: Field
    reporting: Field
    decay: Field
    fleet_of_gear: Float[Leaf, "gear fleet"]
    first_year: int = eqx.field(static=True)
    last_period: int = eqx.field(static=True)

    def _landed(self, history: History) -> Float[Array, "step group fleet"]:
        """Follow the tagged fish, and count those that are landed in each season."""
        dimensions = dataclasses.replace(history.dimensions, settlement=(0.0,))
        n_seasons, everyone = len(dimensions.seasons), np.ones((len(self.released), 1, 1))
        first_loss, loss = (
            evaluate(field, history.grid)[0, 0][:, None, None] * everyone
            for field in (self.first_loss, self.loss)
        )

        def advance(tags: Array, inputs: tuple) -> tuple[Array, Array]:
            (t, year, f, stock, landing), landed = inputs, []
            for season, length in enumerate(dimensions.seasons):
                among = self.cells * (stock[season] + NO_FISH)
                is_now = self.release_step == t * n_seasons + season
                new = (is_now * self.released)[:, None, None] * (1 - first_loss)
                log_tags = jnp.log(tags + new * among / among.sum((1, 2), keepdims=True) + NO_FISH)
                cycle = AnnualCycle(dimensions, year, log_tags, f, later=(log_tags,) * season)
                cycle.m = tuple(m + loss * length for m in cycle.m)
                landed.append(jnp.einsum("gca,fca->gf", cycle.exposed_in(season), landing[season]))
                tags = jnp.exp(cycle.log_n(season + 1))
            no_recruits = jnp.full(tags.shape[:-1], np.log(NO_FISH))
            older = dynamics.grow_older(jnp.log(tags), no_recruits, dimensions.plus_group)
            return jnp.exp(older), jnp.stack(landed) @ self.fleet_of_gear

        by_year = jax.tree.map(lambda x: x[self.first_year :], self._by_year(history))
        steps = jnp.arange(dimensions.n_years - self.first_year)
        landed = jax.lax.scan(advance, jnp.zeros(self.cells.shape), (steps, *by_year))[1]
        return landed.reshape(-1, *landed.shape[2:])

    @staticmethod
    def _by_year(history: History) -> tuple:
        """Give each year's biology and, by season, its F, its numbers and what each gear lands."""
        schedules, seasons = history.schedules, range(len(history.dimensions.seasons))
        gears, shape = schedules.gears, (len(schedules.fleets), *history.dimensions.shape)
        landing = jnp.broadcast_to(history.rates * gears.take("landings", by_weight=False), shape)
        shares = [1.0 if gears.seasons is None else gears.share_in(k) for k in seasons]
        return (
            # As in an equilibrium of SS3's, tagged fish move before they grow older.
            schedules.in_every_year(schedules.years_at_equilibrium),
            history.cycle.f,
            [history.cycle.numbers(season) for season in seasons],
            [(landing * share).swapaxes(0, 1) for share in shares],
        )

    def reported(self, history: History) -> Float[Array, "group period fleet"]:
        """Compute the recaptures that are expected to be reported."""
        landed, periods = self._landed(history), np.arange(self.last_period + 1)
        at_liberty = np.arange(len(landed))[:, None] - self.release_step
        is_then = jnp.minimum(at_liberty, self.last_period)[..., None] == periods
        reporting, decay = (evaluate(x, history.grid)[0, 0] for x in (self.reporting, self.decay))
        by_period = jnp.einsum("sgp,sgf->gpf", 1.0 * is_then, landed)
        return by_period * reporting * jnp.exp(periods[:, None] * decay)


class GroupRecaptures(eqx.Module):
    """The recaptures of some groups and periods: the log of their sum, or each fleet's share.

    Attributes:
        added, added_to_sum: Small numbers that are added to each fleet's, and then to their sum.
    """

    groups: TagGroups
    group: Int[Leaf, " row"]
    period: Int[Leaf, " row"]
    added: float = eqx.field(static=True)
    added_to_sum: float = eqx.field(static=True)
    by_fleet: bool = eqx.field(static=True)

    def __call__(self, history: History) -> Values:
        reported = history.once(("tag groups",), lambda: self.groups.reported(history))
        expected = reported[self.group, self.period] + self.added
        total = expected.sum(axis=1, keepdims=True) + self.added_to_sum
        return expected / total if self.by_fleet else jnp.log(total)
