"""Given reference points, one quota for all draws, and ICES's table of catch scenarios."""

import numpy as np
import pandas as pd
import pytest
import stocks
from command_line import run, summary
from scipy.stats import norm

import assess
from assess.results.advice_table import ices_round

GIVEN = {"Fmsy": 0.25, "Fmsy_lower": 0.15, "Flim": 0.6, "Blim": 1200.0, "MSY_Btrigger": 6000.0}
SET = "reference_points.given"


@pytest.fixture(scope="module")
def fit():
    stock = stocks.small(reference_points={"given": GIVEN}, report={"f_classes": [3, 5]})
    stock["fleets"]["trawl"]["landed"] = {"share": [0.2, 0.6, 0.9, 1, 1, 1]}
    return assess.fit(stock)


def rows(forecast):
    return forecast.catch_options.set_index("option")


@pytest.mark.long
def test_given_points_judge_the_status_and_have_no_error(fit, tmp_path):
    status, last = fit.summary["status"], fit.timeseries.iloc[-1]
    assert (status["ssb_point"], status["f_point"], status["limit"]) == ("Btrigger", "Fmsy", 1200)
    for name, point in (("ssb", 6000), ("f", 0.25)):
        ours = [status[f"{name}_ratio{end}"] * point for end in ("", "_lower", "_upper")]
        np.testing.assert_allclose(ours, last[[name, f"{name}_lower", f"{name}_upper"]].to_numpy(float))
    assert status["probability_overfishing"] == pytest.approx(norm.cdf(np.log(last.f / 0.25) * last.f / last.f_se))
    table = fit.reference_intervals.set_index("reference_point")
    assert table.loc["Fmsy", "estimate"] == 0.25 and np.isnan(table.loc["Fmsy", "se"]) and table.loc["F40", "se"] > 0
    fit.save(tmp_path)
    assert assess.open_result(tmp_path / "fit.nc").status.equals(fit.status)


@pytest.mark.long
def test_points_can_be_given_to_a_fit_without_refitting_it_and_serve_as_targets(fit, monkeypatch):
    monkeypatch.setattr("assess.commands.forecasting.fit_of", None)
    rule = 'rule={form="constant_f", f=0.5, f_unit="Fmsy"}'
    keys = {"f": "2*Fmsy", "options": ["ssb=1.5*Blim", rule], "changes": {f"{SET}.Fmsy": 0.2}}
    forecast = assess.forecast(fit, deterministic=True, **keys)
    np.testing.assert_allclose(forecast.timeseries["f"][1:], 0.4)
    table = rows(forecast)
    np.testing.assert_allclose(
        [table.f["Fmsy"], table.next_ssb["SSB = 1.5 times Blim"], table.f.iloc[-1]], [0.2, 1800, 0.1]
    )
    assert forecast.summary["status"]["f_ratio"] == pytest.approx(fit.timeseries["f"].iloc[-1] / 0.2)


@pytest.mark.parametrize(
    ("given", "words"),
    [({"MSY": 5}, "no reference point"), ({"Blim": 9, "Bpa": 5}, "Blim is above Bpa"), ({"Fmsy": 0}, "greater than 0")],
)
def test_a_point_that_cannot_be_is_refused(given, words):
    with pytest.raises(assess.InputError, match=words):
        assess.load(stocks.small(reference_points={"given": given}))


@pytest.mark.long
def test_a_rule_gives_one_quota_from_the_median_stock_and_its_limit_refers_to_the_tac(fit):
    rule, keys = {"form": "ices", "f": 0.25, "trigger": 6000, "thresholds": "absolute"}, {"draws": 101, "years": 2}
    ruled = assess.forecast(fit, f={2021: "present"}, rule=rule, targets="median", **keys).timeseries.iloc[2]
    assert ruled.ssb < 6000 and ruled.f == pytest.approx(0.25 * ruled.ssb / 6000, rel=1e-5)
    held = assess.forecast(fit, rule=rule | {"trigger": 1, "max_decrease": 0.2}, tac=900, last_advice=600, **keys)
    np.testing.assert_allclose(
        rows(held).loc["as forecast", ["total_catch", "tac_change", "advice_change"]].to_list(), [720, -0.2, 0.2]
    )
    assert held.timeseries["target"][1] == "present F" and rows(held).catch["as forecast"] < 720
    one = assess.forecast(fit, rule=rule, **keys).timeseries.iloc[2]
    assert one.catch_lower == pytest.approx(one.catch_upper)


@pytest.mark.long
def test_each_row_of_the_table_is_what_its_name_says(fit, tmp_path):
    fit.save(tmp_path, report=False)
    flags = ["--ices-table", "--tac", 500, "--tac-steps", "-20,15", "--draws", 101, "--years", 2]
    assert run("forecast", tmp_path / "fit.nc", *flags, "--out", tmp_path / "out").exit_code == 0
    table, years = (pd.read_csv(tmp_path / "out" / f"{name}.csv", index_col=0) for name in ("advice_table", "forecast"))
    share, f, ssb = years.ssb[2022] / 6000, table["F total (2022)"], table["SSB (2023)"]
    named = ["MSY approach", "Fmsy lower x SSB / MSY Btrigger", "Fmsy", "Flim", "F = 0", "F = F2021"]
    np.testing.assert_allclose(f[named], [0.25 * share, 0.15 * share, 0.25, 0.6, 0, years.f[2021]], rtol=1e-5)
    np.testing.assert_allclose(ssb[["SSB 2023 = Blim", "SSB 2023 = SSB 2022"]], [1200, years.ssb[2022]], rtol=1e-5)
    assert table.loc["SSB 2023 = MSY Btrigger"].isna().all()
    np.testing.assert_allclose(table.iloc[:, 0][["TAC -20%", "Same TAC", "TAC +15%"]], [400, 500, 575], rtol=1e-5)
    assert years.total_catch[2022] == pytest.approx(summary(tmp_path / "out")["advice"]["total_catch"])


@pytest.mark.long
def test_the_advice_is_cut_to_leave_blim_and_is_zero_if_nothing_does(fit):
    def advised(blim):
        changes = {f"{SET}.Blim": blim, f"{SET}.Btrigger": blim}
        return rows(assess.forecast(fit, ices_table=True, deterministic=True, changes=changes)).loc["MSY approach"]

    closed = rows(assess.forecast(fit, deterministic=True)).next_ssb["no fishing"]
    assert advised(0.98 * closed).next_ssb == pytest.approx(0.98 * closed) and advised(1.02 * closed).total_catch == 0


@pytest.mark.long
def test_zero_advice_leaves_an_undirected_fleet_fishing():
    stock = stocks.small(reference_points={"given": GIVEN | {"Blim": 1e5, "MSY_Btrigger": 1e5}})
    stock["fleets"]["bycatch"] = stock["fleets"]["trawl"] | {"directed": False}
    forecast = assess.forecast(stock, ices_table=True, deterministic=True)
    closed = rows(forecast).loc[["MSY approach", "F = 0"]]
    assert (closed.total_catch == 0).all() and (closed.f > 0).all() and not closed.missed.any()
    assert forecast.timeseries["target"][2:].tolist() == ["the MSY approach", "the F advised for 2022"]


@pytest.mark.long
def test_an_autumn_spawners_targets_are_in_the_advice_year():
    stock = stocks.small(reference_points={"given": GIVEN | {"Blim": 1100}})
    stock["biology"]["spawning_time"] = 0.67
    stock = assess.fit(stock)
    forecast = assess.forecast(stock, ices_table=True, deterministic=True, options=["ssb=1150"])
    table = forecast.advice_table.set_index("Basis")
    assert table.loc["SSB 2022 = 1,150", "SSB (2022)"] == pytest.approx(1150)
    spring = assess.forecast(stock, ices_table=True, deterministic=True, ssb_year="next").advice_table
    assert spring.set_index("Basis").loc["SSB 2023 = SSB 2022", "% SSB change"] == 0 and "SSB (2022)" in spring
    assert table.loc["SSB 2022 = Blim", "SSB (2022)"] == pytest.approx(1100)
    assert table.loc["SSB 2022 = SSB 2021", "% SSB change"] == pytest.approx(0, abs=1e-4)


@pytest.mark.long
def test_selectivity_can_be_fixed_and_the_last_recruits_drawn_again():
    fit, keys = assess.fit("state-space"), {"draws": 60, "years": 2, "f": 0.3}
    free, fixed = (assess.forecast(fit, fixed_selectivity=on, **keys).timeseries for on in (False, True))
    np.testing.assert_allclose(fixed.f_upper[1:] / fixed.f[1:], fixed.f_upper[0] / fixed.f[0], rtol=1e-6)
    assert free.f_upper[2] > 1.05 * fixed.f_upper[2]
    first = fit.timeseries.iloc[0]
    again = assess.forecast(
        fit, redraw_last_recruits=True, recruitment_years=(int(first.year),) * 2, deterministic=True
    )
    np.testing.assert_allclose(again.timeseries["recruitment"], first.recruitment)


def test_ices_rounding():
    assert [ices_round(value) for value in (-9.9999999999, 0.09999999999)] == ["-10.0", "0.100"]
    values = [0.2404, 0.1543, 0.45, 0.5, -18.54, 22.4, -1.494, 0.0, -0.328, 199.96, 1234.0]
    assert list(map(ices_round, values)) == "0.24 0.154 0.45 0.50 -18.5 22 -1.49 0 -0.33 200 1230".split()  # noqa: SIM905


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"ices_table": True}, "needs the agreed Fmsy, Btrigger"),
        ({"ices_rounding": True}, "setting of --ices-table"),
        ({"tac": -1}, "0 or more"),
        ({"ssb": "Blim"}, "SSB40"),
        ({"landed_years": 2}, "no fleet of this model discards"),
        ({"as_filed": True}, "no forecast file"),
        ({"as_filed": True, "f": 0.1}, "--f: --as-filed takes its settings"),
    ],
)
def test_a_bad_request_is_refused(small_fit, keys, words):
    with pytest.raises(assess.InputError, match=words):
        assess.forecast(small_fit, **keys)


@pytest.mark.long
def test_north_sea_cods_published_table():
    folder = stocks.shared("ices", "cod_2018")
    given = pd.read_csv(folder / "reference_points.csv", index_col=0)["value"]
    fit = assess.fit(folder / "model.cfg", changes={SET: given[:7].to_dict()})
    keys = {"recruitment_years": (1998, 2018), "biology_years": (2015, 2018), "selectivity_years": (2015, 2017)}
    ours = rows(assess.forecast(fit, years=2, ices_table=True, tac=given["TAC_2018"], **keys))
    theirs = pd.read_csv(folder / "catch_scenarios.csv", index_col=0)
    names = {"FMSY": "Fmsy", "Constant TAC": "Same TAC", "FMSY lower": "Fmsy lower"}
    theirs = theirs.rename(names).filter(regex="^(MSY|F[a-z]|TAC|Same|F =)", axis=0)
    ours = ours.loc[theirs.index]
    np.testing.assert_allclose(ours[["total_catch", "next_ssb"]], theirs[["total_catch", "ssb_2020"]], rtol=0.01)
    np.testing.assert_allclose(ours["catch"], theirs["wanted_catch"], rtol=0.03)
    assert len(ours) == 16 and ours.below_limit["MSY approach"] == pytest.approx(0.061, abs=0.008)
