"""A total catch that is split into landings and discards after the fit."""

import shutil

import numpy as np
import pytest
import stocks

import assess
from assess.inference.describe import describe
from mse.execution.replay import replay
from mse.management.records import real_history

SAM = stocks.ROOT / "tests" / "invented_sam"
SHARE = np.array([0.1, 0.5, 0.8, 0.9, 1, 1, 1])


def read(path):
    return np.loadtxt(path, skiprows=5)


def write(folder, key, values):
    header = "".join((SAM / "cw.dat").read_text().splitlines(keepends=True)[:5])
    np.savetxt(
        folder / f"{key}.dat", np.broadcast_to(values, read(SAM / "cw.dat").shape), header=header[:-1], comments=""
    )


@pytest.fixture
def discarding(tmp_path):
    """The invented SAM stock, whose discarded fish weigh 70% of the mean."""
    shutil.copytree(SAM, tmp_path, dirs_exist_ok=True)
    cw = read(SAM / "cw.dat")
    for key, values in {"lf": SHARE, "dw": 0.7 * cw, "lw": cw * (1 - 0.7 * (1 - SHARE)) / SHARE}.items():
        write(tmp_path, key, values)
    return tmp_path


@pytest.mark.long
@pytest.mark.parametrize("name", ["model.cfg", ""])
def test_the_split_leaves_the_fit_alone_and_equals_numpy(discarding, name):
    split, whole = (assess.load(discarding / name, changes) for changes in (None, {"fleets.fishery.landed": None}))
    ours, before = (describe(model.parts, model.parts.declared.start) for model in (split, whole))
    assert split.names == whole.names
    for label, term in before.terms.items():
        np.testing.assert_allclose(ours.terms[label], term, rtol=1e-9, atol=1e-9)
    f, m, count = ours.stock.f[:, 0], ours.stock.rates.m[:, 0], len(read(SAM / "cw.dat"))
    caught = (ours.stock.numbers[:, 0] * f / (f + m) * -np.expm1(-f - m))[:count]
    np.testing.assert_allclose(ours.fleets.landings[:count, 0], (caught * SHARE * read(discarding / "lw.dat")).sum(1))
    discarded = (caught * (1 - SHARE) * read(discarding / "dw.dat")).sum(axis=1)
    np.testing.assert_allclose(ours.fleets.discards[:count, 0], discarded)


def test_the_landed_weight_follows_from_dw_and_the_split_survives_conversion(discarding, tmp_path_factory):
    model = assess.load(discarding / "model.cfg")
    stocks.assert_same(assess.load(assess.convert(model, tmp_path_factory.mktemp("converted"))), model)
    (discarding / "lw.dat").unlink()
    derived = assess.load(discarding / "model.cfg").spec.fleets["fishery"].landed.weight["values"]
    np.testing.assert_allclose(derived[:35], model.spec.fleets["fishery"].landed.weight["values"][:35])


@pytest.mark.parametrize(("key", "factor", "words"), [("lf", 1000, "shares from 0 to 1"), ("lw", 1000, "from cw")])
def test_files_that_cannot_split_the_catch_give_a_warning_and_the_same_fit(discarding, key, factor, words):
    write(discarding, key, factor * read(discarding / f"{key}.dat"))
    spec = assess.load(discarding / "model.cfg").spec
    assert spec.fleets["fishery"].landed is None and any(words in note for note in spec.notes)


def test_a_rule_on_data_sees_the_landings_or_the_total(discarding):
    model, cn = assess.load(discarding / "model.cfg"), read(SAM / "cn.dat")
    for with_discards, weight in ((False, SHARE * read(discarding / "lw.dat")), (True, read(SAM / "cw.dat"))):
        np.testing.assert_allclose(real_history(model, with_discards).totals[: len(cn), -1], (cn * weight).sum(axis=1))


@pytest.mark.parametrize("other", [{"released": 0.1}, {"f_from_catch": True}, {"discard_mortality": 0.5}])
def test_a_split_takes_no_other_discarding(other):
    stock = stocks.small()
    stock["fleets"]["trawl"] |= {"landed": {"share": 0.8}} | other
    with pytest.raises(assess.InputError, match="splits the catch after the fit"):
        assess.load(stock)


@pytest.mark.long
@pytest.mark.parametrize(("quota_of", "landed"), [("landings", 200), ("total_catch", 160)])
def test_a_quota_in_the_loop_counts_what_it_says(quota_of, landed):
    stock = stocks.known()
    stock["fleets"]["trawl"]["landed"] = {"share": 0.8}
    procedure = {"rule": {"form": "constant_catch", "catch": 200}, "quota_of": quota_of}
    record = replay(stocks.study({"one": procedure}, years=3, stock=stock), "base", "one").record
    np.testing.assert_allclose(np.ravel([record.catch, record.discards], "F"), [landed, landed / 4] * 3)


@pytest.mark.parametrize("name", ["model.RData", "fit.rds"])
def test_an_r_file_is_answered_with_how_to_export_it(tmp_path, name):
    (tmp_path / name).write_bytes(b"\x1f\x8b\x08\x00")
    with pytest.raises(assess.InputError, match=rf'(?s)\("{name}"\).*write.data.files.*saveConf'):
        assess.load(tmp_path / name)
