"""What a report says first: what failed, the stock's status, and the advice."""

from collections.abc import Iterator
from typing import Any

from jaxsa.advice.frameworks.choosing import has_zones
from jaxsa.diagnostics.checking import LEFT_OUT, TITLES
from jaxsa.report import overview
from jaxsa.report.blocks import Paragraph
from jaxsa.report.labels import option_label
from jaxsa.report.option_tables import median_in
from jaxsa.report.words import Words
from jaxsa.results.contents import Contents

_MAX_REMEDIES, _LARGE_FACTOR = 3, 1.5


def is_unchosen(status: dict[str, Any] | None) -> bool:
    """Say whether a status is under Canada's framework, with a limit that nobody chose."""
    return bool(status and status["lrp_is_default"] and has_zones(status.get("framework", "dfo")))


def _remedies(contents: Contents, words: Words) -> dict[str, str]:
    """Say why each failed diagnostic matters and what to try, with the gravest first."""
    checks = contents.steps.get("check", {}).get("checks", {})
    is_better = "not at the best optimum" in checks.get("profiles", {}).get("message", "")
    better_profile = words("A likelihood profile found a better fit. Fit again from there.")
    disputed = words(
        "The data prefer another value of a parameter that the model assumes, such as M. Estimate "
        "it under a prior, or show how the advice changes with it."
    )
    remedies = {
        "jitter": words(
            "Other starts fit better, so these may not be the best estimates. Fit again with "
            "--start jitter.csv."
        ),
        "retrospective": words(
            "A retrospective pattern biases the last year's estimates, and so the advice. Try "
            "letting productivity, a catchability or the reported catch change in the later years."
        ),
        "self_test": words(
            "The model does not recover its own estimates from simulated data. Try fewer "
            "parameters, or priors on those that are poorly known."
        ),
        "laplace": words(
            "The Laplace approximation is poor, which biases the variances. Compare with `jaxsa "
            "sample`."
        ),
        "leave_one_out": words(
            "The result depends on which survey is believed. Check each survey's coverage and "
            "timing, and show the fits without each."
        ),
        "profiles": better_profile if is_better else disputed,
        "residuals": words(
            "Patterns in the residuals make the intervals too narrow. Try correlations between "
            "ages, separate variances, or a selectivity that changes in time."
        ),
        "process_residuals": words(
            "The processes do not vary as the model assumes, which affects projections most. Try "
            "another recruitment model, or correlated deviations."
        ),
        "hindcast": words(
            "The model predicts the surveys no better than their last value does. Keep "
            "projections short, and test the rule in closed loop."
        ),
    }
    return {k: text for k, text in remedies.items() if checks.get(k, {}).get("status") == "fail"}


def _alerts(contents: Contents, words: Words) -> Iterator[str]:
    steps, fit = contents.steps, contents.fit
    if any(record.get("forced") for record in steps.values()):
        yield words("The advice below was forced from a fit that did not converge.")
    if fit and not fit.converged:
        yield words("The fit did not converge. Do not use its estimates.")
        return
    checks = steps.get("check", {}).get("checks", {})
    if failed := [words.message(TITLES[name]) for name in _remedies(contents, words)]:
        yield words(
            "The fit failed these diagnostics: {names}. Explain or mend that before giving advice "
            "from it.",
            names=", ".join(failed),
        )
    if fit and not checks:
        yield words("The diagnostics of this fit have not been run.")
    if left_out := [name for name in checks if checks[name]["message"] == LEFT_OUT]:
        names = ", ".join(words.message(TITLES[name]) for name in left_out)
        yield words("These diagnostics have not been run: {names}.", names=names)
    if not steps.get("sample", {}).get("converged", True):
        yield words("The MCMC chains did not converge. Do not use their draws.")
    if any(x["status"] == "fail" for x in steps.get("sample", {}).get("checks", {}).values()):
        yield words("The fit failed a posterior predictive check.")
    if steps.get("mse", {}).get("warnings"):
        yield words("The closed loop has warnings: see its section.")
    if contents.stale:
        names = ", ".join(contents.stale)
        yield words("These results are from another fit, and are left out: {names}.", names=names)
    if contents.overtaken:
        yield words(
            "These results rest on others that have changed since, and are left out: {names}.",
            names=", ".join(contents.overtaken),
        )


def _fragility(contents: Contents, words: Words) -> Iterator[Paragraph]:
    """Say what the diagnostics show to move the estimate of the stock by much, failed or not."""
    checks = contents.steps.get("check", {}).get("checks", {})
    changes = checks.get("leave_one_out", {}).get("change", {})
    factors = {
        name: max(1 + x, 1 / (1 + x)) for name, x in changes.items() if x is not None and x > -1
    }
    if factors and factors[survey := max(factors, key=factors.__getitem__)] > _LARGE_FACTOR:
        text = words(
            "The result rests heavily on one survey. Without {survey}, the stock's size in the "
            "last year changes by {change}.",
            survey=survey,
            change=words.digits(f"{changes[survey]:+.0%}"),
        )
        yield Paragraph(text, "alert")
    if checks.get("retrospective", {}).get("status") == "fail":
        yield Paragraph(words.sentences(checks["retrospective"]["message"]))


def _in_zones(now: dict[str, Any], words: Words, unit: str) -> Iterator[Paragraph]:
    zones = {
        "critical": words("In {year} the stock is in the critical zone.", year=now["year"]),
        "cautious": words("In {year} the stock is in the cautious zone.", year=now["year"]),
        "healthy": words("In {year} the stock is in the healthy zone.", year=now["year"]),
    }
    yield Paragraph(zones[now["zone"]], "lead")

    limits = now.get("indicator_lower"), now.get("indicator_upper")
    values = {key: words.number(now[key]) for key in ("lrp", "b_over_lrp")}
    values["indicator"] = words.estimate(now["indicator"], *limits)[0]
    text = words(
        "{size} is {indicator}{unit}, which is {b_over_lrp} times the limit reference point (LRP) "
        "of {lrp}{unit}.",
        size=overview.size_name(now, words),
        unit=unit,
        **values,
    )
    if now["p_above_lrp"] is not None:
        text += " " + words(
            "The chance that the stock is above the LRP is {lrp}, and that it is in the healthy "
            "zone {usr}.",
            lrp=words.chance(now["p_above_lrp"]),
            usr=words.chance(now["p_above_usr"]),
        )
    yield Paragraph(text)
    if "f_year" in now:
        text = words(
            "Fishing mortality (F) in {year} was {ratio} times its limit (Flim).",
            year=now["f_year"],
            ratio=words.number(now["f_over_flim"]),
        )
        if (p := now["p_above_flim"]) is not None:
            text += " " + words("The chance that it was over the limit is {p}.", p=words.chance(p))
        yield Paragraph(text)


def _last_step(now: dict[str, Any], words: Words) -> Iterator[Paragraph]:
    if (late := now.get("last_step")) and late["b_over_bmsy"][0] and late["f_over_fmsy"][0]:
        text = words(
            "At SPiCT's last time step, {time}, B/BMSY is {b} and F/FMSY is {f}.",
            time=words.digits(f"{late['time']:.2f}"),
            b=words.number(late["b_over_bmsy"][0]),
            f=words.number(late["f_over_fmsy"][0]),
        )
        yield Paragraph(text)


def _advice(contents: Contents, words: Words, unit: str) -> Iterator[Paragraph]:
    if (options := contents.table("project", "catch_options")) is None:
        return
    rows = options.set_index("scenario")
    shown = [name for name in ("rule", "f=0") if name in rows.index] if "rule" in rows.index else []
    for name, row in rows.loc[shown or rows.index[:2]].iterrows():
        text = words(
            "{option}: the catch in {year} would be {catch}{unit}. The stock would change by "
            "{change} in a year, and the chance of its being under the LRP would then be {risk}.",
            option=option_label(name, words),
            year=int(row.year),
            catch=median_in(row, "catch", words),
            unit=unit,
            change=words.digits(f"{row.ssb_change:+z.0%}"),
            risk=words.chance(row.p_below_lrp),
        )
        yield Paragraph(text)


def _gravest_notes(contents: Contents, words: Words) -> Iterator[Paragraph]:
    """Yield the projection's notes which say that its catch is not what it seems to be."""
    beginnings = "The interim year:", "This projection is of one member", "This is from the"
    for note in contents.steps.get("project", {}).get("notes", ()):
        if note.startswith(beginnings):
            yield Paragraph(words.sentences(note), "alert")


def for_advisory_report(
    contents: Contents, words: Words, unit: str
) -> tuple[list[Paragraph], list[Paragraph]]:
    """Give the two apart, under Canada's framework. `unit` begins with its space."""
    if is_unchosen(now := contents.steps["status"]):
        return [Paragraph(overview.size(now, words, unit))], []
    return [*_in_zones(now, words, unit)], [*_advice(contents, words, unit)]


def _status_and_advice(contents: Contents, words: Words, unit: str) -> Iterator[Paragraph]:
    if (now := contents.steps.get("status")) is None:
        yield Paragraph(words("The stock's status has not been assessed."), "lead")
        yield from _advice(contents, words, unit)
    elif is_unchosen(now):
        yield Paragraph(overview.size(now, words, unit), "lead")
        yield from _last_step(now, words)
        yield Paragraph(overview.over_candidates(contents.first_points(), words))
    elif words.family == "dfo":
        yield from [*_in_zones(now, words, unit), *_last_step(now, words)]
        yield from _advice(contents, words, unit)
    else:
        if (record := contents.steps.get("project", {})).get("advised_catch") is not None:
            yield Paragraph(overview.advice(record, words, unit), "lead")
        yield Paragraph(words.sentences(now["verdict"]), "" if record else "lead")
        size = overview.size(now, words, unit)
        standing = now.get("standing", {})
        if standing.get("ssb_is") == "forecast" and standing["ssb_year"] == now["year"]:
            size += " " + words("That is the fit's own estimate, before the forecast's draws.")
        yield Paragraph(size)
        if now["lrp_is_default"]:
            text = words(
                "Blim was computed here, and so was every reference point that was not given. "
                "Give the agreed values, if the stock has any."
            )
            yield Paragraph(text, "note")


def paragraphs(contents: Contents, words: Words, unit: str) -> list[Paragraph]:
    """Write the opening of a report. `unit` is that of biomass, or empty."""
    unit = f"\N{NO-BREAK SPACE}{unit}" * bool(unit)
    status = contents.steps.get("status")
    opening = [Paragraph(text, "alert") for text in _alerts(contents, words)]
    rivals = contents.fit.rivals if contents.fit else ()
    opening += [Paragraph(words.sentences(rival.message), "alert") for rival in rivals]
    opening += _fragility(contents, words)
    if contents.steps.get("assess", {}).get("simulated"):
        opening.append(
            Paragraph(words("These data are simulated. They are of no real stock."), "note")
        )
    opening += [*_status_and_advice(contents, words, unit), *_gravest_notes(contents, words)]
    if (derived := contents.table("project", "derived_quantities")) is not None:
        year = contents.steps["project"]["advice_year"]
        opening += map(Paragraph, overview.own_forecast(derived, year, words))
    if remedies := list(_remedies(contents, words).values())[:_MAX_REMEDIES]:
        first = words("Of the failed diagnostics, these matter most, in this order.")
        opening.append(Paragraph(" ".join([*[first] * (len(remedies) > 1), *remedies])))
    warnings = status["warnings"] if status else ()
    if is_unchosen(status):
        warnings = [text for text in warnings if not text.startswith("The LRP")]
    return opening + [Paragraph(words.sentences(text), "note") for text in warnings]
