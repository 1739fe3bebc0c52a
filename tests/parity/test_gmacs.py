"""GMACS's files, beside GMACS's own answers."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
import stocks
from gmacs_files import EVERY, as_of_2_20_31, as_of_2_20_37, copy_of, edit_lines, theirs
from ss3_files import assert_damage_is_refused, assert_same, at_start

import assess
from assess.diagnostics.peels import unseen_years
from assess.formats.model_file.models import own_components


@cache
def at_their_estimates(name):
    return assess.fit(stocks.shared("gmacs", name), changes={"estimate": False})


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.long
def test_at_gmacss_estimates_the_stock_and_each_component_are_gmacss(name):
    model, series, terms = (
        assess.load(stocks.shared("gmacs", name)),
        theirs(name, "series"),
        theirs(name, "likelihoods"),
    )
    state = at_start(model)
    np.testing.assert_allclose(state.series.ssb[: len(series)], series["ssb"], rtol=1e-6, atol=1e-8)
    numbered = terms["component"] + "_" + terms["number"].fillna(0).astype(int).astype(str)
    keys = numbered.where(terms["component"].isin(["catch", "index", "size"]), terms["component"])
    expected, found = terms.groupby(keys)["value"].sum(), own_components(model, state.terms)["gmacs_components"]
    found["TOTAL"] = sum(found.values())
    assert {key: found.get(key, 0) for key in expected.index} == pytest.approx(expected.to_dict(), abs=0.01)
    numbers = np.concatenate([state.stock.flows.numbers, state.stock.flows.survivors[-1:]])
    numbers = numbers.reshape(len(numbers), model.axes.n_sexes, -1, model.axes.n_classes)
    for (year, sex, *stage), rows in theirs(name, "numbers_at_size").groupby(["year", "sex", "maturity", "shell"]):
        ours = numbers[year - model.axes.years[0], -(sex == "male"), int("mature" in stage or "old" in stage)]
        np.testing.assert_allclose(
            ours[: len(rows)], rows["number"], rtol=1e-4, atol=1e-8 * rows["number"].max() + 1e-8
        )


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.long
def test_the_ofl_as_filed_is_gmacss(name):
    found = assess.forecast(at_their_estimates(name), as_filed=True)
    points, row = theirs(name, "reference_points"), found.timeseries.iloc[0]
    totals = points[points["fleet"].isna()].set_index("quantity")["value"]
    ours = [*found.benchmarks["ssb"], row["status"], row["ofl"], row["retained_ofl"]]
    np.testing.assert_allclose(ours, totals[["B0", "Bmsy", "B_over_Bmsy", "OFL", "OFL_retained"]], rtol=1e-5)
    by_fleet = points.dropna(subset="fleet").pivot(index="fleet", columns="quantity", values="value")
    ours = found.fleets.set_index("fleet").loc[by_fleet.index, ["f_msy", "f_ofl", "ofl"]]
    np.testing.assert_allclose(ours, by_fleet[["Fmsy", "Fofl", "OFL"]], rtol=1e-4, atol=1e-8)
    more = {"snow_crab": 0.27, "tanner_crab": 0.07}.get(name, 0.005)
    assert row["consistent_ofl"] / row["ofl"] - 1 == pytest.approx(more, abs=0.01)


@pytest.mark.parametrize("name", stocks.only_some_in_ci(EVERY[:4], ["st_matthew_blue"]))
@pytest.mark.long
@pytest.mark.optimised
def test_a_fit_from_the_control_files_starts_reaches_gmacss(name, tmp_path):
    fit, series = assess.fit(copy_of(name, tmp_path, with_par=False)), theirs(name, "series")
    assert fit.converged
    np.testing.assert_allclose(fit.timeseries["ssb"][: len(series)], series["ssb"], rtol=1e-3)
    assert fit.timeseries["ssb_se"][len(series) - 1] == pytest.approx(series["ssb_se"].iloc[-1], rel=0.05)


@pytest.mark.exhaustive
@pytest.mark.optimised
def test_from_the_control_files_starts_snow_crab_gets_near_gmacss_objective_or_below(tmp_path):
    fit, terms = assess.fit(copy_of("snow_crab", tmp_path, with_par=False)), theirs("snow_crab", "likelihoods")
    assert fit.converged and fit.summary["objective"] < terms.set_index("component")["value"]["TOTAL"] + 10


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.long
def test_a_converted_model_is_the_same_model(name, tmp_path):
    model = assess.load(stocks.shared("gmacs", name))
    again = assess.load(assess.convert(model, tmp_path))
    assert_same(again, model)
    assert again.spec.forecast == model.spec.forecast


def components_of(main):
    model = assess.load(main)
    return own_components(model, at_start(model).terms)["gmacs_components"]


@pytest.mark.long
def test_tanner_crab_in_the_layout_of_2_20_31_has_that_versions_published_objective(tmp_path):
    main = copy_of("tanner_crab", tmp_path)
    edit_lines(next(tmp_path.glob("*.ctl")), as_of_2_20_31)
    found = components_of(main)
    assert (found["recruitment"], sum(found.values())) == pytest.approx((106.53185931, 20309.02149973), abs=0.01)


@pytest.mark.long
def test_in_2_20_37_f_weighs_the_sexes_in_the_sizes_of_a_catch(tmp_path):
    """The pot fishery's total catch is made one of both sexes. NumPy weighs each sex's crab by its own F."""

    def of_both_sexes(lines):
        for line in (line for line in lines if len(line) > 20 and line[1:5] == ["3", "1", "1", "0"]):
            line[3] = "0"
        for line in (line for line in lines if len(line) > 20 and line[1:3] == ["5", "1"]):
            line[2] = "3"  # the published file gives the Tanner crab fishery's samples to the wrong fleet

    main = copy_of("bristol_bay_red", tmp_path)
    edit_lines(tmp_path / "bbrkc_25f.dat", of_both_sexes)
    for version in (34, 37):
        if version == 37:
            edit_lines(tmp_path / "bbrkc_25f.dat", as_of_2_20_37)
        model = assess.load(main)
        state, series = at_start(model), next(s for s in model.compositions if s.name == "Pot_Fishery.size_2")
        flows, rates, year = state.stock.flows, state.stock.rates, 2010 - model.axes.years[0]
        z = np.asarray(flows.mortality.f[2] + flows.mortality.m[2])[year]
        crab = flows.season_numbers[2][year] * rates.selectivity[year, 0] * -np.expm1(-z) / z
        expected = (crab * (rates.f[year, 0] if version == 37 else 1)).sum(axis=0)
        place = [s.name for s in model.compositions if s.group == series.group].index(series.name)
        found = state.predicted.proportions[series.group][year, place]
        np.testing.assert_allclose(found[: len(expected)], expected / expected.sum(), atol=1e-7)


@pytest.mark.long
def test_a_truncated_or_shifted_file_is_refused_with_the_place(tmp_path):
    assert_damage_is_refused(copy_of("st_matthew_blue", tmp_path), "9999")


@pytest.mark.long
def test_the_fits_b35_has_the_mean_sex_ratio_of_recruits():
    """Bristol Bay's weights and growth are steady, so its years of M and of growth make no difference."""
    points = theirs("bristol_bay_red", "reference_points").set_index("quantity")["value"]
    found = at_their_estimates("bristol_bay_red").reference_points
    assert (found["SSB0"], found["SSB35"]) == pytest.approx((points["B0"], points["Bmsy"]), rel=1e-3)


@pytest.mark.long
def test_the_added_year_keeps_a_block_of_m_and_is_forecast_with_mean_recruits(tmp_path):
    main = copy_of("st_matthew_blue", tmp_path)
    text, count = re.subn(r"1998\s+1998", "2018 0", (tmp_path / "sm24.ctl").read_text(errors="replace"))
    (tmp_path / "sm24.ctl").write_text(text)
    fit = assess.fit(main, changes={"estimate": False})
    m = fit.dataset["natural_mortality"].sel(year=[2017, 2023, 2024]).values[:, 0, 0]
    assert count and m[0] < m[1] == pytest.approx(m[2])
    future = assess.forecast(fit, f=0.0, deterministic=True).timeseries["recruitment"]
    assert future[0] == pytest.approx(future[1]) and future[0] < 0.8 * fit.timeseries["recruitment"].iloc[-1]


@pytest.mark.long
def test_the_filed_ofl_takes_its_own_keys_and_refuses_the_others():
    fit = at_their_estimates("st_matthew_blue")
    closed = assess.forecast(fit, as_filed=True, changes={"forecast.crab.beta": 0.9}).fleets
    assert closed["f_ofl"][0] == closed["ofl"][0] == 0 < closed["ofl"][1]
    pd.testing.assert_series_equal(closed["f_ofl"][1:], closed["f_msy"][1:], check_names=False)
    for options, message in (({"years": 3}, "--years"), ({"changes": {"forecast.buffer": 0.5}}, "forecast.buffer")):
        with pytest.raises(assess.InputError, match=message):
            assess.forecast(fit, as_filed=True, **options)


@pytest.mark.long
@pytest.mark.optimised
def test_mohns_rho_leaves_out_the_added_year_that_no_data_see():
    only = {"jitter": 0, "hindcast": 0, "self_test": 0, "leave_out": False}
    found = assess.diagnose(stocks.shared("gmacs", "st_matthew_blue"), retro=1, **only)
    peels = found.tables["retrospective"].set_index(["year", "peel"])
    for name, year in {"recruitment": 2022, "f": 2022, "ssb": 2023}.items():
        assert found.summary["mohn_rho"][name] == pytest.approx(peels[name][year, 1] / peels[name][year, 0] - 1)
    assert unseen_years(assess.load("crab"))["recruitment"] == 1
