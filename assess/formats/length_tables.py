"""Tables that join ages with lengths: the ages of fish of known size, and mean lengths at age."""

import numpy as np

from assess.errors import InputError
from assess.formats import cells
from assess.formats.header import SEX, YEAR
from assess.formats.melt import SAMPLE_SIZE
from assess.formats.sheet import Sheet
from assess.model.axes import Axes
from assess.model.document import SEXES, Table
from assess.model.observations.composition_series import ConditionalKeys
from assess.model.observations.coverage import in_bins
from assess.model.observations.mean_sizes import MeanSizeKeys

_SIZE, _COUNT = ("size", "length", "size_bin", "length_bin"), ("count", "n", "number", "fish")
_UNSEXED = ("", "both", "unsexed", "unknown", "u")
_OLDEST_FISH = 500


def _dated(sheet: Sheet, axes: Axes) -> tuple[Sheet, np.ndarray]:
    """The rows within the model's years, and their years."""
    years = sheet.years(column := sheet.require(*YEAR))
    inside = np.isin(years, axes.years)
    if not sheet.options.trim:
        sheet.refuse(~inside, column, "{} is outside the model's years. Change the model, or set `trim = true`.")
    return sheet.keep(inside, "inside the model's years"), years[inside]


def _sexes(sheet: Sheet, axes: Axes) -> np.ndarray:
    """0 for female, 1 for male, and -1 for fish that were not sexed. A model with one sex pools them."""
    if (column := sheet.find(SEX)) is None:
        return np.full(len(sheet.lines), -1)
    codes = np.array(
        [-1 if text.lower() in _UNSEXED else cells.SEXES.get(text.lower(), -2) for text in sheet.text(column)]
    )
    sheet.refuse(codes < -1, column, "'{}' is not a sex. Write female, male or both.")
    return codes if axes.n_sexes == 2 else np.full(len(codes), -1)


def _sizes(sheet: Sheet, column: int, axes: Axes) -> np.ndarray:
    """A few may lie beyond the bins. Many, or one far beyond, are in another unit or are a code."""
    sizes, (first, last) = sheet.numbers(column, complete=True), np.asarray(axes.edges)[[0, -1]]
    outside = (sizes < first) | (sizes > last)
    fault = f"{{}} is outside the size bins, {first:g} to {last:g}. Check its unit, or add bins."
    sheet.refuse(outside if outside.mean() > 0.5 else (sizes > 2 * last) | (sizes == 0) & (first > 0), column, fault)
    if outside.any():
        sheet.note(f"{outside.sum()} rows have sizes outside the bins, and count in the end bins")
    return sizes


def _ages(sheet: Sheet, column: int, axes: Axes) -> np.ndarray:
    ages, last = sheet.numbers(column, complete=True), axes.labels("age")[-1]
    sheet.refuse(ages > max(_OLDEST_FISH, last), column, "no fish is {} years old. Remove the rows with no age.")
    if (older := ages >= last + 1).any():
        sheet.note(f"{older.sum()} rows have ages up to {ages.max():g}, and count in the last age")
    return ages


def _size_bins(sheet: Sheet, column: int, axes: Axes) -> np.ndarray:
    """The lower edge of the bin of each size. Both tails fall in the end bins."""
    edges = axes.labels("size")
    return edges[(np.searchsorted(edges, _sizes(sheet, column, axes) + 1e-9, "right") - 1).clip(0)]


def _age_places(ages: np.ndarray, axes: Axes, bins: list[float] | None) -> np.ndarray:
    labels = axes.labels("age")
    places = (np.searchsorted(labels, ages, "right") - 1).clip(0)
    return in_bins(labels, bins, "ages_at_size")[places] if bins else places


def read_ages_at_size(sheet: Sheet, axes: Axes, keys: ConditionalKeys) -> ConditionalKeys:
    """From a row for each fish, with its `age`; or from a row for each size, with a column for each age."""
    sheet, years = _dated(sheet, axes)
    low, high, age = sheet.require(*_SIZE), sheet.find(("size_to", "length_to")), sheet.find(("age",))
    across = {i: label for i, title in enumerate(sheet.titles) if (label := cells.class_label(title))}
    stated, count = sheet.find(SAMPLE_SIZE), sheet.find(_COUNT)
    if (age is None) == (not across):
        raise InputError(f"{sheet.label}: give either an `age` column, or a column for each age.")
    sheet = sheet.using([low, high, age, stated, count, *across], [sheet.find(YEAR), sheet.find(SEX)])
    high = low if high is None else high
    samples = np.column_stack([years, _sexes(sheet, axes), *(_size_bins(sheet, c, axes) for c in (low, high))])
    sheet.refuse(samples[:, 3] < samples[:, 2], high, "{} is below the row's first size. Correct it.")
    if age is not None:
        samples, rows = np.unique(samples, axis=0, return_inverse=True)
        amounts, bins, size = np.zeros((len(samples), 1, axes.n_classes)), keys.bins, None
        fish = 1.0 if count is None else sheet.numbers(count, complete=True)
        np.add.at(amounts[:, 0], (rows.ravel(), _age_places(_ages(sheet, age, axes), axes, bins)), fish)
        if stated is not None:
            raise InputError(f"{sheet.label}: a table of single fish has no sample size. Use `emphasis`, or --francis.")
    else:
        own = sorted({min(max(label.value, axes.labels()[0]), axes.labels()[-1]) for label in across.values()})
        bins, joint = keys.bins or (own if len(own) < axes.n_classes else None), any(p.sex for p in across.values())
        amounts, column = np.zeros((len(samples), 1 + joint, axes.n_classes)), count if stated is None else stated
        for i, label in across.items():
            amounts[:, label.sex or 0, _age_places(np.array(label.value), axes, bins)] += sheet.numbers(
                i, complete=True
            )
        size = None if column is None else sheet.numbers(column, complete=True)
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
    """A series for each sex, from the columns `year`, `age`, `length` and `sample_size`."""
    sheet, years = _dated(sheet, axes)
    age, mean, count = (
        sheet.require("age"),
        sheet.require("length", "size", "mean", "value"),
        sheet.require(*SAMPLE_SIZE, *_COUNT),
    )
    sheet = sheet.using([age, mean, count], [sheet.find(YEAR), sheet.find(SEX)])
    (ages, counts), means = (sheet.numbers(column, complete=True) for column in (age, count)), _sizes(sheet, mean, axes)
    sheet.refuse(~np.isin(ages, keys.bins or axes.labels()), age, "{} is not one of the ages, or of the `bins`.")
    sheet.refuse(counts == 0, count, "no fish have a mean. Remove the row.")
    places, found = (
        np.column_stack([_sexes(sheet, axes), years - axes.years[0], ages - axes.labels()[0]]).astype(int),
        [],
    )
    first = np.isin(np.arange(len(ages)), np.unique(places, axis=0, return_index=True)[1])
    sheet.refuse(~first, age, "this year, sex and age are repeated. Remove one, or choose rows with `where`.")
    for sex in np.unique(places[:, 0]).tolist():
        own, table = places[:, 0] == sex, np.full((2, len(axes.years), axes.n_classes), np.nan)
        table[:, places[own, 1], places[own, 2]] = means[own], counts[own]
        if sex < 0 or keys.sex in (None, SEXES[sex]):
            data = Table("cells", values=table[0], counts=table[1])
            found.append(keys.replace(data=data, sex=keys.sex if sex < 0 else SEXES[sex]))
    if not found or (keys.name and len(found) > 1):
        raise InputError(f"{sheet.label}: choose a sex that the table has, with `sex`.")
    return found
