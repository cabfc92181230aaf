"""`export`: chooses a format, and writes its files."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsa.errors import InputError, nearest
from jaxsa.exports import asar, by_age, sag, word
from jaxsa.messages import Message
from jaxsa.report import page
from jaxsa.report.canvas import Units
from jaxsa.results import files, steps
from jaxsa.results.contents import Contents
from jaxsa.results.standard_tables import StandardTables
from jaxsa.results.units import factors_of

FORMATS = "sag", "taf", "flstock", "asar", "docx"


@dataclass(frozen=True)
class Exported:
    """The `files` that were written, and `notes` for whoever uses them."""

    files: tuple[Path, ...]
    notes: tuple[str, ...]


def _csv(table: pd.DataFrame, missing: str) -> bytes:
    guarded = table.apply(lambda x: x if x.dtype.kind in "biuf" else x.map(files.guarded))
    return guarded.to_csv(index=False, na_rep=missing, lineterminator="\n").encode()


def _of_fit(
    contents: Contents, to: str, units: Units | None, fields: Mapping[str, Any]
) -> tuple[dict[str, bytes], list[str]]:
    if contents.fit is None:
        raise InputError(f"{contents.folder} holds no fit, which this format needs.")
    contents.fit.require_converged(Message("for an export"))
    tables = StandardTables(contents)
    factors = factors_of(units or tables.outline.units)
    notes = ["The input is taken to have thousands of fish, and weights in kg."] * (units is None)
    if to == "sag":
        name, text = sag.document(tables, factors, fields)
        if contents.steps.get("status", {}).get("framework") != "ices":
            notes.append("The folder has no status under ICES, so it gave no reference points.")
        return {name: text.encode(errors="replace")}, notes
    if to == "taf":
        return {
            name: _csv(x, "NA") for name, x in by_age.taf_tables(tables, factors).items()
        }, notes
    if to == "asar":
        return {"asar.csv": _csv(asar.table_of(tables, factors), "")}, notes
    table, remarks = by_age.flstock(tables, factors)
    return {"flstock.csv": _csv(table, "")}, [*notes, *remarks]


def export(
    folder: str | os.PathLike[str],
    to: str,
    out: str | os.PathLike[str] | None = None,
    *,
    fields: Mapping[str, Any] | None = None,
    language: str = "en",
    units: Units | None = None,
) -> Exported:
    """Write a folder's results in another format. docs/export.md describes them.

    Args:
        to: "sag", "taf", "flstock", "asar" or "docx".
        out: A folder, or for a format of one file that file. By default it is `export/FORMAT` in
            the folder of results.
        fields: For "sag", those that jaxsa cannot know, by ICES's names.
        units: Of the input's biomass and numbers, such as `("t", "thousands")`.
    """
    if to not in FORMATS:
        raise InputError(f'There is no format "{to}". {nearest(to, FORMATS)}')
    if fields and to != "sag":
        raise InputError(f'The format {to} has no field "{next(iter(fields))}". Remove it.')
    contents, units = Contents(Path(folder)), page.checked_units(units)
    if to == "docx":
        documents, notes = (
            {"report.docx": word.document_of(page.composed(contents, language, units))},
            [],
        )
    else:
        documents, notes = _of_fit(contents, to, units, fields or {})
    target = contents.folder / "export" / to if out is None else Path(out)
    (name, content), *others = documents.items()
    if not others and target.suffix.lower() == Path(name).suffix and not target.is_dir():
        target, documents = target.parent, {target.name: content}
    results = {name for names in steps.FILES.values() for name in names}
    for name in set(documents) & results if (target / "fit.nc").is_file() else ():
        raise InputError(f"{target / name} is the name of a result. Give another.")
    files.check_writable(target, documents)
    files.put(target, {name: files.as_bytes(content) for name, content in documents.items()})
    return Exported(tuple(target / name for name in documents), tuple(notes))
