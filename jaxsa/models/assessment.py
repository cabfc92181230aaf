"""A built-in model of a stock: a `Model` that also knows its data and settings."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxsa.data.text import listing, span
from jaxsa.engine.compile.kernels import Program
from jaxsa.engine.model import Model
from jaxsa.engine.optimise.uncertainty import delta_kernels
from jaxsa.engine.parameters.priors import is_of_log
from jaxsa.errors import InputError
from jaxsa.models import parts, runaway
from jaxsa.models.dynamic_model import STATES, DynamicModel, joint_nll
from jaxsa.models.noise import Noise
from jaxsa.models.observations import TINY
from jaxsa.models.predictions import MIN_PROPORTION, Binned
from jaxsa.models.production import Production
from jaxsa.population import stock_recruit
from jaxsa.population.dimensions import Dimensions
from jaxsa.population.recruitment import HockeyStick


@dataclass(frozen=True)
class Outline:
    """A model's name, years and reported quantities, for tables and messages.

    Attributes:
        summary: Its kind and size, in a few words.
        reported: For each quantity of `log_series`, the years in which it means something.
        headline: Labels for the quantities to show first.
        surveys: For each survey, the names of its series.
        longest_lag: A series that stops more years than this before the end has ended.
        components: For terms of the likelihood, the names under which they are summed.
        units: Of biomass and of numbers, if the input's format has them by convention.
        peeled: How many of the last `years` a peel has taken off.
        last_catch: The last year with a known catch, if the catch is reported for later ones too.
        last_step: In continuous time, the last time step with data, at which SPiCT gives status.
    """

    name: str
    years: range
    summary: str
    reported: Mapping[str, Sequence[int]]
    headline: Mapping[str, str]
    surveys: Mapping[str, Sequence[str]]
    longest_lag: int = 3
    peeled: int = 0
    last_catch: int | None = None
    last_step: int | None = None
    units: tuple[str, str] | None = None
    components: Mapping[str, str] = dataclasses.field(default_factory=dict)

    @property
    def size(self) -> str:
        """The quantity that measures the stock: "ssb" or "biomass"."""
        return next(iter(self.headline))

    @property
    def last(self) -> int:
        """The position of the last year, from which every window is counted."""
        return len(self.years) - 1 - self.peeled

    @property
    def last_year_with_catch(self) -> int:
        """Status and forecasts count from it. A survey may be ahead of it."""
        known = self.years[-1] if self.last_catch is None else self.last_catch
        return min(known - self.peeled, self.reported["catch"][-1])

    def with_catches_until(self, last_years: Sequence[int]) -> Self:
        """From the last year of each fleet's catch. A fleet that ended long ago does not count."""
        recent = [year for year in last_years if year >= max(last_years) - self.longest_lag]
        return dataclasses.replace(self, last_catch=min(recent, default=None))

    @classmethod
    def by_age(
        cls,
        name: str,
        years: range,
        summary: str,
        dimensions: Dimensions,
        fbar: range,
        caught: Sequence[int],
        surveys: Mapping[str, Sequence[str]],
    ) -> Self:
        reported = dict.fromkeys(["ssb", "fbar", "recruitment", "tsb"], years) | {"catch": caught}
        areas = dimensions.areas if len(dimensions.areas) > 1 else ()
        reported |= {f"{quantity}.{area}": years for quantity in ("ssb", "fbar") for area in areas}
        ages = f"{'ages' if len(fbar) > 1 else 'age'} {span(fbar)}"
        labels = ["SSB", f"Fbar ({ages})", f"Recruitment (age {dimensions.ages[0]})"]
        return cls(
            name, years, summary, reported, dict(zip(reported, labels, strict=False)), surveys
        )


class Assessment(Model):
    """A model of one stock. Its `data` is a tree of parts: `AgeStructured` or `Production`.

    Attributes:
        specification: Plain values and tables from which the model can be built again.
        notes: What was assumed, left out or passed over in reading and building.
        changes: The calls of `with_parameter`, `peeled` and the like since it was built.
        given_states: Those whose values the user gave, and are not mere starts.
        stored_series: If the model has been corrected since it was fitted, the free values of
            that fit and the series that were stored with it.
    """

    looks_for_second_modes = has_fading_effects = True

    def __init__(
        self,
        assembled: DynamicModel,
        outline: Outline,
        specification: Mapping[str, Any],
        notes: Sequence[str],
    ) -> None:
        parameters, tree = parts.extract(assembled)
        random = [name for name, p in parameters.items() if isinstance(p, parts.RandomEffect)]
        super().__init__(joint_nll, parameters, random, tree)
        self.outline, self.specification = outline, specification
        self.notes = tuple(dict.fromkeys(notes))
        self.changes: tuple[tuple[str, dict[str, Any]], ...] = ()
        self.given_states: frozenset[str] = frozenset()
        self.stored_series: tuple[np.ndarray, Any] | None = None

    @property
    def state_names(self) -> set[str]:
        """Of the parameters that may hold states or deviations."""
        return {*STATES.values(), *self.data.latents()}

    @property
    def is_penalised(self) -> bool:
        """Whether any of its states or deviations are fixed effects."""
        states, own = self.state_names, self.fixed_effects.parameters.items()
        return any(name in states and np.size(p.value) > 0 for name, p in own)

    def times(self, name: str) -> np.ndarray:
        """The year of each row of a parameter that holds states, or of a term of the likelihood."""
        states = self.parameters.get(STATES.get(name, name))
        return np.array(states.axes[0] if states and states.axes else self.outline.years, float)

    def with_parameter(self, name: str, **changes: Any) -> Self:
        other = super().with_parameter(name, **changes)
        other.changes = (*self.changes, ("with_parameter", {"name": name, **changes}))
        other.given_states = self.given_states | ({name} & self.state_names)
        return other

    def restarted(self, values: Mapping[str, Any], tree: DynamicModel) -> Self:
        """The model with start values that its builder found, moved inside any bounds."""
        parameters = dict(self.parameters)
        for name, value in values.items():
            old = parameters[name]
            value = value if np.size(value) in (1, np.size(old.value)) else np.mean(value)
            start = np.where(old.fixed, old.value, np.clip(value, old.lower, old.upper))
            parameters[name] = dataclasses.replace(old, value=start)
        return self._copy(parameters, tree)

    def with_observations(
        self, values: Mapping[str, np.ndarray], catches: Mapping[str, np.ndarray]
    ) -> Self:
        """A copy with other values in its series, and other catches to be conditioned on."""
        tree = self.data.with_catches(catches).with_series("values", values)
        return self._changed(tree, "with_observations", values=values, catches=catches)

    def with_data(self, data: Any) -> Self:
        return self._changed(data, "with_data", data=data)

    def without(self, after: Mapping[str, int]) -> Self:
        """A copy that leaves out, for some series by name, the years after a given one."""
        years, series = np.array(self.outline.years), self.data.observations
        kept = {k: series[k].kept * (years[series[k].years] <= year) for k, year in after.items()}
        return self._changed(self.data.with_series("kept", kept), "without", after=after)

    def peeled(self, years: int) -> Self:
        """The assessment as it would have been so many years ago. Each series keeps its lag."""
        outline = self.outline
        if not 0 < years <= outline.last - 2:
            raise InputError(f"A peel of this model can take off 1 to {outline.last - 2} years.")
        end, after = outline.years[outline.last], {}
        for name, series in self.data.observations.items():
            lag = len(outline.years) - 1 - int(series.year_of_row.max())
            after[name] = end - years - (lag if lag <= outline.longest_lag else 0)
        other = self._changed(self.without(after).data.peeled(years), "peeled", years=years)
        reported = {
            name: [year for year in own if year <= own[-1] - years]
            for name, own in outline.reported.items()
        }
        other.outline = dataclasses.replace(
            outline, reported=reported, peeled=outline.peeled + years
        )
        return other

    def _changed(self, tree: DynamicModel, method: str, **arguments: Any) -> Self:
        other = self._copy(self.parameters, tree)
        other.changes = (*self.changes, (method, arguments))
        return other

    def default_priors(self) -> list[str]:
        # SPiCT's priors on the ratios of standard deviations take the place of the defaults.
        has_ratios = any(p.quantity.startswith(("alpha", "beta")) for p in self.penalties)
        return ["wide" if has_ratios or not name else name for name in self._declared_priors()]

    def _declared_priors(self) -> list[str]:
        return [getattr(p, "default_prior", "") for p in self.fixed_effects.declarations()]

    @property
    def is_log_sd(self) -> np.ndarray:
        """Which free values are the logs of standard deviations."""
        return np.array([name == "log" for name in self._declared_priors()], dtype=bool)

    @property
    def penalties(self) -> tuple[Any, ...]:
        """The priors of a production model on what it derives from its parameters."""
        return getattr(self.data, "penalties", ())

    @staticmethod
    def log_jacobian(p: dict[str, jax.Array], data: DynamicModel) -> jax.Array | float:
        """Priors on derived quantities become densities of their logs, as the parameters are."""
        priors = data.at(p).derived_priors()
        return sum((jnp.log(x) for prior, x in priors if not is_of_log(prior)), 0.0)

    @property
    def log_series(self) -> Program:
        """The log of each reported quantity in every model year, for `Fit.derive`."""
        return self.trace_once(_log_series)

    def series_of(self, fit: Any) -> Any:
        """A fit's `log_series`, and their standard errors."""
        if self.stored_series is not None and np.array_equal(self.stored_series[0], fit.theta):
            return self.stored_series[1]
        return fit.derive(self.log_series)

    def compile_for_one_fit(self) -> None:
        super().compile_for_one_fit()
        delta_kernels(self.solver, self.log_series)

    def highlights(self, fit: Any) -> list[tuple[str, float, float, float]]:
        (logs, errors), last = self.series_of(fit), self.outline.last
        year, headline = self.outline.years[last], self.outline.headline.items()
        rows = [
            (f"{label}, {year}", *interval(logs[k][last], errors[k][last])) for k, label in headline
        ]
        if status := self.status_at_last_step(fit):
            for key, label in (("b_over_bmsy", "B/BMSY"), ("f_over_fmsy", "F/FMSY")):
                rows.append((f"{label} (last time step, {status['time']:.2f})", *status[key]))
        return rows

    def status_at_last_step(self, fit: Any) -> dict[str, Any]:
        """Its `time`, and `b_over_bmsy` and `f_over_fmsy` with their limits. Or else nothing."""
        if self.outline.last_step is None or not np.isfinite(fit.nll):
            return {}
        steps = self.data.states.steps
        point = self.outline.last_step - self.outline.peeled * steps
        key = Production.log_status_at, point
        logs, errors = fit.derive(
            self.trace_once(lambda p, x: x.at(p).log_status_at(point), key=key)
        )
        found = {name: interval(logs[name], errors[name]) for name in logs}
        return {"time": self.outline.years[0] + point / steps} | found

    def default_starts(self) -> int:
        """Production models, and errors with heavy tails, often have several optima."""
        has_tails = any(own.heavy_tail is not None for own in parts.find(self.data, Noise))
        return 20 if has_tails or isinstance(self.data, Production) else 1

    def faults_of(self, fit: Any) -> list[str]:
        if fit.search_failed:
            return []
        (logs, errors), outline = self.series_of(fit), self.outline
        own, size, max_f = slice(outline.last + 1), outline.size, runaway.MAX_F
        if isinstance(self.data, Production):
            max_f = max_f if outline.last_step is not None else 1.0
        elif self.data.given_catches() and not self.data.dimensions.discrete:
            max_f = min(max_f, self.data.dimensions.max_rate)
        # F may run away in one area while the mean over all of them stays low.
        log_f = np.max([x for name, x in logs.items() if name.partition(".")[0] == "fbar"], axis=0)
        series = logs[size][own], errors[size][own], log_f[own]
        return runaway.faults(outline.headline[size], outline.years[outline.last], *series, max_f)

    def difference(self, fit: Any, theta: np.ndarray, u: np.ndarray) -> str:
        outline = self.outline
        own, other = (self.evaluate(self.log_series, *x) for x in ((fit.theta, fit.u), (theta, u)))
        labels = {k: x for k, x in outline.headline.items() if k in (outline.size, "b_over_bmsy")}
        ratios = {name: (other[name] - own[name])[: outline.last + 1] for name in labels}
        return runaway.difference(labels, outline.years[: outline.last + 1], ratios)

    def obstacles(self) -> list[str]:
        curve = getattr(self.data, "recruitment", None)
        if isinstance(curve, HockeyStick):
            remedy = "Hold rec_pars under [sam.parameters], or use $stockRecruitmentModelCode 63."
        elif getattr(curve, "function", None) is stock_recruit.hockey_stick:
            remedy = 'Give the breakpoint a value, or use form = "smooth_hockey_stick".'
        else:
            return []
        return [f"The hockey stick has a corner, at which no gradient is zero. {remedy}"]

    def with_first_numbers_held(self, log_n: np.ndarray) -> Self:
        """A SAM model with these log numbers in its first year, where they are not NaN."""
        states = self.parameters["log_n"]
        held = np.full(states.shape, np.nan)
        held[0] = log_n
        is_held = np.isfinite(held)
        values = np.where(is_held, held, states.value)
        other = super().with_parameter("log_n", value=values, fixed=is_held | states.fixed)
        other.changes = (*self.changes, ("with_first_numbers_held", {"log_n": log_n}))
        return other

    def without_runaway_states(self, fit: Any) -> tuple[Self, str] | None:
        """SAM's first year has no density, so a cohort that is never seen there can vanish."""
        if "log_n" not in self.random or not np.isfinite(fit.u).all():
            return None
        log_n = fit.estimates["log_n"][:, 0]
        typical = np.median(log_n, axis=0)
        if not (gone := log_n[0] < typical - 12).any():
            return None
        other = self.with_first_numbers_held(np.where(gone, typical - 20, np.nan))
        ages = listing(np.array(self.data.dimensions.ages)[gone])
        return other, (
            f"The numbers in {self.outline.years[0]} at age {ages} are held at nearly zero. The "
            "data fit best without those fish, and the search failed while they were estimated."
        )

    def cautions(self, theta: np.ndarray, u: np.ndarray) -> list[str]:
        if self.outline.last_step is None:
            return []
        used, plain = self.evaluate(self.trace_once(_production_points), theta, u)
        if not any(value <= 0 for value in used.values()):
            return []
        return [
            "SPiCT's stochastic reference points are not all above zero with this much process "
            f"error: BMSY {used['bmsy']:.3g}, FMSY {used['fmsy']:.3g} and MSY {used['msy']:.3g}. "
            f"The deterministic ones are {plain['bmsy']:.3g}, {plain['fmsy']:.3g} and "
            f"{plain['msy']:.3g}. To measure status against those, write "
            'reference_points = "deterministic" under [production].'
        ]

    def objections(self, theta: np.ndarray, u: np.ndarray) -> list[str]:
        """Data that the fitted model cannot produce at all."""
        if not (self.data.given_catches() or parts.find(self.data.observations, Binned)):
            return []  # it has no catch to fall short of, and no zeros in its predictions
        unreachable = self.evaluate(self.trace_once(_unreachable), theta, u)
        short, impossible, overflowing = jax.tree.map(np.bool, unreachable)
        years, found = np.array(self.outline.years), []
        for name, rows in short.items():
            if rows.any():
                found.append(
                    f'The stock cannot supply the catch of fleet "{name}" in '
                    f"{listing(years[rows])}. Check the units of catch and weight, and the values "
                    "that are fixed."
                )
        if np.any(overflowing):
            found.append(
                "The proportions that leave an area in one season sum to over 1 in "
                f"{listing(years[overflowing])}. Give them `upper` bounds that sum to 1 or less."
            )
        for name, rows in impossible.items():
            if rows.any():
                own = years[self.data.observations[name].years]
                found.append(
                    f"{name} has fish in {listing(own[rows])} where the model allows none. Widen "
                    "the selectivity or retention, pool those cells, or narrow the range of the "
                    "data."
                )
        return found


def interval(log_estimate: Any, log_se: Any) -> tuple[Any, Any, Any]:
    """The estimate and its limits: as in SAM, two standard errors to each side, or about 95%."""
    with np.errstate(over="ignore", invalid="ignore"):
        lower, upper = (np.exp(log_estimate + sign * 2.0 * log_se) for sign in (-1, 1))
        return np.exp(log_estimate), lower, upper


def assessment_of(model: Model) -> Assessment:
    if not isinstance(model, Assessment):
        raise InputError(
            "This needs a built-in stock assessment, and not a model of your own. For that, use "
            "`fit.estimates`, `fit.derive` and `jaxsa.parameter_table`."
        )
    return model


def _log_series(p: dict[str, jax.Array], model: DynamicModel) -> dict[str, jax.Array]:
    return model.at(p).log_series()


def _production_points(p: dict[str, jax.Array], model: Production) -> tuple[dict, dict]:
    return model.at(p).reference_points(), model.at(p).surplus().reference_points()


def _unreachable(p: dict[str, jax.Array], model: DynamicModel) -> tuple[dict, dict, Any]:
    model = model.at(p)
    history, impossible = model.history(), {}
    for name, series in model.observations.items():
        if series.is_composition:
            empty = (series.predict(history) < 100 * MIN_PROPORTION) & (series.values > 0)
        else:
            empty = series.predict(history) < np.log(TINY) / 2
        impossible[name] = (empty & series.observed).any(axis=1) & (series.kept > 0)
    catches = model.catches(history).items()
    short = {name: taken < 0.99 * given for name, (given, taken) in catches}
    return short, impossible, model.impossible_movement(history.grid)
