import numpy as np
import pandas as pd
import pytest
import stocks

import assess
import mse
from mse.study.loading import load_study
from mse.study.plan import plan


@pytest.mark.parametrize(
    ("name", "parameters"), stocks.only_some_in_ci([("cisco", 89), ("cisco-size", 67)], [("cisco", 89)])
)
@pytest.mark.long
def test_cisco_converges_with_francis_and_has_the_papers_parameters(name, parameters):
    fit, truth = assess.fit(name, francis=True), pd.read_csv(stocks.ROOT / "data" / "cisco" / "truth.csv")
    assert fit.converged and fit.summary["parameters"] == parameters and fit.summary["simulated"]
    np.testing.assert_allclose(fit.timeseries["ssb"][-8:], truth["ssb"][-8:], rtol=0.35)
    if name == "cisco":
        study = load_study({"scenarios": {"base": {"stock": fit}}, "procedures": {"none": {"rule": "none"}}})
        assert any("boom_or_bust" in note for note in plan(study, ["base"], ["none"]).scenarios["base"].notes)
    else:
        procedure = {"rule": {"form": "constant_rate", "rate": 0.2}, "estimator": "refit", "interval": 2}
        results = mse.run(
            {"years": 5, "replicates": 5, "scenarios": {"base": {"stock": fit}}, "procedures": {"refit": procedure}}
        )
        assert (results.summary["assessments"], results.summary["failed_assessments"]) == (15, 0)
        assert results.medians()["biomass_abs_error"].item() < 0.3


@pytest.mark.long
def test_the_crab_covers_its_truth_and_reports_its_stages(tmp_path):
    fit, truth = assess.fit("crab"), pd.read_csv(stocks.ROOT / "data" / "crab" / "truth.csv")["ssb"]
    assert fit.converged and not stocks.warnings_of(fit)
    assert np.mean((fit.timeseries["ssb_lower"] < truth) & (truth < fit.timeseries["ssb_upper"])) > 0.8
    fit.save(tmp_path)
    stages = pd.read_csv(tmp_path / "stages.csv")
    np.testing.assert_allclose(stages.groupby("year")["numbers"].sum(), fit.dataset["numbers"].sum(["sex", "size"]))
    assert stages.groupby("stage")["natural_mortality"].max().tolist() == pytest.approx([0.39, 0.3])
    assert "Moulting and stages" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("name", "scenarios", "procedures"),
    [("cisco-policies", 8, 57), ("whitefish-rules", 10, 139), ("whitefish-mixing", 33, 4), ("northern-cod", 36, 5)],
)
def test_every_scenario_and_procedure_of_a_study_is_valid(name, scenarios, procedures):
    study = load_study(name)
    ready = plan(study, study.chosen("scenario", ["all"]), study.chosen("procedure", None))
    assert (len(ready.scenarios), len(ready.procedures)) == (scenarios, procedures)


@pytest.mark.long
def test_cisco_at_ten_percent_is_near_the_paper():
    results = mse.run("cisco-policies", procedures=["1.1.2"])
    for scenario, (catch, risk, aav, final) in {
        "4yr": (250_044, 0.33, 0.30, 0.37),
        "7yr": (317_580, 0.12, 0.27, 0.64),
    }.items():
        found = results.medians(scenario).loc["1.1.2"]
        assert found["yield"] == pytest.approx(catch, rel=0.2) and found["risk"] == pytest.approx(risk, abs=0.08)
        assert found["aav"] == pytest.approx(aav, abs=0.04) and found["final_depletion"] == pytest.approx(
            final, abs=0.1
        )
