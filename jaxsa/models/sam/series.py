"""Describes SAM's observation equations, with one series for each fleet."""

import dataclasses
from typing import Any

import numpy as np

from jaxsa.data.stock import Fleet, Survey
from jaxsa.messages import AND, Message, listed
from jaxsa.models import noise, totals
from jaxsa.models.fields import Exp
from jaxsa.models.sam import likelihoods
from jaxsa.models.sam.declare import age_labels, keyed, keyed_sd, year_labels
from jaxsa.models.sam.settings import Settings
from jaxsa.models.sam.starts import Guess, on_model_grid

_START_LOG_SD = -1.0


def _named(fleet: Fleet, path: str, parameter: Any) -> Any:
    """With its key in `fit.estimates`."""
    return dataclasses.replace(parameter, name=f"observations.{fleet.name}.{path}")


class SeriesWriter:
    """Writes the settings of each fleet's observations. A fleet is given by its row `i`.

    Attributes:
        guesses: Start values for the observations that are missing.
        has_sums: Each catch then has empty years, in which only a sum of fleets is known.
    """

    def __init__(self, settings: Settings, guess: Guess, has_sums: bool) -> None:
        self.has_sums = has_sums
        self.settings, self.stock, self.guess = settings, settings.stock, guess
        self.notes: list[str] = []
        self.guesses: dict[str, np.ndarray] = {}
        self._unstructured_so_far = 0

    def catch(self, i: int) -> dict[str, Any]:
        rough = np.log((self.guess.f[i] * self.guess.n)[:, list(self.settings.columns[i])])
        return self._observations(i, rough) | {"plus_group": False} | self._scale(i)

    def surveys(self) -> dict[str, Any]:
        by_name = {}
        for i, survey in enumerate(self.stock.surveys, len(self.stock.catches)):
            if survey.fitted.any():
                by_name[survey.name] = self._survey(i, survey)
            else:
                self.notes.append(
                    Message(
                        'Fleet "{name}" has no value above zero, and is left out.', name=survey.name
                    )
                )
        return by_name

    def _own_columns(self, i: int) -> np.ndarray:
        """The columns in use, as positions in the fleet's own table."""
        ages = self.stock.fleets[i].ages
        return np.array(self.settings.columns[i]) - (ages[0] - self.stock.ages[0] if ages else 0)

    def _keys(self, matrix: np.ndarray, i: int) -> np.ndarray:
        return matrix[i, list(self.settings.columns[i])]

    def _ages(self, i: int) -> list[str]:
        has_ages = self.stock.fleets[i].ages is not None
        return age_labels(self.stock.ages, self.settings.columns[i]) if has_ages else [""]

    def _observations(self, i: int, rough: np.ndarray) -> dict[str, Any]:
        """Describe a fleet's observations. `rough` has their expected logs in every model year."""
        fleet = self.stock.fleets[i]
        table = fleet.observations
        if fleet.ages:
            used = np.isin(range(len(fleet.ages)), self._own_columns(i))
            table = table.with_values(np.where(used, table.values, np.nan))
        self.guesses[f"observations.{fleet.name}.missing"] = rough
        entry = {"data": table, "name": fleet.name, "fill_gaps": True}
        if self.has_sums and i < len(self.stock.catches):
            seen = np.array(fleet.years)[np.isfinite(fleet.observations.values).any(axis=1)]
            years = range(int(seen[0]), int(seen[-1]) + 1)
            entry["data"] = table.over(years, table.ages, "", "")
            fleet = Fleet(fleet.name, entry["data"], weights=fleet.weights)
        return entry | self._errors(i, fleet)

    def _survey(self, i: int, survey: Survey) -> dict[str, Any]:
        settings, entry, rough = self._measured(i, survey)
        values, first = survey.observations.values, survey.years[0] - self.stock.years[0]
        observed = values > 0
        offsets = np.log(np.where(observed, values, 1.0)) - rough[first : first + len(values)]
        # An age without observations starts from the fleet's mean.
        count, total = observed.sum(axis=0), np.where(observed, offsets, 0.0).sum(axis=0)
        log_q = np.where(count, total / np.maximum(count, 1), offsets[observed].mean())
        key = "index_at_age" if survey.ages else "index"
        return (
            settings | self._index(i, log_q) | {key: entry | self._observations(i, rough + log_q)}
        )

    def _scale(self, i: int) -> dict[str, Any]:
        settings, years = self.settings, self.stock.years
        keys = np.full((len(years), len(self.stock.ages)), -1)
        for year, row in zip(settings.scaled_years, settings.scale, strict=True):
            if year in self.stock.fleets[i].years:
                keys[year - years[0]] = row
        keys = keys[:, list(settings.columns[i])]
        if (keys < 0).all():
            return {}
        axes = [year_labels(years), self._ages(i)]
        scale = keyed("logScale", keys, 0.0, Message("log ratio of true to reported catch"), axes)
        return {"scale": Exp(_named(self.stock.fleets[i], "expected.log_scale", scale))}

    def _measured(self, i: int, survey: Survey) -> tuple[dict, dict, np.ndarray]:
        """Settings of the survey and of its index, and rough logs of what it measures, by year."""
        stock, guess, columns = self.stock, self.guess, self.settings.columns[i]
        timed, alive = {"timing": survey.timing}, guess.n * np.exp(-survey.timing * guess.z)
        if survey.ages is not None:
            if plus_group := bool(self.settings.plus_group[i]):
                alive[:, columns[-1]] = alive[:, columns[-1] :].sum(axis=1)
            return timed, {"plus_group": plus_group}, np.log(alive[:, list(columns)])
        weights = np.array([on_model_grid(stock, catch.catch_weight) for catch in stock.catches])
        caught, f = (guess.catch * weights).sum(axis=0), guess.f.sum(axis=0)
        in_fbar, code = np.isin(stock.ages, self.settings.fbar), self.settings.measures[i]
        measures, rough = {
            0: ("ssb", guess.n * stock.maturity.values * stock.stock_weight.values),
            1: ("catch", caught),
            2: (totals.FishableBiomass(), caught / f.sum(axis=1, keepdims=True)),
            3: ("catch", caught),
            4: ("landings", caught),
            5: ("stock", alive * stock.stock_weight.values),
            6: ("stock", alive),
            10: ("fbar", f * in_fbar / in_fbar.sum()),
        }[code]
        settings = {"measures": measures} | (timed if code in (5, 6) else {})
        entry = {"units": "numbers"} if code == 6 else {}
        return settings, entry, np.log(rough.sum(axis=1, keepdims=True))

    def _index(self, i: int, log_q: np.ndarray) -> dict[str, Any]:
        if self.settings.measures[i] in (3, 4):
            return {"catchability": False}
        fleet, axes = self.stock.fleets[i], [self._ages(i)]
        q_keys, power_keys = self._keys(self.settings.q, i), self._keys(self.settings.power, i)
        q = keyed(
            "logFpar", q_keys, log_q, Message("log catchability, {fleet}", fleet=fleet.name), axes
        )
        settings = {"catchability": Exp(_named(fleet, "expected.log_q", q))}
        if (power_keys >= 0).any():
            power = keyed(
                "logQpow",
                power_keys,
                0.0,
                Message("log power on abundance, {fleet}", fleet=fleet.name),
                axes,
            )
            settings["power"] = Exp(_named(fleet, "expected.log_power", power))
        return settings

    def _log_sd(self, rows: list[int], count: int | None = None) -> Any:
        """The observation sds of some fleets laid end to end, or the first `count` of them."""
        keys = np.concatenate([self._keys(self.settings.sd_obs, i) for i in rows])[:count]
        linked = np.concatenate([self._keys(self.settings.link, i) for i in rows])[:count] >= 0
        names = listed((self.stock.fleets[i].name for i in rows), AND)
        axes = [[label for i in rows for label in self._ages(i)][:count]]
        start = np.where(linked, 2 * _START_LOG_SD, _START_LOG_SD)
        if linked.any():
            return keyed(
                "logSdLogObs",
                keys,
                start,
                Message("log alpha of the variance, {fleets}", fleets=names),
                axes,
            )
        return keyed_sd(
            "logSdLogObs", keys, start, Message("observations, {fleets}", fleets=names), axes
        )

    def _errors(self, i: int, fleet: Fleet) -> dict[str, Any]:
        settings, columns = self.settings, list(self.settings.columns[i])
        if settings.measures[i] in (3, 4):
            catches = list(range(len(self.stock.catches)))
            kind = "landings" if settings.measures[i] == 4 else "catch"
            ages = tuple(settings.columns[j] for j in catches)
            return {"likelihood": likelihoods.SumOfCatches(self._log_sd(catches), kind, ages)}
        if settings.uses_ratios[i]:
            # SAM numbers these sds afresh in each year, among the ALN fleets present in it.
            earlier = [self.stock.fleets[j].years for j in np.flatnonzero(settings.uses_ratios[:i])]
            keys = [sum(year in years for years in earlier) for year in fleet.years]
            what, axes = Message("the total, {fleet}", fleet=fleet.name), [year_labels(fleet.years)]
            total = keyed_sd("logSdLogTotalObs", keys, _START_LOG_SD, what, axes)
            count = len(columns) - 1
            ratio_noise = noise.Noise(self._correlation(i, count), settings.heavy_obs[i] or None)
            return {
                "likelihood": likelihoods.AdditiveLogistic(
                    self._log_sd([i], count), total, ratio_noise
                )
            }

        # A cell's sd follows the first rule that applies: weight, extra sd, link.
        weights = np.full((len(fleet.years), len(columns)), np.nan)
        if fleet.weights is not None:
            weights = fleet.weights.values[:, self._own_columns(i)]
        weighted, half_log_weight = ~np.isnan(weights), 0.5 * np.log(weights)
        is_variance = bool(settings.weight_is_variance[i])
        rows = np.isin(self.stock.fleets[i].years, fleet.years)
        extra = np.where(weighted, -1, settings.extra_sd[i][rows][:, columns])
        multiplier: Any = np.where(weighted & (not is_variance), -half_log_weight, 0.0)
        if (extra >= 0).any():
            axes = [year_labels(fleet.years), self._ages(i)]
            what = Message("log multiplier of the sd, {fleet}", fleet=fleet.name)
            multiplier = keyed("logXtraSd", extra, 0.0, what, axes, otherwise=multiplier)
            multiplier = _named(fleet, "errors.log_multiplier", multiplier)
        elif not multiplier.any():
            multiplier = None
        link_keys, link = self._keys(settings.link, i), None
        if (link_keys >= 0).any():
            what = Message("log of the variance's power less 1, {fleet}", fleet=fleet.name)
            excess = keyed("predVarObs", link_keys, 0.0, what, [self._ages(i)])
            excess = _named(fleet, "errors.link.log_excess", excess)
            link = likelihoods.VarianceLink(excess, (link_keys >= 0) & ~weighted & (extra < 0))
        known = half_log_weight if is_variance and weighted.any() else None
        log_sd = _named(fleet, "errors.log_sd", self._log_sd([i]))
        if known is not None and weighted.all():
            log_sd, link = np.zeros(len(columns)), None
        entry: dict[str, Any] = {"sd": Exp(log_sd)}
        if any(rule is not None for rule in (link, multiplier, known)):
            entry["sd_rules"] = likelihoods.SdRules(link, multiplier, known)
        if fleet.ages:
            entry["correlation_form"] = self._correlation(i, len(columns))
            entry["heavy_tail"] = settings.heavy_obs[i]
        return entry

    def _correlation(self, i: int, count: int) -> noise.Correlation:
        fleet, structure = self.stock.fleets[i], self.settings.correlation[i]
        if fleet.correlation is not None:
            used = self._own_columns(i)[:count]
            matrices = fleet.correlation[:, used][:, :, used]
            return noise.Known(np.linalg.inv(np.linalg.cholesky(matrices)))
        if structure == "ID" or count < 2:
            return noise.Independent()
        if structure == "US":
            ages = self._ages(i)
            pairs = [
                Message("{first} with {second}", first=ages[a], second=ages[b])
                for a, b in zip(*np.tril_indices(count, -1), strict=True)
            ]
            keys = self._unstructured_so_far + np.arange(len(pairs))
            self._unstructured_so_far += len(ages) * (len(ages) - 1) // 2
            what = Message(
                "correlation between ages (Cholesky parameter), {fleet}", fleet=fleet.name
            )
            return noise.Unstructured(keyed("sigmaObsParUS", keys, 0.0, what, [pairs], limit=10.0))
        columns = np.array(self.settings.columns[i][:count])
        steps = np.arange(columns[0], columns[-1])
        spans = (columns[:-1, None] <= steps) & (steps < columns[1:, None])
        what = Message("log distance to the next age in the correlation, {fleet}", fleet=fleet.name)
        axes = [age_labels(self.stock.ages, steps)]
        log_step = keyed("transfIRARdist", self.settings.distance[i, steps], 0.05, what, axes)
        return noise.ByDistance(log_step, spans.astype(float))
