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
        """The line and section of the number at `position`, and its year if it has one."""
        line = self.lines[min(position, len(self.lines) - 1)] if self.lines else 1
        start, shape, axis = self.sections[section]
        if axis is None or not 0 <= position - start < np.prod(shape, dtype=object):
            return f"line {line}, section '{section}'"
        year = self.first_year + np.unravel_index(position - start, shape)[axis]
        return f"line {line}, year {year}, section '{section}'"

    def refuse(self, section: str, index: Sequence[int], fault: str) -> InputError:
        """An error about one value of a section that was read whole."""
        start, shape, _ = self.sections[section]
        return InputError(
            f"{self.place(section, start + int(np.ravel_multi_index(index, shape)) if shape else start)}: {fault}"
        )

    def fail(self, section: str, position: int, fault: str) -> InputError:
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
        """The next values. `years` is the axis of `shape` along which the years run."""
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
    """Every value of the file, by name."""
    numbers = Numbers(path)
    read = numbers.read
    d: AsapValues = {}

    def whole(section: str, *shape: int, low: float = -np.inf, high: float = np.inf, years: int | None = None) -> Any:
        return read(section, *shape, low=low, high=high, whole=True, years=years)

    y = whole("number of years", low=2)
    check_limit("years", y, str(path))
    d["first_year"] = numbers.first_year = whole("first year", low=-10_000, high=10_000)
    a = whole("number of ages", low=2)
    check_limit("classes", a, str(path))
    f, b, i = (
        whole("number of fleets", low=1),
        whole("number of selectivity blocks", low=1),
        whole("number of indices", low=0),
    )
    check_limit("fleets and surveys", f + i, str(path))
    d["m"] = read("natural mortality", y, a, low=0, high=50, years=0)
    d["fecundity_option"] = whole("fecundity option")
    d["spawning_time"] = read("fraction of the year before spawning", low=0, high=1)
    d["maturity"] = read("maturity", y, a, low=0, years=0)
    w = whole("number of weight matrices", low=1)
    d["weights"] = read("weights at age", w, y, a, years=1)
    d["pointers"] = whole("weight pointers", 2 * f + 4, low=1, high=w) - 1
    d["blocks"] = whole("selectivity block assignment", f, y, low=1, high=b, years=1) - 1
    d["block_form"] = whole("selectivity forms", b, low=1, high=3)
    d["block_rows"] = read("fleet selectivity", b, a + 6, 4)
    d["fleet_ages"] = whole("fleet first and last ages", 2, f, low=1, high=a).T
    d["f_ages"] = whole("ages of reported F", 2, low=1, high=a)
    for section, ages in (("fleet first and last ages", d["fleet_ages"]), ("ages of reported F", d["f_ages"][None])):
        if np.any(ages[:, 0] > ages[:, 1]):
            raise numbers.fail(section, numbers.sections[section].start, "a first age is above its last")
    d["f_weighting"] = whole("weighting of reported F", low=1, high=3)
    d["constants"] = whole("likelihood constants flag", low=0, high=1)
    d["release_mortality"] = read("release mortality", f, low=0, high=1)
    d["catch"], d["discards"] = (
        read("catch at age", f, y, a + 1, years=1),
        read("discards at age", f, y, a + 1, years=1),
    )
    d["released"] = read("proportion released", f, y, a, low=0, high=1, years=1)
    for key in ("units", "composition_units", "weights", "month", "fleet", "form", "first_age", "last_age"):
        d[f"index_{key}"] = (read if key == "month" else whole)(f"index {key.replace('_', ' ')}", i)
    d["use_composition"] = whole("use index composition", i, low=0, high=1)
    d["use_index"] = whole("use index", i, low=0, high=1)
    d["index_rows"] = read("index selectivity", i, a + 6, 4)
    start = numbers.position
    d["index"] = read("index data", i, y, a + 4, years=1)
    stated = d["index"][..., 0] - d["first_year"]
    wrong = (d["index"][..., 1] > 0) & (d["use_index"][:, None] == 1) & (stated != np.arange(y))
    if wrong.any():
        row = int(np.argmax(wrong))
        fault = f"found {d['index'][..., 0].flat[row]:g} where the year {d['first_year'] + row % y} belongs"
        raise numbers.fail("index data", start + row * (a + 4), fault)
    names = ("first_f", "f_changes", "recruitment", "numbers", "q", "q_changes", "scale", "steepness")
    d["phase"] = dict(zip(names, whole("phases", 8)))
    d["recruitment_cv"] = read("recruitment CV", y, years=0)
    for key, count in (("index", i), ("catch", f), ("discards", f)):
        d[f"{key}_lambda"] = read(f"lambdas of {key}", count, low=0)
    for key in ("catch_cv", "discards_cv", "catch_sample_size", "discards_sample_size"):
        d[key] = read(key.replace("_", " "), y, f, years=0).T

    def penalty(key: str, *shape: int) -> None:
        label = key.replace("_", " ")
        d[f"{key}_lambda"], d[f"{key}_cv"] = (read(f"lambda of {label}", *shape, low=0), read(f"CV of {label}", *shape))

    penalty("first_f", f)
    penalty("f_changes", f)
    penalty("numbers")
    d["recruitment_lambda"] = read("lambda of recruitment", low=0)
    penalty("q", i)
    penalty("q_changes", i)
    penalty("steepness")
    penalty("scale")
    d["numbers_flag"] = whole("first-year numbers flag", low=int(d["numbers_lambda"] > 0), high=2)
    d["numbers"], d["first_f"] = read("starting numbers", a, low=0), read("starting F", f, low=1e-300)
    d["q"] = read("starting catchability", i)
    d["scale_is_r0"], d["scale"] = (whole("stock-recruit flag") == 1, read("starting scale", low=1e-300))
    d["steepness"], d["max_f"] = (
        read("starting steepness", low=0.2 + 1e-9 * (d["phase"]["steepness"] <= 0), high=1),
        read("maximum F", low=1e-9),
    )
    d["ignore_starts"] = whole("ignore-starts flag", low=0, high=1)
    d["projections"], d["directed"] = (
        whole("projection flag", low=0, high=1),
        whole("directed flags", f, low=0, high=1),
    )
    last = whole("last projection year")
    read("projection data", max(last - d["first_year"] - y + 1, 0), 5)
    d["mcmc"] = read("MCMC options", 5)[0]
    read("recruitment options and export flag", 4)
    if read("check value") != CHECK_VALUE:
        raise numbers.fail("check value", numbers.position - 1, f"the last value is not {CHECK_VALUE}")
    d["names"], d["file"] = numbers.names, numbers
    return d
