"""One job beside the main thread, so that compiling for one step overlaps with running another."""

import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from jaxsa.engine.compile.kernels import one_blas_thread
from jaxsa.engine.compile.parallel import Report

Result = TypeVar("Result")
# Tracing holds Python's lock. A thread that returns from a kernel should not wait long for it.
_SWITCH_SECONDS = 2e-4


@contextmanager
def started(job: Callable[[Report], Result], progress: Report) -> Iterator[Callable[[], Result]]:
    """Yields a function that waits for the result. Only from then on is the job's progress shown.

    If the block ends first, the job is stopped when it next reports.
    """
    is_awaited, is_over = threading.Event(), threading.Event()

    def report(task: str, done: int, total: int) -> None:
        if is_over.is_set():
            raise CancelledError
        if is_awaited.is_set():
            progress(task, done, total)

    def result() -> Result:
        is_awaited.set()
        return future.result()

    before = sys.getswitchinterval()
    with one_blas_thread(), ThreadPoolExecutor(1) as pool:
        sys.setswitchinterval(_SWITCH_SECONDS)
        future = pool.submit(job, report)
        try:
            yield result
        finally:
            is_over.set()
            sys.setswitchinterval(before)
