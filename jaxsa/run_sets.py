"""`runs`: fits a base and its named changes, and compares them."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsa.advice.frameworks import choosing
from jaxsa.advice.frameworks.status import status, status_of
from jaxsa.advice.projection import running
from jaxsa.data.text import Location
from jaxsa.engine.compile.parallel import Report, silent
from jaxsa.engine.model import Model
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.errors import InputError, WriteError
from jaxsa.messages import Message, of_error, sentences
from jaxsa.models.assessment import Assessment
from jaxsa.report import comparison, page
from jaxsa.report.canvas import Units
from jaxsa.report.words import Words
from jaxsa.results import advice_files, files, fingerprints, folder, run_fits, run_settings, steps
from jaxsa.results.derived_files import Stored
from jaxsa.results.run_settings import Recipe, RunSet
from jaxsa.results.runs import Run
from jaxsa.results.runs import tables as run_tables
from jaxsa.results.sources import Grounds, Opened


@dataclass(frozen=True, eq=False, repr=False)
class Runs:
    """The `table` of `runs.csv`, the path of the `page`, the fits that were `kept`, and `notes`."""

    table: pd.DataFrame
    page: Path
    kept: tuple[str, ...]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return self.table.to_string(index=False, float_format="%.4g")


class _Fitting:
    """Brings the folder of every run up to date.

    Attributes:
        fits: Those made here, by folder. They serve for tables, but not for advice.
        failures: Why, for each run that has no fit.
    """

    def __init__(self, run_set: RunSet, out: Path, scheduler: str | None, progress: Report) -> None:
        self.folders = {name: out / run_settings.folder_name(name) for name in run_set.recipes}
        self.failures: dict[str, str] = {}
        self.kept: list[str] = []
        self.fits: dict[Path, Fit] = {}
        recipe = run_set.recipes["base"]
        base = run_fits.model_of(recipe, None)
        if settings := recipe.advice_settings:
            settings.check(base)
        for path in self.folders.values():
            steps.check_free(path, ["fit"])
        self._fit({"base": base}, None, scheduler, progress)
        if self.failures:
            raise InputError(self.failures["base"])
        fitted, models = folder.load(self.folders["base"]), {}
        for name, recipe in list(run_set.recipes.items())[1:]:
            progress("Reading", len(models), len(run_set.recipes) - 1)
            try:
                models[name] = run_fits.model_of(recipe, fitted)
            except InputError as error:
                self.failures[name] = of_error(error)
        self._fit(models, fitted, scheduler, progress, {folder.input_id(base): "base"})

    def _fit(
        self,
        models: Mapping[str, Assessment],
        base: Fit | None,
        scheduler: str | None,
        progress: Report,
        first_of: dict[str, str] | None = None,
    ) -> None:
        """Fit each different model once. Runs that differ only in their advice share a fit."""
        first_of, to_fit, copies = first_of or {}, {}, {}
        for name, model in models.items():
            original = first_of.setdefault(folder.input_id(model), name)
            if run_fits.is_done(model, self.folders[name]):
                self.kept.append(name)
            elif original == name:
                to_fit[self.folders[name]] = model
            else:
                copies[name] = original
        fits, refusals = run_fits.fit_all(to_fit, base, scheduler, progress)
        self.fits |= fits
        self.failures |= {k: refusals[path] for k, path in self.folders.items() if path in refusals}
        for name, original in copies.items():
            if original in self.failures:
                self.failures[name] = self.failures[original]
            else:
                run_fits.put_files(run_fits.files_in(self.folders[original]), self.folders[name])


def _share_traces(model: Model, kinds: list[Model]) -> None:
    """Trace what follows a fit once for all models that differ only in their numbers."""
    if (like := next((other for other in kinds if other.is_like(model)), None)) is None:
        kinds.append(like := model)
    model.reuse_compiled(like)


def _advise(stored: Stored, recipe: Recipe) -> None:
    """Write a run's status and projection, unless its folder has them under the same settings."""
    if (settings := recipe.advice_settings) is None or not stored.fit.converged:
        return
    chosen = {"fit_id": stored.fit_id, "settings": files.plain(settings.points.settings)}
    projected = (stored.current("project") or {}).get("projection_settings")
    is_same_status = stored.fingerprint_of("status") == fingerprints.of("status", chosen)
    if is_same_status and projected == files.plain(settings.projection.settings):
        return
    opened, name = Opened(stored), str(stored.folder)
    points = choosing.as_points(stored.fit, settings.points)
    advice_files.write_status({name: opened}, status({name: points}))
    grounds = Grounds(opened)
    grounds.points = points
    projection = running.projected(points, settings.projection, silent)
    advice_files.write_projection(grounds, projection, settings.projection.settings, "runs")


def _declare_ensemble(run_set: RunSet, stored: Mapping[str, Stored]) -> list[str]:
    """Give the first member's folder the status and the projection of the whole."""
    weights = {name: recipe.weight for name, recipe in run_set.recipes.items() if recipe.weight}
    if failed := [name for name in weights if name not in stored or not stored[name].fit.converged]:
        return [
            Message(
                "The ensemble has no status, since {name} has no converged fit.", name=failed[0]
            )
        ]
    settings = run_set.recipes["base"].advice_settings
    assert settings is not None
    members = {str(stored[name].folder): Opened(stored[name]) for name in weights}
    sources = {name: member.source for name, member in members.items()}
    combined = status_of(sources, settings.points, list(weights.values()), "pool", None)
    advice_files.write_status(members, combined)
    projection = running.projected_together(
        combined.members, combined.weights, settings.projection, silent
    )
    grounds = Grounds(next(iter(members.values())))
    advice_files.write_projection(grounds, projection, settings.projection.settings, "runs")
    return [sentences(Message("The ensemble as a whole:"), combined.verdict)]


def _further_columns(run: Run, names: list[str]) -> dict[str, float]:
    """Look up some parameters and reference points. One that a run lacks is left empty."""
    fit, layout = run.fit, run.fit.model.fixed_effects
    values = dict(zip(fit.model.names, layout.natural(fit.theta), strict=True))
    values |= {name: x.item() for name, x in fit.estimates.items() if np.size(x) == 1}
    if run.has_status:
        points = run.contents.first_points().drop_duplicates("name")
        values |= dict(zip(points.name, points.estimate, strict=True))
    return {name: values[name] for name in names if name in values}


def _change(quantity: str, before: Run | None, after: Run | None) -> float:
    """Give the relative change in "ssb" or "fbar", in the last year that both runs have."""
    if not (before and after and before.fit.converged and after.fit.converged):
        return np.nan
    ratios = (after.by_year(quantity) / before.by_year(quantity)).dropna()
    return ratios.iloc[-1] - 1 if len(ratios) else np.nan


def _table(
    run_set: RunSet, runs: Mapping[str, Run], compared: pd.DataFrame, notes: Mapping[str, str]
) -> pd.DataFrame:
    summaries, rows = compared.set_index("run").to_dict("index"), []
    for name, recipe in run_set.recipes.items():
        summary = summaries.get(name, {})
        row = {"run": name, "converged": summary.get("converged", False)}
        row["nll"] = runs[name].fit.nll if name in runs else np.nan
        row |= {key: summary.get(key, np.nan) for key in ("ssb", "fbar")}
        row["advice"] = summary.get("advised_catch")
        row |= {
            key: summary.get(key)
            for key in ("year", "advice_year", "lrp", "b_over_lrp", "f_over_flim", "delta_aic")
        }
        if name in runs and row["converged"]:
            row |= _further_columns(runs[name], run_set.columns) | runs[name].rebuilding()
        row |= {"weight": recipe.weight} if run_set.kind == "ensemble" else {}
        rows.append(row | {"note": notes.get(name, "")})
    table = pd.DataFrame(rows).astype({"advice": float, "year": "Int64", "advice_year": "Int64"})
    names = list(run_set.recipes)
    positions = np.maximum(np.arange(len(names)) - 1, 0) * (run_set.kind == "bridge")
    pairs = [(runs.get(names[k]), runs.get(name)) for k, name in zip(positions, names, strict=True)]
    for name in ("ssb", "fbar"):
        table[f"{name}_change"] = [_change(name, *pair) for pair in pairs]
    for name in ("advice", *(x for x in run_set.columns if x in table)):
        table[f"{name}_change"] = table[name] / table[name].to_numpy()[positions] - 1
    return table.reindex(columns=[*table.columns.drop("note"), "note"])


def runs(
    file: Location | Mapping[str, Any],
    out: str | os.PathLike[str],
    *,
    scheduler: str | None = None,
    language: str = "en",
    units: Units | None = None,
    progress: Report = silent,
) -> Runs:
    """Fit a set of runs, each into a folder under `out`, and compare them. See docs/compare.md.

    A run that `out` holds already is kept, and one that fails keeps its row.

    Args:
        file: A TOML file, or its settings.
        scheduler: The address of a Dask scheduler, to make the fits on its workers.
    """
    out, units = Path(out), page.checked_units(units)
    Words(language)
    run_set = run_settings.read(file)
    steps.check_free(out, ["runs", "compare"])
    fitting = _Fitting(run_set, out, scheduler, progress)
    notes, opened, kinds = dict(fitting.failures), {}, []
    for done, (name, recipe) in enumerate(run_set.recipes.items()):
        if name in fitting.failures:
            continue
        progress("Advice" if recipe.advice is not None else "Results", done, len(run_set.recipes))
        path, has_advice = fitting.folders[name], recipe.advice is not None
        stored = Stored(path, None if has_advice else fitting.fits.get(path))
        _share_traces(stored.fit.model, kinds)
        if not stored.fit.converged:
            notes[name] = stored.fit.messages[0]
        try:
            _advise(stored, recipe)
        except WriteError:
            raise
        except InputError as error:
            notes[name], has_advice = of_error(error), False
        if np.isfinite(stored.fit.nll):
            opened[name] = Run(stored, computes=False, has_status=has_advice)
    if not opened:
        raise InputError(f"No run could be fitted. {notes['base']}")
    said = [sentences(Message("{name}:", name=name), note) for name, note in notes.items()]
    is_bridge = run_set.kind == "bridge"
    tables, remarks = run_tables(opened, progress, with_first=not is_bridge, explains=False)
    table = _table(run_set, opened, tables["runs"], notes)
    said += [
        Message('No run has "{name}" for its column.', name=x)
        for x in run_set.columns
        if x not in table
    ]
    if run_set.kind == "ensemble":
        said += _declare_ensemble(run_set, {name: run.stored for name, run in opened.items()})
    compared = comparison.write(opened, tables, [*said, *remarks], out, language, units, table)
    record = {
        "format_version": steps.FORMAT_VERSION,
        "kind": run_set.kind,
        "runs": {
            name: {
                "folder": path.name,
                "weight": run_set.recipes[name].weight,
                "is_fitted": name in opened,
            }
            for name, path in fitting.folders.items()
        },
        "notes": said,
    }
    steps.put(out, "runs", {"runs.csv": files.as_csv(table)}, record)
    return Runs(table, compared.page, tuple(fitting.kept), tuple(said))
