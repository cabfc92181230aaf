import pytest

import jaxsa
from jaxsa.results import netcdf


@pytest.fixture
def folder(example, tmp_path, monkeypatch):
    """The example's fit, stored. Commands that run in this process share its kernels."""

    def load(*arguments):
        fit = real(*arguments)
        fit.model.reuse_compiled(example.model)
        fit.model.compile_for_one_fit()
        return fit

    real = netcdf.read
    monkeypatch.setattr(netcdf, "read", load)
    jaxsa.save(example, tmp_path / "fit")
    return tmp_path / "fit"
