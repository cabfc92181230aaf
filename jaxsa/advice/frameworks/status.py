"""`status`: a stock's zone in each year, from one source or from a weighted ensemble."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxsa.advice.frameworks import next_year
from jaxsa.advice.frameworks.base import Standing
from jaxsa.advice.frameworks.canada import Canada
from jaxsa.advice.frameworks.choosing import as_points
from jaxsa.advice.reference_points import review, trends
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.advice.reference_points.expressions import evaluate
from jaxsa.advice.reference_points.uncertainty import ROUNDING
from jaxsa.advice.stock.assumptions import section_of
from jaxsa.advice.stock.basis import Source
from jaxsa.data.description import Description
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.errors import InputError, nearest
from jaxsa.messages import Message, sentences
from jaxsa.models.assessment import assessment_of

_WAYS = ("pool", "mean", "pessimistic")
_QUADRANTS = ("green", "orange", "yellow", "red")
Member = Source | ReferencePoints


@dataclass(frozen=True, eq=False, repr=False)
class Status:
    """The status of one stock.

    Attributes:
        table: By year: the `zone`; the indicator over the LRP, the USR and the target, and F over
            Flim, with intervals and probabilities; the Kobe `quadrant`, and the chance of each.
        members, weights: By name.
        checks: For each member, the checks on production and the triggers for a review.
    """

    table: pd.DataFrame
    members: Mapping[str, ReferencePoints]
    weights: Mapping[str, float]
    combine: str
    warnings: tuple[str, ...]
    checks: Mapping[str, Mapping[str, Any]]

    @property
    def last(self) -> dict[str, Any]:
        """The last year's row. F is that of the last year with a catch, `f_year`."""
        row = self.table.iloc[-1].to_dict()
        fished = self.table.dropna(subset="f_over_flim")
        if len(fished):
            keys = [k for k in row if "flim" in k or k == "quadrant" or k[2:] in _QUADRANTS]
            row |= fished.iloc[-1][keys].to_dict() | {"f_year": int(fished.year.iloc[-1])}
        return row

    @cached_property
    def last_step(self) -> dict[str, Any]:
        """For a single SPiCT model, B/BMSY and F/FMSY at the `time` at which SPiCT gives them."""
        fit = next(iter(self.members.values())).basis.fit
        is_single = fit is not None and len(self.members) == 1
        return assessment_of(fit.model).status_at_last_step(fit) if fit and is_single else {}

    @cached_property
    def next_year(self) -> dict[str, Any]:
        """The stock against its points in the year after the last, with intervals and chances."""
        return next_year.status_of(self.members, self.weights)

    @cached_property
    def standing(self) -> Standing:
        """The status in the framework's own terms."""
        first = next(iter(self.members.values()))
        return first.framework.standing(first, self.last)

    @property
    def verdict(self) -> str:
        text = self.standing.verdict
        if (late := self.last_step) and np.isfinite(
            [late["b_over_bmsy"][0], late["f_over_fmsy"][0]]
        ).all():
            at_last_step = Message(
                "At SPiCT's last time step, {time:.2f}, B/BMSY is {b:.3f} and F/FMSY is {f:.3f}.",
                time=late["time"],
                b=late["b_over_bmsy"][0],
                f=late["f_over_fmsy"][0],
            )
            text = sentences(text, at_last_step)
        if "next_year" in next(iter(self.members.values())).extras:
            text = sentences(text, next_year.in_words(self.next_year))
        return text

    def change_from(self, earlier: "Status") -> dict[str, float]:
        """The factors whose product is the change in the last year's ratio to the LRP."""
        now, before = self.last, earlier.last
        if not (then := self.table[self.table.year == before["year"]]).size:
            raise InputError(f"The earlier status is for {before['year']}, which this one lacks.")
        revised = float(then.iloc[0]["indicator"])
        lrp = now["lrp"] / before["lrp"]
        return {
            "ratio": now["b_over_lrp"] / before["b_over_lrp"],
            "growth_of_stock": now["indicator"] / revised,
            "revision_of_biomass": revised / before["indicator"],
            "revision_of_lrp": 1 / lrp,
        }

    def __repr__(self) -> str:
        return "\n- ".join([f"Status({self.verdict})", *self.warnings])


def status(
    sources: Member | Sequence[Member] | Mapping[str, Member],
    *,
    weights: str | Sequence[float] = "equal",
    combine: str = "pool",
    smooth: int | str | None = None,
    **settings: Any,
) -> Status:
    """The status of a stock under a `framework`.

    Under Canada's, the default, it is critical at or under the LRP, healthy from the USR, and
    cautious between.

    Args:
        sources: A fit, a posterior, `read_estimates` or `reference_points`; or several.
        weights: "equal", "aic", "skill" (one over the hindcasts' MASE), or one for each source.
        combine: "pool" the members' draws; take the weighted "mean" of their ratios; or take the
            most "pessimistic" member. Probabilities are weighted means in the first two.
        smooth: A noisy indicator, by a trailing mean of so many years, or by "loess".
        settings: Those of `reference_points`.
    """
    return status_of(sources, settings, weights, combine, smooth)


def status_of(
    sources: Any, settings: Mapping[str, Any] | Description, weights: Any, combine: str, smooth: Any
) -> Status:
    if combine not in _WAYS:
        raise InputError(
            f'There is no way to combine called "{combine}". {nearest(combine, _WAYS)}'
        )
    members = members_of(sources, settings)
    shares = weights_of(members, weights)
    spans = [points.basis.years for points in members.values()]
    years = range(
        max(member_years.start for member_years in spans),
        min(member_years.stop for member_years in spans),
    )
    if not years:
        raise InputError("The members of the ensemble have no year in common.")
    ratios = {name: _ratios(points, years, smooth) for name, points in members.items()}
    warnings = _warnings(members, ratios, years)
    if combine == "pessimistic":
        worst = min(ratios, key=lambda name: ratios[name]["lrp"][0][-1])
        shares = {name: float(name == worst) for name in shares}
    used = [(members[name], ratios[name], share) for name, share in shares.items() if share > 0]
    checks = {name: review.checks(points) for name, points in members.items()}
    return Status(
        _combined(used, years, combine), members, shares, combine, tuple(warnings), checks
    )


def _has_forecast(source: Any) -> bool:
    """Say whether a fit or a posterior has a `[forecast]`, whether or not it converged."""
    fit = getattr(source, "fit", source)
    return isinstance(fit, Fit) and getattr(fit.model, "forecast", None) is not None


def members_of(
    sources: Any, settings: Mapping[str, Any] | Description
) -> dict[str, ReferencePoints]:
    if not isinstance(sources, Mapping):
        listed = sources if isinstance(sources, Sequence) else [sources]
        sources = {str(k + 1): source for k, source in enumerate(listed)}
    if not sources:
        raise InputError("There is no fit to take status from.")
    members, given = {}, section_of(settings)
    if len(sources) > 1 and "framework" not in given and any(map(_has_forecast, sources.values())):
        # The members of an ensemble share their settings, and so none follows its own forecast.
        settings = given.description.overlaid(Description({"framework": Canada.name}))
    for name, source in sources.items():
        try:
            members[name] = as_points(source, settings)
        except InputError as error:
            raise (InputError(f"Member {name}: {error}") if len(sources) > 1 else error) from None
    if len(members) > 1 and any(x.framework.name != Canada.name for x in members.values()):
        raise InputError("An ensemble needs the framework dfo. Give one fit for any other.")
    if len(limits := {points.lrp for points in members.values()}) > 1:
        raise InputError(
            f"One stock has one LRP, but the members have {' and '.join(sorted(limits))}. Choose "
            "one with `lrp`."
        )
    return members


def weights_of(members: Mapping[str, ReferencePoints], weights: Any) -> dict[str, float]:
    from jaxsa import diagnostics

    fits: dict[str, Any] = {name: points.basis.fit for name, points in members.items()}
    if not isinstance(weights, str):
        values = np.array(weights, dtype=float)
    elif weights == "equal":
        values = np.ones(len(members))
    elif weights not in ("aic", "skill"):
        raise InputError(
            f'There are no weights called "{weights}". '
            f"{nearest(weights, ['equal', 'aic', 'skill'])}"
        )
    elif None in fits.values():
        raise InputError(f'Weights by "{weights}" need fits, and not tables of estimates.')
    elif weights == "aic":
        table = diagnostics.compare(fits)
        for row in table[table.weight.isna()].to_dict("records"):  # pyright: ignore[reportCallIssue]
            raise InputError(f"Member {row['fit']} cannot be weighted by AIC. {row['note']}")
        values = table.weight.to_numpy()
    else:
        skills = [diagnostics.hindcast(fit).figures.get("mase") for fit in fits.values()]
        if not all(skills):
            raise InputError("Weights by skill need an index in the last years of every member.")
        values = np.array([1 / np.mean(list(mase.values())) for mase in skills if mase])
    if (
        values.shape != (len(members),)
        or not (np.isfinite(values) & (values >= 0)).all()
        or not values.any()
    ):
        raise InputError(f"Give {len(members)} weights, one for each member, of 0 or more.")
    return dict(zip(members, (values / values.sum()).tolist(), strict=True))


def _smoother(count: int, smooth: Any) -> np.ndarray:
    if smooth == "loess":
        return trends.loess(np.arange(count, dtype=float), min(max(10 / count, 0.2), 1), 1)
    if not isinstance(smooth, int) or not 1 <= smooth <= count:
        raise InputError(f'`smooth` is {smooth}. Give "loess", or 1 to {count} years.')
    return trends.trailing(count, smooth)


def _ratios(
    points: ReferencePoints, years: range, smooth: Any
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The estimate and the samples of each log ratio, by year."""
    member_years = points.basis.years
    cut = slice(years.start - member_years.start, years.stop - member_years.start)

    def of(logs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        size = logs["ssb"]
        if smooth is not None:
            matrix = _smoother(len(member_years), smooth).T
            size = size @ matrix if smooth == "loess" else np.log(np.exp(size) @ matrix)
        levels = {
            k: evaluate(points.terms(getattr(points, k)), logs, True)
            for k in ("lrp", "usr", "target")
        }
        ratios = {k: size - level for k, level in levels.items()} | {
            "indicator": size,
            "level": levels["lrp"],
        }
        ratios["flim"] = np.nan * size
        if points.flim and (series := points.indicator_for(points.flim)) in logs:
            gaps = logs[series] - evaluate(points.terms(points.flim), logs, True)
            ratios["flim"] = np.where(
                np.arange(len(member_years)) < points.basis.caught, gaps, np.nan
            )
        return {name: values[..., cut] for name, values in ratios.items()}

    estimates, samples = of(points.logs), of(points.spread.samples)
    return {name: (estimates[name], samples[name]) for name in estimates}


def _pooled(samples: list[np.ndarray], shares: list[float]) -> np.ndarray:
    """The median and the 95% limits of the mixture, in each year."""
    values = np.concatenate(samples)
    weights = np.concatenate(
        [np.full(len(draws), w / len(draws)) for draws, w in zip(samples, shares, strict=True)]
    )
    quantiles = np.full((3, values.shape[1]), np.nan)
    for year, column in enumerate(values.T):
        if (known := np.isfinite(column)).any():
            quantiles[:, year] = np.quantile(
                column[known], [0.5, 0.025, 0.975], weights=weights[known], method="inverted_cdf"
            )
    return np.exp(quantiles)


def _combined(
    used: list[tuple[ReferencePoints, dict, float]], years: range, combine: str
) -> pd.DataFrame:
    def mean(function: Any) -> np.ndarray:
        return np.sum(
            [share * np.array(function(points, ratios)) for points, ratios, share in used], axis=0
        )

    def summary(key: str) -> np.ndarray:
        def one(points: ReferencePoints, ratios: dict) -> list:
            estimate, samples = ratios[key]
            return [np.exp(estimate), *points.spread.interval(estimate, samples)[:2]]

        means = mean(one)
        if combine != "pool" or len(used) == 1:
            return means
        return (
            _pooled([ratios[key][1] for _, ratios, _ in used], [share for *_, share in used])
            + 0 * means
        )

    columns: dict[str, Any] = {
        "year": years,
        "indicator": (size := summary("indicator"))[0],
        "lrp": summary("level")[0],
    }
    with np.errstate(invalid="ignore"):
        for key in ("lrp", "usr", "target", "flim"):
            name = f"{'f' if key == 'flim' else 'b'}_over_{key}"
            columns |= dict(
                zip((name, f"{name}_lower", f"{name}_upper"), summary(key), strict=True)
            )
            columns[f"p_above_{key}"] = mean(
                lambda points, ratios, key=key: points.spread.chance(ratios[key][1])
            )

        def quadrants(points: ReferencePoints, by_role: dict) -> list:
            # A stock at its target is not under it, and an F at its limit is not over it.
            b, f = by_role["target"][1] + 2 * ROUNDING, by_role["flim"][1] - 2 * ROUNDING
            return [
                points.spread.chance(np.minimum(x * b, y * f)) for x in (1, -1) for y in (-1, 1)
            ]

        columns |= {f"p_{k}": p for k, p in zip(_QUADRANTS, mean(quadrants), strict=True)}
    b, f = columns["b_over_target"], columns["f_over_flim"]
    zone = used[0][0].framework.zones(columns["b_over_lrp"], columns["b_over_usr"])
    columns |= {"indicator_lower": size[1], "indicator_upper": size[2]}
    quadrant = np.where(np.isnan(f), "", np.array(_QUADRANTS)[2 * (b < 1) + (f > 1)])
    return pd.DataFrame({"year": years, "zone": zone, "quadrant": quadrant} | columns)


def _warnings(
    members: Mapping[str, ReferencePoints], ratios: Mapping[str, dict], years: range
) -> list[str]:
    warnings = list(
        dict.fromkeys(text for member in members.values() for text in member.basis.forced)
    )
    for name, points in members.items():
        warnings += [*points.warnings, *points.framework.warnings]
        text = points.table.warnings.iloc[0]
        if text and len(members) > 1:
            warnings.append(Message("The LRP of {member}: {cautions}", member=name, cautions=text))
        elif text:
            warnings.append(Message("The LRP: {cautions}", cautions=text))
        if "production" in points.basis.has and (
            why := points.why_not("b_msy") or points.why_not("f_msy")
        ):
            warnings.append(sentences(Message("There is no BMSY or no FMSY."), why))
    if bare := [member.basis for member in members.values() if "errors" not in member.basis.has]:
        warning = Message("The estimates come without errors, so there are no probabilities.")
        if any(basis.fit is None for basis in bare):
            warning = sentences(warning, Message("Give `log_se`."))
        warnings.append(warning)
    if len({points.basis.indicator for points in members.values()}) > 1:
        warnings.append(
            Message(
                "Some members measure SSB and some total biomass. Only their ratios are comparable."
            )
        )
    if len({points.basis.years[-1] for points in members.values()}) > 1:
        warnings.append(
            Message("The members end in different years, so status is for {year}.", year=years[-1])
        )
    limits = {
        k: np.nanquantile(by_role["lrp"][1][:, -1], [0.1, 0.9]) for k, by_role in ratios.items()
    }
    for (first, a), (second, b) in itertools.combinations(limits.items(), 2):
        if a[1] < b[0] or b[1] < a[0]:
            warnings.append(
                Message(
                    "Members {first} and {second} barely overlap, so their mean may describe "
                    "neither.",
                    first=first,
                    second=second,
                )
            )
    return warnings
