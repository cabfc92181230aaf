"""A stock's future under options for F or catch, with the risks of each."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxsa.advice.projection import notes, targets
from jaxsa.advice.projection.forecast import Advice, Forecast
from jaxsa.advice.projection.monte_carlo import error_of_median
from jaxsa.advice.projection.options import Option
from jaxsa.advice.projection.results import Projection
from jaxsa.advice.projection.simulation import Paths
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.data.description import Description
from jaxsa.engine.compile.parallel import Report
from jaxsa.messages import Message, Numeral, listed

Settings = Mapping[str, Any] | Description
# Without chance, a member of an ensemble has its share of this many copies of its one run.
_COPIES = 1000


class _Members:
    """The forecasts of the members of an ensemble, or that of one fit, as one set of draws."""

    def __init__(self, forecasts: Sequence[Forecast]) -> None:
        self.forecasts, self.first = forecasts, forecasts[0]

    def pooled(self, by_member: Sequence[np.ndarray]) -> np.ndarray:
        if self.first.seed is None and len(self.forecasts) > 1:
            copies = [round(_COPIES * forecast.share) for forecast in self.forecasts]
            return np.repeat(np.concatenate(by_member), copies, axis=0)
        return np.concatenate(by_member)

    def _by_name(self, by_member: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
        names = [name for name in by_member[0] if all(name in values for values in by_member)]
        return {name: self.pooled([values[name] for values in by_member]) for name in names}

    def run(self, options: Sequence[Option]) -> Paths:
        """Run an option for each member, since each has its own reference points."""
        pairs = zip(self.forecasts, options, strict=True)
        return self._by_name([forecast.runner.run(option) for forecast, option in pairs])

    def limits(self) -> dict[str, np.ndarray]:
        return self._by_name([forecast.limits for forecast in self.forecasts])

    def last_ssb(self) -> np.ndarray:
        logs = [forecast.runner.logs["ssb"][:, -1] for forecast in self.forecasts]
        return np.exp(self.pooled(logs))

    def as_catch(self, options: Sequence[Option], paths: Paths) -> Paths:
        """The paths if every draw takes the median catch of the first year of advice."""
        year = self.first.first
        quotas = paths["quota"][:, year]
        if self.first.targets or options[0].by_catch[year] or quotas.min() == quotas.max():
            return paths
        return self.run([option.with_catch(year, float(np.median(quotas))) for option in options])

    def at_risks(self, said: list[str]) -> dict[str, Option]:
        """The catches that have the risks asked for. Any that cannot be had are `said`."""
        first, options = self.first, {}
        if not first.risks:
            return options
        unit = first.option(1.0, by_catch=True)
        year = first.horizon + first.first
        bearable = self.pooled(
            [x.runner.bearable(unit, np.log(x.limits["lrp"]), year) for x in self.forecasts]
        )
        for risk in first.risks:
            if (least := np.isnan(bearable).mean()) > risk:
                said.append(
                    Message(
                        "No catch meets a risk of {risk}: with no fishing it is {least:.0%}.",
                        risk=Numeral(f"{100 * risk:g}%"),
                        least=least,
                    )
                )
                continue
            catch = float(np.quantile(np.nan_to_num(bearable), risk, method="lower"))
            options[f"risk={risk:g}"] = first.option(catch, by_catch=True)
        return options


def _on_targets(forecast: Forecast) -> Advice:
    advice = Advice()
    years = forecast.years
    for name, by_year in forecast.targets.items():
        advice.options[name], missed = targets.option_for(forecast.runner, by_year, len(years))
        advice.notes += [
            Message(
                "The target of {scenario} for {year} is out of reach.", scenario=name, year=years[k]
            )
            for k in missed
        ]
    return advice


def projected(points: ReferencePoints, settings: Settings, progress: Report) -> Projection:
    return _projected(_Members([Forecast(points, settings)]), [], progress)


def projected_together(
    members: Mapping[str, ReferencePoints],
    weights: Mapping[str, float],
    settings: Settings,
    progress: Report,
) -> Projection:
    """Each member has draws in proportion to its weight. If they cannot be pooled, it says so."""
    if len(members) == 1:
        return projected(next(iter(members.values())), settings, progress)
    names = [name for name in members if weights[name]]
    names.sort(key=lambda name: (-weights[name], name))
    forecasts = [Forecast(members[name], settings, weights[name]) for name in names]
    kinds = {
        (x.years, x.points.basis.indicator, tuple(x.given), x.points.flim is None)
        for x in forecasts
    }
    if len(kinds) > 1 or forecasts[0].targets:
        note = Message(
            "This projection is of one member alone, {member}. The members of the ensemble differ "
            "in their years or their kind, or the projection has targets.",
            member=names[0],
        )
        return _projected(_Members([Forecast(members[names[0]], settings)]), [note], progress)
    shares = listed(
        Message("{name} ({weight:.0%})", name=name, weight=weights[name]) for name in names
    )
    note = Message("The draws are those of an ensemble, by its weights: {weights}.", weights=shares)
    return _projected(_Members(forecasts), [note], progress)


def _projected(members: _Members, said: list[str], progress: Report) -> Projection:
    first, forecasts = members.first, members.forecasts
    points, framework = first.points, first.points.framework
    progress("Simulating the stock's present state and its future", 0, 1)
    advice = _on_targets(first) if first.targets else framework.advise(first)
    said += dict.fromkeys(text for forecast in forecasts for text in notes.on_assumptions(forecast))
    said += advice.notes
    chosen = {name: [option] * len(forecasts) for name, option in advice.options.items()}
    chosen |= {name: [forecast.given[name] for forecast in forecasts] for name in first.given}
    chosen |= {name: [option] * len(forecasts) for name, option in members.at_risks(said).items()}
    chosen = chosen or {"f=0": [first.option(0.0)] * len(forecasts)}
    paths, as_catches = {}, {}
    for name, options in chosen.items():
        progress("Catch options projected", len(paths), len(chosen))
        paths[name] = members.run(options)
        as_catches[name] = members.as_catch(options, paths[name])
    said += notes.on_results(first, {name: options[0] for name, options in chosen.items()}, paths)
    record = {"advised_catch": None, "advice_year": first.years[first.first]} | advice.record
    if advice.option is not None:
        catches = paths[advice.option]["quota"][:, first.first]
        record["advised_catch"] = float(np.median(catches))
        record["advised_catch_mc_error"] = error_of_median(catches)
    columns = {
        name: framework.columns(first, paths[name]) | advice.columns.get(name, {}) for name in paths
    }
    forced = dict.fromkeys(text for forecast in forecasts for text in forecast.points.basis.forced)
    return Projection(
        points,
        first.years,
        first.interim is not None,
        paths,
        members.limits(),
        members.last_ssb(),
        (*forced, *said),
        record,
        advice.catch_limits,
        columns,
        as_catches,
        advice.derived_quantities,
        advice.tables,
    )
