"""A stock's NumPyro model: its priors beside SciPy's, its processes beside NumPy's, and its density."""

import warnings

import jax
import numpy as np
import numpyro
import pytest
import stocks
import xarray as xr
from numpyro.infer import Predictive, log_likelihood
from numpyro.infer.util import log_density
from scipy import stats

import assess
import mse
from assess.inference.mcmc.joint_prior import JointPrior, Marginals, prior_draws
from assess.inference.mcmc.unconstrained import log_posterior
from assess.likelihoods.prior_distributions import SCORES, quantiles
from assess.model import named
from assess.model.process_errors import ModelAt, processes
from assess.results.arviz_groups import with_each_series

KEY = jax.random.key(0)
RICH = {
    "recruitment": {"form": "beverton_holt", "sd": {"lower": 0.3, "upper": 0.9, "start": 0.5}, "autocorrelation": 0.6},
    "recruitment.steepness": {"start": 0.7, "prior": {"form": "beta", "mean": 0.75, "sd": 0.1}},
    "recruitment.r0": {"start": 1000, "prior": {"form": "lognormal", "sd": 0.3}},
    "fleets.trawl.f_walk": 0.1,
    "fleets.trawl.f": {"start": 0.3, "prior": {"form": "lognormal", "sd": 0.2, "emphasis": [1] + [0] * 19}},
    "surveys.autumn.catchability": {"start": 1, "varies": {"form": "ar1", "sd": 0.2, "autocorrelation": -0.5}},
}


def with_a_gap():
    content = stocks.small()
    content["surveys"]["autumn"]["index"] = content["surveys"]["autumn"]["index"].iloc[3:]
    return content


@pytest.fixture(scope="module")
def stock():
    return assess.Differentiable(assess.load(with_a_gap(), RICH))


@pytest.fixture(scope="module")
def model(stock):
    return stock.numpyro_model()


@pytest.fixture(scope="module")
def drawn(model):
    with pytest.warns(UserWarning, match=r"no prior.*recruitment\.sd, trawl\.selectivity\.midpoint"):
        return jax.tree.map(np.asarray, Predictive(model, num_samples=2000)(KEY))


def assert_standard_normal(errors):
    assert stats.kstest(np.ravel(errors), "norm").pvalue > 0.001
    assert np.abs(np.corrcoef(errors.T) - np.eye(errors.shape[1])).max() < 5 / len(errors) ** 0.5


def innovations(deviations, correlation):
    later = (deviations[:, 1:] - correlation * deviations[:, :-1]) / np.sqrt(1 - correlation**2)
    return np.column_stack([deviations[:, 0], later])


@pytest.mark.parametrize(
    ("form", "prior", "bounds", "stated", "expected"),
    [
        ("normal", (2, 1, 4, 0, 0), (1.5, 9), lambda v: v, stats.norm(2, 0.5)),
        ("lognormal", (2, 0.3, 1, 0, 0), (1e-9, 2.5), np.log, stats.norm(np.log(2), 0.3)),
        ("gamma", (2, 1, 1, 0, 0), (0.5, 4), lambda v: v, stats.gamma(4, scale=0.5)),
        ("gamma", (2, 1, 2, 0, 0), (0, 40), lambda v: v, stats.gamma(7, scale=0.25)),
        ("beta", (3, 1, 1, 1, 5), (2, 5), lambda v: v, stats.beta(1.5, 1.5, 1, 4)),
        ("log_gamma", (2, 1, 1, 0, 0), (1, 1e4), np.log, stats.gamma(4, scale=0.5)),
        ("log_beta", (np.exp(3), 1, 1, np.e, np.exp(5)), (np.e, np.exp(5)), np.log, stats.beta(1.5, 1.5, 1, 4)),
        ("log_lognormal", (2, 0.3, 1, 0, 0), (1.1, 1e4), np.log, stats.lognorm(0.3, scale=2)),
    ],
)
def test_each_form_of_prior_has_scipys_quantiles_within_its_bounds(form, prior, bounds, stated, expected):
    low, high = expected.cdf(stated(np.array(bounds)))
    found = expected.cdf(stated(quantiles(form, prior, *bounds).values))
    np.testing.assert_allclose((found - low) / (high - low), stats.norm.cdf(SCORES), atol=1e-8)


@pytest.mark.long
def test_predictive_draws_from_the_priors_and_the_processes(stock, drawn):
    bounds = stock.priors.set_index("parameter").loc["recruitment.steepness"]
    share = (0.75 - bounds["lower"]) / (width := bounds["upper"] - bounds["lower"])
    size = share * (1 - share) * (width / 0.1) ** 2 - 1
    for values, expected in [
        (drawn["recruitment.steepness"], stats.beta(share * size, (1 - share) * size, bounds["lower"], width)),
        (drawn["recruitment.r0"], stats.lognorm(0.3, scale=1000)),
        (drawn["recruitment.sd"], stats.loguniform(0.3, 0.9)),
        (drawn["trawl.f"][:, 0], stats.lognorm(0.2, scale=0.3)),
    ]:
        assert stats.kstest(values, expected.cdf).pvalue > 0.001
    assert_standard_normal(innovations(drawn["recruitment.deviation"], 0.6) / drawn["recruitment.sd"][:, None])
    assert_standard_normal(innovations(drawn["autumn.catchability.deviation"], -0.5) / 0.2)
    assert_standard_normal(np.diff(np.log(drawn["trawl.f"])) / 0.1)
    words = stock.priors.set_index("parameter")["prior"]
    assert (words["recruitment.sd"], words["trawl.f[2002]"]) == ("none", "changes in F")


@pytest.mark.long
def test_predictive_draws_each_series_with_its_errors_unless_it_is_given_data(stock, model, drawn):
    parameters = {name: drawn[name] for name in stock.parameters}
    expected = stocks.jit(jax.vmap(lambda p: stock.predict(p).data["autumn.index"]))(parameters)
    sd = stock.model.parts.observed.sd[-1, 1]
    assert_standard_normal(np.log(drawn["autumn.index"] / expected) / sd)
    assert drawn["trawl.ages"].shape == (2000, 20, 6) and np.allclose(drawn["trawl.ages"].sum(axis=-1), 1)
    with warnings.catch_warnings(action="error"):
        kept = Predictive(model, {name: values[:2] for name, values in parameters.items()})(KEY, stock.data)
    np.testing.assert_array_equal(kept["autumn.index"][1], stock.data["autumn.index"])


@pytest.mark.long
def test_sites_have_scipys_densities_and_only_data_are_observed(stock, model):
    at, index = stock.parameters, stock.data["autumn.index"]
    found = log_likelihood(model, {name: value[None] for name, value in at.items()})
    assert set(found) - {"first-year numbers"} == set(stock.data)
    expected = stocks.jit(stock.predict)(at).data
    lognormal = stats.lognorm(stock.model.parts.observed.sd[-1, 1], scale=expected["autumn.index"])
    np.testing.assert_allclose(found["autumn.index"][0], np.nan_to_num(lognormal.logpdf(index)), atol=1e-7)
    size = stock.model.parts.observed.sizes[0][0, 0]
    counts, shares = np.round(size * stock.data["trawl.ages"][0]), np.asarray(expected["trawl.ages"][0])
    assert found["trawl.ages"][0, 0] == pytest.approx(stats.multinomial(size, shares / shares.sum()).logpmf(counts))

    def densities(other):
        conditioned = numpyro.handlers.condition(model, {"autumn.index": other})
        trace = numpyro.handlers.trace(numpyro.handlers.substitute(conditioned, at)).get_trace()
        own = {name: site["fn"].log_prob(site["value"]) for name, site in trace.items() if site["type"] == "sample"}
        return own, trace["recruitment.r0"]["fn"].log_prob(np.array([800.0, 1500.0]))

    own, elsewhere = stocks.jit(densities)(2 * index)
    np.testing.assert_allclose(own["autumn.index"], np.nan_to_num(lognormal.logpdf(2 * index)), atol=1e-7)
    np.testing.assert_allclose(elsewhere, stats.lognorm(0.3, scale=1000).logpdf([800, 1500]), atol=1e-7)
    ar1 = stats.multivariate_normal(cov=0.2**2 * (-0.5) ** np.abs(np.subtract.outer(*[np.arange(20)] * 2)))
    assert own["autumn.catchability.deviation"] == pytest.approx(ar1.logpdf(at["autumn.catchability.deviation"]))


@pytest.mark.long
def test_a_catch_that_a_handler_puts_in_fishes_the_stock_as_the_same_data_do():
    stock = assess.Differentiable(assess.load(stocks.small(), {"fleets.trawl.f_from_catch": True}))
    model, at, less = stock.numpyro_model(), stock.parameters, {"trawl.catch": stock.data["trawl.catch"] / 2}

    def run(model, *data):
        density, trace = log_density(model, data, {}, at)
        return density, trace["ssb"]["value"]

    own, conditioned, given = stocks.jit(
        lambda: (run(model), run(numpyro.handlers.condition(model, less)), run(model, stock.data | less))
    )()
    assert conditioned[0] == pytest.approx(given[0]) and conditioned[1][-1] > 1.05 * own[1][-1]
    np.testing.assert_allclose(conditioned[1], given[1])


def test_each_series_log_likelihood_has_no_gaps_and_survives_a_file(tmp_path):
    labels = {"series": ["a[1]", "a[2]", "a[1]", "tag recaptures"], "year": [2001, 2001, 2002, -1]}
    flat = xr.Dataset(
        {"data": (("chain", "draw", "observation"), np.ones((1, 2, 4)))},
        {key: ("observation", values) for key, values in labels.items()},
    )
    with_each_series("log_likelihood", flat).to_netcdf(tmp_path / "saved.nc")
    saved = xr.load_dataset(tmp_path / "saved.nc")
    assert list(saved.data_vars) == ["data"] and saved["a"].shape == (1, 2, 3) and "tag_recaptures" in saved.coords


MODELS = {
    "rich": lambda: assess.load(
        with_a_gap(), RICH | {"recruitment.sum_to_zero": True, "fleets.trawl.f.prior.emphasis": 1}
    ),
    "state-space": lambda: assess.load("state-space"),
    "crab": lambda: assess.load("crab"),
    "two-areas": lambda: assess.load("two-areas"),
    "homing": lambda: assess.load("homing"),
    "cisco": lambda: assess.load("cisco"),
    "cisco-size": lambda: assess.load("cisco-size"),
    "asap": lambda: assess.load(stocks.shared("asap", "gb_winter", "asap3.dat")),
    "ss3": lambda: assess.load(stocks.shared("ss3", "simple")),
    "gmacs": lambda: assess.load(stocks.shared("gmacs", "st_matthew_blue")),
}


@pytest.mark.parametrize("name", stocks.only_some_in_ci(list(MODELS), ["rich", "asap", "crab", "gmacs"]))
@pytest.mark.long
def test_the_sites_add_up_to_the_posterior_that_sample_draws_from(name):
    stock, rng = assess.Differentiable(MODELS[name]()), np.random.default_rng(0)
    model, parts = stock.numpyro_model(), stock.model.parts

    def difference(x):
        ours = log_density(model, (), {}, named.named_parameters(stock.model, x))[0]
        return ours + x @ np.array(parts.parameters.layout.logged) - log_posterior(parts, x)

    start, unit, (lower, upper) = parts.declared.start, parts.declared.unit, parts.declared[1:3]
    points = np.clip(start + 0.02 * unit * rng.normal(size=(3, len(start))), lower + 1e-6, upper - 1e-6)
    assert np.ptp(list(map(stocks.jit(difference), points))) < 1e-5


@pytest.mark.parametrize("name", stocks.only_some_in_ci(["state-space", "homing", "ss3", "asap"], ["state-space"]))
@pytest.mark.long
def test_in_draws_from_the_joint_prior_every_process_has_standard_normal_errors(name):
    """The parameters with no prior are held near their starts, so that no draw meets a bound."""
    model = MODELS[name]()
    prior, parts, start = JointPrior(model), model.parts, model.parts.declared.start
    held = Marginals(np.arange(len(start)), np.repeat(start[:, None], len(SCORES), axis=1))
    keys = np.random.default_rng(0).integers(2**32, size=(40, 2), dtype=np.uint32)
    x = prior_draws(tuple(prior.governed), tuple(prior.states), parts, held, keys)
    errors = stocks.jit(jax.vmap(lambda x: [p.term(ModelAt(parts, x)).roots[0].weighted for p in processes(parts)]))(x)
    assert prior.governed
    for step in prior.governed:
        assert stats.kstest(errors[step.process].reshape(40, -1)[:, step.errors].ravel(), "norm").pvalue > 0.001, (
            step.name
        )


@pytest.mark.long
def test_draws_by_site_become_a_posterior_that_is_forecast_and_run_in_a_loop(small_fit):
    stock, rng = assess.Differentiable(small_fit), np.random.default_rng(0)
    x = rng.multivariate_normal(small_fit._estimates, small_fit._covariance, 1000)
    draws = jax.tree.map(np.asarray, jax.vmap(lambda x: named.named_parameters(stock.model, x))(x))
    draws["autumn.catchability"] = stock.parameters["autumn.catchability"]
    posterior = stock.posterior(draws)
    ssb = stocks.jit(
        jax.vmap(lambda p: stock.predict(p).ssb[-1], ({n: 0 if np.ndim(v) else None for n, v in draws.items()},))
    )(draws)
    assert posterior.converged and posterior.timeseries["ssb"].iloc[-1] == pytest.approx(np.median(ssb))
    own_ssb = np.asarray(posterior.to_arviz().posterior["ssb"]).reshape(1000, -1)
    assert "plausibility" in [check["name"] for check in stock.posterior(draws | {"ssb": own_ssb}).summary["checks"]]
    assert assess.forecast(posterior, f=0.2).timeseries["ssb"][0] == pytest.approx(np.median(ssb), rel=0.02)
    study = {"years": 3, "scenarios": {"base": {"stock": posterior}}, "procedures": {"none": {"rule": "none"}}}
    assert mse.run(study, replicates=2).converged
    for wrong, message in [
        ({"recruitment.r0": -draws["recruitment.r0"]}, "recruitment.r0 leave their bounds"),
        ({"trawl.f": draws["trawl.f"][:, 1:]}, "'trawl.f' has the shape"),
        ({"ssb": 1.01 * own_ssb}, "their `ssb` is not what their parameters give"),
    ]:
        with pytest.raises(assess.InputError, match=message):
            stock.posterior(draws | wrong)
    with pytest.raises(assess.InputError, match="none of recruitment.r0"):
        stock.posterior({name: value for name, value in draws.items() if name != "recruitment.r0"})
