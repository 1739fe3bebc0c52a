"""Procedures as commissions adopt them: what they see, what they are told, and how their quotas are taken."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import stocks
from replicates import NO_FISHING, lag_one, worlds

import assess
import mse
from assess import InputError
from assess.advice.rules.harvest_control import HarvestControl, Knowledge
from assess.advice.rules.keys import RuleKeys
from assess.advice.rules.view import RulePoints
from assess.advice.surplus_production import PerceivedBiomass, Production
from assess.model.spec.document import validate
from mse.execution.replay import replay
from mse.management.banking import Banking
from mse.results.told import one_model_check, what_is_told
from mse.study.loading import load_study
from mse.study.plan import plan

INDEX = "autumn.index"
CURVE = {"form": "beverton_holt", "steepness": 0.8}
QUICK = {"unfished": {"basis": "baseline", "years": 4, "skip": 1}}


@pytest.fixture(scope="module")
def fits():
    return {
        f"M{m}": assess.fit(stocks.small(recruitment=CURVE), changes={"biology.natural_mortality": m})
        for m in (0.2, 0.3)
    }


def own_rule(view, share):
    return share * view.data["trawl.catch"][-1] * view.data[INDEX][-1] / view.data[INDEX][-2]


RULES = [
    {"form": "index_slope", "index": INDEX, "gain": 1.0},
    {"form": "index_target", "index": INDEX, "max_decrease": 0.1},
    {"form": own_rule, "share": 0.9},
    {"form": "biomass_based", "f": 0.3, "lower": 0.1, "upper": 0.9, "max_increase": 0.9},
    {"form": "ramp", "levels": [0.4, 2], "f": [0.1, 0.8], "thresholds": "msy", "f_unit": "Fmsy"},
]


def crossed(fits, rng):
    """Yield procedures whose estimators and rules are crossed at random, some of them told the truth."""
    production = {"form": "production", "series": INDEX, "depletion": 0.3, "r": {"median": 0.5, "cv": 0.2}}
    refit = {"estimator": {"form": "refit", "model": fits["M0.2"]}, "unfished": "estimated", "initial_quota": 500}
    for rule in RULES[:3]:
        yield {"rule": rule, "lag": int(rng.integers(1, 4))}, False
    yield {"rule": RULES[0], "lag": 2, "fixed_catches": {2021: 400}}, False
    yield {"rule": RULES[3 + rng.integers(2)], "estimator": production, "lag": 2}, False
    for rule in RULES[3:]:
        yield {"rule": rule, **refit}, False
    yield {"rule": RULES[3], **refit, "unfished": "baseline"}, True
    yield {"rule": RULES[4], **refit, "msy": "true"}, True
    yield {"rule": RULES[3], "estimator": str(rng.choice(["perfect", "survey"]))}, True
    yield {"rule": {"form": "constant_catch", "catch": 5.0, "max_change": 0.1}}, True


@pytest.mark.long
def test_the_first_quota_is_the_same_everywhere_and_is_the_advice_unless_the_truth_was_told(fits):
    cases = {f"p{n}": case for n, case in enumerate(crossed(fits, np.random.default_rng(0)))}
    study = {
        "years": 2,
        "replicates": 3,
        "scenario": QUICK,
        "scenarios": {name: {"stock": fit} for name, fit in fits.items()},
    }
    study |= {"procedures": {name: keys for name, (keys, _) in cases.items()}, "metrics": {"first_quota": {}}}
    results = mse.run(study)
    assert results.converged and "one procedure" not in stocks.warnings_of(results)
    for name, (_, is_told) in cases.items():
        first = results.dataset["metrics"].sel(procedure=name, metric="first_quota").values
        assert bool(results.summary["told"][name]) == is_told == (np.ptp(first) > 1e-6 * first.mean()), name
        if not is_told:
            np.testing.assert_allclose(first, mse.advise(study, procedure=name).quota, rtol=1e-6, err_msg=name)
    advice = mse.advise(study, procedure="p5").summary["working"]
    assert advice["unfished"] == pytest.approx(fits["M0.2"].reference_points["SSB0"], rel=1e-3)


@pytest.mark.long
def test_the_advice_of_a_rule_that_is_told_the_truth_has_the_reference_points_of_the_fit(fits):
    fit, rules = fits["M0.2"], {"on_msy": {"rule": RULES[4]}, "on_unfished": {"rule": RULES[3]}}
    study = {"years": 2, "scenarios": {"base": {"stock": fit}}, "procedures": rules}
    on_msy, on_unfished = (mse.advise(study, procedure=name, tac=500).summary["working"] for name in rules)
    assert on_msy["SSBmsy"] == pytest.approx(fit.reference_points["SSBmsy"], rel=1e-3)
    assert on_msy["Fmsy"] == pytest.approx(fit.reference_points["Fmsy"], rel=1e-3)
    assert on_unfished["unfished"] == pytest.approx(fit.reference_points["SSB0"], rel=1e-3)
    late = mse.advise(study | {"procedure": {"lag": 2, "fixed_catches": {2021: 400}}}, procedure="on_msy")
    assert "is that of 2021, whatever is caught in 2021" in " ".join(late.summary["notes"])


@pytest.mark.long
def test_a_rule_on_an_index_that_lacks_an_age_in_some_years_is_warned_of():
    at_age = stocks.small()["surveys"]["autumn"]["composition"].copy()
    at_age.iloc[-2:, 1] = np.nan

    def study(**keys):
        index = {"data": {"file": at_age, "blank": "missing"}, "cv": 0.2, **keys}
        stock = stocks.small(surveys={"autumn": {"time": 0.5, "index": index}})
        return {"years": 2, "scenarios": {"base": {"stock": stock, **QUICK}}, "procedures": {"p": {"rule": RULES[1]}}}

    for result in (mse.advise(study(), tac=500), mse.run(study(), replicates=2)):
        assert "partial sums" in stocks.warnings_of(result) and "classes in 2019 to 2020" in str(result.summary)
    assert "partial sums" not in stocks.warnings_of(mse.advise(study(classes=[2, 6]), tac=500))


def test_a_refit_of_each_scenarios_own_model_is_warned_of(fits):
    scenarios = {name: {"stock": fit} for name, fit in fits.items()} | {
        "poor": {"stock": fits["M0.2"], "overcatch": 0.1}
    }
    study = load_study(
        {"years": 2, "scenarios": scenarios, "procedures": {"p": {"rule": RULES[3], "estimator": "refit"}}}
    )
    for names, warned in ((["M0.2", "M0.3"], True), (["M0.2", "poor"], False)):
        ready = plan(study, names, ["p"])
        assert bool(one_model_check(ready, what_is_told(ready))) == warned


def test_weights_by_aic_need_the_same_data(fits):
    scenarios = {name: {"stock": fit, "weight": "aic"} for name, fit in fits.items()}
    study = {"years": 2, "scenarios": scenarios, "procedures": NO_FISHING}
    weights = plan(load_study(study), list(fits), ["none"]).weights
    assert weights[0] / weights[1] == pytest.approx(np.exp(fits["M0.3"].objective - fits["M0.2"].objective))
    other = {"stock": assess.fit(stocks.small(seed=1, recruitment=CURVE)), "weight": "aic"}
    with pytest.raises(InputError, match="same data"):
        plan(load_study(study | {"scenarios": scenarios | {"other": other}}), ["M0.2", "other"], ["none"])


@pytest.mark.parametrize(
    "given", [pd.Series(stocks.MATURITY, stocks.AGES), jnp.array(stocks.MATURITY), [stocks.MATURITY.tolist()] * 20]
)
def test_a_grid_may_be_a_series_or_an_array(given):
    stocks.assert_same(assess.load(stocks.small(), {"biology.maturity": given}), assess.load(stocks.small()))


def one_run(stock, procedure, years=6, **scenario):
    keys = {"stock": stock, "uncertainty": False, **QUICK, **scenario}
    return replay({"years": years, "scenarios": {"s": keys}, "procedures": {"p": procedure}}, "s", "p")


def seen(run, name):
    return np.asarray(jax.tree.map(lambda a: a[0], run.state.histories)[name])


STEADY = {"form": "stepped_ratio", "index": INDEX, "steps": [99], "factors": [1, 1], "catch": 500}
EXACT = {INDEX: {"cv": 1e-9}, "trawl.catch": {"cv": 1e-9}}


def test_a_rule_sees_the_real_years_and_then_the_simulated_ones_up_to_its_lag(fits):
    run = one_run(fits["M0.2"], {"rule": {"form": own_rule, "share": 0.9}, "lag": 2})
    index, catch = seen(run, INDEX), seen(run, "trawl.catch")
    np.testing.assert_allclose(index[:20], stocks.simulate().index["index"])
    np.testing.assert_allclose(run.record.quota[:, 0], 0.9 * catch[18:24] * index[18:24] / index[17:23])


def test_each_trial_does_to_the_data_and_the_stock_what_it_says(fits):
    procedure, fit = {"rule": STEADY, "data": EXACT}, fits["M0.2"]
    faults = {"power": 0.5, "creep": 0.02, "creep_from": 2023, "bias": {2025: 2.0}}
    base, misled = (
        one_run(fit, procedure),
        one_run(fit, procedure, indices=faults, overcatch=0.05, unreported={2022: 0.05}),
    )
    np.testing.assert_allclose(misled.record.catch[:, 0], [525] + [550] * 5)
    np.testing.assert_allclose(seen(misled, "catch")[20:], 525, rtol=1e-6)
    misled, model = one_run(fit, procedure, indices=faults, unreported={2026: 1e-12}), assess.Differentiable(fit)
    last, true = model.predict(model.parameters).data[INDEX][-1], seen(base, INDEX)[20:]
    drift = 1.02 ** np.array([0, 0, 1, 2, 3, 4]) * [1, 1, 1, 1, 2, 2]
    np.testing.assert_allclose(seen(misled, INDEX)[20:], last * (true / last) ** 0.5 * drift, rtol=1e-6)
    changed = one_run(fit, procedure, regime={"recruitment": {2022: 0.5, 2023: 1}, "natural_mortality": {2024: 2}})
    np.testing.assert_allclose((changed.record.recruits / base.record.recruits)[:3, 0], [1, 0.5, 1])
    np.testing.assert_allclose(changed.world.future.pattern.rates.m[:, 0, 0], [0.2] * 3 + [0.4] * 3)
    np.testing.assert_array_equal(changed.record.ssb_msy, base.record.ssb_msy)


def test_autocorrelated_index_errors_go_on_from_the_last_residual(fits):
    model = assess.Differentiable(fit := fits["M0.2"])
    residuals = np.log(np.asarray(model.data[INDEX] / model.predict(model.parameters).data[INDEX]))
    centred = residuals - residuals.mean()
    for given, correlation in (
        ({"errors": "residuals"}, centred[1:] @ centred[:-1] / (centred @ centred)),
        ({"autocorrelation": 0.5}, 0.5),
    ):
        scenario = {"stock": fit, "uncertainty": False, "indices": given, **QUICK}
        faults = worlds({"years": 12, "scenarios": {"s": scenario}, "procedures": NO_FISHING}, "s", 500)[0].index_faults
        errors = faults.errors[:, :, 0, 1] * faults.sd[:, None, 1]
        assert errors[:, 5:].std() == pytest.approx(residuals.std(ddof=1), rel=0.05)
        assert lag_one(errors[:, 5:]) == pytest.approx(correlation, abs=0.06)
        assert errors[:, 0].mean() == pytest.approx(correlation * residuals[-1], abs=0.02)


def test_past_creep_refits_the_stock_and_leaves_the_data_as_they_were(fits):
    run = one_run(fits["M0.2"], {"rule": STEADY}, indices={"creep": 0.02, "creep_from": 2011})
    q = np.asarray(run.world.history.rates.measurement.catchability)[:, 1]
    assert q[-1] / q[0] == pytest.approx(1.219, abs=5e-4) and q[9] == pytest.approx(q[0])
    assert run.world.future.pattern.rates.measurement.catchability[0, 1] == pytest.approx(q[-1])
    np.testing.assert_allclose(seen(run, INDEX)[:20], stocks.simulate().index["index"])


def test_the_survey_estimator_uses_the_real_last_index_and_is_fooled_by_a_power():
    fit = assess.fit(stocks.small(), changes={"surveys.autumn.index.power": 0.5})
    model = assess.Differentiable(fit)
    expected, keys = model.predict(model.parameters).data[INDEX][-1], {"estimator": "survey", "data": EXACT}
    run = one_run(fit, {"rule": {"form": "constant_rate", "rate": 0.3}, **keys})
    assert run.record.quota[0, 0] == pytest.approx(
        0.3 * fit.timeseries["ssb"].iloc[-1] * model.data[INDEX][-1] / expected
    )
    fooled = run.record.estimated_biomass[1:, 0] / run.record.biomass[:-1, 0]
    np.testing.assert_allclose(fooled, expected / seen(run, INDEX)[20:-1], rtol=1e-6)


def test_banking_and_borrowing_settle_the_next_year_and_are_suspended(fits):
    rule = {"form": "constant_f", "f": 0.25, "thresholds": "absolute", "max_increase": 0.05, "max_decrease": 0.05}
    keys = {"rule": rule, "fixed_catches": {2021: 300}, "initial_quota": 400}
    for limit in (1e-3, 1e9, np.median(fits["M0.2"].timeseries["ssb"].iloc[-1:]) * 1.2):
        record = one_run(fits["M0.2"], keys | {"banking": {"suspend_below": limit}}, years=8).record
        quota, share = (
            record.quota[:, 0],
            np.array([0] + [-0.1, 0.1] * 4)[:8] * (record.estimated_biomass[:, 0] >= limit),
        )
        np.testing.assert_allclose(record.catch[:, 0], quota * (1 + share) - np.append(0, (quota * share)[:-1]))
        assert quota[0] == 300 and np.all(np.abs(quota[1:] / np.append(400, quota[1:-1]) - 1) <= 0.05 + 1e-12)


def test_banking_goes_on_at_a_low_biomass_unless_f_is_high_or_the_stock_stays_low():
    production = Production(jnp.array(0.4), jnp.array(1000.0), 1.0)
    control = HarvestControl.declare(validate(RuleKeys, {"form": "none", "thresholds": "absolute"}, ""), 1.0, 1.0)

    def is_open(biomass, quota):
        stock = PerceivedBiomass(jnp.array(biomass), production)
        view = control.view(Knowledge(stock, RulePoints(*jnp.ones(5)), jnp.array(0.0), jnp.array(0)))
        return bool(Banking(np.zeros(1), suspend_below=500.0, and_f_above=0.1).is_open(view, jnp.array(quota)))

    cases = [(510.0, 400.0), (490.0, 40.0), (490.0, 60.0), (300.0, 10.0)]
    assert [is_open(*case) for case in cases] == [True, True, False, False]


def test_implementation_errors_last_as_the_procedure_or_the_scenario_says(fits):
    procedure = {
        "rule": {"form": "constant_catch", "catch": 100},
        "implementation": {"sd": 0.2, "autocorrelation": 0.6},
    }
    for scenario, (kept, new) in (({}, (0.6, 0.8)), ({"implementation_autocorrelation": 0.8}, (0.8, 0.6))):
        run = one_run(fits["M0.2"], procedure, **scenario)
        errors, shocks = (np.log(run.record.catch[:, 0] / 100) + 0.02) / 0.2, run.world.implementation_shocks[:, 0]
        np.testing.assert_allclose(errors[1:], kept * errors[:-1] + new * shocks[1:], atol=1e-6)


@pytest.mark.long
def test_ices_way_of_conditioning_cod_gives_its_published_risk_with_no_fishing():
    """The published figures are those of WKNSMSE. With the estimated numbers of 2018, the risk is 0.29."""
    in_total_catch = {"fleets.fishery.landed": None}  # as the study's catch of 2018 is
    scenario = {
        "stock": assess.fit(stocks.shared("ices", "cod_2018", "model.cfg"), changes=in_total_catch),
        "interim_year": {"catch": 53_058, "numbers": "survivors"},
        "recruitment": {"form": "hockey_stick", "refit": True, "errors": "resampled", "mean_years": [1998, 2018]},
        "bootstrap": {"of": ["selectivity", "biology"], "block": 1, "history": "estimates", "years": [2013, 2017]},
    }
    study = {
        "years": 5,
        "replicates": 1000,
        "trajectories": 1000,
        "scenarios": {"s": scenario | QUICK},
        "procedures": NO_FISHING,
    }
    ssb = mse.run(study).dataset["biomass"]
    assert float((ssb < 107_000).mean("trajectory").max()) == pytest.approx(0.185, abs=0.02)
    assert float(ssb.median()) == pytest.approx(245_098, rel=0.03)
    drawn = worlds(study, "s", 5)[0]
    np.testing.assert_allclose(drawn.history.landings[:, -1], 53_058, rtol=1e-6)
    assert len(np.unique(drawn.recruitment.curve.alpha)) == 5
    assert len(np.unique(drawn.future.pattern.rates.selectivity[:, :, 0, 0, 0])) <= 5


def two_fleets():
    stock = stocks.known()
    trawl = stock["fleets"]["trawl"] | {"retention": {"midpoint": 2.0, "spread": 0.4}, "discard_mortality": 0.5}
    return stock | {
        "fleets": {"trawl": trawl, "line": {"selectivity": {"midpoint": 4.5, "spread": 0.5}, "catch": {"cv": 0.05}}}
    }


FISHED = {"recruitment": {"sd": 0.8}, "start_spr": 0.6}


@pytest.mark.parametrize("scenario", [{}, {"populations": ["a", "b"], "mixing": 0.2}])
def test_each_fleet_lands_its_share_of_the_quota_up_to_its_cap(scenario):
    keys = {"rule": {"form": "constant_rate", "rate": 0.35}, "allocation": {"trawl": 0.7, "line": 0.3}}
    record = one_run(two_fleets(), keys | {"fleets": {"line": {"cap": 200}}}, **FISHED, **scenario).record
    wanted = np.stack([0.7 * record.quota, np.minimum(0.3 * record.quota, 200)], axis=-1)
    assert 0 < np.mean(wanted[..., 1] == 200) < 1 and not record.capped.any()
    np.testing.assert_allclose(record.fleet_catch, wanted, rtol=1e-6)
    np.testing.assert_allclose(record.catch, wanted.sum(axis=-1), rtol=1e-6)


@pytest.mark.parametrize("allocation", [{}, {"trawl": 1, "line": 0}])
def test_a_quota_of_total_catch_counts_the_dead_discards(allocation):
    keys = {"rule": {"form": "constant_f", "f": 0.3}, "quota_of": "total_catch", "allocation": allocation}
    record = one_run(two_fleets(), keys, **FISHED).record
    assert np.all(record.discards > 0.01 * record.catch)
    np.testing.assert_allclose(record.catch + record.discards, record.quota, rtol=1e-6)
    assert bool(allocation) or np.allclose(record.f, 0.3)


def test_new_gear_acts_from_its_year_as_the_catch_equation_says():
    selectivity, retention = 1 / (1 + np.exp((3.5 - stocks.AGES) / 0.1)), np.array([0, 0, 0, 0.5, 1, 1])
    gear = {
        "from": 3,
        "selectivity": {"midpoint": 3.5, "spread": 0.1},
        "retention": retention.tolist(),
        "discard_mortality": 0.4,
    }
    rule = {"form": "constant_catch", "catch": 300}
    before, after = (
        one_run(stocks.known(), {"rule": rule, "fleets": f}, **FISHED).record for f in ({}, {"trawl": gear})
    )
    np.testing.assert_allclose(after.f[:2], before.f[:2])
    dead = after.f[2:] * selectivity * (retention + 0.4 * (1 - retention))
    exposed = after.area_numbers[2:, 0] * -np.expm1(-dead - stocks.M) / (dead + stocks.M) * stocks.WEIGHT
    np.testing.assert_allclose((after.f[2:] * selectivity * retention * exposed).sum(axis=1), 300, rtol=1e-6)
    np.testing.assert_allclose((dead * exposed).sum(axis=1), 300 + after.discards[2:, 0], rtol=1e-6)


def by_length(midpoint):
    stock = stocks.known(sizes={"first": 10, "width": 5, "bins": 12})
    growth = {"young": 20, "old": 55, "k": 0.3, "spread_young": 0.1, "spread_old": 0.1}
    trawl = {
        "size_selectivity": {"midpoint": 25, "spread": 3},
        "size_retention": {"midpoint": midpoint, "spread": 0.01},
    }
    trawl |= {"discard_mortality": 0.3, "catch": {"cv": 0.05}, "composition": {"by": "size", "sample_size": 500}}
    biology = {key: value for key, value in stock["biology"].items() if key != "weight"}
    return stock | {
        "biology": biology,
        "lengths": growth | {"weight": {"coefficient": 1e-5, "exponent": 3}},
        "fleets": {"trawl": trawl},
    }


@pytest.mark.long
def test_a_size_limit_is_the_same_as_a_stock_that_always_had_it():
    rule = {"form": "length_target", "lengths": "trawl.sizes", "catch": 200, "years": 1}
    keys = {"rule": rule, "burn_in": 2, "initial_quota": 200}
    limited = one_run(by_length(20), keys | {"fleets": {"trawl": {"size_limit": 35}}}, recruitment={"sd": 0.5})
    always = one_run(by_length(35), keys, recruitment={"sd": 0.5})
    for name in ("biomass", "catch", "discards", "quota", "f"):
        np.testing.assert_allclose(getattr(limited.record, name), getattr(always.record, name), rtol=1e-6, err_msg=name)
    samples = jax.tree.map(lambda a: a[0], limited.state.histories).lengths["trawl.sizes"]
    means = np.asarray(samples.mean_length())[2:]
    assert np.nansum(samples.numbers[:, :5]) < 1e-3
    status = means[1:-1] / means[:2].mean()
    np.testing.assert_allclose(limited.record.quota[2:, 0], 100 * (1 + (status - 0.9) / 0.15))


@pytest.mark.long
def test_a_refit_is_given_the_new_weights_and_maturity():
    rng = np.random.default_rng(1)
    tables = {
        "weight": stocks.WEIGHT * rng.uniform(0.7, 1.3, (20, 1)),
        "maturity": stocks.MATURITY * rng.uniform(0.5, 1, (20, 1)),
    }
    fit = assess.fit(stocks.small(biology={"natural_mortality": stocks.M, **tables}))
    keys = {"rule": {"form": "constant_f", "f": 0.2}, "estimator": {"form": "refit", "updates": ["weight", "maturity"]}}
    run = one_run(fit, keys, bootstrap={"of": "biology", "block": 1})
    data, true = jax.tree.map(lambda a: a[0], run.state.data), run.world.future.pattern.rates
    parts = run.procedure.estimator.window(data, 5)[0]
    np.testing.assert_allclose(parts.spawning.maturity[:25, 0], np.vstack([tables["maturity"], true.maturity[:5, 0]]))
    np.testing.assert_allclose(parts.weights[20:25], true.weights[:5])
    drawn = np.abs(true.maturity[:, 0, None, -1] - tables["maturity"][None, :, -1]).argmin(axis=1)
    np.testing.assert_allclose(true.fecundity[:, 0], tables["weight"][drawn])
    assert len(set(drawn.tolist())) > 2 and not run.record.failed.any()


def test_new_data_are_checked_against_the_simulated_range(fits, tmp_path):
    scenario = {"stock": fits["M0.2"], "uncertainty": False, "recruitment": {"sd": 0}, **QUICK}
    procedure = {"rule": STEADY, "data": {INDEX: {"cv": float(np.sqrt(np.expm1(0.3**2)))}}}
    study = {
        "years": 5,
        "replicates": 2000,
        "trajectories": 2000,
        "scenarios": {"s": scenario},
        "procedures": {"p": procedure},
    }
    results = mse.run(study)
    median = results.dataset["observed"].median("trajectory").values.ravel()
    new = pd.DataFrame({"year": range(2020, 2026), INDEX: [1, 0.5 * median[0], np.nan, *median[2:]]})
    advice = mse.advise(study, data=new.assign(**{"trawl.catch": [np.nan, 500, 600, 500, 500, 500]}), results=results)
    table = advice.circumstances
    assert table["flag"].tolist() == ["below", "missing", "", "", ""] and advice.quota == 500
    np.testing.assert_allclose(table[["lower", "upper"]].div(table["median"], axis=0).mean(), [0.555, 1.8], rtol=0.03)
    assert advice.summary["false_alarm_rate"] == pytest.approx(1 - 0.95**4, abs=0.02)
    assert stocks.warnings_of(advice) == ["exceptional circumstances", "missing data", "revised data", "overcatch"]
    advice.save(tmp_path)
    late = pd.DataFrame({"year": [2026], INDEX: [median[-1]]})
    other = mse.advise(study, data=late, results=results, changes={"procedures.p.rule.catch": 400})
    assert {"procedure", "beyond the study"} <= set(stocks.warnings_of(other))


@pytest.mark.parametrize(
    ("procedure", "scenario", "message"),
    [
        ({"allocation": {"trawl": 0.5, "line": 0.3}}, {}, "add up to 0.8"),
        ({"allocation": {"trawl": 1}}, {}, "line has no share"),
        ({"fleets": {"line": {"cap": 5}}}, {}, "Give the `allocation`"),
        ({"fleets": {"line": {"size_limit": 5}}}, {}, "size_limit"),
        ({"fleets": {"line": {"retention": [0, 1, 1, 1, 1, 1]}}}, {}, "never released fish"),
        ({"fleets": {"line": {"from": 99, "selectivity": [1] * 6}}}, {}, "outside the projection"),
        ({"unfished": "estimated"}, {}, "gives no reference points"),
        ({"fixed_catches": {0: 5}}, {}, "after the stock's last year"),
        ({"initial_quota": 5}, {"populations": ["a", "b"]}, "one for each area"),
        ({}, {"indices": {"errors": "residuals"}}, "fewer than 5 residuals"),
        ({}, {"indices": {"series": "trawl.catch", "power": 0.5}}, "not known"),
        ({}, {"regime": {"recruitment": {2030: 0.5}}}, "outside the projection"),
    ],
)
def test_measures_and_trials_that_cannot_be_carried_out_are_refused(procedure, scenario, message):
    with pytest.raises(InputError, match=message):
        one_run(two_fleets(), {"rule": "none", **procedure}, **FISHED, **scenario)
