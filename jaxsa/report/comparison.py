"""`compare`: one page, and its tables, on how several runs differ."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsa.advice.reference_points.catalogue import ENTRIES
from jaxsa.engine.compile.parallel import Report, silent
from jaxsa.errors import InputError
from jaxsa.report import fit_figures, page
from jaxsa.report.blocks import Block, Bullets, Grid, Paragraph, Picture
from jaxsa.report.canvas import Units
from jaxsa.report.labels import point_label, series_label, source_label
from jaxsa.report.words import Words
from jaxsa.results import files, runs, steps
from jaxsa.results.derived_files import Stored

_MAX_EFFECTS, _MAX_RUNS_ACROSS = 12, 6
_OF_DATA = "added", "revised"
Blocks = Iterator[Block]


@dataclass(frozen=True, eq=False, repr=False)
class Compared:
    """The path of the `page`, its `tables` by name, and its opening sentences as a `summary`."""

    page: Path
    tables: Mapping[str, pd.DataFrame]
    summary: tuple[str, ...]

    def __repr__(self) -> str:
        return "\n".join([*self.summary, str(self.page)])


def _signed(value: float, words: Words) -> str:
    return "+" * bool(value > 0) + words.number(value)


def _explained(tables: Mapping[str, Any]) -> dict[tuple[str, str, str], Any]:
    """Give the steps of each result. Those of a revision stand in for those of the stock's size."""
    return {
        key: rows
        for name in ("effects", "revisions")
        if name in tables
        for key, rows in tables[name].groupby(["earlier", "later", "quantity"], sort=False)
    }


def _result(steps: Any, words: Words) -> str:
    if (steps.change == "forecast").any():
        return words("The advised catch")
    names = {"ssb": words("SSB"), "biomass": words("Biomass"), "catch": words("Catch by the rule")}
    return names[steps.quantity.iloc[0]]


def _ends(steps: Any, runs: Any, words: Words) -> tuple[str, str]:
    """Write the earlier and the later value. An advised catch is as its run's report has it."""
    first, last = steps.iloc[0], steps.iloc[-1]
    if not (steps.change == "forecast").any():
        return words.number(first.effect), words.number(last.effect)
    errors = runs.set_index("run").advised_catch_mc_error
    return words.drawn(first.effect, errors[first.earlier]), words.drawn(
        last.effect, errors[last.later]
    )


def _step(row: Any, words: Words) -> str:
    name = series_label(row.input, words)
    return {
        "earlier": words("The earlier run, for {year}", year=row.year),
        "time and settings": words("Change expected without new data, and changes to the model"),
        "forecast": words("The advice's forecast, beyond the rule at the estimates"),
        "growth": words("The stock's own change, up to {year}", year=row.year),
        "revised": words("{name}: revised values", name=name),
        "added": words("{name}: new values", name=name),
        "remainder": words("Not explained"),
        "later": words("The later run, for {year}", year=row.year),
    }[row.change]


def _summary(tables: Mapping[str, Any], words: Words) -> Iterator[str]:
    for name in tables["runs"].query("not converged").run:
        yield words("The fit of {name} did not converge. Do not use its estimates.", name=name)
    for (first, second, _), rows in _explained(tables).items():
        before, *_, after = rows.itertuples()
        was, now = _ends(rows, tables["runs"], words)
        values = {"result": _result(rows, words), "before": was, "after": now}
        values |= {"then": before.year, "now": after.year, "first": first, "second": second}
        if len(growth := rows.effect[rows.change == "growth"]):
            revised = after.effect - growth.item()
            text = words(
                "{result} for {then} was revised from {before} in {first} to {revised} in {second} "
                "({revision}). From there it changed by {growth}, to {after} in {now}.",
                revised=words.number(revised),
                revision=words.digits(f"{revised / before.effect - 1:+z.1%}"),
                growth=words.digits(f"{after.effect / revised - 1:+z.1%}"),
                **values,
            )
        else:
            text = words(
                "{result} went from {before} for {then} in {first} to {after} for {now} in "
                "{second}.",
                **values,
            )
        for largest in rows[rows.change.isin(_OF_DATA)].head(1).itertuples():
            text += " " + words(
                "Of the changes in the data, the largest effect was {effect} ({cause}).",
                effect=_signed(largest.effect, words),
                cause=_step(largest, words),
            )
        yield text


def _status(table: Any, words: Words) -> Blocks:
    def size(x: Any) -> str:
        value, lower, upper = words.estimate(x["ssb"], x["ssb_lower"], x["ssb_upper"])
        return f"{value} ({lower}\N{EN DASH}{upper})" if value else ""

    def limit(x: Any) -> str:
        return words.number(x["lrp"]) + f" ({words('default')})" * (x["lrp_is_default"] is True)

    lines = {
        words("Last year"): ("year", lambda x: str(x["year"])),
        words("Stock size, with its 95% interval"): ("ssb", size),
        words("LRP"): ("lrp", limit),
        words("Stock size / LRP"): ("b_over_lrp", None),
        words("F / Flim"): ("f_over_flim", None),
        words("Year of the advice"): ("advice_year", lambda x: f"{x['advice_year']:.0f}"),
        words("Advised catch"): (
            "advised_catch",
            lambda x: words.drawn(x["advised_catch"], x.get("advised_catch_mc_error")),
        ),
        words("Mohn's rho of stock size"): ("rho_ssb", lambda x: words.number(x["rho_ssb"], -3)),
        words("Mohn's rho of F"): ("rho_fbar", lambda x: words.number(x["rho_fbar"], -3)),
        words("Fixed effects"): ("n_fixed", lambda x: str(x["n_fixed"])),
        "AIC": ("delta_aic", lambda x: words.number(x["aic"], -1)),
        words("Difference"): ("delta_aic", lambda x: words.number(x["delta_aic"], -1)),
    }
    by_run = table.to_dict("records")
    rows = []
    for label, (key, written) in lines.items():
        if key in table and table[key].notna().sum() > (key == "delta_aic"):
            cells = (
                "" if pd.isna(x[key]) else written(x) if written else words.number(x[key])
                for x in by_run
            )
            rows.append([label, *cells])
    yield Grid(words("Status, advice and fit."), ["", *table.run], rows)
    texts = ((x["run"], x.get(key)) for key in ("verdict", "note") for x in by_run)
    if said := [
        [(f"{k}:", words.language), *words.sentences(x)]
        for k, x in texts
        if x and isinstance(x, str)
    ]:
        yield Bullets(said)


def _overview(table: Any, words: Words) -> Blocks:
    def change(x: float) -> str:
        return words.digits(f"{x:+z.1%}")

    columns = {
        "weight": (words("Weight"), words.number),
        "year": (words("Last year"), "{:.0f}".format),
        "nll": (words("Negative log-likelihood"), lambda x: words.number(x, -2)),
        "ssb": (words("Stock size"), words.number),
        "fbar": ("F", words.number),
        "b_over_lrp": (words("Stock size / LRP"), words.number),
        "f_over_flim": (words("F / Flim"), words.number),
        "advice": (words("Advised catch"), words.number),
        "year_rebuilt": (words("Rebuilt in"), "{:.0f}".format),
    }
    further = [name.removesuffix("_change") for name in table if name.endswith("_change")]
    columns |= {
        name: (point_label(name, words) if name in ENTRIES else name, words.number)
        for name in further
        if name not in columns
    }
    header, cells = [""], [table.run.tolist()]
    for name, (label, written) in columns.items():
        if name not in table or table[name].isna().all():
            continue
        header.append(label)
        changes = table.get(f"{name}_change", np.nan * table.nll)
        cells.append(
            [
                ""
                if pd.isna(x)
                else written(x) + (f" ({change(by)})" if k and pd.notna(by) else "")
                for k, (x, by) in enumerate(zip(table[name], changes, strict=True))
            ]
        )
    caption = words(
        "The last year of each run. Changes are from the base or, in a bridge, from the step "
        "before. Those of stock size and F are in the last year that both have."
    )
    yield Grid(caption, header, [list(row) for row in zip(*cells, strict=True)])


def _effects(tables: Mapping[str, Any], words: Words) -> Blocks:
    yield Paragraph(
        words(
            "Each effect is a change in the data times the derivative of the result. A new "
            "observation counts by how far it is from what the earlier data predicted. The last "
            "column checks this by a refit without that one change. The effects on the catch "
            "are those on the harvest rule at the estimates."
        )
    )
    for (first, second, _), part in _explained(tables).items():
        minor = part[part.change.isin(_OF_DATA)].iloc[_MAX_EFFECTS:]
        before, *steps, after = part.drop(minor.index).itertuples()
        rows = [
            [_step(x, words), _signed(x.effect, words), _signed(x.by_refit, words)] for x in steps
        ]
        if len(minor):
            others = [words("Other changes"), _signed(minor.effect.sum(), words), ""]
            rows.insert(_MAX_EFFECTS + 1, others)
        was, now = _ends(part, tables["runs"], words)
        first_row, last_row = [_step(before, words), was, ""], [_step(after, words), now, ""]
        caption = words(
            "{result}, from {first} to {second}.",
            result=_result(part, words),
            first=first,
            second=second,
        )
        yield Grid(caption, ["", words("Effect"), words("By refit")], [first_row, *rows, last_row])


def _likelihood(table: Any, words: Words) -> Blocks:
    rows = [
        [source_label(name, words), *(words.number(round(x, 2), -2) for x in values)]
        for name, *values in table.itertuples(index=False)
    ]
    caption = words(
        "The negative log-likelihood by source. Terms compare only where their data are the same. "
        "The other terms are the priors and the Laplace correction."
    )
    header = ["", *table.columns[1:]]
    if len(header) > _MAX_RUNS_ACROSS + 1:
        header, *rows = map(list, zip(header, *rows, strict=True))
    yield Grid(caption, header, rows)


def _settings_by_run(settings: Any) -> list[list[str]]:
    """List, for each of many runs, its settings that are not those of the first."""
    first, *others = settings.columns[1:]
    return [
        [run, name, of_first, value]
        for run in others
        for name, of_first, value in zip(
            settings.setting, settings[first], settings[run], strict=True
        )
        if value != of_first
    ]


def _differences(settings: Any, data: Any, words: Words) -> Blocks:
    header, rows = [words("Setting"), *settings.columns[1:]], settings.values.tolist()
    if len(header) > _MAX_RUNS_ACROSS + 1:
        header, rows = ["", *header[:2], words("Value")], _settings_by_run(settings)
    if rows:
        yield Grid(words("The settings that differ."), header, rows, len(header))
    else:
        yield Paragraph(words("The settings are the same."))
    if not len(data):
        yield Paragraph(words("The data are the same."))
        return
    for (first, second), part in data.groupby(["earlier", "later"], sort=False):
        rows = [
            [
                series_label(x.input, words),
                words.sentences(x.note),
                *map(str, (x.added, x.revised, x.removed)),
            ]
            for x in part.itertuples()
        ]
        caption = words(
            "Counts of the values that differ from {first} to {second}.", first=first, second=second
        )
        yield Grid(caption, ["", "", words("Added"), words("Revised"), words("Removed")], rows, 2)


def compare(
    folders: Sequence[str | os.PathLike[str]],
    out: str | os.PathLike[str],
    *,
    base: bool = False,
    language: str = "en",
    units: Units | None = None,
    progress: Report = silent,
) -> Compared:
    """Write `compare.html` and its tables into `out`, from folders of results, the oldest first.

    For each run and the one before it, it says which changes in the data moved the last stock size
    and the advised catch. With `base`, each is set against the first instead. See
    docs/compare.md.
    """
    paths = [Path(x) for x in folders]
    out = Path(out)
    units = page.checked_units(units)
    if len(paths) < 2 or len({path.resolve() for path in paths}) < len(paths):
        raise InputError("Give two or more folders of results, each once.")
    Words(language)
    steps.check_free(out, ["compare"])
    names = [path.resolve().name for path in paths]
    names = names if len(set(names)) == len(names) else list(map(str, paths))
    opened = {name: runs.Run(Stored(path)) for name, path in zip(names, paths, strict=True)}
    return write(opened, *runs.tables(opened, progress, base), out, language, units)


def write(
    opened: Mapping[str, runs.Run],
    tables: Mapping[str, pd.DataFrame],
    notes: Sequence[str],
    out: Path,
    language: str,
    units: Units | None,
    overview: pd.DataFrame | None = None,
) -> Compared:
    """Write the page and its tables. A set of runs gives its `overview`, with a row for each."""
    frameworks = set(tables["runs"].reindex(columns=["framework"]).framework.dropna())
    words = Words(language, *frameworks) if len(frameworks) == 1 else Words(language)
    summary = (*_summary(tables, words), *map(words.message, notes))
    figure = fit_figures.runs(tables["series"], language=words, units=units)
    opening = [
        *map(Paragraph, summary),
        Picture(figure, words("The estimates, with intervals of about 95%.")),
    ]
    sections = [
        (
            words("Status and advice"),
            [
                *opening,
                *(
                    _status(tables["runs"], words)
                    if overview is None
                    else _overview(overview, words)
                ),
            ],
        ),
        (
            words("What moved the results"),
            [*_effects(tables, words)] if "effects" in tables else [],
        ),
        (words("Likelihood"), [*_likelihood(tables["likelihood"], words)]),
        (words("Settings and data"), [*_differences(tables["settings"], tables["data"], words)]),
    ]
    record = {"format_version": steps.FORMAT_VERSION, "notes": notes}
    record["fit_ids"] = {name: run.stored.fit_id for name, run in opened.items()}
    writers = {f"compare_{name}.csv": files.as_csv(table) for name, table in tables.items()}
    writers["compare.html"] = page.writer(words("Runs compared"), sections, words)
    steps.put(out, "compare", writers, record)
    return Compared(out / "compare.html", tables, summary)
