"""Compiled kernels and records of traces on disk, so that a second run need not make them again.

The files hold machine code, so they are used only from a folder that no one else can write to.
Any trouble with the cache costs a compilation and nothing more.
"""

import contextlib
import functools
import hashlib
import importlib
import io
import itertools
import os
import pickle
import platform
import sys
import tempfile
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled
from platformdirs import user_cache_path

MAX_BYTES = 1 << 30
_WRITES_PER_EVICTION = 50
_writes = itertools.count()


def folder() -> Path | None:
    """The cache folder, or None if it is switched off, cannot be made or is not private."""
    setting = os.environ.get("JAXSA_CACHE_DIR")
    if setting == "":
        return None
    path = (Path(setting) if setting else user_cache_path("jaxsa")) / "kernels"
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
    except OSError:
        return None
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return None
    return path


@functools.cache
def digest_of_sources(package: Path) -> str:
    """Hash the Python files under a folder."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


@functools.cache
def environment() -> str:
    """Everything besides the model that an executable depends on."""
    try:
        with Path("/proc/cpuinfo").open() as lines:
            processor = next((line for line in lines if line.startswith(("flags", "Feat"))), "")
    except OSError:
        processor = platform.node()
    device = jax.devices()[0]
    facts = [
        digest_of_sources(Path(__file__).parents[1]),
        jax.__version__,
        jaxlib.version.__version__,
        platform.python_version(),
    ]
    facts += [platform.machine(), processor, device.device_kind, device.client.platform_version]
    return "|".join([*facts, str(jax.device_count()), os.environ.get("XLA_FLAGS", "")])


@functools.cache
def link_lapack() -> None:
    # JAX binds LAPACK when it first lowers a call to it, which a stored executable skips.
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))


def read(key: str) -> bytes | None:
    """Return what was stored under a key, if it is there and undamaged."""
    home = folder()
    if home is None:
        return None
    try:
        content = (home / key).read_bytes()
        (home / key).touch()
    except OSError:
        return None
    checksum, stored = content[:32], content[32:]
    if hashlib.sha256(stored).digest() != checksum:
        return None
    link_lapack()
    return stored


class _Writer(pickle.Pickler):
    """equinox tells a module's absent fields by the identity of one object, which must be kept."""

    def persistent_id(self, obj: object) -> tuple[str, str] | None:
        if not (home := type(obj).__module__).startswith("equinox."):
            return None
        names = (k for k, x in vars(sys.modules[home]).items() if x is obj)
        return None if isinstance(obj, type) else next(((home, name) for name in names), None)


class _Reader(pickle.Unpickler):
    def persistent_load(self, pid: tuple[str, str]) -> object:
        return getattr(importlib.import_module(pid[0]), pid[1])


def load(content: bytes) -> Compiled | None:
    """Make an executable from what `read` returned, or return None if that fails."""
    try:
        return serialize_executable.deserialize_and_load(
            *_Reader(io.BytesIO(content)).load(), execution_devices=jax.devices()[:1]
        )
    except Exception:
        return None


def write(key: str, compiled: Compiled) -> None:
    """Store an executable under a key."""
    if folder() is not None:
        with contextlib.suppress(Exception):
            write_record(key, serialize_executable.serialize(compiled))


def read_record(key: str) -> Any:
    """Return the value that `write_record` stored under a key, or None."""
    content = read(key)
    if content is None:
        return None
    try:
        return _Reader(io.BytesIO(content)).load()
    except Exception:
        return None


def write_record(key: str, record: Any) -> None:
    """Store a value under a key, if it can be stored."""
    home = folder()
    if home is None:
        return
    with contextlib.suppress(Exception):
        _Writer(buffer := io.BytesIO()).dump(record)
        content = buffer.getvalue()
        with tempfile.NamedTemporaryFile(dir=home, delete=False) as file:
            file.write(hashlib.sha256(content).digest() + content)
        Path(file.name).replace(home / key)
        # Listing a full folder takes longer than a write, so it is done only now and then.
        if next(_writes) % _WRITES_PER_EVICTION == 0:
            _evict(home)


def _evict(home: Path) -> None:
    """Delete the files used longest ago, down to the size limit."""
    files = [(path.stat(), path) for path in home.iterdir()]
    total = 0
    for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
        total += status.st_size
        if total > MAX_BYTES:
            path.unlink(missing_ok=True)
