"""A selectivity curve and a likelihood from outside jaxsa. Run it in a folder from `jaxsa init`."""

import equinox as eqx
import jax
import jax.numpy as jnp

import jaxsa


def gompertz(age, midpoint, rate):
    return 0.5 ** jnp.exp(-rate * (age - midpoint))


class StudentT(eqx.Module):
    scale: jaxsa.Parameter

    def nll(self, observed, expected, context):
        density = jax.scipy.stats.t.logpdf(observed, 4, expected, self.scale)
        return -jnp.where(context.used, density, 0.0).sum(axis=1)

    def simulate(self, key, expected, context):
        return expected + self.scale * jax.random.t(key, 4, expected.shape)


curve = {"form": gompertz, "midpoint": {"start": 2.0}, "rate": {"start": 1.0}}
index = {"likelihood": StudentT(jaxsa.Parameter(0.3, scale="log"))}
model = jaxsa.build("stock.toml", {"surveys": {"Spring": {"selectivity": curve, "index": index}}})
fit = jaxsa.fit(model)
print(fit, jaxsa.parameter_table(fit).tail(), sep="\n")
