"""`rerun`: what a stock's history would have been under other conditions."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxsa.advice.forecast import initial_state, scenarios
from jaxsa.advice.forecast.future_recruitment import Generator
from jaxsa.advice.forecast.projectors import replay
from jaxsa.advice.stock import assumptions
from jaxsa.advice.stock.basis import Basis, Source
from jaxsa.advice.stock.estimates import Estimates
from jaxsa.advice.stock.history import StockHistory
from jaxsa.errors import InputError


def _again(
    history: StockHistory,
    start: initial_state.InitialState,
    scenario: scenarios.Changes,
    factor: Array,
) -> Any:
    projector = initial_state.projector_of(history, start)
    return replay(projector, scenario, lambda now: factor * jnp.asarray(now.year.rates))._asdict()


def rerun(source: Source, **settings: Any) -> pd.DataFrame:
    """History again, with each fleet's estimated F and the same deviations, at the estimates.

    Without settings it gives the estimates back. The difference in `landings` from a run without
    discard mortality, say, is the yield that was lost to it.

    Args:
        settings: `start_year` (the second year); `multiplier`, of every F; and `changes`, as for
            projections.

    Returns:
        `year, ssb, biomass, recruitment, catch, landings, fbar, rate, u`.
    """
    basis = Basis(source)
    section = assumptions.section_of(settings)
    if not {"all numbers", "recruits"} <= basis.has:
        raise InputError("A rerun needs a stock's numbers at age, F and recruitment in every year.")
    first = section.integer("start_year", basis.years[1], basis.years[1], basis.years[-1])
    years = range(first, basis.years.stop)
    factor = section.number("multiplier", 1.0, 0)
    scenario = scenarios.read(scenarios.tables_in(section, "changes"), years, basis)
    section.refuse_unread()
    assumed = assumptions.read(assumptions.section_of({}), basis)[0]
    curve = "mean" if isinstance(source, Estimates) else "model"
    generator = Generator("curve", tuple(np.flatnonzero(assumed.classes).tolist()), curve)
    start = initial_state.InitialState(assumed, generator, first - basis.years[0], basis.caught)
    paths = basis.at_estimate(_again, start, scenario, np.array(factor))
    names = "ssb", "biomass", "recruitment", "catch", "landings", "fbar", "rate", "u"
    return pd.DataFrame({"year": years} | {name: paths[name] for name in names})
