"""Lengths in a model by age: the example, and its tables. test_random_stocks.py holds the comparison with NumPy."""

import numpy as np
import pandas as pd
import pytest
import stocks

import assess
import mse

FOLDER = stocks.ROOT / "data" / "lengths"


def with_otoliths(table):
    return assess.load("lengths", {"surveys.summer.ages_at_size": table})


@pytest.mark.parametrize(
    ("column", "change", "message"),
    [
        ("length", lambda own: own * 10, "outside the size bins"),
        ("length", lambda own: own / 100, "outside the size bins"),
        ("length", lambda own: own.where(own.index != 5, 999), "999 is outside"),
        ("age", lambda own: own.where(own.index != 5, 999), "no fish is 999"),
    ],
)
def test_otoliths_in_another_unit_or_with_a_code_are_refused(column, change, message):
    table = pd.read_csv(FOLDER / "otoliths.csv")
    with pytest.raises(assess.InputError, match=message):
        with_otoliths(table.assign(**{column: change(table[column])}))


def test_old_fish_join_the_plus_group_with_a_note():
    table = pd.read_csv(FOLDER / "otoliths.csv")
    model = with_otoliths(table.assign(age=table["age"].replace(15, 40)))
    assert any("ages up to 40" in note for note in model.spec.notes)
    np.testing.assert_equal(model.parts.observed.proportions, assess.load("lengths").parts.observed.proportions)


def test_ages_at_length_by_fish_and_by_sample_agree():
    table = pd.read_csv(FOLDER / "otoliths.csv")
    wide = table.pivot_table("count", ["year", "length"], "age", fill_value=0).reset_index()
    by_fish = table.loc[table.index.repeat(table["count"])].drop(columns="count")
    one, other = (with_otoliths(own).parts.observed for own in (wide, by_fish))
    np.testing.assert_equal((one.proportions, one.sizes), (other.proportions, other.sizes))


@pytest.fixture(scope="module")
def fit():
    return assess.fit("lengths")


@pytest.mark.long
def test_the_example_returns_its_simulated_truth(fit, tmp_path):
    truth, found = pd.read_csv(FOLDER / "truth.csv"), fit.parameters.set_index("parameter")
    assert fit.converged and len((FOLDER / "model.toml").read_text().splitlines()) < 40
    assert fit.timeseries["ssb"].iloc[-1] == pytest.approx(36_724, abs=1)
    assert np.all(np.abs(fit.timeseries["ssb"] - truth["ssb"]) < 3 * fit.timeseries["ssb_se"])
    for name, value in {"lengths.old": 65, "lengths.k": 0.22, "trawl.size_selectivity.midpoint": 40}.items():
        assert found.loc[name, "estimate"] == pytest.approx(value, abs=3 * found.loc[name, "se"])
    fit.save(tmp_path)
    assert "Ages at size" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert assess.open_result(tmp_path / "fit.nc").model.names == fit.model.names


@pytest.mark.exhaustive
def test_the_example_is_truth_and_estimator_in_a_loop(fit):
    procedure = {"rule": {"form": "constant_f", "f": 0.2}, "estimator": "refit", "interval": 2}
    study = {"years": 8, "replicates": 10, "scenarios": {"base": {"stock": fit}}, "procedures": {"own": procedure}}
    results = mse.run(study)
    assert results.summary["failed_assessments"] == 0 and results.medians()["biomass_abs_error"].item() < 0.25
