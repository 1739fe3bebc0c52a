"""Tables as people save them give the clean result, or a message that names the cause."""

import re

import jax
import numpy as np
import openpyxl
import pandas as pd
import pytest
import stocks
from stocks import assert_same

import assess
from mse.study.loading import load_study

TABLES = ("catch", "index", "catch_ages", "survey_ages", "weight")


@pytest.fixture
def model_file(tmp_path):
    return stocks.write_small(tmp_path)


def header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


def grouped(text, mark):
    return re.sub(r"(?<=[;\t])(\d)(\d{3}[.,]\d+)", rf"\1{mark}\2", text)


ENCODINGS = {
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "utf-16 without a mark": lambda t: t.encode("utf-16-le"),
    "windows code page": lambda t: ("# Données – pêche\n" + t).encode("cp1252"),
    "windows line ends": lambda t: t.replace("\n", "\r\n").encode(),
    "old mac line ends": lambda t: t.replace("\n", "\r").encode(),
}
LAYOUTS = {
    "tabs": lambda t: t.replace(",", "\t"),
    "spaces": lambda t: t.replace(",", "   "),
    "semicolons": lambda t: t.replace(",", ";"),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda t: re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', t),
    "thousands commas": lambda t: re.sub(r",(\d)(\d{3}\.\d+)", r',"\1,\2"', t),
    "thousands points": lambda t: grouped(t.replace(",", ";").replace(".", ","), "."),
    "thousands spaces": lambda t: grouped(t.replace(",", "\t"), "\u00a0"),
    "excel's sep line": lambda t: "sep=;\n" + t.replace(",", ";"),
    "capitals and spacing": header(lambda h: " , ".join(h.upper().split(","))),
    "title and empty rows": lambda t: "Cod, by year\n,,\n\n" + t.replace("\n", "\n\n", 3) + ",,\n",
    "footnote": lambda t: t + "Source: the logbooks\n",
    "trailing commas": lambda t: t.replace("\n", ",,\n"),
    "all quoted": lambda t: re.sub(r"[^,\n]+", r'"\g<0>"', t),
    "age headers": header(lambda h: re.sub(r"\d", r"Age \g<0>", h).replace("6", "6+")),
    "r's headers": header(lambda h: re.sub(r"\d", r"X\g<0>", h)),
    "rows reversed": lambda t: "\n".join([t.split("\n")[0], *t.split("\n")[:0:-1]]),
    "an index column": lambda t: "".join(f"{n or ''},{line}\n" for n, line in enumerate(t.splitlines())),
    "cv in percent": lambda t: t.replace(",0.15\n", ",15%\n"),
}


@pytest.mark.parametrize("variation", [*ENCODINGS, *LAYOUTS])
def test_every_table_reads_the_same(model_file, variation):
    clean = assess.load(model_file)
    for name in TABLES:
        path = model_file.with_name(f"{name}.csv")
        path.write_bytes(
            ENCODINGS[variation](path.read_text())
            if variation in ENCODINGS
            else LAYOUTS[variation](path.read_text()).encode()
        )
    assert_same(assess.load(model_file), clean)


@pytest.mark.parametrize("variation", ENCODINGS)
@pytest.mark.long
def test_model_and_study_files_read_the_same(model_file, tmp_path, variation):
    study = assess.copy_example("whitefish-rules", tmp_path / "study")
    clean, clean_study = assess.load(model_file), load_study(study)
    for path in (model_file, study):
        path.write_bytes(ENCODINGS[variation](path.read_text()))
    assert_same(assess.load(model_file), clean)
    assert load_study(study).procedures == clean_study.procedures


SHAPES = {
    "long": lambda t: t.melt("year", var_name="age", value_name="count"),
    "proportions": lambda t: t.set_index("year") / 100,
    "years across": lambda t: t.set_index("year").T.rename_axis("age"),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_compositions_may_be_long_or_wide_and_counts_or_proportions(shape):
    content = stocks.small()
    content["fleets"]["trawl"]["composition"] = SHAPES[shape](content["fleets"]["trawl"]["composition"])
    assert_same(assess.load(content), assess.load(stocks.small()))


def test_workbooks_and_dataframes_read_the_same(model_file):
    book, text = openpyxl.Workbook(), model_file.read_text()
    for name in TABLES:
        frame, page = pd.read_csv(model_file.with_name(f"{name}.csv")), book.create_sheet(name)
        for row in (["A title"], [], [int(c) if c.isdigit() else c for c in frame], *frame.to_numpy().tolist()):
            page.append([None, *row])
        text = text.replace(f'"{name}.csv"', f'{{ file = "all.xlsx", sheet = "{name}" }}')
    book.save(model_file.with_name("all.xlsx"))
    model_file.write_text(text)
    assert_same(assess.load(model_file), assess.load(stocks.small()))
    book["catch"]["C5"] = "=1+1"
    book.save(model_file.with_name("all.xlsx"))
    with pytest.raises(assess.InputError, match="formula has no saved value"):
        assess.load(model_file)
    model_file.write_text(text.replace(', sheet = "catch"', ""))
    with pytest.raises(assess.InputError, match="Choose one with `sheet`"):
        assess.load(model_file)


def test_sexes_may_be_spelt_either_way(tmp_path):
    path = assess.copy_example("cisco", tmp_path)
    ages = tmp_path / "fishery_ages.csv"
    ages.write_text(ages.read_text().replace("female", "F").replace("male", " m"))
    pd.read_csv(tmp_path / "yield.csv").melt("year", var_name="Sex").replace("male", "MALE").to_csv(
        tmp_path / "yield.csv", index=False
    )
    assert_same(assess.load(path), assess.load("cisco"))


@pytest.mark.parametrize("missing", ["", "NA", "n/a", "#N/A"])
def test_a_blank_or_na_is_missing(model_file, missing):
    edit(model_file, "index", 3, 1, missing)
    assert assess.load(model_file).parts.observed.weight[:4, 1].tolist() == [1, 1, 0, 1]


def test_a_younger_plus_group_pools_the_model_and_trim_pools_the_table():
    content = stocks.small()
    ages = content["fleets"]["trawl"]["composition"]
    content["fleets"]["trawl"]["composition"] = ages.assign(**{"5+": ages["5"] + ages["6"]}).drop(columns=["5", "6"])
    assert assess.load(content).parts.sampling.compositions[0].bins.pooling[0, 0].argmax(axis=1).tolist() == [
        0,
        1,
        2,
        3,
        4,
        4,
    ]
    content["fleets"]["trawl"]["composition"] = {"file": ages.assign(**{"6": 0, "7": ages["6"]}), "trim": True}
    assert_same(assess.load(content), assess.load(stocks.small()))


def edit(model_file, table, row, column, value):
    path = model_file.with_name(f"{table}.csv")
    rows = [line.split(",") for line in path.read_text().splitlines()]
    rows[row][column] = value
    path.write_text("\n".join(map(",".join, rows)))


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "message"),
    [
        ("catch", 3, 1, "-5", "catch.csv: row 4, column 'catch': -5 is negative"),
        ("index", 3, 1, "-999", "row 4, column 'index': -999 looks like a code for missing"),
        ("index", 3, 0, "2002", "row 4, column 'index': year 2002 is repeated"),
        ("index", 3, 0, "1887", "the year 1887 is outside the model's 2001 to 2020"),
        ("index", 3, 0, "2003.5", "not a year"),
        ("index", 3, 1, "0", "row 4, column 'index': a lognormal index cannot be zero"),
        ("index", 3, 2, "15", "row 4, column 'cv': a CV of 15 looks like a percentage"),
        ("index", 3, 1, "12O", "'12O' is not a number"),
        ("index", 3, 1, "12,5", "row 4 has 4 cells"),
        ("index", 3, 1, '"12,5"', "different decimal marks"),
        ("index", 0, 2, "sd", "its scale is not clear"),
        ("catch", 3, 1, "", "no catch for 2003"),
        ("catch_ages", 0, 6, "9", "column '9': the class 9 is outside the model's 1 to 6"),
        ("catch_ages", 0, 3, "2", "class 2 is repeated"),
        ("catch_ages", 4, 2, "", "row 5, column '2': this cell is empty but 2004 has other values"),
        ("weight", 3, 1, "", "no value for class 3"),
    ],
)
def test_a_bad_cell_is_named(model_file, table, row, column, value, message):
    edit(model_file, table, row, column, value)
    with pytest.raises(assess.InputError, match=re.escape(message)):
        assess.load(model_file)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,index\n", "no rows"),
        ("year,index\n2001,NA\n", "no rows are left"),
        ("", "no table"),
        ("year;index\n2001;1.234\n2002;2.345\n", "could be decimal or separate thousands"),
        ("year,a,b\n2001,1,2\n", "not clear which column"),
        ("2001,5\n2002,6\n", "no column 'year'"),
    ],
)
def test_an_empty_or_ambiguous_table_is_refused(model_file, text, message):
    model_file.with_name("index.csv").write_text(text)
    with pytest.raises(assess.InputError, match=message):
        assess.load(model_file)


def test_clashing_units_are_refused(model_file):
    edit(model_file, "weight", 0, 1, "Weight (g)")
    model_file.write_text('units = { weight = "kg" }\n' + stocks.MODEL_FILE)
    with pytest.raises(assess.InputError, match="weight is in g here, but in kg"):
        assess.load(model_file)
    content = stocks.small()
    fleet = content["fleets"]["trawl"]
    fleet["catch"]["catch"] = fleet["composition"].iloc[:, 1:] @ stocks.WEIGHT / 1000
    with pytest.raises(assess.InputError, match="units clash"):
        assess.load(content)
    assert assess.load(content | {"units": {"weight": "kg", "catch": "t"}}).spec.units.numbers == "thousands"
    with pytest.raises(assess.InputError, match="fish times kg is not t"):
        assess.load(content | {"units": {"weight": "kg", "catch": "t", "numbers": "fish"}})


@pytest.mark.long
def test_a_damaged_table_or_model_file_reads_or_gets_a_clear_error(model_file):
    rng = np.random.default_rng(0)
    for _ in range(500):
        path = rng.choice([model_file, *(model_file.with_name(f"{name}.csv") for name in TABLES)])
        clean = path.read_bytes()
        start = rng.integers(rng.choice([30, len(clean)]))
        insert = rng.choice([b"", b",", b";", b'"', b"\n", b"-", b"\xff", b"\x01", b"9e99", b"+", b"[", b" ", b"."])
        path.write_bytes(clean[:start] + insert + clean[start + rng.choice([0, 1, 7, 10_000]) :])
        try:
            model = assess.load(model_file)
        except assess.InputError as error:
            assert "model.toml" in str(error)
        else:
            assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(model.parts))
        path.write_bytes(clean)
