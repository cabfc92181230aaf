"""Files as R and older versions of SAM write them, and keys beside a folder's configuration."""

import shutil

import numpy as np
import pytest

import jaxsa
from jaxsa.errors import InputWarning
from jaxsa.models.building import EXAMPLE


def test_na_is_an_empty_cell(tmp_path):
    def observations(missing):
        rows = [f"{2000 + k},{100 + k},{missing if k == 1 else 9 - k / 2},1.47" for k in range(9)]
        (tmp_path / "stock.csv").write_text("\n".join(["year,catch,index1,index2", *rows]))
        return jaxsa.build(tmp_path / "stock.csv").arrays

    for with_na, with_blank in zip(observations("NA"), observations(""), strict=True):
        assert np.array_equal(with_na, with_blank, equal_nan=True)


@pytest.fixture
def folder(tmp_path):
    folder = shutil.copytree(EXAMPLE, tmp_path / "stock")
    (folder / "model.cfg").write_text(
        '$obsCorStruct | Possible values are: "ID" "AR" "US"\n"ID" "US" "ID"\n$corFlag\n0\n'
    )
    return folder


def test_the_rest_of_a_keys_line_is_a_comment(folder):
    keys = {"obsCorStruct": ["ID", "US", "ID"], "corFlag": 0, "inherit": False}
    assert jaxsa.sam(folder).names == jaxsa.sam(folder, keys).names


def test_keys_replace_the_folders_configuration_with_a_warning_unless_they_inherit(folder):
    with pytest.warns(InputWarning, match=r"Nothing in model\.cfg is used"):
        replaced = jaxsa.sam(folder, {"corFlag": 0})
    inherited = jaxsa.sam(folder, {"corFlag": 0, "inherit": True})
    assert inherited.names == jaxsa.sam(folder).names != replaced.names
