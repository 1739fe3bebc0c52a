"""Files beside a model, the sizes of files, and values given on the command line."""

import os
import shutil
from unittest.mock import Mock

import numpy as np
import pytest
import stocks
from command_line import run
from state_spaces import SAM
from stocks import CASES, assert_same

import assess
import mse
from assess.formats.model_file.changes import parse_changes, toml_value
from assess.limits import LIMITS
from assess.model.spec.model_keys import Spec
from mse.study.loading import load_study


def notes(source, changes=None):
    return "\n".join(assess.load(source, changes).spec.notes)


def test_sams_tables_are_found_in_any_case(tmp_path):
    shutil.copytree(CASES / "sam-capital-csv", tmp_path, dirs_exist_ok=True)
    for name in ("Fixed.csv", "Weights.csv"):
        (tmp_path / name).rename(tmp_path / name.lower())
    model = assess.load(CASES / "sam-capital-csv" / "model.cfg")
    assert len(model.names) == 483 and np.any(model.parts.observed.added == 1 / 4)
    assert_same(model, assess.load(tmp_path / "model.cfg"))


def test_a_folder_is_fitted_without_its_configuration_and_says_so(tmp_path):
    shutil.copytree(CASES / "sam-folder", tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.cfg"))
    assert_same(assess.load(CASES / "sam-folder"), assess.load(tmp_path))
    assert "Warning: model.cfg is present, but was not used" in notes(CASES / "sam-folder")
    (tmp_path / "conf").mkdir()
    shutil.copy(CASES / "sam-folder" / "model.cfg", tmp_path / "conf")
    (tmp_path / "fixed.xlsm").write_text("")
    assert "Warning: model.cfg is present" in notes(tmp_path) and "Warning: fixed.xlsm is present" in notes(tmp_path)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"biology.natural_mortality": "20%"}, "'20%' is neither a number nor a file"),
        ({"recruitment.sd": 1e308}, "too large to compute with"),
        ({"a." * 3000 + "b": 1}, "give a key"),
        ({"fleets.trawl.catch.data.encoding": "\0"}, "Save it as UTF-8"),
        ({"recruitment": 3}, "recruitment: it must be a table of keys"),
    ],
    ids=range(5),
)
def test_settings_that_mean_nothing_get_a_plain_error(changes, words):
    with pytest.raises(assess.InputError, match=words):
        assess.load("starter", changes)


def test_a_table_that_memory_cannot_hold_is_named(monkeypatch):
    monkeypatch.setattr("assess.formats.tables.rows.text_rows", Mock(side_effect=MemoryError))
    with pytest.raises(assess.InputError, match=r"\.csv: there is not enough memory"):
        assess.load("starter")


def test_every_unused_file_is_named_once_and_a_likely_input_is_a_warning(tmp_path):
    model_file = stocks.write_small(tmp_path)
    for name in ("discards.csv", "setup.cfg", "of_another.csv", "paper.pdf"):
        (tmp_path / name).write_text("")
    shutil.copy(SAM / "model.cfg", tmp_path)
    shutil.copy(tmp_path / "index.csv", tmp_path / "revised.csv")
    (tmp_path / "other.toml").write_text('catch = "of_another.csv" # catch = "discards.csv"')
    fit = assess.fit(model_file, changes={"surveys.autumn.index": "revised.csv"})
    assert stocks.check(fit, "input")["outcome"] == "warning" and repr(fit).count("model.cfg") == 1
    assert "These files were not read: discards.csv." in repr(fit)
    shutil.copytree(SAM, tmp_path / "sam")
    (tmp_path / "sam" / "weight.csv").write_text("")
    assert "Warning: weight.csv is present" in notes(tmp_path / "sam" / "model.cfg")


@pytest.mark.parametrize(("file", "attribute"), [("cn.dat", "weight"), ("survey.dat", "cov"), ("survey.dat", "cor")])
def test_an_attribute_in_sams_data_is_refused_by_name(file, attribute, tmp_path):
    shutil.copytree(SAM, tmp_path, dirs_exist_ok=True)
    with (tmp_path / file).open("a") as opened:
        opened.write(f"#' @{attribute}\n#' list(diag(7))\n")
    with pytest.raises(assess.InputError, match=rf"@{attribute} \({file}, line \d+\).*never runs.*weights.csv"):
        assess.load(tmp_path / "model.cfg")
    assert f"Warning: SAM's attribute @{attribute}" in notes(tmp_path)


def test_a_title_with_an_at_sign_is_no_attribute(tmp_path):
    shutil.copytree(SAM, tmp_path, dirs_exist_ok=True)
    (tmp_path / "sw.dat").write_text("# @lab stock weights\n" + (SAM / "sw.dat").read_text().partition("\n")[2])
    assert_same(assess.load(tmp_path / "model.cfg"), assess.load(SAM / "model.cfg"))


def test_the_case_with_weights_in_its_catch_file():
    with pytest.raises(assess.InputError, match=r"@weight \(cn.dat, line 41\)"):
        assess.load(CASES / "sam-weights-in-file" / "model.cfg")


def test_a_partial_configuration_takes_its_ages_from_the_data(tmp_path):
    shutil.copytree(SAM, tmp_path, dirs_exist_ok=True)
    (tmp_path / "model.cfg").write_text("$fbarRange\n3 5\n")
    assert assess.load(tmp_path / "model.cfg").spec.ages == (1, 7)


@pytest.mark.long
def test_plaice_with_sams_defaults(tmp_path):
    shutil.copytree(stocks.shared("ices", "plaice_7e"), tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    (tmp_path / "model.cfg").write_text("$fbarRange\n3 6\n")
    fit = assess.fit(tmp_path / "model.cfg")
    assert fit.converged and fit.objective == pytest.approx(369.468, abs=0.0005)
    assert fit.timeseries["ssb"].min() == pytest.approx(2332.851, abs=0.001)


def test_a_zero_weight_is_filled_or_if_it_is_kept_gets_a_warning(tmp_path):
    folder, key = CASES / "zero-catch-weight", "fleets.trawl.weight"
    filled, kept = assess.load(folder), assess.load(folder, {f"{key}.blank": "zero"})
    assert filled.spec.fleets["trawl"].weight["values"][-1, 0, -2:].tolist() == [3.379, 3.759]
    assert "cw.csv: the weight is zero for age 7 in 2025, age 8 in 2025, and was filled" in notes(filled)
    assert f"Warning: {key} is zero for age 7 in 2025, age 8 in 2025" in notes(kept)
    assert_same(assess.load(assess.convert(kept, tmp_path)), kept)


@pytest.mark.parametrize(
    ("source", "file", "limit"),
    [
        (CASES / "hash-header", "model.toml", "bytes in a model or study file"),
        (CASES / "hash-header", "catch.csv", "bytes in a table"),
        (CASES / "asap-closed-fit" / "stock.dat", "stock.dat", "bytes in an ASAP or Lowestoft file"),
        (CASES / "sam-folder", "survey.dat", "bytes in an ASAP or Lowestoft file"),
        (CASES / "sam-folder" / "model.cfg", "model.cfg", "bytes in a SAM configuration"),
        (CASES / "ss3-short-weights", "wtatage.ss", "bytes in an SS3 data or weights file"),
        (CASES / "ss3-par-comment", "control.ss", "bytes in another SS3 file"),
        (CASES / "ss3-par-comment", "ss3.par", "bytes in another SS3 file"),
    ],
)
def test_each_kind_of_file_has_its_limit(source, file, limit, tmp_path):
    shutil.copytree(source if source.is_dir() else source.parent, tmp_path, dirs_exist_ok=True)
    os.truncate(tmp_path / file, LIMITS[limit] + 1)
    with pytest.raises(assess.InputError, match=f"{file}: .* {limit} is above the limit"):
        assess.load(tmp_path if source.is_dir() else tmp_path / source.name)


@pytest.mark.parametrize(
    ("text", "value"),
    [(".3", 0.3), ("-.5e1", -5), ("2.", 2), ("[.1, 2.]", [0.1, 2]), ('{a=.5, b=".5"}', {"a": 0.5, "b": ".5"})]
    + [(name, name) for name in ("m.3", ".3.csv", "./m.csv")],
)
def test_a_number_may_lack_a_digit_beside_its_point(text, value):
    assert toml_value(text) == value


def test_one_note_may_be_given_as_text():
    assert assess.load("starter", parse_changes(["notes=hello"])).spec.notes[0] == "hello"
    assert load_study(stocks.study({"none": {"rule": "none"}}), {"notes": "hello"}).spec.notes[0] == "hello"


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("notes=5", "notes.1: Input should be a valid string"),
        ("biology.natural_mortality=true", "natural_mortality: give one number"),
        ("biology.maturity=[0,true,1,1,1,1,1,1]", "maturity: give one number"),
        ("biology.natural_mortality=0,3", "with a decimal point"),
        ("recruitment.sd=true", "takes a number, not true or false"),
        ("max_f=true", "takes a number, not true or false"),
        ("sexes=true", "takes a number, not true or false"),
    ],
)
def test_a_value_of_the_wrong_kind_is_refused(setting, words, tmp_path):
    result = run("fit", "starter", "--set", setting, "--out", tmp_path)
    assert result.exit_code == 2 and words in result.output


ABSURD = [
    "true",
    "-1",
    "1e308",
    "nan",
    str(10**30),
    "9" * 5000,
    "[]",
    "[[]]",
    "{}",
    '"\\u0000"',
    "2020-01-01",
    "[1e308,-5]",
]


def dotted_keys(section, path, depth):
    for name, field in section.model_fields.items():
        yield (key := f"{path}{field.alias or name}")
        inner = [own for own in stocks.sections_in(field.annotation, deep=False) if depth]
        entry = {"fleets": "trawl.", "surveys": "autumn.", "readers": "a.", "parameters": "a."}.get(name, "")
        yield from (deeper for own in inner for deeper in dotted_keys(own, f"{key}.{entry}", depth - 1))


def test_an_absurd_value_of_any_key_is_read_or_refused_without_a_traceback():
    rng, keys = np.random.default_rng(0), list(dotted_keys(Spec, "", 2))
    model, refused = assess.load(stocks.small()), 0
    for key in rng.choice(keys, 300):
        try:
            assess.load(model, parse_changes([f"{key}={rng.choice(ABSURD)}"]))
        except assess.InputError:
            refused += 1
    assert refused > 250


@pytest.mark.parametrize("seed", [-1, 2**64, 0.5, "1", None, True])
def test_an_absurd_seed_is_refused(seed):
    for command in (assess.fit, assess.sample, assess.diagnose, assess.forecast, mse.run, mse.tune):
        with pytest.raises(assess.InputError, match="seed: give a whole number from 0"):
            command("starter", seed=seed)


def test_equal_starts_by_class_stay_apart_in_a_converted_model(tmp_path):
    content = stocks.small()
    content["fleets"]["trawl"]["selectivity"] = {"form": "random_walk", "steps": {"start": [0.1] * 5}}
    model = assess.load(content)
    assert sum(".step[" in name for name in model.names) == 5
    assert assess.load(assess.convert(model, tmp_path)).names == model.names
