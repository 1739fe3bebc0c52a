"""Reference points on the inputs of cases/README.md, and their basis, years and anchor."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import stocks
from stocks import CASES, check, noted

import assess
import mse
from assess.formats.asap.reader import read_asap


def case(monkeypatch, name):
    monkeypatch.chdir(CASES / name)
    return tomllib.loads((CASES / name / "model.toml").read_text())


def at(unit, stock, years=300, replicates=1, **scenario):
    procedures = {unit: {"rule": {"form": "constant_f", "f": 1, "f_unit": unit}}}
    scenarios = {"base": {"stock": stock, "uncertainty": False} | scenario}
    study = {"years": years, "unscored_years": years // 2, "scenarios": scenarios, "procedures": procedures}
    return mse.run(study, replicates=replicates)


@pytest.mark.long
def test_dead_discards_of_an_undirected_fleet_count_as_its_landings_would(monkeypatch):
    content = case(monkeypatch, "discarded-bycatch")
    fit = assess.fit(content)
    content["fleets"]["shrimp"]["released"] = 0.0
    assert fit.reference_points["F40"] == pytest.approx(0.0904, abs=1e-4)
    assert fit.reference_points == pytest.approx(assess.fit(content).reference_points)
    steady = {"sd": 0, "alpha": fit.reference_points["R0"], "beta": 0}
    held, scaled = (at("F40", fit, recruitment=steady, undirected=how).dataset for how in ("held", "scaled"))
    assert held["f"].values.ravel()[-1] == pytest.approx(0.0904, abs=1e-4) and scaled["f"].values.ravel()[-1] > 0.1
    for data in (held, scaled):
        assert data["biomass"].values.ravel()[-1] == pytest.approx(fit.reference_points["SSB40"], rel=1e-5)


@pytest.mark.long
def test_a_point_that_no_f_reaches_is_missing_with_the_reason(tmp_path):
    fit = assess.fit(CASES / "bycatch-f40")
    assert fit.reference_points["F30"] is fit.reference_points["F40"] is fit.reference_points["SSB40"] is None
    assert "undirected fleets alone leave 16%" in fit.summary["missing_reference_points"]["F40"]
    fit.save(tmp_path)
    assert "Missing: the undirected fleets" in (tmp_path / "report.html").read_text(encoding="utf-8")
    results = at("F40", fit, 10)
    assert "F40 is missing" in check(results, "reference points")["detail"] and results.medians()["yield"].item() == 0


@pytest.mark.long
def test_a_closed_last_year_takes_the_shares_of_the_last_open_one(monkeypatch):
    fits = {
        name: assess.fit(
            case(monkeypatch, f"closed-year-shares/{name}") | {"reference_points": {"recruitment": "median"}}
        )
        for name in ("closed", "open")
    }
    for fit in fits.values():
        assert (fit.reference_points["F40"], fit.reference_points["MSY"]) == pytest.approx((0.72, 531), rel=0.005)
    assert noted(fits["closed"], "those of 2013") and not noted(fits["open"], "closed")
    assert at("F40", fits["closed"], 4).dataset["f"].values.ravel()[0] == pytest.approx(0.72, rel=0.005)


@pytest.mark.long
def test_mature_fish_of_age_zero_do_not_spawn_themselves():
    data = mse.run(CASES / "age0-mature" / "study.toml").dataset.isel(scenario=0, area=0, replicate=0, year=-1)
    assert data["catch"].sel(procedure="fmsy").item() == pytest.approx(data["msy"].item(), rel=1e-5)
    assert data["recruits"].sel(procedure="closed").item() == pytest.approx(100_000)


@pytest.mark.long
def test_the_true_msy_follows_the_scenario_and_a_collapse_is_caught(monkeypatch):
    monkeypatch.chdir(CASES / "studies")
    study = tomllib.loads((CASES / "studies" / "poor.toml").read_text()) | {"years": 400, "unscored_years": 300}
    study["metrics"] = {"from_baseline": {"form": "risk", "unfished": "baseline"}}
    results = mse.run(study)
    msy = results.dataset["msy"].values.ravel()
    np.testing.assert_allclose([results.medians(name)["yield"].item() for name in ("base", "half")], msy[:2], rtol=1e-4)
    assert msy[1] < 0.2 * msy[0] and msy[2] == 0
    assert check(results, "unfished")["detail"].startswith("In collapse,") and "half" not in repr(
        check(results, "unfished")
    )
    assert results.risks.query("metric == 'from_baseline'")["risk1"].tolist() == [0, 1, 1]


@pytest.mark.long
def test_with_no_curve_every_point_rests_on_the_chosen_recruitment(small_fit):
    recruits, points = small_fit.timeseries.set_index("year")["recruitment"], small_fit.reference_points
    assert points["R0"] == pytest.approx(recruits.mean()) and points["SSB40"] == pytest.approx(0.4 * points["SSB0"])
    assert points["Fmsy"] == pytest.approx(points["Fmax"]) and "Fmsy (only Fmax)" in repr(small_fit)
    median = small_fit.parameters.set_index("parameter")["estimate"]["recruitment.r0"]
    for basis, level in (("median", median), ([2011, 2016], recruits.loc[2011:2016].mean())):
        other = assess.fit(stocks.small(reference_points={"recruitment": basis})).reference_points
        for name, value in points.items():
            assert other[name] == pytest.approx(value * (1 if name[0] == "F" else level / points["R0"]), rel=1e-5)


@pytest.mark.parametrize(
    "recruitment",
    [
        {"sd": 0.9},
        {"sd": 1.0, "autocorrelation": 0.7, "bias_correction": True},
        {"sd": 0.6, "level": 1.5, "final_level": 0.7},
        {"sd": 0.5, "level": 2, "boom_or_bust": {"probability": 0.3, "bust_median": 100, "bust_sd": 0.5}},
        {"sd": 0.7, "form": "ricker", "alpha": 1.0, "beta": 3e-4},
        {"sd": 0.7, "form": "mean", "alpha": 1000, "beta": 1500},
    ],
    ids=["lognormal", "autocorrelated", "level", "booms", "ricker", "hockey stick"],
)
@pytest.mark.long
def test_mean_yield_at_f_msy_is_msy_with_recruitment_error(recruitment):
    years = 2000 if "final_level" in recruitment else 200
    study = stocks.study({"one": {"rule": {"form": "constant_f", "f": 1, "f_unit": "Fmsy"}}}, years, 200)
    study["scenarios"]["base"]["recruitment"] = recruitment
    results = mse.run(study | {"unscored_years": years - 50})
    assert results.dataset["metrics"].sel(metric="yield").values.mean() == pytest.approx(
        results.dataset["msy"].values.mean(), rel=0.1
    )


@pytest.mark.long
def test_a_fits_msy_is_the_mean_yield_of_its_loop_at_f_msy():
    fit = assess.fit(stocks.small(recruitment={"form": "beverton_holt", "steepness": 0.7, "unestimated_years": 2}))
    mean_yield = at("Fmsy", fit, replicates=100).dataset["metrics"].sel(metric="yield").values.mean()
    assert mean_yield == pytest.approx(fit.reference_points["MSY"], rel=0.03)


@pytest.mark.long
def test_haddocks_reported_msy_is_what_its_loop_yields():
    content = read_asap(stocks.shared("asap", "gb_haddock", "asap3.dat"))
    content["recruitment"] |= {"form": "beverton_holt", "steepness": 0.8}
    fit = assess.fit(content)
    data = at("Fmsy", fit, 200, 300).dataset
    np.testing.assert_allclose(data["msy"], fit.reference_points["MSY"], rtol=1e-6)
    assert data["metrics"].sel(metric="yield").values.mean() == pytest.approx(fit.reference_points["MSY"], rel=0.1)


@pytest.mark.parametrize(("anchor", "years"), [(None, [0]), ("last", [19]), ([2003, 2006], [2, 3, 4, 5])])
@pytest.mark.long
def test_the_curve_is_anchored_on_the_first_year_when_m_walks(anchor, years):
    content = stocks.small(recruitment={"form": "beverton_holt", "steepness": 0.7, "anchor": anchor})
    content["biology"]["mortality_walk"] = 0.2
    fit = assess.fit(content)
    m, position = fit.dataset["natural_mortality"].values[years].mean(), np.minimum(np.arange(2000), 5)
    spawning = np.exp(-m * np.arange(2000)) @ (stocks.WEIGHT * stocks.MATURITY)[position]
    r0 = fit.parameters.set_index("parameter")["estimate"]["recruitment.r0"]
    assert fit.dataset.attrs["beta"] == pytest.approx(r0 * spawning * 0.3 / 2.5)


@pytest.mark.parametrize(
    "keys", [{"biology_years": 21}, {"selectivity_years": [2015, 2021]}, {"recruitment": [2010, 2005]}]
)
def test_years_outside_the_model_are_refused(keys):
    with pytest.raises(assess.InputError, match=f"reference_points.{next(iter(keys))}: "):
        assess.load(stocks.small(reference_points=keys))


@pytest.mark.long
def test_an_index_of_ssb_follows_ssb():
    index = pd.DataFrame({"year": stocks.YEARS, "index": 3 * stocks.simulate().ssb, "cv": 0.05})
    content = stocks.small()
    content["surveys"] = {"eggs": {"index": {"data": index, "unit": "ssb"}}} | content["surveys"]
    fit = assess.fit(content)
    q = fit.parameters.set_index("parameter")["estimate"]["eggs.catchability"]
    np.testing.assert_allclose(fit.dataset["predicted"].sel(series="eggs.index"), q * fit.timeseries["ssb"])
    assert q == pytest.approx(3, rel=0.1) and check(fit, "hessian")["outcome"] == "ok"
