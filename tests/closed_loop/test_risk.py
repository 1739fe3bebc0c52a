"""Risk as a probability, the baseline that it is measured from, and what a study says of its own settings."""

import jax.numpy as jnp
import numpy as np
import pytest
import stocks
from stocks import CASES, check, noted

import assess
import mse

HARD = {"rule": {"form": "constant_f", "f": 0.4}}
RAMP = {"rule": {"form": "biomass_based", "f": 0.3, "lower": 0.1, "upper": 0.6}}
SHARE = {"value": 0.1}
TABLE = np.full(2000, 0.1)


@pytest.mark.long
def test_the_headline_risk_is_a_probability_with_ices_risks_beside_it(tmp_path):
    study = stocks.study({"hard": HARD}, years=12, replicates=200, start_spr=0.45)
    results = mse.run(study | {"metrics": {"late": {"form": "risk", "level": 0.25, "years": [8, 10]}}})
    data = results.dataset.isel(scenario=0, procedure=0, area=0)
    depletion = data["biomass"].values / data["unfished"].values[:, None]
    for name, below, first in (("risk", depletion < 0.2, 1), ("late", depletion[:, 7:10] < 0.25, 8)):
        row = results.risks.set_index("metric").loc[name]
        expected = [
            below.mean(),
            below.any(axis=1).mean(),
            below.mean(axis=0).max(),
            first + below.mean(axis=0).argmax(),
        ]
        assert row[["risk1", "risk2", "risk3", "worst_year"]].tolist() == pytest.approx(expected)
    assert (
        results.medians()["risk"].item() < results.headline()["risk"].item() == pytest.approx((depletion < 0.2).mean())
    )
    assert f"{(depletion < 0.2).mean():.4g}" in repr(results)
    results.save(tmp_path)
    assert (tmp_path / "risk.csv").read_text().startswith("scenario,procedure,unit,metric,risk1,risk2,risk3,")


def test_choices_can_judge_by_a_probability_or_by_the_worst_replicates():
    grid = {"f": {"rule": {"form": "constant_f"}, "grid": {"rule.f": {"from": 0.1, "to": 0.5, "step": 0.01}}}}
    goals = {
        "median": {"maximise": "yield", "at_most": {"risk": 0.05}, "statistic": "median"},
        "default": {"maximise": "yield", "at_most": {"risk": 0.05}},
        "ices": {"maximise": "yield", "at_most": {"risk3": 0.05}},
        "decile": {"maximise": "yield", "at_least": {"depletion": 0.4}, "statistic": "worst_decile"},
    }
    results = mse.run(stocks.study(grid, years=12, replicates=100, start_spr=0.45) | {"choices": goals})
    chosen, table = results.choices.set_index("choice")["procedure"], results.headline()
    assert chosen["ices"] == table.query("risk3 <= 0.05")["yield"].idxmax() != chosen["median"]
    assert chosen["default"] == table.query("risk <= 0.05")["yield"].idxmax() != chosen["median"]
    worst = results.dataset["metrics"].sel(scenario="base", unit="all").quantile(0.1, "replicate").to_pandas()
    assert chosen["decile"] == worst.query("depletion >= 0.4")["yield"].idxmax()
    assert "median takes" in check(results, "choices")["detail"]


@pytest.mark.long
def test_rules_and_metrics_can_use_the_baseline(small_fit):
    procedures = {"told": RAMP | {"unfished": "scenario"}, "unaware": RAMP}
    procedures["number"] = RAMP | {"unfished": small_fit.reference_points["SSB0"]}
    scenario = {"stock": small_fit, "uncertainty": False, "recruitment": {"level": 0.6}}
    study = {"replicates": 5, "procedures": procedures}
    results = mse.run(study | {"scenarios": {"poor": scenario | {"unfished": {"basis": "baseline"}}}})
    table, biomass = results.medians(), results.dataset["biomass"].sel(procedure="unaware").mean("year").median().item()
    np.testing.assert_allclose(table.loc["unaware"], table.loc["number"], atol=1e-9)
    assert table.loc["unaware", "depletion"] == pytest.approx(biomass / small_fit.reference_points["SSB0"], rel=1e-5)
    assert noted(results, "true unfished biomass, which no manager knows: told.")
    old = mse.run(study | {"scenarios": {"poor": scenario}})
    assert old.medians().loc["unaware", "yield"] == table.loc["told", "yield"] and noted(old, "told, unaware.")


@pytest.mark.long
def test_the_default_study_uses_the_baseline(small_fit):
    results = mse.run(small_fit, replicates=5, procedures=["no fishing"])
    assert results.summary["unfished_basis"] == {"base": "baseline"}
    assert results.dataset["baseline"].values.mean() == pytest.approx(small_fit.reference_points["SSB0"], rel=0.05)


@pytest.mark.long
def test_a_closed_fishery_reopens_under_a_limit_on_change():
    table = mse.run(CASES / "asap-closed-max-change" / "study.toml").medians()
    assert table.loc["limited", "yield"] == pytest.approx(569, rel=0.01)


@pytest.mark.parametrize(
    ("rule", "study", "fault"),
    [
        ({"catch": 1, "catch_unit": "msy", "max_quota": 0.8}, {}, "rule.max_quota of one is 0.8"),
        ({"catch": 300, "catch_unit": "msy"}, {}, "a multiple of MSY"),
        ({"catch": 0.8}, {}, "rule.catch of one is 0.8"),
        ({"catch": 300, "min_quota": 200_000}, {}, "rule.min_quota"),
        ({"catch": 300}, {"metrics": {"risk": {"below": 0.2}}}, "metrics.risk.below is 0.2"),
        ({"catch": 300}, {"rebuilding": {"target": 2.4e6}}, "rebuilding.target"),
        ({"catch": 1, "catch_unit": "msy", "max_quota": 400}, {"rebuilding": {"target": 2400}}, None),
    ],
)
@pytest.mark.long
def test_a_value_in_the_wrong_unit_gets_a_warning(rule, study, fault):
    results = mse.run(stocks.study({"one": {"rule": {"form": "constant_catch"} | rule}}) | study)
    assert fault in check(results, "units")["detail"] if fault else stocks.warnings_of(results) == []


@pytest.mark.long
def test_tuning_warns_of_a_missed_limit_and_can_aim_inside_it():
    goal = {"procedure": "hard", "parameters": {"f": [0.05, 0.8]}, "maximise": "yield", "at_most": {"risk3": 0.2}}
    goal |= {"frontier": {"metric": "risk3", "limits": []}, "steps": 25}
    study, misses = stocks.study({"hard": HARD}, replicates=100), {}
    for confidence in (None, 0.95):
        runs = [mse.tune(study | {"tune": goal | {"confidence": confidence}}, seed=seed) for seed in range(12)]
        missed = [run.summary["metrics"]["risk3"] > 0.2 for run in runs]
        assert missed == [check(run, "constraints")["outcome"] == "warning" for run in runs]
        misses[confidence] = sum(missed)
    assert misses[None] >= 3 and misses[0.95] <= 1


def from_a_constant(view):
    return SHARE["value"] * view.biomass


def from_a_table(view):
    return jnp.asarray(TABLE)[view.year] * view.biomass


@pytest.mark.parametrize("rule", [from_a_constant, from_a_table, "file"])
@pytest.mark.long
def test_a_change_to_what_a_users_function_reads_is_never_missed(rule, tmp_path):
    (tmp_path / "own.py").write_text(
        "from pathlib import Path\nSHARE = float(Path(__file__).with_name('share').read_text())\n"
        "def rule(view):\n    return SHARE * view.biomass\n"
    )
    study = stocks.study({"own": {"rule": f"{tmp_path / 'own.py'}:rule" if rule == "file" else rule}})
    for share, resumed in ((0.1, 0), (0.2, 0), (0.1, 1)):
        SHARE["value"] = TABLE[:] = share
        (tmp_path / "share").write_text(str(share))
        results = mse.run(study, checkpoints=tmp_path / "chunks")
        np.testing.assert_allclose(results.dataset["quota"], share * results.dataset["area_biomass"], rtol=1e-6)
        assert results.summary["resumed_chunks"] == resumed


@pytest.mark.long
def test_a_fit_follows_a_changed_constant_and_a_stale_one_is_refused():
    constants = {"spread": 0.6}

    def ogive(classes, half):
        return 1 / (1 + jnp.exp((half - classes) / constants["spread"]))

    content = stocks.small()
    content["fleets"]["trawl"]["selectivity"] = {"form": ogive, "parameters": {"half": {"start": 2.0}}}
    first = assess.fit(content)
    constants["spread"] = 1.2
    assert assess.fit(first.model).objective > first.objective + 1
    with pytest.raises(assess.InputError, match="has changed since"):
        mse.run(first)


@pytest.mark.long
def test_a_mean_that_a_few_replicates_dominate_gets_a_warning():
    procedures = {"rate": {"rule": {"form": "constant_rate", "rate": 0.2}}}
    for sd, warnings in ((0.5, []), (4.0, ["outliers"])):
        results = mse.run(stocks.study(procedures, replicates=200, recruitment={"sd": sd}))
        assert stocks.warnings_of(results) == warnings
