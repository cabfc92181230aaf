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
from jaxsa.messages import Message, sentences, template


class Canada(Framework):
    name, solves_rule, has_options = "dfo", False, False

    def zones(self, over_lrp: np.ndarray, over_usr: np.ndarray) -> np.ndarray:
        return np.select([over_lrp <= 1 + 1e-12, over_usr < 1], ["critical", "cautious"], "healthy")

    def standing(self, points: ReferencePoints, now: Mapping[str, Any]) -> Standing:
        def with_chance(statement: Message, p: float) -> Message:
            if np.isnan(p):
                return Message("{statement}.", statement=statement)
            return Message(
                "{statement}; the chance that it is above it is {chance}.",
                statement=statement,
                chance=chance_in_words(p),
            )

        zones = {
            "critical": template("In {year} the stock is in the critical zone."),
            "cautious": template("In {year} the stock is in the cautious zone."),
            "healthy": template("In {year} the stock is in the healthy zone."),
        }
        size = (
            Message("SSB") if points.basis.indicator == "ssb" else Message("Biomass on 1 January")
        )
        of_size = Message("{size} is {ratio:.2f} times the LRP", size=size, ratio=now["b_over_lrp"])
        text = sentences(
            Message(zones[now["zone"]], year=now["year"]), with_chance(of_size, now["p_above_lrp"])
        )
        if "f_year" in now:
            of_f = Message(
                "F in {year} is {ratio:.2f} times Flim",
                year=now["f_year"],
                ratio=now["f_over_flim"],
            )
            text = sentences(text, with_chance(of_f, now["p_above_flim"]))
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
        return Advice(record={"basis": Message("the harvest rule")}, option="rule")
