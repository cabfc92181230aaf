"""What all figures share: their size, colours, labels and units."""

import io
import itertools
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import figure, ticker
from matplotlib.axes import Axes

from jaxsa.errors import InputError
from jaxsa.report.words import Language, Words

# Okabe and Ito's colours, which stay distinct in all common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW, BLACK = COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#F0E442", "#000000"),
)
ZONES = {"critical": RED, "cautious": YELLOW, "healthy": SKY}
WIDTH = 8.0
_LONGEST_LABEL = 44

# The units of biomass, and of numbers of fish.
Units = tuple[str, str]


class Figure(figure.Figure):
    """A figure that shows in a notebook without pyplot, so that none is ever left open."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=110)
        return image.getvalue()

    def svg(self) -> bytes:
        """Write the figure as SVG, with text that the browser can draw in any script."""
        style = mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "jaxsa"})
        with style, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            self.savefig(image := io.BytesIO(), format="svg", metadata={"Date": None})
        return image.getvalue()


def plain(text: Any) -> str:
    """A name as matplotlib must be given it, so as not to read it as mathematics."""
    text = "".join(c if c.isprintable() else " " for c in str(text))
    text = text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"
    return text.replace("$", r"\$")


def styles() -> Iterator[dict[str, Any]]:
    """Yield styles for lines, which differ in their dashes so as to be told apart in grey."""
    colours = [colour for colour in COLOURS if colour != YELLOW]
    pairs = zip(itertools.cycle(colours), itertools.cycle(["-", "--", "-.", ":"]))
    return ({"color": colour, "linestyle": dashes} for colour, dashes in pairs)


def table_of(source: Any, attribute: str = "table") -> Any:
    """A result's table. It may be given as that, as read from its CSV file."""
    table = source if isinstance(source, pd.DataFrame) else getattr(source, attribute, None)
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"This figure cannot be drawn from a {type(source).__name__}.")
    if table.empty:
        raise InputError(f"There is nothing to draw. {getattr(source, 'message', '')}".strip())
    return table


class Canvas:
    """A figure of `count` panels, and the words for their labels."""

    def __init__(
        self,
        language: Language,
        units: Units | None = None,
        count: int = 1,
        columns: int = 1,
        height: float = 3.2,
        **shared: Any,
    ) -> None:
        self.words = Words.of(language)
        columns = min(columns, count)
        self.units = tuple(map(plain, units)) if units else (self.words("input units"),) * 2
        rows = math.ceil(count / columns)
        self.figure = Figure((WIDTH, height * rows + 0.3), layout="constrained")
        grid = list(self.figure.subplots(rows, columns, squeeze=False, **shared).flat)
        self.panels: list[Axes] = grid[:count]
        for spare in grid[count:]:
            spare.remove()
        for panel in self.panels:
            panel.spines[["top", "right"]].set_visible(False)
            panel.tick_params(labelsize=8, labelbottom=True)
            for axis in (panel.xaxis, panel.yaxis):
                axis.set_major_formatter(ticker.FuncFormatter(self._tick))
                axis.set_major_locator(ticker.MaxNLocator(4 if columns > 2 else 6, steps=[1, 2, 5]))
                axis.label.set_fontsize(9)

    def _tick(self, value: float, _: Any) -> str:
        return self.words.digits(f"{round(value, 12) + 0:,.9g}")

    def unit(self, of: int = 0) -> str:
        return self.words.message(self.units[of])

    def quantity(self, name: str) -> str:
        """An axis label, with its unit."""
        words = self.words
        biomass = self.unit()
        labels = {
            "ssb": f"{words('SSB')} ({biomass})",
            "biomass": f"{words('Biomass')} ({biomass})",
            "recruitment": f"{words('Recruits')} ({self.unit(1)})",
            "fbar": words("F (per year)"),
            "b_over_bmsy": words("B / BMSY"),
            "f_over_fmsy": words("F / FMSY"),
            "advice": f"{words('Advice')} ({biomass})",
            "landings": f"{words('Landings')} ({biomass})",
        }
        labels |= dict.fromkeys(["catch", "retained"], f"{words('Catch')} ({biomass})")
        return labels.get(name, plain(name))

    def tick_whole_numbers(self, axis: Any, most: int = 8) -> None:
        """Ticks for years or ages."""
        axis.set_major_locator(ticker.MaxNLocator(most, integer=True, steps=[1, 2, 5, 10]))
        axis.set_major_formatter("{x:.0f}")

    def by_year(self, panel: Axes, label: str = "") -> None:
        """Years along x, and y from zero."""
        spec = panel.get_subplotspec()
        self.tick_whole_numbers(
            panel.xaxis, max(8 // (spec.get_gridspec().ncols if spec else 1), 3)
        )
        panel.set_ylabel(label)
        panel.update_datalim([(0, 0)], updatex=False)
        panel.autoscale_view()
        panel.set_ylim(bottom=0, auto=None)

    def band(self, panel: Axes, x: Any, middle: Any, lower: Any, upper: Any, **style: Any) -> Any:
        """A line in its interval. A very wide interval is cut, so that the line can be seen."""
        style, top = {"color": BLUE} | style, 4 * np.nanmax(np.append(middle, 1e-300))
        upper = np.minimum(np.asarray(upper, float), top)
        panel.fill_between(x, lower, upper, color=style["color"], alpha=0.2, linewidth=0)
        return panel.plot(x, middle, **style)[0]

    def levels(self, panel: Axes, named: Mapping[str, float]) -> None:
        """A dashed line for each reference point, with a key above the panel."""
        looks = zip(
            named.items(), (GREEN, ORANGE, RED)[-len(named) :], ("--", "-.", ":"), strict=False
        )
        for (label, value), colour, dashes in looks:
            panel.axhline(value, color=colour, ls=dashes, lw=1.2, label=self.words.message(label))
        if named:
            place = {"loc": "lower left", "bbox_to_anchor": (0, 0.97)}
            panel.legend(ncols=3, frameon=False, fontsize=8, **place)

    def title(self, panel: Axes, text: str) -> None:
        panel.set_title(text, fontsize=9, loc="left")

    def shared_labels(self, x: str = "", y: str = "") -> None:
        if x:
            self.figure.supxlabel(x, fontsize=9)
        if y:
            self.figure.supylabel(y, fontsize=9)

    def legend(self, handles: Sequence[Any], labels: Sequence[str]) -> None:
        columns = max(min(len(labels), 90 // (max(map(len, labels)) + 8)), 1)
        self.figure.legend(
            handles, labels, loc="outside upper center", ncols=columns, frameon=False, fontsize=8
        )
