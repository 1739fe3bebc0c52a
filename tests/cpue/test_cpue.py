import numpy as np
import pandas as pd
import pytest
import stocks
from scipy import optimize

import assess

COLUMNS = {"catch": "catch", "effort": "effort", "year": "year"}


def logbook(rows=3000, seed=0):
    """Simulated trips. Abundance halves while better boats replace worse ones."""
    rng = np.random.default_rng(seed)
    year = rng.integers(20, size=rows)
    boat = np.clip(2 * year + rng.integers(-12, 13, rows), 0, 39)
    table = pd.DataFrame(
        {
            "year": 2001 + year,
            "boat": boat,
            "month": rng.integers(4, size=rows),
            "idle": rng.integers(12, size=rows),
            "effort": rng.uniform(1, 3, rows),
        }
    )
    rate = (
        5
        - np.log(2) * year / 19
        + np.sort(rng.normal(0, 0.4, 40))[boat]
        + 0.2 * table["month"]
        + rng.normal(0, 0.3, rows)
    )
    return table.assign(catch=np.exp(rate) * table["effort"], grid=rng.integers(15, size=rows))


def test_the_real_logbook_matches_lme4():
    found = assess.standardise_cpue(
        stocks.shared("logbook", "shots.csv"),
        catch="catch_kg",
        effort="Effort",
        year="Year",
        fixed=["Month", "Zone"],
        random=["Vessel", "Year:Month", "Year:Vessel"],
    )
    expected = pd.read_csv(stocks.shared("logbook", "lme4_index.csv"))
    np.testing.assert_allclose(found.index["lsm"], expected["lsm"], atol=0.001)
    np.testing.assert_allclose(found.index["se"], expected["se"], rtol=0.01)
    assert found.variances == pytest.approx(
        dict(pd.read_csv(stocks.shared("logbook", "lme4_variances.csv")).to_numpy()), rel=0.01
    )


@pytest.mark.parametrize("reml", [True, False])
def test_the_likelihood_matches_a_dense_calculation(reml):
    table = logbook(200)
    table["catch"] *= np.exp(np.random.default_rng(1).normal(0, 0.3, 15))[table["grid"]]
    found = assess.standardise_cpue(table, **COLUMNS, random=["grid", "boat"], reml=reml)
    y, x = (np.log(table["catch"] / table["effort"] + 1).to_numpy(), pd.get_dummies(table["year"]).to_numpy(float))
    same = [np.equal.outer(table[name].to_numpy(), table[name].to_numpy()) for name in ("grid", "boat")] + [np.eye(200)]

    def deviance(log_variances):
        inverse = np.linalg.inv(np.tensordot(np.exp(log_variances), same, 1))
        precision = x.T @ inverse @ x
        residual = y - x @ np.linalg.solve(precision, x.T @ inverse @ y)
        return (
            residual @ inverse @ residual
            - np.linalg.slogdet(inverse)[1]
            + reml * np.linalg.slogdet(precision)[1]
            + (200 - 20 * reml) * np.log(2 * np.pi)
        )

    best = optimize.minimize(deviance, [-2, -2, -2])
    np.testing.assert_allclose(list(found.variances.values()), np.exp(best.x), rtol=1e-3)
    assert found.summary["deviance"] == pytest.approx(best.fun)


def test_the_index_recovers_a_trend_that_nominal_cpe_misses_and_feeds_a_model(tmp_path):
    found = assess.standardise_cpue(logbook(), **COLUMNS, fixed=["month"], random=["boat"])
    slopes = [np.polyfit(found.index["year"], np.log(found.index[name]), 1)[0] * 19 for name in ("index", "nominal")]
    assert slopes[0] == pytest.approx(-np.log(2), abs=0.08) and slopes[1] > 0
    found.save(tmp_path)
    observed = assess.load(
        stocks.small(surveys={"boats": {"index": str(tmp_path / "index.csv"), "fleet": "trawl"}})
    ).parts.observed
    np.testing.assert_allclose(observed.totals[:, 1], found.index["index"])
    np.testing.assert_allclose(observed.sd[:, 1], found.index["se"], rtol=0.02)


def test_selection_keeps_year_and_the_terms_that_matter():
    found = assess.standardise_cpue(
        logbook(), **COLUMNS, fixed=["month", "idle"], random=["boat", "grid", "year:month"], select=True
    )
    assert found.summary["fixed"] == ["year", "month"] and found.summary["random"] == ["boat"]
    assert found.selection["method"].iloc[0] == "REML" and found.selection["method"].iloc[-1] == "ML"


def test_lost_rows_are_counted_and_confounded_factors_are_refused():
    table = logbook(500)
    table.loc[:2, "effort"], table.loc[5, "catch"] = 0.0, np.nan
    found = assess.standardise_cpue(table, **COLUMNS)
    assert found.summary["rows"] == 496 and sum("of 500 rows" in note for note in found.summary["notes"]) == 2
    with pytest.raises(assess.InputError, match="cannot be told apart"):
        assess.standardise_cpue(table.assign(era=table["year"] > 2010), **COLUMNS, fixed=["era"])
    with pytest.raises(assess.InputError, match="Did you mean 'boat'"):
        assess.standardise_cpue(table, **COLUMNS, random=["year:baot"])
