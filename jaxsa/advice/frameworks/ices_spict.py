"""ICES's rule for SPiCT: a hockey stick in F, and then the 35th percentile of the catch."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import special

from jaxsa.advice.frameworks import ices_options
from jaxsa.advice.projection.forecast import Advice, Forecast
from jaxsa.advice.projection.simulation import solve
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.advice.stock.history import StockHistory
from jaxsa.errors import InputError
from jaxsa.messages import Message

_FRACTILE, _MOST = 0.35, 100.0


def define(points: ReferencePoints, given: dict[str, Any]) -> dict[str, Any]:
    """Define ICES's points for SPiCT. They are estimated with the stock, and differ among draws."""
    defaults = {"lrp": "0.3*b_msy", "usr": "0.5*b_msy", "target": "b_msy", "flim": "f_msy"}
    roles = {role: given[role] or default for role, default in defaults.items()}
    points.chosen.add("lrp")
    for name, role in (("b_lim", "lrp"), ("msy_btrigger", "usr")):
        points.fix(name, points[roles[role]], f"Given as {roles[role]}")
    return roles


def _predicted(history: StockHistory, first: Array, factors: Array) -> dict[str, Array]:
    """Predict the last of some years, in which the F of 1 January is multiplied by `factors`.

    "variance" is that of the log catch which comes from future steps of biomass and of F.
    """
    production = history.production
    assert production and production.steps
    steps, step = production.steps, 1 / production.steps

    def run(noise: Array) -> tuple[Array, dict[str, Array]]:
        def advance(state: tuple[Array, Array], now: tuple[Array, Array]) -> tuple[tuple, tuple]:
            (log_b, log_f), (factor, normal) = state, now
            f = factor * jnp.exp(log_f)
            after = (
                production.curve.log_next_step(log_b, f, production.sd, step)
                + production.sd * normal[0]
            )
            return (after, log_f + production.f_sd * normal[1]), (jnp.exp(log_b), f)

        start = production.log_biomass[first], production.log_f[first]
        inputs = jnp.repeat(factors, steps), noise * step**0.5
        (log_b, _), paths = lax.scan(advance, start, inputs)
        biomass, f = (x[-steps:] for x in paths)
        catch = (biomass * f).mean()
        return jnp.log(catch), {
            "catch": catch,
            "ssb": biomass[0],
            "next_ssb": jnp.exp(log_b),
            "fbar": f[0],
        }

    slopes, predicted = jax.grad(run, has_aux=True)(jnp.zeros((len(factors) * production.steps, 2)))
    return predicted | {"variance": (slopes**2).sum()}


def _log_catch(history: StockHistory, first: Array, factors: Array) -> Array:
    return jnp.log(_predicted(history, first, factors)["catch"])


class _Predictor:
    """SPiCT's own prediction, in which an F is a fixed multiple of the last."""

    def __init__(self, forecast: Forecast) -> None:
        self.basis, interim = forecast.points.basis, forecast.interim
        self.first, self.earlier = forecast.future.initial.first, []
        if interim is None:
            return
        value = float(interim.value[0])
        is_known = self.first < len(self.basis.years)
        if interim.relative[0] and value == 1 and is_known:
            self.first += 1
        elif interim.by_catch[0]:
            self.earlier = [self.factor_for(value)]
        else:
            self.earlier = [value if interim.relative[0] else value / self(1.0)["fbar"]]

    def _arguments(self, factor: float) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.first), np.cumprod([*self.earlier, factor])

    def __call__(self, factor: float) -> dict[str, float]:
        predicted = self.basis.at_estimate(_predicted, *self._arguments(factor))
        return {name: float(value) for name, value in predicted.items()}

    def factor_for(self, catch: float) -> float:
        most = min(_MOST, 5 / self(1.0)["fbar"])
        return solve(lambda factor: catch - self(factor)["catch"], most)[0]

    def se_of_log_catch(self, factor: float) -> float:
        slopes = self.basis.slopes(_log_catch, np.ones((1, 1)), *self._arguments(factor))
        return float(np.sqrt(self.basis.covariance(*slopes)[0, 0] + self(factor)["variance"]))


def advise(forecast: Forecast) -> Advice:
    points = forecast.points
    if points.basis.model.outline.last_step is None:  # pyright: ignore[reportAttributeAccessIssue]
        raise InputError('ICES\'s rule is for SPiCT. Fit the model with method = "spict".')
    predict = _Predictor(forecast)
    fmsy = points["f_msy"]
    advice = Advice()
    if not (now := predict(1.0))["fbar"] > 0:
        raise InputError("ICES's rule for SPiCT multiplies the last F, which must be above 0.")
    share = min(now["ssb"] / points[points.usr], 1) * (now["ssb"] >= points[points.lrp])
    factor, tac = share * fmsy / now["fbar"], 0.0
    if factor:
        lowered = special.ndtri(_FRACTILE) * predict.se_of_log_catch(factor)
        tac = predict(factor)["catch"] * np.exp(lowered)
    factors = {ices_options.BASIS: predict.factor_for(tac), Message("The rule's F"): factor}
    factors |= {"FMSY": fmsy / now["fbar"], "f=0": 0.0}
    factors |= {f"multiplier={x:g}": x for x in (1.0, 0.75, 1.25)}
    by_tac = ices_options.by_tac(forecast).items()
    factors |= {name: predict.factor_for(option.value[forecast.first]) for name, option in by_tac}
    for name, multiplier in factors.items():
        row = predict(multiplier)
        del row["variance"]
        advice.options[name] = forecast.option(row["catch"], by_catch=True)
        advice.columns[name] = row | {
            "landings": row["catch"],
            "landings_fbar": row["fbar"],
            "ssb_change": row["next_ssb"] / row["ssb"] - 1,
            "b_over_bmsy": row["next_ssb"] / points["b_msy"],
            "f_over_fmsy": row["fbar"] / fmsy,
        }
    advice.record = {"advised_catch": tac, "basis": Message("the MSY approach")}
    advice.notes = [
        Message("The options are SPiCT's own predictions, and their risks are those of each catch.")
    ]
    return advice
