"""What a projection says of itself: its assumptions, and all that it could not do as asked."""

from collections.abc import Iterator, Mapping

import numpy as np

from jaxsa.advice.projection.forecast import Forecast
from jaxsa.advice.projection.options import Option
from jaxsa.advice.projection.simulation import Paths
from jaxsa.data.text import span


def amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def on_assumptions(forecast: Forecast) -> Iterator[str]:
    points, basis = forecast.points, forecast.points.basis
    if "production" in basis.has:
        yield f"Future growth is {forecast.future.words}."
    else:
        yield f"Recruitment is {forecast.future.words}; {points.words['window']}."
    generator = forecast.future.initial.generator
    if forecast.seed is None and generator and generator.takes_a_mean:
        if generator.geometric:
            yield "Without chance, recruits are the geometric mean of those year classes."
        else:
            yield "Without chance, recruits are the arithmetic mean of those year classes."
    yield from points.warnings
    yield from _without_effect(forecast)
    if not (late := basis.years[basis.caught :]) or forecast.targets:
        return
    if forecast.interim is None:
        yield (
            f"No catch is known for {span(late)}, so F is the fit's own there. To set that catch, "
            "give interim_catch."
        )
    elif basis.ages:
        yield (
            f"No catch is known for {span(late)}. Selectivity there is the fit's own, and any "
            "catch weights that it lacks are means over the window."
        )


def _without_effect(forecast: Forecast) -> Iterator[str]:
    section, generator = forecast.section, forecast.future.initial.generator
    if generator is None:
        return
    given = section.child("recruitment").entries
    if "classes" in given and generator.curve == "model" and generator.method in ("curve", "given"):
        yield "The setting recruitment.classes has no effect: the curve is the model's own."
    of_chance = [
        f"recruitment.{key}" for key in ("sd", "correlation", "block", "deviations") if key in given
    ]
    of_chance += ["resample_weights"] * ("resample_weights" in section.entries)
    for key in of_chance if forecast.seed is None else ():
        yield f"The setting {key} has no effect: the run is without chance."


def on_results(
    forecast: Forecast, options: Mapping[str, Option], paths: Mapping[str, Paths]
) -> Iterator[str]:
    first = next(iter(options))
    if forecast.interim is not None and not forecast.targets:
        yield from _shortfall(
            "The interim year", options[first], paths[first], forecast.years[:1], 0
        )
    for name, option in options.items():
        yield from _shortfall(name, option, paths[name], forecast.years[:-1], forecast.first)
    yield from _unlike_recent_recruitment(forecast, paths[first])
    if forecast.seed is None and forecast.share == 1:
        yield "This is one run at the estimates, without chance, so each risk is 0 or 1."
    elif forecast.seed is None:
        yield "Each member has one run at its estimates, without chance."
    elif "errors" not in forecast.points.basis.has:
        yield "The estimates come without errors, so the risks allow for future chance alone."


def _shortfall(name: str, option: Option, paths: Paths, years: range, start: int) -> Iterator[str]:
    """Yield a note on the first of these years in which over 1% of the draws meet the cap on F."""
    for t in range(start, len(years)):
        if option.by_catch[t] and (share := paths["short"][:, t].mean()) > 0.01:
            taken = np.median(paths["quota"][paths["short"][:, t], t])
            yield (
                f"{name}: the stock cannot supply the catch of {amount(option.value[t])} in "
                f"{years[t]} in {share:.0%} of the draws. They take a median of {amount(taken)}."
            )
            return
        if (share := paths["capped"][:, t].mean()) > 0.01:
            reached = np.median(paths["fbar"][paths["capped"][:, t], t])
            yield (
                f"{name}: the cap on fishing holds F under what was asked in {years[t]} in "
                f"{share:.0%} of the draws. Their median F is {reached:.3g}."
            )
            return


def _unlike_recent_recruitment(forecast: Forecast, paths: Paths) -> Iterator[str]:
    """Yield a note if the first new year classes are typically twice the recent ones, or half."""
    points = forecast.points
    if "recruits" not in points.basis.has or not (new := paths["recruitment"][:, 1:4]).size:
        return
    recent = np.asarray(points.facts.log_recruits)[points.basis.recruited][-10:]
    with np.errstate(divide="ignore"):
        ratio = np.exp(np.median(np.log(new).mean(axis=1)) - recent.mean())
    if ratio < 0.5 or ratio > 2:
        yield (
            f"Projected recruitment is {ratio:.2g} times that of the last 10 years. To assume that "
            "it stays as it has been, resample those year classes."
        )
