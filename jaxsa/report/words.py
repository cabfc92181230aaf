"""Text and numbers in the language of a report. `fr.po` is the catalogue of French."""

import functools
import gettext
import io
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jaxsa.advice.frameworks.choosing import has_zones
from jaxsa.advice.frameworks.ices import rounded
from jaxsa.advice.projection.monte_carlo import last_place
from jaxsa.errors import InputError
from jaxsa.messages import (
    COMMA,
    SEMICOLON,
    SPACE,
    Joined,
    Message,
    Numeral,
    Plural,
    chained,
    filled,
)
from jaxsa.report import format_1, typography

LANGUAGES = ("en", "fr")
_TERMS = {
    "ices": {"(?:[Tt]he )?LRP|PRL": "Blim", "(?:[Tt]he )?USR|PRS": "Bpa"},
    "us": {"LRP|PRL": "MSST", "USR": "target", "PRS": "niveau cible", "Flim": "FOFL"},
}


class _Untranslated(LookupError):
    """A template is not in the catalogue, as when another release worded it otherwise."""


class _Refusal(gettext.NullTranslations):
    """The catalogue's fallback. Without it, gettext would give English as if it were French."""

    def gettext(self, message: str) -> str:
        raise _Untranslated(message)

    def ngettext(self, msgid1: str, msgid2: str, n: int) -> str:
        raise _Untranslated(msgid1)


@functools.cache
def french() -> gettext.GNUTranslations:
    # Only a report in French pays for these imports.
    from babel.messages.mofile import write_mo
    from babel.messages.pofile import read_po

    with Path(__file__).with_name("fr.po").open("rb") as file:
        write_mo(compiled := io.BytesIO(), read_po(file))
    catalogue = gettext.GNUTranslations(io.BytesIO(compiled.getvalue()))
    catalogue.add_fallback(_Refusal())
    return catalogue


def _first_place(value: float) -> int:
    return math.floor(math.log10(abs(value))) if math.isfinite(value) else 0


class Words:
    """Call it with one of the report's own texts, and the values to put into it.

    The texts speak of the LRP and the USR. Another `framework` puts its own names in their place.
    `messages` are those that a stored table may give as plain English.
    """

    def __init__(
        self, language: str, framework: str = "dfo", messages: Iterable[Message] = ()
    ) -> None:
        if language not in LANGUAGES:
            raise InputError(f'There is no language "{language}". Give "en" or "fr".')
        self.language, self._french = language, language == "fr"
        self.family = "dfo" if has_zones(framework) else framework.partition("-")[0]
        self._by_english: dict[str, Message] = {message: message for message in messages}

    @classmethod
    def of(cls, language: "Language") -> "Words":
        return language if isinstance(language, Words) else cls(language)

    def __call__(self, text: str, **values: Any) -> str:
        translated = typography.with_fixed_spaces(french().gettext(text)) if self._french else text
        return self._in_own_terms(translated).format(**values)

    def _in_own_terms(self, text: str) -> str:
        for pattern, term in _TERMS.get(self.family, {}).items():
            text = re.sub(rf"\b(?:{pattern})\b", term, text)
        return text

    def digits(self, text: str) -> str:
        """A number that was written in the English way."""
        return typography.digits(text) if self._french else text

    def number(self, value: float | None, place: int | None = None) -> str:
        """Write a number to three digits, or to the digit for 10 ** `place`. No value is empty."""
        if value is None or math.isnan(value):
            return ""
        if not 1e-4 < abs(value) < 1e12:
            return self.digits(f"{value:.3g}")
        place = _first_place(value) - 2 if place is None else place
        return self.digits(f"{round(value, -place):,.{max(-place, 0)}f}")

    def exact(self, value: float | None) -> str:
        """A number that was given, or is to be quoted in full: whole, or to three digits."""
        return self.drawn(value, None)

    def drawn(self, value: float | None, mc_error: float | None) -> str:
        """Write a number from draws to the digits that its Monte Carlo error supports."""
        return self.number(value, last_place(value or 0.0, mc_error))

    def ices_ratio(self, value: float) -> str:
        return self.digits(rounded(round(value, 6)))

    def estimate(self, value: float, lower: float | None, upper: float | None) -> list[str]:
        """Write an estimate and its limits, each to the second digit of half of the interval.

        Each has two significant digits or more.
        """
        values = [value, lower, upper]
        if lower is None or upper is None or not (half := (upper - lower) / 2) > 1e-9 * abs(value):
            return [self.exact(x) for x in values]
        places = (min(_first_place(half), _first_place(x or 1)) - 1 for x in values)
        return [self.number(x, place) for x, place in zip(values, places, strict=True)]

    def chance(self, p: float | None) -> str:
        """Never 0% or 100%, which no estimate can promise."""
        if p is None or math.isnan(p):
            return ""
        percent = self.digits(f"{min(max(p, 0.01), 0.99):.0%}")
        if p > 0.99:
            return self("over {p}", p=percent)
        return self("under {p}", p=percent) if p < 0.01 else percent

    def sentences(self, message: str) -> list[tuple[str, str]]:
        """Give a message or a name as parts, each with the language that it is in.

        What cannot be translated stays in English.
        """
        if not self._french or not message:
            return [(self._in_own_terms(message), self.language)]
        if not isinstance(message, Message):
            message = self._by_english.get(message, message)
        if isinstance(message, Joined) and message.template == SPACE:
            return [part for sentence in message.parts for part in self.sentences(sentence)]
        try:
            if isinstance(message, Message):
                parts = [(self._in_french(message), "fr")]
            else:
                parts = [(typography.with_fixed_spaces(french().gettext(message)), "fr")]
        except _Untranslated:
            parts = format_1.in_french(message)
        return [(self._in_own_terms(text) if code == "fr" else text, code) for text, code in parts]

    def message(self, message: str) -> str:
        return " ".join(text for text, _ in self.sentences(message))

    def _in_french(self, text: str) -> str:
        """Translate a message or one of its fields. A plain string is a name, and stays."""
        if isinstance(text, Joined):
            parts = [self._in_french(part) for part in text.parts]
            # Commas cannot part the items of a list whose numbers have commas in them.
            has_decimals = text.template == COMMA and re.search(r"\d,\d", " ".join(parts))
            joint = french().gettext(SEMICOLON if has_decimals else text.template)
            return chained(typography.with_fixed_spaces(joint), parts)
        if not isinstance(text, Message):
            return self.digits(text) if isinstance(text, Numeral) else text
        if isinstance(text, Plural):
            translation = french().ngettext(*text.forms, text.number)
        else:
            translation = french().gettext(text.template)
        fields = {name: self._in_french(field) for name, field in text.fields.items()}
        return filled(typography.with_fixed_spaces(translation), fields)


# A code such as "en", or the words of a report that is being made.
Language = str | Words
