"""What a report says first: what failed, the stock's status, and the advice."""

from collections.abc import Iterator
from typing import Any

from jaxsa.diagnostics.checking import TITLES
from jaxsa.report.blocks import Paragraph
from jaxsa.report.canvas import option_label
from jaxsa.report.words import Words
from jaxsa.results.contents import Contents


def _alerts(contents: Contents, words: Words) -> Iterator[str]:
    steps, fit = contents.steps, contents.fit
    if any(own.get("forced") for own in steps.values()):
        yield words("The advice below was forced from a fit that did not converge.")
    if fit and not fit.converged:
        yield words("The fit did not converge. Do not use its estimates.")
        return
    checks = steps.get("check", {}).get("checks", {})
    if failed := [words.message(TITLES[k]) for k, x in checks.items() if x["status"] == "fail"]:
        yield words(
            "The fit failed these diagnostics: {names}. Explain or mend that before giving advice "
            "from it.",
            names=", ".join(failed),
        )
    if fit and not checks:
        yield words("The diagnostics of this fit have not been run.")
    if not steps.get("sample", {}).get("converged", True):
        yield words("The MCMC chains did not converge. Do not use their draws.")
    if any(x["status"] == "fail" for x in steps.get("sample", {}).get("checks", {}).values()):
        yield words("The fit failed a posterior predictive check.")
    if steps.get("mse", {}).get("warnings"):
        yield words("The closed loop has warnings: see its section.")
    if contents.stale:
        names = ", ".join(contents.stale)
        yield words("These results are from another fit, and are left out: {names}.", names=names)


def _status(now: dict[str, Any], words: Words, unit: str) -> Iterator[Paragraph]:
    zones = {
        "critical": words("In {year} the stock is in the critical zone.", year=now["year"]),
        "cautious": words("In {year} the stock is in the cautious zone.", year=now["year"]),
        "healthy": words("In {year} the stock is in the healthy zone.", year=now["year"]),
    }
    yield Paragraph(zones[now["zone"]], "lead")

    size = (
        words("Spawning stock biomass (SSB)")
        if now["indicator_is"] == "ssb"
        else words("Total biomass on 1 January")
    )
    values = {key: words.number(now[key]) for key in ("indicator", "lrp", "b_over_lrp")}
    text = words(
        "{size} is {indicator}{unit}, which is {b_over_lrp} times the limit reference point (LRP) "
        "of {lrp}{unit}.",
        size=size,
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
            catch=words.number(row.catch),
            unit=unit,
            change=words.digits(f"{row.ssb_change:+.0%}"),
            risk=words.chance(row.p_below_lrp),
        )
        yield Paragraph(text)


def paragraphs(contents: Contents, words: Words, unit: str) -> list[Paragraph]:
    """`unit` is that of biomass, or empty."""
    unit, status = f"\N{NO-BREAK SPACE}{unit}" * bool(unit), contents.steps.get("status")
    found = [Paragraph(text, "alert") for text in _alerts(contents, words)]
    rivals = contents.fit.rivals if contents.fit else ()
    found += [Paragraph(words.sentences(rival.message), "alert") for rival in rivals]
    if contents.steps.get("assess", {}).get("simulated"):
        found.append(
            Paragraph(words("These data are simulated. They are of no real stock."), "note")
        )
    if status is None:
        found.append(Paragraph(words("The stock's status has not been assessed."), "lead"))
    found += [*(_status(status, words, unit) if status else ()), *_advice(contents, words, unit)]
    if status and status["lrp_is_default"]:
        text = words(
            "The LRP is jaxsa's default, {lrp}. It has not been chosen or agreed for this stock.",
            lrp=words.digits(status["definitions"]["lrp"]),
        )
        found.append(Paragraph(text, "note"))
    return found + [
        Paragraph(words.sentences(x), "note") for x in (status or {}).get("warnings", ())
    ]
