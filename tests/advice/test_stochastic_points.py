"""Stochastic reference points against closed forms, plain NumPy and ICES's published ones."""

import numpy as np
import pandas as pd
import pytest
import stocks
from command_line import run
from replicates import NO_FISHING, worlds
from scipy.optimize import brentq, minimize_scalar
from stocks import AGES, MATURITY, WEIGHT, M, logistic

import assess

YEARS, SELECTED = np.arange(1981, 2021), logistic(AGES, 2.5, 0.6)
FBAR = SELECTED[2:5].mean()


def curve(ssb):
    return 1200 * ssb / (700 + ssb)


def assessment(folder, sd=0.0, landed=None):
    """Writes a simulated stock's numbers and F at age, with recruits about a Beverton-Holt curve."""
    rng, f = np.random.default_rng(0), np.linspace(0.05, 0.9, len(YEARS))[:, None] * SELECTED
    numbers = np.tile(1000 * np.exp(-0.3 * (AGES - 1)), (len(YEARS), 1))
    for y in range(1, len(YEARS)):
        alive, ssb = numbers[y - 1] * np.exp(-f[y - 1] - M), numbers[y - 1] @ (WEIGHT * MATURITY)
        numbers[y] = [curve(ssb) * rng.lognormal(0, sd), *alive[:-2], alive[-2:].sum()]
    tables = {"n": numbers, "f": f, "sw": WEIGHT, "cw": WEIGHT, "mo": MATURITY, "nm": M}
    for key, values in (tables | ({} if landed is None else {"lf": landed})).items():
        header = f"Simulated\n1 2\n{YEARS[0]} {YEARS[-1]}\n1 6\n1"
        np.savetxt(folder / f"{key}.dat", np.broadcast_to(values, f.shape), header=header, comments="")
    return folder


def settled(fbar):
    per_recruit = stocks.per_recruit(fbar / FBAR, 0.0)
    return np.multiply(per_recruit, 1200 - 700 / per_recruit[1])


@pytest.mark.long
def test_with_no_errors_the_points_are_those_of_the_equilibrium(tmp_path):
    keys = {"blim": 500, "fbar": (3, 5), "f_error": (0, 0), "replicates": 50, "curves": ["beverton_holt", "ricker"]}
    found = assess.reference_points(assessment(tmp_path, landed=0.8), f_values=120, **keys)
    best = minimize_scalar(lambda f: -settled(f)[0], (0.1, 0.3))
    near = [brentq(lambda f: settled(f)[0] + 0.95 * best.fun, *ends) for ends in ((0.01, best.x), (best.x, 1))]
    expected = {"Fmsy": best.x, "Fmsy_lower": near[0], "Fmsy_upper": near[1], "Bpa": 500 * np.exp(0.329)}
    assert {name: found.points[name] for name in expected} == pytest.approx(expected, rel=0.002)
    assert found.points["Flim"] == pytest.approx(brentq(lambda f: settled(f)[1] - 500, 0.1, 1), abs=0.005)
    np.testing.assert_allclose(
        found.table.loc[0, ["landings", "total_catch"]].to_list(), np.multiply([0.8, 1], -best.fun), 1e-3
    )
    assert found.curve_fits["share"].tolist() == [1, 0]


def in_numpy(curves, target, trigger, rng):
    """SSB and catch in the last 50 years, by the steps of EqSim."""
    numbers, kept = np.full((len(curves), 6), 500.0), []
    sd, rho, alpha, beta = (curves[name].to_numpy() for name in ("sd", "autocorrelation", "alpha", "beta"))
    deviation, error, ssb = rng.normal(0, sd), rng.normal(0, 0.3 / np.sqrt(0.75), len(sd)), np.full(len(sd), 2000.0)
    for _ in range(200):
        deviation, error = (
            rho * deviation + rng.normal(0, sd * np.sqrt(1 - rho**2)),
            0.5 * error + rng.normal(0, 0.3, len(sd)),
        )
        expected = np.where(
            curves["form"] == "ricker", alpha * ssb * np.exp(-beta * ssb), alpha * np.minimum(ssb / beta, 1)
        )
        numbers[:, 0] = expected * np.exp(deviation.clip(-3 * sd, 3 * sd))
        ssb = numbers @ (WEIGHT * MATURITY)
        f = (target * np.minimum(ssb / trigger, 1) * np.exp(error))[:, None] * SELECTED / FBAR
        kept.append([ssb, numbers * f / (f + M) * -np.expm1(-f - M) @ WEIGHT])
        alive = numbers * np.exp(-f - M)
        numbers = np.column_stack([alive[:, :1], alive[:, :-2], alive[:, -2:].sum(axis=1)])
    return np.swapaxes(kept[-50:], 0, 1)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder, out = assessment(tmp_path_factory.mktemp("stock"), 0.4), tmp_path_factory.mktemp("out")
    flags = "--blim 900 --btrigger 1400 --fbar 3:5 --curves ricker,hockey_stick --f-error 0.3,0.5 --replicates 400"
    assert run("reference-points", folder, *flags.split(), "--exclude-years", "1990", "--out", out).exit_code == 0
    return out


@pytest.mark.long
def test_the_runs_with_errors_and_a_trigger_equal_numpy(written):
    points, curves = pd.read_csv(written / "reference_points.csv", index_col=0), pd.read_csv(written / "curves.csv")
    for name, trigger in {"Fp05": 1400, "Fp05_no_trigger": 1e-9, "F50": 1e-9}.items():
        ssb, catch = in_numpy(pd.concat([curves] * 4), points.estimate[name], trigger, np.random.default_rng(1))
        assert np.mean(ssb < 900) == pytest.approx(points.risk[name], abs=0.02 if name == "F50" else 0.008)
        np.testing.assert_allclose(
            [np.median(ssb), np.median(catch)], points.loc[name, ["ssb", "landings"]].to_list(), 0.03
        )
    assert points.estimate["Fmsy"] == min(points.estimate[["Fmsy_uncapped", "Fp05"]])


@pytest.mark.long
def test_the_curves_are_least_squares_fits_to_the_chosen_pairs(written):
    pairs, fits = pd.read_csv(written / "history.csv").dropna(), pd.read_csv(written / "curve_fits.csv", index_col=0)
    assert set(YEARS) - set(pairs["year"]) == {1981, 1990}
    slope, level = np.polyfit(pairs["spawners"], np.log(pairs["recruits"] / pairs["spawners"]), 1)
    np.testing.assert_allclose(fits.loc["ricker", ["alpha", "beta"]], [np.exp(level), -slope], rtol=1e-5)


@pytest.mark.long
def test_the_curves_serve_as_a_scenarios_recruitment(written):
    table = pd.read_csv(written / "curves.csv").groupby("form").head(1)
    study = stocks.study(NO_FISHING, 3, recruitment={"set": table})
    drawn = worlds(study, "base", 20)[0].recruitment.curve
    (ricker,), (stick,) = (table[table["form"] == form].itertuples() for form in ("ricker", "hockey_stick"))
    expected = [ricker.alpha * 300 * np.exp(-ricker.beta * 300), stick.alpha * min(300 / stick.beta, 1)]
    np.testing.assert_allclose(np.unique(drawn.recruits(300.0)), sorted(expected))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"fbar": None}, "--fbar 3:6"),
        ({"blim": None}, "--blim"),
        ({"curves": ["segreg"]}, "hockey_stick"),
        ({"f_error": (0.2,)}, "--f-error"),
        ({"btrigger": 10}, "under Blim"),
        ({"breakpoint": "blim", "curves": ["ricker"]}, "--breakpoint"),
        ({"recruitment_years": (2018, 2020)}, "these years have 3"),
        ({"biology_years": (2015, 2030)}, "--biology-years"),
        ({"changes": {"recruitment.sd": 0.5}}, "would change nothing"),
    ],
)
def test_a_bad_request_is_refused(tmp_path, keys, words):
    with pytest.raises(assess.InputError, match=words):
        assess.reference_points(assessment(tmp_path), **{"blim": 500, "fbar": (3, 5)} | keys)


@pytest.mark.long
@pytest.mark.optimised
def test_north_sea_saithes_published_points():
    folder, years = (
        stocks.shared("ices", "saithe_2014_eqsim"),
        dict.fromkeys(("biology_years", "selectivity_years"), 10),
    )
    keys = {"blim": 106_000, "curves": ["ricker", "hockey_stick"], "f_error": (0.24, 0.42), "fbar": (3, 6)}
    ours, theirs = (
        assess.reference_points(folder, **keys, **years).points,
        pd.read_csv(folder / "answers.csv", index_col=0),
    )
    np.testing.assert_allclose(
        [ours["Fmsy"], ours["Fp05"], ours["F50"]], theirs.f[["medianMSY", "F05", "F50"]], atol=0.015
    )


@pytest.mark.long
@pytest.mark.exhaustive
@pytest.mark.optimised
def test_plaices_published_fmsy():
    found = assess.reference_points(stocks.shared("ices", "plaice_7e", "model.cfg"), blim="lowest")
    assert found.points["Blim"] == pytest.approx(2332.851, rel=1e-4) and abs(found.points["Fmsy"] - 0.211) < 0.03
