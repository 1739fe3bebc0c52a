"""A filed forecast of a stock with seasons, areas and movement, against plain NumPy, and as read from SS3."""

from dataclasses import replace

import numpy as np
import pytest
import stocks
from oracles.divided_stocks import R0, WEIGHT, M, at_truth, random_stock
from scipy.optimize import fsolve
from ss3_files import copy_of

import assess
from assess.formats.ss3.reader import read_ss3
from assess.inference.describe import describe

STOCK = replace(random_stock(0), months=[3, 9], f=np.full((20, 2, 2), 0.1), spawning_time=0.6, settling_time=0.3)
STOCK = replace(STOCK, moves=[(0, 0, 1, -1.0, -1.0)], log_weights=[0.0, 0.5], releases=[(5, 0, 0, 2, 1000)])
EARLY_ODDS, EARLY_WEIGHT, CAP = 0.5, -1.0, 50.0
FORECAST = {
    "years": 3,
    "f": 1.2,
    "relative_f": {f"{area}_season_{season}": 1 for area in STOCK.areas for season in (1, 2)},
    "recruitment": "virgin",
    "rule": {"of": "f", "upper": 0.9, "lower": 0.05, "anchor": "virgin"},
    "shared_caps": [{"fleets": ["north_season_1", "north_season_2"], "cap": CAP}],
    "controls_from": 2022,
    "scales": {"f": "weighted", "f_ages": [2, 4]},
}


@pytest.fixture(scope="module")
def fit():
    """Until 2010 more fish move south, and fewer recruits settle there."""

    def early(usual, value):
        block = {"form": "periods", "acts": "replaces", "years": [[2001, 2010]], "values": [value]}
        return {"start": usual, "fixed": True, "varies": block}

    content = at_truth(STOCK) | {"estimate": False, "tags": None, "max_f": 2.0}
    content["areas"]["movement"] = [{"season": 1, "from": "north", "to": "south", "log_odds": early(-1.0, EARLY_ODDS)}]
    content["recruitment"]["shares"][1]["log_weight"] = early(0.5, EARLY_WEIGHT)
    return assess.fit(content)


def survivors(fit):
    return np.asarray(describe(fit.model.parts, fit.model.parts.declared.start).stock.flows.survivors[-1])


def averaged():
    """The stock with the early movement, and the mean of the recruits' early and late shares."""
    south = np.mean(1 / (1 + np.exp(-np.array([EARLY_WEIGHT, 0.5]))))
    return replace(STOCK, moves=[(0, 0, 1, EARLY_ODDS, EARLY_ODDS)], log_weights=np.log([1 - south, south]))


def fished(stock, numbers, f):
    """Next year's numbers, the SSB, and the catches [season, area]."""
    later, ssb, caught, *_ = stock.year(numbers[None], np.array([R0]), f)
    return later[0], ssb.sum(), np.array(caught) @ WEIGHT


def reported_f(numbers, later):
    return np.log(numbers[:, 1:4].sum() * np.exp(-M) / later[:, 2:5].sum())


def as_filed(stock, numbers, virgin):
    at_ofl, rows = np.outer(stock.durations, [0.3, 0.3]), []
    for year in (2021, 2022, 2023):
        _, ssb, ofl = fished(stock, numbers, at_ofl)
        f = at_ofl * (1e-4 + 0.9999 * (ssb / virgin - 0.05) / 0.85)
        taken = fished(stock, numbers, f)[2]
        assert taken[:, 0].sum() > CAP and ssb < 0.9 * virgin
        taken[:, 0] *= CAP / taken[:, 0].sum() if year >= 2022 else 1

        def short(f, numbers=numbers, taken=taken):
            return (fished(stock, numbers, f.reshape(2, 2))[2] - taken).ravel()

        later, ssb, _ = fished(stock, numbers, fsolve(short, f.ravel(), xtol=1e-12).reshape(2, 2))
        rows.append([ssb, ofl.sum(), taken.sum(), reported_f(numbers, later)])
        numbers = later
    return rows


@pytest.mark.long
@pytest.mark.parametrize("means", [{}, {"movement_years": [2003, 2005], "recruit_share_years": [2009, 2012]}])
def test_a_divided_stocks_filed_forecast_equals_numpy(fit, means):
    """The rule reads the SSB that the OFL would leave by spawning, and the reported F counts the fish that move."""
    ours = assess.forecast(fit, as_filed=True, changes={"forecast": FORECAST | means})
    expected = as_filed(averaged() if means else STOCK, survivors(fit), ours.benchmarks["ssb"][0])
    np.testing.assert_allclose(ours.timeseries[["ssb", "ofl", "total_catch", "reported_f"]][1:], expected, rtol=1e-5)


@pytest.mark.long
def test_the_benchmarks_have_their_own_years_of_movement_and_of_the_recruits_shares(fit):
    keys = FORECAST | {"benchmarks": {"dispersal_years": [2003, 2005]}}
    found = assess.forecast(fit, as_filed=True, changes={"forecast": keys}).benchmarks.set_index("benchmark").loc["spr"]
    stock, numbers = averaged(), np.zeros((2, 6))
    stock.log_weights = np.array([0.0, EARLY_WEIGHT])
    for _ in range(100):
        numbers, ssb, taken = fished(stock, numbers, np.outer(stock.durations, [found.multiplier / 4] * 2))
    np.testing.assert_allclose(np.array([ssb, taken.sum()]) * found.recruits / R0, [found.ssb, found.total_catch])


@pytest.mark.long
def test_the_catch_of_recruits_that_settle_later_counts_and_an_f_above_its_cap_is_warned_of(fit):
    catches = [{"year": 2021, "fleet": "north_season_1", "value": 0.6, "kind": "f"}]
    keys = FORECAST | {"scales": {"f": "biomass", "summary_age": 2}, "catches": catches}
    ours = assess.forecast(fit, as_filed=True, changes={"forecast": keys})
    first = ours.timeseries.iloc[1]
    assert first.reported_f == pytest.approx(first.total_catch / (survivors(fit) @ WEIGHT).sum())
    assert "In 2021 a fleet's F is near or above `max_f`" in stocks.check(ours, "filed forecast")["detail"]


def with_moving_block(folder, block, averages, rule=0):
    """SS3's model of two areas, with a block on its first movement and three years of forecast."""
    starter, control = copy_of("two_morph_seas_areas", folder), folder / "control.ss"
    text = control.read_text().replace("0 0 # MoveParm_A_seas_1_GP_1from_1to_2", "1 2 #")
    before, _, after = text.partition("# begin and end years of blocks\n")
    text = before + block + after[after.index("\n") :]
    control.write_text(text.replace("# info on dev vectors created for MGparms", "-8 5 -2 0 0 0 -4 #"))
    (folder / "forecast.ss").write_text(
        f"""1 2 0.4 0.4  0 0 0 0 0 0 1995 2001 0 0  1  1 3 1  -12345 {averages} -9999 0 0 0
        0 0.4 0.1 1  3 3 {rule} 1 0  2050 0 0 0 0  1 2  -9999 -1 -9999 -1 -9999 -1  2 -9999 1 1 0  999"""
    )
    return assess.load(starter).spec.forecast


@pytest.mark.parametrize(
    ("block", "averages", "rule", "refused"),
    [
        ("1980 1990", "", 0, None),
        ("1990 -2", "4 1 1990 0", 0, None),
        ("1998 2001", "5 1 1995 2001", 0, None),
        ("1990 2001", "", 0, "movement that differs between the benchmarks and the forecast"),
        ("1980 1990", "5 1 1985 2001", 0, "movement that differs between the benchmarks and the forecast"),
        ("1980 1990", "", 3, "recruitment rule 3 with shares of recruits that vary"),
    ],
)
def test_ss3s_varying_movement_is_forecast_or_refused_by_name(block, averages, rule, refused, tmp_path):
    keys = with_moving_block(tmp_path, block, averages, rule)
    assert keys.movement_years == keys.benchmarks.dispersal_years == (1995, 2001)
    assert keys.recruit_share_years == ((1990, 2001) if averages.startswith("4") else None)
    assert [refused in reason for reason in keys.unsupported] == ([True] if refused else [])


@pytest.mark.parametrize(("name", "is_capped"), [("albacore_indian", False), ("four_seasons_altered", True)])
def test_only_a_later_ss3_caps_the_summed_f(name, is_capped, tmp_path):
    assert read_ss3(copy_of(name, tmp_path))["forecast"].get("f_is_capped", True) == is_capped


@pytest.mark.long
@pytest.mark.parametrize(("is_capped", "summed_f", "words"), [(True, 2, "is cut"), (False, 3, "is not cut")])
def test_a_summed_f_above_max_f_is_warned_of(fit, is_capped, summed_f, words):
    keys = FORECAST | {"f": 3.0, "f_is_capped": is_capped}
    ours = assess.forecast(fit, as_filed=True, changes={"forecast": keys})
    assert words in stocks.check(ours, "filed forecast")["detail"]
    assert ours.timeseries["ofl"][1] == pytest.approx(
        fished(STOCK, survivors(fit), np.outer(STOCK.durations, [summed_f / 4] * 2))[2].sum()
    )
