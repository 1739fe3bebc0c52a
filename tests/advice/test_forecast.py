"""Forecasts against plain NumPy, SAM and the closed loop."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import stocks
from command_line import run, summary
from scipy.optimize import brentq

import assess
import mse
from assess.advice.forecast import futures
from assess.advice.forecast.randomness import replicate_key
from assess.advice.forecast.targets import _factor_for_catch
from assess.model.population import history

SERIES = ["ssb", "f", "catch", "recruitment"]


class Projection:
    """A fit's stock in plain NumPy, with its last year's biology and pattern of F. Recruits are constant."""

    def __init__(self, fit, recruits):
        last, parts = fit.dataset.isel(year=-1), fit.model.parts
        self.numbers, self.f, self.m = (
            last[k].values[0] for k in ("numbers", "fishing_mortality", "natural_mortality")
        )
        self.spawn = (parts.spawning.maturity * parts.spawning.fecundity)[-1, 0]
        self.before = parts.spawning.f_before[-1, 0], parts.spawning.m_before[-1, 0]
        self.weight, self.kept, self.held = parts.weights[-1, parts.structure.landed_weights[0], 0], 1.0, 0 * self.f
        self.moves, self.entry = np.eye(len(self.f), k=1), np.eye(len(self.f))[0] * recruits
        self.moves[-1, -1] = 1

    def year(self, numbers, times):
        """With the directed F at so many `times` the last year's."""
        own = times * (self.f - self.held)
        f, z = own + self.held, own + self.held + self.m
        return SimpleNamespace(
            ssb=numbers * np.exp(-self.before[0] * f - self.before[1] * self.m) @ self.spawn,
            catch=numbers * own * self.kept / z * -np.expm1(-z) @ self.weight,
            following=numbers * np.exp(-z) @ self.moves + self.entry,
        )

    def run(self, catch, times):
        """SSB and catch in an interim year that takes `catch`, and in two more."""
        first = self.year(self.numbers, 1).following
        numbers, rows = first, []
        for k in (brentq(lambda k: self.year(first, k).catch - catch, 0, 20, xtol=1e-13), times, times):
            found = self.year(numbers, k)
            numbers, rows = found.following, [*rows, (found.ssb, found.catch)]
        return rows


def mean_recruits(fit, first):
    return fit.timeseries.query("year >= @first")["recruitment"].mean()


def plain(fit, **keys):
    return assess.forecast(fit, deterministic=True, recruitment_years=(2011, 2020), **keys)


def test_a_forecast_and_its_options_equal_numpy(small_fit):
    ours = plain(small_fit, catch={2021: 400}, f="0.5*present", options=["catch=300", "ssb=2500", "f=0.2"])
    numpy, table = Projection(small_fit, mean_recruits(small_fit, 2011)), ours.catch_options.set_index("option")
    np.testing.assert_allclose(ours.timeseries[["ssb", "catch"]][1:], numpy.run(400, 0.5), rtol=1e-9)
    np.testing.assert_allclose(ours.timeseries.loc[0, ["ssb", "f"]], small_fit.timeseries.loc[19, ["ssb", "f"]])
    for option in table.itertuples():
        _, (ssb, catch), (following, _) = numpy.run(400, option.f / numpy.f.max())
        found = option.ssb, option.catch, option.next_ssb, option.catch_change
        np.testing.assert_allclose(found, (ssb, catch, following, catch / 400 - 1), rtol=1e-8, atol=1e-8)
    met = {("no fishing", "f"): 0, ("present F", "f"): numpy.f.max(), ("F40", "f"): small_fit.reference_points["F40"]}
    met |= {("catch = 300", "catch"): 300, ("SSB = 2,500", "next_ssb"): 2500, ("F = 0.2", "f"): 0.2}
    assert {place: table.loc[place] for place in met} == pytest.approx(met) and ours.converged


@pytest.mark.long
def test_an_ssb_target_allows_for_next_years_fishing_and_the_limit_follows_the_chosen_biology():
    content = stocks.small()
    m = pd.DataFrame({"year": stocks.YEARS, "value": np.where(stocks.YEARS < 2018, 0.2, 0.4)})
    content["biology"] |= {"spawning_time": 0.5, "natural_mortality": m}
    found = plain(assess.fit(content), ssb={2021: 1500}, f=0.8, biology_years=(2001, 2010))
    assert found.timeseries.loc[2, ["ssb", "f"]].tolist() == pytest.approx([1500, 0.8]) and found.converged
    assert found.summary["limit"] == pytest.approx(found.summary["reference_points"]["SSB40"] / 2)
    assert found.summary["limit"] > 1.5 * found.fit.summary["status"]["limit"]


@pytest.mark.long
def test_a_zero_weight_in_the_last_year_does_not_lower_the_advice():
    found = assess.forecast(stocks.CASES / "zero-catch-weight", f="F40", deterministic=True)
    assert found.timeseries.set_index("year")["catch"][2026] == pytest.approx(4487, rel=0.01)
    assert "was filled" in " ".join(repr(found).split())


@pytest.mark.long
def test_a_catch_in_numbers_can_be_asked_for_and_one_in_weight_gets_a_warning():
    fit = assess.fit(stocks.CASES / "forecast-catch-in-numbers")
    counted = assess.forecast(fit, catch_numbers={2026: 1969}, deterministic=True)
    first = counted.timeseries.iloc[1]
    assert first["f"] == pytest.approx(0.237, abs=5e-4) and first["catch_numbers"] == pytest.approx(1969)
    assert "catch unit" not in stocks.warnings_of(counted)
    weighed = assess.forecast(fit, catch={2026: 1969}, deterministic=True)
    assert weighed.timeseries["f"][1] == pytest.approx(0.105, abs=5e-4) and "catch 1,969 t" in repr(weighed)
    assert stocks.check(weighed, "catch unit")["outcome"] == "warning"
    ruled = assess.forecast(fit, rule={"form": "constant_catch", "catch": 1969}, deterministic=True)
    assert stocks.check(ruled, "catch unit")["outcome"] == "warning"


def test_a_catch_that_more_effort_would_only_lower_is_sought_at_the_cap():
    def total(factor):
        return 1000 + 400 * factor * (1 - factor)

    found = _factor_for_catch(total, jnp.array([900.0, 1075, 1150, 1200, 5000]), jnp.full(5, 3.0))
    np.testing.assert_allclose(found, [0, 0.25, 3, 3, 3])


def test_a_target_that_cannot_be_met_is_flagged(small_fit):
    found = plain(small_fit, catch={2021: 1e6})
    assert not found.converged and "2021" in stocks.check(found, "targets")["detail"]
    assert found.timeseries["f"][1] == pytest.approx(3) and found.timeseries["missed"].tolist() == [0, 1, 0, 0]
    found = plain(small_fit, options=["ssb=1e6"])
    assert found.converged and "SSB = 1,000,000" in stocks.check(found, "options")["detail"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"f": {2020: 0.1}}, "from 2021 to 2023"),
        ({"f": 0.1, "catch": 5}, "both given"),
        ({"f": -1}, "0 or more"),
        ({"catch": float("nan")}, "0 or more"),
        ({"f": "F41"}, "F40"),
        ({"catch": {"twarl": 5}}, "trawl"),
        ({"recruitment_years": (1990, 2005)}, "--recruitment-years"),
        ({"advice_year": 2030}, "--advice-year"),
        ({"options": ["effort=2"]}, "--option"),
        ({"f": "Fmsy"}, "only Fmax"),
        ({"rule": {"form": "forty_ten", "f": 1, "f_unit": "Fmsy"}}, "rule.f_unit.*only Fmax"),
        ({"rule": {"form": "constant_catch", "catch": 1, "catch_unit": "msy"}}, "rule.catch_unit.*only Fmax"),
        ({"rule": {"form": "constant_f", "f": 1e308}}, "rule.f: 1e\\+308 is too large"),
        ({"catch": {2021.5: 100}}, "from 2021 to 2023"),
        ({"catch": {"trawl": 100}, "f": "0.5*present"}, "its own target"),
        ({"rule": {"form": "ices", "f": 0.3, "trigger": 0.4, "max_change": 0.2}}, "max_decrease"),
    ],
)
def test_a_bad_request_is_refused(small_fit, keys, words):
    with pytest.raises(assess.InputError, match=words):
        assess.forecast(small_fit, **keys)


def test_a_number_that_a_users_rule_shows_is_not_taken_for_the_forecasts_ofl(small_fit):
    forecast = plain(small_fit, rule=lambda view: view.show("OFL", view.catch_at(0.2)))
    assert "ofl" not in forecast.timeseries and forecast.timeseries["f"].iloc[-1] == pytest.approx(0.2)


def test_the_command(small_fit, tmp_path):
    small_fit.save(tmp_path / "fit", report=False)
    arguments = ["--catch", "2021=400", "--f", 0.2, "--recruitment-years", "2011:2020", "--deterministic"]
    assert run("forecast", tmp_path / "fit" / "fit.nc", *arguments, "--out", tmp_path / "out").exit_code == 0
    table = pd.read_csv(tmp_path / "out" / "forecast.csv")
    assert table.columns[:5].tolist() == ["year", *SERIES] and summary(tmp_path / "out")["advice_year"] == 2022
    np.testing.assert_allclose(table[SERIES], plain(small_fit, catch={2021: 400}, f=0.2).timeseries[SERIES])
    assert "Catch options for 2022" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.long
@pytest.mark.parametrize("stock", ["small", "corrected", "state-space"])
def test_one_year_is_the_loops_first_year(stock):
    curve = {"form": "beverton_holt", "steepness": 0.7, "unestimated_years": 2}
    if stock == "corrected":
        curve |= {"sd": 0.5, "bias_correction": {"years": [1998, 2002, 2016, 2020], "most": 0.9}}
    fit = assess.fit(stock if stock == "state-space" else stocks.small(recruitment=curve))
    rule = {"form": "forty_ten", "f": 1.0, "f_unit": "F40", "upper": 0.6, "max_change": 0.3}
    scenario = {"stock": fit, "unfished": {"basis": "baseline"}}
    study = {"years": 2, "scenarios": {"base": scenario}, "procedures": {"rule": {"rule": rule}}}
    loop = mse.run(study, replicates=40, seed=3).dataset.isel(scenario=0, procedure=0, area=0, year=0)
    ours = assess.forecast(fit, years=1, rule=rule, rule_for="each", draws=40, seed=3).timeseries.iloc[1]
    for name, theirs in {"ssb": "biomass", "f": "f", "catch": "catch"}.items():
        found = [ours[f"{name}_lower"], ours[name], ours[f"{name}_upper"]]
        np.testing.assert_allclose(found, np.quantile(loop[theirs], [0.025, 0.5, 0.975]), rtol=1e-5)


@pytest.mark.long
def test_an_asap_stock_equals_numpy():
    fit = assess.fit(stocks.shared("asap", "gom_cod", "asap3.dat"))
    ours = assess.forecast(fit, catch={2017: 700}, f="0.8*present", recruitment_years=(2007, 2016), deterministic=True)
    theirs = Projection(fit, mean_recruits(fit, 2007)).run(700, 0.8)
    np.testing.assert_allclose(ours.timeseries[["ssb", "catch"]][1:], theirs, rtol=1e-9)


@pytest.mark.long
def test_the_crab_equals_numpy_and_each_fleet_meets_its_own_target():
    stocks.shared("golden_king_crab")
    fit, keys = assess.fit(stocks.ROOT / "tests" / "models" / "golden_king_crab.toml"), {"deterministic": True}
    data, numpy = fit.dataset, Projection(fit, 0.0)
    numpy.moves, keys["recruitment_years"] = data["growth"].values[0], (2010, 2023)
    earlier = data.sel(year=2022, sex=data["sex"][0])
    survivors = (earlier["numbers"] * np.exp(-earlier["fishing_mortality"] - 0.22)).values @ numpy.moves
    numpy.entry = (numpy.numbers - survivors) / data["recruitment"].values[-1] * mean_recruits(fit, 2010)
    kept, numpy.held = data["retention"].values[-1, 0, 0], fit.fleets["f"].iloc[-1]
    numpy.kept = kept / (kept + 0.2 * (1 - kept))
    ours = assess.forecast(fit, catch={2024: 1500}, f="1.2*present", **keys)
    np.testing.assert_allclose(ours.timeseries[["ssb", "catch"]][1:], numpy.run(1500, 1.2), rtol=1e-8)
    assert (ours.catch_options.query("catch > 0")["discards"] > 0).all()

    fleets = assess.forecast(fit, catch={"pots": 1200}, f={("groundfish", 2025): 0.05}, **keys).fleets
    fleets = fleets.set_index(["fleet", "year"])
    np.testing.assert_allclose(fleets.loc["pots", "landings"][1:], 1200)
    np.testing.assert_allclose(fleets.loc["groundfish", "f"], [numpy.held, numpy.held, 0.05, numpy.held])


SAM_TARGETS = {"nscod": {"catch": {2016: 50_000}, "f": 0.3}, "nsher": {"f": {2016: "present", None: 0.25}}}


@pytest.mark.long
@pytest.mark.parametrize("name", stocks.only_some_in_ci(SAM_TARGETS, ["nscod"]))
def test_sams_forecasts(name):
    folder, keys = stocks.shared("sam", name), SAM_TARGETS[name] | {"recruitment_years": (2006, 2015)}
    fit = assess.fit(folder / "model.cfg", changes={"fleets.fishery.landed": None})  # SAM's catch is the total

    def sams(file):
        return pd.read_csv(folder / file).replace("fbar", "f").pivot(index="year", columns="quantity")

    ours, theirs = assess.forecast(fit, deterministic=True, **keys).timeseries, sams("forecast_deterministic.csv")
    np.testing.assert_allclose(ours[SERIES], theirs["median"][SERIES], rtol=0.02)

    # All that differs is that SAM takes the fish into 2016 with the M of 2016, where the M of 2015 acted.
    numpy = Projection(fit, mean_recruits(fit, 2006))
    numpy.m, spawning = fit.dataset["natural_mortality"].values[-5:, 0].mean(axis=0), fit.model.parts.spawning
    numpy.spawn = spawning.maturity[-5:, 0].mean(axis=0) * spawning.fecundity[-5:, 0].mean(axis=0)
    numpy.weight = fit.model.parts.weights[-5:, fit.model.structure.landed_weights[0], 0].mean(axis=0)
    found = numpy.run(theirs["median", "catch"][2016], theirs["median", "f"][2017] / ours["f"][0])
    np.testing.assert_allclose(found, theirs["median"][["ssb", "catch"]][1:], rtol=1e-4)

    ours, theirs = assess.forecast(fit, **keys).timeseries, sams("forecast.csv")
    np.testing.assert_allclose(ours[["ssb_lower", "ssb_upper"]], theirs[[("low", "ssb"), ("high", "ssb")]], rtol=0.1)


@pytest.mark.long
def test_a_stock_that_could_not_yield_its_catches_is_drawn_again_and_a_fallback_is_counted(monkeypatch, compilations):
    keys = stocks.small(fishing=0.6)
    keys["fleets"]["trawl"]["f_from_catch"] = True
    highest = float(assess.fit(keys).dataset["fishing_mortality"].max())
    fit = assess.fit(keys | {"max_f": highest / 0.89})
    fit.dataset["covariance"].values *= 16  # so that some draws are too small a stock
    parts, x = fit.model.parts, fit.dataset["x"].values
    root = futures.covariance_root(fit.dataset["covariance"].values)

    def draw(number):
        drawn, undrawn = futures.drawn_parameters(parts, x[None], root, replicate_key(0, number), number)
        return drawn, undrawn, history(parts, parts.values(drawn)).rates.f.max()

    drawn, undrawn, f = jax.lax.map(lambda number: draw(number), np.arange(40))
    assert f.max() <= 0.95 * highest / 0.89 and not undrawn.any() and len(np.unique(drawn[:, 0])) == 40

    monkeypatch.setattr(futures, "_MOST_DRAWS", 2)  # the estimate, one draw, and the estimate again
    drawn, undrawn, _ = jax.lax.map(lambda number: draw(number), np.arange(40))
    np.testing.assert_array_equal(undrawn, (drawn == x[None]).all(axis=1))
    assert 0 < (count := int(undrawn.sum())) < 40
    assert f"in {count} of 40 draws" in stocks.check(assess.forecast(fit, draws=40), "parameter draws")["detail"]
    study = {"years": 2, "scenarios": {"base": {"stock": fit}}}
    study["procedures"] = {"steady": {"estimator": "perfect", "rule": {"form": "constant_f", "f": 0.2}}}
    found = stocks.check(mse.run(study, replicates=40), "parameter draws")
    assert found["outcome"] == "warning" and f"in {count} of 40 replicates of base" in found["detail"]
