"""A Ricker curve whose productivity drifts, from nothing to MCMC. The data are SIMULATED."""

import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from scipy import optimize, stats

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from study import Study, canvas

import jaxsa
from jaxsa import Parameter, priors

study = Study(__file__, __doc__, has_public_data=False)

# DATA_VECTOR: any arrays, in any nest of dictionaries.
rng = np.random.default_rng(3)
spawners, true_a = rng.uniform(0.2, 3, 60), 1.5 + np.cumsum(rng.normal(0, 0.15, 60))
data = {"spawners": spawners, "log_rate": true_a - 0.6 * spawners + rng.normal(0, 0.3, 60)}


# The template: a function of the parameters and the data. Whole arrays take the place of loops.
def joint_nll(p, data):
    drift = norm.logpdf(jnp.diff(p["a"]), 0, p["drift_sd"])
    noise = norm.logpdf(data["log_rate"], p["a"] - p["b"] * data["spawners"], p["sd"])
    return -(drift.sum() + noise.sum())


# PARAMETER and MakeADFun. With `scale`, the search works on logs and you never see them.
parameters = {
    "a": np.zeros(60),
    "b": Parameter(0.3, scale="log"),
    "drift_sd": Parameter(0.3, scale="log"),
    "sd": Parameter(0.5, scale="log"),
}
model = jaxsa.Model(joint_nll, parameters, random=["a"], data=data)

# nlminb and sdreport.
fit = jaxsa.fit(model)
study.say(fit)
study.table("parameters", jaxsa.parameter_table(fit))


# ADREPORT, which need not be declared beforehand. This is the approximation of Hilborn (1985).
def spawners_at_msy(p, data):
    return p["a"][-1] / p["b"] * (0.5 - 0.07 * p["a"][-1])


estimate, error = fit.derive(spawners_at_msy)
study.say(f"Spawners at MSY in the last year: {estimate:.3f}, with a standard error of {error:.3f}")

# map: the same model with productivity held nearly constant. And tmbprofile.
steady = jaxsa.fit(model.with_parameter("drift_sd", value=0.001, fixed=True))
study.say(f"Without the drift, AIC rises by {steady.aic - fit.aic:.1f}.")
study.say(jaxsa.diagnostics.profile(fit, "drift_sd"))

# tmbstan. Priors are on the natural scale, and jaxsa adds their Jacobians.
bayesian = model
for name in ("b", "drift_sd", "sd"):
    bayesian = bayesian.with_parameter(name, prior=priors.LogNormal(0.3, 1))
posterior = jaxsa.sample(jaxsa.fit(bayesian), draws=400 if study.quick else 2000)
study.say(posterior)
study.table("posterior", posterior.table)
study.say("Its 95% interval:", np.quantile(posterior.derive(spawners_at_msy), [0.025, 0.975]))

figure, panel = canvas()
limits = np.quantile(posterior.draws["a"], [0.025, 0.975], axis=(0, 1))
panel.fill_between(range(60), *limits, alpha=0.2, label="95% posterior interval")
panel.plot(fit.estimates["a"], label="Laplace fit")
panel.plot(true_a, "k--", label="Truth")
panel.set(xlabel="Year", ylabel="Log recruits per spawner, at few spawners")
panel.legend()
study.figure("productivity", figure)


# The check. The yearly changes are jointly normal, so the likelihood is known exactly.
def exact_nll(logs):
    b, drift_sd, sd = np.exp(logs)
    changes = np.diff(np.eye(60), axis=0)
    covariance = drift_sd**2 * np.eye(59) + sd**2 * changes @ changes.T
    return -stats.multivariate_normal.logpdf(
        changes @ (data["log_rate"] + b * spawners), cov=covariance
    )


exact, source = optimize.minimize(exact_nll, np.full(3, -1.0), tol=1e-7), "the closed form"
study.checks.recomputed("nll", exact.fun, fit.nll, 1e-6, source)
for name, value in zip(("b", "drift_sd", "sd"), np.exp(exact.x), strict=True):
    study.checks.recomputed(name, value, fit.estimates[name], 1e-4, source)
median = np.median(posterior.draws["b"])
study.checks.stand_in(
    "Posterior median of b", 0.6, median, 3 * posterior.draws["b"].std(), "SIMULATED truth"
)
study.finish()
