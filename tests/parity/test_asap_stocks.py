"""Ten real assessments against ASAP 3's own answers."""

import numpy as np
import pandas as pd
import pytest
import stocks
from stocks import shared

import assess

pytestmark = pytest.mark.optimised

WITH_SERIES = [
    "bsb_north",
    "gb_haddock",
    "gb_winter",
    "gom_cod",
    "ice_herring",
    "ns_cod",
    "snema_yellowtail",
    "white_hake",
]


def scalars(stock):
    return pd.read_csv(shared("asap", stock, "scalars.csv"), index_col="name")["value"]


@pytest.mark.parametrize("stock", stocks.only_some_in_ci(WITH_SERIES, ["gom_cod", "gb_winter", "ice_herring"]))
@pytest.mark.long
def test_the_fit_matches_asap(stock):
    fit, expected, series = (
        assess.fit(shared("asap", stock, "asap3.dat")),
        scalars(stock),
        pd.read_csv(shared("asap", stock, "series.csv")),
    )
    assert fit.converged and fit.objective == pytest.approx(expected["objective"], abs=0.01)
    columns = ["year", "ssb", "recruitment", "f"]
    np.testing.assert_allclose(fit.timeseries[columns], series[columns], rtol=1e-5)
    assert fit.timeseries["ssb_se"].iloc[-1] == pytest.approx(series["ssb_se"].iloc[-1], rel=2e-5)
    for name in ("F40", "F30", "F01"):
        assert fit.reference_points[name] == pytest.approx(expected[name], rel=5e-5)
    np.testing.assert_allclose(
        list(fit.summary["francis_multipliers"].values()), expected.filter(regex="mult.(catch|index)"), rtol=5e-4
    )


@pytest.mark.parametrize("stock", ["pollock", "summer_flounder"])
@pytest.mark.exhaustive
def test_stocks_with_several_optima_fit_at_least_as_well_as_asap(stock):
    fit = assess.fit(shared("asap", stock, "asap3.dat"))
    assert fit.converged and fit.objective < scalars(stock)["objective"] + 0.01
    assert fit.checks.set_index("name").loc["hessian", "parameters"]


@pytest.mark.parametrize("stock", ["gb_winter", "ice_herring"])
@pytest.mark.long
def test_mohns_rho_matches_asap(stock):
    found = assess.diagnose(shared("asap", stock, "asap3.dat"), jitter=0, hindcast=0, self_test=0, profile=[]).summary[
        "mohn_rho"
    ]
    for name in ("ssb", "recruitment", "f"):
        assert found[name] == pytest.approx(scalars(stock)[f"mohn_rho_{name}"], abs=1e-4)


@pytest.mark.parametrize(
    "stock", stocks.only_some_in_ci([*WITH_SERIES, "pollock", "summer_flounder"], ["gom_cod", "bsb_north"])
)
@pytest.mark.long
def test_a_converted_stock_gives_the_same_fit(stock, tmp_path):
    source = shared("asap", stock, "asap3.dat")
    original, converted = assess.fit(source), assess.fit(assess.convert(source, tmp_path))
    assert converted.objective == pytest.approx(original.objective, abs=1e-5)
    np.testing.assert_allclose(converted.timeseries["ssb"], original.timeseries["ssb"], rtol=1e-5)
