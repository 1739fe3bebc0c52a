"""Ages that are missing in some years, and surveys that run beyond the catch, through every command."""

import numpy as np
import pandas as pd
import pytest
import stocks
from stocks import assert_same, evaluate

import assess
import mse
from mse.execution.replay import replay


def at_age(last_catch=2020, last=2020, gaps=True):
    """The small stock, whose survey is a table of numbers at age that lacks age 1 until 2008, and age 4 in 2015."""
    data, content = stocks.simulate(), stocks.small(last=last_catch)
    shares = data.survey_ages.set_index("year") / 100
    numbers = shares.mul(data.index["index"].to_numpy() / (shares @ stocks.WEIGHT), axis=0).astype(object)
    if gaps:
        numbers.loc[:2008, "1"] = numbers.loc[2015, "4"] = "NA"
    content["surveys"]["autumn"] = {"index": {"data": numbers.loc[:last], "cv": 0.15}}
    return content


@pytest.fixture(scope="module")
def fit():
    return assess.fit(at_age(2019))


def test_a_survey_at_age_needs_no_summing_by_hand():
    content, by_hand = at_age(gaps=False), at_age(gaps=False)
    table = content["surveys"]["autumn"]["index"]["data"]
    index = {"data": table.sum(axis=1).to_frame("index"), "unit": "numbers", "cv": 0.15}
    by_hand["surveys"]["autumn"] = {"index": index, "composition": table}
    assert_same(assess.load(content), assess.load(by_hand))


@pytest.mark.parametrize("likelihood", ["multinomial", "robust", "dirichlet_multinomial", "logistic_normal"])
@pytest.mark.long
def test_a_missing_age_is_scored_as_if_its_series_left_it_out(likelihood):
    """Each year's terms equal those of a model whose survey has just that year's ages in all years."""

    def terms(table):
        content = at_age()
        content["surveys"]["autumn"] = {
            "index": {"data": table, "cv": 0.15},
            "composition": {"data": table, "likelihood": likelihood},
        }
        model = assess.load(content)
        x = model.vector(
            {"autumn.catchability": 1, "autumn.selectivity.midpoint": 1.5, "autumn.selectivity.spread": 0.5}
        )
        found = stocks.jit(lambda x: evaluate(model.parts, x)[2])(x)
        return np.column_stack([found["totals"].value[:, 1], found["compositions.1"].value])

    partial, whole = (at_age(gaps=gaps)["surveys"]["autumn"]["index"]["data"] for gaps in (True, False))
    found = terms(partial)
    np.testing.assert_allclose(found[:8], terms(whole.drop(columns="1"))[:8], rtol=1e-8)
    np.testing.assert_allclose(found[8:14], terms(whole)[8:14], rtol=1e-8)


@pytest.mark.long
def test_a_survey_after_the_last_catch_finds_the_incoming_year_class(fit, tmp_path):
    table, complete = fit.timeseries.set_index("year"), assess.fit(at_age()).timeseries.set_index("year")
    assert (
        fit.converged and stocks.noted(fit, "Only surveys have data in 2020") and "trawl.f[2020]" not in fit.model.names
    )
    assert table.loc[2020, "f"] == table.loc[2019, "f"]
    assert table.loc[2020, "recruitment"] == pytest.approx(complete.loc[2020, "recruitment"], rel=0.2)
    without = assess.fit(at_age(2019, 2019)).timeseries.set_index("year")
    assert (
        table.loc[2019, "recruitment_se"] / table.loc[2019, "recruitment"]
        < without.loc[2019, "recruitment_se"] / without.loc[2019, "recruitment"]
    )
    fit.save(tmp_path / "fit")
    for source in (assess.convert(fit, tmp_path / "model"), tmp_path / "fit" / "fit.nc"):
        assert_same(assess.load(source), fit.model)


def test_biology_may_end_with_the_catch_and_a_far_year_is_refused():
    content = at_age(2018)
    content["biology"]["natural_mortality"] = pd.DataFrame({"year": stocks.YEARS[:-2], "m": np.linspace(0.2, 0.37, 18)})
    assert assess.load(content).parts.mortality.table.ravel()[-3:].tolist() == [0.37] * 3
    with pytest.raises(assess.InputError, match="the year 2015 is outside the model's 2001 to 2014"):
        assess.load(at_age(2010))


@pytest.mark.long
def test_a_peel_equals_a_fit_to_the_data_of_its_time(fit):
    checks = assess.diagnose(fit, retro=2, jitter=0, hindcast=1, self_test=4, profile=[])
    columns = ["ssb", "recruitment", "f"]
    peel = checks.tables["retrospective"].query("peel == 2")
    np.testing.assert_allclose(peel[columns], assess.fit(at_age(2017, 2018)).timeseries[columns], rtol=1e-5)
    assert len(checks.tables["composition_residuals"].query("series == 'autumn.ages'")) == 120 - 9
    assert checks.summary["self_test"]["converged"] == 1


@pytest.mark.parametrize("window", [None, 12])
@pytest.mark.long
def test_the_loop_goes_on_with_every_age_and_with_catches(fit, window):
    procedure = {"rule": {"form": "constant_f", "f": 0.3}, "estimator": {"form": "refit", "window": window}}
    study = {"years": 6, "scenarios": {"base": {"stock": fit}}, "procedures": {"one": procedure}}
    data = replay(study, "base", "one").state.data.data
    assert data.weight[0, 19:, 0].tolist() == [1] * 7 and data.proportions[1][0, 20:, 0, 0].all()
    results = mse.run(study, replicates=20)
    assert results.summary["failed_assessments"] == 0 and abs(results.medians()["biomass_error"].item()) < 0.1


@pytest.mark.long
def test_the_posterior_has_only_the_observed_bins(fit):
    observed = assess.sample(fit, draws=50, chains=2).to_arviz().observed_data
    assert int((observed["series"] == "autumn.ages").sum()) == 120 - 9
