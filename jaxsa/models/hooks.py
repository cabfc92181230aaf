"""What the built-in models tell the engine: where to search again, and when to reject a fit."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsa.data.text import listing
from jaxsa.engine.hooks import Highlight, ModelHooks
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.messages import Message, listed, sentences
from jaxsa.models import parts, runaway, series_groups
from jaxsa.models.assessment import Assessment, interval
from jaxsa.models.dynamic_model import DynamicModel
from jaxsa.models.labels import series_label
from jaxsa.models.noise import Noise
from jaxsa.models.observations import TINY, Series
from jaxsa.models.predictions import MIN_PROPORTION, Binned
from jaxsa.models.production import Production
from jaxsa.population import stock_recruit
from jaxsa.population.recruitment import HockeyStick

# So many starts are tried for a likelihood that often has several optima.
_MANY_STARTS = 20


class _AssessmentHooks(ModelHooks[Assessment]):
    """The answers that hold for every built-in model."""

    looks_for_second_modes = True
    has_fading_effects = True

    @property
    def max_f(self) -> float:
        """The F at which the stock counts as fished down to its catch."""
        return runaway.MAX_F

    def switchable_parameters(self) -> list[str]:
        named = self.model.parameters.items()
        return [name for name, p in named if getattr(p, "is_switchable", False) and not p.shape]

    def default_priors(self) -> list[str]:
        return [name or "wide" for name in self.model.declared_priors()]

    def highlights(self, fit: Fit) -> list[Highlight]:
        logs, errors = self.model.series_of(fit)
        outline = self.model.outline
        last, year = outline.last, outline.years[outline.last]
        return [
            Highlight(listed([label, str(year)]), *interval(logs[name][last], errors[name][last]))
            for name, label in outline.headline.items()
        ]

    def rejection_reasons(self, theta: np.ndarray, u: np.ndarray) -> list[str]:
        """List the data that the fitted model cannot produce at all."""
        model = self.model
        if not _may_be_unreachable(model.data):
            return []
        unreachable = model.evaluate(model.trace_once(_unreachable), theta, u)
        falls_short, predicts_none, too_many_leave = jax.tree.map(np.bool, unreachable)
        years = np.array(model.outline.years)
        reasons = []
        for fleet, is_short in falls_short.items():
            if is_short.any():
                reasons.append(
                    Message(
                        'The stock cannot supply the catch of fleet "{fleet}" in {years}. Check '
                        "the units of catch and weight, and the values that are fixed.",
                        fleet=fleet,
                        years=listing(years[is_short]),
                    )
                )
        if np.any(too_many_leave):
            reasons.append(
                Message(
                    "The proportions that leave an area in one season sum to over 1 in {years}. "
                    "Give them `upper` bounds that sum to 1 or less.",
                    years=listing(years[too_many_leave]),
                )
            )
        for series, is_impossible in predicts_none.items():
            if is_impossible.any():
                years_of_rows = years[model.data.observations[series].years]
                reasons.append(
                    Message(
                        "{series} has fish in {years} where the model allows none. Widen the "
                        "selectivity or retention, pool those cells, or narrow the range of the "
                        "data.",
                        series=series_label(series),
                        years=listing(years_of_rows[is_impossible]),
                    )
                )
        return reasons

    @staticmethod
    def is_impossible(p: dict[str, jax.Array], data: DynamicModel) -> Any:
        marks = jax.tree.leaves(_unreachable(p, data)) if _may_be_unreachable(data) else []
        return sum(jnp.sum(mark) for mark in marks) > 0

    def rejection_reasons_from_errors(self, fit: Fit) -> list[str]:
        """Reject a fit in which the stock's size has run off, or is not determined."""
        if fit.search_failed:
            return []
        logs, errors = self.model.series_of(fit)
        outline = self.model.outline
        size, fitted_years = outline.size, slice(outline.last + 1)
        # F may run away in one area while the mean over all of them stays low.
        log_fbars = [log for name, log in logs.items() if name.partition(".")[0] == "fbar"]
        return runaway.faults(
            outline.headline[size],
            outline.years[outline.last],
            logs[size][fitted_years],
            errors[size][fitted_years],
            np.max(log_fbars, axis=0)[fitted_years],
            self.max_f,
        )

    def describe_rival(self, fit: Fit, theta: np.ndarray, u: np.ndarray) -> str:
        model, outline = self.model, self.model.outline
        logs = model.evaluate(model.log_series, fit.theta, fit.u)
        rival_logs = model.evaluate(model.log_series, theta, u)
        compared = outline.size, "b_over_bmsy"
        labels = {name: label for name, label in outline.headline.items() if name in compared}
        fitted_years = slice(outline.last + 1)
        log_ratios = {name: (rival_logs[name] - logs[name])[fitted_years] for name in labels}
        return runaway.difference(labels, outline.years[fitted_years], log_ratios)


class AgeStructuredHooks(_AssessmentHooks):
    """The answers of a model of numbers at age."""

    @property
    def max_f(self) -> float:
        tree = self.model.data
        if tree.given_catches() and not tree.dimensions.discrete:
            return min(runaway.MAX_F, tree.dimensions.max_rate)
        return runaway.MAX_F

    def default_starts(self) -> int:
        """Try many starts if any errors have heavy tails, which often give several optima."""
        noises = parts.find(self.model.data, Noise)
        return _MANY_STARTS if any(noise.heavy_tail is not None for noise in noises) else 1

    def search_obstacles(self) -> list[str]:
        curve = self.model.data.recruitment
        if isinstance(curve, HockeyStick):
            remedy = Message(
                "Hold rec_pars under [sam.parameters], or use $stockRecruitmentModelCode 63."
            )
        elif getattr(curve, "function", None) is stock_recruit.hockey_stick:
            remedy = Message('Give the breakpoint a value, or use form = "smooth_hockey_stick".')
        else:
            return []
        return [
            sentences(
                Message("The hockey stick has a corner, at which no gradient is zero."), remedy
            )
        ]

    def without_runaway_states(self, fit: Fit) -> tuple[Assessment, str] | None:
        """Hold the first year's numbers at nearly zero, at the ages where they have vanished.

        SAM's first year has no density, so nothing keeps up a cohort that is never seen.
        """
        model = self.model
        if "log_n" not in model.random or not np.isfinite(fit.u).all():
            return None
        log_n = fit.estimates["log_n"][:, 0]
        typical = np.median(log_n, axis=0)
        has_vanished = log_n[0] < typical - 12
        if not has_vanished.any():
            return None
        ages = listing(np.array(model.data.dimensions.ages)[has_vanished])
        note = Message(
            "The numbers in {year} at age {ages} are held at nearly zero. The data fit best "
            "without those fish, and the search failed while they were estimated.",
            year=model.outline.years[0],
            ages=ages,
        )
        return model.with_first_numbers_held(np.where(has_vanished, typical - 20, np.nan)), note


class ProductionHooks(_AssessmentHooks):
    """The answers of a model of biomass alone."""

    @property
    def _is_continuous(self) -> bool:
        return self.model.outline.last_step is not None

    @property
    def max_f(self) -> float:
        return runaway.MAX_F if self._is_continuous else 1.0

    def default_starts(self) -> int:
        return _MANY_STARTS

    def default_priors(self) -> list[str]:
        # SPiCT's priors on the ratios of standard deviations take the place of the defaults.
        if any(prior.quantity.startswith(("alpha", "beta")) for prior in self.model.penalties):
            return ["wide"] * self.model.fixed_effects.size
        return super().default_priors()

    def highlights(self, fit: Fit) -> list[Highlight]:
        rows = super().highlights(fit)
        if status := self.model.status_at_last_step(fit):
            when = Message("last time step, {time:.2f}", time=status["time"])
            rows.append(Highlight(Message("B/BMSY ({when})", when=when), *status["b_over_bmsy"]))
            rows.append(Highlight(Message("F/FMSY ({when})", when=when), *status["f_over_fmsy"]))
        return rows

    def cautions(self, theta: np.ndarray, u: np.ndarray) -> list[str]:
        if not self._is_continuous:
            return []
        program = self.model.trace_once(_production_points)
        in_use, deterministic = self.model.evaluate(program, theta, u)
        if not any(value <= 0 for value in in_use.values()):
            return []
        return [
            Message(
                "SPiCT's stochastic reference points are not all above zero with this much "
                "process error: BMSY {bmsy:.3g}, FMSY {fmsy:.3g} and MSY {msy:.3g}. The "
                "deterministic ones are {deterministic_bmsy:.3g}, {deterministic_fmsy:.3g} and "
                "{deterministic_msy:.3g}. To measure status against those, write reference_points "
                '= "deterministic" under [production].',
                bmsy=in_use["bmsy"],
                fmsy=in_use["fmsy"],
                msy=in_use["msy"],
                deterministic_bmsy=deterministic["bmsy"],
                deterministic_fmsy=deterministic["fmsy"],
                deterministic_msy=deterministic["msy"],
            )
        ]


def _production_points(p: dict[str, jax.Array], tree: Production) -> tuple[dict, dict]:
    """Compute the reference points in use, and the deterministic ones."""
    return tree.at(p).reference_points(), tree.at(p).surplus().reference_points()


def _predicts_none(series: Series, history: Any) -> jax.Array:
    """Mark the rows that have fish in a cell where the model allows none."""
    if series.is_composition:
        is_empty = (series.predict(history) < 100 * MIN_PROPORTION) & (series.values > 0)
    else:
        is_empty = series.predict(history) < np.log(TINY) / 2
    return (is_empty & series.observed).any(axis=1) & (series.kept > 0)


def _may_be_unreachable(tree: DynamicModel) -> bool:
    """Say whether a model has a catch to fall short of, or any zeros in its predictions."""
    return bool(tree.given_catches() or parts.find(tree.observations, Binned))


def compile_verdict_ahead(model: Assessment) -> None:
    if _may_be_unreachable(model.data):
        model.compile_ahead(_unreachable)


def _unreachable(p: dict[str, jax.Array], tree: DynamicModel) -> tuple[dict, dict, Any]:
    """Mark the years in which a catch, an observation or the movement is impossible."""
    tree = tree.at(p)
    history = tree.history()
    predicts_none = series_groups.for_each(_predicts_none, tree.observations, history)
    catches = tree.catches(history).items()
    falls_short = {name: taken < 0.99 * given for name, (given, taken) in catches}
    return falls_short, predicts_none, tree.impossible_movement(history.grid)
