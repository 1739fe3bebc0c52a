"""Penalties on vectors of parameters, beside their sums in NumPy."""

import numpy as np
import pytest
import stocks

import assess

F = 0.3 * np.exp(np.sin(np.arange(20.0)))
LOG_F = np.log(F)


@pytest.mark.parametrize(
    ("keys", "residuals"),
    [
        ({"about": 0.2}, F - 0.2),
        ({"log": True, "about": "mean"}, LOG_F - LOG_F.mean()),
        ({"form": "mean", "log": True}, LOG_F.mean(keepdims=True)),
        ({"form": "differences", "persistence": 0.6, "first": 0.1}, np.append(F[0] - 0.1, F[1:] - 0.6 * F[:-1])),
    ],
)
def test_each_form_is_the_normal_of_its_residuals(keys, residuals):
    model = assess.load(stocks.small(penalties={"of": "tr*.f", "name": "own", "sd": 0.5, "emphasis": 3} | keys))
    x = model.vector({f"trawl.f[{year}]": f for year, f in zip(stocks.YEARS, F)})
    found = stocks.jit(stocks.evaluate)(model.parts, x)[2]["own"].value
    assert found == pytest.approx(3 * np.sum(np.log(0.5) + residuals**2 / 0.5))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"of": "trawl.ff"}, "no parameter is called 'trawl.ff'"),
        ({"of": "recruitment.deviation", "log": True}, "may be zero or negative"),
        ({"of": "trawl.f", "first": 0}, "differences"),
    ],
)
def test_a_penalty_that_cannot_be_meant_is_refused(keys, message):
    with pytest.raises(assess.InputError, match=message):
        assess.load(stocks.small(penalties=keys))
