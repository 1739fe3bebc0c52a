from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import stocks
from scipy import stats

import assess
import mse
from assess import plots
from assess.diagnostics.self_test import simulated
from assess.inference.mcmc.chain_checks import arviz, chain_checks, mixing
from assess.inference.mcmc.nuts import ADAPTING_BLOCKS, WARMUP_BLOCKS, Draws, Sampler, better_step
from assess.inference.mcmc.unconstrained import Frame, refined
from assess.results.predictive_checks import coverage
from mse.execution.replay import replay

pytestmark = pytest.mark.optimised

# One of each prior, on each scale, with two of them cut by a bound.
PRIORS = {
    "natural_mortality": stats.truncnorm(-2, np.inf, 0.25, 0.1),
    "recruitment.r0": stats.lognorm(0.3, scale=1000),
    "recruitment.steepness": stats.beta(5.25, 1.75, 0.2001, 0.7999),
    "trawl.f": stats.loguniform(0.05, 0.6),
    "trawl.selectivity.midpoint": stats.lognorm(0.2, scale=2.5),
    "autumn.index.sd": stats.uniform(0.1, 0.4),
}


SIGMA_R = 0.6


def tiny_model(**recruitment):
    years = pd.DataFrame({"year": np.arange(2001, 2007), "value": 100.0})
    steepness = PRIORS["recruitment.steepness"]
    content = stocks.known(initial={"form": "equilibrium"})
    content["biology"]["natural_mortality"] = {"start": 0.25, "lower": 0.05, "prior": {"form": "normal", "sd": 0.1}}
    content["recruitment"] |= {
        "r0": {"start": 1000, "prior": {"form": "lognormal", "sd": 0.3}},
        "steepness": {"start": steepness.mean(), "lower": 0.2001, "prior": {"form": "beta", "sd": steepness.std()}},
        **recruitment,
    }
    content["fleets"]["trawl"] = {
        "catch": {"data": years, "cv": 0.3},
        "constant_f": True,
        "f": {"start": 0.2, "lower": 0.05, "upper": 0.6},
        "selectivity": {
            "midpoint": {"start": 2.5, "lower": 0.1, "upper": 20, "prior": {"form": "lognormal", "sd": 0.2}},
            "spread": 0.6,
        },
    }
    content["surveys"]["autumn"]["index"] = {
        "data": years,
        "sd": {"start": 0.3, "lower": 0.1, "upper": 0.5, "scale": "linear"},
    }
    return assess.load(content)


@pytest.fixture(scope="module")
def tiny():
    model = tiny_model(deviations=0.0)
    assert set(model.names) == set(PRIORS)
    return model


def draws_of(model, inputs, chains, blocks, seed):
    sampler = Sampler(inputs, model.parts.declared.start, chains, seed, 0.85, lambda _: None)
    return model.natural(sampler.draw(blocks).x).reshape(-1, len(model.free))


@pytest.mark.long
def test_with_no_data_the_sampler_returns_the_priors(tiny):
    observed = tiny.parts.observed
    draws = draws_of(tiny, replace(tiny.parts, observed=observed._replace(weight=0 * observed.weight)), 2, 100, 0)[::5]
    for name, column in zip(tiny.names, draws.T):
        assert stats.kstest(column, PRIORS[name].cdf).pvalue > 0.005, name


def assert_ranks_are_uniform(model, priors, truths):
    rng, ranks = np.random.default_rng(0), []
    for seed in range(truths):
        truth = {name: priors[name].rvs(random_state=rng) for name in model.names}
        draws = draws_of(model, simulated(model, model.vector(truth), 1, seed)[0], 1, 4, seed)[10::10]
        ranks.append((draws < np.array(list(truth.values()))).sum(axis=0))
    for name, column in zip(model.names, np.transpose(ranks)):
        assert stats.chisquare(np.bincount(column // 4, minlength=5)).pvalue > 0.005, name


@pytest.mark.long
def test_simulation_based_calibration_gives_uniform_ranks(tiny):
    assert_ranks_are_uniform(tiny, PRIORS, 100)


@pytest.mark.long
@pytest.mark.exhaustive
def test_the_ranks_are_uniform_with_recruitment_deviations_too():
    model = tiny_model(sd=SIGMA_R)
    deviations = {name: stats.norm(0, SIGMA_R) for name in model.names if name.startswith("recruitment.deviation")}
    assert len(deviations) >= 5
    assert_ranks_are_uniform(model, PRIORS | deviations, 300)


@pytest.fixture(scope="module")
def posterior(small_fit):
    return assess.sample(small_fit, draws=300)


@pytest.mark.long
def test_the_posterior_converges_near_the_fit(posterior, small_fit):
    table = posterior.timeseries
    assert posterior.converged and posterior.summary["max_rhat"] < 1.01 and posterior.summary["min_ess_bulk"] > 400
    np.testing.assert_allclose(table["ssb"], small_fit.timeseries["ssb"], rtol=0.06)
    assert (table["ssb_lower"] < table["ssb"]).all() and (table["ssb"] < table["ssb_upper"]).all()
    f40 = posterior.reference_intervals.set_index("reference_point").loc["F40"]
    assert f40["lower"] < small_fit.reference_points["F40"] < f40["upper"]


@pytest.mark.long
def test_the_saved_posterior_opens_in_arviz_with_named_axes(posterior, tmp_path):
    posterior.save(tmp_path)
    data = arviz().from_netcdf(str(tmp_path / "posterior.nc"))
    assert data.posterior["ssb"].year.values.tolist() == stocks.YEARS.tolist()
    assert (
        data.posterior["fleet_f"].fleet.values.tolist() == ["trawl"] and "age" in data.posterior["final_numbers"].dims
    )
    assert data.posterior_predictive["data"].shape[-1] == data.observed_data["data"].size == 2 * 20 * 7
    pd.testing.assert_frame_equal(assess.open_result(tmp_path / "posterior.nc").timeseries, posterior.timeseries)
    # With constants, an index's pointwise log-likelihood is near that of a lognormal at the mean prediction.
    own = (
        data.log_likelihood["data"]
        .where(data.log_likelihood["series"] == "autumn.index", drop=True)
        .mean(["chain", "draw"])
    )
    seen = posterior.dataset.sel(series="autumn.index")
    np.testing.assert_allclose(
        own, stats.lognorm(seen["log_sd"], scale=seen["predicted"]).logpdf(seen["observed"]), atol=0.3
    )


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_arviz_has_each_series_and_the_prior_and_loo_needs_no_name(posterior):
    data, given = posterior.to_arviz(), assess.Differentiable(posterior).data
    for name in ("autumn.index", "trawl.ages"):
        np.testing.assert_allclose(data.observed_data[name], given[name])
        assert data.observed_data[name][f"{name}.year"].values.tolist() == stocks.YEARS.tolist()
        assert data.prior_predictive[name].shape[2:] == data.posterior_predictive[name].shape[2:] == given[name].shape
    assert data.observed_data["trawl.ages.class"].values.tolist() == [1, 2, 3, 4, 5, 6]
    assert data.prior["recruitment.deviation"].std() == pytest.approx(1, abs=0.03)
    pointwise = [arviz().loo(data, var_name=name, pointwise=True) for name in (None, *given)]
    whole, *each = (float(getattr(loo, "elpd_loo", None) or loo.elpd) for loo in pointwise)
    assert whole == pytest.approx(sum(each), abs=0.5)


@pytest.mark.long
def test_the_predictive_check_of_a_composition_is_its_mean_age(posterior):
    table, given = posterior._predictive("posterior"), assess.Differentiable(posterior).data["autumn.ages"]
    np.testing.assert_allclose(table.query("series == 'autumn.ages'")["observed"], given @ np.arange(1, 7))
    assert (coverage(table) > 0.7).all()


def predictive_axes(model):
    """The title and the label of each panel, for a few draws about the model's starts."""
    stock, rng = assess.Differentiable(model), np.random.default_rng(0)
    draws = dict(stock.parameters)
    draws["recruitment.r0"] = draws["recruitment.r0"] * rng.uniform(1, 1.01, 8)
    panels = plots.predictive_checks(stock.posterior(draws)).axes
    return {p.get_title("left"): p.get_ylabel().replace("\n", " ") for p in panels if p.get_visible()}


@pytest.mark.long
def test_each_predictive_check_has_its_unit_and_only_classes_are_pooled():
    lengths = pd.read_csv(stocks.ROOT / "data/lengths/index.csv")[["year"]].assign(value=40.0, cv=0.1)
    assert predictive_axes(
        assess.load(
            "lengths",
            {"surveys.summer.index": {"data": "index.csv", "name": "index[1]"}, "surveys.summer.mean_length": lengths},
        )
    ) == {
        "trawl.catch": "Catch (t)",
        "index[1]": "Index (own units)",
        "summer.mean_length": "Mean length (cm)",
        "trawl.sizes": "Mean size (cm)",
        "summer.sizes": "Mean size (cm)",
        "summer.ages_at_size": "Mean age (years), mean of the sizes",
    }
    content = stocks.small()
    content["surveys"]["autumn"] = {"at_age": content["surveys"]["autumn"]["composition"].clip(lower=0.01)}
    assert predictive_axes(assess.load(content))["autumn.index_at_age"] == "Index (own units), mean of the classes"


@pytest.mark.filterwarnings("ignore:.*Pareto k")
def test_tail_ess_is_that_of_the_outer_five_percent_in_any_arviz():
    from assess.inference.mcmc.chain_checks import mixing

    draws = np.random.default_rng(0).normal(size=(4, 500, 2)).cumsum(axis=1) % 3
    np.testing.assert_allclose(mixing(draws).ess_tail, [1772.2577, 1834.2333])


@pytest.mark.long
def test_loo_prefers_the_true_model_and_refuses_other_data(posterior):
    content = stocks.small()
    content["fleets"]["trawl"]["selectivity"] = {"midpoint": {"upper": 1.2}}
    with pytest.warns(UserWarning, match="Pareto k"):
        table = assess.compare({"wrong": assess.sample(content, draws=100), "right": posterior})
    assert table.index[0] == "right" and table.loc["wrong", "difference"] < -2 * table.loc["wrong", "difference_se"]
    with pytest.raises(assess.InputError, match="differ in their observations"):
        assess.compare({"one": posterior, "other": assess.sample(stocks.small(seed=1), draws=1)})


def test_chains_that_disagree_or_diverge_fail():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(4, 500, 2)) + np.arange(4)[:, None, None] * np.array([0, 1])
    checks = {
        c.name: c
        for c in chain_checks(
            ["a", "b"], mixing(draws), rng.uniform(size=(4, 500)) < 0.02, np.cumsum(draws[..., 0], axis=1)
        )
    }
    assert (
        checks["r-hat"].parameters == ("b",)
        and checks["divergences"].outcome == "failed"
        and checks["e-bfmi"].outcome == "warning"
    )


@pytest.mark.long
def test_each_replicate_takes_one_posterior_draw(posterior):
    study = {"years": 3, "scenarios": {"base": {"stock": posterior}}, "procedures": {"none": {"rule": "none"}}}
    starts = [replay(study, "base", "none", n).world.start.recent_ssb.item() for n in range(3)]
    ssb = posterior.to_arviz().posterior["ssb"].values[..., -1].ravel()
    assert len(set(starts)) == 3 and all(np.isclose(ssb, start, rtol=1e-10).any() for start in starts)
    assert mse.run(study, replicates=2).converged


@pytest.mark.long
def test_peels_by_posterior_medians_are_near_those_by_maximum_likelihood(small_fit):
    quick = {"retro": 1, "jitter": 0, "hindcast": 0, "self_test": 0, "profile": []}
    sampled, fitted = (assess.diagnose(small_fit, posterior=choice, **quick) for choice in (True, False))
    assert sampled.converged and sampled.summary["mohn_rho"] != fitted.summary["mohn_rho"]
    assert sampled.summary["mohn_rho"]["ssb"] == pytest.approx(fitted.summary["mohn_rho"]["ssb"], abs=0.03)


@pytest.mark.parametrize(("first", "stuck"), [(1e-6, False), (0.15, False), (5.0, False), (0.15, True)])
def test_the_pooled_step_size_settles_even_beside_a_stuck_chain(first, stuck):
    """Rejections are 15% at a step of 0.2, and grow as its cube. Every draw diverges beyond 0.4."""
    step, every = first, np.ones((4, 50))
    for _ in range(WARMUP_BLOCKS - ADAPTING_BLOCKS):
        diverging = (every * step > 0.4) | (stuck & (np.arange(4) == 0))[:, None]
        accepted = np.where(diverging, 0.0, np.exp(np.log(0.85) * (step / 0.2) ** 3))
        draws = Draws(*[every] * 9)._replace(diverging=diverging, acceptance_rate=accepted, step_size=every * step)
        step = better_step(draws, 0.85)
    assert 0.02 < step < 0.1 if stuck else step == pytest.approx(0.2, rel=0.01)


def test_a_new_frame_carries_a_point_and_its_gradient():
    """The potential is u . pull, so its gradient in z is root' pull in any frame."""
    rng = np.random.default_rng(0)
    old, (z, pull) = Frame(rng.normal(size=3), rng.normal(size=(3, 3)), None, None), rng.normal(size=(2, 3))
    new, carry = refined(old, *rng.normal(size=(2, 40, 3)) @ rng.normal(size=(2, 3, 3)))
    moved, gradient = carry(z, old.root.T @ pull)
    np.testing.assert_allclose(new.centre + new.root @ moved, old.centre + old.root @ z)
    np.testing.assert_allclose(gradient, new.root.T @ pull)


def test_a_model_that_cannot_be_fitted_is_refused_before_the_sampler_compiles(tiny, monkeypatch):
    monkeypatch.setattr("assess.commands.sampling.meanwhile", lambda *jobs: pytest.fail("compiling began"))
    with pytest.raises(assess.InputError, match="no compositions to reweight"):
        assess.sample(tiny, francis=True)
