"""Draws from a posterior, and whether they can be trusted."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxsa.engine.compile.parallel import in_batches
from jaxsa.engine.laplace.objective import ModelProgram
from jaxsa.engine.model import Function
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.messages import Message

if TYPE_CHECKING:
    import pandas as pd

# The limits of Vehtari et al. (2021), and a looser one beyond which the draws are of no use.
_GOOD_RHAT, _WORST_RHAT, _GOOD_ESS, _WORST_ESS = 1.01, 1.05, 400, 100


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Check `converged`, and read `messages`, before using the draws.

    Attributes:
        theta, u: The free values, as in `Fit`, with chain and draw as their first axes.
        stats: The sampler's record of each draw, under ArviZ's names.
        held: The fixed effects that stayed at their estimates.
    """

    fit: Fit
    theta: np.ndarray
    u: np.ndarray
    stats: Mapping[str, np.ndarray]
    held: np.ndarray
    settings: Mapping[str, Any]

    @cached_property
    def draws(self) -> dict[str, np.ndarray]:
        """Every parameter by name, on its natural scale, as chain x draw x its own shape."""
        return self.fit.model.by_name(self.theta, self.u)

    def pooled(self, count: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """`theta` and `u` with a row for each draw: all of them, or `count` evenly spaced."""
        total = self.theta.shape[0] * self.theta.shape[1]
        rows = np.arange(count or total) * total // (count or total)
        return self.theta.reshape(total, -1)[rows], self.u.reshape(total, -1)[rows]

    def derive(self, function: Function | ModelProgram) -> Any:
        """`function(p, data)` for every draw, with chain and draw as first axes."""
        values = self.fit.model.evaluate_many(function, *self.pooled())
        return jax.tree.map(lambda x: x.reshape(*self.theta.shape[:2], *x.shape[1:]), values)

    @cached_property
    def table(self) -> "pd.DataFrame":
        """Quantiles, rank-normalised R-hat and effective sample sizes of all that was sampled."""
        import pandas as pd

        model, random = self.fit.model, self.fit.model.random_effects
        names = np.array([*model.names, *map(random.name, range(random.size))])
        values = np.concatenate([model.fixed_effects.natural(self.theta), self.u], axis=-1)
        varies = np.append(~self.held, np.ones(random.size, dtype=bool))
        values = values[..., varies]
        lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=(0, 1))
        columns = {"parameter": names[varies], "mean": values.mean(axis=(0, 1))}
        columns |= {"sd": values.std(axis=(0, 1)), "lower": lower, "median": median, "upper": upper}
        return pd.DataFrame(columns | mixing(values))

    @property
    def divergences(self) -> int:
        return int(self.stats["diverging"].sum())

    @cached_property
    def _extremes(self) -> tuple[tuple[float, str], tuple[float, str]]:
        """The largest R-hat and the least effective size, each with its parameter."""
        table = self.table
        rhat = np.nan_to_num(table.rhat.to_numpy(), nan=np.inf, posinf=np.inf)
        ess = np.nan_to_num(np.minimum(table.ess_bulk, table.ess_tail))
        names = table.parameter.tolist()
        return (float(rhat.max()), names[rhat.argmax()]), (float(ess.min()), names[ess.argmin()])

    @property
    def max_rhat(self) -> float:
        return self._extremes[0][0]

    @property
    def min_ess(self) -> float:
        """The least effective sample size, of the bulk or the tails."""
        return self._extremes[1][0]

    @property
    def converged(self) -> bool:
        few_diverged = self.stats["diverging"].mean() / self.settings.get("thin", 1) <= 0.01
        return bool(self.max_rhat < _WORST_RHAT and self.min_ess >= _WORST_ESS and few_diverged)

    @property
    def messages(self) -> tuple[str, ...]:
        (rhat, slowest), (ess, scarcest) = self._extremes
        layout, messages = self.fit.model.fixed_effects, []
        if rhat > _GOOD_RHAT:
            messages.append(
                Message(
                    "The chains disagree: R-hat is {rhat:.3f} for {parameter}, and should be "
                    "under {limit}. Take more draws. If that does not help, the posterior may be "
                    "improper or have several modes: give that parameter a prior.",
                    rhat=rhat,
                    parameter=slowest,
                    limit=_GOOD_RHAT,
                )
            )
        if ess < _GOOD_ESS:
            messages.append(
                Message(
                    "The effective sample size is only {ess:.0f} for {parameter}. About "
                    "{factor:.0f} times as many draws should give the {needed} that intervals "
                    "need.",
                    ess=ess,
                    parameter=scarcest,
                    factor=np.ceil(1.5 * _GOOD_ESS / max(ess, 1)),
                    needed=_GOOD_ESS,
                )
            )
        if self.divergences:
            messages.append(
                Message(
                    "{count} of {draws} draws diverged, so part of the posterior may be missed. "
                    "Raise the target acceptance, give priors to standard deviations that may be "
                    "near zero, or sample the Laplace marginal.",
                    count=self.divergences,
                    draws=self.stats["diverging"].size,
                )
            )
        if (deep := (self.stats["n_steps"] >= 1023).mean()) > 0.05:
            messages.append(
                Message(
                    "{share:.0%} of the trajectories were cut short, which is slow but not wrong. "
                    "The posterior is far from normal: look for a parameter that needs a prior.",
                    share=deep,
                )
            )
        if self.held.any():
            names = ", ".join(layout.name(j) for j in np.flatnonzero(self.held).tolist())
            messages.append(
                Message(
                    "These were held at their estimates, since they have no prior and the "
                    "likelihood is flat there: {parameters}. Give them priors to sample them.",
                    parameters=names,
                )
            )
        return tuple(messages)

    def __repr__(self) -> str:
        head = (
            f"Posterior({'converged' if self.converged else 'NOT CONVERGED'}, "
            f"{self.theta.shape[0]} chains of {self.theta.shape[1]}, R-hat {self.max_rhat:.3f}, "
            f"effective size {self.min_ess:.0f}, {self.divergences} divergences)"
        )
        return "\n- ".join([head, *self.messages])


def mixing(values: np.ndarray) -> dict[str, np.ndarray]:
    """R-hat and effective sample sizes for each column of chain x draw x column."""
    from blackjax import diagnostics

    measures = {name: getattr(diagnostics, name) for name in ("rhat", "ess_bulk", "ess_tail")}
    measure = jax.jit(lambda x: {name: function(x) for name, function in measures.items()})
    count = values.shape[2]
    columns = min(max(values.shape[2], 2), 128)
    by_column = in_batches(lambda rows: measure(values[..., rows]), count, columns)
    return {name: by_column[name] for name in measures}
