"""Arrays, Series and DataFrames give the same model, study or forecast as lists and tables do."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import stocks
import xarray as xr

import assess
from assess.model.spec.plain_values import takes_arrays
from mse.study.loading import load_study

KINDS = {"numpy": np.array, "jax": jnp.array, "series": pd.Series, "xarray": xr.DataArray}


def loaded(changes):
    return assess.load(stocks.small(years=[2001, 2020]), changes)


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_any_array_stands_for_a_list(kind):
    lists = {
        "ages": [1, 6],
        "biology.maturity": [0, 0.1, 0.5, 1, 1, 1],
        "recruitment.deviations": np.linspace(-1, 1, 20).tolist(),
        "fleets.trawl.f.start": np.linspace(0.1, 0.3, 20).tolist(),
        "fleets.trawl.selectivity.from": [2001, 2010],
        "report.f_classes": [3, 5],
        "report.spr": [30, 45],
    }
    stocks.assert_same(loaded({key: kind(values) for key, values in lists.items()}), loaded(lists))


@pytest.mark.parametrize("kind", [np.float64, np.float32, jnp.array, np.array])
def test_any_single_number_stands_for_a_float(kind):
    numbers = {"biology.natural_mortality": 0.25, "recruitment.sd": 0.5, "surveys.autumn.time": 0.75}
    numbers |= {"fleets.trawl.f_walk": 0.5, "surveys.autumn.catchability.start": 2.0}
    stocks.assert_same(loaded({key: kind(value) for key, value in numbers.items()}), loaded(numbers))


def test_series_and_arrays_stand_for_tables_of_data():
    index = pd.Series(np.linspace(5, 9, 20), stocks.YEARS).where(stocks.YEARS != 2005)
    ages = pd.DataFrame(np.arange(120.0).reshape(20, 6), pd.Index(stocks.YEARS, name="year"), range(1, 7))
    misread = pd.DataFrame(np.eye(6) * 0.4 + 0.1, pd.Index(range(1, 7), name="age"), range(1, 7))

    def model(index, ages, misread, m):
        survey = {"index": {"data": index, "cv": 0.2}, "composition": {"data": ages, "sample_size": 50}}
        return loaded({"surveys.autumn": survey, "ageing_error.matrix": misread, "biology.natural_mortality": m})

    m = pd.Series(np.linspace(0.2, 0.3, 20), stocks.YEARS)
    expected = model(pd.DataFrame({"year": index.index, "index": index.values}), ages, misread, m.values[:, None])
    stocks.assert_same(model(index[::-1].dropna(), ages, misread, m[::-1]), expected)
    stocks.assert_same(model(index.to_numpy(), jnp.array(ages.to_numpy()), misread.to_numpy(), m), expected)
    stocks.assert_same(model(index.rename_axis("year").to_xarray(), ages.to_numpy().tolist(), misread, m), expected)


def test_what_an_array_masks_is_missing():
    values, hidden = np.linspace(100, 200, 20), np.arange(20) < 3
    masked, with_gaps = (
        loaded({"surveys.autumn.index": index})
        for index in (np.ma.array(values, mask=hidden), np.where(hidden, np.nan, values))
    )
    stocks.assert_same(masked, with_gaps)
    for key, count in (("biology.maturity", 6), ("recruitment.deviations", 20)):
        with pytest.raises(assess.InputError):
            loaded({key: np.ma.array(np.ones(count), mask=hidden[:count])})


def test_targets_by_year_may_be_any_labelled_array():
    series, taken = (
        pd.Series({2021: 400.0, 2022: 500.0}).rename_axis("year"),
        takes_arrays("catch")(lambda catch: catch),
    )
    for given in (series, series.to_xarray(), series.to_frame("catch"), series.reset_index(name="catch")):
        assert taken(catch=given) == {2021: 400, 2022: 500}


def test_an_array_that_could_be_misread_is_refused():
    with pytest.raises(assess.InputError, match="its index is not"):
        loaded({"recruitment.deviations": xr.DataArray(np.arange(20.0), {"year": stocks.YEARS[::-1]})})
    with pytest.raises(assess.InputError, match="its index is not"):
        loaded({"recruitment.deviations": pd.Series(np.arange(20.0), stocks.YEARS[::-1])})
    with pytest.raises(assess.InputError, match="each of the 20 years"):
        loaded({"surveys.autumn.index": np.ones(19)})
    with pytest.raises(assess.InputError, match="no years of its own"):
        assess.load(stocks.small(), {"surveys.autumn.index": np.ones(20)})


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_a_study_takes_arrays(kind):
    def procedures(array):
        rule = {"form": "ramp", "levels": array([0.1, 0.4]), "f": array([0.0, 0.2])}
        keys = {"rule": rule, "interval": np.int64(2), "grid": {"rule.multiplier": array([0.5, 1.0])}}
        return load_study(stocks.study({"ramp": keys})).procedures

    assert procedures(kind) == procedures(list)


@pytest.mark.long
def test_a_forecast_takes_a_series_by_year_and_arrays(small_fit):
    catches = {2021: 50.0, 2022: 60.0}
    expected = assess.forecast(small_fit, catch=catches, f=0.2, recruitment_years=(2005, 2015), draws=20)
    found = assess.forecast(
        small_fit,
        catch=pd.Series(catches),
        f=jnp.array(0.2),
        recruitment_years=np.array([2005, 2015]),
        draws=np.int64(20),
    )
    pd.testing.assert_frame_equal(found.timeseries, expected.timeseries)
