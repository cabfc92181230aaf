"""Assembles SAM's observation equations, one series for each fleet."""

from collections import OrderedDict
from typing import Any

import numpy as np

from jaxsa.data.stock import Fleet, Survey
from jaxsa.data.text import listing
from jaxsa.models import noise, observations
from jaxsa.models.parts import RandomEffect
from jaxsa.models.sam import likelihoods, predictions
from jaxsa.models.sam.declare import age_labels, keyed, keyed_sd, year_labels
from jaxsa.models.sam.settings import Settings
from jaxsa.models.sam.starts import Guess, on_model_grid

_START_LOG_SD = -1.0


class SeriesBuilder:
    """Fleets are given by their row `i` in the settings."""

    def __init__(self, settings: Settings, guess: Guess) -> None:
        self.settings, self.stock, self.guess = settings, settings.stock, guess
        self.notes: list[str] = []
        self._unstructured_so_far = 0

    def build(self) -> OrderedDict[str, observations.Series]:
        built = OrderedDict()
        for i, fleet in enumerate(self.stock.fleets):
            if fleet.fitted.any():
                built[fleet.name] = self._series(i, fleet)
            else:
                self.notes.append(f'Fleet "{fleet.name}" has no value above zero, and is left out.')
        return built

    def _own_columns(self, i: int) -> np.ndarray:
        """The columns in use, as positions in the fleet's own table."""
        ages = self.stock.fleets[i].ages
        return np.array(self.settings.columns[i]) - (ages[0] - self.stock.ages[0] if ages else 0)

    def _keys(self, matrix: np.ndarray, i: int) -> np.ndarray:
        return matrix[i, list(self.settings.columns[i])]

    def _ages(self, i: int) -> list[str]:
        has_ages = self.stock.fleets[i].ages is not None
        return age_labels(self.stock.ages, self.settings.columns[i]) if has_ages else [""]

    def _series(self, i: int, fleet: Fleet) -> observations.Series:
        values = fleet.observations.values[:, self._own_columns(i)]
        observed = values > 0
        log_observed = np.log(np.where(observed, values, 1.0))
        first = fleet.years[0] - self.stock.years[0]
        years = slice(first, first + len(values))
        if isinstance(fleet, Survey):
            source, rough = self._measured(i, fleet)
            offsets = np.where(observed, log_observed - rough[years], 0.0)
            # An age without observations starts from the fleet's mean.
            count = observed.sum(axis=0)
            log_q = np.where(
                count, offsets.sum(axis=0) / np.maximum(count, 1), offsets[observed].mean()
            )
            expected, rough = self._index(i, source, log_q), rough + log_q
        else:
            expected = predictions.CatchAtAge(fleet.name, self.settings.columns[i], self._scale(i))
            rough = np.log((self.guess.f[i] * self.guess.n)[:, list(self.settings.columns[i])])
        missing = None
        if not observed.all():
            self._note_gaps(fleet, values)
            known = np.ones(rough.shape, dtype=bool)
            known[years] = observed
            axes = [year_labels(self.stock.years), self._ages(i)]
            what = f"missing log observation, {fleet.name}"
            missing = RandomEffect(rough, fixed=known, description=what, axes=axes)
        errors = self._errors(i, fleet)
        ages = tuple(self.stock.ages[a] for a in self.settings.columns[i])
        columns = observations.Columns(ages if fleet.ages else None)
        return observations.Series(
            log_observed, observed, expected, errors, first, columns, missing
        )

    def _note_gaps(self, fleet: Fleet, values: np.ndarray) -> None:
        kinds = []
        for kind, cells in (("zero", values == 0), ("missing", np.isnan(values))):
            if cells.any():
                years = np.array(fleet.years)[cells.any(axis=1)]
                kinds.append(f"{cells.sum()} {kind} ({listing(years)})")
        self.notes.append(f'Fleet "{fleet.name}": values left out: {" and ".join(kinds)}.')

    def _scale(self, i: int) -> Any:
        settings, years = self.settings, self.stock.years
        keys = np.full((len(years), len(self.stock.ages)), -1)
        for year, row in zip(settings.scaled_years, settings.scale, strict=True):
            if year in self.stock.fleets[i].years:
                keys[year - years[0]] = row
        keys = keys[:, list(settings.columns[i])]
        if (keys < 0).all():
            return None
        axes = [year_labels(years), self._ages(i)]
        return keyed("logScale", keys, 0.0, "log ratio of true to reported catch", axes)

    def _measured(self, i: int, survey: Survey) -> tuple[observations.Prediction, np.ndarray]:
        """What a survey measures, and a rough log value of it in each model year."""
        stock, guess, columns = self.stock, self.guess, self.settings.columns[i]
        timing: Any = np.float64(survey.timing)
        alive = guess.n * np.exp(-timing * guess.z)
        if survey.ages is not None:
            plus_group = bool(self.settings.plus_group[i])
            if plus_group:
                alive[:, columns[-1]] = alive[:, columns[-1] :].sum(axis=1)
            source = predictions.NumbersAtAge(timing, columns, plus_group)
            return source, np.log(alive[:, list(columns)])
        weights = np.array([on_model_grid(stock, catch.catch_weight) for catch in stock.catches])
        caught, f = (guess.catch * weights).sum(axis=0), guess.f.sum(axis=0)
        in_fbar = np.isin(stock.ages, self.settings.fbar)
        source, rough = {
            0: (
                predictions.SpawningBiomass(),
                guess.n * stock.maturity.values * stock.stock_weight.values,
            ),
            1: (predictions.Yield(), caught),
            2: (predictions.FishableBiomass(), caught / f.sum(axis=1, keepdims=True)),
            3: (predictions.Yield(), caught),
            4: (predictions.Yield("landings"), caught),
            5: (predictions.Abundance(timing, by_weight=True), alive * stock.stock_weight.values),
            6: (predictions.Abundance(timing, by_weight=False), alive),
            10: (
                predictions.MeanF(tuple(np.flatnonzero(in_fbar).tolist())),
                f * in_fbar / in_fbar.sum(),
            ),
        }[self.settings.measures[i]]
        return source, np.log(rough.sum(axis=1, keepdims=True))

    def _index(
        self, i: int, source: observations.Prediction, log_q: np.ndarray
    ) -> observations.Prediction:
        if self.settings.measures[i] in (3, 4):
            return source
        name, axes = self.stock.fleets[i].name, [self._ages(i)]
        q_keys, power_keys = self._keys(self.settings.q, i), self._keys(self.settings.power, i)
        power = keyed("logQpow", power_keys, 0.0, f"log power on abundance, {name}", axes)
        return predictions.LogIndex(
            source,
            keyed("logFpar", q_keys, log_q, f"log catchability, {name}", axes),
            power if (power_keys >= 0).any() else None,
        )

    def _log_sd(self, rows: list[int], count: int | None = None) -> Any:
        """The observation sds of some fleets laid end to end, or the first `count` of them."""
        keys = np.concatenate([self._keys(self.settings.sd_obs, i) for i in rows])[:count]
        linked = np.concatenate([self._keys(self.settings.link, i) for i in rows])[:count] >= 0
        names = " and ".join(self.stock.fleets[i].name for i in rows)
        axes = [[label for i in rows for label in self._ages(i)][:count]]
        start = np.where(linked, 2 * _START_LOG_SD, _START_LOG_SD)
        if linked.any():
            return keyed("logSdLogObs", keys, start, f"log alpha of the variance, {names}", axes)
        return keyed_sd("logSdLogObs", keys, start, f"observations, {names}", axes)

    def _errors(self, i: int, fleet: Fleet) -> observations.Likelihood:
        settings, columns = self.settings, list(self.settings.columns[i])
        if settings.measures[i] in (3, 4):
            catches = list(range(len(self.stock.catches)))
            kind = "landings" if settings.measures[i] == 4 else "catch"
            ages = tuple(settings.columns[j] for j in catches)
            return likelihoods.SumOfCatches(self._log_sd(catches), kind, ages)
        if settings.uses_ratios[i]:
            # SAM numbers these sds afresh in each year, among the ALN fleets present in it.
            earlier = [self.stock.fleets[j].years for j in np.flatnonzero(settings.uses_ratios[:i])]
            keys = [sum(year in years for years in earlier) for year in fleet.years]
            what, axes = f"the total, {fleet.name}", [year_labels(fleet.years)]
            total = keyed_sd("logSdLogTotalObs", keys, _START_LOG_SD, what, axes)
            count = len(columns) - 1
            return likelihoods.AdditiveLogistic(
                self._log_sd([i], count), total, self._noise(i, count)
            )

        # A cell's sd follows the first rule that applies: weight, extra sd, link.
        weights = np.full((len(fleet.years), len(columns)), np.nan)
        if fleet.weights is not None:
            weights = fleet.weights.values[:, self._own_columns(i)]
        weighted, half_log_weight = ~np.isnan(weights), 0.5 * np.log(weights)
        is_variance = bool(settings.weight_is_variance[i])
        extra = np.where(weighted, -1, settings.extra_sd[i][:, columns])
        multiplier: Any = np.where(weighted & (not is_variance), -half_log_weight, 0.0)
        if (extra >= 0).any():
            axes = [year_labels(fleet.years), self._ages(i)]
            what = f"log multiplier of the sd, {fleet.name}"
            multiplier = keyed("logXtraSd", extra, 0.0, what, axes, otherwise=multiplier)
        elif not multiplier.any():
            multiplier = None
        link_keys, link = self._keys(settings.link, i), None
        if (link_keys >= 0).any():
            what = f"log of the variance's power less 1, {fleet.name}"
            excess = keyed("predVarObs", link_keys, 0.0, what, [self._ages(i)])
            link = likelihoods.VarianceLink(excess, (link_keys >= 0) & ~weighted & (extra < 0))
        known = half_log_weight if is_variance and weighted.any() else None
        log_sd = self._log_sd([i])
        if known is not None and weighted.all():
            log_sd, link = np.zeros(len(columns)), None
        return likelihoods.CorrelatedLognormal(
            log_sd, self._noise(i, len(columns)), link, multiplier, known
        )

    def _noise(self, i: int, count: int) -> noise.Noise:
        """The errors of the first `count` of the fleet's columns."""
        if self.stock.fleets[i].ages is None:
            return noise.Noise()
        return noise.Noise(self._correlation(i, count), self.settings.heavy_obs[i] or None)

    def _correlation(self, i: int, count: int) -> noise.Correlation:
        fleet, structure = self.stock.fleets[i], self.settings.correlation[i]
        if fleet.correlation is not None:
            own = self._own_columns(i)[:count]
            matrices = fleet.correlation[:, own][:, :, own]
            return noise.Known(np.linalg.inv(np.linalg.cholesky(matrices)))
        if structure == "ID" or count < 2:
            return noise.Independent()
        if structure == "US":
            ages = self._ages(i)
            pairs = [
                f"{ages[a]} with {ages[b]}"
                for a, b in zip(*np.tril_indices(count, -1), strict=True)
            ]
            keys = self._unstructured_so_far + np.arange(len(pairs))
            self._unstructured_so_far += len(ages) * (len(ages) - 1) // 2
            what = f"factor of the correlation, {fleet.name}"
            return noise.Unstructured(keyed("sigmaObsParUS", keys, 0.0, what, [pairs], limit=10.0))
        columns = np.array(self.settings.columns[i][:count])
        steps = np.arange(columns[0], columns[-1])
        spans = (columns[:-1, None] <= steps) & (steps < columns[1:, None])
        what = f"log distance to the next age in the correlation, {fleet.name}"
        axes = [age_labels(self.stock.ages, steps)]
        log_step = keyed("transfIRARdist", self.settings.distance[i, steps], 0.05, what, axes)
        return noise.ByDistance(log_step, spans.astype(float))
