"""An index of abundance from a spatial model of survey counts. The data are SIMULATED."""

import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from spatial_model import HEIGHT, WIDTH, log_index, simulated_survey
from study import Study, canvas

import jaxsa

study = Study(__file__, __doc__, has_public_data=False)
model, true_log_index = simulated_survey(seed=1)
fit = jaxsa.fit(model)
study.say(fit)
study.table("parameters", jaxsa.parameter_table(fit))

# A sum of exponentials is too low at the mode of the field, so its mean is taken instead.
index, error = fit.derive(lambda p, data: jnp.exp(log_index(p, data)), bias_correct=True)

figure, (map_panel, index_panel) = canvas(1, 2)
image = map_panel.imshow(fit.estimates["field"].reshape(WIDTH, HEIGHT).T)
figure.colorbar(image, label="Estimated field, on the log scale", location="bottom")
years = np.arange(1, len(index) + 1)
index_panel.errorbar(years, index, 1.96 * error, fmt="o", label="Estimate and 95% interval")
index_panel.plot(years, np.exp(true_log_index), "k--", label="Truth")
index_panel.set(xlabel="Year", ylabel="Numbers over the grid", ylim=0)
index_panel.legend()
study.figure("index", figure)

for year, truth, estimate, se in zip(years, np.exp(true_log_index), index, error, strict=True):
    study.checks.stand_in(f"Index in year {year}", truth, estimate, 3 * se, "SIMULATED truth")
study.finish()
