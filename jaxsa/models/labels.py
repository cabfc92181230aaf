"""The names of series in words, for messages and figures."""

import re

_OF_TABLES = "catch|landings|releases|index|ages|lengths|catch_at_age|index_at_age"
_OF_SAMPLES = r"lengths|ages|ages_at_length|(?:size|weight)_at_age|mean_(?:length|weight)|sizes_\d+"
# A pattern for the kinds of data that follow a fleet's name in the name of a series.
KINDS = f"{_OF_TABLES}|discards|initial_catch|(?:discarded_|retained_)?(?:{_OF_SAMPLES})"


def split_series_name(name: str) -> tuple[str, list[str]]:
    """Split a name into its fleet, and the kind of data and any sex in words."""
    fleet, *parts = re.split(rf"\.(?=(?:{KINDS}|female|male)(?:\.(?:fe)?male)?$)", name)
    # A fleet that is called "Catch" need not say "catch" again.
    return fleet, [part.replace("_", " ") for part in parts if part != fleet.lower()]


def series_label(name: str) -> str:
    """Say "Spring index" for `Spring.index`, and "Trawl ages (male)" for `Trawl.ages.male`."""
    fleet, parts = split_series_name(name)
    return " ".join([fleet, *(f"({x})" if x in ("female", "male") else x for x in parts)])
