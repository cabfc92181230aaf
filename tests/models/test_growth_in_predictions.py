"""Every kind of observation meets the lengths of its own year and time. The stocks are made up."""

import numpy as np
import pytest
from scipy import stats

import jaxsa
from jaxsa import Table

YEARS = range(2000, 2006)


def expected_under(growth, surveys):
    """Of a stock of 1,000 recruits that is all but unfished."""
    population = {"years": [2000, 2005], "ages": [1, 5], "start": "unfished", "maturity": 1}
    fleet = {"catch": {"data": Table(YEARS, None, 1.0), "sd": 1}, "f": 1e-12, "selectivity": 1}
    model = jaxsa.build(
        {
            "population": population | {"process_error": "none", "weight": 1},
            "mortality": {"m": 0.2},
            "recruitment": {"mean": 1000},
            "growth": growth,
            "fleets": {"Trawl": fleet},
            "surveys": surveys,
        }
    )

    def predictions(p, tree):
        stock = tree.at(p)
        return {name: x.expected(stock.history()) for name, x in stock.observations.items()}

    return model.evaluate(predictions, model.start, model.random_effects.start)


def test_samples_have_the_growth_of_their_year():
    linf = {"value": 100, "vary": {"type": "blocks", "years": [2003], "values": [70]}}
    growth = {"linf": linf, "k": 0.3, "t0": 0, "cv": 0.05, "bins": [11, 99, 2]}
    large = {"selectivity": {"form": "size_limit", "by": "length", "limit": 46}}
    count = {"of": "numbers", "year": [2000, 2005], "time": 0, "values": 1, "sd": 0.2}
    logs = expected_under(growth, {"Net": large | {"samples": {"count": count}}})["Net.count"]
    numbers = 1000 * np.exp(-0.2 * np.arange(5))
    numbers[-1] /= -np.expm1(-0.2)
    means = -np.outer([100, 70], np.expm1(-0.3 * np.arange(1, 6)))
    assert np.exp(logs).ravel() == pytest.approx(stats.norm.sf(46, means, 0.05 * means) @ numbers)


def test_a_survey_meets_fish_that_have_grown_within_the_year():
    edges = np.arange(40, 90, 2.0)
    growth = {"first_length": 20, "second_length": 100, "ages": [1, 999], "k": 0.3}
    growth |= {"spread_young": 0.05, "spread_old": 0.05, "edges": list(edges)}
    lengths = {"data": Table(YEARS, None, 1.0, lengths=edges + 1), "sample_size": 1}
    survey = {"selectivity": [0, 0, 1, 0, 0], "timing": 0.75, "lengths": lengths}
    shares = expected_under(growth, {"Autumn": survey})["Autumn.lengths"][0]
    assert np.average(edges + 1, weights=shares) == pytest.approx(100 - 80 * np.exp(-0.3 * 2.75))
