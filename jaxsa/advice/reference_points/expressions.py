"""A reference point as users write it: `0.4*b_msy`, `80000` or `max(0.4*b_msy, 0.1*b0)`."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from jaxsa.errors import InputError, nearest

# A factor, and the name that it multiplies, which is empty for a plain number.
Term = tuple[float, str]
# The log of each point, and of the series "ssb", by name.
Logs = Mapping[str, np.ndarray]
_TERM = re.compile(r"(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+)?\s*\*?\s*([a-z]\w*)?")


def parse(expression: str | float, names: Collection[str]) -> list[Term]:
    """The terms, of which the largest holds. Case and underscores in a name do not matter."""
    text = str(expression).strip().lower()
    known = {name.replace("_", ""): name for name in names}
    inner = re.fullmatch(r"max\((.*)\)", text)
    terms = []
    for part in inner[1].split(",") if inner else [text]:
        match = _TERM.fullmatch(part.strip())
        if not match or not (match[1] or match[2]) or not 0 < float(match[1] or 1) < float("inf"):
            raise InputError(
                f'"{expression}" is not a reference point. Write a number above 0, a name, a '
                'multiple such as "0.4*b_msy", or "max(0.4*b_msy, 0.1*b0)".'
            )
        name = match[2] or ""
        if name and name.replace("_", "") not in known:
            raise InputError(
                f'"{name}" is not a reference point of that kind. {nearest(name, sorted(names))}'
            )
        terms.append((float(match[1] or 1), known.get(name.replace("_", ""), "")))
    return terms


def written(terms: list[Term]) -> str:
    parts = [
        name if factor == 1 and name else f"{factor:.10g}*{name}".strip("*")
        for factor, name in terms
    ]
    return parts[0] if len(parts) == 1 else f"max({', '.join(parts)})"


def evaluate(terms: list[Term], logs: Logs, yearly: bool = False) -> np.ndarray:
    """The log of an expression, from estimates or from rows of samples.

    With `yearly` it has a last axis for the years, since dynamic B0 changes; else it is the last's.
    """
    log_ssb = logs["ssb"]
    parts = [
        np.log(factor)
        + (logs[name] if name == "dynamic_b0" else logs[name][..., None] if name else 0.0)
        + 0 * log_ssb
        for factor, name in terms
    ]
    return np.max(parts, axis=0) if yearly else np.max(parts, axis=0)[..., -1]
