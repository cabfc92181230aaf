"""The made-up model of `ss3_folder` in plain loops, with SS3's order of events.

It has exact normal integrals and an exact F, where SS3 has approximations.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats
from scipy.special import expit
from ss3_folder import CATCH, INDEX, YEARS

AGES, EDGES = np.arange(7), np.arange(10, 80, 10)
WEIGHT = 1e-5 * (EDGES + 5) ** 3


def divergence(size, observed, expected):
    o, p = ((x / np.sum(x) + 1e-4) / 1.0003 for x in (np.array(observed), np.array(expected)))
    return size * o @ np.log(o / p)


@dataclass
class Reference:
    """`settlements` have an age, a fraction of the year and a share. `platoons` have a distance."""

    seasons: tuple = (1.0,)
    spawning: float = 0.0
    settlements: tuple = ((0, 0.0, 1.0),)
    platoons: tuple = ((0, 1.0),)
    platoon_ratio: float = 0.7
    m_option: int = 0
    k: float = 0.3
    log_r0: float = 7
    pope: bool = False
    deviations: tuple = (0.0,) * 7
    rho: float = 0.0
    first_regime: float | None = None
    index: str = "biomass"

    def __post_init__(self):
        self.groups = list(itertools.product(self.settlements, self.platoons))
        self.starts = np.cumsum(self.seasons) - self.seasons

    def season(self, time):
        """With the start of the subseason that holds the time."""
        s = int(np.searchsorted(self.starts, time + 1e-9) - 1)
        half = self.starts[s] + self.seasons[s] / 2
        return s, half if time + 1e-9 >= half else self.starts[s]

    def lengths(self, time):
        r = np.array([np.maximum(AGES + time - age - t, 0) for (age, t, _), _ in self.groups])
        return np.where(r < 1, 10 + 10 * r, 70 - 50 * np.exp(-self.k * (r - 1)))

    def key(self, time):
        mean = self.lengths(time)[..., None]
        sd = 0.12 * mean
        if len(self.platoons) > 1:
            between = sd / np.hypot(1, self.platoon_ratio)
            mean = mean + np.array([j for _, (j, _) in self.groups])[:, None, None] * between
            sd = self.platoon_ratio * between
        return np.diff(stats.norm.cdf(EDGES[1:], mean, sd), prepend=0, append=1)

    def m(self, s):
        if self.m_option == 1:
            ages = [AGES + self.starts[s] - t for (_, t, _), _ in self.groups]
            return np.interp(ages, [1, 4], [0.25, 0.15])
        rise = np.expm1(self.k)
        now, first = (self.lengths(self.starts[k] + self.seasons[k] / 2) for k in (s, 0))
        now, first = (np.log(x / (x + 70 * rise)) for x in (now, first))
        reference = first[:, [3]] if self.m_option == 2 else now[:, 2:5].mean(axis=1, keepdims=True)
        return 0.25 * (now / reference if self.m_option else np.ones_like(now))

    def settle(self, n, s, recruits_by_age):
        for g, ((age, t, share), (_, part)) in enumerate(self.groups):
            if self.season(t)[0] == s:
                gain = np.exp(self.m(s)[g, age] * (t - self.starts[s]))
                n[g, age] = recruits_by_age(age) * share * part * gain

    def fish(self, n, s, catch, selected):
        """Z per year, and the numbers that the fleet meets."""
        d, m = self.seasons[s], self.m(s)
        weight = self.key(self.starts[s] + d / 2) @ WEIGHT * selected
        if self.pope:
            rate = catch / (n * np.exp(-m * d / 2) * weight).sum()
            return m - np.log(1 - rate * selected) / d, np.exp(-m * d / 2)

        def exposure(f):
            return -np.expm1(-(m + f * selected) * d) / (m + f * selected)

        f = optimize.brentq(lambda f: f * (n * exposure(f) * weight).sum() - catch, 0, 9)
        return m + f * selected, exposure(f)

    def year(self, n, earlier, recruits_after, catch, selected):
        """Next year's numbers, the SSB, the recruits, and each season's numbers, Z and exposure."""
        (spawning, time), seen, born, ssb = self.season(self.spawning), [], 0.0, 0.0
        eggs = self.key(time) @ WEIGHT * expit(2 * (AGES - 2.5)) * (AGES >= 1)
        for s, d in enumerate(self.seasons):
            self.settle(n, s, lambda age, born=born: earlier[-age] if age else born)
            z, exposure = self.fish(n, s, catch * (s == 0), selected)
            if s == spawning:
                ssb = (n * np.exp(-z * (self.spawning - self.starts[s])) * eggs).sum()
                born = recruits_after(ssb)
                self.settle(n, s, lambda age, born=born: earlier[-age] if age else born)
                if self.spawning == self.starts[s]:
                    z, exposure = self.fish(n, s, catch * (s == 0), selected)
            seen.append((n.copy(), z, exposure))
            n = n * np.exp(-z * d)
        older = np.column_stack([0 * n[:, 0], n[:, :-2], n[:, -2:].sum(axis=1)])
        return older, ssb, born, seen

    def sampled(self, n, time):
        """By age and length."""
        settled = np.array([AGES + time >= age + t - 1e-9 for (age, t, _), _ in self.groups])
        return np.einsum("ga,gal->al", n * settled, self.key(time))

    def run(self):
        """The components of the objective, and the SSB of each year."""
        n, r0 = np.ones((len(self.groups), 7)), np.exp(self.log_r0)
        for _ in range(90):
            n = self.year(n, [r0] * 2, lambda _: r0, 0.0, np.ones(7))[0]
        # Those who are left at three times the oldest age die at the rate of the last season.
        m = [self.m(s)[:, -1] for s in range(len(self.seasons))]
        alive = np.exp(-np.dot(self.seasons, m))
        n[:, -1] *= 1 - alive**12 + alive**12 * (1 - alive) / -np.expm1(-m[-1])
        unfished = self.year(n.copy(), [r0] * 2, lambda _: r0, 0.0, np.ones(7))[1]
        level = np.exp(self.first_regime or 0)
        n, earlier, found, ssbs, indices = n * level, [r0 * level] * 2, {}, [], []
        for year, catch, e in zip(YEARS, CATCH, (*self.deviations, 0.0), strict=True):
            # The bias correction is whole in the years of deviations.
            factor = 3.2 * r0 * np.exp(e - 0.125 * (year <= 2007))

            def curve(ssb, factor=factor):
                return factor * (ssb + 0.1) / (0.2 * unfished + 3 * (ssb + 0.1))

            selected = expit(np.log(19) * (AGES - (2 if year < 2005 else 3)) / 1.5)
            n, ssb, born, seen = self.year(n, earlier, curve, catch, selected)
            ssbs.append(ssb)
            earlier.append(born)
            s, time = self.season(0.5)
            alive = seen[s][0] * np.exp(-seen[s][1] * (0.5 - self.starts[s]))
            survey = self.sampled(alive * (AGES > 0), time)
            if year in INDEX:
                amounts = {"ssb": ssb * np.exp(e), "deviation": e}
                indices.append(amounts.get(self.index, (survey @ WEIGHT).sum()))
            if year == 2003:
                middle = self.starts[s] + self.seasons[s] / 2
                lengths = self.sampled(seen[s][0] * seen[s][2] * selected, middle).sum(axis=0)
                lengths = np.add.reduceat(lengths, [0, 3, 5])
                found["Length_comp"] = divergence(40, [5, 20, 15], lengths)
            if year == 2004:
                of_one_length = np.add.reduceat(survey[:, 2], [0, 2, 3])
                found["Age_comp"], self.survey = divergence(20, [4, 12, 4], of_one_length), survey
        self.indices = np.array(indices)
        return found | self.penalties(), ssbs

    def penalties(self):
        e = np.array(self.deviations)
        squares = e[0] ** 2 + ((e[1:] - self.rho * e[:-1]) ** 2).sum() / (1 - self.rho**2)
        found = {"Recruitment": 7 * np.log(0.5) + 2 * squares, "Parm_priors": 0.125}
        found["Crash_Pen" if self.pope else "Catch"] = 0.0
        if self.index != "deviation":
            gaps = np.log(list(INDEX.values()) / self.indices)
            found["Survey"] = 0.5 * 3 * np.var(gaps) / 0.04 + 3 * np.log(0.2)
        if self.first_regime is not None:
            found["InitEQ_regime"] = 0.5 * (self.first_regime * (1 / 0.25 - 0.5) / 0.5) ** 2
        return found
