"""The names of series and of quantities in words, for messages and figures."""

import re
from collections.abc import Sequence

from jaxsa.messages import Message, listed

_OF_SAMPLES = {
    "lengths": Message("lengths"),
    "ages": Message("ages"),
    "ages_at_length": Message("ages at length"),
    "size_at_age": Message("size at age"),
    "weight_at_age": Message("weight at age"),
    "mean_length": Message("mean length"),
    "mean_weight": Message("mean weight"),
}
_OF_TABLES = {
    "catch": Message("catch"),
    "landings": Message("landings"),
    "releases": Message("releases"),
    "discards": Message("discards"),
    "initial_catch": Message("initial catch"),
    "index": Message("index"),
    "catch_at_age": Message("catch at age"),
    "index_at_age": Message("index at age"),
}
_OF_TAG_GROUPS = {
    "tag_groups.recaptures": Message("Recaptured tags"),
    "tag_groups.recaptures_by_fleet": Message("Recaptured tags by fleet"),
}
_SEXES = {"female": Message("female"), "male": Message("male")}
# A pattern for the kinds of data that follow a fleet's name in the name of a series.
KINDS = rf"{'|'.join(_OF_TABLES)}|(?:discarded_|retained_)?(?:{'|'.join(_OF_SAMPLES)}|sizes_\d+)"
# The keys of the settings that are not plain words already.
_OF_SETTINGS: dict[str, str] = {
    **_OF_SAMPLES,
    **_OF_TABLES,
    **_SEXES,
    "f": "F",
    "logs": Message("log of the curve"),
    "heights": Message("height"),
    "m": Message("natural mortality"),
    "multiplier": Message("factor on natural mortality"),
    "r0": Message("unfished recruitment"),
    "b0": Message("unfished SSB"),
    "msy": Message("MSY"),
    "fmsy": Message("FMSY"),
    "r": Message("intrinsic rate of growth"),
    "linf": Message("asymptotic length"),
    "t0": Message("age at length zero"),
    "cv": Message("CV of length"),
    "cv_oldest": Message("CV of length at the oldest age"),
    "length_at_1": Message("length at age 1"),
    "first_length": Message("length at the first age"),
    "second_length": Message("length at the second age"),
    "spread_young": Message("spread of young fish"),
    "spread_old": Message("spread of old fish"),
    "weight_a": Message("factor of weight at length"),
    "weight_b": Message("exponent of weight at length"),
    "start_f": Message("initial F"),
    "start_recruits": Message("initial recruitment"),
    "start_numbers": Message("initial numbers"),
    "start_multiplier": Message("factor on the initial numbers"),
    "start_shift": Message("shift in the initial recruitment"),
    "start_depletion": Message("initial depletion"),
    "process_sd": Message("sd of the process error"),
    "survival_sd": Message("sd of survival"),
    "f_sd": Message("sd of F steps"),
    "observation_sd": Message("sd of the observations"),
    "extra_sd": Message("extra sd"),
    "age_correlation": Message("correlation between ages"),
    "at_95": Message("point of 95%"),
    "theta": Message("Dirichlet parameter"),
    "phi": Message("dispersion"),
    "vary": Message("variation in time"),
}
# These keys only hold others, and add nothing to a label.
_CONTAINERS = {"population", "production", "mortality", "fleets", "surveys", "samples", "curve"}


def age_label(age: int) -> Message:
    return Message("age {age}", age=age)


def category_label(name: str) -> str:
    """Put a sex in words. An area or a growth pattern has the name that the user gave it."""
    return _SEXES.get(name, name)


def _kind_in_words(kind: str) -> Message:
    first, _, rest = kind.partition("_")
    if first == "discarded":
        return Message("discarded {kind}", kind=_kind_in_words(rest))
    if first == "retained":
        return Message("retained {kind}", kind=_kind_in_words(rest))
    if first == "sizes":
        return Message("sizes {number}", number=rest)
    return (_OF_SAMPLES | _OF_TABLES | _SEXES)[kind]


def split_series_name(name: str) -> tuple[str, list[Message]]:
    """Split a name into its fleet, and the kind of data and any sex in words."""
    fleet, *parts = re.split(rf"\.(?=(?:{KINDS}|female|male)(?:\.(?:fe)?male)?$)", name)
    # A fleet that is called "Catch" need not say "catch" again.
    return fleet, [_kind_in_words(part) for part in parts if part != fleet.lower()]


def series_label(name: str) -> str:
    """Say "Spring index" for `Spring.index`, and "Trawl ages (male)" for `Trawl.ages.male`."""
    if name in _OF_TAG_GROUPS:
        return _OF_TAG_GROUPS[name]
    label, parts = split_series_name(name)
    for part in parts:
        if part == "female":
            label = Message("{series} (female)", series=label)
        elif part == "male":
            label = Message("{series} (male)", series=label)
        else:
            label = Message("{fleet} {kind}", fleet=label, kind=part)
    return label


def setting_label(keys: Sequence[str | int]) -> Message:
    """Say "Trawl, selectivity, midpoint" for the setting `fleets.Trawl.selectivity.midpoint`."""
    words = []
    for before, key in zip(["", *map(str, keys)], keys, strict=False):
        if isinstance(key, int):
            words.append(Message("block {number}", number=key + 1))
        elif before in ("fleets", "surveys", "samples", "movement", "summed_catches"):
            words.append(key)
        elif before.endswith("by_season"):
            words.append(Message("season {number}", number=key))
        elif key == "k":
            words.append(Message("carrying capacity") if before == "production" else "K")
        elif key == "by_season":
            words += [_OF_SETTINGS["m"]] * (before == "mortality")
        # A fleet that is called "Catch" need not say "catch" again.
        elif key not in _CONTAINERS and key != before.lower():
            words.append(_OF_SETTINGS.get(key) or Message(key.replace("_", " ")))
    return listed(words)
