"""`fit.nc`: a fit with its data and settings, as netCDF. docs/output.md describes the layout."""

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import h5netcdf
import h5py
import numpy as np

from jaxsa.engine.model import Function, Model
from jaxsa.engine.optimise.fitting import Fit, Rival
from jaxsa.errors import InputError, InputWarning
from jaxsa.models import registry
from jaxsa.models.assessment import Assessment, assessment_of
from jaxsa.models.building import rebuild
from jaxsa.models.specification import Specification
from jaxsa.results import corrections, files, own_models, records
from jaxsa.results.steps import FORMAT_VERSION
from jaxsa.results.tables import Tabulated

if TYPE_CHECKING:
    from xarray import Dataset

_AT_AGE = "numbers", "f", "m", "weight", "maturity"
_CHANGES = {
    "with_parameter": Assessment.with_parameter,
    "with_observations": Assessment.with_observations,
    "without": Assessment.without,
    "peeled": Assessment.peeled,
    "with_first_numbers_held": Assessment.with_first_numbers_held,
}


def _checksum(attributes: Mapping[Any, Any], variables: Mapping[Any, Any]) -> str:
    """Hash a file's contents. netCDF would read a damaged number without complaint."""
    facts = (attributes[key] for key in ("records", "array_shapes", "nll", "converged"))
    names = ["theta", "gradient", "covariance", "arrays"]
    if attributes["format_version"] > 1:
        names += [name for name in ("estimate", "log_se", *_AT_AGE) if name in variables]
    numbers = (variables[name] for name in names)
    return records.digest([*facts, *numbers, *map(str, variables["parameter"])])


def _variables_at_age(model: Assessment, tables: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Give each table an axis for the sex and for any areas and patterns, and label those."""
    if not tables:
        return {}
    dimensions = model.data.dimensions
    categories = dimensions.axes_of_categories
    axes = " ".join(["year", *categories, "age"])
    shape = dimensions.n_years, *map(len, categories.values()), len(dimensions.ages)
    variables = {name: (axes, tables[name].reshape(shape)) for name in _AT_AGE}
    variables |= {axis: (axis, np.array(names, dtype=object)) for axis, names in categories.items()}
    return variables | {"age": ("age", np.array(dimensions.ages))}


def _records_of(model: Model) -> dict[str, Any]:
    """Give what the model is built from again."""
    if not isinstance(model, Assessment):
        return {"own_model": own_models.as_record(model)}
    return {
        "specification": model.specification.as_record(),
        "user_settings": model.user_settings,
        "curves": sorted(set(registry.used_in(model.specification.as_record()))),
        "changes": model.changes,
        "notes": model.notes,
    }


def _variables_by_year(model: Assessment, tables: Tabulated) -> dict[str, Any]:
    series, years = tables.series, np.array(model.outline.years)
    quantities = list(dict.fromkeys(series["quantity"]))
    variables: dict[str, Any] = {}
    for column in ("estimate", "log_se"):
        grid = np.full((len(quantities), len(years)), np.nan)
        rows = [quantities.index(quantity) for quantity in series["quantity"]]
        grid[rows, series["year"] - years[0]] = series[column]
        variables[column] = ("quantity year", grid)
    variables["quantity"] = ("quantity", np.array(quantities, dtype=object))
    variables["year"] = ("year", years)
    return variables | _variables_at_age(model, tables.at_age)


def write(
    target: BinaryIO, fit: Fit, tables: Tabulated | None, attributes: Mapping[str, Any]
) -> None:
    """Write a fit. A model of the user's own has no `tables`."""
    model = fit.model
    state = _records_of(model) | {
        "messages": fit.messages,
        "estimates": {name: fit.estimates[name] for name in model.random},
        "standard_errors": {name: fit.standard_errors[name] for name in model.random},
        "at_bound": fit.at_bound,
        "undetermined": fit.undetermined,
        "starts": fit.starts,
        "rivals": fit.rivals,
    }
    arrays: dict[str, np.ndarray] = {}
    outline = {key: records.encode(value, key, arrays) for key, value in state.items()}
    variables = {} if tables is None else _variables_by_year(assessment_of(model), tables)
    variables |= {
        "theta": ("parameter", fit.theta),
        "gradient": ("parameter", fit.gradient),
        "covariance": ("parameter other_parameter", fit.covariance),
        "arrays": ("element", np.concatenate([[], *map(np.ravel, arrays.values())])),
        "parameter": ("parameter", np.array(model.names, dtype=object)),
    }
    attrs = {
        **attributes,
        "format_version": FORMAT_VERSION,
        "converged": int(fit.converged),
        "nll": fit.nll,
        "iterations": fit.iterations,
        "records": json.dumps(outline),
        "array_shapes": json.dumps({name: array.shape for name, array in arrays.items()}),
    }
    attrs["checksum"] = _checksum(attrs, {name: values for name, (_, values) in variables.items()})
    # xarray opens this file, but is not used to write it: its import takes longer than a fit.
    with h5netcdf.File(target, "w") as file:
        file.attrs.update(attrs)
        for name, (axes, values) in variables.items():
            for axis, length in zip(axes.split(), values.shape, strict=True):
                if axis not in file.dimensions:
                    file.dimensions[axis] = length
            kind = h5py.string_dtype() if values.dtype == object else values.dtype
            file.create_variable(name, tuple(axes.split()), kind, data=values)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, InputWarning):
        raise
    except Exception as error:  # HDF5 and its wrappers raise many kinds
        raise InputError(
            f"{path} is damaged, or is not a fit written by jaxsa ({error!r}). Fit the stock again."
        ) from error


def fit_id(path: Path) -> str:
    with _reading(path), h5netcdf.File(path, "r") as file:
        files.require_readable(path, file.attrs["format_version"], FORMAT_VERSION)
        return str(file.attrs["fit_id"])


def read(path: Path, given: Function | Model | None = None) -> Fit:
    import xarray as xr

    with _reading(path):
        fit_id(path)  # a newer format is refused before any more of it is read
        fit = _rebuild(xr.load_dataset(path, engine="h5netcdf"), path, given)
    # A fault in the user's function is no damage to the file.
    if given is not None and fit.converged:
        _require_same_likelihood(fit, "what was given", "Give", path)
    return fit


def _series(stored: "Dataset") -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Read the stored log series and their errors, as `Assessment.series_of` gives them."""
    names = stored["quantity"].values.tolist()
    with np.errstate(divide="ignore"):
        logs = np.log(stored["estimate"].values)
    errors = stored["log_se"].values
    return dict(zip(names, logs, strict=True)), dict(zip(names, errors, strict=True))


def _built_in_model(stored: "Dataset", state: Any, path: Path) -> tuple[Assessment, Sequence[str]]:
    """Build a stored model again, and say how it has been corrected since it was fitted."""
    for name in state.get("curves", ()):
        if name not in registry.names():
            raise InputError(
                f'{path} uses the curve "{name}", which is not part of jaxsa. In Python, call '
                f'`jaxsa.register_curve(function, "{name}")` with the function that was fitted, '
                "and then load the fit again."
            )
    version = json.loads(stored.attrs["versions"])["jaxsa"]
    specification = Specification.from_record(state["specification"])
    specification, corrected = corrections.as_it_was_fitted(specification, version)
    model = rebuild(specification)
    model.user_settings = state.get("user_settings", {})
    model.notes = (*state["notes"], *corrections.notes_on(specification, version))
    for method, arguments in state["changes"]:
        model = _CHANGES[method](model, **arguments)
    return model, corrected


def _rebuild(stored: "Dataset", path: Path, given: Function | Model | None) -> Fit:
    variables = {name: variable.values for name, variable in stored.variables.items()}
    if stored.attrs["checksum"] != _checksum(stored.attrs, variables):
        raise ValueError("its contents do not match their checksum")
    shapes = json.loads(stored.attrs["array_shapes"])
    ends = np.cumsum([np.prod(shape) for shape in shapes.values()], dtype=int)
    parts = zip(shapes.items(), np.split(stored["arrays"].values, ends)[:-1], strict=True)
    arrays = {name: part.reshape(shape) for (name, shape), part in parts}
    state = records.decode({"mapping": json.loads(stored.attrs["records"])}, arrays)

    if "own_model" in state:
        model, corrected = own_models.from_record(state["own_model"], given, path), []
    elif given is None:
        model, corrected = _built_in_model(stored, state, path)
    else:
        raise InputError(f"{path} is the fit of a built-in model. Load it with no function.")
    names = stored["parameter"].values.tolist()
    if sorted(names) != sorted(model.names):
        if isinstance(given, Model):
            raise InputError(f"{path} has other parameters than the model that was given.")
        raise ValueError("its parameters are not those of its settings")
    order = np.array([names.index(name) for name in model.names], dtype=int)
    random = model.random_effects
    u, u_se = (
        np.concatenate([[], *(np.ravel(state[key][name]) for name in random.parameters)])[
            random.first
        ]
        for key in ("estimates", "standard_errors")
    )
    undetermined = np.reshape(state["undetermined"], (len(state["undetermined"]), len(names)))
    if corrected:
        assessment_of(model).stored_series = stored["theta"].values[order], _series(stored)
    for message in corrected:
        warnings.warn(f"{path}: {message}", InputWarning, stacklevel=1)
    fit = Fit(
        model=model,
        converged=bool(stored.attrs["converged"]),
        nll=float(stored.attrs["nll"]),
        messages=(*state["messages"], *corrected),
        iterations=int(stored.attrs["iterations"]),
        theta=stored["theta"].values[order],
        gradient=stored["gradient"].values[order],
        covariance=stored["covariance"].values[np.ix_(order, order)],
        at_bound=np.array(state["at_bound"], dtype=bool)[order],
        undetermined=undetermined[:, order],
        starts=state.get("starts", 1),
        rivals=tuple(
            Rival(nll, np.asarray(theta)[order], np.asarray(modes), message)
            for nll, theta, modes, message in state.get("rivals", ())
        ),
        u=u,
        u_se=u_se,
    )
    if state.get("curves") and fit.converged:
        names = " and ".join(f'"{name}"' for name in state["curves"])
        _require_same_likelihood(fit, f"what is now registered as {names}", "Register", path)
    return fit


def _require_same_likelihood(fit: Fit, code: str, remedy: str, path: Path) -> None:
    """Refuse a fit if the user's code is no longer what it was fitted with."""
    nll = fit.model.solver.at(fit.theta, fit.u, max_iterations=1).nll
    if not abs(nll - fit.nll) < 1e-4:
        raise InputError(
            f"{path} has nll {fit.nll:.6f}, but gives {nll:.6f} with {code}. {remedy} the function "
            "that was fitted, or fit again."
        )
