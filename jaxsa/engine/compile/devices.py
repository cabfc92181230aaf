"""Batches that are sized by the devices' memory, and split among the devices."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxsa.engine.compile import compiler
from jaxsa.engine.compile.kernels import Kernel, Program

# A CPU shares its memory with everything else, and gains little from a larger batch.
_BYTES_ON_CPU = 500e6
_SHARE_OF_MEMORY = 0.5
_MAX_IN_MEMORY = 16
_sharded: dict[Any, Callable[..., Any]] = {}


def prefers_batches() -> bool:
    """Say whether work should go to the devices in batches, and not to the cores in threads."""
    return jax.default_backend() != "cpu"


def batch_size(bytes_per_member: float, members: int) -> int:
    """Choose how many members the devices hold at once, so that all batches are about as full."""
    devices = jax.local_devices()
    limit = (devices[0].memory_stats() or {}).get("bytes_limit")
    room = _SHARE_OF_MEMORY * limit if limit else _BYTES_ON_CPU / len(devices)
    batches = math.ceil(members / (len(devices) * max(int(room / bytes_per_member), 1)))
    return len(devices) * math.ceil(members / batches / len(devices))


def batch_kernel(
    function: Callable[..., Any],
    programs: tuple[Program, ...],
    shared: tuple[Any, ...],
    rows: tuple[Any, ...],
    static: Mapping[str, Any] | None = None,
    **options: Any,
) -> Callable[..., Any]:
    """Compile `function(*programs, *shared, *rows)` as a `Kernel`, or else for several devices.

    `rows` and the results have a first axis for the members. Each device takes as many of them,
    and runs its loops without waiting for the others.
    """
    members = len(jax.tree.leaves(rows)[0])
    count = max(k for k in range(1, jax.local_device_count() + 1) if members % k == 0)
    if count == 1:
        return Kernel(function, programs, *shared, *rows, static=static, **options)
    key = function, str(static), count, *(program.fingerprint for program in programs)
    if key not in _sharded:
        bound = functools.partial(function, *programs, **(static or {}))
        _sharded[key] = _over_devices(bound, count, len(shared), len(rows), options.get("quick"))
    if len(_sharded) > _MAX_IN_MEMORY:
        del _sharded[next(iter(_sharded))]
    return _sharded[key]


def _over_devices(
    function: Callable[..., Any], count: int, n_shared: int, n_rows: int, quick: bool | None
) -> Callable[..., Any]:
    mesh = Mesh(np.array(jax.local_devices()[:count]), ("member",))
    by_member = PartitionSpec("member")
    specs = (PartitionSpec(),) * n_shared + (by_member,) * n_rows
    return jax.jit(
        jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=by_member, check_vma=False),
        in_shardings=tuple(jax.NamedSharding(mesh, spec) for spec in specs),
        compiler_options=compiler.options(bool(quick)),
    )
