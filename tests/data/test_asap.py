import re

import numpy as np
import pytest
from asap_file import matrix, text
from numpy.testing import assert_allclose
from small_stock import at_start

import jaxsa
from jaxsa import InputError
from jaxsa.cli import init
from jaxsa.models.building import describe


def written(tmp_path, content):
    (tmp_path / "stock.dat").write_text(content)
    return tmp_path / "stock.dat"


def test_each_matrix_lands_in_its_own_role(tmp_path):
    model = jaxsa.build(written(tmp_path, text()))
    tree, series = model.data, model.data.observations
    roles = {
        0.2: tree.biology.natural_mortality.factors[0],
        0.5: tree.biology.maturity,
        4: tree.biology.spawning_weight,
        5: tree.biology.stock_weight,
        2: tree.fisheries["Trawl"].catch_weight,
        3: tree.fisheries["Seine"].catch_weight,
        1: series["Spring.index"].expected.of.of.source.weights.by_season[0],
    }
    for level, values in roles.items():
        assert_allclose(values[:, 0], matrix(level))
    fall = series["Fall.ages"].expected.of
    assert_allclose(fall.source.weights.by_season[0][:, 0], matrix(2))
    assert fall.source.weights and not series["Fall.index"].expected.of.of.source.weights
    assert (fall.source.sampler.met.timing, tree.biology.m_before_spawning, tree.fbar_ages) == (
        0.75,
        0.25,
        (1, 2),
    )
    assert (series["Seine.ages"].sample_size[0], series["Fall.ages"].sample_size[0]) == (60, 31)
    assert series["Seine.catch"].errors.sd[0, 0] == pytest.approx(0.149166, abs=1e-6)
    assert series["Spring.index"].observed[:, 0].tolist() == [True, True, False, True, True, True]
    assert 'Index "Unused" is switched off in the file.' in model.notes
    assert "these fields are not used" in model.notes[0]

    selected = at_start(model, lambda tree: tree.schedules().gears.selectivity[0])[:, 0]
    assert_allclose(selected[2], [0.3, 0.6, 1, 0.8])
    assert_allclose(selected[5], selected[0])
    assert sum("block 1" in name for name in model.names) == 1


def test_comments_may_be_added_removed_or_touch_a_number(tmp_path):
    edited = (
        re.sub(r"# block\n", "", text()).replace("0.25\n", "0.25#M\n# note\n").replace("\n", "\r\n")
    )
    first, second = (describe(written(tmp_path, t)).settings for t in (text(), edited))
    assert second["population"]["spawning_time"] == 0.25
    assert_allclose(*(s["surveys"]["Fall"]["ages"]["data"].values for s in (first, second)))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "11.1 12.1 13.1 14.1 100",
            "11.1 12.1 14.1 100",
            r"line \d+: the catch of fleet 1 needs 6 rows of 5",
        ),
        ("0.222 ", "0.2x2 ", r'line 14: natural mortality is "0.2x2"'),
        ("0.222 ", "-0.222 ", r"line 14: mortality.m in 2001 at age 1 is -0.222"),
        (
            "# block\n2\n# block\n1\n# block\n3",
            "# block\n9\n# block\n1\n# block\n3",
            "a weight pointer is 9",
        ),
        ("2004 40", "2014 40", 'index "Spring" has the year 2014 where 2004 should be'),
        ("-23456", "0 -23456", "the check value"),
        ("# block\n-23456\n", "", "the file ends within the check value"),
    ],
)
def test_a_damaged_file_is_refused_with_the_place(tmp_path, old, new, words):
    assert old in text()
    with pytest.raises(InputError, match=words):
        jaxsa.build(written(tmp_path, text().replace(old, new, 1)))


def test_it_converts_to_lowestoft_files(tmp_path):
    jaxsa.write_lowestoft(jaxsa.read_stock(written(tmp_path, text())), tmp_path / "out")
    catch = jaxsa.read_lowestoft(tmp_path / "out").catches[1]
    assert_allclose((catch.observations.values * matrix(3)).sum(axis=1), 200)
    assert_allclose(
        catch.observations.values[:, 1] / catch.observations.values[:, 0],
        matrix(1)[:, 1] / matrix(1)[:, 0],
    )


def with_cell(matrix, row, column, value):
    """A change to one cell of one of a list of matrices."""

    def change(matrices):
        matrices[matrix][row, column] = value
        return matrices

    return change


def test_a_missing_catch_is_not_a_year_without_fishing(tmp_path):
    for total, fishes in ((-999, True), (0, False)):
        model = jaxsa.build(written(tmp_path, text(catches=with_cell(0, 2, -1, total))))
        assert not model.data.observations["Trawl.catch"].observed[2, 0]
        assert ("fleets.Trawl.f[2]" in model.names) == fishes
        assert any("Trawl.catch is missing (2003)" in note for note in model.notes) == fishes
    walk = {"fleets": {"Trawl": {"f": {"vary": {"type": "random_walk"}}}}}
    path = written(tmp_path, text(catches=with_cell(0, 2, -1, -999)))
    assert "fleets.Trawl.f.vary.sd" in jaxsa.build(path, walk).names


def test_an_index_counts_only_its_own_ages(tmp_path):
    model = jaxsa.build(written(tmp_path, text(first_ages=[2, 2, 1], last_ages=[3, 3, 4])))

    def predictions(tree):
        history, series = tree.history(), tree.observations
        index = series["Fall.index"].expected.unscaled(history)
        return index, series["Fall.ages"].predict(history), history.cycle.log_alive(0, 0.75)

    index, shares, log_alive = at_start(model, predictions)
    selected = np.exp(log_alive[:, 0, 1:3]) * [0.6, 1]
    assert_allclose(np.exp(index[:, 0]), selected.sum(axis=1))
    biomass = selected * matrix(2)[:, 1:3]
    assert_allclose(shares, biomass / biomass.sum(axis=1, keepdims=True))
    assert model.data.observations["Spring.ages"].columns.ages == (2, 3)
    assert [name for name in model.names if "Fall.sel" in name] == [
        "surveys.Fall.selectivity.values[1]"
    ]


def test_indices_without_ages_keep_their_meaning_in_sam(tmp_path):
    one_age = written(tmp_path, text(first_ages=[2, 3, 1], last_ages=[2, 3, 4]))
    spring, fall = jaxsa.read_stock(one_age).surveys
    assert (spring.ages, fall.ages) == (range(2, 3), range(3, 4))
    assert fall.observations.values[0, 0] == 41
    assert spring.observations.values[0, 0] == pytest.approx(40 / matrix(1)[0, 1])

    totals = written(tmp_path, text(has_ages=[0, 0, 0]))
    jaxsa.write_lowestoft(jaxsa.read_stock(totals), tmp_path / "out")
    models = jaxsa.sam(jaxsa.read_stock(totals)), jaxsa.build(totals, {"sam": {}})
    for model in (*models, jaxsa.build(tmp_path / "out")):
        assert model.specification.settings["keyBiomassTreat"] == [-1, -1, 5, 6]


def test_phase_0_is_fixed(tmp_path):
    name = "surveys.Spring.selectivity.midpoint"
    assert name in jaxsa.build(written(tmp_path, text())).names
    model = jaxsa.build(written(tmp_path, text(index_curves=with_cell(0, 4, 1, 0))))
    assert name not in model.names and model.parameters[name].value == 2.3


def test_month_0_a_cv_of_0_and_a_weighted_f_are_read_with_notes(tmp_path):
    path = written(tmp_path, text(months=[0, 10, -9], indices=with_cell(0, 1, 2, 0), weighting=2))
    model = jaxsa.build(path)
    series = model.data.observations["Spring.index"]
    assert series.expected.of.of.source.sampler.met.timing == pytest.approx(-1 / 12)
    assert series.errors.sd[1, 0] == pytest.approx(np.log(1 + 100**2) ** 0.5)
    for words in ("has month 0", "CV of 0 or less (2002)", "weighted by numbers"):
        assert words in " ".join(model.notes)
    init.run(tmp_path / "new", path)
    assert jaxsa.build(tmp_path / "new").names == model.names


def test_placeholders_are_read_only_where_they_hardly_matter(tmp_path):
    def rare(catches):
        catches[1][2, 0] = 0.01
        return catches

    changes = {"weights": with_cell(2, 2, 0, -99), "units": [1, 2, -999]}
    model = jaxsa.build(written(tmp_path, text(**changes, catches=rare)))
    assert_allclose(model.data.fisheries["Seine"].catch_weight[:, 0], matrix(3))
    assert any("Weight matrix 3: 1 missing" in note for note in model.notes)
    with pytest.raises(InputError, match=r"line \d+: weight matrix 3 in 2003 at age 1 is -99"):
        jaxsa.build(written(tmp_path, text(**changes)))


def test_discards_are_added_or_left_out_on_purpose(tmp_path):
    discards = np.zeros((12, 5))
    discards[:6] = [3, 1, 0, 0, 20]
    path = written(tmp_path, text(discards=discards))
    with pytest.raises(InputError, match=r'line \d+: fleet "Trawl" has discards'):
        jaxsa.build(path)
    landed, whole = (
        jaxsa.read_stock(path, {"data": {"discards": way}}).catches[0] for way in ("ignore", "add")
    )
    assert_allclose((whole.observations.values * whole.catch_weight.values).sum(axis=1), 120)
    added = whole.observations.values - landed.observations.values
    assert_allclose(added / added[:, 1:2], [[3, 1, 0, 0]] * 6, atol=1e-9)
    assert_allclose((added * matrix(1)).sum(axis=1), 20)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"months": [14, 10, 1]}, 'the month of index "Spring" is 14'),
        ({"index_curves": with_cell(0, 5, 0, -2)}, "surveys.Spring.selectivity.width is -2"),
        ({"index_curves": with_cell(1, 2, 0, 7)}, "surveys.Fall.selectivity.values.start is 7"),
        ({"first_ages": [0, 1, 1]}, "an index's first or last age is 0"),
    ],
)
def test_a_setting_of_the_file_is_refused_with_its_line(tmp_path, changes, words):
    with pytest.raises(InputError, match=rf"stock.dat, line \d\d+: {words}"):
        jaxsa.build(written(tmp_path, text(**changes)))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("VPA/ADAPT V 3.0\n##\nMODEL ID\nCod\nPARAM\n30 9 4 1982\n", "an ADAPT VPA file"),
        ("#V3.30.21\n1971\n2001\n1\n12\n2\n1\n", "Stock Synthesis"),
        ("1971\n2001\n1\n12\n2\n1\n2\n40\n", "Stock Synthesis"),
        ("Catch\n1 2\n2001 2002\n1 2\n1\n5 6\n7 8\n", "one Lowestoft file"),
    ],
)
def test_a_file_of_another_program_is_named(tmp_path, content, words):
    with pytest.raises(InputError, match=f"stock.dat is .*{words}"):
        jaxsa.build(written(tmp_path, content))


def test_cohorts_that_are_never_aged_are_not_estimated(tmp_path):
    """Ages begin in 2005, when the recruits of 2003 are 3, and older fish are in the plus group."""

    def without_early_ages(columns):
        def change(tables):
            for table in tables:
                table[:4, columns] = 0
            return tables

        return change

    blank = {"catches": without_early_ages(slice(4)), "indices": without_early_ages(slice(3, 7))}
    path = written(tmp_path, text(**blank))
    model = jaxsa.build(path)
    assert list(model.times("log_recruits")) == [2003, 2004, 2005, 2006]
    assert "population.start_numbers" not in model.parameters
    assert "taken as unfished in 2001" in " ".join(model.notes)
    assert len(jaxsa.build(path, {"data": {"years": [2003, 2006]}}).times("log_recruits")) == 3
    own = jaxsa.build(path, {"population": {"start": "free", "process_error": "all"}})
    assert "population.start_numbers" in own.parameters and "No ages" not in " ".join(own.notes)
