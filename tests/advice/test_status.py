"""Intervals on reference points and status, and the tables of the stock."""

import numpy as np
import pandas as pd
import pytest
import stocks

import assess
from assess.inference.describe import describe


def stated_and_true(seed):
    """A simulated stock's stated chance of being overfished, whether it is, and whether its interval covers."""
    fishing = np.random.default_rng([seed, 9]).uniform(0.35, 1.1)
    truth, fit = stocks.simulate(seed, fishing=fishing), assess.fit(stocks.small(seed, fishing=fishing))
    ratio, found = (
        truth.ssb[-1] / (0.4 * stocks.per_recruit(0.0, 0.0)[1] * truth.recruits.mean()),
        fit.summary["status"],
    )
    assert fit.converged
    return found["probability_overfished"], ratio < 0.5, found["ssb_ratio_lower"] < ratio < found["ssb_ratio_upper"]


@pytest.mark.long
def test_the_chance_of_being_overfished_is_calibrated():
    """benchmarks/calibration.py tries many more stocks."""
    stated, true, covered = np.array([stated_and_true(seed) for seed in range(40)]).T
    assert abs(true.sum() - stated.sum()) < 3 * np.sqrt(stated @ (1 - stated)) and 8 < true.sum() < 32
    assert covered.sum() >= 34


def test_intervals_match_draws_from_the_covariance(small_fit):
    data = small_fit.dataset
    draws = np.random.default_rng(0).multivariate_normal(data["x"].values, data["covariance"].values, 1000)
    found = [describe(small_fit.model.parts, x) for x in draws]
    points = pd.DataFrame([one.reference_points.values for one in found]).astype(float)
    ours = small_fit.reference_intervals.set_index("reference_point")
    np.testing.assert_allclose((ours["se"] / ours["estimate"])[points.columns], np.log(points).std(), rtol=0.12)
    status = small_fit.summary["status"]
    for name, point in {"ssb": "SSB40", "f": "F40"}.items():
        ratios = [getattr(one.series, name)[-1] for one in found] / points[point]
        ends = status[f"{name}_ratio_lower"], status[f"{name}_ratio_upper"]
        np.testing.assert_allclose(ends, ratios.quantile([0.025, 0.975]), rtol=0.05)
    assert status["probability_overfishing"] == pytest.approx((ratios > 1).mean(), abs=0.05)


def test_the_tables_of_the_stock_obey_the_catch_equation(small_fit, tmp_path):
    small_fit.save(tmp_path, report=False)
    numbers, f, fleets, abundance = (
        pd.read_csv(tmp_path / f"{name}.csv") for name in ("numbers", "fishing_mortality", "fleets", "abundance")
    )
    numbers, f = (table[stocks.AGES.astype(str)].to_numpy() for table in (numbers, f))
    caught = numbers * f / (f + stocks.M) * -np.expm1(-f - stocks.M)
    np.testing.assert_allclose(fleets[["f", "landings"]].T, [f.max(axis=1), caught @ stocks.WEIGHT])
    np.testing.assert_allclose(abundance["abundance"], numbers.sum(axis=1))


def test_a_fit_that_was_stored_without_covariances_states_no_chance(tmp_path):
    stored = assess.open_result(stocks.ROOT / "tests" / "stored" / "1" / "fit.nc")
    stored.save(tmp_path)
    assert stored.status["ssb_ratio"].notna().all() and stored.status["ssb_ratio_lower"].isna().all()
    assert "is unknown" in (tmp_path / "report.html").read_text()
