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
    constants = tuple((static or {}).items())
    return _sharded(function, programs, constants, count, len(shared), len(rows))


@functools.lru_cache(32)
def _sharded(
    function: Any, programs: tuple, constants: tuple, count: int, n_shared: int, n_rows: int
) -> Callable[..., Any]:
    by_member = PartitionSpec("member")
    on_each_device = jax.shard_map(
        functools.partial(function, *programs, **dict(constants)),
        mesh=Mesh(np.array(jax.local_devices()[:count]), ("member",)),
        in_specs=(PartitionSpec(),) * n_shared + (by_member,) * n_rows,
        out_specs=by_member,
        check_vma=False,
    )
    return jax.jit(on_each_device, compiler_options=compiler.options(False))
