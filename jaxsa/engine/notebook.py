"""How a fit shows in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from jaxsa.engine.fitting import Fit

_MOST_ROWS = 100


def _table(header: Sequence[str], rows: Iterable[Sequence]) -> str:
    def number(value: float) -> str:
        return "" if np.isnan(value) else f"{value:,.0f}" if 1e3 < value < 1e12 else f"{value:.4g}"

    lines = ["".join(f"<th>{name}</th>" for name in header)]
    for label, *values in rows:
        cells = "".join(f"<td>{number(value)}</td>" for value in values)
        lines.append(f'<td style="text-align:left">{escape(label)}</td>{cells}')
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def html(fit: "Fit") -> str:
    verdict = "Converged" if fit.converged else "NOT CONVERGED. Do not use these estimates"
    parts = [
        f"<p><strong>{verdict}.</strong> nll {fit.nll:.6f}, largest gradient "
        f"{fit.max_gradient:.1e}, {len(fit.theta)} fixed and {len(fit.u)} random effects.</p>",
        f"<ul>{''.join(f'<li>{escape(message)}</li>' for message in fit.messages)}</ul>",
    ]
    if fit.converged and (highlights := fit.model.highlights(fit)):
        parts.append(_table(["", "Estimate", "Lower 95%", "Upper 95%"], highlights))
    layout = fit.model.fixed_effects
    values = layout.natural(fit.theta), layout.natural_errors(fit.theta, fit.theta_se)
    rows = list(zip(fit.model.names, *values, strict=True))
    first = f"The first {_MOST_ROWS} fixed" if len(rows) > _MOST_ROWS else "Fixed"
    table = _table(["Parameter", "Estimate", "Standard error"], rows[:_MOST_ROWS])
    parts.append(f"<details{' open' * (len(rows) <= 12)}><summary>{first} effects</summary>")
    # The classes keep MathJax from typesetting a name that has dollar signs in it.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}{table}</details></div>'
