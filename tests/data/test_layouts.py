"""Lowestoft files under their authors' names, and the choice of years, ages and surveys."""

import asap_file
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lowestoft_folder import FILES, assert_same_data, write
from numpy.testing import assert_allclose, assert_array_equal
from sam_cases import base, edit, with_two_fleets

import jaxsa
from jaxsa import InputError, read_lowestoft, read_stock
from jaxsa.cli import init
from jaxsa.models.building import EXAMPLE

ICES = ("canum", "weca", "west", "natmor", "matprop", "fprop", "mprop", "landfrac", "wela", "fleet")
NAMES = {
    "a prefix": [f"COD4_{name}" for name in FILES],
    "a joined prefix": [f"codiv{name}" for name in FILES],
    "ICES": [f"cod-347d_{name}_2019.TXT" for name in ICES],
    "extensions": [f"cod.{name.removesuffix('.dat')}" for name in FILES],
}


def renamed(folder, names):
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in zip(names, FILES.values(), strict=True):
        (folder / name).write_text(text)
    return folder


def table(code, *rows):
    return f"Title\n1 {code}\n2001 2004\n1 3\n{2 if len(rows) == 1 else 1}\n" + "\n".join(rows)


def notes(source, config=None):
    return " ".join(jaxsa.build(source, config).notes)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return read_lowestoft(write(tmp_path_factory.mktemp("plain")))


@pytest.mark.parametrize("kind", NAMES)
def test_files_are_found_under_usual_names(tmp_path, plain, kind):
    assert_same_data(read_lowestoft(renamed(tmp_path, NAMES[kind])), plain)
    assert f"{NAMES[kind][3]} for natural mortality" in notes(tmp_path)


@pytest.mark.parametrize("by", ["codes", "names"])
def test_an_index_file_in_any_order(tmp_path, plain, by):
    names = [f"file {k}.txt" for k in "abcdefg"] if by == "codes" else NAMES["ICES"][:7]
    renamed(tmp_path, [*names, *NAMES["ICES"][7:]])
    for name in names if by == "names" else ():
        title, _, *rest = (tmp_path / name).read_text().split("\n")
        (tmp_path / name).write_text("\n".join([title, "1 2", *rest]))
    (tmp_path / "old_survey.dat").write_text(FILES["survey.dat"].replace("2 10 20", "2 11 21"))
    lines = ["Cod", "1", *reversed(names), "****", NAMES["ICES"][-1].upper()]
    (tmp_path / "cod.idx").write_text("\n".join(lines))
    for source in (tmp_path, tmp_path / "cod.idx"):
        assert_same_data(read_lowestoft(source), plain)
    assert "These files are not used: old_survey.dat." in notes(tmp_path)
    (tmp_path / names[0]).unlink()
    with pytest.raises(InputError, match=r"cod.idx, line 9: .* is not a file"):
        read_lowestoft(tmp_path)


def test_landings_and_discards_are_summed(tmp_path):
    for name in ("cn.dat", "cw.dat", "lf.dat"):
        (write(tmp_path) if name == "cn.dat" else tmp_path).joinpath(name).unlink()
    (tmp_path / "lanum.txt").write_text(table(2, "10 30 40"))
    (tmp_path / "dinum.txt").write_text(table(22, "30 10 0"))
    (tmp_path / "wedi.txt").write_text(table(23, "0.2 0.8 NA"))
    (catch,) = read_lowestoft(tmp_path).catches
    assert_array_equal(catch.observations.values[0], [40, 40, 40])
    assert_allclose(catch.catch_weight.values[0], [0.3, 1.4, 2.6])
    assert_allclose(catch.landed_fraction.values[0], [0.25, 0.75, 1])
    (tmp_path / "lanum.txt").rename(tmp_path / "canum.txt")
    with pytest.raises(InputError, match=r"canum.txt.*dinum.txt have more fish"):
        read_lowestoft(tmp_path)


def test_rivals_are_asked_about_and_a_setting_decides(tmp_path):
    renamed(tmp_path, NAMES["a prefix"])
    (tmp_path / "copy_nm.dat").write_text(FILES["nm.dat"])
    read_lowestoft(tmp_path)
    (tmp_path / "copy_nm.dat").write_text(FILES["nm.dat"].replace("0.21", "0.5"))
    with pytest.raises(InputError, match=r"COD4_nm.dat, copy_nm.dat could each hold natural"):
        read_lowestoft(tmp_path)
    for choice in ({"files": {"natural_mortality": "copy_nm.dat"}}, {"ignore": "*4_nm.*"}):
        stock = read_stock(tmp_path, {"data": choice})
        assert stock.natural_mortality.values[0, 0] == 0.5
        assert "These files are not used: COD4_nm.dat." in stock.notes
    with pytest.raises(InputError, match="which is no file of the input"):
        read_stock(write(tmp_path / "plain"), {"data": {"ignore": ["cn_sun.dat"]}})


@pytest.mark.parametrize("name", ["cn_sum.dat", "cn_seine.dat", "canum.txt", "cn_2.dat"])
def test_a_file_of_unused_catch_is_an_error_unless_ignored(tmp_path, plain, name):
    (write(tmp_path) / name).write_text(table(2, "1 2 3"))
    with pytest.raises(InputError, match=name):
        jaxsa.build(tmp_path)
    assert_same_data(read_stock(tmp_path, {"data": {"ignore": name}}), plain)
    assert name in notes(tmp_path, {"data": {"ignore": name}})


def test_a_file_of_tags_is_used_unless_it_is_ignored(tmp_path):
    (write(tmp_path) / "tag.dat").write_text("ReleaseY RecaptureY Yearclass Nscan R r Type\n")
    (tmp_path / "model.cfg").write_text("$keyVarObs\n0 0 0\n1 1 -1\n2 -1 -1\n-1 -1 -1")
    with pytest.raises(InputError, match=r"tag.dat has no recaptures"):
        jaxsa.build(tmp_path)
    with (tmp_path / "tag.dat").open("a") as file:
        file.write("2002 2003 2000 5000 100 2 1\n")
    assert "logitReleaseSurvival[0]" in jaxsa.build(tmp_path).names
    model = jaxsa.build(tmp_path, {"data": {"ignore": "tag.dat"}})
    assert len(model.specification.settings["keyVarObs"]) == 3


@pytest.mark.parametrize(
    ("data", "config"), [("", "modelConf.cfg"), ("", "SAM/model.cfg"), ("data", "conf/model.cfg")]
)
def test_the_configuration_is_found(tmp_path, data, config):
    write(tmp_path / data)
    for name, flag in ((config, 1), ("runs/other.cfg", 0)):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f"$corFlag\n{flag}")
    for source in {tmp_path, tmp_path / data}:
        assert jaxsa.build(source).specification.settings["corFlag"] == [1]
    assert "not used: runs/other.cfg" in notes(tmp_path)
    assert config in notes(tmp_path, {"sam": {"corFlag": 4}})
    both = jaxsa.build(tmp_path, {"sam": {"config": config, "fbarRange": [1, 2]}})
    assert both.specification.settings["corFlag"] == [1]


def test_two_configurations_are_asked_about(tmp_path):
    for name in ("a.cfg", "b.cfg"):
        (write(tmp_path) / name).write_text("$corFlag\n1")
    with pytest.raises(InputError, match=r"a.cfg, b.cfg could each .* --config"):
        jaxsa.build(tmp_path)
    assert "not used: a.cfg" in notes(tmp_path, tmp_path / "b.cfg")


def test_several_fleets_in_sams_layout_with_shared_files(tmp_path):
    stock = with_two_fleets(base(10))
    jaxsa.write_lowestoft(stock, tmp_path)
    assert {"cn_00001.dat", "cw_00002.dat", "dw_00002.dat"} <= {p.name for p in tmp_path.iterdir()}
    (tmp_path / "lf_00001.dat").rename(tmp_path / "lf.dat")
    (tmp_path / "lf_00002.dat").unlink()
    first, second = read_lowestoft(tmp_path).catches
    shared = stock.catches[0].landed_fraction
    assert_array_equal(first.landed_fraction.values, shared.values)
    assert_array_equal(
        second.landed_fraction.values, shared.over(second.years, second.ages, "", "").values
    )


def test_a_row_for_all_years_may_be_repeated_but_not_changed(tmp_path, plain):
    assert_same_data(read_lowestoft(write(tmp_path, "mo.dat", "6 1\n", "6 1\n0.1 0.6 1\n")), plain)
    with pytest.raises(InputError, match=r"line 7: .*more rows"):
        read_lowestoft(write(tmp_path, "mo.dat", "6 1\n", "6 1\n0.2 0.6 1\n"))


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    jaxsa.write_lowestoft(base(10), folder := tmp_path_factory.mktemp("simulated"))
    return folder


@given(st.integers(1, 2), st.integers(3, 5), st.integers(2015, 2018), st.integers(2021, 2024))
def test_a_plus_group_keeps_the_catch_in_numbers_and_in_weight(simulated, young, old, first, last):
    def totals(stock):
        c = stock.catches[0]
        numbers, weight, fraction, landed = (
            own.over(years, range(young, stock.ages.stop), "", "").values
            for own in (c.observations, c.catch_weight, c.landed_fraction, c.landed_weight)
        )
        m = stock.natural_mortality.over(years, range(young, stock.ages.stop), "", "").values
        return [(numbers * x).sum(axis=1) for x in (1, weight, fraction, fraction * landed, m)]

    cut = read_stock(simulated, {"data": {"ages": [young, old], "years": [first, last]}})
    years = cut.catches[0].years
    assert (cut.years, cut.ages) == (range(first, last + 1), range(young, old + 1))
    assert_allclose(totals(cut), totals(base(10)))
    index = base(10).surveys[0].observations.over(cut.surveys[0].years, range(old, 6), "", "")
    assert_allclose(cut.surveys[0].observations.values[:, -1], index.values.sum(axis=1))


def test_sams_keys_follow_the_chosen_surveys_and_ages():
    choices = {"surveys": ["Autumn survey"], "ages": [2, 7]}
    whole, cut = (jaxsa.build(EXAMPLE, {"data": x}).specification for x in ({}, choices))
    for key in ("keyLogFsta", "keyLogFpar", "keyVarObs"):
        assert cut.settings[key] == np.array(whole.settings[key])[[0, 2], 1:7].tolist()
    by_key = jaxsa.sam(EXAMPLE, {"minAge": 2, "maxAge": 7}).specification.stock
    assert_same_data(edit(by_key, surveys=by_key.surveys[1:]), cut.stock)
    with pytest.raises(InputError, match='Did you mean "Autumn survey"'):
        jaxsa.build(EXAMPLE, {"data": {"surveys": ["Autum survey"]}})


def test_a_plus_group_is_chosen_where_the_oldest_ages_are_empty(tmp_path):
    stock = base(10)
    weights = stock.stock_weight.values * np.where(np.arange(10)[:, None] < 3, [1, 1, 1, 1, 0], 1)
    jaxsa.write_lowestoft(
        edit(stock, stock_weight=edit(stock.stock_weight, values=weights)), tmp_path
    )
    model = jaxsa.build(tmp_path)
    assert model.data.dimensions.ages == range(1, 5) and "chose a plus group" in " ".join(
        model.notes
    )
    assert model.specification.stock.stock_weight.values[0, -1] == weights[0, 3]


def test_the_same_choices_serve_other_inputs(tmp_path):
    (tmp_path / "a.dat").write_text(asap_file.text())
    choices = {"years": [2003, 2006], "ages": [1, 3], "surveys": "Fall"}
    series = jaxsa.build(tmp_path / "a.dat", {"data": choices}).data.observations
    counts = asap_file.matrix(10)[2]
    assert_allclose(series["Trawl.ages"].values[0] * counts.sum(), [*counts[:2], counts[2:].sum()])
    assert len(series["Trawl.ages"].values) == 4 and "Spring.index" not in series
    template = jaxsa.build(init.TEMPLATE, {"data": {"years": [2000, 2020], "ages": [1, 6]}})
    assert template.outline.years == range(2000, 2021)
    assert (template.data.biology.stock_weight[:, 0, -1] > 3.6).all()


def test_a_file_gives_weights_and_a_conversion_keeps_them(simulated, tmp_path):
    rows = "Spring survey,2020,2,0.5\nSpring survey,2021,3,4\nSummer,2020,2,1"
    (tmp_path / "w.csv").write_text(f"fleet,year,age,weight\n{rows}")
    config = tmp_path / "a.toml"
    config.write_text('[sam]\nweights = "w.csv"\n[sam.parameters]\n"logSdLogN[1]" = -2.0')
    assert 'fleet "Summer" is not used' in notes(simulated, config)
    init.run(tmp_path / "new", simulated, config)
    for model in (jaxsa.build(simulated, config), jaxsa.build(tmp_path / "new")):
        weights = model.specification.stock.surveys[0].weights.to_frame()
        assert weights.to_numpy().tolist() == [[2020, 2, 0.5], [2021, 3, 4]]
        assert "logSdLogN[1]" not in model.names
