"""ICES's rules for stocks of category 3: rfb, rb and chr. docs/procedures.md has the equations."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa._types import Leaf
from jaxsa.advice.procedures import estimators
from jaxsa.advice.procedures.estimators import Estimate, Estimator, View
from jaxsa.advice.procedures.records import Records, for_stock
from jaxsa.advice.procedures.rules import Ruling
from jaxsa.data.section import REQUIRED, Section
from jaxsa.errors import InputError
from jaxsa.messages import Message

# The stability clause.
LIMITS = {"max_rise": 0.2, "max_fall": 0.3}
# Von Bertalanffy's k, from which a stock counts as of medium growth, as fast, and as too fast.
_MEDIUM, _FAST, _TOO_FAST = 0.2, 0.32, 0.45
_RECENT_YEARS, _EARLIER_YEARS = 2, 3


def mean_lengths(numbers: Any, classes: Any, lc: Any) -> tuple[Array, Array]:
    """For each year, the mean of the classes from `lc` up, and whether there are any fish there."""
    counted = jnp.nan_to_num(numbers) * (classes >= lc)
    totals = counted.sum(axis=1)
    return counted @ classes / jnp.where(totals > 0, totals, 1.0), totals > 0


def _last(is_known: Array) -> Array:
    return len(is_known) - 1 - jnp.argmax(is_known[::-1])


class Indicators(Estimator):
    """The level and the trend of an index, and the mean length of the catch.

    Attributes:
        uses: The index, and then any lengths.
        level_years: How many of the index's last years give its level.
    """

    uses: tuple[str, ...] = eqx.field(static=True)
    first_year: Leaf
    level_years: Leaf
    has_trend: bool = eqx.field(static=True)
    classes: Leaf = None
    lc: Leaf = None

    def __call__(self, carried: None, view: View) -> tuple[None, Estimate]:
        index = view.seen[self.uses[0]][:, 0]
        is_known = jnp.isfinite(index)
        last = _last(is_known)
        ago = last - jnp.arange(len(index))

        def mean(nearest: Any, count: Any) -> Array:
            chosen = is_known & (ago >= nearest) & (ago < nearest + count)
            return jnp.where(chosen, index, 0.0).sum() / jnp.maximum(chosen.sum(), 1)

        ok = is_known.any()
        indicators = {"index_year": self.first_year + last}
        if self.has_trend:
            recent, earlier = mean(0, _RECENT_YEARS), mean(_RECENT_YEARS, _EARLIER_YEARS)
            ok &= earlier > 0
            ratio = recent / jnp.where(earlier > 0, earlier, 1.0)
            indicators |= {"index_a": recent, "index_b": earlier, "r": ratio}
        if self.classes is not None:
            means, has_fish = mean_lengths(view.seen[self.uses[1]], self.classes, self.lc)
            ok &= has_fish.any()
            indicators["length_year"] = self.first_year + _last(has_fish)
            indicators |= {"lc": self.lc, "mean_length": means[_last(has_fish)]}
        return None, estimators.of_size(mean(0, self.level_years), ok, **indicators)

    def cautions(self, seen: Mapping[str, np.ndarray], years: range) -> list[str]:
        name = self.uses[0]
        cautions = estimators.if_old(name, seen[name], years, 2)
        if self.classes is not None:
            cautions += estimators.if_old(self.uses[1], seen[self.uses[1]], years, 2)
        last = estimators.last_year_of(name, seen[name], years)
        needed = range(last + 1 - _RECENT_YEARS - _EARLIER_YEARS, last + 1)
        known = np.array(years)[np.isfinite(seen[name][:, 0])]
        missing = [year for year in needed if year not in known] if self.has_trend else []
        if missing and (
            known[0] > needed[0] or missing[:_EARLIER_YEARS] == [*needed[:_EARLIER_YEARS]]
        ):
            raise InputError(
                f'"{name}" is too short: the rule compares {needed[-2]}-{last} with '
                f"{needed[0]}-{needed[2]}, and it lacks {', '.join(map(str, missing))}."
            )
        return cautions + [
            Message(
                '"{name}" has no value for {year}, which is left out of its mean.',
                name=name,
                year=year,
            )
            for year in missing
        ]


def _with_safeguard(
    estimate: Estimate, catch: Array, steps: Mapping[str, Any], trigger: Array, m: Array
) -> Ruling:
    """Apply `b` and `m`. Under the trigger, the stability clause is lifted in both directions."""
    b = jnp.minimum(1.0, estimate.size / trigger)
    safeguard = {"index": estimate.size, "trigger": trigger, "b": b, "m": m}
    return Ruling(catch * b * m, {**steps, **safeguard}, estimate.size < trigger)


def rb(estimate: Estimate, *, trigger: Array, m: Array) -> Ruling:
    catch = estimate.last_advice * estimate.indicators["r"]
    return _with_safeguard(estimate, catch, estimate.indicators, trigger, m)


def rfb(estimate: Estimate, *, l_ref: Array, trigger: Array, m: Array) -> Ruling:
    f = estimate.indicators["mean_length"] / l_ref
    steps = {**estimate.indicators, "l_ref": l_ref, "pressure": 1 / f, "length_ratio": f}
    catch = estimate.last_advice * estimate.indicators["r"] * f
    return _with_safeguard(estimate, catch, steps, trigger, m)


def constant_harvest_rate(
    estimate: Estimate, *, harvest_rate: Array, dead_share: Array, trigger: Array, m: Array
) -> Ruling:
    """The rule chr. The harvest rate is of dead catch, which is `dead_share` of the whole."""
    steps = {**estimate.indicators, "index": estimate.size, "harvest_rate": harvest_rate}
    ruling = _with_safeguard(estimate, estimate.size * harvest_rate, steps, trigger, m)
    steps = {**ruling.steps, "dead_catch": ruling.catch, "dead_share": dead_share}
    return Ruling(ruling.catch / dead_share, steps, ruling.lifts_limits)


def _set_once(entry: Section, records: Records, key: str, value: float) -> float:
    """Say that a constant came from the data, since it would move with next year's."""
    records.notes.append(
        Message(
            "{setting} was taken from the data to {year}. To keep it in later years, set it to "
            "{value}.",
            setting=entry.name(key),
            year=records.history[-1],
            value=f"{value:.7g}",  # as text, to be typed with a point in any language
        )
    )
    return value


def _trigger(entry: Section, records: Records, index: np.ndarray) -> float:
    section, key = for_stock(entry, "trigger", records.stock)
    if key in section and not section.is_table(key):
        return section.number(key, low=1e-100)
    table = section.child(key)
    times = table.number("times", 1.4, 1e-100)
    if "year" in table:
        loss = index[
            table.integer("year", low=records.history[0], high=records.history[-1])
            - records.history[0]
        ]
        if not loss > 0:
            raise table.error("year", "has no value of the index above zero.")
        return times * loss
    if not np.isfinite(index).any() or np.nanmin(index) <= 0:
        raise section.error(key, "is needed, since the index has no lowest value above zero.")
    return _set_once(section, records, key, times * np.nanmin(index))


def length_at_first_capture(numbers: np.ndarray, classes: np.ndarray) -> float:
    """Find the first class with at least half the numbers of the fullest."""
    return float(classes[np.argmax(numbers >= numbers.max() / 2)])


def _lc(entry: Section, records: Records, numbers: np.ndarray, classes: np.ndarray) -> float:
    section, key = for_stock(entry, "lc", records.stock)
    if key in section and not section.is_table(key):
        return section.number(key, low=0, high=classes[-1])
    table = section.child(key)
    is_sampled = np.isfinite(numbers).all(axis=1)
    years = table.span("years", np.array(records.history)[is_sampled][-5:], records.history)
    chosen = numbers[is_sampled & np.isin(records.history, years)]
    if not len(chosen):
        raise section.error(key, "cannot be found, since no lengths are known for its years.")
    samples = [chosen.sum(axis=0)] if table.flag("pooled", True) else chosen
    lc = float(np.mean([length_at_first_capture(sample, classes) for sample in samples]))
    return lc if "years" in table else _set_once(section, records, key, lc)


def _reference_length(entry: Section, records: Records, lc: float) -> float:
    """The mean length when F is `f_over_m` times M, which by default is 0.75 Lc + 0.25 Linf."""
    linf = records.number(entry, "linf", None, 1e-100)
    if "l_ref" in entry:
        return records.number(entry, "l_ref", None, 1e-100)
    if linf is None:
        raise entry.error("linf", "is missing. Add it, in the units of the lengths.")
    if linf <= lc:
        raise entry.error(
            "linf", f"is {linf:g}, and the length at first capture is {lc:g}. Check their units."
        )
    k_over_m = 1 / records.number(entry, "m_over_k", 1.5, 1e-3)
    z_over_m = 1 + records.number(entry, "f_over_m", 1.0, 0)
    return (linf * k_over_m + z_over_m * lc) / (k_over_m + z_over_m)


def _lengths(entry: Section, records: Records) -> tuple[str, np.ndarray, float, float]:
    """Read the name of the lengths, their classes, Lc and the reference length."""
    name, classes = records.lengths(entry)
    if step := entry.number("length_step", 0.0, 0):
        classes = np.floor(classes / step + 1e-9) * step
    wider, positions = np.unique(classes, return_inverse=True)
    lc = _lc(entry, records, records.past(name) @ np.eye(len(wider))[positions], wider)
    l_ref = _reference_length(entry, records, lc)
    if not lc < l_ref < 1.5 * classes[-1]:
        raise entry.error(
            "",
            f"has a reference length of {l_ref:g}, but lengths from {lc:g} to {classes[-1]:g}. "
            "Check the units.",
        )
    return name, classes, lc, l_ref


def _harvest_rate(entry: Section, records: Records, index: np.ndarray, dead_share: float) -> float:
    section, key = for_stock(entry, "harvest_rate", records.stock)
    if key in section and not section.is_table(key):
        return section.number(key, low=0)
    table = section.child(key)
    catch, discards = records.past(records.catches(entry))[:, 0], records.discards()
    dead = catch * dead_share
    if discards is not None and (survival := records.number(entry, "discard_survival", 0.0)):
        dead = catch - survival * discards
    rates = dead / np.where(index > 0, index, np.nan)
    if "years" in table:
        chosen = np.isin(records.history, table.span("years", within=records.history))
        why = "none of its years has both a catch and an index"
    else:
        name, classes, lc, l_ref = _lengths(entry, records)
        means, has_fish = mean_lengths(records.past(name), classes, lc)
        chosen = np.asarray(has_fish & (means >= l_ref))
        why = f"in no year with a catch and an index does the mean length reach {l_ref:g}"
    if not (chosen := chosen & np.isfinite(rates)).any():
        raise section.error(key, f"cannot be found: {why}. Give it, or use another rule.")
    rate = table.number("times", 1.0, 0) * rates[chosen].mean()
    return rate if "years" in table else _set_once(section, records, key, rate)


def _precautionary_multiplier(
    kind: str, entry: Section, records: Records
) -> tuple[float, list[str]]:
    """Read `m`, whose default depends on the growth. Return it with any warnings."""
    k = records.number(entry, "k", None, 1e-100)
    warnings: list[str] = []
    if kind == "rfb" and k is not None and k >= _FAST:
        raise entry.error("k", f"is {k:g}, and rfb is for a k under {_FAST}. Use chr.")
    if kind == "chr" and k is not None and not _FAST <= k < _TOO_FAST:
        warnings.append(
            Message(
                "The rule chr is meant for a k from 0.32 to 0.45, and this stock has {k:g}.",
                k=float(k),
            )
        )
    if kind == "rb" and k is not None and k >= _TOO_FAST:
        warnings.append(
            Message(
                "The rule rb is not meant for a stock that grows so fast, with a k of {k:g}.",
                k=float(k),
            )
        )
    usual = 0.5 if kind != "rfb" else 0.95 if k is not None and k < _MEDIUM else 0.9
    return records.number(entry, "m", usual, 0), warnings


def read(kind: str, entry: Section, records: Records) -> tuple[Estimator, dict[str, float]]:
    """Read a rule's estimator and its values for one stock."""
    uses = (records.one_index(entry, "observation"),)
    index = records.past(uses[0])[:, 0]
    m, warnings = _precautionary_multiplier(kind, entry, records)
    records.warnings += warnings
    values = {"trigger": _trigger(entry, records, index), "m": m}
    classes = lc = None
    if kind == "rfb":
        name, classes, lc, values["l_ref"] = _lengths(entry, records)
        uses, lc = (*uses, name), np.array(lc)
    if kind == "chr":
        survival = records.number(entry, "discard_survival", 0.0, 0, 0.999)
        discard_rate = records.number(entry, "discard_rate", REQUIRED if survival else 0.0, 0, 1)
        values["dead_share"] = 1 - survival * discard_rate
        values["harvest_rate"] = _harvest_rate(entry, records, index, values["dead_share"])
    level_years = np.array(entry.integer("index_years", 1, 1, 10))
    first_year = np.array(records.history[0])
    return Indicators(uses, first_year, level_years, kind != "chr", classes, lc), values
