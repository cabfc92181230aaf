"""The figures of a report, one by one. Each returns a matplotlib `Figure`.

All take `language="en"` or `"fr"`. Those with amounts on an axis take `units`, the names of the
units of biomass and of numbers, such as `("t", "thousands")`.
"""

from jaxsa.report.advice_figures import (
    kobe,
    paths,
    projection,
    reference_points,
    risks,
    trade_offs,
    zones,
)
from jaxsa.report.check_figures import (
    hindcast,
    influence,
    leave_one_out,
    process_residuals,
    profiles,
    residuals,
    retrospective,
)
from jaxsa.report.curve_figures import priors, yield_curves
from jaxsa.report.fit_figures import areas, coverage, fits, selectivity, series, stock_recruit
from jaxsa.report.sample_figures import (
    ages_at_length,
    compositions,
    deviations,
    discards,
    growth,
    selectivity_at_length,
)

__all__ = [
    "ages_at_length",
    "areas",
    "compositions",
    "coverage",
    "deviations",
    "discards",
    "fits",
    "growth",
    "hindcast",
    "influence",
    "kobe",
    "leave_one_out",
    "paths",
    "priors",
    "process_residuals",
    "profiles",
    "projection",
    "reference_points",
    "residuals",
    "retrospective",
    "risks",
    "selectivity",
    "selectivity_at_length",
    "series",
    "stock_recruit",
    "trade_offs",
    "yield_curves",
    "zones",
]
