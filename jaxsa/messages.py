"""Messages for the user, which can be put into another language long after they were made.

A message is a string in English. It also keeps its template and the values of its named fields,
and results store those. `report.words` looks the template up in a catalogue.
"""

import functools
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

_FIELD = re.compile(r"\{(\w+)(?::([^{}]*))?\}")


def template(text: str) -> str:
    """Mark a template whose fields are filled in elsewhere, so that it is in the catalogue."""
    return text


# The ways to join the parts of a list.
SPACE = template("{first} {second}")
COMMA = template("{first}, {second}")
SEMICOLON = template("{first}; {second}")
AND = template("{first} and {second}")


def filled(template: str, fields: Mapping[str, str]) -> str:
    """Put the text of each field into its place in a template."""
    return _FIELD.sub(lambda place: fields[place[1]], template)


def chained(joint: str, parts: Iterable[str]) -> str:
    """Join some texts by a template with the fields `first` and `second`."""
    texts = list(parts) or [""]
    return functools.reduce(lambda first, second: joint.format(first=first, second=second), texts)


class Numeral(str):
    """A number as English writes it. Another language has other marks between the digits."""


def _as_text(value: Any, form: str) -> str:
    if isinstance(value, str):
        return value
    return str(value) if isinstance(value, os.PathLike) else Numeral(format(value, form))


class Message(str):
    """A template in English, filled in as by `str.format`.

    A field may hold a number, another message, or a plain string. A plain string is a name, and is
    never translated. An f-string or `+` gives a plain string, so use `sentences` and `listed`.
    """

    template: str
    fields: dict[str, str]

    def __new__(cls, template: str, /, **values: Any) -> Self:
        fields = {name: _as_text(values[name], form) for name, form in _FIELD.findall(template)}
        message = super().__new__(cls, filled(template, fields))
        message.template = template
        message.fields = fields
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return from_record, (as_record(self),)


class Plural(Message):
    """A message whose wording follows a count. That count is also its field `count`."""

    forms: tuple[str, str]
    number: int

    def __new__(cls, one: str, many: str, count: Any, /, **values: Any) -> Self:
        values = {"count": count} | values
        message = super().__new__(cls, one if count == 1 else many, **values)
        # Another language may take the other form for this count.
        for name, form in _FIELD.findall(one + many):
            message.fields[name] = _as_text(values[name], form)
        message.forms = one, many
        message.number = int(count)
        return message


class Joined(Message):
    """Several messages or names in a row. Its template is the joint between each two of them."""

    parts: tuple[str, ...]

    def __new__(cls, joint: str, parts: Iterable[str], /) -> Self:
        parts = tuple(part for part in parts if part)
        message = str.__new__(cls, chained(joint, parts))
        message.template = joint
        message.fields = {}
        message.parts = parts
        return message


def sentences(*parts: str) -> Message:
    """Join some sentences, leaving out any that are empty."""
    return Joined(SPACE, parts)


def listed(parts: Iterable[str], joint: str = COMMA) -> Message:
    """Join the items of a list, leaving out any that are empty."""
    return Joined(joint, parts)


def of_error(error: Exception) -> str:
    """Give the text of an error, as a message if it was raised with one."""
    is_message = len(error.args) == 1 and isinstance(error.args[0], Message)
    return error.args[0] if is_message else str(error)


def as_record(text: str) -> Any:
    """Describe a message or one of its fields in JSON's terms. docs/output.md gives the layout."""
    if isinstance(text, Joined) and len(text.parts) == 1 and isinstance(text.parts[0], Message):
        return as_record(text.parts[0])
    if isinstance(text, Joined):
        return {"joint": text.template, "parts": [as_record(part) for part in text.parts]}
    if isinstance(text, Message):
        fields = {name: as_record(field) for name, field in text.fields.items()}
        if isinstance(text, Plural):
            return {"forms": list(text.forms), "count": text.number, "fields": fields}
        return {"template": text.template} | ({"fields": fields} if fields else {})
    return {"number": str(text)} if isinstance(text, Numeral) else str(text)


def from_record(record: Any) -> Any:
    """Rebuild what `as_record` has described."""
    if isinstance(record, str):
        return record
    if "number" in record:
        return Numeral(record["number"])
    if "joint" in record:
        return Joined(record["joint"], map(from_record, record["parts"]))
    fields = {name: from_record(field) for name, field in record.get("fields", {}).items()}
    if "forms" in record:
        one, many = record["forms"]
        return Plural(one, many, record["count"], **fields)
    return Message(record["template"], **fields)


def found_in(value: Any) -> Iterator[Message]:
    """Yield the messages among the keys and values of nested mappings, lists and tuples."""
    if isinstance(value, Message):
        yield value
    elif isinstance(value, Mapping):
        yield from found_in(list(value.items()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from found_in(item)
