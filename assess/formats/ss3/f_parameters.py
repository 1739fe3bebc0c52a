"""SS3's F as parameters (methods 2 and 4), as the `f` of each fleet."""

import numpy as np

from assess.formats.ss3.control_file import HYBRID, ControlFile
from assess.formats.ss3.data_file import DataFile, Fleet
from assess.formats.ss3.parameters import SS3Parameters
from assess.formats.ss3.run_files import Estimates
from assess.model.spec.document import Keys

_UNCHANGED = -999
_LEAST_F = 1e-12
"""The lower bound of an F, and the F of a year with samples but no catch, so that those have a composition."""


class FParameters:
    """Each positive catch of a fleet that is not left to the hybrid method has an F of its own."""

    def __init__(self, data: DataFile, control: ControlFile, parameters: SS3Parameters, par: Estimates | None) -> None:
        self._data, self._control, self._parameters = data, control, parameters
        self._estimates = {} if par is None or not control.f_starts else self._from_par(par)

    def _from_par(self, par: Estimates) -> dict[int, np.ndarray]:
        """Return each fleet's F [year, season]. Before 3.30.23, a par file has none for a fleet left to the hybrid."""
        fished = {
            fleet.number: self._data.catch_table(fleet.number) > 0 for fleet in self._data.fleets if fleet.catches
        }
        if len(par.groups.get("F_rate", ())) != sum(table.sum() for table in fished.values()):
            fished = {number: table for number, table in fished.items() if number in self._control.f_starts}
        counts = [int(table.sum()) for table in fished.values()]
        tables = {number: np.zeros(table.shape) for number, table in fished.items()}
        for number, values in zip(fished, np.split(par.of("F_rate", sum(counts)), np.cumsum(counts))):
            tables[number][fished[number]] = values
        return tables

    def detailed(self, fleet: Fleet, column: int, usual: np.ndarray, season: int | None = None) -> np.ndarray:
        """Return the `usual` yearly values, with those of a `column` of the control file's details in their place.

        A negative year runs to the last. A row acts in every season, unless one is given.
        """
        values, rows, years = usual.astype(float), self._control.f_details, self._data.years
        for row in rows[(rows[:, 0] == fleet.number) & (rows[:, column] != _UNCHANGED)]:
            if season is None or row[2] == season + 1:
                values[years >= -row[1] if row[1] < 0 else years == row[1]] = row[column]
        return values

    def keys(self, fleet: Fleet, season: int, fished: np.ndarray) -> Keys:
        """Return the keys of a fleet's yearly F in a season, which is estimated in the years that it `fished`."""
        (start, phase), refuse, ones = (
            self._control.f_starts[fleet.number],
            self._parameters.refuse,
            np.ones(len(fished)),
        )
        phases, duration = (
            self.detailed(fleet, 5, phase * ones).astype(int),
            self._data.durations[season] * self._data.step,
        )
        free = np.array([self._parameters.phases.is_on(phase) for phase in phases]) & fished
        refuse(np.any(fished & (phases >= HYBRID)), f"an F of {fleet.name} that is a parameter in only some years")
        refuse(np.any(fished & ~free & (phases > 0)), f"an F of {fleet.name} whose phase is never reached")
        starts = self.detailed(fleet, 3, start * ones, season)
        if fleet.number in self._estimates:
            starts = self._estimates[fleet.number][:, season]
        highest = self._control.max_f * duration
        return {
            "start": np.where(fished, starts * duration, 0.0).clip(_LEAST_F, np.where(free, highest, np.inf)).tolist(),
            "fixed": (~free).tolist(),
            "lower": _LEAST_F,
            "upper": float(highest),
        }
