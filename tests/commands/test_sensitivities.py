"""Changed keys, profiles and surveys left out equal fits of models that were written so; and runs are tabled."""

import numpy as np
import pandas as pd
import pytest
import stocks
from command_line import run, summary

import assess
import mse
from mse.study.loading import load_study

M = "biology.natural_mortality"
QUICK = {"retro": 0, "jitter": 0, "hindcast": 0, "self_test": 0}


def with_m(m):
    content = stocks.small()
    content["biology"]["natural_mortality"] = m
    return assess.fit(content)


def test_set_and_compare(small_fit, tmp_path):
    model = stocks.write_small(tmp_path / "stock")
    small_fit.save(tmp_path / "base", report=False)
    changes = {"high": (model, f"{M}=0.35"), "again": (tmp_path / "base" / "fit.nc", f"{M}=0.35")}
    changes["fewer"] = model, "fleets.trawl.composition.sample_size=20"
    for name, (source, setting) in changes.items():
        assert run("fit", source, "--set", setting, "--out", tmp_path / name, "--no-report").exit_code == 0
    runs = [tmp_path / name / "fit.nc" for name in ("base", *changes)]
    assert run("compare", *runs, "--out", tmp_path / "all").exit_code == 0
    table, high = pd.read_csv(tmp_path / "all" / "comparison.csv", index_col="run"), with_m(0.35)
    assert table["data"].to_dict() == {"base": 1, "high": 1, "again": 1, "fewer": 2}
    np.testing.assert_allclose(table["objective"][:3], [small_fit.objective, high.objective, high.objective])
    np.testing.assert_allclose(table["parameter: mean M"], [0.25, 0.35, 0.35, 0.25])
    np.testing.assert_allclose(table.filter(like="objective: ").sum(axis=1), table["objective"], atol=1e-4)
    assert f"high: Changed {M} to 0.35." in summary(tmp_path / "all")["notes"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"biology.natural_mortalty": 0.3}, "natural_mortality"),
        ({"fleets.twarl.catch.cv": 0.1}, "trawl"),
        ({M: -1}, "natural_mortality"),
        ({"fleets.trawl.composition.2.sample_size": 5}, "Count them from 1"),
    ],
)
def test_a_bad_change_is_refused(changes, words):
    with pytest.raises(assess.InputError, match=words):
        assess.load(stocks.small(), changes)


def test_a_change_that_does_nothing_says_so():
    notes = assess.load(stocks.small(), {"surveys.autumn.index.cv": 0.5}).spec.notes
    assert any("NO EFFECT" in note for note in notes)
    with pytest.raises(assess.InputError, match="no effect"):
        assess.diagnose(stocks.small(), profile="surveys.autumn.index.cv=0.1:0.5:3")
    study = stocks.study({"rate": {"rule": {"form": "constant_rate", "rate": 0.1}}})
    notes = load_study(study, {"procedure.rule.rate": 0.5, "years": 5}).spec.notes
    assert [note.split()[3] for note in notes if "NO EFFECT" in note] == ["procedure.rule.rate"]


def test_fewer_years_of_a_model_that_has_been_read(small_fit):
    fewer, written = assess.load(small_fit, {"years": [2001, 2015]}), assess.load(stocks.small(last=2015))
    assert fewer.names == written.names and np.array_equal(fewer.parts.observed.totals, written.parts.observed.totals)
    with pytest.raises(assess.InputError, match="convert"):
        assess.load(small_fit, {"ages": [1, 5]})


def test_the_same_values_in_other_years_are_other_data(small_fit):
    content = stocks.small()
    content["surveys"]["autumn"]["index"]["index"] = stocks.simulate().index["index"].to_numpy()[::-1]
    assert assess.compare_runs([small_fit, content]).table["data"].tolist() == [1, 2]


def test_a_study_takes_changes():
    study = stocks.study({"rate": {"rule": {"form": "constant_rate", "rate": 0.1}}})
    changed = mse.run(study, changes={"procedures.rate.rule.rate": 0.2})
    study["procedures"]["rate"]["rule"]["rate"] = 0.2
    pd.testing.assert_frame_equal(changed.performance, mse.run(study).performance)


def test_profiles_over_a_key_and_over_a_given_range(small_fit):
    q = small_fit.parameters.set_index("parameter").loc["autumn.catchability", "estimate"]
    spans = {M: (0.15, 0.35, 3), "autumn.catchability": (q / 2, q * 1.5, 3)}
    table = assess.diagnose(small_fit, profile=spans, **QUICK).tables["profile"].query("component == 'total'")
    found = table["objective"].to_numpy()
    best = small_fit.objective
    np.testing.assert_allclose(found[[0, 1, 2, 4]], [with_m(0.15).objective, best, with_m(0.35).objective, best])
    assert min(found[[3, 5]]) > best + 1 and table["converged"].all()
    with pytest.raises(assess.InputError, match="range"):
        assess.diagnose(small_fit, profile=M, **QUICK)


@pytest.mark.long
def test_a_fixed_parameters_profile_and_leaving_a_survey_out():
    content = stocks.small()
    content["surveys"]["eggs"] = {"index": {"data": stocks.simulate(1).index, "unit": "ssb"}, "catchability": 1.0}
    found = assess.diagnose(content, profile="eggs.catchability=1:2:2", **QUICK | {"retro": 2})
    doubled = assess.fit(content, changes={"surveys.eggs.catchability": 2.0})
    total = found.tables["profile"].query("component == 'total'")["objective"]
    np.testing.assert_allclose(total, [found.fit.objective, doubled.objective])
    without = found.tables["leave_out"].query("survey == 'eggs'")
    np.testing.assert_allclose(without["ssb"], assess.fit(stocks.small()).timeseries["ssb"], rtol=1e-4)
    s = found.summary
    assert s["rho_adjusted_status"]["f_ratio"] == pytest.approx(s["status"]["f_ratio"] / (1 + s["mohn_rho"]["f"]))
