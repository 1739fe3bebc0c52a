"""Tables, long or wide, laid onto the model's years, sexes and classes."""

from typing import NamedTuple

import numpy as np

from assess.errors import InputError
from assess.io import cells
from assess.io.sheet import CLASS, SEX, YEAR, Sheet
from assess.likelihoods.normal import sd_from_cv
from assess.model.axes import Axes
from assess.model.document import Table, grid

LARGEST_CV = 2.0
SAMPLE_SIZE = ("sample_size", "samplesize", "n_eff", "neff", "ess", "effective_sample_size")
_PRECISION = ("cv", "log_sd", "se", "sd")
_VALUES = ("value", "count", "counts", "number", "numbers", "proportion", "catch", "index", "n")


def year_column(sheet: Sheet) -> int | None:
    """The column of years: one so named, or else an unnamed first column that holds years."""
    column = sheet.find(YEAR)
    if column is None and not sheet.titles[0] and all(t.isdigit() and len(t) == 4 for t in sheet.text(0)):
        return 0
    return column


def years_of(sheet: Sheet) -> np.ndarray:
    """The year of each row."""
    column = year_column(sheet)
    column = sheet.require(*YEAR) if column is None else column
    years = sheet.numbers(column, complete=True)
    sheet.refuse((years != np.round(years)) | (years > 1e6), column, "{} is not a year. Give a whole number.")
    return years.astype(int)


def value_column(sheet: Sheet, names: tuple[str, ...]) -> int:
    """The column that the table's `column` names, or that has one of `names`, or that is left over."""
    if sheet.options.column:
        return sheet.require(sheet.options.column)
    named = {column for name in names if (column := sheet.find([name])) is not None}
    if len(named) == 1:
        return named.pop()
    other = {
        *YEAR,
        *CLASS,
        *SEX,
        *SAMPLE_SIZE,
        *_PRECISION,
        "unit",
        "",
        *(cells.header(k)[0] for k in sheet.options.where),
    }
    left = sorted(named) or [i for i, key in enumerate(sheet.keys) if key not in other]
    if len(left) != 1:
        titles = ", ".join(sheet.titles[i] for i in left) or "none"
        raise InputError(
            f"{sheet.label}: it is not clear which column holds the values (candidates: {titles}). "
            f'Name it \'{names[0]}\', or give the table as {{ file = "...", column = "..." }}.'
        )
    return left[0]


class Cells(NamedTuple):
    """A table's values one by one. An index is -1 where the table has no such axis."""

    year: np.ndarray
    sex: np.ndarray
    label: np.ndarray
    plus: np.ndarray
    value: np.ndarray
    row: np.ndarray
    column: np.ndarray

    def select(self, chosen: np.ndarray) -> "Cells":
        return Cells(*(field[chosen] for field in self))


def _refuse(sheet: Sheet, found: Cells, bad: np.ndarray, fault: str) -> None:
    """Raise at the first `bad` cell. `fault` may use {year}, {label} and {value}."""
    if bad.any():
        i = int(np.argmax(bad))
        message = fault.format(year=found.year[i], label=f"{found.label[i]:g}", value=f"{found.value[i]:g}")
        raise sheet.error(found.row[i], found.column[i], message)


def _melt(sheet: Sheet, names: tuple[str, ...], classes: bool = True) -> Cells:
    """Every value with its year, sex and class, whichever of them run down the rows or along the header."""
    count = len(sheet.lines)
    none = np.full(count, -1)
    years = none if year_column(sheet) is None else years_of(sheet)
    sex = sheet.find(SEX)
    sexes = none if sex is None else sheet.sexes(sex)
    labels, plus = none * 1.0, np.zeros(count, dtype=bool)
    if classes and (down := sheet.find(CLASS)) is not None:
        parsed = [cells.class_label(text) for text in sheet.text(down)]
        sheet.refuse(np.array([p is None for p in parsed]), down, "'{}' is not an age or a size. Correct it.")
        labels, plus = (np.array([p[k] for p in parsed if p]) for k in (0, 1))
    across = {i: p for i, title in enumerate(sheet.titles) if classes and (p := cells.class_label(title))}
    parts = []
    if across and not sheet.options.column and (labels[0] < 0 or years[0] < 0):
        for column, (label, is_plus, own_sex) in across.items():
            by_sex = sexes if own_sex is None else np.full(count, own_sex)
            if labels[0] < 0:
                parts.append((years, by_sex, np.full(count, label), np.full(count, is_plus), column))
            else:
                parts.append((np.full(count, int(min(label, 1e9))), by_sex, labels, plus, column))
        known = {*YEAR, *CLASS, *SEX, *SAMPLE_SIZE, "n", "", *(cells.header(k)[0] for k in sheet.options.where)}
        if unused := [t for i, t in enumerate(sheet.titles) if i not in across and sheet.keys[i] not in known]:
            if doubtful := [title for title in unused if any(c.isdigit() for c in title)]:
                raise InputError(
                    f"{sheet.label}: the header '{doubtful[0]}' is not an age or a size. Write it as 3, Age 3 or 15+."
                )
            sheet.note(f"the columns {', '.join(unused)} were not used.")
    elif (
        sex is None
        and not sheet.options.column
        and None not in (pair := [sheet.find([s, s + "s"]) for s in ("female", "male")])
    ):
        parts = [(years, np.full(count, code), labels, plus, column) for code, column in enumerate(pair)]  # type: ignore[misc]
    else:
        parts = [(years, sexes, labels, plus, value_column(sheet, names))]
    columns = [
        (*axes, sheet.numbers(c) * sheet.options.scale, np.arange(count), np.full(count, c)) for *axes, c in parts
    ]
    found = Cells(*map(np.concatenate, zip(*columns)))
    first = np.unique(np.stack([found.year, found.sex, found.label]), axis=1, return_index=True)[1]
    place = " and ".join(
        text for text, axis in (("year {year}", found.year), ("class {label}", found.label)) if axis[0] >= 0
    )
    fault = f"{place or 'the value'} is repeated. Remove one, or choose rows with `where`."
    _refuse(sheet, found, ~np.isin(np.arange(len(found.row)), first), fault)
    return found


def _within(sheet: Sheet, found: Cells, inside: np.ndarray, fault: str) -> Cells:
    if not sheet.options.trim:
        _refuse(
            sheet,
            found,
            ~inside & ~np.isnan(found.value),
            fault + " Change the model, or set `trim = true` for this table.",
        )
    if not inside.any():
        raise InputError(f"{sheet.label}: no rows are left inside the model's years and classes. Check both.")
    return found.select(inside)


def _in_years(sheet: Sheet, found: Cells, axes: Axes) -> Cells:
    if found.sex[0] >= 0 and axes.n_sexes == 1:
        _refuse(
            sheet,
            found,
            found.sex != found.sex[0],
            "the table has two sexes. Set `sexes = 2`, or choose one with `where`.",
        )
        found = found._replace(sex=np.full_like(found.sex, -1))
    first, last = axes.years[0], axes.years[-1]
    inside = (found.year < 0) | ((found.year >= first) & (found.year <= last))
    return _within(sheet, found, inside, f"the year {{year}} is outside the model's {first} to {last}.")


def _classes(sheet: Sheet, found: Cells, axes: Axes, by: str | None, pool: bool) -> tuple[Cells, np.ndarray]:
    """The cells inside the model's classes, and their positions. A size may be a lower edge or a midpoint."""
    labels = axes.labels(by)
    if not np.isin(found.label, labels).any() and np.isin(found.label, axes.points(by)).any():
        labels = axes.points(by)
    _refuse(
        sheet,
        found,
        found.plus & (found.label < found.label.max()),
        "only the last class can be a plus group. Correct it.",
    )
    span = f"{labels[0]:g} to {labels[-1]:g}"
    between = (found.label > labels[0]) & (found.label < labels[-1]) & ~np.isin(found.label, labels)
    _refuse(sheet, found, between, f"{{label}} is not one of the model's classes, {span}. Use the model's bins.")
    beyond = (found.label > labels[-1]) & pool & sheet.options.trim
    found = _within(
        sheet, found, np.isin(found.label, labels) | beyond, f"the class {{label}} is outside the model's {span}."
    )
    return found, np.minimum(np.searchsorted(labels, found.label), len(labels) - 1)


def read_grid(sheet: Sheet, axes: Axes, name: str, most: float = np.inf) -> tuple[Table, str]:
    """A value for every year, sex and class, and the unit that the table states."""
    found = _in_years(sheet, _melt(sheet, (name, *_ALIASES.get(name, ()))), axes)
    _refuse(
        sheet, found, found.value > most, f"{{value}} is above {most:g}. If these are percentages, set `scale = 0.01`."
    )
    position = np.zeros(len(found.value), dtype=int)
    if found.label[0] >= 0:
        found, position = _classes(sheet, found, axes, None, pool=False)
    sizes = (len(axes.years), 2, axes.n_classes)
    values = np.full([n if axis[0] >= 0 else 1 for n, axis in zip(sizes, (found.year, found.sex, found.label))], np.nan)
    values[np.where(found.year < 0, 0, found.year - axes.years[0]), found.sex.clip(0), position] = found.value
    if found.plus.any():
        values[..., position.max() :] = values[..., position.max(), None]
    gaps = np.isnan(values)
    if gaps.any() and sheet.options.blank:
        values = np.nan_to_num(values) if sheet.options.blank == "zero" else _nearest(_nearest(values, 0), 2)
        sheet.note(f"{gaps.sum()} missing values were filled ({sheet.options.blank}).")
    if np.isnan(values).any():
        year, sex, where = np.argwhere(np.isnan(values))[0]
        parts = (f"year {axes.years[year]}", axes.sexes[sex], f"class {axes.labels()[where]:g}")
        place = ", ".join(part for part, size in zip(parts, values.shape) if size > 1)
        raise InputError(
            f'{sheet.label}: there is no value for {place}. Add it, or set blank = "nearest" for this table.'
        )
    return grid(values), sheet.units[found.column[0]]


_ALIASES = {"maturity": ("mature",), "natural_mortality": ("m",)}


def _nearest(values: np.ndarray, axis: int) -> np.ndarray:
    def fill(line: np.ndarray) -> np.ndarray:
        known = np.flatnonzero(~np.isnan(line))
        return (
            line[known[np.abs(known[None, :] - np.arange(len(line))[:, None]).argmin(axis=1)]] if known.size else line
        )

    return np.apply_along_axis(fill, axis, values)


def read_totals(sheet: Sheet, axes: Axes, kind: str, zero_allowed: bool) -> tuple[dict[int, Table], str]:
    """A yearly series for each sex in the table (-1 if it has none), and the unit that the table states."""
    years_of(sheet)
    names = {"catch": ("catch", "landings", "yield", "discards"), "index": ("index", "cpue"), "effort": ("effort",)}
    found = _in_years(sheet, _melt(sheet, names[kind], classes=False), axes)
    zero = "a lognormal index cannot be zero. Leave the cell blank, or set `offset` to a small amount."
    _refuse(sheet, found, (found.value == 0) & (not zero_allowed), zero)
    if np.isnan(found.value).all():
        raise InputError(f"{sheet.label}: no rows are left with a value. Fill them in, or remove the series.")
    sd = np.full(len(sheet.lines), np.nan)
    if (column := sheet.find(["cv"])) is not None:
        cv = sheet.numbers(column)
        sheet.refuse(
            cv >= LARGEST_CV, column, "a CV of {} looks like a percentage. Write 20% as 0.2, or give a `log_sd` column."
        )
        sd = sd_from_cv(cv)
    elif (column := sheet.find(["log_sd"])) is not None:
        sd = sheet.numbers(column)
    elif (column := sheet.find(_PRECISION)) is not None:
        raise sheet.error(0, column, "its scale is not clear. Give a `cv` column, or name this one `log_sd`.")
    unit = sheet.units[found.column[0]]
    if (column := sheet.find(["unit", "units"])) is not None:
        stated = np.char.lower(sheet.text(column))
        sheet.refuse(
            stated != stated[0],
            column,
            f"'{{}}' clashes with '{stated[0]}' above. Convert it, or choose rows with `where`.",
        )
        unit = str(stated[0])
    result = {}
    for sex in np.unique(found.sex):
        own = found.select(found.sex == sex)
        columns = np.full((2, len(axes.years)), np.nan)
        columns[:, own.year - axes.years[0]] = own.value, sd[own.row]
        result[int(sex)] = Table("total", value=columns[0], sd=columns[1])
    return result, unit


def read_composition(sheet: Sheet, axes: Axes, by: str) -> tuple[Table, tuple[float, float], bool]:
    """Amounts by year, sex and bin; the first and last bin in the table; and whether the last is a plus group."""
    if sheet.find(CLASS) is None:
        years_of(sheet)
    found = _melt(sheet, _VALUES)
    if found.year[0] < 0 or found.label[0] < 0:
        raise InputError(
            f"{sheet.label}: a composition needs a `year` column, and an `{by}` column or one column for each {by}."
        )
    found, position = _classes(sheet, _in_years(sheet, found, axes), axes, by, pool=True)
    labels, year, blank = axes.labels(by), found.year - axes.years[0], np.isnan(found.value)
    if sheet.options.blank != "zero":
        partial = blank & np.isin(year, year[~blank])
        _refuse(
            sheet,
            found,
            partial,
            'this cell is empty but {year} has other values. Enter 0, or set blank = "zero" for this table.',
        )
    absent = np.setdiff1d(np.arange(position.min(), position.max()), position)
    if absent.size and sheet.find(CLASS) is None:
        raise InputError(
            f"{sheet.label}: there is no column for {by} {labels[absent[0]]:g}. Add one, with zeros if none were seen."
        )
    amounts = np.zeros((len(axes.years), 2 if found.sex[0] >= 0 else 1, len(labels)))
    np.add.at(amounts, (year, found.sex.clip(0), position), np.nan_to_num(found.value))
    amounts[amounts.sum(axis=(1, 2)) == 0] = np.nan
    if np.isnan(amounts).all():
        raise InputError(f"{sheet.label}: no rows are left with any fish. Fill them in, or remove the series.")
    size = np.full(len(axes.years), np.nan)
    column = sheet.find((*SAMPLE_SIZE, "n"))
    if column is not None and column not in found.column:
        given = sheet.numbers(column)[found.row]
        np.fmax.at(size, year, given)
        at_size = found._replace(column=np.full_like(found.column, column))
        _refuse(
            sheet,
            at_size,
            given < size[year],
            "{year} has several sample sizes. Give the whole year's on each of its rows.",
        )
        _refuse(sheet, at_size, np.isnan(size[year]) & (found.value > 0), "{year} has no sample size. Enter it.")
    ends = float(labels[position.min()]), float(labels[position.max()])
    return Table("composition", proportions=amounts, sample_size=size), ends, bool(found.plus.any())


def read_records(sheet: Sheet, columns: dict[str, tuple[str, ...]], optional: tuple[str, ...] = ()) -> Table:
    """Complete numeric columns, each found by its name or another, and `sex` if the table has it."""
    found = {
        name: sheet.find((name, *others)) if name in optional else sheet.require(name, *others)
        for name, others in columns.items()
    }
    records = {name: sheet.numbers(column, complete=True) for name, column in found.items() if column is not None}
    if (sex := sheet.find(SEX)) is not None:
        records["sex"] = sheet.sexes(sex)
    return Table("records", **records)


def read_ageing_matrix(sheet: Sheet, axes: Axes) -> Table:
    """P(read age | true age), with a row for each true age and a column for each read age."""
    ages = axes.labels("age")
    across = {p[0]: i for i, title in enumerate(sheet.titles) if i and (p := cells.class_label(title))}
    down = [p and p[0] for p in map(cells.class_label, sheet.text(0))]
    if sorted(across) != list(ages) or down != list(ages):
        raise InputError(
            f"{sheet.label}: give the true ages {ages[0]:g} to {ages[-1]:g} in the first column, "
            "and a column for each read age."
        )
    values = np.column_stack([sheet.numbers(across[age], complete=True) for age in ages])
    sheet.refuse(
        np.abs(values.sum(axis=1) - 1) > 0.02, 0, "the row for true age {} does not sum to 1. Rows are true ages."
    )
    return Table("matrix", values=values / values.sum(axis=1, keepdims=True))
