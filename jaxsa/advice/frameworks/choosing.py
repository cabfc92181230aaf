"""`reference_points` and `project`, under the framework that their settings name."""

from collections.abc import Mapping
from typing import Any

from jaxsa.advice.frameworks import united_states as us
from jaxsa.advice.frameworks.base import Framework
from jaxsa.advice.frameworks.canada import Canada
from jaxsa.advice.frameworks.ices import Ices
from jaxsa.advice.frameworks.own_forecast import OwnForecast
from jaxsa.advice.projection import running
from jaxsa.advice.projection.results import Projection
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.advice.stock.assumptions import SET_BY_A_FORECAST, section_of
from jaxsa.advice.stock.basis import Basis, Source
from jaxsa.data.description import Description
from jaxsa.data.section import Section
from jaxsa.engine.compile.parallel import Report, silent
from jaxsa.errors import InputError
from jaxsa.messages import Message

_ALL: tuple[type[Framework], ...] = (
    Canada,
    OwnForecast,
    Ices,
    us.WestCoast,
    us.WestCoastRockfish,
    us.WestCoastFlatfish,
    us.Alaska,
    us.Northeast,
)
FRAMEWORKS = {**{framework.name: framework for framework in _ALL}, "us": us.WestCoast}
FRAMEWORK_KEYS = {"framework", *(key for framework in _ALL for key in framework.keys)}
Settings = Mapping[str, Any] | Description


def named_in(section: Section) -> type[Framework]:
    return FRAMEWORKS[section.choice("framework", FRAMEWORKS, Canada.name)]


def framework_of(section: Section, basis: Basis) -> Framework:
    """Make the framework that is named. By default, a stock's own `[forecast]` is followed."""
    if "framework" in section or basis.forecast is None:
        return named_in(section)(section, basis)
    if not (keys := [key for key in SET_BY_A_FORECAST if key in section]):
        return OwnForecast(section, basis)
    framework = Canada(section, basis)
    framework.warnings.append(
        Message("The stock's own [forecast] is not followed, since {key} is given.", key=keys[0])
    )
    return framework


def has_zones(name: str) -> bool:
    """Say whether the framework of this name gives status in Canada's three zones."""
    return issubclass(FRAMEWORKS.get(name, Framework), Canada)


def as_points(
    source: Source | ReferencePoints, settings: Settings | None = None
) -> ReferencePoints:
    if not isinstance(source, ReferencePoints):
        return ReferencePoints(source, settings or {}, framework_of)
    if settings:
        raise InputError(
            "These reference points have their settings already. Give the fit instead."
        )
    source.framework = source.framework or Canada(section_of({}), source.basis)
    return source


def reference_points(source: Source, **settings: Any) -> ReferencePoints:
    """The reference points of a fit, a posterior or `read_estimates`. See docs/advice.md.

    Args:
        settings: The `framework`, and its own settings; `lrp`, `usr`, `target` and `flim`, each a
            number or an expression such as "0.25*b0"; and the assumptions, such as
            `window=[2017, 2021]` or `spr=0.45`.
    """
    return as_points(source, settings)


def split(settings: Description) -> tuple[dict[str, Any], Description]:
    """Part a projection's settings into those of its reference points, and the rest."""
    keys = FRAMEWORK_KEYS
    given = {key: value for key, value in settings.settings.items() if value is not None}
    rest = Description({k: x for k, x in given.items() if k not in keys}, settings.places)
    return {key: value for key, value in given.items() if key in keys}, rest


def updated(earlier: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """What was chosen under one framework does not carry over to another."""
    both = {**earlier, **new}
    return both if named_in(section_of(earlier)) is named_in(section_of(both)) else dict(new)


def project(
    source: Source | ReferencePoints, *, progress: Report = silent, **settings: Any
) -> Projection:
    """Project a stock, with the uncertainty of its parameters, its state and its processes.

    Args:
        source: For other reference points than the defaults, give `reference_points(...)`.
        settings: The options are lists: `catch`, `f`, `multiplier`, `rule` and `risk`. See
            docs/advice.md for these, and for `framework`, `years`, `draws`, `seed`, `recruitment`
            and `changes`.
    """
    of_points, rest = split(Description(settings))
    return running.projected(as_points(source, of_points), rest, progress)
