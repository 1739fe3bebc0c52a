"""The tables of tag releases and of their recaptures."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from assess.errors import InputError, listed
from assess.formats.tables.header import SEX, YEAR
from assess.formats.tables.sheet import Sheet
from assess.formats.tables.times import seasons_of
from assess.model.divisions.tag_keys import names_in
from assess.model.spec.axes import Axes
from assess.model.spec.document import SEXES, Table


def _shared_columns(sheet: Sheet, axes: Axes, durations: tuple[float, ...]) -> dict[str, np.ndarray]:
    """Read the group, the year, the season and the number of fish."""
    group, year = sheet.require("group", "tag_group"), sheet.require(*YEAR, "date")
    number, seasons = sheet.require("number", "count", "tags"), seasons_of(sheet, durations)
    sheet = sheet.using([group, number], [year])
    if seasons is None and len(durations) > 1:
        raise InputError(f"{sheet.label}: the model has seasons. Add a column of the season, quarter, month or date.")
    if sheet.units[number] and sheet.options.scale == 1:
        raise InputError(
            f"{sheet.label}, column '{sheet.titles[number]}': count single fish. Remove the unit, or set `scale`."
        )
    years = sheet.years(year)
    outside = ~np.isin(years, axes.years) & (not sheet.options.trim or years < axes.years[0])
    sheet.refuse(outside, year, "{} is outside the model's years. Remove the row, or set `trim` for later years.")
    return {
        "group": sheet.numbers(group, complete=True),
        "year": years,
        "season": np.ones(len(years)) if seasons is None else seasons,
        "number": sheet.numbers(number, complete=True) * sheet.options.scale,
    }


def _named(sheet: Sheet, kind: str, known: Collection[str], may_be_blank: bool = False) -> dict[str, np.ndarray]:
    """Return a column for each area or fleet that the table names, with 1 in its rows. One alone needs no name."""
    if len(known) < 2 and sheet.find([kind]) is None:
        return {f"{kind} {name}": np.ones(len(sheet.lines)) for name in known}
    names = np.array(sheet.using([], [column := sheet.require(kind)]).text(column))
    is_known = np.isin(names, list(known)) | ((names == "") & may_be_blank)
    sheet.refuse(~is_known, column, f"'{{}}' is no {kind} of the model's: {listed(known) or 'none'}.")
    return {f"{kind} {name}": (names == name) * 1.0 for name in known if name in names}


def _places(sheet: Sheet, areas: Collection[str], populations: Collection[str]) -> dict[str, np.ndarray]:
    """Return the columns of the releases' areas and populations. With populations, a row may leave one blank."""
    if not populations and sheet.find(["population"]) is None:
        return _named(sheet, "area", areas)
    columns = dict[str, np.ndarray]()
    for kind, known in (("area", areas), ("population", populations)):
        if sheet.find([kind]) is not None:
            columns |= _named(sheet, kind, known, may_be_blank=True)
    placed = np.any([np.zeros(len(sheet.lines)), *columns.values()], axis=0)
    fault = "the group {} has no `area` and no `population`. Give one."
    sheet.refuse(~placed & (len(areas) > 1), sheet.require("group", "tag_group"), fault)
    return columns


def read_releases(
    sheet: Sheet, axes: Axes, durations: tuple[float, ...], areas: Collection[str], populations: Collection[str]
) -> Table:
    """Read the releases, one row for each group of tags. A sex of -1 stands for both."""
    if axes.ages is None:
        raise InputError("they need a model by age. For tags that tell of growth, use `growth.tags`.")
    columns, age, sex = _shared_columns(sheet, axes, durations), sheet.require("age"), sheet.find(SEX)
    sheet, group = sheet.using([age], [sex]), sheet.require("group", "tag_group")
    first = np.isin(np.arange(len(sheet.lines)), np.unique(columns["group"], return_index=True)[1])
    sheet.refuse(~first, group, "the group {} has a row already. Give each release its own number.")
    sheet.refuse(
        columns["year"] > axes.years[-1], group, "the group {} is released after the model's years. Remove it."
    )
    ages = sheet.numbers(age, complete=True)
    sheet.refuse(~np.isin(ages, axes.ages), age, "{} is not one of the model's ages. Correct it.")
    sexes = np.full(len(ages), -1)
    if sex is not None and (known := np.array([text.lower() not in ("", "both") for text in sheet.text(sex)])).any():
        sheet.refuse(known & (axes.n_sexes == 1), sex, "'{}' needs `sexes = 2` at the top of the model. Write both.")
        sexes[known] = sheet.keep(known, "").sexes(sex)
    return Table("tags", **columns, age=ages, sex=sexes, **_places(sheet, areas, populations))


def read_recaptures(
    sheet: Sheet, axes: Axes, durations: tuple[float, ...], fleets: Collection[str], releases: Table
) -> Table:
    """Read the recaptures. Rows that share a group, a season and a fleet are added up."""
    columns, group = _shared_columns(sheet, axes, durations), sheet.require("group", "tag_group")
    is_release = np.equal.outer(columns["group"], releases["group"])
    sheet.refuse(~is_release.any(axis=1), group, "the group {} was never released. Correct it.")
    caught, released = (of["year"] * len(durations) + of["season"] for of in (columns, releases))
    sheet.refuse(caught < is_release @ released, group, "this recapture is before the release of group {}. Correct it.")
    too_many = is_release @ (columns["number"] @ is_release > releases["number"])
    sheet.refuse(too_many, group, "more of group {} are recaptured than were released. Correct the numbers.")
    return Table("tags", **columns, **_named(sheet, "fleet", fleets))


def tag_frame(table: Table) -> pd.DataFrame:
    """Lay out releases or recaptures as a user writes them."""
    frame = pd.DataFrame({name: values for name, values in table.columns.items() if " " not in name})
    frame = frame.astype({name: int for name in ("year", "season", "age") if name in frame})
    for kind in ("area", "population", "fleet"):
        if names := names_in(table, kind):
            frame[kind] = np.select([table[column] > 0 for column in names.values()], list(names), "")
    return frame.assign(sex=np.array([*SEXES, "both"])[frame["sex"].astype(int)]) if "sex" in frame else frame
