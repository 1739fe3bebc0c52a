"""What users stored keeps opening. The samples in stored/ are simulated, and must never be rewritten."""

import shutil

import h5netcdf
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import stocks

import assess
import mse
from mse.execution.checkpoints import read_chunk

STORED = stocks.ROOT / "tests" / "stored"
FORMAT_1 = STORED / "1"


def test_a_model_file_and_its_fit():
    stored = assess.open_result(FORMAT_1 / "fit.nc")
    assert stored.converged and stored.summary["seed"] == 0 and "jax" in stored.summary["versions"]
    for source in (FORMAT_1 / "model.toml", stored):
        again = assess.fit(source)
        assert again.objective == pytest.approx(stored.objective, abs=1e-6)
        pd.testing.assert_frame_equal(again.timeseries, stored.timeseries, rtol=1e-4)


@pytest.mark.parametrize("folder", ["1-walk", "2"])
@pytest.mark.long
def test_a_stored_fit_keeps_the_anchor_that_it_was_estimated_with(folder, tmp_path):
    """Both are of one model, whose M walks and whose recruits are partly mature. Format 1 scaled it otherwise."""
    stored = assess.open_result(STORED / folder / "fit.nc")
    pd.testing.assert_frame_equal(assess.fit(stored).timeseries, stored.timeseries, rtol=1e-4)
    assert assess.fit(assess.convert(stored, tmp_path / "model")).objective == pytest.approx(stored.objective)
    stored.save(tmp_path / "again")


def test_a_posterior():
    stored = assess.open_result(FORMAT_1 / "posterior.nc")
    np.testing.assert_allclose(
        stored.timeseries["ssb"], assess.open_result(FORMAT_1 / "fit.nc").timeseries["ssb"], rtol=0.1
    )
    assert (
        stored.to_arviz().posterior["ssb"].dims == ("chain", "draw", "year")
        and stored.model.names == stored.parameters["parameter"].tolist()
    )


def test_a_study_its_results_and_a_checkpoint(tmp_path):
    stored = mse.open_results(FORMAT_1 / "results.nc")
    again, later = mse.run(FORMAT_1 / "study.toml"), mse.open_results(STORED / "2" / "results.nc")
    pd.testing.assert_frame_equal(again.performance, stored.performance, rtol=1e-6)
    pd.testing.assert_frame_equal(again.risks, later.risks)
    assert stored.risks["risk1"].equals(later.risks["risk1"]) and stored.risks["risk3"].isna().all()
    stored.save(tmp_path)
    np.testing.assert_array_equal(
        read_chunk(FORMAT_1 / "checkpoint.npz")["metrics"][:, :3], stored.dataset["metrics"][0]
    )


@pytest.mark.parametrize("version", ["2", "3"])
def test_a_later_checkpoint_of_that_study(version):
    (path,) = (STORED / version).glob("*.npz")
    first = read_chunk(FORMAT_1 / "checkpoint.npz")
    np.testing.assert_allclose(read_chunk(path)["metrics"], first["metrics"][:, :3], rtol=1e-6)


def test_a_newer_format_is_refused(tmp_path):
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    for name in ("model.toml", "study.toml"):
        (tmp_path / name).write_text((tmp_path / name).read_text().replace("format = 1", "format = 99\nnew_key = 1"))
    for name in ("fit.nc", "results.nc"):
        with h5netcdf.File(tmp_path / name, "a") as file:
            file.attrs["yearclass_format"] = 99
    np.savez(tmp_path / "checkpoint.npz", format=99)
    openers = {
        "model.toml": assess.load,
        "study.toml": mse.run,
        "fit.nc": assess.open_result,
        "results.nc": mse.open_results,
        "checkpoint.npz": read_chunk,
    }
    for name, opener in openers.items():
        with pytest.raises(assess.InputError, match="has format 99.*Upgrade"):
            opener(tmp_path / name)
    (tmp_path / "posterior.nc").write_bytes((FORMAT_1 / "posterior.nc").read_bytes()[:3000])
    with pytest.raises(assess.InputError, match="not a readable NetCDF"):
        assess.open_result(tmp_path / "posterior.nc")


@pytest.mark.long
def test_a_result_with_a_users_function_opens_without_running_code(tmp_path):
    def ogive(classes, half):
        return 1 / (1 + jnp.exp(half - classes))

    content = stocks.small()
    content["fleets"]["trawl"]["selectivity"] = {"form": ogive, "parameters": {"half": {"start": 2.0}}}
    fit = assess.fit(content)
    fit.save(tmp_path, report=False)
    assert assess.open_result(tmp_path / "fit.nc").timeseries.equals(fit.timeseries)
    with pytest.raises(assess.InputError, match="your own function 'ogive'"):
        assess.load(tmp_path / "fit.nc")
    assert (
        assess.open_result(tmp_path / "fit.nc", {"ogive": ogive}).model.parts.selectivity.curves[0].shape
        == fit.model.parts.selectivity.curves[0].shape
    )


@pytest.mark.parametrize("name", ["state-space", "lengths"])
def test_a_fit_of_format_3_opens_with_its_model(name, tmp_path):
    stored = assess.open_result(STORED / "3" / name / "fit.nc")
    assert stored.converged and stored.model.names == stored.parameters["parameter"].tolist()
    assert (stored.status["ssb_ratio"] > 0).all()
    stored.save(tmp_path, report=False)


def test_a_fit_of_format_4_is_its_models_optimum():
    stored = assess.open_result(STORED / "4" / "fit.nc")
    assert assess.fit(stored).objective == pytest.approx(stored.objective, abs=1e-6)


def with_dataset(fit, dataset):
    return type(fit)(dataset, fit.model)


@pytest.mark.long
def test_stored_estimates_are_matched_by_name(small_fit):
    order = np.random.default_rng(0).permutation(len(small_fit.model.names))
    square = small_fit.dataset["covariance"].dims
    shuffled = with_dataset(small_fit, small_fit.dataset.isel(dict.fromkeys(square, order)))
    one, other = (assess.forecast(fit, draws=20).timeseries for fit in (small_fit, shuffled))
    pd.testing.assert_frame_equal(one, other)
    study = {"years": 3, "replicates": 5, "procedures": {"none": {"rule": "none"}}}
    one, other = (mse.run(study | {"scenarios": {"base": {"stock": fit}}}) for fit in (small_fit, shuffled))
    pd.testing.assert_frame_equal(one.performance, other.performance)


def test_estimates_that_are_not_those_of_their_model_are_refused(small_fit):
    data, names = small_fit.dataset, small_fit.model.names
    renamed = data.assign_coords(parameter=[name.replace("recruitment.r0", "recruitment.mean") for name in names])
    with pytest.raises(assess.InputError, match="only one of them has.*recruitment.mean.*recruitment.r0"):
        assess.forecast(with_dataset(small_fit, renamed))
    unlogged = data.assign(x=data["x"].where(data["parameter"] != "recruitment.r0", data["estimate"] / 100))
    with pytest.raises(assess.InputError, match="recruitment.r0.* is on another scale"):
        assess.forecast(with_dataset(small_fit, unlogged))
