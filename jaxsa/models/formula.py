"""A quantity that is written as arithmetic on named parameters. Nothing in it is ever executed."""

import ast
import functools
import operator
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxsa.models.fields import ByYearAndAge, Field, Grid, evaluate
from jaxsa.population.arrays import greatest
from jaxsa.population.growth import rough_normal_integral

_MAX_LENGTH, _MAX_DEPTH = 100_000, 150
VARIABLES = ("age", "length", "mean_length", "year", "male")
_OPERATORS = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul},
    **{ast.Div: jnp.divide, ast.Pow: jnp.power, ast.USub: operator.neg},
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
}


def _line_through(x: Any, *points: Any) -> Any:
    """Through the points `x1, y1, x2, y2, ...`, and level outside them."""
    xs, ys = points[::2], points[1::2]
    pieces = zip(xs, xs[1:], ys, ys[1:], strict=False)
    return sum(
        ((y - before) * jnp.clip((x - a) / (b - a), 0, 1) for a, b, before, y in pieces), ys[0]
    )


def _at(values: Any, position: Any) -> Any:
    return (values * (np.arange(values.shape[-1]) == position)).sum(axis=-1, keepdims=True)


# Each with the number of its arguments.
_FUNCTIONS = {
    "exp": (jnp.exp, 1),
    "log": (jnp.log, 1),
    "logistic": (jax.nn.sigmoid, 1),
    "rough_normal_integral": (rough_normal_integral, 1),
    "maximum": (jnp.maximum, 2),
    "where": (jnp.where, 3),
    "highest": (lambda values: greatest(jnp.atleast_1d(values)), 1),
    "at": (lambda values, position: _at(jnp.atleast_1d(values), position), 2),
    "running_sum": (lambda values: jnp.cumsum(jnp.atleast_1d(values), axis=0), 1),
    "line_through": (_line_through, None),
}


@functools.lru_cache(maxsize=4096)
def _parsed(text: str) -> ast.expr:
    return ast.parse(text.strip(), mode="eval").body


def names_in(text: str, categories: set[str]) -> list[str]:
    """The variables and parameters that a formula uses. A fault in it is a `ValueError`."""
    if len(text) > _MAX_LENGTH:
        raise ValueError("it is too long")
    try:
        tree = _parsed(text)
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError("it is not arithmetic") from None

    def check(node: ast.AST, depth: int) -> list[str]:
        children: list[Any] = []
        match node:
            case _ if depth > _MAX_DEPTH:
                raise ValueError("it is nested too deeply")
            case ast.Name(name):
                return [name]
            case ast.Constant(int() | float() as value) if abs(value) < 1e300:
                pass
            case ast.Call(ast.Name("within"), [ast.Constant(str(name))], []) if name in categories:
                pass
            case ast.Call(ast.Name("mean_length_at"), [ast.Constant(int() | float())], []):
                return ["mean_length"]
            case ast.Call(ast.Name(name), children, []) if name in _FUNCTIONS:
                count = _FUNCTIONS[name][1]
                if len(children) != (count or max(len(children) | 1, 3)):
                    raise ValueError(f"{name} has the wrong number of arguments")
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                children = [left, right]
            case ast.UnaryOp(ast.USub(), operand):
                children = [operand]
            case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
                children = [left, *others]
            case ast.List(children) if children:
                pass
            case _:
                raise ValueError(f'"{ast.unparse(node)[:40]}" is not understood')
        return [name for child in children for name in check(child, depth + 1)]

    return list(dict.fromkeys(check(tree, 0)))


class _Placeholders(ast.NodeTransformer):
    """Writes `p0`, `p1` and so on for a formula's parameters, and `n0`, `n1` for its numbers."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self.numbers: list[float] = []

    def visit_Name(self, node: ast.Name) -> ast.Name:
        return ast.Name(f"p{self.names.index(node.id)}") if node.id in self.names else node

    def visit_Constant(self, node: Any) -> ast.Name:
        self.numbers.append(float(node.value))
        return ast.Name(f"n{len(self.numbers) - 1}")

    def visit_Call(self, node: Any) -> ast.Call:
        if node.func.id not in ("within", "mean_length_at"):
            node.args = [self.visit(argument) for argument in node.args]
        return node


class Formula(eqx.Module):
    """Arithmetic on parameters, as docs/samples.md describes. `first_year` is the model's.

    The text has placeholders for its parameters and numbers, so formulas of one form are alike.
    """

    text: str = eqx.field(static=True)
    parameters: tuple[Field, ...]
    numbers: tuple[float, ...]
    first_year: int = eqx.field(static=True)

    @classmethod
    def of(cls, text: str, parameters: Mapping[str, Field], first_year: int) -> "Formula":
        """Make a formula from a text that `names_in` has checked."""
        placeholders = _Placeholders(sorted(parameters))
        form = ast.unparse(placeholders.visit(ast.parse(text.strip(), mode="eval")))
        in_order = tuple(parameters[name] for name in placeholders.names)
        return cls(form, in_order, tuple(placeholders.numbers), first_year)

    def __call__(self, grid: Grid) -> ByYearAndAge:
        values: dict[str, Any] = {f"n{k}": number for k, number in enumerate(self.numbers)}
        values |= {f"p{k}": evaluate(field, grid) for k, field in enumerate(self.parameters)}
        values |= {"age": grid.ages, "length": grid.lengths, "mean_length": grid.mean_length}
        values["year"] = self.first_year + np.arange(grid.n_years, dtype=float)[:, None, None]
        values["male"] = (
            1.0 * grid.dimensions.among(["male"]) if grid.dimensions.n_sexes > 1 else 0.0
        )

        mean_length_at = functools.cache(grid.mean_length_at or (lambda time: grid.mean_length))

        def value(node: Any) -> Any:
            match node:
                case ast.Name(name):
                    return values[name]
                case ast.Call(ast.Name("within"), [name]):
                    return 1.0 * grid.dimensions.among([name.value])  # pyright: ignore[reportAttributeAccessIssue]
                case ast.Call(ast.Name("mean_length_at"), [time]):
                    return mean_length_at(value(time))
                case ast.Call(ast.Name(name), arguments):
                    return _FUNCTIONS[name][0](*map(value, arguments))
                case ast.BinOp(left, op, right):
                    return _OPERATORS[type(op)](value(left), value(right))
                case ast.UnaryOp(op, operand):
                    return -value(operand)
                case ast.Compare(left, ops, others):
                    sides = [value(side) for side in (left, *others)]
                    tests = (_OPERATORS[type(op)](*sides[k : k + 2]) for k, op in enumerate(ops))
                    return 1.0 * functools.reduce(operator.and_, tests)
                case ast.List(items):
                    arrays = jnp.broadcast_arrays(*(jnp.atleast_1d(value(item)) for item in items))
                    return jnp.concatenate(arrays, axis=-1)
            return float(node.value)

        return jnp.asarray(value(_parsed(self.text)), float)
