"""The derivatives that a fit takes from differences of one program, beside JAX's own."""

from types import SimpleNamespace

import numpy as np
import pytest
import stocks

import assess
from assess.inference.compiled_model import CompiledModel
from assess.inference.uncertainty.standard_errors import _joint_curvature
from assess.model.objective import information
from assess.model.reporting import Series


@pytest.mark.parametrize("likelihood", ["multinomial", "dirichlet_multinomial"])
def test_the_information_from_differences_holds_the_weights_still(likelihood):
    content = stocks.small()
    if likelihood != "multinomial":
        trawl = content["fleets"]["trawl"]
        trawl["composition"] = {"data": trawl["composition"], "likelihood": likelihood}
    parts = assess.load(content).parts
    x = np.where(np.arange(len(parts.declared.start)) == 1, parts.declared.upper, parts.declared.start)
    exact, model = np.asarray(stocks.jit(information)(parts, x)), CompiledModel(parts)
    scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact))) + 1e-6
    np.testing.assert_allclose(model.information(x) / scale, exact / scale, atol=1e-4)
    wanted = np.arange(len(x)) % 2 == 0
    np.testing.assert_allclose(
        model.information(x, wanted) / scale, exact * np.outer(wanted, wanted) / scale, atol=1e-4
    )


def test_the_hessians_step_is_shortened_in_a_narrow_curved_valley():
    """The objective is (exp(k (a + b / 2)) - 1)^2 / 2 + b^2 / 2, whose least curvature at zero is 0.8."""
    k, direction = 1e4, np.array([1.0, 0.5])

    def at(x):
        grown = np.exp(k * direction @ x)
        return SimpleNamespace(
            gradient=(grown - 1) * grown * k * direction + [0, x[1]], series=[x] * len(Series._fields)
        )

    declared = SimpleNamespace(lower=-np.ones(2), upper=np.ones(2), unit=np.ones(2))
    model = SimpleNamespace(declared=declared, at=at, for_each=lambda work, places: list(map(work, places)))
    assert np.linalg.eigvalsh(_joint_curvature(model, np.zeros(2)).hessian)[0] == pytest.approx(0.8, rel=1e-3)
