"""A curve fitted to SSB and recruits, beside SciPy; and errors resampled from its residuals."""

import jax
import numpy as np
import pytest
import stocks
from scipy import optimize

from assess.advice.forecast import curve_fit
from assess.processes.recruitment import CURVES

FORMS = {
    "hockey_stick": lambda s, alpha, beta: alpha * np.minimum(s / beta, 1),
    "beverton_holt": lambda s, alpha, beta: alpha * s / (beta + s),
    "ricker": lambda s, alpha, beta: alpha * s * np.exp(-beta * s),
}


@pytest.mark.parametrize(("form", "true"), list(zip(FORMS, [(900, 400), (900, 200), (4, 0.002)])))
def test_a_fitted_curve_is_that_of_least_squares(form, true):
    rng = np.random.default_rng(0)
    spawners, used = rng.uniform(50, 1500, 40), np.arange(40) >= 5
    recruits = FORMS[form](spawners, *true) * rng.lognormal(0, 0.2, 40)
    expected = optimize.least_squares(
        lambda p: np.log(recruits / FORMS[form](spawners, *np.exp(p)))[used], np.log(true), xtol=1e-12, ftol=1e-12
    )
    curve = stocks.compiled(1, brief=True)(curve_fit.fitted_curve)(CURVES[form], spawners, recruits, used * 1.0)
    np.testing.assert_allclose([curve.alpha, curve.beta], np.exp(expected.x), rtol=1e-4)


def test_resampled_errors_are_the_used_residuals_plus_a_kernel():
    residuals, used = np.append(np.random.default_rng(0).normal(0, 0.5, 21), 99.0), np.arange(22) < 21
    spread = min(residuals[used].std(ddof=1), np.ptp(np.quantile(residuals[used], [0.25, 0.75])) / 1.34)
    errors = stocks.jit(lambda key: curve_fit.resampled_errors(jax.numpy.asarray(residuals), used * 1.0, key, 20_000))(
        jax.random.PRNGKey(0)
    )
    assert errors.mean() == pytest.approx(residuals[used].mean(), abs=0.01)
    assert errors.var() == pytest.approx(residuals[used].var() + (0.9 * spread * 21**-0.2) ** 2, rel=0.03)
