"""Independent jobs on several threads. Compiled kernels release Python's lock while they run."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

from jaxsa.engine.compile.kernels import one_blas_thread

Item = TypeVar("Item")
Result = TypeVar("Result")
# Called with what is being done, how much of it is finished, and how much there is.
Report = Callable[[str, int, int], None]


def silent(task: str, done: int, total: int) -> None:
    """Report nothing. This is the default `Report`."""


def cores() -> int:
    available = getattr(os, "sched_getaffinity", None)
    return len(available(0)) if available else os.cpu_count() or 1


def map_in_threads(
    job: Callable[[Item], Result],
    items: Sequence[Item],
    task: str = "",
    progress: Report = silent,
) -> list[Result]:
    """Run a job for each item, and return the results in order.

    Overflow and NaN raise no warning: a job must judge its own result.
    """
    results = []
    pool = ThreadPoolExecutor(min(cores(), 16))
    progress(task, 0, len(items))
    with one_blas_thread():
        try:
            for result in pool.map(np.errstate(all="ignore")(job), items):
                results.append(result)
                progress(task, len(results), len(items))
        finally:
            pool.shutdown(cancel_futures=True)
    return results


def in_batches(call: Callable[[np.ndarray], Any], count: int, size: int) -> Any:
    """Run `call(rows)` over `count` rows, always `size` at a time, so that it compiles once."""
    batches = (np.minimum(first + np.arange(size), count - 1) for first in range(0, count, size))
    parts = [jax.device_get(call(rows)) for rows in batches]
    return jax.tree.map(lambda *x: np.concatenate(x)[:count], *parts)
