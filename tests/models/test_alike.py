"""Parts that are computed together give what each gives alone, from a program of fixed size."""

import jax
import jax.numpy as jnp
import large_ss3_folder
import numpy as np
import pytest
import small_stock
import structures
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxsa
from jaxsa import Table
from jaxsa.models import alike, series_groups
from jaxsa.models.observations import Series

SHAPES = st.sampled_from([(), (3,), (2, 1), (2, 3)])


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.tuples(SHAPES, st.sampled_from([1.0, 2.5]), st.booleans()), min_size=1))
def test_a_table_has_each_parts_result_in_its_own_row(forms):
    rng = np.random.default_rng(0)
    parts = [(np.array(rng.normal(size=shape)), *others) for shape, *others in forms]

    def function(part):
        values, factor, squares = part
        return factor * (values**2 if squares else values)

    expected = [function(part) for part in parts]
    table = alike.table(function, parts, 2)
    for row, alone in zip(table, expected, strict=True):
        assert_allclose(row, np.broadcast_to(alone, row.shape))
    by_position = alike.for_each(function, dict(enumerate(parts)))
    jax.tree.map(assert_allclose, list(by_position.values()), expected)


def surveys_of_different_years():
    rng = np.random.default_rng(0)

    def survey(years, timing):
        ages = rng.random((len(years), 6)) * [1, 1, 1, 1, 0.05, 0.05]
        ages[1] = np.nan
        index = Table(years, None, rng.lognormal(size=len(years)))
        return {
            "index": {"data": index, "sd": Table(years, None, 0.1 + rng.random(len(years)))},
            "ages": {"data": Table(years, range(1, 7), ages), "sample_size": 30, "pool_tails": 0.1},
            "timing": timing,
            "selectivity": {"form": "logistic", "midpoint": {"start": 1 + 2 * timing}},
        }

    spans = {"A": range(2001, 2009), "B": range(2005, 2021), "C": range(2012, 2016)}
    surveys = {name: survey(years, rng.random()) for name, years in spans.items()}
    return jaxsa.build(small_stock.settings({"surveys": surveys})).without({"B.index": 2017})


def fleets_with_samples(folder):
    model = jaxsa.build(large_ss3_folder.write(folder / "model", 3, 8, 18))
    described = model.specification.settings
    for entry in described["fleets"]["Fleet2"]["samples"].values():
        count = len(entry["year"])
        shorter = {k: x[2:] for k, x in entry.items() if np.shape(x)[:1] == (count,)}
        entry.update(shorter)
    return jaxsa.build(described)


@pytest.mark.parametrize("rows", ["years", pytest.param("samples", marks=pytest.mark.extended)])
def test_series_of_different_lengths_give_together_what_they_give_alone(rows, tmp_path):
    model = surveys_of_different_years() if rows == "years" else fleets_with_samples(tmp_path)
    sizes = []

    def both_ways(p, tree):
        def together(p):
            model = tree.at(p)
            history = model.history()
            groups = series_groups.nll_by_group(model.observations, history)
            sizes.extend(len(names) for names, _ in groups)
            by_row = series_groups.for_each(Series.nll, model.observations, history)
            return sum(totals.sum() for _, totals in groups), (by_row, model.predictions(history))

        def alone(p):
            model = tree.at(p)
            history = model.history()
            by_row = {name: series.nll(history) for name, series in model.observations.items()}
            expected = {name: x.predict(history) for name, x in model.observations.items()}
            return jnp.concatenate(list(by_row.values())).sum(), (by_row, expected)

        direction = {name: 0.01 * jnp.asarray(value) for name, value in p.items()}
        return [jax.jvp(function, (p,), (direction,)) for function in (together, alone)]

    together, alone = model.evaluate(both_ways, model.start, model.random_effects.start)
    assert max(sizes) == 3
    assert np.isfinite(together[1][0])
    jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-9, atol=1e-9), together, alone)


def test_a_further_survey_adds_almost_nothing_to_the_program():
    def operations(n_surveys):
        model = jaxsa.build(structures.template(10, 4, n_surveys))
        return model.trace(model.joint_nll).operations

    # One operation for each of a survey's parameters is left. Alone, a survey takes about 90.
    assert operations(8) - operations(2) <= 6 * 8
