"""Compiles the engine's functions once for each model, and finds them again by content.

A kernel is known by the program that the model's function traces to, and not by the function's
name or address. So an edited function or a changed global never meets stale code, and two models
that differ only in their data share their kernels. What a function of jaxsa's own traces to is
remembered by its recipe, so that a second run need not trace it: see `recipes`.
"""

import functools
import hashlib
import math
import os
import re
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core
from jax.stages import Compiled, Lowered
from threadpoolctl import ThreadpoolController

from jaxsa.engine.compile import cache, compiler, fingerprint, recipes

_MAX_IN_MEMORY = 64
_in_memory: OrderedDict[str, Future[Compiled]] = OrderedDict()


def _shape_of(array: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(array.shape, array.dtype)


class _Trace(NamedTuple):
    """What is learned by tracing a function. `Program` explains the fields."""

    result_layout: Any
    result_shapes: list[tuple[tuple[int, ...], np.dtype]]
    elements: float
    operations: int
    portable: bool
    fingerprint: str


def _trace(function: Any, shapes: Any) -> _Trace:
    traced = function.trace(*shapes)
    leaves, layout = jax.tree.flatten(traced.out_info)
    result_shapes = [(leaf.shape, leaf.dtype) for leaf in leaves]
    parts = list(fingerprint.parts(traced.jaxpr))
    digest = hashlib.sha256(traced.lower().as_text().encode())
    for part in parts:
        digest.update(part or uuid.uuid4().bytes)
    portable = None not in parts
    return _Trace(layout, result_shapes, *_size(traced.jaxpr), portable, digest.hexdigest())


def _remembered_trace(function: Any, shapes: Any, recipe: Any) -> _Trace:
    """Look a trace up by its recipe. Failing that, trace the function and store the result."""
    leaves, layout = jax.tree.flatten(shapes)
    key = recipes.key_of((recipe, layout, [(leaf.shape, str(leaf.dtype)) for leaf in leaves]))
    if key is None:
        return _trace(function, shapes)
    trace = cache.read_record(key)
    if trace is None:
        trace = _trace(function, shapes)
        if trace.portable:
            cache.write_record(key, trace)
    return trace


class Program:
    """A function for given shapes of its arguments, with a fingerprint of all that it computes.

    Args:
        recipe: Values that determine what the function computes. By default it is the function.

    Attributes:
        result: The shapes that the function returns.
        operations, elements, width: How many operations it has, and how many numbers they compute
            in all and on average.
        portable: False if the function calls back to Python, or has derivative rules or
            primitives that the fingerprint cannot see into. Its kernels then serve it alone.
    """

    def __init__(self, function: Callable[..., Any], *example: Any, recipe: Any = None) -> None:
        self.function = jax.jit(lambda *arguments: function(*arguments), keep_unused=True)
        shapes = jax.tree.map(_shape_of, example)
        trace = _remembered_trace(self.function, shapes, function if recipe is None else recipe)
        leaves = [jax.ShapeDtypeStruct(shape, dtype) for shape, dtype in trace.result_shapes]
        self.result = trace.result_layout.unflatten(leaves)
        self.elements, self.operations = trace.elements, trace.operations
        self.width = self.elements / max(self.operations, 1)
        self.portable, self.fingerprint = trace.portable, trace.fingerprint

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    @property
    def size(self) -> int:
        """How many numbers the function returns."""
        return sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(self.result))

    def shaped(self, flat: np.ndarray) -> Any:
        """Arrange flat results, along the last axis of `flat`, as the function returns them."""
        leaves, definition = jax.tree.flatten(self.result)
        ends = np.cumsum([math.prod(leaf.shape) for leaf in leaves], dtype=int)
        pairs = zip(np.split(flat, ends[:-1], axis=-1), leaves, strict=True)
        return definition.unflatten(
            part.reshape(flat.shape[:-1] + leaf.shape)[()] for part, leaf in pairs
        )


def _size(item: Any) -> tuple[float, int]:
    """The elements that a jaxpr computes, and the number of its operations."""
    if isinstance(item, tuple | list):
        sizes = [_size(element) for element in item]
        return sum(size[0] for size in sizes), sum(size[1] for size in sizes)
    if not isinstance(item, core.ClosedJaxpr | core.Jaxpr):
        return 0.0, 0
    elements, operations = 0.0, 0
    for equation in item.eqns:
        inner, count = _size(list(equation.params.values()))
        computed = sum(getattr(v.aval, "size", 0) for v in equation.outvars)
        elements += inner * (equation.params.get("length") or 1) if count else computed
        operations += count or 1
    return elements, operations


@functools.cache
def _compilers() -> ThreadPoolExecutor:
    # Listing the loaded libraries deadlocks with an import on another thread, so it comes first.
    _thread_pools()
    return ThreadPoolExecutor(min(os.cpu_count() or 1, 4), "jaxsa-compile")


@functools.cache
def _thread_pools() -> ThreadpoolController:
    cache.link_lapack()
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread.

    The blocks are too small to gain from more, and idle threads spin against XLA's.
    """
    return _thread_pools().limit(limits=1, user_api="blas")


class Kernel:
    """`function(*programs, *arguments)`, compiled for the shapes of `example`.

    `function` must be a plain function of the engine: its name stands for its code. XLA compiles
    or loads in the background, so that the next kernel can be traced meanwhile; a call waits.

    Args:
        quick: Compile with little optimisation, for a kernel that will not run for long.
        light: Unless it is `quick`, compile with `compiler.options` of that name.
        static: Keyword arguments of `function` that are constants of the compiled code.
        needs: The version of any library besides JAX that `function` calls.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        programs: tuple[Program, ...],
        *example: Any,
        quick: bool = False,
        light: bool = False,
        static: Mapping[str, Any] | None = None,
        needs: str = "",
    ) -> None:
        shapes = jax.tree.map(_shape_of, example)
        # Flattened, since a module prints differently once it has been loaded from the cache.
        layout = re.sub(r" at 0x\w+", "", str(jax.tree.flatten(shapes)))
        facts = [cache.environment(), function.__module__, function.__qualname__, layout]
        facts += [
            str((quick, light)),
            str(static),
            needs,
            *(program.fingerprint for program in programs),
        ]
        key = hashlib.sha256("|".join(facts).encode()).hexdigest()
        portable = all(program.portable for program in programs)

        def lower() -> Lowered:
            if function is call:
                # If the program has just been traced, JAX still has this lowering.
                return programs[0].function.lower(*shapes)
            bound = functools.partial(function, *programs, **(static or {}))
            return jax.jit(bound).lower(*shapes)

        def build(lowered: Lowered) -> Compiled:
            compiled = lowered.compile(compiler.options(quick, light=light))
            if portable:
                cache.write(key, compiled)
            return compiled

        future = _in_memory.pop(key, None)
        if future is None and portable and (stored := cache.read(key)) is not None:
            future = _compilers().submit(lambda: cache.load(stored) or build(lower()))
        if future is None:
            future = _compilers().submit(build, lower())
        self._future = _in_memory[key] = future
        if len(_in_memory) > _MAX_IN_MEMORY:
            _in_memory.popitem(last=False)

    def __call__(self, *arguments: Any) -> Any:
        return self._future.result()(*arguments)


def call(program: Callable[..., Any], *arguments: Any) -> Any:
    """Call a program. As a `Kernel`'s function, this compiles the program as it is."""
    return program(*arguments)


_compiled: OrderedDict[Any, Kernel] = OrderedDict()
_tracing = threading.Lock()


def compiled(function: Callable[..., Any], *arguments: Any, quick: bool = False) -> Kernel:
    """Compile a function of its arguments alone, once for each structure and shape of them."""
    leaves, structure = jax.tree.flatten(arguments)
    key = function, structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves), quick
    with _tracing:
        if key not in _compiled:
            _compiled[key] = Kernel(call, (Program(function, *arguments),), *arguments, quick=quick)
        if len(_compiled) > _MAX_IN_MEMORY:
            _compiled.popitem(last=False)
        return _compiled[key]


def call_compiled(function: Callable[..., Any], *arguments: Any, quick: bool = False) -> Any:
    """Compile and call a function of its arguments alone, and return NumPy arrays."""
    return jax.device_get(compiled(function, *arguments, quick=quick)(*arguments))
