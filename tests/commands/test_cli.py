import subprocess
import sys

import pandas as pd
import pytest
import stocks
from command_line import run, summary

import assess


@pytest.fixture
def model_file(tmp_path):
    return stocks.write_small(tmp_path / "stock")


def test_help_loads_no_numerical_package():
    code = "import sys, yearclass.cli; sys.exit(bool({'jax', 'numpy', 'pandas', 'assess'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], cwd=stocks.ROOT).returncode == 0
    assert "diagnose" in run("--help").output


@pytest.mark.long
def test_a_short_model_file_goes_from_fit_to_closed_loop(model_file, tmp_path):
    assert len(stocks.MODEL_FILE.splitlines()) < 25
    assert run("fit", model_file, "--out", tmp_path / "a").exit_code == 0
    assert (
        summary(tmp_path / "a")["converged"]
        and {"F01", "Fmax", "F30", "F40"} <= summary(tmp_path / "a")["reference_points"].keys()
    )
    assert list(pd.read_csv(tmp_path / "a" / "timeseries.csv"))[:5] == ["year", "ssb", "ssb_se", "recruitment", "f"]
    assert "The fit converged" in (tmp_path / "a" / "report.html").read_text(encoding="utf-8")
    assert (
        run(
            "mse",
            tmp_path / "a" / "fit.nc",
            "--replicates",
            5,
            "--procedure",
            "40-10",
            "--out",
            tmp_path / "b",
            "--no-report",
        ).exit_code
        == 0
    )
    assert (summary(tmp_path / "b")["assessments"], summary(tmp_path / "b")["failed_assessments"]) == (50, 0)
    assert (
        run("diagnose", tmp_path / "a" / "fit.nc", "--retro", 2, "--out", tmp_path / "c", "--no-report").exit_code == 0
    )
    assert {"ssb", "recruitment", "f"} <= summary(tmp_path / "c")["mohn_rho"].keys()


@pytest.mark.long
def test_the_demo_has_no_warning_fits_a_terminal_and_says_what_to_open(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = run("demo", "--out", "demo")
    assert result.exit_code == 0 and "warning" not in result.output and max(map(len, result.output.split("\n"))) <= 80
    assert summary(tmp_path / "demo")["failed_assessments"] == 0
    for step in ("fit/", "forecast/", "tuned/", ""):
        assert f"demo/{step}report.html" in result.output and (tmp_path / "demo" / step / "report.html").exists()
    green = pd.read_csv(tmp_path / "demo" / "performance.csv").query("metric == 'green' and procedure == 'survey rule'")
    assert green["probability"].item() == pytest.approx(0.6, abs=0.05)


def test_a_fit_that_fails_exits_3_and_is_written_and_marked(model_file, tmp_path):
    model_file.write_text(stocks.MODEL_FILE.replace('"catch.csv"', '{ data = "catch.csv", emphasis = 0 }'))
    assert run("fit", model_file, "--out", tmp_path / "a").exit_code == 3
    assert summary(tmp_path / "a")["converged"] is False and "do not use" in (tmp_path / "a" / "report.html").read_text(
        encoding="utf-8"
    )
    refused = run("mse", tmp_path / "a" / "fit.nc", "--out", tmp_path / "b")
    assert refused.exit_code == 2 and "did not converge" in refused.output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "cisko"], "Did you mean 'cisco'"),
        (["fit", "cisco-policies"], "this is a study"),
        (["mse", "cisco"], "not a study"),
        (["mse", "cisco-policies", "--scenario", "5yr"], "Did you mean"),
        (["mse", "cisco-policies", "--replicates", 10**9], "above the limit"),
        (["diagnose", "cisco", "--retro", 40], "Ask for 0 to 14"),
        (["tune", "northern-cod"], "section is missing"),
        (["cpue", "absent.csv", "--catch", "a", "--effort", "b", "--year", "c"], "cannot be read"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(tmp_path, arguments, message):
    result = run(*arguments, "--out", tmp_path / "out")
    assert result.exit_code == 2 and message in result.output and not (tmp_path / "out").exists()


def test_output_replaces_only_its_own_unedited_files(model_file, tmp_path):
    out = tmp_path / "out"
    for extra in ([], ["--no-report"]):
        assert run("fit", model_file, "--out", out, *extra).exit_code == 0
    assert not (out / "report.html").exists()
    assert run("diagnose", model_file, "--out", out).exit_code == 2
    (out / "parameters.csv").write_text("my notes")
    assert run("fit", model_file, "--out", out).exit_code == 2 and (out / "parameters.csv").read_text() == "my notes"
    assert (
        run("convert", model_file, "--out", model_file.parent).exit_code == 2
        and model_file.read_text() == stocks.MODEL_FILE
    )
    assert run("convert", model_file, "--out", tmp_path / "new").exit_code == 0
    assert run("convert", tmp_path / "new" / "model.toml", "--out", tmp_path / "new").exit_code == 2
    assert run("fit", model_file, "--out", model_file).exit_code == 2


def test_examples_are_listed_and_copied(tmp_path):
    assert all(
        name in run("example").output
        for name in ("cisco", "cisco-size", "cisco-policies", "whitefish-rules", "whitefish-mixing", "northern-cod")
    )
    assert run("example", "cisco", tmp_path).exit_code == 0
    assert assess.load(tmp_path / "model.toml").names == assess.load("cisco").names
