"""What differs on Windows, tested by imitating it."""

import codecs
import io
import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import h5netcdf
import pandas as pd
import pytest

import jaxsa
from jaxsa.models.building import EXAMPLE
from jaxsa.results import files, steps

STORED = (Path(__file__).parents[1] / "stored") / "format-1/sam"


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def open_in_excel(monkeypatch, file):
    """Windows neither moves nor replaces a file that is open."""
    replace = os.replace

    def unless_open(source, target):
        if file in (Path(source), Path(target)):
            raise PermissionError(13, "The process cannot access the file")
        replace(source, target)

    monkeypatch.setattr(os, "replace", unless_open)


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("name", ["series.csv", "parameters.csv", "summary.json", "risks.csv"])
def test_an_open_file_leaves_the_old_results_whole(example, tmp_path, monkeypatch, name, has_links):
    def no_links(*_):
        raise OSError(1, "Incorrect function")

    folder = shutil.copytree(STORED, tmp_path / "results")
    open_in_excel(monkeypatch, folder / name)
    if not has_links:
        monkeypatch.setattr(os, "link", no_links)
    with pytest.raises(jaxsa.InputError, match=f"{name} cannot be replaced.*Excel"):
        jaxsa.save(example, folder)
    assert contents(folder) == contents(STORED)


def test_an_open_file_leaves_a_later_step_whole(tmp_path, monkeypatch):
    folder = shutil.copytree(STORED, tmp_path / "results")
    open_in_excel(monkeypatch, folder / "status.csv")
    writers = dict.fromkeys(["new.csv", "status.csv"], files.as_json({}))
    with pytest.raises(jaxsa.InputError, match=r"status\.csv cannot be replaced"):
        steps.put(folder, "status", writers, {}, lambda: ["project"])
    assert contents(folder) == contents(STORED)


def test_files_are_made_in_a_folder_with_the_usual_permissions(tmp_path):
    (usual := tmp_path / "usual").mkdir()
    modes = []

    def write(path):
        modes.append(stat.S_IMODE(path.parent.stat().st_mode))
        path.touch()

    files.put(tmp_path / "results", {"a.csv": write})
    assert modes == [stat.S_IMODE(usual.stat().st_mode)]


def test_a_csv_file_has_a_mark_for_excel_only_if_it_has_accents(tmp_path):
    tables = {name: pd.DataFrame({"survey": [name]}) for name in ("Gdańsk", "Kiel")}
    files.put(tmp_path, {name: files.as_csv(table) for name, table in tables.items()})
    for name, table in tables.items():
        assert (tmp_path / name).read_bytes().startswith(codecs.BOM_UTF8) == (name == "Gdańsk")
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name), table)


def test_output_in_a_code_page_survives_any_name(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "jaxsa", "init", tmp_path / "Gdańsk é 鱈"],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
    )
    assert done.returncode == 0 and "Gdansk é ?" in done.stdout.decode("cp1252")


def test_a_stored_fit_holds_no_path(example, tmp_path):
    jaxsa.save(example, tmp_path)
    with h5netcdf.File(io.BytesIO((tmp_path / "fit.nc").read_bytes())) as file:
        records = file.attrs["records"]
    assert '"cn.dat"' in records and str(EXAMPLE.parent) not in records
