"""How French sets numbers and marks."""

import re

_SPACE = "\N{NO-BREAK SPACE}"


def digits(number: str) -> str:
    """Rewrite a number that was written in the English way."""
    return number.translate(str.maketrans({",": _SPACE, ".": ",", "%": f"{_SPACE}%"}))


def with_fixed_spaces(text: str) -> str:
    """Keep a line from breaking at the space before a colon, a semicolon or a percent sign."""
    return re.sub(r" ([:;%])", rf"{_SPACE}\1", text)
