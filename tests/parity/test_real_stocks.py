"""The crab, the Lowestoft folders and northern cod against other programs' estimates."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import stocks
from stocks import ROOT, shared

import assess
import mse
from mse.execution.replay import replay

MODELS = ROOT / "tests" / "models"


@pytest.mark.exhaustive
def test_the_crab_follows_gmacs():
    theirs = pd.read_csv(shared("golden_king_crab", "gmacs_estimates.csv")).query("year >= 1990")[
        "mature_male_biomass_t"
    ]
    fit = assess.fit(MODELS / "golden_king_crab.toml")
    ours = fit.timeseries.query("year >= 1990")["ssb"]
    assert fit.converged and "growth.linf" in fit.model.names
    assert np.corrcoef(ours, theirs)[0, 1] >= 0.8 and ours.mean() == pytest.approx(theirs.mean(), rel=0.25)


@pytest.mark.parametrize(("stock", "untuned_asap"), [("gom_cod", 0.98), ("ns_cod", 0.80)])
@pytest.mark.long
def test_lowestoft_folders_fit_with_no_settings_and_follow_sam(stock, untuned_asap):
    fit = assess.fit(shared("lowestoft", stock))
    sam = pd.read_csv(shared("lowestoft", stock, "sam_estimates.csv")).rename(columns=str.strip)["SSB"][
        : len(fit.timeseries)
    ]
    assert fit.converged and any("assumed" in note for note in fit.summary["notes"])
    assert round(np.corrcoef(np.log(sam), np.log(fit.timeseries["ssb"]))[0, 1], 2) >= untuned_asap


@pytest.mark.parametrize("stock", ["bluefin_tuna", "nea_mackerel", "nss_herring"])
@pytest.mark.exhaustive
def test_a_sam_folder_fits_as_plain_lowestoft_files_or_is_flagged(stock):
    fit, sam = assess.fit(shared("sam", stock)), pd.read_csv(shared("sam", stock, "series.csv"))
    assert fit.timeseries["year"].tolist() == sam["year"].tolist()
    assert fit.converged == ("failed" not in fit.checks["outcome"].tolist())
    assert not fit.converged or fit.timeseries["f"].max() < 5 or stocks.check(fit, "plausibility")["outcome"] != "ok"


def test_every_sam_variant_loads():
    assert len([assess.load(folder) for folder in shared("sam", "variants").iterdir()]) == 8


@pytest.mark.long
def test_the_cod_operating_model_holds_ncams_history(tmp_path):
    folder, study = shared("northern_cod"), assess.copy_example("northern-cod", tmp_path)
    study.write_text(study.read_text().replace('folder = "."', f'folder = "{folder.as_posix()}"'))
    run = replay(study, "conM-0.16R", "noFish")
    ncam = pd.read_csv(folder / "SSB.csv")["SSB"].to_numpy()
    np.testing.assert_allclose(run.world.history.ssb[2:], ncam[:-1], rtol=0.05)
    assert run.record.biomass[0, 0] == pytest.approx(ncam[-1], rel=0.2)
    assert mse.run(study, scenarios=["conM-0.16R"], procedures=["noFish"], replicates=2).rebuilding is not None


@pytest.mark.long
def test_the_cod_estimator_fits_the_real_catch_and_survey(monkeypatch):
    survey = pd.read_csv(shared("northern_cod", "survey.csv")).query("age >= 2 and year <= 2015")
    monkeypatch.chdir(MODELS)
    content = tomllib.loads((MODELS / "northern_cod.toml").read_text())
    content["surveys"]["autumn"]["index"] = {
        "data": survey.groupby("year")[["index"]].sum(),
        "unit": "numbers",
        "sd": "total_sd",
        "variance_ratio": 0.1,
    }
    fit = assess.fit(content)
    data = fit.dataset
    assert fit.converged
    np.testing.assert_allclose(
        data["predicted"].sel(series="fishery.catch"), data["observed"].sel(series="fishery.catch"), rtol=0.05
    )
    assert (
        np.log(data[["observed", "predicted"]].sel(series="autumn.index", drop=True).to_dataframe()).corr().iloc[0, 1]
        > 0.95
    )
    assert data["natural_mortality"].sel(year=1992).mean() > 3 * data["natural_mortality"].sel(year=1983).mean()
