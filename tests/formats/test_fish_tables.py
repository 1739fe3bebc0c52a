"""Tables of measured fish as people keep them: the `otolith-` and `length-` cases, and others of their kinds."""

import csv
import datetime
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
import stocks
from stocks import CASES, assert_same

import assess

FOLDER = stocks.ROOT / "data" / "lengths"
TALLY = pd.read_csv(FOLDER / "otoliths.csv")
FISH = TALLY.loc[TALLY.index.repeat(TALLY["count"])].drop(columns="count").reset_index(drop=True)
LENGTHS = pd.read_csv(FOLDER / "catch_lengths.csv")
OTOLITHS, COMPOSITION = "surveys.summer.ages_at_size", "fleets.trawl.composition.data"


@pytest.fixture(scope="module")
def clean():
    return assess.load("lengths")


@pytest.fixture
def load(tmp_path):
    """The example, with one of its tables written anew."""
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)

    def load(name, table, **options):
        table.to_csv(tmp_path / f"{name}.csv", index=False)
        text = (FOLDER / "model.toml").read_text()
        source = ", ".join(f'{key} = "{value}"' for key, value in {"file": f"{name}.csv", **options}.items())
        (tmp_path / "model.toml").write_text(text.replace(f'"{name}.csv"', f"{{ {source} }}"))
        return assess.load(tmp_path)

    return load


def notes(model):
    return "\n".join(model.spec.notes)


@pytest.mark.parametrize("name", ["otolith-fish-id", "otolith-freq", "length-in-inches"])
def test_a_case_is_the_example(name, clean):
    """test_lengths.py fits the example, to a last SSB of 36,724."""
    assert_same(assess.load(CASES / name), clean)


@pytest.mark.parametrize("title", ["Freq", "counts", "frequency", "n", "N", "number", "fish", "No. of fish"])
def test_counts_under_any_usual_name(title, load, clean):
    assert_same(load("otoliths", TALLY.rename(columns={"count": title})), clean)


SHUFFLED = FISH.sample(frac=1, random_state=0)
SERIALS = {
    "running": FISH.assign(serial=FISH.index + 1),
    "sorted afterwards": SHUFFLED.assign(serial=FISH.index + 5001).sort_index(),
    "anew each year": SHUFFLED.assign(serial=SHUFFLED.groupby("year").cumcount() + 1).sort_index(),
    "anew each haul": FISH.assign(haul=FISH.index // 20, serial=FISH.index % 20 + 1),
}


@pytest.mark.parametrize("title", ["fish", "number", "N"])
@pytest.mark.parametrize("numbering", SERIALS)
def test_serial_numbers_are_no_counts(numbering, title, load, clean):
    model = load("otoliths", SERIALS[numbering].rename(columns={"serial": title}))
    assert_same(model, clean)
    assert f"{title} were not used" in notes(model)


UNCLEAR = {
    "N": (SHUFFLED.assign(N=FISH.index % 20 + 1).sort_index(), {"rows": "fish"}),
    "fish": (FISH.assign(fish=np.random.default_rng(0).integers(10**6, size=len(FISH))), {"rows": "fish"}),
    "count": (FISH.assign(count=FISH.index + 1), {"rows": "fish"}),
    "Anzahl": (TALLY.rename(columns={"count": "Anzahl"}), {"column": "Anzahl"}),
    "n": (FISH.groupby([*FISH, FISH.index % 2]).size().droplevel(-1).reset_index(name="n"), {"column": "n"}),
}


@pytest.mark.parametrize("title", UNCLEAR)
def test_a_column_that_could_be_either_is_refused_until_the_model_says(title, load, clean):
    table, options = UNCLEAR[title]
    with pytest.raises(assess.InputError, match=f'the column \'{title}\'.*column = "{title}".*rows = "fish"'):
        load("otoliths", table)
    assert_same(load("otoliths", table, **options), clean)


RANDOM = np.random.default_rng(0)
PRECISE = FISH.assign(length=FISH["length"] + RANDOM.uniform(0.01, 3.98, len(FISH)))
BY_HAUL = FISH.assign(haul=RANDOM.integers(1, 3, len(FISH))).value_counts(sort=False).reset_index()
IN_YEAR = PRECISE.groupby("year")["age"]


@pytest.mark.parametrize(
    "table",
    [
        BY_HAUL.rename(columns={"count": "n"}),
        PRECISE.assign(weight=RANDOM.integers(100, 3000, len(FISH)), girth=RANDOM.integers(10, 40, len(FISH))),
        TALLY.assign(length=[f"{low}-{low + 4}" for low in TALLY["length"]]),
    ],
    ids=["a tally by haul", "whole measurements", "classes that share their ends"],
)
def test_other_ordinary_tables_of_otoliths(table, load, clean):
    assert_same(load("otoliths", table), clean)


DOUBTFUL = {
    "fish": PRECISE.assign(fish=IN_YEAR.cumcount() * 2 + 1),
    "N": PRECISE.assign(N=IN_YEAR.transform("size")),
    "number": PRECISE.assign(number=RANDOM.integers(1, 20, len(FISH))),
    "CANoAtLngt": BY_HAUL.rename(columns={"count": "CANoAtLngt"}),
    "n_aged": pd.concat([TALLY, TALLY[:1]]).rename(columns={"count": "n_aged"}),
    "n_otoliths": BY_HAUL.rename(columns={"count": "n_otoliths", "haul": "season"}),
    "NoAtLngt": BY_HAUL.rename(columns={"count": "NoAtLngt", "haul": "HaulNo"}),
    "no_age": TALLY.rename(columns={"count": "no_age"}),
    "raised": TALLY.assign(count=TALLY["count"] * 1.5).rename(columns={"count": "raised"}),
}


@pytest.mark.parametrize("title", DOUBTFUL)
def test_doubtful_counts_are_refused_however_the_fish_were_measured_or_grouped(title, load):
    with pytest.raises(assess.InputError, match=f"the column '{title}' could hold counts"):
        load("otoliths", DOUBTFUL[title])


@pytest.mark.parametrize(
    "table",
    [
        FISH.assign(count=3 * FISH.index + 1),
        FISH.assign(count=20 - FISH.index % 20),
        FISH.assign(count=FISH["age"]),
        PRECISE.assign(count=IN_YEAR.transform("size")),
        FISH.assign(haul=FISH.index // 25, count=25),
    ],
    ids=["labels with gaps", "labels that count down", "rings", "the year's sample", "the haul's sample"],
)
def test_the_name_count_is_not_enough(table, load, clean):
    with pytest.raises(assess.InputError, match="the column 'count' is named as counts are, but"):
        load("otoliths", table)
    assert_same(load("otoliths", table, rows="fish"), clean)


def test_counts_by_haul_need_no_column_of_hauls(load, clean):
    model = load("otoliths", BY_HAUL.drop(columns="haul"))
    assert_same(model, clean)
    assert "'count' is taken as the count of fish" in notes(model)


def test_a_column_may_give_the_unit_of_length(load, clean):
    assert_same(load("otoliths", TALLY.assign(length=(TALLY["length"] + 2) / 2.54, length_unit="in")), clean)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (FISH.assign(age=[f"{age}+" for age in FISH["age"]]), "is a plus group, but that year has older fish"),
        (FISH.assign(age=FISH["age"] * 12).rename(columns={"age": "Age (months)"}), "ages must be in years"),
        (FISH.rename(columns={"length": "Length (1/2 in)"}), "the unit '1/2 in' is not clear"),
    ],
)
def test_ages_and_lengths_that_mean_something_else_are_refused(table, words, load):
    with pytest.raises(assess.InputError, match=words):
        load("otoliths", table)


def test_an_unclear_unit_of_length_gets_a_warning(load):
    assert "Warning: " in notes(load("otoliths", TALLY.rename(columns={"length": "Length (half cm)"})))
    assert "Warning: " not in notes(load("otoliths", TALLY.rename(columns={"length": "Length (TL)"})))


def test_row_numbers_are_no_sample_sizes(load):
    with pytest.raises(assess.InputError, match="'N' seems to number the rows"):
        load("catch_lengths", LENGTHS.assign(N=LENGTHS.index + 1))


def test_growth_increments_may_be_a_tally():
    fish = pd.DataFrame({"size": [200, 200, 200, 250, 250], "increment": [20, 20, 20, 9, 9], "sex": "F"})
    tally = fish.value_counts(sort=False).reset_index(name="Freq")
    one, other = (assess.load("cisco-size", {"growth.increments": table}) for table in (fish, tally))
    assert_same(one, other)


@pytest.mark.parametrize(
    ("title", "per_cm"),
    [
        ("Length (mm)", 10),
        ("length_in", 1 / 2.54),
        ("Length (TL, in)", 1 / 2.54),
        ("size (m)", 0.01),
        ("Length (nearest in)", 1 / 2.54),
    ],
)
def test_lengths_in_another_unit_are_converted(title, per_cm, load, clean):
    model = load("otoliths", TALLY.assign(length=(TALLY["length"] + 2) * per_cm).rename(columns={"length": title}))
    assert_same(model, clean)
    assert "was converted from" in notes(model)


def test_inches_get_a_warning_if_the_model_states_no_unit_and_are_refused_as_classes(load):
    table = TALLY.rename(columns={"length": "Length (in)"})
    assert "is in inches, so the size bins" in notes(assess.load("lengths", {OTOLITHS: table, "units.size": None}))
    long = LENGTHS.melt("year", var_name="Length (in)", value_name="count")
    with pytest.raises(assess.InputError, match=r"'Length \(in\)': these sizes have the unit 'in'"):
        load("catch_lengths", long)


def test_a_plus_group_among_single_fish(load, clean):
    def with_plus(age):
        return TALLY.assign(age=TALLY["age"].map(lambda own: f"{age}+" if own >= age else own))

    assert_same(load("otoliths", with_plus(15)), clean)
    pooled = assess.load("lengths", {f"{OTOLITHS}.bins": list(range(11))})
    assert_same(load("otoliths", with_plus(10)), pooled)


LONG = LENGTHS.melt("year", var_name="length", value_name="count").astype(int)
MEASURED = LONG.loc[LONG.index.repeat(LONG["count"]), ["year", "length"]].reset_index(drop=True)
MEASURED["length"] += np.random.default_rng(0).integers(40, size=len(MEASURED)) / 10
ALL_DIFFERENT = MEASURED.drop_duplicates().groupby("year").sample(30, random_state=0)


def tally(width, offset=0.0):
    classes = MEASURED["length"] // width * width + offset
    return MEASURED.assign(length=classes).value_counts(sort=False).reset_index()


def wide(table):
    every = np.arange(table["length"].min() % 2 + 8, 80, 2)
    return table.pivot(index="year", columns="length", values="count").reindex(columns=every).fillna(0).reset_index()


def titled(title, first=None, last=None):
    titles = {str(edge): title.format(edge, edge + 4, edge + 3) for edge in range(8, 80, 4)}
    return LENGTHS.rename(columns=titles | ({"8": first} if first else {}) | ({"76": last} if last else {}))


LAYOUTS = {
    "a row for each fish": MEASURED,
    "with hauls and serial numbers": MEASURED.assign(haul=MEASURED.index // 30, fish=MEASURED.index + 1, age=3),
    "2 cm, wide": wide(tally(2)),
    "2 cm by midpoints": wide(tally(2, offset=1)),
    "1 cm, long": pd.concat([tally(1), pd.DataFrame({"year": 1996, "length": [8, 79], "count": 0})]).drop_duplicates(
        ["year", "length"]
    ),
    "half-open": titled("[{0},{1})"),
    "r's cut": titled("({0},{1}]", last="(76,Inf]"),
    "open ends": titled("{0}-{2}", "<12", ">=76"),
    "signs": titled("{0} - <{1}", "≤11", "≥ 76 cm"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_length_samples_in_any_layout(layout, load, clean):
    assert_same(load("catch_lengths", LAYOUTS[layout]), clean)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (tally(3, offset=0).query("length >= 9"), "lies across an edge"),
        (wide(tally(2)).drop(columns=12.0), "class 10 lies across an edge"),
        (MEASURED.assign(girth=MEASURED["length"] ** 3), 'repeated.*rows = "fish"'),
        (pd.concat([LONG, LONG]), "is repeated"),
        (ALL_DIFFERENT.assign(weight=ALL_DIFFERENT["length"] ** 3), "'weight' could hold amounts or describe single"),
        (ALL_DIFFERENT.assign(fish=7 * ALL_DIFFERENT.index), "'fish' could hold amounts or describe single"),
        (LONG.assign(unit="in"), "these sizes have the unit 'in'"),
        (LONG.assign(length=LONG["length"].astype(str) + " mm"), "these sizes have the unit 'mm'"),
        (titled("{0}mm"), "these sizes have the unit 'mm'"),
        (LONG.drop(columns="count"), "no column of counts"),
    ],
)
def test_length_samples_that_do_not_fit_the_bins_are_refused(table, words, load):
    with pytest.raises(assess.InputError, match=words):
        load("catch_lengths", table)


def test_the_class_above_an_age_begins_at_the_next():
    content = stocks.small()
    ages = content["fleets"]["trawl"]["composition"]
    content["fleets"]["trawl"]["composition"] = ages.rename(columns={"5": "(4,5]", "6": ">5"})
    assert_same(assess.load(content), assess.load(stocks.small()))


@pytest.mark.parametrize("quoting", [csv.QUOTE_NONNUMERIC, csv.QUOTE_NONE])
@pytest.mark.parametrize("delimiter", [" ", "\t"])
def test_tables_from_rs_write_table(delimiter, quoting, tmp_path):
    model_file = stocks.write_small(tmp_path)
    clean = assess.load(model_file)
    for path in tmp_path.glob("*.csv"):
        table = pd.read_csv(path)
        table = table.set_index("year") if path.stem == "catch_ages" else table.set_axis(table.index + 1)
        table.set_axis(table.index.astype(str)).to_csv(path, sep=delimiter, quoting=quoting, index_label=False)
    assert_same(assess.load(model_file), clean)


def test_a_decimal_comma_is_not_taken_for_rs_row_names(tmp_path):
    model_file = stocks.write_small(tmp_path)
    (tmp_path / "weight.csv").write_text((tmp_path / "weight.csv").read_text().replace(".", ","))
    with pytest.raises(assess.InputError, match="row 2 has 3 cells, but the header has 2"):
        assess.load(model_file)


@pytest.mark.parametrize("stored", [int, lambda year: datetime.date(year, 7, 1)], ids=["number", "date"])
def test_years_in_excels_format_yyyy(stored, tmp_path):
    book, content = openpyxl.Workbook(), stocks.small()
    book.active.append(["year", "catch"])
    for row, (year, catch) in enumerate(content["fleets"]["trawl"]["catch"].itertuples(index=False), 2):
        book.active.append([stored(year), catch])
        book.active.cell(row, 1).number_format = "yyyy"
    book.save(tmp_path / "catch.xlsx")
    content["fleets"]["trawl"]["catch"] = str(tmp_path / "catch.xlsx")
    assert_same(assess.load(content), assess.load(stocks.small()))
