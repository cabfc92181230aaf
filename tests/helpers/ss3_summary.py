"""Reads the results that Stock Synthesis leaves in `ss_summary.sso`."""

import contextlib


def read(folder, part):
    """The numbers of each label in "LIKELIHOOD", or in "Derived_Quantities" and all after it."""
    text = (folder / "ss_summary.sso").read_text(encoding="latin-1").partition(f"#_{part}")[2]
    numbers = {}
    for label, *words in map(str.split, filter(str.strip, text.split("#_PARAM")[0].splitlines())):
        with contextlib.suppress(ValueError):
            if words and not label.startswith("#"):
                numbers[label] = [float(word) for word in words]
    return numbers
