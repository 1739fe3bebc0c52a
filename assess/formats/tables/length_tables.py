"""Tables that join ages with lengths: the ages of fish of known size, and mean lengths at age."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from assess.errors import InputError
from assess.formats.tables import cells
from assess.formats.tables.fish_counts import COUNTS, COUNTS_OR_SERIALS, count_column, refuse_serials
from assess.formats.tables.header import SEX, YEAR, is_number
from assess.formats.tables.melt import SAMPLE_SIZE, columns_across, refuse_doubtful_headers
from assess.formats.tables.sheet import Sheet
from assess.formats.tables.size_bins import SIZE, bin_of, measured_sizes
from assess.model.observations.composition_series import ConditionalKeys
from assess.model.observations.coverage import in_bins
from assess.model.observations.mean_sizes import MeanSizeKeys
from assess.model.spec.axes import Axes
from assess.model.spec.document import SEXES, Table

_COUNT = (*COUNTS, *COUNTS_OR_SERIALS)
_UNSEXED = ("", "both", "unsexed", "unknown", "u")
_OLDEST_FISH = 500


def _dated(sheet: Sheet, axes: Axes) -> tuple[Sheet, np.ndarray]:
    """Return the table's rows within the model's years, and the year of each."""
    years = sheet.years(column := sheet.require(*YEAR))
    inside = np.isin(years, axes.years)
    if not sheet.options.trim:
        sheet.refuse(~inside, column, "{} is outside the model's years. Change the model, or set `trim = true`.")
    return sheet.keep(inside, "inside the model's years"), years[inside]


def _sexes(sheet: Sheet, axes: Axes) -> np.ndarray:
    """Return each row's sex: 0 for female, 1 for male, and -1 for unsexed. A model with one sex gets -1 for all."""
    if (column := sheet.find(SEX)) is None:
        return np.full(len(sheet.lines), -1)
    codes = np.array(
        [-1 if text.lower() in _UNSEXED else cells.SEXES.get(text.lower(), -2) for text in sheet.text(column)]
    )
    sheet.refuse(codes < -1, column, "'{}' is not a sex. Write female, male or both.")
    return codes if axes.n_sexes == 2 else np.full(len(codes), -1)


def _is_labelled(sheet: Sheet, column: int) -> bool:
    """Return whether some cells of a column are classes such as `15+` or `[8,12)`, and not plain numbers."""
    return any(not is_number(cell) and cells.class_label(cell) for cell in set(sheet.body[:, column]))


def _refuse_ages_above_a_plus_group(
    sheet: Sheet, column: int, ages: np.ndarray, is_plus: np.ndarray, years: np.ndarray
) -> None:
    """Refuse a plus group in a year that has older fish too. Some readers write `2+` for any fish in its third year."""
    oldest = {year: ages[years == year].max() for year in np.unique(years)}
    fault = "{} is a plus group, but that year has older fish too. If it means an age, write it without the plus."
    sheet.refuse(is_plus & (ages < np.array([oldest[year] for year in years])), column, fault)


def _ages(
    sheet: Sheet, column: int, years: np.ndarray, axes: Axes, bins: list[float] | None
) -> tuple[np.ndarray, list[float] | None]:
    """Return each row's age, and the age bins. Where the table has a plus group such as `10+`, the bins end in it."""
    labels = axes.labels("age")
    sheet.require_ages_in_years(column)
    if _is_labelled(sheet, column):
        ages, last = replace(sheet, by_age=True).classes(column)
        sheet.refuse((last > ages) & np.isfinite(last), column, "{} is a range of ages. Give each fish one age.")
        _refuse_ages_above_a_plus_group(sheet, column, ages.clip(max=labels[-1]), np.isinf(last), years)
        plus = max(ages[np.isinf(last)].min(initial=np.inf), labels[1])
        fault = "{} is a plus group, but the `bins` go on to older ages. End them there."
        sheet.refuse(np.isinf(last) & (ages < max(bins or [0])), column, fault)
        if not bins and plus < labels[-1]:
            bins = labels[labels <= plus].tolist()
            sheet.note(f"its plus group pools the ages from {plus:g} in every year.")
    else:
        ages = sheet.numbers(column, complete=True)
    sheet.refuse(ages > max(_OLDEST_FISH, labels[-1]), column, "no fish is {} years old. Remove the rows with no age.")
    if (older := ages >= labels[-1] + 1).any():
        sheet.note(f"{older.sum()} rows have ages up to {ages.max():g}, and count in the last age.")
    return ages, bins


def _size_ranges(sheet: Sheet, low: int, high: int | None, axes: Axes) -> list[np.ndarray]:
    """Return the lower edges of the first and the last size bin of each row's fish."""
    edges = np.asarray(axes.edges)
    if high is None and _is_labelled(sheet, low):
        sheet.require_model_size_unit(low)
        first, last = replace(sheet, by_age=False).classes(low)
        sheet.refuse(first > 2 * edges[-1], low, "{} is outside the size bins. Check its unit, or add bins.")
        ends_at_next = np.any(np.isin(last, first) & (last > first))  # as in 12-16, 16-20
        sizes = first, np.where(last > first, last - 1e-6 * (ends_at_next | ~np.isin(last, edges)), last)
    else:
        sizes = measured_sizes(sheet, low, edges), measured_sizes(sheet, low if high is None else high, edges)
        sheet.refuse(sizes[1] < sizes[0], high or low, "{} is below the row's first size. Correct it.")
    return [edges[bin_of(bound, edges)] for bound in sizes]


def _age_places(ages: np.ndarray, axes: Axes, bins: list[float] | None) -> np.ndarray:
    """Return the position of the model's age class, or of the first age of its bin, in which each age is counted."""
    labels = axes.labels("age")
    places = (np.searchsorted(labels, ages, "right") - 1).clip(0)
    return in_bins(labels, bins, "ages_at_size")[places] if bins else places


class _Samples(NamedTuple):
    """The ages of fish of known size, with a row for each sample."""

    places: np.ndarray
    """Each sample's year, sex, and first and last size bin."""
    amounts: np.ndarray
    """The fish as [sample, sex, age]."""
    bins: list[float] | None
    sample_size: np.ndarray | None


def _places(sheet: Sheet, years: np.ndarray, axes: Axes) -> np.ndarray:
    """Return each row's year, sex, and first and last size bin, as four columns."""
    return np.column_stack([years, _sexes(sheet, axes), *_size_ranges(sheet, *_size_columns(sheet), axes)])


def _size_columns(sheet: Sheet) -> tuple[int, int | None]:
    """Find the column of sizes and, if the rows give ranges, the column of their upper ends."""
    return sheet.require(*SIZE), sheet.find(("size_to", "length_to"))


def _by_fish(sheet: Sheet, years: np.ndarray, age: int, axes: Axes, bins: list[float] | None) -> _Samples:
    """Read ages at size from a table with a row for each fish, or for each count of like fish."""
    if sheet.find(SAMPLE_SIZE) is not None:
        raise InputError(f"{sheet.label}: a table of single fish has no sample size. Use `emphasis`, or --francis.")
    year, sex, sizes = sheet.find(YEAR), sheet.find(SEX), _size_columns(sheet)
    count = count_column(sheet, [year, sex, age, *sizes], year)
    sheet = sheet.using([*sizes, age, count], [year, sex])
    places, rows = np.unique(_places(sheet, years, axes), axis=0, return_inverse=True)
    (ages, bins), amounts = _ages(sheet, age, years, axes, bins), np.zeros((len(places), 1, axes.n_classes))
    if count is None:
        sheet.note(f"each of its {len(years):,} rows is taken as one fish.")
    fish = 1.0 if count is None else sheet.numbers(count, complete=True)
    np.add.at(amounts[:, 0], (rows.ravel(), _age_places(ages, axes, bins)), fish)
    return _Samples(places=places, amounts=amounts, bins=bins, sample_size=None)


def _by_sample(sheet: Sheet, years: np.ndarray, axes: Axes, bins: list[float] | None) -> _Samples:
    """Read ages at size from a table with a row for each size, and a column for each age."""
    if sheet.options.rows or sheet.options.column:
        raise InputError(f"{sheet.label}: `rows` and `column` are for a table with an `age` column. Remove them.")
    across, labels, sizes = columns_across(sheet), axes.labels(), _size_columns(sheet)
    size = sheet.find((*SAMPLE_SIZE, *_COUNT))
    refuse_serials(sheet, size, "sample sizes")
    refuse_doubtful_headers(sheet, [*across, *sizes, size])
    sheet = sheet.using([*sizes, size, *across], [sheet.find(YEAR), sheet.find(SEX)])
    table_ages = sorted({min(max(label.value, labels[0]), labels[-1]) for label in across.values()})
    bins, joint = (
        bins or (table_ages if len(table_ages) < axes.n_classes else None),
        any(label.sex for label in across.values()),
    )
    amounts = np.zeros((len(years), 1 + joint, axes.n_classes))
    for column, label in across.items():
        amounts[:, label.sex or 0, _age_places(np.array(label.value), axes, bins)] += sheet.numbers(column, True)
    return _Samples(
        places=_places(sheet, years, axes),
        amounts=amounts,
        bins=bins,
        sample_size=None if size is None else sheet.numbers(size, True),
    )


def read_ages_at_size(sheet: Sheet, axes: Axes, keys: ConditionalKeys) -> ConditionalKeys:
    """Read conditional age-at-length data, and return the series' keys with the data in them.

    The table has a row for each fish, with its `age`; or a row for each size, with a column for each age.
    """
    sheet, years = _dated(sheet, axes)
    age, wide = sheet.find(("age",)), replace(sheet, by_age=True)
    if (age is None) == (not columns_across(wide)):
        raise InputError(f"{sheet.label}: give either an `age` column, or a column for each age.")
    samples, amounts, bins, size = (
        _by_sample(wide, years, axes, keys.bins) if age is None else _by_fish(sheet, years, age, axes, keys.bins)
    )
    totals = amounts.sum(axis=(1, 2))
    if size is None and not isinstance(keys.sample_size, float) and np.any(amounts % 1):
        raise InputError(f"{sheet.label}: the table holds no whole counts. Add a `sample_size` column.")
    size = totals if keys.sample_size == "counts" or (size is None and keys.sample_size is None) else size
    size = np.full(len(totals), keys.sample_size) if isinstance(keys.sample_size, float) else np.asarray(size)
    if not (kept := (totals > 0) & (samples[:, 1] != {"female": 1, "male": 0}.get(keys.sex or "", 2))).any():
        raise InputError(f"{sheet.label}: no rows are left with any fish. Fill them in, or remove the series.")
    columns = dict(zip(("year", "sex", "low", "high"), samples[kept].T))
    data = Table("samples", **columns, sample_size=size[kept], proportions=amounts[kept])
    return keys.replace(data=data, bins=bins, by_sex=amounts.shape[1] == 2, sample_size=None)


def read_size_at_age(sheet: Sheet, axes: Axes, keys: MeanSizeKeys) -> list[MeanSizeKeys]:
    """Read mean length at age, as a series for each sex, from the columns `year`, `age`, `length` and `sample_size`."""
    sheet, years = _dated(sheet, axes)
    age, mean, count = (
        sheet.require("age"),
        sheet.require("length", "size", "mean", "value"),
        sheet.require(*SAMPLE_SIZE, *_COUNT),
    )
    refuse_serials(sheet, count, "sample sizes")
    sheet = sheet.using([age, mean, count], [sheet.find(YEAR), sheet.find(SEX)])
    (ages, last), counts = replace(sheet, by_age=True).classes(age), sheet.numbers(count, complete=True)
    means, oldest = measured_sizes(sheet, mean, np.asarray(axes.edges)), max(keys.bins or axes.labels())
    sheet.refuse((last > ages) & (ages < oldest), age, "{} pools several ages. List the first of each in `bins`.")
    sheet.refuse(~np.isin(ages, keys.bins or axes.labels()), age, "{} is not one of the ages, or of the `bins`.")
    sheet.refuse(counts == 0, count, "no fish have a mean. Remove the row.")
    places, by_sex = (
        np.column_stack([_sexes(sheet, axes), years - axes.years[0], ages - axes.labels()[0]]).astype(int),
        [],
    )
    first = np.isin(np.arange(len(ages)), np.unique(places, axis=0, return_index=True)[1])
    sheet.refuse(~first, age, "this year, sex and age are repeated. Remove one, or choose rows with `where`.")
    for sex in np.unique(places[:, 0]).tolist():
        of_sex, table = places[:, 0] == sex, np.full((2, len(axes.years), axes.n_classes), np.nan)
        table[:, places[of_sex, 1], places[of_sex, 2]] = means[of_sex], counts[of_sex]
        if sex < 0 or keys.sex in (None, SEXES[sex]):
            data = Table("cells", values=table[0], counts=table[1])
            by_sex.append(keys.replace(data=data, sex=keys.sex if sex < 0 else SEXES[sex]))
    if not by_sex or (keys.name and len(by_sex) > 1):
        raise InputError(f"{sheet.label}: choose a sex that the table has, with `sex`.")
    return by_sex
