"""Stocks typed in as settings. The first is made up, and the others follow their sources."""

import functools

import numpy as np

import jaxsa
from jaxsa import Table

YEARS, AGES = range(2001, 2021), np.arange(1, 16)
WEIGHT, OGIVE = (1 - np.exp(-0.3 * AGES)) ** 3, 1 / (1 + np.exp(-np.log(19) * (AGES - 3) / 2))


def made_up(steepness=0.8, m=0.2, sd=0.4, f=0.15, seed=None):
    """The stock of the checks on reference points. With a seed, its recruits have varied."""
    curve = {"form": "beverton_holt", "r0": 1000, "steepness": steepness, "sd": sd}
    population = {"years": [2001, 2020], "ages": [1, 15], "fbar": [14, 15], "start": "unfished"}
    fleet = {
        "catch": {"data": Table(YEARS, None, 1.0), "sd": 0.1},
        "f": f,
        "selectivity": list(OGIVE),
    }
    model = jaxsa.build(
        {
            "population": population | {"weight": list(WEIGHT), "maturity": list(OGIVE)},
            "mortality": {"m": m},
            "recruitment": curve,
            "fleets": {"All": fleet},
        }
    )
    noise = np.random.default_rng(seed).normal(0, 0.0 if seed is None else 0.4, 19)
    return model.with_parameter("log_recruits", value=np.log(900) + noise)


@functools.cache
def _first():
    return made_up()


def points_of(model, **settings):
    """Models of one shape are traced once."""
    model.reuse_compiled(_first())
    return jaxsa.reference_points(model, **settings)


REDFISH = {
    "mentella": (45.82, 0.096, 0.1, (7.889, 1.98, 6), (8.184, 0.735), 1508.9, 3.082),
    "fasciatus": (41.238, 0.1056, 0.125, (7.256, 1.58, 5), (8.329, 0.534), 1115.5, 6.522),
}


def redfish(species, b0=None, steepness=None, m_factor=1.0, lorenzen=False):
    """DFO Res. Doc. 2021/066, Tables 5 and 6, with the retention of 1994 onwards."""
    linf, k, m, mature, (kept, width), own_b0, ratio = REDFISH[species]
    ages = np.arange(1, 58)
    length = -linf * np.expm1(-k * (ages + 0.5))

    def ogive(midpoint, width, first):
        return list((ages >= first) / (1 + np.exp(-(ages - midpoint) / width)))

    population = {"years": [2001, 2020], "ages": [1, 57], "fbar": [30, 31], "start": "unfished"}
    population |= {"fishing": "discrete", "maturity": ogive(*mature), "process_error": "none"}
    fleet = {"selectivity": ogive(kept - 1.5, width, 8), "retention": ogive(kept, width, 8)}
    curve = {"b0": b0 or own_b0, "steepness": steepness or ratio / (4 + ratio)}
    return jaxsa.build(
        {
            "population": population | {"weight": list(0.00762 * length**3.193)},
            "mortality": {
                "m": list(m * m_factor * (linf / length if lorenzen else 1 + 0 * length))
            },
            "recruitment": {"form": "beverton_holt", **curve},
            "fleets": {"All": fleet | {"catch": Table(YEARS, None, 10.0)}},
        }
    )
