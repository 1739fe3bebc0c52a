"""The rows of one SS3 fleet's data as the keys and tables of series."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from assess.formats.ss3.control_file import ControlFile
from assess.formats.ss3.data_file import Controls, DataFile
from assess.formats.ss3.parameters import LOG, SS3Parameters
from assess.formats.ss3.rows import length_ranges
from assess.model.spec.document import SEXES, Keys, Table

JOINT = 3
"""The sex code of a sample whose proportions sum to 1 over both sexes."""
_COLUMNS = {2: slice(1, 2), JOINT: slice(2)}
"""The sexes whose columns a sample of each sex code uses, where that is not the first alone."""
GENERALISED = "generalised_sizes_"
"""How the name of each series of generalised sizes begins."""
LEAST_SD = 0.001
"""What SS3 puts in place of a standard error or a CV that is not positive."""


def positive(errors: np.ndarray) -> np.ndarray:
    """Return standard errors or CVs with `LEAST_SD` in place of any that is not positive, as SS3 does."""
    return np.where(errors > 0, errors, LEAST_SD)


def layers(rows: np.ndarray, *columns: int, within: int | None = None) -> Iterator[np.ndarray]:
    """Split rows into sets that can each be one series.

    The rows of a set agree in these `columns`. It has one row a year or, given `within`, one value of that column a
    year.
    """
    seen = defaultdict[tuple[float, ...], dict[float, int]](dict)
    row_numbers = defaultdict[tuple[float, ...], list[int]](list)
    for number, row in enumerate(rows):
        kind, mark = tuple(row[list(columns)].tolist()), number if within is None else row[within]
        earlier = seen[row[0], *kind]
        row_numbers[*kind, earlier.setdefault(mark, len(earlier))].append(number)
    return (rows[row_numbers[key]] for key in sorted(row_numbers))


class Samples:
    """A translator of the rows of SS3's data file into the keys and tables of data series."""

    def __init__(self, data: DataFile, control: ControlFile, parameters: SS3Parameters) -> None:
        self._data, self._control, self._parameters, self._refuse = data, control, parameters, parameters.refuse
        self.readers: set[int] = set()
        """The ageing keys that have been used."""
        self.generalised = 0
        """The count of series of generalised sizes so far."""

    def adjustment(self, kind: int, fleet: int) -> float:
        """Return a fleet's variance adjustment of this `kind`.

        Kinds 1 to 3 add (default 0), and the rest multiply (1).
        """
        return self._control.adjustments.get((kind, fleet), float(kind >= 4))

    def _yearly(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Lay the `values` of these rows onto the model's years, with NaN in the years that have no row."""
        table = np.full((len(self._data.years), *values.shape[1:]), np.nan)
        table[rows[:, 0].astype(int) - self._data.years[0]] = values
        return table

    def total(self, rows: np.ndarray, values: np.ndarray, sd: np.ndarray) -> Table:
        """Return the table of a yearly series, such as a catch or an index, from its rows' values and SDs."""
        return Table("total", value=self._yearly(rows, values), sd=self._yearly(rows, sd))

    def discards(self, rows: np.ndarray, fleet: int) -> Keys:
        """Return the keys of a discard series, with its lognormal, normal or Student's t errors."""
        error, values = self._data.discard_codes.get(fleet, (0, -3))[1], rows[:, 3]
        self._refuse(error < -2, f"discard error type {error}")
        sd = np.maximum(positive(rows[:, 4]) * (values if error >= 0 else 1.0) + self.adjustment(2, fleet), LEAST_SD)
        keys = {"data": self.total(rows, values, sd), "emphasis": self._parameters.emphasis(2, fleet)}
        return keys if error == -2 else keys | {"error": "normal", "degrees": error if error > 0 else None}

    def body_size(self, rows: np.ndarray, fleet: int) -> Keys:
        """Return the keys of a series of mean body weights or lengths, with Student's t errors."""
        data = self.total(rows, rows[:, 5], rows[:, 5] * positive(rows[:, 6] + self.adjustment(3, fleet)))
        return {
            "data": data,
            "error": "normal",
            "degrees": self._data.body_degrees,
            "emphasis": self._parameters.emphasis(3, fleet),
        }

    def _bins(self, by: str) -> tuple[np.ndarray, int]:
        """Return the position of each data bin among the model's ages or length bins, and the count of those."""
        data = self._data
        bins, labels = (data.age_bins, np.arange(data.oldest + 1)) if by == "age" else (data.length_bins, data.edges)
        places = np.abs(bins[:, None] - labels[None]).argmin(axis=1)
        self._refuse(
            np.abs(labels[places] - bins).max() > 1e-6, f"{by} bins whose edges are not among the population's"
        )
        return places, len(labels)

    def _treated(self, by: str, controls: Controls, sex: int, values: np.ndarray) -> tuple[Keys, np.ndarray]:
        """Return the keys that say how a composition is pooled and scored, and its amounts as [row, sex, class]."""
        (places, count), data = self._bins(by), self._data
        labels = np.arange(count) * 1.0 if by == "age" else data.edges
        places = np.minimum(places, places[max(len(places) - 1 - max(controls.lumped_bins, 0), 1)])
        sex *= data.sexes == 2
        values = values.reshape(len(values), data.sexes, -1)[:, _COLUMNS.get(sex, slice(1))]
        self._refuse(np.any(values < 0), "negative values in a composition")
        sparse = controls.lumped_bins > 0 and np.any((values > 0).sum(axis=-1) < 2)
        remark = f"The top {by} bins are lumped in every sample. SS3 does not lump them where a sex fills under two."
        self._parameters.note(sparse, remark)
        keys = {
            "bins": labels[np.unique(places)].tolist(),
            "by_sex": sex == JOINT,
            "sex": SEXES[sex - 1] if sex in (1, 2) else None,
            "tails": controls.tails if controls.tails >= 0 else None,
            "added": controls.added,
        }
        if sex == JOINT and controls.pooled_sex_bins > 0:
            keys["unsexed_to"] = float(labels[places[min(controls.pooled_sex_bins, len(places)) - 1]])
        if controls.likelihood:
            self._refuse(controls.dispersion < 1, "a Dirichlet likelihood without a parameter")
            for line in self._control.dispersions[controls.dispersion - 1 : controls.dispersion]:
                name = self._parameters.share(f"dispersion_{controls.dispersion}", line, LOG)
                keys |= {"likelihood": "dirichlet_multinomial", "dispersion": name}
        return keys, values @ (places[:, None] == np.arange(count))

    def lengths(self, rows: np.ndarray, fleet: int) -> Keys:
        """Return the keys of a length composition, with its sample sizes after variance adjustment."""
        controls = self._data.length_controls[fleet - 1]
        keys, amounts = self._treated("size", controls, int(rows[0, 3]), rows[:, 6:])
        size = np.maximum(rows[:, 5] * self.adjustment(4, fleet), controls.least_size * (not controls.likelihood))
        data = Table("composition", proportions=self._yearly(rows, amounts), sample_size=self._yearly(rows, size))
        return keys | {"by": "size", "data": data, "emphasis": self._parameters.emphasis(4, fleet)}

    def sizes(self, rows: np.ndarray, fleet: int) -> Keys:
        """Return the keys of a generalised size composition. Its rows end with the method and their own position.

        Unless the first edge is written negative, fish that are more than one population bin under it are dropped.
        """
        data, number, sex = self._data, int(rows[0, 6]), int(rows[0, 3]) * (self._data.sexes == 2)
        method, earlier = data.size_methods[number - 1], sum(len(m.rows) for m in data.size_methods[: number - 1])
        self._refuse(not method.in_numbers or method.scale < 3, "generalised sizes by weight or in biomass")
        edges = np.abs(method.edges) * (2.54 if method.scale == 4 else 1.0)
        places = np.abs(edges[:, None] - data.edges[None]).argmin(axis=1)
        self._refuse(
            np.abs(data.edges[places] - edges).max() > 1e-6,
            "generalised sizes whose edges are not among the population's",
        )
        self._refuse(
            data.sexes == 2 and sex != JOINT and method.added * len(edges) > 1e-4,
            "a large added constant in generalised sizes of one sex",
        )
        places[0] -= places[0] > 0 <= method.edges[0]
        values = method.rows[rows[:, 7].astype(int) - earlier, 6:].reshape(len(rows), data.sexes, -1)
        amounts = values[:, _COLUMNS.get(sex, slice(1))] @ (places[:, None] == np.arange(len(data.edges)))
        self._refuse(np.any(amounts < 0), "negative values in a composition")
        size = self._yearly(rows, rows[:, 5] * self.adjustment(7, fleet))
        self.generalised += 1
        return {
            "name": f"{GENERALISED}{self.generalised}",
            "by": "size",
            "data": Table("composition", proportions=self._yearly(rows, amounts), sample_size=size),
            "bins": data.edges[np.unique(places)].tolist(),
            "smaller": "pooled" if method.edges[0] < 0 else "dropped",
            "by_sex": sex == JOINT,
            "sex": SEXES[sex - 1] if sex in (1, 2) else None,
            "added": method.added,
            "emphasis": self._parameters.emphasis(6, fleet, number),
        }

    def _reader(self, rows: np.ndarray) -> Keys | str:
        """Return the name of the ageing key that these rows use or, if it changes, the key in use from each year."""
        by_year = dict(sorted(rows[:, [0, 5]].astype(int).tolist()))
        self.readers |= set(by_year.values())
        changes = [(y, key) for (y, key), before in zip(by_year.items(), [0, *by_year.values()]) if key != before]
        names = [f"key_{key}" for _, key in changes]
        return names[0] if len(names) == 1 else {"from": [year for year, _ in changes], "use": names}

    def _ages(self, rows: np.ndarray, fleet: int, sex: int) -> tuple[Keys, np.ndarray, np.ndarray]:
        """Return the scoring keys, the amounts [row, sex, age] and the adjusted sample sizes of rows of age data."""
        controls = self._data.age_controls[fleet - 1]
        keys, amounts = self._treated("age", controls, sex, rows[:, 9:])
        keys |= {"reader": self._reader(rows), "emphasis": self._parameters.emphasis(5, fleet)}
        return keys, amounts, np.maximum(rows[:, 8] * self.adjustment(5, fleet), controls.least_size)

    def ages(self, rows: np.ndarray, fleet: int) -> Keys:
        """Return the keys of an age composition that covers all lengths."""
        keys, amounts, size = self._ages(rows, fleet, int(rows[0, 3]))
        data = Table("composition", proportions=self._yearly(rows, amounts), sample_size=self._yearly(rows, size))
        return keys | {"by": "age", "data": data}

    def ages_at_size(self, rows: np.ndarray, fleet: int) -> Keys:
        """Return the keys of conditional age-at-length data. The rows are all joint over sexes, or none is."""
        sexes, rows, bins = rows[:, 3] * (self._data.sexes == 2), rows.copy(), len(self._data.age_bins)
        rows[sexes == 2, 9 : 9 + bins] = rows[sexes == 2, -bins:]
        keys, amounts, size = self._ages(rows, fleet, JOINT * (sexes[0] == JOINT))
        low, high = self._data.edges[length_ranges(self._data, rows)].T
        sex = np.where(sexes == JOINT, -1, sexes - 1)
        return keys | {
            "data": Table(
                "samples", year=rows[:, 0], sex=sex, low=low, high=high, sample_size=size, proportions=amounts
            )
        }

    def sizes_at_age(self, rows: np.ndarray, fleet: int) -> list[Keys]:
        """Return the keys of a series of mean length at age for each sex that has data in the rows."""
        (places, count), sexes, by_sex = self._bins("age"), self._data.sexes, []
        self._refuse(np.any(rows[:, 5] <= 0), "mean weight at age as data")
        means, counts = rows[:, 7:].reshape(len(rows), 2, sexes, -1).transpose(1, 2, 0, 3)
        remark = "Mean sizes at age are those of females and then males, as in SS3, whatever their rows' sex code."
        self._parameters.note(sexes == 2 and np.any(rows[:, 3] != JOINT), remark)
        for sex in (0, 1) if sexes == 2 else (None,):
            mean, size = means[sex or 0], counts[sex or 0] * self.adjustment(6, fleet)
            table = np.full((2, len(rows), count), np.nan)
            table[:, :, places] = np.where((mean > 0) & (size > 0), [mean, size], np.nan)
            keys = {"sex": None if sex is None else SEXES[sex], "bins": places.tolist(), "reader": self._reader(rows)}
            data = Table("cells", values=self._yearly(rows, table[0]), counts=self._yearly(rows, table[1]))
            if np.any(table > 0):
                by_sex.append(keys | {"data": data, "emphasis": self._parameters.emphasis(7, fleet)})
        return by_sex
