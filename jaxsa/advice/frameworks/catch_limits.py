"""The OFL, ABC and ACL of each year, when every earlier year has taken its own ACL."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsa.advice.frameworks.base import Rule
from jaxsa.advice.projection import options
from jaxsa.advice.projection.forecast import Advice, Forecast
from jaxsa.advice.projection.notes import amount
from jaxsa.advice.projection.options import Option
from jaxsa.advice.projection.simulation import solve
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.data.section import Section
from jaxsa.errors import InputError
from jaxsa.messages import AND, Message, listed


def adopted(section: Section, key: str = "adopted_catches") -> list[float]:
    """The catches that are set already, from the first year after any interim one."""
    return [section.as_number(key, x, 0) for x in options.listed(section, key)]


def _ramp(points: ReferencePoints, rule: Rule, ssb: float) -> float:
    levels = {name: points[expression] for name, expression in rule.points.items() if name != "f"}
    return float(rule.share(ssb, levels))


def f_of(points: ReferencePoints, rule: Rule, ssb: float) -> float:
    return points[rule.f] * (1.0 if rule.on_catch else _ramp(points, rule, ssb))


def _on_recruitment(forecast: Forecast) -> list[str]:
    """A note, if the table has other recruitment than the reference points have."""
    points, generator = forecast.points, forecast.future.initial.generator
    if generator is None:
        return []
    assumed, is_resampled = points.assumptions, generator.method == "resample"
    if assumed.by_curve:
        is_same = generator.curve == assumed.curve and generator.method not in ("resample", "rates")
    else:
        has_same_classes = generator.classes == tuple(np.flatnonzero(assumed.mean_classes))
        is_same = has_same_classes and (is_resampled or generator.curve == "mean")
    note = Message(
        "The target rests on {recruitment}. The catch limits have other recruitment, so SSB need "
        "not settle at it.",
        recruitment=points.words["recruits"],
    )
    return [] if is_same else [note]


def advise(forecast: Forecast, limit: Rule, rule: Rule, buffers: np.ndarray, year: int) -> Advice:
    """Compute the OFL, ABC and ACL by year, at the estimates and without chance.

    Args:
        limit, rule: Those of the OFL and of the ABC. A rule that acts on catch gives the ACL.
        year: That of the advice.
    """
    points = forecast.points
    given = adopted(forecast.section)
    catches = []
    rows = []
    notes = _on_recruitment(forecast)
    if year >= forecast.years[-1]:
        raise InputError(
            f"The advice is for {year}, but the projection ends before. Raise `years`."
        )

    def outcome(t: int, value: float, by_catch: bool = False) -> dict[str, Any]:
        option: Option = forecast.option([*catches, value], by_catch=True)
        option.by_catch[t:] = by_catch
        return {name: values[0, t] for name, values in forecast.expected.run(option).items()}

    def under(applied: Rule, t: int) -> dict[str, Any]:
        """Solve a year under a rule. SSB is that at spawning, and may depend on the F it sets."""
        f = solve(lambda f: f_of(points, applied, outcome(t, f)["ssb"]) - f, points[applied.f])[0]
        return outcome(t, f)

    for k, t in enumerate(range(forecast.first, len(forecast.years) - 1)):
        ofl = under(limit, t)["quota"]
        ruled = under(rule, t)
        abc = ruled["quota"] * buffers[t]
        acl = abc * (_ramp(points, rule, ruled["ssb"]) if rule.on_catch else 1.0)
        taken = outcome(t, catch := given[k] if k < len(given) else acl, True)
        catches.append(catch)
        if taken["short"]:
            notes.append(
                Message(
                    "The stock cannot supply the catch of {catch} in {year}, and {taken} is taken.",
                    catch=amount(catch),
                    year=forecast.years[t],
                    taken=amount(taken["quota"]),
                )
            )
            catch = taken["quota"]
        row = {"year": forecast.years[t], "ofl": ofl, "abc": abc, "acl": acl, "buffer": buffers[t]}
        rows.append(row | {"catch": catch, "ssb": taken["ssb"], "fbar": taken["fbar"]})
    table = pd.DataFrame(rows)
    table["ssb_over_target"] = table.ssb / points[points.target]
    chosen = {"ACL": forecast.option(catches, by_catch=True)}
    chosen |= {"f=flim": forecast.option(points[limit.f]), "f=0": forecast.option(0.0)}
    chosen["multiplier=1"] = forecast.option(1.0, relative=True)
    advised = rows[year - rows[0]["year"]]
    record = {"advised_catch": advised["acl"], "advice_year": year, "basis": Message("the ACL")}
    if len(given):
        notes.append(Message("The option ACL begins with the adopted catches."))
    if unset := [str(y) for y in range(rows[0]["year"] + len(given), year)]:
        years = listed(unset, AND)
        notes.append(Message("No catch was given for {years}, so the ACL is taken.", years=years))
    return Advice(chosen, record | {"ofl": advised["ofl"], "abc": advised["abc"]}, {}, table, notes)
