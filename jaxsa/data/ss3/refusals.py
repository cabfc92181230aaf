"""Gathers the options of a model that jaxsa lacks, so that one refusal can name them all."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from jaxsa.data.text import Line
from jaxsa.errors import InputError

_MAX_LISTED = 20
_causes: ContextVar[list[InputError]] = ContextVar("causes")


class LackingError(InputError):
    """A file asks for an option that jaxsa does not have."""


def lacking(line: Line, what: str) -> LackingError:
    """Make the error for an option after which the rest of the files cannot be understood."""
    error = line.error(f"{what} is an option of Stock Synthesis that jaxsa does not have.")
    return LackingError(*error.args)


def refuse(line: Line, what: str) -> None:
    """Note an option that jaxsa lacks, and read on to find any others."""
    _causes.get().append(lacking(line, what))


@contextmanager
def gathered() -> Iterator[None]:
    """Refuse the model at the end, if anything within was refused."""
    causes: list[InputError] = []
    token = _causes.set(causes)
    try:
        yield
    except LackingError as error:
        causes.append(error)
    except (InputError, LookupError, ValueError, TypeError):
        # Once an option has been passed over, a later fault may be only its consequence.
        if not causes:
            raise
    finally:
        _causes.reset(token)
    if len(texts := list(dict.fromkeys(map(str, causes)))) == 1:
        raise InputError(*causes[0].args)
    if texts:
        more = [f"There are {len(texts) - _MAX_LISTED} more."] * (len(texts) > _MAX_LISTED)
        raise InputError("\n".join([*texts[:_MAX_LISTED], *more]))
