import re

import pytest
from asap_file import matrix, text
from numpy.testing import assert_allclose
from small_stock import at_start

import jaxsa
from jaxsa import InputError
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
        1: series["Spring.index"].expected.of.of.source.weight,
    }
    for level, values in roles.items():
        assert_allclose(values[:, 0], matrix(level))
    fall = series["Fall.ages"].expected.of
    assert_allclose(fall.source.weight[:, 0], matrix(2))
    assert fall.by_weight and not series["Fall.index"].expected.of.of.by_weight
    assert (fall.source.timing, tree.biology.m_before_spawning, tree.fbar_ages) == (
        0.75,
        0.25,
        (1, 2),
    )
    assert (series["Seine.ages"].sample_size[0], series["Fall.ages"].sample_size[0]) == (60, 31)
    assert series["Seine.catch"].errors.sd[0, 0] == pytest.approx(0.149166, abs=1e-6)
    assert series["Spring.index"].observed[:, 0].tolist() == [True, True, False, True, True, True]
    assert 'Index "Unused" is switched off in the file.' in model.notes
    assert "these fields are not used" in model.notes[0]

    selected = at_start(model, lambda tree: tree.conditions().gears["Trawl"].at_age["catch"])[:, 0]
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
