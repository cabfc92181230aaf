"""Counts at survey stations, with a mean for each year and a Matérn field over 1,000 nodes."""

import jax.numpy as jnp
import numpy as np
from scipy import sparse

import jaxsa
from jaxsa import Parameter, mark
from jaxsa.distributions import GMRF, Poisson, SparseMatrices

WIDTH, HEIGHT, YEARS, STATIONS = 40, 25, 10, 300
NODES = WIDTH * HEIGHT


def stiffness_along(count):
    differences = sparse.csr_array(np.diff(np.eye(count), axis=0))
    return differences.T @ differences


# On a grid of unit squares, C is the identity. For a mesh, give its own C, G and G C⁻¹ G.
STIFFNESS = sparse.kronsum(stiffness_along(HEIGHT), stiffness_along(WIDTH))
MATRICES = sparse.eye_array(NODES), STIFFNESS, STIFFNESS @ STIFFNESS
MATERN = SparseMatrices(*MATRICES)


def joint_nll(p, data):
    tau, kappa = p["tau"], p["kappa"]
    field = GMRF(MATERN, tau**2 * jnp.array([kappa**4, 2 * kappa**2, 1.0]))
    log_mean = p["log_density"][data["year"]] + p["field"][data["node"]]
    return mark(p["field"], field) + mark(data["count"], Poisson(jnp.exp(log_mean)))


def log_index(p, data):
    """The log of each year's numbers over the whole grid."""
    return p["log_density"] + jnp.log(jnp.exp(p["field"]).sum())


def model_of(data, log_density, tau, kappa):
    parameters = {
        "log_density": log_density,
        "tau": Parameter(tau, scale="log"),
        "kappa": Parameter(kappa, scale="log"),
        "field": np.zeros(NODES),
    }
    return jaxsa.Model(joint_nll, parameters, "field", data)


def simulated_survey(seed):
    """Simulate the counts. Return a model that starts away from the truth, and the true index."""
    rng = np.random.default_rng(seed)
    design = {
        "year": np.repeat(np.arange(YEARS), STATIONS),
        "node": rng.integers(NODES, size=YEARS * STATIONS),
        "count": np.zeros(YEARS * STATIONS),
    }
    truth = model_of(design, 1 + 0.5 * np.sin(np.arange(YEARS) / 2), tau=1.2, kappa=0.3)
    survey = jaxsa.simulate(truth, seed=seed)
    data = survey.model.data
    return model_of(data, np.zeros(YEARS), tau=1.0, kappa=1.0), log_index(survey.parameters, data)
