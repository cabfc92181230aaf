"""French for the messages of results in format 1, which stored them as finished English.

Such a message can only be recognised by its pattern. `format_1.toml` has the patterns, and is never
edited: a new message goes into `fr.po`.
"""

import functools
import re
import tomllib
from pathlib import Path

from jaxsa.models.labels import KINDS
from jaxsa.report.typography import digits, with_fixed_spaces

_NUMBER = r"[-+]?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?%?"
_PLACE = re.compile(r"\{([a-z]+\d*)\}")
_SEMICOLON = with_fixed_spaces(" ; ")


def _kind(place: str) -> str:
    return place.rstrip("0123456789")


def _pattern(english: str) -> re.Pattern[str]:
    parts = _PLACE.split(english)
    parts[::2] = map(re.escape, parts[::2])
    kinds = {"n": _NUMBER, "word": r"[\w-]+", "kind": KINDS.replace("_", " ")}
    parts[1::2] = (f"(?P<{k}>{kinds.get(_kind(k), '.+?')})" for k in parts[1::2])
    return re.compile("".join(parts))


@functools.cache
def _patterns() -> list[tuple[re.Pattern[str], str]]:
    """Pair each pattern with its translation, the most specific first."""
    table = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    ordered = sorted(table, key=lambda english: -len(_PLACE.sub("", english)))
    return [(_pattern(english), with_fixed_spaces(table[english])) for english in ordered]


def _translated(sentence: str) -> str | None:
    bare = sentence.removesuffix(".")
    for pattern, translation in _patterns():
        if match := pattern.fullmatch(bare):
            values = {k: _value(_kind(k), text) for k, text in match.groupdict().items()}
            return translation.format(**values) + sentence[len(bare) :]
    return None


def _value(kind: str, text: str) -> str:
    if kind == "list":
        parts = re.split(r"(, |; those | and |; )", text)
        joints = {", ": _SEMICOLON, "; ": _SEMICOLON, " and ": " et "}
        parts[1::2] = (joints.get(joint, f"{_SEMICOLON}ceux ") for joint in parts[1::2])
        parts[::2] = (_value("text", item) for item in parts[::2])
        return "".join(parts)
    if kind == "scores":
        pairs = re.findall(r"(.+?) (\d+\.\d\d)(?:, |$)", text)
        scores = [f"{_value('text', name)} {digits(score)}" for name, score in pairs]
        return _SEMICOLON.join(scores) or _value("text", text)
    if kind in ("name", "word"):
        return text
    return digits(text) if re.fullmatch(_NUMBER, text) else _translated(text) or text


def in_french(message: str) -> list[tuple[str, str]]:
    """Give each sentence with its language. One that matches no pattern stays in English."""
    pieces = re.split(r"(?<=\.) ", message)
    parts = []
    while pieces:
        # A name may have a full stop in it.
        tries = ((count, _translated(" ".join(pieces[:count]))) for count in range(1, 5))
        count, text = next(((count, text) for count, text in tries if text), (1, None))
        parts.append((text, "fr") if text else (pieces[0], "en"))
        pieces = pieces[count:]
    return parts
