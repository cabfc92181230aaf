import dataclasses
import json
import shutil

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sam_cases import base, with_gaps, with_known_correlation, with_total, with_weights

import jaxsa
from jaxsa import InputError
from jaxsa.models.building import EXAMPLE
from jaxsa.models.sam.widening import with_shared_kernels
from jaxsa.report.words import Words
from jaxsa.results import settings
from jaxsa.results.folder import write
from jaxsa.results.tables import Tabulated


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A fit that uses everything that has to be stored."""
    stock = with_total(0)(with_known_correlation(with_weights(with_gaps(base(25)))))
    awkward = dataclasses.replace(stock.surveys[1], name='Relevé "Q3/Q4", nord')
    stock = dataclasses.replace(stock, surveys=(stock.surveys[0], awkward, stock.surveys[2]))
    model = jaxsa.sam(stock, {"stockRecruitmentModelCode": 62})
    model = model.with_parameter(
        "states.numbers.log_sd", prior=jaxsa.priors.Normal(-1.0, [0.5] * 5)
    )
    model = model.with_parameter("recruitment.logit_correlation", value=-0.5, upper=-0.5)
    model.compile_for_one_fit()
    fit, folder = jaxsa.fit(model), tmp_path_factory.mktemp("results")
    jaxsa.save(fit, folder)
    return fit, folder


def test_load_gives_the_fit_back(saved):
    fit, folder = saved
    loaded = jaxsa.load(folder)
    assert fit.converged and fit.at_bound.sum() == 1
    assert repr(loaded) == repr(fit) and loaded.model.notes == fit.model.notes
    for name in fit.estimates:
        assert_array_equal(loaded.estimates[name], fit.estimates[name])
        assert_array_equal(loaded.standard_errors[name], fit.standard_errors[name])
    loaded.model.compile_for_one_fit()
    pd.testing.assert_frame_equal(jaxsa.series_table(loaded), jaxsa.series_table(fit), rtol=1e-9)
    assert jaxsa.fit(loaded.model).nll == pytest.approx(fit.nll, abs=1e-9)


def test_the_files_agree_and_open_in_other_tools(saved):
    fit, folder = saved
    series, stored = pd.read_csv(folder / "series.csv"), xr.load_dataset(folder / "fit.nc")
    assert list(series) == ["year", "quantity", "estimate", "log_se", "lower", "upper"]
    assert series.groupby("quantity").year.max()[["ssb", "catch"]].tolist() == [2024, 2023]
    assert_allclose(series.upper, series.estimate * np.exp(2 * series.log_se))
    assert_allclose(
        stored.estimate.sel(quantity="fbar"), series.estimate[series.quantity == "fbar"]
    )
    pd.testing.assert_frame_equal(
        pd.read_csv(folder / "parameters.csv"), jaxsa.parameter_table(fit)
    )
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    assert (summary["nll"], summary["fit_id"]) == (fit.nll, stored.fit_id)
    assert summary["versions"]["jaxsa"] == jaxsa.__version__


def test_the_results_at_age_have_named_dimensions(saved):
    fit, folder = saved
    stored = xr.load_dataset(folder / "fit.nc")
    assert stored.numbers.dims == ("year", "sex", "age") and stored.sex.values.tolist() == ["both"]
    assert_allclose(stored.numbers.sel(sex="both"), np.exp(fit.estimates["log_n"][:, 0]))
    first, last = fit.model.specification.settings["fbarRange"]
    fbar = stored.f.sel(sex="both", age=slice(first, last)).mean("age")
    assert_allclose(fbar, stored.estimate.sel(quantity="fbar"))
    tsb = (stored.numbers * stored.weight).sum(["sex", "age"])
    assert_allclose(tsb, stored.estimate.sel(quantity="tsb"))


def test_messages_come_back_with_their_fields(saved):
    fit, folder = saved
    loaded, french = jaxsa.load(folder), Words("fr")
    before, after = ((*x.messages, *x.model.notes) for x in (fit, loaded))
    assert list(map(french.sentences, after)) == list(map(french.sentences, before))
    assert {language for text in after for _, language in french.sentences(text)} == {"fr"}


def test_the_users_settings_are_kept_without_their_folders(tmp_path):
    shutil.copytree(EXAMPLE, tmp_path / "stock")
    (tmp_path / "keys.cfg").write_text("$corFlag\n0\n")
    config = {"data": {"years": [2000, 2015]}, "sam": {"config": tmp_path / "keys.cfg"}}
    model = jaxsa.build(tmp_path / "stock", config)
    jaxsa.save(jaxsa.fit(with_shared_kernels(model)), tmp_path / "results")
    loaded = jaxsa.load(tmp_path / "results")
    expected = {"data": {"years": (2000, 2015)}, "sam": {"config": "keys.cfg"}}
    assert loaded.model.user_settings == expected
    assert ("data.years", "[2000, 2015]") in settings.as_rows(settings.of_model(loaded.model))
    # The command's shared kernels give the same tables as the model's own.
    table = jaxsa.age_table(loaded).set_index(["year", "sex", "age"])
    stored = xr.load_dataset(tmp_path / "results/fit.nc")[
        ["numbers", "f", "m", "weight", "maturity"]
    ]
    stored = stored.to_dataframe(["year", "sex", "age"])
    assert_allclose(stored, table.loc[stored.index, stored.columns])


def test_a_failed_write_leaves_the_earlier_results(saved, monkeypatch):
    fit, folder = saved
    before = {path: path.read_bytes() for path in folder.iterdir()}

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("jaxsa.results.files._cell", full_disk)
    with pytest.raises(InputError, match="No space left"):
        jaxsa.save(fit, folder)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_files_that_cannot_be_trusted_are_refused(saved, tmp_path):
    copy = shutil.copy(saved[1] / "fit.nc", tmp_path)
    with h5netcdf.File(copy, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match=r"format version 99.*Upgrade"):
        jaxsa.load(copy)
    (tmp_path / "fit.nc").write_bytes((saved[1] / "fit.nc").read_bytes()[:5000])
    with pytest.raises(InputError, match="damaged"):
        jaxsa.load(tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        jaxsa.load(tmp_path / "nothing")


def test_code_is_never_stored(saved, tmp_path):
    model = saved[0].model.with_parameter("states.numbers.log_sd", prior=lambda x: -(x**2))
    with pytest.raises(InputError, match="holds no code"):
        write(dataclasses.replace(saved[0], model=model), Tabulated.of(saved[0]), tmp_path)
    assert not list(tmp_path.iterdir())
