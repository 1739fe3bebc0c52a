"""The model as JAX functions, and as a NumPyro model."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import stocks
from numpyro.infer import MCMC, NUTS, Predictive
from numpyro.infer.util import log_density
from scipy import stats

import assess
from assess.inference.mcmc.chain_checks import arviz


@pytest.fixture(scope="module")
def stock(small_fit):
    return assess.Differentiable(small_fit)


def test_the_objective_and_predictions_are_the_fits(stock, small_fit):
    value, gradient = stocks.jit(jax.value_and_grad(stock.objective))(stock.parameters, stock.data)
    assert value == pytest.approx(small_fit.objective) and np.abs(gradient["trawl.f"]).max() < 1e-2
    found = stocks.jit(stock.predict)(stock.parameters)
    np.testing.assert_allclose(found.ssb, small_fit.timeseries["ssb"])
    np.testing.assert_allclose(found.data["autumn.index"], small_fit.dataset["predicted"].sel(series="autumn.index"))
    assert stock.labels["trawl.f"] == list(map(str, stocks.YEARS))
    doubled = stock.parameters | {"autumn.catchability": 2 * stock.parameters["autumn.catchability"]}
    np.testing.assert_allclose(stocks.jit(stock.predict)(doubled).data["autumn.index"], 2 * found.data["autumn.index"])


@pytest.mark.long
def test_simulated_data_refit_under_vmap_as_they_do_one_by_one(stock):
    data = stocks.jit(jax.vmap(stock.simulate, (None, 0)))(stock.parameters, jax.random.split(jax.random.key(0), 8))
    data["autumn.index"] = jnp.asarray(data["autumn.index"]).at[:, 3].set(jnp.nan)
    found, content = stocks.jit(jax.vmap(stock.fit))(data), stocks.small()
    stocks.give_data(content, jax.tree.map(lambda a: a[2], data))
    assert found.converged.all() and found.objective[2] == pytest.approx(assess.fit(content).objective, abs=1e-6)


def test_wrong_names_shapes_and_years_are_refused(stock):
    for parameters, message in (
        (stock.parameters | {"recruitment.ro": 1.0}, "Did you mean 'recruitment.r0'"),
        ({"recruitment.r0": 1.0}, "is missing"),
        (stock.parameters | {"trawl.f": 0.2}, r"Give \(20,\)"),
    ):
        with pytest.raises(assess.InputError, match=message):
            stock.objective(parameters)
    content = stocks.small()
    content["surveys"]["autumn"]["index"] = content["surveys"]["autumn"]["index"][1:]
    shorter = assess.Differentiable(content)
    with pytest.raises(assess.InputError, match="a year that the model has no data for"):
        shorter.objective(shorter.parameters, stock.data)


def test_the_numpyro_density_is_the_posterior_of_the_natural_parameters():
    prior = {"start": 1.0, "prior": {"form": "lognormal", "sd": 0.3}}
    content = stocks.small()
    content["surveys"]["autumn"]["catchability"] = prior
    plain, stock = assess.Differentiable(stocks.small()), assess.Differentiable(content)
    model, changes = stock.numpyro_model(), [(0.7, 900.0), (1.4, 1200.0)]
    points = [stock.parameters | {"autumn.catchability": q, "recruitment.r0": r0} for q, r0 in changes]
    found = list(map(stocks.jit(lambda p: log_density(model, (), {}, p)[0]), points))
    likelihood = -np.array(list(map(stocks.jit(plain.objective), points)))
    expected = likelihood + [stats.lognorm(0.3).logpdf(q) - np.log(r0) for q, r0 in changes]
    assert found[1] - found[0] == pytest.approx(expected[1] - expected[0])


@pytest.mark.exhaustive
@pytest.mark.optimised
def test_an_extended_model_samples_with_numpyros_defaults(stock, small_fit):
    model = stock.numpyro_model()

    def with_a_census(seen=None):
        numpyro.sample("census", dist.LogNormal(jnp.log(model().ssb[-1]), 0.1), obs=seen)

    reference = assess.sample(small_fit).to_arviz().posterior["ssb"].values[..., -1].ravel()
    mcmc = MCMC(NUTS(with_a_census, dense_mass=True), num_warmup=600, num_samples=1500, progress_bar=False)
    mcmc.run(jax.random.key(0), seen := 1.2 * np.median(reference))
    expected = np.average(reference, weights=stats.norm.pdf(np.log(seen / reference), 0, 0.1))
    assert mcmc.get_samples()["ssb"][:, -1].mean() == pytest.approx(expected, rel=0.015)
    for own in (mcmc, arviz().from_numpyro(mcmc)):
        assert stock.posterior(own).dataset["ssb"][-1] == pytest.approx(mcmc.get_samples()["ssb"][:, -1].mean())
    assert Predictive(with_a_census, mcmc.get_samples())(jax.random.key(1))["census"].shape == (1500,)


def test_data_are_pooled_as_the_models_own_are():
    content = stocks.small()
    ages = content["fleets"]["trawl"]["composition"]
    content["fleets"]["trawl"]["composition"] = {"data": ages, "classes": [1, 4], "plus": True}
    stock = assess.Differentiable(content)
    objective = stocks.jit(stock.objective)
    raw = stock.data | {"trawl.ages": ages.to_numpy(float)[:, 1:]}
    assert objective(stock.parameters, raw) == pytest.approx(objective(stock.parameters))
    with pytest.raises(assess.InputError, match="a total of zero"):
        stock.objective(stock.parameters, stock.data | {"autumn.index": np.zeros(20)})
