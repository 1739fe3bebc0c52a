"""Real quotas from tables alone: the published ones, and worked examples by hand."""

import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import stocks
from command_line import run

import mse
from assess import InputError

X = [1.0, 1.1, 0.9, 0.8, 0.7]


def table(last=2020, **columns):
    count = max(map(len, columns.values()))
    return pd.DataFrame({"year": np.arange(last - count + 1, last + 1), **columns})


def advised(rule, data, tac=1000.0, lengths=None, **keys):
    study = {"procedures": {"p": {"rule": rule, **keys}}, "advise": {"data": data, "lengths": lengths or {}}}
    return mse.advise(study, tac=tac)


def plaice(rule, year=2022, **keys):
    folder = stocks.shared("procedures")
    lengths = {"lengths": str(folder / "plaice_lengths.csv")} if year == 2022 else None
    result = advised(rule | {"index": "index"}, str(folder / f"plaice_{year}.csv"), None, lengths, lag=2, **keys)
    assert result.summary["year"] == year + 1
    return result.quota, result.summary["working"]


def test_the_published_rfb_advice_for_plaice():
    quota, working = plaice({"form": "rfb", "lengths": "lengths", "reference_length": 344.25}, interval=2)
    assert quota == pytest.approx(1219.4)
    published = {"r": 0.738718, "length at first capture": 260, "mean length": 319.1974, "f": 0.927225, "b": 1}
    published |= {"index trigger": 0.392472, "before the stability clause": 1133.54, "quota in force": 1742}
    assert {step: working[step] for step in published} == pytest.approx(published, rel=5e-6)


def test_the_rb_and_chr_rules_on_the_same_plaice_data():
    quota, working = plaice({"form": "rb"})
    assert (quota, working["before the stability clause"]) == pytest.approx((1219.4, 643.42), abs=0.005)
    quota, working = plaice({"form": "chr", "lengths": "lengths", "reference_length": 330})
    found = quota, working["harvest rate"], working["before the stability clause"]
    assert found == pytest.approx((1219.4, 2212.270, 1137.58), abs=0.005)


def test_the_published_tuned_chr_advice_for_plaice():
    rule = {"form": "chr", "base_years": [2003, 2023], "years": 2, "multiplier": 0.66, "trigger_ratio": 3.7}
    quota, working = plaice(
        rule | {"discards": "discards", "discard_survival": 0.5, "discard_years": [2012, 2023]}, 2024
    )
    assert quota == pytest.approx(795.62, abs=0.005)
    assert (0.66 * working["harvest rate"], working["b"]) == pytest.approx((1395.323, 0.690709), rel=5e-6)


def test_the_published_swordfish_quota_from_the_command_line(tmp_path):
    steps = [0.5, 0.75, 1.15, 1.25, 1.35, 1.45, 1.55, 1.65, 1.75, 1.85]
    (tmp_path / "study.toml").write_text(
        f'[procedures."<MCC11>".rule]\nform = "stepped_ratio"\nindex = "index"\ncatch = 12600\nmultiplier = 0.7562223\n'
        f"base_years = [2017, 2019]\nsteps = {steps}\nfactors = {[0.5, 0.75, 1, *steps[2:]]}\n"
    )
    data = stocks.shared("procedures", "swordfish_index.csv")
    done = run("advise", tmp_path / "study.toml", "--data", data, "--out", tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert done.exit_code == 0 and round(summary["quota"]) == 14_769
    assert summary["working"]["index ratio"] == pytest.approx(1.636389, rel=1e-6)
    assert "<MCC11>" not in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


SEVERAL = {"form": "weighted_indices", "indices": ["x", "y"], "sds": [0.2, 0.4], "target_gain": 0.15, "max_change": 0.1}
TEN = {"base_years": [2006, 2015]}


@pytest.mark.parametrize(
    ("rule", "columns", "expected"),
    [
        ({"form": "index_slope", "index": "x", "gain": 0.4}, {"x": X}, 958.73),
        ({"form": "index_slope", "index": "x", "gain": 9, "gain_down": 0.4}, {"x": X}, 958.73),
        ({"form": "index_slope", "index": "x", "gain": 1}, {"x": [1, np.nan, np.nan, np.nan, np.exp(0.4)]}, 1100),
        (
            {"form": "index_slope_target", "index": "x", "target": 1, "slope_gain": 0.2, "target_gain": 0.2},
            {"x": X},
            959.36,
        ),
        ({"form": "index_target", "index": "x"}, {"x": [1.1] * 5 + X, "catch": [5] * 5 + [1000] * 5}, 571.43),
        ({"form": "index_target", "index": "x", "catch": 1000} | TEN, {"x": [1] * 10 + [0.6] * 5}, 281.25),
        ({"form": "length_target", "lengths": "x", "catch": 1000} | TEN, {"x": [40] * 10 + [39] * 5}, 750),
        (SEVERAL | {"base_years": [2016, 2016]}, {"x": X, "y": [2.0, 1.8, 2.2, 2.4, 2.6]}, 924.70),
    ],
)
def test_worked_examples_of_rules_on_data(rule, columns, expected):
    assert advised(rule, table(**columns)).quota == pytest.approx(expected, abs=0.005)


def asks_for(view, amount):
    return amount + 0 * view.data["x"][-1]


def test_limits_on_change_match_a_plain_program():
    rng = np.random.default_rng(0)
    for _ in range(40):
        names = ("max_increase", "max_decrease", "min_change", "multiplier", "limits_above")
        keys = dict(zip(names, rng.uniform([0.1, 0.1, 0, 0.8, 0.4], [0.5, 0.5, 0.1, 1.2, 0.8]).tolist()))
        keys |= dict(
            zip(("max_increase_catch", "max_decrease_catch", "min_change_catch"), rng.uniform(0, [500, 500, 90]))
        )
        amount = 1000 * rng.lognormal(0, rng.choice([0.05, 0.6]))
        expected = amount * keys["multiplier"]
        if X[-1] >= keys["limits_above"]:
            change = expected - 1000
            change *= abs(change) >= max(1000 * keys["min_change"], keys["min_change_catch"])
            change = min(change, 1000 * keys["max_increase"], keys["max_increase_catch"])
            expected = 1000 + max(change, -1000 * keys["max_decrease"], -keys["max_decrease_catch"])
        rule = {
            "form": "stepped_ratio",
            "index": "x",
            "steps": [9],
            "factors": [1, 1],
            "catch": amount,
            "limits_index": "x",
        }
        assert advised(rule | keys, table(x=X)).quota == pytest.approx(expected)


def test_a_users_rule_keeps_its_own_parameter_that_is_named_like_a_limit():
    def doubled(view, max_increase):
        return max_increase * view.data["x"][-1]

    assert advised({"form": doubled, "max_increase": 5000}, table(x=X)).quota == pytest.approx(3500)
    assert advised({"form": asks_for, "amount": 5000, "max_increase": 0.1}, table(x=X)).quota == pytest.approx(1100)


def test_later_years_follow_the_timetable_with_a_frozen_base_and_a_memory():
    def counting(view):
        return view.previous_quota * view.data["x"][-1], {"calls": view.memory["calls"] + 1}

    rule, data = {"form": counting, "remember": {"calls": 0}}, table(2024, x=[*X, 2.0, 3.0, 5.0, 7.0])
    keys = {"first_year": 2021, "interval": 2, "initial_quota": 100, "tac": None}
    result = advised(rule, data, **keys)
    assert (result.summary["year"], result.quota) == (2025, pytest.approx(100 * 0.7 * 3 * 7))
    assert result.summary["memory"] == {"calls": 3} and stocks.noted(result, "taken to have been")
    between = advised(rule, data[:-1], **keys)
    assert not between.summary["is_new"] and between.quota == pytest.approx(210)
    assert advised(rule, data, **keys | {"tac": 10}).quota == pytest.approx(70)
    assert advised(rule, data.assign(quota=[np.nan] * 5 + [50, 50, np.nan, np.nan]), **keys).quota == pytest.approx(
        1050
    )
    assert advised({"form": lambda view: 1.0 * view.data.years[-1]}, data, **keys).quota == 2024
    ratio = {"form": "index_target", "index": "x", "catch": 1}
    assert advised(ratio, data, **keys).summary["working"]["base index"] == pytest.approx(np.mean(X))


def test_an_index_of_zero_neither_raises_the_quota_nor_lifts_the_safeguard():
    assert not advised({"form": "index_slope", "index": "x", "gain": 1}, table(x=[1, 1, 2, 3, 0])).converged
    falling = np.arange(200.0, 80, -10)
    quotas = [
        advised({"form": "rb", "index": "x"}, table(x=x)).quota for x in (falling, np.where(falling == 190, 0, falling))
    ]
    assert quotas == pytest.approx([1000 * 95 / 120 * 0.5 / 1.4] * 2)


def test_the_year_and_the_quota_in_force_follow_the_latest_facts():
    rule, data = (
        {"form": "index_slope", "index": "x", "gain": 0},
        table(x=X, catch=[5] * 5, quota=[np.nan] * 3 + [600, np.nan]),
    )
    assert advised(rule, data, None, fixed_catches={2020: 1000}).quota == 1000
    assert advised(rule, data.assign(x=[*X[:4], np.nan])).summary["year"] == 2021
    later = pd.concat([data, pd.DataFrame({"year": [2021], "quota": [500]})])
    assert advised(rule, later, None, first_year=2020, interval=3).quota == 500
    with pytest.raises(InputError, match="needs the catch of 2020"):
        advised("none", data.assign(catch=[5] * 4 + [np.nan]), estimator={"form": "production", "series": "x"})
    goal = {"procedure": "p", "parameters": {"gain": [0, 1]}, "equal": {"green": 0.6}}
    untuned = mse.advise({"procedures": {"p": {"rule": rule}}, "tune": goal}, data=data, tac=1)
    assert stocks.warnings_of(untuned) == ["procedure"] and not untuned.summary["exceptional_circumstances"]


def schaefer(catches, r=0.4, capacity=1000.0, shape=1.0):
    biomass = [capacity]
    for catch in catches:
        b = biomass[-1]
        growth = r / shape * (1 - (b / capacity) ** shape) if shape else -r * np.log(b / capacity)
        biomass.append(b + b * growth - catch)
    return np.array(biomass)


CATCHES = np.array([50, 100, 150, 200, 200, 150, 100, 40, 30, 30, 30, 50, 80, 100, 120, 150.0])
ALBACORE = {"form": "ramp", "levels": [0.4, 1], "f": [0.1, 0.8], "thresholds": "msy", "f_unit": "Fmsy"}
ALBACORE |= {"max_decrease": 0.2, "max_increase": 0.25, "limits_above": 1}


@pytest.mark.parametrize("shape", [1.0, 0.0, 2.0])
def test_a_production_model_recovers_its_own_stock(shape):
    biomass = schaefer(0.7 * CATCHES, shape=shape)
    data, estimator = (
        table(x=0.01 * biomass[:-1], catch=0.7 * CATCHES),
        {"form": "production", "series": "x", "shape": shape},
    )
    working = advised(ALBACORE, data, estimator=estimator).summary["working"]
    b_msy = 1000 * ((1 + shape) ** (-1 / shape) if shape else np.exp(-1))
    found = working["biomass"], working["SSBmsy"], working["Fmsy"]
    assert found == pytest.approx((biomass[-1], b_msy, 0.4 / (1 + shape)), rel=1e-5)


def test_a_production_model_takes_its_first_depletion_and_a_prior():
    biomass, estimator = schaefer(CATCHES)[4:], {"form": "production", "series": "x"}
    data, estimator = table(x=biomass[:-1], catch=CATCHES[4:]), estimator | {"depletion": biomass[0] / 1000}
    assert advised(ALBACORE, data, estimator=estimator).summary["working"]["Fmsy"] == pytest.approx(0.2, rel=1e-5)
    estimator |= {"r": {"median": 0.6, "cv": 1e-4}}
    assert advised(ALBACORE, data, estimator=estimator).summary["working"]["Fmsy"] == pytest.approx(0.3, rel=1e-3)


def test_the_albacore_rule_on_estimated_points():
    def ending_at(*wanted):
        catches = CATCHES
        for biomass in wanted:
            catches = np.append(catches, schaefer([*catches, 0])[-1] - biomass)
        data = table(x=0.01 * schaefer(catches)[:-1], catch=catches)
        return catches[-1], advised(ALBACORE, data, 200, estimator={"form": "production", "series": "x"}).quota

    assert ending_at(500, 350)[1] == pytest.approx(31.5, rel=1e-4)
    assert ending_at(500, 520) == pytest.approx((80, 160))


def test_a_production_model_that_the_data_do_not_determine_gives_no_quota():
    result = advised(ALBACORE, table(x=np.ones(16), catch=CATCHES), estimator={"form": "production", "series": "x"})
    assert not result.converged and "NO NEW QUOTA" in str(result)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"form": "index_slope", "index": "z", "gain": 1}, "'z' is not known"),
        ({"form": "index_slope", "index": 3, "gain": 1}, "name of a series"),
        ({"form": "index_slope", "index": "x", "gain": 1, "years": 1}, "whole number from 2"),
        ({"form": "index_target", "index": "x"}, "needs the catch in weight"),
        ({"form": "index_target", "index": "x", "catch": 1, "base_years": [2000, 2020]}, "2016 to 2020"),
        ({"form": "rb", "index": "x", "min_f": 0.1}, "Give an estimator"),
        ({"form": "rb", "index": "x", "limits_above": 0.1}, "no limit on change"),
        ({"form": "rfb", "index": "x", "lengths": "x"}, "give `linf`"),
        ({"form": "rfb", "index": "x", "lengths": "x", "linf": 2}, "capture_length"),
        ({"form": "chr", "index": "x"}, "harvest_rate"),
        ({"form": "constant_f", "f": 0.2}, "needs an assessment"),
        ({"form": lambda view: (1.0, {"new": view.data["x"][-1]})}, "Give it a first value"),
        ({"form": lambda view: jnp.nan_to_num(view.data["x"])}, "Make it give one"),
    ],
)
def test_a_rule_that_cannot_mean_anything_is_refused(rule, message):
    with pytest.raises(InputError, match=message):
        advised(rule, table(x=X))
