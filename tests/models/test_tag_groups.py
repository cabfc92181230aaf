"""Groups of tagged fish, and recruits that wait a year, against plain loops."""

import numpy as np
import pytest
import ss3_folder
from numpy.testing import assert_allclose
from scipy import stats
from ss3_folder import fixed

import jaxsa
from jaxsa.models.components import components

# Each release has its year, age and number. The recaptures are by group and years at liberty.
RELEASES, LAST_PERIOD = [(2002, 2, 800), (2005, 5, 300)], 3
RECAPTURES = {(0, 0): 9, (0, 1): 30, (0, 3): 11, (0, 4): 6, (1, 1): 4}


def history_of(model):
    def arrays(p, tree):
        history = tree.at(p).history()
        return history.log_n[:, 0], history.f[:, 0], history.ssb, history.schedules.unfished.ssb

    return model.evaluate(arrays, model.start, model.random_effects.start)


def test_recaptures_follow_the_stocks_mortality(tmp_path):
    rows = [f"{k + 1} 1 {year} 1 0 0 {age} {n}" for k, (year, age, n) in enumerate(RELEASES)]
    rows += [f"{k + 1} {RELEASES[k][0] + t} 1 1 {n}" for (k, t), n in RECAPTURES.items()]
    tags = f"0 0 0 1 2 {len(RECAPTURES)} 1 {LAST_PERIOD} {' '.join(rows)} 0 0\n999"
    # The second group has the first's loss. Half of the tags are reported at first.
    lines = [fixed(-2, -1, -3), "-9 9 0 0 0 0 -1000 0 0 0 0 0 0 0", fixed(2, 4, 0, -0.1)]
    folder = ss3_folder.write(
        tmp_path,
        ("model.dat", "0 0 0 0 0 0\n999", tags),
        ("model.ctl", "0 0\n-9999 0 0\n1 1", "0 1\n" + "\n".join(lines) + "\n-9999 0 0\n1 1"),
    )
    model = jaxsa.build(folder)
    f, loss, expected = history_of(model)[1], 1 / (1 + np.exp(3)), 0.0
    for k, ((year, age, count), lost, spread) in enumerate(
        zip(RELEASES, (-2, -1), (2, 4), strict=True)
    ):
        alive, (means, seen) = count / (1 + np.exp(lost)), np.zeros((2, LAST_PERIOD + 1))
        for t, by_age in enumerate(f[year - 2001 :]):
            fished, period = by_age[min(age + t, 6)], min(t, LAST_PERIOD)
            z = fished + 0.25 + loss
            means[period] += alive * fished / z * -np.expm1(-z) * 0.5 * np.exp(-0.1 * period)
            seen[period] += RECAPTURES.get((k, t), 0)
            alive *= np.exp(-z)
        size = (means[1:] + 2e-6) / (spread - 1)
        expected -= stats.nbinom.logpmf(seen[1:], size, 1 / spread).sum()
    terms = components(model, model.start, model.random_effects.start)
    assert terms["Tag_Data_2"] == pytest.approx(expected) and 0 < terms["Tag_Data_1"] < 1e-4


def test_recruits_that_are_to_settle_before_spawning_come_a_year_later(tmp_path):
    deviations = [0.3, -0.2, 0.5, 0.1, -0.6, 0.0, -0.1]
    folder = ss3_folder.write(tmp_path, ("model.dat", "1 12 2 1", "1 12 2 7"))
    settings = {"recruitment": {"deviations": {"start": deviations, "bias_correction": 0}}}
    log_n, _, ssb, per_recruit = history_of(jaxsa.build(folder, settings))
    depletion = (ssb[:-1] + 0.1) / (np.exp(7) * per_recruit)
    on_curve = 7 + np.log(3.2 * depletion / (0.2 + 3 * depletion))
    assert_allclose(log_n[:, 0], [7, *(on_curve + deviations)])
