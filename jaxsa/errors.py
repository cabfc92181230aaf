"""The errors and warnings that jaxsa raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Data, settings or a model that cannot be used. The message gives the place and a remedy."""


class WriteError(InputError):
    """Results that could not be written. The earlier ones are as they were."""


class InputWarning(UserWarning):
    """Input that can be used, but probably does not mean what was intended."""


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that suggests the known name closest to a misspelt one, or lists a few names."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    matches = get_close_matches(name.lower(), by_lower_case, n=1)
    if matches:
        return f'Did you mean "{by_lower_case[matches[0]]}"?'
    return f"Known names: {', '.join(by_lower_case.values())}."
