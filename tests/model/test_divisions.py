"""Seasons, areas, movement and tags from a model's keys, against plain NumPy and simulated truth."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
import stocks
from oracles.divided_stocks import YEARS, at_truth, homing_stock, random_stock
from scipy.stats import nbinom
from ss3_files import assert_same

import assess
from assess.inference.describe import description
from assess.model.divisions.tags import Tags
from assess.model.objective import state_at


def by_period(stock, counted=np.asarray):
    """The expected recaptures [group, period, fleet], with the first period left out and those from 6 on pooled."""
    rows = stock.recaptures().assign(number=lambda rows: counted(rows["number"]))
    rows["period"] = rows.groupby(["group", "fleet"]).cumcount().clip(upper=6)
    counts = rows.groupby(["group", "period", "fleet"])["number"].sum().to_xarray()
    return counts.reindex(period=range(1, 7), fleet=stock.areas).fillna(0).values


@pytest.mark.long
@pytest.mark.parametrize("seed", stocks.only_some_in_ci(list(range(18)), [0, 2, 12]))
def test_a_random_divided_stock_equals_numpy(seed):
    stock = random_stock(seed) if seed < 12 else homing_stock(seed)
    model = assess.load(at_truth(stock))
    found = stocks.jit(description)(model.parts, model.parts.declared.start)
    np.testing.assert_allclose(found.series.ssb, stock.ssb.sum(axis=1), rtol=1e-4)
    np.testing.assert_allclose(found.stock.flows.ssb, stock.population_ssb, rtol=1e-4)
    np.testing.assert_allclose(found.predicted.totals, model.parts.observed.totals, rtol=1e-4)
    expected = by_period(stock)
    np.testing.assert_allclose(found.tags[0][1], expected, rtol=2e-4, atol=1e-9)
    np.testing.assert_array_equal(found.tags[0][0], by_period(stock, np.round))
    tags, (seen, mean), terms = model.parts.records[0], found.tags[0], found.terms["tag recaptures"]
    np.testing.assert_allclose(
        terms[0], -(seen * np.log((mean + 1e-6) / (mean + 1e-6).sum(axis=-1, keepdims=True))).sum(axis=-1), atol=1e-8
    )
    in_all = -nbinom.logpmf(seen.sum(axis=-1), (mean + 1e-6).sum(axis=-1), 0.5)
    np.testing.assert_allclose(terms[1], in_all * tags.amounts[1], atol=1e-8)


@pytest.mark.long
def test_simulated_recaptures_have_the_mean_and_the_overdispersion():
    model = assess.load(at_truth(random_stock(2)))

    def drawn(parts, keys):
        state, tags = state_at(parts, parts.declared.start), parts.records[0]
        return tags.expected(state), jax.vmap(lambda key: tags.redrawn(key, state).observed)(keys)

    expected, counts = stocks.jit(drawn)(model.parts, jax.random.split(jax.random.key(0), 2000))
    np.testing.assert_allclose(counts.mean(axis=0).sum(axis=1), expected.sum(axis=1), rtol=0.03, atol=0.3)
    np.testing.assert_allclose(counts.sum(axis=(2, 3)).var(axis=0) / expected.sum(axis=(1, 2)), 2, rtol=0.1)


def test_a_converted_model_is_the_same_model(tmp_path):
    model = assess.load(at_truth(random_stock(0)))
    assert_same(assess.load(assess.convert(model, tmp_path)), model)


@pytest.mark.parametrize(
    ("column", "times"), [("quarter", ["Q1", "Q3"]), ("month", [2, 12]), ("date", ["-03-31", "-04-01"])]
)
def test_a_table_may_give_quarters_months_or_dates(column, times):
    content = at_truth(random_stock(2))
    table = content["fleets"]["north"]["catch"]["data"]["file"]
    dated = table.assign(**{column: [times[season - 1] for season in table["season"]]}).drop(columns="season")
    if column == "date":
        dated["date"] = dated.pop("year").astype(str) + dated["date"]
    model = assess.load(content)
    content["fleets"]["north"]["catch"]["data"]["file"] = dated
    assert_same(assess.load(content), model)
    assert model.spec.fleets["north_season_2"].part_of == "north"


def monthly_catches(content):
    """Spread the north's catch of each season, of 3 and of 9 months, evenly over its months."""
    source = content["fleets"]["north"]["catch"]["data"]
    months = pd.DataFrame({"month": range(1, 13), "season": [1] * 3 + [2] * 9, "share": [1 / 3] * 3 + [1 / 9] * 9})
    table = source["file"].merge(months)
    source["file"] = table.assign(catch=table["catch"] * table["share"]).drop(columns=["season", "share"])
    return source


def test_monthly_catches_are_added_up_to_their_seasons():
    content = at_truth(random_stock(2))
    by_season, source = assess.load(content).parts.observed.totals, monthly_catches(content)
    np.testing.assert_allclose(assess.load(content).parts.observed.totals, by_season)
    table = source["file"]
    for spoilt, words in (
        (pd.concat([table, table[:1]], ignore_index=True), "this month of 2001 is repeated"),
        (table.assign(catch=table["catch"].mask(table["month"] == 2)), "is to be added to others"),
        (table.assign(cv=table["month"] / 100), "differ in 'cv'"),
    ):
        source["file"] = spoilt
        with pytest.raises(assess.InputError, match=words):
            assess.load(content)


def test_months_beside_seasons_are_added_too_but_weights_and_indices_never_are():
    content = at_truth(random_stock(2))
    by_season, source = assess.load(content).parts.observed.totals, monthly_catches(content)
    source["file"] = source["file"].assign(season=1 + (source["file"]["month"] > 3))
    np.testing.assert_allclose(assess.load(content).parts.observed.totals, by_season)
    monthly, small = pd.DataFrame({"year": np.repeat(YEARS, 2), "month": [1, 2] * len(YEARS)}), stocks.small()
    weights = {"file": monthly.assign(**{str(age): 1.0 for age in range(1, 7)}), "add_up": True}
    index = {"index": {"data": {"file": monthly.assign(index=5.0), "add_up": True}, "cv": 0.2}}
    for change in ({"biology": small["biology"] | {"weight": weights}}, {"surveys": {"autumn": index}}):
        with pytest.raises(assess.InputError, match="`add_up` is for"):
            assess.load(small | change)


def test_a_gear_of_one_season_takes_that_seasons_weights():
    content, seasons = at_truth(random_stock(2)), np.array([1, 2] * len(YEARS))
    weights = pd.DataFrame({"year": np.repeat(YEARS, 2), "season": seasons})
    weights = weights.assign(**{str(age): seasons * age for age in range(1, 7)})
    index = {"data": pd.DataFrame({"year": YEARS, "index": 100.0}), "cv": 0.2}
    content["surveys"]["late"] = {"index": index, "time": 0.8, "weight": weights}
    np.testing.assert_allclose(assess.load(content).spec.surveys["late"].weight["values"][0, 0], 2 * np.arange(1, 7))


def test_tags_of_fish_that_have_yet_to_settle_are_followed_all_the_same():
    stock = replace(random_stock(2), settling_time=0.5)
    content = at_truth(stock)
    content["tags"]["releases"] = content["tags"]["releases"].assign(age=1, season=1)
    model = assess.load(content)
    tags = next(record for record in model.parts.records if isinstance(record, Tags))
    expected = stocks.jit(lambda parts, x: tags.expected(state_at(parts, x)))(model.parts, model.parts.declared.start)
    assert (expected.sum(axis=(1, 2)) > 1).all()


def test_a_survey_of_two_seasons_has_one_curve_and_one_catchability():
    index = pd.DataFrame({"year": np.repeat(YEARS, 2), "season": [1, 2] * len(YEARS), "index": 100.0})
    content = at_truth(random_stock(2))
    content["surveys"]["both"] = {"index": {"data": index, "cv": 0.2}}
    model = assess.load(content)
    assert [model.spec.surveys[f"both_season_{s}"].time for s in (1, 2)] == [0.125, 0.625]
    assert sum("catchability" in name for name in model.names) == 1
    assert not any(name.startswith("both_season_2") for name in model.names)


def test_a_fleet_has_each_seasons_weights_and_another_gear_can_be_like_it():
    content = at_truth(random_stock(2))
    weights = pd.DataFrame({"season": np.repeat([1, 2], 6), "age": [*range(1, 7)] * 2, "weight": np.arange(1.0, 13)})
    content["fleets"]["north"] |= {"weight": weights, "selectivity": {}}
    content["fleets"]["south"]["selectivity"] = {"like": "north"}
    model = assess.load(content)
    found = [model.spec.fleets[f"north_season_{season}"].weight["values"].ravel() for season in (1, 2)]
    np.testing.assert_array_equal(np.concatenate(found), weights["weight"])
    assert {name.split(".")[0] for name in model.names if "selectivity" in name} == {"north_season_1"}


def test_a_survey_outside_its_tables_season_is_refused():
    content = at_truth(random_stock(2))
    content["surveys"]["early"] = {"index": pd.DataFrame({"year": YEARS, "season": 1, "index": 100.0}), "time": 0.5}
    with pytest.raises(assess.InputError, match="rows of season 1"):
        assess.load(content)


@pytest.mark.long
def test_free_first_numbers_reach_an_area_with_no_recruits_and_a_seasons_index_is_its_mean():
    stock = random_stock(2)
    content = at_truth(stock) | {"initial": {"form": "free"}}
    content["recruitment"]["shares"] = [{"area": "south"}]
    index = pd.DataFrame({"year": np.repeat(YEARS, 2), "season": [1, 2] * len(YEARS), "index": 100.0})
    content["surveys"]["cpue"] = content["surveys"]["north_survey"] | {"index": index, "time": "average"}
    content["surveys"]["north_survey"]["time"] = 0.125
    model = assess.load(content)
    found = stocks.jit(description)(model.parts, model.parts.declared.start)
    assert np.all(found.stock.flows.numbers[0, 0, 2:] > 0)
    predicted = dict(zip((series.name for series in model.totals), found.predicted.totals[0]))
    assert predicted["cpue_season_1.index"] == pytest.approx(predicted["north_survey.index"], rel=0.05)


def with_ages(season, catch_rows, drop=()):
    def change(content):
        fleet = content["fleets"]["north"]
        fleet["composition"] = pd.DataFrame({"year": YEARS, "season": season} | dict.fromkeys("123456", 10))
        fleet["catch"]["data"]["file"] = fleet["catch"]["data"]["file"].query(catch_rows).drop(columns=drop or [])

    return change


def changed(table, **values):
    return lambda content: content["tags"].update({table: content["tags"][table].assign(**values)})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda content: content.update(seasons=[3, 8]), "sum to 11"),
        (lambda content: content["fleets"]["north"].pop("area"), "in no area"),
        (lambda content: content["fleets"]["north"].update(area="nort"), "Did you mean 'north'"),
        (lambda content: content["fleets"]["north"].update(season=1), "rows of other seasons"),
        (lambda content: content["areas"]["movement"].append(content["areas"]["movement"][0]), "two rows move"),
        (lambda content: content["tags"].update(overdispersion=1.0), "must be above 1"),
        (lambda content: content["tags"].update(initial_loss=[0.1, 0.2]), "one for each of the 4"),
        (lambda content: content["tags"].update(reporting={"north": 70}), "between 0 and 1"),
        (lambda content: content["biology"].update(spawning_time=0.5, spawning_time_f=0.0), "from 0.25 to 1"),
        (lambda content: content["fleets"].update(north_season_1={"area": "north"}), "as another gear is"),
        (lambda content: content["surveys"]["north_survey"]["index"].update(form="f"), "is of all areas"),
        (lambda content: content["recruitment"].update(settlements={"next_year": True}), "no movement"),
        (lambda content: content.update(patterns={"only": {}}), "only one"),
        (lambda content: content.update(plus_group=False), "need a plus group"),
        (with_ages(season=1, catch_rows="season == 2"), "other tables have rows of season 1"),
        (with_ages(season=1, catch_rows="season == 2", drop="season"), "its other tables go by season"),
        (changed("recaptures", year=2001), "row 1, column 'group': this recapture is before the release"),
        (changed("recaptures", number=2000), "more of group 1 are recaptured"),
        (changed("recaptures", fleet="trawl"), "'trawl' is no fleet"),
        (changed("releases", age=9), "not one of the model's ages"),
        (changed("releases", season=3), "from 1 to 2"),
    ],
)
def test_bad_input_is_refused(change, words):
    content = at_truth(random_stock(2))
    change(content)
    with pytest.raises(assess.InputError, match=words):
        assess.load(content)


@pytest.mark.long
def test_the_example_with_tags_finds_its_simulated_movement_and_gives_advice(tmp_path):
    fit = assess.fit("two-areas")
    found = fit.parameters.set_index("parameter").loc[
        [f"movement.{way}.log_odds" for way in ("north.south", "south.north")]
    ]
    assert fit.converged and np.all(np.abs(found["estimate"] - [-1.0, -2.2]) < 2.5 * found["se"])
    assert stocks.check(fit, "movement")["outcome"] == "ok"
    fit.save(tmp_path)
    areas = pd.read_csv(tmp_path / "areas.csv")
    np.testing.assert_allclose(areas.groupby("year")["ssb"].sum(), fit.timeseries["ssb"], rtol=1e-5)
    assert assess.open_result(tmp_path / "fit.nc").model.names == fit.model.names
