"""SS3's ageing keys as the `readers`, or the `ageing_error`, of a model file."""

import numpy as np

from assess.formats.ss3.biology_lines import BiologyLines
from assess.formats.ss3.control_file import ControlFile
from assess.formats.ss3.data_file import DataFile
from assess.formats.ss3.parameters import SS3Parameters
from assess.model.spec.document import Keys
from assess.processes.ageing import normal_read_ages

_NAMES = ("bias_young", "bias_old", "bias_bend", "sd_young", "sd_old", "sd_bend")


class AgeingKeys(BiologyLines):
    """A translator of the ageing keys. One whose first SD is negative comes from seven lines of the control file."""

    def __init__(self, data: DataFile, control: ControlFile, parameters: SS3Parameters) -> None:
        super().__init__(data, control, parameters)
        from_lines = (np.flatnonzero(data.ageing[:, 1, 0] < 0) + 1).tolist()
        self._lines = [self._line(f"ageing {i}") for i in range(7 * bool(from_lines))]
        self.estimated: list[int] = [] if parameters.is_constant(*self._lines) else from_lines
        """The numbers of the keys whose parameters are estimated, or vary."""
        self.used: set[int] = set()

    def keys(self) -> Keys:
        """Return the model's `readers` and any `ageing_error`, for the keys that have been `used`."""
        known = sorted(self.used.difference(self.estimated))
        keys = {"readers": {f"key_{number}": self._reader(*self._data.ageing[number - 1]) for number in known}}
        if self.used.isdisjoint(self.estimated):
            return keys
        normal = dict(zip(_NAMES, map(self._parameters.keys, self._lines[1:])))
        return keys | {"ageing_error": {"normal": {"first_age": self._first_age(), **normal}}}

    def _first_age(self) -> int:
        """Return the age from which a key from parameters may be biased."""
        age = self._parameters.constant(self._lines[0])
        self._refuse(age % 1, "an ageing key from parameters whose first age is not whole")
        return int(age)

    def _reader(self, mean: np.ndarray, sd: np.ndarray) -> Keys:
        """Return the mean and SD of the read age at each true age, for a key that is known."""
        if sd[0] < 0:
            given = [line.value for line in self._lines[1:]]
            mean, sd = normal_read_ages(self._ages, self._first_age(), given, xp=np)
        return {"mean": np.where(mean <= -1, self._ages + 0.5, mean).tolist(), "sd": sd.clip(0).tolist()}
