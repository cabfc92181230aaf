"""The diagnostics of a fit, one by one. `jaxsa.check` runs them all; see docs/diagnostics.md."""

from jaxsa.diagnostics.approximation import laplace
from jaxsa.diagnostics.comparison import compare
from jaxsa.diagnostics.finding import Finding
from jaxsa.diagnostics.peels import hindcast, leave_one_out, peel, retrospective
from jaxsa.diagnostics.predictive import posterior_predictive, prior_predictive
from jaxsa.diagnostics.prior_learning import prior_and_posterior
from jaxsa.diagnostics.prior_sensitivity import default_prior_effects
from jaxsa.diagnostics.profiles import profile
from jaxsa.diagnostics.repeats import jitter, self_test
from jaxsa.diagnostics.residual_tests import process_residuals, residuals

__all__ = [
    "Finding",
    "compare",
    "default_prior_effects",
    "hindcast",
    "jitter",
    "laplace",
    "leave_one_out",
    "peel",
    "posterior_predictive",
    "prior_and_posterior",
    "prior_predictive",
    "process_residuals",
    "profile",
    "residuals",
    "retrospective",
    "self_test",
]
