"""How a fit shows in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from jaxsa.engine.parameters.layout import Layout

_MAX_ROWS = 100


def _table(header: Sequence[str], rows: Iterable[Sequence]) -> str:
    def number(value: float) -> str:
        return "" if np.isnan(value) else f"{value:,.0f}" if 1e3 < value < 1e12 else f"{value:.4g}"

    lines = ["".join(f"<th>{name}</th>" for name in header)]
    for label, *values in rows:
        cells = "".join(f"<td>{number(value)}</td>" for value in values)
        lines.append(f'<td style="text-align:left">{escape(label)}</td>{cells}')
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def html(
    verdict: str,
    messages: Sequence[str],
    highlights: Sequence[Sequence],
    layout: Layout,
    theta: np.ndarray,
    theta_se: np.ndarray,
) -> str:
    """Show a fit as HTML. `verdict` is HTML already, and the other texts are escaped."""
    parts = [
        f"<p>{verdict}</p>",
        f"<ul>{''.join(f'<li>{escape(message)}</li>' for message in messages)}</ul>",
    ]
    if highlights:
        parts.append(_table(["", "Estimate", "Lower 95%", "Upper 95%"], highlights))
    values = layout.natural(theta), layout.natural_errors(theta, theta_se)
    rows = list(zip(map(layout.name, range(layout.size)), *values, strict=True))
    first = f"The first {_MAX_ROWS} fixed" if len(rows) > _MAX_ROWS else "Fixed"
    table = _table(["Parameter", "Estimate", "Standard error"], rows[:_MAX_ROWS])
    parts.append(f"<details{' open' * (len(rows) <= 12)}><summary>{first} effects</summary>")
    # The classes keep MathJax from typesetting a name that has dollar signs in it.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}{table}</details></div>'
