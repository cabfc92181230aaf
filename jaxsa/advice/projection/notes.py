"""What a projection says of itself: its assumptions, and all that it could not do as asked."""

from collections.abc import Iterator, Mapping

import numpy as np

from jaxsa.advice.projection.forecast import Forecast
from jaxsa.advice.projection.monte_carlo import last_place
from jaxsa.advice.projection.options import Option
from jaxsa.advice.projection.simulation import Paths
from jaxsa.data.text import span
from jaxsa.messages import Message, Numeral


def amount(value: float, mc_error: float | None = None) -> Numeral:
    if mc_error:
        value = round(value, -last_place(value, mc_error))
    return Numeral(f"{value:,.0f}" if value >= 100 else f"{value:.3g}")


def on_assumptions(forecast: Forecast) -> Iterator[str]:
    points, basis = forecast.points, forecast.points.basis
    if "production" in basis.has:
        yield Message("Future growth is {method}.", method=forecast.future.words)
    else:
        yield Message(
            "Recruitment is {method}; {window}.",
            method=forecast.future.words,
            window=points.words["window"]
            if points.assumptions.forecast is None
            else Message("biology and selectivity are those of the stock's [forecast]"),
        )
    generator = forecast.future.initial.generator
    if forecast.seed is None and generator and generator.takes_a_mean:
        if generator.geometric:
            yield Message("Recruits are fixed at the geometric mean of those year classes.")
        else:
            yield Message("Recruits are fixed at the arithmetic mean of those year classes.")
    yield from points.warnings
    yield from _without_effect(forecast)
    if not (late := basis.years[basis.caught :]) or forecast.targets:
        return
    if forecast.interim is None:
        yield (
            Message(
                "No catch is known for {years}, so F is the fit's own there. To set that catch, "
                "give interim_catch.",
                years=span(late),
            )
        )
    elif basis.ages:
        yield (
            Message(
                "No catch is known for {years}. Selectivity there is the fit's own, and any catch "
                "weights that it lacks are means over the window.",
                years=span(late),
            )
        )


def _without_effect(forecast: Forecast) -> Iterator[str]:
    section, generator = forecast.section, forecast.future.initial.generator
    if generator is None:
        return
    given = section.child("recruitment").entries
    if "classes" in given and generator.curve == "model" and generator.method in ("curve", "given"):
        yield Message(
            "The setting recruitment.classes has no effect: the curve is the model's own."
        )
    of_chance = [
        f"recruitment.{key}" for key in ("sd", "correlation", "block", "deviations") if key in given
    ]
    of_chance += ["resample_weights"] * ("resample_weights" in section.entries)
    for key in of_chance if forecast.seed is None else ():
        yield Message("The setting {key} has no effect: the run is deterministic.", key=key)


def on_results(
    forecast: Forecast, options: Mapping[str, Option], paths: Mapping[str, Paths]
) -> Iterator[str]:
    first = next(iter(options))
    if forecast.interim is not None and not forecast.targets:
        yield from _shortfall(
            Message("The interim year"), options[first], paths[first], forecast.years[:1], 0
        )
    for name, option in options.items():
        yield from _shortfall(name, option, paths[name], forecast.years[:-1], forecast.first)
    yield from _unlike_recent_recruitment(forecast, paths[first])
    if forecast.seed is None and forecast.share == 1:
        yield Message("This is one deterministic run at the estimates, so each risk is 0 or 1.")
    elif forecast.seed is None:
        yield Message("Each member has one deterministic run, at its estimates.")
    elif "errors" not in forecast.points.basis.has:
        yield Message(
            "The estimates come without errors, so the risks allow for future chance alone."
        )


def _shortfall(name: str, option: Option, paths: Paths, years: range, start: int) -> Iterator[str]:
    """Yield a note on the first of these years in which over 1% of the draws meet the cap on F."""
    for t in range(start, len(years)):
        if option.by_catch[t] and (share := paths["short"][:, t].mean()) > 0.01:
            taken = np.median(paths["quota"][paths["short"][:, t], t])
            yield (
                Message(
                    "{option}: the stock cannot supply the catch of {catch} in {year} in "
                    "{share:.0%} of the draws. They take a median of {taken}.",
                    option=name,
                    catch=amount(option.value[t]),
                    year=years[t],
                    share=share,
                    taken=amount(taken),
                )
            )
            return
        if (share := paths["capped"][:, t].mean()) > 0.01:
            reached = np.median(paths["fbar"][paths["capped"][:, t], t])
            yield (
                Message(
                    "{option}: the cap on fishing holds F under what was asked in {year} in "
                    "{share:.0%} of the draws. Their median F is {f:.3g}.",
                    option=name,
                    year=years[t],
                    share=share,
                    f=reached,
                )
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
            Message(
                "Projected recruitment is {ratio:.2g} times that of the last 10 years. To assume "
                "that it stays as it has been, resample those year classes.",
                ratio=ratio,
            )
        )
