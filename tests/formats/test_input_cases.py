"""The tables and Lowestoft files of cases/README.md, and other files of their kinds."""

import datetime
import re
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
import stocks
from stocks import CASES, assert_same

import assess
from assess.formats.tables.sheet import TableFile
from assess.model.observations.series import SeriesKeys


def noted(model, text):
    return any(text in note for note in model.spec.notes)


def last_ssb(source):
    fit = assess.fit(source)
    assert fit.converged
    return fit.timeseries["ssb"].iloc[-1]


@pytest.mark.parametrize("name", ["percent-cells", "hash-header", "two-row-header", "years-as-dates", "merged-cells"])
@pytest.mark.long
def test_other_forms_of_the_starter_stock(name):
    assert last_ssb(CASES / name) == pytest.approx(23_477, abs=1)


@pytest.mark.long
def test_ranges_of_ages_are_pooled_classes():
    fit = assess.fit(CASES / "age-groups")
    data, z = fit.dataset.isel(sex=0), fit.dataset["fishing_mortality"].values[:, 0] + 0.2
    caught = (data["numbers"] * data["fishing_mortality"] * -np.expm1(-z) / z).values.reshape(30, 4, 2).sum(axis=2)
    np.testing.assert_allclose(data["composition0_predicted"], caught / caught.sum(axis=1, keepdims=True))
    assert fit.timeseries["ssb"].iloc[-1] == pytest.approx(23_477, rel=0.05)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("thousand-tonnes", "catch is in '000 t here, but in t in .*`scale = 1000`"),
        ("uncalculated-formula", "row 3, column 2: a formula has no saved value"),
        ("ices-extra-rows", "cn.dat: line 17: this row comes after the header's last year"),
    ],
)
def test_a_refusal_names_the_cause(name, message):
    with pytest.raises(assess.InputError, match=message):
        assess.load(CASES / name)


def test_only_columns_in_use_decide_the_decimal_mark():
    model = assess.load(CASES / "unused-column")
    assert model.parts.observed.totals[0, 1] == 2.515 and noted(model, "the columns strata were not used")


@pytest.mark.parametrize("name", ["blank-corner", "years-across", "catch-named-catch"])
def test_other_forms_of_the_short_stock(name, tmp_path):
    shutil.copytree(CASES / "years-across", tmp_path, dirs_exist_ok=True)
    shutil.copy(CASES / "blank-corner" / "trawl_ages.csv", tmp_path)
    assert_same(assess.load(CASES / name), assess.load(tmp_path))


@pytest.mark.parametrize("name", ["hash-boat.csv", "long-remark.csv"])
def test_no_row_of_a_logbook_is_lost(name):
    options = {"catch": "kg", "effort": "hours", "year": "year", "random": ["boat"]}
    found, frame = (
        assess.standardise_cpue(str(CASES / "logbooks" / name), **options),
        pd.read_csv(CASES / "logbooks" / name),
    )
    assert found.summary["rows"] == len(frame) == 1200
    pd.testing.assert_frame_equal(found.index, assess.standardise_cpue(frame, **options).index)


def test_codes_that_are_equal_as_numbers_stay_different_levels(tmp_path):
    frame = pd.read_csv(CASES / "logbooks" / "long-remark.csv")
    frame.assign(area=np.where(frame["month"] % 2, "7.1", "7.10")).to_csv(tmp_path / "log.csv", index=False)
    options = {"catch": "kg", "effort": "hours", "year": "year", "fixed": ["area"]}
    found = assess.standardise_cpue(str(tmp_path / "log.csv"), **options)
    pd.testing.assert_frame_equal(
        found.index, assess.standardise_cpue(frame.assign(area=frame["month"] % 2), **options).index
    )


@pytest.mark.parametrize(
    ("name", "tolerance", "note"),
    [
        ("ices-year-column", 0.001, "starts with the year"),
        ("ices-index-file/codidx.dat", 0.001, "no use for codla.dat"),
        ("ices-zero-weight", 0.001, "sw.dat: the weight is zero or missing for age 5 in 2012"),
        ("ices-weight-na", 0.05, "cw.dat: the weight is zero or missing for age 1 in 2004"),
        ("ices-survey-age-missing", 0.02, "2001 to 2009 lacks some ages"),
        ("ices-oldest-age-na", 0.02, "2001 to 2008 lacks its oldest ages"),
        ("ices-biomass-index", 0.02, "an index of SSB"),
    ],
)
@pytest.mark.long
def test_other_forms_of_the_lowestoft_stock(name, tolerance, note, tmp_path):
    """The data have no noise, so a stock that lacks a few of them stays near the clean one."""
    fit = assess.fit(CASES / name)
    observed = fit.model.parts.observed
    assert fit.converged and noted(fit.model, note) and observed.weight.all() and all(n.all() for n in observed.sizes)
    assert fit.timeseries["ssb"].iloc[-1] == pytest.approx(2369, rel=tolerance)
    assert fit.reference_points["F40"] == pytest.approx(0.220, rel=max(tolerance, 0.003))
    assert_same(assess.load(assess.convert(fit.model, tmp_path)), fit.model)


def with_table(tmp_path, key, text, **options):
    """The small stock, with its catch, index, weight or catch ages from this text."""
    content, table = stocks.small(units={"weight": "kg", "catch": "t"}), tmp_path / "table.csv"
    table.write_text(text)
    places = {"index": content["surveys"]["autumn"], "weight": content["biology"]}
    places.get(key, content["fleets"]["trawl"])[key] = {"file": str(table), **options}
    return assess.load(content)


def yearly(title, row="{year},{value}"):
    return "\n".join([title, *(row.format(year=year, value=100 + year % 7) for year in stocks.YEARS)])


@pytest.mark.parametrize(
    "title",
    [
        "Catch (thousand tonnes)",
        "catch_kt",
        "Catch [x1000 t]",
        "Catch in kg",
        "Catch (10^3 t)",
        "catch 000 t",
        "Catch (lb)",
        "Catch (cwt)",
        "catch_000t",
        "Catch (thous. t)",
        "Catch (k t)",
        "kg",
        "CatchKg",
        "catch_kg_live",
        "Catch (kg) total",
        "Catch (M lbs)",
    ],
)
def test_a_catch_in_another_unit_is_refused_unless_it_is_scaled(tmp_path, title):
    with pytest.raises(assess.InputError, match="scale"):
        with_table(tmp_path, "catch", yearly(f"year,{title}"))
    assert with_table(tmp_path, "catch", yearly(f"year,{title}"), scale=2).parts.observed.totals[0, 0] == 212


def test_units_in_a_column_or_a_second_row_count_too(tmp_path):
    for key, text in (
        ("catch", yearly("year,catch,unit", "{year},{value},kt")),
        ("catch", yearly("year,catch\n,(kg)")),
        ("catch", yearly("year,catch\n(yyyy),(kg)")),
        ("catch", yearly(",kg\nyear,catch")),
        ("weight", yearly("year (weights in g),1,2,3,4,5,6", "{year},1,2,3,4,5,6")),
        ("weight", "age,weight,unit\n" + "".join(f"{age},{age}00,g\n" for age in stocks.AGES)),
    ):
        with pytest.raises(assess.InputError, match=f"{key} is in (kt|kg|g) here"):
            with_table(tmp_path, key, text)
    assert with_table(tmp_path, "index", yearly("year,Index (fish/tow)")).totals[1].spec.unit == "numbers"


@pytest.mark.parametrize(
    "text",
    [
        yearly("#year,index"),
        yearly("# An index, by year\n# year index", "{year} {value}"),
        yearly("year,index", "{year}-01-01,{value}"),
        yearly("year,index,remark", '{year},{value},"one, two\n# three"'),
        yearly('# it said "no\nyear,index'),
        "," + ",".join(map(str, stocks.YEARS)) + "\nindex," + ",".join(str(100 + year % 7) for year in stocks.YEARS),
    ],
)
def test_an_index_in_other_forms(tmp_path, text):
    assert_same(with_table(tmp_path, "index", text), with_table(tmp_path, "index", yearly("year,index")))


def test_a_row_that_is_commented_out_is_reported_and_a_stray_quote_is_refused(tmp_path):
    model = with_table(tmp_path, "index", yearly("year,index").replace("2003", "#2003"))
    assert model.parts.observed.weight[:, 1].sum() == 19 and noted(model, "row 4 starts with #")
    text = yearly("year,index,remark", "{year},{value},").replace(",\n", ',"\n', 1).replace(",\n2006", ',"\n2006')
    with pytest.raises(assess.InputError, match="row 2: a quotation runs over other rows"):
        with_table(tmp_path, "index", text)


def test_an_absent_class_is_never_silently_zero(tmp_path):
    ages = stocks.simulate().catch_ages
    long = ages.melt("year", var_name="age", value_name="count").query("age != '3'").to_csv(index=False)
    assert noted(with_table(tmp_path, "composition", long), "no row for age 3 in any year")
    assert (
        not with_table(tmp_path, "composition", long, blank="missing").parts.sampling.compositions[0].bins.used[0, 0, 2]
    )
    with pytest.raises(assess.InputError, match="there is no age 3"):
        with_table(tmp_path, "composition", ages.drop(columns="3").to_csv(index=False))
    with pytest.raises(assess.InputError, match="ranges cannot overlap"):
        with_table(tmp_path, "composition", ages.rename(columns={"1": "1-3"}).to_csv(index=False))


def test_a_range_of_classes_gives_each_its_biology(tmp_path):
    model = with_table(tmp_path, "weight", "age,weight\n1,0.2\n2-3,0.9\n4-6,2\n")
    assert model.spec.biology.weight["values"].ravel().tolist() == [0.2, 0.9, 0.9, 2, 2, 2]


@pytest.mark.parametrize("titles", [("10-20", "20-40", "40-50"), ("10-19", "20-39", "40-49")])
def test_a_range_of_sizes_pools_the_bins_that_it_spans(titles):
    content = stocks.small(sizes={"first": 10, "width": 10, "bins": 5}, size_at_age={})
    table = pd.DataFrame(1.0, pd.Index(stocks.YEARS, name="year"), [*titles, "50+"])
    content["fleets"]["trawl"]["composition"] = {"data": table, "by": "size"}
    assert assess.load(content).parts.sampling.compositions[0].bins.pooling[0, 0].argmax(axis=1).tolist() == [
        0,
        1,
        1,
        3,
        4,
    ]


def workbook(path, rows, merged=(), formats=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for cell, shown in (formats or {}).items():
        book.active[cell].number_format = shown
    book.create_sheet("old").append(["year", "index"])
    book["old"].sheet_state = "hidden"
    book.save(path)
    return str(path)


def test_a_workbook_by_sex_under_two_header_rows_with_a_hidden_sheet(tmp_path):
    counts = np.random.default_rng(0).integers(1, 30, (20, 12))
    rows = [["Catch at age"], ["Year", "Females", *[None] * 5, "Males"], [None, *range(1, 7), *range(1, 7)]]
    rows += [[datetime.date(int(year), 7, 1), *map(int, row)] for year, row in zip(stocks.YEARS, counts)]
    content = stocks.small(sexes=2)
    content["fleets"]["trawl"]["composition"] = workbook(
        tmp_path / "a.xlsx", rows, ["A1:M1", "A2:A3", "B2:G2", "H2:M2"]
    )
    model = assess.load(content)
    np.testing.assert_allclose(model.parts.observed.proportions[0][:, 0], counts / counts.sum(axis=1, keepdims=True))
    assert noted(model, "the hidden sheets old were not read") and noted(model, "the title in row 1")
    workbook(tmp_path / "a.xlsx", rows, ["F5:G5"])
    with pytest.raises(assess.InputError, match="row 5, .*merged with another, so it would count twice"):
        assess.load(content)


def test_only_cells_shown_as_percentages_are_already_fractions(tmp_path):
    rows = [["Age", "Maturity (%)"], *zip(range(1, 7), [0, 0.3, 80, 100, 1, 100])]
    content = stocks.small()
    content["biology"]["maturity"] = workbook(tmp_path / "m.xlsx", rows, (), {"B3": "0%", "B4": '0"%"', "B6": "0.0%"})
    assert_same(assess.load(content), assess.load(stocks.small()))


def test_a_range_that_a_spreadsheet_made_a_date_is_refused(tmp_path):
    content = stocks.small()
    content["biology"]["weight"] = workbook(
        tmp_path / "w.xlsx", [["age", "weight"], [datetime.date(2020, 1, 2), 1], ["3+", 2]]
    )
    with pytest.raises(assess.InputError, match=re.escape("is a date. A spreadsheet makes one of a range")):
        assess.load(content)


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("catch", yearly("year,Catch (1000t)"), "`scale = 1000`"),
        ("catch", yearly("year,tonnes,1,2", "{year},{value},0.5,0.5"), "not clear which column"),
        ("index", yearly("year,1,2,3,4,5,6", "{year},NA,1,1,1,1,1"), "lack different classes in 2001"),
        ("composition", yearly("year,1,2,3,4,+gp", "{year},1,1,1,1,1"), "'.gp' is not an age"),
        ("composition", yearly("season,1,2,3,4,5,6", "{year},1,1,1,1,1,1"), "no column 'year'"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, key, text, message):
    with pytest.raises(assess.InputError, match=message):
        with_table(tmp_path, key, text)


@pytest.mark.parametrize(("key", "title"), [("catch", "Total"), ("catch", "catch"), ("index", "Total")])
def test_a_sum_over_ages_is_not_taken_for_a_weight(tmp_path, key, title):
    for chosen in ({}, {"column": title}):
        with pytest.raises(assess.InputError, match="sum of its classes, and so may be a number of fish"):
            with_table(tmp_path, key, yearly(f"year,1,2,3+,{title}", "{year},10.2,20.2,5.2,36"), **chosen)
    commas = yearly(f"year;1;2;3+;{title}", "{year};10,125;20,25;-;30,38")
    with pytest.raises(assess.InputError, match="sum of its classes"):
        with_table(tmp_path, key, commas, decimal=",")
    for text in (
        yearly(f"year,1,2,3+,{title}", "{year},1,2,3,36"),
        yearly(f"year,1,2,3+,{title} (t)", "{year},6,10,20,36"),
    ):
        assert with_table(tmp_path, key, text).parts.observed.totals[0, int(key == "index")] == 36


def test_a_column_of_tows_beside_the_ages_is_passed_over_and_a_doubtful_one_is_named(tmp_path):
    model = with_table(tmp_path, "index", yearly("year,No. tows,1,2,3,4,5,6", "{year}*,60,1,2,3,1,1,1"))
    assert model.parts.observed.totals[0, 1] == 9 and noted(model, "No. tows were not used") and noted(model, "star")
    with pytest.raises(assess.InputError, match="those by class, or 'Swept'"):
        with_table(tmp_path, "index", yearly("year,Swept,1,2,3+", "{year},60,1,2,3"))


def test_a_key_of_the_series_beside_the_file_is_shown_its_place(tmp_path):
    with pytest.raises(assess.InputError, match=r"trawl.catch.*`cv` belongs to the series"):
        with_table(tmp_path, "catch", yearly("year,catch"), cv=0.1)
    kinds = [SeriesKeys]
    for kind in kinds:
        kinds += kind.__subclasses__()
        assert not kind.model_fields.keys() & TableFile.model_fields.keys(), kind


def test_the_titles_of_a_workbooks_sheets_get_one_note_and_an_error_names_its_sheet(tmp_path):
    book, content = openpyxl.Workbook(), stocks.small()
    for name in ("catch", "index"):
        for row in [("Table 1",), ("year", name), *((int(year), 5) for year in stocks.YEARS)]:
            (book[name] if name in book else book.create_sheet(name)).append(row)
    book["catch"].append(("2020 figures are preliminary.",))
    book.save(path := tmp_path / "stock.xlsx")
    content["fleets"]["trawl"]["catch"] = {"file": str(path), "sheet": "catch"}
    content["surveys"]["autumn"]["index"] = {"file": str(path), "sheet": "index"}
    model = assess.load(content)
    assert noted(model, "sheet catch; stock.xlsx, sheet index: the title in row 1") and noted(model, "footnote")
    book["index"]["B3"] = "five"
    book.save(path)
    with pytest.raises(assess.InputError, match="stock.xlsx, sheet index: row 3"):
        assess.load(content)


def test_other_columns_dates_and_footnotes_leave_a_series_as_it_is(tmp_path):
    for text in (
        yearly("year,index,length (cm)", "{year},{value},{value}"),
        yearly("year,index", "01/06/{year},{value}") + "\n*preliminary\nSource: ICES, 2021",
    ):
        assert with_table(tmp_path, "index", text).parts.observed.totals[0, 1] == 106
    assert noted(with_table(tmp_path, "index", yearly("year,index,cv,note", "{year},5,0.2,") + "\n#2021,5,0.2"), "#")


@pytest.mark.parametrize(("value", "shown", "merged"), [(500, "yyyy", False), (0.3, "0%", True), ("500", "@", True)])
def test_a_workbooks_formats_never_change_or_repeat_a_catch(tmp_path, value, shown, merged):
    book = openpyxl.Workbook()
    for row in [("year", "catch"), *((int(year), value) for year in stocks.YEARS)]:
        book.active.append(row)
    book.active["B2"].number_format = shown
    if merged:
        book.active.merge_cells("B2:B3")
    book.save(tmp_path / "catch.xlsx")
    with pytest.raises(assess.InputError, match="count twice" if merged else "is not a number"):
        assess.load(stocks.small(fleets={"trawl": {"catch": str(tmp_path / "catch.xlsx")}}))
