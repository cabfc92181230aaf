"""Writes a set of files so that a failure or a kill leaves the earlier ones whole."""

import contextlib
import csv
import io
import json
import math
import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxsa.errors import InputError, WriteError
from jaxsa.messages import as_record, found_in, from_record

# The key under which a record has the templates and fields of its messages.
MESSAGES = "message_fields"
# Writes one file at the path that it is given.
Writer = Callable[[Path], Any]


class Clearing(NamedTuple):
    """What happens to a folder's files when new ones are put in place.

    Attributes:
        outdated: The files to keep in `outdated`, each with its name there.
        removed: The files to delete.
    """

    outdated: Mapping[str, str] = {}
    removed: Iterable[str] = ()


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
    folder: Path,
    files: Mapping[str, Writer],
    clear: Callable[[Path], Clearing] = lambda staging: Clearing(),
) -> None:
    """Put all the files in place, or else leave the folder as it was.

    The last file vouches for the others: it is absent while they are being replaced.

    Args:
        clear: Called with the folder of the new files once all are written, and before any is put
            in place. It may refuse them.
    """
    check_writable(folder, files)
    # On Windows, a file keeps the permissions of the folder that it was made in, and those of a
    # folder from `tempfile` are private.
    staging = folder / f".writing-{uuid.uuid4().hex[:12]}"
    subject = folder
    try:
        (staging / "earlier").mkdir(parents=True)
        _sweep(folder)
        for name, write in files.items():
            write(staging / name)
            with (staging / name).open("rb+") as written:
                os.fsync(written.fileno())
        (outdated, removed) = clear(staging)
        earlier = staging / "earlier"
        with contextlib.ExitStack() as undo:
            leaving = [name for name in (*removed, *outdated) if name not in files]
            for name in [*list(files)[-1:] * (len(files) > 1), *leaving]:
                if (subject := folder / name).is_file():
                    _move(subject, earlier / name, undo)
            for name in files:
                subject = folder / name
                _replace(subject, staging / name, earlier / name, undo)
            for name, new_name in outdated.items():
                subject = folder / "outdated" / new_name
                if (earlier / name).is_file():
                    _move(earlier / name, subject, undo)
            undo.pop_all()
    except OSError as error:
        failure = f"{subject} cannot be {'written to' if subject == folder else 'replaced'}"
        raise WriteError(
            f"{failure}: {error.strerror or error}. Close any program that has "
            "the results open, such as Excel, make room, or give another place. The earlier "
            "results are as they were."
        ) from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _move(file: Path, target: Path, undo: contextlib.ExitStack) -> None:
    target.parent.mkdir(exist_ok=True)
    file.replace(target)
    undo.callback(target.replace, file)


def _replace(file: Path, new: Path, backup: Path, undo: contextlib.ExitStack) -> None:
    """The file is never absent meanwhile, so a kill leaves either the old one or the new."""
    if existed := file.exists():
        try:
            os.link(file, backup)
        except OSError:  # not every file system has links
            shutil.copy2(file, backup)
    new.replace(file)
    undo.callback(lambda: backup.replace(file) if existed else file.unlink())


def plain(value: Any) -> Any:
    """Convert a value for JSON: to Python's own numbers, with None for those not finite."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class _Buffer(io.BytesIO):
    def close(self) -> None:
        """Some releases of xarray close what they write to, which would discard it."""


def from_memory(write: Callable[[io.BytesIO], Any]) -> Writer:
    """Make a writer that builds its file in memory first.

    netCDF needs that, since the HDF5 library can crash the process if it meets a full disk.
    """

    def through_memory(path: Path) -> None:
        write(content := _Buffer())
        path.write_bytes(content.getbuffer())

    return through_memory


def as_json(content: Mapping[str, Any]) -> Writer:
    """Make a writer of a record. Its messages are written in English where they stand.

    Their templates and fields follow under `MESSAGES`, a line for each, with those of any further
    messages that the record lists there for its tables.
    """
    with_fields = dict.fromkeys(
        message for message in found_in(content) if message != message.template
    )
    lines = [
        json.dumps(as_record(message), ensure_ascii=False) for message in with_fields if message
    ]
    others = {key: value for key, value in content.items() if key != MESSAGES}
    text = json.dumps(plain(others) | {MESSAGES: []}, indent=2, ensure_ascii=False, allow_nan=False)
    if lines:
        text = text.removesuffix("[]\n}") + "[\n    " + ",\n    ".join(lines) + "\n  ]\n}"
    return lambda path: path.write_text(text + "\n", encoding="utf-8")


def with_messages(record: dict[str, Any]) -> dict[str, Any]:
    """Put the messages of a record that `as_json` wrote in the place of their English."""
    messages = {message: message for message in map(from_record, record.get(MESSAGES, ()))}

    def restored(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: restored(item) for key, item in value.items()}
        if isinstance(value, list):
            return [restored(item) for item in value]
        return messages.get(value, value)

    return restored(record | {MESSAGES: list(messages)})


def as_bytes(content: bytes) -> Writer:
    return lambda path: path.write_bytes(content)


def guarded(value: Any) -> Any:
    """A spreadsheet would run a name such as "=A1" as a formula, but not after an apostrophe."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return guarded(value)
    if isinstance(value, float):
        return "" if math.isnan(value) else value
    return value if isinstance(value, int) else ""


def as_csv(columns: Any) -> Writer:
    """Make a writer of a CSV file, from a DataFrame or a mapping of arrays."""

    def write(path: Path) -> None:
        writer = csv.writer(content := io.StringIO(), lineterminator="\n")
        writer.writerow(map(_cell, columns))
        rows = zip(*(column.tolist() for _, column in columns.items()), strict=True)
        writer.writerows(map(_cell, row) for row in rows)
        # Excel needs a byte-order mark to show accents. Other programs are better off without one.
        text = content.getvalue()
        path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))

    return write
