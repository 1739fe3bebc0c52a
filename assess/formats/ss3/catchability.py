"""SS3's catchability options and index errors as the keys of gears and their indices."""

from dataclasses import replace

import numpy as np

from assess.formats.ss3.control_file import ControlFile
from assess.formats.ss3.data_file import DataFile
from assess.formats.ss3.parameters import Scale, SS3Parameters
from assess.formats.ss3.phases import DEPLETION
from assess.model.spec.document import Keys

_MIRROR, _POWER = 2, 3
_EFFORT = 2
"""The units of an index of F."""
_NORMAL, _MEAN_UNBIASED = -1, 1


class Catchabilities:
    """A translator of each SS3 index's catchability (q) and error type into model-file keys."""

    def __init__(self, data: DataFile, control: ControlFile, parameters: SS3Parameters, names: dict[int, str]) -> None:
        self._codes, self._options, self._version = data.index_codes, control.catchability, control.version
        self._data, self._parameters, self._names = data, parameters, names

    def error_keys(self, fleet: int) -> Keys:
        """Return the keys of an index's error distribution: lognormal, normal or Student's t.

        Error type 1 is lognormal about the mean. Before 3.30.22 it was Student's t, as higher types are.
        """
        error = self._codes[fleet][1]
        if error == _MEAN_UNBIASED and self._version >= 22:
            return {"bias_correction": True}
        remark = f"Index error type 1 is Student's t, as in the version that the files state, 3.30.{self._version}."
        self._parameters.note(error == _MEAN_UNBIASED, remark)
        return {"error": "normal"} if error == _NORMAL else {"degrees": error} if error > 0 else {}

    def _scale(self, fleet: int) -> Scale:
        """Return the conversion of SS3's q, which is a log unless errors are normal, to the model file's.

        For effort it is inverted too: SS3 has effort = q F, and the model file F = q effort.
        An index of a whole step that is shorter than a year counts the fish for that length of time.
        """
        units, error = self._codes[fleet]
        years = self._data.step if self._data.fleets[fleet - 1].all_year and units in (0, 1) else 1.0
        if error == _NORMAL:
            return Scale(years)
        return Scale(-1.0, is_log=True) if units == _EFFORT else Scale(plus=float(np.log(years)), is_log=True)

    def _source(self, fleet: int) -> int:
        """Return the fleet whose q this one takes, through any chain of mirrors. One that floats has its own."""
        options, name, refuse = self._options[fleet], self._names[fleet], self._parameters.refuse
        if options.link != _MIRROR or options.floats or self._codes[fleet][0] == DEPLETION:
            return fleet
        if options.information not in self._options or options.information >= fleet:
            refuse(True, f"a catchability of {name} that mirrors no earlier fleet's")
            return fleet
        source = self._source(options.information)
        refuse(self._options[source].floats, f"a catchability of {name} that mirrors a floating one")
        refuse(self._options[source].lines["q"].varies, f"a catchability of {name} that mirrors one which varies")
        refuse(
            self._scale(source) != self._scale(fleet), f"a catchability of {name} that mirrors another kind of index's"
        )
        return source

    def keys(self, fleet: int, split: bool) -> tuple[Keys, Keys]:
        """Return the catchability keys of the gear, and those of its index.

        A `split` index belongs to several gears.
        """
        source = self._source(fleet)
        shared = split or any(self._source(other) == source for other in self._options if other != source)
        return self._gear_keys(fleet, source, shared), self._index_keys(fleet)

    def _gear_keys(self, fleet: int, source: int, shared: bool) -> Keys:
        """Return the keys that fix, estimate, share or solve for a fleet's q, which is that of the fleet `source`."""
        options, parameters, name, scale = (
            self._options[fleet],
            self._parameters,
            self._names[fleet],
            self._scale(fleet),
        )
        line, (units, error) = self._options[source].lines["q"], self._codes[fleet]
        parameters.refuse(units == _EFFORT and error == _NORMAL, f"normal errors in the effort of {name}")
        if units == DEPLETION:
            differs = options.floats or options.link == _MIRROR or line.varies or scale(line.value) != 1
            parameters.note(differs, f"The depletion index {name} has a catchability of 1, whatever its line says.")
            return {"catchability": 1.0}
        if options.floats or source != fleet:
            remark = (
                f"The prior on {name}'s {'floating' if options.floats else 'mirrored'} catchability does not act on it."
            )
            parameters.note(parameters.has_prior(options.lines["q"]), remark)
            varies = options.lines["q"].varies
            parameters.refuse(varies and not options.floats, f"a mirrored catchability of {name} that varies")
            parameters.note(varies, f"The catchability of {name} floats, so it does not vary in time, as in SS3.")
        if options.floats:
            parameters.refuse(error == _NORMAL, f"a floating catchability of {name} with normal errors")
            parameters.refuse(
                shared and self._floats_otherwise(fleet),
                "a floating catchability in several months, with only one of the bias flag and error type 1",
            )
            parameters.refuse(
                self.error_keys(fleet).get("degrees") and shared,
                f"a floating catchability of {name} with Student's t in several months",
            )
            if not shared:
                return {"solve_catchability": True}
            line = replace(line, environment=0, deviation_link=0, design=0)
            line = replace(line, low=-40.0, high=40.0, prior=0, phase=0)  # one parameter has the same optimum
        if shared:
            return {"catchability": parameters.share(f"{self._names[source]}.catchability", line, scale)}
        return {"catchability": parameters.keys(line, scale) | ({"scale": "linear"} if error == _NORMAL else {})}

    def _floats_otherwise(self, fleet: int) -> bool:
        """Tell whether a q floats to another value than its best. The bias flag gives the best under error type 1."""
        options, is_mean = self._options[fleet], "bias_correction" in self.error_keys(fleet)
        return options.floats and options.corrects_bias != is_mean and self._codes[fleet][0] != DEPLETION

    def _index_keys(self, fleet: int) -> Keys:
        """Return the keys of an index's extra SD and of its power on abundance, if it has them."""
        options, parameters, name, keys = self._options[fleet], self._parameters, self._names[fleet], {}
        if "extra SD" in options.lines and not parameters.is_just(options.lines["extra SD"], 0.0):
            keys["added_sd"] = parameters.share(f"{name}.index.added_sd", options.lines["extra SD"])
        if self._floats_otherwise(fleet):
            keys["catchability_of"] = "mean" if options.corrects_bias else "median"
        if options.link == _POWER and options.floats:
            parameters.note(True, f"The catchability of {name} floats, so its power has no effect, as in SS3.")
        elif options.link == _POWER:
            parameters.refuse(self._codes[fleet][0] == _EFFORT, f"a power in the effort of {name}")
            is_of_step = self._data.step < 1 and self._data.fleets[fleet - 1].all_year
            parameters.refuse(is_of_step, f"a power in the index of {name}, with seasons as years")
            keys["power"] = parameters.share(f"{name}.index.power", options.lines["power"], Scale(plus=1.0))
        return keys
