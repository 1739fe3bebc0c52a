import numpy as np
import pytest
import stocks
from matplotlib.figure import Figure
from scipy import stats

import assess
from assess.results.residuals import runs_test


@pytest.fixture(scope="module")
def sound(small_fit):
    return assess.diagnose(small_fit, self_test=100)


def test_a_sound_model_has_standard_normal_residuals(sound):
    residuals = sound.tables["composition_residuals"]["one_step_ahead"].dropna()
    assert stats.kstest(residuals, "norm").pvalue > 0.01
    assert 0.8 < sound.summary["sdnr"]["trawl.ages"] < 1.15


def test_the_self_test_is_unbiased_and_its_intervals_cover(sound):
    test = sound.summary["self_test"]
    assert test["converged"] == 1 and abs(test["median_ssb_error"]) < 0.05 and test["ssb_coverage"] > 0.87


def test_the_profile_is_lowest_at_the_estimate_and_sums_over_components(sound):
    table = sound.tables["profile"].pivot(index="value", columns="component", values="objective")
    assert table["total"].min() == pytest.approx(sound.fit.objective) and table["total"].argmin() == 5
    np.testing.assert_allclose(table.drop(columns="total").sum(axis=1), table["total"])
    assert (table["total"].iloc[[0, -1]] - sound.fit.objective).between(3, 6).all()


def test_jittered_starts_return_and_the_hindcast_has_skill(sound):
    np.testing.assert_allclose(sound.tables["jitter"]["objective"], sound.fit.objective, atol=1e-5)
    table = sound.tables["hindcast"]
    errors = [np.abs(np.log(table[name] / table["observed"])).mean() for name in ("predicted", "naive")]
    assert sound.summary["hindcast_mase"]["autumn.index"] == pytest.approx(errors[0] / errors[1])


def test_a_hindcast_cannot_see_the_value_that_it_predicts(sound):
    content = stocks.small()
    content["surveys"]["autumn"]["index"].loc[19, "index"] *= 10
    changed = assess.diagnose(content, retro=0, jitter=0, self_test=0, profile=[])
    np.testing.assert_allclose(
        changed.tables["hindcast"]["predicted"], sound.tables["hindcast"]["predicted"], rtol=1e-5
    )


def test_a_planted_change_in_catchability_shows(sound):
    planted = assess.diagnose(stocks.small(q=np.where(stocks.YEARS >= 2013, 2.5, 1.0)[:, None]), jitter=0, self_test=0)
    flagged = [
        {c["name"] for c in d.summary["checks"] if c["outcome"] != "ok"} & {"runs test", "retrospective", "sdnr"}
        for d in (sound, planted)
    ]
    assert not flagged[0] and {"retrospective", "sdnr"} <= flagged[1]
    assert planted.summary["mohn_rho"]["ssb"] > sound.summary["mohn_rho"]["ssb"] + 0.1


def test_the_runs_test_matches_a_permutation_test():
    rng, residuals = (
        np.random.default_rng(0),
        np.repeat([1, -1, 1, -1, 1, -1, 1, -1, 1, -1, 1], [4, 3, 2, 3, 1, 4, 3, 2, 3, 3, 2]),
    )
    runs = [1 + np.count_nonzero(np.diff(rng.permutation(residuals))) for _ in range(20_000)]
    assert runs_test(residuals) == pytest.approx(np.mean(np.array(runs) <= 11), abs=0.005)


def test_the_report_is_offline_and_keeps_names_as_text(tmp_path):
    name = "=<script>$\\frac{x$/../y"
    content = stocks.small(name="<b>cod</b>")
    content["fleets"] = {name: content["fleets"]["trawl"]}
    result = assess.diagnose(content, retro=1, jitter=1, hindcast=1, self_test=2)
    result.save(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert (
        "<script" not in page
        and "<b>cod" not in page
        and "&lt;b&gt;cod" in page
        and "http:" not in page
        and "https:" not in page
    )
    assert page.count("<img") == page.count('src="data:image/png') >= 13
    assert f"'{name}.catch" in (tmp_path / "out" / "sdnr.csv").read_text()
    assert isinstance(assess.plots.timeseries(result.fit, result.fit, names=["a", "b"]), Figure)
    assess.convert(result.fit, tmp_path / "converted")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["converted", "out"]
    assert assess.load(tmp_path / "converted").names == result.fit.model.names
