"""The derivatives that a fit takes from differences of one program, beside JAX's own."""

import numpy as np
import pytest
import stocks

import assess
from assess.inference.compiled_model import CompiledModel
from assess.model.objective import information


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
