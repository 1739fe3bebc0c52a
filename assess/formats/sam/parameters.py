"""SAM's numbered parameters as the keys of a model file, with the starts and fixed values that a script gives."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from assess.errors import InputError
from assess.formats.tables.reading import Reading
from assess.formats.tables.sheet import Sheet, read_sheet
from assess.formats.text import file_named
from assess.model.parameters.by_class import SMALLEST_SD
from assess.model.spec.document import Keys

_NATURAL: dict[str, Callable[[float], float]] = {
    **dict.fromkeys(
        ("logFpar", "logQpow", "logSdLogFsta", "logSdLogN", "logSdLogObs", "logScale", "logXtraSd", "sepFlogSd"), np.exp
    ),
    **dict.fromkeys(("itrans_rho", "sepFlogitRho"), np.tanh),
    **dict.fromkeys(("sigmaObsParUS", "sepFalpha", "rec_pars"), float),
    "transfIRARdist": lambda value: 0.5 ** np.exp(value),
    "predVarObs": lambda value: 1 + np.exp(value),
}
"""From SAM's scale to the model file's. Those of `rec_pars` depend on the curve."""
_SDS = ("logSdLogFsta", "logSdLogN", "logSdLogObs", "sepFlogSd")
_LOWEST_LOG_SD = np.log(SMALLEST_SD) + 1e-9
_LIMITS: dict[str, Keys] = {"transfIRARdist": {"lower": 0.0}}


class Setting(NamedTuple):
    """A start or a fixed value for one of SAM's parameters, on SAM's scale, and the row that gave it."""

    value: float
    fixed: bool
    where: str


class SamParameters:
    """A translator of SAM's numbered parameters into model-file keys.

    `uses` counts the places that hold each (name, index).
    """

    def __init__(self, folder: Path, uses: Counter[tuple[str, int]], reading: Reading) -> None:
        self.shared: dict[str, Keys] = {}
        """The model's `[parameters]`."""
        self._uses, self._names, self._asked = uses, dict[tuple[str, int], str](), set[tuple[str, int]]()
        self._settings: dict[tuple[str, int], Setting] = {}
        self.files = [path for name in ("start.csv", "fixed.csv") if (path := file_named(folder, name))]
        for path in self.files:
            self._read(read_sheet(path, Path(), reading, ["name"]), fixed=path.name.lower() == "fixed.csv")

    def _read(self, sheet: Sheet, fixed: bool) -> None:
        """Read start.csv or fixed.csv, whose rows give a parameter's name, index and value on SAM's scale."""
        columns = [sheet.require(key) for key in ("name", "index", "value")]
        sheet = sheet.using(columns[1:], columns[:1])
        names, indices = sheet.text(columns[0]), sheet.numbers(columns[1], complete=True)
        values, keys = sheet.numbers(columns[2], complete=True, signed=True), list(zip(names, map(int, indices)))
        choices = f"'{{}}' is not one of SAM's fixed effects that are read: {', '.join(_NATURAL)}. Remove the row."
        sheet.refuse(~np.isin(names, list(_NATURAL)), columns[0], choices)
        sheet.refuse(indices % 1 != 0, columns[1], "{} is no index. Count from 0.")
        sheet.refuse(np.abs(values) > 100, columns[2], "{} is too large for SAM's own scale. Give the logarithm.")
        sheet.refuse(
            np.array([key in keys[:i] for i, key in enumerate(keys)]), columns[1], "it is repeated. Remove one."
        )
        if np.any(tiny := np.isin(names, _SDS) & (values < _LOWEST_LOG_SD)):
            sheet.note(f"an SD under {SMALLEST_SD:g} is taken as that, which is as good as none.")
            values = np.where(tiny, _LOWEST_LOG_SD, values)
        for key, value, line in zip(keys, values.tolist(), sheet.lines):
            self._settings[key] = Setting(value, fixed, f"{sheet.label}: row {line}")

    def setting(self, name: str, index: int) -> Setting | None:
        """Return the start or fixed value that was given for a parameter, if any, and mark the parameter as used."""
        self._asked.add((name, index))
        return self._settings.get((name, index))

    def keys_of(self, name: str, index: int, natural: Callable[[float], float] | None = None) -> Keys:
        """Return the keys of one parameter, with any given value converted from SAM's scale, by `natural` if given."""
        keys = dict(_LIMITS.get(name, {}))
        if (given := self.setting(name, index)) is None:
            return keys
        start = float((natural or _NATURAL[name])(given.value))
        return {"start": start, "fixed": True} if given.fixed else keys | {"start": start}

    def single(self, name: str, index: int, called: str) -> Keys | str:
        """Return a parameter's keys or, if several places hold it, its name among the `shared`."""
        return self._share(name, index, called) if self._uses[name, index] > 1 else self.keys_of(name, index)

    def is_shared(self, name: str, indices: Iterable[int]) -> bool:
        """Return whether any of these parameters is held in several places."""
        return any(self._uses[name, index] > 1 for index in indices if index >= 0)

    def _share(self, name: str, index: int, called: str) -> str:
        """Put a parameter among the `shared`, and return its name there, which is the first that it was `called`."""
        called = self._names.setdefault((name, index), called)
        self.shared[called] = self.keys_of(name, index)
        return called

    def by_class(self, name: str, keys: Sequence[int], ages: Sequence[int], called: str, none: float = 1.0) -> object:
        """Return a parameter by age from SAM's `keys`: as groups of neighbouring ages, or else as shared names.

        An age with a negative key takes the value `none`.
        """
        runs = [(key, age) for i, (key, age) in enumerate(zip(keys, ages)) if i == 0 or key != keys[i - 1]]
        plain = all(key >= 0 and self._uses[name, key] == 1 and not self.setting(name, key) for key, _ in runs)
        if plain and len(dict(runs)) == len(runs):
            return {"from": [age for _, age in runs], **_LIMITS.get(name, {})}
        if max(keys) < 0:
            return none
        return [none if key < 0 else self._share(name, key, f"{called}[{age}]") for key, age in zip(keys, ages)]

    def vector(self, name: str, indices: Iterable[int]) -> Keys:
        """Return the keys of a vector of parameters that start at zero, unless a start or a fixed value was given."""
        given = [self.setting(name, index) or Setting(0.0, False, "") for index in indices]
        keys = {"start": [setting.value for setting in given], "fixed": [setting.fixed for setting in given]}
        return keys if any(setting.where for setting in given) else {}

    def require_all_used(self) -> None:
        """Refuse a start or a fixed value that names a parameter which this model does not have."""
        for (name, index), setting in self._settings.items():
            if (name, index) not in self._asked:
                raise InputError(f"{setting.where}: this model has no {name} with the index {index}. Remove the row.")
