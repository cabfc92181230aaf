"""Writes quantities as a `base` with `terms`, which docs/samples.md describes."""

from typing import Any

Settings = dict[str, Any]
# A number, the name of a parameter, a quantity, or a list of those.
Value = float | str | Settings | list[Any]


def quantity(base: Value, *terms: Settings, link: str | None = None) -> Settings:
    """Write a value, with any further terms and a link after them."""
    if isinstance(base, dict) and ("link" not in base or not (terms or link)):
        written = dict(base)
    else:
        written = {"base": _shortest(base)}
    if terms:
        rows = [{key: _shortest(value) for key, value in term.items()} for term in terms]
        written["terms"] = [*written.get("terms", ()), *rows]
    return written | ({"link": link} if link else {})


def scaled(value: Value, factor: Value = 1, addend: Value = 0) -> Settings:
    """Write `factor value + addend`."""
    terms = [{"multiplies": factor}] * (factor != 1) + [{"adds": addend}] * (addend != 0)
    return quantity(value, *terms)


def curve(form: str, by: str = "age", **arguments: Value) -> Settings:
    """Write a curve of age, length or weight."""
    return {"form": form, "by": by} | {name: quantity(value) for name, value in arguments.items()}


def _shortest(value: Any) -> Any:
    """Within a quantity, one that has nothing but a base is written as that base."""
    if isinstance(value, list):
        return list(map(_shortest, value))
    return value["base"] if isinstance(value, dict) and list(value) == ["base"] else value
