"""Writes a set of files so that a failure or a kill leaves the earlier ones whole."""

import contextlib
import csv
import io
import json
import math
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxsa.errors import InputError, WriteError

# Writes one file at the path that it is given.
Writer = Callable[[Path], Any]


def check_writable(folder: Path, names: Iterable[str] = ()) -> None:
    """Refuse a folder that results cannot go into, without making or changing anything."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"{existing} is not a folder. Give another place for the results.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing} cannot be written to. Give another place for the results.")
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder, where a file must go. Move it.")


def require_readable(path: Path, version: Any, newest: int) -> None:
    if int(version) > newest:
        raise InputError(
            f"{path} has format version {version}, and this jaxsa reads up to {newest}. "
            "Upgrade jaxsa."
        )


def _sweep(folder: Path) -> None:
    """Remove what a kill left half written. Anything newer may belong to a run in progress."""
    for staging in folder.glob(".writing-*"):
        with contextlib.suppress(OSError):
            if staging.stat().st_mtime < time.time() - 3600:
                shutil.rmtree(staging)


def put(
    folder: Path, files: Mapping[str, Writer], make_way: Callable[[], None] = lambda: None
) -> None:
    """The last file vouches for the others: it is absent while they are being replaced.

    Args:
        make_way: Called once all the files are written, and before any is put in place.
    """
    check_writable(folder, files)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _sweep(folder)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as staging:
            for name, write in files.items():
                write(Path(staging, name))
                with Path(staging, name).open("rb+") as written:
                    os.fsync(written.fileno())
            if len(files) > 1:
                (folder / list(files)[-1]).unlink(missing_ok=True)
            make_way()
            for name in files:
                Path(staging, name).replace(folder / name)
    except OSError as error:
        raise WriteError(
            f"The results cannot be written into {folder}: {error.strerror or error}. Make room, "
            "close any program that has them open, or give another place."
        ) from error


def plain(value: Any) -> Any:
    """As JSON allows: Python's own numbers, and None for those that are not finite."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def from_memory(write: Callable[[io.BytesIO], Any]) -> Writer:
    """For netCDF. The HDF5 library can crash the process if it meets a full disk itself."""

    def through_memory(path: Path) -> None:
        write(content := io.BytesIO())
        path.write_bytes(content.getbuffer())

    return through_memory


def as_json(content: Mapping[str, Any]) -> Writer:
    text = json.dumps(plain(content), indent=2, ensure_ascii=False, allow_nan=False)
    return lambda path: path.write_text(text + "\n", encoding="utf-8")


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run a name such as "=A1" as a formula.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    if isinstance(value, float):
        return "" if math.isnan(value) else value
    return value if isinstance(value, int) else ""


def as_csv(columns: Any) -> Writer:
    """From a DataFrame, or a mapping of arrays."""

    def write(path: Path) -> None:
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(map(_cell, columns))
            rows = zip(*(column.tolist() for _, column in columns.items()), strict=True)
            writer.writerows(map(_cell, row) for row in rows)

    return write
