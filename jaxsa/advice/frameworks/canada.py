"""Canada's precautionary approach (DFO 2009): three zones, and a ramp in F between two of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsa.advice.frameworks.base import (
    Framework,
    Rule,
    Standing,
    chance_in_words,
    in_fbar,
    levels_of,
)
from jaxsa.advice.projection.forecast import Advice, Forecast
from jaxsa.advice.reference_points.estimation import ReferencePoints


class Canada(Framework):
    name, solves_rule, has_options = "dfo", False, False

    def zones(self, over_lrp: np.ndarray, over_usr: np.ndarray) -> np.ndarray:
        return np.select([over_lrp <= 1 + 1e-12, over_usr < 1], ["critical", "cautious"], "healthy")

    def standing(self, points: ReferencePoints, now: Mapping[str, Any]) -> Standing:
        def chance(p: float) -> str:
            return (
                "" if np.isnan(p) else f"; the chance that it is above it is {chance_in_words(p)}"
            )

        size = "SSB" if points.basis.indicator == "ssb" else "Biomass on 1 January"
        text = (
            f"In {now['year']} the stock is in the {now['zone']} zone. {size} is "
            f"{now['b_over_lrp']:.2f} times the LRP{chance(now['p_above_lrp'])}."
        )
        if "f_year" in now:
            ratio, p = now["f_over_flim"], now["p_above_flim"]
            text += f" F in {now['f_year']} is {ratio:.2f} times Flim{chance(p)}."
        levels = {
            "ssb": levels_of(points, {"LRP": points.lrp, "USR": points.usr}),
            "fbar": levels_of(points, {"Flim": in_fbar(points)}),
        }
        return Standing(text, levels, {})

    def rule(self, points: ReferencePoints) -> Rule:
        return Rule(points.named("flim"), points.lrp, points.usr)

    def advise(self, forecast: Forecast) -> Advice:
        """A catch is advised only under a limit that was chosen."""
        if "rule" not in forecast.given or "lrp" not in forecast.points.chosen:
            return Advice()
        return Advice(record={"basis": "the harvest rule"}, option="rule")
