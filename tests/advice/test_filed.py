"""The OFL, buffers, caps and allocations: as plain options, and as a filed forecast. NumPy and SS3 are the judges."""

import shutil

import numpy as np
import pandas as pd
import pytest
import stocks
from scipy.optimize import brentq, fsolve, minimize_scalar
from ss3_files import DIVIDED, FROM_PAR, INVENTED, TEN, copy_of, folder_of
from stocks import AGES, MATURITY, WEIGHT, M, logistic

import assess

FLEETS = ["trawl", "line", "net"]
SELECTED = np.array([logistic(AGES, midpoint, 0.6) for midpoint in (2.5, 4.0, 3.0)])
KEPT = np.array([[0.3, 0.7, 1, 1, 1, 1], [1] * 6, [1] * 6])
DEAD = SELECTED * (KEPT + 0.5 * (1 - KEPT))
LAST_F, R0, H = np.array([0.2, 0.1, 0.05]), 1000.0, 0.7


@pytest.fixture(scope="module")
def fit():
    """Three fleets at known values. M is higher in a block that is filed as ending in 2021."""
    block = {"form": "periods", "years": [[2018]], "forecast_years": [[2018, 2021]], "values": [1.2]}
    stock = stocks.small(
        estimate=False, recruitment={"form": "beverton_holt", "r0": R0, "steepness": H, "anchor": "first"}
    )
    stock["biology"]["mortality_scale"] = {"start": 1.0, "fixed": True, "varies": block}
    catch = stock["fleets"]["trawl"]["catch"]
    stock["fleets"] = {
        name: {"catch": catch, "selectivity": {"form": "by_class", "values": list(selected)}, "f": f}
        for name, selected, f in zip(FLEETS, SELECTED, LAST_F.tolist())
    }
    stock["fleets"]["trawl"] |= {"released": list(1 - KEPT[0]), "discard_mortality": 0.5}
    return assess.fit(stock)


def catches(numbers, f, m, kind="total_catch"):
    z = m + f @ DEAD
    fish = f[:, None] * (DEAD if "total" in kind else SELECTED * KEPT) * numbers * -np.expm1(-z) / z
    return fish.sum(axis=1) if "numbers" in kind else fish @ WEIGHT


def older(numbers, f, m):
    alive = numbers * np.exp(-m - f @ DEAD)
    return np.array([0, *alive[:-2], alive[-2:].sum()])


def per_recruit(f, m):
    survival = np.exp(-m - f @ DEAD)
    return np.append(1, survival[:-1].cumprod()) / np.append(np.ones(5), 1 - survival[-1])


def spawners(numbers):
    return numbers @ (WEIGHT * MATURITY)


def equilibrium(x, shares, m):
    """SPR, SSB and yield, on the curve that keeps R0 and steepness at this M."""
    fished = per_recruit(x * shares, m)
    spr = spawners(fished) / spawners(per_recruit(0 * shares, m))
    recruits = R0 * (4 * H - (1 - H) / spr) / (5 * H - 1)
    return spr, recruits * spawners(fished), recruits * catches(fished, x * shares, m).sum()


def as_filed(fit, keys):
    """Section 19 of SS3's specification, year by year: SSB, the OFL and the fleets' total catches."""
    shares, m = np.array(list(keys["relative_f"].values())), 1.2 * M
    virgin, unfished = (R0 * spawners(per_recruit(0 * shares, rate)) for rate in (M, m))
    x = {
        "spr": brentq(lambda x: equilibrium(x, shares, m)[0] - 0.45, 0, 5),
        "biomass": brentq(lambda x: equilibrium(x, shares, m)[1] - 0.4 * unfished, 0, 5),
        "msy": minimize_scalar(lambda x: -equilibrium(x, shares, m)[2], (0.1, 0.4), tol=1e-10).x,
        "recent": LAST_F.sum(),
    }[keys["f"]]
    rule, numbers, f, rows = keys["rule"], fit.dataset["numbers"].values[-1, 0], LAST_F, []
    low, high = np.multiply([rule["lower"], rule["upper"]], virgin if rule["anchor"] == "virgin" else unfished)
    for year in range(2021, 2025):
        recruits = 4 * H * R0 * spawners(numbers) / (virgin * (1 - H) + spawners(numbers) * (5 * H - 1))
        numbers = older(numbers, f, m) + np.eye(6)[0] * (recruits if keys["recruitment"] == "curve" else R0) * 0.9
        m, ssb, buffer = (
            M * (1.2 if year <= 2021 or keys["mortality_years"] else 1),
            spawners(numbers),
            0.9 ** (year > 2021),
        )
        cut = min((ssb - low) / (high - low) * (high / ssb if rule["of"] == "catch" else 1), 1) if ssb < high else 1
        f = (1e-4 + 0.9999 * cut) * x * shares * (buffer if keys["buffer_of"] == "f" else 1)
        for fixed in (fixed for fixed in keys["catches"] if fixed["year"] == year):

            def short(own, f=f, fixed=fixed, numbers=numbers, m=m):
                return catches(numbers, np.array([own, *f[1:]]), m, fixed["kind"])[0] - fixed["value"]

            f[0] = fixed["value"] if fixed["kind"] == "f" else brentq(short, 0, 5)
        taken = catches(numbers, f, m, keys["counted"]) * (buffer if keys["buffer_of"] == "catch" else 1)
        if year >= keys["controls_from"]:
            taken = np.minimum(taken, [keys["caps"].get(name, np.inf) for name in FLEETS])
            taken *= min(keys["total_cap"] / taken.sum(), 1)
            if keys["allocation"]:
                taken = taken.sum() * np.append(0.25, 0.75 * taken[1:] / taken[1:].sum())
        f = fsolve(lambda f, *at: catches(at[0], f, at[1], keys["counted"]) - at[2], f, (numbers, m, taken), xtol=1e-12)
        rows.append([ssb, catches(numbers, x * shares, m).sum(), *catches(numbers, f, m)])
    return rows


def crossed(rng):
    def one(*choices):
        return choices[rng.integers(len(choices))]

    kind = one("catch", "total_catch", "catch_numbers", "total_numbers", "f")
    return {
        "years": 4,
        "f": one("spr", "biomass", "msy", "recent"),
        "relative_f": dict(zip(FLEETS, rng.dirichlet([9, 9, 9]))),
        "mortality_years": one(None, [2019, 2020]),
        "recruitment": one("curve", "virgin"),
        "recruitment_multiplier": 0.9,
        "rule": {"of": one("f", "catch"), "upper": one(0.2, 0.7), "lower": 0.05, "anchor": one("virgin", "unfished")},
        "buffer": [[2021, 1.0], [2022, 0.9]],
        "buffer_of": one("f", "catch"),
        "catches": [{"year": one(2021, 2023), "fleet": "trawl", "value": 0.1 if kind == "f" else 120, "kind": kind}],
        "counted": one("catch", "total_catch", "catch_numbers", "total_numbers"),
        "caps": one({}, {"line": 25}),
        "total_cap": one(1e6, 150),
        "groups": [FLEETS[:1], FLEETS[1:]],
        "allocation": one([], [{"year": 2022, "shares": [1, 3]}]),
        "controls_from": one(2022, 2023),
        "benchmarks": {"spr": 0.45},
    }


def by_fleet(forecast):
    return (forecast.fleets["landings"] + forecast.fleets["discards"]).to_numpy().reshape(-1, 3)[1:]


@pytest.mark.long
def test_crossed_filed_forecasts_equal_numpy(fit):
    for keys in (crossed(np.random.default_rng(seed)) for seed in range(12)):
        given = {key: value for key, value in keys.items() if value is not None}
        ours = assess.forecast(fit, as_filed=True, changes={"forecast": given})
        found = np.column_stack([ours.timeseries[["ssb", "ofl"]][1:], by_fleet(ours)])
        np.testing.assert_allclose(found, as_filed(fit, keys), rtol=1e-5, err_msg=str(keys))


@pytest.mark.long
def test_the_ofl_and_a_buffer_from_p_star_are_plain_options(fit):
    keys = {"ofl": 0.3, "p_star": 0.45, "sigma": 0.5, "sigma_growth": 0.075, "total_catch": {2021: 300}}
    ours = assess.forecast(fit, years=4, deterministic=True, **keys)
    table, options = ours.timeseries.set_index("year"), ours.catch_options.set_index("option")
    np.testing.assert_allclose((table.total_catch / table.ofl)[2:], [0.939, 0.935, 0.930], atol=5e-4)  # the PFMC's
    assert table.total_catch[2021] == pytest.approx(300) and np.isnan(table.buffer[2021])
    assert options.total_catch["as forecast"] == pytest.approx(table.total_catch[2022])
    at_f = assess.forecast(fit, years=2, deterministic=True, total_catch={2021: 300}, f=0.3)
    assert at_f.timeseries["total_catch"][2] == pytest.approx(table.ofl[2022])


@pytest.mark.long
def test_caps_come_after_the_allocation_and_leave_a_fleets_own_target_alone(fit):
    keys = {"years": 4, "deterministic": True, "quota_of": "total_catch", "total_catch": {None: 400, ("net", 2023): 30}}
    ours = assess.forecast(fit, allocation={"line": 0.5}, cap={("line", 2023): 100, 2024: 200}, **keys)
    interim, shared, capped, in_all = by_fleet(ours)
    np.testing.assert_allclose(interim, by_fleet(assess.forecast(fit, **keys))[0])
    np.testing.assert_allclose(
        [shared[1], shared.sum(), *capped, in_all[1], in_all.sum()], [200, 400, 170, 100, 30, 100, 200]
    )


@pytest.mark.long
def test_a_fleets_own_catch_counts_towards_the_abc(fit):
    keys = {"years": 3, "deterministic": True, "ofl": 0.3, "buffer": 0.5, "total_catch": {("trawl", 2022): 150}}
    ours = assess.forecast(fit, **keys)
    np.testing.assert_allclose((ours.timeseries["total_catch"] / ours.timeseries["ofl"])[2:], 0.5, rtol=1e-6)
    assert by_fleet(ours)[1][0] == pytest.approx(150)
    with pytest.raises(assess.InputError, match="leave it no room"):
        assess.forecast(fit, allocation={"line": 0.1, "net": 0.1}, **keys)


@pytest.mark.long
def test_filed_keys_that_do_nothing_are_warned_of(fit):
    keys = {"total_cap": 100, "controls_from": 2030, "buffer": 9, "catches": {"year": 2040, "fleet": "net", "value": 1}}
    checks = assess.forecast(fit, as_filed=True, changes={"forecast": keys | {"years": 4}}).summary["checks"]
    assert sum(check["name"] == "filed forecast" for check in checks) == 3


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"buffer": 0.9}, "no catch to act on"),
        ({"buffer": 90, "ofl": "F40"}, "from 0 to 1"),
        ({"buffer": {2022: 0.9}, "catch": 100}, "has a target of catch"),
        ({"buffer": 0.9, "p_star": 0.4, "sigma": 0.5, "ofl": "F40"}, "Keep one"),
        ({"p_star": 0.4, "ofl": "F40"}, "positive --sigma"),
        ({"allocation": {"trawl": 0.5}}, "sum to 0.5"),
        ({"cap": {"trawl": 5}, "catch": {"trawl": 100}}, "a target of its own"),
        ({"changes": {"forecast.buffer": 0.5}}, "only --as-filed"),
        ({"cap": {"trowl": 5}}, "trawl"),
        ({"cap": 100, "ssb": 2000}, "would change the SSB"),
    ],
)
def test_a_bad_control_is_refused(small_fit, keys, words):
    with pytest.raises(assess.InputError, match=words):
        assess.forecast(small_fit, **keys)


def with_file(folder, text):
    shutil.copytree(INVENTED, folder, dirs_exist_ok=True)
    (folder / "forecast.ss").write_text(text)
    return assess.load(folder)


FILE = """3 2 0.5 0.4 -0.25  -999 -1 -2 0 2003 2005 0 0 0 0  1  5 6 0.3
-12345  1 1 -2 0  11 1 2010 2012  12 1 2001 2010  -9999 0 0 0
4 -1 -0.1 0.05 -1  2016 1  2018 0.9  -9999 0  3 3 4 1.1 1  2017 0 0 0 0  1 6
1 500 -9999 -1  1 700 -9999 -1  1 1 -9999 -1  2016 1 -9999 1  -1  2016 1 1 600 3  2017 1 1 0.2 99  -9999 1 1 0 2  999"""


def test_every_part_of_a_forecast_file_is_read_and_survives_conversion(tmp_path):
    model = with_file(tmp_path / "ss3", FILE)
    assert model.spec.forecast.model_dump(exclude_defaults=True) == {
        "years": 6,
        "f": 0.3,
        "relative_f_years": (2010, 2012),
        "mortality_years": (2013, 2015),
        "recruitment": (2001, 2010),
        "recruitment_multiplier": 1.1,
        "rule": {"of": "f", "upper": 1.0, "closed_below": 0.05, "anchor": "msy"},
        "buffer": [(2016, 1.0), (2018, 0.9)],
        "catches": [
            {"year": 2016, "fleet": "TRAWL", "value": 600, "kind": "catch"},
            {"year": 2017, "fleet": "TRAWL", "value": 0.2, "kind": "f"},
        ],
        "counted": "catch_numbers",
        "caps": {"TRAWL": 500},
        "total_cap": 700,
        "groups": [["TRAWL"]],
        "allocation": [{"year": 2016, "shares": [1]}],
        "controls_from": 2017,
        "benchmarks": {"spr": 0.5, "limit": 0.25, "limit_of": "virgin"}
        | {"biology_years": (2001, 2014), "selectivity_years": (2013, 2015), "relative_f_years": (2003, 2005)},
        "scales": {"f": "sum", "summary_age": 1, "spr": "one_minus"},
    }
    assert assess.load(assess.convert(model, tmp_path / "toml")).spec.forecast == model.spec.forecast


def test_a_forecast_file_that_cannot_be_followed_still_lets_the_model_load(tmp_path):
    unsupported = with_file(tmp_path, FILE.replace("1 500 -9999 -1", "1 500 -9999")).spec.forecast.unsupported
    assert len(unsupported) == 1 and unsupported[0].startswith("forecast.ss: line")


BENCHMARKS = {"Virgin": "virgin", "unfished": "unfished", "Btgt": "biomass", "SPR": "spr", "MSY": "msy"}
AMOUNTS = {"SSB": "ssb", "SPR": "spr", "annF": "reported_f", "Dead_Catch": "total_catch", "Ret_Catch": "landings"}
YEARLY = {"ssb": "ssb", "ofl": "ofl", "forecast_catch": "total_catch", "retained_catch": "landings"}
YEARLY |= {"recruitment": "recruitment", "spr_report": "reported_spr"}


def their_benchmarks(path):
    theirs = {tuple(key.rsplit("_", 1)): value for key, value in pd.read_csv(path, index_col=0)["value"].items()}
    return {(BENCHMARKS[b], AMOUNTS[a]): value for (a, b), value in theirs.items() if a in AMOUNTS and b in BENCHMARKS}


@pytest.mark.long
@pytest.mark.parametrize("name", stocks.only_some_in_ci(TEN, ["simple_with_discard", "hake_2018"]))
def test_ss3s_benchmarks_and_forecasts(name, tmp_path):
    model = assess.load(copy_of(name, tmp_path / "ss3", {FROM_PAR: 1}), {"estimate": False})
    ours, answers = assess.forecast(model, as_filed=True), stocks.shared("ss3-forecasts") / name
    path = answers / "benchmarks.csv" if answers.exists() else folder_of(name) / "reference_points.csv"
    table, theirs = ours.benchmarks.set_index("benchmark"), their_benchmarks(path)
    assert len(theirs) > 12 and {cell: table.loc[cell] for cell in theirs} == pytest.approx(theirs, rel=2e-4)
    if answers.exists():
        years, fleets = pd.read_csv(answers / "forecast.csv"), pd.read_csv(answers / "fleets.csv")
        np.testing.assert_allclose(ours.timeseries[list(YEARLY.values())][1:], years[list(YEARLY)], rtol=2e-4)
        np.testing.assert_allclose(ours.timeseries["reported_f"][2:], years["f_report"][1:], rtol=2e-4)
        landed = ours.fleets[ours.fleets["year"].isin(years["year"])]["landings"]
        np.testing.assert_allclose(landed, fleets["retained_biomass"], rtol=2e-4, atol=1e-6)
    ours.save(tmp_path / "out")
    assert "OFL and catch" in (tmp_path / "out" / "report.html").read_text()


LORENZEN = ["albacore_south_atlantic", "simple_lorenzen_tv_trend"]
FILED = [
    *DIVIDED,
    *LORENZEN,
    "bigskate_2019",
    "growth_timevary",
    "striped_marlin_southwest_pacific_2025",
    "sardine_iberia",
]


@pytest.mark.long
@pytest.mark.parametrize("name", stocks.only_some_in_ci(FILED, [LORENZEN[0], "growth_timevary"]))
def test_ss3s_benchmarks_and_forecasts_with_seasons_areas_and_rarer_biology(name, tmp_path):
    """SS3's searches stop short of the gopher's MSY, and of F0.1, which is two_morph's MSY.

    The albacore's OFL is that of its last season alone.
    """
    model = assess.load(copy_of(name, tmp_path, {FROM_PAR: 1}), {"estimate": False})
    ours, folder = assess.forecast(model, as_filed=True), folder_of(name)
    path = folder / "benchmarks.csv" if (folder / "benchmarks.csv").exists() else folder / "reference_points.csv"
    table, theirs = ours.benchmarks.set_index("benchmark"), their_benchmarks(path)
    if name == "gopher_rockfish_2019":
        assert table.loc["msy", "total_catch"] >= theirs["msy", "total_catch"]
        assert table.loc["msy", "total_catch"] == pytest.approx(theirs["msy", "total_catch"], rel=1e-4)
    if name in ("gopher_rockfish_2019", "two_morph_seas_areas"):
        theirs = {cell: value for cell, value in theirs.items() if cell[0] != "msy"}
    assert len(theirs) > 4 and {cell: table.loc[cell] for cell in theirs} == pytest.approx(theirs, rel=1e-4)
    if (folder / "forecast.csv").exists():
        columns = YEARLY | {"catch": "total_catch", "f_report": "reported_f"}
        years = pd.read_csv(folder / "forecast.csv", index_col="year").filter(columns).rename(columns=columns)
        years = years.dropna(axis=1).drop(columns=["ofl"] if name == "albacore_indian" else [])
        np.testing.assert_allclose(ours.timeseries.set_index("year").loc[years.index, years.columns], years, rtol=1e-4)
