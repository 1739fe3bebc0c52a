"""The lines of SS3's biology, by sex and growth pattern."""

import numpy as np

from assess.formats.ss3.control_file import ControlFile, of_pattern
from assess.formats.ss3.data_file import DataFile
from assess.formats.ss3.lines import Line
from assess.formats.ss3.parameters import LOG, SAME, Scale, SS3Parameters
from assess.model.spec.document import Keys


class BiologyLines:
    """This is what the translators of mortality, growth and spawning share."""

    def __init__(self, data: DataFile, control: ControlFile, parameters: SS3Parameters) -> None:
        self._data, self._control, self._parameters, self._refuse = data, control, parameters, parameters.refuse
        self._ages = np.arange(data.oldest + 1)

    def _line(self, name: str, pattern: int = 1) -> Line:
        """Return the line of this name in a growth pattern."""
        return self._control.biology[of_pattern(name, pattern)]

    def _lines_of(self, *names: str) -> list[Line]:
        """Return the lines of some parameters, such as L1, in all sexes and growth patterns."""
        return [
            line for line in self._control.biology_lines if line.name.partition(" ")[2].partition(" of ")[0] in names
        ]

    def _by_season(self, female_flag: int, male_flag: int | None = None) -> list[Keys]:
        """Return the keys of what multiplies a parameter in each season, under these seasonal flags, if any is set."""
        ones = [{"start": 1.0, "fixed": True}] * self._data.seasons
        lines = [self._control.seasonal_lines.get(flag or 0, []) for flag in (female_flag, male_flag)]
        female, male = ([self._parameters.keys(line, LOG) for line in of_sex] or ones for of_sex in lines)
        if male_flag is None or self._data.sexes == 1:
            return female if lines[0] else []
        return [of_females | {"male": of_males} for of_females, of_males in zip(female, male)] if any(lines) else []

    def _constants(self, *names: str, pattern: int = 1) -> list[float]:
        """Return the values of these biology parameters, and refuse any that is estimated or varies."""
        return [self._parameters.constant(self._control.biology[of_pattern(name, pattern)]) for name in names]

    def _by_sex(self, name: str, pattern: int = 1, scale: Scale = SAME) -> Keys:
        """Return the keys of a biology parameter, with the male's value or ratio if it differs from the female's.

        Under offset options 2 and 3 those of a later pattern are ratios to the first's females.
        Under option 3 the spread of old fish, and each later M, is a ratio to the one before in its own sex.
        """
        lines, parameters, offsets = self._control.biology, self._parameters, self._control.offsets
        female, male = lines[of_pattern(f"female {name}", pattern)], lines.get(of_pattern(f"male {name}", pattern))
        if (offsets == 3 and (name == "CV old" or name.startswith("M "))) or (offsets > 1 and pattern > 1):
            return parameters.keys(female, LOG) | ({} if male is None else {"male": parameters.keys(male, LOG)})
        if pattern > 1 and name.startswith("CV"):
            return self._later_spread(female, name) | ({} if male is None else {"male": self._later_spread(male, name)})
        keys = parameters.keys(female, scale)
        if male is None or parameters.is_just(male, 0.0):
            return keys
        if offsets > 1:
            return keys | {"male_ratio": parameters.keys(male, LOG)}
        if male.value < 0 and name.split()[0] in ("M", "CV") and parameters.is_just(male, male.value):
            return keys
        parameters.refuse(male.value == 0 and male.varies, f"a varying {male.name} that copies the female's")
        return keys | {"male": parameters.keys(male, scale)}

    def _later_spread(self, line: Line, name: str) -> Keys:
        """Return the keys of a later pattern's CV. One that is not positive copies that of the first's females."""
        if line.value > 0:
            return self._parameters.keys(line)
        self._parameters.constant(line)
        return {"start": self._constants(f"female {name}")[0], "fixed": True}
