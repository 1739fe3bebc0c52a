"""Every key of a scenario or a procedure moves the simulated quantity by the amount that the manual says."""

import numpy as np
import pandas as pd
import pytest
import stocks
from replicates import NO_FISHING, curve_table, lag_one, worlds
from scipy.stats import norm
from stocks import CASES

import assess
import mse
from assess.model.divisions.tag_keys import TagModelKeys
from mse.execution.replay import replay
from mse.management.keys import ProcedureKeys
from mse.management.observation import schedule
from mse.operating.keys import ScenarioKeys
from mse.study.loading import load_study

TESTED = set()
TESTED |= {("Scenario", "process_errors"), ("Estimator", "interim_surveys")}  # in test_state_space.py
RATE, F = {"form": "constant_rate", "rate": 0.2}, {"form": "constant_f", "f": 0.3}
SPR0 = stocks.per_recruit(0)[1]
GROWTH = {"weight_coefficient": 1e-5, "weight_exponent": 3, "first_length": 20.0, "intercept": 15.0, "slope": 0.75}
LENGTHS = 60 - 40 * 0.75 ** np.arange(6)


def keys(section, names):
    """Records which keys a test covers."""
    TESTED.update((section, name) for name in names.split())
    return lambda test: test


for section, names in {  # in test_procedures.py, test_advise.py, test_reference_set.py and test_divided_stocks.py
    "Tagging": "number ages by only every years_followed",
    "TrueTag": "initial_loss loss_rate overdispersion reporting",
    "Scenario": "tags set weight indices regime overcatch unreported implementation_autocorrelation interim_year",
    "IndexFault": "series power creep creep_from bias errors sd autocorrelation",
    "Regime": "recruitment natural_mortality",
    "InterimYear": "catch numbers",
    "FutureRecruitment": "refit errors",
    "Bootstrap": "history",
    "Procedure": "first_year initial_quota fixed_catches quota_of allocation fleets banking msy tags",
    "Rule": "limits_index remember",
    "Estimator": "shape depletion r updates gears tags",
    "GrowthRatePrior": "median cv",
    "Banking": "shares suspend_below and_f_above",
    "FleetMeasure": "cap first_year selectivity retention size_limit discard_mortality",
    "NewCurve": "values midpoint spread",
    "Implementation": "autocorrelation",
}.items():
    keys(section, names)


def world(count=1, years=20, **scenario):
    return worlds(stocks.study(NO_FISHING, years, **scenario), "base", count)[0]


def record(procedure, **scenario):
    return replay(stocks.study({"one": procedure}, **scenario), "base", "one").record


def paths(procedure, replicates=200, **scenario):
    data = mse.run(stocks.study({"one": procedure}, replicates=replicates, **scenario)).dataset
    return data.isel(scenario=0, procedure=0, area=0)


def test_every_key_has_a_test():
    sections = set(stocks.sections_in(ScenarioKeys, ProcedureKeys)) - set(stocks.sections_in(TagModelKeys))
    every = {(s.__name__.removesuffix("Keys"), name) for s in sections for name in s.model_fields}
    assert every - TESTED == set()


@keys("Scenario", "stock uncertainty draws")
@pytest.mark.long
def test_parameters_come_from_the_fit_or_from_rows_taken_by_seed(small_fit):
    last = small_fit.timeseries.iloc[-1]
    np.testing.assert_allclose(world(5, stock=small_fit, uncertainty=False).start.recent_ssb, last["ssb"])
    assert world(400, stock=small_fit).start.recent_ssb.std() == pytest.approx(last["ssb_se"], rel=0.15)
    rows = pd.DataFrame([small_fit.dataset["estimate"].values] * 20, columns=small_fit.model.names)
    scaled = [name for name in rows if name.startswith(("recruitment.r0", "initial"))]
    rows[scaled] = rows[scaled].mul(np.arange(1, 21), axis=0)
    study = stocks.study(NO_FISHING, stock=small_fit, draws=rows)
    taken = [
        np.round(
            mse.run(study, replicates=20, seed=seed).dataset["baseline"].values.ravel()
            / small_fit.reference_points["SSB0"]
        )
        for seed in (0, 1)
    ]
    assert sorted(taken[0]) == sorted(taken[1]) == list(range(1, 21)) and set(taken[0][:5]) != set(taken[1][:5])


@keys("Scenario", "optional")
@keys("Procedure", "optional family")
def test_optional_entries_and_families_are_chosen_by_name():
    study = stocks.study({"a": {"rule": "none"}, "b 1": {"rule": RATE, "optional": True, "family": "more"}})
    study["scenarios"]["extra"] = study["scenarios"]["base"] | {"optional": True}
    chosen = load_study(study).chosen
    assert (chosen("scenario", None), chosen("scenario", ["all"])) == (["base"], ["base", "extra"])
    assert chosen("procedure", None) == ["a"] and chosen("procedure", ["more"]) == chosen("procedure", ["b*"]) == [
        "b 1"
    ]


@keys("Scenario", "start_spr biomass max_f")
@pytest.mark.long
def test_the_start_the_kind_of_biomass_and_the_cap_on_f():
    expected = 1000 * (2.8 - 0.3 / 0.4) / 2.5 * 0.4 * SPR0
    assert world(start_spr=0.4).start.recent_ssb.item() == pytest.approx(expected)
    mature = record({"rule": "none"}, biomass="mature", recruitment={"sd": 0}).biomass
    np.testing.assert_allclose(mature, 1000 * stocks.per_recruit(0, spawning_time=0)[1])
    capped = record({"rule": {"form": "constant_catch", "catch": 1e5}}, max_f=0.7)
    np.testing.assert_allclose([capped.f, capped.capped * 0.7], 0.7)


@keys("Scenario", "populations mixing")
@pytest.mark.long
def test_mixing_moves_its_share_of_each_population():
    recruitment = {"sd": 0, "form": "mean", "alpha": [100, 300], "beta": 0}
    found = record({"rule": "none"}, populations=["a", "b"], mixing=[0.2, 0.5], recruitment=recruitment)
    np.testing.assert_allclose(found.area_biomass[0], np.array([80 + 150, 20 + 150]) * SPR0)


@keys("Scenario", "undirected")
@pytest.mark.long
def test_an_undirected_fleet_holds_its_f_or_is_scaled():
    stock = stocks.known()
    stock["fleets"]["trawl"]["f"] = 0.3
    stock["fleets"]["shrimp"] = {"selectivity": {"midpoint": 2.5, "spread": 0.6}, "f": 0.1, "directed": False}
    steady = {"sd": 0, "form": "mean", "alpha": 1000, "beta": 0}
    for how, share, unmanaged in (("held", 2 / 3, 0.1), ("scaled", 1, 0.0)):
        found = record({"rule": F}, years=120, stock=stock, recruitment=steady, undirected=how)
        assert found.catch[-1, 0] == pytest.approx(1000 * share * stocks.per_recruit(0.3)[0])
        np.testing.assert_allclose(record({"rule": "none"}, stock=stock, undirected=how).f, unmanaged, atol=1e-12)


@keys("Scenario", "unfished assumed_unfished")
@keys("Unfished", "basis years skip statistic")
@keys("Procedure", "unfished unfished_bias")
@pytest.mark.long
def test_the_unfished_biomass_that_is_measured_and_assumed():
    def tell(view):
        return 0.01 * view.unfished

    for statistic in ("mean", "median"):
        data = paths({"rule": "none"}, 5, unfished={"years": 15, "skip": 4, "statistic": statistic})
        expected = getattr(np, statistic)(data["biomass"].values[:, 4:15], axis=1)
        np.testing.assert_allclose(data["unfished"], expected, rtol=1e-6)
    settings = [
        ({}, {}, 1000 * (2.8 * 0.8 - 0.3) / 2.5 * SPR0),
        ({}, {"unfished": {"basis": "baseline"}}, 1000 * SPR0),
        ({}, {"assumed_unfished": 700}, 700),
        ({"unfished": 900, "unfished_bias": 1.5}, {"assumed_unfished": 700}, 1350),
        ({"unfished": "baseline"}, {}, 1000 * SPR0),
    ]
    for procedure, scenario, expected in settings:
        scenario = {"unfished": {}, "recruitment": {"sd": 0, "level": 0.8}} | scenario
        assert record({"rule": tell} | procedure, **scenario).quota[0, 0] == pytest.approx(0.01 * expected, rel=1e-3)


@keys("Scenario", "recruitment")
@keys("FutureRecruitment", "form alpha beta lag eggs_per_weight")
@pytest.mark.parametrize(
    ("given", "curve"),
    [
        ({"form": "ricker", "alpha": 0.2, "beta": 1e-4, "eggs_per_weight": 4}, lambda s: 0.8 * s * np.exp(-4e-4 * s)),
        ({"alpha": 900, "beta": 2000, "eggs_per_weight": 4}, lambda s: 900 * 4 * s / (2000 + 4 * s)),
        ({"form": "mean", "alpha": 900, "beta": 2500}, lambda s: 900 * np.minimum(s / 2500, 1)),
    ],
)
@pytest.mark.long
def test_recruits_follow_the_curve_after_the_lag(given, curve):
    found = record({"rule": F}, recruitment=given | {"sd": 0, "lag": 3})
    np.testing.assert_allclose(found.recruits[3:], curve(found.biomass[:-3]))


@keys("FutureRecruitment", "sd autocorrelation bias_correction level final_level basis")
@pytest.mark.long
def test_recruitment_error_level_and_basis():
    given = {"sd": 0.5, "autocorrelation": 0.6, "level": 2.0, "final_level": 0.5}
    for corrected, centre in ((False, 0), (True, -0.125)):
        recruitment_multiplier = world(500, recruitment=given | {"bias_correction": corrected}).recruitment.multiplier[
            ..., 0
        ]
        error = np.log(recruitment_multiplier / np.linspace(2, 0.5, 20))
        np.testing.assert_allclose([error.mean(), error.std(), lag_one(error)], [centre, 0.5, 0.6], atol=0.025)
    flat = {"form": "mean", "alpha": 1000, "beta": 0, "sd": 0.5}
    mean, median = (world(recruitment=flat | {"basis": b}).benchmarks.msy.item() for b in ("mean", "median"))
    assert mean / median == pytest.approx(np.exp(0.125))


@keys("FutureRecruitment", "set fit")
@keys("CurveFit", "data slope_mean slope_sd")
@pytest.mark.long
def test_curves_from_a_set_or_a_fit():
    found = world(200, recruitment={"set": pd.DataFrame({"alpha": [800, 1600], "beta": [10, 20], "sd": [0, 0.4]})})
    first = found.recruitment.curve.alpha[:, 0] == 800
    assert first.mean() == pytest.approx(0.5, abs=0.1) and np.array_equal(
        found.recruitment.curve.beta, found.recruitment.curve.alpha / 80
    )
    np.testing.assert_allclose(
        [np.log(found.recruitment.multiplier[k]).std() for k in (first, ~first)], [0, 0.4], atol=0.02
    )
    fit = {"data": curve_table(np.array([1.0]), 15, np.random.default_rng(0)), "slope_mean": 1.3, "slope_sd": 0.01}
    slopes = np.log(world(200, recruitment={"fit": fit}).recruitment.curve.alpha * 2 * (1 - np.exp(-0.3)))
    np.testing.assert_allclose([slopes.mean(), slopes.std()], [1.3, 0.01], atol=0.003)


@keys("FutureRecruitment", "mean_years")
@pytest.mark.long
def test_mean_years_set_the_centre_and_the_spread(small_fit):
    seen = np.log(small_fit.timeseries.set_index("year")["recruitment"].loc[2008:2013])
    recruitment = {"mean_years": [2008, 2013], "autocorrelation": 0, "beta": 0}
    drawn = np.log(paths({"rule": "none"}, stock=small_fit, uncertainty=False, recruitment=recruitment)["recruits"])
    np.testing.assert_allclose([drawn.mean(), drawn.std()], [seen.mean(), seen.std()], atol=0.02)
    assert abs(seen.std() - np.log(small_fit.timeseries["recruitment"]).std()) > 0.05


@pytest.mark.long
def test_mean_years_of_north_sea_cod():
    fit = assess.fit(stocks.shared("asap", "ns_cod", "asap3.dat"))
    recruitment_multiplier = world(200, stock=fit, recruitment={"mean_years": [1998, 2016]}).recruitment.multiplier
    assert np.log(recruitment_multiplier).std() == pytest.approx(0.41, abs=0.02)


@keys("FutureRecruitment", "boom_or_bust")
@keys("BoomOrBust", "probability threshold bust_median bust_sd")
@pytest.mark.long
def test_booms_and_busts(small_fit):
    given = {"probability": [0.2, 0.4], "bust_median": 50, "bust_sd": 0.3}
    bust = world(300, recruitment={"sd": 0.5, "boom_or_bust": given}).recruitment.added
    logs = np.log(bust[bust > 0])
    np.testing.assert_allclose([np.mean(bust == 0), logs.mean(), logs.std()], [0.3, np.log(50), 0.3], atol=0.02)
    recruitment = {"boom_or_bust": {"probability": 0.0, "threshold": 900}}
    logs = np.log(world(300, stock=small_fit, uncertainty=False, recruitment=recruitment).recruitment.added)
    seen = np.log(small_fit.timeseries.query("recruitment < 900")["recruitment"])
    np.testing.assert_allclose([logs.mean(), logs.std()], [seen.mean(), seen.std()], atol=0.02)


@pytest.mark.long
def test_recruitments_that_were_not_estimated_get_process_error():
    found = worlds(CASES / "studies" / "survey.toml", "base", 600)[0]
    spread = np.log(found.history.recruits[:, -3:]).std(axis=0)
    assert spread[0] < 0.2 and spread[1:] == pytest.approx(0.49, abs=0.05)


@keys("Scenario", "mortality")
@keys("Mortality", "sd autocorrelation level mean_years pulse_probability pulse_size pulse_below")
@pytest.mark.long
def test_natural_mortality():
    stock = stocks.known(years=[1, 4])
    stock["biology"]["natural_mortality"] = pd.DataFrame({"year": [1, 2, 3, 4], "m": [0.2, 0.3, 0.5, 0.6]})
    given = {"sd": 0.2, "autocorrelation": 0.4, "level": 1.5, "mean_years": [1, 2], "pulse_probability": 0.1}
    future = world(400, stock=stock, mortality=given | {"pulse_size": 3}).future
    m = np.log(future.pattern.rates.m[..., 0, 0] / 0.375)
    np.testing.assert_allclose(
        [m.mean(), m.std(), lag_one(m), np.mean(future.pulse == 3)], [0, 0.2, 0.4, 0.1], atol=0.02
    )
    for below, times in ((1e9, 3), (1.0, 1)):
        pulses = {"pulse_probability": 1, "pulse_size": 3, "pulse_below": below}
        first = record({"rule": "none"}, recruitment={"sd": 0}, mortality=pulses).biomass[0, 0]
        assert first == pytest.approx(1000 * SPR0 * np.exp(-0.3 * stocks.M * (times - 1)))


def lengths(**changes):
    return (world(2000, growth=GROWTH | changes).future.pattern.rates.weights[:, :, 1, 0] / 1e-5) ** (1 / 3)


@keys("Scenario", "growth")
@keys("FutureGrowth", "weight_coefficient weight_exponent first_length intercept slope maturity selectivity")
@keys("MaturityByLength", "midpoint slope cv")
@keys("SelectivityByLength", "peak spread")
@pytest.mark.long
def test_weight_maturity_and_selectivity_follow_length():
    more = {"maturity": {"midpoint": 35, "slope": 0.3, "cv": 0.1}, "selectivity": {"peak": 45, "spread": 8}}
    rates, z = world(growth=GROWTH | more).future.pattern.rates, np.random.default_rng(0).normal(size=(400_000, 1))
    np.testing.assert_allclose(rates.weights[0, -1, 1, 0], 1e-5 * LENGTHS**3)
    mature = 1 / (1 + np.exp(-0.3 * (LENGTHS * (1 + 0.1 * z) - 35)))
    np.testing.assert_allclose(rates.maturity[0, -1, 0], mature.mean(axis=0), atol=0.002)
    np.testing.assert_allclose(
        rates.selectivity[0, -1, 0, 0], (LENGTHS / 45 * np.exp(1 - LENGTHS / 45)) ** (45 / 8) ** 2
    )


@keys("FutureGrowth", "first_sd first_autocorrelation first_noise condition_exponent")
@pytest.mark.long
def test_variation_in_the_first_length():
    given = {"first_sd": 0.08, "first_autocorrelation": 0.8, "first_noise": 0.06}
    plain = lengths(**given)
    first = np.log(plain[..., 0] / 20)
    np.testing.assert_allclose([first.std(), lag_one(first)], [0.1, 0.8 * 0.64], rtol=0.06)
    coming = (plain[:, 1:-1, 0] + plain[:, 2:, 0]) / 40
    np.testing.assert_allclose((lengths(**given, condition_exponent=0.3) / plain)[:, :-2, 3] ** 3, coming**0.3)


@keys("FutureGrowth", "year_sd age_sd cohort_sd cohort_autocorrelation slope_per_intercept")
@pytest.mark.long
def test_variation_in_increments():
    found = lengths(year_sd=0.5, age_sd=0.3)
    error = found[:, 1:, 1:] - 15 - 0.75 * found[:, :-1, :-1]
    np.testing.assert_allclose([error.var(), error.var(axis=2, ddof=1).mean()], [0.34, 0.09], rtol=0.06)
    found = lengths(cohort_sd=0.1, cohort_autocorrelation=0.5, slope_per_intercept=-0.01)
    intercept = 15 + (found[:, 5:, 1] - 30) / (1 - 0.01 * 20)
    np.testing.assert_allclose([np.log(intercept).std(), lag_one(np.log(intercept))], [0.1, 0.5], rtol=0.07)
    own = intercept[:, :-1]
    np.testing.assert_allclose(found[:, 6:, 2], own + (0.75 - 0.01 * (own - 15)) * found[:, 5:-1, 1])


@keys("Scenario", "sex_ratio")
@keys("SexRatio", "mean sd")
@pytest.mark.long
def test_the_male_share_of_f():
    f = world(200, stock=stocks.known(sexes=2), sex_ratio={"mean": 0.3, "sd": 0.1}).future.pattern.rates.f[
        :, :, 0, :, 0
    ]
    share = f[..., 1] / f.sum(axis=-1)
    np.testing.assert_allclose([share.mean(), share.std()], [0.3, 0.1], atol=0.005)


@pytest.fixture
def history(tmp_path):
    """Tables for ages 1 to 6, except that numbers, F and M start at age 2."""
    rng, years = np.random.default_rng(0), pd.Index(range(2001, 2012), name="year")
    ranges = {
        "numbers": (50, 500),
        "f": (0.1, 0.5),
        "m": (0.2, 0.4),
        "weight": (1, 2),
        "maturity": (0, 1),
        "catch_weight": (2, 3),
    }
    tables = {name: rng.uniform(*ends, (11, 6)) for name, ends in ranges.items()}
    for name, values in tables.items():
        pd.DataFrame(values, years, stocks.AGES).iloc[:, int(name in ("numbers", "f", "m")) :].to_csv(
            tmp_path / f"{name}.csv"
        )
    given = {"folder": str(tmp_path), "years": [2001, 2010], "first_age": 2} | {name: f"{name}.csv" for name in tables}
    return {"stock": {"ages": [1, 6], "fleets": {"trawl": {"catch": {}}}}, "history": given}, tables


@keys("Scenario", "history")
@keys("History", "folder years numbers f m weight maturity catch_weight first_age")
def test_a_history_from_tables(history):
    scenario, t = history
    found = world(**scenario)
    numbers, f, m = t["numbers"][9].copy(), np.append(0, t["f"][9, 1:]), t["m"][9, [1, 1, 2, 3, 4, 5]]
    numbers[0] = t["numbers"][10, 1] * np.exp(m[0])
    alive = numbers * np.exp(-f - m)
    np.testing.assert_allclose(found.start.numbers[0, 0], [0, *alive[:4], alive[4:].sum()])
    assert found.start.recent_ssb.item() == pytest.approx(numbers @ (t["weight"] * t["maturity"])[9])
    assert found.last_catch.item() == pytest.approx((numbers - alive) * f / (f + m) @ t["catch_weight"][9])


@keys("Scenario", "bootstrap")
@keys("Bootstrap", "of block years")
@pytest.mark.long
def test_resampled_years_and_cohorts(history):
    scenario, t = history
    rates = world(200, **scenario, bootstrap={"of": "maturity", "block": 4, "years": [2003, 2007]}).future.pattern.rates
    rows = np.abs(rates.maturity[:, :, 0, None] - t["maturity"][None, None]).sum(axis=-1).argmin(axis=-1)
    assert set(rows.ravel()) == {2, 3, 4, 5, 6} and rates.selectivity.shape[1] == 1
    assert np.mean(np.diff(rows) % 5 == 1) == pytest.approx(0.75 + 0.25 / 5, abs=0.03)
    rates = world(
        **scenario, bootstrap={"of": ["selectivity", "cohort_maturity"], "years": [2001, 2004]}
    ).future.pattern.rates
    patterns = t["f"][:4, 1:] / t["f"][:4, 1:].max(axis=1, keepdims=True)
    cohorts = [t["maturity"].diagonal(-first) for first in range(4)]
    for year in range(14):
        assert np.isclose(rates.selectivity[0, year, 0, 0, 1:], patterns).all(axis=1).any()
        assert np.isclose(rates.maturity[0, :, 0].diagonal(-year), cohorts).all(axis=1).any()


def test_only_fleets_are_resampled_and_their_retention_goes_with_them():
    def blocks(early, late):
        return [{"midpoint": early, "spread": 0.5}, {"from": 2006, "midpoint": late, "spread": 0.5}]

    stock = stocks.known(years=[2001, 2010])
    stock["fleets"]["trawl"] |= {"selectivity": blocks(2, 3), "retention": blocks(1, 4)}
    stock["surveys"]["autumn"]["selectivity"] = blocks(1, 2.5)
    rates = world(years=40, stock=stock, bootstrap={"of": "selectivity"}).future.pattern.rates
    trawl, survey = rates.selectivity[0, :, 0, 0], rates.selectivity[0, :, 1, 0]
    np.testing.assert_allclose(survey, np.tile(stocks.logistic(stocks.AGES, 2.5, 0.5), (40, 1)))
    early = np.isclose(trawl, stocks.logistic(stocks.AGES, 2, 0.5)).all(axis=1)
    assert 10 < early.sum() < 30
    np.testing.assert_allclose(rates.retention[0, :, 0, 0, 0], np.where(early, 0.5, 1 / (1 + np.exp(6))))


def test_the_cap_on_f_comes_after_the_error_of_implementation():
    """F is the lower of the cap and 0.5 times a lognormal error with a mean of 1."""
    procedure = {"rule": {"form": "constant_f", "f": 0.5}, "implementation": {"sd": 0.3, "on": "f"}}
    f = paths(procedure, max_f=0.4)["f"].values
    assert f.max() == pytest.approx(0.4)
    assert np.mean(f < 0.3999) == pytest.approx(norm.cdf(np.log(0.4 / 0.5), -(0.3**2) / 2, 0.3), abs=0.02)


@keys("Scenario", "assessment_error implementation_sd")
@keys("Procedure", "estimator implementation")
@keys("Estimator", "form sd autocorrelation bias")
@keys("Implementation", "sd on")
@pytest.mark.long
def test_errors_of_assessment_and_implementation():
    procedure = {"rule": F, "estimator": {"form": "noisy", "sd": 0.3, "autocorrelation": 0.6, "bias": 1.2}}
    replaced = {"assessment_error": {"sd": 0.1, "autocorrelation": 0.2}, "implementation_sd": 0.05}
    for scenario, (sd, correlation, slip) in (({}, (0.3, 0.6, 0.1)), (replaced, (0.1, 0.2, 0.05))):
        data = paths(procedure | {"implementation": {"sd": 0.1}}, **scenario)
        error, taken = (data["estimated_biomass"] / data["area_biomass"]).values, data["catch"] / data["quota"]
        found = [error.mean(), np.log(error).std(), lag_one(np.log(error))]
        np.testing.assert_allclose(found, [1.2, sd, correlation], atol=0.035)
        np.testing.assert_allclose([taken.mean(), np.log(taken).std()], [1, slip], atol=0.005)
    f = paths({"rule": F, "implementation": {"sd": 0.1, "on": "f"}})["f"] / 0.3
    np.testing.assert_allclose([f.mean(), np.log(f).std()], [1, 0.1], atol=0.005)


@keys("Procedure", "interval lag burn_in")
def test_when_estimates_are_made_and_what_they_see():
    found = record({"rule": RATE, "estimator": {"form": "perfect", "bias": 2}, "burn_in": 4, "interval": 5, "lag": 3})
    truth = record({"rule": RATE})
    assert np.flatnonzero(found.assessed).tolist() == [4, 9, 14, 19] and np.ptp(found.quota[4:9]) == 0
    np.testing.assert_allclose(found.quota[:4], truth.quota[:4])
    assert found.estimated_abundance[4, 0] == pytest.approx(2 * truth.area_abundance[2, 0])


@keys("Procedure", "rule")
@keys("Rule", "form parameters thresholds f_unit catch_unit")
def test_the_units_of_a_rule():
    def first(**rule):
        found = record({"rule": rule}, recruitment={"sd": 0})
        return found.f[0, 0], found.quota[0, 0]

    assert stocks.per_recruit(2 * first(form="constant_f", f=0.5, f_unit="F35")[0])[1] == pytest.approx(0.35 * SPR0)
    msy = stocks.equilibrium_yield(first(form="constant_f", parameters={"f": 1.0}, f_unit="Fmsy")[0])
    assert first(form="constant_catch", catch=0.8, catch_unit="msy")[1] == pytest.approx(0.8 * msy)
    relative = first(form="constant_escapement", escapement=0.9)[1]
    absolute = first(form="constant_escapement", escapement=900 * SPR0, thresholds="absolute")[1]
    assert [relative, absolute] == pytest.approx([100 * SPR0] * 2)


@pytest.mark.parametrize(
    ("seen", "every", "expected"),
    [
        ("11111111", None, "111111"),
        ("01010101", None, "010101"),
        ("10101010", None, "101010"),
        ("00100100", None, "100100"),
        ("11110111", None, "111111"),
        ("11100000", None, "000000"),
        ("1000000100000", None, "010000"),
        ("10101010", 3, "010010"),
        ("11111111", 0, "000000"),
    ],
)
def test_a_series_keeps_its_interval_and_its_step(seen, every, expected):
    assert "".join(map(str, schedule(np.array(list(seen)) == "1", every, 6) * 1)) == expected


@keys("Procedure", "data")
@keys("Sampling", "every cv")
@pytest.mark.long
def test_a_biennial_survey_stays_biennial_and_a_cv_replaces_its_error():
    results = mse.run(CASES / "studies" / "survey.toml")
    table, precise = results.medians(), results.dataset.sel(procedure="precise").isel(scenario=0, area=0)
    assert table.loc["default"].equals(table.loc["biennial"])
    seen, true = precise["estimated_biomass"].values[:, 1:], precise["area_biomass"].values[:, :-1]
    error = abs(seen / true - 1)  # the first index is the real one, and each is a year old
    assert error.mean() == pytest.approx(0.05 * np.sqrt(2 / np.pi), rel=0.05)


@keys("Scenario", "mean_unbiased_data")
@keys("Estimator", "series")
@pytest.mark.long
def test_the_survey_estimator_follows_its_series():
    stock = stocks.known()
    stock["surveys"]["rough"] = stock["surveys"]["autumn"] | {"index": {"sd": 0.25, "emphasis": 0.25}}
    procedure = {"rule": "none", "estimator": {"form": "survey", "series": "rough.index"}}
    settings = [({}, False, 0, 0.5), ({}, True, -0.125, 0.5), ({"rough.index": {"cv": 0.1}}, False, 0, 0.1)]
    for data, unbiased, centre, sd in settings:
        found = paths(procedure | {"data": data}, stock=stock, recruitment={"sd": 0}, mean_unbiased_data=unbiased)
        error = np.log(found["estimated_biomass"] / found["area_biomass"])[:, 1:]
        np.testing.assert_allclose([error.mean(), error.std()], [centre, sd], atol=0.02)


def refit(fit, data=None, lag=1, **estimator):
    procedure = {"rule": F, "estimator": {"form": "refit"} | estimator, "interval": 3, "lag": lag, "data": data or {}}
    scenario = {"stock": fit, "uncertainty": False}
    return replay({"years": 4, "scenarios": {"base": scenario}, "procedures": {"one": procedure}}, "base", "one")


@keys("Sampling", "sample_size")
@keys("Estimator", "recent_years project_recruitment project_f")
@pytest.mark.long
def test_sample_sizes_and_the_projection_to_the_quota_year(small_fit):
    run = refit(small_fit, {"trawl.ages": {"sample_size": 7}}, recent_years=3)
    fish = 7 * run.state.data.data.proportions[0][0, 20:, 0]
    np.testing.assert_allclose([fish, fish.sum(axis=1, keepdims=True) + 0 * fish], [fish.round(), 7 + 0 * fish])
    data, selected = small_fit.dataset.isel(sex=0), 0.3 * small_fit.dataset["selectivity"].values[-1, 0, 0]
    f, r0 = data["fishing_mortality"].values, data["expected_recruitment"].values[-1]

    def quota(recruits, last_f):
        alive = data["numbers"].values[-1] * np.exp(-last_f - stocks.M)
        z = selected + stocks.M
        return np.array([recruits, *alive[:4], alive[4:].sum()]) * selected / z * -np.expm1(-z) @ stocks.WEIGHT

    assert run.record.quota[0, 0] == pytest.approx(quota(data["recruitment"].values[-3:].mean(), f[-1]), rel=1e-4)
    other = refit(small_fit, recent_years=3, project_recruitment="curve", project_f="recent")
    assert other.record.quota[0, 0] == pytest.approx(quota(r0, f[-3:].mean(axis=0)), rel=1e-4)


@keys("Estimator", "model inherit window")
@pytest.mark.long
def test_another_model_with_inherited_biology_and_a_window(small_fit):
    model = stocks.small()
    model["biology"] = {"natural_mortality": 0.4, "weight": 9.0, "maturity": stocks.MATURITY.tolist()}
    run = refit(small_fit, model=model, inherit=["weight"], window=12)
    short = stocks.small(years=[2009, 2020])
    short["biology"]["natural_mortality"] = 0.4
    for gear in (short["fleets"]["trawl"], short["surveys"]["autumn"]):
        gear |= {key: table.query("year >= 2009") for key, table in gear.items()}
    expected = assess.fit(short).dataset["numbers"].values[-1, 0]
    np.testing.assert_allclose(run.record.estimated_numbers[0, 0], expected, rtol=1e-3)


@pytest.mark.long
def test_errors_of_older_fish_and_of_the_fitted_harvest():
    results = mse.run("whitefish-mixing", replicates=20, scenarios=["HP-LM"], procedures=["A65"])
    found = results.dataset["metrics"].drop_sel(unit="all").median(["scenario", "procedure", "replicate", "unit"])
    found = found.to_series()
    assert found["older_abs_error"] < found["abundance_abs_error"] < 0.2
    # Fitted catches lie between the true ones and the observed, whose log SD is 0.1.
    assert 0.02 < found["harvest_abs_error"] < 0.1 * np.sqrt(2 / np.pi) and abs(found["harvest_error"]) < 0.01


@keys("Scenario", "variation")
@pytest.mark.long
def test_a_walk_in_the_stocks_model_is_held_or_goes_on():
    stock = stocks.known()
    stock["biology"]["mortality_walk"] = 0.05
    held, continued = (
        world(200, stock=stock, variation=own).future.pattern.rates.m[..., 0, 0] for own in ("held", "continued")
    )
    np.testing.assert_allclose(held, stocks.M)
    np.testing.assert_allclose(np.log(continued / stocks.M).std(axis=0), 0.05 * np.arange(1, 21) ** 0.5, rtol=0.15)
