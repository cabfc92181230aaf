"""The names of series, parameters, options and measures, as a reader would say them."""

import re

from jaxsa.advice.reference_points import catalogue, expressions
from jaxsa.models.labels import setting_label, split_series_name
from jaxsa.report.words import Words


def series_label(name: str, words: Words) -> str:
    """A fleet's name stays as it is, and the kind of data after it is put in words."""
    owner, kinds = split_series_name(name)
    parts = [words.message(kind) for kind in kinds]
    # Input that has no name for its fleet or its index gets these.
    return ", ".join([{"Catch": words("Catch"), "index": words("Index")}.get(owner, owner), *parts])


def source_label(name: str, words: Words) -> str:
    """A term of the likelihood."""
    named = {"total", "other", "numbers", "recruitment", "survival", "biomass", "priors"}
    return words.message(name) if name in named else series_label(name, words)


def process_label(name: str, words: Words) -> str:
    """A process of the model, such as "fisheries.Trawl.log_f"."""
    if match := re.fullmatch(r"fisheries\.(.*)\.log_f", name):
        return f"F, {series_label(match[1], words)}"
    return source_label(name, words)


def parameter_label(name: str, description: str, words: Words) -> str:
    """Label a parameter in words. One of `[parameters]`, such as SS3's, keeps its name too."""
    if name == "m_multiplier":
        return words("Factor on natural mortality")
    if not description and "." in name:
        description = setting_label(name.partition("[")[0].split("."))
    if not (text := description and words.message(description)):
        return name
    text = text[0].upper() + text[1:]
    return f"{text} ({name})" if name.isidentifier() else text


def point_label(expression: str, words: Words) -> str:
    """Put a reference point such as "0.4*b_msy" in words."""
    names = [*catalogue.ENTRIES, *(f"catch_at_{name}" for name in catalogue.ENTRIES)]
    labels = []
    for factor, name in expressions.parse(expression, names):
        number = words.digits(f"{factor:.10g}")
        label = words.message(catalogue.LABELS.get(name, name))
        if not name:
            labels.append(number)
        else:
            labels.append(label if factor == 1 else f"{number} \N{MULTIPLICATION SIGN} {label}")
    if len(labels) == 1:
        return labels[0]
    return words("the greatest of {points}", points="; ".join(labels))


def option_label(scenario: str, words: Words) -> str:
    """An option of a projection, in words."""
    kind, _, value = scenario.partition("=")
    value = {"flim": words.message("Flim")}.get(
        value, ", ".join(map(words.digits, value.split(",")))
    )
    known = {
        "f=0": words("No fishing"),
        "multiplier=1": words("F as in the last year"),
        "rule": words("Harvest rule"),
        "f": f"F = {value}",
        "catch": words("Catch of {value}", value=value),
        "multiplier": words("{value} times the last F", value=value),
        "risk": words("Catch with a risk of {value}", value=value),
    }
    return known.get(scenario, known.get(kind, scenario) if value else words.message(scenario))


def measure_label(measure: str, words: Words) -> str:
    """One of the default measures of a closed loop, in words. Any other keeps its name."""
    known = {
        "p_above_lrp": words("Share of years above the LRP"),
        "greatest_risk": words("Greatest yearly risk of being under the LRP"),
        "p_above_usr": words("Share of years above the USR"),
        "p_below_flim": words("Share of years with F under Flim"),
        "final_over_lrp": words("Final stock size / LRP"),
        "mean_catch": words("Mean catch"),
        "catch_variation": words("Yearly change in catch, as a share"),
        "estimator_failures": words("Share of years without an estimate"),
        "catch_shortfalls": words("Share of years with catch not taken"),
        "yield_loss": words("Share of yield lost to errors"),
    }
    return known.get(measure, measure)


def objective_label(objective: str, words: Words) -> str:
    """Put an objective such as ">= 0.95" in words, to follow a measure's label."""
    limits = {">=": words("at least"), "<=": words("at most")}
    parts = [f"{limits[k]} {words.digits(x)}" for k, x in re.findall(r"([<>]=) (\S+)", objective)]
    return f" ({', '.join(parts)})" if parts else ""
