"""A two-sex stock with two fleets, as settings and in NumPy loops that share no code with jaxsa."""

import numpy as np
from scipy import stats
from scipy.special import expit

from jaxsa import Table

YEARS, AGES, BINS = range(2001, 2013), np.arange(2, 8), np.arange(10.0, 75, 5)
F = {"Trawl": np.linspace(0.1, 0.6, 12), "Line": np.linspace(0.3, 0.0, 12)}
MISREAD = 0.8 * np.eye(6) + 0.2 * np.eye(6)[[1, 2, 3, 4, 5, 4]]


def blank(ages=None, lengths=None):
    return Table(YEARS, ages, 1.0, lengths=lengths)


def settings():
    """Every parameter is known, and recruitment follows its curve."""
    sampled = {"sample_size": 50}
    by_sex = {"female": blank(range(3, 7)), "male": blank(range(3, 7))}
    return {
        "population": {
            **{"years": [2001, 2012], "ages": [2, 7], "sexes": 2, "female_share": 0.6},
            **{"start": "equilibrium", "start_f": 0.2, "process_error": "none", "fbar": [4, 6]},
            "spawning_time": 0.3,
            "maturity": {"form": "logistic", "by": "length", "midpoint": 35, "at_95": 45},
        },
        "growth": {
            **{"linf": {"female": 70, "male": 55}, "k": 0.25, "t0": -0.3, "bins": [10, 70, 5]},
            **{"cv": 0.15, "cv_oldest": 0.08, "weight_a": 1e-5, "weight_b": 3.0},
        },
        "mortality": {
            "m": {"female": 0.15, "male": {"value": [0.25, 0.2], "age_groups": [2, 5]}},
            "lorenzen": "length",
            "multiplier": {
                "vary": {"type": "blocks", "years": [2008], "values": [1.5]},
                "value": 1,
            },
        },
        "recruitment": {"form": "beverton_holt", "r0": 1000, "steepness": 0.7},
        "fleets": {
            "Trawl": {
                "landings": {"data": blank(), "sd": 0.1},
                "releases": {"data": blank(), "sd": 0.1, "units": "numbers"},
                "lengths": {"data": blank(lengths=BINS[2:-2]), "of": "releases"} | sampled,
                "f": Table(YEARS, None, F["Trawl"]),
                "selectivity": {"form": "double_normal", "by": "length", "peak": 40}
                | {"width": 12, "falling_width": 25},
                "retention": {"form": "size_limit", "limit": 36},
                "discard_mortality": 0.4,
            },
            "Line": {
                "catch": {"data": blank(), "sd": 0.1},
                "ages": {"data": by_sex, "ageing_error": Table(range(2, 8), range(2, 8), MISREAD)}
                | sampled,
                "f": Table(YEARS, None, F["Line"]),
                "selectivity": [
                    {"form": "logistic", "midpoint": 4, "width": 0.7},
                    {"from": 2006, "form": "free", "values": [0, 0.2, 1, 1, 0.6, 0.3]},
                ],
                "weight": [0.2, 0.4, 0.8, 1.1, 1.5, 2.0],
            },
        },
        "surveys": {
            "Autumn": {
                "index": {"data": blank(), "sd": 0.2},
                "lengths": {"data": blank(lengths=BINS)} | sampled,
                "timing": 0.75,
                "catchability": {
                    "value": 0.02,
                    "vary": {
                        "type": "covariate",
                        "data": Table(YEARS, None, np.arange(12)),
                        "effect": 0.03,
                    },
                },
                "power": 0.9,
                "selectivity": {"form": "double_logistic", "midpoint": 2.5, "width": 0.5}
                | {"falling_midpoint": 6, "falling_width": 1},
            }
        },
    }


def expected():
    """SSB, recruitment and Fbar, and the expected value of each series."""
    linf = np.array([[70.0], [55.0]])
    length = linf * (1 - np.exp(-0.25 * (AGES + 0.3)))
    sd, edges = length * np.linspace(0.15, 0.08, 6), [-np.inf, *(BINS[:-1] + 2.5), np.inf]
    key = np.diff(stats.norm.cdf(edges, length[..., None], sd[..., None]))
    weight = 1e-5 * length**3
    mature = key[0] @ expit(np.log(19) * (BINS - 35) / 10) * weight[0]
    base_m = np.array([[0.15] * 6, [0.25] * 3 + [0.2] * 3]) * linf / length
    gear = np.exp(-(((BINS - 40) / np.where(BINS < 40, 12, 25)) ** 2))
    kept = np.select([BINS < 35, BINS == 35], [0, 0.3], 1)
    landed, released = key @ (gear * kept), key @ (gear * (1 - kept))
    ogives = expit((AGES - 4) / 0.7), np.array([0, 0.2, 1, 1, 0.6, 0.3])

    def per_recruit(f):
        n = np.array([[0.6], [0.4]]) * np.ones(6)
        for a in range(1, 6):
            n[:, a] = n[:, a - 1] * np.exp(-(base_m + f)[:, a - 1])
        n[:, -1] /= 1 - np.exp(-(base_m + f)[:, -1])
        return n, n[0] * np.exp(-0.3 * (base_m + f)[0]) @ mature

    b0 = 1000 * per_recruit(0)[1]
    n, phi = per_recruit(0.1 * (landed + 0.4 * released + ogives[0]))
    n *= (4 * 0.7 * 1000 * phi - b0 * 0.3) / (2.5 * phi)
    rows = []
    for t, year in enumerate(YEARS):
        line = F["Line"][t] * ogives[year >= 2006]
        f = F["Trawl"][t] * (landed + 0.4 * released) + line
        z = f + base_m * (1.5 if year >= 2008 else 1)
        mean_n = n * (1 - np.exp(-z)) / z
        seen = n * np.exp(-0.75 * z) * expit((AGES - 2.5) / 0.5) * expit(6 - AGES)
        thrown = np.einsum("sa,sal->l", mean_n, key) * gear * (1 - kept)
        aged = (mean_n * line) @ MISREAD
        rows.append(
            {
                "ssb": n[0] * np.exp(-0.3 * z[0]) @ mature,
                "recruitment": n[:, 0].sum(),
                "fbar": f[:, 2:5].mean(),
                "Trawl.landings": (F["Trawl"][t] * mean_n * landed * weight).sum(),
                "Trawl.releases": (F["Trawl"][t] * mean_n * released).sum(),
                "Trawl.lengths": [*thrown[2:-3], thrown[-3:].sum()],
                "Line.catch": (mean_n * line * [0.2, 0.4, 0.8, 1.1, 1.5, 2.0]).sum(),
                "Line.ages.female": [*aged[0, 1:4], aged[0, 4:].sum()],
                "Line.ages.male": [*aged[1, 1:4], aged[1, 4:].sum()],
                "Autumn.index": 0.02 * np.exp(0.03 * t) * (seen * weight).sum() ** 0.9,
                "Autumn.lengths": np.einsum("sa,sal->l", seen, key),
            }
        )
        parents, alive = rows[max(t - 1, 0)]["ssb"], n * np.exp(-z)
        recruits = 4 * 0.7 * 1000 * parents / (b0 * 0.3 + 2.5 * parents)
        n = np.column_stack([recruits * np.array([0.6, 0.4]), alive[:, :-1]])
        n[:, -1] += alive[:, -1]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
