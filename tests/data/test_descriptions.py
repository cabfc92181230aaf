"""`stock.toml` and its tables, and conversions into them."""

import shutil

import asap_file
import described_reference
import numpy as np
import pandas as pd
import pytest
from lowestoft_folder import write

import jaxsa
from jaxsa import InputError
from jaxsa.cli import init
from jaxsa.data.toml_writer import write_description
from jaxsa.engine.model import Model
from jaxsa.models.building import EXAMPLE


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(init.TEMPLATE, tmp_path / "stock")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def assert_same_model(first, second):
    """The same compiled program on the same arrays from the same start gives the same fit."""
    assert sorted(first.names) == sorted(second.names)
    np.testing.assert_array_equal(first.start, second.start)
    programs = [m.trace(m.joint_nll, with_priors=True).fingerprint for m in (first, second)]
    assert programs[0] == programs[1]
    for pair in zip(first.arrays, second.arrays, strict=True):
        np.testing.assert_array_equal(*pair)


@pytest.fixture(scope="module")
def plain():
    return jaxsa.build(init.TEMPLATE)


def long(folder):
    table = pd.read_csv(folder / "ages.csv")
    return table.melt(["fleet", "year", "sample_size"], var_name="age", value_name="count")


def test_long_tables_in_any_order_equal_wide_ones(folder, plain):
    long(folder).sample(frac=1, random_state=0).to_csv(folder / "ages.csv", index=False)
    assert_same_model(plain, jaxsa.build(folder))


def test_tables_as_a_french_spreadsheet_saves_them(folder, plain):
    for name in ("ages.csv", "biology.csv", "catch.csv"):
        text = (
            (folder / name).read_text().replace(",", ";").replace(".", ",").replace("year", "Année")
        )
        text = "Données du stock\n\n" + text.replace(";8\n", ";8+\n", name == "ages.csv") + ";;\n"
        (folder / name).write_bytes(text.replace("\n", "\r\n").encode("cp1252"))
    assert_same_model(plain, jaxsa.build(folder))


def test_a_point_that_may_mark_thousands_is_refused(folder):
    (folder / "catch.csv").write_text("year;catch\n1985;15.359\n1986;980\n")
    with pytest.raises(InputError, match="line 2: the point in .* decimals or thousands"):  # noqa: RUF043
        jaxsa.build(folder)


def test_workbooks_and_dataframes_equal_csv_files(folder, plain):
    with pd.ExcelWriter(folder / "data.xlsx") as book:
        long(folder).to_excel(book, sheet_name="Ages", index=False)
        pd.read_csv(folder / "catch.csv").to_excel(book, sheet_name="Catch", index=False)
    edit(folder / "stock.toml", '"catch.csv"', '"data.xlsx", sheet = "Catch"')
    edit(folder / "stock.toml", '"ages.csv"', '"data.xlsx", sheet = "Ages"')
    frame = pd.read_csv(folder / "index.csv").set_index("year")
    assert_same_model(
        plain, jaxsa.build(folder, {"surveys": {"Spring": {"index": {"data": frame}}}})
    )


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        (
            "stock.toml",
            "spawning_time",
            "spawn_time",
            r'line 16: population.spawn_time .* Did you mean "spawning_time"',
        ),
        (
            "stock.toml",
            "timing = ",
            "timming = ",
            r'surveys.Spring.timming .* Did you mean "timing"',
        ),
        ("stock.toml", "[surveys.", "[survey.", r'survey is not a setting.* "surveys"'),
        (
            "stock.toml",
            'form = "mean"',
            'form = "mean"\nsteepness = 0.8',
            r"line 27: recruitment.steepness .* no effect",
        ),
        ("stock.toml", '"logistic" }', '"logisitc" }', 'line 33: .* Did you mean "logistic"'),
        ("stock.toml", '"logistic" }', '"logistic", by = "length" }', r"needs \[growth\]"),
        ("stock.toml", '"logistic" }', '"free" }', "selectivity.full is missing"),
        (
            "stock.toml",
            "m = 0.2 ",
            "m = -0.2 ",
            "line 21: mortality.m is -0.2. Give a value above 0",
        ),
        ("stock.toml", "m = 0.2 ", "m = [0.2, 0.3] ", "has 2 values, but needs 8"),
        (
            "stock.toml",
            "m = 0.2 ",
            "m = { start = 0.2, upper = 0.1 } ",
            "start is 0.2, but an estimate must",
        ),
        ("stock.toml", "m = 0.2 ", "m = { female = 0.2, male = 0.3 } ", "population.sexes = 2"),
        (
            "stock.toml",
            "m = 0.2 ",
            "m = { start = 0.2, prior = { normal = [0.2, 0] } } ",
            "normal is impossible",
        ),
        ("stock.toml", "m = 0.2 ", "m = 0,2 ", "not valid TOML.*line 21"),
        (
            "stock.toml",
            "[1985, 2024]",
            "[1990, 2024]",
            "catch.csv, line 2: .* in 1985 is outside the model's years",
        ),
        ("stock.toml", "[1985, 2024]", "[1980, 2024]", "has no value for 1980, 1981"),
        ("stock.toml", "ages = [1, 8]", "ages = [1, 7]", "has ages 1 to 8, which are not a run"),
        (
            "stock.toml",
            "ages = [1, 8]",
            "ages = [1, 9]",
            "biology.csv: population.weight covers ages 1-8",
        ),
        (
            "stock.toml",
            "timing = 0.25",
            "timing = 3",
            "timing is 3, but must be a number from 0 to 1",
        ),
        ("stock.toml", '"catch.csv"', '"cach.csv"', "line 31: .*cach.csv, which is not a file"),
        ("stock.toml", '"weight" }', '"mass" }', 'biology.csv, line 1: there is no column "mass"'),
        ("stock.toml", "fleets.Trawl", "fleets.Trawler", 'no row has fleet "Trawler"'),
        (
            "stock.toml",
            "format_version = 1",
            'deviations = "penalised"',
            "recruitment.sd cannot be estimated",
        ),
        ("stock.toml", "format_version = 1", "format_version = 2", "Upgrade jaxsa"),
        ("ages.csv", "Trawl,1986", "Trawl.,1986", 'line 3: the fleet is "Trawl."'),
        ("catch.csv", "1987,", "1986,", "line 4: this row repeats line 3, for 1986"),
        ("catch.csv", "1987,", "1987,-", "line 4: fleets.Trawl.catch in 1987 is -"),
        ("catch.csv", "1987,", "1987,1,", "line 4: the row has 3 cells"),
        ("index.csv", "1992,", "1992,x", "line 4: index in 1992 is .* not a number"),
        ("ages.csv", "Trawl,1986,150", "Trawl,1986,", "line 3: .*sample_size in 1986 is missing"),
        (
            "biology.csv",
            "8,4.64,1.0",
            "8,4.64,100",
            "line 9: population.maturity .* at age 8 is 100",
        ),
    ],
)
def test_bad_input_is_refused_before_anything_is_compiled(
    folder, monkeypatch, name, old, new, words
):
    edit(folder / name, old, new)
    monkeypatch.setattr(Model, "trace", lambda *_, **__: pytest.fail("it got as far as tracing"))
    with pytest.raises(InputError, match=words):
        jaxsa.build(folder)


def test_a_config_file_is_laid_over_the_input(folder, tmp_path):
    (tmp_path / "other.toml").write_text(
        '[mortality]\nm = { start = 0.3 }\n[fleets.Trawl.catch]\nsd = "sd.csv"'
    )
    (tmp_path / "sd.csv").write_text(
        "year,sd\n" + "".join(f"{y},0.02\n" for y in range(1985, 2025))
    )
    model = jaxsa.build(folder, tmp_path / "other.toml")
    assert "mortality.m" in model.names
    assert (model.data.observations["Trawl.catch"].errors.sd == 0.02).all()


def test_lowestoft_data_can_be_given_another_model():
    curve = {"selectivity": {"form": "logistic"}}
    surveys = dict.fromkeys(["Spring survey", "Autumn survey"], curve)
    model = jaxsa.build(
        EXAMPLE, {"population": {"start": "free"}, "fleets": {"Catch": curve}, "surveys": surveys}
    )
    assert list(model.data.observations)[0] == "Catch.catch_at_age"  # noqa: RUF015
    assert "itrans_rho[0]" not in jaxsa.build(EXAMPLE, {"sam": {"corFlag": 0}}).names


@pytest.mark.parametrize("kind", ["lowestoft", "ragged lowestoft", "asap", "csv", "everything"])
def test_a_converted_stock_is_the_same_model(tmp_path, kind):
    source = {"lowestoft": EXAMPLE, "asap": tmp_path / "a.dat", "csv": tmp_path / "a.csv"}.get(
        kind, tmp_path
    )
    if kind == "ragged lowestoft":
        write(source)
    elif kind == "asap":
        source.write_text(asap_file.text())
    elif kind == "csv":
        source.write_text("year,catch,index\n2001,5,\n2002,6,0.3\n2003,4,0.1\n2004,,0.2\n")
    elif kind == "everything":
        write_description(described_reference.settings(), source)
        assert_same_model(jaxsa.build(described_reference.settings()), jaxsa.build(source))
    init.run(tmp_path / "new", source)
    assert_same_model(jaxsa.build(source), jaxsa.build(tmp_path / "new"))
    with pytest.raises(InputError, match="exists already"):
        init.run(tmp_path / "new", source)
