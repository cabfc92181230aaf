"""The structures of four published assessments at their real sizes, with SIMULATED data.

Each function returns settings. Without `tables` they hold the truth, and blank data that only say
what is sampled. With a simulation's tables they are those of the fit, from default starts.
"""

import numpy as np

from jaxsa import Table
from jaxsa.engine.parameters.priors import LogNormal


class Design:
    def __init__(self, tables):
        self.tables, self.is_truth = tables, tables is None

    def unknown(self, truth, **estimated):
        return truth if self.is_truth else estimated

    def data(self, name, years, ages=None, lengths=None, sexes=False):
        if sexes:
            return {s: self.data(f"{name}.{s}", years, ages, lengths) for s in ("female", "male")}
        return Table(years, ages, 1.0, lengths=lengths) if self.is_truth else self.tables[name]

    def logistic(self, midpoint, width, **more):
        parameters = {"midpoint": self.unknown(midpoint), "width": self.unknown(width)}
        return {"form": "logistic", **parameters, **more}


def through(years, points):
    return Table(years, None, np.interp(years, list(points), list(points.values())))


def haddock(tables=None):
    """A state-space model with three surveys and a step in M. 1969-2021, ages 1-9."""
    s, years, ages = Design(tables), range(1969, 2022), range(1, 10)

    def samples(name, years):
        data = s.data(f"{name}.ages", years, ages)
        return {"data": data, "likelihood": "logistic_normal", "sd": s.unknown(0.4)}

    def survey(name, first, timing, midpoint):
        return {
            "index": {"data": s.data(f"{name}.index", range(first, 2022)), "sd": s.unknown(0.25)},
            "ages": samples(name, range(first, 2022)),
            "catchability": s.unknown(0.5),
            "timing": timing,
            "selectivity": s.logistic(midpoint, 0.5),
        }

    step = {"type": "blocks", "years": [2010]} | ({"values": [0.516]} if s.is_truth else {})
    f = through(years, {1969: 0.45, 1993: 0.6, 1996: 0.15, 2010: 0.2, 2021: 0.35})
    return {
        "population": {
            "years": [1969, 2021],
            "ages": [1, 9],
            "fbar": [5, 8],
            "start": "free",
            "start_numbers": s.unknown(list(8000 * 0.6 ** np.arange(9))),
            "process_error": "all",
            "survival_sd": s.unknown(0.2),
            "spawning_time": 0.25,
            "weight": list(2.5 * (1 - np.exp(-0.4 * np.array(ages))) ** 3),
            "maturity": {"form": "logistic", "midpoint": 2.2, "width": 0.4},
        },
        "mortality": {"m": {"value": 0.2, "vary": step}},
        "recruitment": {"form": "mean", "mean": s.unknown(25_000), "sd": s.unknown(1.3)},
        "fleets": {
            "All": {
                "catch": {"data": s.data("All.catch", years), "sd": 0.05},
                "ages": samples("All", years),
                "f": f if s.is_truth else {"vary": {"type": "random_walk"}},
                "selectivity": s.logistic(3.2, 0.6),
            }
        },
        "surveys": {
            "DFO": survey("DFO", 1986, 0.15, 1.5),
            "Spring": survey("Spring", 1969, 0.3, 1.2),
            "Fall": survey("Fall", 1969, 0.8, 1.0),
        },
    }


def cod(tables=None):
    """Catch at age with random walks in M for three age groups. 1950-2018, ages 2-12."""
    s, years, ages = Design(tables), range(1950, 2019), range(2, 13)

    def samples(name, years, ages):
        data, plus = s.data(f"{name}.ages", years, ages), ages[-1] == 12
        return {
            "data": data,
            "likelihood": "logistic_normal",
            "sd": s.unknown(0.3),
            "plus_group": plus,
        }

    def survey(name, years, first_age, midpoint, q):
        return {
            "index": {"data": s.data(f"{name}.index", years), "sd": s.unknown(0.2)},
            "ages": samples(name, years, range(first_age, 12)),
            "catchability": q,
            "timing": 0.7,
            "selectivity": s.logistic(midpoint, 0.7, first=first_age, last=11),
        }

    walk = {"type": "random_walk", "sd": 0.075, "years": [1972, 2018]}
    m = [0.427, 0.179, 0.330]
    m = {"value": m} if s.is_truth else {"start": 0.3, "prior": LogNormal(m, 0.15, of_log=True)}
    f = through(years, {1950: 0.13, 1974: 0.5, 1980: 0.3, 1992: 0.8, 1994: 0.03, 2018: 0.01})
    return {
        "population": {
            "years": [1950, 2018],
            "ages": [2, 12],
            "fbar": [5, 8],
            "start": "free",
            "start_numbers": s.unknown(list(2.7e5 * 0.68 ** np.arange(11))),
            "weight": list(9 * (1 - np.exp(-0.13 * np.array(ages))) ** 3),
            "maturity": {"form": "logistic", "midpoint": 4.5, "width": 0.7},
        },
        "mortality": {"m": m | {"age_groups": [2, 5, 9], "vary": walk}},
        "recruitment": {
            "mean": s.unknown(2.5e5),
            "sd": s.unknown(0.5),
            "correlation": s.unknown(0.6),
        },
        "fleets": {
            "Fishery": {
                "catch": {"data": s.data("Fishery.catch", years), "sd": 0.03},
                "ages": samples("Fishery", years, ages),
                "f": f if s.is_truth else "free",
                "selectivity": [s.logistic(4.5, 0.6), s.logistic(6.0, 0.8) | {"from": 1994}],
            }
        },
        "surveys": {
            "RV": survey(
                "RV", range(1971, 2019), 2, 3.2, s.unknown(0.7, prior={"lognormal": [0.7, 0.1]})
            ),
            "MS": survey("MS", range(2003, 2019), 2, 3.5, s.unknown(0.01)),
            "LL": survey("LL", range(1995, 2018), 5, 6.5, s.unknown(0.002)),
        },
    }


def redfish(tables=None):
    """Discrete fishing conditioned on catch, fitted to lengths. 1951-2017, 57 ages, 57 bins."""
    s, years = Design(tables), range(1951, 2018)

    def lengths(name, years, first, size):
        data = s.data(f"{name}.lengths", years, lengths=tuple(map(float, range(first, 58))))
        return {"data": data, "sample_size": size}

    def survey(name, years, midpoint, width, q, size):
        return {
            "index": {"data": s.data(f"{name}.index", years), "sd": 0.25},
            "lengths": lengths(name, years, 5, size),
            "catchability": s.unknown(q),
            "timing": 0.0,
            "selectivity": s.logistic(midpoint, width, first=2),
        }

    def ogive(shift):
        """Vulnerability and retention share their parameters."""
        blocks = []
        for year, midpoint, width, first in ((1951, 9.2, 0.87, 6), (1994, 8.2, 0.74, 8)):
            block = {"from": year, "form": "logistic", "first": first, "shift": shift}
            block["midpoint"] = s.unknown(midpoint, start=9, share=f"midpoint {year}")
            blocks.append(block | {"width": s.unknown(width, start=1, share=f"width {year}")})
        return blocks

    killed = through(years, {1951: 0, 1960: 25, 1973: 70, 1978: 25, 1992: 70, 1995: 8, 2017: 4})
    return {
        "deviations": "penalised",
        "population": {
            "years": [1951, 2017],
            "ages": [1, 57],
            "fbar": [10, 20],
            "start": "unfished",
            "fishing": "discrete",
            "maturity": {"form": "logistic", "midpoint": 7.889, "width": 1.98, "first": 6},
        },
        "growth": {
            **{"linf": 45.82, "k": 0.096, "t0": -0.5, "cv": 0.12, "cv_oldest": 0.05},
            **{"weight_a": 0.00762, "weight_b": 3.193, "bins": [1, 57, 1]},
        },
        "mortality": {"m": 0.1},
        "recruitment": {
            "form": "beverton_holt",
            "r0": s.unknown(0.42),
            "steepness": s.unknown(0.67, prior={"normal": [0.67, 0.17]}),
            "sd": 1.0,
            # Lengths from 1984 say little of the early year classes, or of the last.
            "bias_correction": s.is_truth
            or through(years, {1968: 0, 1980: 0.8, 2012: 0.8, 2017: 0}),
        },
        "fleets": {
            "Fishery": {
                "catch": killed,
                "lengths": lengths("Fishery", range(1984, 2017), 18, 50),
                "selectivity": ogive(-1.5),
                "retention": ogive(0.0),
            }
        },
        "surveys": {
            "Unit 1": survey("Unit 1", range(1984, 2018), 2.5, 0.5, 0.67, 100),
            "Unit 2": survey("Unit 2", range(2000, 2017), 7.0, 2.7, 1.7, 50),
        },
    }


def sablefish(tables=None):
    """Two sexes, 35 ages, three fleets with releases and two surveys with catch. 1965-2021."""
    s, years, ages = Design(tables), range(1965, 2022), range(3, 36)

    def samples(name, years):
        data = s.data(f"{name}.ages", years, ages, sexes=True)
        return {"data": data, "sample_size": 200, "ageing_error": {"cv": 0.06}}

    def by_length(form, **truth):
        priors = {
            k: s.unknown(v, start=v * 1.05, prior={"lognormal": [v, 0.1]}) for k, v in truth.items()
        }
        return {"form": form, "by": "length", **priors}

    def fleet(name, f, sd, selectivity, discard_mortality=None, **more):
        f = through(years, f)
        landings = Table(years, None, f.values > 0) if s.is_truth else tables[f"{name}.landings"]
        if not s.is_truth:
            landings = Table(
                years, None, np.nan_to_num(landings.extended(years, ages).values) * (f.values > 0)
            )
        first = years[np.argmax(f.values > 0)]
        walk = {"vary": {"type": "random_walk", "sd": 0.3, "years": [first + 1, 2021]}}
        entry = {"landings": {"data": landings, "sd": sd}, "f": f if s.is_truth else walk}
        if discard_mortality is not None:
            entry["releases"] = {"data": s.data(f"{name}.releases", range(2006, 2022)), "sd": 0.1}
            entry["retention"] = {"form": "size_limit", "limit": 55, "average": True}
            entry["discard_mortality"] = discard_mortality
        return entry | {"selectivity": selectivity} | more

    def survey(name, fleet, years, timing, drifts, **more):
        q = {"value": 1.0} if s.is_truth else {}
        walk = {"type": "random_walk", "sd": 0.1, "years": [years[1], years[-1]]}
        return {
            "index": {"data": s.data(f"{name}.index", years), "sd": 0.15},
            "catchability": q | ({"vary": walk} if drifts else {}),
            "same_selectivity_as": fleet,
            "timing": timing,
            **more,
        }

    def m(truth):
        return s.unknown(truth, start=0.1, prior={"normal": [0.1, 0.1]})

    bins = tuple(np.arange(32.5, 80, 5))
    trawl_lengths = {
        "data": s.data("Trawl.lengths", range(1996, 2022), lengths=bins),
        "of": "catch",
    }
    return {
        "deviations": "penalised",
        "population": {
            "years": [1965, 2021],
            "ages": [1, 35],
            "sexes": 2,
            "fbar": [5, 15],
            "start": "unfished",
            "maturity": {"form": "logistic", "midpoint": 5, "at_95": 12},
        },
        "growth": {
            "linf": {"female": 72, "male": 68},
            "k": {"female": 0.25, "male": 0.29},
            **{"length_at_1": 32.5, "cv": 0.12, "bins": [17.5, 112.5, 5]},
            **{"weight_a": 1.04e-5, "weight_b": 3.08},
        },
        "mortality": {"m": {"female": m(0.094), "male": m(0.052)}},
        "recruitment": {
            "form": "beverton_holt",
            "b0": s.unknown(56_000),
            "steepness": s.unknown(0.67, prior={"beta": [50, 25]}),
            "sd": 1.0,
            "years": [1966, 2019],
        },
        "fleets": {
            "Trap": fleet(
                "Trap",
                {1972: 0, 1973: 0.01, 1990: 0.06, 2021: 0.03},
                0.01,
                by_length("normal", peak=63, width=12),
                0.16,
                ages=samples("Trap", range(1982, 2022)),
            ),
            "Longline": fleet(
                "Longline",
                {1965: 0.005, 1975: 0.05, 2021: 0.02},
                0.01,
                by_length("normal", peak=64, width=10),
                0.35,
            ),
            "Trawl": fleet(
                "Trawl",
                {1965: 0.01, 2021: 0.02},
                0.1,
                by_length("gamma", peak=45, scale=3),
                1.6,
                lengths=trawl_lengths | {"sample_size": 100},
            ),
            "Standard": fleet(
                "Standard", {1989: 0, 1990: 0.001}, 0.1, by_length("logistic", midpoint=52, width=3)
            ),
            "Stratified": fleet(
                "Stratified",
                {2002: 0, 2003: 0.001},
                0.1,
                by_length("logistic", midpoint=50, width=3),
            ),
        },
        "surveys": {
            "CPUE": survey("CPUE", "Trap", range(1979, 2010), 0.5, True),
            "Std": survey(
                "Std",
                "Standard",
                range(1990, 2011),
                0.75,
                True,
                ages=samples("Std", range(1990, 2010)),
            ),
            "StRS": survey(
                "StRS",
                "Stratified",
                range(2003, 2022),
                0.75,
                False,
                ages=samples("StRS", range(2003, 2022)),
            ),
        },
    }


def template(n_years, n_ages, n_surveys, tables=None):
    """The model that `jaxsa init` writes, at any size. Longer-lived fish die more slowly."""
    own, years, ages = Design(tables), range(2025 - n_years, 2025), range(1, n_ages + 1)
    pace = 8 / n_ages
    age = pace * np.array(ages)

    def samples(name):
        return {"data": own.data(name, years, ages), "sample_size": 150}

    def survey(name, timing):
        return {
            "index": {"data": own.data(f"{name}.index", years), "sd": own.unknown(0.2)},
            "ages": samples(f"{name}.ages"),
            "timing": timing,
            "catchability": own.unknown(0.01),
            "selectivity": own.logistic(1.5 / pace, 0.5 / pace),
        }

    f = pace * (0.35 + 0.2 * np.sin(np.arange(n_years) / 5))
    trawl = {
        "catch": {"data": own.data("Trawl.catch", years), "cv": 0.05},
        "ages": samples("Trawl.ages"),
        "f": "free" if tables else Table(years, None, f),
        "selectivity": own.logistic(3 / pace, 0.6 / pace),
    }
    population = {
        "years": [years[0], years[-1]],
        "ages": [1, n_ages],
        "start": "free",
        "start_numbers": own.unknown(list(1000 * np.exp(-0.4 * (age - pace)))),
        "weight": list(5 * (1 - np.exp(-0.25 * age)) ** 3),
        "maturity": list(1 / (1 + np.exp(6 - 2 * age))),
    }
    return {
        "population": population,
        "mortality": {"m": 0.2 * pace},
        "recruitment": {"form": "mean", "mean": own.unknown(1000), "sd": own.unknown(0.5)},
        "fleets": {"Trawl": trawl},
        "surveys": {f"S{k}": survey(f"S{k}", (k + 0.25) / n_surveys) for k in range(n_surveys)},
    }
