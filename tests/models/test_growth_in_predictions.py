"""Every kind of observation meets the lengths of its own year and time. The stocks are made up."""

import numpy as np
import pytest
from scipy import stats

import jaxsa
from jaxsa import Table

YEARS = range(2000, 2006)


def expected_under(growth, surveys, weight=1):
    """Of a stock of 1,000 recruits that is all but unfished."""
    population = {"years": [2000, 2005], "ages": [1, 5], "start": "unfished", "maturity": 1}
    fleet = {"catch": {"data": Table(YEARS, None, 1.0), "sd": 1}, "f": 1e-12, "selectivity": 1}
    model = jaxsa.build(
        {
            "population": population | {"process_error": "none", "weight": weight},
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


GROWTH = {"linf": 100, "k": 0.3, "t0": 0, "cv": 0.2, "bins": [11, 149, 2]}


def numbers_by_age_and_length():
    lengths, means = np.arange(11.0, 150, 2), -100 * np.expm1(-0.3 * np.arange(1, 6))[:, None]
    key = np.diff(stats.norm.cdf(lengths[1:] - 1, means, 0.2 * means), prepend=0, append=1)
    numbers = 1000 * np.exp(-0.2 * np.arange(5))
    numbers[-1] /= -np.expm1(-0.2)
    return lengths, numbers[:, None] * key


def test_a_yearly_index_and_a_sample_both_weigh_the_fish_that_are_selected():
    survey = {"selectivity": {"form": "size_limit", "limit": 60}, "timing": 0, "catchability": 1}
    survey["index"] = {"data": Table(YEARS, None, 1.0), "sd": 1}
    survey["samples"] = {"once": {"of": "weight", "year": [2000], "time": 0, "values": 1, "sd": 1}}
    weight = {"form": "power", "by": "length", "factor": 1e-5, "exponent": 3}
    logs = expected_under(GROWTH, {"Net": survey}, weight)
    lengths, numbers = numbers_by_age_and_length()
    biomass = numbers.sum(axis=0) @ (1e-5 * lengths**3 * (lengths > 60))
    assert np.exp([logs["Net.index"][0, 0], logs["Net.once"][0, 0]]) == pytest.approx(biomass)


def test_a_sample_of_releases_follows_retention_by_both_age_and_length():
    by_age = np.array([0, 0.2, 0.5, 0.9, 1])
    retention = {"age": by_age.tolist(), "length": {"form": "size_limit", "limit": 60}}
    count = {"of": "numbers", "year": [2000], "time": 0, "values": 1, "sd": 1}
    samples = {part: count | {"part": part} for part in ("landings", "releases")}
    logs = expected_under(GROWTH, {"Net": {"retention": retention, "samples": samples}})
    lengths, numbers = numbers_by_age_and_length()
    landed = by_age @ numbers @ (lengths > 60)
    assert np.exp(logs["Net.landings"]) == pytest.approx(landed)
    assert np.exp(logs["Net.releases"]) == pytest.approx(numbers.sum() - landed)
