"""One procedure in one operating model, compiled for a block of replicates.

A replicate always runs at the same place in a block of the same width. So its numbers do not depend
on how a run is split, down to the last bit.
"""

import functools
import hashlib
import math
import os
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, export
from jax.sharding import NamedSharding, PartitionSpec

from jaxsa.advice.procedures.estimators import Refitting
from jaxsa.advice.procedures.management import Procedure
from jaxsa.engine.compile import batch_last, cache, compiler
from jaxsa.engine.compile.kernels import Kernel, Program, call
from jaxsa.errors import InputError
from jaxsa.mse import loop
from jaxsa.mse.loop import OperatingModel
from jaxsa.mse.measures import Measure, Replicate

# Replicates in a block. Under `vmap` a search waits for the slowest, so a CPU refits few at once.
_REFITS_ON_CPU, _SIMPLE_ON_CPU, _ON_ACCELERATOR = 1, 500, 4096
# For each kind of device, the platform that its code is exported for.
_TARGETS = {"cpu": "cpu", "gpu": "cuda", "cuda": "cuda", "tpu": "tpu"}
Result = dict[str, np.ndarray]


class Trial(eqx.Module):
    operating_model: OperatingModel
    procedure: Procedure
    measures: dict[str, Any]
    seed: Any
    paths: tuple[str, ...] = eqx.field(static=True)

    def replicate(self, number: Array, softness: Any = None) -> dict[str, Array]:
        paths, drawn = loop.run(
            self.operating_model, self.procedure, jax.random.key(self.seed), number
        )
        replicate = Replicate(paths, drawn, [x.last_catches for x in self.operating_model.stocks])
        results = {
            f"measure {k}": measure(replicate, softness) for k, measure in self.measures.items()
        }
        # These are summed over the replicates, year by year.
        for name, measure in self.measures.items():
            if isinstance(measure, Measure) and (
                measure.is_share_of_years or measure.of == "change"
            ):
                _, values, _, years = measure.by_year(replicate)
                results[f"count years {name}"] = years
                results[f"count hits {name}"] = years & (values > 0)
        results["yield"] = paths["retained"].sum(axis=1).mean()
        results["broken"] = ~jnp.isfinite(paths["ssb"] + paths["catch"]).all()
        return results | {f"path {name}": paths[name] for name in self.paths if name in paths}


class Workers(NamedTuple):
    """Stands for the devices of a cluster, which this machine need not have."""

    platform: str


def devices_of(name: str | None, scheduler: str | None = None) -> list[Any]:
    if scheduler is not None:
        if name not in (None, *_TARGETS):
            raise InputError(f'There is no kind of device "{name}". Give cpu, gpu or tpu.')
        return [Workers(name or "cpu")]
    try:
        return jax.devices(name)
    except RuntimeError:
        raise InputError(
            f'There is no device "{name}" here, and JAX is using the '
            f"{jax.default_backend()}. For an "
            'NVIDIA GPU, install "jax[cuda12]".'
        ) from None


@functools.lru_cache(32)
def _program(structure: Any, shapes: tuple, width: int) -> Program:
    def block(leaves: list[Array], numbers: Array) -> dict[str, Array]:
        trial = structure.unflatten(leaves)
        if width == 1:
            return jax.tree.map(lambda x: x[None], trial.replicate(numbers[0]))
        if isinstance(trial.procedure.estimators[0], Refitting):
            return jax.vmap(trial.replicate)(numbers)
        return batch_last.vmap(trial.replicate, numbers)

    leaves = [jax.ShapeDtypeStruct(shape, dtype) for shape, dtype in shapes]
    return Program(block, leaves, np.zeros(width, np.int64), recipe=(_program, structure))


def _blocks(kernel: Callable[[np.ndarray], Any], width: int, rows: range, keep: int) -> Result:
    """The measures of these replicates, and the paths of those that are among the first `keep`."""
    parts = []
    for first in range(rows.start - rows.start % width, rows.stop, width):
        results = kernel(first + np.arange(width))
        start = max(rows.start - first, 0)
        ends = {k: min(rows.stop, keep) if k.startswith("path ") else rows.stop for k in results}
        parts.append(
            {k: np.asarray(x)[start : max(ends[k] - first, 0)].copy() for k, x in results.items()}
        )
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


class Job:
    """The jobs of a run share `placed`: the device's copy of each of their arrays, by its `id`."""

    def __init__(
        self,
        trial: Trial,
        devices: list[Any],
        placed: dict[int, Array] | None = None,
        replicates: int = _ON_ACCELERATOR,
        quick: bool = False,
    ) -> None:
        self._placed = {} if placed is None else placed
        self.leaves, structure = jax.tree.flatten(trial)
        self.leaves = [np.asarray(leaf) for leaf in self.leaves]
        self.devices = devices
        refits = isinstance(trial.procedure.estimators[0], Refitting)
        per_device = _REFITS_ON_CPU if refits else _SIMPLE_ON_CPU
        if devices[0].platform != "cpu":
            needed = 2 ** math.ceil(math.log2(max(replicates / len(devices), 1)))
            per_device = min(_ON_ACCELERATOR // (1 if per_device > 1 else 16), needed)
        self.width = len(devices) * per_device
        self._quick = quick
        self._shapes = tuple((x.shape, x.dtype) for x in self.leaves)
        self.program = _program(structure, self._shapes, self.width)
        self._lock = threading.Lock()
        self._kernel = None

    @property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(self.program.fingerprint.encode())
        for leaf in self.leaves:
            digest.update(leaf.tobytes())
        return digest.hexdigest()

    def start_compiling(self) -> Kernel | None:
        """Begin to compile for the default device. On others, the first call compiles."""
        if self.devices != jax.devices()[:1]:
            return None
        return _unsharded(self.program, self._shapes, self.width, self._quick)

    def kernel(self) -> Callable[[np.ndarray], Any]:
        """Return the compiled loop, with its replicates sharded over the devices."""
        with self._lock:
            if self._kernel is not None:
                return self._kernel
            if compiled := self.start_compiling():
                new = {id(x): x for x in self.leaves if id(x) not in self._placed}
                self._placed.update(jax.device_put(new))
                leaves = [self._placed[id(leaf)] for leaf in self.leaves]
                self._kernel = functools.partial(compiled, leaves)
            else:
                mesh = jax.sharding.Mesh(np.array(self.devices), ("replicate",))
                replicated, split = (
                    NamedSharding(mesh, PartitionSpec(*axes)) for axes in ((), ("replicate",))
                )
                self._kernel = functools.partial(
                    _sharded(self.program, replicated, split),
                    jax.device_put(self.leaves, replicated),
                )
            return self._kernel

    def __call__(self, rows: range, keep: int) -> Result:
        return _blocks(self.kernel(), self.width, rows, keep)

    def exported(self, platform: str) -> export.Exported:
        return export.export(self.program.function, platforms=[platform])(
            self.leaves, np.zeros(self.width, np.int64)
        )

    def parcel(self) -> "RemoteJob":
        kind = self.devices[0].platform
        return RemoteJob(
            bytes(self.exported(_TARGETS[kind]).serialize()), self.leaves, self.width, kind
        )


@functools.lru_cache(32)
def _unsharded(program: Program, shapes: tuple, width: int, quick: bool) -> Kernel:
    leaves = [jax.ShapeDtypeStruct(*shape) for shape in shapes]
    return Kernel(call, (program,), leaves, np.zeros(width, np.int64), quick=quick)


@functools.lru_cache(32)
def _sharded(program: Program, replicated: NamedSharding, split: NamedSharding) -> Any:
    options = compiler.options(False, next(iter(replicated.device_set)).platform)
    return jax.jit(
        program.function,
        in_shardings=(replicated, split),
        out_shardings=split,
        compiler_options=options,
    )


@functools.lru_cache(32)
def _unpacked(code: bytes, kind: str) -> Any:
    cache.link_lapack()
    return jax.jit(
        export.deserialize(bytearray(code)).call, compiler_options=compiler.options(False, kind)
    )


@dataclass(frozen=True)
class RemoteJob:
    """A job for another machine, which needs jaxsa but none of the user's code or files."""

    code: bytes
    leaves: list[np.ndarray]
    width: int
    kind: str

    def run(self, rows: range, keep: int) -> Result:
        # Several workers may share a card, and the first would take most of its memory.
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
        leaves = jax.device_put(self.leaves, devices_of(self.kind)[0])
        kernel = functools.partial(_unpacked(self.code, self.kind), leaves)
        return _blocks(kernel, self.width, rows, keep)
