"""A user's own curves, by the names under which settings and stored fits refer to them."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from jaxsa.errors import InputError
from jaxsa.population import curves

Function = TypeVar("Function", bound=Callable[..., Any])

# The forms of curves that are made from other settings, and the forms of recruitment.
COMPOSED_FORMS = ("free", "product", "lorenzen")
RECRUITMENT_FORMS = (
    *("mean", "random_walk", "beverton_holt", "ricker", "hockey_stick", "smooth_hockey_stick"),
    *("depensatory_beverton_holt", "depensatory_ricker"),
    *("flat_beverton_holt", "shepherd", "power_ricker", "survival", "hockey_stick_by_depletion"),
)
_BUILT_IN = {*curves.FORMS, *COMPOSED_FORMS, *RECRUITMENT_FORMS, "by_age"}

_registered: dict[str, Callable[..., Any]] = {}


def register_curve(function: Function, name: str | None = None) -> Function:
    """Give a curve of your own a name, so that a fit that uses it can be saved and loaded again.

    The name is then a `form` in the settings. A stored fit holds the name and no code, so register
    the curve again before you load the fit. This function can be used as a decorator.

    Args:
        function: For selectivity, retention or maturity, `function(x, **parameters)`. For
            recruitment, `function(parents, **parameters)`.
        name: By default that of the function. It replaces any curve of yours with that name.
    """
    if not callable(function) or not inspect.signature(function).parameters:
        raise InputError("A curve is a function of age or length, and then of its parameters.")
    name = getattr(function, "__name__", "") if name is None else name
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError("Give the curve a `name` of letters, digits and _.")
    if name in _BUILT_IN:
        raise InputError(f'"{name}" is a form that jaxsa has already. Give another `name`.')
    _registered[name] = function
    return function


def names() -> list[str]:
    """List the names of the registered curves."""
    return list(_registered)


def resolved(form: Any) -> Any:
    """Return the function that is registered under a form's name, or else the form as it is."""
    return _registered.get(form, form) if isinstance(form, str) else form


def name_of(function: Any) -> str | None:
    """Return the name under which a function is registered, if it is."""
    return next((name for name, curve in _registered.items() if curve is function), None)


def used_in(settings: Any) -> Iterator[str]:
    """Yield the name of each registered curve that some settings have as a `form`."""
    if isinstance(settings, Mapping):
        if name := name_of(resolved(settings.get("form"))):
            yield name
        settings = list(settings.values())
    if isinstance(settings, list | tuple):
        for item in settings:
            yield from used_in(item)
