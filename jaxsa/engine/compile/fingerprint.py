"""What a traced function depends on besides its lowered text: constants, and derivative rules.

A kernel may differentiate the function, and the text does not show how. So only rules that are
known are trusted, and a function with any other is never taken from the cache.
"""

import functools
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.extend import core

_JAX = Path(jax.__file__).parent
_OURS = Path(__file__).parents[2] / "population"
_CHOLESKY = Path(__file__).parents[1] / "laplace/cholesky.py"
# The rules in these parts of JAX are formulas. Elsewhere they may wrap functions of the caller's.
_FORMULAS = [
    _JAX / "_src" / name
    for name in ("numpy", "nn", "scipy", "random", "lax/other.py", "lax/erf.py")
]
# `defjvps` hides where its rules were written, so JAX's own uses of it go by their functions.
_BY_DEFJVPS = {"relu", "relu6", "log1mexp", "logit", "_erfcx", "poch"}


def parts(item: Any) -> Iterator[bytes | None]:
    """Yield a jaxpr's constants and rules as bytes, with None for any that cannot be known."""
    if isinstance(item, tuple | list):
        for element in item:
            yield from parts(element)
        return
    if not isinstance(item, core.ClosedJaxpr | core.Jaxpr):
        return
    constants = list(getattr(item, "consts", ()))
    for equation in item.eqns:
        yield from _rules(equation.primitive, equation.params)
        constants += [
            v.val for v in equation.invars if isinstance(v, core.Literal) and np.ndim(v.val)
        ]
        yield from parts(list(equation.params.values()))
    for constant in constants:
        try:
            yield b"constant" + np.asarray(constant).tobytes()
        except TypeError:
            yield None


def _rules(primitive: core.Primitive, parameters: dict[str, Any]) -> Iterator[bytes | None]:
    name = primitive.name
    if not _is_jaxs(primitive) or "callback" in name:
        yield None
    elif name == "custom_linear_solve":
        # Its rules are jaxprs among its parameters, and the lowered text has only one of them.
        yield str(parameters["jaxprs"]).encode()
    elif name == "custom_jvp_call":
        yield _known_rule(parameters)
    elif name == "custom_vmap_call" and _origin(parameters["call"].jaxpr)[1] == _CHOLESKY:
        yield _CHOLESKY.read_bytes()
    elif name.startswith("custom_") or (
        # The function of a reduction is there as a jaxpr too.
        name != "reduce" and any(map(_holds_a_function, parameters.values()))
    ):
        yield None


@functools.cache
def _is_jaxs(primitive: core.Primitive) -> bool:
    modules = (
        imported for name, imported in list(sys.modules.items()) if name.startswith("jax._src.")
    )
    return any(value is primitive for module in modules for value in list(vars(module).values()))


def _holds_a_function(value: Any) -> bool:
    if type(value) in (tuple, list):
        return any(map(_holds_a_function, value))
    is_inert = isinstance(value, type | jax.sharding.Mesh | jax.sharding.AbstractMesh)
    return (callable(value) and not is_inert) or hasattr(value, "call_wrapped")


def _origin(function: Any) -> tuple[str, Path]:
    """The name of a traced function, and the file in which it was written."""
    text = getattr(getattr(function, "debug_info", None), "func_src_info", None) or ""
    match = re.fullmatch(r"(.*?) at (.*):\d+", text)
    return (match[1], Path(match[2])) if match else ("", Path())


def _known_rule(parameters: dict[str, Any]) -> bytes | None:
    """Identify a derivative rule: JAX's by its name, and ours by its source. Others give None."""
    name, file = _origin(parameters.get("jvp_jaxpr_fun"))
    if file == _JAX / "_src/custom_derivatives.py":
        name, file = _origin(parameters["call_jaxpr"].jaxpr)
        if name not in _BY_DEFJVPS:
            return None
    if file.parent == _OURS or file == _CHOLESKY:
        return file.read_bytes()
    return name.encode() if any(map(file.is_relative_to, _FORMULAS)) else None
