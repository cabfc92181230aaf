"""A closed loop in plain NumPy, vectorised over replicates. It shares no code with jaxsa's loop."""

import jax
import numpy as np

from jaxsa.models.parts import key_for


def normals(seed, replicates, years, *names):
    """The draws of one process, found by the names that its key is made of."""

    def one(replicate):
        key = jax.random.fold_in(jax.random.key(seed), replicate)
        for name in names:
            key = key_for(key, name)
        return jax.random.normal(key, (years,))

    return np.asarray(jax.jit(jax.vmap(one))(np.arange(replicates)))


def run(stock, rule, recruit_errors, estimate_errors, catch_errors):
    """The errors are logs, by replicate and year. Returns SSB and catch likewise."""
    m, weight, mature, selected = (stock[key] for key in ("m", "weight", "mature", "selected"))
    n = np.tile(stock["numbers"], (len(recruit_errors), 1))
    advice, ssbs, catches = np.full(len(n), stock["last_catch"]), [], []
    for t in range(recruit_errors.shape[1]):
        n[:, 0] *= np.exp(recruit_errors[:, t])
        ssb, available, error = n @ mature, n * (selected * weight), np.exp(estimate_errors[:, t])
        f = rule["f"] * np.clip(
            (error * ssb - rule["lower"]) / (rule["upper"] - rule["lower"]), 0, 1
        )
        z = m + f[:, None] * selected
        wanted = error * f * np.einsum("ra,ra->r", available, (1 - np.exp(-z)) / z)
        if "max_rise" in rule:
            limited = np.clip(
                wanted, advice * (1 - rule["max_fall"]), advice * (1 + rule["max_rise"])
            )
            wanted = np.where(advice > 0, limited, wanted)
        advice = wanted if t % rule.get("interval", 1) == 0 else advice
        sought = advice * np.exp(catch_errors[:, t])
        f = f * error
        for _ in range(50):
            z = m + f[:, None] * selected
            alive = np.exp(-z)
            exposure = (1 - alive) / z
            per_f = np.einsum("ra,ra->r", available, exposure)
            slope = per_f + f * (available * (alive - exposure) / z @ selected)
            new = np.clip(f + (sought - f * per_f) / slope, 0, stock["max_f"])
            if np.abs(new - f).max() < 1e-9:
                break
            f = new
        ssbs.append(ssb)
        catches.append(f * per_f)
        n *= alive
        n[:, -1] += n[:, -2]
        n[:, 1:-1] = n[:, :-2].copy()
        n[:, 0] = stock["alpha"] * ssb / (1 + stock["beta"] * ssb)
    return np.transpose(ssbs), np.transpose(catches)
