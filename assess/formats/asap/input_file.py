"""The layout of an ASAP 3 input file: numbers read by position, and checked section by section."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from assess.errors import InputError
from assess.formats.text import read_text
from assess.limits import check_limit

CHECK_VALUE = -23456
AsapValues = dict[str, Any]
"""The file's numbers and arrays, under the names that `read_asap_file` gives them."""


class _Section(NamedTuple):
    """Where a section starts among the file's numbers, its shape, and which of its axes is the year."""

    start: int
    shape: tuple[int, ...]
    year_axis: int | None


class Numbers:
    """The file's numbers in order, with the line that each came from."""

    def __init__(self, path: Path) -> None:
        self.path, self.position = path, 0
        self.words: list[str] = []
        self.lines: list[int] = []
        self.names: list[str] = []
        self.first_split: str | None = None
        self.sections: dict[str, _Section] = {}
        self.first_year = 0
        for number, line in enumerate(read_text(path, "bytes in an ASAP or Lowestoft file").split("\n"), 1):
            if line.lstrip().startswith("#$"):
                self.names.append(line.lstrip()[2:].strip())
            words = line.partition("#")[0].split()
            self.words += words
            self.lines += [number] * len(words)

    def place(self, section: str, position: int) -> str:
        """Name the line and section of the number at `position` for a message, and its year if it has one."""
        line = self.lines[min(position, len(self.lines) - 1)] if self.lines else 1
        start, shape, axis = self.sections[section]
        if axis is None or not 0 <= position - start < np.prod(shape, dtype=object):
            return f"line {line}, section '{section}'"
        year = self.first_year + np.unravel_index(position - start, shape)[axis]
        return f"line {line}, year {year}, section '{section}'"

    def refuse(self, section: str, index: Sequence[int], fault: str) -> InputError:
        """Return the error for one value, at `index`, of a section that was read whole."""
        start, shape, _ = self.sections[section]
        return InputError(
            f"{self.place(section, start + int(np.ravel_multi_index(index, shape)) if shape else start)}: {fault}"
        )

    def fail(self, section: str, position: int, fault: str) -> InputError:
        """Return the error for a value that cannot be read, with a hint at where a value may be missing or extra."""
        hint = self.first_split or "A value is probably missing or extra in this section or one before it"
        return InputError(
            f"{self.path}: {self.place(section, position)}: {fault}. {hint}; compare it with the original."
        )

    def read(
        self,
        section: str,
        *shape: int,
        low: float = -np.inf,
        high: float = np.inf,
        whole: bool = False,
        years: int | None = None,
    ) -> Any:
        """Read the next section, of this `shape`, and check its range.

        `years` is the axis along which the years run.
        """
        count, start = int(np.prod(shape, dtype=object)), self.position
        self.sections[section] = _Section(start, shape, years)
        self._note_shift(section, start, count)
        if start + count > len(self.words):
            raise self.fail(section, start + count, f"the file ends after {len(self.words) - start} of {count} values")
        values = np.empty(count)
        for i, word in enumerate(self.words[start : start + count]):
            try:
                values[i] = float(word)
            except ValueError:
                raise self.fail(section, start + i, f"'{word[:30]}' is not a number") from None
        bad = ~(np.abs(values) < 1e100) | (values < low) | (values > high)
        bad |= whole & ((values != np.round(values)) | (np.abs(values) > 2**53))
        if bad.any():
            kind = "a whole number" if whole else "a number"
            first = int(np.argmax(bad))
            raise self.fail(
                section, start + first, f"found {values[first]:g}, but need {kind} from {low:g} to {high:g}"
            )
        self.position += count
        values = values.astype(int) if whole else values
        return values.reshape(shape) if shape else values.item()

    def _note_shift(self, section: str, start: int, count: int) -> None:
        """Remember the first table that does not end where a line does: a shift most likely began there."""
        end = start + count
        if not self.first_split and count and end < len(self.lines) and self.lines[end - 1] == self.lines[end]:
            self.first_split = (
                f"Section '{section}' ends in the middle of line {self.lines[end]}, so a value is probably "
                "missing or extra there"
            )


def read_asap_file(path: Path) -> AsapValues:
    """Read every value of an ASAP 3 input file, and return them by name."""
    numbers = Numbers(path)
    read = numbers.read
    inputs: AsapValues = {}

    def whole(section: str, *shape: int, low: float = -np.inf, high: float = np.inf, years: int | None = None) -> Any:
        return read(section, *shape, low=low, high=high, whole=True, years=years)

    n_years = whole("number of years", low=2)
    check_limit("years", n_years, str(path))
    inputs["first_year"] = numbers.first_year = whole("first year", low=-10_000, high=10_000)
    n_ages = whole("number of ages", low=2)
    check_limit("classes", n_ages, str(path))
    n_fleets, n_blocks, n_indices = (
        whole("number of fleets", low=1),
        whole("number of selectivity blocks", low=1),
        whole("number of indices", low=0),
    )
    check_limit("fleets and surveys", n_fleets + n_indices, str(path))
    inputs["m"] = read("natural mortality", n_years, n_ages, low=0, high=50, years=0)
    inputs["fecundity_option"] = whole("fecundity option")
    inputs["spawning_time"] = read("fraction of the year before spawning", low=0, high=1)
    inputs["maturity"] = read("maturity", n_years, n_ages, low=0, years=0)
    n_matrices = whole("number of weight matrices", low=1)
    inputs["weights"] = read("weights at age", n_matrices, n_years, n_ages, years=1)
    inputs["pointers"] = whole("weight pointers", 2 * n_fleets + 4, low=1, high=n_matrices) - 1
    inputs["blocks"] = whole("selectivity block assignment", n_fleets, n_years, low=1, high=n_blocks, years=1) - 1
    inputs["block_form"] = whole("selectivity forms", n_blocks, low=1, high=3)
    inputs["block_rows"] = read("fleet selectivity", n_blocks, n_ages + 6, 4)
    inputs["fleet_ages"] = whole("fleet first and last ages", 2, n_fleets, low=1, high=n_ages).T
    inputs["f_ages"] = whole("ages of reported F", 2, low=1, high=n_ages)
    for section, ages in (
        ("fleet first and last ages", inputs["fleet_ages"]),
        ("ages of reported F", inputs["f_ages"][None]),
    ):
        if np.any(ages[:, 0] > ages[:, 1]):
            raise numbers.fail(section, numbers.sections[section].start, "a first age is above its last")
    inputs["f_weighting"] = whole("weighting of reported F", low=1, high=3)
    inputs["constants"] = whole("likelihood constants flag", low=0, high=1)
    inputs["release_mortality"] = read("release mortality", n_fleets, low=0, high=1)
    inputs["catch"], inputs["discards"] = (
        read("catch at age", n_fleets, n_years, n_ages + 1, years=1),
        read("discards at age", n_fleets, n_years, n_ages + 1, years=1),
    )
    inputs["released"] = read("proportion released", n_fleets, n_years, n_ages, low=0, high=1, years=1)
    for key in ("units", "composition_units", "weights", "month", "fleet", "form", "first_age", "last_age"):
        inputs[f"index_{key}"] = (read if key == "month" else whole)(f"index {key.replace('_', ' ')}", n_indices)
    inputs["use_composition"] = whole("use index composition", n_indices, low=0, high=1)
    inputs["use_index"] = whole("use index", n_indices, low=0, high=1)
    inputs["index_rows"] = read("index selectivity", n_indices, n_ages + 6, 4)
    start = numbers.position
    inputs["index"] = read("index data", n_indices, n_years, n_ages + 4, years=1)
    stated = inputs["index"][..., 0] - inputs["first_year"]
    wrong = (inputs["index"][..., 1] > 0) & (inputs["use_index"][:, None] == 1) & (stated != np.arange(n_years))
    if wrong.any():
        row = int(np.argmax(wrong))
        fault = (
            f"found {inputs['index'][..., 0].flat[row]:g} where the year {inputs['first_year'] + row % n_years} belongs"
        )
        raise numbers.fail("index data", start + row * (n_ages + 4), fault)
    names = ("first_f", "f_changes", "recruitment", "numbers", "q", "q_changes", "scale", "steepness")
    inputs["phase"] = dict(zip(names, whole("phases", 8)))
    inputs["recruitment_cv"] = read("recruitment CV", n_years, years=0)
    for key, count in (("index", n_indices), ("catch", n_fleets), ("discards", n_fleets)):
        inputs[f"{key}_lambda"] = read(f"lambdas of {key}", count, low=0)
    for key in ("catch_cv", "discards_cv", "catch_sample_size", "discards_sample_size"):
        inputs[key] = read(key.replace("_", " "), n_years, n_fleets, years=0).T

    def penalty(key: str, *shape: int) -> None:
        label = key.replace("_", " ")
        inputs[f"{key}_lambda"], inputs[f"{key}_cv"] = (
            read(f"lambda of {label}", *shape, low=0),
            read(f"CV of {label}", *shape),
        )

    penalty("first_f", n_fleets)
    penalty("f_changes", n_fleets)
    penalty("numbers")
    inputs["recruitment_lambda"] = read("lambda of recruitment", low=0)
    penalty("q", n_indices)
    penalty("q_changes", n_indices)
    penalty("steepness")
    penalty("scale")
    inputs["numbers_flag"] = whole("first-year numbers flag", low=int(inputs["numbers_lambda"] > 0), high=2)
    inputs["numbers"], inputs["first_f"] = (
        read("starting numbers", n_ages, low=0),
        read("starting F", n_fleets, low=1e-300),
    )
    inputs["q"] = read("starting catchability", n_indices)
    inputs["scale_is_r0"], inputs["scale"] = (whole("stock-recruit flag") == 1, read("starting scale", low=1e-300))
    inputs["steepness"], inputs["max_f"] = (
        read("starting steepness", low=0.2 + 1e-9 * (inputs["phase"]["steepness"] <= 0), high=1),
        read("maximum F", low=1e-9),
    )
    inputs["ignore_starts"] = whole("ignore-starts flag", low=0, high=1)
    inputs["projections"], inputs["directed"] = (
        whole("projection flag", low=0, high=1),
        whole("directed flags", n_fleets, low=0, high=1),
    )
    last = whole("last projection year")
    read("projection data", max(last - inputs["first_year"] - n_years + 1, 0), 5)
    inputs["mcmc"] = read("MCMC options", 5)[0]
    read("recruitment options and export flag", 4)
    if read("check value") != CHECK_VALUE:
        raise numbers.fail("check value", numbers.position - 1, f"the last value is not {CHECK_VALUE}")
    inputs["names"], inputs["file"] = numbers.names, numbers
    return inputs
