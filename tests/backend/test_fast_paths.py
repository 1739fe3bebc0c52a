"""Each way of saving time gives the answer of the plain way."""

import base64
import io
import re
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import stocks
from oracles.random_stocks import random_stock
from PIL import Image
from scipy.special import expit

import assess
import mse
from assess import plots
from assess.backend import cpu_code, cpu_rewriting, lanes, stored_programs
from assess.backend.programs import compiled, program
from assess.backend.pytrees import with_years_of
from assess.inference.checks.true_minimum import distance_to_minimum
from assess.inference.laplace.hessians import Banded
from assess.inference.mcmc.unconstrained import constrain
from assess.inference.optimise.descent import Box
from assess.inference.optimise.optimiser import Problem, minimise
from assess.inference.optimise.solve import PRECISE, compiled_solve, start_at
from assess.likelihoods.compositions import DISTRIBUTIONS, _count_below
from assess.model.objective import objective
from assess.model.parameters.slots import Pattern, slot
from assess.plots._margins import set_margins
from mse.execution.tasks import batches_of
from mse.management.estimators.shorter_windows import shorter_lengths
from mse.study.loading import load_study
from mse.study.plan import plan


def test_the_logarithm_by_arithmetic():
    rng = np.random.default_rng(0)
    x = np.concatenate([np.exp(rng.uniform(-708, 709, 10**5)), rng.uniform(0.5, 2, 10**5), 1 + rng.normal(0, 1e-9, 99)])
    np.testing.assert_array_max_ulp(np.asarray(jax.jit(cpu_rewriting.logarithm)(x)), np.log(x), 3)
    odd = np.array([0.0, -0.0, -1.0, np.inf, -np.inf, np.nan, 1.0, 1e-310, np.finfo(float).max, np.finfo(float).tiny])
    np.testing.assert_allclose(jax.jit(cpu_rewriting.logarithm)(odd), jax.jit(jnp.log)(odd), rtol=1e-15)


def test_repeated_code_is_rewritten_and_gives_the_same_values():
    def plain(x):
        picked = jnp.pad(x, ((1, 2), (0, 0)))[np.array([5, 1, 1, 0, 9, 3])]
        return jnp.sum(jnp.log(jnp.exp(-picked) + 0.1) * jnp.exp(x[:6])) + jnp.log(x.astype(np.float32)).sum()

    x, both = np.random.default_rng(0).uniform(0.1, 3, (8, 9)), jax.value_and_grad(plain)
    rewritten = program(lambda x: cpu_code.repeated(both)(x), (), (x,)).compile()
    assert "apart" in rewritten.as_text() and "apart" not in program(both, (), (x,)).compile().as_text()
    for ours, theirs in zip(rewritten(x), jax.jit(both)(x)):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7)


@pytest.mark.parametrize("count", [5, lanes.FEWEST_LANES + 3])
def test_each_lane_takes_its_own_steps_and_slow_ones_go_on_apart(count):
    limits, widths = np.where(np.arange(count) % 20 == 1, 50, np.arange(count) % 4 + 1), set()
    seen = jax.custom_batching.custom_vmap(lambda x: x)
    seen.def_vmap(lambda size, mapped, x: (widths.add(size) or x, True))

    def triangle(limit, shared):
        def step(state):
            n = seen(state[0]) + 1
            return n, state[1] + shared * n, n >= limit

        return lanes.until_done(step, (0, 0.0, False))[1]

    np.testing.assert_array_equal(jax.jit(jax.vmap(triangle, (0, None)))(limits, 2.0), limits * (limits + 1))
    assert widths == ({5} if count == 5 else {count, count // lanes.NARROWING})


def test_a_narrowing_batch_finds_each_bounded_minimum():
    rng, count = np.random.default_rng(1), lanes.FEWEST_LANES
    centres, powers = rng.normal(0, 1, (count, 3)), np.where(rng.random(count) < 0.1, 30.0, 0.0)

    def fit(centre, power):
        def value(x):
            return jnp.sum((x - centre) ** 2 + power * (x - centre) ** 4)

        box = Box(-np.ones(3), np.ones(3), np.ones(3))
        problem = Problem(value, jax.hessian(value), box, np.ones(3))
        return minimise(problem, np.zeros(3), np.zeros(3, bool), tolerance=PRECISE)[0]

    found = jax.jit(jax.vmap(fit))(centres, powers)
    assert not found.status.any() and np.ptp(found.evaluations) > 3
    np.testing.assert_allclose(found.x, centres.clip(-1, 1), atol=1e-4)


def _refit_of(stock, years, **estimator):
    procedure = {"rule": {"form": "constant_f", "f": 0.3}, "estimator": {"form": "refit", **estimator}}
    study = {"years": years, "scenarios": {"base": {"stock": stock}}, "procedures": {"own": procedure}}
    return study, plan(load_study(study), ["base"], ["own"]).procedure("base", "own").estimator


def test_only_a_window_that_grows_much_gets_shorter_models(small_fit):
    assert shorter_lengths(120, 20, np.arange(20, 120)) == [80, 53]
    assert [one.parts.structure.n_years for one in _refit_of(small_fit, 40)[1].shorter] == [40]
    assert not _refit_of(small_fit, 10)[1].shorter and not _refit_of(small_fit, 40, window=20)[1].shorter


@compiled(0, brief=True)
def _both_objectives(short, whole, x):
    years = short.parts.structure.n_years
    own = with_years_of(short.parts, whole, lambda array: array[:years]).until(whole.timeline.last)
    return objective(own, x[short.places]), objective(whole, x)


def _assert_shorter_is_the_same_model(fit):
    estimator = _refit_of(fit, 2 * fit.model.structure.n_years + 6)[1]
    whole, rng = estimator.parts, np.random.default_rng(0)
    again = np.arange(whole.structure.n_years) % estimator.history
    whole = replace(whole, observed=jax.tree.map(lambda a: a[again], whole.observed)).until(estimator.history + 1)
    declared = whole.declared
    start = estimator.sources[: len(declared.start)]
    points = (start + 0.02 * declared.unit * rng.normal(size=(3, len(start)))).clip(declared.lower, declared.upper)
    assert estimator.shorter
    for short in estimator.shorter:
        gaps = [np.subtract(*_both_objectives(short, whole, x)) for x in points]
        assert np.ptp(gaps) < 1e-7


@pytest.mark.parametrize("design", stocks.only_some_in_ci(range(12), [0]))
@pytest.mark.long
def test_a_shorter_model_has_the_objective_of_its_window(design):
    stock = random_stock(design, 0)
    _assert_shorter_is_the_same_model(assess.fit(stock.model(stock.exact_data())))


FEW_CELLS = "assess.model.observations.compositions._FEW_CELLS"


@pytest.fixture(scope="module")
def rarely_aged():
    """The spreads are fixed, since so few samples leave a second optimum at a knife edge."""
    model = stocks.small()
    for gear, spread in ((model["fleets"]["trawl"], 0.6), (model["surveys"]["autumn"], 0.5)):
        gear["composition"], gear["selectivity"] = gear["composition"][::4], {"form": "logistic", "spread": spread}
    return assess.fit(model)


@pytest.mark.parametrize("few_cells", [0, 300], ids=["both", "only the whole window"])
@pytest.mark.long
def test_windows_that_skip_their_missing_samples_are_the_same_model(rarely_aged, few_cells, monkeypatch):
    whole = _refit_of(rarely_aged, 46)[1].parts
    monkeypatch.setattr(FEW_CELLS, few_cells)
    estimator = _refit_of(rarely_aged, 46)[1]
    sparse, short = estimator.parts, estimator.shorter[0]
    skips = [one.sampling.compositions[0].rows is not None for one in (whole, sparse, short.parts)]
    assert skips == [False, True, few_cells == 0]
    x = estimator.sources[: len(whole.declared.start)]
    plain = _both_objectives(short, whole.until(estimator.history - 1), x)
    np.testing.assert_allclose(_both_objectives(short, sparse.until(estimator.history - 1), x), plain, rtol=1e-12)


@pytest.mark.long
def test_a_loop_that_skips_missing_samples_still_sees_the_new_ones(rarely_aged, monkeypatch):
    study = _refit_of(rarely_aged, 46)[0]
    plain = mse.run(study, replicates=5).dataset["quota"]
    monkeypatch.setattr(FEW_CELLS, 0)
    np.testing.assert_allclose(mse.run(study, replicates=5).dataset["quota"], plain, rtol=1e-4)


@pytest.mark.long
def test_refits_by_a_shorter_model_are_minima_of_the_whole_window(small_fit, monkeypatch):
    """The estimator starts with no curvature, has a walk that only the whole window holds, and a prior on every F."""
    model = stocks.small()
    model["surveys"]["autumn"]["catchability"] = {"varies": {"form": "walk", "sd": 0.2, "from": 2041}}
    model["fleets"]["trawl"]["f"] = {"prior": {"form": "lognormal", "mean": 0.3, "sd": 1.0}}
    monkeypatch.setattr("mse.execution.specimens.FIRST", 20)
    summary = mse.run(_refit_of(small_fit, 40, model=model)[0], replicates=20).summary
    assert summary["examined_assessments"] == 20 and summary["failed_assessments"] == summary["not_minima"] == 0
    assert 0 < summary["furthest_from_minimum"] < 0.01


def test_the_distance_to_a_minimum_is_in_standard_errors(small_fit):
    parts, x, covariance = small_fit.model.parts, small_fit.dataset["x"].values, small_fit.dataset["covariance"].values
    distance = compiled(0, brief=True)(distance_to_minimum)
    assert distance(parts, x) < 1e-4
    assert distance(parts, x + 0.1 * covariance[0] / np.sqrt(covariance[0, 0])) == pytest.approx(0.1, rel=0.05)
    upside_down = parts.observed._replace(weight=-parts.observed.weight)
    assert distance(replace(parts, observed=upside_down), x) == np.inf


RULES = {
    "plain": {"rule": {"form": "constant_f", "f": 0.3}},
    "limited": {"rule": {"form": "constant_f", "f": 0.6, "max_change": 0.05}},
    "sloped": {"rule": {"form": "biomass_based", "f": 0.5, "lower": 0.1, "upper": 0.9}},
    "steeper": {"rule": {"form": "biomass_based", "f": 0.8, "lower": 0.2, "upper": 0.9}},
}


def _study_of_rules(fit, **more):
    procedure = {"estimator": "refit", "interval": 3}
    return {"years": 7, "scenarios": {"base": {"stock": fit}}, "procedure": procedure, "procedures": RULES | more}


def test_built_in_rules_share_a_loop_and_a_users_has_its_own(small_fit):
    study = _study_of_rules(small_fit, own={"rule": lambda view: 0.1 * view.biomass})
    batches = batches_of(plan(load_study(study), ["base"], [*RULES, "own"]), 5, None)
    kinds = [jax.tree.structure(batch.as_run()) for batch in batches]
    assert len(set(kinds[:-1])) == 1 and not batches[-1].alike
    assert [len(batch.own_functions()) for batch in batches] == [0] * len(RULES) + [1]


@pytest.mark.long
def test_rules_that_share_a_loop_give_their_own_results_and_keep_their_checkpoints(small_fit, tmp_path):
    study = _study_of_rules(small_fit)
    alone = mse.run(study, replicates=5, procedures=["sloped"], checkpoints=tmp_path)
    together = mse.run(study, replicates=5)
    quota = together.dataset["quota"].isel(scenario=0, area=0)
    np.testing.assert_allclose(quota.sel(procedure="sloped"), alone.dataset["quota"].squeeze(), rtol=1e-3)
    limited = quota.sel(procedure="limited").values
    assert np.abs(limited[:, 1:] / limited[:, :-1] - 1).max() == pytest.approx(0.05, rel=1e-4)
    assert len(np.unique(quota.isel(trajectory=0, year=0))) == len(RULES)
    assert "12 converged refits" in stocks.check(together, "true minima")["detail"]
    assert mse.run(study, replicates=5, checkpoints=tmp_path).summary["resumed_chunks"] == 1
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("assess.inference.checks.true_minimum.FURTHEST", 1e-9)
        strict = mse.run(study, replicates=5, checkpoints=tmp_path)
    assert stocks.check(strict, "true minima")["outcome"] == "warning" and "12 were not true" in repr(strict)


@pytest.mark.optimised
def test_a_fit_from_the_host_is_that_of_the_compiled_optimiser(small_fit):
    parts, estimates = small_fit.model.parts, small_fit.dataset["x"].values
    assert parts.is_small
    np.testing.assert_allclose(
        compiled_solve(None, parts, start_at(parts.declared.start), 1000).x, estimates, atol=1e-5
    )


@pytest.mark.parametrize("count", [1, 32, 75])
def test_draws_are_counted_in_rows_as_they_would_be_at_once(count):
    draws, cuts = np.random.default_rng(count).random(count), np.array([0.0, 0.3, 0.3, 0.8, 1.0])
    np.testing.assert_array_equal(_count_below(draws, cuts), np.searchsorted(np.sort(draws), cuts))


def test_the_map_into_the_bounds_is_a_difference_of_softplusses():
    u, box, softness = np.linspace(-9, 12, 85), Box(np.zeros(85), np.full(85, 2.0), np.ones(85)), np.full(85, 0.5)
    x, log_jacobian = constrain(box, softness, u)
    np.testing.assert_allclose(x, 0.5 * (np.logaddexp(0, 2 * u) - np.logaddexp(0, 2 * (u - 2))), atol=1e-14)
    slopes = expit(2 * u) - expit(2 * (u - 2))  # the bounds themselves are among the points
    np.testing.assert_allclose(jax.grad(lambda u: constrain(box, softness, u)[0].sum())(u), slopes, atol=1e-14)
    assert log_jacobian == pytest.approx(np.log(slopes / -np.expm1(-4)).sum(), rel=1e-7)


@pytest.mark.parametrize(("reach", "old", "new"), [(1, 5, 5), (1, 5, 6), (1, 4, 8), (2, 5, 9)])
def test_a_carried_factor_nearly_solves_the_longer_walk(reach, old, new):
    """A walk that is seen with error every year has a factor that soon settles, so an extended one is nearly exact."""
    band = Banded(Pattern(slot(np.arange(10)[:, None]), (False,), reach))

    def walk_to(last):
        steps = np.diff(np.eye(10)[: last + 1], axis=0)
        matrix = steps.T @ steps + 4 * np.diag(np.arange(10) <= last)
        blocks = np.pad(matrix, (0, reach)).reshape(-1, reach, 10 // reach + 1, reach).swapaxes(1, 2)
        return matrix, band.factorise(np.stack([np.moveaxis(blocks[:-1].diagonal(k), -1, 0) for k in (0, 1)]), 0.0)

    matrix, states = walk_to(new)[0], np.cos(np.arange(10)) * (np.arange(10) <= new)
    found = band.solve(band.extended(walk_to(old)[1], new), matrix @ states)
    np.testing.assert_allclose(found, states, atol=1e-3)


def test_a_reports_pictures_are_those_that_each_figure_would_save(small_fit):
    shown = re.findall(r"base64,([^\"]+)", small_fit._report())
    assert len(set(shown)) == len(shown) > 8
    for picture, figure in ((shown[0], plots.timeseries(small_fit)), (shown[1], plots.kobe(small_fit))):
        set_margins(figure)
        figure.savefig(saved := io.BytesIO())
        ours, theirs = (Image.open(file).convert("RGB") for file in (io.BytesIO(base64.b64decode(picture)), saved))
        np.testing.assert_array_equal(ours, theirs)


def test_programs_of_the_packages_own_parts_can_be_stored():
    """A closure in a static field would quietly have every command trace its programs again."""
    models = [assess.load(name) for name in ("starter", "cisco", "cisco-size", "lengths", "state-space")]
    models += [assess.load((stock := random_stock(design, 0)).model(stock.exact_data())) for design in range(4)]
    for own in (*(jax.tree.structure(model.parts) for model in models), DISTRIBUTIONS):
        assert stored_programs.identity_of(own)
    one, other = (stored_programs.identity_of(DISTRIBUTIONS[name]) for name in list(DISTRIBUTIONS)[:2])
    assert one != other
