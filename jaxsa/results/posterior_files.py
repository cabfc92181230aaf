"""`posterior.nc`: MCMC draws in the layout that ArviZ opens."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxsa.diagnostics import predictive
from jaxsa.diagnostics.finding import Finding
from jaxsa.diagnostics.prior_learning import prior_and_posterior
from jaxsa.diagnostics.prior_sensitivity import default_prior_effects
from jaxsa.engine.mcmc.posterior import Posterior
from jaxsa.engine.model import Function, Model
from jaxsa.errors import InputError
from jaxsa.models.assessment import Assessment
from jaxsa.results import derived_files, files, records, steps
from jaxsa.results.derived_files import Stored
from jaxsa.results.folder import load

_EACH = ("chain", "draw")
_REPLICATES_IN_A_CHAIN = 100


def _name(name: str) -> str:
    return name.replace("/", "_")  # netCDF would read it as a group


def _parameters(model: Model, values: dict[str, np.ndarray]) -> dict[str, Any]:
    variables = {}
    for name, value in values.items():
        if value.size and not np.all(model.parameters[name].fixed):
            axes = [f"{_name(name)}_dim_{k}" for k in range(value.ndim - 2)]
            variables[_name(name)] = ([*_EACH, *axes], value)
    return variables


def _observations(model: Assessment, values: dict[str, np.ndarray]) -> xr.Dataset:
    variables, labels = {}, {}
    for name, series in model.data.observations.items():
        axes = f"{_name(name)}_year", f"{_name(name)}_column"
        variables[_name(name)] = ([*_EACH, *axes][-values[name].ndim :], values[name])
        labels[axes[0]] = (model.outline.years[0] + series.year_of_row).tolist()
        labels[axes[1]] = list(series.columns.ages or series.columns.lengths or [0])
    return xr.Dataset(variables, labels)


def _groups(posterior: Posterior) -> dict[str, xr.Dataset]:
    model = posterior.fit.model
    (chains, draws) = posterior.theta.shape[:2]
    seed = posterior.settings["seed"]
    labels = {"chain": range(chains), "draw": range(draws)}
    variables = _parameters(model, posterior.draws)
    free = {"theta": ([*_EACH, "fixed"], posterior.theta), "u": ([*_EACH, "random"], posterior.u)}
    groups = {
        "posterior": xr.Dataset(variables, labels),
        "sample_stats": xr.Dataset({k: (_EACH, x) for k, x in posterior.stats.items()}, labels),
        "unconstrained_posterior": xr.Dataset(free, labels | {"fixed": model.names}),
    }
    if not isinstance(model, Assessment):
        return groups
    logs = posterior.derive(model.log_series)
    variables |= {name: ([*_EACH, "year"], np.exp(log)) for name, log in logs.items()}
    per_chain = min(draws, _REPLICATES_IN_A_CHAIN)
    simulated = predictive.posterior_replicates(posterior, chains * per_chain, seed).values
    simulated = {k: x.reshape(chains, per_chain, *x.shape[1:]) for k, x in simulated.items()}
    observed = {k: s.natural(s.values) for k, s in model.data.observations.items()}
    groups |= {
        "posterior": xr.Dataset(variables, labels | {"year": list(model.outline.years)}),
        "observed_data": _observations(model, observed),
        "posterior_predictive": _observations(model, simulated).assign_coords(
            chain=range(chains), draw=np.arange(per_chain) * draws // per_chain
        ),
    }
    if (prior := predictive.prior_replicates(posterior.fit, chains * per_chain, seed)) is not None:
        labels = {"chain": [0], "draw": range(chains * per_chain)}
        named = model.fixed_effects.unpack(prior.theta[None])
        simulated = {name: values[None] for name, values in prior.values.items()}
        groups["prior"] = xr.Dataset(_parameters(model, named), labels)
        groups["prior_predictive"] = _observations(model, simulated).assign_coords(labels)
    return groups


def write(stored: Stored, posterior: Posterior) -> dict[str, Finding]:
    """Write a posterior with its predictive checks and that of its priors, and return those."""
    seed = posterior.settings["seed"]
    groups = _groups(posterior)
    findings = {}
    if isinstance(posterior.fit.model, Assessment):
        findings = {
            "posterior_predictive": predictive.posterior_predictive(posterior, seed=seed),
            "prior_predictive": predictive.prior_predictive(posterior.fit, seed=seed),
            "default_priors": default_prior_effects(posterior),
        }
    held_names = [
        name
        for name, is_held in zip(stored.fit.model.names, posterior.held, strict=True)
        if is_held
    ]
    attributes = {
        "settings": json.dumps(files.plain(posterior.settings)),
        "held": json.dumps(held_names),
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=stored.stamp | attributes), **groups})
    summary = {
        "converged": posterior.converged,
        "chains": posterior.theta.shape[0],
        "draws": posterior.theta.shape[1],
        **posterior.settings,
        "max_rhat": posterior.max_rhat,
        "min_ess": posterior.min_ess,
        "divergences": posterior.divergences,
        "messages": posterior.messages,
        "checks": {name: derived_files.record(finding) for name, finding in findings.items()},
    }
    tables = {"posterior": posterior.table} | {k: finding.table for k, finding in findings.items()}
    learned = prior_and_posterior(posterior, seed=seed)
    tables |= {
        "prior_and_posterior": learned.table,
        "prior_and_posterior_densities": learned.densities,
    }
    writers = {f"{name}.csv": files.as_csv(table) for name, table in tables.items() if len(table)}
    writers["posterior.nc"] = files.from_memory(
        lambda file: tree.to_netcdf(file, engine="h5netcdf")
    )
    stored.put("sample", writers, summary, records.digest([posterior.theta]))
    return findings


def read(stored: Stored) -> Posterior:
    path, names = stored.folder / "posterior.nc", stored.fit.model.names
    if not path.is_file():
        raise InputError(f"{path} does not exist. Run `jaxsa sample {stored.folder}` first.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            files.require_readable(path, tree.attrs["format_version"], steps.FORMAT_VERSION)
            if tree.attrs["fit_id"] != stored.fit_id:
                raise InputError(f"{path} was drawn from another fit. Run `jaxsa sample` again.")
            free: Any = tree["unconstrained_posterior"]
            stats = {str(k): x.values for k, x in tree["sample_stats"].data_vars.items()}
            held_names, settings = (json.loads(tree.attrs[key]) for key in ("held", "settings"))
            theta, u = free["theta"].sel(fixed=names).values, free["u"].values
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error!r}). Run `jaxsa sample` again.") from error
    return Posterior(stored.fit, theta, u, stats, np.isin(names, held_names), settings)


def load_posterior(
    folder: str | os.PathLike[str], joint_nll: Function | Model | None = None
) -> Posterior:
    """The draws that `jaxsa sample` or `jaxsa.save` stored. `joint_nll` is as for `load`."""
    return read(Stored(Path(folder), load(folder, joint_nll)))
