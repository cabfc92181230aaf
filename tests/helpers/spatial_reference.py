"""A made-up stock with areas, seasons and growth groups, as settings and in plain NumPy loops.

The loops share no code with jaxsa. Their numbers have the axes area x pattern x sex x age.
"""

import numpy as np
from scipy.special import expit

from jaxsa import Table

YEARS, AGES = range(2001, 2013), np.arange(1, 7)
AREAS, LENGTHS = ["Bay", "Shelf", "Slope"], [0.2, 0.5, 0.3]
F = {"Trawl": np.linspace(0.1, 0.7, 12), "Line": np.linspace(0.4, 0.1, 12)}
OUTWARD = np.array([0.1, 0.3, 0.3, 0.2, 0.1, 0.1])


def blank(ages=None):
    return Table(YEARS, ages, 1.0)


def settings():
    """Every parameter is known, and recruitment follows its curve."""
    sampled = {
        "data": {"female": blank(range(1, 7)), "male": blank(range(1, 7))},
        "sample_size": 50,
    }
    step = {"type": "blocks", "years": [2006], "values": [0.05]}
    return {
        "population": {
            **{"years": [2001, 2012], "ages": [1, 6], "fbar": [3, 5], "spawning_time": 0.45},
            **{"areas": AREAS, "growth_patterns": ["fast", "slow"], "seasons": LENGTHS},
            **{"sexes": 2, "female_share": 0.6, "process_error": "none"},
            **{"start": "equilibrium", "start_f": 0.2, "maturity": [0, 0.2, 0.7, 1, 1, 1]},
        },
        "growth": {
            "linf": {"fast": {"female": 70, "male": 60}, "slow": 50},
            **{"k": 0.3, "t0": -0.3, "weight_a": 1e-5, "weight_b": 3.0},
        },
        "mortality": {"m": {"Bay": 0.4, "Shelf": {"female": 0.2, "male": 0.3}, "Slope": 0.15}},
        "recruitment": {
            **{"form": "beverton_holt", "r0": 1000, "steepness": 0.7, "season": 2},
            "shares": {"Bay": {"fast": 3, "slow": 1}, "Shelf": 0.5, "Slope": 0},
        },
        "movement": {
            "out": {"from": "Bay", "to": "Shelf", "season": [1, 3], "proportion": list(OUTWARD)},
            "far": {"from": "Bay", "to": "Slope", "season": 1, "proportion": 0.15},
            "down": {"from": "Shelf", "to": "Slope", "proportion": {"value": 0.25, "vary": step}},
            "up": {"from": "Slope", "to": "Shelf", "proportion": {"female": 0.3, "male": 0.1}},
        },
        "fleets": {
            "Trawl": {
                **{"area": ["Bay", "Shelf"], "season": [1, 2], "ages": sampled},
                "catch": {"data": blank(), "sd": 0.1},
                "f": Table(YEARS, None, F["Trawl"]),
                "selectivity": {"form": "logistic", "midpoint": 2.0, "width": 0.6},
            },
            "Line": {
                **{"area": "Slope", "season": 3, "retention": 0.8, "discard_mortality": 0.5},
                "landings": {"data": blank(), "sd": 0.1},
                "f": Table(YEARS, None, F["Line"]),
                "selectivity": {"form": "logistic", "midpoint": 3.5, "width": 0.5},
            },
        },
        "surveys": {
            name: {"index": {"data": blank(), "sd": 0.2}, "catchability": 0.1, "selectivity": 1}
            | own
            for name, own in {
                "Winter": {"area": "Bay", "timing": 0.1},
                "Autumn": {"area": ["Shelf", "Slope"], "season": 3, "timing": 0.25},
            }.items()
        },
    }


LINF = np.array([[70.0, 60], [50, 50]])[..., None]
WEIGHT = 1e-5 * (LINF * (1 - np.exp(-0.3 * (AGES + 0.3)))) ** 3
M = np.array([[0.4, 0.4], [0.2, 0.3], [0.15, 0.15]])[:, None, :, None]
SHARES = np.array([[3, 1], [0.5, 0.5], [0, 0]])[..., None] / 5 * np.array([0.6, 0.4])


def year(n, recruits, trawl, line, down=0.25):
    """Next year's numbers without its recruits, and what was seen in this one."""
    n, seen = n.copy(), {"Trawl.catch": 0, "Line.landings": 0, "catch": 0, "ages": 0, "f": []}
    seen |= {"tsb": (n * WEIGHT).sum(), "n": []}
    for season, length in enumerate(LENGTHS):
        if season == 1:
            n[..., 0] = recruits * SHARES
        f_trawl, f_line = np.zeros(n.shape), np.zeros(n.shape)
        if season < 2:
            f_trawl[:2] = trawl * length / 0.7 * expit((AGES - 2) / 0.6)
        else:
            f_line[2] = line * expit((AGES - 3.5) / 0.5)
        z = M * length + f_trawl + 0.9 * f_line
        seen["f"].append(f_trawl + 0.9 * f_line)
        seen["n"].append(n.copy())
        mean = n * (1 - np.exp(-z)) / z
        seen["Trawl.catch"] += (mean * f_trawl * WEIGHT).sum()
        seen["Line.landings"] += (mean * f_line * 0.8 * WEIGHT).sum()
        seen["catch"] += (mean * (f_trawl + f_line) * WEIGHT).sum()
        seen["ages"] += (mean * f_trawl).sum(axis=(0, 1))
        if season == 0:
            seen["Winter.index"] = 0.1 * (n * np.exp(-0.5 * z) * WEIGHT)[0].sum()
        elif season == 1:
            mature = n * np.exp(-0.5 * z) * WEIGHT * np.array([0, 0.2, 0.7, 1, 1, 1])
            seen["ssb"], seen["ssb.Slope"] = mature[:, :, 0].sum(), mature[2, :, 0].sum()
        else:
            seen["Autumn.index"] = 0.1 * (n * np.exp(-0.25 * z) * WEIGHT)[1:].sum()
        n = n * np.exp(-z)
        flows = [(0, 1, OUTWARD * n[0])] * (season != 1) + [(0, 2, 0.15 * n[0])] * (season == 0)
        flows += [(1, 2, down * n[1]), (2, 1, np.array([[0.3], [0.1]]) * n[2])] * (season == 2)
        for origin, destination, fish in flows:
            n[origin] -= fish
            n[destination] += fish
    older = np.zeros(n.shape)
    older[..., 1:] = n[..., :-1]
    older[..., -1] += n[..., -1]
    return older, seen


def per_recruit(trawl, line, down=0.25):
    n = np.zeros((3, 2, 2, 6))
    for _ in range(250):
        n, seen = year(n, 1.0, trawl, line, down)
    return n, seen


UNFISHED_SPR = per_recruit(0, 0)[1]["ssb"]


def curve(ssb):
    return 4 * 0.7 * 1000 * ssb / (1000 * UNFISHED_SPR * 0.3 + ssb * 2.5)


def recruits_at(spr):
    """The recruitment that replaces itself."""
    return (4 * 0.7 * 1000 * spr - 1000 * UNFISHED_SPR * 0.3) / (2.5 * spr)


def fbar(seen):
    """Each area and pattern counts by its share of an unfished stock with the mean movement."""
    unfished = per_recruit(0, 0, (5 * 0.25 + 7 * 0.05) / 12)[1]["n"]
    ages = np.s_[..., 2:5]
    pairs = zip(unfished, seen["f"], strict=True)
    return sum((n[ages] * f[ages]).sum((0, 1)) / n[ages].sum((0, 1)) for n, f in pairs).mean()


def history():
    """What was seen in each year, and the numbers after the last."""
    n, first = per_recruit(0.1, 0.1)
    recruits, rows = recruits_at(first["ssb"]), []
    n = n * recruits
    for t, calendar in enumerate(YEARS):
        n, seen = year(n, recruits, F["Trawl"][t], F["Line"][t], 0.25 if calendar < 2006 else 0.05)
        rows.append(seen | {"recruitment": recruits})
        recruits = curve(seen["ssb"])
    return rows, n
