"""The rows of one SS3 fleet's data as the keys and tables of series."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from assess.formats.ss3.ageing import AgeingKeys
from assess.formats.ss3.bins import Binning, age_bins, generalised_bins, length_bins
from assess.formats.ss3.control_file import ControlFile
from assess.formats.ss3.data_file import Controls, DataFile, SizeMethod
from assess.formats.ss3.parameters import LOG, SS3Parameters
from assess.formats.ss3.rows import length_ranges
from assess.model.spec.document import SEXES, Keys, Table

JOINT = 3
"""The sex code of a sample whose proportions sum to 1 over both sexes."""
_COLUMNS = {2: slice(1, 2), JOINT: slice(2)}
"""The sexes whose columns a sample of each sex code uses, where that is not the first alone."""
GENERALISED = ".generalised_sizes_"
"""What follows the fleet's name in that of each series of generalised sizes."""
_NO_CONTROLS = Controls(
    tails=-1.0, added=0.0, pooled_sex_bins=0, lumped_bins=0, likelihood=0, dispersion=0, least_size=0.0
)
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
        self.ageing = AgeingKeys(data, control, parameters)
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

    def _dirichlet(self, settings: Controls | SizeMethod) -> Keys:
        """Return the keys of a Dirichlet-multinomial likelihood, if these `settings` ask for one."""
        self._refuse(settings.likelihood and settings.dispersion < 1, "a Dirichlet likelihood without a parameter")
        if not (settings.likelihood and settings.dispersion):
            return {}
        line = self._control.dispersions[settings.dispersion - 1]
        name = self._parameters.share(f"dispersion_{settings.dispersion}", line, LOG)
        return {"likelihood": "dirichlet_multinomial", "dispersion": name}

    def _by_sex(self, binning: Binning, sex: int, values: np.ndarray) -> tuple[Keys, np.ndarray]:
        """Return the keys of a composition's bins and sexes, and its amounts as [row, sex, class]."""
        values = values.reshape(len(values), self._data.sexes, -1)[:, _COLUMNS.get(sex, slice(1))]
        self._refuse(np.any(values < 0), "negative values in a composition")
        keys = binning.keys | {"by_sex": sex == JOINT, "sex": SEXES[sex - 1] if sex in (1, 2) else None}
        return keys, values @ (binning.places[:, None] == np.arange(len(binning.labels)))

    def _treated(self, by: str, controls: Controls, sex: int, values: np.ndarray) -> tuple[Keys, np.ndarray]:
        """Return the keys that say how a composition is pooled and scored, and its amounts as [row, sex, class]."""
        data, sex = self._data, sex * (self._data.sexes == 2)
        binning = (age_bins if by == "age" else length_bins)(data, controls.lumped_bins)
        keys, amounts = self._by_sex(binning, sex, values)
        occupied = (values.reshape(len(values), data.sexes, -1)[:, _COLUMNS.get(sex, slice(1))] > 0).sum(axis=-1)
        remark = f"The top {by} bins are lumped in every sample. SS3 does not lump them where a sex fills under two."
        self._parameters.note(controls.lumped_bins > 0 and np.any(occupied < 2), remark)
        keys |= {"tails": controls.tails if controls.tails >= 0 else None, "added": controls.added}
        if sex == JOINT and controls.pooled_sex_bins > 0:
            last_pooled = binning.places[min(controls.pooled_sex_bins, len(binning.places)) - 1]
            keys["unsexed_to"] = float(binning.labels[last_pooled])
        return keys | self._dirichlet(controls), amounts

    def lengths(self, rows: np.ndarray, fleet: int, part: int) -> Keys:
        """Return the keys of a length composition of one `part` of the catch, with its adjusted sample sizes.

        The likelihood of the whole catch says whether any part has a least sample size.
        """
        listed, name = self._data.length_controls, self._data.fleets[fleet - 1].name
        self._refuse((fleet, part) not in listed, f"lengths of {name}, part {part}, that have no row of settings")
        controls = listed.get((fleet, part), _NO_CONTROLS)
        of_whole = listed.get((fleet, 0), _NO_CONTROLS).likelihood
        remark = f"The lengths of {name} have two likelihoods, so SS3's Length_comp differs from this by a constant."
        self._parameters.note(of_whole != controls.likelihood, remark)
        keys, amounts = self._treated("size", controls, int(rows[0, 3]), rows[:, 6:])
        size = np.maximum(rows[:, 5] * self.adjustment(4, fleet), controls.least_size * (not of_whole))
        data = Table("composition", proportions=self._yearly(rows, amounts), sample_size=self._yearly(rows, size))
        return keys | {"by": "size", "data": data, "emphasis": self._parameters.emphasis(4, fleet)}

    def sizes(self, rows: np.ndarray, fleet: int) -> Keys:
        """Return the keys of a generalised size composition. Its rows end with the method and their own position.

        SS3 divides the observed shares by 1 plus the constant of both sexes' bins. Where one set of bins is used, they
        then sum to a share under 1, which acts on the sample size.
        """
        data, number, sex = self._data, int(rows[0, 6]), int(rows[0, 3]) * (self._data.sexes == 2)
        method, earlier = data.size_methods[number - 1], sum(len(m.rows) for m in data.size_methods[: number - 1])
        binning = generalised_bins(data, self._control, self._parameters, method)
        keys, amounts = self._by_sex(binning, sex, method.rows[rows[:, 7].astype(int) - earlier, 6:])
        added, emphasis = method.added * len(method.edges), self._parameters.emphasis(6, fleet, number)
        share = 1.0 if sex == JOINT else (1 + added) / (1 + added * data.sexes)
        self._refuse(method.likelihood and share < 0.9999, "a large added constant in Dirichlet sizes of one sex")
        size = rows[:, 5] * self.adjustment(7, fleet) * share
        self._parameters.add_constant("Gen_Size_Comp", None, emphasis * size.sum() * np.log(share))
        self.generalised += 1
        table = Table("composition", proportions=self._yearly(rows, amounts), sample_size=self._yearly(rows, size))
        keys |= {
            "name": f"{data.fleets[fleet - 1].name}{GENERALISED}{self.generalised}",
            "data": table,
            "added": method.added,
            "emphasis": emphasis,
        }
        return keys | self._dirichlet(method)

    def _reader(self, rows: np.ndarray) -> Keys | str | None:
        """Return the name of the ageing key that these rows use or, if it changes, the key in use from each year.

        A key that is estimated has no name: it is the model's own ageing error.
        """
        by_year = dict(sorted(rows[:, [0, 5]].astype(int).tolist()))
        self.ageing.used |= set(by_year.values())
        if rows[0, 5] in self.ageing.estimated:
            return None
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
        places, count, sexes, by_sex = age_bins(self._data, 0).places, self._data.oldest + 1, self._data.sexes, []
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
