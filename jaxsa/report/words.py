"""Text and numbers in the language of a report.

Results are stored with English messages, and a report may be made later in either language. So a
message is recognised by its pattern, which gettext cannot do. One that matches no pattern stays in
English, and is marked as such.
"""

import functools
import math
import re
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from jaxsa.errors import InputError
from jaxsa.models.labels import KINDS

LANGUAGES = ("en", "fr")
_SPACE = "\N{NO-BREAK SPACE}"
_NUMBER = r"[-+]?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?%?"
_PLACE = re.compile(r"\{([a-z]+\d*)\}")
_TERMS = {
    "ices": {"(?:[Tt]he )?LRP|PRL": "Blim", "(?:[Tt]he )?USR|PRS": "Bpa"},
    "us": {"LRP|PRL": "MSST", "USR": "target", "PRS": "niveau cible", "Flim": "FOFL"},
}


class Catalogue(NamedTuple):
    """Translations. `messages` pairs a pattern with its translation, the most specific first."""

    texts: dict[str, str]
    messages: list[tuple[re.Pattern[str], str]]


def _pattern(english: str) -> re.Pattern[str]:
    parts = _PLACE.split(english)
    parts[::2] = map(re.escape, parts[::2])
    kinds = {"n": _NUMBER, "word": r"[\w-]+", "kind": KINDS.replace("_", " ")}
    parts[1::2] = (f"(?P<{k}>{kinds.get(_kind(k), '.+?')})" for k in parts[1::2])
    return re.compile("".join(parts))


def _kind(place: str) -> str:
    return place.rstrip("0123456789")


@functools.cache
def french() -> Catalogue:
    text = Path(__file__).with_name("french.toml").read_text(encoding="utf-8")
    tables = tomllib.loads(re.sub(r"(?m)^(.*?\" = )(.*)$", _with_fixed_spaces, text))
    ordered = sorted(tables["messages"].items(), key=lambda pair: -len(_PLACE.sub("", pair[0])))
    return Catalogue(
        tables["texts"], [(_pattern(english), translation) for english, translation in ordered]
    )


def _with_fixed_spaces(entry: re.Match[str]) -> str:
    return entry[1] + re.sub(r" ([:;%])", rf"{_SPACE}\1", entry[2])


def _first_place(value: float) -> int:
    return math.floor(math.log10(abs(value))) if math.isfinite(value) else 0


class Words:
    """Call it with one of the report's own texts, and the values to put into it.

    The texts speak of the LRP and the USR. Another `framework` puts its own names in their place.
    """

    def __init__(self, language: str, framework: str = "dfo") -> None:
        if language not in LANGUAGES:
            raise InputError(f'There is no language "{language}". Give "en" or "fr".')
        self.language, self._french = language, language == "fr"
        self.family = framework.partition("-")[0]

    @classmethod
    def of(cls, language: "Language") -> "Words":
        return language if isinstance(language, Words) else cls(language)

    def __call__(self, text: str, **values: Any) -> str:
        translated = french().texts.get(text, text) if self._french else text
        return self._in_own_terms(translated).format(**values)

    def _in_own_terms(self, text: str) -> str:
        for pattern, term in _TERMS.get(self.family, {}).items():
            text = re.sub(rf"\b(?:{pattern})\b", term, text)
        return text

    def digits(self, text: str) -> str:
        """A number that was written in the English way."""
        marks = {",": _SPACE, ".": ",", "%": f"{_SPACE}%"}
        return text.translate(str.maketrans(marks)) if self._french else text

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
        return self.number(value, min(_first_place(value or 1) - 2, 0))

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
        rounded = self.digits(f"{min(max(p, 0.01), 0.99):.0%}")
        if p > 0.99:
            return self("over {p}", p=rounded)
        return self("under {p}", p=rounded) if p < 0.01 else rounded

    def sentences(self, message: str) -> list[tuple[str, str]]:
        """A stored message, as parts with the language that each is in."""
        if not self._french or not message:
            return [(self._in_own_terms(message), self.language)]
        pieces, parts = re.split(r"(?<=\.) ", message), []
        while pieces:
            # A name may have a full stop in it.
            tries = ((n, self._matched(" ".join(pieces[:n]))) for n in range(1, 5))
            count, text = next(((n, text) for n, text in tries if text), (1, None))
            parts.append((self._in_own_terms(text), "fr") if text else (pieces[0], "en"))
            pieces = pieces[count:]
        return parts

    def message(self, message: str) -> str:
        return " ".join(text for text, _ in self.sentences(message))

    def _matched(self, sentence: str) -> str | None:
        bare = sentence.removesuffix(".")
        for pattern, translation in french().messages:
            if match := pattern.fullmatch(bare):
                values = {k: self._value(_kind(k), x) for k, x in match.groupdict().items()}
                return translation.format(**values) + sentence[len(bare) :]
        return None

    def _value(self, kind: str, text: str) -> str:
        if kind == "list":
            parts = re.split(r"(, |; those | and |; )", text)
            joints = {", ": f"{_SPACE}; ", "; ": f"{_SPACE}; ", " and ": " et "}
            parts[1::2] = (joints.get(joint, f"{_SPACE}; ceux ") for joint in parts[1::2])
            parts[::2] = (self._value("text", item) for item in parts[::2])
            return "".join(parts)
        if kind == "scores":
            pairs = re.findall(r"(.+?) (\d+\.\d\d)(?:, |$)", text)
            scores = [f"{self._value('text', name)} {self.digits(score)}" for name, score in pairs]
            return f"{_SPACE}; ".join(scores) or self._value("text", text)
        if kind in ("name", "word"):
            return text
        return self.digits(text) if re.fullmatch(_NUMBER, text) else self._matched(text) or text


# A code such as "en", or the words of a report that is being made.
Language = str | Words
