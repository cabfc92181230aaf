"""`vmap`, with the batch as the last axis of every array on the way.

A stock's arrays are a few ages long, which is too short for a CPU's vector instructions. `vmap`
puts the batch first, and XLA keeps that order in memory. Here a traced function is run again with
the batch last, so that each operation sweeps over replicates. The common operations have a rule
below, and any other is left to `vmap`. So is the whole function if a rule fails, since the rules
read JAX's internals. The result cannot be differentiated.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Literal

_ELEMENTWISE = {
    *("add", "add_any", "sub", "mul", "div", "neg", "abs", "sign", "max", "min", "clamp", "rem"),
    *("exp", "expm1", "log", "log1p", "logistic", "sqrt", "square", "pow", "integer_pow", "erf"),
    *("erfc", "erf_inv", "eq", "ne", "lt", "le", "gt", "ge", "and", "or", "xor", "not"),
    *("is_finite", "select_n", "convert_element_type", "stop_gradient", "copy"),
}
# These name their axes by counting from the front, so one more at the end changes nothing.
_FROM_THE_FRONT = {
    *("reduce_sum", "reduce_max", "reduce_min", "reduce_and", "reduce_or", "squeeze"),
    *("concatenate", "stack", "unstack", "split"),
}
_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}


class _Batched(NamedTuple):
    array: Array


def _bare(value: Any) -> Any:
    return value.array if isinstance(value, _Batched) else value


def _summed(array: Array, axes: Sequence[int]) -> Array:
    """Sum over some axes by adding whole rows. XLA's own sum takes one number at a time."""
    if math.prod(array.shape[: min(axes, default=0)]) > 1 and all(
        0 < array.shape[k] <= 16 for k in axes
    ):
        # A product over inner axes would first transpose the array.
        for axis in sorted(axes, reverse=True):
            array = functools.reduce(operator.add, jnp.unstack(array, axis=axis))
        return array
    ones = jnp.ones([array.shape[axis] for axis in axes])
    return jnp.tensordot(ones, array, (list(range(len(axes))), list(axes)))


def _alike(outer: Sequence[Any], inner: Sequence[Any]) -> int:
    return sum(a.aval.shape == b.aval.shape for a, b in zip(outer, inner, strict=True))


class _Runner:
    def __init__(self, size: int) -> None:
        self.size = size

    def full(self, value: Any) -> Array:
        """Give a value the batch axis, even if it is the same for all members."""
        if isinstance(value, _Batched):
            return value.array
        return jnp.broadcast_to(jnp.expand_dims(value, -1), (*jnp.shape(value), self.size))

    def run(self, closed: Any, inputs: Sequence[Any]) -> list[Any]:
        jaxpr = closed.jaxpr
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *inputs], strict=True))

        def read(atom: Any) -> Any:
            return atom.val if isinstance(atom, Literal) else known[atom]

        for step in jaxpr.eqns:
            outputs = self._step(step, [read(atom) for atom in step.invars])
            known.update(zip(step.outvars, outputs, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def _step(self, step: Any, inputs: list[Any]) -> list[Any]:
        name, params = step.primitive.name, step.params

        def plain(*arrays: Any) -> list[Any]:
            outputs = step.primitive.bind(*arrays, **step.primitive.get_bind_params(params))
            return outputs if step.primitive.multiple_results else [outputs]

        if name in _CALLS:
            return self.run(params[_CALLS[name]], inputs)
        axes = [-1 if isinstance(value, _Batched) else None for value in inputs]
        if not any(axes):
            return plain(*inputs)
        shapes = [(*atom.aval.shape, self.size) for atom in step.outvars]
        if name in _ELEMENTWISE:
            outputs = plain(*(jnp.broadcast_to(self.full(value), shapes[0]) for value in inputs))
        elif name == "reduce_sum" and step.outvars[0].aval.dtype == float:
            outputs = [_summed(inputs[0].array, params["axes"])]
        elif name in _FROM_THE_FRONT:
            outputs = plain(*map(self.full, inputs))
        elif name == "broadcast_in_dim":
            kept = (*params["broadcast_dimensions"], len(shapes[0]) - 1)
            outputs = [lax.broadcast_in_dim(inputs[0].array, shapes[0], kept)]
        elif name == "reshape" and params["dimensions"] is None:
            outputs = [inputs[0].array.reshape(shapes[0])]
        elif name == "while":
            outputs = self._while(params, inputs)
        elif name == "scan":
            outputs = self._scan(step, inputs)
        else:
            outputs = jax.vmap(plain, axes, -1)(*map(_bare, inputs))
        if [array.shape for array in outputs] != shapes:
            raise TypeError(f"The rule for {name} no longer suits JAX.")
        return [_Batched(array) for array in outputs]

    def _while(self, params: Any, inputs: list[Any]) -> list[Array]:
        """Run a loop until all members have finished, and hold still those that have."""
        first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]

        def goes_on(state: list[Array]) -> Array:
            arguments = [*inputs[:first], *map(_Batched, state)]
            return self.full(self.run(params["cond_jaxpr"], arguments)[0])

        def body(carried: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
            going, state = carried
            new = self.run(params["body_jaxpr"], [*inputs[first:second], *map(_Batched, state)])
            state = [jnp.where(going, self.full(a), b) for a, b in zip(new, state, strict=True)]
            return goes_on(state), state

        start = [self.full(value) for value in inputs[second:]]
        return lax.while_loop(lambda carried: carried[0].any(), body, (goes_on(start), start))[1]

    def _scan(self, step: Any, inputs: list[Any]) -> list[Array]:
        """Run a scan. Its inputs are constants, a state, and rows that lose an axis inside it."""
        params, inner = step.params, step.params["jaxpr"].jaxpr
        count = _alike(step.outvars, inner.outvars)
        first = _alike(step.invars, inner.invars) - count

        def body(state: list[Array], rows: list[Any]) -> tuple[list[Array], list[Array]]:
            outputs = self.run(params["jaxpr"], [*inputs[:first], *map(_Batched, state), *rows])
            arrays = [self.full(value) for value in outputs]
            return arrays[:count], arrays[count:]

        start = [self.full(value) for value in inputs[first : first + count]]
        options = {key: params[key] for key in ("length", "reverse", "unroll")}
        last, stacked = lax.scan(body, start, inputs[first + count :], **options)
        return [*last, *stacked]


def vmap(function: Callable[[Array], Any], numbers: Array) -> Any:
    """Compute `jax.vmap(function)(numbers)` for a vector of numbers, with the batch last."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(numbers[0])
    runner = _Runner(len(numbers))
    try:
        results = runner.run(closed, [_Batched(numbers)])
    except (AttributeError, LookupError, TypeError, ValueError):
        return jax.vmap(function)(numbers)
    outputs = [jnp.moveaxis(runner.full(x), -1, 0) for x in results]
    return jax.tree.structure(shapes).unflatten(outputs)
