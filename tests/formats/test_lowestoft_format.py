import jax
import numpy as np
import pytest

import assess

CATCH = np.arange(1.0, 21).reshape(5, 4)


def table(layout, rows, years="2001 2005"):
    return f"A title\n1 2\n{years}\n1 4\n{layout}\n" + "".join(" ".join(map(str, row)) + "\n" for row in rows)


FILES = {
    "cn": table(1, np.column_stack([CATCH, np.zeros(5)])),
    "cw": table(2, [[0.1, 0.5, 1.0, 2.0]]),
    "sw": table(1, np.outer(np.arange(1, 8), [1, 2, 3, 4]), "2000 2006"),
    "mo": table(2, [[0, 0.5, 1, 1]]),
    "nm": table(5, [[0.1], [0.2], [0.3], [0.4], [0.5]]),
    "pf": table(3, [[0.25]]),
    "pm": table(3, [[0.5]]),
    "survey": (
        "Surveys\n109\nSpring trawl\n2002 2006\n1 1 0.2 0.4\n1 3\n2 2 4 6\n4 4 NA 4\n1 -1 5 5\n10 10 20 70\n1 1 1 1\n"
    ),
}
OLDER = dict(zip(FILES, ("CANUM", "WECA", "WEST", "MATPROP", "NATMOR", "FPROP", "MPROP", "FLEET")))


def load(folder, files):
    for name, text in files.items():
        (folder / f"{name}.dat").write_text(text)
    return assess.load(folder)


@pytest.mark.parametrize("rename", [lambda key: key, lambda key: f"cod_{key}", lambda key: f"COD{OLDER[key]}"])
def test_all_layouts_and_names_are_read(tmp_path, rename):
    model = load(tmp_path, {rename(key): text for key, text in FILES.items()})
    spawning, observed = model.parts.spawning, model.parts.observed
    np.testing.assert_allclose(observed.totals[:5, 0], CATCH @ [0.1, 0.5, 1.0, 2.0])
    np.testing.assert_allclose(model.parts.mortality.table.ravel(), [0.1, 0.2, 0.3, 0.4, 0.5, 0.5])
    np.testing.assert_allclose(spawning.fecundity[:, 0, 0], [2, 3, 4, 5, 6, 7])
    assert (spawning.f_before.item(), spawning.m_before.item()) == (0.25, 0.5)
    assert (observed.totals[:, 1] * observed.weight[:, 1]).tolist() == [0, 6, 2, 10, 10, 3]
    assert model.spec.surveys["Spring trawl"].time == pytest.approx(0.3)
    for remark in ("2003 to 2004 lacks some ages", "Only surveys have data in 2006", "line 6 to 10 has spare columns"):
        assert any(remark in note for note in model.spec.notes)


def test_faults_name_the_file_and_the_place(tmp_path):
    with pytest.raises(assess.InputError, match="no Lowestoft file mo.dat"):
        load(tmp_path, {key: text for key, text in FILES.items() if key != "mo"})
    with pytest.raises(assess.InputError, match="mo.dat: line 6: need 4 numbers"):
        load(tmp_path, FILES | {"mo": table(2, [[0, 0.5, 1]])})
    with pytest.raises(assess.InputError, match="nm.dat: it has no year 2001"):
        load(tmp_path, FILES | {"nm": table(5, [[0.1], [0.2]], "2002 2003")})


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("cn", table(1, CATCH, "2001 2004"), "line 10: this row comes after the header's last year, 2004"),
        ("cn", table(1, np.column_stack([range(2000, 2005), CATCH])), "line 6: the row starts with the year 2000"),
        ("cn", table(1, np.column_stack([range(2001, 2006), CATCH[:, 1:]])), "line 6: the row starts with its year"),
        ("sw", table(2, CATCH), "line 7: layout 2 has one row for all years"),
        ("nm", table(5, CATCH), "line 6: layout 5 has one value for all ages, but 2001"),
        ("nm", table(3, [[0.4, 0.3, 0.2, 0.2]]), "line 6: layout 3 has one value"),
        ("mo", table(1, np.where(CATCH == 10, 1.5, 1)), "line 8: year 2003, age 2: 1.5"),
        ("survey", FILES["survey"] + "1 2 3 4\n", "line 12: this row comes after the last year of Spring trawl, 2006"),
        ("survey", FILES["survey"].replace("4 NA 4", "4 x 4"), "line 8: need 4 numbers for Spring trawl in 2003"),
    ],
)
def test_a_table_that_contradicts_its_header_is_refused(tmp_path, key, text, message):
    with pytest.raises(assess.InputError, match=f"{key}.dat: {message}"):
        load(tmp_path, FILES | {key: text})


def test_hidden_files_and_other_machines_paths_do_no_harm(tmp_path):
    clean = load(tmp_path, FILES)
    (tmp_path / "._cn.dat").write_bytes(b"\0\5\26\7")
    names = [
        "****",
        *(f"C:\\VPA\\{key.upper()}.DAT" for key in ("cn", "cw", "sw", "nm", "mo", "pf", "pm")),
        "",
        "",
        "survey.dat",
    ]
    (tmp_path / "stock.idx").write_text("\n".join(["Title", "1", *names]))
    for source in (tmp_path, tmp_path / "stock.idx"):
        jax.tree.map(np.testing.assert_array_equal, assess.load(source).parts, clean.parts)
    with pytest.raises(assess.InputError, match="one Lowestoft file. Give its folder"):
        assess.load(tmp_path / "cn.dat")


def test_a_damaged_file_reads_or_gets_a_clear_error(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(400):
        key = rng.choice(list(FILES))
        start = rng.integers(len(FILES[key]))
        damaged = (
            FILES[key][:start]
            + rng.choice(["", "0", "-", "9e9 ", " NA ", "\n", "x", ","])
            + FILES[key][start + rng.choice([0, 1, 5, 500]) :]
        )
        try:
            model = load(tmp_path, FILES | {key: damaged})
        except assess.InputError as error:
            assert str(tmp_path) in str(error)
        else:
            assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(model.parts))
