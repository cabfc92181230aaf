"""The names of series in words, for messages and figures."""

import re

from jaxsa.messages import Message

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
_SEXES = {"female": Message("female"), "male": Message("male")}
# A pattern for the kinds of data that follow a fleet's name in the name of a series.
KINDS = rf"{'|'.join(_OF_TABLES)}|(?:discarded_|retained_)?(?:{'|'.join(_OF_SAMPLES)}|sizes_\d+)"


def age_label(age: int) -> Message:
    return Message("age {age}", age=age)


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
    label, parts = split_series_name(name)
    for part in parts:
        if part == "female":
            label = Message("{series} (female)", series=label)
        elif part == "male":
            label = Message("{series} (male)", series=label)
        else:
            label = Message("{fleet} {kind}", fleet=label, kind=part)
    return label
