"""The settings of a small stock with blank data, and ways to change and evaluate them."""

import numpy as np

import jaxsa
from jaxsa import Table
from jaxsa.data.description import Description, copied

YEARS, AGES = range(2001, 2021), range(1, 7)
F = np.interp(YEARS, [2001, 2010, 2020], [0.1, 0.6, 0.2])


def by_year(values):
    return Table(YEARS, None, values)


def settings(*changes):
    """Each change is laid over the last, as `--config` does. None removes a key."""
    samples = {"data": Table(YEARS, AGES, 1.0), "sample_size": 200}
    description = Description(
        {
            "population": {
                **{"years": [2001, 2020], "ages": [1, 6], "fbar": [3, 5], "start": "unfished"},
                **{"weight": [0.1, 0.4, 0.9, 1.4, 1.9, 2.5], "maturity": [0, 0.2, 0.7, 1, 1, 1]},
            },
            "mortality": {"m": 0.25},
            "recruitment": {"form": "beverton_holt", "r0": 1000, "steepness": 0.8, "sd": 0.4},
            "fleets": {
                "Trawl": {
                    "catch": {"data": by_year(200.0), "sd": 0.05},
                    "ages": samples,
                    "f": by_year(F),
                    "selectivity": {"form": "logistic", "midpoint": 2.6, "width": 0.5},
                }
            },
            "surveys": {
                "Spring": {
                    "index": {"data": by_year(1.0), "sd": 0.15},
                    "ages": samples,
                    "timing": 0.3,
                    "catchability": 0.01,
                    "selectivity": {"form": "logistic", "midpoint": 1.5, "width": 0.4},
                }
            },
        }
    )
    for change in changes:
        description = description.overlaid(Description(change))
    return _without_none(copied(description.settings))


def _without_none(value):
    if not isinstance(value, dict):
        return value
    return {key: _without_none(item) for key, item in value.items() if item is not None}


def trawl(**changes):
    return {"fleets": {"Trawl": changes}}


def spring(**changes):
    return {"surveys": {"Spring": changes}}


def at_start(model, function, **states):
    """`function(tree)` at the model's start values, with some of its states replaced."""
    free = model.start, model.random_effects.start
    return model.evaluate(lambda p, tree, new: function(tree.at(p | new)), *free, states)


def with_data(simulation, *changes):
    """The settings with a simulation's data, and all that the truth knows left to estimate."""
    tables = simulation.tables
    estimated = {"selectivity": {"form": "logistic"}}
    data = [
        {group: {name.split(".")[0]: {name.split(".")[1]: {"data": table}}}}
        for name, table in tables.items()
        for group in ["fleets" if name.startswith("Trawl") else "surveys"]
    ]
    unknown = trawl(f=None, **estimated), spring(catchability=None, **estimated)
    curve = {"recruitment": {"form": "beverton_holt", "steepness": 0.8}}
    return jaxsa.build(settings(*data, *unknown, curve, *changes))


def with_two_fleets_and_trends(*changes):
    """A typed stock whose biology and fishing differ in every year, and whose trawl discards."""
    trend = np.linspace(0.8, 1, len(YEARS))[:, None]
    population = settings()["population"]
    biology = {key: Table(YEARS, AGES, trend * population[key]) for key in ("weight", "maturity")}
    line = {"catch": {"data": by_year(50.0), "sd": 0.05}, "selectivity": [0, 0, 0.2, 0.6, 1, 1]}
    trends = {
        "population": biology,
        "mortality": {"m": by_year(0.25 * trend[:, 0])},
        "fleets": {"Line": line | {"f": by_year(F[::-1] / 3)}},
    }
    discarding = trawl(retention=[0, 0.3, 0.8, 1, 1, 1], discard_mortality=0.5)
    model = jaxsa.build(settings(trends, discarding, *changes))
    noise = np.random.default_rng(1).normal(0, 0.4, len(YEARS) - 1)
    return model.with_parameter("log_recruits", value=np.log(900) + noise)
