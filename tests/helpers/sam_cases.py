"""Every SAM option, each as a change to a simulated stock of ages 1-5 and its settings."""

import dataclasses
import functools

import numpy as np

import jaxsa
from jaxsa import Survey, Table

NONE = [-1] * 5


def edit(table, **changes):
    return dataclasses.replace(table, **changes)


@functools.cache
def simulated(n_years):
    return jaxsa.simulate_stock(n_years, 5, seed=4)


def base(n_years):
    """Every table differs from the others, and the surveys run a year past the catch."""
    stock, rng = simulated(n_years).stock, np.random.default_rng(0)

    def varied(table, low, high, add=0.0):
        return edit(table, values=(table.values + add) * rng.uniform(low, high, table.values.shape))

    catch = stock.catches[0]
    catch = edit(
        catch,
        observations=Table(stock.years[:-1], stock.ages, catch.observations.values[:-1]),
        catch_weight=varied(catch.catch_weight, 1.0, 1.1),
        landed_weight=varied(catch.landed_weight, 1.1, 1.2),
        landed_fraction=varied(catch.landed_fraction, 0.7, 0.8),
    )
    return edit(
        stock,
        catches=(catch,),
        natural_mortality=varied(stock.natural_mortality, 0.9, 1.1),
        f_before_spawning=varied(stock.f_before_spawning, 0.1, 0.2, add=1),
        m_before_spawning=varied(stock.m_before_spawning, 0.3, 0.4, add=1),
    )


def with_gaps(stock):
    def gaps(fleet):
        values = fleet.observations.values.copy()
        values[1, 0], values[2], values[3, -1] = 0, np.nan, np.nan
        return edit(fleet, observations=edit(fleet.observations, values=values))

    return edit(stock, catches=(gaps(stock.catches[0]),), surveys=tuple(map(gaps, stock.surveys)))


def with_total(code):
    def change(stock):
        truth, catch = simulated(len(stock.years)), stock.catches[0]
        caught = (catch.observations.values * catch.catch_weight.values).sum(axis=1)
        level = {
            0: truth.ssb,
            2: truth.ssb,
            5: truth.ssb,
            6: truth.n.sum(axis=1),
            10: truth.f[:, 2],
        }
        values = level.get(code, caught)[: len(caught)]
        values = values * np.random.default_rng(1).lognormal(0, 0.2, len(values))
        values[2] = np.nan
        index = Survey("Total", Table(catch.years, None, values), timing=0.3)
        return edit(stock, surveys=(*stock.surveys, index))

    return change


def with_weights(stock):
    first, *others = stock.surveys
    weights = np.random.default_rng(2).uniform(0.05, 0.2, first.observations.values.shape)
    weights[::2, 1] = np.nan
    return edit(
        stock, surveys=(edit(first, weights=edit(first.observations, values=weights)), *others)
    )


def with_known_correlation(stock):
    first, *others = stock.surveys
    rho = np.linspace(0.1, 0.4, len(first.years))[:, None, None]
    return edit(stock, surveys=(edit(first, correlation=rho + (1 - rho) * np.eye(5)), *others))


def with_two_fleets(stock):
    catch = stock.catches[0]
    steps = np.random.default_rng(3).normal(0, 0.15, (2, *catch.observations.values.shape))
    share = 1 / (1 + np.exp(1 + steps[0].cumsum(axis=0) + steps[1]))
    share[:, 0] = 0
    small = Table(catch.years, range(2, 6), (catch.observations.values * share)[:, 1:])
    large = edit(catch.observations, values=catch.observations.values * (1 - share))
    fleets = edit(catch, observations=large), edit(catch, name="Other", observations=small)
    return edit(stock, catches=fleets)


def without_older_fish(stock):
    """The last age is left with the fish that have just reached it."""
    truth = simulated(len(stock.years))
    mortality = truth.f + truth.stock.natural_mortality.values
    arrived = (truth.n * np.exp(-mortality))[:-1, -2] / truth.n[1:, -1]
    share = np.ones_like(truth.n)
    share[:, -1] = [arrived.mean(), *arrived]

    def younger(fleet):
        table = fleet.observations
        values = table.values * share[np.isin(stock.years, table.years), : len(table.ages)]
        return edit(fleet, observations=edit(table, values=values))

    catches, surveys = (tuple(map(younger, x)) for x in (stock.catches, stock.surveys))
    return edit(stock, catches=catches, surveys=surveys)


def from_age(first):
    def shift(record):
        tables = {k: v for k, v in vars(record).items() if isinstance(v, Table)}
        return {k: edit(t, ages=range(first, first + len(t.ages))) for k, t in tables.items()}

    def change(stock):
        catches, surveys = (
            [edit(f, **shift(f)) for f in x] for x in (stock.catches, stock.surveys)
        )
        return edit(stock, catches=tuple(catches), surveys=tuple(surveys), **shift(stock))

    return change


def same(stock):
    return stock


LINK = {"predVarObsLink": [[0, 0, 1, 1, -1], [2] * 5, NONE]}
EXTRA = {"keyXtraSd": [[2, year, age, 0] for year in (2019, 2020, 2021) for age in (1, 2, 3)]}
AR = {"obsCorStruct": ["ID", "AR", "AR"], "keyCorObs": [[-1] * 4, [0, 0, 1, 1], [2, 2, -1, -1]]}
CASES = {
    "defaults": (same, {}),
    **{f"corFlag {k}": (same, {"corFlag": k}) for k in (0, 1, 3, 4)},
    **{
        f"recruitment {code}": (same, {"stockRecruitmentModelCode": code})
        for code in (1, 2, *range(61, 70))
    },
    "recruitment 3": (same, {"stockRecruitmentModelCode": 3, "constRecBreaks": [2017, 2020]}),
    "recruits at age 0": (from_age(0), {"stockRecruitmentModelCode": 2}),
    "recruits at age 3": (from_age(3), {"stockRecruitmentModelCode": 1}),
    "no plus group": (without_older_fish, {"maxAgePlusGroup": [0, 0, 0]}),
    "survey plus group": (same, {"maxAgePlusGroup": [1, 1, 1]}),
    "unfished age": (same, {"keyLogFsta": [[-1, 0, 1, 2, 2], NONE, NONE]}),
    "states out of order": (
        same,
        {"keyLogFsta": [[2, 0, 1, 3, 1], NONE, NONE], "keyVarF": [[0, 1, 2, 1, 0], NONE, NONE]},
    ),
    "power": (same, {"keyQpow": [NONE, [0, 0, -1, 1, 1], NONE]}),
    "no catchability": (same, {"keyLogFpar": [NONE, [-1, 0, 1, 2, 2], [3, 4, 2, -1, -1]]}),
    "scaled catch": (
        same,
        {
            "noScaledYears": 2,
            "keyScaledYears": [2020, 2018],
            "keyParScaledYA": [[0, 0, 0, 1, -1], [2, 2, 1, 1, 1]],
        },
    ),
    "mean and mode": (same, {"logNMeanAssumption": [1, 2], "keyVarLogN": [0, 1, 1, 2, 2]}),
    "random start": (same, {"initState": 1}),
    "random start at the mean": (same, {"initState": 1, "logNMeanAssumption": [1, 1]}),
    "heavy tails": (
        with_gaps,
        {"fracMixF": 0.1, "fracMixN": [0.2, 0, 0, 0.1, 0], "fracMixObs": [0.05, 0.3, 0]} | AR,
    ),
    "AR errors": (with_gaps, AR),
    "US errors": (with_gaps, {"obsCorStruct": ["ID", "US", "US"]}),
    "ALN": (with_gaps, {"obsLikelihoodFlag": ["LN", "ALN", "ALN"]} | AR),
    "ALN catch": (same, {"obsLikelihoodFlag": ["ALN", "LN", "LN"]}),
    "link": (with_gaps, LINK),
    "weights before extra sd before link": (with_weights, LINK | EXTRA),
    "weights as variances": (with_weights, {"fixVarToWeight": 1}),
    "known correlation": (with_known_correlation, {}),
    "two catch fleets": (with_two_fleets, {"corFlag": [2, 1]}),
    "two separable fleets": (with_two_fleets, {"corFlag": [3, 3]}),
    **{
        f"total {code}": (with_total(code), {"keyBiomassTreat": [-1, -1, -1, code]})
        for code in (0, 1, 2, 3, 4, 5, 6, 10)
    },
    "total with a power": (with_total(0), {"keyQpow": [NONE, NONE, NONE, [0, -1, -1, -1, -1]]}),
}


def build(name, n_years):
    change, settings = CASES[name]
    return jaxsa.sam(change(base(n_years)), settings)
