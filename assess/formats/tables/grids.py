"""Tables, long or wide, laid onto the model's years, sexes and classes."""

from dataclasses import replace

import numpy as np

from assess.errors import InputError, listed, spans
from assess.formats.tables import cells
from assess.formats.tables.fish_counts import count_column
from assess.formats.tables.header import SEX, YEAR
from assess.formats.tables.melt import PRECISION, Cells, melt, stated_unit, value_column
from assess.formats.tables.sheet import Sheet
from assess.formats.tables.size_bins import in_model_bins
from assess.likelihoods.normal import sd_from_cv
from assess.model.spec.axes import Axes
from assess.model.spec.document import Table, grid

LARGEST_CV = 2.0
WEIGHTS = ("weight", "yield_weight", "discard_weight")
_ALIASES = {"maturity": ("mature",), "natural_mortality": ("m",)}


def _within(sheet: Sheet, entries: Cells, inside: np.ndarray, fault: str) -> Cells:
    """Keep the entries that are `inside` the model. Refuse any other value with `fault`, unless `trim` is set."""
    if not sheet.options.trim:
        remedy = " Change the model, or set `trim = true` for this table."
        entries.refuse(sheet, ~inside & ~np.isnan(entries.value), fault + remedy)
    if not inside.any():
        raise InputError(f"{sheet.label}: no rows are left inside the model's years and classes. Check both.")
    return entries.select(inside)


def in_years(sheet: Sheet, entries: Cells, axes: Axes) -> Cells:
    """Keep the entries in the model's years. A model with one sex takes a table of one sex as unsexed."""
    sheet.usage.rows.update(sheet.lines.tolist())
    if entries.sex[0] >= 0 and axes.n_sexes == 1:
        fault = "the table has two sexes. Set `sexes = 2`, or choose one with `where`."
        entries.refuse(sheet, entries.sex != entries.sex[0], fault)
        entries = entries._replace(sex=np.full_like(entries.sex, -1))
    first, last = axes.years[0], axes.years[-1]
    inside = (entries.year < 0) | ((entries.year >= first) & (entries.year <= last))
    if (trimmed := entries.year[~inside & ~np.isnan(entries.value)]).size:
        sheet.note(f"{spans(trimmed.tolist())} is outside the model's years, and was trimmed.")
    return _within(sheet, entries, inside, f"the year {{year}} is outside the model's {first} to {last}.")


def in_classes(
    sheet: Sheet, entries: Cells, axes: Axes, by: str | None, pool: bool
) -> tuple[Cells, np.ndarray, np.ndarray]:
    """Return the entries inside the model's classes, and the positions of the first and last class that each covers.

    A size may be a lower edge or a midpoint. A range includes its end, unless the next class begins there.
    """
    labels = axes.labels(by)
    if (by or axes.kind) == "size":
        under = (entries.label == 0) & (entries.upper > labels[0]) & np.isfinite(entries.upper)  # as in "<12"
        entries, edges = entries._replace(label=np.where(under, labels[0], entries.label)), np.asarray(axes.edges)
        within = entries.label[(entries.label >= edges[0]) & (entries.label < edges[-1])]
        if within.size and np.isin(within, axes.points(by)).all():
            labels = axes.points(by)
        elif pool:
            entries = in_model_bins(sheet, entries, edges)
    span = f"{labels[0]:g} to {labels[-1]:g}"
    between = (entries.label > labels[0]) & (entries.label < labels[-1]) & ~np.isin(entries.label, labels)
    entries.refuse(sheet, between, f"{{label}} is not one of the model's classes, {span}. Use the model's bins.")
    starts, ranged = set(zip(entries.year, entries.label)), entries.select(entries.upper > entries.label)
    open_ended = any(end in starts for end in zip(ranged.year, ranged.upper))
    inside = np.isin(entries.label, labels) | ((entries.label > labels[-1]) & pool & sheet.options.trim)
    if (trimmed := np.unique(entries.label[~inside & ~np.isnan(entries.value)])).size:
        sheet.note(f"class {listed(f'{label:g}' for label in trimmed)} is outside the model's, and was trimmed.")
    if np.any(inside & (entries.label > labels[-1])):
        sheet.note(f"the classes above {labels[-1]:g} join the plus group.")
    entries = _within(sheet, entries, inside, f"the class {{label}} is outside the model's {span}.")
    first = np.minimum(np.searchsorted(labels, entries.label), len(labels) - 1)
    last = np.maximum(np.searchsorted(labels, entries.upper, "left" if open_ended else "right") - 1, first)
    order = np.lexsort((entries.label, entries.sex, entries.year))
    same = (np.diff(entries.year[order]) == 0) & (np.diff(entries.sex[order]) == 0)
    overlaps = same & (last[order][:-1] >= first[order][1:]) & (last > first)[order][:-1]
    fault = "class {label} takes in the next one. Only the last class can be a plus group, and ranges cannot overlap."
    entries.refuse(sheet, np.isin(np.arange(len(order)), order[:-1][overlaps]), fault)
    return entries, first, last


def read_grid(sheet: Sheet, axes: Axes, name: str, most: float = np.inf, spare_years: int = 0) -> tuple[Table, str]:
    """Read a value for every year, sex and class, such as weight or maturity at age, and return it with its unit.

    No value may exceed `most`. Gaps in the last `spare_years` take the values of the year before.
    """
    if sheet.options.add_up:
        raise InputError(f"{sheet.label}: `add_up` is for amounts, such as catches. Give one row for each year.")
    sheet, entries = melt(replace(sheet, by_age=axes.kind == "age"), (name, *_ALIASES.get(name, ())))
    entries = in_years(sheet, entries, axes)
    unit = stated_unit(sheet, entries)
    if unit in ("%", "percent") and not any(sheet.units[column] for column in entries.column):
        entries = entries._replace(value=entries.value / 100)
    entries.refuse(
        sheet, entries.value > most, f"{{value}} is above {most:g}. If these are percentages, set `scale = 0.01`."
    )
    first = last = np.zeros(len(entries.value), dtype=int)
    if entries.label[0] >= 0:
        entries, first, last = in_classes(sheet, entries, axes, None, pool=False)
    sizes = (len(axes.years), 2, axes.n_classes)
    values = np.full(
        [n if axis[0] >= 0 else 1 for n, axis in zip(sizes, (entries.year, entries.sex, entries.label))], np.nan
    )
    year = np.where(entries.year < 0, 0, entries.year - axes.years[0])
    for step in range(int(np.max(last - first)) + 1):
        values[year, entries.sex.clip(0), np.minimum(first + step, last)] = entries.value
    for y in range(len(values) - spare_years, len(values)) if len(values) > 1 else ():
        if np.isnan(values[y]).any():
            values[y] = np.where(np.isnan(values[y]), values[y - 1], values[y])
            sheet.note(f"{axes.years[y]} lacks values, and takes those of the year before.")
    gaps = np.isnan(values)
    if gaps.any() and sheet.options.blank in ("zero", "nearest"):
        values = np.nan_to_num(values) if sheet.options.blank == "zero" else nearest(nearest(values, 0), 2)
        rows = "".join(f", where {key} is {value}," for key, value in sheet.options.where.items())
        titles = listed(dict.fromkeys(sheet.titles[column] for column in entries.column))
        sheet.note(f"for {name}, {gaps.sum()} missing values under {titles}{rows} were filled ({sheet.options.blank}).")
    if np.isnan(values).any():
        y, sex, where = np.argwhere(np.isnan(values))[0]
        parts = (f"year {axes.years[y]}", axes.sexes[sex], f"class {axes.labels()[where]:g}")
        place = ", ".join(part for part, size in zip(parts, values.shape) if size > 1)
        raise InputError(
            f'{sheet.label}: there is no value for {place}. Add it, or set blank = "nearest" for this table.'
        )
    if name in WEIGHTS and sheet.options.blank != "zero":
        values = _without_zero_weights(sheet, values, axes)
    return grid(values), unit


def unsampled_weights(weights: np.ndarray) -> np.ndarray:
    """Mark the weights [year, sex, class] that are zero although that class has a weight in another year."""
    return (weights == 0) & (weights > 0).any(axis=0, keepdims=True)


def cells_in_words(chosen: np.ndarray, axes: Axes) -> str:
    """Name the `chosen` cells of a table [year, sex, class] for a sentence, as in `age 7 in 2025`."""
    years, classes = np.nonzero(chosen.any(axis=1))
    words = [f"{axes.kind} {axes.labels()[c]:g}" if chosen.shape[2] > 1 else f"every {axes.kind}" for c in classes]
    return listed(f"{word} in {axes.years[y]}" if len(chosen) > 1 else word for word, y in zip(words, years))


def _without_zero_weights(sheet: Sheet, weights: np.ndarray, axes: Axes) -> np.ndarray:
    """Replace each weight of zero, which means that no fish was weighed, with its class's in the nearest year."""
    if (gaps := unsampled_weights(weights)).any():
        sheet.note(
            f"the weight is zero for {cells_in_words(gaps, axes)}, and was filled with the nearest year's. "
            'Set blank = "zero" to keep it.'
        )
    return nearest(np.where(gaps, np.nan, weights), 0)


def nearest(values: np.ndarray, axis: int) -> np.ndarray:
    """Return `values` with each NaN replaced by the nearest number along `axis`, if there is one."""

    def fill(line: np.ndarray) -> np.ndarray:
        known = np.flatnonzero(~np.isnan(line))
        return (
            line[known[np.abs(known[None, :] - np.arange(len(line))[:, None]).argmin(axis=1)]] if known.size else line
        )

    return np.apply_along_axis(fill, axis, values)


def precision_column(sheet: Sheet) -> int | None:
    """Find the `cv` or `log_sd` column, if any. Refuse an `se` or `sd` column, whose scale is not clear."""
    column = sheet.find(PRECISION)
    if column is not None and sheet.keys[column] not in ("cv", "log_sd"):
        raise sheet.error(0, column, "its scale is not clear. Give a `cv` column, or name this one `log_sd`.")
    return column


def log_sd(sheet: Sheet, column: int | None) -> np.ndarray:
    """Return each row's log-scale SD from a `cv` or `log_sd` column, or NaN if there is no such column."""
    if column is None:
        return np.full(len(sheet.lines), np.nan)
    values = sheet.numbers(column)
    if sheet.keys[column] == "log_sd":
        return values
    fault = "a CV of {} looks like a percentage. Write 20% as 0.2, or give a `log_sd` column."
    sheet.refuse(values >= LARGEST_CV, column, fault)
    return sd_from_cv(values)


def read_totals(sheet: Sheet, axes: Axes, names: tuple[str, ...], zero_allowed: bool) -> tuple[dict[int, Table], str]:
    """Read a yearly series with lognormal errors, such as a catch or an index.

    Return a table for each sex (under -1 if it has none), and the unit that the table states.
    """
    precision = precision_column(sheet)
    sheet, entries = melt(sheet, names, classes=False, beside=(precision,), summed=True)
    entries = in_years(sheet, entries, axes)
    zero = "a lognormal index cannot be zero. Leave the cell blank, or set `offset` to a small amount."
    entries.refuse(sheet, (entries.value == 0) & (not zero_allowed), zero)
    if np.isnan(entries.value).all():
        raise InputError(f"{sheet.label}: no rows are left with a value. Fill them in, or remove the series.")
    return _by_sex(entries, log_sd(sheet, precision)[entries.row], axes), stated_unit(sheet, entries)


def read_plain_totals(sheet: Sheet, axes: Axes, names: tuple[str, ...]) -> tuple[dict[int, Table], str]:
    """Read a yearly series with normal errors: values of either sign, with an `sd` on their own scale or a `cv`.

    Return a table for each sex (under -1 if it has none), and the unit that the table states.
    """
    precision = sheet.find(("sd", "se", "cv"))
    sheet, entries = melt(replace(sheet, signed=True), names, classes=False, beside=(precision,), summed=True)
    entries = in_years(sheet, entries, axes)
    sd = np.full(len(sheet.lines), np.nan) if precision is None else replace(sheet, signed=False).numbers(precision)
    relative = precision is not None and sheet.keys[precision] == "cv"
    sds = sd[entries.row] * (np.abs(entries.value) if relative else sheet.options.scale)
    return _by_sex(entries, sds, axes), stated_unit(sheet, entries)


def _by_sex(entries: Cells, sds: np.ndarray, axes: Axes) -> dict[int, Table]:
    """Split a series into a table of yearly values and SDs for each sex, with NaN in the years that it lacks."""
    result = {}
    for sex in np.unique(entries.sex):
        of_sex, columns = entries.sex == sex, np.full((2, len(axes.years)), np.nan)
        columns[:, entries.year[of_sex] - axes.years[0]] = entries.value[of_sex], sds[of_sex]
        result[int(sex)] = Table("total", value=columns[0], sd=columns[1])
    return result


def read_covariate(sheet: Sheet, axes: Axes) -> np.ndarray:
    """Read a covariate, which needs a value of either sign for each of the model's years."""
    year, column = sheet.require(*YEAR), value_column(sheet, ("value",))
    years = sheet.years(year)
    inside = np.isin(years, axes.years)
    sheet, years = sheet.keep(inside, "inside the model's years").using([column], [year]), years[inside]
    first = np.isin(np.arange(len(years)), np.unique(years, return_index=True)[1])
    sheet.refuse(~first, year, "{} is repeated. Remove one, or choose rows with `where`.")
    if (lacking := np.setdiff1d(axes.years, years)).size:
        raise InputError(f"{sheet.label}: there is no value for {spans(lacking.tolist())}. Add one for every year.")
    return sheet.numbers(column, complete=True, signed=True)[np.argsort(years)] * sheet.options.scale


def read_records(
    sheet: Sheet, columns: dict[str, tuple[str, ...]], sizes: tuple[str, ...] = (), counted: bool = False
) -> Table:
    """Read complete numeric `columns`, each found by its name or an alternative, and `sex` if the table has it.

    The columns of `sizes` are in the model's unit. Where the rows are `counted`, `count` has the fish on each.
    """
    positions, sex = {name: sheet.require(name, *others) for name, others in columns.items()}, sheet.find(SEX)
    count = count_column(sheet, [*positions.values(), sex]) if counted else None
    sheet = sheet.using([*positions.values(), count], [sex])
    records = {name: sheet.sizes(at) if name in sizes else sheet.numbers(at, True) for name, at in positions.items()}
    if counted:
        records["count"] = np.ones(len(sheet.lines)) if count is None else sheet.numbers(count, complete=True)
    if sex is not None:
        records["sex"] = sheet.sexes(sex)
    return Table("records", **records)


def read_ageing_matrix(sheet: Sheet, axes: Axes) -> Table:
    """Read the ageing-error matrix P(read age | true age), with a row for each true age and a column for each read."""
    ages = axes.labels("age")
    across = {p[0]: i for i, title in enumerate(sheet.titles) if i and (p := cells.class_label(title, by_age=True))}
    down = [(p := cells.class_label(text, by_age=True)) and p[0] for text in sheet.text(0)]
    if sorted(across) != list(ages) or down != list(ages):
        raise InputError(
            f"{sheet.label}: give the true ages {ages[0]:g} to {ages[-1]:g} in the first column, "
            "and a column for each read age."
        )
    sheet = sheet.using(across.values(), [0])
    values = np.column_stack([sheet.numbers(across[age], complete=True) for age in ages])
    sheet.refuse(
        np.abs(values.sum(axis=1) - 1) > 0.02, 0, "the row for true age {} does not sum to 1. Rows are true ages."
    )
    return Table("matrix", values=values / values.sum(axis=1, keepdims=True))
