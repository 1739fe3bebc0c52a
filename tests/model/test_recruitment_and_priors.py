"""The rarer recruitment curves, regimes, trends and priors, from a fit through to forecasts and closed loops."""

import numpy as np
import pytest
import stocks
from scipy import stats
from stocks import YEARS, M

import assess
import mse
from assess.inference.describe import describe

pytestmark = pytest.mark.long
SPR0 = stocks.per_recruit(0.0)[1]
CURVES = {
    "flat_topped": ({"steepness": 0.6}, lambda x: 2.4 * min(x, 1) / (0.4 + 2 * min(x, 1))),
    "survivorship": ({"parameters": {"compensation": 0.7, "power": 2}}, lambda x: x * SPR0 ** (0.7 * (1 - x**2))),
}


@pytest.mark.parametrize("form", CURVES)
def test_a_closed_loop_settles_on_the_curve_times_its_regime(form):
    keys, curve = CURVES[form]
    stock = stocks.known(recruitment={"form": form, "r0": 1000, "regime": 0.9, **keys})
    procedure = {"rule": {"form": "constant_f", "f": 0.1}, "estimator": "perfect"}
    study = stocks.study({"steady": procedure}, years=150, replicates=1, stock=stock, recruitment={"sd": 0.0})
    ssb, recruits = (float(mse.run(study).dataset[name].squeeze()[-1]) for name in ("biomass", "recruits"))
    assert recruits == pytest.approx(900 * curve(ssb / (1000 * SPR0)), rel=1e-4)
    assert ssb == pytest.approx(recruits * stocks.per_recruit(0.1)[1], rel=1e-4)


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        ({"form": "gamma"}, stats.gamma(9, scale=1 / 30).logpdf),
        ({"form": "beta", "span": [0, 1]}, stats.beta(6, 14).logpdf),
        (
            {"form": "log_beta", "span": [0.3 / np.exp(0.3), 0.3 * np.exp(0.7)]},
            lambda m: stats.beta(6, 14).logpdf(np.log(m / 0.3) + 0.3),
        ),
    ],
)
def test_a_prior_is_its_density(prior, density):
    content = stocks.small()
    content["biology"]["natural_mortality"] = {"lower": 0.24, "upper": 0.5, "prior": {"mean": 0.3, "sd": 0.1, **prior}}
    content["biology"]["natural_mortality"]["start"] = 0.3
    model = assess.load(content)
    low, high = (describe(model.parts, model.vector({"natural_mortality": m})).terms["priors"] for m in (0.25, 0.4))
    assert (low - high).sum() == pytest.approx(density(0.4) - density(0.25))


def test_a_trend_passes_along_a_cumulative_normal():
    trend = {"form": "trend", "from": 2004, "until": 2016, "values": [1.5], "midpoint": 2008, "spread": 3}
    content = stocks.small()
    content["biology"]["mortality_scale"] = {"start": 1, "fixed": True, "varies": trend}
    model, passed = assess.load(content), stats.norm(2008, 3).cdf(YEARS.clip(2004, 2016))
    m = describe(model.parts, model.parts.declared.start).stock.rates.m[:, 0, 0]
    np.testing.assert_allclose(m, M * (1 + 0.5 * (passed - passed[0]) / np.ptp(passed)))
