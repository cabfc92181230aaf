"""SAM's settings for one stock: their defaults, and the checks that they fit the data."""

from collections.abc import Mapping

import numpy as np

from jaxsa.data.sam_config import Entry, default_biomass_codes
from jaxsa.data.stock import Stock
from jaxsa.data.table import hull
from jaxsa.data.text import span
from jaxsa.messages import Message
from jaxsa.models.sam import versions
from jaxsa.models.sam.curves import CODES
from jaxsa.models.sam.keys import Keys


class Settings:
    """The value of every setting. Key matrices are fleet x model age, with -1 for none.

    Attributes:
        columns: For each fleet, the columns of the key matrices that its observations use.
        notes: Defaults worth knowing about, and settings that have no effect.
    """

    def __init__(self, stock: Stock, entries: Mapping[str, Entry]) -> None:
        self.stock, self.keys = stock, Keys(entries)
        self.notes = self.keys.notes
        names = ", ".join(f'"{fleet.name}"' for fleet in stock.fleets)
        self._each_fleet = f"one for each fleet in the data ({names})"
        self._each_age = f"one for each of the ages {span(stock.ages)}"
        # Where a fleet has slots, and where it has at least one fitted value.
        self._covered = np.zeros((len(stock.fleets), len(stock.ages)), dtype=bool)
        self._seen = self._covered.copy()
        for i, fleet in enumerate(stock.fleets):
            columns = [age - stock.ages[0] for age in fleet.ages] if fleet.ages else [0]
            self._covered[i, columns], self._seen[i, columns] = True, fleet.fitted.any(axis=0)
        self._is_catch = np.arange(len(stock.fleets)) < len(stock.catches)

        versions.refuse_what_is_lacking(self.keys)
        self._read_population()
        self._read_fishing()
        self._read_fbar()
        self._read_predictions()
        self._read_scaling()
        self._read_errors()
        self._read_extra_sd()

    def _matrix(self, key: str, default: np.ndarray | None = None) -> np.ndarray:
        default = np.full(self._covered.shape, -1) if default is None else default
        return self.keys.matrix(key, default, self._each_fleet, self._each_age)

    def _require_keys(self, key: str, matrix: np.ndarray, needed: np.ndarray, why: str) -> None:
        for i, column in np.argwhere(needed & (matrix < 0)).tolist():
            fleet = self.stock.fleets[i]
            where = f"at age {self.stock.ages[column]}" if fleet.ages else "in the first column"
            problem = (
                f'has no key for fleet "{fleet.name}" {where}, {why}. Write a key of 0 or more.'
            )
            raise self.keys.error(key, problem, i)

    def _note_idle(self, key: str, idle: np.ndarray, why: str) -> None:
        for i in np.unique(np.nonzero(idle)[0]):
            self.notes.append(
                Message(
                    '${key} has no effect on fleet "{fleet}" {why}.',
                    key=key,
                    fleet=self.stock.fleets[i].name,
                    why=why,
                )
            )

    def _read_population(self) -> None:
        keys, stock = self.keys, self.stock
        for key, age in (("minAge", stock.ages[0]), ("maxAge", stock.ages[-1])):
            if (given := keys.integer(key, age)) != age:
                raise keys.error(
                    key,
                    f"is {given}, but the fleets cover ages {span(stock.ages)}. "
                    f"Write {age}, or change the ages of the data.",
                )
        self.plus_group = self._read_plus_groups()
        self.random_start = bool(keys.integer("initState", 0, allowed=[0, 1]))
        n_ages = len(stock.ages)
        self.sd_n = keys.integers("keyVarLogN", [0] + [1] * (n_ages - 1), self._each_age)
        if (self.sd_n < 0).any():
            raise keys.error("keyVarLogN", "has a negative key. Give every age a key of 0 or more.")
        self.heavy_n = keys.shares("fracMixN", n_ages, self._each_age)
        self.mean_assumption = keys.integers(
            "logNMeanAssumption", [0, 0], "for recruits and for older ages", [0, 1, 2]
        )
        self.recruitment = keys.integer("stockRecruitmentModelCode", 0, allowed=CODES)
        self.breaks = keys.last_years("constRecBreaks") if self.recruitment == 3 else np.zeros(0)
        if self.recruitment == 61:
            self.notes.append(
                Message(
                    "The hockey stick has a corner, on which a fit can stall. If this one does, "
                    "use its smooth form, $stockRecruitmentModelCode 63."
                )
            )
        if self.recruitment != 3 and keys.given("constRecBreaks"):
            self.notes.append(
                Message("$constRecBreaks has no effect unless the recruitment code is 3.")
            )
        if (np.diff([stock.years[0], *self.breaks, stock.years[-1]]) <= 0).any():
            raise keys.error(
                "constRecBreaks",
                "leaves a period without recruits. Give rising years within "
                f"{span(stock.years[1:-1])}.",
            )

    def _read_plus_groups(self) -> np.ndarray:
        key, fleets = "maxAgePlusGroup", self.stock.fleets
        reaches = np.array([bool(f.ages) and f.ages[-1] == self.stock.ages[-1] for f in fleets])
        flags = self.keys.integers(key, reaches.tolist(), self._each_fleet, [0, 1], True)
        if len(self.keys.given(key)) == 1:
            flags[1:] *= reaches[1:]
            self.keys.resolved[key] = flags.tolist()
        for i in np.flatnonzero(reaches & (flags != flags[0])):
            raise self.keys.error(
                key,
                f'differs between fleet "{fleets[i].name}", which reaches the oldest age, and the '
                "catch, whose flag governs the population. Give the two the same flag.",
            )
        if flags[0] and not reaches[0]:
            self.notes.append(
                Message(
                    "${key}: the population has a plus group, but catch is never summed.", key=key
                )
            )
        return flags.astype(bool)

    def _read_fishing(self) -> None:
        keys, n_catches = self.keys, len(self.stock.catches)
        caught = self._seen & self._is_catch[:, None]
        self.f_state = self._matrix("keyLogFsta", _one_for_each_age(caught, caught))
        fished = self.f_state >= 0
        for i, column in np.argwhere(fished & ~(self._covered & self._is_catch[:, None])).tolist():
            raise keys.error(
                "keyLogFsta",
                f'gives fleet "{self.stock.fleets[i].name}" an F at age {self.stock.ages[column]}, '
                "but it has no catch at that age. Write -1 there.",
                i,
            )
        states = [set(row[row >= 0]) for row in self.f_state[:n_catches]]
        if not all(states) or len(set().union(*states)) < sum(map(len, states)):
            raise keys.error("keyLogFsta", "must give each catch fleet F states of its own.")
        for i in np.flatnonzero((caught & ~fished).any(axis=1)):
            ages = ", ".join(
                str(self.stock.ages[a]) for a in np.flatnonzero(caught[i] & ~fished[i])
            )
            name = self.stock.fleets[i].name
            self.notes.append(
                Message(
                    'Fleet "{name}": catch at age {ages} is left out; $keyLogFsta is -1.',
                    name=name,
                    ages=ages,
                )
            )
        used = np.where(self._is_catch[:, None], fished, self._covered)
        self.columns = [tuple(np.flatnonzero(row).tolist()) for row in used]
        self._used = used

        meaning = "one for each catch fleet"
        self.f_correlation = keys.integers("corFlag", [2] * n_catches, meaning, range(5), True)
        self.heavy_f = keys.shares("fracMixF", n_catches, meaning)
        self.sd_f = self._matrix(
            "keyVarF", _one_for_each_fleet(self._covered & self._is_catch[:, None])
        )
        needed = np.zeros_like(fished)
        for i, flag in enumerate(self.f_correlation):
            if flag != 3:
                needed[i, self.youngest_ages(i)] = True
            elif len(states[i]) < 2:
                raise keys.error("corFlag", "= 3 needs two or more F states. Use another value.")
            elif self.random_start:
                raise keys.error("initState", "= 1 is not implemented with $corFlag = 3. Use 0.")
            elif self.heavy_f[i]:
                self.notes.append(Message("$fracMixF has no effect while $corFlag is 3."))
        self._require_keys("keyVarF", self.sd_f, needed, "where an F state begins")

    def youngest_ages(self, fleet: int) -> np.ndarray:
        """For each of a fleet's F states in the order of their keys, the first column to use it."""
        labels, first = np.unique(self.f_state[fleet], return_index=True)
        return first[labels >= 0]

    def _read_fbar(self) -> None:
        ages = self.stock.ages
        default = _default_fbar(self.stock)
        first, last = self.keys.integers("fbarRange", default, "the first and last age")
        self.fbar = range(first, last + 1)
        states = self.f_state[:, first - ages[0] : last + 1 - ages[0]]
        if not ages[0] <= first <= last <= ages[-1] or (states < 0).all():
            raise self.keys.error(
                "fbarRange",
                f"is {first} to {last}. Give two ages within {span(ages)}, the younger first, "
                "that include an age that is fished.",
            )
        if "fbarRange" not in self.keys.entries:
            self.notes.append(
                Message(
                    "Fbar is over ages {ages}, by SAM's rule. Set $fbarRange to choose them.",
                    ages=span(self.fbar),
                )
            )

    def _read_predictions(self) -> None:
        fleets = self.stock.fleets
        self._is_total = np.array([fleet.ages is None for fleet in fleets])
        default = default_biomass_codes(self.stock)
        for fleet, code in zip(fleets, default, strict=True):
            if code >= 0 and "keyBiomassTreat" not in self.keys.entries:
                what = {
                    0: Message("SSB"),
                    5: Message("total biomass"),
                    6: Message("total numbers"),
                }[code]
                self.notes.append(
                    Message(
                        'Fleet "{name}" has no ages, and is taken as an index of {what}. Set '
                        "$keyBiomassTreat to change that.",
                        name=fleet.name,
                        what=what,
                    )
                )
        self.measures = self.keys.integers(
            "keyBiomassTreat", default, self._each_fleet, [-1, 0, 1, 2, 3, 4, 5, 6, 10]
        )
        for i in np.flatnonzero((self.measures >= 0) != self._is_total):
            need = "say what it measures" if self._is_total[i] else "be -1, since it has ages"
            problem = f'is {self.measures[i]} for fleet "{fleets[i].name}", but must {need}.'
            raise self.keys.error("keyBiomassTreat", problem)
        caught = set.intersection(*(set(catch.years) for catch in self.stock.catches))
        for i in np.flatnonzero(np.isin(self.measures, [1, 2, 3, 4])):
            for year in sorted(set(fleets[i].years) - caught):
                raise self.keys.error(
                    "keyBiomassTreat",
                    f'= {self.measures[i]} needs catch weights, but fleet "{fleets[i].name}" has '
                    f"the year {year}, which has none. Drop that year from the fleet.",
                )
        self._is_catch_total = np.isin(self.measures, [3, 4])
        has_q = self._covered & ~(self._is_catch | self._is_catch_total)[:, None]
        self.q = self._matrix("keyLogFpar", _one_for_each_age(has_q, has_q & self._seen))
        self._note_idle(
            "keyLogFpar", (self.q >= 0) & ~has_q, Message("where it has no catchability")
        )
        self.power = self._matrix("keyQpow")
        has_power = has_q & np.isin(self.measures, [-1, 0, 2])[:, None]
        self._note_idle(
            "keyQpow", (self.power >= 0) & ~has_power, Message("where no power applies")
        )
        self.power = np.where(has_power, self.power, -1)

    def _read_scaling(self) -> None:
        keys = self.keys
        count = keys.integer("noScaledYears", 0)
        self.scaled_years = keys.integers("keyScaledYears", None).tolist()
        if len(set(self.scaled_years)) != count or len(self.scaled_years) != count:
            problem = f"must list {count} different years, as $noScaledYears says."
            raise keys.error("keyScaledYears", problem)
        for year in self.scaled_years:
            if not any(year in catch.years for catch in self.stock.catches):
                raise keys.error("keyScaledYears", f"has {year}, a year without catch. Remove it.")
        if count and "keyParScaledYA" not in keys.entries:
            raise keys.error("noScaledYears", "needs $keyParScaledYA. Add that key.")
        blank = np.full((count, len(self.stock.ages)), -1)
        self.scale = keys.matrix(
            "keyParScaledYA", blank, "one for each scaled year", self._each_age
        )

    def _read_errors(self) -> None:
        keys, n_fleets, meaning = self.keys, len(self.stock.fleets), self._each_fleet
        self.likelihood = keys.words("obsLikelihoodFlag", n_fleets, meaning, ["LN", "ALN"])
        self.correlation = keys.words("obsCorStruct", n_fleets, meaning, ["ID", "AR", "US"])
        self.heavy_obs = keys.shares("fracMixObs", n_fleets, meaning)
        self.weight_is_variance = keys.integers(
            "fixVarToWeight", [0] * n_fleets, meaning, [0, 1], True
        )
        ratios = np.array(self.likelihood) == "ALN"
        structure = np.array(self.correlation)
        why = Message("because it has no ages")
        self._note_idle("obsLikelihoodFlag", ratios & self._is_total, why)
        self._note_idle("obsCorStruct", (structure != "ID") & self._is_total, why)
        self._note_idle("fracMixObs", (self.heavy_obs > 0) & self._is_total, why)
        self.uses_ratios = ratios & ~self._is_total
        self._plain = ~(ratios | self._is_total)
        weighted = np.array([fleet.weights is not None for fleet in self.stock.fleets])
        ignored = self.uses_ratios | self._is_catch_total
        self._note_idle(
            "fixVarToWeight", weighted & ignored, Message("because its weights are not used")
        )

        needed = self._used & ~self._is_catch_total[:, None]
        needed[
            self.uses_ratios, [self.columns[i][-1] for i in np.flatnonzero(self.uses_ratios)]
        ] = False
        if self._is_catch_total.any():
            needed |= self._used & self._is_catch[:, None]
        self.sd_obs = self._matrix("keyVarObs", _one_for_each_fleet(self._covered))
        self._require_keys("keyVarObs", self.sd_obs, needed, "where it has observations")
        self.link = self._matrix("predVarObsLink")
        why = Message("because it has no ages, or uses ALN")
        self._note_idle("predVarObsLink", (self.link >= 0) & ~self._plain[:, None], why)
        self.link = np.where(self._plain[:, None], self.link, -1)

        blank = np.full((n_fleets, len(self.stock.ages) - 1), -1)
        self.distance = keys.matrix(
            "keyCorObs", blank, meaning, "one for each pair of adjacent ages"
        )
        pairs = np.zeros(blank.shape, dtype=bool)
        for i in np.flatnonzero((structure == "AR") & ~self._is_total):
            columns = self.columns[i][:-1] if ratios[i] else self.columns[i]
            pairs[i, min(columns, default=0) : max(columns, default=0)] = True
        self._require_keys("keyCorObs", self.distance, pairs, 'which "AR" joins to the next age')
        idle = (self.distance >= 0) & (structure != "AR")[:, None]
        self._note_idle("keyCorObs", idle, Message('unless $obsCorStruct is "AR"'))

    def _read_extra_sd(self) -> None:
        key, fleets = "keyXtraSd", self.stock.fleets
        blank = np.full((-(-len(self.keys.given(key)) // 4), 4), -1)
        rows = self.keys.matrix(key, blank, "each of 4 values", "fleet, year, age and key")
        self.extra_sd = [np.full((len(f.years), len(self.stock.ages)), -1) for f in fleets]
        for row, (number, year, age, label) in enumerate(rows.tolist()):
            i, column = number - 1, age - self.stock.ages[0]
            if 0 <= i < len(fleets) and not self._plain[i]:
                self._note_idle(
                    key, np.arange(len(fleets)) == i, Message("because it has no ages, or uses ALN")
                )
                continue
            exists = 0 <= i < len(fleets) and year in fleets[i].years and column in self.columns[i]
            if not exists or label < 0 or self.extra_sd[i][year - fleets[i].years[0], column] >= 0:
                raise self.keys.error(
                    key,
                    f"names fleet {number} in {year} at age {age} with key {label}. Name an "
                    "observation in the data once, with fleets counted from 1 and keys from 0.",
                    row,
                )
            self.extra_sd[i][year - fleets[i].years[0], column] = label


def _default_fbar(stock: Stock) -> list[int]:
    """SAM's rule: the central half of the ages, by summed log catch times summed weight."""
    years, ages = hull(catch.years for catch in stock.catches), stock.ages
    numbers = np.array([c.observations.padded(years, ages).values for c in stock.catches])
    weights = np.array([c.catch_weight.extended(years, ages).values for c in stock.catches])
    logs = np.log(np.where(numbers > 0, numbers, 1.0)).sum(axis=(0, 1))
    shares = logs * np.median(weights, axis=0).sum(axis=0)
    if not shares.sum():
        return [ages[0], ages[-1]]
    first, last = (np.argmax(np.cumsum(x) / x.sum() >= 0.25) for x in (shares, shares[::-1]))
    return sorted([ages[first], ages[-1 - last]])


def _one_for_each_fleet(covered: np.ndarray) -> np.ndarray:
    return np.where(covered, np.arange(len(covered))[:, None], -1)


def _one_for_each_age(covered: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """A key for each age, with a fleet's two oldest shared. An unseen age joins a neighbour."""
    keys = np.full(covered.shape, -1)
    for i in np.flatnonzero(covered.any(axis=1)):
        rank = np.clip(np.cumsum(seen[i]) - 1, 0, max(seen[i].sum() - 2, 0))
        keys[i, covered[i]] = keys.max() + 1 + rank[covered[i]]
    return keys
