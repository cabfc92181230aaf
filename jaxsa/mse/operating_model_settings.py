"""Reads the operating models and the observations of a plan."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsa.advice.forecast import initial_state, scenarios
from jaxsa.advice.frameworks.choosing import as_points
from jaxsa.advice.procedures.fitted import Fitted
from jaxsa.advice.projection import configuration
from jaxsa.advice.reference_points import equilibria
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.advice.reference_points.expressions import evaluate
from jaxsa.advice.stock import stock_recruit_fits
from jaxsa.advice.stock.assumptions import Assumptions
from jaxsa.advice.stock.averaging import Windows, average
from jaxsa.advice.stock.basis import Draws
from jaxsa.advice.stock.history import StockHistory
from jaxsa.advice.stock.stock_recruit_fits import Pairs
from jaxsa.data.section import Section
from jaxsa.models.assessment import Assessment
from jaxsa.models.building import build
from jaxsa.mse.loop import OperatingModel, Size, Stock, StockDraw
from jaxsa.mse.observation import Lengths, ModelSeries, Taken

# Opens a folder of results, or a table of estimates.
Opener = Callable[[Path], Any]


@dataclass(frozen=True)
class StockSettings:
    """One stock of one operating model, as it was read."""

    name: str
    points: ReferencePoints
    future: configuration.ForecastSettings
    changes: scenarios.Changes
    first: int

    def lengths(self) -> Lengths | None:
        basis = self.points.basis
        growth = getattr(getattr(basis.model.data, "biology", None), "growth", None)
        if growth is None or growth.bins is None:
            return None
        program = basis.model.trace_once(_lengths)
        mean, sd = basis.model.evaluate(program, basis.theta, basis.u)
        return Lengths(
            mean[min(len(mean), len(basis.years)) - 1], sd[min(len(sd), len(basis.years)) - 1]
        )


def _lengths(p: dict[str, Any], tree: Any) -> tuple[Any, Any]:
    model = tree.at(p)
    grid = model.biology.grids(model.dimensions, ())[0.0]
    return grid.mean_length, model.biology.growth.sd(grid)


@dataclass(frozen=True)
class OperatingModelSettings:
    """An operating model as the plan gives it, before its parameters are drawn."""

    weight: float
    members: list[StockSettings]
    mixing: np.ndarray
    shares: np.ndarray


def _source(entry: Section, default: Any, opener: Opener | None) -> Any:
    source = entry.get("source", default)
    if source is None:
        raise entry.error("source", "is missing. Give a folder of results, or a stock's settings.")
    if isinstance(source, dict):
        return build(source)
    if not isinstance(source, str | Path):
        return source
    line = entry.description.place((*entry.keys, "source"))
    path = Path(source) if line is None else Path(line.file).parent / source
    if path.suffix == ".toml" and path.name != "estimates.toml":
        return build(path)
    if opener is None:
        raise entry.error("source", "is a path. In Python, give the fit itself.")
    return opener(path)


class OperatingModelReader:
    """Reads all the operating models when it is made.

    Attributes:
        years, history: Those of the loop, and those before it.
        reference: The stocks of the first model, which procedures take their numbers from.
    """

    def __init__(self, root: Section, sources: Mapping[str, Any], opener: Opener | None) -> None:
        self.root, self.opener, self._points = root, opener, {}
        self.length = root.integer("years", 30, 2, 1000)
        self.start = root.integer("start_year", None)
        self.years = range(0)
        entries = dict(root.child("operating_models").children())
        first = next(iter(sources.values()), None)
        if not entries:
            entries = {name: root.child("operating_models").child(name) for name in sources}
        if not entries:
            raise root.error("operating_models", "is missing. Add one, or give a fit.")
        self.settings = {
            name: self._operating_model(entry, sources.get(name, first))
            for name, entry in entries.items()
        }
        if not any(specified.weight for specified in self.settings.values()):
            raise root.error("operating_models", "all have a weight of 0. Give one a weight.")
        self.reference = next(iter(self.settings.values())).members
        self.names = [member.name for member in self.reference]
        for name, specified in self.settings.items():
            if [member.name for member in specified.members] != self.names:
                raise entries[name].error(
                    "", f"must have the same stocks as the first: {', '.join(self.names)}."
                )

    def _operating_model(self, entry: Section, default: Any) -> OperatingModelSettings:
        stocks = dict(entry.child("stocks").children()) or {"stock": entry}
        members = [self._member(name, stock, entry, default) for name, stock in stocks.items()]
        count = len(members)
        given = entry.get("correlation", 0.0) if count > 1 else 0.0
        matrix = (
            np.where(np.eye(count), 1.0, np.asarray(given, float))
            if np.shape(given) in ((), (count, count))
            else None
        )
        if (
            matrix is None
            or not np.allclose(matrix, matrix.T)
            or np.linalg.eigvalsh(matrix)[0] <= 0
        ):
            raise entry.error("correlation", "must be a possible correlation, or a matrix of them.")
        shares = np.zeros((count - 1, 2))
        for k, stock in enumerate(list(stocks.values())[:-1]):
            shares[k] = (
                stock.numbers("share", 2, "the least and the most")
                if isinstance(stock.get("share"), list)
                else stock.number("share")
            )
            if not 0 <= shares[k, 0] <= shares[k, 1] or shares[:, 1].sum() > 1:
                raise stock.error(
                    "share", "must be 0 or more, and leave a share for the last stock."
                )
        return OperatingModelSettings(
            entry.number("weight", 1.0, 0), members, np.linalg.cholesky(matrix), shares
        )

    def _member(self, name: str, stock: Section, entry: Section, default: Any) -> StockSettings:
        def nearest(key: str) -> Section:
            return next((section for section in (stock, entry) if key in section), self.root)

        settings = nearest("reference_points").get("reference_points", {})
        key = (
            str(stock.get("source"))
            if isinstance(stock.get("source", None), str | dict)
            else id(stock.get("source", default)),
            str(settings),
        )
        if key not in self._points:
            source = _source(stock, default, self.opener)
            source = (
                source.basis.source if settings and isinstance(source, ReferencePoints) else source
            )
            self._points[key] = as_points(source, settings)
        points = self._points[key]
        known = points.basis.years
        start = known.stop if self.start is None else self.start
        if not known[1] <= start <= known.stop:
            raise self.root.error("start_year", f"must be from {known[1]} to {known.stop}.")
        years = range(start, start + self.length)
        if self.years and (self.years, self.history) != (years, range(known[0], start)):
            raise stock.error(
                "", "has other years than the first operating model. Give them the same."
            )
        self.years, self.history = years, range(known[0], start)
        entries = [
            item
            for section in {id(s.entries): s for s in (self.root, entry, stock)}.values()
            for item in scenarios.tables_in(section, "changes")
        ]
        scenario = scenarios.read(entries, years, points.basis, in_loop=True)
        future = configuration.read(nearest, points, start - known[0], self.length)
        return StockSettings(name, points, future, scenario, start - known[0])


def _through_time(
    stock_history: StockHistory,
    assumptions: Assumptions,
    start: initial_state.InitialState,
    scenario: scenarios.Changes,
    wanted: "NeededPoints",
) -> tuple[dict, dict]:
    """The points of each year of the loop: under its own biology, and those of the years before."""
    years = len(scenario.log_recruitment)
    if stock_history.production is not None:
        factor = jnp.exp(scenario.log_recruitment)
        points = stock_history.production.points
        by_name = {
            "f_msy": factor * points["fmsy"],
            "b_msy": points["bmsy"] + 0 * factor,
            "b0": stock_history.production.curve.k + 0 * factor,
        }
        return {k: by_name[k] for k in wanted.current}, {k: by_name[k] for k in wanted.recent}
    assert stock_history.years
    first = start.first
    count = len(stock_history.ssb)
    past = assumptions.completed(stock_history.years)
    later = assumptions.later_year(stock_history)
    joined = jax.tree.map(lambda x, last: jnp.concatenate([x, last[None]]), past, later)
    ahead = jax.vmap(lambda t, change: change.applied(joined.at(jnp.minimum(first + t, count))))(
        jnp.arange(years), scenario
    )
    by_year = jax.tree.map(lambda x, y: jnp.concatenate([x[:first], y]), past, ahead)
    fishing = initial_state.fishing_of(stock_history, assumptions, assumptions.yield_of)
    stock_recruit = None
    if (
        assumptions.curve == "model"
        or assumptions.by_curve
        or any("msy" in name for name in (*wanted.current, *wanted.recent))
    ):
        curve = assumptions.model_curve(stock_history) or stock_recruit_fits.fit(
            Pairs.lagged(
                stock_history.ssb,
                stock_history.log_recruits,
                assumptions.lag,
                assumptions.classes,
            ),
            assumptions.curve,
            assumptions.fit_to_logs,
        )
        stock_recruit = equilibria.StockRecruit.of(curve, stock_history.ssb.max())
    mean = assumptions.mean_recruits(stock_history.log_recruits)

    def solved(names: tuple[str, ...], ago: range) -> dict:
        def one(t: Any) -> dict:
            rows = jnp.maximum(first + t - np.array(ago), 0)
            year = average(by_year.at(rows), Windows(*[jnp.full(len(ago), 1 / len(ago))] * 4))
            return equilibria.chosen_points(
                names,
                fishing,
                year,
                stock_recruit,
                None if assumptions.by_curve else mean,
                assumptions.spr,
                assumptions.yield_of,
            )

        return jax.lax.map(one, jnp.arange(years)) if names else {}

    return solved(wanted.current, range(1)), solved(wanted.recent, range(1, wanted.window + 1))


@jax.tree_util.register_static
@dataclass(frozen=True)
class NeededPoints:
    """The reference points that are needed year by year: for measures, and for rules."""

    current: tuple[str, ...]
    recent: tuple[str, ...]
    window: int


def stock_of(
    member: StockSettings,
    count: int,
    seed: int,
    levels: Mapping[str, bool],
    wanted: NeededPoints,
    surveys: dict[str, Any],
) -> Stock:
    """Draw a stock. `levels` has the expressions that measures need, and whether each moves."""
    points, basis = member.points, member.points.basis
    if count == 1 or "errors" not in basis.has:
        draws = Draws(basis.theta[None], basis.u[None])
        logs = {k: x[None] for k, x in points.logs.items()}
    else:
        draws = basis.draws(count, [seed, 0])
        logs = points.spread.at(draws, [seed, 1])
    yearly, recent = {}, {}
    if wanted.current or wanted.recent:
        more = points.assumptions, member.future.initial, member.changes, wanted
        yearly, recent = basis.at_draws(_through_time, draws, *more)
    by_label = {}
    years = np.ones(len(member.changes.log_recruitment))
    for label, updated in levels.items():
        expression = points.named(label.removesuffix(" updated"))
        terms = points.terms(expression)
        fixed = (
            np.nan_to_num(np.exp(evaluate(terms, logs)), nan=points[expression])[:, None] * years
        )
        moving = (
            np.max([factor * yearly[name] for factor, name in terms], axis=0) if updated else fixed
        )
        # Where the stock can no longer replace itself, no fishing is sustainable.
        by_label[label] = np.nan_to_num(moving)
    needs_model = isinstance(basis.model, Assessment) and any(
        isinstance(s.source, ModelSeries | Taken) for s in surveys.values()
    )
    theta, u = (draws.theta, draws.u) if needs_model else (None, None)
    series = points.facts.series
    catch = series.get("catch", np.zeros(basis.caught))
    last = min(member.first, basis.caught) - 1
    last_catches = {kind: np.array(series.get(kind, catch)[last]) for kind in ("catch", "landings")}
    last_catches["retained"] = last_catches[member.future.initial.quota_of]
    drawn = StockDraw(member.future.projectors(draws), by_label, recent, theta, u)
    model = Fitted.of(basis.model) if needs_model else None
    return Stock(
        drawn,
        member.future.initial.generator,
        member.changes,
        surveys,
        model,
        member.lengths(),
        last_catches,
        member.name,
        member.first,
    )


def read_sizes(root: Section, reader: OperatingModelReader) -> dict[str, Size]:
    sizes = {}
    for name, entry in root.child("sizes").children():
        if any(
            member.lengths() is None
            for specified in reader.settings.values()
            for member in specified.members
        ):
            raise entry.error("", "needs stocks with a growth curve and length bins.")
        sizes[name] = Size(
            np.array(entry.number("below", low=0)),
            entry.choice("of", ["landings", "catch"], "landings"),
        )
    return sizes


def exactly_observed(operating_model: OperatingModel) -> OperatingModel:
    stocks = (
        dataclasses.replace(s, surveys={k: survey.exact() for k, survey in s.surveys.items()})
        for s in operating_model.stocks
    )
    return dataclasses.replace(operating_model, stocks=tuple(stocks))
