"""The test of whether the data tell a stock's size. closed_loop/test_refits.py has it in the loop."""

import jax
import numpy as np
import pytest
import stocks

import assess
from assess.inference.checks.stock_size import is_stock_size_undetermined, with_stock_multiplied
from assess.model.objective import state_at

CURVES = {
    "ssb0": {"form": "beverton_holt", "ssb0": {"start": 4000}, "steepness": 0.7},
    "hockey stick": {"form": "hockey_stick"},
    "crowding": {"form": "ricker", "slope": {"start": 1.0}, "crowding": {"start": 2e-4}},
    "linear r0": {"r0": {"start": 1000, "lower": 1e-3, "upper": 1e12, "scale": "linear"}},
}


@pytest.mark.long
@pytest.mark.parametrize("name", ["demo", "crab", "state-space", "seasonal", "lengths", *CURVES])
def test_where_f_is_negligible_a_larger_stock_predicts_the_same_data(name):
    parts = assess.load(stocks.small(recruitment=CURVES[name]) if name in CURVES else name).parts

    @jax.jit
    def ssb_and_totals(x):
        state = state_at(parts, x)
        return state.stock.ssb, state.predicted.totals

    large, larger = (ssb_and_totals(with_stock_multiplied(parts, parts.declared.start, by)) for by in (1e6, 1e7))
    np.testing.assert_allclose(larger[0], 10 * large[0], rtol=1e-3)
    np.testing.assert_allclose(larger[1], large[1], rtol=1e-3)


@pytest.mark.long
def test_a_fit_on_the_plateau_is_not_converged_unless_the_user_has_bounded_the_stock():
    unfished = stocks.small(seed=2, fishing=0.02)
    stock = assess.Differentiable(unfished)
    estimate = stock.fit()
    assert estimate.parameters["recruitment.r0"] > 1e6 and not estimate.converged
    assert assess.Differentiable(stocks.small()).fit().converged
    bounded = assess.fit(unfished | {"recruitment": {"r0": {"start": 1000, "lower": 10, "upper": 1e5}}})
    assert not jax.jit(is_stock_size_undetermined)(bounded.model.parts, bounded.dataset["x"].values)
