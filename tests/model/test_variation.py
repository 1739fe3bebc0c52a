"""Variation in time, on every kind of parameter, against plain NumPy and SciPy."""

import copy

import jax
import numpy as np
import pandas as pd
import pytest
import stocks
from scipy import stats
from stocks import AGES, MATURITY, WEIGHT, YEARS, M, evaluate

import assess
import mse
from assess.inference.describe import describe
from assess.model.objective import information, objective
from mse.execution.programs import worlds_of
from mse.study.loading import load_study
from mse.study.plan import plan

TEMPERATURE = np.sin(YEARS)
WALK = {"form": "walk", "sd": 0.15}
FORMS = {
    "blocks": {"form": "blocks", "from": [2008, 2015]},
    "covariate": {"form": "covariate", "data": pd.DataFrame({"year": YEARS[::-1], "heat": TEMPERATURE[::-1]})},
    "independent": {"form": "independent", "sd": 0.2, "emphasis": 2},
    "ar1": {"form": "ar1", "sd": {"start": 0.2}, "autocorrelation": {"start": 0.5}},
    "walk": WALK,
}


def changed(content, **changes):
    """`content` with values at keys whose parts are joined by two underscores."""
    content = copy.deepcopy(content)
    for path, value in changes.items():
        *parents, key = path.split("__")
        section = content
        for parent in parents:
            section = section.setdefault(parent, {})
        section[key] = value
    return content


def scattered(model):
    x = (
        model.parts.declared.start
        + np.random.default_rng(1).normal(0, 0.1, len(model.free)) * model.parts.declared.unit
    )
    return x, dict(zip(model.names, model.natural(x)))


def ar1_penalty(values, sd, rho):
    covariance = np.outer(*[np.broadcast_to(sd, 20)] * 2) * rho ** np.abs(YEARS[:, None] - YEARS)
    return -stats.multivariate_normal(cov=covariance).logpdf(values) - 10 * np.log(2 * np.pi)


def effect_and_penalty(form, p, name):
    if form == "blocks":
        return np.select([YEARS >= 2015, YEARS >= 2008], [p[f"{name}.effect[2015]"], p[f"{name}.effect[2008]"]]), 0
    if form == "covariate":
        return p[f"{name}.effect"] * TEMPERATURE, 0
    if form == "walk":
        steps = np.array([p[f"{name}.step[{y}]"] for y in YEARS[1:]])
        return np.cumsum([0, *steps]), np.sum(np.log(0.15) + steps**2 / (2 * 0.15**2))
    own = np.array([p[f"{name}.deviation[{y}]"] for y in YEARS])
    if form == "independent":
        return own, 2 * ar1_penalty(own, 0.2, 0.0)
    return own, ar1_penalty(own, p[f"{name}.deviation_sd"], p[f"{name}.autocorrelation"])


@pytest.mark.parametrize("form", FORMS)
def test_each_form_moves_mortality_selectivity_catchability_and_the_curve(form):
    varies = {"varies": FORMS[form]}
    content = changed(
        stocks.small(),
        biology__natural_mortality={"start": M, "fixed": True, **varies},
        fleets__trawl__selectivity={"midpoint": varies},
        surveys__autumn__catchability=varies,
        recruitment={"form": "beverton_holt", "r0": varies, "steepness": varies},
    )
    model = assess.load(content)
    x, p = scattered(model)
    stock, _, terms = stocks.jit(evaluate)(model.parts, x)
    names = (
        "natural_mortality",
        "trawl.selectivity.midpoint",
        "autumn.catchability",
        "recruitment.r0",
        "recruitment.steepness",
    )
    (m, midpoint, q, r0, h), penalties = zip(*(effect_and_penalty(form, p, name) for name in names))
    np.testing.assert_allclose(stock.rates.m[:, 0, 0], M * np.exp(m))
    curves = [stocks.logistic(AGES, p[names[1]] + own, p["trawl.selectivity.spread"]) for own in midpoint]
    np.testing.assert_allclose(stock.rates.selectivity[:, 0, 0], curves)
    np.testing.assert_allclose(stock.rates.measurement.catchability[:, 1], p[names[2]] * np.exp(q))
    r0, h = p[names[3]] * np.exp(r0), 0.2 + 0.8 * stats.logistic.cdf(stats.logistic.ppf((p[names[4]] - 0.2) / 0.8) + h)
    s0 = r0 * (np.exp(-M * np.exp(m[0]) * np.arange(2000)) @ (WEIGHT * MATURITY)[np.minimum(np.arange(2000), 5)])
    s = np.append(stock.ssb[0], stock.ssb[:-1])
    np.testing.assert_allclose(stock.expected_recruits, 4 * h * r0 * s / (s0 * (1 - h) + (5 * h - 1) * s))
    found = sum(term.value.sum() for label, term in terms.items() if label.endswith(names))
    assert found == pytest.approx(sum(penalties))


def by_size(**growth):
    content = stocks.small(ages=None, sizes={"first": 10, "width": 10, "bins": 6}, growth={"moult": {}, **growth})
    for gear in (content["fleets"]["trawl"], content["surveys"]["autumn"]):
        gear["composition"].columns = ["year", 10, 20, 30, 40, 50, 60]
    return content


def with_every_observation():
    content = stocks.small(sizes={"first": 10, "width": 10, "bins": 6}, size_at_age={}, ageing_error={})
    trawl, autumn = content["fleets"]["trawl"], content["surveys"]["autumn"]
    trawl |= {"retention": {}, "composition": {"data": trawl["composition"], "likelihood": "dirichlet_multinomial"}}
    autumn["composition"].columns = ["year", 10, 20, 30, 40, 50, 60]
    autumn |= {"index": {"data": autumn["index"]}, "composition": {"data": autumn["composition"], "by": "size"}}
    return content


UP = np.exp(0.2)


@pytest.mark.parametrize(
    ("stock", "path", "value", "shifted"),
    [
        (by_size, "growth__linf", 70.0, 70 * UP),
        (by_size, "growth__moult__midpoint", 50.0, 50.2),
        (by_size, "recruitment__sizes__mean", 15.0, 15 * UP),
        (with_every_observation, "ageing_error__cv", 0.1, 0.1 * UP),
        (with_every_observation, "size_at_age__k", 0.3, 0.3 * UP),
        (with_every_observation, "fleets__trawl__retention__midpoint", 2.0, 2.2),
        (with_every_observation, "fleets__trawl__composition__dispersion", 2.0, 2 * UP),
        (with_every_observation, "surveys__autumn__index__sd", 0.2, 0.2 * UP),
    ],
)
@pytest.mark.long
def test_a_block_on_any_parameter_is_that_parameter_shifted(stock, path, value, shifted):
    block = {"start": value, "fixed": True, "varies": {"form": "blocks", "from": 2010, "effect": 0.2}}
    models = [assess.load(changed(stock(), **{path: own})) for own in (block, value, shifted)]
    x = models[0].parts.declared.start
    found, early, late = (stocks.jit(lambda parts: evaluate(parts, x)[0])(model.parts) for model in models)
    assert sum(map(np.size, jax.tree.leaves(found.rates))) > sum(map(np.size, jax.tree.leaves(early.rates)))
    for y, steady in ((8, early.rates), (9, late.rates)):
        jax.tree.map(
            lambda a, b, y=y: np.testing.assert_allclose(a[y % len(a)], b[y % len(b)], atol=1e-12), found.rates, steady
        )
    np.testing.assert_allclose(found.numbers[:9], early.numbers[:9])
    if stock is by_size:
        alive, grown = found.numbers[12, 0] * np.exp(-found.f[12, 0] - M), late.rates.transition[0, 0]
        np.testing.assert_allclose(found.numbers[13, 0], alive @ grown + found.recruits[13] * late.rates.entry[0, 0])


def test_the_short_keys_are_spellings_of_a_walk():
    short = changed(
        stocks.small(),
        biology__mortality_walk=0.15,
        fleets__trawl__f_walk=0.15,
        surveys__autumn__catchability_walk=0.15,
    )
    long = changed(
        stocks.small(),
        biology__mortality_scale={"start": 1.0, "fixed": True, "varies": WALK},
        fleets__trawl__f={"varies": WALK},
        surveys__autumn__catchability={"varies": WALK},
    )
    one, other = assess.load(short), assess.load(long)
    p = scattered(one)[1]
    assert set(one.names) == set(other.names)
    assert stocks.jit(objective)(one.parts, one.vector(p)) == pytest.approx(
        stocks.jit(objective)(other.parts, other.vector(p))
    )


def test_f_and_recruitment_may_be_autocorrelated_and_each_class_may_walk():
    sd = np.linspace(0.4, 0.8, 20)
    model = assess.load(
        changed(
            stocks.small(),
            recruitment={"sd_by_year": pd.DataFrame({"year": YEARS, "value": sd}), "autocorrelation": {"start": 0.6}},
            fleets__trawl__f={"varies": FORMS["ar1"]},
            surveys__autumn__selectivity={"form": "by_class", "flat_from": 4, "values": {"varies": WALK}},
        )
    )
    x, p = scattered(model)
    stock, _, terms = stocks.jit(evaluate)(model.parts, x)
    expected = ar1_penalty(stock.deviations, sd, p["recruitment.autocorrelation"])
    assert terms["recruitment deviations"].value.sum() == pytest.approx(expected)
    np.testing.assert_allclose(stock.rates.f.ravel(), p["trawl.f"] * np.exp(effect_and_penalty("ar1", p, "trawl.f")[0]))
    seen, anchor = stock.rates.selectivity[:, 1, 0], next(a for a in AGES if f"autumn.selectivity[{a}]" not in p)
    assert np.all(seen[:, anchor - 1] == 1) and np.all(seen[:, 3] == seen[:, 5])
    steps = [0, *(p[f"autumn.selectivity.step[4,{y}]"] for y in YEARS[1:])]
    np.testing.assert_allclose(seen[:, 3], p["autumn.selectivity[4]"] * np.exp(np.cumsum(steps)))
    assert sum(name.startswith("autumn.selectivity.step") for name in p) == 3 * 19


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("initial__numbers", {"varies": WALK}, "belongs to the first year"),
        ("recruitment__deviations", {"varies": WALK}, "recruitment.autocorrelation"),
        ("recruitment__autocorrelation", 1.0, "between -1 and 1"),
        ("recruitment__r0", {"varies": {"form": "walk"}}, "give the variation an `sd`"),
        ("recruitment__r0", {"varies": {"form": "wlak"}}, "Did you mean 'walk'"),
        ("recruitment__r0", {"varies": WALK | {"autocorrelation": 0.5}}, "takes only sd, emphasis"),
        ("recruitment__r0", {"varies": {"form": "blocks", "from": 2030}}, "from 2002 to 2020"),
        ("recruitment__r0", {"varies": [FORMS["covariate"]] * 2}, "Give one of the variations a `name`"),
        (
            "recruitment__r0",
            {"varies": {"form": "covariate", "data": FORMS["covariate"]["data"][1:]}},
            "no value for 2020",
        ),
    ],
)
def test_a_faulty_variation_is_refused(path, value, message):
    with pytest.raises(assess.InputError, match=message):
        assess.load(changed(stocks.small(), **{path: value}))


def test_variations_add_up_and_survive_conversion(tmp_path):
    varies = [FORMS["blocks"], FORMS["covariate"], {"form": "covariate", "name": "trend", "data": list(range(20))}]
    model = assess.load(
        changed(stocks.small(), biology__mortality_scale={"start": 1.0, "fixed": True, "varies": varies})
    )
    x, p = scattered(model)
    effects = sum(effect_and_penalty(form, p, "natural_mortality")[0] for form in ("blocks", "covariate"))
    expected = M * np.exp(effects + p["natural_mortality.trend.effect"] * np.arange(20))
    np.testing.assert_allclose(stocks.jit(evaluate)(model.parts, x)[0].rates.m[:, 0, 0], expected)
    jax.tree.map(np.testing.assert_allclose, assess.load(assess.convert(model, tmp_path)).parts, model.parts)


@pytest.fixture(scope="module")
def drifting():
    """A fit to simulated data whose fleet has moved to older fish, and the true selectivity."""
    content = changed(stocks.small(), fleets__trawl__selectivity={"midpoint": {"varies": WALK}})
    stock = assess.Differentiable(content)
    truth = stocks.jit(stock.fit)().parameters | {"trawl.selectivity.midpoint.step": np.full(19, 0.07)}
    data = stocks.jit(stock.simulate)(truth, jax.random.key(0))
    stocks.give_data(content, data)
    midpoints = truth["trawl.selectivity.midpoint"] + 0.07 * np.arange(20)
    return (
        assess.fit(content),
        [stocks.logistic(AGES, own, truth["trawl.selectivity.spread"]) for own in midpoints],
        content,
    )


@pytest.mark.long
def test_a_walk_in_selectivity_fits_and_peels(drifting, tmp_path):
    fit, truth, content = drifting
    assert fit.converged and "changes in trawl.selectivity.midpoint" in fit.summary["components"]
    np.testing.assert_allclose(fit.dataset["selectivity"][:, 0, 0], truth, atol=0.15)
    fit.save(tmp_path)
    peels = assess.diagnose(tmp_path / "fit.nc", retro=2, profile=[], jitter=0, hindcast=1, self_test=0).tables[
        "retrospective"
    ]
    for gear in (content["fleets"]["trawl"], content["surveys"]["autumn"]):
        gear.update({key: table[:-2] for key, table in gear.items() if isinstance(table, pd.DataFrame)})
    np.testing.assert_allclose(peels.query("peel == 2")["ssb"], assess.fit(content).timeseries["ssb"], rtol=1e-4)


@pytest.mark.long
def test_a_walk_in_selectivity_samples(drifting):
    posterior = assess.sample(drifting[0], draws=300)
    assert posterior.converged and posterior.to_arviz().posterior["trawl.selectivity.midpoint.step"].shape[2] == 19
    np.testing.assert_allclose(posterior.dataset["selectivity"], drifting[0].dataset["selectivity"], atol=0.05)


@pytest.mark.parametrize("variation", ["continued", "held"])
@pytest.mark.long
def test_a_walk_in_selectivity_runs_in_the_loop(drifting, variation):
    procedure = {"rule": {"form": "constant_f", "f": 0.3}, "estimator": {"form": "refit", "window": 20}, "interval": 3}
    scenario = {"stock": drifting[0], "variation": variation, "uncertainty": False}
    study = {"years": 12, "replicates": 20, "scenarios": {"base": scenario}, "procedures": {"refit": procedure}}
    results = mse.run(study)
    assert results.summary["failed_assessments"] == 0 and results.medians()["biomass_abs_error"].item() < 0.2
    future = worlds_of(plan(load_study(study), ["base"], ["refit"]).scenarios["base"].truth, 0, 0, 100).future
    selected, last = future.pattern.rates.selectivity[:, :, 0, 0], drifting[0].dataset["selectivity"][-1, 0, 0].values
    if variation == "held":
        np.testing.assert_allclose(selected, np.broadcast_to(last, selected.shape))
        return
    # A logistic's odds fall by exp(step / spread) at every age; the young ages show it despite the scaling.
    spread = drifting[0].parameters.set_index("parameter")["estimate"]["trawl.selectivity.spread"]
    steps = -spread * np.diff(
        np.log(selected[..., 0] / (1 - selected[..., 0])), prepend=np.log(last[0] / (1 - last[0]))
    )
    assert steps.std() == pytest.approx(0.15, rel=0.1) and abs(steps.mean()) < 0.015


@pytest.mark.long
def test_continuing_moves_only_what_wanders_and_only_to_the_horizon():
    blocks = [{"midpoint": 2.0, "spread": 0.5}, {"midpoint": 4.0, "spread": 0.5, "from": 2020}]
    stock = changed(
        stocks.known(years=[2001, 2020], reference_points={"selectivity_years": [2010, 2019]}),
        fleets__trawl__selectivity=blocks,
        surveys__autumn__selectivity__midpoint={"start": 1.5, "fixed": True, "varies": WALK},
        biology__mortality_walk=0.02,
    )
    study = stocks.study(
        {"none": {"rule": "none"}}, 5, stock=stock, variation="continued", recruitment={"sd": 0}, unfished={}
    )
    world = worlds_of(plan(load_study(study), ["base"], ["none"]).scenarios["base"].truth, 0, 0, 50)
    trawl, survey = np.moveaxis(world.future.pattern.rates.selectivity[:, :, :, 0], 2, 0)
    np.testing.assert_allclose(trawl, np.broadcast_to(stocks.logistic(AGES, 2.0, 0.5), trawl.shape))
    assert survey[..., 0].std() > 0.02
    assert np.corrcoef(world.future.pattern.rates.m[:, -1, 0, 0], world.benchmarks.unfished[:, 0])[0, 1] < -0.99


@pytest.mark.long
def test_a_shift_in_mean_recruitment_carries_into_reference_points_and_the_loop():
    content = changed(stocks.small(), recruitment__r0={"varies": {"form": "blocks", "from": 2011, "effect": -1.2}})
    model = assess.load(content)
    x, p = scattered(model)
    recruitment_multiplier, present = (
        np.exp([p[f"recruitment.deviation[{y}]"] for y in YEARS]),
        p["recruitment.r0"] * np.exp(-1.2),
    )
    assert describe(model.parts, x).reference_points.values["R0"] == pytest.approx(
        present * recruitment_multiplier.mean()
    )
    study = {
        "scenarios": {"base": {"stock": model, "draws": pd.DataFrame([p])}},
        "procedures": {"none": {"rule": "none"}},
    }
    truth = plan(load_study(study), ["base"], ["none"]).scenarios["base"].truth
    assert truth.recruitment.given.sd == pytest.approx(np.log(recruitment_multiplier).std(ddof=1))
    assert worlds_of(truth, 0, 0, 1).recruitment.curve.alpha.item() == pytest.approx(
        present * stats.gmean(recruitment_multiplier)
    )


def test_limits_and_information_see_a_variation():
    model = assess.load(
        changed(
            stocks.small(max_log_f_change=0.05),
            fleets__trawl__f={"varies": FORMS["independent"]},
            recruitment__sd={"start": 0.5, "fixed": True, "varies": {"form": "blocks", "from": 2011}},
        )
    )
    x, i = scattered(model)[0], model.names.index("recruitment.sd.effect[2011]")
    stock, _, terms = stocks.jit(evaluate)(model.parts, x)
    excess = (np.abs(np.diff(np.log(stock.rates.f.ravel()))) - 0.05).clip(0)
    assert terms["changes in F above their maximum"].value.sum() == pytest.approx(5e4 * excess @ excess)
    assert stocks.jit(information)(model.parts, x)[i, i] == pytest.approx(2 * 10)
