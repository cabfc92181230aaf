"""Files as people really save them give the clean file's numbers, or a message with the cause."""

import json
import os
import re
import shutil
import tempfile
import zipfile
from pathlib import Path

import asap_file
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lowestoft_folder import FILES

import jaxsa
from jaxsa import InputError, Table
from jaxsa.data import loading, sheets, tidy
from jaxsa.data.asap import read_asap
from jaxsa.data.description import read_toml
from jaxsa.data.sam_config import read_config
from jaxsa.data.section import Section
from jaxsa.models.building import EXAMPLE, describe


def numbers_in(value):
    """Everything that was read, without where it came from."""
    if isinstance(value, Table):
        return [
            value.years,
            value.ages,
            value.lengths,
            np.nan_to_num(value.values, nan=-9).tolist(),
        ]
    if isinstance(value, dict):
        return {key: numbers_in(item) for key, item in value.items() if key != "name"}
    return [numbers_in(item) for item in value] if isinstance(value, list) else value


def in_rows(change):
    """Changes each row of numbers, from its words."""

    def rewrite(text):
        rows = [line.split() for line in text.splitlines()]
        is_row = [row and all(re.fullmatch(r"[-\d.e]+|NA", word) for word in row) for row in rows]
        lines = zip(rows, is_row, text.splitlines(), strict=True)
        return "\n".join(change(row) if own else line for row, own, line in lines)

    return rewrite


def spaced(word, space):
    """Not years, which no one writes so."""
    is_large = re.fullmatch(r"\d{5,}(\.\d+)?", word)
    return re.sub(r"(\d)(\d{3})(?=\.|$)", rf"\1{space}\2", word, count=1) if is_large else word


DIALECTS = {
    "tabs": in_rows("\t".join),
    "commas": in_rows(",".join),
    "decimal commas": in_rows(lambda row: " ".join(row).replace(".", ",")),
    "tabs and decimal commas": in_rows(lambda row: "\t".join(row).replace(".", ",")),
    "semicolons": in_rows(lambda row: ";".join(row).replace(".", ",")),
    "padded by a spreadsheet": lambda text: re.sub("(?m)$", ";;;", DIALECTS["semicolons"](text)),
    "fixed spaces": in_rows(lambda row: " ".join(spaced(word, "\u202f") for word in row)),
    "spaces in cells": in_rows(lambda row: ";".join(spaced(x, " ") for x in row).replace(".", ",")),
    "spaces between tabs": in_rows(lambda row: "\t".join(spaced(word, " ") for word in row)),
    "a title": lambda text: f"Évaluation de la morue\n{text}",
    "empty rows": lambda text: "\n\n" + text.replace("\n", "\n\n"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
}
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp850"]


def saved(text, way):
    return text.encode(way) if way in ENCODINGS else DIALECTS[way](text).encode()


@pytest.mark.parametrize("way", [*DIALECTS, *ENCODINGS])
def test_lowestoft_sam_and_asap_files(tmp_path, way):
    clean, other = (shutil.copytree(EXAMPLE, tmp_path / name) for name in ("clean", "other"))
    (clean / "asap.txt").write_text(asap_file.text())
    for file in other.iterdir():
        file.unlink()
    for file in clean.iterdir():
        (other / file.name.upper()).write_bytes(saved(file.read_text(), way))
    assert re.search(r"\d{5}", (clean / "cn.dat").read_text())
    for name in ("", "asap.txt"):
        expected = numbers_in(describe(clean / name).settings)
        assert numbers_in(describe(other / name.upper()).settings) == expected
    first, second = read_config(clean / "model.cfg"), read_config(other / "MODEL.CFG")
    assert {k: x.rows for k, x in second.items()} == {k: x.rows for k, x in first.items()}


def test_a_plus_group_may_be_written_as_one(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text.replace("\n1 3\n1\n", "\n1 3+\n1\n"))
    (tmp_path / "model.cfg").write_text("$maxAge\n3+\n")
    assert jaxsa.sam(tmp_path).data.dimensions.ages == range(1, 4)
    (tmp_path / "a.toml").write_text('ages = [1, "10+"]\ntable = "Data\\\\CATCH.csv"', "utf-16")
    (tmp_path / "data").mkdir()
    (tmp_path / "data/catch.CSV").write_text("year,t\n2001,5\n")
    root = Section(read_toml(tmp_path / "a.toml"))
    assert root.span("ages") == range(1, 11)
    assert loading.Loader().tables(loading.entry(root, "table"))["both"].values.tolist() == [[5]]


TABLE = [[12345.5, 0.25], [np.nan, 7]]


def table_in(path):
    sheet = sheets.read_sheet(path)
    return tidy.tables(sheet, tidy.value_column(sheet, "catch", []), False, None)["both"]


@pytest.mark.parametrize("encoding", ["utf-8", *ENCODINGS, "mac_roman"])
@pytest.mark.parametrize(
    "text",
    [
        "YEAR,Age 9,Age 10+\n2001,12345.5,0.25\n2002,NA,7",
        "Prises selon l'âge;;\r\n;;\r\nAnnée;9;10+\r\n2002;;7\r\n;;\r\n2001;12 345,5;0,25\r\n",
        "sep=;\nannée;9;10 +\n2001;12.345,5;0,25\n2002;n.d.;7",
        "Year\t9\t10\n2001\t12345,5\t0,25\n2002\tN/A\t7",
        'year,9,10\n2001,"12,345.5",0.25\n2002,,7',
        'Année,9,10\n2001,"12345,5","0,25"\n2002,,7',
        "Age\nÂge (ans);Année;Prises (t);Poids\n10+;2002;7;1\n9;2001;12345,5;1\n10+;2001;0,25;1",
    ],
)
def test_csv_files(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    table = table_in(tmp_path / "a.csv")
    assert (table.years, table.ages) == (range(2001, 2003), range(9, 11))
    np.testing.assert_array_equal(table.values, TABLE)


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


def test_a_workbook(tmp_path):
    rows = [["Prises"], [], ["Année", 9, "10+"], [2002, "NA", 7], [], [2001, "12 345,5", 0.25]]
    path = workbook(tmp_path / "a.XLSX", rows)
    np.testing.assert_array_equal(table_in(path).values, TABLE)
    assert sheets.read_sheet(path, "SHEET").header == ["year", "9", "10+"]
    with pytest.raises(InputError, match="line 7: this row repeats line 4"):
        table_in(workbook(path, [*rows, rows[3]]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('year,catch\n2001,"1,234"\n2002,5', "may mark decimals or thousands"),
        ("year;catch\n2001;1.234\n2002;5", "may mark decimals or thousands"),
        ("year;catch\n2001;1,234\n2002;0.5", "may mark decimals or thousands"),
        ("year,catch\n2001,1,5\n2002,5", "do not match the 2 names"),
        ("year,catch\n2001,5\n2001,5", "repeats line 2"),
        ("year,10,10+\n2001,5,6", "the same age"),
        ("year,catch\n2001,5\nTotal,5", "Remove the row of totals"),
        ("year,catch\n2001,5\n20020,5", "1000 years"),
        ("year,catch\n2001,5\n1e300,5", "1000 years"),
    ],
)
def test_what_is_in_doubt_is_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        table_in(tmp_path / "a.csv")


def test_limits(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**9)
    with pytest.raises(InputError, match="limit for a file is 20 MB"):
        jaxsa.build(tmp_path / "huge.csv")
    with zipfile.ZipFile(
        tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        archive.writestr("a", bytes(210_000_000))
    with pytest.raises(InputError, match="unpacks to over 200 MB"):
        jaxsa.build(tmp_path / "a.xlsx")
    book = openpyxl.Workbook()
    book.active["XFD1048576"] = 1
    book.save(tmp_path / "b.xlsx")
    with pytest.raises(InputError, match="2,000,000 cells"):
        jaxsa.build(tmp_path / "b.xlsx")
    with pytest.raises(InputError, match="50,000 for years times ages"):
        jaxsa.build({"population": {"years": [1500, 2020], "ages": [1, 400]}})
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe.dat")
        with pytest.raises(InputError, match="not a file"):
            jaxsa.build(tmp_path / "pipe.dat")


JUNK = st.one_of(
    st.sampled_from(
        [*'\n \t;,.#"$+-\0', "NA", "1e999", "1e308", "-1", "0", "9" * 30, "2000000"]
    ).map(str.encode),
    st.binary(max_size=4),
)
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), JUNK), min_size=1, max_size=4)


def damaged(text, way, edits):
    content = saved(text, way)
    for place, lost, junk in edits:
        start = int(place * len(content))
        content = content[:start] + junk + content[start + lost :]
    return content


@settings(max_examples=int(os.environ.get("JAXSA_FUZZ", "200")))
@given(
    st.sampled_from([*FILES, "model.cfg", "asap"]), st.sampled_from([*DIALECTS, "utf-16"]), EDITS
)
def test_fuzzed_files_are_read_or_refused(name, way, edits):
    files = FILES | {"model.cfg": "$minAge\n1\n$keyVarF\n0 0 0\n-1 -1 -1\n-1 -1 -1\n$corFlag\n2\n"}
    with tempfile.TemporaryDirectory() as folder:
        for file, text in files.items():
            Path(folder, file).write_text(text)
        Path(folder, name).write_bytes(damaged(files.get(name) or asap_file.text(), way, edits))
        try:
            found = (
                read_asap(Path(folder, name)).notes if name == "asap" else jaxsa.sam(folder).notes
            )
        except InputError as error:
            found = [str(error)]
        assert all(text.endswith((".", "?")) for text in found), json.dumps(found)
