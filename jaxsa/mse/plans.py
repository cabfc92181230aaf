"""A plan of closed-loop tests, read and made ready to run."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxsa.advice.procedures.management import Procedure
from jaxsa.advice.procedures.reading import UPDATED, ProcedureReader
from jaxsa.advice.reference_points import expressions
from jaxsa.advice.reference_points.catalogue import BIOMASSES, RATES
from jaxsa.advice.stock.assumptions import section_of
from jaxsa.data.description import Description, copied, read_toml
from jaxsa.data.section import Section
from jaxsa.errors import InputError, nearest
from jaxsa.messages import Message
from jaxsa.mse import implementation, measures, operating_model_settings
from jaxsa.mse.loop import OperatingModel
from jaxsa.mse.measures import Measure, OwnMeasure, Rebuilding, Summary
from jaxsa.mse.operating_model_settings import NeededPoints, Opener, OperatingModelReader
from jaxsa.mse.records import Monitoring
from jaxsa.mse.shortcut import Shortcut
from jaxsa.population.fishing import BY_FLEET

MAX_REPLICATES = 100_000_000
_RATE_OF = {"fbar": "f_", "u": "u_", "rate": "rate_"}


class Tuning(NamedTuple):
    """A value of a rule that is to be as bold as an objective allows, for one stock or for all."""

    procedure: str
    key: str
    low: float
    high: float
    measure: str
    stock: int | None


@dataclass(frozen=True)
class Plan:
    """What is to be run.

    Attributes:
        keep: How many replicates have their `paths` kept.
        forced: As in `Basis`.
        warnings: On settings that have no effect.
        points: The "framework" of the first stock, and its "definitions" and "lrp".
        tunings, tuned: Those that are still to be made, and the results of those that have been.
    """

    operating_models: dict[str, OperatingModel]
    weights: dict[str, float]
    procedures: dict[str, Procedure]
    measures: dict[str, Measure | OwnMeasure]
    summaries: dict[str, Summary]
    years: range
    stocks: list[str]
    replicates: int
    seed: int
    keep: int
    paths: tuple[str, ...]
    yield_loss: bool
    forced: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    points: Mapping[str, Any] = field(default_factory=dict)
    tunings: tuple[Tuning, ...] = ()
    tuned: tuple[Mapping[str, Any], ...] = ()


def _default_procedures(reader: OperatingModelReader) -> dict[str, Any]:
    """No fishing, the last catch, and the rule of the framework."""
    points = reader.reference[0].points
    estimator = {"type": "truth", "sd": 0.2, "correlation": 0.5}
    estimator["lag"] = points.framework.lag(points.basis)
    f = "flim" if points.flim and points.indicator_for(points.flim) == "fbar" else "last"
    label, rule = "precautionary rule", {"f": f}
    if points.framework.has_options:
        advice_rule = points.framework.rule(points)
        label, f = "advice rule", advice_rule.f
        rule = {
            "type": "forty_ten" if advice_rule.on_catch else "hockey_stick",
            "lower": 0,
            "upper": 0,
        }
        rule |= advice_rule.points | {"multiplier": advice_rule.buffer}
    # As level hockey sticks, under limits that never act, these share the rule's compiled code.
    level, unlimited = {"lower": 0, "upper": 0}, {"max_rise": 1e100, "max_fall": 1}
    rules = {
        "no fishing": {"f": 0} | level | unlimited,
        "last catch": {"type": "constant_catch"},
        "constant F": {"f": f} | level | unlimited,
        label: rule | unlimited,
        "rule with 20% limits": rule | {"max_rise": 0.2, "max_fall": 0.2},
    }
    if points.framework.lifts_limits:
        for limited in rules.values():
            limited |= {"limits_above": limited["upper"]} if "max_rise" in limited else {}
    if "catch" not in points.facts.series:
        del rules["last catch"]
    return {name: {"rule": rule, "estimator": dict(estimator)} for name, rule in rules.items()}


def _default_measures(reader: OperatingModelReader) -> dict[str, Any]:
    defaults, points = {}, reader.reference[0].points
    for stock in reader.names:
        of_stock, end = ({}, "") if len(reader.names) == 1 else ({"stock": stock}, f"_{stock}")
        defaults[f"p_above_lrp{end}"] = {"of": "ssb", "above": "lrp", **of_stock}
        if points.framework.judges_worst_year:
            risk = {"of": "ssb", "below": "lrp", "first_over": "replicates", "over_years": "max"}
            defaults[f"greatest_risk{end}"] = risk | {"at_most": 0.05, **of_stock}
        else:
            defaults[f"p_above_lrp{end}"]["at_least"] = 0.95
        defaults[f"p_above_usr{end}"] = {"of": "ssb", "above": "usr", **of_stock}
        if points.flim:
            defaults[f"p_below_flim{end}"] = {
                "of": points.indicator_for(points.flim),
                "below": "flim",
                **of_stock,
            }
        defaults[f"final_over_lrp{end}"] = {
            "of": "ssb",
            "relative_to": "lrp",
            "over_years": "last",
            "over_replicates": "median",
            **of_stock,
        }
    return defaults | {
        "mean_catch": {"of": "retained"},
        "catch_variation": {"of": "retained", "over_years": "aav"},
    }


def _fleets(reader: OperatingModelReader) -> tuple[str, ...]:
    """Name the fleets, if every stock of every operating model has the same."""
    members = [member for model in reader.settings.values() for member in model.members]
    names = {tuple(member.points.basis.fleets) for member in members}
    return names.pop() if len(names) == 1 else ()


def _measure(
    entry: Section, reader: OperatingModelReader, sizes: Sequence[str], levels: dict[str, bool]
) -> Measure | OwnMeasure:
    """Adds the reference points that it needs to `levels`."""
    if callable(function := entry.get("of")):
        return OwnMeasure(function)
    known = [
        name
        for name in measures.BY_STOCK
        if name != "recruitment" or reader.reference[0].points.basis.ages
    ]
    if "fleet" in entry:
        of = f"{entry.choice('of', BY_FLEET)}.{entry.choice('fleet', _fleets(reader))}"
    else:
        of = entry.choice("of", [*known, *measures.OF_FISHERY, *sizes])
    stock = None
    is_summed = "fleet" in entry or of in (*measures.SUMMED, "short")
    if (of in measures.BY_STOCK or is_summed) and len(reader.names) > 1:
        name = entry.choice("stock", reader.names, *[None] * is_summed)
        stock = None if name is None else reader.names.index(name)
    tests = [key for key in ("above", "below", "relative_to") if key in entry]
    if len(tests) > 1:
        raise entry.error(tests[1], f"cannot go with `{tests[0]}`. Give one of them.")
    test = next(iter(tests), "")
    level = ""
    number = 1.0
    if test and entry.is_table(test):
        level = "year"
        number = (
            entry.child(test).integer("year", low=reader.years[0], high=reader.years[-1])
            - reader.years[0]
        )
    elif test and isinstance(level := entry.get(test), str):
        points = reader.reference[stock or 0].points
        kinds = (
            [k for k in RATES if k.startswith(_RATE_OF[of])]
            if of in _RATE_OF
            else ["msy"]
            if of in measures.SUMMED[3:] or of == "advice" or "fleet" in entry
            else BIOMASSES
        )
        try:
            terms = expressions.parse(points.named(level), kinds)
        except InputError as error:
            raise entry.error(test, f"cannot be set against {of}. {error}") from None
        if (updated := entry.flag("update", False)) and any(
            name not in UPDATED for _, name in terms
        ):
            raise entry.error("update", f"needs one of {', '.join(UPDATED)}.")
        levels[level := level + " updated" * updated] = updated
    elif test:
        level = ""
        number = entry.number(test)
    over = entry.choice("over_years", [*measures.OVER_YEARS, "year_reached"], "mean")
    if over in ("any", "all", "mean_when", "year_reached") and test not in ("above", "below"):
        raise entry.error("over_years", f'= "{over}" needs `above` or `below`.')
    if over == "year_reached":
        over = ""
    elif entry.choice("first_over", ["years", "replicates"], "years") == "replicates":
        if over not in ("min", "max"):
            raise entry.error("first_over", '= "replicates" needs over_years = "min" or "max".')
        over = ""
    probability = entry.number("probability", low=0, high=1) if over == "quantile" else 0.5
    years = np.isin(reader.years, entry.span("years", reader.years, reader.years))
    return Measure(
        of, stock, over, test, level, years, np.array(float(number)), np.array(probability)
    )


def _worst(entry: Section, measure: Measure | OwnMeasure) -> int:
    """1 if high values of a measure are bad, -1 if low ones are, and 0 if it has no worst year."""
    if isinstance(measure, Measure) and not measure.over_years:
        return 1 if entry.get("over_years") == "max" else -1
    if isinstance(measure, OwnMeasure) or not measure.is_share_of_years:
        return 0
    if ("at_most" in entry) != ("at_least" in entry):
        return 1 if "at_most" in entry else -1
    more_is_better = measure.of.partition(".")[0] in (*measures.SUMMED, "estimate", "advice")
    return -1 if more_is_better == (measure.test == "above") else 1


def _starting_status(reader: OperatingModelReader, stock: int, point: str) -> float:
    """Give the last estimate of SSB before the loop over a point, weighted over the models."""
    ratios = []
    for model in reader.settings.values():
        member = model.members[stock]
        ssb = member.points.facts.series["ssb"][member.first - 1]
        ratios.append(ssb / member.points.resolved(point, "biomass"))
    return float(np.average(ratios, weights=[model.weight for model in reader.settings.values()]))


def _limit(entry: Section, key: str, stock: int, reader: OperatingModelReader) -> float | None:
    """Read a limit of an objective. It may follow the starting status, and be void above it."""
    if not entry.is_table(key):
        return entry.number(key, None)
    table = entry.child(key)
    statuses = table.numbers("status", None, "ratios of SSB to the point")
    limits = table.numbers("limits", len(statuses), "one for each status")
    if (np.diff(statuses) <= 0).any():
        raise table.error("status", "must rise.")
    status = _starting_status(reader, stock, table.text("relative_to"))
    return None if status > statuses[-1] else float(np.interp(status, statuses, limits))


def _summary(
    entry: Section, measure: Measure | OwnMeasure, reader: OperatingModelReader
) -> Summary:
    if isinstance(entry.get("over_replicates", ""), str):
        quantile = (
            0.5 if entry.choice("over_replicates", ["mean", "median"], "mean") == "median" else None
        )
    else:
        quantile = entry.number("over_replicates", low=0.001, high=0.999)
    stock = getattr(measure, "stock", None) or 0
    at_least, at_most = (_limit(entry, key, stock, reader) for key in ("at_least", "at_most"))
    has_objective = "at_least" in entry or "at_most" in entry
    every_model = has_objective and entry.flag("every_model", False)
    if entry.entries.get("over_years") != "year_reached":
        return Summary(quantile, at_least, at_most, _worst(entry, measure), every_model)
    probability, running = entry.number("probability", 0.75, 0, 1), entry.integer("running", 1, 1)
    rebuilding = Rebuilding(probability, running, reader.years[0])
    return Summary(None, at_least, at_most, 0, every_model, rebuilding)


def _tunings(
    root: Section,
    procedures: Mapping[str, Procedure],
    summaries: Mapping[str, Summary],
    stocks: list[str],
) -> tuple[Tuning, ...]:
    tunings = []
    objectives = [name for name, summary in summaries.items() if summary.objective]
    for name, entry in root.child("procedures").children():
        ranges, procedure = entry.child("tune"), procedures[name]
        if len(ranges.entries) > 1:
            raise entry.error("tune", "must have one value. For several, use `jaxsa.tune`.")
        for given in ranges.entries:
            if (key := procedure.own_name(given)) not in procedure.tunable:
                raise ranges.error(
                    given, f"is not in the rule. {nearest(given, procedure.tunable)}"
                )
            low, high = ranges.numbers(given, 2, "the most cautious value, and the boldest")
            if not root.is_table("tune_to"):
                tunings.append(
                    Tuning(name, key, low, high, root.choice("tune_to", objectives), None)
                )
                continue
            if key not in procedure.rule.values:
                raise ranges.error(given, "is shared by the stocks, so `tune_to` must be one name.")
            for k, stock in enumerate(stocks):
                measure = root.child("tune_to").choice(stock, objectives)
                tunings.append(Tuning(name, key, low, high, measure, k))
    return tuple(tunings)


def _warnings(
    root: Section, reader: OperatingModelReader, procedures: Mapping[str, Procedure]
) -> list[str]:
    """Warn of what a plan sets, and no procedure or operating model heeds."""
    used = {name for procedure in procedures.values() for name in procedure.observations(0)}
    idle = [name for name in root.child("observations").entries if name not in used]
    warnings: list[str] = [
        Message("observations.{name} has no effect: no procedure uses it.", name=name)
        for name in idle
    ]
    members = [member for model in reader.settings.values() for member in model.members]
    if not used and any(member.changes.log_catchability.any() for member in members):
        warnings.append(
            Message("A change in catchability has no effect: no procedure uses an index.")
        )
    for member in members:
        warnings += member.points.warnings
        if member.points.framework.rho(member.points):
            warnings.append(
                Message("The operating model is not adjusted for Mohn's rho, as the advice is.")
            )
    return warnings


def described(plan: Any, **flags: Any) -> Description:
    """A plan from a TOML file or a mapping, under the flags that were given."""
    if isinstance(plan, str | os.PathLike):
        plan = read_toml(Path(plan))
    base = plan if isinstance(plan, Description) else Description(copied(plan or {}))
    return base.overlaid(Description({k: v for k, v in flags.items() if v is not None}))


def named(sources: Any) -> dict[str, Any]:
    if sources is None or isinstance(sources, Mapping):
        return dict(sources or {})
    listed = sources if isinstance(sources, Sequence) else [sources]
    return (
        {"base": listed[0]}
        if len(listed) == 1
        else {str(k + 1): source for k, source in enumerate(listed)}
    )


def read(sources: Any, description: Description, opener: Opener | None = None) -> Plan:
    root = section_of(description)
    replicates = root.integer("replicates", 1000, 1, MAX_REPLICATES)
    seed = root.integer("seed", 0, 0, 2**31)
    reader = OperatingModelReader(root, named(sources), opener)
    sizes = operating_model_settings.read_sizes(root, reader)
    is_default = "procedures" not in root
    root.entries.setdefault("procedures", _default_procedures(reader) if is_default else {})
    root.entries.setdefault("measures", _default_measures(reader))
    for name, of in (("estimator_failures", "failed"), ("catch_shortfalls", "short")):
        root.child("measures").entries.setdefault(name, {"of": of})
    monitoring = Monitoring(root, reader)
    procedure_reader = ProcedureReader(root, monitoring.records, reader.years, list(sizes))
    levels, procedures, checked = {}, {}, []
    for name, entry in root.child("procedures").children():
        procedure, circumstances = procedure_reader.procedure(entry)
        errors = (entry if "implementation" in entry else root).child("implementation")
        procedures[name] = dataclasses.replace(
            procedure, implementation=implementation.read(errors)
        )
        checked += [circumstance.path for circumstance in circumstances if circumstance.of]
    if not procedures:
        raise root.error("procedures", "is empty. Add one, such as [procedures.base].")
    entries = dict(root.child("measures").children())
    chosen = {name: _measure(entry, reader, list(sizes), levels) for name, entry in entries.items()}
    summaries = {name: _summary(entry, chosen[name], reader) for name, entry in entries.items()}
    yield_loss = root.flag("yield_loss", is_default)
    count = root.integer("draws", 500, 1, 100_000)
    recent = {
        point
        for procedure in procedures.values()
        for _, point in procedure.rule.updated
        if yield_loss or isinstance(procedure.estimators[0], Shortcut)
    }
    current = {
        name
        for label, updated in levels.items()
        if updated
        for member in reader.reference
        for _, name in member.points.terms(member.points.named(label.removesuffix(" updated")))
    }
    wanted = NeededPoints(
        tuple(sorted(current)),
        tuple(sorted(recent)),
        root.integer("update_window", 5, 1, 100) if recent else 1,
    )
    available = [
        *measures.BY_STOCK,
        *measures.OF_FISHERY,
        *sizes,
        *(by_fleet := [f"{kind}.{fleet}" for kind in BY_FLEET for fleet in _fleets(reader)]),
        *(f"seen.{name}" for name in monitoring.surveys),
    ]
    paths = tuple(root.get("paths", ["ssb", "retained", "fbar", "advice"]))
    keep = root.integer("keep", 1000 if checked else 200, 0)
    for name in set(paths) - set(available):
        raise root.error("paths", f'names "{name}". Choose among {", ".join(available)}.')
    surveys = {
        name: [
            {key: make(member) for key, make in monitoring.surveys.items()}
            for member in specified.members
        ]
        for name, specified in reader.settings.items()
    }
    tunings = _tunings(root, procedures, summaries, reader.names)
    root.refuse_unread()
    quantities = {*paths, *(getattr(measure, "of", "") for measure in chosen.values())}
    fleets = _fleets(reader) if quantities & set(by_fleet) else ()
    built = {}
    for name, specified in reader.settings.items():
        pairs = zip(specified.members, surveys[name], strict=True)
        stocks = tuple(
            operating_model_settings.stock_of(member, count, seed, levels, wanted, of_member)
            for member, of_member in pairs
        )
        built[name] = OperatingModel(stocks, specified.mixing, specified.shares, sizes, fleets)
    weights = {name: specified.weight for name, specified in reader.settings.items()}
    paths = tuple(dict.fromkeys([*paths, *checked, "failed", "short"]))
    members = [member for specified in reader.settings.values() for member in specified.members]
    warnings = [*procedure_reader.warnings, *monitoring.warnings]
    return Plan(
        built,
        weights,
        procedures,
        chosen,
        summaries,
        reader.years,
        reader.names,
        replicates,
        seed,
        min(keep, replicates),
        paths,
        yield_loss,
        tuple(dict.fromkeys(text for stock in members for text in stock.points.basis.forced)),
        tuple(dict.fromkeys([*warnings, *_warnings(root, reader, procedures)])),
        reader.reference[0].points.labels,
        tunings,
    )
