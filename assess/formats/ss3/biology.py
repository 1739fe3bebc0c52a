"""SS3's biology as the sections of a model file."""

from assess.formats.ss3.control_file import ControlFile
from assess.formats.ss3.data_file import DataFile
from assess.formats.ss3.dispersal import pattern_name
from assess.formats.ss3.growth import Growth
from assess.formats.ss3.mortality import Mortality
from assess.formats.ss3.parameters import SS3Parameters
from assess.formats.ss3.run_files import Weights
from assess.formats.ss3.spawning import Spawning
from assess.model.spec.document import Keys

_UNCHECKED_SEASONAL_FLAGS, _IDLE_SEASONAL_FLAGS = {4, 6}, {3, 5, 9}


class SS3Biology:
    """This puts SS3's natural mortality, growth and spawning together as `[biology]`, `[lengths]` and `[patterns]`."""

    def __init__(
        self, data: DataFile, control: ControlFile, parameters: SS3Parameters, weights: Weights | None
    ) -> None:
        self._control = control
        self._mortality, self._growth = Mortality(data, control, parameters), Growth(data, control, parameters)
        self.spawning = Spawning(data, control, parameters, weights)
        several = control.patterns * len(control.events) * max(len(control.platoon_shares), 1) > 1
        parameters.refuse(several and weights, "empirical weights with patterns, platoons or settlements")
        for flag in control.seasonal_lines:
            parameters.refuse(flag in _UNCHECKED_SEASONAL_FLAGS, f"seasonal biology flag {flag}")
            parameters.note(flag in _IDLE_SEASONAL_FLAGS, f"Seasonal biology flag {flag} has no effect, as in SS3.")

    def by_age(self) -> Keys:
        """Return the `[biology]` section."""
        return self._mortality.keys() | self.spawning.by_age()

    def lengths(self) -> Keys:
        """Return the `[lengths]` section: growth, its spread and, without empirical weights, the biology at length."""
        return self._growth.keys() | self.spawning.by_size()

    def patterns(self, with_lengths: bool) -> dict[str, Keys]:
        """Return the `[patterns]` section, in which the first has the usual biology."""
        patterns = {pattern_name(1): Keys()}
        for number in range(2, self._control.patterns + 1):
            keys = self._growth.of_pattern(number) | self.spawning.by_size(number) if with_lengths else {}
            patterns[pattern_name(number)] = (
                keys | self._mortality.of_pattern(number) | {"relative": self._control.offsets > 1}
            )
        return patterns if len(patterns) > 1 else {}
