"""`compare`: one page, and its tables, on how several runs differ."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsa.engine.compile.parallel import Report, silent
from jaxsa.errors import InputError
from jaxsa.report import fit_figures, page
from jaxsa.report.blocks import Block, Bullets, Grid, Paragraph, Picture
from jaxsa.report.canvas import Units
from jaxsa.report.labels import series_label, source_label
from jaxsa.report.words import Words
from jaxsa.results import files, runs, steps

_MAX_EFFECTS = 12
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


def _result(name: str, words: Words) -> str:
    names = {"ssb": words("SSB"), "biomass": words("Biomass"), "catch": words("Catch by the rule")}
    return names[name]


def _step(row: Any, words: Words) -> str:
    name = series_label(row.input, words)
    return {
        "earlier": words("The earlier run, for {year}", year=row.year),
        "time and settings": words("Later years as foreseen, and changes in the model"),
        "revised": words("{name}: revised values", name=name),
        "added": words("{name}: new values", name=name),
        "remainder": words("Not explained"),
        "later": words("The later run, for {year}", year=row.year),
    }[row.change]


def _summary(tables: Mapping[str, Any], words: Words) -> Iterator[str]:
    for name in tables["runs"].query("not converged").run:
        yield words("The fit of {name} did not converge. Do not use its estimates.", name=name)
    if "effects" not in tables:
        return
    for (first, second, name), rows in tables["effects"].groupby(
        ["earlier", "later", "quantity"], sort=False
    ):
        before, _, largest, *_, after = rows.itertuples()
        yield words(
            "{result} went from {before} for {then} in {first} to {after} for {now} in {second}. "
            "Of the changes in the data, the largest effect was {effect} ({cause}).",
            result=_result(name, words),
            before=words.number(before.effect),
            after=words.number(after.effect),
            then=before.year,
            now=after.year,
            first=first,
            second=second,
            effect=_signed(largest.effect, words),
            cause=_step(largest, words),
        )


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
        words("Advised catch"): ("advised_catch", lambda x: words.exact(x["advised_catch"])),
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


def _effects(table: Any, words: Words) -> Blocks:
    yield Paragraph(
        words(
            "Each effect is a change in the data times the derivative of the result. A new "
            "observation counts by how far it is from what the earlier data predicted. The last "
            "column checks this by a refit without that one change. The catch is that of the "
            "harvest rule at the estimates, without chance."
        )
    )
    for (first, second, name), part in table.groupby(["earlier", "later", "quantity"], sort=False):
        before, *steps, remainder, after = part.itertuples()
        rows = [
            [_step(x, words), _signed(x.effect, words), _signed(x.by_refit, words)]
            for x in [*steps[:_MAX_EFFECTS], remainder]
        ]
        if rest := steps[_MAX_EFFECTS:]:
            rows.insert(
                -1, [words("Other changes"), _signed(sum(x.effect for x in rest), words), ""]
            )
        first_row, last_row = (
            [_step(x, words), words.number(x.effect), ""] for x in (before, after)
        )
        caption = words(
            "{result}, from {first} to {second}.",
            result=_result(name, words),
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
    yield Grid(caption, ["", *table.columns[1:]], rows)


def _differences(settings: Any, data: Any, words: Words) -> Blocks:
    if len(settings):
        header = [words("Setting"), *settings.columns[1:]]
        yield Grid(
            words("The settings that differ."), header, settings.values.tolist(), len(header)
        )
    else:
        yield Paragraph(words("The settings are the same."))
    if not len(data):
        yield Paragraph(words("The data are the same."))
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
    language: str = "en",
    units: Units | None = None,
    progress: Report = silent,
) -> Compared:
    """Write `compare.html` and its tables into `out`, from folders of results, the oldest first.

    For each run and the one before it, it says which changes in the data moved the last stock size
    and the catch by the harvest rule. See docs/compare.md.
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
    opened = {name: runs.Run(path) for name, path in zip(names, paths, strict=True)}
    tables, notes = runs.tables(opened, progress)
    frameworks = set(tables["runs"].reindex(columns=["framework"]).framework.dropna())
    words = Words(language, *frameworks) if len(frameworks) == 1 else Words(language)
    summary = (*_summary(tables, words), *map(words.message, notes))
    figure = fit_figures.runs(tables["series"], language=words, units=units)
    opening = [
        *map(Paragraph, summary),
        Picture.of(figure, words("The estimates, with intervals of about 95%.")),
    ]
    sections = [
        (words("Status and advice"), [*opening, *_status(tables["runs"], words)]),
        (
            words("What moved the results"),
            [*_effects(tables["effects"], words)] if "effects" in tables else [],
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
