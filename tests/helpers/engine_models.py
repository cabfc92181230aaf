"""Small models with simulated data, and ways to solve them that share no code with the engine."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm, poisson

import jaxsa


def walk_nll(p, y):
    steps = norm.logpdf(jnp.diff(p["x"]), 0, jnp.exp(p["log_sd"]))
    return -(steps.sum() + norm.logpdf(y, p["x"], jnp.exp(p["log_error"])).sum())


def random_walk(n=60, seed=1):
    rng = np.random.default_rng(seed)
    y = np.cumsum(rng.normal(0, 0.5, n)) + rng.normal(0, 0.4, n)
    return jaxsa.Model(walk_nll, {"log_sd": 0.0, "log_error": 0.0, "x": np.zeros(n)}, ["x"], y)


def kalman(y, sd, error):
    """The nll, smoothed states and their variances, with a flat density on the first state."""
    means, variances, nll = [y[0]], [error**2], 0.0
    for value in y[1:]:
        prior = variances[-1] + sd**2
        total, surprise = prior + error**2, value - means[-1]
        nll += 0.5 * (np.log(2 * np.pi * total) + surprise**2 / total)
        means.append(means[-1] + prior / total * surprise)
        variances.append(prior * error**2 / total)
    for t in reversed(range(len(y) - 1)):
        prior = variances[t] + sd**2
        gain = variances[t] / prior
        means[t] += gain * (means[t + 1] - means[t])
        variances[t] += gain**2 * (variances[t + 1] - prior)
    return nll, np.array(means), np.array(variances)


def crossed():
    rng = np.random.default_rng(2)
    a, b = rng.integers(40, size=500), rng.integers(7, size=500)
    y = rng.poisson(np.exp(1 + rng.normal(0, 0.5, 40)[a] + rng.normal(0, 0.7, 7)[b]))

    def nll(p, d):
        effects = sum(norm.logpdf(p[k], 0, jnp.exp(p[f"log_sd_{k}"])).sum() for k in "ab")
        mean = jnp.exp(p["mean"] + p["a"][d["a"]] + p["b"][d["b"]])
        return -(effects + poisson.logpmf(d["y"], mean).sum())

    start = {"mean": 0.0, "log_sd_a": 0.0, "log_sd_b": 0.0, "a": np.zeros(40), "b": np.zeros(7)}
    return jaxsa.Model(nll, start, ["a", "b"], {"a": a, "b": b, "y": y})


def _counts(n, seed):
    rng, x = np.random.default_rng(seed), np.zeros(n)
    for t in range(1, n):
        x[t] = 0.7 * x[t - 1] + rng.normal(0, 0.4)
    return rng.poisson(np.exp(1.5 + x))


def _autoregressive(p):
    x, rho, sd = p["x"], jnp.tanh(p["atanh_rho"]), jnp.exp(p["log_sd"])
    first = norm.logpdf(x[0], 0, sd / jnp.sqrt(1 - rho**2))
    return first + norm.logpdf(x[1:], rho * x[:-1], sd).sum()


def poisson_states(n=80):
    def nll(p, y):
        return -(_autoregressive(p) + poisson.logpmf(y, jnp.exp(p["mean"] + p["x"])).sum())

    start = {"mean": 0.0, "atanh_rho": 0.0, "log_sd": 0.0, "x": np.zeros(n)}
    return jaxsa.Model(nll, start, ["x"], _counts(n, 3))


def global_effect(n=120):
    """The level touches every state, so the Hessian is an arrow."""

    def nll(p, y):
        counts = poisson.logpmf(y, jnp.exp(p["level"] + p["x"])).sum()
        return -(_autoregressive(p) + norm.logpdf(p["level"], p["mean"], 0.5) + counts)

    start = {"mean": 0.0, "atanh_rho": 0.0, "log_sd": 0.0, "level": 0.0, "x": np.zeros(n)}
    return jaxsa.Model(nll, start, ["level", "x"], _counts(n, 4))


class Dense:
    """The Laplace approximation by dense algebra, for models whose fixed effects are scalars."""

    def __init__(self, model):
        self.shapes = {name: model.parameters[name].shape for name in model.random}
        self.names, self.n = model.names, model.random_effects.size

        def joint(u, theta, epsilon, h):
            p = self.named(theta, u)
            return model.joint_nll(p, model.data) + (epsilon * h(p, model.data) if h else 0.0)

        def parts(*arguments):
            return *jax.value_and_grad(joint)(*arguments), jax.hessian(joint)(*arguments)

        self._parts = jax.jit(parts, static_argnums=3)

    def named(self, theta, u):
        p, first = dict(zip(self.names, theta, strict=True)), 0
        for name, shape in self.shapes.items():
            size = int(np.prod(shape))
            p[name], first = u[first : first + size].reshape(shape), first + size
        return p

    def solve(self, theta, epsilon=0.0, h=None):
        """The marginal nll, the mode and the Hessian there, for `joint + epsilon h`."""
        u = np.zeros(self.n)
        for _ in range(100):
            value, slope, hessian = map(np.asarray, self._parts(u, theta, epsilon, h))
            step = np.linalg.solve(hessian, slope)
            if np.abs(step).max() < 1e-12:
                log_det_gradient = np.linalg.slogdet(hessian / (2 * np.pi))[1]
                return value + log_det_gradient / 2, u, hessian
            u = u - step / max(1.0, np.abs(step).max())
        raise AssertionError("the dense search did not converge")

    def nll(self, theta):
        return self.solve(theta)[0]


def differences(function, x, step=1e-4):
    """Central differences, with the derivative on the last axis."""
    shifts = step * np.eye(len(x))
    return np.stack([(function(x + s) - function(x - s)) / (2 * step) for s in shifts], axis=-1)
