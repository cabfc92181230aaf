"""Alaska's random walk in survey biomass (REMA), and the rule of Tier 5."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.scipy.stats import norm

from jaxsa._types import Leaf
from jaxsa.advice.procedures import estimators
from jaxsa.advice.procedures.estimators import Estimate, Estimator, View
from jaxsa.advice.procedures.fitted import Fitted
from jaxsa.advice.procedures.records import Records
from jaxsa.advice.procedures.refits import Refit
from jaxsa.advice.procedures.rules import Ruling
from jaxsa.data.section import Section
from jaxsa.data.sheets import plain_name
from jaxsa.engine.model import Model
from jaxsa.engine.optimise.multistart import fit
from jaxsa.engine.optimise.optimum import start_of
from jaxsa.engine.parameters import priors
from jaxsa.engine.parameters.declaration import Parameter
from jaxsa.errors import InputError
from jaxsa.messages import Message

_SURVEYS = "biomass", "cpue"
_LEAST_YEARS = 3
# The name of a stratum's share of the biomass, among the indicators.
SHARE = "share of "


class Surveys(NamedTuple):
    """The observations by year and series. Those of biomass come first, one for each stratum.

    Attributes:
        strata: Series x stratum, with 1 where the series covers the stratum.
        survey: For each series, 0 if it is of biomass and 1 if it is the second survey's.
        weight: Of each series' log likelihood.
    """

    log_observed: Leaf
    is_observed: Leaf
    cv: Leaf
    strata: Leaf
    survey: Leaf
    weight: Leaf


def joint_nll(p: dict[str, Array], data: Surveys) -> Array:
    log_biomass = p["log_biomass"]
    first = norm.logpdf(log_biomass[0], 10.0, 1000.0).sum()
    steps = norm.logpdf(jnp.diff(log_biomass, axis=0), 0.0, p["process_sd"]).sum()
    predicted = log_biomass
    if "catchability" in p:
        covered = jnp.exp(log_biomass) @ data.strata[log_biomass.shape[1] :].T
        predicted = jnp.hstack([log_biomass, jnp.log(p["catchability"] * covered)])
    sd = jnp.sqrt(jnp.log1p((data.cv + p["extra_cv"][data.survey]) ** 2))
    observed = data.is_observed * data.weight * norm.logpdf(data.log_observed, predicted, sd)
    return -(first + steps + observed.sum())


def log_biomasses(p: dict[str, Array], data: Any) -> Array:
    """Give the logs by year and stratum, with that of their sum as the last column."""
    return jnp.column_stack([p["log_biomass"], jax.nn.logsumexp(p["log_biomass"], axis=1)])


class Walk(eqx.Module):
    """One model of some strata.

    Attributes:
        series: The names of its observations, with those of its `strata` first.
        zero: What a zero is taken to be. If that is 0, it is dropped.
    """

    refit: Refit
    series: tuple[str, ...] = eqx.field(static=True)
    strata: tuple[str, ...] = eqx.field(static=True)
    zero: Leaf

    def data(self, seen: Mapping[str, Any]) -> Surveys:
        values = jnp.hstack([seen[name] for name in self.series])
        values = jnp.where(values == 0, self.zero, values)
        log_observed = jnp.log(jnp.where(values > 0, values, 1.0))
        return self.refit.model.tree._replace(log_observed=log_observed, is_observed=values > 0)

    def __call__(self, view: View) -> tuple[Array, Array]:
        """Give this year's biomass by stratum, and whether the fit converged.

        Each year starts afresh, since a variance that had once run to zero would stay there.
        """
        data = self.data(view.seen)
        optimum, ok = self.refit(data, self.refit.first)
        log_biomass = self.refit.model.parameters(optimum.theta, optimum.u)["log_biomass"]
        return jnp.exp(log_biomass[view.year]), ok


class RandomWalk(Estimator):
    """The total biomass of the first walk, and the strata's shares in the last.

    Attributes:
        last_year: Of the table of estimates, if that is to go beyond the year of the advice.
    """

    walks: tuple[Walk, ...]
    last_year: Leaf

    @property
    def uses(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for walk in self.walks for name in walk.series))

    @property
    def refit(self) -> Refit:
        return self.walks[0].refit

    def __call__(self, carried: None, view: View) -> tuple[None, Estimate]:
        biomasses, converged = zip(*(walk(view) for walk in self.walks), strict=True)
        strata, shares = self.walks[-1].strata, biomasses[-1] / biomasses[-1].sum()
        by_name = {SHARE + name: shares[k] for k, name in enumerate(strata) if len(strata) > 1}
        return None, estimators.of_size(biomasses[0].sum(), jnp.stack(converged).all(), **by_name)

    def cautions(self, seen: Mapping[str, np.ndarray], years: range) -> list[str]:
        cautions = []
        for name in self.uses:
            last = estimators.last_year_of(name, seen[name], years)
            if self.last_year is not None and last > self.last_year:
                raise InputError(f'"{name}" goes on after `last_year`, to {last}. Raise that.')
            if (seen[name] == 0).any() and not self.walks[0].zero:
                cautions.append(Message('The zeros of "{name}" count as missing.', name=name))
        surveyed = np.hstack([seen[name] for name in self.walks[0].series])
        if (count := (surveyed > 0).any(axis=1).sum()) < _LEAST_YEARS:
            raise InputError(
                f"The survey is too short for a random walk: it has {count} years, and needs "
                f"{_LEAST_YEARS}."
            )
        return cautions + estimators.if_old(self.walks[0].series[0], surveyed, years, 4)


def tier_5(estimate: Estimate, *, m: Array, buffer: Array) -> Ruling:
    ofl = m * estimate.size
    steps = {"size": estimate.size, "natural_mortality": m, "ofl": ofl, "buffer": buffer}
    return Ruling(buffer * ofl, {**steps, **estimate.indicators})


def stratum_of(name: str) -> str:
    """Take the label out of a name such as "biomass.West"."""
    return name.partition(".")[2] or name


def _within(group: str, strata: Sequence[str]) -> np.ndarray:
    """Mark the stratum of a name, or else those whose first words it is."""
    names, wanted = [plain_name(stratum) for stratum in strata], plain_name(group)
    if wanted in names:
        return np.array(names) == wanted
    return np.array([name.startswith(wanted) and not name[len(wanted)].isalnum() for name in names])


def _grouped(entry: Section, key: str, groups: Sequence[str], strata: Sequence[str]) -> np.ndarray:
    """Make a matrix of group x stratum. A table under `key` lists the strata of each group."""
    rows = []
    for group in groups:
        members = entry.child(key).texts(group, [group]) if entry.is_table(key) else [group]
        for member in members:
            if not _within(member, strata).any():
                raise entry.error(
                    key, f'needs the strata of "{member}", among {", ".join(strata)}.'
                )
        rows.append(np.any([_within(member, strata) for member in members], axis=0))
    return np.array(rows).reshape(len(groups), len(strata))


def _process_groups(entry: Section, strata: Sequence[str]) -> np.ndarray:
    """Number the strata, so that those with one number share their process error."""
    given = entry.get("process_groups", None)
    if given is None or len(strata) == 1:
        return np.arange(len(strata))
    if given == "all":
        return np.zeros(len(strata), int)
    groups = list(given) if isinstance(given, dict) else entry.texts("process_groups")
    matrix = _grouped(entry, "process_groups", groups, strata)
    if (matrix.sum(axis=0) != 1).any():
        raise entry.error("process_groups", "must put each stratum in exactly one group.")
    return matrix.argmax(axis=0)


def _positive(entry: Section, key: str, start: np.ndarray, share: np.ndarray) -> Parameter:
    """Declare a parameter, with any normal prior on its log."""
    prior = None
    if key in entry:
        median, log_sd = entry.numbers(key, 2, "the median, and the sd of the log")
        if min(median, log_sd) <= 0:
            raise entry.error(key, "must have a median and an sd above 0.")
        prior = priors.LogNormal(median, log_sd, of_log=True)
    return Parameter(start, scale="log", share=share, prior=prior)


def model_of(
    entry: Section, records: Records, biomass: Sequence[str], cpue: Sequence[str]
) -> Model:
    series, strata = [*biomass, *cpue], [stratum_of(name) for name in biomass]
    history = np.hstack([records.past(name) for name in series])
    for name in series:
        if records.past(name).shape[1] > 1 or not (records.past(name) > 0).any():
            raise entry.error("", f'needs "{name}" to be an index with a history.')
    log_means = np.nanmean(np.log(np.where(history > 0, history, np.nan)), axis=0)
    groups = [stratum_of(name) for name in cpue]
    if len(cpue) == 1 and groups == list(cpue) and "cpue_strata" not in entry:
        covered = np.ones((1, len(strata)))
    else:
        covered = _grouped(entry, "cpue_strata", groups, strata)
    survey = np.repeat([0, 1], [len(biomass), len(cpue)])
    weights = [entry.number(f"{name}_weight", 1.0, 0) for name in _SURVEYS[: 1 + bool(cpue)]]
    estimated = entry.texts("extra_cv", [])
    for name in set(estimated) - set(_SURVEYS[: len(weights)]):
        raise entry.error("extra_cv", f'names "{name}". Give "biomass", or "cpue" if there is one.')
    is_estimated = np.isin(_SURVEYS, estimated)
    cv = np.column_stack([records.cv(entry, name) for name in series])

    years = len(records.all_years)
    parameters = {
        "log_biomass": np.tile(log_means[: len(strata)], (years, 1)),
        "process_sd": _positive(
            entry, "process_sd_prior", np.full(len(strata), 0.3), _process_groups(entry, strata)
        ),
        # A CV of 0 would make the likelihood infinite.
        "extra_cv": Parameter(np.where(is_estimated, 0.1, 1e-7), scale="log", fixed=~is_estimated),
    }
    if cpue:
        start = np.exp(log_means[len(strata) :]) / (covered @ np.exp(log_means[: len(strata)]))
        share = np.arange(len(cpue))
        if entry.flag("one_catchability", False):
            start, share = np.full(len(cpue), start.mean()), 0 * share
        parameters["catchability"] = _positive(entry, "catchability_prior", start, share)
    data = Surveys(
        np.tile(log_means, (years, 1)),
        np.ones(cv.shape, bool),
        cv,
        np.vstack([np.eye(len(strata)), covered]),
        survey,
        np.array(weights)[survey],
    )
    return Model(joint_nll, parameters, "log_biomass", data)


def _sum_of_the_others(records: Records, biomass: Sequence[str]) -> str | None:
    """Find a stratum that is the whole of the others, and would count the fish twice."""
    history = np.hstack([records.past(name)[:, :1] for name in biomass])
    complete = history[np.isfinite(history).all(axis=1)]
    if len(biomass) < 3 or len(complete) < _LEAST_YEARS:
        return None
    is_half = np.abs(2 * complete - complete.sum(axis=1, keepdims=True)) <= 0.01 * complete
    return next((biomass[k] for k in np.flatnonzero(is_half.mean(axis=0) > 0.8).tolist()), None)


def models_of(entry: Section, records: Records) -> list[tuple[Model, list[str], list[str]]]:
    """Build the model of the total, and then any of the shares. Each comes with its series."""
    cpue = list(records.named(entry, "cpue")) if "cpue" in entry else []
    biomass = [x for x in records.named(entry, "observations", "biomass") if x not in cpue]
    if not biomass:
        raise entry.error("observations", "has no survey of biomass beside the `cpue`.")
    if (total := _sum_of_the_others(records, biomass)) is None:
        return [(model_of(entry, records, biomass, cpue), biomass, cpue)]
    if cpue:
        raise entry.error(
            "observations", f'has "{total}", which is the sum of the others. Leave it out.'
        )
    records.notes.append(
        Message(
            '"{name}" is the sum of the other strata. So it gives the total alone, and a fit to '
            "the others gives their shares.",
            name=stratum_of(total),
        )
    )
    biomass.remove(total)
    return [(model_of(entry, records, names, []), names, []) for names in ([total], biomass)]


def estimates(
    estimator: RandomWalk, entry: Section, records: Records, seen: Mapping[str, Any]
) -> tuple[pd.DataFrame, list[str]]:
    """Tabulate the biomass of each stratum and in all, with the messages of the fits.

    The standard errors take in those of the fixed effects.
    """
    tables, messages = [], []
    for walk, (model, biomass, _) in zip(estimator.walks, models_of(entry, records), strict=True):
        fitted = fit(model.with_data(jax.device_get(walk.data(seen))), starts=1)
        messages += fitted.messages
        logs, errors = fitted.derive(log_biomasses)
        names = [*biomass, "total"] if walk is estimator.walks[0] else biomass
        for k, name in enumerate(names):
            margin = 1.96 * errors[:, k]
            columns = {"series": name, "year": records.all_years, "estimate": np.exp(logs[:, k])}
            columns |= {"lower": np.exp(logs[:, k] - margin), "upper": np.exp(logs[:, k] + margin)}
            tables.append(pd.DataFrame(columns | {"log_se": errors[:, k]}))
    return pd.concat(tables, ignore_index=True), messages


def read(entry: Section, records: Records) -> RandomWalk:
    walks, zero = [], np.array(entry.number("zero", 0.0, 0))
    for model, biomass, cpue in models_of(entry, records):
        structure = jax.device_get(model.solver.complete.structure)
        refit = Refit(Fitted.of(model), structure, start_of(model), False, (), 0)
        refit = dataclasses.replace(refit, tolerance=1e-6)
        walks.append(Walk(refit, (*biomass, *cpue), tuple(map(stratum_of, biomass)), zero))
    last_year = entry.integer("last_year", None, records.history[0], records.years[-1] + 100)
    return RandomWalk(tuple(walks), None if last_year is None else np.array(last_year))
