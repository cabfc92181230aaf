"""Fisheries stock assessment in Python and JAX. Importing jaxsa switches JAX to float64."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxsa import _xla
from jaxsa._version import __version__
from jaxsa.errors import InputError

_xla.configure()

if TYPE_CHECKING:
    from jaxsa import advice, diagnostics, plot
    from jaxsa.advice.estimates import read_estimates
    from jaxsa.advice.projection import project
    from jaxsa.advice.reference import reference_points
    from jaxsa.advice.zones import status
    from jaxsa.data.lowestoft.writing import write_lowestoft
    from jaxsa.data.stock import Catch, Stock, Survey
    from jaxsa.data.table import Table
    from jaxsa.diagnostics.checking import check
    from jaxsa.diagnostics.influence import sensitivity
    from jaxsa.engine import priors
    from jaxsa.engine.batch import fit_many
    from jaxsa.engine.fitting import Fit
    from jaxsa.engine.model import Model
    from jaxsa.engine.parameters import Parameter
    from jaxsa.engine.sampling import sample
    from jaxsa.engine.search import fit
    from jaxsa.models.building import build, read_lowestoft, read_stock, sam
    from jaxsa.models.reweighting import reweight
    from jaxsa.models.simulated import simulate_stock
    from jaxsa.models.simulation import simulate
    from jaxsa.mse.running import closed_loop
    from jaxsa.mse.tuning import tune
    from jaxsa.report.page import write_report
    from jaxsa.results.details import age_table, observation_table, recruitment_table
    from jaxsa.results.draws import load_posterior
    from jaxsa.results.folder import load, save
    from jaxsa.results.tables import parameter_table, series_table
    from jaxsa.workflow import assess

__all__ = [
    "Catch",
    "Fit",
    "InputError",
    "Model",
    "Parameter",
    "Stock",
    "Survey",
    "Table",
    "__version__",
    "advice",
    "age_table",
    "assess",
    "build",
    "check",
    "closed_loop",
    "diagnostics",
    "fit",
    "fit_many",
    "load",
    "load_posterior",
    "observation_table",
    "parameter_table",
    "plot",
    "priors",
    "project",
    "read_estimates",
    "read_lowestoft",
    "read_stock",
    "recruitment_table",
    "reference_points",
    "reweight",
    "sam",
    "sample",
    "save",
    "sensitivity",
    "series_table",
    "simulate",
    "simulate_stock",
    "status",
    "tune",
    "write_lowestoft",
    "write_report",
]

_MODULES = {name: name for name in ("advice", "diagnostics", "plot")} | {"priors": "engine.priors"}
_HOMES = {
    "advice.estimates": ("read_estimates",),
    "advice.projection": ("project",),
    "advice.reference": ("reference_points",),
    "advice.zones": ("status",),
    "diagnostics.checking": ("check",),
    "diagnostics.influence": ("sensitivity",),
    "engine.batch": ("fit_many",),
    "engine.sampling": ("sample",),
    "data.lowestoft.writing": ("write_lowestoft",),
    "data.stock": ("Catch", "Stock", "Survey"),
    "data.table": ("Table",),
    "engine.fitting": ("Fit",),
    "engine.search": ("fit",),
    "engine.model": ("Model",),
    "engine.parameters": ("Parameter",),
    "models.building": ("build", "read_lowestoft", "read_stock", "sam"),
    "models.reweighting": ("reweight",),
    "models.simulation": ("simulate",),
    "models.simulated": ("simulate_stock",),
    "mse.running": ("closed_loop",),
    "mse.tuning": ("tune",),
    "report.page": ("write_report",),
    "workflow": ("assess",),
    "results.details": ("age_table", "observation_table", "recruitment_table"),
    "results.draws": ("load_posterior",),
    "results.folder": ("load", "save"),
    "results.tables": ("parameter_table", "series_table"),
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"jaxsa.{_MODULES[name]}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"jaxsa.{home}"), name)
    raise AttributeError(f"module 'jaxsa' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted(__all__)
