"""Properties that hold whatever options are combined. benchmarks/random_stocks.py tries many more stocks."""

from itertools import product

import jax
import numpy as np
import pytest
import stocks
from oracles.random_lengths import length_options, random_length_stock
from oracles.random_stocks import CLASSES, PRECISE_CV, YEARS, at_level, options, pairs_in, random_stock

import assess
import mse
from assess.inference.describe import description
from mse.execution.replay import replay

DESIGNS = [60, 692, 917, 959, 1111, 1115, 1479, 1893, 2423, 2516, 3255, 14406]
LENGTH_DESIGNS = [8867, 9435, 11866, 12123, 12770, 14615, 14857, 18492, 21453, 21810, 22415, 25315, 28793]
"""Each list holds every pair of options. If you add an option, search for new seeds that do so."""


def exact_data_return_the_truth(stock, fit):
    assert fit.converged, fit
    np.testing.assert_allclose(fit.timeseries["ssb"], stock.history(stock.estimates(fit))[2], rtol=1e-6)
    np.testing.assert_allclose(fit.timeseries["ssb"], stock.history(stock.truth)[2], rtol=0.02)


def f40_leaves_forty_percent(stock, fit):
    f40 = fit.reference_points["F40"]
    assert_f40(stock, stock.estimates(fit), np.nan if f40 is None else f40)
    assert f40 is not None or "F40" in fit.summary["missing_reference_points"]


def assert_f40(stock, parameters, f40):
    """F40 leaves 40% of the spawners for each recruit, or is NaN because no F does."""
    now = stock.present(parameters)
    if not np.isnan(f40):
        assert stock.spawning_ratio(stock.at_f(now, f40)) == pytest.approx(0.4, rel=1e-5)
        return
    directed = np.array(stock.o.directed)
    most = stock.most_f / stock.rates(at_level(now, directed))[1].max()
    highest, lowest = (stock.spawning_ratio(at_level(now, np.where(directed, k, 1.0))) for k in (0.0, most))
    assert not lowest < 0.4 <= highest


def the_loop_settles_at_the_reference_points(stock, fit):
    p, points = stock.estimates(fit), fit.reference_points
    now, flat = stock.present(p), {"alpha": p["recruitment.r0"], "beta": 0} if stock.o.curve == "mean" else {}
    procedures = {name: {"rule": {"form": "constant_f", "f": 1.0, "f_unit": name}} for name in ("Fmsy", "F40")}
    procedures["given"] = {"rule": {"form": "constant_f", "f": points["Fmsy"] or 0.0}}
    scenario = {"stock": fit, "uncertainty": False, "recruitment": {"sd": 0} | flat, "max_f": 20}
    study = {"years": 600, "replicates": 1, "scenarios": {"base": scenario}, "procedures": procedures}
    data = mse.run(study, width=1).dataset.isel(scenario=0, area=0, replicate=0, trajectory=0, year=-1)
    assert data["baseline"] == pytest.approx(points["SSB0"], rel=1e-8)
    assert stock.long_run(p, at_level(now, 0.0))[1] == pytest.approx(points["SSB0"], rel=1e-4)
    if points["SSB40"] is not None:
        found = data.sel(procedure="F40")
        np.testing.assert_allclose([found["f"], found["biomass"]], [points["F40"], points["SSB40"]], rtol=1e-3)
    if points["Fmsy"] is None:
        assert "Fmsy" in fit.summary["missing_reference_points"]
        return
    lower, best, higher = (stock.long_run(p, stock.at_f(now, points["Fmsy"] * k)) for k in (0.95, 1, 1.05))
    assert best == pytest.approx((points["MSY"], points["SSBmsy"]), rel=1e-3) and lower[0] < best[0] > higher[0]
    np.testing.assert_allclose([data["msy"], *data["catch"].sel(procedure=["Fmsy", "given"])], points["MSY"], rtol=1e-3)


def a_refit_in_the_loop_equals_a_fit(stock, fit):
    model, added = fit.model, 2
    sampling = {series.name: {"cv": 0.1} for series in model.totals}
    sampling |= {series.name: {"sample_size": 200} for series in model.compositions}
    procedure = {"rule": {"form": "constant_f", "f": 0.4}, "estimator": "refit", "interval": added, "data": sampling}
    study = {"years": added + 1, "scenarios": {"base": {"stock": fit}}, "procedures": {"refit": procedure}}
    run = replay(study, "base", "refit")
    seen, data = jax.tree.map(lambda a: a[0, : len(YEARS) + added], run.state.data.data), {}
    for i, total in enumerate(model.totals):
        ages = next(series for series in model.compositions if series.gear == total.gear)
        size, present = seen.sizes[ages.group][:, ages.position], seen.weight[:, i] > 0
        fish = seen.proportions[ages.group][:, ages.position].reshape(len(size), -1, CLASSES) * size[:, None, None]
        data[total.gear] = (seen.totals[:, i] * present, np.where(present, seen.sd[:, i], 0.1), fish, size)
    again = assess.fit(stock.model(data))
    assert again.converged and not run.record.failed.any(), again
    np.testing.assert_allclose(run.record.estimated_numbers[-1, 0], again.dataset["numbers"][-1].sum("sex"), rtol=2e-3)


def precise_data_in_the_loop_return_the_true_stock(stock, fit):
    sampling = {series.name: {"cv": PRECISE_CV} for series in fit.model.totals if series.kind in ("catch", "index")}
    sampling |= {series.whole: {"sample_size": 5000} for series in fit.model.compositions}
    procedure = {"rule": {"form": "constant_f", "f": 0.4}, "estimator": "refit", "interval": 3, "data": sampling}
    scenario = {"stock": fit, "uncertainty": False}
    results = mse.run({"years": 7, "replicates": 1, "scenarios": {"base": scenario}, "procedures": {"own": procedure}})
    assert results.summary["failed_assessments"] == 0 and results.medians()["biomass_abs_error"].item() < 0.05


def a_forecast_equals_numpy(stock, fit):
    p, flat = stock.estimates(fit), stock.o.curve == "mean"
    years, deviations = stock.history(p)[0], stock.deviations(p)
    later = [stock.at_f(stock.present(p), f) for f in (0.6, 0.4, 0.4)]
    deviations += [np.log(np.mean(np.exp(deviations))) * flat] * 3
    numbers, ssb = stock.run(p, years + later, deviations, stock.first_survivors(p))
    landed = [stock.directed_landings(now, own) for now, own in zip(later, numbers[-3:])]
    chosen = (YEARS[0], YEARS[-1]) if flat else None
    ours = assess.forecast(fit, catch={2013: landed[0]}, f=0.4, recruitment_years=chosen, deterministic=True).timeseries
    np.testing.assert_allclose(ours[["ssb", "catch"]][1:].T, [ssb[-3:], landed], rtol=1e-6, atol=1e-9)


def units_names_and_order_change_nothing(stock, fit):
    other = assess.fit(stock.model(stock.exact_data(), 1000.0, 0.01, lambda name: f"{name[::-1]}.f", -1))
    units = {"ssb": 0.01, "recruitment": 1e-5, "f": 1.0}
    np.testing.assert_allclose(
        other.timeseries[list(units)], fit.timeseries[list(units)] * list(units.values()), rtol=1e-4
    )
    for name, value in fit.reference_points.items():
        unit = 1.0 if name.startswith("F") else 1e-5 if name == "R0" else 0.01
        assert other.reference_points[name] == (value and pytest.approx(value * unit, rel=1e-4)), name


PROPERTIES = [
    exact_data_return_the_truth,
    f40_leaves_forty_percent,
    the_loop_settles_at_the_reference_points,
    a_refit_in_the_loop_equals_a_fit,
    a_forecast_equals_numpy,
    units_names_and_order_change_nothing,
]
LENGTH_PROPERTIES = [
    precise_data_in_the_loop_return_the_true_stock if holds is a_refit_in_the_loop_equals_a_fit else holds
    for holds in PROPERTIES
]


@pytest.mark.parametrize(("options_of", "designs"), [(options, DESIGNS), (length_options, LENGTH_DESIGNS)])
def test_the_designs_hold_every_pair_of_options(options_of, designs):
    assert pairs_in(map(options_of, range(3000))) <= pairs_in(map(options_of, designs))


@pytest.mark.parametrize("design", DESIGNS + LENGTH_DESIGNS)
@pytest.mark.long
def test_the_true_parameters_give_numpys_stock_data_and_f40(design):
    """One pass through the model, with no fit."""
    stock = (random_stock if design in DESIGNS else random_length_stock)(design, 0)
    model = assess.load(stock.model(stock.exact_data()))
    assert_as_in_numpy(stock, model, stock.truth)


def divided(stock):
    """The stock's model and its parameters, as two populations of one curve's shape that are fished alike everywhere.

    It has three seasons, and fish move within the year too. None of that changes any total.
    """
    content, shares, truth = stock.model(stock.exact_data()), {"inner": 0.3, "outer": 0.7}, {}
    content |= {"seasons": [2, 7, 3], "populations": {name: {} for name in shares}}
    content["areas"] = {"names": list(shares), "movement": [{"from": "inner", "to": "outer", "season": 2}]}
    for fleet in content["fleets"].values():
        fleet |= {"area": list(shares), "season": 1 if stock.o.pulse else None}
    for (name, value), (population, share) in product(stock.truth.items(), shares.items()):
        is_amount = name.startswith(("recruitment.r0", "initial.numbers"))
        own = name.replace("recruitment.", f"populations.{population}.").replace("numbers[", f"numbers[{population},")
        truth[own] = value * share if is_amount else value
    return assess.load(content), truth


@pytest.mark.parametrize("design", stocks.only_some_in_ci(DESIGNS, [60, 959]))
@pytest.mark.long
def test_seasons_areas_and_populations_cross_with_every_other_option(design):
    stock = random_stock(design, 0)
    assert_as_in_numpy(stock, *divided(stock))


def assert_as_in_numpy(stock, model, truth):
    found = stocks.jit(description)(model.parts, model.vector(truth))
    _, numbers, ssb = stock.history(stock.truth)
    np.testing.assert_allclose(found.stock.numbers, numbers, rtol=1e-6)
    np.testing.assert_allclose(found.stock.ssb, ssb, rtol=1e-6)
    stocks.assert_predicts_its_data(model, found.predicted)
    assert_f40(stock, stock.truth, found.reference_points.values["F40"])


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.long
def test_a_fit_its_reference_points_its_forecast_and_its_loop(design):
    stock = random_stock(design, 0)
    fit = assess.fit(stock.model(stock.exact_data()))
    exact_data_return_the_truth(stock, fit)
    f40_leaves_forty_percent(stock, fit)
    a_forecast_equals_numpy(stock, fit)
    the_loop_settles_at_the_reference_points(stock, fit)


@pytest.mark.parametrize("design", stocks.only_some_in_ci(DESIGNS, [60]))
@pytest.mark.long
def test_refits_and_other_units(design):
    stock = random_stock(design, 1)
    fit = assess.fit(stock.model(stock.exact_data()))
    a_refit_in_the_loop_equals_a_fit(stock, fit)
    units_names_and_order_change_nothing(stock, fit)


@pytest.mark.parametrize("design", stocks.only_some_in_ci([21453, 8867, 11866], [21453]))
@pytest.mark.long
def test_a_random_stock_with_lengths(design):
    stock = random_length_stock(design, 0)
    fit = assess.fit(stock.model(stock.exact_data()))
    for holds in LENGTH_PROPERTIES:
        holds(stock, fit)
