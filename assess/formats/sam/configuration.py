"""SAM's configuration file, as `saveConf` of the R package stockassessment writes it."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from assess.errors import InputError, listed
from assess.formats.text import read_text

KNOWN = (
    "minAge", "maxAge", "maxAgePlusGroup", "keyLogFsta", "corFlag", "keyLogFpar", "keyQpow", "keyVarF", "keyVarLogN",
    "keyVarLogP", "keyVarObs", "obsCorStruct", "keyCorObs", "stockRecruitmentModelCode", "noScaledYears",
    "keyScaledYears", "keyParScaledYA", "fbarRange", "keyBiomassTreat", "obsLikelihoodFlag", "fixVarToWeight",
    "fracMixF", "fracMixN", "fracMixObs", "constRecBreaks", "predVarObsLink", "stockWeightModel", "keyStockWeightMean",
    "keyStockWeightObsVar", "catchWeightModel", "keyCatchWeightMean", "keyCatchWeightObsVar", "matureModel",
    "keyMatureMean", "mortalityModel", "keyMortalityMean", "keyMortalityObsVar", "keyXtraSd", "logNMeanAssumption",
    "initState",
)  # fmt: skip
_LIMIT = "bytes in a SAM configuration"
_ZERO_ONLY = {
    "fracMixF": "a mixture in the steps of F",
    "fracMixN": "a mixture in the process errors",
    "fracMixObs": "a mixture in the observation errors",
    "stockWeightModel": "stock weight as a process",
    "catchWeightModel": "catch weight as a process",
    "matureModel": "maturity as a process",
    "mortalityModel": "natural mortality as a process",
    "logNMeanAssumption": "process errors about the mean or the mode",
    "initState": "a density for the first year's states",
}


def is_sam_file(path: Path) -> bool:
    """Return whether a path is a SAM configuration: a .cfg file with a line that starts a `$` entry."""
    return (
        path.suffix.lower() == ".cfg"
        and path.is_file()
        and bool(re.search(r"(?m)^[ \t]*\$[A-Za-z]", read_text(path, _LIMIT)))
    )


class Configuration:
    """The entries of a SAM configuration, each as rows of words. An absent or empty one takes the caller's default."""

    def __init__(self, path: Path) -> None:
        self.path, self._lines = path, dict[str, int]()
        self._rows: dict[str, list[list[str]]] = {}
        name = None
        for number, line in enumerate(read_text(path, _LIMIT).split("\n"), 1):
            words = [word.strip("\"'") for word in line.partition("#")[0].split()]
            if words and words[0].startswith("$"):
                if (name := words.pop(0)[1:]) in self._rows:
                    raise InputError(f"{path}: line {number}: ${name} is given twice. Remove one.")
                self._lines[name], self._rows[name] = number, []
            if words and name is None:
                raise InputError(f"{path}: line {number}: this comes before any $entry. Start a comment with #.")
            if words and name is not None:
                self._rows[name].append(words)

    def error(self, name: str, fault: str) -> InputError:
        """Return an `InputError` that names the entry, and its line if the file has it."""
        place = f"line {self._lines[name]}: " if name in self._lines else ""
        return InputError(f"{self.path}: {place}${name}: {fault}")

    @property
    def unknown(self) -> list[str]:
        """Return the names of the entries that SAM 0.12 does not have."""
        return [name for name in self._rows if name not in KNOWN]

    def words(self, name: str) -> list[str]:
        """Return all the words of an entry, row after row."""
        return [word for row in self._rows.get(name, []) for word in row]

    def _number(self, name: str, word: str) -> float:
        """Parse one word of an entry as a number. NA is -1, TRUE is 1 and FALSE is 0."""
        try:
            value = -1.0 if word == "NA" else float({"TRUE": "1", "FALSE": "0"}.get(word, word))
        except ValueError:
            value = np.nan
        if not abs(value) < 1e6:
            raise self.error(name, f"'{word[:30]}' is not a number that fits here. Correct it.")
        return value

    def _whole(self, name: str, words: list[str]) -> list[int]:
        """Parse words of an entry as whole numbers from -1, which stands for none."""
        values = [self._number(name, word) for word in words]
        if any(value % 1 or value < -1 for value in values):
            raise self.error(name, "give whole numbers, with -1 or NA for none.")
        return list(map(int, values))

    def vector(self, name: str, default: Sequence[int] | None, count: int | None = None) -> list[int]:
        """Return an entry as whole numbers, with -1 for NA. With no `default` the entry is required."""
        if not self.words(name) and default is None:
            raise self.error(name, "this entry is required. Add it.")
        values = self._whole(name, self.words(name)) or list(default or ())
        if count is not None and len(values) != count:
            raise self.error(name, f"found {len(values)} values. Give {count}.")
        return values

    def choice(self, name: str, default: int) -> int:
        """Return an entry that is a single whole number."""
        return self.vector(name, [default], 1)[0]

    def rows(self, name: str, width: int, count: int | None = None) -> np.ndarray | None:
        """Return an entry as a matrix of `width` columns, without any surplus ones, or None if it is empty."""
        if not (rows := self._rows.get(name)):
            return None
        if (count is not None and len(rows) != count) or min(map(len, rows)) < width:
            raise self.error(name, f"give {'' if count is None else f'{count} '}rows of {width} values.")
        return np.array([self._whole(name, row[:width]) for row in rows])

    def keys(self, name: str, default: np.ndarray) -> np.ndarray:
        """Return one of SAM's matrices of keys, which has the shape of its `default`."""
        return default if (matrix := self.rows(name, *default.shape[::-1])) is None else matrix

    def unsupported(self) -> list[str]:
        """List the options in the file that yearclass does not support, as far as can be told without the data."""
        refused = [
            f"{what} (${name})"
            for name, what in _ZERO_ONLY.items()
            if any(self._number(name, word) != 0 for word in self.words(name))
        ]
        if set(self.words("obsLikelihoodFlag")) - {"LN"}:
            refused.append("a likelihood other than LN, such as ALN ($obsLikelihoodFlag)")
        if set(self.words("keyVarLogP")) - {"NA", "-1"}:
            refused.append("partial surveys ($keyVarLogP)")
        if other := set(self.words("obsCorStruct")) - {"ID", "AR", "US", "NA"}:
            refused.append(f"the correlation {listed(sorted(other))} ($obsCorStruct)")
        if any(set(row) - {"NA", "-1"} for row in self._rows.get("keyLogFsta", [])[1:]):
            refused.append("several catch fleets ($keyLogFsta)")
        codes = {"corFlag": (0, 1, 2, 3), "stockRecruitmentModelCode": (0, 1, 2, 3, 61)}
        for name, known in (codes | {"keyBiomassTreat": (-1, 0, 1, 2, 5, 6, 10)}).items():
            refused += [f"the code {code} (${name})" for code in sorted(set(self.vector(name, [])) - set(known))]
        return refused
