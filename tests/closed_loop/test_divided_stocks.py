"""Seasons, areas, populations and tags in the closed loop: as the truth, and in the estimator."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import stocks
from oracles.divided_stocks import MATURITY, WEIGHT, M, at_truth, homing_stock, random_stock

import assess
import mse
from assess.dynamics.fishing import MultipleOf
from assess.formats.model_file.models import model_of
from assess.model.divisions.tag_keys import YearlyTagKeys
from assess.model.objective import state_at
from assess.model.spec.document import Table
from mse.execution.programs import worlds_of
from mse.execution.replay import replay
from mse.management.estimators.refit_plan import compared_classes
from mse.management.gears import Counterparts
from mse.operating.world import TrueYear
from mse.results.checks import _unrecorded_catch_notes
from mse.study.loading import load_study
from mse.study.plan import plan

BIOLOGY = {"natural_mortality": M, "weight": WEIGHT, "maturity": MATURITY}
RULE = {"form": "constant_f", "f": 0.3}


def study_of(stock, procedure, years=6, **scenario):
    """A study of a NumPy stock, whose fleets and surveys have ages sampled in all years."""
    content = at_truth(stock) | {"reference_points": {"selectivity_years": 1}}
    for name, fleet in content["fleets"].items():
        ages = stock.catch_table().query(f"area == '{name}'").drop(columns=["area", "catch"])
        fleet["composition"] = {"data": ages, "sample_size": 5000}
        fleet["catch"]["cv"] = 1e-4
    for survey in content["surveys"].values():
        ages = stock.survey_table().query(f"area == '{survey['area']}'").drop(columns=["area", "index"])
        survey["composition"], survey["index"]["cv"] = {"data": ages, "sample_size": 5000}, 1e-4
    content["surveys"]["south_survey"]["catchability"] = 3.0
    model = assess.load(content)
    known = pd.DataFrame([{"draw": 1} | {entry.name: entry.start for entry in model.free}])
    true = {"stock": model, "draws": known, "recruitment": {"sd": 0.0}} | scenario
    return {"years": years, "scenarios": {"base": true}, "procedures": {"own": {"rule": RULE} | procedure}}


def set_up(study):
    ready = plan(load_study(study), ["base"], ["own"])
    world = jax.tree.map(lambda a: a[0], worlds_of(ready.scenarios["base"].truth, 0, 0, 1))
    return world, ready.procedure("base", "own")


def one_area_estimator(**changes):
    model = {
        "ages": [1, 6],
        "biology": BIOLOGY,
        "fleets": {"all": {"catch": {"cv": 0.05}, "composition": {"sample_size": 100}}},
        "surveys": {"wide": {"index": {"cv": 0.2}, "composition": {"sample_size": 100}}},
    }
    gears = {"all": ["north", "south"], "wide": ["north_survey", "south_survey"]}
    return {"form": "refit", "model": model, "gears": gears} | changes


@pytest.mark.long
def test_a_yearly_estimator_of_one_area_is_given_the_sums_of_the_true_seasons_and_areas():
    stock = replace(random_stock(0), settling_time=0.0)
    world, procedure = set_up(study_of(stock, {"estimator": one_area_estimator()}))
    seen = stocks.jit(type(procedure.collection).before_projection)(procedure.collection, world).data
    caught, surveyed = stock.caught.sum(axis=(1, 2)), stock.surveyed[:, 0] + 3 * stock.surveyed[:, 1]
    np.testing.assert_allclose(seen.totals[0, :20], np.column_stack([caught @ WEIGHT, surveyed @ WEIGHT]), rtol=1e-3)
    found = np.concatenate([proportions[0, :20] for proportions in seen.proportions], axis=1)
    wanted = np.stack([fish / fish.sum(axis=1, keepdims=True) for fish in (caught, surveyed)], axis=1)
    np.testing.assert_allclose(found, wanted, atol=0.025)
    np.testing.assert_allclose(found.mean(axis=0), wanted.mean(axis=0), atol=0.004)


def expected_recaptures(world, tagging):
    """The recaptures [year, release, season, fishery] of the first year's tags, while the last F goes on."""

    def one_year(state, t):
        stock, tagged = state
        year = TrueYear.of(world, stock, t)
        stock, flows = year.advance(MultipleOf(year.fishery, stock.f_multiplier))
        tagged, expected = tagging.expected(year, flows, tagged)
        return (stock, tagged), (expected[t], flows.ssb)

    return jax.lax.scan(one_year, (world.start, tagging.none_at_liberty()), jnp.arange(5))[1]


@pytest.mark.long
def test_a_procedures_tags_are_recaptured_as_in_numpy_and_each_population_follows_its_own_curve():
    stock = homing_stock(12)
    stock = replace(stock, f=np.concatenate([stock.f[:15], np.repeat(stock.f[-1:], 5, axis=0)]))
    tags = {"number": 1000, "ages": 3, "by": "population", "only": "blue"}
    world, procedure = set_up(study_of(stock, {"estimator": "refit", "tags": tags}, tags={"reporting": 0.4}))
    found, ssb = stocks.jit(expected_recaptures)(world, procedure.collection.tagging)
    wanted = replace(stock, releases=[(15, 0, "blue", 2, 1000)], reporting=0.4).recaptures()["number"]
    np.testing.assert_allclose(found.ravel(), wanted, rtol=1e-3)
    np.testing.assert_allclose(ssb, stock.projected(stock.f[-1], 5)[0], rtol=1e-3)


@pytest.mark.long
def test_yearly_tags_are_scored_as_the_same_real_ones_are():
    stock = homing_stock(12)
    stock = replace(stock, releases=[(year, 0, area, 2, 400) for year in (15, 17, 19) for area in (0, 1)])
    content = at_truth(stock)
    content["tags"] |= {"least_recaptures": 60, "emphasis": 0.5, "reporting_trend": {"north": -0.1}}
    real = assess.load(content)
    each_year = Table("tags", **{name: column[:2] for name, column in real.spec.tags.releases.columns.items()})
    keys = dict(real.spec.tags) | {"releases": None, "recaptures": None, "each_year": each_year}
    keys = YearlyTagKeys.model_construct(**keys, release_years=[2016, 2018, 2020], years_followed=5)
    parts = model_of(real.spec.replace(tags=keys)).parts
    recaptured = np.zeros_like(parts.records[0].recaptured)
    recaptured[15::2] = real.parts.records[0].observed.reshape(recaptured[15::2].shape)

    def scores(parts, yearly):
        state = state_at(parts, parts.declared.start)
        return [tags.terms(state)[tags.label].value.sum() for tags in (parts.records[0], yearly)]

    assert 0 < np.count_nonzero(real.parts.records[0].amounts.any(axis=(0, 2))) < 6
    np.testing.assert_allclose(*stocks.jit(scores)(real.parts, replace(parts.records[0], recaptured=recaptured)))


def mixing_study(estimator=None, **procedure):
    """Two populations of unlike size, which mix unevenly between two management areas."""
    fleet = {"catch": {"cv": 0.02}, "composition": {"sample_size": 2000}}
    known = {"selectivity": {"midpoint": 2.5, "spread": 0.5}}
    stock = {"ages": [1, 6], "biology": BIOLOGY, "fleets": {"trawl": fleet | known}}
    model = {
        "ages": [1, 6],
        "biology": BIOLOGY,
        "areas": ["west", "east"],
        "populations": {"west": {}, "east": {}},
        "recruitment": {"r0": {"start": 2000.0}, "sd": 0.4},
        "fleets": {f"trawl_{area}": fleet | {"area": area} for area in ("west", "east")},
    }
    scenario = {
        "stock": stock,
        "populations": ["east", "west"],
        "mixing": [0.1, 0.4],
        "recruitment": {"form": "mean", "alpha": [1000.0, 4000.0], "beta": 0.0, "sd": 0.4},
        "tags": {"initial_loss": 0.1, "loss_rate": 0.05, "reporting": 0.6},
    }
    assumed = {"initial_loss": 0.1, "loss_rate": 0.05, "overdispersion": 1.001}
    assumed["reporting"] = dict.fromkeys(model["fleets"], 0.6)
    procedure = {
        "rule": RULE,
        "burn_in": 10,
        "interval": 3,
        "estimator": {"form": "refit", "model": model, "window": 8, "tags": assumed} | (estimator or {}),
        "tags": {"number": 20000, "ages": 3, "by": "population", "every": 2, "years_followed": 3},
    } | procedure
    return {"years": 17, "scenarios": {"base": scenario}, "procedures": {"own": procedure}}


@pytest.mark.long
def test_a_joint_assessment_with_tags_finds_the_mixing_and_gives_each_area_its_f():
    run = replay(mixing_study(), "base", "own")
    record, assessed = run.record, np.array([10, 13, 16])
    assert np.flatnonzero(record.assessed[:, 0]).tolist() == assessed.tolist() and not record.failed.any()
    found = dict(zip(run.estimator.names, run.state.memory.sources[0]))
    away = jax.nn.sigmoid(
        np.array([found[f"populations.{way}"] for way in ("east.log_odds.west", "west.log_odds.east")])
    )
    np.testing.assert_allclose(away, [0.1, 0.4], atol=0.015)
    older = [numbers[assessed, :, 2:].sum(axis=-1) for numbers in (record.estimated_numbers, record.area_numbers)]
    np.testing.assert_allclose(*older, rtol=0.06)
    np.testing.assert_allclose(record.f[assessed], 0.3, rtol=0.12)


@pytest.mark.long
def test_a_study_scores_each_population_of_the_stocks_own_model():
    stock = homing_stock(12)
    study = study_of(stock, {"rule": "none"}, years=40)
    study["metrics"] = {name: {"form": "depletion", "population": name, "window": [1, 1]} for name in stock.populations}
    data = mse.run(study, replicates=1).dataset.squeeze()
    ssb = stock.projected(0 * stock.f[-1], 40)[0]
    np.testing.assert_allclose(data["population_biomass"], ssb, rtol=1e-3)
    np.testing.assert_allclose(data["biomass"], ssb.sum(axis=1), rtol=1e-3)
    np.testing.assert_allclose(data["metrics"].sel(metric=list(stock.populations)), ssb[0] / stock.ssb0, rtol=1e-3)


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (mixing_study(tags=None), "the procedure releases none"),
        (mixing_study(tags={"number": 5, "ages": 9}), "give ages of the true stock"),
        (mixing_study(tags={"number": 5, "ages": 3, "only": "north"}), "tags.only"),
        (mixing_study({"project_f": "quota"}, lag=2), "no one quota"),
        (mixing_study({"gears": {"trawl_east": "trowl"}}), "Did you mean 'trawl'"),
        (mixing_study({"gears": {"trawl_east": ["trawl", "trawl"]}}), "would count twice"),
        (mixing_study({"model": one_area_estimator()["model"]}), "needs all of those as `areas`"),
        (mixing_study({"tags": {"emphasis": [1, 0]}}), "tags.emphasis: .* not a list"),
    ],
)
def test_bad_input_is_refused(study, words):
    with pytest.raises(assess.InputError, match=words):
        plan(load_study(study), ["base"], ["own"])


def planned_on_two_areas(estimator, changes=(), **procedure):
    stock = replace(random_stock(0), settling_time=0.0)
    study = study_of(stock, {"estimator": estimator} | procedure)
    study["scenarios"]["base"]["stock"] = assess.load(study["scenarios"]["base"]["stock"], dict(changes) or None)
    return plan(load_study(study), ["base"], ["own"])


@pytest.mark.long
def test_gears_that_cannot_be_pooled_are_refused_and_a_forgotten_fleet_is_noted():
    with pytest.raises(assess.InputError, match="wide.index pools series that are collected in different years"):
        planned_on_two_areas(one_area_estimator(), data={"north_survey.index": {"every": 2}})
    with pytest.raises(assess.InputError, match="only some of its fleets are `directed`"):
        planned_on_two_areas(one_area_estimator(), {"fleets.south_season_1.directed": False})
    forgetful = planned_on_two_areas(one_area_estimator(gears={"all": ["north"], "wide": ["north_survey"]}))
    assert "never hears of the catch of south" in _unrecorded_catch_notes(forgetful)[0]
    assert not _unrecorded_catch_notes(planned_on_two_areas(one_area_estimator()))


def with_fleets(*names, **keys):
    fleets = {name: {"catch": {"cv": 0.05}} | more for name, more in names}
    return assess.load({"ages": [1, 6], "years": [2001, 2005], "biology": BIOLOGY, "fleets": fleets} | keys)


def test_gears_are_matched_by_whole_words_and_never_across_unlike_seasons():
    joint = with_fleets(*((f"gill_net_{area}", {"area": area}) for area in "ns"), areas=["n", "s"])
    found = Counterparts.of(with_fleets(("gill_net", {})), joint, {}, ["s", "n"])
    assert found.of_gear == {"gill_net_n": (("gill_net",), 1), "gill_net_s": (("gill_net",), 0)}
    quarters, halves = (
        with_fleets(*((f"seine_season_{s}", {"season": s}) for s in range(1, n + 1)), seasons=n) for n in (4, 2)
    )
    with pytest.raises(assess.InputError, match="other seasons than the truth"):
        Counterparts.of(quarters, halves, {}, ["all"])


def test_recruits_that_only_one_model_has_as_the_year_opens_are_not_compared():
    yearly = with_fleets(("trawl", {}))
    late = with_fleets(("trawl", {}), seasons=2, recruitment={"settlements": [7]})
    assert [matrix.sum() for matrix in compared_classes(late, yearly)] == [5, 5]
    assert [matrix.sum() for matrix in compared_classes(late, late)] == [6, 6]
